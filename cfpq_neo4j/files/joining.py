"""From all tables together to the rows of a graph, so that splitting a table over files changes nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, combinations, pairwise

import numpy as np
import pyarrow.compute as pc

from ..errors import InputError, note, warn
from ..graph.buffers import from_numpy, to_numpy
from ..graph.column import Column
from ..graph.reader import Doubt
from ..graph.tabular import from_arrow, is_text, reserve_hashing
from .assembly import EdgeRows, GraphRows, Ids, NodeRows, split_labels, warn_undirected
from .cells import Surroundings, TextCells, chained, joined
from .header import Field, Maker
from .ids import spell_ids
from .properties import doubts_about, read_column, without_gaps
from .tables import Table

# What Gephi calls the type of a relationship.
DIRECTIONS = {"directed", "undirected", "mixed"}

Properties = dict[str, Column]
# A field, with the number of its table.
Piece = tuple[int, Field]


def rows_of(tables: Sequence[Table]) -> tuple[list[GraphRows], list[Doubt]]:
    """And the doubts that only some programs will meet."""
    properties = [dict(_typed(table)) for table in tables]
    doubts: list[Doubt] = []
    for of_nodes in False, True:
        alike = [at for at, table in enumerate(tables) if ("id" in table.id_roles) == of_nodes]
        pieces = [(at, field) for at in alike for field in tables[at].fields]
        _refuse_other_cases(tables, pieces)
        for field, own in _columns(tables, pieces).items():
            values = _read(tables, field, own, doubts)
            bounds = pairwise(accumulate((tables[at].size for at, _ in own), initial=0))
            for (at, _), span in zip(own, bounds, strict=True):
                properties[at][field.name] = values.take(slice(*span))
    ids, rows = iter(spell_ids(tables)), []
    for table, own_properties in zip(tables, properties, strict=True):
        if "id" in table.id_roles:
            rows.append(_node_rows(table, next(ids), own_properties))
        else:
            rows += _edge_rows(table, next(ids), next(ids), own_properties)
    return rows, doubts


def _refuse_other_cases(tables: Sequence[Table], pieces: Sequence[Piece]) -> None:
    """Two headings that differ only in case are two properties only if some table has both."""
    holders: dict[str, dict[str, set[int]]] = {}
    for at, field in pieces:
        holders.setdefault(field.name.casefold(), {}).setdefault(field.name, set()).add(at)
    for spellings in holders.values():
        for (one, these), (other, those) in combinations(spellings.items(), 2):
            if these.isdisjoint(those):
                first, second = tables[min(these)].argument.name, tables[min(those)]
                line = f", line {second.sheet.header_line}" if second.sheet else ""
                raise InputError(
                    f"{second.argument.name}{line} has the column {other!r}, but {first} has {one!r}. "
                    "Spell them alike, or give them names that differ in more than case."
                )


def _columns(tables: Sequence[Table], pieces: Sequence[Piece]) -> dict[Field, list[Piece]]:
    """The pieces of text that make one column. A type that any of them declares holds for the untyped."""
    texts = [
        (at, field if tables[at].sheet else replace(field, type=field.type or "string"))
        for at, field in pieces
        if _is_text(tables[at], field)
    ]
    declared = {field.name: field for _, field in texts if field.type and field.maker is Maker.PLAIN}
    columns: dict[Field, list[Piece]] = {}
    for at, field in texts:
        is_open = field.type is None and field.maker is Maker.PLAIN
        columns.setdefault(declared.get(field.name, field) if is_open else field, []).append((at, field))
    return columns


def _is_text(table: Table, field: Field) -> bool:
    return is_text(table.columns[field.position].type)


def _read(tables: Sequence[Table], field: Field, pieces: Sequence[Piece], doubts: list[Doubt]) -> Column:
    holders = [tables[at] for at, _ in pieces]

    @cache
    def neighbours() -> list[TextCells]:
        others = [(at, each) for at, _ in pieces if tables[at].sheet for each in tables[at].header.properties]
        columns = _columns(tables, [(at, each) for at, each in others if each.name != field.name])
        return [without_gaps(_cells(tables, own)) for each, own in columns.items() if each.type != "string"]

    has_semicolons = any(table.sheet and table.sheet.delimiter == ";" for table in holders)
    cells = _cells(tables, pieces)
    values = read_column(cells, field, Surroundings(holders[0].argument.options, neighbours, has_semicolons))
    if field.type is None and field.maker is Maker.PLAIN:
        doubts += doubts_about(cells, values)
    return values


def _cells(tables: Sequence[Table], pieces: Sequence[Piece]) -> TextCells:
    columns = [tables[at].columns[field.position] for at, field in pieces]
    place = chained(map(len, columns), [tables[at].place for at, _ in pieces])
    return TextCells.of(pieces[0][1].name, joined(columns), place)


def _typed(table: Table) -> Iterator[tuple[str, Column]]:
    """The properties of a Parquet table that are no text."""
    for field in (field for field in table.fields if not _is_text(table, field)):
        try:
            yield field.name, from_arrow(table.columns[field.position])
        except InputError as error:
            problem = f"{table.argument.name}, column {field.name!r}: {error}"
            if table.by_name:
                raise InputError(problem) from None
            warn(f"{problem} The column is left out.")


def _node_rows(table: Table, ids: Ids, properties: Properties) -> GraphRows:
    header = table.header
    fixed = [*header.fixed_labels, table.argument.prefix]
    labels = [from_arrow(column) for column in (table.columns[position] for position in header.labels)]
    labels += [Column.constant(tuple(split_labels(each)), table.size) for each in fixed if each]
    separator = table.argument.options.array_delimiter or header.label_separator
    sets = frozenset(field.name for field in table.fields if field.unites)
    default = "vertex" if header.maker is Maker.NEPTUNE else None
    return NodeRows(ids, labels, properties, table.place, separator, sets, default)


def _edge_rows(table: Table, sources: Ids, targets: Ids, properties: Properties) -> list[GraphRows]:
    """In a table with a row for each child, a row without a parent is a root: a node and no relationship."""
    edges = EdgeRows(sources, _types(table), targets, properties, table.place)
    if not table.header.may_have_roots or isinstance(sources, Column) or isinstance(targets, Column):
        return [edges]
    children, parents = (targets, sources) if sources.null_count else (sources, targets)
    if not parents.null_count or children.null_count:
        return [edges]
    reserve_hashing(children)
    if pc.count_distinct(children).as_py() < len(children):
        return [edges]
    is_child = to_numpy(parents.is_valid(), np.bool_)
    kept, roots = np.flatnonzero(is_child), np.flatnonzero(~is_child)
    more = f", as are {len(roots) - 1:,} more" if len(roots) > 1 else ""
    note(f"{table.place(roots[0])} has no parent, so it is a node without a relationship of its own{more}.")
    sources, targets = sources.take(from_numpy(kept)), targets.take(from_numpy(kept))
    properties = {name: column.take(kept) for name, column in properties.items()}
    return [
        EdgeRows(sources, edges.types.take(kept), targets, properties, lambda row: table.place(kept[row])),
        NodeRows(children.take(from_numpy(roots)), [], {}, lambda row: table.place(roots[row])),
    ]


def _types(table: Table) -> Column:
    name, prefix = table.argument.name, table.argument.prefix
    default = prefix or ("edge" if table.header.maker is Maker.NEPTUNE else None)
    if "type" not in table.header.roles:
        return Column.constant(default, table.size)
    types = from_arrow(table.texts("type")[0])
    distinct, is_open = types.codes()[1], "type" not in table.header.declared
    few = {str(type).casefold() for type in distinct.tolist()} if len(distinct) < 10 else set()
    if is_open and few and few <= DIRECTIONS:
        if "undirected" in few:
            warn_undirected(name)
        if prefix:
            return Column.constant(prefix, table.size)
        note(f"{name} has Gephi's directions as its types. Give another type with TYPE=FILE.")
    if is_open and prefix and table.size and types.present.all() and prefix not in distinct.tolist():
        raise InputError(
            f"{table.place(0)}: all rows have a type of their own, so none would get {prefix}. "
            f"Leave out {prefix}=, or head the column type:string to make it a property."
        )
    rows = np.where(types.present, np.arange(len(types)), -1)
    return Column.concat([types, Column.of([default])]).take(rows) if default else types
