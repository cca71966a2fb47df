"""A graph from DataFrames."""

from __future__ import annotations

import math
import uuid
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import InputError
from ..graph.column import Column
from ..graph.memory import MemoryReader
from ..graph.tabular import from_arrow, is_text
from ..values import Value, Vector, from_python
from .assembly import Ids
from .header import EDGE_ROLES, NODE_ROLES
from .typed import Frame, from_typed


def from_frames(edges: pd.DataFrame, nodes: pd.DataFrame | None = None) -> MemoryReader:
    """The graph in frames with the columns of the graph files. Raises `InputError` for a bad frame.

    Ids keep their type. `None`, NaN and NA are missing, and a time without a zone is taken as UTC.

    >>> from_frames(pd.DataFrame({"source": [7], "type": ["T"], "target": [3]})).graph.node_properties
    {'id': Column.of([7, 3])}
    """
    edge_frame = _frame(edges, "edges", EDGE_ROLES)
    return from_typed(edge_frame, None if nodes is None else _frame(nodes, "nodes", NODE_ROLES))


def _frame(frame: pd.DataFrame, what: str, roles: tuple[str, ...]) -> Frame:
    if not isinstance(frame, pd.DataFrame):
        other = " Give one of another library to from_arrow." * hasattr(frame, "__arrow_c_stream__")
        raise InputError(f"The {what} must be a pandas DataFrame, not {type(frame).__name__}.{other}")
    if not len(frame) and not len(frame.columns):
        frame = pd.DataFrame(columns=list(roles))
    if in_index := [name for name in frame.index.names if name in roles and name not in frame.columns]:
        frame = frame.reset_index(in_index)
    title, index = f"The {what} frame", frame.index
    names = list(map(str, frame.columns))
    return Frame(title, names, lambda at: _cells(frame.iloc[:, at]), lambda row: f"{title}, row {index[row]}")


def _cells(series: pd.Series[Any]) -> Ids:
    array = _arrow(series)
    if array is not None and is_text(array.type):
        return array
    column = Column.of(map(_value, series)) if array is None else from_arrow(array)
    if column.data.dtype == np.float64:
        return Column(column.encoding, column.data, column.present & ~np.isnan(column.data))
    return column


def _arrow(series: pd.Series[Any]) -> pa.ChunkedArray | None:
    """The series in Arrow, unless that would change a value, as it does where integers and floats mix."""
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
