"""A network as the kernels read it: productions, symbols and tables as arrays of integers."""

import numpy as np

from ..plan.network import NODES, Network, Step
from .context import Context
from .kernels.machine import KEYED_TABLE, LAZY, NONE, SYMBOL, TABLE
from .productions import Nonterminal, Production, cut
from .store import Table
from .tables import Tables, is_tabled


class Code:
    """With `crossings`, the code is for the loop on lengths. `productions[i]` is line `i` of `production_array`."""

    def __init__(self, network: Network, context: Context, crossings: bool) -> None:
        self._builder = Tables(context, crossings)
        self._node_count = context.graph.node_count
        self.nonterminals = cut(network, self._builder)
        self.productions, self.heads = [Production()], [NONE]
        self.tables: list[Table] = []
        # The most entries that expanding a row, or leaving through a table, can add to an array.
        self.largest_task = 0
        lines, symbols = [self._line(NONE, Production())], []
        # Nodes on a cycle reach the same nodes, but not by paths of the same length.
        contracts = not crossings and not network.few_sources
        for number, nonterminal in enumerate(self.nonterminals):
            first, tables_before = len(lines), len(self.tables)
            lines += [self._line(number, production) for production in nonterminal.productions]
            self.productions += nonterminal.productions
            self.heads += [number] * len(nonterminal.productions)
            cycles = self._cycles(number, nonterminal) if contracts else NONE
            width = self._node_count if nonterminal.target == NODES else 0
            symbols.append((first, len(lines), 0, width, cycles))
            starts = (len(lines) - first) * (1 if cycles == NONE else self._node_count)
            self.largest_task = max(
                self.largest_task, starts + sum(t.size for t in self.tables[tables_before:])
            )
        self.production_array = np.array(lines, np.int64)
        self.symbol_array = np.array(symbols, np.int64)
        offsets = [(table.starts, table.ends, table.tags, table.crossings) for table in self.tables]
        self.table_array = np.array(offsets, np.int64).reshape(-1, 4)

    def _line(self, head: int, production: Production) -> tuple[int, int, int, int, int]:
        enter, leave = production.enter, production.leave
        middle = NONE if production.middle is None else production.middle
        if production.turns:
            return head, LAZY, middle, LAZY, NONE
        if enter is not None and isinstance(leave, Step) and enter.key is not None:
            entering, leaving = map(self._number, self._builder.keyed(enter, leave))
            return head, entering, middle, KEYED_TABLE, leaving
        entering = NONE if enter is None else self._table(enter)
        if isinstance(leave, Step):
            return head, entering, middle, TABLE if is_tabled(leave) else LAZY, self._table(leave)
        return (
            (head, entering, middle, NONE, NONE) if leave is None else (head, entering, middle, SYMBOL, leave)
        )

    def _table(self, step: Step) -> int:
        return self._number(self._builder.plain(step)) if is_tabled(step) else LAZY

    def _number(self, table: Table) -> int:
        self.tables.append(table)
        return len(self.tables) - 1

    def _cycles(self, number: int, nonterminal: Nonterminal) -> int:
        """With `S = :a S | …`, all nodes on a cycle of `:a` have the same row."""
        loops = [
            production.enter
            for production in nonterminal.productions
            if production.enter
            and is_tabled(production.enter)
            and production == Production(production.enter, number)
        ]
        return self._builder.cycles(loops) if loops else NONE
