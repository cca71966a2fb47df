"""Asks the engine directly, and gives its answers in the oracle's terms."""

import warnings
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil

from cfpq_neo4j.arrays import Walks
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import IN_TURN, evaluate
from cfpq_neo4j.engine.moves.crossings import arrivals
from cfpq_neo4j.engine.solve import matrices, pairs, sweeps
from cfpq_neo4j.engine.solve.workspace import SPARED
from cfpq_neo4j.engine.witnesses import accepts
from cfpq_neo4j.errors import CfpqWarning
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.graph.graph import ArrayGraph
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan
from tests.support.tuning import tune

from .oracle import Oracle, Walk
from .strategies import PARAMS


def megabytes_left(count):
    """A budget that leaves this much to the rows, however far earlier tests have grown the process."""
    return Budget(memory=int((psutil.Process().memory_info().rss + count * 1e6) / (1 - SPARED)))


def numbered_graph(node_count, **edges):
    """A graph on the nodes 0, 1, …, from a pair of source and target arrays for each type."""
    bounds = np.cumsum([0, *(len(sources) for sources, _ in edges.values())]).tolist()
    sources, targets = (np.concatenate(ends).astype(np.int32) for ends in zip(*edges.values(), strict=True))
    types = {name: range(*bounds[at : at + 2]) for at, name in enumerate(edges)}
    return ArrayGraph(np.arange(node_count), np.arange(len(sources)), sources, targets, types)


def answer(
    text, graph, sources=None, targets=None, goal=Goal.ROWS, budget=None, max_length=None, executor=IN_TURN
):
    """The answer of the rule `S`, where `sources` and `targets` are node positions."""
    given = {column: np.array(nodes) for column, nodes in enumerate([sources, targets]) if nodes is not None}
    plan = make_plan(parse(text), "S", PARAMS, frozenset(given), goal, max_length)
    return evaluate(plan, graph, given, budget or Budget(), executor)


def each_walk(graph, slices):
    """The paths of a rule's rows, one by one, each with its nodes."""
    for rows in slices:
        for at in range(len(rows)):
            (walk,) = rows.between(at, at + 1).paths
            nodes = np.concatenate([walk.starts, arrivals(graph, walk.crossings)])
            assert rows.nodes[at].tolist() == nodes[[0, -1]].tolist()
            yield SimpleNamespace(nodes=nodes, edges=walk.edges, forward=walk.forward, spans=walk.spans[0])


class Trial:
    """The rule `S` of a program on a graph of rows, with the oracle beside it."""

    def __init__(self, text, graph):
        warnings.simplefilter("ignore", CfpqWarning)
        edges, nodes = graph
        self.text = text
        self.oracle = Oracle(parse(text), edges, nodes, PARAMS)
        frame = pd.DataFrame([edge | {"row": at} for at, edge in enumerate(edges)], dtype=object)
        self.graph = from_frames(frame, pd.DataFrame(nodes, dtype=object) if nodes else None).graph
        self.names = self.graph.node_properties["id"].tolist()
        self.rows = self.graph.edge_properties["row"].tolist()

    def ask(self, sources=None, targets=None, **options):
        ends = [
            None if names is None else [self.names.index(n) for n in names] for names in (sources, targets)
        ]
        return answer(self.text, self.graph, *ends, **options)

    def accepts(self, walks):
        plan = make_plan(parse(self.text), "S", PARAMS, goal=Goal.PATHS)
        return accepts(plan, self.graph, walks, None, Budget())

    def pairs(self, rows):
        return [(self.names[source], self.names[target]) for source, target in rows.nodes.tolist()]

    def walk(self, start, edges, forward):
        steps = zip(edges.tolist(), forward.tolist(), strict=True)
        return Walk(self.names[start], tuple((self.rows[edge], way) for edge, way in steps))

    def walks(self, walks):
        """The oracle's walks as the engine takes them."""
        steps = [step for walk in walks for step in walk.steps]
        return Walks(
            np.array([self.names.index(walk.start) for walk in walks]),
            np.cumsum([0, *(len(walk.steps) for walk in walks)]),
            np.array([self.rows.index(row) for row, _ in steps], int),
            np.array([forward for _, forward in steps], bool),
        )


def within(pair, sources, targets):
    return (sources is None or pair[0] in sources) and (targets is None or pair[1] in targets)


def hurry(monkeypatch):
    """The loops get tables for their moves with values, and give way to any solver that can take over.

    Returns the number of times that each kind of solver then does.
    """
    winners, let_others_try = Counter(), pairs.Pairs._let_others_try

    def counting(self, starts):
        let_others_try(self, starts)
        winners[type(self._winner).__name__] += 1

    tune(monkeypatch, slice_work=20, slice_share=1000, grounding_work=0, loop_work=0, loop_graph_work=0)
    tune(monkeypatch, request_move_work=1, request_round_work=10**6, reach_work=0, fewest_swept=0)
    tune(monkeypatch, matrix_step_work=0, words_per_work=10**18, job_words=(1, 1))
    monkeypatch.setattr(pairs.Pairs, "_let_others_try", counting)
    monkeypatch.setattr(sweeps.Sweeps, "least_work", lambda *_: 0)
    monkeypatch.setattr(matrices.Matrices, "least_work", lambda *_: 0)
    return winners
