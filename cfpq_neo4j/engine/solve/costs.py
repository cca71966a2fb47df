"""How cheaply a network leads from point to point, and by which path."""

import numpy as np

from ...arrays import LONGEST, Ints, Mask
from ...errors import LimitError
from ...plan.network import Move, Network
from ..kernels import cost_loop
from ..kernels.cost_loop import SPLIT, Facts
from ..kernels.folding import ADD
from ..kernels.machine import NONE, REACH, STATE
from ..kernels.runner import int32, run
from ..moves.context import Context
from ..moves.weights import Weights
from .solver import Solver

MOST_STEPS = 200_000_000
STEP_BYTES = 24


class CostSolver(Solver):
    """Its reaches hold *facts*: numbers for pairs, valid until the solver is next asked for reaches.

    Without `weights`, each crossing costs one. Dearer paths than `limit` do not count.
    """

    forwardings = 0
    keeps_costs = True

    def __init__(
        self,
        network: Network,
        context: Context,
        limit: int | None = None,
        fallback: Network | None = None,
        weights: Weights | None = None,
    ) -> None:
        self.limit = LONGEST if limit is None else min(limit, LONGEST)
        self.weights = weights
        self._costs = np.empty(0, np.int64) if weights is None else weights.costs
        self._operation = weights.operation if weights and len(self._costs) else ADD
        self.fact_arrays = ("splits", "costs", "agenda", *(["steps"] if len(self._costs) else ()))
        super().__init__(network, context, fallback)

    @property
    def facts(self) -> Facts:
        arrays = {name: self.workspace.arenas[name].array for name in self.fact_arrays}
        arrays.setdefault("steps", arrays["costs"])
        return Facts(**arrays, weights=self._costs, operation=self._operation, limit=self.limit)

    @property
    def is_cut(self) -> bool:
        """Whether a higher limit might have given more facts."""
        return bool(self.machine.state[STATE.DROPPED])

    def contents(self, reaches: Ints) -> Ints:
        facts = np.empty(self.sizes_of(reaches).sum(), np.int32)
        run(cost_loop.list_facts, self.machine, int32(reaches), facts, work=len(facts))
        return facts

    def find(self, reaches: Ints, ends: Ints) -> Ints:
        """The fact of each reach and the end beside it, or -1."""
        facts, wanted = np.empty(len(reaches), np.int32), (int32(reaches), int32(ends))
        run(cost_loop.find_facts, self.machine, self.facts, *wanted, facts, work=len(facts))
        return facts

    def holds(self, reaches: Ints, ends: Ints) -> Mask:
        return np.asarray(self.find(reaches, ends) != NONE)

    def starts(self, facts: Ints) -> Ints:
        return self.machine.reaches[self.facts.splits[facts, SPLIT.REACH], REACH.ORIGIN]

    def ends(self, facts: Ints) -> Ints:
        return self.facts.splits[facts, SPLIT.POINT]

    def costs(self, facts: Ints) -> Ints:
        """The cost of each fact, or 0 for `NONE`."""
        return np.where(facts == NONE, 0, self.facts.costs[facts])

    def steps(self, facts: Ints) -> Ints:
        return self.facts.steps[facts]

    def weigh(self, crossings: Ints) -> Ints:
        """What each crossing costs, or 0 for `NONE`."""
        return (crossings != NONE) * (self._costs[crossings] if len(self._costs) else 1)

    def spell(self, facts: Ints, with_places: bool = False) -> tuple[Ints, Ints, Ints]:
        """Where each fact's path starts, with one more entry for the end; the crossings; and their places.

        `move_at` gives the move of a place. Raises `LimitError` for a path too long to build.
        """
        lengths = self.steps(facts)
        if (longest := int(lengths.max(initial=0))) > MOST_STEPS:
            raise too_long(longest)
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        total = int(offsets[-1])
        self.context.budget.reserve(total * STEP_BYTES, f"a path of {longest:,} steps")
        crossings, places = np.empty(total, np.int32), np.empty(total * with_places, np.int32)
        stack = np.empty((longest + 1, cost_loop.STACK.COLUMNS), np.int64)
        arguments = (self.code.turns, int32(facts), stack, crossings, places)
        with self.context.budget.during(f"building a path of {longest:,} steps"):
            run(cost_loop.spell, self.machine, self.facts, *arguments, work=4 * total + len(facts))
        return offsets, crossings, places

    def with_parts(self, facts: Ints) -> Ints:
        """These distinct facts and all that their paths are made of, ascending."""
        count = int(self.machine.state[STATE.FACTS_USED])
        is_listed, parts = np.zeros(count, bool), np.empty(count, np.int32)
        arguments = (self.machine, self.facts, int32(facts), is_listed, parts)
        listed = run(cost_loop.list_parts, *arguments, work=int(self.steps(facts).sum()))
        return np.sort(parts[:listed])

    def move_at(self, place: int) -> Move:
        production = self.code.productions[place // 2]
        move = production.leave if place % 2 else production.enter
        assert isinstance(move, Move)
        return move

    def _resume(self, starts: Ints, found: Ints, work: int) -> int:
        return run(cost_loop.solve, self.machine, self.facts, 0, starts, found, work)


class CheapPairs(CostSolver):
    """Stands in for a `SetSolver`, and leaves out the pairs that cost more than the limit."""

    def contents(self, reaches: Ints) -> Ints:
        return self.ends(super().contents(reaches))


def too_long(length: int) -> LimitError:
    steps = f"{'at least ' if length == LONGEST else ''}{length:,} steps"
    return LimitError(f"The path has {steps}, which is too long to build. WITH LENGTH stores lengths alone.")
