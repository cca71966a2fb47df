"""What a source holds, in a form that tests can compare."""

import numpy as np


def edges_in(source):
    """(source id, type, target id, properties) for each row, in the order of the rows."""
    graph = source.graph
    ids = source.values(graph.node_ids, None).tolist()
    rows = np.arange(graph.edge_count)
    return [
        (ids[graph.sources[edge]], record.type, ids[graph.targets[edge]], record.properties)
        for edge, record in zip(graph.edge_positions(rows), source.edges(rows), strict=True)
    ]


def nodes_in(source):
    """The labels besides `Node` and the properties besides `id` of each node, in order, by id."""
    return {
        record.properties["id"]: (
            set(record.labels) - {"Node"},
            {k: v for k, v in record.properties.items() if k != "id"},
        )
        for record in source.nodes(source.graph.node_ids)
    }


def triples_in(source):
    return [edge[:3] for edge in edges_in(source)]
