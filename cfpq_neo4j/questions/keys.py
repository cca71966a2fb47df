"""The keys and properties of a graph's nodes and relationships, fetched only for those that are shown."""

from collections.abc import Callable

import numpy as np

from ..arrays import Ints
from ..budget import checkpoint
from ..errors import warn
from ..graph.column import Column
from ..graph.reader import EdgeRecord
from ..values import show
from .request import Request

EDGES_AT_ONCE = 10_000
# For so few, plain Python is quicker than the calls of NumPy.
FEW_NODES = 200


class NodeValues:
    """One value for each node, which is fetched when it is first asked for."""

    def __init__(self, node_ids: Ints, fetch: Callable[[Ints], Column]) -> None:
        self._node_ids = node_ids
        self._fetch = fetch
        # Each fetch makes a part. A node's place counts through all the parts from 1, and is 0 until then.
        self._parts: list[Column] = []
        self._starts = [1]
        self._places = np.zeros(len(node_ids), np.int32)

    def of(self, nodes: Ints) -> Column:
        """The values of these distinct node positions."""
        new = nodes[self._places[nodes] == 0]
        if len(new):
            self._parts.append(self._fetch(self._node_ids[new]))
            self._places[new] = np.arange(self._starts[-1], self._starts[-1] + len(new))
            self._starts.append(self._starts[-1] + len(new))
            if len(new) == len(nodes):
                return self._parts[-1]
        order = np.argsort(self._places[nodes], kind="stable")
        places = self._places[nodes[order]]
        bounds = np.searchsorted(places, self._starts)
        taken = [
            self._parts[part].take(places[bounds[part] : bounds[part + 1]] - self._starts[part])
            for part in np.flatnonzero(np.diff(bounds))
        ]
        return Column.concat(taken).take(np.argsort(order, kind="stable"))

    def fetched(self) -> Column:
        return Column.concat(self._parts)


def node_keys(request: Request, name: str | None = None) -> NodeValues:
    """With a `name`, that property in place of the key."""
    key = request.key if name is None else name
    return NodeValues(request.graph.node_ids, lambda ids: request.reader.values(ids, key, request.budget))


def edge_records(request: Request, edges: Ints) -> list[EdgeRecord]:
    records = []
    with request.budget.during("reading the relationships' properties"):
        for start in range(0, len(edges), EDGES_AT_ONCE):
            checkpoint()
            records += request.reader.edges(
                request.graph.edge_ids[edges[start : start + EDGES_AT_ONCE]], request.budget
            )
    return records


def warn_about_keys(keys: Column) -> None:
    """Warn if the keys of distinct nodes do not tell them apart."""
    if len(keys) <= FEW_NODES and len(set(keys.data[keys.present].tolist())) == len(keys):
        return
    codes, distinct = keys.codes()
    advice = "Choose another key, or show a property that tells them apart."
    if missing := int((codes < 0).sum()):
        warn(f"{missing:,} of the nodes in the answer lack the key. {advice}")
    if len(distinct) < len(codes) - missing:
        counts = np.bincount(codes[codes >= 0])
        commonest = distinct.take(np.array([counts.argmax()])).tolist()[0]
        warn(f"Keys repeat: {counts.max():,} nodes in the answer have the key {show(commonest)}. {advice}")


def distinct_nodes(nodes: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The distinct positions, ascending, and for each entry its place among them."""
    if len(nodes) <= FEW_NODES:
        distinct = np.array(sorted(set(nodes.tolist())), np.intp)
        return distinct, distinct.searchsorted(nodes)
    if len(nodes) * 16 < node_count:
        return np.unique(nodes, return_inverse=True)
    # For many entries, marking beats sorting.
    marks = np.zeros(node_count, np.bool_)
    marks[nodes] = True
    distinct = np.flatnonzero(marks)
    places = np.empty(node_count, np.int32)
    places[distinct] = np.arange(len(distinct))
    return distinct, places[nodes]
