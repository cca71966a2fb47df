"""Expansions of a conjunction: a word for each of its paths, laid out as facts about a graph.

A relationship has a variable as a node does. A `Label` of it gives its type, `Same` says that two
have one type, and the property "" is its type or, for a node, the node itself.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

from ...grammar.model import Grammar, RuleStep, RuleTest, UseQuery
from ...language import tree
from ...values import conditions as c
from ..work import Work
from .shapes import Absent, Constraint, Holds, Label, Path, Same, Shape, Shapes
from .words import Elsewhere, Word, words


@dataclass(frozen=True)
class Edge:
    name: str
    source: str
    target: str


@dataclass(frozen=True)
class Trace:
    """A path's nodes, and for each step its relationship and whether it is walked forwards."""

    nodes: list[str]
    steps: list[tuple[str, bool]]


Fact = Edge | Label | Same | Holds
# A query that a word uses, and the nodes that must be a row of it.
Hop = tuple[str, tuple[str, ...]]
# From the words of each path to the combinations that are tried.
Chooser = Callable[[list[list[Word]]], Iterator[Sequence[Word]]]


class Expander:
    """With finite `longest` and `each`, it tries some expansions. Without, it yields all of them.

    All of them then leaves out negations and rules on named paths, and so describes no fewer graphs.
    """

    def __init__(self, shapes: Shapes, work: Work, choose: Chooser, longest: float, each: float) -> None:
        self._shapes = shapes
        self._work = work
        self._choose = choose
        self._bounds = (longest, each)
        self._complete = longest == float("inf")
        self._words: dict[tuple[int, int], list[Word]] = {}

    def expansions(self, shapes: list[Shape]) -> Iterator[list[Fact]]:
        stack = [self._extended([], [], shapes, None)]
        while stack:
            match next(stack[-1], None):
                case None:
                    stack.pop()
                case facts, []:
                    yield facts
                    if not self._complete:  # Varying the hops first would starve the other words.
                        del stack[2:]
                case facts, [(query, nodes), *hops]:
                    inner = self._shapes.of(tree.Call(query), nodes, self._work)
                    stack.append(self._extended(facts, hops, inner, None if self._complete else 4))

    def _extended(
        self, facts: list[Fact], hops: list[Hop], shapes: list[Shape], most: int | None
    ) -> Iterator[tuple[list[Fact], list[Hop]]]:
        for more, further in islice(_interleaved([self._laid_out(shape) for shape in shapes]), most):
            self._work.spend(len(facts))
            yield facts + more, hops + further

    def _words_of(self, grammar: Grammar, paths: int = 1) -> list[Word]:
        if (key := (id(grammar), paths)) not in self._words:
            longest, each = self._bounds
            self._words[key] = words(grammar, self._work, longest * paths, each)
        return self._words[key]

    def _laid_out(self, shape: Shape) -> Iterator[tuple[list[Fact], list[Hop]]]:
        paths = [atom for atom in shape if isinstance(atom, Path)]
        plain = [atom for atom in shape if not isinstance(atom, Path | Constraint | Absent)]
        constraints = [atom for atom in shape if isinstance(atom, Constraint)]
        for chosen in self._choose([self._words_of(path.grammar) for path in paths]):
            self._work.spend(20 + 15 * sum(map(len, chosen)))
            facts: list[Fact] = list(plain)
            hops: list[Hop] = []
            traces = {}
            for path, word in zip(paths, chosen, strict=True):
                traces[path.name] = lay_out(word, path.source, path.target, self._shapes.fresh, facts, hops)
            ways = [
                list(islice(self._ways(one, [traces[p] for p in one.variables]), 3)) for one in constraints
            ]
            for way in product(*ways):
                yield (
                    facts + [fact for more, _ in way for fact in more],
                    hops + [h for _, some in way for h in some],
                )

    def _ways(self, constraint: Constraint, traces: list[Trace]) -> Iterator[tuple[list[Fact], list[Hop]]]:
        """What must hold of these paths to meet the constraint, for each way of meeting it."""
        if constraint.negated:
            yield [], []
        elif constraint.grammar is None:
            one, other = (trace.steps for trace in traces)
            if len(one) == len(other) or (constraint.relation == "prefix" and len(one) < len(other)):
                pairs = [] if constraint.relation == "el" else list(zip(one, other, strict=False))
                if all(a[1] == b[1] for a, b in pairs):
                    yield [Same((a[0], b[0])) for a, b in pairs], []
        elif self._complete:
            yield [], []
        else:
            steps = sum(len(trace.steps) for trace in traces)
            for word in self._words_of(constraint.grammar, len(traces)):
                self._work.spend(1 if len(word) < steps else len(word))
                facts: list[Fact] = []
                hops: list[Hop] = []
                if len(word) >= steps and _follow(word, traces, constraint.aligned, facts, hops):
                    yield facts, hops


def lay_out(
    word: Word, source: str, target: str, fresh: Callable[[], str], facts: list[Fact], hops: list[Hop]
) -> Trace:
    """Add a new path that spells the word."""
    trace = Trace([source], [])
    for part, _ in word:
        if isinstance(part, RuleStep) or (isinstance(part, UseQuery) and part.columns == 2):
            forward = (
                not part.backward if isinstance(part, UseQuery) else part.direction is c.Direction.FORWARD
            )
            trace.nodes.append(fresh())
            trace.steps.append((fresh(), forward))
            ends = trace.nodes[-2:] if forward else trace.nodes[:-3:-1]
            if isinstance(part, RuleStep):
                facts.append(Edge(trace.steps[-1][0], *ends))
            else:
                hops.append((part.query, tuple(ends)))
    facts += [Label(source, c.ANY), Same((trace.nodes[-1], target))]
    _follow(word, [trace], False, facts, hops)
    return trace


def _follow(word: Word, traces: list[Trace], aligned: bool, facts: list[Fact], hops: list[Hop]) -> bool:
    """Add what the word says of these paths. Returns whether it fits their lengths and directions."""
    done = [0] * len(traces)
    owners = []
    for part, path in word:
        trace, at = traces[path], done[path]
        owners.append(trace.nodes[at])
        if isinstance(part, RuleStep):
            if at == len(trace.steps) or trace.steps[at][1] != (part.direction is c.Direction.FORWARD):
                return False
            owners[-1] = trace.steps[at][0]
        elif part is None and aligned and at < len(trace.steps):
            return False
        done[path] += isinstance(part, RuleStep) or (isinstance(part, UseQuery) and part.columns == 2)
    if done != [len(trace.steps) for trace in traces]:
        return False
    for index, (part, _) in enumerate(word):
        if isinstance(part, RuleStep | RuleTest):
            facts.append(Label(owners[index], part.types if isinstance(part, RuleStep) else part.labels))
            facts += [Holds(_owned(test, owners, index)) for test in c.conjuncts(part.condition)]
        elif part and part.columns == 1:
            hops.append((part.query, (owners[index],)))
    return True


def _owned(condition: c.Condition, owners: list[str], index: int) -> c.Condition:
    def owned(leaf: c.Leaf) -> c.Leaf:
        term, at = (leaf.term, index + leaf.offset) if isinstance(leaf, Elsewhere) else (leaf, index)
        if isinstance(term, c.Property):
            return replace(term, owner=owners[at])
        return c.Property("", owners[at]) if isinstance(term, c.This | c.TypeName) else leaf

    return c.substitute(condition, owned)


def smallest_first(options: list[list[Word]]) -> Iterator[Sequence[Word]]:
    """Every combination, by the total length of its words."""
    if not all(options):
        return
    heap = [(0, (0,) * len(options), 0)]
    while heap:
        total, indexes, last = heapq.heappop(heap)
        yield [own[index] for own, index in zip(options, indexes, strict=True)]
        for place in range(last, len(options)):
            own, index = options[place], indexes[place]
            if index + 1 < len(own):
                following = (*indexes[:place], index + 1, *indexes[place + 1 :])
                heapq.heappush(heap, (total + len(own[index + 1]) - len(own[index]), following, place))


def growing(options: list[list[Word]]) -> Iterator[Sequence[Word]]:
    """Long words soon: each path grows while the others stay short, and all grow together."""
    if not all(options):
        return
    for size in sorted({len(word) for own in options for word in own}):
        for place, own in enumerate(options):
            for word in own:
                if len(word) == size:
                    yield [word if index == place else other[0] for index, other in enumerate(options)]
        if len(options) > 1:
            yield [next((word for word in own if len(word) >= size), own[-1]) for own in options]


def _interleaved(
    streams: list[Iterator[tuple[list[Fact], list[Hop]]]],
) -> Iterator[tuple[list[Fact], list[Hop]]]:
    for stream in streams:
        if (item := next(stream, None)) is not None:
            yield item
            streams.append(stream)
