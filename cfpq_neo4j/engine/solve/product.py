"""The product of a rule and a graph, whose points pair a state of the rule with a point of the graph."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import digraphs
from ...arrays import Ints, Mask
from ..grouping import components, grouped
from ..kernels import sweeping
from ..kernels.machine import APART, BY_KEY, BY_SYMBOL, BY_TABLE, LAZY, NONE
from ..kernels.runner import int32, run
from ..moves.context import Context
from ..moves.store import Table
from .code import Code, Line

# What each point and each move takes while the graph is made.
ENTRY_BYTES = 60
MOST_STATES = 64

# A state of the rule's automaton: the symbols and moves that are still to come.
State = tuple[int | Table, ...]


class Link(NamedTuple):
    """Moves from the points of one state to those of another. Without a table, each leads to itself.

    With a `bracket`, the table is only the first part of that production.
    """

    source: Any
    table: Table | None
    target: Any
    bracket: Line | None = None


def groups_of(code: Code, without: Collection[Line] = ()) -> list[list[int]]:
    """The symbols that read each other, each group after those that it reads. It ignores some middles."""
    lines = [code.lines_of(symbol) for symbol in range(len(code.sizes))]
    every = {symbol: [used for line in own for used in line.symbols] for symbol, own in enumerate(lines)}
    uses = [[used for line in own for used in line.symbols[line in without :]] for own in lines]
    return digraphs.components({symbol: uses[symbol] for symbol in digraphs.reachable([0], every)})


def brackets_of(code: Code) -> set[Line]:
    """The productions that no automaton can follow, since it would have to remember a key or to count."""
    brackets = {line for line in code.lines if line.kind == BY_KEY}
    for kind in BY_TABLE, BY_SYMBOL:
        for group in groups_of(code, brackets):
            lines = (line for symbol in group for line in code.lines_of(symbol))
            brackets |= {line for line in lines if line.kind == kind and line.middle in group}
    return brackets


def automaton_of(code: Code) -> list[Link] | None:
    """The rule as an automaton that starts in `(0,)` and accepts in `()`, and each bracket's middle too.

    `None` if it has too many states, or moves without tables.
    """
    if any(line.enter == LAZY or line.kind in (LAZY, APART) for line in code.lines):
        return None
    brackets, links = brackets_of(code), []
    states: list[State] = list(dict.fromkeys([(0,), *map(inside, sorted(brackets))]))
    for state in states:
        if len(states) > MOST_STATES:
            return None
        links += (own := _links_from(state, code, brackets))
        states += [target for target in dict.fromkeys(link.target for link in own) if target not in states]
    return links


def inside(line: Line) -> State:
    """The state at the start of a production's middle."""
    return () if line.middle == NONE else (line.middle,)


def _links_from(state: State, code: Code, brackets: Collection[Line]) -> list[Link]:
    if not state or isinstance(state[0], Table):
        return [Link(state, first, state[1:]) for first in state[:1] if isinstance(first, Table)]
    links = []
    for line in code.lines_of(state[0]):
        table = None if line.enter == NONE else code.tables[line.enter]
        rest: State = (line.leave,) * (line.kind == BY_SYMBOL) + state[1:]
        if line in brackets:
            links.append(Link(state, table, rest, line))
        else:
            leave = (code.tables[line.leave],) if line.kind == BY_TABLE else ()
            links.append(Link(state, table, inside(line) + leave + rest))
    return links


class Product:
    """Numbers the points of all states. `counts` says how many each has, and `size` includes the moves."""

    def __init__(self, counts: Mapping[Hashable, int], links: list[Link], context: Context) -> None:
        self.counts, self.links, self._context = counts, links, context
        *offsets, self.count = np.cumsum([0, *counts.values()]).tolist()
        self.offsets = dict(zip(counts, offsets, strict=True))
        self.size = self.count + sum(link.table.size if link.table else counts[link.source] for link in links)

    def points(self, state: Hashable) -> Ints:
        return self.offsets[state] + np.arange(self.counts[state], dtype=np.int32)

    def own_moves(self, source: Hashable, table: Table | None, target: Hashable) -> tuple[Ints, Ints]:
        """Their sources and targets, as each state numbers its points."""
        if table is None:
            points = np.arange(min(self.counts[source], self.counts[target]), dtype=np.int32)
            return points, points
        return self._context.store.groups(table), self._context.store.column(table, table.ends)

    def moves(self, source: Hashable, table: Table | None, target: Hashable) -> Ints:
        """A line of sources and a line of targets."""
        sources, targets = self.own_moves(source, table, target)
        return np.stack([sources + self.offsets[source], targets + self.offsets[target]])

    def condensed(self, is_kept: Mask, more: Iterable[Ints] = ()) -> "Condensed":
        """Without its brackets, and with `more` moves, which may have points of their own."""
        self._context.budget.reserve(ENTRY_BYTES * self.size, "the order of the moves")
        return Condensed(
            [*(self.moves(*link[:3]) for link in self.links if not link.bracket), *more], is_kept
        )


class Condensed:
    """A graph with each strongly connected component merged into one *part*.

    `parts` gives the part of each point. Moves are grouped by part, and lead to later ones, which have lower
    `levels`. A point that is not kept may be in another part that reaches the same kept points.
    """

    def __init__(self, moves: Iterable[Ints], is_kept: Mask) -> None:
        count, (sources, targets) = len(is_kept), np.hstack([np.empty((2, 0), np.int32), *moves])
        starts, ends = grouped(sources, count, targets)
        self._order, firsts = components(starts, ends)
        sizes = (count, count), (count + 2, 0), (len(ends), 0), (count + 1, 0), (count + 1, NONE)
        found = sweeping.Parts(*(np.full(size, value, np.int32) for size, value in sizes))
        given = (starts, ends, self._order, int32(firsts), is_kept)
        lowest = run(sweeping.condense, *given, found, work=count + len(ends))
        self.count, self.parts = count + 1 - lowest, found.of_points - lowest
        self.levels, first = found.levels[lowest:], found.move_starts[lowest]
        self.move_starts, self.move_ends = (
            found.move_starts[lowest:] - first,
            found.move_ends[first:] - lowest,
        )

    @cached_property
    def ranks(self) -> Ints:
        """An order of the points, in which moves lead to lower ranks or stay within a part."""
        return np.argsort(self._order)

    @property
    def moves(self) -> Ints:
        """A line of sources and a line of targets."""
        sources = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.move_starts))
        return np.stack([sources, self.move_ends])

    def with_ends(self, points: Ints, columns: Ints) -> sweeping.Acyclic:
        """For sweeps that note in these columns who reaches those points."""
        ends = grouped(self.parts[points], self.count, columns)
        return sweeping.Acyclic(self.move_starts, self.move_ends, *ends)
