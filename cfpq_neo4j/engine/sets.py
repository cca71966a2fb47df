"""Which points a network leads to."""

from collections.abc import Iterator

import numpy as np

from ..plan.network import Network
from ..relation import Ints, Mask
from .arrays import batches
from .context import Context
from .kernels import point_sets, set_loop
from .kernels.runner import int32, run
from .solver import Solver


class SetSolver(Solver):
    """Sources are points of the start symbol's source space, and targets of its target space."""

    density = 128
    forwardings = 8

    def __init__(self, network: Network, context: Context) -> None:
        super().__init__(network, context, crossings=False)

    def sizes(self, sources: Ints) -> Ints:
        """How many targets each source has."""
        sizes = np.empty(len(sources), np.int64)
        for part, rows in self.sliced_rows(sources):
            sizes[part] = self.sizes_of(rows)
        return sizes

    def pairs(self, sources: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Sources and targets, in the order of the sources. No source is split over two slices."""
        for part, rows in self.sliced_rows(sources):
            sizes = self.sizes_of(rows)
            for batch in batches(sizes, self.pairs_at_once()):
                self.context.budget.tick("listing the answer")
                targets = np.empty(sizes[batch].sum(), np.int32)
                if len(targets):
                    run(point_sets.list_rows, self.machine, rows[batch], targets, work=len(targets))
                    yield np.repeat(sources[part][batch], sizes[batch]), targets

    def contains(self, sources: Ints, targets: Ints) -> Mask:
        """Whether each source leads to the target beside it."""
        order = np.argsort(sources, kind="stable")
        found = np.empty(len(sources), np.int32)
        for part, rows in self.sliced_rows(sources[order]):
            marks = np.zeros(self.context.spaces[self.code.nonterminals[0].target].count, np.int32)
            run(
                point_sets.look_up,
                self.machine,
                rows,
                int32(targets[order[part]]),
                marks,
                found[part],
                work=len(rows),
            )
        holds = np.empty(len(sources), bool)
        holds[order] = found
        return holds

    def _resume(self, sources: Ints, found: Ints, work: int) -> int:
        return run(set_loop.solve, self.machine, 0, sources, found, work)
