"""A counter that no condition can stop ends soon after it has gone round a cycle. All others run on."""

import pandas as pd
import pytest

import cfpq_neo4j as cfpq

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


def ring(size, closed=True):
    steps = [(node, "A", (node + 1) % size, 1 + node % 3) for node in range(size if closed else size - 1)]
    return cfpq.from_pandas(
        pd.DataFrame([*steps, (size - 1, "B", 0, size - 1)], columns=["source", "type", "target", "v"])
    )


@pytest.mark.parametrize(
    "rules",
    [
        "C<n> = :A C<n + 1>? | :B[v = n]",
        "C<n> = :A[v AS k] C<n - k> | :B[v = n]",
        "C<n> = :A D<n + 1> | :B[v = n]; D<m> = :A C<m>",
        "C<n> = :A C<n + 1>? ^:A[v < n]",
    ],
)
@pytest.mark.parametrize("options", [{}, {"source": 0}, {"with_length": True}])
def test_it_stops_after_a_few_rounds(rules, options):
    with pytest.raises(cfpq.LimitError, match=r"argument of [CD] still changes after \d{3} calls"):
        ring(20).query(f"S = C<0>; {rules}", **options)


def test_without_a_cycle_it_is_answered():
    found = ring(400, closed=False).query("S = C<0>; C<n> = :A C<n + 1> | :B[v = n]", source=0)
    assert found.values.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    "rules",
    [
        "C<n> = @[400 > n] :A C<n + 1> | @[400 = n]",
        "C<n> = D<n, 400>; D<n, left> = @[0 < left] :A D<n + 1, left - 1> | @[400 = n]",
        "C<n> = Below<n> :A C<n + 1> | @[400 = n]; Below<n> = @[400 > n]",
        "C<n> = @[400 > n] :A C<n + 1> | @[400 = n] D<n>; D<m> = :B[v = 0] D<m + 1> | @[400 = m]",
        "C<n> = :A C<n * 0.9 + 1> | @[0 = n]",
    ],
)
def test_a_counter_that_ends_may_go_round_many_times(rules):
    assert ring(4).query(f"S = C<0>; {rules}", source=0).values.tolist() == [[0, 0]]
