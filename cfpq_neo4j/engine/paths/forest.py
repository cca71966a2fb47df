"""Every split of every fact that a matching path can use: the annotated grammar of Hellings (2015).

The loop on costs keeps one split for each fact. The others are found again here, in bulk, by going
through each production once more over the finished reaches.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...arrays import LONGEST, Crossing, Ints, Mask, PathProduction, PathSymbol
from ...plan.network import HERE, Move, Space
from ..grouping import grouped, spread
from ..kernels.cost_loop import SPLIT
from ..kernels.folding import PART
from ..kernels.machine import BY_KEY, BY_SYMBOL, EMPTY, LAZY, NONE, PRODUCTION, REACH, STATE, SYMBOL
from ..moves.store import Table
from ..solve.costs import CostSolver
from ..solve.solver import lazy_moves, lines_at
from .nesting import parts_of

SPLIT_BYTES = 150
# The steps of a fact that has no path. Four of these still fit into 64 bits.
UNREACHED = LONGEST // 4

PRODUCTION_BYTES = 1000
# A piece of a production is written out in its place unless that gives more alternatives than this.
MOST_WRITTEN_OUT = 8

# A step is its crossing, plus this times its track.
TRACK = 1 << 32
# A *size* is a cost times this, plus a number of steps. So a cycle that costs nothing holds up no other path.
STEP_ROOM = 1 << 80


class FOREST:
    """A line of `Forest.splits`: the fact that it is a split of, and its parts."""

    HEAD, PRODUCTION, CROSSING, FIRST, LAST, COLUMNS = range(6)


class Forest:
    """`splits[starts[fact]:starts[fact + 1]]` are the splits of a fact. With `roots`, only useful ones."""

    def __init__(self, solver: CostSolver, roots: Ints | None = None) -> None:
        self.solver = solver
        self._fact_count = int(solver.machine.state[STATE.FACTS_USED])
        finder = _SplitFinder(solver)
        found = [finder.splits(production) for production in range(1, len(solver.code.productions))]
        self._keep(np.concatenate([np.empty((0, FOREST.COLUMNS), np.int32), *found]))
        if roots is not None:
            self.roots = roots
            self._keep(self.splits[self._useful()])

    @property
    def heads(self) -> Ints:
        return self.splits[:, FOREST.HEAD]

    def narrowed(self, kept: Mask, roots: Ints) -> "Forest":
        """What these roots can use of the splits that are `kept`. Some facts may be left without a path."""
        forest = copy(self)
        forest.roots = roots
        forest._keep(self.splits[kept])
        forest._keep(forest.splits[forest._useful()])
        return forest

    def add_twins(self, marked: Mask) -> int:
        """Gives each fact a twin, with just its paths that have a marked crossing. Returns their offset."""
        shift, parts = self._fact_count, self.parts(self.splits)
        twins = _shifted(self.splits, FOREST.HEAD, shift)
        # The spare entry at the end is for NONE.
        has_mark = np.append(marked, False)[parts[:, : PART.FIRST]].any(axis=1)
        found = [self.splits, twins[has_mark]]
        for part, column in ((PART.FIRST, FOREST.FIRST), (PART.LAST, FOREST.LAST)):
            found.append(_shifted(twins[~has_mark & (parts[:, part] != NONE)], column, shift))
        self._fact_count *= 2
        self._keep(np.concatenate(found))
        return shift

    def fewest_steps(self) -> Ints:
        """Those of each fact, by the splits that are left. It drops the splits that lead to no path."""
        crossings, parts = np.split(self.parts(self.splits), [PART.FIRST], axis=1)
        steps, own = np.append(np.full(self._fact_count, UNREACHED), 0), (crossings != NONE).sum(axis=1)
        while (is_shorter := (found := own + steps[parts].sum(axis=1)) < steps[self.heads]).any():
            self.solver.context.budget.tick("collecting all matching paths")
            np.minimum.at(steps, self.heads[is_shorter], found[is_shorter])
        self._keep(self.splits[found < UNREACHED])
        return steps

    def crossings(self) -> Ints:
        found = self.parts(self.splits)[:, : PART.FIRST]
        return found[found != NONE]

    def parts(self, splits: Ints) -> Ints:
        """The same lines in the columns of `PART`."""
        kinds = self.solver.code.production_array[:, PRODUCTION.LEAVE_KIND]
        ends_in_fact, last = (kinds == BY_SYMBOL)[splits[:, FOREST.PRODUCTION]], splits[:, FOREST.LAST]
        leave, last = np.where(ends_in_fact, NONE, last), np.where(ends_in_fact, last, NONE)
        return np.column_stack([splits[:, FOREST.CROSSING], leave, splits[:, FOREST.FIRST], last])

    def _keep(self, splits: Ints) -> None:
        self.starts, order = grouped(splits[:, FOREST.HEAD], self._fact_count)
        self.splits = splits[order]

    def _useful(self) -> Mask:
        """Go down from the roots, with what each fact may cost within the limit."""
        bounded = self.solver.limit < LONGEST
        allowed = np.full(self._fact_count, -1, np.int64)
        allowed[self.roots] = self.solver.limit
        useful, facts = np.zeros(len(self.splits), bool), self.roots
        while len(facts):
            self.solver.context.budget.tick("collecting all matching paths")
            chosen = spread(self.starts[facts], self.starts[facts + 1])[1]
            splits = self.splits[chosen]
            crossings, parts = np.split(self.parts(splits).T, [PART.FIRST])
            costs = self.solver.costs(parts) * bounded
            spent = (self.solver.weigh(crossings) * bounded + costs).sum(axis=0)
            slack = allowed[splits[:, FOREST.HEAD]] - spent
            useful[chosen[slack >= 0]] = True
            gains = (slack >= 0) & (parts != NONE) & (costs + slack > allowed[parts])
            np.maximum.at(allowed, parts[gains], (costs + slack)[gains])
            facts = np.unique(parts[gains])
        return useful


class Goal(NamedTuple):
    """A fact, and whether it is walked backwards."""

    rules: "ForestRules"
    fact: int
    backward: bool


# Goals and steps, in walking order.
Body = list[Goal | int]


class ForestRules:
    """A forest as rules over steps. `costs` and `steps` are those of each fact's cheapest path."""

    def __init__(
        self, forest: Forest, costs: Ints, steps: Ints, track_of: Callable[[Move], int] = lambda _: 0
    ) -> None:
        self._forest = forest
        self._costs = costs
        self._steps = steps
        self._tracks = [
            [
                TRACK * track_of(part) if isinstance(part, Move) else 0
                for part in (each.enter, None, each.leave)
            ]
            for each in forest.solver.code.productions
        ]

    def size(self, fact: int) -> int:
        return int(self._costs[fact]) * STEP_ROOM + int(self._steps[fact])

    def bodies(self, fact: int, backward: bool) -> Iterator[tuple[int, Body]]:
        """The production and the body of each split."""
        forest, code = self._forest, self._forest.solver.code
        for _, production, *split in forest.splits[forest.starts[fact] : forest.starts[fact + 1]].tolist():
            turned = backward ^ code.productions[production].turns
            tracks = zip(split, self._tracks[production], strict=True)
            ends_in_fact = isinstance(code.productions[production].leave, int)
            found = parts_of(ends_in_fact, *(part + track * (part != NONE) for part, track in tracks))
            body: Body = [Goal(self, part, turned) if is_fact else part ^ backward for is_fact, part in found]
            yield production, body[:: -1 if backward else 1]


@dataclass(frozen=True)
class _Partial:
    """Splits in the making: the reaches they are for, the points reached, and the parts so far."""

    reaches: Ints
    points: Ints
    keys: Ints
    crossings: Ints
    firsts: Ints
    lasts: Ints

    def advanced(self, lines: Ints, **columns: Ints) -> "_Partial":
        return replace(_Partial(*(column[lines] for column in vars(self).values())), **columns)


class _SplitFinder:
    def __init__(self, solver: CostSolver) -> None:
        self._solver = solver
        self._code = solver.code
        self._store = solver.context.store
        self._reaches = solver.workspace.reaches
        first = EMPTY + 1
        self._reach_starts, self._by_owner = grouped(
            self._reaches[first:, REACH.OWNER], len(self._code.nonterminals)
        )
        self._by_owner += first
        self._facts = solver.contents(np.arange(len(self._reaches)))
        self._fact_starts = np.concatenate([[0], np.cumsum(self._reaches[:, REACH.SIZE])])

    def splits(self, number: int) -> Ints:
        head, enter, middle, kind, leave, _ = self._code.production_array[number].tolist()
        if self._code.productions[number].turns:
            return self._lines(number, self._turned(head, middle))
        reaches = self._reaches_of(head)
        nothing = np.full(len(reaches), NONE, np.int32)
        partial = _Partial(reaches, self._reaches[reaches, REACH.ORIGIN], nothing, nothing, nothing, nothing)
        if enter != NONE:
            partial = self._through_step(partial, number, enter, "crossings")
        if middle != NONE:
            partial = self._through_symbol(partial, middle, "firsts")
        if kind == BY_SYMBOL:
            partial = self._through_symbol(partial, leave, "lasts")
        elif kind == BY_KEY:
            partial = self._through_keyed(partial, self._code.tables[leave])
        elif kind != NONE:
            partial = self._through_step(partial, number, leave, "lasts")
        return self._lines(number, partial)

    def _lines(self, number: int, partial: _Partial) -> Ints:
        heads = self._solver.find(partial.reaches, partial.points)
        columns = [heads, np.full(len(heads), number), partial.crossings, partial.firsts, partial.lasts]
        return np.column_stack(columns).astype(np.int32)[heads != NONE]

    def _reaches_of(self, symbol: int) -> Ints:
        return self._by_owner[self._reach_starts[symbol] : self._reach_starts[symbol + 1]]

    def _reaches_from(self, symbol: int, points: Ints) -> Ints:
        return self._solver.machine.reach_index[self._code.symbol_array[symbol, SYMBOL.INDEX] + points]

    def _turned(self, head: int, middle: int) -> _Partial:
        """Each fact of the middle, from its end to its start."""
        facts = self._solver.contents(self._reaches_of(middle))
        reaches, nothing = self._reaches_from(head, self._solver.ends(facts)), np.full(len(facts), NONE)
        return _Partial(reaches, self._solver.starts(facts), nothing, nothing, facts, nothing)

    def _through_step(self, partial: _Partial, number: int, table_number: int, column: str) -> _Partial:
        if table_number == LAZY:
            production = self._code.productions[number]
            step = production.leave if column == "lasts" else production.enter
            assert isinstance(step, Move)
            origins = self._reaches[partial.reaches, REACH.ORIGIN]
            lines = lines_at(step, partial.points, production.enter, origins, self._solver.context)
            batch, points = lazy_moves(step, lines, self._solver.context)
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
        reaches = self._reaches_from(symbol, partial.points)
        lines, at = self._spread(self._fact_starts[reaches], self._fact_starts[reaches + 1])
        return partial.advanced(lines, points=self._solver.ends(self._facts[at]), **{column: self._facts[at]})

    def _spread(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        budget = self._solver.context.budget
        budget.tick("collecting all matching paths")
        budget.reserve(SPLIT_BYTES * int((high - low).sum()), "the grammar of all matching paths")
        return spread(low, high)


def _shifted(splits: Ints, column: int, shift: int) -> Ints:
    splits = splits.copy()
    splits[:, column] += shift
    return splits


def productions_of(forest: Forest) -> list[PathProduction]:
    forest.solver.context.budget.reserve(
        PRODUCTION_BYTES * len(forest.splits), "the grammar of all matching paths"
    )
    return list(_Writer(forest).productions())


class _Writer:
    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._solver = solver = forest.solver
        self._rules = ForestRules(forest, solver.facts.costs, solver.facts.steps)
        self._symbols: dict[Goal, PathSymbol] = {}
        self._variants: dict[tuple[str, int, int], int] = {}
        self._todo: list[Goal] = []

    def productions(self) -> Iterator[PathProduction]:
        for fact in self._forest.roots.tolist():
            self._symbol(Goal(self._rules, fact, False))
        for goal in self._todo:
            self._solver.context.budget.tick("writing the grammar")
            for body in dict.fromkeys(self._bodies(goal)):
                yield PathProduction(self._symbols[goal], tuple(map(self._written, body)))

    def _bodies(self, goal: Goal) -> Iterator[tuple[Goal | int, ...]]:
        for _, body in self._rules.bodies(goal.fact, goal.backward):
            for choice in product(*map(self._alternatives, body)):
                yield sum(choice, ())

    def _alternatives(self, part: Goal | int) -> list[tuple[Goal | int, ...]]:
        if (
            isinstance(part, Goal)
            and self._solver.code.nonterminals[self._reach(part.fact)[REACH.OWNER]].piece
        ):
            bodies = list(self._bodies(part))
            if len(bodies) <= MOST_WRITTEN_OUT:
                return bodies
        return [(part,)]

    def _written(self, part: Goal | int) -> PathSymbol | Crossing:
        return self._symbol(part) if isinstance(part, Goal) else Crossing(part >> 1, part & 1 == 0)

    def _symbol(self, goal: Goal) -> PathSymbol:
        if goal not in self._symbols:
            reach = self._reach(goal.fact)
            head = self._solver.code.nonterminals[reach[REACH.OWNER]]
            source = self._node(head.before, reach[REACH.ORIGIN])
            target = self._node(head.after, int(self._solver.facts.splits[goal.fact, SPLIT.POINT]))
            key = (f"^{head.name}", target, source) if goal.backward else (head.name, source, target)
            self._variants[key] = self._variants.get(key, -1) + 1
            self._symbols[goal] = PathSymbol(*key, self._variants[key])
            self._todo.append(goal)
        return self._symbols[goal]

    def _reach(self, fact: int) -> list[int]:
        reach: list[int] = self._solver.machine.reaches[self._solver.facts.splits[fact, SPLIT.REACH]].tolist()
        return reach

    def _node(self, space: Space, point: int) -> int:
        return int(self._solver.context.spaces[space].registers(np.array([point]))[HERE][0])
