"""The sum, over all walks of a graph of states, of the product of their weights.

An amount flows from the source through the strongly connected components in order. States are numbered so
that each component is a range, and every move leads to the same component or a later one.
"""

from typing import NamedTuple


from .cost_loop import pop, push
from .folding import ADD, ADD_REALS, combined, is_real, neutral
from .machine import DONE, NONE, PAUSED
from .primitives import Array, as_bits, as_real, kernel

# In place of the offset of a closure: there is no cycle, or the component is too large to have one.
ACYCLIC, ITERATED = -1, -2
# An error of this share, at each step of the mean walk, stays far below the relative 1e-9 that is promised.
NEGLIGIBLE = 1e-16
# Below this, floats lose digits, and a rest might never shrink.
TINY = 1e-305


class MOVE:
    """BLAME is NONE, or the move's own number if its weight is unfit."""

    END, SCORE, BLAME, COLUMNS = range(4)


class PLACE:
    """A state. NODE is NONE unless it accepts. The other columns are the same for all of its component.

    The component is FIRST to END. CLOSURE is the offset of its matrix in `closures`. BLAME is NONE, or
    a move inside that leaves it without a sum.
    """

    MOVES, NODE, FIRST, END, CLOSURE, BLAME, COLUMNS = range(7)


class FLOW:
    """What has reached a state and is not yet spread, and all that passes it. The rest is for components."""

    INFLOW, AMOUNT, BLAME, WAITING, COLUMNS = range(5)


class SUM:
    """The sum for a node or a pair, a move that spoils it, and the number of the source that it is for."""

    SCORE, BLAME, SOURCE, COLUMNS = range(4)


class PROGRESS:
    SOURCES_BEGUN, AGENDA_USED, COLUMNS = range(3)


class Summing(NamedTuple):
    """`closures` holds float64, and the others int64. A last line of `places` ends the moves."""

    places: Array
    moves: Array
    closures: Array
    flows: Array  # between sources, all zero but for a BLAME of NONE
    sums: Array  # for each node
    agenda: Array
    progress: Array
    operation: int


@kernel
def add_up(s: Summing, origins: Array, offsets: Array, targets: Array, results: Array, quota: int) -> int:
    """Fill `results`. Source `i` starts at `origins[i]`, and its targets start at `offsets[i]`."""
    while quota > 0:
        source = s.progress[PROGRESS.SOURCES_BEGUN] - 1
        if s.progress[PROGRESS.AGENDA_USED] > 0:
            s.progress[PROGRESS.AGENDA_USED] -= 1
            quota -= 8 * settle(s, pop(s.agenda, s.progress[PROGRESS.AGENDA_USED]), source)
            continue
        if source >= 0:
            for pair in range(offsets[source], offsets[source + 1]):
                if s.sums[targets[pair], SUM.SOURCE] == source:
                    results[pair, SUM.SCORE] = s.sums[targets[pair], SUM.SCORE]
                    results[pair, SUM.BLAME] = s.sums[targets[pair], SUM.BLAME]
        if source + 1 == len(origins):
            return DONE
        s.progress[PROGRESS.SOURCES_BEGUN] += 1
        pour(s, origins[source + 1], neutral(s.operation), NONE)
    return PAUSED


@kernel
def added(s: Summing, one: int, other: int) -> int:
    return combined(ADD_REALS if is_real(s.operation) else ADD, one, other)


@kernel
def pour(s: Summing, state: int, score: int, blame: int) -> None:
    first = s.places[state, PLACE.FIRST]
    s.flows[state, FLOW.INFLOW] = added(s, s.flows[state, FLOW.INFLOW], score)
    s.flows[first, FLOW.BLAME] = max(s.flows[first, FLOW.BLAME], blame)
    if not s.flows[first, FLOW.WAITING]:
        s.flows[first, FLOW.WAITING] = 1
        push(s.agenda, s.progress[PROGRESS.AGENDA_USED], first, first)
        s.progress[PROGRESS.AGENDA_USED] += 1


@kernel
def settle(s: Summing, first: int, source: int) -> int:
    """Spread what has reached a component, and pass it on unless more is to spread. Returns the work done."""
    end, closure = s.places[first, PLACE.END], s.places[first, PLACE.CLOSURE]
    blame = max(s.flows[first, FLOW.BLAME], s.places[first, PLACE.BLAME])
    s.flows[first, FLOW.WAITING] = 0
    if blame != NONE or closure == ACYCLIC:
        s.flows[first, FLOW.AMOUNT] = s.flows[first, FLOW.INFLOW]
    elif closure == ITERATED:
        sweep(s, first, end)
    else:
        apply_closure(s, first, end, closure)
    if not s.flows[first, FLOW.WAITING]:
        for state in range(first, end):
            pass_on(s, state, blame, source)
    return end - first + s.places[end, PLACE.MOVES] - s.places[first, PLACE.MOVES]


@kernel
def apply_closure(s: Summing, first: int, end: int, closure: int) -> None:
    for entry in range(first, end):
        inflow, row = as_real(s.flows[entry, FLOW.INFLOW]), closure + (entry - first) * (end - first)
        if inflow != 0:
            for state in range(first, end):
                amount = as_real(s.flows[state, FLOW.AMOUNT]) + inflow * s.closures[row + state - first]
                s.flows[state, FLOW.AMOUNT] = as_bits(amount)


@kernel
def sweep(s: Summing, first: int, end: int) -> None:
    """Take each inflow one move further inside the component, which puts that back on the agenda."""
    for state in range(first, end):
        inflow, amount = as_real(s.flows[state, FLOW.INFLOW]), as_real(s.flows[state, FLOW.AMOUNT])
        if abs(inflow) > max(NEGLIGIBLE * abs(amount), TINY):
            s.flows[state, FLOW.INFLOW], s.flows[state, FLOW.AMOUNT] = 0, as_bits(amount + inflow)
            for move in range(s.places[state, PLACE.MOVES], s.places[state + 1, PLACE.MOVES]):
                if s.moves[move, MOVE.END] < end:
                    pour(
                        s, s.moves[move, MOVE.END], as_bits(inflow * as_real(s.moves[move, MOVE.SCORE])), NONE
                    )


@kernel
def pass_on(s: Summing, state: int, blame: int, source: int) -> None:
    amount, node = s.flows[state, FLOW.AMOUNT], s.places[state, PLACE.NODE]
    s.flows[state, FLOW.INFLOW], s.flows[state, FLOW.AMOUNT], s.flows[state, FLOW.BLAME] = 0, 0, NONE
    if node != NONE:
        if s.sums[node, SUM.SOURCE] != source:
            s.sums[node, SUM.SCORE], s.sums[node, SUM.BLAME], s.sums[node, SUM.SOURCE] = 0, NONE, source
        s.sums[node, SUM.SCORE] = added(s, s.sums[node, SUM.SCORE], amount)
        s.sums[node, SUM.BLAME] = max(s.sums[node, SUM.BLAME], blame)
    for move in range(s.places[state, PLACE.MOVES], s.places[state + 1, PLACE.MOVES]):
        if s.moves[move, MOVE.END] >= s.places[state, PLACE.END]:
            score = combined(s.operation, amount, s.moves[move, MOVE.SCORE])
            pour(s, s.moves[move, MOVE.END], score, max(blame, s.moves[move, MOVE.BLAME]))
