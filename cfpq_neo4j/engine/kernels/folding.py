"""The best value, or the sum of the values, of each fact's paths, from those of its parts.

Facts come in strongly connected components, parts first. A cycle that adds no step changes no value.
"""

from typing import NamedTuple

from ...arrays import LONGEST
from .machine import NONE
from .primitives import SIGN, Array, as_bits, as_real, kernel

# What becomes of the values of a fact's splits.
LEAST, GREATEST, TOTAL = range(3)

# The operations. Each of the two for floats follows its twin for integers.
ADD, ADD_REALS, MULTIPLY, MULTIPLY_REALS, HIGHEST = range(5)
# An integer that has outgrown 64 bits. Whatever is calculated from it has too.
OVERFLOWED = SIGN
ONE = as_bits(1.0)
SURELY_FITS, SURELY_OVERFLOWS = 9.2e18, 9.3e18


class PART:
    """The two crossings of a split, and its two facts. Any may be NONE."""

    ENTER, LEAVE, FIRST, LAST = range(4)


class MARK:
    """Each column is NONE, or a crossing on the fact's paths: any, or one with that fault, or on a cycle.

    The first three are also the faults of a crossing. An IMPROVING weight makes a longer path better.
    """

    STEP, IMPROVING, WRONG, CYCLE, COLUMNS = range(5)


class Folding(NamedTuple):
    """`weights`, `scores` and `steps` hold int64, `faults` int8, and the others int32."""

    order: Array  # the facts
    bounds: Array  # where each component starts in `order`
    component_of: Array
    starts: Array  # where each fact's splits start in `parts`
    parts: Array
    weights: Array  # the score of each crossing
    faults: Array
    marks: Array  # for each component
    scores: Array  # for each fact that cannot go round a cycle
    chosen: Array  # its best split, at first NONE
    steps: Array  # the length of that split's path, where the fact is IMPROVING
    operation: int
    pick: int


@kernel
def fold(f: Folding, component: int, quota: int) -> int:
    """Go on from this component. Returns the next."""
    while quota > 0 and component < len(f.bounds) - 1:
        facts = f.order[f.bounds[component] : f.bounds[component + 1]]
        for fact in facts:
            quota -= 8 * (1 + f.starts[fact + 1] - f.starts[fact])
            for split in range(f.starts[fact], f.starts[fact + 1]):
                inherit_marks(f, component, split)
        for fact in facts:
            for split in range(f.starts[fact], f.starts[fact + 1]):
                mark_cycle(f, component, split)
        again = f.marks[component, MARK.CYCLE] == NONE
        while again:
            again = False
            for fact in facts:
                again |= evaluate(f, fact) and len(facts) > 1 and f.pick != TOTAL
        component += 1
    return component


@kernel
def inherit_marks(f: Folding, component: int, split: int) -> None:
    for column in range(PART.LAST + 1):
        part = f.parts[split, column]
        if part != NONE and column < PART.FIRST:
            f.marks[component, MARK.STEP] = f.marks[component, f.faults[part]] = part
        elif part != NONE:
            for mark in range(MARK.COLUMNS):
                f.marks[component, mark] = max(f.marks[component, mark], f.marks[f.component_of[part], mark])


@kernel
def mark_cycle(f: Folding, component: int, split: int) -> None:
    """A split that has a step beside a part in its own component can be repeated for ever."""
    for inner in range(PART.FIRST, PART.LAST + 1):
        if f.parts[split, inner] != NONE and f.component_of[f.parts[split, inner]] == component:
            for column in range(PART.LAST + 1):
                step = f.parts[split, column]
                if column >= PART.FIRST and step != NONE:
                    step = f.marks[f.component_of[step], MARK.STEP]
                if column != inner and step != NONE:
                    f.marks[component, MARK.CYCLE] = step


@kernel
def evaluate(f: Folding, fact: int) -> bool:
    """Take in each split whose parts have values. Returns whether that changed the fact's."""
    changed = False
    for split in range(f.starts[fact], f.starts[fact + 1]):
        score, steps, is_ready = neutral(f.operation), 0, True
        for column in range(PART.LAST + 1):
            part = f.parts[split, column]
            if part != NONE and column < PART.FIRST:
                score, steps = combined(f.operation, score, f.weights[part]), plus(steps, 1)
            elif part != NONE:
                score, steps = combined(f.operation, score, f.scores[part]), plus(steps, f.steps[part])
                is_ready &= f.chosen[part] != NONE
        if f.chosen[fact] != NONE and f.pick == TOTAL:
            f.scores[fact] = combined(ADD_REALS if is_real(f.operation) else ADD, f.scores[fact], score)
        elif is_ready and (f.chosen[fact] == NONE or beats(f, score, f.scores[fact])):
            f.scores[fact], f.chosen[fact], changed = score, split, True
            if f.marks[f.component_of[fact], MARK.IMPROVING] != NONE:
                f.steps[fact] = steps
    return changed


@kernel
def beats(f: Folding, one: int, other: int) -> bool:
    if is_real(f.operation):
        return as_real(one) < as_real(other) if f.pick == LEAST else as_real(one) > as_real(other)
    if OVERFLOWED in (one, other):
        return other != OVERFLOWED
    return one < other if f.pick == LEAST else one > other


@kernel
def is_real(operation: int) -> bool:
    return operation in (ADD_REALS, MULTIPLY_REALS)


@kernel
def neutral(operation: int) -> int:
    """The score of a path without values."""
    return 1 if operation == MULTIPLY else ONE if operation == MULTIPLY_REALS else 0


@kernel
def combined(operation: int, one: int, other: int) -> int:
    if operation == ADD_REALS:
        return as_bits(as_real(one) + as_real(other))
    if operation == MULTIPLY_REALS:
        return as_bits(as_real(one) * as_real(other))
    if operation == HIGHEST:
        return max(one, other)
    if OVERFLOWED in (one, other):
        return OVERFLOWED
    if operation == ADD:
        return one + other if (one <= LONGEST - other if other > 0 else one > SIGN - other) else OVERFLOWED
    size = abs(float(one) * float(other))
    fits = size < SURELY_FITS or (size < SURELY_OVERFLOWS and abs(one) <= LONGEST // abs(other))
    return one * other if fits else OVERFLOWED


@kernel
def plus(one: int, other: int) -> int:
    return LONGEST if one > LONGEST - other else one + other


@kernel
def cost_of_both(operation: int, one: int, other: int) -> int:
    """A *cost* is a score that starts at 0 and never falls: for a product, the distance from its neutral."""
    if operation == ADD:
        return plus(one, other)
    if operation == ADD_REALS:
        return as_bits(as_real(one) + as_real(other))
    if operation == MULTIPLY_REALS:
        return ONE - as_bits(as_real(ONE - one) * as_real(ONE - other))
    # The only integer factors that never raise a product are 1 and 0, which cost 0 and 1.
    return max(one, other)


@kernel
def combine_runs(operation: int, scores: Array, offsets: Array, totals: Array) -> int:
    """Combine `scores[offsets[i]:offsets[i + 1]]` into `totals[i]`."""
    for i in range(len(totals)):
        for score in scores[offsets[i] : offsets[i + 1]]:
            totals[i] = combined(operation, totals[i], score)
    return 0
