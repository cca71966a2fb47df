"""Which points a network leads to."""

import numpy as np

from ...arrays import Ints, Mask
from ..kernels import point_sets, set_loop
from ..kernels.runner import int32, run
from .solver import Solver


class SetSolver(Solver):
    """Its reaches hold ends."""

    forwardings = 8
    keeps_costs = False

    def holds(self, reaches: Ints, ends: Ints) -> Mask:
        found = np.empty(len(reaches), np.int32)
        marks = np.zeros(self.context.spaces[self.code.nonterminals[0].after].count, np.int32)
        run(point_sets.look_up, self.machine, int32(reaches), int32(ends), marks, found, work=len(reaches))
        return found.astype(bool)

    def costs(self, facts: Ints) -> Ints:
        return np.zeros_like(facts)

    def contents(self, reaches: Ints) -> Ints:
        ends = np.empty(self.sizes_of(reaches).sum(), np.int32)
        run(point_sets.list_reaches, self.machine, int32(reaches), ends, work=len(ends))
        return ends

    def _resume(self, starts: Ints, found: Ints, work: int) -> int:
        return run(set_loop.solve, self.machine, 0, starts, found, work)
