"""Programs that change, meet each other, or were stored by another release."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from cfpq_neo4j import sync as api
from cfpq_neo4j.adapter.catalogue import Entry, dump_params, load_params, read_catalogue
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import CfpqWarning, DatabaseError, InputError
from cfpq_neo4j.language import parse
from cfpq_neo4j.sync import Counts
from cfpq_neo4j.values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time
from tests.support import database as db
from tests.support.database import ANCESTORS, assert_exact, derived, pairs, put, run, sync

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")


def sync_file(connection, text, file, **options):
    return db.on(connection).sync(parse(text, file=file), **options)


def test_changed_options_update_in_place(driver, connection):
    put(driver, ["a P b", "b P c"])
    sync(connection, ANCESTORS)
    ids = [edge[0] for edge in db.marked(driver)]
    for option in "WITH WITNESS", "WITH LENGTH", "WITH WITNESS", "":
        text = f"A = :P+; DERIVE :ANCESTOR FROM A {option};"
        assert sync(connection, text).types == {"ANCESTOR": Counts(updated=3)}
        assert_exact(driver, text)
    assert [edge[0] for edge in db.marked(driver)] == ids


def test_status_remembers_a_parameter_and_sync_follows_a_new_one(driver, connection):
    text = "A = :P[v > $least]; DERIVE :X FROM A;"
    put(driver, [{"source": "a", "type": "P", "target": "bc"[v - 1], "v": v} for v in (1, 2)])
    sync(connection, text, params={"least": 0})
    program = parse(text, name="test")
    assert api.status(connection, Budget(), program)[0].current
    assert not api.status(connection, Budget(), program, {"least": 1})[0].current
    sync(connection, text, params={"least": 1})
    assert derived(driver, "X") == pairs("ac")
    assert api.status(connection, Budget())[0].params == {"least": 1}


def test_parameters_of_every_kind_survive_in_the_catalogue():
    times = Date(-1), DateTime(5, 6, 3600, "Europe/Paris"), LocalDateTime(1, 2), Time(3, 60), LocalTime(4)
    values = (
        None,
        True,
        1,
        1.0,
        float("nan"),
        "1",
        (1, ("x",)),
        Duration(1, 2, 3, 4),
        Point(7203, (1.0, 2.0)),
    )
    params = {f"p{i:02}": value for i, value in enumerate([*values, *times, times])}
    assert repr(load_params(Entry("test", params=dump_params(params)))) == repr(params)


def test_a_removed_derive_takes_its_relationships_along(driver, connection):
    put(driver, ["a P b"])
    sync(connection, "A = :P; DERIVE :X FROM A; DERIVE :Y FROM A;")
    assert sync(connection, "A = :P; DERIVE :X FROM A;").types == {
        "X": Counts(kept=1),
        "Y": Counts(deleted=1),
    }
    assert db.catalogue(driver)["test"]["types"] == ["X"]
    assert sync(connection, "A = :P;").types == {"X": Counts(deleted=1)}
    with pytest.raises(InputError, match="derives nothing"):
        sync(connection, "A = :P;", name="new")


def test_what_a_program_used_to_derive_is_no_input(driver, connection):
    put(driver, ["a P b", "c X d"])
    sync(connection, "A = :P; DERIVE :X FROM A;")
    assert sync(connection, "A = :X; DERIVE :Y FROM A;").types == {
        "Y": Counts(created=1),
        "X": Counts(deleted=1),
    }


def test_two_programs_keep_their_own_relationships_of_one_type(driver, connection):
    put(driver, ["a P b", "a Q b", "b Q c"])
    sync(connection, "A = :P; DERIVE :X FROM A;", name="first")
    with pytest.warns(CfpqWarning, match="`first` derives :X too"):
        sync(connection, "A = :Q; DERIVE :X FROM A;", name="second")
    assert [status.current for status in api.status(connection, Budget())] == [True, True]
    api.drop(connection, "first", Budget())
    assert (derived(driver, "X", "first"), derived(driver, "X", "second")) == (pairs(""), pairs("ab bc"))


def test_a_program_steps_over_another_ones_type(driver, connection):
    upper = "A = :X :X; Any = :%; DERIVE :Y FROM A WITH WITNESS; DERIVE :Z FROM Any;"
    put(driver, ["a P b", "b P c"])
    sync(connection, "A = ^:P; DERIVE :X FROM A;", name="lower")
    sync(connection, upper)
    assert (derived(driver, "Y"), derived(driver, "Z")) == (pairs("ca"), pairs("ab bc"))
    put(driver, ["c P d"])
    sync(connection, "A = ^:P; DERIVE :X FROM A;", name="lower")
    assert not api.status(connection, Budget(), name="test")[0].current
    assert sync(connection, upper).types["Y"] == Counts(created=1, kept=1)
    with pytest.warns(CfpqWarning, match="keep each other alive"):
        sync(connection, "A = ^:P | :Y; DERIVE :X FROM A;", name="lower", dry_run=True)
    with pytest.warns(CfpqWarning, match="`test` steps over :X"):
        api.drop(connection, "lower", Budget())


def test_another_file_cannot_silently_take_a_name(driver, connection):
    first, second = "A = :P; DERIVE :X FROM A;", "A = :P; DERIVE :Y FROM A;"
    put(driver, ["a P b"])
    sync_file(connection, first, "one/test.cfpq")
    before = db.marked(driver), db.catalogue(driver)
    with pytest.raises(InputError, match=r"belongs to the program in .*one.test\.cfpq.*:X"):
        sync_file(connection, second, "two/test.cfpq")
    with pytest.raises(InputError, match="give only its --name"):
        api.drop(connection, parse(second, file="two/test.cfpq"), Budget())
    assert (db.marked(driver), db.catalogue(driver)) == before
    assert sync_file(connection, first, "moved/test.cfpq").changes == 0
    with pytest.warns(CfpqWarning, match="replaces the program in"):
        assert sync_file(connection, second, "two/test.cfpq", force=True).changes == 2


def test_a_program_without_a_name_goes_by_its_first_type(driver, connection):
    put(driver, ["a P b"])
    assert sync(connection, "A = :P; DERIVE :X FROM A; DERIVE :Y FROM A;", name=None).program == "X"
    with pytest.raises(InputError, match=":Y would go"):
        sync(connection, "B = ^:P; DERIVE :X FROM B;", name=None)


def test_drop_finds_what_lost_its_catalogue_node(driver, connection):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    with pytest.raises(InputError, match="Did you mean `test`"):
        api.drop(connection, "tests", Budget())
    run(driver, "MATCH (c:_Cfpq) DELETE c")
    with pytest.raises(InputError, match=r"(?s)carry its marker: 1 of :ANCESTOR.*--type"):
        api.drop(connection, "test", Budget())
    preview = api.drop(connection, "test", Budget(), dry_run=True, types=["ANCESTOR"])
    assert preview.types == {"ANCESTOR": Counts(deleted=1)}
    assert derived(driver, "ANCESTOR") == pairs("ab")
    api.drop(connection, "test", Budget(), types=["ANCESTOR"])
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})


def test_drop_spares_a_type_that_only_has_a_copy_of_the_marker(driver, connection):
    program = parse(ANCESTORS, name="test")
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    run(driver, "MATCH (a)-[d:ANCESTOR]->(b) CREATE (a)-[r:APPROVED]->(b) SET r = properties(d)")
    assert api.drop(connection, "test", Budget()).types == {"ANCESTOR": Counts(deleted=1)}
    with pytest.raises(InputError, match="1 of :APPROVED"):
        api.drop(connection, "test", Budget())
    sync(connection, ANCESTORS)
    run(driver, "MATCH (c:_Cfpq) DELETE c")
    with pytest.warns(CfpqWarning, match=r"marker: 1 of :APPROVED\. They stay"):
        assert api.drop(connection, program, Budget()).types == {"ANCESTOR": Counts(deleted=1)}
    assert ([edge[2] for edge in db.marked(driver)], db.catalogue(driver)) == (["APPROVED"], {})
    sync(connection, ANCESTORS)
    assert api.drop(connection, program, Budget(), types=["APPROVED", "P"]).changes == 2
    assert (db.marked(driver), len(db.users_graph(driver)[1])) == ([], 1)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("c.format = 3", "format 3"),
        ("c.types = 7", "not as cfpq"),
        ("c.format = 2, c.properties = '[]'", "not as cfpq"),
    ],
)
def test_an_unknown_catalogue_is_refused_untouched(driver, connection, fields, words):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    run(driver, f"MATCH (c:_Cfpq) SET {fields}")
    put(driver, ["b P c"])
    before = db.bookmark(driver)
    for command in (
        lambda: sync(connection, ANCESTORS),
        lambda: sync(connection, ANCESTORS, name="other"),
        lambda: api.drop(connection, "test", Budget()),
        lambda: api.status(connection, Budget()),
    ):
        with pytest.raises(DatabaseError, match=words):
            command()
    assert db.bookmark(driver) == before


def test_half_of_a_commit_is_read_again(driver, connection, monkeypatch):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    run(driver, "MATCH (c:_Cfpq) SET c.until = timestamp() + 60000")

    def commit_the_rest(seconds):
        run(driver, "MATCH (c:_Cfpq) SET c.token = 'theirs', c.host = 'elsewhere', c.pid = 7")

    monkeypatch.setattr("cfpq_neo4j.adapter.catalogue.time", SimpleNamespace(sleep=commit_the_rest))
    assert read_catalogue(connection)["test"].holder.host == "elsewhere"


def test_one_broken_program_does_not_hide_the_others(driver, connection):
    put(driver, ["a P b"])
    sync(connection, "A = :P; DERIVE :X FROM A;", name="broken")
    sync(connection, ANCESTORS)
    run(driver, "MATCH (c:_Cfpq {name: 'broken'}) SET c.text = 'A = ('")
    broken, sound = api.status(connection, Budget())
    assert (broken.current, bool(broken.problem), sound.current) == (False, True, True)


@pytest.mark.short
def test_a_database_of_format_1_is_understood(driver, connection):
    run(driver, Path(__file__).with_name("format_1.cypher").read_text())
    (status,) = api.status(connection, Budget())
    assert status.to_dict() == {
        "program": "family",
        "state": "complete",
        "current": True,
        "synced": "2026-01-02T03:04:05Z",
        "file": "/srv/family.cfpq",
        "params": {"since": "2000-01-01"},
        "types": {
            name: {"count": count, "missing": 0, "outdated": 0, "surplus": 0, "stale_witnesses": 0}
            for name, count in (("SIBLING", 1), ("UP", 2), ("SELF", 1))
        },
        "problem": None,
    }
    stored = db.catalogue(driver)["family"]
    program = parse(stored["text"], file=stored["file"])
    assert db.on(connection).sync(program, params=status.params).changes == 0
    # What this release writes is that format still.
    rewritten = db.catalogue(driver)["family"]
    assert rewritten | {name: stored[name] for name in ("seq", "synced", "file")} == stored
    assert api.drop(connection, "family", Budget()).changes == 4
