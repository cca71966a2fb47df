"""Cypher's functions and parts of times on whole columns, with NumPy paths for numbers."""

from functools import partial, reduce

import numpy as np

from ..values import DateTime, LocalDateTime, functions, parts
from ..values.model import DAY, SECOND
from .column import Column
from .encodings import DATE, FLOAT, INTEGER, Numbers
from .operations import apply


def call(name: str, arguments: list[Column]) -> Column:
    """Raises `InputError` as `values.functions.call` does."""
    if name == "coalesce":
        return reduce(coalesce, arguments)
    column = arguments[0]
    data, present = column.data, column.present
    if column.encoding == FLOAT or (column.encoding == INTEGER and column.magnitude < 2**63):
        if name == "abs":
            return Column(column.encoding, np.abs(data), present)
        if name == "tofloat":
            return Column(FLOAT, data.astype(np.float64), present)
        if name == "tointeger" and (np.abs(data := np.where(present, data, 0)) < 2**63).all():
            return Column(INTEGER, data.astype(np.int64), present)
    return apply(partial(functions.call, name), arguments)


def coalesce(first: Column, second: Column) -> Column:
    if first.present.all():
        return first
    if not first.present.any():
        return second
    missing = np.flatnonzero(~first.present)
    rows = np.arange(len(first))
    rows[missing] = len(first) + np.arange(len(missing))
    return Column.concat([first, second.take(missing % len(second))]).take(rows)


def part_of(column: Column, name: str) -> Column:
    """Raises `InputError` as `values.parts.part_of` does."""
    encoding, part = column.encoding, name.lower()
    if (
        isinstance(encoding, Numbers)
        and encoding.type in (DateTime, LocalDateTime)
        and not encoding.zone
        and column.magnitude < 2**63 - DAY * SECOND
    ):
        days, clock = np.divmod(column.data + encoding.offset * SECOND, DAY * SECOND)
        if part in parts.OF_CLOCK:
            return Column(INTEGER, parts.OF_CLOCK[part](clock), column.present)
        if part in parts.OF_DAYS:  # There are far fewer days than moments.
            column = Column(DATE, days, column.present)
    return apply(lambda value: parts.part_of(value, name), [column])
