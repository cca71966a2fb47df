"""A graph from tables in memory, whose columns have their types: those of pandas, Arrow and Polars."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import InputError, warn
from ..graph.column import Column
from ..graph.memory import MemoryReader
from ..graph.tabular import from_arrow, is_text
from ..values import Value, Vector, from_python
from .assembly import EdgeRows, GraphRows, Ids, NodeRows, as_column, assemble
from .header import EDGE_ROLES, NODE_ROLES, read_header

if TYPE_CHECKING:
    import pandas as pd


class _Frame(NamedTuple):
    """`read` gives the column at a position, and leaves one of text in Arrow. `index` names the rows."""

    title: str
    names: list[str]
    read: Callable[[int], Ids]
    index: Any

    def cells(self, position: int) -> Ids:
        try:
            return self.read(position)
        except InputError as error:
            raise InputError(f"In the column {self.names[position]!r}: {error}") from None

    def place(self, row: int) -> str:
        return f"{self.title}, row {self.index[row]}"


def from_frames(edges: pd.DataFrame, nodes: pd.DataFrame | None = None) -> MemoryReader:
    """The graph in frames with the columns of the graph files. Raises `InputError` for a bad frame.

    Ids keep their type. `None`, NaN and NA are missing, and a time without a zone is taken as UTC.

    >>> import pandas as pd
    >>> from_frames(pd.DataFrame({"source": [7], "type": ["T"], "target": [3]})).graph.node_properties
    {'id': Column.of([7, 3])}
    """
    return _graph(_pandas_frame, edges, nodes)


def from_tables(edges: Any, nodes: Any = None) -> MemoryReader:
    """The graph in tables that Arrow can take in, such as its own and the frames of Polars."""
    return _graph(_arrow_frame, edges, nodes)


def _graph(as_frame: Callable[[Any, str], _Frame], edges: Any, nodes: Any) -> MemoryReader:
    kinds: dict[str, str] = {}
    rows = [_rows(as_frame(edges, "edges"), EDGE_ROLES, kinds)]
    rows += [] if nodes is None else [_rows(as_frame(nodes, "nodes"), NODE_ROLES, kinds)]
    reader = assemble(rows)
    if "text" in kinds and "a number" in kinds:
        warn(
            f"Each of the {kinds['text']} is text and each of the {kinds['a number']} a number, "
            "so they never name the same node: '1' is not 1."
        )
    return reader


def _rows(frame: _Frame, roles: tuple[str, ...], kinds: dict[str, str]) -> GraphRows:
    """For each kind of id, `kinds` learns a column that holds only such."""
    header, cells, properties = read_header(frame.names, roles, {}, frame.title, files=False), {}, {}
    labels = [as_column(frame.cells(position)) for position in header.roles.pop("labels", ())]
    for role, (position, *more) in header.roles.items():
        if more:
            raise InputError(f"{frame.title} has several columns for the {role}. Join them into one.")
        cells[role] = own = frame.cells(position)
        if role != "type" and len(own):
            kind = own.encoding.kind if isinstance(own, Column) else "text"
            kinds[str(kind)] = "ids of the nodes frame" if role == "id" else f"{role}s"
    for field in header.properties:
        try:
            properties[field.name] = as_column(frame.cells(field.position))
        except InputError as error:
            warn(f"{error} The column is left out.")
    if roles == EDGE_ROLES:
        return EdgeRows(cells["source"], as_column(cells["type"]), cells["target"], properties, frame.place)
    return NodeRows(cells["id"], labels, properties, frame.place, header.label_separator)


def _arrow_frame(thing: Any, what: str) -> _Frame:
    try:
        table = pa.RecordBatchReader.from_stream(thing).read_all()
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"The {what} table cannot be read by Arrow: {error}") from None

    def read(position: int) -> Ids:
        column = table.column(position)
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if not is_text(kind) and kind != pa.string_view():
            return from_arrow(column)
        # Arrow can do little with the views in which Polars has text.
        coded = pa.dictionary(pa.int64(), pa.large_string()) if kind != column.type else pa.large_string()
        return column.cast(coded).cast(pa.large_string())

    return _Frame(f"The {what} table", table.column_names, read, range(len(table)))


def _pandas_frame(frame: pd.DataFrame, what: str) -> _Frame:
    import pandas as pd

    roles = EDGE_ROLES if what == "edges" else NODE_ROLES
    if not isinstance(frame, pd.DataFrame):
        other = " Give one of another library to from_arrow." if hasattr(frame, "__arrow_c_stream__") else ""
        raise InputError(f"The {what} must be a pandas DataFrame, not {type(frame).__name__}.{other}")
    if not len(frame) and not len(frame.columns):
        frame = pd.DataFrame(columns=list(roles))
    if in_index := [name for name in frame.index.names if name in roles and name not in frame.columns]:
        frame = frame.reset_index(in_index)
    names = list(map(str, frame.columns))
    return _Frame(f"The {what} frame", names, lambda at: _cells(frame.iloc[:, at]), frame.index)


def _cells(series: pd.Series[Any]) -> Ids:
    array = _arrow(series)
    if array is not None and is_text(array.type):
        return array
    column = Column.of(map(_value, series)) if array is None else from_arrow(array)
    return column.only(~np.isnan(column.data)) if column.data.dtype == np.float64 else column


def _arrow(series: pd.Series[Any]) -> pa.ChunkedArray | None:
    """The series in Arrow, unless that would change a value, as it does where integers and floats mix."""
    import pandas as pd

    if series.dtype == object and pd.api.types.infer_dtype(series) not in ("string", "integer", "boolean"):
        return None
    if isinstance(series.dtype, pd.PeriodDtype):
        return None  # Arrow has only a period's number.
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError, TypeError):
        return None
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _value(cell: Any) -> Value:
    value = str(cell) if isinstance(cell, uuid.UUID) else from_python(cell, assume_utc=True)
    if isinstance(value, Vector):
        return value.coordinates
    return None if isinstance(value, float) and math.isnan(value) else value
