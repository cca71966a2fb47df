"""A database as a source of graphs. The catalogue's nodes are no part of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ..budget import Budget
from ..errors import DatabaseError
from ..graph.column import Column
from ..graph.graph import Graph
from ..graph.source import EdgeRecord, NodeRecord, Vocabulary
from ..needs import EdgeNeed, Needs, Selector
from ..relation import Ints, Mask
from ..values import Value
from .connection import Connection
from .edges import Edges, admits, read_types
from .finding import DEFAULT_KEY, Finder
from .frontier import follow
from .quoting import is_writable, quote
from .scan import SEEK_COST, Scan, count, count_types, ints, joined, property_of, scan_all, scan_ids
from .stored import CATALOGUE

_TYPES = "COLLECT { CALL db.relationshipTypes() YIELD relationshipType RETURN relationshipType }"
_LABELS = "COLLECT { CALL db.labels() YIELD label RETURN label }"
_PROPERTIES = "COLLECT { CALL db.propertyKeys() YIELD propertyKey RETURN propertyKey }"
_CATALOGUE = f"COLLECT {{ MATCH (c:{CATALOGUE}) RETURN id(c) }}"


class DatabaseSource:
    """Implements `Source`. `hidden` maps a type to a program whose relationships of it are not read."""

    def __init__(self, connection: Connection, hidden: Mapping[str, str] | None = None) -> None:
        self.connection = connection
        self._hidden = hidden or {}

    def vocabulary(self) -> Vocabulary:
        """Neo4j never forgets the name of a property, so those include some that are no longer in use."""
        ((types, labels, properties),) = self.connection.read(f"RETURN {_TYPES}, {_LABELS}, {_PROPERTIES}")
        return Vocabulary(frozenset(types), frozenset(labels) - {CATALOGUE}, frozenset(properties))

    def find(self, selectors: Sequence[Selector], key: str | None) -> list[Ints]:
        return Finder(self.connection, self.vocabulary().properties).find(selectors, key)

    def read(
        self, needs: Needs, budget: Budget, start: Ints | None = None, keep: Ints | None = None
    ) -> Graph:
        ((types, catalogue),) = self.connection.read(f"RETURN {_TYPES}, {_CATALOGUE}", None, budget)
        nodes = [ids for ids in (start, keep) if ids is not None]
        if needs.route is not None and start is not None:
            wanted = list(dict.fromkeys(leg.edges for leg in needs.route))
            counts = self._counts(wanted, types, budget)
            parts = follow(self.connection, needs.route, start, counts, budget)
        else:
            wanted, parts = list(needs.edges), None
            counts = self._counts(wanted, types, budget)
            if needs.all_nodes:
                nodes.append(self._nodes(f"NOT x:{CATALOGUE}", "(x)", None, budget))
        if parts is None:
            parts = list(read_types(self.connection, wanted, counts, self._hidden, budget))
        parts = [_apart_from(part, catalogue) for part in parts]
        edges = Edges.concat(parts)
        node_ids, sources, targets = _number(edges.sources, edges.targets, joined(nodes))
        names = sorted(needs.node_properties)
        columns = self._columns(node_ids, [property_of(name) for name in names], budget)
        return Graph(
            node_ids,
            edges.ids,
            sources,
            targets,
            _groups(parts),
            {
                name: self._have_label(node_ids, name, budget)
                for name in sorted(needs.labels)
                if is_writable(name)
            },
            dict(zip(names, columns, strict=True)),
            edges.properties,
            edges.derived if edges.derived.any() else None,
        )

    def keys(self, node_ids: Ints, key: str | None) -> Column:
        return self._values(node_ids, DEFAULT_KEY if key is None else property_of(key))

    def node_values(self, node_ids: Ints, name: str) -> Column:
        return self._values(node_ids, property_of(name))

    def nodes(self, node_ids: Ints) -> list[NodeRecord]:
        records = self._records("(x)", "labels(x)", node_ids)
        return [NodeRecord(element, tuple(labels), properties) for element, labels, properties in records]

    def edges(self, edge_ids: Ints) -> list[EdgeRecord]:
        return [EdgeRecord(*record) for record in self._records("()-[x]->()", "type(x)", edge_ids)]

    def _counts(self, needs: Sequence[EdgeNeed], types: list[str], budget: Budget) -> dict[str, int]:
        needed = [name for name in sorted(types) if any(admits(need.types, name) for need in needs)]
        return count_types(self.connection, needed, budget)

    def _nodes(self, where: str, pattern: str, total: int | None, budget: Budget) -> Ints:
        total = count(self.connection, [pattern], budget)[0] if total is None else total
        pages = scan_all(self.connection, Scan(pattern, where), total, budget, "reading nodes")
        return joined([ints(page[0]) for page in pages])

    def _have_label(self, node_ids: Ints, label: str, budget: Budget) -> Mask:
        test = f"x:{quote(label)}"
        (total,) = count(self.connection, [f"({test})"], budget)
        if total <= SEEK_COST * len(node_ids):
            return np.isin(node_ids, self._nodes("true", f"({test})", total, budget))
        pages = scan_ids(self.connection, Scan("(x)", test), node_ids, budget, "reading labels")
        return np.isin(node_ids, joined([ints(page[0]) for page in pages]))

    def _values(self, node_ids: Ints, expression: str) -> Column:
        distinct, places = np.unique(node_ids, return_inverse=True)
        return self._columns(distinct, [expression], None)[0].take(places)

    def _columns(self, node_ids: Ints, expressions: list[str], budget: Budget | None) -> list[Column]:
        """Each expression at these nodes, which ascend. It is null at a node that is gone."""
        if not expressions:
            return []
        scan = Scan("(x)", properties=expressions)
        pages = [
            (ints(ids), [Column.of(items) for items in lists])
            for ids, *lists in scan_ids(self.connection, scan, node_ids, budget, "reading properties")
        ]
        rows = np.searchsorted(node_ids, joined([ids for ids, _ in pages]))
        return [
            Column.concat(columns[i] for _, columns in pages).spread(rows, len(node_ids))
            for i in range(len(expressions))
        ]

    def _records(self, pattern: str, kind: str, ids: Ints) -> list[tuple[str, Any, dict[str, Value]]]:
        def rows(scan: Scan) -> Iterator[tuple[Any, ...]]:
            for page in scan_ids(self.connection, scan, np.unique(ids), None, "reading properties"):
                yield from zip(*page, strict=True)

        properties: dict[int, dict[str, Value]] = defaultdict(dict)
        every = Scan(pattern, values=["key"], properties=["x[key]"], more="UNWIND keys(x) AS key")
        for id_, key, value in sorted(rows(every), key=lambda row: row[1]):
            properties[id_][key] = value
        heads = rows(Scan(pattern, values=["elementId(x)", kind]))
        records = {id_: (element, own_kind, properties[id_]) for id_, element, own_kind in heads}
        if not records.keys() >= set(ids.tolist()):
            raise DatabaseError("A part of the answer was deleted from the database meanwhile. Ask again.")
        return [records[id_] for id_ in ids.tolist()]


def _apart_from(edges: Edges, nodes: list[int]) -> Edges:
    touching = np.isin(edges.sources, nodes) | np.isin(edges.targets, nodes)
    return edges.take(~touching) if touching.any() else edges


def _groups(parts: Sequence[Edges]) -> dict[str, range]:
    groups, end = {}, 0
    for type_, own in groupby(parts, lambda part: part.type):
        start, end = end, end + sum(len(part.ids) for part in own)
        if end > start:
            groups[type_] = range(start, end)
    return groups


def _number(sources: Ints, targets: Ints, others: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct node ids, ascending, and the positions among them of the sources and targets."""
    arrays = sources, targets, others
    span = 1 + max(int(ids.max(initial=0)) for ids in arrays)
    # Ids are usually dense, and then a table is several times quicker than sorting.
    if span > 8 * sum(map(len, arrays)):
        ids = np.unique(joined(arrays))
        return (
            ids,
            np.searchsorted(ids, sources).astype(np.int32),
            np.searchsorted(ids, targets).astype(np.int32),
        )
    used = np.zeros(span, np.bool_)
    for ids in arrays:
        used[ids] = True
    positions = np.cumsum(used, dtype=np.int32) - 1
    return np.flatnonzero(used).astype(np.int64, copy=False), positions[sources], positions[targets]
