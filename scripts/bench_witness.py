"""Lengths and the longest witness on two cycles that share a node (Hellings 2015), beside plain counting."""

import numpy as np
from benchlib import best_of, count_pairs, fresh, made_graph, report

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.graph.graph import ArrayGraph
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan

RULE = "S = :a S? :b"
A_STEPS, B_STEPS = 2376, 2375


def two_cycles() -> ArrayGraph:
    a, b = np.arange(A_STEPS), np.arange(B_STEPS) + A_STEPS - 1
    return made_graph(A_STEPS + B_STEPS - 1, {"a": (a, np.roll(a, -1)), "b": (b, np.roll(b, -1))})


def lengths_and_longest_path(graph: ArrayGraph) -> tuple[int, int]:
    paths = evaluate(make_plan(parse(RULE), "S", goal=Goal.PATHS), graph, {}, Budget())
    pairs, longest = 0, (0, 0, 0)
    for rows in paths.slices():
        at = rows.lengths.argmax()
        pairs, longest = pairs + len(rows), max(longest, (rows.lengths[at], *rows.nodes[at]))
    return pairs, len(paths.walks(np.array([longest[1]]), np.array([longest[2]])).edges)


if __name__ == "__main__":
    graph = two_cycles()
    counting, count = best_of(5, lambda: count_pairs(RULE, "S", fresh(graph)))
    witnessing, (pairs, steps) = best_of(5, lambda: lengths_and_longest_path(fresh(graph)))
    assert count == pairs == A_STEPS * B_STEPS and steps == 2 * pairs, (count, pairs, steps)
    print(f"{count:,} pairs counted in {counting:.3f} s")
    print(f"their lengths and a path of {steps:,} steps in {witnessing:.3f} s")
    report("lengths and path, times the counting", witnessing / counting, 4)
