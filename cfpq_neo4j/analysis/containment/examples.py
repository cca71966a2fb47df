"""Small concrete graphs, and running a rule or query on them with the engine."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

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
from ..fold import Work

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
