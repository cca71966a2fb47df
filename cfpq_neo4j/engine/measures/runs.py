"""A regular rule on a graph, as a graph of states in which each matching path has exactly one run."""

from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...plan.measures import PathAutomaton
from ...tuning import TUNING
from ..grouping import distinct_lines, grouped, run_starts, spread
from ..kernels.machine import NONE
from ..moves.actions import LINE_BYTES, Lines, perform_all
from ..moves.context import Context
from ..moves.numbering import TupleNumbers
from ..moves.spaces import TuplePoints

DOING = "telling the matching paths apart"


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
    low, high = starts[states], starts[states + 1]
    budget.tick(DOING)
    budget.reserve(LINE_BYTES * int((high - low).sum()), DOING)
    return spread(low, high)
