"""Asks the engine about the query `Q`, and checks its answer against the oracle's."""

import itertools
import warnings

import numpy as np
import pandas as pd

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.errors import CfpqWarning
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import make_plan

from .oracle import Oracle, Walk
from .strategies import PARAMS


def answer(text, graph, given=None, budget=None, max_length=None):
    """The answer of `Q`, where `given` maps the index of a column to node positions."""
    given = {column: np.array(nodes, int) for column, nodes in (given or {}).items()}
    plan = make_plan(parse(text), "Q", PARAMS, frozenset(given), max_length=max_length)
    return evaluate(plan, graph, given, budget or Budget())


def rows_of(answer):
    return [tuple(row) for rows in answer.slices() for row in rows.nodes.tolist()]


def on_route(edges, route, starts):
    """`(index of a row, need)` for each relationship that a route crosses."""
    places, crossed = {(node, 0) for node in starts}, set()
    while True:
        before = len(places)
        for (index, edge), leg in itertools.product(enumerate(edges), route):
            ends = (edge["source"], edge["target"])
            for near, far in {"": [ends], "^": [ends[::-1]], "~": [ends, ends[::-1]]}[leg.direction.value]:
                if (near, leg.start) in places and is_wanted(edge, leg.edges):
                    places.add((far, leg.end))
                    crossed.add((index, leg.edges))
        if len(places) == before:
            return crossed


def is_wanted(edge, need):
    return (edge["type"] in need.types.names) != need.types.negated


def anchored(nodes, anchors):
    """The ids of the nodes that the program itself fixes."""
    return [
        node["id"]
        for node, anchor in itertools.product(nodes, anchors)
        if set(anchor.labels) <= set(node.get("labels", "").split(";"))
        and all(node.get(name) == value for name, value in anchor.properties)
    ]


def only_needed(edges, nodes, plan, given):
    """The least that a source may deliver, but for conditions. Each edge keeps the index of its row."""
    needs = plan.needs
    starts = anchored(nodes, needs.anchors) if needs.anchors else given.get(plan.start_column, [])
    if needs.route is None:
        wanted = {
            (at, need) for at, edge in enumerate(edges) for need in needs.edges if is_wanted(edge, need)
        }
    else:
        wanted = on_route(edges, needs.route, starts)
    delivered = []
    for index in sorted({at for at, _ in wanted}):
        names = {"source", "type", "target"}.union(*(need.properties for at, need in wanted if at == index))
        delivered.append({name: edges[index][name] for name in names & edges[index].keys()} | {"row": index})
    ends = {edge[end] for edge in delivered for end in ("source", "target")}.union(starts, *given.values())
    rows = [
        {name: node[name] for name in {"id", *needs.node_properties} & node.keys()}
        | {"labels": ";".join(needs.labels.intersection(node.get("labels", "").split(";")))}
        for node in nodes
        if (needs.all_nodes and needs.route is None) or node["id"] in ends
    ]
    edge_frame = pd.DataFrame(delivered or {"source": [], "type": [], "target": []}, dtype=object)
    return from_frames(edge_frame, pd.DataFrame(rows, dtype=object) if rows else None).graph


def found_rows(text, graph, given, max_length):
    """The engine's rows, as node ids, each with the walks of the head. `given` holds ids too."""
    plan = make_plan(parse(text), "Q", PARAMS, frozenset(given), max_length=max_length)
    graph = only_needed(*graph, plan, given)
    names = graph.node_properties["id"].tolist() if graph.node_count else []
    edge_rows = graph.edge_properties["row"].tolist() if graph.edge_count else []
    positions = {column: np.array([names.index(node) for node in ids], int) for column, ids in given.items()}
    result = evaluate(plan, graph, positions, Budget())

    def walk(walks, index):
        steps = range(*walks.offsets[index : index + 2])
        crossings = tuple((edge_rows[walks.edges[step]], bool(walks.forward[step])) for step in steps)
        return Walk(names[walks.starts[index]], crossings)

    found = [
        (tuple(names[node] for node in row), [walk(walks, index) for walks in rows.paths])
        for rows in result.slices()
        for index, row in enumerate(rows.nodes.tolist())
    ]
    assert result.count() == len(found) == len(dict(found))
    assert all(len(walks) == len(plan.answer.path_columns) for _, walks in found)
    return dict(found)


def check(text, graph, random, max_length=None, oracle_length=None):
    """Compares the whole answer and that for some given nodes. Returns the number of rows.

    `oracle_length` is a bound for the oracle alone, which no walk of a named path in this graph exceeds.
    """
    warnings.simplefilter("ignore", CfpqWarning)
    program = parse(text)
    oracle = Oracle(program, *graph, PARAMS, oracle_length or max_length)
    query, ids = program.queries("Q")[0], list(oracle.graph.nodes)
    columns = range(len(query.columns) - len(query.paths))
    some = {column: random.sample(ids, random.randint(1, 2)) for column in columns if random.random() < 0.6}
    for given in [{}, some] if some else [{}]:
        found = found_rows(text, graph, given, max_length)
        assert set(found) == {row for row in oracle.rows("Q") if all(row[at] in given[at] for at in given)}
        for row, walks in found.items():
            if walks:
                assert oracle.total_length("Q", row, walks) == oracle.total_length("Q", row)
                assert max_length is None or all(len(walk.steps) <= max_length for walk in walks)
    return len(oracle.rows("Q"))
