"""Beside a path in the head, each further `min` or `max` over it describes the path in the row."""

from random import Random

import pytest

import cfpq_neo4j as cfpq
from tests.support.database import put, run
from tests.support.tables import cells_of, edges_of, graph_of, rows_of

FLIGHTS = "oslo F rome price=9 lands=1; oslo F bern price=2 lands=3; bern F rome price=3 lands=7"
ITEMS = "min(sum(p.price)) AS price, min(max(p.lands)) AS lands"
TRIP = f"Trip(a, b, {ITEMS}, p) :- p = (a)-/ :F+ /->(b);"
ENDS = {"source": "oslo", "target": "rome"}
STORED_AND_WALKED = """
    MATCH ({id: 'oslo'})-[trip:TRIP]->({id: 'rome'}) MATCH ()-[r:F]->() WHERE id(r) IN trip._cfpq_ids
    RETURN [trip.price, trip.lands] AS stored, [sum(r.price), max(r.lands)] AS walked"""


def flights(more=""):
    return graph_of(edges_of(FLIGHTS + more))


def test_a_row_has_the_price_and_the_arrival_of_one_trip(mode):
    ((_, _, price, lands, trip),) = cells_of(flights().query(TRIP, **ENDS))
    assert (price, lands, list(trip.nodes)) == (5, 7, ["oslo", "bern", "rome"])


def test_the_first_measure_picks_the_path():
    text = "Trip(min(max(p.lands)) AS lands, min(sum(p.price)) AS price, p) :- p = (a)-/ :F+ /->(b), "
    assert rows_of(flights().query(text + "a.id = 'oslo', b.id = 'rome'")) == [[1, 9]]


def test_without_the_path_each_measure_is_the_best_of_all():
    assert rows_of(flights().query(TRIP.replace(", p)", ")"), **ENDS)) == [["oslo", "rome", 5, 1]]


def test_a_count_is_still_of_all_paths():
    text = TRIP.replace(", p)", ", count(p) AS n, p)")
    assert rows_of(flights().query(text, **ENDS)) == [["oslo", "rome", 5, 7, 2]]


@pytest.mark.parametrize(
    ("bound", "expected"),
    [("price < 6", [[5, 7]]), ("price < 5", []), ("lands < 5", []), ("lands > 5", [[5, 7]])],
)
def test_another_query_sees_the_same_values(mode, bound, expected):
    text = f"Q(a, b, price, lands) :- Trip(a, b, price, lands), {bound};" + TRIP
    assert [row[2:] for row in rows_of(flights().query(text, "Q", **ENDS))] == expected


def test_a_bound_on_a_further_sum_does_not_change_the_path():
    text = """Q(a, b, price) :- Trip(a, b, lands, price), price < 6;
        Trip(a, b, min(max(p.lands)) AS lands, min(sum(p.price)) AS price, p) :- p = (a)-/ :F+ /->(b);"""
    assert rows_of(flights().query(text, "Q", source="oslo")) == [["oslo", "bern", 2]]


def test_each_of_the_paths_that_tie_has_its_own_values():
    rows = flights("; oslo F rome price=5 lands=4").paths(TRIP, mode="walk", **ENDS)
    assert [(row["price"], row["lands"], len(row["p"].steps)) for row in rows] == [(5, 4, 1), (5, 7, 2)]


def test_a_cycle_does_not_matter_to_the_length_of_the_path_in_the_row():
    text = "Trip(a, b, min(sum(p.price)) AS price, max(length(p)) AS steps, p) :- p = (a)-/ ~:F+ /->(b);"
    assert rows_of(flights().query(text, **ENDS)) == [["oslo", "rome", 5, 2]]


def test_only_the_path_in_the_row_needs_the_further_weight():
    assert rows_of(flights("; oslo F rome price=8").query(TRIP, **ENDS)) == [["oslo", "rome", 5, 7]]
    with pytest.raises(cfpq.InputError, match=r"from oslo to rome meets \(oslo\)-\[:F\]->\(rome\)"):
        flights("; oslo F rome price=1").query(TRIP, source="oslo")


def test_a_head_without_a_key_has_nulls_where_nothing_matches():
    assert cells_of(flights().query(f"Q({ITEMS}, p) :- p = ()-/ :F :F :F /->()")) == [[None, None, None]]


@pytest.mark.parametrize("first", ["min(sum(p.price))", "max(min(p.price))"])
def test_a_repetition_breaks_ties_alike_from_one_source_and_from_all(first):
    """Else a sync of a few changes and a full one would disagree wherever paths tie."""
    random = Random(1)
    edges = (
        f"n{at % 100} F n{random.randrange(100)} price={random.randint(1, 2)} km={at}" for at in range(300)
    )
    text = f"""Q(a, b, m, km) :- Trip(a, b, m, km);
               Trip(a, b, {first} AS m, min(sum(p.km)) AS km, p) :- p = (a)-/ :F+ /->(b);"""
    graph = graph_of(edges_of("; ".join(edges)))
    whole = [row for row in rows_of(graph.query(text, "Q")) if row[0] == "n7"]
    assert len(whole) > 50 and rows_of(graph.query(text, "Q", source="n7")) == whole


def test_a_stored_witness_gives_way_once_it_no_longer_has_the_stored_values(driver):
    text, database = TRIP + "DERIVE :TRIP FROM Trip WITH WITNESS;", cfpq.connect(driver)
    put(driver, edges_of("oslo F bern price=2 lands=3; bern F rome price=3 lands=7"))
    database.sync(text, name="trips")
    put(driver, edges_of("oslo F kiev price=2 lands=3; kiev F rome price=3 lands=9"))
    for lands in (9, 8, 5):
        run(driver, "MATCH ({id: 'bern'})-[r:F]->() SET r.lands = $lands", lands=lands)
        for price in (1, 2):
            run(driver, "MATCH ()-[r:F]->({id: 'kiev'}) SET r.price = $price", price=price)
            database.sync(text, name="trips")
            ((stored, walked),) = run(driver, STORED_AND_WALKED)
            assert stored == walked
