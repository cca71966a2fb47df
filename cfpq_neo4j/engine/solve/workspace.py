"""The arrays that a kernel works in, and their growth within the memory limit."""

import numpy as np

from ...arrays import Ints
from ...budget import charges_untouched_memory, refused
from ...plan.network import NODES
from ..kernels.cost_loop import AGENDA, SPLIT, SUBSCRIPTION_COLUMNS
from ..kernels.demand import task_entries, task_heap, task_messages
from ..kernels.machine import EMPTY, MESSAGE, REACH, STATE, SYMBOL, UNIT, Machine
from ..moves.context import Context
from ..moves.store import Arena, scattered_zeros
from .code import Code

# Reaches leave this share of the memory to whoever takes the answer.
SPARED = 0.15
# Blocks, reaches and facts are numbered with 32 bits.
MOST_LINES = 2**31 - 1
# From few starts, most of a larger index stays untouched.
SCATTERED_ENTRIES = 1 << 20
FIRST_REACH = EMPTY + 1

# The arrays that grow: their type, their columns, and the entry of `state` that counts the used lines.
REACH_ARRAYS = {
    "reaches": (np.int32, REACH.COLUMNS, STATE.REACHES_USED),
    "heap": (np.int32, None, STATE.HEAP_USED),
    "pending": (np.int32, MESSAGE.COLUMNS, STATE.PENDING_USED),
    "requests": (np.int32, MESSAGE.COLUMNS, STATE.REQUESTS_USED),
}
FACT_ARRAYS = {
    "splits": (np.int32, SPLIT.COLUMNS, STATE.FACTS_USED),
    "costs": (np.int64, None, STATE.FACTS_USED),
    "steps": (np.int64, None, STATE.FACTS_USED),
    "agenda": (np.int64, AGENDA.COLUMNS, STATE.AGENDA_USED),
}


class Workspace:
    def __init__(self, code: Code, context: Context, fact_arrays: tuple[str, ...]) -> None:
        self._code = code
        self._context = context
        self._kinds = REACH_ARRAYS | {name: FACT_ARRAYS[name] for name in fact_arrays}
        self.arenas = {name: Arena(dtype, columns) for name, (dtype, columns, _) in self._kinds.items()}
        self._capacities = [-1] * len(code.nonterminals)
        self.state = np.zeros(STATE.COLUMNS, np.int64)
        self.state[STATE.NODE_COUNT] = context.graph.node_count
        self.state[[STATE.MOST_STARTED, STATE.MOST_MOVES]] = code.most_started, code.most_moves
        # An even number of words, because a block is a multiple of 16 bytes.
        words = 2 * (context.graph.node_count // 128 + 1)
        self.machine = Machine._make([np.empty(0, np.int32)] * len(Machine._fields))._replace(
            productions=code.production_array,
            symbols=code.symbol_array,
            tables=code.table_array,
            moves=context.store.moves,
            state=self.state,
            replies=np.empty((0, MESSAGE.COLUMNS), np.int32),
            mask=np.empty(words, np.int64),
        )
        self.make_room()
        # The first reaches and the first block stand for none.
        self.machine.reaches[:FIRST_REACH] = 0
        self.state[[STATE.REACHES_USED, STATE.SEALED, STATE.HEAP_USED]] = FIRST_REACH, FIRST_REACH, UNIT

    @property
    def reaches(self) -> Ints:
        return self.machine.reaches[: self.state[STATE.REACHES_USED]]

    @property
    def is_empty(self) -> bool:
        return len(self.reaches) <= FIRST_REACH

    @property
    def charged_bytes(self) -> int:
        """About what the system counts for it."""
        if charges_untouched_memory():
            return sum(array.nbytes for array in self.machine if array is not self.machine.moves)
        return 4 * int(self.state[STATE.HEAP_USED]) + self.reaches.nbytes

    def make_room(self) -> None:
        """Let every array take the largest task and a share of the memory that is left."""
        budget, spaces = self._context.budget, self._context.spaces
        left = budget.memory_left() - int(SPARED * budget.memory)
        if left <= 0 and not self.is_empty:
            raise budget.exhausted(self._grown_rule())
        self.state[STATE.MOST_POINTS] = max(spaces[space].count for space in self._code.points)
        entries = int(task_entries(self.machine))
        rooms = dict.fromkeys(REACH_ARRAYS, task_messages(self.machine)) | {"heap": task_heap(self.machine)}
        for name in self.arenas:
            self._grow(name, int(rooms.get(name, entries)), left // 16)
        arrays = {name: self.arenas[name].array for name in REACH_ARRAYS}
        if len(self.machine.batch) <= entries:
            size = max(entries + 1, SUBSCRIPTION_COLUMNS) + slack(entries, 4, left // 16)
            arrays["batch"], arrays["gathered"] = np.empty((2, size), np.int32)
            # The kernel may have paused in the middle of a batch.
            arrays["batch"][: len(self.machine.batch)] = self.machine.batch
        if 64 * len(self.machine.seen) <= self.state[STATE.MOST_POINTS]:
            arrays["seen"] = np.zeros(self.state[STATE.MOST_POINTS] // 32 + 1, np.int64)
        self.machine = self.machine._replace(**arrays, words=arrays["heap"].view(np.int64))
        self._fit_index()

    def _grow(self, name: str, room: int, most_bytes: int) -> None:
        arena, used = self.arenas[name], int(self.state[self._kinds[name][2]])
        lines = used + room + slack(used, arena.line_bytes, most_bytes)
        if lines > MOST_LINES * (UNIT if name == "heap" else 1):
            raise self._context.budget.exhausted(self._grown_rule())
        # The heap is also read as 64-bit words.
        arena.resize(
            lines + (lines % 2 if name == "heap" else 0), used, self._context.budget, self._grown_rule
        )

    def _fit_index(self) -> None:
        spaces = [nonterminal.before for nonterminal in self._code.nonterminals]
        counts = [self._context.spaces[space].count for space in spaces]
        if all(count <= capacity for count, capacity in zip(counts, self._capacities, strict=True)):
            return
        self._capacities = [
            n if space == NODES else 4 * n + 256 for n, space in zip(counts, spaces, strict=True)
        ]
        offsets = self._code.symbol_array[:, SYMBOL.INDEX] = np.cumsum([0, *self._capacities[:-1]])
        try:
            size = sum(self._capacities)
            is_scattered = size > SCATTERED_ENTRIES and self._code.network.few_sources
            index = scattered_zeros(size) if is_scattered else np.zeros(size, np.int32)
        except (MemoryError, OSError):
            raise refused(f"{len(spaces):,} parts of rules on this graph") from None
        # Points that shared another's reach find it again when they are next asked for.
        reaches = self.reaches[FIRST_REACH:]
        slots = offsets[reaches[:, REACH.OWNER]] + reaches[:, REACH.ORIGIN]
        index[slots] = FIRST_REACH + np.arange(len(reaches))
        self.machine = self.machine._replace(reach_index=index)

    def _grown_rule(self) -> str:
        reaches = self.reaches.reshape(-1, REACH.COLUMNS)
        sizes = np.bincount(
            reaches[:, REACH.OWNER], reaches[:, REACH.SIZE] + reaches[:, REACH.SUBSCRIPTIONS_USED], 1
        )
        return f"the rule {self._code.nonterminals[sizes.argmax()].rule}"


def slack(used: int, line_bytes: int, most_bytes: int) -> int:
    """The lines to give beyond those that are needed, so that the kernel seldom has to return for more."""
    return min(max(used, 1 << 14), max(most_bytes // line_bytes, 1 << 10))
