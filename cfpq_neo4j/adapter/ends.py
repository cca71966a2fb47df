"""Tells the nodes that a sync has read from others that have got their ids since.

Neo4j gives a deleted node's id to a new one within seconds. So the statement that creates relationships
first checks that each end has the fingerprint that it had, and one of the relationships that were read.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..graph.reader import Key
from ..plan.needs import Needs
from ..tuning import TUNING
from ..values.conditions import TypeName
from .failures import TooLarge
from .finding import key_value
from .quoting import is_writable, quote
from .reader import DatabaseReader
from .scan import property_of

# No node has this fingerprint, since each names the kind of its key.
UNKNOWN = ""
NODES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Fingerprints:
    """For some nodes, whose ids ascend, the text that the Cypher `expression` makes of each as `x`."""

    expression: str
    node_ids: Ints
    texts: NDArray[Any]


def fingerprint(needs: Needs, key: Key) -> str:
    """Cypher for a text with the key of the node `x`, and its needed labels and properties."""
    parts = [
        key_value(key),
        *(f"x:{quote(label)}" for label in sorted(needs.labels) if is_writable(label)),
        *map(property_of, sorted(needs.node_properties)),
    ]
    # The server makes the text and compares it, so no value depends on surviving a round trip. Even NaN
    # equals itself as text.
    items = (
        "reduce(s = '', item IN toStringList(coalesce([] + part, [])) | s + coalesce(item, '') + '\\u001F')"
    )
    return (
        f"reduce(t = '', part IN [{', '.join(parts)}] | t + left(valueType(part), 1) + {items} + '\\u001E')"
    )


def read_fingerprints(
    reader: DatabaseReader, node_ids: Ints, expression: str, budget: Budget
) -> Fingerprints:
    texts = np.empty(len(node_ids), np.dtypes.StringDType())
    for part in (slice(start, start + NODES_AT_ONCE) for start in range(0, len(node_ids), NODES_AT_ONCE)):
        texts[part] = [
            text or UNKNOWN for text in reader.columns(node_ids[part], [expression], budget)[0].tolist()
        ]
    return Fingerprints(expression, node_ids, texts)


@dataclass(frozen=True)
class Ends:
    """The nodes of a graph that may get new relationships. One without a fingerprint counts as replaced.

    The fingerprints must be no newer than the graph, or one could be that of a replacement.
    """

    graph: ArrayGraph
    fingerprints: Fingerprints

    @property
    def check(self) -> str:
        """A clause that lists as `replaced` the ids of those nodes of `parameters` that fail the check."""
        node = f"MATCH (x) WHERE id(x) = $end[i] AND {self.fingerprints.expression} = $end_fingerprint[i]"
        edge = (
            "UNWIND [2 * i, 2 * i + 1] AS k MATCH ()-[r]->() WHERE id(r) = $end_edge[k] "
            "AND type(r) = $end_type[k] AND id(startNode(r)) = $end_source[k] "
            "AND id(endNode(r)) = $end_target[k] RETURN r"
        )
        return (
            "CALL () { UNWIND range(0, size($end) - 1) AS i WITH i "
            f"WHERE NOT EXISTS {{ {node} }} OR 2 * i < size($end_edge) AND NOT EXISTS {{ {edge} }} "
            "RETURN collect($end[i]) AS replaced }"
        )

    def parameters(self, node_ids: Ints) -> dict[str, list[Any]]:
        """Raises `TooLarge` if their fingerprints are too long for one statement."""
        graph, distinct = self.graph, np.unique(node_ids)
        edges = self._two_edges[graph.positions(distinct)]
        # The nodes without a relationship come last, where the lists about relationships have ended.
        has_edges = edges[:, 0] >= 0
        ids = np.concatenate([distinct[has_edges], distinct[~has_edges]])
        edges, texts = edges[has_edges].ravel(), self._texts(ids)
        if len(ids) > 2 and np.strings.str_len(texts).sum() > TUNING.fingerprint_characters:
            raise TooLarge
        return {
            "end": ids.tolist(),
            "end_fingerprint": texts.tolist(),
            "end_edge": graph.edge_ids[edges].tolist(),
            "end_type": graph.edge_values(TypeName(), edges).tolist(),
            "end_source": graph.node_ids[graph.sources[edges]].tolist(),
            "end_target": graph.node_ids[graph.targets[edges]].tolist(),
        }

    def _texts(self, node_ids: Ints) -> NDArray[Any]:
        known = self.fingerprints.node_ids
        texts = np.full(len(node_ids), UNKNOWN, self.fingerprints.texts.dtype)
        places = np.searchsorted(known, node_ids)
        is_known = places < np.searchsorted(known, node_ids, side="right")
        texts[is_known] = self.fingerprints.texts[places[is_known]]
        return texts

    @cached_property
    def _two_edges(self) -> Ints:
        """For each node the positions of its first and last relationship, or -1. Either will do.

        A hub has too many to send. If both have gone, it waits for the next round.
        """
        graph = self.graph
        first, last = np.full(graph.node_count, graph.edge_count), np.full(graph.node_count, -1)
        for ends in graph.sources, graph.targets:
            np.minimum.at(first, ends, np.arange(graph.edge_count))
            np.maximum.at(last, ends, np.arange(graph.edge_count))
        return np.column_stack([np.minimum(first, last), last])
