"""Measures that the loop on costs cannot find by itself, because a path may improve as it grows."""

import numpy as np

from ...arrays import LONGEST, Ints
from ..grouping import components
from ..kernels import folding
from ..kernels.arithmetic import ADD, OVERFLOWED
from ..kernels.facts import SPLIT
from ..kernels.folding import GREATEST, LEAST, MARK, PART, TOTAL, Folding
from ..kernels.machine import NONE
from ..kernels.runner import int32, quota, run
from ..moves.weights import Weights
from ..solve.costs import CostSolver
from .forest import FOREST, Forest
from .refusals import Refusals

FACT_BYTES = 80


def needs_folding(weights: Weights, costs: Ints) -> bool:
    """A sum that has reached the greatest cost may or may not have overflowed."""
    return not weights.is_regular or (weights.operation == ADD and bool((costs == LONGEST).any()))


def fold(solver: CostSolver, roots: Ints, refusals: Refusals) -> Ints:
    """The word of every fact. `roots` are those of the pairs, and raise an error if they have none.

    The solver, which has no limit, can then spell the best paths, but is of no use for further starts.
    """
    weights, forest = refusals.weights, Forest(solver)
    solver.context.budget.reserve(
        FACT_BYTES * (len(forest.starts) + len(forest.splits)), "measuring all paths"
    )
    f, component = _folding(forest, weights), 0
    while component < len(f.bounds) - 1:
        solver.context.budget.tick(f"working out {weights.measure.show()}")
        component = run(folding.fold, f, component, quota())
    marks = f.marks[f.component_of]
    _require_answers(f, marks[roots], refusals)
    # What can go round a cycle has no unruly weight, or is no part of a root. So the loop was right.
    cyclic = marks[:, MARK.CYCLE] != NONE
    costs = solver.costs(np.flatnonzero(cyclic))
    f.words[cyclic] = np.where(costs == LONGEST, OVERFLOWED, weights.turned(costs))
    changed = np.flatnonzero(~cyclic & (marks[:, MARK.UNRULY] != NONE))
    best = forest.splits[f.chosen[changed], FOREST.PRODUCTION :]
    solver.facts.splits[changed, SPLIT.PRODUCTION : SPLIT.LAST + 1] = best
    solver.facts.steps[changed] = f.steps[changed]
    return f.words


def _folding(forest: Forest, weights: Weights) -> Folding:
    count, parts = len(forest.starts) - 1, forest.parts(forest.splits)
    facts = parts[:, PART.FIRST :]
    order, bounds = components(
        2 * forest.starts, np.where(facts == NONE, forest.splits[:, [FOREST.HEAD]], facts).ravel()
    )
    component_of = np.empty(count, np.int32)
    component_of[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    measure = weights.measure
    is_least = measure.aggregate == "min" or weights.levels is not None
    return Folding(
        order,
        int32(bounds),
        component_of,
        forest.starts,
        parts,
        weights.words,
        weights.faults,
        marks=np.full((len(bounds) - 1, MARK.COLUMNS), NONE, np.int32),
        words=np.zeros(count, np.int64),
        chosen=np.full(count, NONE, np.int32),
        steps=forest.solver.steps(np.arange(count)),
        operation=weights.operation,
        pick=TOTAL if measure.adds_paths() else LEAST if is_least else GREATEST,
    )


def _require_answers(f: Folding, marks: Ints, refusals: Refusals) -> None:
    if (wrong := marks[:, MARK.WRONG] != NONE).any():
        raise refusals.wrong_weight(int(wrong.argmax()), int(marks[wrong.argmax(), MARK.WRONG]))
    if (endless := (marks[:, MARK.CYCLE] != NONE) & (marks[:, MARK.UNRULY] != NONE)).any():
        pair = int(endless.argmax())
        crossing = int(marks[pair, MARK.CYCLE])
        raise refusals.endless(pair, crossing, _repeated_with(f, crossing), int(marks[pair, MARK.UNRULY]))


def _repeated_with(f: Folding, crossing: int) -> Ints:
    """The crossings that stand where this one does, in the splits of the cycle that it marks."""
    # Parts come first, so the others inherited the mark from this component.
    component = int((f.marks[:, MARK.CYCLE] == crossing).argmax())
    heads = np.repeat(f.component_of, np.diff(f.starts))
    parts = f.parts[heads == component]
    facts = parts[:, PART.FIRST :]
    parts = parts[((facts != NONE) & (f.component_of[facts] == component)).any(axis=1)]
    around = parts[:, PART.ENTER if crossing in parts[:, PART.ENTER] else PART.LEAVE]
    return around[around != NONE]
