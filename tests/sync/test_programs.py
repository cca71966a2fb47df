"""Programs that change, meet each other, or were stored by another release."""

from datetime import date
from pathlib import Path
from types import SimpleNamespace

import pytest

from cfpq_neo4j import sync as api
from cfpq_neo4j.adapter.catalogue import digest_of, params_text, read_catalogue
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import CfpqWarning, DatabaseError, InputError, LimitError
from cfpq_neo4j.language import parse
from cfpq_neo4j.sync import Counts
from cfpq_neo4j.values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time
from tests.support import database as db
from tests.support.commands import cli, login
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
        assert sync(connection, text, force=True).types == {"ANCESTOR": Counts(updated=3)}
        assert_exact(driver, text)
    assert [edge[0] for edge in db.marked(driver)] == ids


def test_parameters_are_not_stored_and_status_asks_for_them(driver, connection, neo4j_server):
    text = "A = :P[v > $least]; Unused = :P[v = $token]; DERIVE :X FROM A;"
    put(driver, [{"source": "a", "type": "P", "target": "bc"[v - 1], "v": v} for v in (1, 2)])
    sync(connection, text, params={"least": -8675309, "token": "hunter2"})
    assert not any(secret in str(db.catalogue(driver)) for secret in ("hunter2", "-8675309"))
    unchecked = cli("status", *login(neo4j_server))
    assert unchecked.code == 1 and "not checked" in unchecked.err and "$least" in unchecked.err
    for format in "table", "json":
        checked = cli("status", "--param", "least=-8675309", "--format", format, *login(neo4j_server))
        assert checked.code == 0 and "least" in checked.out and "8675309" not in checked.out
    assert "other parameters" in api.status(connection, Budget(), params={"least": 0})[0].problem
    assert not api.status(connection, Budget(), parse(text, name="test"), {"least": 1})[0].current
    assert not sync(connection, text, params={"least": -8675309, "token": "new"}, changed=["a"]).full
    assert "new parameters" in sync(connection, text, params={"least": 1}, changed=["a"]).reason
    assert derived(driver, "X") == pairs("ac")


def test_the_digest_is_salted_and_tells_all_values_apart():
    times = Date(-1), DateTime(5, 6, 3600, "Europe/Paris"), LocalDateTime(1, 2), Time(3, 60), LocalTime(4)
    others = None, True, 1, 1.0, float("nan"), "1", (1, ("x",)), Duration(1, 2, 3, 4), Point(7203, (1.0, 2.0))
    texts = [params_text({"p": value}) for value in (*others, *times, times)]
    assert len(set(texts)) == len(texts)
    stored = digest_of(texts[0], None)
    assert digest_of(texts[0], stored) == stored
    assert stored not in (digest_of(texts[0], None), digest_of(texts[1], stored))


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


def test_a_renamed_file_is_told_how_to_take_its_entry_over(driver, connection):
    text = "A = :P; DERIVE :X FROM A;"
    put(driver, ["a P b"])
    sync_file(connection, text, "old.cfpq")
    db.cut(driver, "a", "b")
    with pytest.raises(InputError, match=r"(?s):X belongs to `old`.*--name old"):
        sync_file(connection, text, "new.cfpq", force=True)
    (status,) = api.status(connection, Budget(), parse(text, file="new.cfpq"))
    assert not status.current and "--name old" in status.problem
    with pytest.warns(CfpqWarning, match="no type `P`"):
        assert sync_file(connection, text, "new.cfpq", name="old").changes == 1
    assert (db.marked(driver), list(db.catalogue(driver))) == ([], ["old"])


def test_a_program_is_not_current_while_one_that_it_reads_is_not(driver, connection):
    put(driver, ["a P b"])
    texts = {"low": "A = :P; DERIVE :X FROM A;", "mid": "A = :X; DERIVE :Y FROM A;"}
    for name, text in {**texts, "top": "A = :Y; DERIVE :Z FROM A;"}.items():
        sync(connection, text, name)
    put(driver, ["b P c", "c P d"])
    (status,) = api.status(connection, Budget(), name="top")
    assert not status.current and "reads from `low`" in status.problem
    with pytest.raises(LimitError):
        sync(connection, texts["low"], "low", max_changes=1)
    with pytest.warns(CfpqWarning, match="reads from `low`, which is behind"):
        assert not sync(connection, texts["mid"], "mid").current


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
    with pytest.raises(InputError, match="`lower` and `test` would feed each other"):
        sync(connection, "A = ^:P | :Y; DERIVE :X FROM A;", name="lower", force=True)
    with pytest.warns(CfpqWarning, match="`test` reads :X"):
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
    with pytest.raises(InputError, match="belongs to the program in"):
        sync_file(connection, "A = ^:P; DERIVE :X FROM A;", "two/test.cfpq")
    assert sync_file(connection, second, "two/test.cfpq", force=True).changes == 2


def test_a_program_without_a_name_goes_by_its_first_type(driver, connection):
    put(driver, ["a P b"])
    assert sync(connection, "A = :P; DERIVE :X FROM A; DERIVE :Y FROM A;", name=None).program == "X"
    for other in "B = ^:P; DERIVE :X FROM B;", "B = ^:P; DERIVE :X FROM B; DERIVE :Y FROM B;":
        with pytest.raises(InputError, match="belongs to a program that came from no file"):
            sync(connection, other, name=None)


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
        ("c.format = 99", "format 99"),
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
    params = {"since": date(2000, 1, 1)}
    (status,) = db.on(connection).status(params=params)
    assert status.to_dict() == {
        "program": "family",
        "state": "complete",
        "current": True,
        "synced": "2026-01-02T03:04:05Z",
        "file": "/srv/family.cfpq",
        "params": ["since"],
        "types": {
            name: {"count": count, "missing": 0, "outdated": 0, "surplus": 0, "stale_witnesses": 0}
            for name, count in (("SIBLING", 1), ("UP", 2), ("SELF", 1))
        },
        "problem": None,
    }
    stored = db.catalogue(driver)["family"]
    program = parse(stored["text"], file=stored["file"])
    report = db.on(connection).sync(program, params=params, changed=["Ann"])
    assert (report.changes, report.reason) == (0, "an earlier release made the last sync")
    rewritten = db.catalogue(driver)["family"]
    assert all(rewritten[name] == stored[name] for name in ("text", "types", "counts", "reads", "state"))
    assert rewritten["format"] == 4 and "2000-01-01" not in str(rewritten)
    assert api.drop(connection, "family", Budget()).changes == 4
