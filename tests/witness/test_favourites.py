"""The statements of cypher/ on a real server, and the files that `browser` writes."""

import re
import zipfile
from pathlib import Path

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.cli.app import run
from cfpq_neo4j.render.browser import favourites

CYPHER = Path(__file__).parents[2] / "cypher"
PEERS = "Peer = (:UP Peer ^:UP)?; DERIVE :PEER FROM Peer UNDIRECTED WITH WITNESS;"


def shipped(name):
    return (CYPHER / name).read_text()


@pytest.fixture
def rows(driver):
    """Syncs a small family, and runs statements. A witness comes as the keys along each of its paths."""
    driver.execute_query("""
        CREATE ({id: 'dan', code: 'D'})-[:UP]->({id: 'bob'})-[:UP]->({name: 'ann'})
            <-[:UP]-({id: 'cat'})<-[:UP]-({id: 5, code: 'E'})""")
    cfpq.connect(driver).sync(PEERS, "peers")

    def keys(path):
        return [node.get("id", node.get("name")) for node in path.nodes]

    def rows(statement, **parameters):
        records = driver.execute_query(statement, parameters).records
        return [
            {**record.data(), "witness": list(map(keys, record.get("witness", [])))} for record in records
        ]

    return rows


@pytest.mark.short
def test_a_stored_witness_is_found_by_its_ends_or_its_relationship(driver, rows):
    way = ["dan", "bob", "ann", "cat", 5]
    (row,) = rows(shipped("witness-between.cypher"), source="dan", target="5")
    way = way if row["source"] == "dan" else way[::-1]
    steps = [way[index : index + 2] for index in range(4)]
    columns = ["source", "type", "target", "length", "status", "witness"]
    assert [row[name] for name in columns] == [way[0], "PEER", way[-1], 4, "intact", steps]
    assert rows(shipped("witness-between.cypher"), source=5, target="dan") == [row]
    (found,) = rows("MATCH ()-[r:PEER {length: 4}]->() RETURN elementId(r) AS id")
    assert rows(shipped("witness.cypher"), relationship=found["id"]) == [row]

    (loop,) = rows(shipped("witness-between.cypher"), source="ann", target="ann")
    assert (loop["status"], loop["witness"]) == ("intact", [["ann"]])

    own = favourites(cfpq.parse(PEERS), ["code"])
    (coded,) = rows(own["witness-between.cypher"], source="D", target="E")
    assert ({coded["source"], coded["target"]}, coded["witness"]) == ({"D", "E"}, steps)
    assert rows(own["1-peer-witness.cypher"]) == [coded]
    assert len(rows(own["1-peer.cypher"])) == 7

    (program,) = rows(shipped("programs.cypher"))
    assert [program[name] for name in ("program", "types", "counts", "text")] == [
        "peers",
        ["PEER"],
        [7],
        PEERS,
    ]


# Neo4j decides when it reuses an id, so the stored id is made to point at the newcomer.
REUSE = "WITH d, r, new SET d._cfpq_ids = [i IN d._cfpq_ids | CASE i WHEN id(r) THEN id(new) ELSE i END]"
DAMAGES = {
    "DELETE r": "stale",
    f"CREATE (a)-[new:OTHER]->(b) {REUSE}": "stale",
    f"CREATE (a)<-[new:UP]-(b) {REUSE}": "stale",
    f"CREATE (a)-[new:UP]->() {REUSE}": "stale",
    f"CREATE ()-[new:UP]->(b) {REUSE}": "stale",
    "REMOVE d._cfpq_ids, d._cfpq_types, d._cfpq_forward": "not stored",
}


@pytest.mark.short
@pytest.mark.usefixtures("rows")
def test_a_broken_witness_is_reported_and_not_drawn(driver):
    for change, status in DAMAGES.items():
        with driver.session() as session, session.begin_transaction() as transaction:
            transaction.run(f"MATCH (a {{id: 'dan'}})-[r:UP]->(b), (a)-[d:PEER {{length: 4}}]-() {change}")
            (row,) = transaction.run(shipped("witness-between.cypher"), source="dan", target=5)
            # So one sync serves all the changes.
            transaction.rollback()
        assert (row["status"].partition(":")[0], row["witness"]) == (status, []), change


def test_both_favourites_follow_a_witness_in_the_same_way():
    _, one = shipped("witness.cypher").split("\n\n")
    assert shipped("witness-between.cypher").endswith("\n\n" + one)


def rules_in(folder):
    return dict(block.split(" {\n") for block in (folder / "style.grass").read_text().split("\n}\n")[:-1])


def test_the_style_captions_each_type_by_what_the_program_reads(tmp_path, capsys):
    program = """
        Trip = :FLIGHT[carrier = $carrier, arrives AS t] :FLIGHT[departs > t] @[open = true] :WALK;
        Paid = :TRANSFERRED_TO[day > 0] :ODD[`x}'; color: red` = 1] :`{a}`[b = 1];
        Far(a, b, min(sum(p.km)) AS km) :- p = (a)-/ :ROAD+ /->(b);"""
    assert run(["browser", "-e", program, "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().err.count("cannot hold the name") == 2
    rules = {name: rule for name, rule in rules_in(tmp_path).items() if name.startswith("relationship.")}
    assert {name: re.search("caption: '(.*)';", rule)[1] for name, rule in rules.items()} == {
        "relationship.FLIGHT": "FLIGHT {carrier}, {arrives}, {departs}",
        "relationship.TRANSFERRED_TO": "{day} TRANSFERRED_TO",
        "relationship.ODD": "ODD",
        "relationship.ROAD": "ROAD {km}",
    }


def test_the_style_covers_the_labels_of_the_database(driver, neo4j_server, tmp_path):
    driver.execute_query("CREATE (:Person {name: 'Ann', city: 'Oslo'}), (:Gene {id: 'g1', name: 'x'})")
    connection = ["-a", neo4j_server.uri, "-p", neo4j_server.auth[1]]
    assert run(["browser", "-e", PEERS, "--out", str(tmp_path), *connection]) == 0
    rules = rules_in(tmp_path)
    assert "caption: '{name}';" in rules["node.Person"]
    assert "caption: '{id}';" in rules["node.Gene"]
    assert "color: #E4572E;" in rules["relationship.PEER"]


def test_browser_needs_no_database_and_keeps_odd_names_harmless(tmp_path, capsys):
    program = "A = :T; DERIVE :`../x} {\ny` FROM A WITH WITNESS;"
    assert run(["browser", "-e", program, "--out", str(tmp_path / "out"), "--key", "title"]) == 0
    assert "cannot hold the name" in capsys.readouterr().err
    style = (tmp_path / "out" / "style.grass").read_text()
    assert "caption: '{title}';" in style
    assert "../x" not in style
    statements = sorted(path.name for path in tmp_path.rglob("*.cypher"))
    assert statements == sorted(path.name for path in (tmp_path / "out").glob("*.cypher"))
    assert len(statements) == 5
    with zipfile.ZipFile(tmp_path / "out" / "favourites.zip") as archive:
        assert sorted(archive.namelist()) == [f"cfpq/{name}" for name in statements]


def test_the_styles_carry_the_deciding_values(tmp_path):
    program = """Controls(a, b, sum(r.ratio) AS share) :- (a)-[r:OWNS]->(b); DERIVE :CONTROLS FROM Controls;
        Toll(a, min(sum(nodes(p).fee)) AS least) :- p = (a)-/ :ROAD+ /->();"""
    assert run(["browser", "-e", program, "--out", str(tmp_path)]) == 0
    captions = {name: re.search("caption: '(.*)';", rule)[1] for name, rule in rules_in(tmp_path).items()}
    assert captions["relationship.CONTROLS"] == "CONTROLS {share}" and captions["node.Node"] == "{id} {fee}"
    newer = (tmp_path / "style-new-browser.grass").read_text()
    assert re.findall("caption: '(.*)';", newer) == ["{id}", "{ratio}", "{share}"] and "node {" not in newer
