"""Where a pair can have several rows, decides which stored relationship stands for which.

Both functions give records *row keys*: twice the number of a row, plus one for the direction against
the pair's order. With those, the diff goes on as if each row were a pair of its own.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..arrays import Ints, Mask
from .cells import are_equal, as_numbers
from .spool import Records


def number_rows(wanted: Records, tolerances: Sequence[float]) -> tuple[Records, Ints]:
    """The records in order of their row keys, and those. Two directions with equal values are one row."""
    wanted = _by_values(wanted)
    rows, turned = np.arange(len(wanted)), wanted["key"] & 1
    if turned.any():
        classes = _classes(wanted["key"] >> 1, wanted["cells"], tolerances)
        ahead, back = np.flatnonzero(turned == 0), np.flatnonzero(turned)
        twins, others = _pair_up(classes[ahead], classes[back])
        rows[back[others]] = ahead[twins]
    keys = 2 * rows + turned
    order = np.argsort(keys, kind="stable")
    return wanted.take(order), keys[order]


def assign(wanted: Records, keys: Ints, stored: Records, tolerances: Sequence[float]) -> tuple[Records, Ints]:
    """The stored records in order of their row keys, and those. One that stands for no row has -2.

    `keys` are those of `wanted`. A row takes a relationship that is just like it, else one with equal
    values, else any that is left between its ends.
    """
    stored, rows = _by_values(stored), keys >> 1
    stored_keys = np.full(len(stored), -2)
    is_open, is_first = np.ones(rows.max(initial=0) + 1, np.bool_), firsts(rows)
    # Rows with one direction choose first. Then the two directions of the others take turns.
    turns = np.bincount(rows)[rows] == 1, is_first, ~is_first
    for closeness, turn in product(("identical", "equal", "ends"), turns):
        options, free = np.flatnonzero(turn & is_open[rows]), np.flatnonzero(stored_keys < 0)
        if len(options) and len(free):
            codes, lengths, cells = (
                np.concatenate([wanted[name][options], stored[name][free]])
                for name in ("key", "length", "cells")
            )
            if closeness == "identical":
                codes = _numbered([codes, lengths, *cells["kind"].T, *cells["bits"].T])
            elif closeness == "equal":
                codes = _classes(codes, cells, tolerances)
            takers, taken = _pair_up(codes[: len(options)], codes[len(options) :])
            stored_keys[free[taken]] = keys[options[takers]]
            is_open[rows[options[takers]]] = False
    order = np.argsort(stored_keys, kind="stable")
    return stored.take(order), stored_keys[order]


def firsts(ascending: Ints) -> Mask:
    """Where a number that is not negative occurs for the first time."""
    found: Mask = np.diff(ascending, prepend=-1) != 0
    return found


def _by_values(records: Records) -> Records:
    """Sorts the records of each key, so that the outcome does not depend on the order of reading."""
    if firsts(records["key"]).all():
        return records
    columns = [part for own in records["cells"].T for part in (as_numbers(own), own["kind"], own["bits"])]
    return records.take(np.lexsort([*reversed(columns), records["length"], records["key"]]))


def _numbered(columns: Sequence[Ints]) -> Ints:
    """Numbers that are equal for the rows that agree in every column."""
    order = np.lexsort(columns[::-1])
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(np.any([np.diff(column[order]) != 0 for column in columns], axis=0))
    return numbers


def _classes(groups: Ints, cells: Records, tolerances: Sequence[float]) -> Ints:
    """Numbers that are equal for the rows of one group whose values are equal."""
    for own, tolerance in zip(cells.T, tolerances, strict=True):
        order = np.lexsort((own["bits"], own["kind"], as_numbers(own), groups))
        ordered, starts = own[order], firsts(groups[order])
        starts[1:] |= ~are_equal(ordered[1:], ordered[:-1], tolerance)
        groups = np.empty(len(order), np.int64)
        groups[order] = np.cumsum(starts)
    return groups


def _pair_up(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """The places on each side that pair the nth occurrence of a number with its nth on the other.

    >>> _pair_up(np.array([7, 5, 7]), np.array([7, 9, 7, 7]))
    (array([0, 2]), array([0, 2]))
    """
    left_order, right_order = np.argsort(left, kind="stable"), np.argsort(right, kind="stable")
    left, right = left[left_order], right[right_order]
    places = np.searchsorted(right, left) + np.arange(len(left)) - np.searchsorted(left, left)
    found = places < np.searchsorted(right, left, side="right")
    return left_order[found], right_order[places[found]]
