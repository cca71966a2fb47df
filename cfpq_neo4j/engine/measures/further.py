"""The further measures of a path in the head, which describe just the path that the first one picks."""

import numpy as np

from ...arrays import Ints, Walks
from ...graph.column import Column
from ...plan.projections import Measured
from ..grouping import joined_walks
from ..moves.context import Context
from ..moves.weights import weights_of
from ..paths.refusals import value_of_each


def further_values(measured: Measured, walks: Walks, context: Context) -> dict[str, Column]:
    """Each goes by the text of its measure."""
    return {
        each.show(measured.path.name): value_of_each(walks, weights_of(each, context), context.graph)
        for each in measured.further
    }


class KeptWalks:
    """A second search might pick another of several equal paths, so those that were described are kept."""

    def __init__(self) -> None:
        self._batches: list[Walks] = []

    def keep(self, walks: Walks) -> tuple[Ints, Ints]:
        """The batch of each, and its place there."""
        self._batches.append(walks)
        return np.full(len(walks), len(self._batches) - 1), np.arange(len(walks))

    def walks(self, batches: Ints, places: Ints) -> Walks:
        parts = [joined_walks([self._batches[each]], places[batches == each]) for each in np.unique(batches)]
        return joined_walks(parts, np.argsort(np.argsort(batches, kind="stable")))
