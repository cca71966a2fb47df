"""Nodes and relationships that come one at a time with their attributes, as those of networkx do."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..budget import checkpoint
from ..errors import InputError, warn
from ..graph.column import Column
from ..graph.memory import MemoryReader
from ..values import Value, from_python, show
from .assembly import (
    UNTYPED,
    EdgeRows,
    GraphRows,
    NodeRows,
    assemble,
    note_untyped,
    split_labels,
    warn_undirected,
)
from .formats import Part

# The attributes that hold a type and labels. TinkerPop's own come before the general ones.
TYPE_NAMES = ("labelE", "type", "label")
LABEL_NAMES = ("labelV", "labels")

LINE = re.compile(r"([^\s,]+)[ \t,]([^\s,]+)[ \t,](\{.*\})")


class Records:
    """`prefix` is the type of the relationships that have none. Without it, that is `UNTYPED`."""

    def __init__(self, name: str, prefix: str | None = None) -> None:
        self._name, self._prefix = name, prefix
        self._nodes, self._edges = _Rows(name, "node", 2), _Rows(name, "relationship", 3)

    def add_node(self, id: Value, attributes: Mapping[str, Any], labels: Value = None) -> None:
        """Without `labels`, they are among the attributes."""
        own = dict(attributes)
        given = _take(own, LABEL_NAMES) if labels is None else labels
        if "id" in own and (other := own.pop("id")) != id and str(other) != id:
            own["original_id"] = other
        self._nodes.add((id, tuple(split_labels(from_python(given), ";"))), own)

    def add_edge(
        self, source: Value, target: Value, attributes: Mapping[str, Any], type: Value = None
    ) -> None:
        """Without a `type`, it is among the attributes."""
        own = dict(attributes)
        self._edges.add((source, from_python(_take(own, TYPE_NAMES)) if type is None else type, target), own)

    def rows(self) -> list[GraphRows]:
        (ids, labels), (sources, types, targets) = self._nodes.roles, self._edges.roles
        if None in types and not self._prefix:
            note_untyped(self._name)
        typed = Column.of([(self._prefix or UNTYPED) if type is None else type for type in types])
        return [
            EdgeRows(Column.of(sources), typed, Column.of(targets), self._edges.columns(), self._edges.place),
            NodeRows(Column.of(ids), [Column.of(labels)], self._nodes.columns(), self._nodes.place),
        ]


def _take(attributes: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((attributes.pop(name) for name in names if attributes.get(name) not in (None, "")), None)


class _Rows:
    def __init__(self, name: str, what: str, roles: int) -> None:
        self._name, self.place = name, lambda row: f"{name}, {what} {row + 1}"
        self.roles: list[list[Value]] = [[] for _ in range(roles)]
        self._filled: dict[str, tuple[list[int], list[Value]]] = {}
        self._refused: set[str] = set()

    def add(self, cells: tuple[Value, ...], attributes: Mapping[str, Any]) -> None:
        checkpoint()
        for own, cell in zip(self.roles, cells, strict=True):
            own.append(cell)
        for name, thing in attributes.items():
            rows, values = self._filled.setdefault(str(name), ([], []))
            try:
                values.append(from_python(thing, assume_utc=True))
                rows.append(len(self.roles[0]) - 1)
            except InputError as error:
                if name not in self._refused:
                    warn(f"{self._name}, attribute {name!r}: {error} Such values are left out.")
                self._refused.add(name)

    def columns(self) -> dict[str, Column]:
        size = len(self.roles[0])
        checkpoint(10 * size * len(self._filled))
        return {
            name: Column.of(values).spread(np.array(rows, np.intp), size)
            for name, (rows, values) in self._filled.items()
        }


def from_network(graph: Any) -> MemoryReader:
    """Nodes keep their type as ids, unless Cypher has no value for it: then their text is the id."""
    records = Records("The graph")
    ids = {node: _id(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        raise InputError("Two nodes of the graph have the same text. Give them numbers or texts that differ.")
    for node, attributes in graph.nodes(data=True):
        records.add_node(ids[node], attributes)
    for source, target, attributes in graph.edges(data=True):
        records.add_edge(ids[source], ids[target], attributes)
    if not graph.is_directed():
        warn_undirected("The graph")
    return assemble(records.rows())


def _id(node: Any) -> Any:
    try:
        return from_python(node, assume_utc=True)
    except InputError:
        return str(node)


def read_edge_list(part: Part, prefix: str | None, encoding: str | None) -> list[GraphRows]:
    """Lines such as `a b {'weight': 3}`."""
    records = Records(part.name, prefix)
    for number, line in enumerate(re.split(r"\r\n|\r|\n", part.text(encoding)), 1):
        if not (parts := LINE.fullmatch(line.strip())) and (not line.strip() or line.startswith("#")):
            continue
        attributes = _attributes(parts[3]) if parts else None
        if not parts or attributes is None:
            where = f"{part.name}, line {number}"
            raise InputError(f"{where}: {show(line[:80])} is not two ids and a dict of constants.")
        records.add_edge(parts[1], parts[2], attributes)
    return records.rows()


def _attributes(text: str) -> dict[str, Any] | None:
    try:
        # NumPy 2 writes its numbers as np.float64(1.5).
        attributes = ast.literal_eval(re.sub(r"(?<=': )np\.\w+\(([^()]*)\)", r"\1", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return attributes if isinstance(attributes, dict) else None
