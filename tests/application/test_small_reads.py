"""What a small question reads of a live database."""

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.reader import DatabaseReader
from cfpq_neo4j.tuning import TUNING

CHECKS = """
    Rule = :IN ^:IN;
    Shared(u, d) :- (u)-/ :IN ^:IN /->(d);
    Can(u, d) :- (u)-/ :VIEWER /->(d), Shared(u, d);
    Apart(u, d) :- (u)-/ :VIEWER /->(d), NOT (d)-/ :IN ^:IN /->(u);"""


@pytest.mark.parametrize(("name", "answers"), [("Rule", [1, 0]), ("Can", [1, 0]), ("Apart", [0, 1])])
def test_a_check_with_both_ends_does_not_read_the_tenant(driver, monkeypatch, name, answers):
    driver.execute_query("""CREATE (u {id: 'u'})-[:IN]->(t {id: 't'})<-[:IN]-(d {id: 'own'}),
        (e {id: 'foreign'})-[:IN]->({id: 'other'}),
        (d)<-[:VIEWER]-(u)-[:VIEWER]->(e) WITH t UNWIND range(1, 50) AS i CREATE ({id: i})-[:IN]->(t)""")
    database, sizes, fetch = cfpq.connect(driver), [], DatabaseReader.fetch

    def measured(*arguments):
        sizes.append((fetched := fetch(*arguments)).graph.edge_count)
        return fetched

    monkeypatch.setattr(DatabaseReader, "fetch", measured)
    assert [database.count(CHECKS, name, source="u", target=doc) for doc in ("own", "foreign")] == answers
    assert max(sizes) <= 6
    assert database.count(CHECKS, "Rule", source="u", targets=range(1, 41)) == 40


@pytest.fixture
def scans(driver, monkeypatch):
    """The statements that search a database which counts as large."""
    monkeypatch.setattr(TUNING, "large_database", 0)
    driver.execute_query("CREATE (:City {id: 'a'})-[:ROAD {km: 2}]->(:City {id: 'b'}), (:Other {until: 1})")
    driver.execute_query("CREATE INDEX FOR (n:City) ON (n.id)")
    driver.execute_query("CALL db.awaitIndexes()")
    sent, read = [], Connection.read

    def noted(self, statement, *arguments):
        sent.extend([statement] * ("valueType(v)" in statement or "EXISTS" in statement))
        return read(self, statement, *arguments)

    monkeypatch.setattr(Connection, "read", noted)
    return sent


@pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")
def test_a_commit_does_not_bring_the_scans_back(driver, scans):
    database = cfpq.connect(driver)
    program = "Q(a, b, min(sum(p.km)) AS km) :- p = (a)-/ :ROAD[until IS NULL AND km > 0]+ /->(b)"
    assert list(database.query(program, source="a")["km"]) == [2] and scans
    scans.clear()
    driver.execute_query("MATCH ()-[r:ROAD]->() SET r.km = 3")
    assert list(database.query(program, source="a")["km"]) == [3] and not scans


def test_an_outdated_scan_causes_no_error_and_loses_no_row(driver, scans):
    database = cfpq.connect(driver)
    assert (
        database.count("R = :ROAD", source="a")
        == database.count("R = :ROAD", source=cfpq.select("id=a"))
        == 1
    )
    driver.execute_query("MATCH (b {id: 'b'}) CREATE (:Town {id: 'a'})-[:ROAD]->(b)")
    assert database.count("R = :ROAD", source=cfpq.select("id=a")) == 2
    driver.execute_query("MATCH (n:Town) DETACH DELETE n")
    database = cfpq.connect(driver)
    assert database.count("R = :ROAD", source="a") == 1
    driver.execute_query("MATCH (b {id: 'b'}) CREATE (:Town {id: 'c'})-[:ROAD]->(b)")
    assert database.count("R = :ROAD", source="c") == 1
