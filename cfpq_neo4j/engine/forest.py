"""Every split of every fact that a matching path can use: the annotated grammar of Hellings (2015).

The loop on lengths keeps one split for each fact. The others are found again here, in bulk, by going
through each production once more over the finished rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..plan.network import Step
from ..relation import LONGEST, Ints, Mask
from .arrays import grouped, spread
from .errands import lazy_moves
from .kernels import machine as layout
from .kernels.machine import KEYED_TABLE, LAZY, NONE, SYMBOL
from .lengths import LengthSolver
from .store import Table

SPLIT_BYTES = 150
# The columns of `Forest.splits`.
HEAD, PRODUCTION, CROSSING, FIRST, LAST = range(5)


class Forest:
    """`splits[starts[fact]:starts[fact + 1]]` are the splits of a fact. Only useful ones are listed."""

    def __init__(self, solver: LengthSolver, roots: Ints) -> None:
        self.solver = solver
        self.roots = roots
        self._fact_count = int(solver.machine.state[layout.FACTS_USED])
        finder = _SplitFinder(solver)
        found = [finder.splits(production) for production in range(1, len(solver.code.productions))]
        self._keep(np.concatenate([np.empty((0, 5), np.int32), *found]))
        self._keep(self.splits[self._useful()])

    def crossings(self) -> Ints:
        found = np.concatenate(
            [self.splits[:, CROSSING], self.splits[~self._ends_in_fact(self.splits), LAST]]
        )
        return found[found != NONE]

    def _keep(self, splits: Ints) -> None:
        self.starts, order = grouped(splits[:, HEAD], self._fact_count)
        self.splits = splits[order]

    def _ends_in_fact(self, splits: Ints) -> Mask:
        return np.equal(self.solver.code.production_array[splits[:, PRODUCTION], layout.LEAVE_KIND], SYMBOL)

    def _useful(self) -> Mask:
        """Go down from the roots, with the number of steps that each fact may take within the limit."""
        bounded = self.solver.limit < LONGEST
        allowed = np.full(self._fact_count, -1, np.int64)
        allowed[self.roots] = self.solver.limit
        useful, facts = np.zeros(len(self.splits), bool), self.roots
        while len(facts):
            self.solver.context.budget.tick("collecting all matching paths")
            chosen = spread(self.starts[facts], self.starts[facts + 1])[1]
            splits = self.splits[chosen]
            parts = np.stack([splits[:, FIRST], np.where(self._ends_in_fact(splits), splits[:, LAST], NONE)])
            lengths = np.where(parts == NONE, 0, self.solver.lengths(parts)) * bounded
            crossed = (splits[:, CROSSING] != NONE) * 1 + ((splits[:, LAST] != NONE) & (parts[1] == NONE))
            slack = allowed[splits[:, HEAD]] - crossed * bounded - lengths[0] - lengths[1]
            useful[chosen[slack >= 0]] = True
            gains = (slack >= 0) & (parts != NONE) & (lengths + slack > allowed[parts])
            np.maximum.at(allowed, parts[gains], (lengths + slack)[gains])
            facts = np.unique(parts[gains])
        return useful


@dataclass(frozen=True)
class _Partial:
    """Splits in the making: the rows they are for, the points reached, and the parts so far."""

    rows: Ints
    points: Ints
    keys: Ints
    crossings: Ints
    firsts: Ints
    lasts: Ints

    def advanced(self, lines: Ints, **columns: Ints) -> "_Partial":
        return replace(_Partial(*(column[lines] for column in vars(self).values())), **columns)


class _SplitFinder:
    def __init__(self, solver: LengthSolver) -> None:
        self._solver = solver
        self._code = solver.code
        self._store = solver.context.store
        self._rows = solver.workspace.rows
        first = layout.EMPTY + 1
        self._row_starts, self._by_owner = grouped(
            self._rows[first:, layout.OWNER], len(self._code.nonterminals)
        )
        self._by_owner += first
        self._facts = solver.contents(np.arange(len(self._rows)))
        self._fact_starts = np.concatenate([[0], np.cumsum(self._rows[:, layout.SIZE])])

    def splits(self, number: int) -> Ints:
        head, enter, middle, kind, leave = self._code.production_array[number].tolist()
        rows = self._by_owner[self._row_starts[head] : self._row_starts[head + 1]]
        nothing = np.full(len(rows), NONE, np.int32)
        if self._code.productions[number].turns:
            return self._turned(number, self._solver.contents(rows))
        partial = _Partial(rows, self._rows[rows, layout.ORIGIN], nothing, nothing, nothing, nothing)
        if enter != NONE:
            partial = self._through_step(partial, number, enter, "crossings")
        if middle != NONE:
            partial = self._through_symbol(partial, middle, "firsts")
        if kind == SYMBOL:
            partial = self._through_symbol(partial, leave, "lasts")
        elif kind == KEYED_TABLE:
            partial = self._through_keyed(partial, self._code.tables[leave])
        elif kind != NONE:
            partial = self._through_step(partial, number, leave, "lasts")
        heads = self._solver.find(partial.rows, partial.points)
        columns = [heads, np.full(len(heads), number), partial.crossings, partial.firsts, partial.lasts]
        return np.column_stack(columns).astype(np.int32)[heads != NONE]

    def _turned(self, number: int, facts: Ints) -> Ints:
        """A reversed fact has one split, which the loop kept."""
        kept = self._solver.facts.splits[facts]
        kept, facts = kept[kept[:, layout.PRODUCTION] == number], facts[kept[:, layout.PRODUCTION] == number]
        nothing = np.full(len(facts), NONE, np.int32)
        return np.column_stack([facts, kept[:, layout.PRODUCTION], nothing, kept[:, layout.FIRST], nothing])

    def _through_step(self, partial: _Partial, number: int, table_number: int, column: str) -> _Partial:
        if table_number == LAZY:
            production = self._code.productions[number]
            step = production.leave if column == "lasts" else production.enter
            assert isinstance(step, Step)
            origins = self._rows[partial.rows, layout.ORIGIN]
            batch, points = lazy_moves(step, partial.points, production.enter, origins, self._solver.context)
            return partial.advanced(batch.origins, points=points, **{column: batch.crossings})
        table = self._code.tables[table_number]
        starts = self._store.starts(table)
        return self._through_moves(partial, table, starts[partial.points], starts[partial.points + 1], column)

    def _through_keyed(self, partial: _Partial, table: Table) -> _Partial:
        keys = np.repeat(np.arange(table.groups), np.diff(self._store.starts(table)))
        places = keys << 32 | self._store.column(table, table.tags)
        wanted = partial.keys.astype(np.int64) << 32 | partial.points
        low, high = np.searchsorted(places, wanted), np.searchsorted(places, wanted, side="right")
        return self._through_moves(partial, table, low, high, "lasts")

    def _through_moves(self, partial: _Partial, table: Table, low: Ints, high: Ints, column: str) -> _Partial:
        lines, moves = self._spread(low, high)
        offsets = {"points": table.ends, column: table.crossings} | (
            {} if table.tags == NONE else {"keys": table.tags}
        )
        return partial.advanced(
            lines, **{name: self._store.column(table, at)[moves] for name, at in offsets.items()}
        )

    def _through_symbol(self, partial: _Partial, symbol: int, column: str) -> _Partial:
        rows = self._solver.machine.row_index[self._code.symbol_array[symbol, layout.INDEX] + partial.points]
        lines, at = self._spread(self._fact_starts[rows], self._fact_starts[rows + 1])
        return partial.advanced(
            lines, points=self._solver.targets(self._facts[at]), **{column: self._facts[at]}
        )

    def _spread(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        budget = self._solver.context.budget
        budget.tick("collecting all matching paths")
        budget.reserve(SPLIT_BYTES * int((high - low).sum()), "the grammar of all matching paths")
        return spread(low, high)
