"""Solves a rule for 512 starts at a time, in one pass over the graph.

It holds one bit for each start and point, and nothing from batch to batch. So its memory does not grow with
the answer, and threads share the batches.

That takes a regular rule. Any other is first made regular, in rounds: sweeps find where each bracket leads,
and that *summary* becomes moves of the graph for the next round. The summaries tend to close cycles, whose
points are then swept as one.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ...arrays import Ints
from ...tuning import TUNING
from ..grouping import grouped, mask_of
from ..kernels import bit_matrices, sweeping
from ..kernels.bit_matrices import BATCH, LANES, places
from ..kernels.machine import BY_KEY, BY_TABLE
from ..kernels.runner import int32, run
from ..kernels.sweeping import CLASS, OPENING, TALLY, Acyclic, Closings, Summary
from ..moves.context import Context
from ..moves.store import Table
from .blocks import Block, Crew, block_of_bits, width_of, zero_words
from .code import Code
from .product import ENTRY_BYTES, Condensed, Link, Product, State, inside

T = TypeVar("T")

_NOTHING = np.empty(0, np.int64)


class Sweeps:
    """`work` is what the summaries have taken so far, and `pairs` is how many they stand for."""

    def __init__(self, code: Code, links: list[Link], context: Context, only_counts: bool) -> None:
        self._only_counts = only_counts
        self._code = code
        self._context = context
        self._doing = f"solving {code.nonterminals[0].rule}"
        self._brackets = [link for link in links if link.bracket]
        insides = [inside(link.bracket) for link in links if link.bracket]
        self._final: State = ()
        match [link for link in links if link.target == ()]:
            case [Link(source, None, _, None) as only] if () not in insides:
                # If one empty move is the only way to accept, as in `:a*`, its state can accept in its place.
                links, self._final = [link for link in links if link != only], source
        states = [
            (0,),
            self._final,
            *insides,
            *(each for link in links for each in (link.source, link.target)),
        ]
        counts: dict[Hashable, int] = {state: self._count(state) for state in states}
        self._product = Product(counts, links, context)
        # The summaries, as moves among the product's points and the hubs that are numbered after them.
        self._summaries: list[Ints] = []
        self._hubs = self.work = self.pairs = 0
        self._spares: list[Ints] = []

    @property
    def bytes(self) -> int:
        """About the most memory that the sweeps will take."""
        return 8 * LANES * (self._product.size + 3 * self._context.budget.threads * self._product.size // 2)

    def least_work(self, starts: int) -> float:
        """A guess at what this many starts take, in the units of the loop."""
        if not self._brackets:
            return self._work_for(starts)
        nodes = len(self._nodes)
        openings = sum(link.table.size if link.table else nodes for link in self._brackets)
        rows = 0 if self._only_counts else nodes * width_of(nodes) / TUNING.words_per_work
        return self._work_for(starts) + TUNING.likely_rounds * self._work_for(openings) + rows

    def solving(self) -> Iterator[None]:
        """Find the summaries. It pauses after each round, and is done when the iterator is."""
        if not self._brackets:
            return
        openings, closings, ends = self._bracket_moves()
        # Each round starts from only the points where a summary can start, or where one is looked for.
        plain = self._product.condensed(
            mask_of(np.append(ends, openings[:, OPENING.POINT]), self._product.count)
        )
        moves, ends = plain.moves, plain.parts[ends]
        with Crew(self._context.budget.threads) as crew:
            while True:
                self._context.budget.reserve(ENTRY_BYTES * sum(map(np.size, self._summaries)), self._doing)
                parts = np.append(
                    plain.parts, np.arange(plain.count, plain.count + self._hubs, dtype=np.int32)
                )
                is_kept = mask_of(ends, plain.count + self._hubs)
                whole = Condensed([moves, *(parts[each] for each in self._summaries)], is_kept)
                starts = whole.parts[parts[openings[:, OPENING.START]]]
                pairs = self._round(whole, ends, starts, openings, closings, crew)
                if pairs == self.pairs:
                    return
                self.pairs = pairs
                yield

    def count(self, starts: Ints, crew: Crew) -> int:
        return sum(self._each(lambda graph, parts, _: self._sweep(graph, parts, _NOTHING), starts, crew))

    def blocks(self, starts: Ints, crew: Crew) -> Iterator[Block]:
        return self._each(self._block, starts, crew)

    def _count(self, state: State) -> int:
        if not state:
            return max(self._code.points.values() if self._brackets else [len(self._nodes)])
        return state[0].groups if isinstance(state[0], Table) else self._code.sizes[state[0]][0]

    def _work_for(self, starts: int) -> float:
        """A batch seldom reaches more than a part of the graph."""
        return self._product.size * (2 + starts / BATCH / 8)

    @cached_property
    def _nodes(self) -> Ints:
        return np.arange(self._context.graph.node_count, dtype=np.int32)

    def _bracket_moves(self) -> tuple[Ints, Closings, Ints]:
        """The openings, the closings, and the distinct points that those start from. No link shares a key."""
        product, store = self._product, self._context.store
        openings, closings, keys = [], [], 0
        for source, enter, target, line in self._brackets:
            assert line
            leave = self._code.tables[line.leave] if line.kind in (BY_TABLE, BY_KEY) else None
            points, starts = product.moves(source, enter, inside(line))
            ends, reached = product.moves(self._final, leave, target)
            opened, closed = np.zeros_like(points), np.zeros_like(ends)
            if line.kind == BY_KEY:
                assert enter and leave
                opened, closed = store.column(enter, enter.tags), store.groups(leave)
                ends = product.offsets[self._final] + store.column(leave, leave.tags)
            openings.append(np.column_stack([keys + opened, starts, points]))
            closings.append(np.column_stack([keys + closed, ends, reached]))
            keys += leave.groups if leave and line.kind == BY_KEY else 1
        opening, closing = np.concatenate(openings), np.concatenate(closings)
        key_starts, order = grouped(closing[:, 0], keys)
        ends, columns = np.unique(closing[order, 1], return_inverse=True)
        by_key = opening[grouped(opening[:, OPENING.KEY], keys)[1]]
        return by_key, Closings(key_starts, int32(columns), closing[order, 2]), ends

    def _round(
        self, whole: Condensed, ends: Ints, parts: Ints, openings: Ints, closings: Closings, crew: Crew
    ) -> int:
        """Summarise the brackets anew, with the summaries so far inside them. Returns the number of pairs."""
        graph = whole.with_ends(ends, np.arange(len(ends)))
        # Starts on a low level reach little, so a batch of only such starts is soon done.
        starts = np.flatnonzero(mask_of(parts, whole.count))
        starts = grouped(whole.levels[starts], whole.levels.max() + 1, starts)[1]
        numbers = np.empty(whole.count, np.int32)
        numbers[starts] = np.arange(len(starts))
        bounds, order = grouped(numbers[parts] // BATCH, -(-len(starts) // BATCH))
        batched = openings[order]
        batched[:, OPENING.START] = numbers[parts[order]] % BATCH
        batches = zip(
            np.split(starts, range(BATCH, len(starts), BATCH)), np.split(batched, bounds[1:-1]), strict=True
        )
        jobs = (partial(self._summary, graph, *batch, closings) for batch in batches)
        self._summaries, self._hubs, pairs = [], 0, 0
        for moves, tally in crew.in_order(jobs):
            self._context.budget.tick(self._doing)
            moves[moves >= self._product.count] += self._hubs
            self._summaries.append(moves)
            self._hubs += int(tally[TALLY.HUB]) - self._product.count
            pairs, self.work = pairs + int(tally[TALLY.PAIRS]), self.work + moves.size
        self.work += int(self._work_for(len(starts)))
        return pairs

    def _summary(self, graph: Acyclic, starts: Ints, openings: Ints, closings: Closings) -> tuple[Ints, Ints]:
        """The moves that summarise these openings, with hubs numbered as if there were no others."""
        most = int(np.diff(closings.key_starts).max(initial=0)) + 1
        room = 4 * (len(closings.ends) + len(openings))
        with self._zeros(LANES * len(graph.ends)) as columns:
            self._sweep(graph, starts, columns)
            while True:
                summary = _empty_summary(room, most, self._product.count)
                run(sweeping.summarise, openings, closings, columns, summary, work=room)
                if (needed := int(summary.tally[TALLY.MOVES])) <= room:
                    break
                room = needed
            columns[:] = 0
        return summary.moves[:, :needed].copy(), summary.tally

    @cached_property
    def _graph(self) -> tuple[Acyclic, Ints]:
        """The graph that the answer is swept from, and the part at which each node starts."""
        starts, ends = (self._product.offsets[state] + self._nodes for state in [(0,), self._final])
        whole = self._product.condensed(mask_of(ends, self._product.count + self._hubs), self._summaries)
        return whole.with_ends(ends, places(self._nodes)), whole.parts[starts]

    def _each(self, job: Callable[[Acyclic, Ints, Ints], T], starts: Ints, crew: Crew) -> Iterator[T]:
        with self._context.budget.during(self._doing):
            graph, parts = self._graph
        batches = (starts[at : at + BATCH] for at in range(0, len(starts), BATCH))
        for result in crew.in_order(partial(job, graph, parts[some], some) for some in batches):
            self._context.budget.tick(self._doing)
            yield result

    def _block(self, graph: Acyclic, parts: Ints, starts: Ints) -> Block:
        width = width_of(len(self._nodes))
        rows, sizes = np.empty(len(starts) * width, np.int64), np.empty(len(starts), np.int64)
        with self._zeros(BATCH * width) as columns:
            self._sweep(graph, parts, columns)
            run(bit_matrices.to_rows, columns, rows, width, sizes, work=16 * len(columns))
        return block_of_bits(starts, sizes, rows, width, np.arange(len(starts)))

    def _sweep(self, graph: Acyclic, starts: Ints, columns: Ints) -> int:
        parts = len(graph.move_starts)
        with self._zeros(LANES * parts + parts // 64 + 1) as words:
            reached, waiting = np.split(words, [LANES * parts])
            return run(sweeping.sweep, graph, starts, reached, waiting, columns, work=self._product.size)

    @contextmanager
    def _zeros(self, count: int) -> Iterator[Ints]:
        """Words for one thread, which must leave them zero."""
        try:
            words = self._spares.pop()
        except IndexError:
            words = _NOTHING
        words = words if len(words) >= count else zero_words(2 * count)
        yield words[:count]
        self._spares.append(words)


def _empty_summary(moves: int, closings: int, first_hub: int) -> Summary:
    """With room for this many moves in all, and closings of one key."""
    tally = np.zeros(TALLY.COLUMNS, np.int64)
    tally[TALLY.HUB] = first_hub
    return Summary(
        moves=np.empty((2, moves), np.int32),
        tally=tally,
        mask=np.empty(LANES, np.int64),
        row_class=np.empty(BATCH, np.int32),
        row_classes=np.empty((BATCH, CLASS.COLUMNS), np.int64),
        column_classes=np.empty((closings, CLASS.COLUMNS), np.int64),
        distinct=np.empty(LANES * closings, np.int64),
        slots=np.empty(4 * closings, np.int32),
        listed=np.empty(BATCH, np.int32),
    )
