"""The difference between the relationships that should be stored and those that are, as multisets.

A relationship is one number, its key: twice the number of its pair of nodes, plus one if it runs
against the pair's order. That order is source first or, for an undirected type, lower position first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask, pair_up, row_numbers
from .spool import CELL, Records, are_equal, as_numbers


def wanted_type(values: int = 0, has_walk: bool = False) -> np.dtype[Any]:
    """The record of a wanted row with this many values. `walk` is where a query's path is on the shelf."""
    walk = [("walk", np.int64)] if has_walk else []
    return np.dtype([("key", np.int64), ("length", np.int64), *walk, *_cells(values)])


def stored_type(values: int = 0) -> np.dtype[Any]:
    fields = [("key", np.int64), ("length", np.int64), ("id", np.int64), ("surplus", np.bool_)]
    return np.dtype([*fields, *_cells(values)])


def _cells(values: int) -> list[Any]:
    return [("cells", CELL, (values,))] if values else []


def hashes(*columns: Ints) -> NDArray[np.uint64]:
    """One for each row. A sum of them would miss a row whose hash is 0, so no small numbers have that.

    >>> bool(hashes(*np.indices((50, 50)).reshape(2, -1) - 1).all())
    True
    """
    mixed = np.full(len(columns[0]), 0x243F6A8885A308D3, np.uint64)
    for column in columns:
        mixed ^= column.astype(np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0xD6E8FEB86659FD93)
        mixed ^= mixed >> np.uint64(32)
    return mixed


@dataclass(frozen=True)
class Keys:
    """Converts between keys and the positions of their ends.

    >>> keys = Keys(node_count=10, undirected=True)
    >>> keys.of(np.array([2, 7]), np.array([7, 2])), keys.ends(np.array([54, 55]))
    (array([54, 55]), (array([2, 7]), array([7, 2])))
    """

    node_count: int
    undirected: bool

    def of(self, sources: Ints, targets: Ints) -> Ints:
        keys: Ints = (sources.astype(np.int64) * self.node_count + targets) * 2
        if self.undirected:
            turned = (targets.astype(np.int64) * self.node_count + sources) * 2 + 1
            return np.where(sources > targets, turned, keys)
        return keys

    def ends(self, keys: Ints) -> tuple[Ints, Ints]:
        first, second = np.divmod(keys >> 1, self.node_count)
        turned = (keys & 1).astype(np.bool_)
        return np.where(turned, second, first), np.where(turned, first, second)


@dataclass(frozen=True)
class Difference:
    """`create` and `update` are wanted records, and `delete` stored ones. `updated` has the ids to update."""

    create: Records
    update: Records
    updated: Ints
    delete: Records
    kept: int


def compare(
    wanted: Records,
    stored: Records,
    is_right: Callable[[Records, Records], Mask],
    tolerances: Sequence[float] = (),
) -> Difference:
    """Both ascend by key, and `wanted` repeats none unless it has values.

    `is_right(stored, wanted)` tells which of some stored records have the properties of the wanted ones
    beside them. `tolerances` has an entry for each value that tells rows apart, as for `are_equal`. Those
    come before the lists of a proof.
    """
    repeats_pairs = bool(tolerances) and not all(firsts(each["key"] >> 1).all() for each in (wanted, stored))
    wanted, keys = (
        number_rows(wanted, tolerances) if repeats_pairs else (wanted, np.ascontiguousarray(wanted["key"]))
    )
    if len(longer := _longer_directions(keys, wanted["length"])):
        wanted, keys = np.delete(wanted, longer), np.delete(keys, longer)
    if repeats_pairs:
        stored, stored_keys = assign(wanted, keys, stored, tolerances)
    else:
        stored_keys = np.ascontiguousarray(stored["key"])
    places = np.searchsorted(keys, stored_keys)
    matching = np.flatnonzero(np.append(keys, -1)[places] == stored_keys)
    places = places[matching]
    right = is_right(stored.take(matching), wanted.take(places))

    # One relationship stays for each row: if there are several, one that needs no update.
    rows = stored_keys[matching] >> 1
    is_first = firsts(rows)
    chosen = np.arange(len(rows)) if is_first.all() else np.lexsort((~right, rows))[is_first]
    goes = np.ones(len(stored), np.bool_)
    goes[matching[chosen]] = False
    outdated = chosen[~right[chosen]]
    update, updated = wanted.take(places[outdated]), stored["id"][matching[outdated]]

    starts = firsts(keys >> 1)
    is_missing = np.ones(np.count_nonzero(starts), np.bool_)
    is_missing[(np.cumsum(starts) - 1)[places]] = False
    create = wanted.take(np.flatnonzero(starts)[is_missing])
    return Difference(create, update, updated, stored[goes], len(chosen) - len(outdated))


def _longer_directions(keys: Ints, lengths: Ints) -> Ints:
    """The places of the longer direction of each row that matches both ways."""
    seconds = np.flatnonzero(~firsts(keys >> 1))
    lead = lengths[seconds] - lengths[seconds - 1]
    return np.concatenate([seconds[lead > 0], seconds[lead < 0] - 1])


# Where a pair can have several rows, decides which stored relationship stands for which.
# Both functions give records *row keys*: twice the number of a row, plus one for the direction against
# the pair's order. With those, the diff goes on as if each row were a pair of its own.


def number_rows(wanted: Records, tolerances: Sequence[float]) -> tuple[Records, Ints]:
    """The records in order of their row keys, and those. Two directions with equal values are one row."""
    wanted = _by_values(wanted)
    rows, turned = np.arange(len(wanted)), wanted["key"] & 1
    if turned.any():
        classes = _classes(wanted["key"] >> 1, wanted["cells"], tolerances)
        ahead, back = np.flatnonzero(turned == 0), np.flatnonzero(turned)
        twins, others = pair_up(classes[ahead], classes[back])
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
                codes = row_numbers([codes, lengths, *cells["kind"].T, *cells["bits"].T])
            elif closeness == "equal":
                codes = _classes(codes, cells, tolerances)
            takers, taken = pair_up(codes[: len(options)], codes[len(options) :])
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


def _classes(groups: Ints, cells: Records, tolerances: Sequence[float]) -> Ints:
    """Numbers that are equal for the rows of one group whose values are equal."""
    for own, tolerance in zip(cells.T, tolerances, strict=False):
        order = np.lexsort((own["bits"], own["kind"], as_numbers(own), groups))
        ordered, starts = own[order], firsts(groups[order])
        starts[1:] |= ~are_equal(ordered[1:], ordered[:-1], tolerance)
        groups = np.empty(len(order), np.int64)
        groups[order] = np.cumsum(starts)
    return groups
