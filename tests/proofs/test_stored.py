"""`WITH WITNESS` where no one stored path explains a row."""

from pathlib import Path
from random import Random

import pytest

from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support import edits
from tests.support.database import put, run, sync
from tests.support.trials import showing

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

BOTH = "Both(a, b) :- (a)-/ :P+ /->(b), (a)-[:Q]->(b); DERIVE :BOTH FROM Both WITH WITNESS;"
FAVOURITE = (Path(__file__).parents[2] / "cypher" / "witness.cypher").read_text()


def drawn(driver, type_):
    """The status of the one relationship's proof, and its steps."""
    ((element,),) = run(driver, f"MATCH ()-[r:{type_}]->() RETURN elementId(r)")
    (row,) = driver.execute_query(FAVOURITE, relationship=f"<elementId>: {element}").records
    steps = (path.relationships[0] for path in row["witness"])
    return row["status"], sorted(each.start_node["id"] + each.type + each.end_node["id"] for each in steps)


@pytest.mark.short
def test_a_proof_is_stored_drawn_and_renewed(driver, connection):
    put(driver, ["a P b", "b P c", "a Q c"])
    assert sync(connection, BOTH).types == {"BOTH": Counts(created=1)}
    assert sync(connection, BOTH).changes == 0 and drawn(driver, "BOTH") == ("intact", ["aPb", "aQc", "bPc"])
    db.cut(driver, "b", "c")
    put(driver, ["b P d", "d P c"])
    assert drawn(driver, "BOTH") == ("stale: run `cfpq-neo4j sync`", [])
    assert list(db.on(connection).diff(BOTH, "test")) == ["change", "type", "source", "target"]
    assert sync(connection, BOTH, changed=["b", "c"]).types == {"BOTH": Counts(updated=1)}
    assert drawn(driver, "BOTH") == ("intact", ["aPb", "aQc", "bPd", "dPc"])
    sync(connection, BOTH.replace(" WITH WITNESS", ""))
    assert db.marked(driver)[0][4] == {"_cfpq": "test"}


def test_a_hop_is_stored_as_its_proof_and_counts_as_one_step(driver, connection):
    put(driver, ["a P b", "b P c", "c Q d"])
    sync(connection, "S = Two :Q; Two(x, y) :- (x)-/ :P :P /->(y); DERIVE :S FROM S WITH WITNESS;")
    assert drawn(driver, "S") == ("intact", ["aPb", "bPc", "cQd"]) and db.marked(driver)[0][4]["length"] == 2


def test_two_directions_with_different_proofs_are_one_undirected_relationship(driver, connection):
    put(driver, ["a P b", "b P a"])
    text = "Q(a, b, 1 AS n) :- (a)-[:P]->(b); DERIVE :X FROM Q UNDIRECTED WITH WITNESS;"
    assert [sync(connection, text).types["X"] for _ in range(2)] == [Counts(created=1), Counts(kept=1)]


def test_a_proof_of_too_many_relationships_is_not_stored(driver, connection):
    db.put_chain(driver, 2002)
    text = "Q(a, b) :- a.id = 0, b.id = 2001, (a)-/ :P+ /->(b); DERIVE :X FROM Q WITH WITNESS;"
    assert [sync(connection, text).changes for _ in range(2)] == [1, 0]
    assert drawn(driver, "X")[0].startswith("not stored")


@pytest.mark.parametrize("seed", range(5))
def test_a_repeated_sync_of_a_random_program_writes_nothing(driver, connection, seed):
    random = Random(f"proofs {seed}")
    rules, derive, _ = edits.random_recursive_program(random)
    text, application = f"{rules} DERIVE :X {derive} WITH WITNESS;", edits.Application(driver, random)
    with showing(text):
        for _ in range(3):
            assert sync(connection, text, changed=application.edit(), force=True).current
            assert sync(connection, text, force=True).changes == 0
