"""Random queries, each on the least graph that its plan asks for, with and without given columns."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.language import parse
from tests.support.oracle import Oracle
from tests.support.queries import check, found_rows
from tests.support.query_strategies import group_programs, query_programs
from tests.support.strategies import PARAMS, graphs

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

randoms = st.randoms(use_true_random=True)


@given(query_programs(), graphs(max_nodes=5, max_edges=8), randoms)
def test_formulas(pieces, text, graph, random):
    check(text, graph, random)


@given(group_programs(), graphs(max_nodes=4, max_edges=6), randoms)
def test_groups_with_a_maximum_length(pieces, text, graph, random):
    check(text, graph, random, max_length=random.choice([1, 2, 2, 2]))


@given(group_programs(), graphs(max_nodes=4, max_edges=5, acyclic=True), randoms)
def test_groups_on_acyclic_data(text, graph, random):
    forwards_only = text.replace("~", "").replace("^", "")
    check(forwards_only, graph, random, oracle_length=3)


@given(group_programs(decidable=True), graphs(max_nodes=3, max_edges=4))
def test_decidable_groups_on_cycles(text, graph):
    """The oracle cannot try every walk here. It finds the rows that short ones give, and checks the rest."""
    oracle = Oracle(parse(text), *graph, PARAMS, max_length=2)
    found = found_rows(text, graph, {}, None)
    assert oracle.rows("Q") <= set(found)
    for row, walks in found.items():
        total = sum(len(walk.steps) for walk in walks)
        assert oracle.total_length("Q", row, walks) == total
        assert row not in oracle.rows("Q") or total <= oracle.total_length("Q", row)
