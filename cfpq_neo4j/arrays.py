"""Rows and paths as plain arrays. Nodes and relationships are positions in the graph that was evaluated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]

# Lengths saturate here: a shortest path can be exponential in the size of the rules.
LONGEST = 2**63 - 1


@dataclass(frozen=True)
class Span:
    """The steps `start` to `end` (exclusive) of a walk match `rule`, inside `depth` other rules."""

    rule: str
    start: int
    end: int
    depth: int


class Spans(Sequence[Span]):
    """Stands for the tuple that `make` gives. That takes longer than the rest of a path, and few read it."""

    def __init__(self, make: Callable[[], tuple[Span, ...]]) -> None:
        self._make = make

    @cached_property
    def _made(self) -> tuple[Span, ...]:
        return self._make()

    def __getitem__(self, index: Any) -> Any:
        return self._made[index]

    def __len__(self) -> int:
        return len(self._made)

    def __eq__(self, other: object) -> bool:
        return self._made == other

    def __hash__(self) -> int:
        return hash(self._made)

    def __repr__(self) -> str:
        return repr(self._made)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._made,)


@dataclass(frozen=True)
class Walks:
    """Many paths. Path `i` leaves `starts[i]`, and its steps are `offsets[i]` to `offsets[i + 1]`.

    A start of -1 stands for null. A rule's witnesses have their `spans`, with the outer ones first.
    """

    starts: Ints
    offsets: Ints
    edges: Ints
    forward: Mask
    spans: Sequence[Sequence[Span]] = ()

    @staticmethod
    def of(starts: Ints, offsets: Ints, crossings: Ints) -> Walks:
        """A crossing is twice the position of a relationship, plus one if it is walked backwards."""
        return Walks(starts, offsets, crossings >> 1, crossings & 1 == 0)

    @staticmethod
    def one(start: int, crossings: Sequence[int]) -> Walks:
        return Walks.of(np.array([start]), np.array([0, len(crossings)]), np.array(crossings, np.int32))

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def crossings(self) -> Ints:
        crossings: Ints = 2 * self.edges + ~self.forward
        return crossings

    def __len__(self) -> int:
        return len(self.starts)

    def between(self, start: int, end: int) -> Walks:
        steps = slice(self.offsets[start], self.offsets[end])
        offsets = self.offsets[start : end + 1] - steps.start
        return Walks(
            self.starts[start:end], offsets, self.edges[steps], self.forward[steps], self.spans[start:end]
        )


@dataclass(frozen=True)
class PathSymbol:
    """In the grammar of all matching paths: the paths of `rule` from `source` to `target`.

    `variant` tells apart symbols that differ only in their live values.
    """

    rule: str
    source: int
    target: int
    variant: int = 0


@dataclass(frozen=True)
class Crossing:
    """In the grammar of all matching paths: one relationship, walked one way."""

    edge: int
    forward: bool


@dataclass(frozen=True)
class PathProduction:
    head: PathSymbol
    body: tuple[PathSymbol | Crossing, ...]


def row_numbers(columns: Sequence[Ints | Mask]) -> Ints:
    """Numbers that are equal for the rows that agree in every column."""
    order = np.lexsort(columns[::-1])
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(np.any([np.diff(column[order]) != 0 for column in columns], axis=0))
    return numbers


def pair_up(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """The places on each side that pair the nth occurrence of a number with its nth on the other.

    >>> pair_up(np.array([7, 5, 7]), np.array([7, 9, 7, 7]))
    (array([0, 2]), array([0, 2]))
    """
    left_order, right_order = np.argsort(left, kind="stable"), np.argsort(right, kind="stable")
    left, right = left[left_order], right[right_order]
    places = np.searchsorted(right, left) + np.arange(len(left)) - np.searchsorted(left, left)
    found = places < np.searchsorted(right, left, side="right")
    return left_order[found], right_order[places[found]]
