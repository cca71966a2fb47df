"""Random programs to derive from, and an application that makes random edits and names their nodes."""

from itertools import count

from . import value_strategies as some
from .database import put, run
from .recursive_strategies import ASKED, recursive_program

# Each defines `Q` through the rule `S`.
QUERIES = [
    "Q(a, b) :- (a)-/ S /->(b), NOT (b)-/ :a+ /->(a);",
    "Q(a, b) :- (a)-/ S /->(c), (b)-/ :%+ /->(c), a.v <= b.v;",
    "Q(a, b) :- (a)-/ S /->(b), FORALL c (NOT (b)-/ :% /->(c) OR c:P);",
    "Q(a, b) :- (a)-/ S /->(b) OR (b)-/ :b /->(a);",
    "Q(a, b) :- (a)-/ S /->(b), (c)-/ :c /->(d), d:P;",
    "Q(a, b) :- p = (a)-/ S /->(b), q = (a)-/ ~:%+ /->(c), el(p, q), c:P;",
    "Q = S End; End(x) :- NOT (x)-/ :a /->();",
    "Q = (Hop | :c)+; Hop(x, y) :- (x)-/ S /->(y), NOT (y)-/ ^:b /->();",
    "Q = ^Hop :a?; Hop(x, y) :- (x)-/ S /->(z), (y)-/ :a /->(z);",
    "Q(a, b, count(c) AS n, sum(c.w) AS total) :- (a)-/ S /->(b), (b)-/ ~:% /->(c);",
    "Q(a, b, c.day AS day, c.v AS v) :- (a)-/ S /->(c), (c)-/ :% /->(b);",
    "Q(a, b, m) :- F(a, b, m), m < 6; F(a, b, min(sum(p.price)) AS m) :- p = (a)-/ S /->(b);",
]


# Each defines `Q`, with one node column and at most one row for a node.
OF_NODES = [
    "Q(a) :- (a)-/ S /->();",
    "Q(a) :- a:P, NOT (a)-/ S /->(:R);",
    "Q(a, count(b) AS n) :- (a)-/ S /->(b);",
    "Q(b, max(a.w) AS n, b.day AS m) :- (a)-/ S /->(b);",
    "Q(a, a.v AS n) :- a:P OR (a)-/ :a /->();",
    "Q(a) :- a:P; Q(a) :- (a)-/ :% /->(), FORALL b (NOT (a)-/ :% /->(b) OR Q(b));",
]


def random_program(random):
    """Its rules, what follows the type in its `DERIVE`, and the `max_length` that it needs."""
    rules, kind = some.turning_rules(random), random.random()
    options = [random.choice(["", "UNDIRECTED"]), random.choice(["", "", "WITHOUT LOOPS"])]
    path = random.choice(["", "WITH LENGTH", "WITH WITNESS"])
    if kind < 0.35:
        return rules.text, " ".join(["FROM S", *options, path]), None
    if kind < 0.75:
        query = random.choice(QUERIES)
        return f"{rules.text}\n{query}", " ".join(["FROM Q", *options]), 3 if "el(" in query else None
    is_bounded = rules.sure and random.random() < 0.5
    measure = some.measured(random, some.SUMS + some.ACYCLIC if is_bounded else some.BEST)
    query = f"Q(a, b, {measure} AS m{', p' * bool(path)}) :- p = (a)-/ S /->(b);"
    return f"{rules.text}\n{query}", " ".join(["FROM Q", *options, path]), 3 if is_bounded else None


def random_recursive_program(random):
    """As `random_program`."""
    text, _ = recursive_program(random, [each for each in ASKED if "length" not in each])
    return text, f"FROM Q {random.choice(['', '', 'UNDIRECTED'])}", None


class Application:
    """It starts with two graphs side by side, so that most edits leave a part alone."""

    def __init__(self, driver, random):
        self.log = []
        self._driver = driver
        self._random = random
        self._numbers = count()
        for side in "lr":
            edges, nodes = some.weighted_graph(random, acyclic=False, max_edges=7)
            edges = [edge | {end: side + edge[end] for end in ("source", "target")} for edge in edges]
            put(driver, edges, [node | {"id": side + node["id"]} for node in nodes])

    def edit(self):
        """Commit one or two changes. Returns the keys of the nodes that a caller has to name."""
        actions = [self._link] * 3 + [self._unlink, self._reweigh] * 2
        actions += [self._relabel, self._set, self._add, self._delete, self._replace]
        chosen = self._random.choices(actions, k=self._random.choice([1, 1, 2]))
        self.log += [action.__name__[1:] for action in chosen]
        named = [key for action in chosen for key in action()]
        self.log.append(named)
        return named

    def _node(self):
        keys = run(self._driver, "MATCH (n:Node) RETURN n.id ORDER BY n.id")
        return self._random.choice(keys)[0] if keys else self._add()[0]

    def _properties(self, of_nodes):
        row = {}
        while not row:
            row = next(iter(some.weighted_graph(self._random)[of_nodes]), {})
        return {name: row[name] for name in row.keys() - {"source", "type", "target", "id", "labels"}}

    def _link(self):
        ends, type_ = [self._node(), self._node()], self._random.choice("abc")
        put(self._driver, [{"source": ends[0], "type": type_, "target": ends[1], **self._properties(False)}])
        return ends

    def _on_some_edge(self, clause, **parameters):
        edges = run(
            self._driver, "MATCH (a)-[r:a|b|c]->(b) RETURN a.id, b.id, elementId(r) ORDER BY a.id, b.id"
        )
        if not edges:
            return []
        *ends, edge = self._random.choice(edges)
        run(self._driver, f"MATCH ()-[r]->() WHERE elementId(r) = $edge {clause}", edge=edge, **parameters)
        return ends

    def _unlink(self):
        return self._on_some_edge("DELETE r")

    def _reweigh(self):
        return self._on_some_edge("SET r = $values", values=self._properties(False))

    def _relabel(self):
        key, clause = self._node(), self._random.choice(["SET n:P", "REMOVE n:P", "SET n:R", "REMOVE n:R"])
        run(self._driver, f"MATCH (n {{id: $key}}) {clause}", key=key)
        return [key]

    def _set(self):
        key = self._node()
        run(
            self._driver,
            "MATCH (n {id: $key}) WITH n, n {.n, .m} AS derived SET n = $values, n.id = $key, n += derived",
            key=key,
            values=self._properties(True),
        )
        return [key]

    def _add(self, key=None):
        key = key or f"new{next(self._numbers)}"
        put(self._driver, [], [{"id": key, **self._properties(True)}])
        return [key]

    def _delete(self, key=None):
        key = key or self._node()
        neighbours = run(self._driver, "MATCH ({id: $key})-[:a|b|c]-(m) RETURN m.id", key=key)
        run(self._driver, "MATCH (n {id: $key}) DETACH DELETE n", key=key)
        return [key, *(other for (other,) in neighbours)]

    def _replace(self):
        key = self._node()
        return self._delete(key) + self._add(key)
