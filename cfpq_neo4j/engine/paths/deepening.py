"""Solvers with ever higher limits: most callers want the first few paths, and cheap ones come soon."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...arrays import Ints
from ...errors import MemoryLimitError
from ...plan import Measure
from ...tuning import TUNING
from ..grouping import grouped, spread
from ..kernels.arithmetic import ADD
from ..moves.context import Context
from ..moves.weights import Weights
from ..solve.costs import CostSolver
from ..solve.starts import Start

# And these too, for a caller who wants few of the paths from many starts.
SHORT = (0, 1, 2, 3, 8)
# The rule's shape for many starts then gets this many times as much.
RIVAL_SHARE = 3

_COUNTED = Measure("min", "sum", "")


class Deepening:
    def __init__(self, start: Start, context: Context) -> None:
        self._start = start
        self._network, self._for_many = start.network, start.for_many
        self._context = context
        size = context.graph.node_count + context.graph.edge_count
        self._light_work = TUNING.heavy_work + TUNING.heavy_graph_work * size * len(start.starts)

    def solvers(self, limit: int, weights: Weights | None, is_wide: bool) -> Iterator[CostSolver]:
        """The last has the `limit`."""
        depths, done = sorted({*_first_limits(weights), *SHORT * is_wide}), -1
        for depth in [*(depth for depth in depths if depth < limit), limit]:
            solver = CostSolver(self._network, self._context, depth, weights=weights)
            if weights is None and self._is_heavy(solver):
                for narrow in self._in_corridors(done + 1, depth):
                    done = narrow.limit
                    yield self.quicker(narrow)
            if done < depth:
                yield self.quicker(solver)
            done = depth

    def quicker(self, solver: CostSolver) -> CostSolver:
        """From a few starts, the rule's shape for many may do less, if they reach into most of the graph."""
        if solver.code.network is self._for_many or not self._is_heavy(solver):
            return solver
        starts, work = self._start.starts, solver.work
        with suppress(MemoryLimitError):
            rival = CostSolver(self._for_many, self._context, solver.limit, weights=solver.weights)
            while len(solver.reaches(starts, until=work)) < len(starts):
                if len(rival.reaches(starts, until=RIVAL_SHARE * work)) == len(starts):
                    self._network = self._for_many
                    return rival
                work += work // 4 + 1
        return solver

    def _is_heavy(self, solver: CostSolver) -> bool:
        with suppress(MemoryLimitError):
            starts = self._start.starts
            return len(starts) <= TUNING.few_starts and len(
                solver.reaches(starts, until=self._light_work)
            ) < len(starts)
        return False

    def _in_corridors(self, depth: int, deepest: int) -> Iterator[CostSolver]:
        """Each may cross only what lies on some walk of its length, for as long as that leaves out much."""
        lengths = np.repeat(self._shortest_walks(), 2)
        depth = min(max(depth, int(lengths.min(initial=TUNING.depths[-1])) - 1), deepest)
        first = depth
        while depth <= min(deepest, TUNING.depths[-1]) and 2 * (lengths <= depth).sum() < len(lengths):
            costs = np.where(lengths <= depth, 1, depth + 1)
            yield CostSolver(
                self._network, self._context, depth, weights=Weights(_COUNTED, ADD, costs, 0 * costs)
            )
            depth += 1 + (depth - first) // 4

    def _shortest_walks(self) -> Ints:
        """For each relationship, the fewest steps of any walk over it from a start to a wanted end."""
        graph, wanted = self._context.graph, self._start.wanted
        ends = np.stack([graph.sources, graph.targets])
        neighbours = grouped(ends.ravel(), graph.node_count, ends[::-1].ravel())
        before = _distances(*neighbours, self._start.starts)
        after = 0 * before if wanted is None else _distances(*neighbours, np.flatnonzero(wanted))
        lengths: Ints = (before[ends] + 1 + after[ends[::-1]]).min(axis=0)
        return lengths


def _distances(starts: Ints, ends: Ints, nodes: Ints) -> Ints:
    """From these nodes along grouped moves. Beyond the last of `DEPTHS`, they are not told apart."""
    distances = np.full(len(starts) - 1, TUNING.depths[-1], np.int64)
    for distance in range(TUNING.depths[-1]):
        nodes = np.unique(nodes[distances[nodes] > distance])
        distances[nodes] = distance
        nodes = ends[spread(starts[nodes], starts[nodes + 1])[1]]
    return distances


def _first_limits(weights: Weights | None) -> list[int]:
    if weights is None:
        return list(TUNING.depths)
    positive = weights.values(weights.words[weights.words > 0]).data
    if not weights.is_regular or not len(positive):
        return []
    return [weights.limit(depth * float(np.median(positive))) for depth in TUNING.depths]
