"""A graph keeps the tables that it has built, and each question still gets their warnings."""

import warnings

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.errors import StrictError, strictly

EDGES = [
    {"source": "a", "type": "A", "target": "b", "v": 2, "k": 1},
    {"source": "b", "type": "A", "target": "c", "k": 1},
]


def warned(graph, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cfpq.CfpqWarning)
        graph.count(text)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "text",
    [
        "S = :A[v <> 1];",
        "S = (:A[v = '2'] :A)+;",
        "S = @[id = 1] :A;",
        "S = :A[k AS t] S? :A[k = t, v <> 1];",
        "S = :A[k AS t] :A[k >= t, v <> 1];",
        "S(x) :- (x)-/ :A[NOT v = 1]+ /->();",
    ],
)
def test_every_question_is_warned_once_and_at_its_own_place(text):
    def new_graph():
        return cfpq.from_pandas(pd.DataFrame(EDGES))

    graph, moved = new_graph(), f"// Another program.\n{text}"
    first = warned(graph, text)
    assert len(first) == 1
    assert warned(graph, text) == first
    assert warned(graph, moved) == warned(new_graph(), moved)
    with strictly(True), pytest.raises(StrictError):
        graph.count(text)
