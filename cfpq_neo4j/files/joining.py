"""From all tables together to the rows of a graph, so that splitting a table over files changes nothing."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, combinations, pairwise, permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import InputError, note, warn
from ..graph.buffers import from_numpy, text_array, to_numpy
from ..graph.column import Column, Dictionary
from ..graph.graph import ArrayGraph
from ..graph.operations import coalesce
from ..graph.reader import Doubt
from ..graph.tabular import from_arrow, is_text, reserve_hashing, to_arrow_text
from ..values import show
from .assembly import EVERY_NODE, EdgeRows, GraphRows, Ids, NodeRows, split_labels, warn_undirected
from .cells import Surroundings, TextCells, all_match, chained, joined
from .header import Field, Maker
from .properties import doubts_about, parse_integer, read_column, without_gaps
from .tables import Table

# What Gephi calls the type of a relationship.
DIRECTIONS = {"directed", "undirected", "mixed"}

Properties = dict[str, Column]
# A field, with the number of its table.
Piece = tuple[int, Field]

FLOAT = r"^-?\d+\.0$"
ROUNDED = r"^\d([.,]\d+)?[eE]\+\d+$"
TOTALS = ("total", "totals", "grand total")
ENDS = ("source", "target")
AS_WRITTEN = "Correct it, or take the ids as they are by heading their columns as in source:string."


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
    labels = [from_arrow(table.columns[position]) for position in header.roles.get("labels", ())]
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
    return coalesce(types, Column.constant(default, table.size)) if default else types


@dataclass(eq=False)
class _Use:
    """The ids of one role in one table, and their id space, which `None` leaves open."""

    table: Table
    role: str
    space: str | None
    ids: pa.ChunkedArray = None


def spell_ids(tables: Sequence[Table]) -> list[Ids]:
    """For each role of each table in turn."""
    spaces = {space.casefold(): space for table in tables for space in table.header.spaces.values()}
    uses = [_Use(table, role, _space(table, role, spaces)) for table in tables for role in table.id_roles]
    # An older `neo4j-admin` has an id of several columns in one cell of the edge file, without a separator.
    in_one_cell = {use.space for use in uses if len(use.table.header.roles[use.role]) == 1}
    integers = {use.space: name for use in uses if (name := use.table.header.integer_id) is not None}
    for use in uses:
        use.ids = _composite(use.table.texts(use.role), "" if use.space in in_one_cell else ":")
        use.ids = _as_integers(use) if use.space in integers else use.ids
    _drop_decimals(uses)
    _refuse_shared_numbers(uses)
    if _spaces_clash(uses):
        return [_prefixed(use.space, use.ids) if use.space else use.ids for use in uses]
    return [from_arrow(u.ids.cast(pa.int64())) if integers.get(u.space) == "id" else u.ids for u in uses]


def _space(table: Table, role: str, spaces: dict[str, str]) -> str | None:
    """LDBC names the space of a node file only in its own name, as in person_0_0.csv."""
    if role in table.header.spaces or role != "id":
        return table.header.spaces.get(role)
    names = table.argument.prefix or "", re.split(r"[\W_]", os.path.basename(table.argument.name))[0]
    return next((spaces[name.casefold()] for name in names if name and name.casefold() in spaces), None)


def _composite(parts: list[pa.ChunkedArray], separator: str) -> pa.ChunkedArray:
    if len(parts) == 1:
        return parts[0]
    checkpoint(4 * sum(part.nbytes for part in parts))
    parts = [part.cast(pa.large_string()) for part in parts]
    if separator:
        parts = [pc.replace_substring_regex(part, pattern=r"[:\\]", replacement=r"\\\0") for part in parts]
    return pc.binary_join_element_wise(*parts, text_array([separator])[0])


def _prefixed(space: str, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(ids.nbytes + (len(space) + 16) * len(ids))
    before, colon = text_array([space, ":"])
    return pc.binary_join_element_wise(before, ids.cast(before.type), colon)


def _as_integers(use: _Use) -> pa.ChunkedArray:
    """Under an `id-type` such as long, 007 and 7 are one id."""
    try:
        return use.ids.cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:
        cells = TextCells.of(use.role, use.ids, use.table.place)
        return pa.chunked_array([to_arrow_text(cells.parsed(parse_integer).decode(cells.codes))])


def _drop_decimals(uses: Sequence[_Use]) -> None:
    """pandas saves the integers of a column with gaps as 2.0. But 1, 1.0 and 1.10 may be sections."""
    filled = [use for use in uses if use.ids.null_count < len(use.ids)]
    whole_roles = {use.role for use in filled if not all_match(use.ids, FLOAT)}
    floats = [u for u in filled if u.role not in whole_roles and u.role not in u.table.header.declared]
    others = [use.ids for use in filled if use not in floats]
    if not floats or any(pc.any(pc.match_substring(column, ".")).as_py() for column in others):
        return
    plain = [pc.utf8_slice_codeunits(use.ids, 0, -2) for use in floats]
    if (shared := _shared([plain, others])) is not None:
        note(f"Ids such as {show(shared + '.0')} are read as {show(shared)}, as the other columns have them.")
        for use, ids in zip(floats, plain, strict=True):
            use.ids = ids


def _refuse_shared_numbers(uses: Sequence[_Use]) -> None:
    """The tables of a relational database each count their rows from 1, so person 1 is not film 1."""
    labelled = [use for use in uses if use.table.argument.prefix or "labels" in use.table.header.roles]
    numbered = [u for u in labelled if u.role == "id" and u.space is None and all_match(u.ids, r"^\d+$")]
    for pair in combinations(numbered, 2):
        one, other = (use.table for use in pair)
        adds_labels = any(
            not use.table.header.properties and pc.all(pc.is_in(use.ids, known.ids)).as_py()
            for use, known in permutations(pair)
        )
        has_same_columns = one.header.properties == other.header.properties
        is_split = has_same_columns and one.argument.prefix == other.argument.prefix
        if not (adds_labels or is_split) and (id := _shared([[use.ids] for use in pair])) is not None:
            raise InputError(
                f"{other.find(['id'], id)}: the id {id} has other labels in {one.find(['id'], id)}. "
                "If these are two nodes, give the files id spaces: head the ends of the relationships after "
                "the labels, as in Person.id,Film.id. If they are one, head both columns id:ID(Space)."
            )


def _spaces_clash(uses: Sequence[_Use]) -> bool:
    """Whether two id spaces, as in `:ID(Person)` and `:ID(Movie)`, share an id."""
    spaces = list(dict.fromkeys(use.space for use in uses if use.space is not None))
    groups = [[use.ids for use in uses if use.space == space] for space in spaces]
    if len(spaces) < 2 or (id := _shared(groups)) is None:
        return False
    example = show(f"{max(spaces)}:{id}")
    note(f"Several id spaces have the id {show(id)}, so every id starts with its space, as in {example}.")
    return True


def _shared(groups: list[list[pa.ChunkedArray]]) -> str | None:
    """An id that is in two of these groups of columns."""
    reserve_hashing(joined([column for group in groups for column in group]))
    return _first_repeated(joined([pa.chunked_array([joined(own).unique().drop_null()]) for own in groups]))


def _first_repeated(texts: pa.Array | pa.ChunkedArray) -> str | None:
    counts = texts.value_counts()
    repeated = to_numpy(counts.field("counts"), np.int64) > 1
    return str(counts.field("values")[int(repeated.argmax())].as_py()) if repeated.any() else None


def check_ids(graph: ArrayGraph, tables: Sequence[Table]) -> None:
    """Only ids that were typed into a plain table are doubted."""
    encoding = graph.node_properties["id"].encoding
    if not isinstance(encoding, Dictionary) or encoding.kind != "text":
        return
    signed = encoding.texts.filter(pc.match_substring(encoding.texts, "+"))
    for id in signed.filter(pc.match_substring_regex(signed, ROUNDED))[:1].to_pylist():
        if place := _place(tables, (*ENDS, "id"), id):
            raise InputError(f"{place}: the id {id!r} seems to be rounded. {AS_WRITTEN}")
    for one, other in permutations(_unicode_twins(encoding.texts), 2):
        if place := _place(tables, (*ENDS, "id"), other):
            raise InputError(f"{place}: {other!a} is another Unicode form of the id {one!a}. {AS_WRITTEN}")
    for table in (table for table in tables if "id" in table.header.roles and table.size > 1):
        last = str(table.texts("id")[0][-1].as_py())
        is_total = last.lower().rstrip(":") in TOTALS and not any(each.find(ENDS, last) for each in tables)
        if is_total and (place := _place([table], ["id"], last)):
            raise InputError(f"{place}: {last!r} may be a row of sums. If so, delete it. If not, move it up.")


def _unicode_twins(ids: pa.Array) -> list[str]:
    """Some that are one text in several forms, such as é as one character and as two."""
    if not len(ids) or pc.all(pc.string_is_ascii(ids)).as_py():
        return []
    # Normalizing takes four bytes for each character, and makes several characters of one.
    checkpoint(12 * ids.nbytes + 80 * len(ids))
    plain = pc.utf8_normalize(ids, form="NFD")
    if (repeated := _first_repeated(plain)) is None:
        return []
    twins: list[str] = ids.filter(pc.equal(plain, text_array([repeated])[0])).to_pylist()
    return twins


def doubts_about_names(graph: ArrayGraph, tables: Sequence[Table]) -> Iterator[Doubt]:
    """A program that names only one of two types or labels that look alike would miss the other's rows."""
    labels = [label for label in graph.labels if label != EVERY_NODE]
    for kind, role, names in ("type", "type", graph.types), ("label", "labels", labels):
        for one, other in _alike(names):
            if place := _place(tables, [role], other) or _place(tables, [role], one):
                message = (
                    f"{place}: the {kind}s {one!a} and {other!a} look alike. Spell them alike, or name both "
                    f"in the program. If they do differ, head the column :{kind.upper()}."
                )
                yield Doubt((kind, one), message, unless=(kind, other))


def _alike(names: Iterable[str]) -> Iterator[tuple[str, ...]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(name)
    # Grammars of brackets often pair a with A.
    return (pair for folded, group in groups.items() if len(folded) > 2 for pair in permutations(group, 2))


def _place(tables: Sequence[Table], roles: Sequence[str], text: str) -> str | None:
    for table in (table for table in tables if table.sheet):
        if place := table.find([role for role in roles if role not in table.header.declared], text):
            return place
    return None
