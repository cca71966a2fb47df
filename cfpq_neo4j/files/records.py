"""Nodes and relationships that come one at a time, each with the properties that it happens to have."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..budget import checkpoint
from ..errors import InputError, warn
from ..graph.column import Column
from ..values import Value, from_python
from .assembly import UNTYPED, EdgeRows, GraphRows, NodeRows, Place, note_untyped, split_labels

# The attributes that hold a type and labels: ours, then those of APOC, CFPQ_Data and TinkerPop.
TYPE_NAMES = ("type", "label", "labelE")
LABEL_NAMES = ("labels", "labelV")


class Records:
    """`prefix` is the type of the relationships that have none. Without it, that is `UNTYPED`."""

    def __init__(self, name: str, prefix: str | None = None) -> None:
        self._name, self._prefix = name, prefix
        self._ids: list[Value] = []
        self._labels: list[Value] = []
        self._sources: list[Value] = []
        self._types: list[Value] = []
        self._targets: list[Value] = []
        self._of_nodes, self._of_edges = _Properties(name), _Properties(name)

    def add_node(self, id: Value, attributes: Mapping[str, Any], labels: Iterable[str] | None = None) -> None:
        """Without `labels`, they are among the attributes."""
        own = dict(attributes)
        given = _take(own, LABEL_NAMES) if labels is None else tuple(labels)
        if "id" in own and (other := own.pop("id")) != id and str(other) != id:
            own["original_id"] = other
        self._of_nodes.add(len(self._ids), own)
        self._ids.append(id)
        self._labels.append(tuple(split_labels(from_python(given), ";")))

    def add_edge(
        self, source: Value, target: Value, attributes: Mapping[str, Any], type: Value = None
    ) -> None:
        """Without a `type`, it is among the attributes."""
        own = dict(attributes)
        self._types.append(from_python(_take(own, TYPE_NAMES)) if type is None else type)
        self._of_edges.add(len(self._sources), own)
        self._sources.append(source)
        self._targets.append(target)

    def rows(self) -> list[GraphRows]:
        if None in self._types and not self._prefix:
            note_untyped(self._name)
        types = Column.of([(self._prefix or UNTYPED) if type is None else type for type in self._types])
        sources, targets, ids = map(Column.of, (self._sources, self._targets, self._ids))
        return [
            EdgeRows(
                sources, types, targets, self._of_edges.columns(len(types)), self._place("relationship")
            ),
            NodeRows(ids, [Column.of(self._labels)], self._of_nodes.columns(len(ids)), self._place("node")),
        ]

    def _place(self, what: str) -> Place:
        name = self._name
        return lambda row: f"{name}, {what} {row + 1}"


def _take(attributes: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((attributes.pop(name) for name in names if attributes.get(name) not in (None, "")), None)


class _Properties:
    def __init__(self, name: str) -> None:
        self._name = name
        self._filled: dict[str, tuple[list[int], list[Value]]] = {}
        self._refused: set[str] = set()

    def add(self, row: int, attributes: Mapping[str, Any]) -> None:
        checkpoint()
        for name, thing in attributes.items():
            rows, values = self._filled.setdefault(str(name), ([], []))
            try:
                values.append(from_python(thing, assume_utc=True))
                rows.append(row)
            except InputError as error:
                if name not in self._refused:
                    warn(f"{self._name}, attribute {name!r}: {error} Such values are left out.")
                self._refused.add(name)

    def columns(self, size: int) -> dict[str, Column]:
        checkpoint(10 * size * len(self._filled))
        return {
            name: Column.of(values).spread(np.array(rows, np.intp), size)
            for name, (rows, values) in self._filled.items()
        }
