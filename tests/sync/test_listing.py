"""`diff`, a sync that replaces a program's text, and how reports are shown."""

import json
import logging
from contextlib import redirect_stderr
from io import StringIO
from random import Random

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.cli import app, terminal
from tests.support import database as db
from tests.support import edits
from tests.support import value_strategies as some
from tests.support.commands import assert_refused, cli, login
from tests.support.database import ANCESTORS, put, run, sync
from tests.support.strategies import PARAMS
from tests.support.trials import showing

from .test_following import TRIALS

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

OLD = """Up = :P+; Top(x, count(y) AS n, x.id AS tag) :- Up(y, x);
    DERIVE :UP FROM Up WITH LENGTH; DERIVE LABEL :Top FROM Top;"""
NEW = """Up = :P | :Q | :P :P :P; Top(x, count(y) AS n) :- (y)-/ :P /->(x), x.id > 'b';
    DERIVE :UP FROM Up WITH LENGTH; DERIVE LABEL :Top FROM Top;"""
EDGES = ["a P b", "b P c", "a Q c", "c Q a"]
CHANGES = """change,type,source,target,old.length,new.length,old.n,new.n,old.tag,new.tag
update,UP,a,c,2,1,,,,
create,UP,c,a,,1,,,,
delete,(:Top),b,,,,1,,,
update,(:Top),c,,,,2,1,,
delete,({tag}),b,,,,,,b,
delete,({tag}),c,,,,,,c,
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edges = "\n".join(["source type target", *EDGES]).replace(" ", ",")
    for name, text in {"old.cfpq": OLD, "p.cfpq": NEW, "edges.csv": edges + "\n"}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.short
def test_it_lists_what_a_sync_would_do_and_writes_nothing(driver, connection, neo4j_server, files):
    put(driver, EDGES)
    sync(connection, OLD, "p")
    before = db.bookmark(driver)
    assert cli("diff", "p.cfpq", *login(neo4j_server))[:2] == (0, CHANGES)
    assert cli("diff", "p.cfpq", "--against", "old.cfpq", *login(neo4j_server)).out == CHANGES
    assert db.bookmark(driver) == before
    assert sync(connection, NEW, "p").changes == 6 and db.on(connection).diff(NEW, "p").empty


def test_two_programs_on_files_in_every_format(files):
    command = "diff", "p.cfpq", "--against", "old.cfpq", "--graph", "edges.csv"
    assert cli(*command, "--fail-if-any")[:2] == (1, CHANGES)
    assert json.loads(cli(*command, "--format", "json").out)[0]["old.length"] == 2
    cut = cli(*command, "--limit", "3")
    assert cut.out.splitlines() == CHANGES.splitlines()[:4] and "more changes" in cut.err
    assert cli(*command, "-o", "d.parquet").code == 0
    assert list(pd.read_parquet("d.parquet")["old.tag"].dropna()) == ["b", "c"]
    assert cli("diff", "p.cfpq", "--against", "p.cfpq", "--graph", "edges.csv", "--fail-if-any").code == 0
    assert_refused(cli(*command, "-o", "old.cfpq"), 2, "replace an input")
    assert_refused(cli("diff", "p.cfpq", "--graph", "edges.csv"), 2, "--against")


def random_text(random):
    rules, derive, max_length = edits.random_program(random)
    if max_length or random.random() < 0.4:
        query = random.choice(edits.OF_NODES)
        subject = "PROPERTIES" if " AS " in query and random.random() < 0.5 else "LABEL :L"
        return f"{some.turning_rules(random).text}\n{query} DERIVE {subject} FROM Q;"
    return f"{rules}\nDERIVE :X {derive.replace('WITNESS', 'LENGTH')};"


@pytest.mark.parametrize("seed", range(2 * TRIALS))
def test_against_a_program_is_the_same_as_after_its_sync(driver, connection, seed):
    random, database = Random(f"diff {seed}"), db.on(connection)
    edits.Application(driver, random)
    old, new = random_text(random), random_text(random)
    with showing(old, new):
        sync(connection, old, params=PARAMS)
        stored, simulated = (
            sorted("".join(database.export_diff(new, "test", params=PARAMS, against=against)).splitlines())
            for against in (None, old)
        )
        assert stored == simulated
        assert sync(connection, new, params=PARAMS, force=True).changes == len(stored) - 1


def test_going_back_to_an_earlier_text_needs_force(driver, connection, caplog):
    put(driver, EDGES)
    sync(connection, OLD)
    with caplog.at_level(logging.WARNING):
        sync(connection, NEW, strict=True)
        sync(connection, NEW)
    assert [record.message[:44] for record in caplog.records] == [
        "This sync replaces the stored text of `test`"
    ]
    sync(connection, NEW + " // again")
    stored = db.marked(driver)
    for text in OLD, NEW:
        with pytest.raises(cfpq.InputError, match=r"(?s)earlier text.*`diff`.*--force"):
            sync(connection, text)
    assert db.marked(driver) == stored and db.catalogue(driver)["test"]["state"] == "complete"
    assert sync(connection, OLD, force=True).changes == 4
    assert sync(connection, OLD).changes == 0


def test_a_program_in_several_files_is_stored_whole(driver, connection, tmp_path):
    put(driver, EDGES)
    (tmp_path / "up.cfpq").write_text("Up = :P+; DERIVE :UP FROM Up // no semicolon")
    (main := tmp_path / "main.cfpq").write_text(
        'IMPORT "up.cfpq";\nQ(x) :- Up(x, y); DERIVE LABEL :Low FROM Q;'
    )
    database = db.on(connection)
    assert database.sync(main).changes == 5
    (tmp_path / "up.cfpq").write_text("Up = :P; DERIVE :UP FROM Up;")
    assert not database.status(main)[0].current and database.status()[0].current
    assert database.sync(main, changed=[]).changes == 1


def test_a_stored_text_opens_no_file(driver, connection, tmp_path):
    (file := tmp_path / "a.cfpq").write_text(ANCESTORS)
    db.on(connection).sync(file)
    run(driver, """MATCH (c:_Cfpq) SET c.text = 'IMPORT "a.cfpq";'""")
    assert "came from a file may import" in db.on(connection).status()[0].problem


def test_reports_are_tables_in_a_notebook(driver, connection):
    put(driver, EDGES)
    report = sync(connection, "A = :P; DERIVE :`<b>` FROM A;", "<i>")
    statuses = db.on(connection).status()
    for shown in report, statuses, statuses[0]:
        page = shown._repr_html_()
        assert "<td>&lt;b&gt;</td><td>2</td>" in page and "<i>" not in page


def test_a_long_sync_logs_its_progress_and_leaves_none_before_its_csv(driver, neo4j_server, monkeypatch):
    put(driver, EDGES)
    command = "sync", "-e", ANCESTORS, "--format", "csv", *login(neo4j_server)
    assert " s: " not in cli(*command).err
    monkeypatch.setattr(terminal.progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(terminal.progress, "LOG_SECONDS", (0, 0))
    logged = cli(*command).err
    assert "0 s: reading :P\n" in logged and "\r" not in logged
    drawn_at_output = []
    monkeypatch.setattr(
        "cfpq_neo4j.cli.sync_output.as_csv",
        lambda _: drawn_at_output.append(terminal.progress._visible) or [],
    )
    with redirect_stderr(screen := StringIO()):
        screen.isatty = lambda: True
        assert app.run(command) == 0
    assert "\r" in screen.getvalue() and drawn_at_output == [False]
