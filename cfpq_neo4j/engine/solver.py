"""What drives a kernel: it gives memory and moves when asked, and watches the clock in between."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..errors import MemoryLimitError
from ..plan.network import NODES, Network
from ..relation import Ints
from .arena import Arena
from .code import Code
from .context import Context
from .errands import Errands
from .kernels import machine as layout
from .kernels.machine import Machine
from .kernels.runner import int32, quota

SOURCES_AT_ONCE = 1 << 16
ERRANDS_AT_ONCE = 1 << 15
PAIRS_AT_ONCE = 1 << 20
# Rows leave this share of the memory to whoever takes the answer.
SPARED = 0.15
# The heap numbers its blocks with 32 bits, and the other arrays their lines.
MOST_LINES = 2**31 - 1


class Solver(ABC):
    """Rows stay from one question to the next, so later sources share what earlier ones computed."""

    # A row indexes its points directly once it has room for one in `density` of all nodes.
    density: int
    # How many rows in a chain that only copy each other may be one row.
    forwardings: int

    def __init__(self, network: Network, context: Context, crossings: bool) -> None:
        self.context = context
        self.code = Code(network, context, crossings)
        self._forget()

    def rows(self, sources: Ints) -> Ints:
        """The complete row of the start symbol for each of these points."""
        try:
            return self._solve(int32(sources))
        except BaseException:
            # Rows that were left half done must not pass for complete ones.
            self._forget()
            raise

    def sliced_rows(self, sources: Ints) -> Iterator[tuple[slice, Ints]]:
        """`rows`, for some sources at a time. A slice's rows may be gone once the next is asked for."""
        done, size = 0, SOURCES_AT_ONCE
        while done < len(sources):
            part = slice(done, min(done + size, len(sources)))
            was_empty = self.state[layout.ROWS_USED] == layout.EMPTY + 1
            try:
                rows = self.rows(sources[part])
            except MemoryLimitError:
                if was_empty and part.stop - done == 1:
                    raise
                # Try again without the earlier rows and, if there were none, with no more sources than did fit.
                size = max(self._sources_done // 2, 1) if was_empty else size
                continue
            yield part, rows
            done = part.stop

    def sizes_of(self, rows: Ints) -> Ints:
        return self.machine.rows[rows, layout.SIZE].astype(np.int64)

    def pairs_at_once(self) -> int:
        return min(PAIRS_AT_ONCE, max(self.context.budget.memory // 2000, 1000))

    @abstractmethod
    def _resume(self, sources: Ints, found: Ints, work: int) -> int: ...

    def _new_arenas(self) -> dict[str, tuple[Arena, int]]:
        """Each growing array, and the entry of `state` that says how much of it is used."""
        return {
            "rows": (Arena(columns=layout.ROW_COLUMNS), layout.ROWS_USED),
            "heap": (Arena(), layout.HEAP_USED),
            "pending": (Arena(columns=layout.MESSAGE_COLUMNS), layout.PENDING_USED),
            "errands": (Arena(columns=layout.MESSAGE_COLUMNS), layout.ERRANDS_USED),
        }

    def _forget(self) -> None:
        self.state = np.zeros(layout.STATE_SIZE, np.int64)
        self.state[layout.NODE_COUNT] = self.context.graph.node_count
        self.state[[layout.DENSITY, layout.FORWARDINGS]] = self.density, self.forwardings
        self._arenas = self._new_arenas()
        self._errands = Errands(self.code, self.context)
        self._capacities: list[int] = []
        nothing, no_messages = np.empty(0, np.int32), np.empty((0, layout.MESSAGE_COLUMNS), np.int32)
        self.machine = Machine(
            self.code.production_array, self.code.symbol_array, self.code.table_array, self.context.store.moves,
            self.state, nothing, nothing, nothing, nothing, no_messages, no_messages, no_messages, nothing,
            np.empty(2 * (self.context.graph.node_count // 128 + 1), np.int64), nothing,
        )  # fmt: skip
        rows = self._arenas["rows"][0]
        rows.resize(layout.EMPTY + 1, 0, self.context.budget, self._grown_rule)
        rows.array[:] = 0
        self.machine = self.machine._replace(rows=rows.array)
        self.state[[layout.ROWS_USED, layout.SEALED]] = len(rows.array)

    def _solve(self, sources: Ints) -> Ints:
        found, state = np.empty(len(sources), np.int32), self.state
        state[layout.SOURCES_DONE] = self._sources_done = 0
        status = layout.NEEDS_ROOM
        while status != layout.DONE:
            self.context.budget.tick(f"solving {self._rule_name(0)}")
            piled_up = state[layout.ERRANDS_USED] >= ERRANDS_AT_ONCE
            replied = state[layout.REPLIES_DONE] == len(self.machine.replies)
            if status == layout.NEEDS_MOVES or (piled_up and replied):
                self._run_errands()
                status = layout.NEEDS_ROOM
            if status == layout.NEEDS_ROOM:
                self._make_room()
            status = self._resume(sources, found, quota())
            self._sources_done = int(state[layout.SOURCES_DONE])
        return found

    def _run_errands(self) -> None:
        end = int(self.state[layout.ERRANDS_USED])
        start = self.state[layout.ERRANDS_USED] = max(end - ERRANDS_AT_ONCE, 0)
        self.machine = self.machine._replace(
            replies=self._errands.replies(self.machine.errands[start:end], self.machine.rows)
        )
        self.state[layout.REPLIES_DONE] = 0

    def _make_room(self) -> None:
        """Let every array take the largest task and a share of the memory that is left."""
        budget, state = self.context.budget, self.state
        left = budget.memory_left() - int(SPARED * budget.memory)
        if left <= 0 and state[layout.ROWS_USED] > layout.EMPTY + 1:
            raise budget.exhausted(self._grown_rule())
        points = max(
            self.context.spaces[space].count for n in self.code.nonterminals for space in (n.source, n.target)
        )
        room = state[layout.HEADROOM] = max(points, self.code.largest_task, len(self.machine.mask)) + 16
        for name, (arena, counter) in self._arenas.items():
            used = int(state[counter])
            spare = min(max(used, 1 << 14), max(left // 16 // arena.line_bytes, 1 << 10))
            lines = (
                used
                + spare
                + room
                + (15 * room + 2 * int(state[layout.LARGEST_BLOCK]) if name == "heap" else 0)
            )
            if lines > MOST_LINES * (layout.UNIT if name == "heap" else 1):
                raise budget.exhausted(self._grown_rule())
            arena.resize(lines + lines % 2, used, budget, self._grown_rule)
        # Block 0 stands for no block.
        state[layout.HEAP_USED] = max(state[layout.HEAP_USED], layout.UNIT)
        arrays = {name: arena.array for name, (arena, _) in self._arenas.items() if name in Machine._fields}
        if len(self.machine.batch) < room:
            arrays["batch"], arrays["gathered"] = (
                self._enlarged(a, 2 * room) for a in (self.machine.batch, self.machine.gathered)
            )
        self.machine = self.machine._replace(**arrays, words=arrays["heap"].view(np.int64))
        self._fit_index()

    @staticmethod
    def _enlarged(array: Ints, size: int) -> Ints:
        larger = np.empty(size, np.int32)
        larger[: len(array)] = array
        return larger

    def _fit_index(self) -> None:
        counts = [self.context.spaces[n.source].count for n in self.code.nonterminals]
        if self._capacities and all(
            count <= room for count, room in zip(counts, self._capacities, strict=True)
        ):
            return
        growing = [n.source != NODES for n in self.code.nonterminals]
        self._capacities = [
            4 * count + 256 if grows else count for count, grows in zip(counts, growing, strict=True)
        ]
        offsets = self.code.symbol_array[:, layout.INDEX] = np.cumsum([0, *self._capacities[:-1]])
        index = np.zeros(sum(self._capacities), np.int32)
        # Points that shared another's row find it again when they are next asked for.
        rows = np.arange(layout.EMPTY + 1, self.state[layout.ROWS_USED])
        index[offsets[self.machine.rows[rows, layout.OWNER]] + self.machine.rows[rows, layout.ORIGIN]] = rows
        self.machine = self.machine._replace(index=index)

    def _grown_rule(self) -> str:
        rows = self.machine.rows[: self.state[layout.ROWS_USED]]
        sizes = np.bincount(
            rows[:, layout.OWNER], rows[:, layout.SIZE] + rows[:, layout.SUBSCRIPTIONS_USED], 1
        )
        return f"the rule {self._rule_name(int(sizes.argmax()))}"

    def _rule_name(self, number: int) -> str:
        nonterminal = self.code.nonterminals[number]
        return nonterminal.symbol.within or nonterminal.name
