"""A step such as `:%` skips a marked relationship only if the marker's program lists its type."""

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.traversal import Search
from tests.support.database import derived, pairs, put, run

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.CfpqWarning")


@pytest.fixture
def database(driver):
    """`up` derives a :UP from b to a. The relationships from b to c, d and e are the user's."""
    put(driver, ["a P b"])
    database = cfpq.connect(driver)
    database.sync("Up = ^:P; DERIVE :UP FROM Up;", name="up")
    copies = ("NOTE", "c", "up"), ("UP", "d", "gone"), ("NOTE", "e", [1])
    put(driver, [{"source": "b", "type": t, "target": to, "_cfpq": mark, "w": 1} for t, to, mark in copies])
    return database


def targets(graph, text, **ends):
    return "".join(sorted(graph.query(text, **ends).query("source == 'b'")["target"]))


@pytest.mark.parametrize("way", ["whole", "walk", "levels", "snapshot"])
def test_every_way_of_reading_keeps_the_users_relationships(database, way, monkeypatch):
    if way == "levels":
        monkeypatch.setattr(Search, "at_once", lambda *_: None)
    ends = {} if way == "whole" else {"source": "b"}
    expected = {":%": "cde", ":!NOTE": "d", ":%[w = 1]": "cde", ":% | :UP[w = 1]": "cde", ":% | :UP": "acde"}
    for rule, found in expected.items():
        text = f"S = {rule};"
        assert targets(database.snapshot(text) if way == "snapshot" else database, text, **ends) == found


def test_a_snapshot_holds_a_type_whose_markers_are_all_copies(database):
    snapshot = database.snapshot("S = :%;")
    assert targets(snapshot, "S = :NOTE;") == "ce"
    with pytest.raises(cfpq.InputError, match="derived relationships :UP"):
        snapshot.count("S = :UP;")


def test_a_sync_steps_over_the_copies_and_not_over_its_own(database, driver):
    text = "S = @[id = 'b'] :%; DERIVE :ANY FROM S;"
    database.sync(text, name="test")
    assert derived(driver, "ANY") == pairs("bc bd be")
    run(driver, "MATCH ()-[r:NOTE]->() DELETE r")
    run(driver, "MATCH (c:_Cfpq {name: 'test'}) DELETE c")
    database.sync(text, name="test")
    assert derived(driver, "ANY") == pairs("bd")
