"""A weight that is misspelt or missing stops the question, whichever way the graph comes in."""

import pytest

import cfpq_neo4j as cfpq
from tests.adapter.test_reader import never_in_bulk  # noqa: F401
from tests.support.commands import assert_refused, cli
from tests.support.database import marked, put
from tests.support.tables import edges_of, graph_of, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

MEASURES = [
    "min(sum({}))",
    "max(sum({}))",
    "max(min({}))",
    "min(max({}))",
    "max(product({}))",
    "sum(product({}))",
]
# The road from `ping` to `pong` has no length, and only a road that `ping` does not lead to shows the gap.
ROADS = "start ROAD ping km=1; ping ROAD pong; start ROAD pong km=5; lone ROAD safe km=1; safe WALK park"
TOWNS = [
    {"id": "start", "labels": "Town", "toll": 1},
    {"id": "ping", "labels": "Town"},
    {"id": "pong", "labels": "Town"},
    {"id": "lone", "labels": "Town", "toll": 1},
    {"id": "safe", "labels": "Town", "toll": 1},
    {"id": "park", "labels": "Park"},
]


def query(measure, expression=":ROAD+"):
    return f"Q(a, b, {measure} AS m) :- p = (a)-/ {expression} /->(b);"


@pytest.fixture(params=["memory", "database", "part of a database", "snapshot"])
def holding(request):
    """Gives the graph of `ROADS` and `TOWNS` for a program."""
    if request.param == "memory":
        return lambda _: graph_of(edges_of(ROADS), TOWNS)
    driver = request.getfixturevalue("driver")
    put(driver, edges_of(ROADS), TOWNS)
    if request.param == "part of a database":
        request.getfixturevalue("never_in_bulk")
    database = cfpq.connect(driver)
    if request.param == "snapshot":
        return lambda text: database.snapshot(text, properties=["km"])
    return lambda _: database


@pytest.fixture
def ask(holding):
    def ask(measure, expression=":ROAD+", **options):
        text = query(measure, expression)
        return rows_of(holding(text).query(text, **options))

    return ask


def test_a_misspelt_weight_is_refused(ask):
    for measure in MEASURES:
        with pytest.raises(cfpq.InputError, match=r"No :ROAD relationship has .*`kms`.* mean `km`"):
            ask(measure.format("p.kms"), source="lone")
        with pytest.raises(cfpq.InputError, match=r"No node .* has .*`tol`.* mean `toll`"):
            ask(measure.format("nodes(p).tol"), source="lone")


def test_a_weight_that_only_something_outside_the_pattern_has_is_refused(ask):
    with pytest.raises(cfpq.InputError, match="No :WALK relationship has the property `km`"):
        ask("min(sum(p.km))", ":WALK+", source="safe")
    with pytest.raises(cfpq.InputError, match="No :ROAD relationship has the property `toll`"):
        ask("min(sum(p.toll))")
    with pytest.raises(cfpq.InputError, match=r"No node .* has the property `km`"):
        ask("min(sum(nodes(p).km))")


def test_a_matching_path_over_a_gap_is_refused(ask):
    for measure in MEASURES:
        for ends in ({}, {"source": "start"}, {"source": "ping"}, {"target": "pong"}):
            with pytest.raises(cfpq.InputError, match=r"(?s)\(ping\)-\[:ROAD\]->\(pong\).*km IS NOT NULL"):
                ask(measure.format("p.km"), **ends)
            with pytest.raises(cfpq.InputError, match=r"(?s)the node p[io]ng.*toll IS NOT NULL"):
                ask(measure.format("nodes(p).toll"), **ends)


def test_the_first_node_of_a_path_can_be_the_gap(ask):
    with pytest.raises(cfpq.InputError, match="the node ping"):
        ask("min(sum(nodes(p).toll))", "^:ROAD", source="ping")


def test_a_gap_that_no_matching_path_crosses_does_no_harm(ask):
    for measure in (each.format("p.km") for each in MEASURES):
        assert ask(measure, source="lone") == [["lone", "safe", 1]]
        assert ask(measure, source="start", target="ping") == [["start", "ping", 1]]
        assert ask(measure, ":ROAD+ @[id = 'ping']") == [["start", "ping", 1]]
    assert ask("min(sum(p.km))", source="start", target="pong", max_length=1) == [["start", "pong", 5]]
    assert ask("count(p)", source="start", target="pong") == [["start", "pong", 2]]


def test_the_conditions_that_the_messages_offer_keep_paths_off_the_gaps(ask):
    assert ask("min(sum(p.km))", ":ROAD[km IS NOT NULL]+", target="pong") == [["start", "pong", 5]]
    tolled = "@[toll IS NOT NULL] (:ROAD @[toll IS NOT NULL])+"
    assert ask("min(sum(nodes(p).toll))", tolled) == [["lone", "safe", 2]]


def test_a_type_or_label_that_never_has_the_weight_is_free(ask):
    both = "(:ROAD | :WALK)+"
    for expression in (both, ":%+"):
        assert ask("min(sum(p.km))", expression, target="park") == [["lone", "park", 1], ["safe", "park", 0]]
    assert ask("min(sum(p.km))", both, source="safe") == [["safe", "park", 0]]
    assert ask("min(sum(nodes(p).toll))", both, target="park") == [["lone", "park", 2], ["safe", "park", 1]]
    assert ask("min(sum(nodes(p).toll))", ":%*", source="park") == [["park", "park", 0]]


def test_a_pattern_without_relationships_has_no_rows_and_is_not_refused(ask):
    assert ask("min(sum(p.km))", ":FERRY+") == []


def test_a_query_that_another_uses_is_refused_too(holding):
    for weight, cause in (("kms", "No :ROAD"), ("km", "IS NOT NULL")):
        text = "Near(a, b) :- Q(a, b, m), m < 3;" + query(f"min(sum(p.{weight}))") + "S = Near+;"
        for name in ("Near", "S"):
            with pytest.raises(cfpq.InputError, match=cause):
                holding(text).query(text, name, source="ping")


def test_minimize(holding):
    graph = holding("S = :ROAD+")
    with pytest.raises(cfpq.InputError, match=r"No :ROAD relationship has .*`kms`"):
        graph.path("S = :ROAD+", source="start", minimize="kms")
    for source in ("start", "ping"):
        with pytest.raises(cfpq.InputError, match=r"\(ping\)-\[:ROAD\]->\(pong\)"):
            graph.path("S = :ROAD+", source=source, target="pong", minimize="km")
        with pytest.raises(cfpq.InputError, match=r"\(ping\)-\[:ROAD\]->\(pong\)"):
            list(graph.paths("S = :ROAD+", source=source, minimize="km"))
    assert graph.path("S = :ROAD+", source="start", target="ping", minimize="km").cost == 1
    assert graph.path("S = :ROAD[km IS NOT NULL]+", source="start", target="pong", minimize="km").cost == 5


def test_an_empty_cell_of_a_file_ends_the_command_with_exit_code_2(tmp_path):
    (tmp_path / "owns.csv").write_text("source,type,target,ratio\nann,OWNS,acme,0.5\nacme,OWNS,mill,\n")
    result = cli("query", "-e", query("sum(product(p.ratio))", ":OWNS+"), "--graph", tmp_path / "owns.csv")
    assert_refused(result, 2, "(acme)-[:OWNS]->(mill)")


def test_a_sync_stops_before_it_writes(driver):
    database, text = cfpq.connect(driver), query("min(sum(p.km))") + "DERIVE :NEAR FROM Q;"
    put(driver, edges_of("lone ROAD safe km=1"))
    database.sync(text, name="test")
    before = marked(driver)
    with pytest.raises(cfpq.InputError, match="No :ROAD relationship has the property `kms`"):
        database.sync(text.replace("km", "kms"), name="test")
    put(driver, edges_of("ping ROAD pong"))
    for changed in (["ping", "pong"], None):
        with pytest.raises(cfpq.InputError, match=r"\(ping\)-\[:ROAD\]->\(pong\)"):
            database.sync(text, name="test", changed=changed)
    assert marked(driver) == before
