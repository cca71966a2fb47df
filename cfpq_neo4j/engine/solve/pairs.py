"""The pairs of a rule, from whichever solver turns out to suit the graph.

The loop on reaches goes first, since it costs only what is reached. If it takes long, the others get their
turn, each for about as much work as it seems to have left. The first that finishes takes over.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Ints, Mask
from ...errors import MemoryLimitError
from ...plan.network import Network
from ...tuning import TUNING
from ..grouping import in_order, run_starts
from .blocks import Block, Crew, pairs_in
from .code import Code, ground
from .matrices import Matrices, is_linear
from .product import automaton_of, groups_of
from .sets import SetSolver
from .solver import Solver
from .sweeps import Sweeps

# While most starts are still to come, sweeps or matrices may do up to this many times the loop's work so far.
MOST_CREDIT = 12
# They get that credit at this rate, for the pairs that they find.
WORK_PER_PAIR = 64
# Sweeps or matrices are tried only if they fit into this share of the memory that is left.
MEMORY_SHARE = 0.75


class Pairs:
    """`for_many` is the solver's rule in the shape for many starts. Without it, the solver stays alone."""

    def __init__(self, solver: Solver, for_many: Network | None = None) -> None:
        self._solver = solver
        self._context = solver.context
        self._for_many = for_many
        self._earlier_work, self._starts_done = solver.work, 0
        self._many = solver if solver.code.network is for_many else None
        # When the loop has done this much work, sweeps or matrices are set up, if they suit the rule.
        self._next_setup: float = 0
        self._rival: tuple[Sweeps | Matrices, Iterator[None]] | None = None
        self._is_regular = False
        # Whether it has only been asked for counts so far, for which a rival keeps less.
        self._only_counts = True
        self._winner: Sweeps | Matrices | None = None

    def count(self, starts: Ints) -> int:
        done = total = 0
        for block in self._by_reaches(starts, only_counts=True):
            done, total = done + len(block.starts), total + int(block.sizes.sum())
        with Crew(self._context.budget.threads) as crew:
            return total + (self._winner.count(starts[done:], crew) if self._winner else 0)

    def sizes(self, starts: Ints) -> Ints:
        """How many ends each start has."""
        with Crew(self._context.budget.threads) as crew:
            return np.concatenate(
                [np.empty(0, np.int64), *(block.sizes for block in self._blocks(starts, crew))]
            )

    def pairs(self, starts: Ints) -> Iterator[Ints]:
        """As `pairs_in` gives them."""
        budget, done = self._context.budget, 0
        with Crew(budget.threads) as crew:
            # The threads look ahead only within a block of reaches, since the next may take long to solve.
            for block in self._by_reaches(starts):
                done += len(block.starts)
                yield from pairs_in([block], budget, crew)
            if self._winner:
                yield from pairs_in(self._winner.blocks(starts[done:], crew), budget, crew)

    def contains(self, starts: Ints, ends: Ints) -> Mask:
        """Whether each start leads to the end beside it."""
        (ordered, order), holds = in_order(starts), np.empty(len(starts), bool)
        firsts = run_starts(ordered)
        places = np.repeat(np.arange(len(firsts)), np.diff(bounds := np.append(firsts, len(order))))
        done = 0
        with Crew(self._context.budget.threads) as crew:
            for block in self._blocks(ordered[firsts], crew):
                part = slice(bounds[done], bounds[done + len(block.starts)])
                holds[order[part]] = block.holds(places[part] - done, ends[order[part]])
                done += len(block.starts)
        return holds

    def _blocks(self, starts: Ints, crew: Crew) -> Iterator[Block]:
        done = 0
        for block in self._by_reaches(starts):
            done += len(block.starts)
            yield block
        if self._winner:
            yield from self._winner.blocks(starts[done:], crew)

    def _by_reaches(self, starts: Ints, only_counts: bool = False) -> Iterator[Block]:
        """The blocks of the first starts, until there is a `_winner` for the others."""
        if self._only_counts and not only_counts:
            self._winner, self._rival, self._next_setup = None, None, 0
        self._only_counts &= only_counts
        while len(starts) and not self._winner:
            solver = self._solver
            for block in solver.blocks(starts):
                starts, self._starts_done = starts[len(block.starts) :], self._starts_done + len(block.starts)
                if len(block.starts):
                    yield block
                if len(starts) and not self._winner:
                    with self._context.budget.during(solver.doing):
                        self._let_others_try(starts)
                if self._winner or self._solver is not solver:
                    solver.forget()
                    break

    def _let_others_try(self, starts: Ints) -> None:
        work, graph = self._solver.work - self._earlier_work, self._context.graph
        work -= TUNING.reach_work * len(self._solver.workspace.reaches)
        least = TUNING.loop_work + TUNING.loop_graph_work * (graph.node_count + graph.edge_count)
        if self._for_many is None or work < least:
            return
        try:
            if work >= self._next_setup:
                self._set_up(self._for_many, work)
            if self._is_regular and len(starts) < TUNING.fewest_swept:
                return
            has_finished = self._has_rival_finished(work, len(starts))
            if not (has_finished or self._is_regular or self._many is self._solver):
                self._many = self._many or SetSolver(self._for_many, self._context)
                some = starts[: TUNING.starts_at_once]
                if len(self._many.reaches(some, until=work)) == len(some):
                    self._solver, self._earlier_work = self._many, 0
        except (MemoryLimitError, MemoryError):
            self._for_many = self._many = self._rival = None
        if self._winner:
            self._many = None

    def _set_up(self, network: Network, work: int) -> None:
        context, room = self._context, self._context.budget.memory_left()
        code = Code(network, context, False, sharing=False)
        if not code.has_tables:
            self._next_setup = 2 * work
            if not (grounded := ground(code.nonterminals, context, False, work // TUNING.request_move_work)):
                return
            code = Code(network, context, False, grounded, sharing=False)
        self._next_setup = np.inf
        links = automaton_of(code)
        is_regular = links is not None and not any(link.bracket for link in links)
        # Sweeps need a round for each depth of brackets, while one pass of matrices solves a linear rule.
        is_for_matrices = not is_regular and all(is_linear(code, group) for group in groups_of(code))
        rival: Sweeps | Matrices = (
            Matrices(code, context, self._only_counts)
            if links is None or is_for_matrices
            else Sweeps(code, links, context, self._only_counts)
        )
        if rival.bytes < MEMORY_SHARE * room:
            self._rival, self._is_regular = (rival, rival.solving()), is_regular

    def _has_rival_finished(self, work: int, starts_left: int) -> bool:
        if self._rival is None:
            return False
        rival, steps = self._rival
        # What the loop seems to have left. Its first starts do work that later ones share, so this runs high.
        credit = work * min(starts_left / max(self._starts_done, 0.1), MOST_CREDIT)
        if max(work, credit / 4) < rival.least_work(self._starts_done):
            return False
        # The pairs themselves are free, since the loop would have to find them too.
        while rival.work < min(credit, work + WORK_PER_PAIR * rival.pairs) + rival.pairs:
            if next(steps, self) is self:
                self._winner = rival
                return True
        return False
