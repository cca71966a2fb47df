"""Rules inside Cypher, against the same statements over pairs that plain Cypher has stored."""

import json
from collections import Counter
from random import Random
from urllib.parse import parse_qs, urlsplit

import neo4j
import pandas as pd
import pytest
from hypothesis import settings

import cfpq_neo4j as cfpq
from cfpq_neo4j.statements.running import Execution
from tests.support.commands import cli, login

PROGRAM = "Up = :A+; Peer = :A Peer? ^:A; Both(x, y) :- (x)-[:A]->(y), (x)-/ :B* /->(y);"
# Each expression, with plain Cypher that matches its pairs as `x` and `y`.
EXPRESSIONS = {
    "Up": "(x)-[:A*1..]->(y)",
    ":B*": "(x:N)-[:B*0..]->(y)",
    "^:A :B": "(x)<-[:A]-()-[:B]->(y)",
    ":A[w > $least] /* /-> */ @P": "(x)-[r:A WHERE r.w > $least]->(y:P)",
    "Both | :B[s = '/->']": """(x:N), (y:N)
        WHERE ((x)-[:A]->(y) AND (x)-[:B*0..]->(y)) OR (x)-[:B {s: '/->'}]->(y)""",
}
MOST_ARROWS = 3
# The server takes a second to plan a new statement, so there are fewer than in other random tests.
SHARE = 3
PARAMS = {"least": 1, "end": 2, "options": {"deep": [1]}}
NOISE = ["", "", " ", "\r\n", " /* (a)-/ Up /->(b) */ ", " // MATCH (a)-/ Up /->(b)\n"]


def fill(driver, random):
    """Each arrow of a statement gets a type of its own, since Cypher uses no relationship twice."""
    edges = [
        [
            random.randrange(6),
            random.choice("AAB"),
            random.randrange(6),
            random.randrange(4),
            random.choice(["/->", ""]),
        ]
        for _ in range(11)
    ]
    driver.execute_query("MATCH (n) DETACH DELETE n")
    driver.execute_query("UNWIND range(0, 6) AS i CREATE (n:N {id: i}) WITH n WHERE n.id % 2 = 0 SET n:P")
    driver.execute_query(
        "UNWIND $edges + [[0, 'A', 1, 3, ''], [1, 'B', 2, 0, '']] AS e MATCH (a {id: e[0]}), (b {id: e[2]}) "
        "CREATE (a)-[:$(e[1]) {w: e[3], s: e[4]}]->(b)",
        edges=edges,
    )
    for number, pattern in enumerate(EXPRESSIONS.values()):
        created = ", ".join(f"(x)-[:R{number}_{copy}]->(y)" for copy in range(MOST_ARROWS))
        driver.execute_query(f"MATCH {pattern} WITH DISTINCT x, y CREATE {created}", PARAMS)


class Writer:
    """Writes a random statement twice: with rules, and over their stored pairs."""

    def __init__(self, random):
        self.random, self.ours, self.plain, self.names, self.arrows = random, "", "", [], 0

    def add(self, text, plain=None):
        noise = self.random.choice(NOISE)
        self.ours, self.plain = self.ours + text + noise, self.plain + (plain or text) + noise

    def node(self):
        name = self.random.choice(["a", "b", "limit", "`c -/ d`", "match", ""])
        self.names += [name] * (bool(name) and name not in self.names)
        self.add(f"({name}{self.random.choice(['', '', ':P', ' {id: 1}', ':N {id: $end}'])})")

    def arrow(self):
        number, left = self.random.randrange(len(EXPRESSIONS)), self.random.random() < 0.3
        if self.arrows == MOST_ARROWS or (self.arrows and self.random.random() < 0.4):
            return self.add(self.random.choice(["-[:A]->", "<-[:B]-", "-/* no rule */[:A]-"]))
        inside, stored = list(EXPRESSIONS)[number], f"[:R{number}_{self.arrows}]"
        self.arrows += 1
        return self.add(
            *((f"<-/ {inside} /-", f"<-{stored}-") if left else (f"-/{inside}/->", f"-{stored}->"))
        )

    def condition(self):
        name, other = self.random.choice(self.names), self.random.choice(self.names)
        return self.random.choice(
            [f"{name}.id < 4", f"{name}.id <= {other}.id", f"NOT {name}:P", f"'-/ Up /->' <> '' + {name}.id"]
        )

    def match(self):
        self.add(self.random.choice([" MATCH ", " match ", " OPTIONAL MATCH "]))
        for path in range(self.random.choice([1, 1, 2])):
            self.add("," * path)
            self.node()
            for _ in range(self.random.choice([1, 1, 2])):
                self.arrow()
                self.node()
        if self.names and self.random.random() < 0.6:
            joint = self.random.choice([" AND ", " AND ", " OR "])
            self.add(" WHERE " + joint.join(self.condition() for _ in range(self.random.randint(1, 2))))

    def query(self):
        self.names = []
        if self.random.random() < 0.4:
            self.add(
                self.random.choice(
                    [" MATCH (a:P) WITH a ORDER BY a.id LIMIT 2", " OPTIONAL MATCH (a {id: 9})"]
                )
            )
            self.names.append("a")
        for _ in range(self.random.choice([1, 1, 2])):
            self.match()
            self.add(self.random.choice(["", "", " WITH *", " WITH DISTINCT *"]) if self.names else "")
        self.add(
            f" RETURN toStringList([{', '.join(f'{name}.id' for name in self.names)}] + $options.deep) AS ids"
        )

    def statement(self):
        self.query()
        if self.random.random() < 0.2:
            self.add(" UNION ALL ")
            self.query()
        self.add(self.random.choice(["", ";"]))


@pytest.mark.short
def test_generated_statements_give_the_rows_of_plain_cypher(driver):
    random, database, rows = Random(0), cfpq.connect(driver), 0
    fill(driver, random)
    for _ in range(settings().max_examples // SHARE):
        (writer := Writer(random)).statement()
        expected = Counter(tuple(ids) for (ids,) in driver.execute_query(writer.plain, PARAMS).records)
        found = Counter(map(tuple, database.cypher(writer.ours, PROGRAM, PARAMS)["ids"]))
        assert found == expected, writer.ours
        rows += expected.total()
    assert rows > 20


@pytest.fixture
def family(driver):
    driver.execute_query("""
        CREATE (:P {id: 'dan'})-[:A]->(:P {id: 'bob', born: date('1950-01-02')})-[:A]->(:P {id: 'ann'})
        <-[:A]-(:P {id: 'cat'})<-[:A]-(:P {id: 'eve'})""")
    return cfpq.connect(driver)


def column(frame):
    (name,) = frame.columns
    return sorted(frame[name])


@pytest.mark.short
def test_a_path_variable_has_a_path_for_each_step_from_left_to_right(family):
    def way(pattern):
        frame = family.cypher(f"CYPHER 5 MATCH p = {pattern} WHERE size(p) <> 2 RETURN p", PROGRAM)
        return [[node["id"] for node in step.nodes] for step in frame["p"].item()]

    assert way("({id: 'dan'})-/ Peer /->({id: 'eve'})") == [
        ["dan", "bob"],
        ["bob", "ann"],
        ["ann", "cat"],
        ["cat", "eve"],
    ]
    assert way("(:P)<-/ Up /-({id: 'bob'})") == [["ann", "bob"]]
    assert way("(a {id: 'ann'})-/ :A* /->(a)") == []
    # This walk crosses each relationship twice, which no one path of Cypher's can.
    assert len(way("(a {id: 'dan'})-/ :A :A ^:A ^:A /->(a)")) == 4


def test_a_star_returns_only_the_users_variables(family):
    frame = family.cypher("MATCH (a {id: 'dan'})-/ Up /->() MATCH (a)-/ Peer /->(a) RETURN *", PROGRAM)
    assert list(frame.columns) == ["a"] and [node["id"] for node in frame["a"]] == ["dan", "dan"]


@pytest.mark.parametrize(
    ("statement", "place", "words"),
    [
        ("MATCH (a) WHERE EXISTS { (a)-/ Up /->() } RETURN a", "-/", "subquery"),
        ("CALL () { MATCH (a)-/ Up /->(b) RETURN b } RETURN b", "-/", "subquery"),
        ("MERGE (a)-/ Up /->(b)", "-/", "top-level MATCH"),
        ("MATCH p = shortestPath((a)-/ Up /->(b)) RETURN p", "-/", "parentheses"),
        ("MATCH ANY SHORTEST (a)-/ Up /->(b) RETURN b", "ANY", "selector"),
        ("MATCH (a)-/ Up /->{2}(b) RETURN b", "-/", "quantifier"),
        ("MATCH (a)-/ Up /-(b) RETURN b", "-/", "arrowhead"),
        ("MATCH p = (a)-/ Up /->(b)-->(c) RETURN p", "p =", "between two nodes"),
        ("MATCH (a)-/ Up (b) RETURN b", "-/", "never closed"),
        ("MATCH (a)-/ Up /->(b) CALL (b) { SET b.x = 1 } IN TRANSACTIONS", "TRANS", "IN TRANSACTIONS"),
        ("MATCH p = (a)-/ Hop+ /->(b) RETURN p", "-/", "hops"),
        ("MATCH (a)-/ Up /->(b)", "MATCH", "Add a RETURN"),
        ("USE other MATCH (a)-/ Up /->(b) RETURN b", "USE", "USE is not supported"),
        ("CREATE (a) WITH a MATCH (a)-/ Up /->(b) RETURN b", "MATCH", "writes"),
        ("CREATE (b) RETURN b UNION MATCH (a)-/ Up /->(b) RETURN b", "MATCH", "writes"),
        ("MATCH (a)-/ Upp /->(b) RETURN b", "Upp", "Up"),
        ("MATCH (a)-/ Up | /->(b) RETURN b", None, "expression is missing"),
        ("MATCH (a {id: '😀'})-/ Up /->(b) WHERE b.id = c.id RETURN b", "c.id", "`c` not defined"),
        ("MATCH (a)-/ Up /->(b)\r\n RETURN b, nope(a)", "nope", "Unknown function"),
        ("RETURN missing", "missing", "not defined"),
    ],
)
def test_mistakes_point_into_the_users_text(family, statement, place, words):
    with pytest.raises(cfpq.ProgramError, match=words) as caught:
        family.cypher(statement, PROGRAM + "Hop(x, y) :- (x)-[:A]->(y), y:P;", write=True)
    position = caught.value.position
    assert position.text in statement.splitlines()
    assert place is None or position.text[position.column - 1 :].startswith(place)


def test_a_statement_writes_only_if_it_may(family, driver):
    statement = "MATCH ({id: 'dan'})-/ Up /->(b) SET b.seen = true"
    with driver.session() as session, session.begin_transaction() as transaction:
        for options in {}, {"transaction": transaction}:
            with pytest.raises(cfpq.InputError, match="write=True"):
                family.cypher(statement, PROGRAM, **options)
    assert family.cypher("MATCH (n {seen: true}) RETURN n.id").empty
    assert family.cypher(statement, PROGRAM, write=True).empty
    assert column(family.cypher("MATCH (n {seen: true}) RETURN n.id")) == ["ann", "bob"]


@pytest.fixture
def after_solving(monkeypatch, driver):
    def after_solving(statement):
        solved, pending = Execution._solved, [statement]

        def then_changed(*arguments, **options):
            found = solved(*arguments, **options)
            while pending:
                driver.execute_query(pending.pop())
            return found

        monkeypatch.setattr(Execution, "_solved", then_changed)

    return after_solving


@pytest.mark.short
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("MATCH (n {id: 'eve'}) SET n:Start", ["ann", "ann", "bob", "cat"]),
        # To the check, this is another node that has got the id of Ann.
        ("MATCH (n {id: 'ann'})-[r]-() SET n.id = 'stranger' DELETE r", ["bob"]),
    ],
)
def test_a_change_between_solving_and_running_starts_it_anew(family, driver, after_solving, change, expected):
    driver.execute_query("MATCH (n {id: 'dan'}) SET n:Start")
    after_solving(change)
    statement = "MATCH (:Start)-/ Up /->(b) CREATE (:Note) RETURN b.id"
    assert column(family.cypher(statement, PROGRAM, write=True)) == expected
    assert column(family.cypher("MATCH (n:Note) RETURN count(n)")) == [len(expected)]


def test_a_beginning_that_picks_at_random_loses_no_row(family):
    statement = "MATCH (a:P) WITH a ORDER BY rand() LIMIT 1 MATCH (a)-/ :A* /->({id: 'ann'}) RETURN count(*)"
    assert [column(family.cypher(statement)) for _ in range(10)] == [[1]] * 10


def test_values_come_as_in_a_query_and_the_rest_as_the_driver_gives_it(family):
    frame = family.cypher(
        "MATCH ({id: 'dan'})-/ :A /->(b) RETURN b, b.born AS born, {k: 1} AS map, null AS no"
    )
    assert isinstance(frame["b"].item(), neo4j.graph.Node) and frame["map"].item() == {"k": 1}
    assert str(frame["born"].item()).startswith("1950-01-02") and pd.isna(frame["no"].item())


def test_the_command_prints_each_format(family, neo4j_server, driver, tmp_path):
    (rules := tmp_path / "up.cfpq").write_text("Up = :A;")
    statement = "MATCH p = (a {id: $who})-/ Up /->(b:P&!Q) RETURN '=' + b.id AS id, p"

    def printed(*arguments):
        result = cli(
            "cypher", statement, "--rules", rules, "--param", "who=cat", *arguments, *login(neo4j_server)
        )
        assert result.code == 0, result.err
        return result.out

    assert printed() == "id,p\n'=ann,[(:P {id: 'cat'})-[:A]->(:P {id: 'ann'})]\n"
    (row,) = json.loads(printed("--format", "json"))
    assert [node["properties"] for node in row["p"][0]["nodes"]] == [{"id": "cat"}, {"id": "ann"}]
    printed("-o", tmp_path / "rows.parquet")
    assert list(pd.read_parquet(tmp_path / "rows.parquet")["id"]) == ["=ann"]
    (linked,) = parse_qs(urlsplit(printed("--format", "link").strip()).query)["arg"]
    assert "&" not in linked and [record["id"] for record in driver.execute_query(linked).records] == ["=ann"]
    for format in "table", "csv", "json":
        result = cli("cypher", "CREATE ()", "--write", "--format", format, *login(neo4j_server))
        assert (result.code, result.out.strip()) == (0, "[]" * (format == "json"))
