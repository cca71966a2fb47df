"""One CSV or Parquet table of relationships or nodes, from its cells to its rows."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import InputError, note, warn
from ..graph.buffers import from_numpy, text_array, to_numpy
from ..graph.column import Column
from ..graph.tabular import from_arrow, is_text, reserve_hashing
from .assembly import (
    UNTYPED,
    EdgeRows,
    GraphRows,
    NodeRows,
    Place,
    note_untyped,
    split_labels,
    warn_undirected,
)
from .delimited import Sheet
from .header import APOC, EDGE_ROLES, NODE_ROLES, Field, Header, find_roles, id_roles, read_header
from .ids import IdColumns, spell_ids
from .options import FileFormat
from .parquet import ParquetParts
from .properties import read_properties

# What Gephi calls the type of a relationship.
DIRECTIONS = {"directed", "undirected", "mixed"}
TOTALS = {"total", "totals", "grand total"}


@dataclass(frozen=True)
class Argument:
    """Files named together. `prefix` is the type or the labels before them, as in `KNOWS=knows.csv`."""

    name: str
    prefix: str | None
    options: FileFormat


@dataclass(frozen=True)
class Table:
    argument: Argument
    header: Header
    columns: Mapping[int, pa.ChunkedArray]
    properties: dict[str, Column]
    place: Place
    unread: Collection[str]

    @property
    def roles(self) -> list[str]:
        return [role for role in ("source", "target", "id") if role in self.header.roles]

    def texts(self, role: str) -> list[pa.ChunkedArray]:
        columns = [self.columns[position] for position in self.header.roles[role]]
        checkpoint(sum(32 * len(column) for column in columns if not is_text(column.type)))
        try:
            return [column if is_text(column.type) else column.cast(pa.large_string()) for column in columns]
        except pa.ArrowException:
            raise InputError(f"{self.place(0)}: the {role} must be text or a number.") from None


Wanted = Mapping[tuple[str, ...], Collection[str] | None]


def parquet_table(file: ParquetParts, roles: tuple[str, ...], argument: Argument, wanted: Wanted) -> Table:
    header = _header(file.names, roles, argument)
    fields, unread = _chosen(header, wanted[roles])
    columns, properties = file.read([*header.positions, *(field.position for field in fields)]), {}
    for field in fields:
        try:
            properties[field.name] = from_arrow(columns[field.position])
        except InputError as error:
            warn(f"{argument.name}, column {field.name!r}: {error} The column is left out.")
    return Table(argument, header, columns, properties, lambda row: f"{argument.name}, row {row + 1}", unread)


def sheet_tables(sheet: Sheet, roles: tuple[str, ...], argument: Argument, wanted: Wanted) -> list[Table]:
    """One table, or two where APOC has put the nodes to the left of the relationships and above them."""
    names = [re.sub(r"^(_[a-z]+):(?:id|label)$", r"\1", name) for name in sheet.names]
    if names[0] == APOC["id"] and APOC["source"] in names:
        sheet, middle = replace(sheet, names=names), names.index(APOC["source"])
        is_node = to_numpy(sheet.columns[0].is_valid(), np.bool_)
        is_edge = to_numpy(sheet.columns[middle].is_valid(), np.bool_) | ~is_node
        if not (is_node & is_edge).any():
            nodes = _sheet_table(
                sheet.only(is_node, slice(middle)), NODE_ROLES, replace(argument, prefix=None), wanted
            )
            edges = sheet.only(is_edge, slice(middle, None))
            return [nodes] if roles == NODE_ROLES else [nodes, _sheet_table(edges, roles, argument, wanted)]
    if roles == NODE_ROLES and any(name.endswith(":LABEL") for name in names):
        sheet = _with_ids(sheet, argument)
    return [_sheet_table(sheet, roles, argument, wanted)]


def _with_ids(sheet: Sheet, argument: Argument) -> Sheet:
    """`neo4j-admin` takes nodes without ids, though no relationship can then name them."""
    if "id" in find_roles(sheet.names, NODE_ROLES, argument.options.columns).values():
        return sheet
    ids = text_array([f"{argument.name}:{row + 1}" for row in range(len(sheet.columns[0]))])
    return replace(sheet, names=[*sheet.names, ":ID"], columns=[*sheet.columns, pa.chunked_array([ids])])


def _sheet_table(sheet: Sheet, roles: tuple[str, ...], argument: Argument, wanted: Wanted) -> Table:
    is_bare_list = sheet.comments is not None and roles == EDGE_ROLES
    if is_bare_list and not argument.prefix and not _has_types(sheet.names, argument):
        note_untyped(argument.name)
        argument = replace(argument, prefix=UNTYPED)
    header = _header(sheet.names, roles, argument)
    # SNAP and KONECT say in a comment what kind of graph it is.
    if re.search(r"(?m)^(?:% *sym\b|# *Undirected graph)", sheet.comments or ""):
        warn_undirected(argument.name)
    if re.match(r"% *bip\b", sheet.comments or ""):
        header.spaces = {"source": "left", "target": "right"}
    for position, (heading, column) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        # pandas and R write their row numbers first, without a name.
        if position and not heading and column.null_count < len(column):
            warn(f"{argument.name}: column {position + 1} has no name, and is left out.")
    fields, unread = _chosen(header, wanted[roles])
    properties = read_properties(sheet, header.properties, argument.options, fields)
    columns = {at: sheet.columns[at] for at in header.positions}
    return Table(argument, header, columns, properties, sheet.place, unread)


def _has_types(names: Sequence[str], argument: Argument) -> bool:
    return "type" in find_roles(names, EDGE_ROLES, argument.options.columns).values()


def _header(names: Sequence[str], roles: tuple[str, ...], argument: Argument) -> Header:
    if argument.prefix and not _has_types(names, argument):
        roles = tuple(id_roles(roles))
    return read_header(names, roles, argument.options.columns, argument.name)


def _chosen(header: Header, wanted: Collection[str] | None) -> tuple[list[Field], set[str]]:
    """The fields to read, in any letter case so that a wrong one is found, and the names of the others."""
    folded = {name.casefold() for name in wanted or ()}
    fields = [field for field in header.properties if wanted is None or field.name.casefold() in folded]
    return fields, {field.name for field in header.properties} - {field.name for field in fields}


def rows_of(tables: Sequence[Table]) -> list[GraphRows]:
    """All tables at once, because the spelling of an id depends on the others."""
    spaces = {space.casefold(): space for table in tables for space in table.header.spaces.values()}
    uses = [IdColumns(t.texts(role), _space(t, role, spaces)) for t in tables for role in t.roles]
    ids, rows = iter(spell_ids(uses)), []
    for table in tables:
        if "id" in table.roles:
            rows.append(_node_rows(table, next(ids)))
        else:
            rows += _edge_rows(table, next(ids), next(ids))
    return rows


def _space(table: Table, role: str, spaces: Mapping[str, str]) -> str | None:
    """LDBC names the space of a node file only in its own name, as in person_0_0.csv."""
    if role in table.header.spaces or role != "id":
        return table.header.spaces.get(role)
    names = table.argument.prefix or "", re.split(r"[\W_]", os.path.basename(table.argument.name))[0]
    return next((spaces[name.casefold()] for name in names if name and name.casefold() in spaces), None)


def _node_rows(table: Table, ids: pa.ChunkedArray) -> GraphRows:
    if len(ids) > 1 and str(last := ids[-1].as_py()).lower().rstrip(":") in TOTALS:
        warn(f"{table.place(len(ids) - 1)}: {last!r} is read as a node. If the row holds sums, delete it.")
    fixed = [*table.header.fixed_labels, table.argument.prefix]
    labels = [from_arrow(table.columns[position]) for position in table.header.labels]
    labels += [Column.constant(tuple(split_labels(each)), len(ids)) for each in fixed if each]
    separator = table.argument.options.array_delimiter or table.header.label_separator
    return NodeRows(ids, labels, table.properties, table.place, separator)


def _edge_rows(table: Table, sources: pa.ChunkedArray, targets: pa.ChunkedArray) -> list[GraphRows]:
    """In a table with a row for each child, a row without a parent is a root: a node and no relationship."""
    edges = EdgeRows(sources, _types(table, len(sources)), targets, table.properties, table.place)
    children, parents = (targets, sources) if sources.null_count else (sources, targets)
    if not (table.header.may_have_roots and parents.null_count) or children.null_count:
        return [edges]
    reserve_hashing(children)
    if pc.count_distinct(children).as_py() < len(children):
        return [edges]
    is_child = to_numpy(parents.is_valid(), np.bool_)
    kept, roots = np.flatnonzero(is_child), np.flatnonzero(~is_child)
    more = f", as are {len(roots) - 1:,} more" * (len(roots) > 1)
    note(f"{table.place(roots[0])} has no parent, so it is a node without a relationship of its own{more}.")
    checkpoint(32 * len(kept) * (3 + len(table.properties)))
    sources, targets = sources.take(from_numpy(kept)), targets.take(from_numpy(kept))
    properties = {name: column.take(kept) for name, column in table.properties.items()}
    return [
        EdgeRows(sources, edges.types.take(kept), targets, properties, lambda row: table.place(kept[row])),
        NodeRows(children.take(from_numpy(roots)), [], {}, lambda row: table.place(roots[row])),
    ]


def _types(table: Table, size: int) -> Column:
    name, prefix = table.argument.name, table.argument.prefix
    if "type" not in table.header.roles:
        return Column.constant(prefix, size)
    types = from_arrow(table.texts("type")[0])
    distinct = types.codes()[1]
    few = {str(type).casefold() for type in distinct.tolist()} if len(distinct) < 10 else set()
    if few and few <= DIRECTIONS:
        if "undirected" in few:
            warn_undirected(name)
        if prefix:
            return Column.constant(prefix, size)
        note(f"{name} has Gephi's directions as its types. Give another type with TYPE=FILE.")
    if not prefix:
        return types
    if size and types.present.all() and prefix not in distinct.tolist():
        warn(f"Every row of {name} has a type of its own, so none gets the type {prefix}.")
    rows = np.where(types.present, np.arange(len(types)), len(types))
    return Column.concat([types, Column.of([prefix])]).take(rows)
