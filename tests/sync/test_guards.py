"""What stops a sync before it writes, and what does not."""

import warnings

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.errors import CfpqWarning, InputError, LimitError
from tests.support import database as db
from tests.support.commands import assert_refused, cli, login
from tests.support.database import derived, pairs, put, run, sync
from tests.support.proxy import Proxy

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")

AUDIT = "Bad = :GRANTED[right = 'approve']; DERIVE :FINDING FROM Bad;"
GRANT = {"source": "a", "type": "GRANTED", "target": "b", "right": "approve"}
RENAME = "MATCH ()-[r:GRANTED]->() SET r.permission = r.right REMOVE r.right"


def state(driver, name="test"):
    return db.catalogue(driver)[name]["state"]


def test_a_renamed_property_cannot_pass_an_audit(driver, connection, neo4j_server):
    def command(*arguments):
        return cli(*arguments, "-e", AUDIT, *login(neo4j_server))

    put(driver, [GRANT])
    assert command("sync", "--name", "test", "--strict").code == 0
    run(driver, RENAME)
    words = "No :GRANTED relationship has the property `right`."
    assert_refused(command("query", "--strict", "--fail-if-any"), 2, words)
    assert_refused(command("sync", "--name", "test", "--strict", "--dry-run"), 2, words)
    assert state(driver) == "complete"
    assert_refused(command("sync", "--name", "test", "--strict"), 2, words, "Nothing was written")
    assert (derived(driver, "FINDING"), state(driver)) == (pairs("ab"), "behind")
    assert_refused(command("sync", "--name", "test"), 4, ":GRANTED relationship with the property `right`")
    with pytest.warns(CfpqWarning, match=words) as warned:
        assert sync(connection, AUDIT, force=True).changes == 1
    assert (len(warned), state(driver)) == (1, "complete")


def test_a_rename_during_the_sync_stops_a_strict_one(driver, connection, neo4j_server):
    put(driver, [GRANT])
    sync(connection, AUDIT)
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as proxied:
        proxy.on("MERGE (c:_Cfpq", lambda: run(driver, RENAME))
        with pytest.raises(InputError, match="has the property `right`"):
            sync(proxied, AUDIT, strict=True, force=True)
    assert derived(driver, "FINDING") == pairs("ab")


def test_strict_covers_the_warnings_of_the_language_and_the_engine(driver):
    put(driver, [GRANT])
    database = cfpq.connect(driver)
    for rule, words in ("Bad = :GRANTED[right > 1];", "compares text"), ("Bad = Bad :GRANTED;", "nothing"):
        with pytest.raises(InputError, match=words):
            database.sync(f"{rule} DERIVE :FINDING FROM Bad;", strict=True)
    assert db.catalogue(driver) == {}


def test_a_type_that_a_complete_program_has_emptied_has_not_vanished(driver, connection):
    lower, upper = "A = :P :P; DERIVE :X FROM A;", "B = ^:X; DERIVE :Y FROM B;"
    put(driver, ["a P b", "b P c", "d P b"])
    sync(connection, lower, name="lower")
    sync(connection, upper)
    run(driver, "MATCH ()-[r:X]->() DELETE r")
    with pytest.warns(CfpqWarning, match="no type `X`"), pytest.raises(LimitError, match="no :X"):
        sync(connection, upper)
    assert (derived(driver, "Y"), state(driver)) == (pairs("ca cd"), "behind")
    db.cut(driver, "b", "c")
    sync(connection, lower, name="lower")
    assert sync(connection, upper, strict=True).changes == 2
    assert state(driver) == "complete"


def test_a_type_that_may_be_empty_excuses_only_itself(driver, connection, neo4j_server):
    text = "A = :P | :TEMP[until > 1]; DERIVE :X FROM A;"

    def command(*arguments):
        return cli("sync", "-e", text, "--name", "test", *arguments, *login(neo4j_server))

    put(driver, ["a P b", {"source": "c", "type": "TEMP", "target": "d", "until": 2}] * 2)
    sync(connection, text)
    db.cut(driver, "c", "d")
    assert_refused(command(), 4, "no :TEMP", "--may-be-empty")
    assert_refused(command("--may-be-empty", "TEMPS"), 2, "Did you mean `TEMP`")
    assert command("--may-be-empty", "TEMP", "--strict").code == 0
    db.cut(driver, "a", "b")
    assert_refused(command("--may-be-empty", "TEMP"), 4, "no :P,")
    assert derived(driver, "X") == pairs("ab")


def test_the_size_guard_leaves_the_program_behind(driver, connection):
    put(driver, ["a P b"])
    sync(connection, db.ANCESTORS)
    put(driver, ["b P c"])
    with pytest.raises(LimitError, match="2 changes"):
        sync(connection, db.ANCESTORS, max_changes=1)
    assert cfpq.connect(driver).status()[0].state == "behind"


def test_a_key_that_the_graph_lacks_is_refused(driver):
    put(driver, ["a P b"])
    with pytest.raises(InputError, match="no property `nonesuch` to be the key"):
        cfpq.connect(driver, key="nonesuch").sync(db.ANCESTORS)


ACCESS = """May(u, d) :- (u:User)-/ :GRANT[level > 0] /->(d), d.open = true,
    NOT (u)-/ :BANNED /->(), NOT u:Locked;
    DERIVE :MAY FROM May;"""


@pytest.fixture
def access(driver, connection):
    """Of six users with a grant, two are banned and two are locked."""
    warnings.simplefilter("ignore", CfpqWarning)
    run(
        driver,
        """CREATE (d:Doc {id: 'd', open: true}), (:Doc {id: 'e', open: true}) WITH d UNWIND range(0, 5) AS i
        CREATE (u:User {id: toString(i)})-[:GRANT {level: 1}]->(d)
        FOREACH (_ IN [x IN [2, 3] WHERE x = i] | CREATE (u)-[:BANNED]->(d))
        FOREACH (_ IN [x IN [4, 5] WHERE x = i] | SET u:Locked)""",
    )
    sync(connection, ACCESS)
    assert derived(driver, "MAY") == pairs("0d 1d")


@pytest.mark.parametrize(
    ("change", "words", "name"),
    [
        ("MATCH (u:User) SET u:Person REMOVE u:User", "delete 2 .* node with the label :User", "User"),
        ("MATCH ()-[r:GRANT]->() REMOVE r.level", "delete 2 .* the property `level`", "level"),
        ("MATCH (d:Doc) REMOVE d.open", "delete 2 .* no node with the property `open`", "open"),
        ("MATCH ()-[r:BANNED]->() DELETE r", "create 2 .* no :BANNED", "BANNED"),
        ("MATCH (u:Locked) REMOVE u:Locked", "create 2 .* the label :Locked", "Locked"),
    ],
)
def test_a_name_that_has_vanished_stops_any_change(driver, connection, access, change, words, name):
    run(driver, change)
    with pytest.raises(LimitError, match=words):
        sync(connection, ACCESS)
    assert (derived(driver, "MAY"), state(driver)) == (pairs("0d 1d"), "behind")
    assert sync(connection, ACCESS, may_be_empty=name).changes == 2


@pytest.mark.parametrize(
    ("change", "left"),
    [
        ("MATCH ({id: $id})-[r:BANNED]->() DELETE r", "23"),
        ("MATCH (u {id: $id}) REMOVE u:Locked", "45"),
        ("MATCH ({id: $id})-[r:GRANT]->() DELETE r", "012345"),
        ("MATCH ({id: $id})-[r:GRANT]->() REMOVE r.level", "012345"),
    ],
)
def test_the_last_one_may_go(driver, connection, access, change, left):
    for id_ in reversed(left):
        run(driver, change, id=id_)
        assert sync(connection, ACCESS).current
        db.assert_exact(driver, ACCESS)


def test_a_call_that_names_other_changes_does_not_hide_a_renaming(driver, connection, access):
    run(driver, "MATCH ()-[r:BANNED]->() DELETE r CREATE (:Doc {id: randomUUID()})")
    assert sync(connection, ACCESS, changed=["e"]).changes == 0
    with pytest.raises(LimitError, match="no :BANNED"):
        sync(connection, ACCESS)


@pytest.mark.parametrize(
    ("total", "going", "stops"), [(300, 270, True), (300, 150, False), (110, 100, False)]
)
def test_most_of_a_large_type_does_not_go_unasked(driver, connection, total, going, stops):
    text = "A = :P; DERIVE :X FROM A;"
    db.put_chain(driver, total + 1)
    sync(connection, text)
    run(driver, "MATCH (a)-[r:P]->() WHERE a.id < $going DELETE r", going=going)
    if stops:
        with pytest.raises(LimitError, match=r"delete 270 of the 300 :X .*Nothing was written"):
            sync(connection, text)
    assert sync(connection, text, force=stops).changes == going


def test_half_of_another_programs_answer_is_no_input(driver, connection):
    upper = "B = ^:X; DERIVE :Y FROM B;"
    put(driver, ["a P b", "b P c"])
    sync(connection, "A = :P; DERIVE :X FROM A;", name="lower")
    sync(connection, upper)
    run(driver, "MATCH (c:_Cfpq {name: 'lower'}), ({id: 'a'})-[r:X]->() SET c.state = 'writing' DELETE r")
    with pytest.warns(CfpqWarning, match="is behind"), pytest.raises(LimitError, match="has not finished"):
        sync(connection, upper)
    assert derived(driver, "Y") == pairs("ba cb")
