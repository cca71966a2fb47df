"""The arrays that a kernel works in, and their growth within the memory limit."""

import numpy as np

from ..plan.network import NODES
from ..relation import Ints
from .arena import Arena
from .code import Code
from .context import Context
from .kernels import machine as layout
from .kernels.facts import SPLIT_COLUMNS
from .kernels.machine import Machine

# Rows leave this share of the memory to whoever takes the answer.
SPARED = 0.15
# Blocks, rows and facts are numbered with 32 bits.
MOST_LINES = 2**31 - 1
FIRST_ROW = layout.EMPTY + 1

# The arrays that grow: their type, their columns, and the entry of `state` that counts the used lines.
ROW_ARRAYS = {
    "rows": (np.int32, layout.ROW_COLUMNS, layout.ROWS_USED),
    "heap": (np.int32, None, layout.HEAP_USED),
    "pending": (np.int32, layout.MESSAGE_COLUMNS, layout.PENDING_USED),
    "errands": (np.int32, layout.MESSAGE_COLUMNS, layout.ERRANDS_USED),
}
FACT_ARRAYS = {
    "splits": (np.int32, SPLIT_COLUMNS, layout.FACTS_USED),
    "lengths": (np.int64, None, layout.FACTS_USED),
    "agenda": (np.int64, 2, layout.AGENDA_USED),
}


class Workspace:
    def __init__(self, code: Code, context: Context, with_facts: bool) -> None:
        self._code = code
        self._context = context
        self._kinds = ROW_ARRAYS | FACT_ARRAYS if with_facts else ROW_ARRAYS
        self.arenas = {name: Arena(dtype, columns) for name, (dtype, columns, _) in self._kinds.items()}
        self._capacities = [-1] * len(code.nonterminals)
        self.state = np.zeros(layout.STATE_SIZE, np.int64)
        self.state[layout.NODE_COUNT] = context.graph.node_count
        # An even number of words, because a block is a multiple of 16 bytes.
        words = 2 * (context.graph.node_count // 128 + 1)
        self.machine = Machine._make([np.empty(0, np.int32)] * len(Machine._fields))._replace(
            productions=code.production_array,
            symbols=code.symbol_array,
            tables=code.table_array,
            moves=context.store.moves,
            state=self.state,
            replies=np.empty((0, layout.MESSAGE_COLUMNS), np.int32),
            mask=np.empty(words, np.int64),
            seen=np.zeros(words, np.int64),
        )
        self.make_room()
        # The first rows and the first block stand for none.
        self.machine.rows[:FIRST_ROW] = 0
        self.state[[layout.ROWS_USED, layout.SEALED, layout.HEAP_USED]] = FIRST_ROW, FIRST_ROW, layout.UNIT

    @property
    def rows(self) -> Ints:
        return self.machine.rows[: self.state[layout.ROWS_USED]]

    @property
    def is_empty(self) -> bool:
        return len(self.rows) <= FIRST_ROW

    def make_room(self) -> None:
        """Let every array take the largest task and a share of the memory that is left."""
        budget, spaces = self._context.budget, self._context.spaces
        left = budget.memory_left() - int(SPARED * budget.memory)
        if left <= 0 and not self.is_empty:
            raise budget.exhausted(self._grown_rule())
        points = max(max(spaces[n.source].count, spaces[n.target].count) for n in self._code.nonterminals)
        room = self.state[layout.HEADROOM] = max(points, self._code.largest_task, len(self.machine.mask)) + 16
        for name in self.arenas:
            self._grow(name, room, left // 16)
        arrays = {name: self.arenas[name].array for name in ROW_ARRAYS}
        if len(self.machine.batch) < room:
            # The kernel may have paused in the middle of a batch.
            arrays["batch"], arrays["gathered"] = np.empty((2, 2 * room), np.int32)
            arrays["batch"][: len(self.machine.batch)] = self.machine.batch
        self.machine = self.machine._replace(**arrays, words=arrays["heap"].view(np.int64))
        self._fit_index()

    def _grow(self, name: str, room: int, most_bytes: int) -> None:
        arena, used, most = self.arenas[name], int(self.state[self._kinds[name][2]]), MOST_LINES
        if name == "heap":
            room, most = (
                layout.HEAP_PER_ENTRY * room + 2 * int(self.state[layout.LARGEST_BLOCK]),
                most * layout.UNIT,
            )
        lines = used + room + min(max(used, 1 << 14), max(most_bytes // arena.line_bytes, 1 << 10))
        if lines > most:
            raise self._context.budget.exhausted(self._grown_rule())
        arena.resize(lines + lines % 2, used, self._context.budget, self._grown_rule)

    def _fit_index(self) -> None:
        sources = [nonterminal.source for nonterminal in self._code.nonterminals]
        counts = [self._context.spaces[space].count for space in sources]
        if all(count <= capacity for count, capacity in zip(counts, self._capacities, strict=True)):
            return
        self._capacities = [
            n if space == NODES else 4 * n + 256 for n, space in zip(counts, sources, strict=True)
        ]
        offsets = self._code.symbol_array[:, layout.INDEX] = np.cumsum([0, *self._capacities[:-1]])
        try:
            index = np.zeros(sum(self._capacities), np.int32)
        except MemoryError:
            raise self._context.budget.exhausted(f"{len(sources):,} parts of rules on this graph") from None
        # Points that shared another's row find it again when they are next asked for.
        rows = self.rows[FIRST_ROW:]
        index[offsets[rows[:, layout.OWNER]] + rows[:, layout.ORIGIN]] = FIRST_ROW + np.arange(len(rows))
        self.machine = self.machine._replace(row_index=index)

    def _grown_rule(self) -> str:
        rows = self.rows.reshape(-1, layout.ROW_COLUMNS)
        sizes = np.bincount(
            rows[:, layout.OWNER], rows[:, layout.SIZE] + rows[:, layout.SUBSCRIPTIONS_USED], 1
        )
        return f"the rule {self._code.nonterminals[sizes.argmax()].rule}"
