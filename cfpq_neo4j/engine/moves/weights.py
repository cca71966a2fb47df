"""What each crossing adds to a measure of its path."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...arrays import LONGEST, Ints, Mask, Walks
from ...errors import InputError
from ...graph.column import FLOAT, INTEGER, Column
from ...graph.evaluate import term_values
from ...graph.graph import ArrayGraph
from ...graph.operations import apply
from ...plan.measures import Measure
from ...values import Duration, kind_of
from ...values.conditions import Literal, Property, query_of
from ...values.model import SECOND
from ..kernels import folding
from ..kernels.folding import ADD, HIGHEST, MARK, MULTIPLY, MULTIPLY_REALS, neutral
from ..kernels.primitives import as_bits
from ..kernels.runner import run
from .context import Context
from .crossings import passing_edges

NUMBER, DURATION = ADDED = "a number", "a duration"
# What `min` and `max` take along a path.
RANKED = (NUMBER, "a date", "a datetime", "a local datetime", "a time", "a local time")
# Sums of floats that are added in another order may differ by this share.
ROUNDING = 1e-9
# The greatest float weight becomes an integer of this many bits, which leaves room for long paths.
QUANTISED_BITS = 42
DAY, MOST_DAYS = 86_400 * SECOND, 1 << 16


@dataclass(frozen=True)
class DurationScale:
    """Durations as integers that add up and are ordered as they are, with 24 hours to a day.

    Cypher keeps days apart from hours. So a score is the length in units, times `room`, plus the days.
    """

    unit: int
    room: int

    @staticmethod
    def of(durations: Column) -> DurationScale:
        each = cast(list[Duration], durations.codes()[1].tolist())
        unit = math.gcd(DAY, *(one.seconds * SECOND + one.nanoseconds for one in each))
        return DurationScale(unit, 2 * MOST_DAYS if any(one.days for one in each) else 1)

    def score(self, duration: Duration) -> int | None:
        """A month has no fixed length, so a duration with months has none."""
        length = duration.days * DAY + duration.seconds * SECOND + duration.nanoseconds
        score = length // self.unit * self.room + duration.days
        return None if duration.months or abs(score) > LONGEST else score

    def duration(self, score: int) -> Duration:
        units, days = divmod(score + self.room // 2, self.room)
        if self.room > 1 and abs(units * self.unit) >= MOST_DAYS * DAY:
            raise InputError(f"A sum of durations along a path has {MOST_DAYS:,} days or more.")
        days -= self.room // 2
        return Duration(days=days, nanoseconds=units * self.unit - days * DAY)


@dataclass(frozen=True)
class Weights:
    """A *score* is a value in 64 bits, as kernels take it: an integer, the bits of a float, or a rank.

    Each crossing has a score and a fault (`MARK`). Where nodes are measured, so has each first node of a
    path. What lacks the property, or has a value of another `kind`, gets the score that changes nothing.
    That is a fault, unless nothing of its type or label has the property. For `min` and `max`, a score is a
    position in `levels`, and the lower one is the better.
    """

    measure: Measure
    operation: int
    scores: Ints
    faults: Ints
    kind: str = NUMBER
    levels: Column | None = None
    first_scores: Ints | None = None
    first_faults: Ints | None = None
    scale: DurationScale | None = None

    @property
    def is_real(self) -> bool:
        """Whether its scores are floats."""
        return folding.is_real(self.operation)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the loop on costs alone finds the best paths."""
        return not self.faults.any()

    @cached_property
    def costs(self) -> Ints:
        """The cost of each crossing for the loop on costs. A weight that would improve a path costs 0.

        The array is empty if every step can simply cost 1.
        """
        if self.measure.function == "length" or _is_exhaustive(self.measure):
            return self.scores[:0]
        costs = self.turned(self.scores)
        return costs if self.is_regular else np.where(self.faults, 0, costs)

    def turned(self, scores: Ints) -> Ints:
        """Turn scores into costs, or costs into scores: the conversion is its own inverse."""
        return neutral(self.operation) - scores if self.operation in (MULTIPLY, MULTIPLY_REALS) else scores

    def limit(self, bound: float) -> int:
        """A cost that no sum up to `bound` exceeds."""
        if bound < 0:
            return -1
        # The score of -0.0 is below all others.
        return as_bits(abs(bound) * (1 + ROUNDING)) if self.is_real else math.floor(min(bound, LONGEST))

    def quantised(self) -> Weights:
        """For a sum, integers in about the same proportions, which add up alike in any order."""
        if not self.is_real:
            return self
        reals = self.scores.view(np.float64)
        exponent = math.frexp(np.abs(reals).max(initial=0))[1]
        scores = np.rint(np.ldexp(reals, QUANTISED_BITS - exponent)).astype(np.int64)
        return replace(self, operation=ADD, scores=scores)

    def of_copies(self, nodes: Ints, edges: Ints) -> Weights:
        """For a graph of copies of these nodes and relationships."""
        scores, faults = (each.reshape(-1, 2)[edges].ravel() for each in (self.scores, self.faults))
        first_scores = None if self.first_scores is None else self.first_scores[nodes]
        return replace(self, scores=scores, faults=faults, first_scores=first_scores, first_faults=None)

    def from_firsts(self, firsts: Ints, scores: Ints) -> Ints:
        """The scores of paths, with the value of each one's first node taken in."""
        if self.first_scores is None:
            return scores
        return self._combined(self.first_scores[firsts], scores, np.arange(len(scores) + 1))

    def along(self, walks: Walks) -> Ints:
        """The score of each walk."""
        return self.from_firsts(walks.starts, self.of_steps(walks))

    def of_steps(self, walks: Walks) -> Ints:
        """The same, without the value of each one's first node."""
        scores = self.scores[walks.crossings]
        return self._combined(np.full(len(walks), neutral(self.operation)), scores, walks.offsets)

    def of_lines(self, lines: Ints) -> Ints:
        """The score that the scores of each line make together."""
        nothing = np.full(len(lines), neutral(self.operation))
        return self._combined(nothing, lines.ravel(), lines.shape[1] * np.arange(len(lines) + 1))

    def values(self, scores: Ints) -> Column:
        if self.levels is not None:
            return self.levels.decode(scores - 1)
        if self.scale:
            return apply(self.scale.duration, [Column(INTEGER, scores)])
        # Adding zero makes -0.0 plain 0.0.
        return Column(FLOAT, scores.view(np.float64) + 0.0) if self.is_real else Column(INTEGER, scores)

    def _combined(self, totals: Ints, scores: Ints, offsets: Ints) -> Ints:
        arguments = self.operation, scores, offsets.astype(np.int64), totals
        run(folding.combine_runs, *arguments, work=4 * len(scores))
        return totals


def weights_of(measure: Measure, context: Context) -> Weights:
    with context.budget.during(f"reading the weights of {measure.show()}"):
        context.budget.reserve(60 * context.graph.edge_count, f"the weights of {measure.show()}")
        return context.store.once(measure, lambda: _weigh(measure, context.graph))


def weight_values(measure: Measure, graph: ArrayGraph, owners: Ints) -> Column:
    """That of each of these nodes or relationships. Where nothing is weighed, each step counts 1."""
    read = graph.node_values if measure.of_nodes else graph.edge_values
    return term_values(
        measure.weight or Literal(1), lambda leaf: read(cast(Property, leaf), owners), len(owners)
    )


def having(name: str, measure: Measure, graph: ArrayGraph) -> Mask:
    """Which nodes, or which relationships, have one of the properties that the weight reads."""
    return (graph.node_values if measure.of_nodes else graph.edge_values)(Property(name), slice(None)).present


def unweighted(name: str, measure: Measure, graph: ArrayGraph) -> dict[str, Mask | slice]:
    """The labels, or the types of the pattern, of which nothing has that property, with their members."""
    members: dict[str, Mask | slice]
    if measure.of_nodes:
        members = {
            label: nodes for label, nodes in graph.labels.items() if nodes.any() and not query_of(label)
        }
    else:
        members = {
            type_: slice(group.start, group.stop)
            for type_, group in graph.types.items()
            if any((type_ in each.types.names) != each.types.negated for each in measure.edges)
        }
    present = having(name, measure, graph)
    return {
        kind: own
        for kind, own in members.items()
        if not present[own].any() and (kind, name) not in graph.weighted
    }


def _is_exhaustive(measure: Measure) -> bool:
    """Whether every path must be looked at, since a further step may improve it or add to the answer."""
    return measure.adds_paths() or (measure.aggregate == "max" and measure.function in ("length", "sum"))


def _weigh(measure: Measure, graph: ArrayGraph) -> Weights:
    crossed = np.zeros(graph.edge_count, np.bool_)
    for edges in measure.edges:
        crossed[passing_edges(graph, edges.types, edges.condition)] = True
    count = graph.node_count if measure.of_nodes else graph.edge_count
    owners = np.arange(count) if measure.of_nodes else np.flatnonzero(crossed)
    values = weight_values(measure, graph, owners).spread(owners, count)
    gaps = ~values.present
    free = [unweighted(name, measure, graph) for name in measure.properties] or [{}]
    for kind in set(free[0]).intersection(*free):
        gaps[free[0][kind]] = False
    if measure.of_nodes:
        own = _of_values(measure, values, gaps)
        # A step counts the node that it arrives at.
        arrivals = np.column_stack([graph.targets, graph.sources]).ravel()
        scores, faults = own.scores[arrivals], own.faults[arrivals] * np.repeat(crossed, 2)
        return replace(own, scores=scores, faults=faults, first_scores=own.scores, first_faults=own.faults)
    own = _of_values(measure, values, gaps & crossed)
    return replace(own, scores=np.repeat(own.scores, 2), faults=np.repeat(own.faults, 2))


def _of_values(measure: Measure, values: Column, gaps: Mask) -> Weights:
    """With an entry for each of the values, and not yet for each crossing."""
    is_ranked = measure.function in ("min", "max")
    kind, fits = _of_one_kind(
        values, RANKED if is_ranked else ADDED if measure.function == "sum" else (NUMBER,)
    )
    fitting, scale = values.take(fits), None
    if kind == DURATION:
        scale = DurationScale.of(fitting)
        fitting = apply(scale.score, [fitting])
        fitting, fits[fits] = fitting.take(fitting.present), fitting.present
    if kind == NUMBER:
        numbers = _as_numbers(fitting)
        usable = ~np.isnan(numbers.data) if is_ranked else np.isfinite(numbers.data)
        fitting, fits[fits] = (fitting if is_ranked else numbers).take(usable), usable
    levels, improves = None, np.zeros(len(values), np.bool_)
    if is_ranked:
        operation, (levels, ranks) = HIGHEST, fitting.in_order()
        if measure.function == "min":
            levels, ranks = levels.take(slice(None, None, -1)), len(levels) - 1 - ranks
        own = ranks + 1
    else:
        operation = (ADD if measure.function in ("length", "sum") else MULTIPLY) + (fitting.encoding == FLOAT)
        own = (fitting.data + 0).view(np.int64)
        improves[fits] = fitting.data < 0 if measure.function == "sum" else fitting.data > 1
    scores = np.full(len(values), neutral(operation))
    scores[fits] = own
    wrong = gaps | (values.present & ~fits)
    if (measure.aggregate, measure.function) == ("max", "product"):
        wrong[fits] = fitting.data < 0
    faults = (MARK.IMPROVING * (improves | _is_exhaustive(measure))).astype(np.int8)
    faults[wrong], scores[wrong] = MARK.WRONG, neutral(operation)
    return Weights(measure, operation, scores, faults, kind, levels, scale=scale)


def _of_one_kind(values: Column, allowed: tuple[str, ...]) -> tuple[str, Mask]:
    """The commonest of the allowed kinds, and where the values have it."""
    if (kind := values.encoding.kind) is not None:
        return (kind, values.present.copy()) if kind in allowed else (NUMBER, np.zeros(len(values), np.bool_))
    codes, distinct = values.codes()
    kinds = np.array([*map(kind_of, distinct.tolist()), ""], object)[codes]
    counts = Counter(kinds.tolist())
    kind = max(allowed, key=counts.__getitem__)
    return kind, kinds == kind


def _as_numbers(numbers: Column) -> Column:
    """As floats, if any of them is one."""
    if numbers.encoding in (INTEGER, FLOAT) and len(numbers):
        return numbers
    codes, distinct = numbers.codes()
    return Column.of_array(np.array(distinct.tolist(), None if len(distinct) else np.int64)).take(codes)
