"""Witnesses of walks that a test spells out, so that the formats can be tested apart from the engine."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd

from cfpq_neo4j.arrays import Walks
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.language import parse
from cfpq_neo4j.questions.question import ask
from cfpq_neo4j.questions.witnesses import Namer

# Text that means something to HTML, Graphviz, Cypher, a link or a terminal.
AWKWARD = [
    "<img src=x onerror=alert(1)>",
    "</svg><script>alert(1)</script>",
    "a&amp;b #1 100% +2 %41",
    "\\N \\G \\u0027 \\&",
    'it\'s "so" `x` // ; {y} $z',
    "Zoë 李",
]


def source_of(*edges):
    """Each edge is (source, type, target), perhaps with a dict of properties after it."""
    rows = [{"source": s, "type": t, "target": u, **dict(*more)} for s, t, u, *more in edges]
    return from_frames(pd.DataFrame(rows, dtype=object))


def request_on(source, graph):
    return SimpleNamespace(
        question=ask(parse("S = :T")), reader=source, graph=graph, key=None, budget=Budget()
    )


def witness_of(source, graph, start, steps, spans=()):
    """The walk from the node position `start`. A step is an edge's position, or its complement backwards."""
    steps = np.array(steps, np.int64)
    walks = Walks.one(start, np.where(steps < 0, 2 * ~steps + 1, 2 * steps))
    return next(Namer(request_on(source, graph)).witnesses(replace(walks, spans=[spans])))


def chain(names, type="T"):
    """The witness that leads through these nodes, with each one's name as a property of the step to it."""
    source = source_of(*[(a, type, b, {"to": b}) for a, b in pairwise(names)])
    graph = source.graph
    return witness_of(source, graph, graph.sources[0], range(len(names) - 1))
