"""Solves a regular rule for 512 starts at a time, in one pass over the graph.

It holds one bit for each start and point, and nothing from batch to batch. So its memory does not grow with
the answer, and threads share the batches.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import Ints
from ..grouping import components, grouped
from ..kernels import bit_matrices
from ..kernels.bit_matrices import BATCH, LANES, LINE
from ..kernels.machine import BY_SYMBOL, BY_TABLE, LAZY, NONE
from ..kernels.runner import int32, run
from ..moves.context import Context
from ..moves.store import Table
from .blocks import Block, Crew, block_of_bits
from .code import Code

# What each point and each move takes while the graph is made.
ENTRY_BYTES = 60

T = TypeVar("T")

MOST_STATES = 64

# A state of the rule's automaton: the symbols and moves that are still to come.
State = tuple[int | Table, ...]
_NOTHING = np.empty(0, np.int64)


class Link(NamedTuple):
    """Without a table, each point of one set leads to the same point of the other."""

    source: Any
    table: Table | None
    target: Any


def size_of(counts: Mapping[Hashable, int], links: Iterable[Link]) -> int:
    return sum(counts.values()) + sum(
        link.table.size if link.table else counts[link.source] for link in links
    )


class Condensed:
    """The product of automaton and graph, with each strongly connected component merged into one *part*.

    `parts` gives the part of each point in each state. Moves are grouped by part, and lead to later ones.
    """

    def __init__(self, counts: Mapping[Hashable, int], links: list[Link], context: Context) -> None:
        context.budget.reserve(ENTRY_BYTES * size_of(counts, links), "the order of the moves")
        bounds = np.cumsum([0, *counts.values()]).tolist()
        offsets, pairs = dict(zip(counts, bounds, strict=False)), [np.empty((2, 0), np.int32)]
        for source, table, target in links:
            sources = targets = np.arange(table.groups if table else counts[source], dtype=np.int32)
            if table:
                sources = np.repeat(sources, np.diff(context.store.starts(table)))
                targets = context.store.column(table, table.ends)
            pairs.append(np.stack([sources + offsets[source], targets + offsets[target]]))
        sources, targets = np.hstack(pairs)
        order, firsts = components(*grouped(sources, bounds[-1], targets))
        self.count, parts = len(firsts) - 1, np.empty(len(order), np.int32)
        parts[order] = np.repeat(np.arange(self.count, dtype=np.int32)[::-1], np.diff(firsts))
        self.parts = {name: parts[offsets[name] :][:count] for name, count in counts.items()}
        sources, targets = parts[sources], parts[targets]
        between = sources != targets
        self.move_starts, self.move_ends = grouped(sources[between], self.count, targets[between])

    def levels(self) -> dict[Hashable, Ints]:
        """For each point, a number that is higher than those of the other parts that it leads to."""
        levels = np.zeros(self.count, np.int32)
        work = self.count + len(self.move_ends)
        run(bit_matrices.find_levels, self.move_starts, self.move_ends, levels, work=work)
        return {name: levels[parts] for name, parts in self.parts.items()}


def automaton_of(code: Code) -> list[Link] | None:
    """The rule as an automaton that starts in `(0,)` and accepts in `()`.

    `None` if the rule is not regular, or has moves without tables.
    """
    links: list[Link] = []
    states: list[State] = [(0,)]
    for state in states:
        if (steps := _steps_from(state, code)) is None or len(states) > MOST_STATES:
            return None
        links += [Link(state, table, target) for table, target in steps]
        states += [target for target in dict.fromkeys(target for _, target in steps) if target not in states]
    return links


def _steps_from(state: State, code: Code) -> list[tuple[Table | None, State]] | None:
    if not state or isinstance(state[0], Table):
        return [(first, state[1:]) for first in state[:1] if isinstance(first, Table)]
    steps = []
    for _, enter, middle, kind, leave, _ in code.lines_of(state[0]).values():
        if enter == LAZY or kind not in (NONE, BY_TABLE, BY_SYMBOL):
            return None
        last = () if kind == NONE else (code.tables[leave] if kind == BY_TABLE else leave,)
        steps.append(
            (None if enter == NONE else code.tables[enter], (middle,) * (middle != NONE) + last + state[1:])
        )
    return steps


class Sweeps:
    def __init__(self, code: Code, links: list[Link], context: Context) -> None:
        self._context = context
        self._doing = f"solving {code.nonterminals[0].rule}"
        self._links = links
        self._final: State = ()
        match [link for link in links if link.target == ()]:
            case [Link(source, None) as only] if code.sizes[source[0]][0] == context.graph.node_count:
                # If one empty move is the only way to accept, as in `:a*`, its state can accept in its place.
                self._links, self._final = [link for link in links if link != only], source
        states = dict.fromkeys(
            [(0,), self._final, *(s for link in self._links for s in (link.source, link.target))]
        )
        self._counts: dict[Hashable, int] = {state: self._count(state, code) for state in states}
        self._width = -(-context.graph.node_count // BATCH) * LANES
        self._size = size_of(self._counts, self._links) + context.graph.node_count
        self._spares: list[tuple[Ints, ...]] = []

    @property
    def bytes(self) -> int:
        """About the most memory that the sweeps will take."""
        return 8 * LANES * (self._size + 3 * self._context.budget.threads * self._size // 2)

    def work_for(self, starts: int) -> float:
        """A guess, in the units of the loop. A batch seldom reaches more than a part of the graph."""
        return self._size * (2 + starts / BATCH / 8)

    def count(self, starts: Ints, crew: Crew) -> int:
        return sum(self._each(partial(self._sweep, rows=None), starts, crew))

    def blocks(self, starts: Ints, crew: Crew) -> Iterator[Block]:
        return self._each(self._block, starts, crew)

    def _each(self, job: Callable[[Ints], T], starts: Ints, crew: Crew) -> Iterator[T]:
        with self._context.budget.during(self._doing):
            _ = self._graph  # Made here, before the threads read it.
        for result in crew.in_order(
            partial(job, starts[at : at + BATCH]) for at in range(0, len(starts), BATCH)
        ):
            self._context.budget.tick(self._doing)
            yield result

    def _count(self, state: State, code: Code) -> int:
        if not state:
            return self._context.graph.node_count
        return state[0].groups if isinstance(state[0], Table) else code.sizes[state[0]][0]

    @cached_property
    def _graph(self) -> tuple[bit_matrices.Acyclic, Ints]:
        """The product of automaton and graph without cycles, and the part at which each node starts."""
        whole = Condensed(self._counts, self._links, self._context)
        nodes = grouped(whole.parts[self._final], whole.count)
        return bit_matrices.Acyclic(whole.move_starts, whole.move_ends, *nodes), whole.parts[(0,)]

    def _block(self, starts: Ints) -> Block:
        rows, sizes = np.empty(BATCH * self._width, np.int64), np.empty(len(starts), np.int64)
        self._sweep(starts, (rows, sizes))
        return block_of_bits(starts, sizes, rows, self._width, np.arange(len(starts)))

    def _sweep(self, starts: Ints, rows: tuple[Ints, Ints] | None) -> int:
        graph, parts = self._graph
        try:
            reached, waiting, columns = scratch = self._spares.pop()
        except IndexError:
            sizes = (LANES * len(graph.move_starts), len(graph.move_starts) // 64 + 1, BATCH * self._width)
            reached, waiting, columns = scratch = tuple(np.zeros(size, np.int64) for size in sizes)
        given = (graph, int32(parts[starts]), reached, waiting, columns if rows else _NOTHING)
        pairs = run(bit_matrices.sweep, *given, work=self._size)
        if rows:
            tile = np.empty(64 * LINE, np.int64)
            run(bit_matrices.sized_rows, columns, rows[0], self._width, tile, rows[1], work=16 * len(columns))
        self._spares.append(scratch)
        return pairs
