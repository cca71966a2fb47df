"""All matching paths in order of cost, each once.

One path can have billions of derivations, so this extends prefixes of paths rather than derivations.
Each prefix has a column of an Earley parser (Earley 1970) over the forest, which knows the cost of
its cheapest completion. The prefix whose completion is cheapest goes first. Under a mode that cost is only a
lower bound, which keeps the order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from heapq import heappop, heappush
from itertools import accumulate, count
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.graph import ArrayGraph
from ...modes import Mode
from ..grouping import run_starts
from ..solve.costs import too_long
from .forest import STEP_ROOM, TRACK, Body, Goal
from .nesting import Derivation

MOST_STEPS = 1_000_000


# The beginnings of paths that a search extends, and the steps that a mode allows after them.
# A search may build several paths at once, each on its *track*. A *step* is a crossing and its track in one
# number, which on the first track is the crossing itself.


class Ends(NamedTuple):
    """For each track, where its path starts and all the nodes at which it may end. `row` is the caller's."""

    row: int
    sources: Sequence[int]
    targets: Sequence[set[int]]


@dataclass(eq=False)
class Prefix:
    ends: Ends
    previous: Prefix | None = None
    step: int = 0
    length: int = 0

    def crossings(self) -> list[list[int]]:
        """Those of each track."""
        found, prefix = [list[int]() for _ in self.ends.sources], self
        while prefix.previous is not None:
            found[prefix.step // TRACK].append(prefix.step % TRACK)
            prefix = prefix.previous
        return [crossings[::-1] for crossings in found]


class Guard:
    """Keeps each path to a mode, and to `max_length` steps.

    It holds what one prefix has used, and goes from there to the next by way of the beginning that they
    share. So the many prefixes that wait need no sets of their own.
    """

    def __init__(self, graph: ArrayGraph, mode: Mode, tracks: int = 1, max_length: int | None = None) -> None:
        self.mode = mode
        self._graph = graph
        self._max_length = max_length
        self._chain: list[Prefix] = []
        self._lengths = [0] * tracks
        # The relationships of a trail, and otherwise the nodes that steps arrived at.
        self._used = [set[int]() for _ in range(tracks)]

    def allowed(self, prefix: Prefix, steps: Collection[int]) -> Iterable[int]:
        if self.mode == "walk" and self._max_length is None:
            return steps
        self._move_to(prefix)
        is_open = [self._may_go_on(prefix.ends, track) for track in range(len(self._used))]
        return [step for step in steps if is_open[step // TRACK] and self._is_new(prefix.ends, step)]

    def _may_go_on(self, ends: Ends, track: int) -> bool:
        if self._lengths[track] == self._max_length:
            return False
        if self.mode in ("walk", "trail"):
            return True
        source, targets, visited = ends.sources[track], ends.targets[track], self._used[track]
        # A path that has been to all its possible ends cannot come back to one.
        behind = {source} if self.mode == "acyclic" else set()
        is_stuck = len(targets) <= len(visited) + 1 and targets - behind <= visited
        return not is_stuck and source not in visited

    def _is_new(self, ends: Ends, step: int) -> bool:
        track, mark = step // TRACK, self._mark(step)
        if self.mode == "acyclic" and mark == ends.sources[track]:
            return False
        return self.mode == "walk" or mark not in self._used[track]

    def _mark(self, step: int) -> int:
        edge = step % TRACK >> 1
        if self.mode == "trail":
            return edge
        return int((self._graph.sources if step & 1 else self._graph.targets)[edge])

    def _move_to(self, prefix: Prefix) -> None:
        chain, ahead = self._chain, []
        while prefix.previous and (prefix.length > len(chain) or chain[prefix.length - 1] is not prefix):
            ahead.append(prefix)
            prefix = prefix.previous
        while len(chain) > prefix.length:
            step = chain.pop().step
            self._lengths[step // TRACK] -= 1
            self._used[step // TRACK].discard(self._mark(step))
        for prefix in reversed(ahead):
            chain.append(prefix)
            self._lengths[prefix.step // TRACK] += 1
            self._used[prefix.step // TRACK].add(self._mark(prefix.step))


# The paths that begin in one place, and the bodies that they may match, of which the first is the cheapest.
Beginning = tuple[Ends, list[Body]]


class Found(NamedTuple):
    """The `crossings` of each track, and a derivation for each part of the body that they match."""

    cost: int
    ends: Ends
    crossings: list[list[int]]
    parts: tuple[Derivation | None, ...]


@dataclass(eq=False)
class _Alternative:
    """`rest[i]` is the least size from part `i` on."""

    goal: Goal | None
    production: int
    parts: Body
    rest: list[int]


class _Item(NamedTuple):
    rule: _Alternative
    dot: int
    origin: _Column
    parts: tuple[Derivation | None, ...]

    def advanced(self, part: Derivation | None) -> _Item:
        return _Item(self.rule, self.dot + 1, self.origin, (*self.parts, part))

    def size_left(self) -> int:
        return self.rule.rest[self.dot] + self.origin.after[self.rule.goal]


@dataclass(eq=False)
class _Column(Prefix):
    """`after` gives the size of what must still follow a goal that starts at the end of the prefix."""

    size: int = 0
    after: dict[Goal | None, int] = field(default_factory=dict)
    waiting: dict[Goal, list[_Item]] = field(default_factory=lambda: defaultdict(list))
    matched: _Item | None = None
    orders: _Orders | None = None
    paths: tuple[int, ...] = ()


Seen = set[tuple[_Alternative, int, _Column]]


class _Orders:
    """The steps of several paths can be taken in many orders, whose columns should not repeat each other.

    Columns that agree on `paths`, which has a number for the steps of each track, share what they have seen.
    """

    def __init__(self) -> None:
        self.seen: dict[tuple[int, ...], Seen] = defaultdict(set)
        self.matched: set[tuple[int, ...]] = set()
        self._numbers: dict[tuple[int, int], int] = {}

    def extended(self, paths: tuple[int, ...], step: int) -> tuple[int, ...]:
        track = step // TRACK
        number = self._numbers.setdefault((paths[track], step), len(self._numbers) + 1)
        return (*paths[:track], number, *paths[track + 1 :])


def cheapest_first(keys: Ints, *costs: Ints) -> Iterator[Ints]:
    """The positions that have each key, cheapest first, starting with the key of the cheapest of all.

    Of several `costs`, the last counts most.
    """
    by_size = np.lexsort(costs)
    ranks = np.argsort(keys[by_size], kind="stable")
    firsts = run_starts(keys[by_size[ranks]])
    ends = np.append(firsts[1:], len(ranks))
    return (by_size[ranks[firsts[group] : ends[group]]] for group in np.argsort(ranks[firsts]))


def all_paths(
    beginnings: Iterator[Beginning], weights: Ints, limit: int, guard: Guard, budget: Budget
) -> Iterator[Found]:
    """The `beginnings` come cheapest first. `weights` has the cost of each crossing, and `limit` the most."""
    parser = _Parser(weights, limit, budget)
    starts = (parser.started(*beginning) for beginning in beginnings)
    next_start = next(starts, None)
    prefixes: list[tuple[int, int, int, _Column, list[_Item]]] = []
    for ticket in count(step=1 << 32):
        if next_start is not None and (not prefixes or next_start[0] < prefixes[0][0]):
            size, column, items = next_start
            next_start = next(starts, None)
        elif prefixes:
            size, _, _, column, items = heappop(prefixes)
        else:
            return
        # Under a mode, so long a walk need not be a path that counts.
        if size % STEP_ROOM > MOST_STEPS and guard.mode == "walk":
            raise too_long(size % STEP_ROOM)
        budget.tick("listing paths")
        if budget.memory_left() < 0:
            raise budget.exhausted("the list of all matching paths")
        if column.matched is None:
            extensions = parser.complete(column, items)
            for place, step in enumerate(guard.allowed(column, extensions), 1):
                longer, moved = parser.extended(column, step), extensions[step]
                # Of equals the longest prefix goes first, so that a path is finished before others are begun.
                entry = (longer.size + moved[0].size_left(), -longer.length, ticket + place, longer, moved)
                heappush(prefixes, entry)
        if column.matched is not None and column.size <= size:
            yield Found(column.size // STEP_ROOM, column.ends, column.crossings(), column.matched.parts)
        elif column.matched is not None:
            # With negative weights, a path may cost more than a longer one that it begins.
            heappush(prefixes, (column.size, -column.length, ticket, column, []))


class _Parser:
    def __init__(self, weights: Ints, limit: int, budget: Budget) -> None:
        self._weights = weights
        self._too_large = (limit + 1) * STEP_ROOM
        self._budget = budget
        self._rules = cache(self._read_rules)

    def started(self, ends: Ends, bodies: Sequence[Body]) -> tuple[int, _Column, list[_Item]]:
        """The least size of a match, and the column of the empty prefix with its items."""
        column = _Column(ends, after={None: 0})
        if len(ends.sources) > 1:
            column.orders, column.paths = _Orders(), (0,) * len(ends.sources)
        items = [_Item(self._alternative(None, 0, body), 0, column, ()) for body in bodies]
        return items[0].size_left(), column, items

    def extended(self, column: _Column, step: int) -> _Column:
        longer = _Column(column.ends, column, step, column.length + 1, column.size + self._size(step))
        if column.orders:
            longer.orders, longer.paths = column.orders, column.orders.extended(column.paths, step)
        return longer

    def complete(self, column: _Column, items: list[_Item]) -> dict[int, list[_Item]]:
        """The items after each next step, cheapest first. It notes in the column whether that matches."""
        agenda: list[tuple[int, int, _Item]] = []
        seen: Seen = column.orders.seen[column.paths] if column.orders else set()
        empty: dict[Goal, Derivation] = {}
        extensions: dict[int, list[_Item]] = defaultdict(list)
        while True:
            self._budget.tick("listing paths")
            for item in items:
                if item[:3] not in seen and column.size + item.size_left() < self._too_large:
                    seen.add(item[:3])
                    heappush(agenda, (item.size_left(), len(seen), item))
            if not agenda:
                return extensions
            item, items = heappop(agenda)[2], []
            if item.dot < len(item.rule.parts):
                part = item.rule.parts[item.dot]
                if isinstance(part, int):
                    extensions[part].append(item.advanced(None))
                else:
                    items = self._predict(column, item, part) + (
                        [item.advanced(empty[part])] if part in empty else []
                    )
            elif item.rule.goal is None:
                _note_match(column, item)
            else:
                derivation = _derivation(item, item.rule.goal, column)
                items = [parent.advanced(derivation) for parent in item.origin.waiting[item.rule.goal]]
                if item.origin is column:
                    empty.setdefault(item.rule.goal, derivation)

    def _predict(self, column: _Column, item: _Item, goal: Goal) -> list[_Item]:
        column.waiting[goal].append(item)
        if goal in column.after:
            return []
        # Items come cheapest first, so the first that waits for a goal has the least left after it.
        column.after[goal] = item.advanced(None).size_left()
        return [_Item(rule, 0, column, ()) for rule in self._rules(goal)]

    def _read_rules(self, goal: Goal) -> list[_Alternative]:
        return [self._alternative(goal, *each) for each in goal.rules.bodies(goal.fact, goal.backward)]

    def _alternative(self, goal: Goal | None, production: int, body: Body) -> _Alternative:
        rest = accumulate(map(self._size, reversed(body)), initial=0)
        return _Alternative(goal, production, body, list(rest)[::-1])

    def _size(self, part: Goal | int) -> int:
        if isinstance(part, int):
            return int(self._weights[part % TRACK]) * STEP_ROOM + 1
        return part.rules.size(part.fact)


def _note_match(column: _Column, item: _Item) -> None:
    if column.orders is None:
        column.matched = column.matched or item
    elif column.paths not in column.orders.matched:
        column.orders.matched.add(column.paths)
        column.matched = item


def _derivation(item: _Item, goal: Goal, column: _Column) -> Derivation:
    parts = [part for part in item.parts if part is None or part.length]
    return Derivation(
        item.rule.production, column.length - item.origin.length, parts[:: -1 if goal.backward else 1]
    )
