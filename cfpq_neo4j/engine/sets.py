"""Which points a network leads to."""

import numpy as np

from ..relation import Ints, Mask
from .kernels import point_sets, set_loop
from .kernels.runner import int32, run
from .solver import Solver


class SetSolver(Solver):
    """Its rows hold targets."""

    density = 128
    forwardings = 8
    keeps_lengths = False

    def sizes(self, sources: Ints) -> Ints:
        """How many targets each source has."""
        sizes = np.empty(len(sources), np.int64)
        for part, rows in self.sliced_rows(sources):
            sizes[part] = self.sizes_of(rows)
        return sizes

    def contains(self, sources: Ints, targets: Ints) -> Mask:
        """Whether each source leads to the target beside it."""
        order = np.argsort(sources, kind="stable")
        found = np.empty(len(sources), np.int32)
        for part, rows in self.sliced_rows(sources[order]):
            marks = np.zeros(self.context.spaces[self.code.nonterminals[0].target].count, np.int32)
            wanted = int32(targets[order[part]])
            run(point_sets.look_up, self.machine, rows, wanted, marks, found[part], work=len(rows))
        holds = np.empty(len(sources), bool)
        holds[order] = found
        return holds

    def contents(self, rows: Ints) -> Ints:
        targets = np.empty(self.sizes_of(rows).sum(), np.int32)
        run(point_sets.list_rows, self.machine, int32(rows), targets, work=len(targets))
        return targets

    def _resume(self, sources: Ints, found: Ints, work: int) -> int:
        return run(set_loop.solve, self.machine, 0, sources, found, work)
