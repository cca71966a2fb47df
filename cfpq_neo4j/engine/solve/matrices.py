"""Solves a rule for all nodes at once, with a matrix of bits for each symbol.

A row is worked out again whenever one that it reads has grown. Rows go in batches, those first that others
read, and threads share the batches. It pays where most rows are dense and grow in few, large steps.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np

from ...arrays import Ints, Mask
from ...digraphs import components
from ...tuning import TUNING
from ..grouping import grouped, spread
from ..kernels import bit_matrices
from ..kernels.bit_matrices import BATCH, LANES, LINE, Operands, Scratch
from ..kernels.machine import BY_KEY, BY_SYMBOL, BY_TABLE, LAZY, NONE
from ..kernels.runner import int32, run
from ..moves.context import Context
from .blocks import Block, Crew, block_of_bits
from .code import Code
from .sweeps import Condensed, Link

_NO_MOVES, _NO_ROWS = np.empty(0, np.int32), np.empty(0, np.int64)


def has_tables(code: Code) -> bool:
    """Whether matrices can do all that its productions say."""
    lines = zip(code.productions, code.production_array.tolist(), strict=True)
    return all(production.turns or LAZY not in line for production, line in lines)


class Matrices:
    """`work` is what it has done so far, and `pairs` how many it has found for all symbols."""

    def __init__(self, code: Code, context: Context) -> None:
        self._code = code
        self._context = context
        self._lines = {
            n: line for symbol in range(len(code.sizes)) for n, line in code.lines_of(symbol).items()
        }
        self._rows: dict[int, Ints] = {}
        self._sizes = [np.zeros(starts, np.int64) for starts, _ in code.sizes]
        self._spares: list[Scratch] = []
        self._readers: dict[int, tuple[Ints, Ints]] = {}
        self.work = self.pairs = 0

    @property
    def bytes(self) -> int:
        scratch = 3 * BATCH * _width(max(self._code.points.values())) * self._context.budget.threads
        return 8 * (sum(map(self._words, range(len(self._sizes)))) + scratch)

    @property
    def least_work(self) -> int:
        """A lower estimate of the work: one pass over each matrix, and each product with few bits set."""
        products = (
            self._words(head) * self._code.sizes[last][0] // 32
            for head, _, _, kind, last, _ in self._lines.values()
            if kind == BY_SYMBOL
        )
        return (sum(map(self._words, range(len(self._sizes)))) + sum(products)) // TUNING.words_per_work

    def count(self, starts: Ints, crew: Crew) -> int:
        return int(self._sizes[0][starts].sum())

    def blocks(self, starts: Ints, crew: Crew) -> Iterator[Block]:
        yield block_of_bits(
            starts, self._sizes[0][starts], self._rows[0], _width(self._code.sizes[0][1]), starts
        )

    def solving(self) -> Iterator[None]:
        """It pauses after each step, and is done when the iterator is."""
        uses = {symbol: self._read_by(symbol) for symbol in range(len(self._sizes))}
        groups = components(uses)
        with Crew(self._context.budget.threads) as crew:
            for at, group in enumerate(groups):
                self._rows |= {symbol: np.zeros(self._words(symbol), np.int64) for symbol in group}
                yield from self._fixpoint(group, crew)
                needed = {0}.union(*(uses[symbol] for later in groups[at + 1 :] for symbol in later))
                self._rows = {symbol: rows for symbol, rows in self._rows.items() if symbol in needed}
        self._spares = []

    def _fixpoint(self, group: list[int], crew: Crew) -> Iterator[None]:
        """Solve symbols that read each other: recompute the rows whose inputs grew, until none grows."""
        lines = {number: line for number, line in self._lines.items() if line[0] in group}
        links = [
            Link(head, None if enter < 0 else self._code.tables[enter], middle)
            for head, enter, middle, *_ in lines.values()
            if middle in group and enter != LAZY
        ]
        counts: dict[Hashable, int] = {symbol: len(self._sizes[symbol]) for symbol in group}
        levels = Condensed(counts, links, self._context).levels()
        # A product or a reversal can read any row. It is done again only once all else has come to rest.
        stale = set(lines)
        while stale:
            waiting = {number: np.ones(counts[lines[number][0]], bool) for number in sorted(stale)}
            stale = set()
            while step := self._next_rows(waiting, levels, group):
                for number, points in step.items():
                    waiting[number][points] = False
                    grown = self._apply(number, points, crew)
                    self._wake(lines[number][0], grown, lines, waiting, stale)
                    yield

    def _next_rows(
        self, waiting: dict[int, Mask], levels: dict[Hashable, Ints], group: list[int]
    ) -> dict[int, Ints]:
        """For each production, the waiting rows of the lowest levels, which together fill a batch."""
        rows = {number: np.flatnonzero(mask) for number, mask in waiting.items() if mask.any()}
        at_once = [n for n in rows if self._lines[n][2] not in group or self._lines[n][1] == LAZY]
        if at_once or not rows:
            return {number: rows[number] for number in at_once}
        own = {number: levels[self._lines[number][0]][points] for number, points in rows.items()}
        every = np.concatenate(list(own.values()))
        highest = np.partition(every, last := min(BATCH, len(every) - 1))[last]
        highest -= last == BATCH and highest > every.min()
        return {number: points[own[number] <= highest] for number, points in rows.items()}

    def _wake(
        self, symbol: int, grown: Ints, lines: dict[int, list[int]], waiting: dict[int, Mask], stale: set[int]
    ) -> None:
        for number, (head, enter, middle, kind, leave, _) in lines.items() if len(grown) else ():
            if (kind == BY_SYMBOL and leave == symbol) or (enter == LAZY and middle == symbol):
                stale.add(number)
            if middle == symbol and enter != LAZY:
                mask = waiting.setdefault(number, np.zeros(len(self._sizes[head]), bool))
                readers = grown if enter == NONE else self._entering(enter, grown, len(self._sizes[symbol]))
                mask[readers] = True

    def _entering(self, number: int, points: Ints, count: int) -> Ints:
        """The points from which this table leads to those."""
        if number not in self._readers:
            table, store = self._code.tables[number], self._context.store
            sources = np.repeat(np.arange(table.groups, dtype=np.int32), np.diff(store.starts(table)))
            self._readers[number] = grouped(store.column(table, table.ends), count, sources)
        starts, sources = self._readers[number]
        return sources[spread(starts[points], starts[points + 1])[1]]

    def _apply(self, number: int, points: Ints, crew: Crew) -> Ints:
        """Returns the points whose rows have grown."""
        operands = self._operands(number)
        before = operands.sizes[points]
        if self._code.productions[number].turns:
            # Each batch adds to every row, so they cannot run side by side.
            parts: list[Ints | int] = [*range(operands.width // LANES)]
            kernel: Callable[..., int] = bit_matrices.turn
            crew = Crew(1)
        else:
            kernel, parts = bit_matrices.apply, [*_shares(int32(points), operands, crew.size)]
        for words in crew.in_order(partial(self._run, kernel, operands, part) for part in parts):
            self._context.budget.tick(f"solving {self._code.nonterminals[0].rule}")
            self.work += words // TUNING.words_per_work
        gains = operands.sizes[points] - before
        self.work, self.pairs = self.work + TUNING.matrix_step_work, self.pairs + int(gains.sum())
        return points[gains > 0]

    def _run(self, kernel: Callable[..., int], operands: Operands, part: Ints | int) -> int:
        try:
            scratch = self._spares.pop()
        except IndexError:
            words = BATCH * _width(max(self._code.points.values()))
            scratch = Scratch(*(np.zeros(size, np.int64) for size in (words, words, words, 64 * LINE)))
        words = run(kernel, operands, part, scratch, work=16 * len(scratch.rows))
        self._spares.append(scratch)
        return words

    def _operands(self, number: int) -> Operands:
        code, (head, enter, middle, kind, leave, _) = self._code, self._lines[number]
        entering = code.productions[number].enter
        if middle != NONE:
            between = code.sizes[middle][1]
        else:
            between = code.points[entering.after] if entering else code.sizes[head][0]
        return Operands(
            self._rows[head],
            self._sizes[head],
            _width(code.sizes[head][1]),
            *self._columns(enter),
            self._rows.get(middle, _NO_ROWS),
            _width(between),
            kind,
            *self._columns(leave if kind in (BY_TABLE, BY_KEY) else NONE),
            self._rows[leave] if kind == BY_SYMBOL else _NO_ROWS,
        )

    def _columns(self, number: int) -> tuple[Ints, Ints, Ints]:
        if number < 0:
            return _NO_MOVES, _NO_MOVES, _NO_MOVES
        table, store = self._code.tables[number], self._context.store
        tags = _NO_MOVES if table.tags == NONE else store.column(table, table.tags)
        return store.starts(table), store.column(table, table.ends), tags

    def _read_by(self, symbol: int) -> list[int]:
        lines = self._code.lines_of(symbol).values()
        middles = [middle for _, _, middle, *_ in lines if middle != NONE]
        return middles + [leave for _, _, _, kind, leave, _ in lines if kind == BY_SYMBOL]

    def _words(self, symbol: int) -> int:
        starts, ends = self._code.sizes[symbol]
        return 64 * _width(starts) * _width(ends)


def _shares(points: Ints, operands: Operands, threads: int) -> list[Ints]:
    """Split the rows into jobs that are worth waking a thread for, and end soon enough for a timeout."""
    row = operands.width * (1 + operands.middle_width * (operands.kind == BY_SYMBOL))
    least, most = (max(words // row, 1) for words in TUNING.job_words)
    size = min(max(-(-len(points) // threads), least), most)
    size += -size % BATCH * (operands.kind == BY_TABLE)
    return [points[at : at + size] for at in range(0, len(points), size)]


def _width(points: int) -> int:
    return max(-(-points // BATCH), 1) * LANES
