"""Expansions of a conjunction: a word for each of its paths, laid out as facts about a graph.

A relationship has a variable as a node does. A `Label` of it gives its type, `Same` says that two
have one type, and the property "" is its type or, for a node, the node itself.
"""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from random import Random

from ... import values
from ...grammar.model import Grammar, RuleStep, RuleTest
from ...language import tree
from ...values import Value
from ...values import conditions as c
from ..fold import Work
from .examples import Counterexample, Node, Relationship
from .features import Features
from .implication import solve
from .inclusion import other_types, worst_types
from .shapes import Absent, Classes, Constraint, Holds, Label, Path, Same, Shape, Shapes, with_owners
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
    """Makes the *expansions* of a conjunction: the graphs that arise when each path is replaced by a word.

    With finite `longest` and `each`, it tries only some. Otherwise it yields all, and ignores negations and
    rules on named paths, which can only add graphs.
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
        if isinstance(part, RuleStep):
            forward = part.direction is c.Direction.FORWARD
            trace.nodes.append(fresh())
            trace.steps.append((fresh(), forward))
            ends = trace.nodes[-2:] if forward else trace.nodes[:-3:-1]
            if part.types.query:
                hops.append((part.types.query, tuple(ends)))
            else:
                facts.append(Edge(trace.steps[-1][0], *ends))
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
        done[path] += isinstance(part, RuleStep)
    if done != [len(trace.steps) for trace in traces]:
        return False
    for index, (part, _) in enumerate(word):
        if isinstance(part, RuleTest) and part.labels.query:
            hops.append((part.labels.query, (owners[index],)))
        elif isinstance(part, RuleTest) or (part and not part.types.query):
            facts.append(Label(owners[index], part.types if isinstance(part, RuleStep) else part.labels))
            facts += [Holds(_owned(test, owners, index)) for test in c.conjuncts(part.condition)]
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


class Sketch:
    """The most general graph with these facts, whose types and labels are still to be chosen."""

    def __init__(self, head: Sequence[str], facts: list[Fact], both: Features, work: Work) -> None:
        work.spend(100 + 10 * len(facts))
        self._head, self._both, self._work = head, both, work
        self._edges = [fact for fact in facts if isinstance(fact, Edge)]
        self._is_edge = {edge.name for edge in self._edges}
        self._same = Classes()
        self._apart = [fact.variables for fact in facts if isinstance(fact, Same) and fact.negated]
        self._conditions: list[c.Condition] = []
        for fact in facts:
            self._note(fact)
        # For a relationship, its types. For a node, the tests of its labels.
        self._types: dict[str, c.Names] = {self._same[edge.name]: c.ANY for edge in self._edges}
        mentioned = [
            name
            for fact in facts
            for name in ((fact.source, fact.target) if isinstance(fact, Edge) else fact.variables)
        ]
        nodes = [name for name in (*head[:1], *mentioned, *head) if name not in self._is_edge]
        self._labels: dict[str, list[c.Names]] = {self._same[name]: [] for name in nodes}
        for fact in facts:
            if isinstance(fact, Label) and (own := self._same[fact.variable]) in self._types:
                self._types[own] = _both_types(self._types[own], fact.labels)
            elif isinstance(fact, Label) and fact.labels not in self._labels[own]:
                self._labels[own].append(fact.labels)

    def _note(self, fact: Fact) -> None:
        match fact:
            case Same((one, other), False):
                self._same.unite(one, other)
            case Holds(c.Compare("=", c.Property("", str(one)), c.Property("", str(other)))) if (
                one in self._is_edge
            ) == (other in self._is_edge):
                self._same.unite(one, other)
            case Holds(condition):
                self._conditions.append(condition)

    def worst_cases(self, wide: Features) -> Iterator[Counterexample]:
        """Graphs without properties. Any graph with these facts holds an image of one of them, in a way
        that keeps the answers of `wide`, if that is monotone."""
        types = [worst_types(names, wide.negated_types) for names in self._types.values()]
        for merged in _partitions(list(self._labels)) if wide.inequality else [{n: n for n in self._labels}]:
            self._work.spend(20)
            tests: dict[str, list[c.Names]] = {}
            for node, own in self._labels.items():
                tests.setdefault(merged[node], []).extend(own)
            labels = [self._label_sets(own, wide.negated_labels) for own in tests.values()]
            if all(merged[self._same[one]] != merged[self._same[other]] for one, other in self._apart):
                for chosen_types in product(*types):
                    for chosen in product(*labels):
                        yield self._example(merged, chosen_types, dict(zip(tests, chosen, strict=True)))

    def sample(self, random: Random | None) -> Counterexample | None:
        """One graph, with properties: without `random` the most general, and with it any."""
        types = [worst_types(names, self._both.types if random else []) for names in self._types.values()]
        labels = [
            self._label_sets(own, self._both.labels[:4] if random else []) for own in self._labels.values()
        ]
        if not all(types) or not all(labels):
            return None
        chosen_types = [random.choice(own) if random else own[0] for own in types]
        chosen = [random.choice(own) if random else own[0] for own in labels]
        same = {node: node for node in self._labels}
        return self.with_properties(
            self._example(same, chosen_types, dict(zip(same, chosen, strict=True))), random
        )

    def _label_sets(self, tests: list[c.Names], optional: list[str]) -> list[frozenset[str]]:
        """A label for each test that needs one, and any of the optional ones."""
        barred = {name for test in tests if test.negated for name in test.names}
        free = [name for name in optional if name not in barred]
        needed = [[name for name in test.names if name not in barred] for test in tests if not test.negated]
        found: dict[frozenset[str], None] = {}
        for picked in product(*needed):
            for size in range(len(free) + 1):
                for extra in combinations(free, size):
                    self._work.spend(2)
                    found[frozenset((*picked, *extra))] = None
        return list(found)

    def _example(
        self, merged: Mapping[str, str], types: Sequence[c.Names], labels: Mapping[str, frozenset[str]]
    ) -> Counterexample:
        self._work.spend(20 + 10 * len(self._edges))
        ids = {node: f"n{number}" for number, node in enumerate(labels, 1)}
        self._ids = {node: ids[merged[node]] for node in self._labels}
        others = other_types(self._both.types)
        named = {
            own: next(others) if one.negated else one.names[0]
            for own, one in zip(self._types, types, strict=True)
        }
        edges = [
            Relationship(self._id(e.source), named[self._same[e.name]], self._id(e.target))
            for e in self._edges
        ]
        nodes = {ids[node]: Node(own) for node, own in labels.items()}
        return Counterexample(nodes, tuple(edges), tuple(map(self._id, self._head)))

    def _id(self, node: str) -> str:
        return self._ids[self._same[node]]

    def with_properties(self, example: Counterexample, random: Random | None) -> Counterexample | None:
        """The latest example, with properties that pass the conditions. `random` adds others too."""
        owners = {edge.name: str(index) for index, edge in enumerate(self._edges)}
        mentioned = (name for test in self._conditions for name in Holds(test).variables)
        owners |= {name: self._id(name) for name in mentioned if name not in self._is_edge}
        known: dict[c.Property, Value] = {c.Property("", str(i)): e.type for i, e in enumerate(example.edges)}
        known |= {c.Property("", id): values.Node(index) for index, id in enumerate(example.nodes)}
        conditions = [with_owners(test, owners) for test in self._conditions]
        suggestions = self._both.node_values | self._both.edge_values
        solved = solve(conditions, known, suggestions, random, self._work)
        if solved is None:
            return None

        def properties(owner: str, candidates: Mapping[str, list[Value]]) -> dict[str, Value]:
            own = random_properties(candidates, random) if random else {}
            own |= {name: solved[slot] for name in candidates if (slot := c.Property(name, owner)) in solved}
            return {name: value for name, value in own.items() if value is not None}

        edges = [
            replace(e, properties=properties(str(i), self._both.edge_values))
            for i, e in enumerate(example.edges)
        ]
        nodes = {
            id: Node(node.labels, properties(id, self._both.node_values))
            for id, node in example.nodes.items()
        }
        return _named_by_id(Counterexample(nodes, tuple(edges), example.row))


def random_properties(candidates: Mapping[str, list[Value]], random: Random) -> dict[str, Value]:
    chosen = {
        name: random.choice([*(own or [1, 2, 3]), None]) for name, own in candidates.items() if name != "id"
    }
    return {name: value for name, value in chosen.items() if value is not None}


def _named_by_id(example: Counterexample) -> Counterexample | None:
    """In a file, a node's property `id` is also its name."""
    names = {id: values.to_text(node.properties.get("id", id)) for id, node in example.nodes.items()}
    if len(set(names.values())) < len(names):
        return None
    nodes = {
        names[id]: Node(node.labels, {name: value for name, value in node.properties.items() if name != "id"})
        for id, node in example.nodes.items()
    }
    edges = [replace(edge, source=names[edge.source], target=names[edge.target]) for edge in example.edges]
    return Counterexample(nodes, tuple(edges), tuple(names[id] for id in example.row))


def _both_types(one: c.Names, other: c.Names) -> c.Names:
    if one.negated and other.negated:
        return c.Names(tuple(dict.fromkeys(one.names + other.names)), negated=True)
    listed, test = (other, one) if one.negated else (one, other)
    return c.Names(tuple(name for name in listed.names if (name in test.names) != test.negated))


def _partitions(nodes: list[str]) -> Iterator[dict[str, str]]:
    """Every way of merging nodes, as the first node of each one's part. No merging comes first."""
    pending: list[dict[str, str]] = [{}]
    while pending:
        merged = pending.pop()
        if len(merged) == len(nodes):
            yield merged
        else:
            node = nodes[len(merged)]
            pending += [{**merged, node: first} for first in (*dict.fromkeys(merged.values()), node)]
