"""A graph from tables in memory, whose columns have their types: those of Arrow, Polars and pandas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa

from ..errors import InputError, warn
from ..graph.column import Column
from ..graph.memory import MemoryReader
from ..graph.tabular import from_arrow, is_text
from .assembly import EdgeRows, Ids, NodeRows, Place, assemble
from .header import EDGE_ROLES, NODE_ROLES, Header, read_header


class Frame(NamedTuple):
    """`read` gives the column at a position, and leaves one of text in Arrow."""

    title: str
    names: list[str]
    read: Callable[[int], Ids]
    place: Place

    def header(self, roles: tuple[str, ...]) -> Header:
        return read_header(self.names, roles, {}, self.title, files=False)

    def cells(self, position: int) -> Ids:
        try:
            return self.read(position)
        except InputError as error:
            raise InputError(f"In the column {self.names[position]!r}: {error}") from None

    def role(self, header: Header, role: str) -> Ids:
        position, *more = header.roles[role]
        if more:
            raise InputError(f"{self.title} has several columns for the {role}. Join them into one.")
        return self.cells(position)

    def properties(self, header: Header) -> dict[str, Column]:
        properties = {}
        for field in header.properties:
            try:
                properties[field.name] = _column(self.cells(field.position))
            except InputError as error:
                warn(f"{error} The column is left out.")
        return properties


def from_typed(edges: Frame, nodes: Frame | None) -> MemoryReader:
    header = edges.header(EDGE_ROLES)
    sources, types, targets = (edges.role(header, role) for role in EDGE_ROLES)
    edge_rows = EdgeRows(sources, _column(types), targets, edges.properties(header), edges.place)
    node_rows = [] if nodes is None else [_node_rows(nodes)]
    reader = assemble([edge_rows, *node_rows])
    named = {"sources": sources, "targets": targets}
    _warn_of_id_kinds(named | ({"ids of the nodes frame": node_rows[0].ids} if node_rows else {}))
    return reader


def from_tables(edges: Any, nodes: Any = None) -> MemoryReader:
    """The graph in tables that Arrow can take in, such as its own and the frames of Polars."""
    return from_typed(_arrow_frame(edges, "edges"), None if nodes is None else _arrow_frame(nodes, "nodes"))


def _arrow_frame(thing: Any, what: str) -> Frame:
    title = f"The {what} table"
    try:
        table = pa.RecordBatchReader.from_stream(thing).read_all()
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"{title} cannot be read by Arrow: {error}") from None

    def read(position: int) -> Ids:
        column = table.column(position)
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if not is_text(kind) and kind != pa.string_view():
            return from_arrow(column)
        # Arrow can do little with the views in which Polars has text.
        coded = pa.dictionary(pa.int64(), pa.large_string()) if kind != column.type else pa.large_string()
        return column.cast(coded).cast(pa.large_string())

    return Frame(title, table.column_names, read, lambda row: f"{title}, row {row}")


def _node_rows(frame: Frame) -> NodeRows:
    header = frame.header(NODE_ROLES)
    labels = [_column(frame.cells(position)) for position in header.labels]
    return NodeRows(
        frame.role(header, "id"), labels, frame.properties(header), frame.place, header.label_separator
    )


def _column(cells: Ids) -> Column:
    return cells if isinstance(cells, Column) else from_arrow(cells)


def _warn_of_id_kinds(named: dict[str, Ids]) -> None:
    kinds = {
        ids.encoding.kind if isinstance(ids, Column) else "text": n for n, ids in named.items() if len(ids)
    }
    if "text" in kinds and "a number" in kinds:
        warn(
            f"Each of the {kinds['text']} is text and each of the {kinds['a number']} a number, "
            "so they never name the same node: '1' is not 1."
        )
