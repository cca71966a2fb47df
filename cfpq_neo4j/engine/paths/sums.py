"""Sums over all the paths that match a regular rule."""

from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget, checkpoint
from ...errors import CfpqError
from ...graph.column import Column
from ...plan.measures import PathAutomaton
from ...plan.named_paths import Measured
from ...tuning import TUNING
from ..grouping import batches, components, distinct_lines, grouped, run_starts, spread
from ..kernels import summing
from ..kernels.cost_loop import AGENDA
from ..kernels.folding import MARK
from ..kernels.machine import DONE, NONE
from ..kernels.primitives import Array
from ..kernels.runner import quota, run
from ..kernels.summing import ACYCLIC, FLOW, ITERATED, MOVE, PLACE, PROGRESS, SUM, Summing
from ..moves.actions import Lines, perform_all, spread_within_budget
from ..moves.context import Context
from ..moves.numbering import TupleNumbers
from ..moves.spaces import TuplePoints
from ..moves.weights import Weights, weights_of
from ..solve.costs import AskedPairs
from .folding import Refusals

DOING = "telling the matching paths apart"

ENTRIES_AT_ONCE = 1 << 20
ENTRY_BYTES = 80
STATE_BYTES = 150

# A cycle that gives back more than this share of what enters it counts as giving back all.
NEARLY_ALL = 1 - 1e-12
MOST_ROUNDS = 20_000


class Runs(NamedTuple):
    """`origins` has the first state of each node, and `accepted` the node of each state. Either may be NONE.

    Move `i` leads from `tails[i]` to `heads[i]`, over `crossings[i]`.
    """

    origins: Ints
    accepted: Ints
    tails: Ints
    crossings: Ints
    heads: Ints


def runs_of(automaton: PathAutomaton, context: Context, starts: Ints) -> Runs:
    with context.budget.during(DOING):
        return _determinised(_explored(automaton, context, starts), context.budget)


def _explored(automaton: PathAutomaton, context: Context, starts: Ints) -> Runs:
    """Each point is a state. A path may have several runs, and some moves cross nothing."""
    points, here = TuplePoints(automaton.space, context.budget), automaton.space[0]
    origins = np.full(context.graph.node_count, NONE)

    def start_at(nodes: Ints) -> None:
        origins[nodes] = points.intern(
            perform_all(automaton.start, Lines.of({here: nodes}), context).registers
        )

    start_at(starts)
    moves, done, depth = [np.empty((3, 0), np.int32)], 0, 0
    while done < points.count:
        context.budget.tick(DOING)
        level, done, depth = np.arange(done, points.count), points.count, depth + 1
        for actions in automaton.moves:
            moved = perform_all(actions, Lines.of(points.registers(level)), context)
            moves.append(
                np.array([level[moved.origins], moved.crossings, points.intern(moved.registers)], np.int32)
            )
        # With variables, the other nodes might add far more points than the search has.
        if depth == TUNING.deep_search and all(register[0] in "@#" for register in automaton.space):
            start_at(np.arange(context.graph.node_count))
    ending = perform_all(automaton.end, Lines.of(points.registers(np.arange(points.count))), context)
    accepted = np.full(points.count, NONE)
    accepted[ending.origins] = ending.registers[here]
    return Runs(origins, accepted, *np.hstack(moves))


def _determinised(runs: Runs, budget: Budget) -> Runs:
    """The subset construction. Each point, as the set of itself, keeps its number, and all start at once."""
    count, resting = len(runs.accepted), runs.crossings == NONE
    rests = grouped(runs.tails[resting], count, runs.heads[resting])
    starts, stepping = grouped(runs.tails[~resting], count, np.flatnonzero(~resting))
    sets, is_known = TupleNumbers(2, budget, DOING), np.ones(count, np.bool_)
    owners = members = np.arange(count)
    accepting, moves = [], []
    while len(owners):
        owners, members = _closed(owners, members, rests, budget)
        accepting.append(np.stack([owners, runs.accepted[members]])[:, runs.accepted[members] != NONE])
        lines, taken = _spread(starts, members, budget)
        tails, crossings, heads = distinct_lines(
            owners[lines], runs.crossings[stepping[taken]], runs.heads[stepping[taken]]
        )
        firsts = run_starts(tails, crossings)
        ends = np.append(firsts[1:], len(heads))[: len(firsts)]
        numbers = _numbered(heads, firsts, ends, sets, count)
        moves.append(np.stack([tails[firsts], crossings[firsts], numbers]))
        is_known = np.pad(is_known, (0, count + sets.count - len(is_known)))
        unknown = np.flatnonzero(~is_known[numbers])
        new = unknown[np.unique(numbers[unknown], return_index=True)[1]]
        is_known[numbers[new]] = True
        lines, places = spread(firsts[new], ends[new])
        owners, members = numbers[new][lines], heads[places]
    accepted, (states, nodes) = np.full(len(is_known), NONE), np.hstack(accepting)
    accepted[states] = nodes
    return Runs(runs.origins, accepted, *np.hstack(moves))


def _closed(owners: Ints, members: Ints, rests: tuple[Ints, Ints], budget: Budget) -> tuple[Ints, Ints]:
    """The sets, with all the points that their members reach without a step."""
    size = 0
    while len(rests[1]) and size < len(owners):
        size, (lines, moves) = len(owners), _spread(rests[0], members, budget)
        owners, members = distinct_lines(
            np.append(owners, owners[lines]), np.append(members, rests[1][moves])
        )
    return owners, members


def _numbered(members: Ints, firsts: Ints, ends: Ints, sets: TupleNumbers, singles: int) -> Ints:
    """A set of several points is numbered as the pair of its last and the set of those before."""
    numbers, longer = members[firsts], np.arange(len(firsts))
    for place in range(1, int((ends - firsts).max(initial=0))):
        longer = longer[firsts[longer] + place < ends[longer]]
        numbers[longer] = singles + sets.intern(
            np.column_stack([numbers[longer], members[firsts[longer] + place]])
        )
    return numbers


def _spread(starts: Ints, states: Ints, budget: Budget) -> tuple[Ints, Ints]:
    budget.tick(DOING)
    return spread_within_budget(starts[states], starts[states + 1], budget, DOING)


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
        scores = np.empty(len(sources), np.int64)
        scores[pairs.rows] = refusals.completed(results[:, SUM.SCORE].copy())
        return self._weights.values(scores), np.zeros(len(sources), np.int64)

    def _system(self, pairs: AskedPairs) -> "_System":
        """The equations: at first for the starts of these pairs, and if those fall short, for all nodes."""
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
            STATE_BYTES * (count + len(runs.tails)), f"the sums of {weights.measure.show()}"
        )
        # A path with a factor of zero adds nothing, whatever cycles it goes round.
        kept = np.flatnonzero(weights.scores[runs.crossings])
        order, bounds = components(*grouped(runs.tails[kept], count, runs.heads[kept]))
        order, bounds = order[::-1], count - bounds[::-1]
        numbers = np.full(count + 1, NONE)
        numbers[order] = np.arange(count)
        starts, kept = grouped(numbers[runs.tails[kept]], count, kept)
        self.origins = numbers[runs.origins]
        self._tails, self._crossings = numbers[runs.tails[kept]], runs.crossings[kept]
        blames = np.where(weights.faults[self._crossings] == MARK.WRONG, np.arange(len(kept)), NONE)
        self._moves = np.column_stack([numbers[runs.heads[kept]], weights.scores[self._crossings], blames])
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
        flows = np.zeros((count, FLOW.COLUMNS), np.int64)
        results = np.zeros((len(pairs.ends), SUM.COLUMNS), np.int64)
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
            np.abs(self._weights.values(self._moves[inner, MOVE.SCORE]).data), kind="stable"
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
        weights = self._moves[moves[inside], MOVE.SCORE].view(np.float64)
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


def closures(matrices: Array) -> tuple[Array, Mask]:
    """The sum of all powers of each square matrix, and where it converges if no entry is negative.

    This is Kleene's construction by halves. It subtracts only in the pivots, so small entries stay accurate.

    >>> [part.tolist() for part in closures(np.array([[[0, 0.5], [1, 0]]]))]
    [[[[2.0, 1.0], [2.0, 2.0]]], [True]]
    """
    half = matrices.shape[1] // 2
    if not half:
        converges = matrices < NEARLY_ALL
        return 1 / (1 - np.where(converges, matrices, 0)), converges.ravel()
    checkpoint()
    within_first, first_converges = closures(matrices[:, :half, :half])
    out, back = within_first @ matrices[:, :half, half:], matrices[:, half:, :half] @ within_first
    second, second_converges = closures(matrices[:, half:, half:] + matrices[:, half:, :half] @ out)
    out = out @ second
    whole = np.block([[within_first + out @ back, out], [second @ back, second]])
    return whole, first_converges & second_converges


def converges(tails: Ints, heads: Ints, weights: Array, size: int, budget: Budget) -> bool:
    """For a component too large for a matrix, with positive weights. It is false too if that stays in doubt.

    What one more move does to any positive vector bounds the growth of the sums (Collatz and Wielandt), and
    ever more tightly as the vector approaches the one that keeps its shape.
    """
    vectors = np.ones((2, size))
    for _ in range(MOST_ROUNDS):
        budget.tick("finding out whether a sum converges")
        for vector, (near, far) in zip(vectors, [(tails, heads), (heads, tails)], strict=True):
            moved = np.bincount(near, weights * vector[far], size)
            growth = moved / vector
            if growth.min() >= NEARLY_ALL:
                return False
            # Shares that add up to one may do so only up to rounding.
            if growth.max() <= 1 + 1e-15:
                return True
            vector[:] = np.maximum((vector + moved) / (vector + moved).max(), 1e-300)
    return False
