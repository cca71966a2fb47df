"""What each crossing adds to a measure of its path."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import LONGEST, Ints, Mask, Walks
from ...graph.column import Column
from ...graph.encodings import FLOAT, INTEGER
from ...graph.graph import ArrayGraph
from ...plan.measures import Measure
from ...values import kind_of
from ...values.conditions import Property
from ..kernels import arithmetic
from ..kernels.arithmetic import ADD, HIGHEST, MULTIPLY, MULTIPLY_REALS, neutral
from ..kernels.bits import as_word
from ..kernels.folding import MARK
from ..kernels.runner import run
from .context import Context
from .crossings import passing_edges

NUMBER = "a number"
# What `min` and `max` take along a path.
RANKED = (NUMBER, "a date", "a datetime", "a local datetime", "a time", "a local time")
# Sums of floats that are added in another order may differ by this share.
ROUNDING = 1e-9
# The greatest float weight becomes an integer of this many bits, which leaves room for long paths.
QUANTISED_BITS = 42


@dataclass(frozen=True)
class Weights:
    """A word and a fault (`MARK`) for each crossing and, where nodes are measured, for each first node.

    What lacks the property has the neutral word, and so has what is not of the right `kind`. Both are
    faults, but for what is of a type or label that is wholly `unweighted`. For `min` and `max` a word is
    a position in `levels`, and the lower is the better.
    """

    measure: Measure
    operation: int
    words: Ints
    faults: Ints
    kind: str = NUMBER
    levels: Column | None = None
    first_words: Ints | None = None
    first_faults: Ints | None = None

    @property
    def is_real(self) -> bool:
        """Whether its words are floats."""
        return arithmetic.is_real(self.operation)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the loop on costs alone finds the best paths."""
        return not self.faults.any()

    @cached_property
    def costs(self) -> Ints:
        """For that loop, with 0 for an unruly weight. It is empty where each step may as well cost one."""
        if self.measure.function == "length" or _is_exhaustive(self.measure):
            return self.words[:0]
        costs = self.turned(self.words)
        return costs if self.is_regular else np.where(self.faults, 0, costs)

    def turned(self, words: Ints) -> Ints:
        """Costs for words, and words for costs."""
        return neutral(self.operation) - words if self.operation in (MULTIPLY, MULTIPLY_REALS) else words

    def limit(self, bound: float) -> int:
        """A cost that no sum up to `bound` exceeds."""
        if bound < 0:
            return -1
        # The word of -0.0 is below all others.
        return as_word(abs(bound) * (1 + ROUNDING)) if self.is_real else math.floor(min(bound, LONGEST))

    def quantised(self) -> Weights:
        """For a sum, integers in about the same proportions, which add up alike in any order."""
        if not self.is_real:
            return self
        reals = self.words.view(np.float64)
        exponent = math.frexp(np.abs(reals).max(initial=0))[1]
        words = np.rint(np.ldexp(reals, QUANTISED_BITS - exponent)).astype(np.int64)
        return replace(self, operation=ADD, words=words)

    def of_copies(self, nodes: Ints, edges: Ints) -> Weights:
        """For a graph of copies of these nodes and relationships."""
        words, faults = (each.reshape(-1, 2)[edges].ravel() for each in (self.words, self.faults))
        first_words = None if self.first_words is None else self.first_words[nodes]
        return replace(self, words=words, faults=faults, first_words=first_words, first_faults=None)

    def from_firsts(self, firsts: Ints, words: Ints) -> Ints:
        """The words of paths, with the value of each one's first node taken in."""
        if self.first_words is None:
            return words
        return self._combined(self.first_words[firsts], words, np.arange(len(words) + 1))

    def along(self, walks: Walks) -> Ints:
        """The word of each walk."""
        return self.from_firsts(walks.starts, self.of_steps(walks))

    def of_steps(self, walks: Walks) -> Ints:
        """The same, without the value of each one's first node."""
        words = self.words[2 * walks.edges + ~walks.forward]
        return self._combined(np.full(len(walks), neutral(self.operation)), words, walks.offsets)

    def of_lines(self, lines: Ints) -> Ints:
        """The word that the words of each line make together."""
        nothing = np.full(len(lines), neutral(self.operation))
        return self._combined(nothing, lines.ravel(), lines.shape[1] * np.arange(len(lines) + 1))

    def values(self, words: Ints) -> Column:
        if self.levels is not None:
            return self.levels.decode(words - 1)
        # Adding zero makes -0.0 plain 0.0.
        return Column(FLOAT, words.view(np.float64) + 0.0) if self.is_real else Column(INTEGER, words)

    def _combined(self, totals: Ints, words: Ints, offsets: Ints) -> Ints:
        arguments = self.operation, words, offsets.astype(np.int64), totals
        run(arithmetic.combine_runs, *arguments, work=4 * len(words))
        return totals


def weights_of(measure: Measure, context: Context) -> Weights:
    with context.budget.during(f"reading the weights of {measure.show()}"):
        context.budget.reserve(60 * context.graph.edge_count, f"the weights of {measure.show()}")
        return context.store.once(measure, lambda: _weigh(measure, context.graph))


def weight_values(measure: Measure, graph: ArrayGraph) -> Column:
    """That of each node, or of each relationship. Where no property is measured, each step counts 1."""
    if measure.property is None:
        return Column(INTEGER, np.ones(graph.edge_count, np.int64))
    read = graph.node_values if measure.of_nodes else graph.edge_values
    return read(Property(measure.property), slice(None))


def unweighted(measure: Measure, graph: ArrayGraph) -> dict[str, Mask | slice]:
    """The labels, or the types of the pattern, of which nothing has the weight, with their members."""
    members: dict[str, Mask | slice]
    if measure.of_nodes:
        members = {label: nodes for label, nodes in graph.labels.items() if nodes.any()}
    else:
        members = {
            type_: slice(group.start, group.stop)
            for type_, group in graph.types.items()
            if any((type_ in each.types.names) != each.types.negated for each in measure.edges)
        }
    present = weight_values(measure, graph).present
    return {
        name: own
        for name, own in members.items()
        if not present[own].any() and (name, measure.property) not in graph.weighted
    }


def _is_exhaustive(measure: Measure) -> bool:
    """Whether any further step may improve a path, or add to the answer."""
    return measure.adds_paths() or (measure.aggregate == "max" and measure.function in ("length", "sum"))


def _weigh(measure: Measure, graph: ArrayGraph) -> Weights:
    crossed = np.zeros(graph.edge_count, np.bool_)
    for edges in measure.edges:
        crossed[passing_edges(graph, edges.types, edges.condition)] = True
    values = weight_values(measure, graph)
    gaps = ~values.present
    for members in unweighted(measure, graph).values():
        gaps[members] = False
    if measure.of_nodes:
        own = _of_values(measure, values, gaps)
        # A step counts the node that it arrives at.
        arrivals = np.column_stack([graph.targets, graph.sources]).ravel()
        words, faults = own.words[arrivals], own.faults[arrivals] * np.repeat(crossed, 2)
        return replace(own, words=words, faults=faults, first_words=own.words, first_faults=own.faults)
    own = _of_values(measure, Column(values.encoding, values.data, values.present & crossed), gaps & crossed)
    return replace(own, words=np.repeat(own.words, 2), faults=np.repeat(own.faults, 2))


def _of_values(measure: Measure, values: Column, gaps: Mask) -> Weights:
    """With an entry for each of the values, and not yet for each crossing."""
    is_ranked = measure.function in ("min", "max")
    kind, fits = _of_one_kind(values, RANKED if is_ranked else (NUMBER,))
    fitting = values.take(fits)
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
    words = np.full(len(values), neutral(operation))
    words[fits] = own
    wrong = gaps | (values.present & ~fits)
    if (measure.aggregate, measure.function) == ("max", "product"):
        wrong[fits] = fitting.data < 0
    faults = (MARK.UNRULY * (improves | _is_exhaustive(measure))).astype(np.int8)
    faults[wrong], words[wrong] = MARK.WRONG, neutral(operation)
    return Weights(measure, operation, words, faults, kind, levels)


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
