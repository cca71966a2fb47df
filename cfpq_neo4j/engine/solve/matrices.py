"""Solves a rule for all nodes at once, with a matrix of bits for each symbol.

Rows are worked out level by level, those first that others read. Where rows read each other, one is worked
out again whenever another has grown. Threads share the rows of a wide level.
"""

from collections.abc import Callable, Generator, Hashable, Iterator
from functools import partial
from itertools import count

import numpy as np

from ...arrays import Ints
from ...tuning import TUNING
from ..grouping import batches, grouped, spread
from ..kernels import bit_matrices
from ..kernels.bit_matrices import BATCH, LANES, Operands, Scratch, places
from ..kernels.machine import BY_KEY, BY_SYMBOL, BY_TABLE, LAZY, NONE
from ..kernels.runner import int32, run
from ..moves.context import Context
from .blocks import Block, Crew, block_of_bits, width_of, zero_words
from .code import Code, Line
from .product import Link, Product, groups_of

_NO_MOVES, _NO_ROWS = np.empty(0, np.int32), np.empty(0, np.int64)


def is_linear(code: Code, group: list[int]) -> bool:
    """Whether each production of the group leads back into it only through its middle, and forwards."""
    return not any(
        (line.kind == BY_SYMBOL and line.leave in group) or (line.enter == LAZY and line.middle in group)
        for symbol in group
        for line in code.lines_of(symbol)
    )


class Schedule:
    """The order of the rows of symbols that read each other. A *band* is some levels that fill a batch."""

    def __init__(self, code: Code, group: list[int], context: Context) -> None:
        self.lines = [line for symbol in group for line in code.lines_of(symbol)]
        self.recursive = [line for line in self.lines if line.middle in group and line.enter != LAZY]
        self.is_linear = is_linear(code, group)
        links = [
            Link(head, None if enter == NONE else code.tables[enter], middle)
            for head, enter, middle, *_ in self.recursive
        ]
        counts: dict[Hashable, int] = {symbol: code.sizes[symbol][0] for symbol in group}
        self._product = Product(counts, links, context)
        whole = self._product.condensed(np.ones(self._product.count, bool))
        # A row reads only those on lower levels, and those on a cycle with it.
        self.levels = {symbol: whole.levels[whole.parts[self._product.points(symbol)]] for symbol in group}
        self.ranks = {symbol: whole.ranks[self._product.points(symbol)] for symbol in group}
        sizes = np.bincount(whole.levels[whole.parts])
        self.bands = list(batches(sizes, BATCH))
        self._by_level = {symbol: grouped(own, len(sizes)) for symbol, own in self.levels.items()}

    def rows(self, symbol: int, band: slice) -> Ints:
        starts, points = self._by_level[symbol]
        return points[starts[band.start] : starts[band.stop]]

    def shared_slots(self, symbol: int) -> Ints:
        """A slot for each row, which a later band takes over once nothing will read the row any more."""
        last_read = self.levels[symbol].copy()
        for head, table, middle, _ in self._product.links:
            if middle == symbol:
                readers, read = self._product.own_moves(head, table, middle)
                np.maximum.at(last_read, read, self.levels[head][readers])
        starts, by_last = grouped(last_read, self.bands[-1].stop)
        slots, free = np.empty_like(last_read), list(range(len(last_read)))[::-1]
        for band in self.bands:
            rows = self.rows(symbol, band)
            slots[rows] = [free.pop() for _ in rows]
            free += slots[by_last[starts[band.start] : starts[band.stop]]].tolist()
        return slots


class Matrices:
    """`work` is what it has done so far, and `pairs` how many it has found for all symbols.

    If it `only_counts`, the rows of the answer are kept only while others read them, and it has no `blocks`.
    """

    def __init__(self, code: Code, context: Context, only_counts: bool) -> None:
        self._code = code
        self._context = context
        self._schedules = [Schedule(code, group, context) for group in groups_of(code)]
        symbols = (symbol for schedule in self._schedules for symbol in schedule.levels)
        self._slots = {symbol: np.arange(code.sizes[symbol][0], dtype=np.int32) for symbol in symbols}
        last = self._schedules[-1]
        # A reversal or a product needs all rows at once, so those cannot share slots.
        can_share = last.is_linear and all(line.enter != LAZY for line in last.lines)
        self._sharing = last if only_counts and can_share else None
        if self._sharing:
            self._slots |= {symbol: last.shared_slots(symbol) for symbol in last.levels}
        self._rows: dict[int, Ints] = {}
        self._sizes = [np.zeros(starts, np.int64) for starts, _ in code.sizes]
        self._width = width_of(max(code.points.values()))
        self._spares: list[Scratch] = []
        self._readers: dict[int, tuple[Ints, Ints]] = {}
        self.work = self.pairs = 0

    @property
    def bytes(self) -> int:
        scratch = 2 * BATCH * self._width * self._context.budget.threads
        return 8 * (sum(map(self._words, self._slots)) + scratch)

    def least_work(self, starts: int) -> float:
        """A lower estimate of the work: one pass over each matrix, and each product with few bits set."""
        words = {
            symbol: len(slots) * width_of(self._code.sizes[symbol][1])
            for symbol, slots in self._slots.items()
        }
        lines = (line for schedule in self._schedules for line in schedule.lines if line.kind == BY_SYMBOL)
        products = sum(words[line.head] * self._code.sizes[line.leave][0] // 32 for line in lines)
        return (sum(words.values()) + products) // TUNING.words_per_work

    def count(self, starts: Ints, crew: Crew) -> int:
        return int(self._sizes[0][starts].sum())

    def blocks(self, starts: Ints, crew: Crew) -> Iterator[Block]:
        width = width_of(self._code.sizes[0][1])
        yield block_of_bits(starts, self._sizes[0][starts], self._rows[0], width, starts)

    def solving(self) -> Iterator[None]:
        """It pauses after each step, and is done when the iterator is."""
        with Crew(self._context.budget.threads) as crew:
            for at, schedule in enumerate(self._schedules):
                self._rows |= {symbol: zero_words(self._words(symbol)) for symbol in schedule.levels}
                # A product or a reversal can read any row, so it is done again until nothing grows.
                before: float = -1
                while self.pairs > before:
                    before = np.inf if schedule.is_linear else self.pairs
                    yield from self._solve(schedule, crew)
                later = (line.symbols for rest in self._schedules[at + 1 :] for line in rest.lines)
                self._rows = {symbol: self._rows[symbol] for symbol in {0}.union(*later) & self._rows.keys()}
        self._spares = []

    def _solve(self, schedule: Schedule, crew: Crew) -> Iterator[None]:
        operands = {line: self._operands(line) for line in schedule.lines}
        for line in schedule.lines:
            if line.enter == LAZY:
                # A reversal takes its rows in the order of their points.
                yield from self._apply(line, operands.pop(line), self._slots[line.head], crew)
        for band in schedule.bands:
            for symbol in schedule.levels if schedule is self._sharing and band.start else ():
                rows = self._rows[symbol].reshape(-1, width_of(self._code.sizes[symbol][1]))
                rows[self._slots[symbol][schedule.rows(symbol, band)]] = 0
            for line in operands:
                if line not in schedule.recursive:
                    yield from self._apply(line, operands[line], schedule.rows(line.head, band), crew)
            yield from self._fixpoint(schedule, band, operands, crew)

    def _fixpoint(
        self, schedule: Schedule, band: slice, operands: dict[Line, Operands], crew: Crew
    ) -> Iterator[None]:
        """Work out the waiting rows of the lowest level, and let those wait that read one which has grown."""
        waiting = {line: schedule.rows(line.head, band) for line in schedule.recursive}
        depth = band.stop - band.start
        if _is_thin(waiting, depth, operands):
            ((line, points),), levels = waiting.items(), schedule.levels[schedule.recursive[0].head]
            grown = yield from self._apply(line, operands[line], points, crew, in_turn=True)
            # The rows of higher levels came later, and have read what is new.
            read, readers = self._entering(line, grown)
            waiting[line] = np.unique(readers[levels[readers] == levels[read]])
        for passes in count():
            if not any(map(len, waiting.values())):
                return
            own = {line: schedule.levels[line.head][points] for line, points in waiting.items()}
            # Where rows fill up soon, a few passes over many levels together save a step for each.
            together = passes < min(depth // 2 - 4, TUNING.most_band_passes)
            highest = band.stop if together else min(each.min(initial=band.stop) for each in own.values())
            # News goes round a long cycle by one row in each pass, but all the way if the rows go in turn.
            in_turn = depth == 1 and passes % TUNING.slow_passes < 2 <= passes
            news = dict.fromkeys(schedule.levels, _NO_MOVES)
            for line, points in waiting.items():
                due = points[own[line] <= highest]
                if in_turn:
                    due = due[np.argsort(schedule.ranks[line.head][due])[:: -1 if passes % 2 else 1]]
                grown = yield from self._apply(line, operands[line], due, crew, in_turn)
                news[line.head] = np.append(news[line.head], grown)
            for line, points in waiting.items():
                _, readers = self._entering(line, news[line.middle])
                readers = readers[schedule.levels[line.head][readers] < band.stop]
                waiting[line] = np.union1d(points[own[line] > highest], readers)

    def _entering(self, line: Line, points: Ints) -> tuple[Ints, Ints]:
        """The moves of the production's `enter` that lead to these points: their ends, and their starts."""
        if line.enter == NONE:
            return points, points
        if line.enter not in self._readers:
            table, store = self._code.tables[line.enter], self._context.store
            ends = store.column(table, table.ends)
            self._readers[line.enter] = grouped(ends, len(self._sizes[line.middle]), store.groups(table))
        starts, sources = self._readers[line.enter]
        owners, moves = spread(starts[points], starts[points + 1])
        return points[owners], sources[moves]

    def _apply(
        self, line: Line, operands: Operands, points: Ints, crew: Crew, in_turn: bool = False
    ) -> Generator[None, None, Ints]:
        """It pauses after each share, and returns the points whose rows have grown."""
        before, crew = operands.sizes[points], Crew(1) if in_turn else crew
        kernel = bit_matrices.apply_table if line.kind == BY_TABLE and not in_turn else bit_matrices.apply
        kernel = bit_matrices.turn if line.enter == LAZY else kernel
        shares = _shares(points, operands, crew.size)
        for gained, words in crew.in_order(partial(self._run, kernel, operands, share) for share in shares):
            self._context.budget.tick(f"solving {self._code.nonterminals[0].rule}")
            self.work += TUNING.matrix_step_work + words // TUNING.words_per_work
            self.pairs += gained
            yield
        return points[operands.sizes[points] > before]

    def _run(self, kernel: Callable[..., int], operands: Operands, points: Ints) -> tuple[int, int]:
        """Returns the pairs gained and the words handled."""
        try:
            scratch = self._spares.pop()
        except IndexError:
            sizes = (BATCH * LANES, BATCH * self._width, BATCH * self._width, self._width)
            scratch = Scratch(*map(zero_words, sizes))
        before = operands.sizes[points].sum()
        words = run(kernel, operands, int32(points), scratch, work=16 * len(scratch.rows))
        self._spares.append(scratch)
        return int(operands.sizes[points].sum() - before), words

    def _operands(self, line: Line) -> Operands:
        code, (head, enter, middle, kind, leave) = self._code, line
        entering = code.productions[code.lines.index(line)].enter
        if middle != NONE:
            between = code.sizes[middle][1]
        else:
            between = code.points[entering.after] if entering else code.sizes[head][0]
        return Operands(
            self._rows[head],
            self._slots[head],
            self._sizes[head],
            width_of(code.sizes[head][1]),
            *self._columns(enter),
            self._rows.get(middle, _NO_ROWS),
            self._slots.get(middle, _NO_MOVES),
            width_of(between),
            kind,
            *self._leaving(line),
            self._rows[leave] if kind == BY_SYMBOL else _NO_ROWS,
        )

    def _columns(self, number: int) -> tuple[Ints, Ints, Ints]:
        if number < 0:
            return _NO_MOVES, _NO_MOVES, _NO_MOVES
        table, store = self._code.tables[number], self._context.store
        tags = _NO_MOVES if table.tags == NONE else store.column(table, table.tags)
        return store.starts(table), store.column(table, table.ends), tags

    def _leaving(self, line: Line) -> tuple[Ints, Ints, Ints, Ints]:
        starts, ends, tags = self._columns(line.leave if line.kind in (BY_TABLE, BY_KEY) else NONE)
        if line.kind == BY_TABLE:
            tags = places(self._context.store.groups(self._code.tables[line.leave]) % BATCH)
        elif line.kind == LAZY:
            tags = places(np.arange(BATCH, dtype=np.int32))
        return starts, ends, tags, places(ends)

    def _words(self, symbol: int) -> int:
        """With room for whole batches, which a reversal reads."""
        rows = 64 * width_of(self._slots[symbol].max(initial=0) + 1)
        return int(rows * width_of(self._code.sizes[symbol][1]))


def _is_thin(rows: dict[Line, Ints], depth: int, operands: dict[Line, Operands]) -> bool:
    """Whether these rows read only each other, and cost less one by one than a level at a time."""
    if len(rows) != 1 or depth == 1:
        return False
    ((line, points),) = rows.items()
    moves = len(operands[line].leave_ends)
    return line.middle == line.head and len(points) * moves < depth * (2 * moves + TUNING.level_moves)


def _shares(points: Ints, operands: Operands, threads: int) -> list[Ints]:
    """Split the rows into jobs that are worth waking a thread for, and end soon enough for a timeout."""
    row = operands.width * (1 + operands.middle_width * (operands.kind == BY_SYMBOL))
    least, most = (max(words // row, 1) for words in TUNING.job_words)
    size = min(max(-(-len(points) // threads), least), most)
    size += -size % BATCH * (operands.kind in (BY_TABLE, LAZY))
    return [points[at : at + size] for at in range(0, len(points), size)]
