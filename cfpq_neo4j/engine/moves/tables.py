"""Tables for the moves that lead from nodes to nodes, which are built whole for the kernels to read."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Ints
from ...budget import checkpoint
from ...graph.column import Column, equality_codes
from ...plan.network import HERE, Move, TakeStep
from ..grouping import composed, cycles, group_into, grouped, mask_of
from ..kernels.machine import NONE
from .actions import Lines, perform_all
from .context import Context
from .crossings import crossings_of, ends_of, passing_edges
from .store import Table

PREPARING = "preparing the rules"


@dataclass(frozen=True)
class _Made:
    sources: Ints
    targets: Ints
    crossings: Ints | None


class Tables:
    """With `crossings`, tables also say which relationship each move crosses."""

    def __init__(self, context: Context, crossings: bool) -> None:
        self._context = context
        self._store = context.store
        self._crossings = crossings

    def plain(self, move: Move) -> Table:
        def build() -> Table:
            checkpoint()
            made = self._made(move, self._crossings)
            return self.stored(
                made.sources, self._context.graph.node_count, made.targets, None, made.crossings
            )

        with self._context.budget.during(PREPARING):
            return self._context.once(self._key("plain", move), build)

    def keyed(self, enter: Move, leave: Move) -> tuple[Table, Table]:
        """The tables of the two ends of a bracket, which share one numbering of their keys."""
        return self._context.once(self._key("keyed", enter, leave), lambda: self._build_keyed(enter, leave))

    def joined(self, first: Move, second: Move) -> Table | None:
        """One table for two moves in a row, unless it would be larger than their two tables.

        Joining them here is quicker than in the loop, since one pass lets the processor fetch ahead.
        """

        def build() -> Table | None:
            store, tables = self._store, (self.plain(first), self.plain(second))
            found = composed(*((store.starts(table), store.column(table, table.ends)) for table in tables))
            if found is None:
                return None
            offsets = (store.put(column, self._context.budget) for column in found)
            return Table(tables[0].groups, len(found[1]), *offsets)

        return self._context.once(self._key("joined", first, second), build)

    def fan_in(self, move: Move) -> float:
        """How many moves lead to a node that any leads to, on average."""

        def measure() -> float:
            table = self.plain(move)
            reached = mask_of(self._store.column(table, table.ends), table.groups)
            return table.size / max(int(np.count_nonzero(reached)), 1)

        return self._context.once(self._key("fan-in", move), measure)

    def greatest_fan_out(self, table: Table) -> int:
        """The most moves that leave any one point."""
        store = self._store
        return store.once(("fan-out", table), lambda: int(np.diff(store.starts(table)).max(initial=0)))

    def cycles(self, moves: list[Move]) -> int:
        """The offset of the cycles that these moves form together, or NONE."""

        def build() -> int:
            if len(moves) == 1:
                table = self.plain(moves[0])
                found = cycles(self._store.starts(table), self._store.column(table, table.ends))
            else:
                parts = [self._made(move, False) for move in moves]
                sources, targets = np.hstack([(part.sources, part.targets) for part in parts])
                found = cycles(*grouped(sources, self._context.graph.node_count, targets))
            return NONE if found is None else self._store.put(found.ravel(), self._context.budget)

        return self._context.once(self._key("cycles", *moves), build)

    def guard(self, tables: frozenset[Table]) -> int:
        """The offset of a bitset of the nodes that have a move in any of these tables."""

        def build() -> int:
            count = next(iter(tables)).groups
            moving = np.zeros(count + -count % 32, bool)
            for starts in map(self._store.starts, tables):
                moving[:count] |= starts[:-1] < starts[1:]
            return self._store.put(np.packbits(moving, bitorder="little").view("<i4"), self._context.budget)

        return self._store.once(("guard", tables), build)

    def guarded_nodes(self, guard: int) -> Ints:
        count = self._context.graph.node_count
        bits = np.unpackbits(self._store.moves[guard:].view(np.uint8), count=count, bitorder="little")
        return np.flatnonzero(bits.view(bool)).astype(np.int32)

    def _key(self, kind: str, *moves: Move) -> tuple[object, ...]:
        return kind, moves, self._crossings

    def _made(self, move: Move, crossings: bool) -> _Made:
        graph = self._context.graph
        match move.actions:
            case (TakeStep(types, direction, condition, ()),):
                edges = passing_edges(graph, types, condition)
                return _Made(
                    *ends_of(graph, edges, direction), crossings_of(edges, direction) if crossings else None
                )
        batch = perform_all(move.actions, Lines.of({HERE: np.arange(graph.node_count)}), self._context)
        return _Made(batch.origins, batch.registers[HERE], batch.crossings if crossings else None)

    def _build_keyed(self, enter: Move, leave: Move) -> tuple[Table, Table]:
        ends = [self._made(move, True) for move in (enter, leave)]
        keys = equality_codes(
            [self._keys(move, made) for move, made in zip((enter, leave), ends, strict=True)]
        )
        key_count = max(int(codes.max(initial=0)) for codes in keys) + 1
        # A move whose key the other end never has is of no use. The last entry is for -1, a null key.
        shared = mask_of(keys[0], key_count + 1) & mask_of(keys[1], key_count + 1)
        shared[-1] = False
        node_count = self._context.graph.node_count
        kept = np.flatnonzero(shared[keys[0]])
        sources, targets, crossings = self._columns(ends[0], kept)
        entering = self.stored(sources, node_count, targets, keys[0][kept], crossings)
        kept = np.flatnonzero(shared[keys[1]])
        kept = grouped(ends[1].sources[kept], node_count, kept)[1]
        sources, targets, crossings = self._columns(ends[1], kept)
        return entering, self.stored(keys[1][kept], key_count, targets, sources, crossings)

    def _columns(self, made: _Made, kept: Ints) -> tuple[Ints, Ints, Ints | None]:
        crossings = made.crossings[kept] if self._crossings and made.crossings is not None else None
        return made.sources[kept], made.targets[kept], crossings

    def _keys(self, move: Move, made: _Made) -> Column:
        assert move.key is not None and made.crossings is not None
        of_edges = isinstance(move.actions[0], TakeStep)
        return self._context.values(move.key, made.crossings >> 1 if of_edges else made.sources, of_edges)

    def stored(
        self, groups: Ints, count: int, ends: Ints, tags: Ints | None, crossings: Ints | None
    ) -> Table:
        store, budget = self._store, self._context.budget
        with store.lock:
            if tags is None and crossings is None:
                offset = store.extend(count + 1 + len(groups), budget)
                table = Table(count, len(groups), offset, offset + count + 1)
                group_into(groups, ends, store.starts(table), store.column(table, table.ends))
                return table
            starts, order = grouped(groups, count)
            columns = (None if column is None else column[order] for column in (ends, tags, crossings))
            return Table(count, len(groups), *(store.put(column, budget) for column in (starts, *columns)))
