"""From the facts of an expansion to graphs of which they are true."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from random import Random

from ... import values
from ...values import Value
from ...values import conditions as c
from ..work import Work
from .examples import Counterexample, Node, Relationship
from .expansions import Edge, Fact
from .features import Features
from .inclusion import other_types, worst_types
from .properties import solve
from .shapes import Classes, Holds, Label, Same, with_owners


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
