"""Small concrete graphs: making them of an expansion, and running a rule or query on them with the engine."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from pathlib import Path
from random import Random

import numpy as np

from ... import values
from ...budget import Budget
from ...engine import evaluate
from ...errors import CfpqWarning, InputError, LimitError
from ...files import id_heading, read_files, written_property
from ...graph.column import Column
from ...graph.graph import ArrayGraph, group_by_type
from ...language import tree
from ...plan import Plan
from ...planner import make_plan
from ...text import csv_cell
from ...values import Value, to_text
from ...values import conditions as c
from ..fold import Work
from .expansions import Edge, Fact
from .features import Features
from .implication import solve
from .inclusion import other_types, worst_types
from .shapes import Classes, Holds, Label, Same, with_owners

Row = tuple[str, ...]


@dataclass(frozen=True)
class Node:
    labels: frozenset[str] = frozenset()
    properties: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class Relationship:
    source: str
    type: str
    target: str
    properties: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class Counterexample:
    """A graph whose nodes are listed by their ids, and a row of them that is of interest."""

    nodes: Mapping[str, Node]
    edges: tuple[Relationship, ...]
    row: Row

    def edge_rows(self) -> list[dict[str, Value]]:
        return [{**e.properties, "source": e.source, "type": e.type, "target": e.target} for e in self.edges]

    def node_rows(self) -> list[dict[str, Value]]:
        return [
            {**n.properties, "id": id, "labels": ";".join(sorted(n.labels))} for id, n in self.nodes.items()
        ]

    def edge_file(self) -> str:
        return _csv(["source", "type", "target"], self.edge_rows())

    def node_file(self) -> str | None:
        """`None` if the edge file says it all."""
        plain = not self.lone_nodes() and all(node == Node() for node in self.nodes.values())
        return None if plain else _csv(["id", "labels"], self.node_rows())

    def lone_nodes(self) -> list[str]:
        ends = {end for edge in self.edges for end in (edge.source, edge.target)}
        return [id for id in self.nodes if id not in ends]

    def graph(self) -> ArrayGraph:
        place = {id: index for index, id in enumerate(self.nodes)}
        types = {type: index for index, type in enumerate(dict.fromkeys(edge.type for edge in self.edges))}
        order, groups = group_by_type(list(types), np.array([types[e.type] for e in self.edges], np.int32))
        edges, nodes = [self.edges[index] for index in order], self.nodes.values()
        labels = {label for node in nodes for label in node.labels}
        return ArrayGraph(
            np.arange(len(place), dtype=np.int64),
            order,
            np.array([place[edge.source] for edge in edges], np.int32),
            np.array([place[edge.target] for edge in edges], np.int32),
            groups,
            {label: np.array([label in node.labels for node in nodes]) for label in labels},
            {"id": Column.of(self.nodes), **_columns([node.properties for node in nodes])},
            _columns([edge.properties for edge in edges]),
        )

    def graph_from_files(self) -> ArrayGraph:
        """The graph as the reader of its files gets it."""
        with tempfile.TemporaryDirectory() as folder:
            edges, nodes = Path(folder, "edges.csv"), Path(folder, "nodes.csv")
            edges.write_bytes(self.edge_file().encode())
            if node_file := self.node_file():
                nodes.write_bytes(node_file.encode())
            return read_files([edges], [nodes] if node_file else []).graph


def _columns(records: Sequence[Mapping[str, Value]]) -> dict[str, Column]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: Column.of(record.get(name) for record in records) for name in names}


def _csv(fixed: list[str], rows: list[dict[str, Value]]) -> str:
    types = {str(row["type"]) for row in rows if "type" in fixed}
    headings = [id_heading(fixed[0], Column.of([]), types), *fixed[1:]]
    columns = {own: Column.of(row[name] for row in rows) for own, name in zip(headings, fixed, strict=True)}
    columns |= (
        written_property(name, own) for name, own in sorted(_columns(rows).items()) if name not in fixed
    )
    lines = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    return "".join(",".join("" if v is None else csv_cell(to_text(v)) for v in line) + "\n" for line in lines)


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
        mentioned = [name for fact in facts for name in fact.variables]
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
        example = self._example(same, chosen_types, dict(zip(same, chosen, strict=True)))
        return self.with_properties(example, random)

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
        mentioned = (name for test in self._conditions for name in c.owners(test))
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
    names = {id: to_text(node.properties.get("id", id)) for id, node in example.nodes.items()}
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


class Runner:
    """Answers are `None` where the engine refuses the graph, as it may for a cycle or a bad sum."""

    def __init__(self, program: tree.Program, name: str, params: Mapping[str, Value], budget: Budget) -> None:
        self._arguments = (program, name, params)
        self._budget = budget
        self._plans: dict[int, Plan] = {0: make_plan(*self._arguments)}
        self.columns = len(self._plans[0].answer.variables)

    def has(self, graph: ArrayGraph, row: Row, work: Work) -> bool | None:
        rows = self.rows(graph, work, row)
        return None if rows is None else row in rows

    def rows(self, graph: ArrayGraph, work: Work, given: Row = ()) -> set[Row] | None:
        work.spend(2000 + 30 * graph.edge_count)
        if len(given) not in self._plans:
            self._plans[len(given)] = make_plan(*self._arguments, frozenset(range(len(given))))
        ids = [str(id) for id in graph.node_properties["id"].tolist()]
        fixed = {column: np.array([ids.index(id)], np.int32) for column, id in enumerate(given)}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CfpqWarning)
                slices = evaluate(self._plans[len(given)], graph, fixed, self._budget).slices()
                return {tuple(ids[node] for node in row) for rows in slices for row in rows.nodes.tolist()}
        except (LimitError, InputError):
            self._budget.tick("looking for a counter-example")  # Raises again if it was the time.
            return None
