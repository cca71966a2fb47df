"""A network as the kernels read it: productions, symbols and tables as arrays of integers."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ...errors import CfpqError, strictly
from ...plan.network import (
    ELSEWHERE,
    HERE,
    NODES,
    Move,
    Network,
    Nonterminal,
    Production,
    Space,
    cut,
    is_tabled,
    restored,
)
from ...tuning import TUNING
from ..kernels.machine import APART, BY_KEY, BY_SYMBOL, BY_TABLE, LAZY, NONE, SYMBOL
from ..moves.actions import Lines, TooMany, perform_all
from ..moves.context import Context
from ..moves.store import Table
from ..moves.tables import PREPARING, Tables

# A call of NumPy has a fixed cost, which is about that of handling this many lines.
CALL_LINES = 2000

# A move, and the registers that it keeps for the end of a call, or gets back there.
Use = tuple[Move, Space]

DEEPEST_GUARD = 16


# Tables for the moves with values, so that the kernels need not ask Python for them.
# Starting from every node, all points are listed that can come up at all. That is little work where a step
# binds its own values, or where there are few values. Otherwise the attempt is given up.


class Grounded(NamedTuple):
    """`points` has the size of each space."""

    tables: dict[Use, Table]
    points: dict[Space, int]


def ground(
    nonterminals: Sequence[Nonterminal], context: Context, crossings: bool, most: int
) -> Grounded | None:
    """`None` if that takes more than `most` lines, or if there is nothing to gain."""
    uses: dict[Use, None] = {}
    for nonterminal in nonterminals:
        for production in nonterminal.productions:
            if production.turns and nonterminal.before != NODES:
                return None
            moves = (part for part in (production.enter, production.leave) if isinstance(part, Move))
            kept = restored(production.enter, production.leave)
            uses |= {(move, kept): None for move in moves if not is_tabled(move)}
    if uses and nonterminals[0].before == NODES:
        # An error or a warning may come from a point that the question never reaches.
        with suppress(TooMany, CfpqError), strictly(True):
            return _Grounding(context, most).tables(list(uses), crossings)
    return None


class _Grounding:
    def __init__(self, context: Context, most: int) -> None:
        self._context = context
        self._left = most
        # For each use: how many points or keys it has been given, and its groups, ends, tags and crossings.
        self._done: dict[Use, int] = defaultdict(int)
        self._found: dict[Use, list[Ints]] = defaultdict(lambda: [np.empty((4, 0), np.int32)])

    def tables(self, uses: list[Use], crossings: bool) -> Grounded:
        while behind := [use for use in uses if self._done[use] < self._groups(use)]:
            for use in behind:
                self._context.budget.tick("preparing the moves with values")
                new = np.arange(self._done[use], self._groups(use), dtype=np.int32)
                self._done[use] += len(new)
                self._spend(CALL_LINES + len(new))
                columns = self._returning(*use, new) if _is_return(*use) else self._moving(*use, new)
                self._found[use].append(np.array(columns, np.int32))
        builder, tables = Tables(self._context, crossings), {}
        for use in uses:
            groups, ends, tags, crossed = np.hstack(self._found[use])
            own = (tags if use[1] else None, crossed if crossings else None)
            tables[use] = builder.stored(groups, self._groups(use), ends, *own)
        return Grounded(tables, {space: each.count for space, each in self._context.spaces.items()})

    def _groups(self, use: Use) -> int:
        return self._context.spaces[use[1] if _is_return(*use) else use[0].before].count

    def _moving(self, move: Move, kept: Space, points: Ints) -> list[Ints]:
        spaces = self._context.spaces
        registers = spaces[move.before].registers(points)
        lines = perform_all(move.actions, replace(Lines.of(registers), most=self._left), self._context)
        self._spend(len(lines))
        keys = spaces[kept].intern(registers)[lines.origins] if kept else lines.origins
        return [points[lines.origins], spaces[move.after].intern(lines.registers), keys, lines.crossings]

    def _returning(self, move: Move, kept: Space, keys: Ints) -> list[Ints]:
        """A call may end at any node, and its key says which values come back."""
        spaces, count = self._context.spaces, self._context.graph.node_count
        if move.before != NODES:
            raise TooMany
        self._spend(len(keys) * count)
        keys, nodes = np.repeat(keys, count), np.tile(np.arange(count), len(keys))
        ends = spaces[move.after].intern(spaces[kept].registers(keys) | {HERE: nodes})
        return [keys, ends, nodes, np.full(len(keys), -1)]

    def _spend(self, lines: int) -> None:
        self._left -= lines
        if self._left < 0:
            raise TooMany


def _is_return(move: Move, kept: Space) -> bool:
    return bool(kept) and kept[0] not in move.before


class Line(NamedTuple):
    """A production in numbers, as `kernels.machine.PRODUCTION` describes them."""

    head: int
    enter: int
    middle: int
    kind: int
    leave: int

    @property
    def symbols(self) -> list[int]:
        """Those that it reads."""
        return [self.middle] * (self.middle != NONE) + [self.leave] * (self.kind == BY_SYMBOL)


class Code:
    """With `crossings`, the code is for the loop on costs. `grounded` has tables for the moves with values.

    `lines[i]` is `productions[i]` in numbers. With `sharing`, there are more symbols, so that more starts
    share a reach.
    """

    def __init__(
        self,
        network: Network,
        context: Context,
        crossings: bool,
        grounded: Grounded | None = None,
        sharing: bool = True,
    ) -> None:
        self.network = network
        self.grounded = grounded
        self._context = context
        self._builder = Tables(context, crossings)
        self._node_count = context.graph.node_count
        with context.budget.during(PREPARING):
            self.nonterminals = cut(
                network, lambda move: sharing and self._builder.fan_in(move) >= TUNING.shared_fan_in
            )
        moves = (p.enter for nonterminal in self.nonterminals for p in nonterminal.productions if p.enter)
        spaces = {space for each in self.nonterminals for space in (each.before, each.after)}
        spaces |= {move.after for move in moves}
        # The number of points in each space. Only lazy moves lead to more.
        self.points = {
            space: grounded.points[space] if grounded else context.spaces[space].count for space in spaces
        }
        # For each symbol, the numbers of its starts and of its ends.
        self.sizes = [(self.points[each.before], self.points[each.after]) for each in self.nonterminals]
        self.productions = [Production()]
        self.tables: list[Table] = []
        self.lines = [Line(NONE, *self._parts(Production()))]
        # `kernels/demand.py` explains this bound and `most_moves`.
        self.most_started = 0
        # Guards and shortcuts take a look at the whole graph, which pays only for a question about all of it.
        # Shortcuts, which are contracted cycles and joined moves, keep the pairs but not their paths.
        self._guarded = not network.few_sources
        self._shortcuts = not network.few_sources and not crossings
        self.symbol_array = np.array([self._add_symbol(n) for n in range(len(self.nonterminals))], np.int64)
        self.symbol_array[:, SYMBOL.GUARD] = [self._guard(n) for n in range(len(self.nonterminals))]
        absorbing = [
            self._absorbs(head, leave) if kind == BY_SYMBOL and not crossings else False
            for head, _, _, kind, leave in self.lines
        ]
        self.production_array = np.column_stack([np.array(self.lines, np.int64), absorbing])
        self.turns = np.array([production.turns for production in self.productions], np.int64)
        offsets = [(table.starts, table.ends, table.tags, table.crossings) for table in self.tables]
        self.most_moves = max((table.size for table in self.tables), default=0)
        self.table_array = np.array(offsets, np.int64).reshape(-1, 4)

    @property
    def has_tables(self) -> bool:
        """Whether only its reversals, if any, need moves from Python."""
        return all(
            production.turns or LAZY not in line
            for production, line in zip(self.productions, self.lines, strict=True)
        )

    def lines_of(self, symbol: int) -> list[Line]:
        first, end = self.symbol_array[symbol, [SYMBOL.FIRST_PRODUCTION, SYMBOL.END_PRODUCTION]]
        return self.lines[first:end]

    def worth_starting(self, nodes: Ints) -> Ints:
        """These distinct, ascending nodes, without some that the start symbol leads nowhere from."""
        guard = self.symbol_array[0, SYMBOL.GUARD]
        if guard == NONE or len(nodes) < self._node_count:
            return nodes
        return self._builder.guarded_nodes(guard)

    def _add_symbol(self, number: int) -> tuple[int, ...]:
        nonterminal, first = self.nonterminals[number], len(self.lines)
        self.lines += [Line(number, *self._parts(production)) for production in nonterminal.productions]
        self.productions += nonterminal.productions
        cycles = self._cycles(number, nonterminal) if self._shortcuts else NONE
        entering = [self.tables[enter] for _, enter, *_ in self.lines[first:] if enter >= 0]
        if cycles == NONE:
            started = len(nonterminal.productions) + sum(map(self._builder.greatest_fan_out, entering))
        else:
            started = len(nonterminal.productions) * self._node_count + sum(table.size for table in entering)
        self.most_started = max(self.most_started, started)
        width = self._node_count if nonterminal.after == NODES else 0
        return first, len(self.lines), 0, width, cycles, NONE

    def _parts(self, production: Production) -> tuple[int, int, int, int]:
        self._context.budget.tick(PREPARING)
        enter, leave = production.enter, production.leave
        middle = NONE if production.middle is None else production.middle
        if production.turns:
            return LAZY, middle, LAZY, NONE
        if leave == ELSEWHERE:
            inner = [] if middle == NONE else self.nonterminals[middle].productions
            joined = self._joined(inner[0]) if len(inner) == 1 else None
            return *((self._number(joined), NONE) if joined else (NONE, middle)), APART, NONE
        if enter is not None and isinstance(leave, Move) and enter.key is not None:
            entering, leaving = map(self._number, self._builder.keyed(enter, leave))
            return entering, middle, BY_KEY, leaving
        if joined := self._joined(production):
            return self._number(joined), NONE, NONE, NONE
        kept = restored(enter, leave)
        entering = NONE if enter is None else self._table(enter, kept)
        if isinstance(leave, Move):
            leaving = self._table(leave, kept)
            return entering, middle, LAZY if leaving == LAZY else BY_KEY if kept else BY_TABLE, leaving
        return entering, middle, *((NONE, NONE) if leave is None else (BY_SYMBOL, leave))

    def _joined(self, production: Production) -> Table | None:
        match production:
            case Production(Move() as enter, None, Move() as leave) if is_tabled(enter) and is_tabled(leave):
                return self._builder.joined(enter, leave) if self._shortcuts else None
        return None

    def _table(self, move: Move, kept: Space) -> int:
        if is_tabled(move):
            return self._number(self._builder.plain(move))
        return LAZY if self.grounded is None else self._number(self.grounded.tables[move, kept])

    def _absorbs(self, head: int, loop: int) -> bool:
        """Whether `loop` is a repetition, and every path of `head` ends with it."""
        todo = list(dict.fromkeys([loop, head]))
        for symbol in todo:
            for production in self.nonterminals[symbol].productions:
                last = production.middle if production.leave is None else production.leave
                if isinstance(last, int) and not production.turns and len(todo) <= DEEPEST_GUARD:
                    todo += [last] * (last not in todo)
                elif symbol != loop or production != Production():
                    return False
        return True

    def _number(self, table: Table) -> int:
        self.tables.append(table)
        return len(self.tables) - 1

    def _cycles(self, number: int, nonterminal: Nonterminal) -> int:
        """With `S = :a S | …`, all nodes on a cycle of `:a` have the same reach."""
        loops = [
            production.enter
            for production in nonterminal.productions
            if production.enter
            and is_tabled(production.enter)
            and production == Production(production.enter, number)
        ]
        return self._builder.cycles(loops) if loops else NONE

    def _guard(self, number: int) -> int:
        """Where the symbol can start, if every path of it starts with a move of a table."""
        self._context.budget.tick(PREPARING)
        tables, symbols = set(), [number]
        for symbol in symbols:
            for _, enter, middle, _, _ in self.lines_of(symbol):
                if (
                    not self._guarded
                    or enter == LAZY
                    or enter == middle == NONE
                    or len(symbols) > DEEPEST_GUARD
                ):
                    return NONE
                if enter != NONE:
                    tables.add(self.tables[enter])
                elif middle not in symbols:
                    symbols.append(middle)
        return self._builder.guard(frozenset(tables)) if tables else NONE
