"""How cheaply a network leads from point to point, and by which path."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ...arrays import LONGEST, Ints, Mask
from ...errors import LimitError, MemoryLimitError
from ...plan.network import Move, Network
from ...tuning import TUNING
from ..grouping import in_order, run_starts
from ..kernels import cost_loop
from ..kernels.cost_loop import SPLIT, Facts
from ..kernels.folding import ADD
from ..kernels.machine import LAZY, NONE, REACH, STATE
from ..kernels.runner import int32, run
from ..moves.context import Context
from ..moves.weights import Weights
from .blocks import Crew
from .code import Code
from .solver import Solver

MOST_STEPS = 200_000_000
STEP_BYTES = 24
# The pairs were most likely found from their sources, so the other way must promise this much less work.
BACKWARD_GAIN = 4


T = TypeVar("T")
# What to make of a solver, a part of the starts, and their reaches.
Job = Callable[["CostSolver", slice, Ints], T]


class _Wasteful(Exception):
    """Most facts of some starts are not in their answer, and other starts may need the same."""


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
        # Whether the starts are solved apart, and how many a thread then takes at a time.
        self._is_apart, self._share = fallback is not None, 1

    @property
    def facts(self) -> Facts:
        arrays = {name: self.workspace.arenas[name].array for name in self.fact_arrays}
        arrays.setdefault("steps", arrays["costs"])
        return Facts(**arrays, weights=self._costs, operation=self._operation, limit=self.limit)

    @property
    def is_cut(self) -> bool:
        """Whether a higher limit might have given more facts."""
        return bool(self.machine.state[STATE.DROPPED])

    def solved(self, starts: Ints, job: Job[T]) -> Iterator[T]:
        """The results of a job for these distinct starts, some at a time. Any thread may do it.

        Costs cannot be copied 64 at a time as bits can, so sharing reaches among starts seldom gains much.
        Threads solve the starts apart and forget them, until that turns out to repeat work.
        """
        done = yield from self._apart(starts, job)
        for part, reaches in self.sliced_reaches(starts[done:]):
            with self.kept() as own:
                yield job(own, slice(done + part.start, done + part.stop), reaches)

    def _apart(self, starts: Ints, job: Job[T]) -> Generator[T, None, int]:
        """Returns how many starts it has solved."""
        if not self._is_apart or (code := self._for_few) is None:
            return 0
        budget, solved = self.context.budget, 0

        def solve(part: slice) -> tuple[int, int, T]:
            own = copy(self)
            own.code, own.context = code, copy(self.context)
            own.context.budget = quiet
            own.forget()
            reaches = own._alone(starts[part])
            return len(reaches), int(own.machine.state[STATE.FACTS_USED]), job(own, part, reaches)

        def parts() -> Iterator[slice]:
            done = 0
            while left := len(starts) - done:
                # The last shares are small, so that the threads end together.
                size = min(self._share, max(left // (2 * budget.threads), self._share // 8, 1), left)
                yield slice(done, done := done + size)

        with (
            suppress(MemoryLimitError, _Wasteful),
            Crew(budget.threads) as crew,
            budget.for_threads() as quiet,
        ):
            for size, facts, result in crew.in_order(partial(solve, part) for part in parts()):
                budget.tick(self.doing)
                self._share = max(min(4 * self._share, size * TUNING.facts_apart // (facts + size)), 1)
                yield result
                solved += size
        self._is_apart &= solved == len(starts)
        return solved

    @cached_property
    def _for_few(self) -> Code | None:
        """The rule's shape for single starts, unless it needs moves from Python, which one thread makes."""
        code = self._fallback and Code(self._fallback, self.context, self.keeps_costs)
        return code if code and not any(LAZY in line for line in code.lines) else None

    def _alone(self, starts: Ints) -> Ints:
        reaches = starts[:0]
        while len(reaches) < len(starts):
            reaches = self.reaches(starts, self.work + max(TUNING.slice_work, self.work))
            facts = self.machine.reaches[: self.machine.state[STATE.SEALED], REACH.SIZE].sum()
            pairs = self.sizes_of(reaches).sum() + len(reaches)
            if facts > TUNING.facts_per_pair * pairs + TUNING.facts_apart // 8:
                raise _Wasteful
        return reaches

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


@dataclass(frozen=True)
class AskedPairs:
    """`starts` ascends, and `firsts` says where each new one begins. `rows` gives the caller's order."""

    backward: bool
    rows: Ints
    starts: Ints
    ends: Ints
    firsts: Ints

    @staticmethod
    def of(sources: Ints, targets: Ints, ways: Collection[bool]) -> AskedPairs:
        """`ways` holds the values of `backward` that can be measured."""
        backward = False not in ways or (
            True in ways and BACKWARD_GAIN * _count_distinct(targets) < _count_distinct(sources)
        )
        starts, ends = (targets, sources) if backward else (sources, targets)
        starts, rows = in_order(starts)
        return AskedPairs(backward, rows, starts, ends[rows], np.append(run_starts(starts), len(starts)))

    @property
    def distinct(self) -> Ints:
        return self.starts[self.firsts[:-1]]

    def from_starts(self, part: slice) -> AskedPairs:
        """Those from a part of the `distinct` starts."""
        firsts = self.firsts[part.start : part.stop + 1]
        own = slice(firsts[0], firsts[-1])
        return AskedPairs(self.backward, self.rows[own], self.starts[own], self.ends[own], firsts - firsts[0])

    def with_facts(self, solver: CostSolver, reaches: Ints) -> tuple[AskedPairs, Ints]:
        """The pairs that have a fact in the reaches of their starts, and those facts."""
        facts = solver.find(np.repeat(reaches, np.diff(self.firsts)), solver.points(self.ends, at_end=True))
        if (kept := facts != NONE).all():
            return self, facts
        pairs = replace(self, rows=self.rows[kept], starts=self.starts[kept], ends=self.ends[kept])
        return pairs, facts[kept]


def _count_distinct(nodes: Ints) -> int:
    return int(np.count_nonzero(np.bincount(nodes)))


class CheapPairs(CostSolver):
    """Stands in for a `SetSolver`, and leaves out the pairs that cost more than the limit."""

    def contents(self, reaches: Ints) -> Ints:
        return self.ends(super().contents(reaches))


def too_long(length: int) -> LimitError:
    steps = f"{'at least ' if length == LONGEST else ''}{length:,} steps"
    return LimitError(f"The path has {steps}, which is too long to build. WITH LENGTH stores lengths alone.")
