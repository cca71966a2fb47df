"""The list of all paths, for queries and under each mode, through the public API."""

from collections import Counter, defaultdict
from itertools import islice, pairwise

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.language import parse, tree
from cfpq_neo4j.render.path_grammar import Terminal
from cfpq_neo4j.values.conditions import Property
from tests.support.oracle_tables import TableOracle
from tests.support.query_strategies import GroupWriter
from tests.support.strategies import PARAMS, RuleWriter, random_graph
from tests.support.tables import edges_of, graph_of, walk_of
from tests.support.trials import showing, try_many, unless_unweighted
from tests.support.value_strategies import with_free_steps

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

MODES = ["walk", "trail", "acyclic", "simple"]
MEASURES = [
    "min(length(p))", "min(sum(p.v))", "min(sum(p.w))", "max(sum(p.v))", "max(min(p.v))", "min(max(p.w))",
    "max(product(p.v))", "min(sum(nodes(p).v))", "max(min(nodes(p).v))", "count(p)", "count(y)", "y.v",
]  # fmt: skip


def graph_without_gaps(random, *sizes):
    """Only a whole type or label may lack `v` and `w`."""
    graph = [[{"v": 0, "w": 0.5} | row for row in rows] for rows in random_graph(random, *sizes)]
    return with_free_steps(random, graph, ("v", "w"))


def clique(size):
    return graph_of(
        [{"source": a, "type": "a", "target": b} for a in range(size) for b in range(size) if a != b]
    )


def listed(graph, text, mode="walk", **options):
    """Each row as a tuple of its other cells, and one of its walks."""
    for row in graph.paths(text, "Q", params=PARAMS, mode=mode, **options):
        paths = [cell for cell in row.values() if isinstance(cell, cfpq.Witness)]
        yield tuple(cell for cell in row.values() if cell not in paths), tuple(map(walk_of, paths))


def steps_in(choice):
    return sum(len(walk.steps) for walk in choice[1])


def check_choices(random, text, graph, max_length):
    oracle, mode = TableOracle(parse(text), *graph, PARAMS, max_length), random.choice(["walk", *MODES])
    columns = oracle.program.head("Q").nodes
    bind = {name: random.sample(list(oracle.graph.nodes), 2) for name in columns if random.random() < 0.3}
    with showing(text, graph, mode, bind):
        found = list(listed(graph_of(*graph), text, mode=mode, bind=bind, max_length=max_length))
        assert Counter(found) == Counter(
            (cells, walks)
            for cells, walks in oracle.choices("Q")
            if all(oracle.graph.has_mode(walk, mode) for walk in walks)
            and all(cells[columns.index(name)] in nodes for name, nodes in bind.items())
        )
        assert found == sorted(found, key=steps_in)
    return len(found)


def test_the_choices_of_groups():
    def check(random):
        while True:
            text, graph = GroupWriter(random, decidable=False).program(), random_graph(random, 2, 4)
            if parse(text).head("Q").paths and TableOracle(parse(text), *graph, PARAMS, 2).rows("Q"):
                return check_choices(random, text, graph, max_length=2)

    try_many(check, "choices")


def test_the_choices_beside_values():
    def check(random):
        head = random.choice(["x, y, ", "x, ", "y, ", ""]) + random.choice(MEASURES)
        # The paths of an ambiguous rule are counted only if it is regular.
        pattern = random.choice(["~:%*", ":%+", "(:% | ^:a :%)*"] + ["Nest :%?"] * ("count(p)" not in head))
        more = random.choice(["", "", ", NOT A(p)", ", q = (y)-/ :a? /->()"])
        further = random.choice(["", f", {random.choice(MEASURES[:-3])} AS other"])
        text = f"Q({head} AS n{further}, p{', q' * ('q' in more)}) :- p = (x)-/ {pattern} /->(y){more};"
        graph = graph_without_gaps(random, 3, 5)
        return check_choices(random, f"{text} Nest = (:a Nest :%)?; A = :a*;", graph, 3)

    try_many(unless_unweighted(check), "values")


def test_the_paths_of_a_rule_under_each_mode():
    def check(random):
        text = RuleWriter(random, bindings=random.random() < 0.5).program()
        graph = graph_without_gaps(random, 4, 5)
        oracle, mode = TableOracle(parse(text), *graph, PARAMS), random.choice(MODES[1:])
        ends = {end: "n0" for end in ("source", "target") if random.random() < 0.25}
        minimize = random.choice([None, "v"])
        with showing(text, graph, mode, ends, minimize):
            found = list(
                graph_of(*graph).paths(text, "S", params=PARAMS, mode=mode, minimize=minimize, **ends)
            )
            assert Counter(map(walk_of, found)) == Counter(
                walk
                for walk in oracle.walks("S", len(graph[0]) if mode == "trail" else len(graph[1]))
                if oracle.graph.has_mode(walk, mode)
                and all(oracle.graph.visits(walk)[-(end == "target")] == "n0" for end in ends)
            )
            cost = tree.PathMeasure("sum" if minimize else "length", "p", minimize and Property(minimize))
            assert all(a <= b for a, b in pairwise(oracle.measure(cost, walk_of(path)) for path in found))
        return len(found)

    try_many(unless_unweighted(check), "modes")


def spelled(grammar, most):
    """The words of up to `most` steps from the grammar's starts, as their nodes and types."""
    words, size = defaultdict(set), -1
    while size < (size := sum(map(len, words.values()))):
        for head, body in grammar.productions:
            found = {()}
            for part in body:
                options = [((part.type, part.target),)] if isinstance(part, Terminal) else words[part]
                found = {word + more for word in found for more in options if len(word + more) <= most}
            words[head] |= found
    return {(start.source, word) for start in grammar.starts for word in words[start]}


def test_the_grammar_with_one_end_or_none():
    def check(random):
        text, graph = RuleWriter(random, bindings=random.random() < 0.5).program(), random_graph(random, 3, 5)
        oracle = TableOracle(parse(text), *graph, PARAMS)
        ends = random.choice([{}, {"source": "n0"}, {"target": "n0"}])
        with showing(text, graph, ends):
            expected = set()
            for walk in oracle.walks("S", 3):
                nodes, types = oracle.graph.visits(walk), [graph[0][row]["type"] for row, _ in walk.steps]
                if all(nodes[-(end == "target")] == "n0" for end in ends):
                    expected.add((nodes[0], tuple(zip(types, nodes[1:], strict=True))))
            assert spelled(graph_of(*graph).grammar(text, "S", params=PARAMS, **ends), 3) == expected
        return len(expected)

    try_many(check, "grammars")


@pytest.mark.parametrize(("mode", "count"), [("trail", 14), ("simple", 4), ("acyclic", 0)])
def test_the_rounds_of_a_triangle(mode, count):
    assert len(list(clique(3).paths("S = :a+", source=0, target=0, mode=mode))) == count


def test_endless_choices_come_lazily_and_in_order():
    ring = graph_of(edges_of("a a b; b a a"))
    found = list(islice(listed(ring, "Q(p, q) :- p = (x)-/ :a* /->(), q = (x)-/ :a* /->(), x.id = 'a'"), 210))
    assert len(set(found)) == 210
    assert list(map(steps_in, found)) == [total for total in range(20) for _ in range(total + 1)]


def test_paths_lists_all_paths_of_a_query_and_shortest_paths_one_for_each_row():
    graph, text = graph_of(edges_of("a a b; b a a")), "Q(x, p) :- p = (x)-/ :a+ /->(x)"
    assert [len(row["p"].nodes) for row in graph.paths(text, limit=5)] == [3, 3, 5, 5, 7]
    assert [row["p"].nodes for row in graph.shortest_paths(text)] == [["a", "b", "a"], ["b", "a", "b"]]


def test_a_path_outside_the_head_neither_repeats_a_choice_nor_holds_up_the_end():
    text = "Q(p) :- p = ()-/ :b /->(), q = ()-/ :b :a* /->(), prefix(p, q)"
    assert len(list(listed(graph_of(edges_of("a b b; b a c; c a b")), text))) == 1


def test_united_queries_list_a_shared_choice_once():
    text = "Q(x, p) :- p = (x)-/ :a+ /->(); Q(y, q) :- q = (y)-/ :% /->();"
    assert sorted(map(steps_in, listed(graph_of(edges_of("a a b; b a c; c b d")), text))) == [1, 1, 1, 2]


def test_the_many_ways_to_line_two_paths_up_cost_little():
    chain = graph_of([{"source": n, "type": "a", "target": n + 1} for n in range(30)])
    text = """Sub = ((:a, :a) | (:a, _))*;
        Q(a, b, c, d, p, q) :- p = (a)-/ :a* /->(b), q = (c)-/ :a* /->(d), Sub(p, q)"""
    found = listed(chain, text, bind={"a": 0, "b": 30, "c": 0, "d": 15}, timeout=30)
    assert list(map(steps_in, found)) == [45]


def test_all_cheapest_paths_end_on_a_cycle():
    roads = graph_of(edges_of("a R b w=0.1; b R c w=0.2; a R c w=0.3; a R c w=0.4; c R a w=1.0"))
    text = "Q(a, b, min(sum(p.w)) AS w, p) :- p = (a)-/ :R+ /->(b)"
    rows = roads.paths(text, source="a", target="c", mode="walk")
    assert [row["p"].nodes for row in rows] == [["a", "c"], ["a", "b", "c"]]


def test_a_search_ends_once_it_has_passed_the_target():
    edges = [{"source": a, "type": "a", "target": b} for a in range(1, 15) for b in range(1, 15)]
    graph = graph_of([*edges, {"source": 0, "type": "a", "target": 1}])
    found = graph.paths("S = :a+", source=0, target=1, mode="acyclic", timeout=30)
    assert [path.nodes for path in found] == [[0, 1]]


@pytest.mark.parametrize("text", ["Q = :a{14}", "Q(p) :- p = ()-/ :a{14} /->()"])
def test_a_search_that_cannot_finish_is_an_error(text):
    with pytest.raises(cfpq.LimitError, match="time limit"):
        list(clique(14).paths(text, mode="acyclic", timeout=0.5))


def test_a_mode_is_checked_and_explained():
    graph = graph_of(edges_of("a R b"))
    with pytest.raises(cfpq.InputError, match="`mode` must be walk, trail, acyclic or simple, not 'TRAIL'"):
        graph.paths("S = :R", mode="TRAIL")
    assert graph.path("S = :R ^:R", mode="simple").nodes == ["a", "b", "a"]
    assert graph.path("S = :R ^:R", mode="trail") is None
    assert "no relationship twice" in graph.why_no_path("S = :R ^:R", mode="trail")
