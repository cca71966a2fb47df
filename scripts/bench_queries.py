"""Queries on taxonomy, a million nodes: nearest common ancestors, negation, and paths of equal length.

An argument names another graph with the type `is_a`, such as `go`.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from benchlib import best_of, fresh, report, shared_graph

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import Answer, evaluate
from cfpq_neo4j.engine.moves.context import Context
from cfpq_neo4j.engine.queries import answer as answers
from cfpq_neo4j.engine.queries.assignments import Assignments
from cfpq_neo4j.files import read_files
from cfpq_neo4j.graph.graph import ArrayGraph
from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import make_plan
from cfpq_neo4j.values import Value

PROGRAM = """
ANCESTORS = :is_a+;
Nearest(a, b, c) :-
    ANCESTORS(a, c), ANCESTORS(b, c),
    NOT EXISTS d (ANCESTORS(a, d), ANCESTORS(b, d), ANCESTORS(d, c));
NearestById(c) :- a.id = $a, b.id = $b, Nearest(a, b, c);

Leaf(x)         :- NOT ()-/ :is_a /->(x);
Indirect(x, y)  :- ANCESTORS(x, y), NOT (x)-/ :is_a /->(y);
Unrelated()     :- EXISTS x, y (x <> y, NOT ANCESTORS(x, y));
AboveAll(x)     :- FORALL y (x = y OR ANCESTORS(y, x));
AboveLeaves(x)  :- FORALL y (NOT Leaf(y) OR ANCESTORS(y, x));
OnlyLeaves(x)   :- FORALL y (NOT (y)-/ :is_a /->(x) OR Leaf(y));

Level(a, b, c, d) :- p = (a)-/ :is_a* /->(c), q = (b)-/ :is_a* /->(d), el(p, q);
"""
NEGATIONS = ["Leaf", "Indirect", "Unrelated", "AboveAll", "AboveLeaves", "OnlyLeaves"]
PAIRS = 10


def ask(graph: ArrayGraph, name: str, nodes: tuple[int, ...] = (), **params: Value) -> Answer:
    """From the text of the program to an answer, with `nodes` given for the first columns."""
    given = {column: np.array([node]) for column, node in enumerate(nodes)}
    return evaluate(make_plan(parse(PROGRAM), name, params, frozenset(given)), graph, given, Budget())


def listed(graph: ArrayGraph, name: str, nodes: tuple[int, ...] = (), **params: Value) -> int:
    return sum(map(len, ask(graph, name, nodes, **params).slices()))


def nearest_by_climbing(parents: dict[int, list[int]], a: int, b: int) -> set[int]:
    def above(node: int) -> set[int]:
        return {other for parent in parents.get(node, []) for other in {parent} | above(parent)}

    common = above(a) & above(b)
    return common.difference(*map(above, common))


def nearest_ancestors(graph: ArrayGraph, pairs: list[tuple[int, int]]) -> list[bool]:
    counting, size = best_of(3, lambda: ask(graph, "ANCESTORS").count())
    listing, _ = best_of(3, lambda: listed(graph, "ANCESTORS"))
    print(f"ANCESTORS, {size:,} pairs: counted in {counting:.3f} s, listed in {listing:.3f} s")

    edges = graph.types["is_a"]
    parents: dict[int, list[int]] = {}
    for child, parent in zip(graph.sources[edges].tolist(), graph.targets[edges].tolist(), strict=True):
        parents.setdefault(child, []).append(parent)
    for pair in pairs:
        found = {node for rows in ask(graph, "Nearest", pair).slices() for node in rows.nodes[:, 2].tolist()}
        assert found == nearest_by_climbing(parents, *pair), pair
    del parents

    def by_id(pair: tuple[int, int]) -> int:
        a, b = graph.node_properties["id"].take(np.array(pair)).tolist()
        return listed(graph, "NearestById", a=a, b=b)

    def slowest(question: Callable[[tuple[int, int]], int]) -> float:
        return max(best_of(3, partial(question, pair))[0] for pair in pairs)

    bound, named = slowest(partial(listed, graph, "Nearest")), slowest(by_id)
    print(
        f"Nearest, slowest of {len(pairs)} pairs: {bound:.4f} s with given nodes, {named:.4f} s by a.id = $a"
    )
    first, _ = best_of(3, lambda: listed(fresh(graph), "Nearest", pairs[0]))
    first_all, _ = best_of(3, lambda: listed(fresh(graph), "ANCESTORS"))
    print(f"As the first question on a graph: Nearest {first:.3f} s, ANCESTORS listed {first_all:.3f} s")
    return [
        report("Nearest / listing ANCESTORS", bound / listing, 0.25),
        report("Nearest / counting ANCESTORS", bound / counting, 0.25),
        report("Nearest / listing ANCESTORS, both as the first question", first / first_all, 0.25),
    ]


def negations(graph: ArrayGraph) -> list[bool]:
    sizes: list[int] = []
    make_table = Assignments.__init__

    def record(table: Assignments, size: int, *others: Any, **options: Any) -> None:
        make_table(table, size, *others, **options)
        sizes.append(size)

    largest = 0
    for name in NEGATIONS:
        sizes.clear()
        with patch.object(Assignments, "__init__", record):
            seconds, rows = best_of(1, ask(graph, name).count)
        print(f"{name}: {rows:,} rows in {seconds:.2f} s; its largest table has {max(sizes):,} rows")
        largest = max(largest, *sizes)
    return [
        report("Largest table of NOT and FORALL / all pairs of nodes", largest / graph.node_count**2, 0.001)
    ]


def equal_length(graph: ArrayGraph, pair: tuple[int, int]) -> list[bool]:
    seconds, rows = best_of(3, lambda: listed(graph, "Level", pair))
    context = Context(graph, Budget())
    with patch.object(answers, "Context", return_value=context):
        listed(graph, "Level", pair)
    points = sum(space.count for registers, space in context.spaces.items() if len(registers) > 1)
    print(
        f"Level: {rows} rows in {seconds:.4f} s, from {points} points of a product of {graph.node_count**2:,}"
    )
    return [report("Points built for el / rows of its answer", points / rows, 10)]


def main() -> None:
    graph = read_files([str(shared_graph(sys.argv[1] if sys.argv[1:] else "taxonomy"))], []).graph
    children = graph.sources[graph.types["is_a"]]
    pairs = [(a, b) for a, b in np.random.default_rng(1).choice(children, (PAIRS, 2)).tolist()]
    results = [*nearest_ancestors(graph, pairs), *negations(graph), *equal_length(graph, pairs[0])]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
