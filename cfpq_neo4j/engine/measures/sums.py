"""Sums over all the paths that match a regular rule."""

import numpy as np

from ...arrays import Ints
from ...errors import CfpqError
from ...graph.column import Column
from ...plan.projections import Measured
from ...tuning import TUNING
from ..grouping import batches, components, grouped, spread
from ..kernels import summing
from ..kernels.agenda import AGENDA
from ..kernels.folding import MARK
from ..kernels.machine import DONE, NONE
from ..kernels.marks import Array
from ..kernels.runner import quota, run
from ..kernels.summing import ACYCLIC, FLOW, ITERATED, MOVE, PLACE, PROGRESS, SUM, Summing
from ..moves.context import Context
from ..moves.weights import Weights, weights_of
from ..paths.refusals import Refusals
from .closures import closures, converges
from .pairs import AskedPairs
from .runs import Runs, runs_of

ENTRIES_AT_ONCE = 1 << 20
ENTRY_BYTES = 80
LINE_BYTES = 150


class AutomatonMeasurer:
    def __init__(self, measured: Measured, context: Context) -> None:
        self._automata = measured.automata
        self._context = context
        self._weights = weights_of(measured.measure, context)
        self._systems: dict[bool, _System] = {}

    def measure(self, sources: Ints, targets: Ints) -> tuple[Column, Ints]:
        """Each pair's sum. No path attains it, so the steps are zero."""
        pairs = AskedPairs.of(sources, targets, self._automata)
        system = self._system(pairs)
        results = system.sums(pairs)
        refusals = Refusals(self._weights, self._context.graph, pairs.starts, pairs.ends, pairs.backward)
        if (spoilt := results[:, SUM.BLAME] != NONE).any():
            raise system.refusal(int(spoilt.argmax()), int(results[spoilt.argmax(), SUM.BLAME]), refusals)
        words = np.empty(len(sources), np.int64)
        words[pairs.rows] = refusals.completed(results[:, SUM.WORD].copy())
        return self._weights.values(words), np.zeros(len(sources), np.int64)

    def _system(self, pairs: AskedPairs) -> "_System":
        """For the first pairs, from just their starts. If others follow, from all nodes."""
        known = self._systems.get(pairs.backward)
        if known is None or (known.origins[pairs.distinct] == NONE).any():
            starts = pairs.distinct if known is None else np.arange(self._context.graph.node_count)
            runs = runs_of(self._automata[pairs.backward], self._context, starts)
            with self._context.budget.during(f"working out {self._weights.measure.show()}"):
                self._systems[pairs.backward] = _System(runs, self._weights, self._context)
        return self._systems[pairs.backward]


class _System:
    """The runs in the form that `kernels.summing` describes."""

    def __init__(self, runs: Runs, weights: Weights, context: Context) -> None:
        self._weights = weights
        self._context = context
        count = len(runs.accepted)
        context.budget.reserve(
            LINE_BYTES * (count + len(runs.tails)), f"the sums of {weights.measure.show()}"
        )
        # A path with a factor of zero adds nothing, whatever cycles it goes round.
        kept = np.flatnonzero(weights.words[runs.crossings])
        order, bounds = components(*grouped(runs.tails[kept], count, runs.heads[kept]))
        order, bounds = order[::-1], count - bounds[::-1]
        numbers = np.full(count + 1, NONE)
        numbers[order] = np.arange(count)
        starts, kept = grouped(numbers[runs.tails[kept]], count, kept)
        self.origins = numbers[runs.origins]
        self._tails, self._crossings = numbers[runs.tails[kept]], runs.crossings[kept]
        blames = np.where(weights.faults[self._crossings] == MARK.WRONG, np.arange(len(kept)), NONE)
        self._moves = np.column_stack([numbers[runs.heads[kept]], weights.words[self._crossings], blames])
        self._places = places = np.empty((count + 1, PLACE.COLUMNS), np.int64)
        places[:, PLACE.MOVES], places[:-1, PLACE.NODE] = starts, runs.accepted[order]
        places[:-1, PLACE.FIRST] = np.repeat(bounds[:-1], np.diff(bounds))
        places[:-1, PLACE.END] = np.repeat(bounds[1:], np.diff(bounds))
        places[:, PLACE.CLOSURE], places[:, PLACE.BLAME] = ACYCLIC, NONE
        self._inner = np.flatnonzero(self._moves[:, MOVE.END] < places[self._tails, PLACE.END])
        self._closures = self._close_cycles()

    def sums(self, pairs: AskedPairs) -> Ints:
        """A line of `SUM` for each pair."""
        count = len(self._places)
        flows, results = (
            np.zeros((count, FLOW.COLUMNS), np.int64),
            np.zeros((len(pairs.ends), SUM.COLUMNS), np.int64),
        )
        flows[:, FLOW.BLAME] = results[:, SUM.BLAME] = NONE
        s = Summing(
            self._places,
            self._moves,
            self._closures,
            flows,
            sums=np.full((self._context.graph.node_count, SUM.COLUMNS), NONE, np.int64),
            agenda=np.empty((count, AGENDA.COLUMNS), np.int64),
            progress=np.zeros(PROGRESS.COLUMNS, np.int64),
            operation=self._weights.operation,
        )
        asked = self.origins[pairs.distinct], pairs.firsts, pairs.ends.astype(np.int64)
        while run(summing.add_up, s, *asked, results, quota()) != DONE:
            self._context.budget.tick(f"working out {self._weights.measure.show()}")
        return results

    def refusal(self, pair: int, move: int, refusals: Refusals) -> CfpqError:
        crossing = int(self._crossings[move])
        if self._moves[move, MOVE.BLAME] != NONE:
            return refusals.wrong_weight(pair, crossing)
        firsts = self._places[self._tails, PLACE.FIRST]
        return refusals.endless(
            pair, crossing, self._crossings[self._inner[firsts[self._inner] == firsts[move]]]
        )

    def _close_cycles(self) -> Array:
        """Give each component with a cycle its closure or, if it has no sum, a move to blame."""
        places, inner, closed, used = self._places, self._inner, [np.empty(0)], 0
        owners = places[self._tails[inner], PLACE.FIRST]
        # At first every cycle is blamed, by its heaviest move. With integers, none can converge.
        by_weight = np.argsort(
            np.abs(self._weights.values(self._moves[inner, MOVE.WORD]).data), kind="stable"
        )
        places[owners[by_weight], PLACE.BLAME] = inner[by_weight]
        is_unfit = self._moves[inner, MOVE.BLAME] != NONE
        places[owners[is_unfit], PLACE.BLAME] = inner[is_unfit]
        firsts = np.setdiff1d(owners, owners[is_unfit]) if self._weights.is_real else owners[:0]
        sizes = places[firsts, PLACE.END] - firsts
        for size in np.unique(sizes).tolist():
            alike = firsts[sizes == size]
            for some in (alike[part] for part in batches(np.full(len(alike), size * size), ENTRIES_AT_ONCE)):
                matrices, have_sums = self._close(some, size)
                places[some, PLACE.CLOSURE] = (
                    used + size * size * np.arange(len(some)) if matrices.size else ITERATED
                )
                places[some[have_sums], PLACE.BLAME] = NONE
                closed.append(matrices.ravel())
                used += matrices.size
        return np.concatenate(closed)

    def _close(self, firsts: Ints, size: int) -> tuple[Array, Array]:
        """For components of one size: their closures, unless they are too large, and which converge."""
        budget = self._context.budget
        owners, moves = spread(self._places[firsts, PLACE.MOVES], self._places[firsts + size, PLACE.MOVES])
        tails, heads = self._tails[moves] - firsts[owners], self._moves[moves, MOVE.END] - firsts[owners]
        inside = heads < size
        cells = owners[inside], tails[inside], heads[inside]
        weights = self._moves[moves[inside], MOVE.WORD].view(np.float64)
        if size > TUNING.largest_closed or ENTRY_BYTES * size * size * len(firsts) > budget.memory_left():
            each = (cells[0] == owner for owner in range(len(firsts)))
            found = [
                converges(cells[1][own], cells[2][own], np.abs(weights[own]), size, budget) for own in each
            ]
            return np.empty(0), np.array(found)

        def closed(entries: Array) -> tuple[Array, Array]:
            matrices = np.zeros((len(firsts), size, size))
            np.add.at(matrices, cells, entries)
            with np.errstate(all="ignore"):  # What diverges may pass all floats.
                return closures(matrices)

        matrices, have_sums = closed(np.abs(weights))
        return closed(weights)[0] if (weights < 0).any() else matrices, have_sums
