"""Graphs large enough for hash tables and bitsets of several words, beside plain boolean matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfpq_neo4j.engine.kernels import runner
from cfpq_neo4j.engine.lengths import LengthSolver
from cfpq_neo4j.engine.sets import SetSolver
from cfpq_neo4j.plan import Goal
from tests.support.engine import answer, numbered_graph

NODES = 200


def then(*relations):
    return np.linalg.multi_dot([relation.astype(np.float32) for relation in relations]) > 0


SAME = np.eye(NODES, dtype=bool)
RULES = {
    "S = :a+": lambda s, a, b: a | then(a, s),
    "S = (:a | ^:b)*": lambda s, a, b: SAME | then(a | b.T, s),
    "S = :a S? ^:a": lambda s, a, b: then(a, s | SAME, a.T),
    "S = S S | :a S :b | ()": lambda s, a, b: then(s, s) | then(a, s, b) | SAME,
    "S = :b | S :a | ^S :b S": lambda s, a, b: b | then(s, a) | then(s.T, b, s),
}


@settings(max_examples=40)
@given(
    st.sampled_from(list(RULES)), st.sampled_from([0, 2, 8, 128]), st.integers(100, 320), st.integers(0, 999)
)
def test_rows_of_every_form(text, density, edge_count, seed):
    a, b = np.random.default_rng(seed).integers(NODES, size=(2, 2, edge_count))
    graph, matrices = numbered_graph(NODES, a=a, b=b), np.zeros((2, NODES, NODES), bool)
    matrices[0, a[0], a[1]] = matrices[1, b[0], b[1]] = True
    expected = np.zeros_like(SAME)
    while not np.array_equal(expected, expected := RULES[text](expected, *matrices)):
        pass
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "mode", "compiled")
        patch.setattr(SetSolver, "density", density)
        patch.setattr(LengthSolver, "density", density)
        for goal, sources in [(Goal.ROWS, None), (Goal.ROWS, range(5)), (Goal.PATHS, None)]:
            found = [
                row
                for rows in answer(text, graph, sources, goal=goal).slices()
                for row in rows.nodes.tolist()
            ]
            assert sorted(found) == np.argwhere(expected[: len(sources or expected)]).tolist()
