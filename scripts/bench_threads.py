"""Lengths, costs and witnesses for all sources, with one thread and with two.

Each job starts with the graph in memory, and builds all its rows in arrays.
"""

from benchlib import best_of, fresh, grid, report, shared_graph

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.files import read_files
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan

CHEAPEST = "Q(a, b, min(sum(p.km)) AS km) :- p = (a)-/ :ROAD+ /->(b)"


def rows(text, graph, threads, with_witnesses):
    goal = Goal.ROWS if text == CHEAPEST else Goal.PATHS
    answer = evaluate(make_plan(parse(text), "Q", goal=goal), fresh(graph), {}, Budget(threads=threads))
    return sum(len(answer.walks(*each.nodes.T) if with_witnesses else each) for each in answer.slices())


def main():
    taxonomy, go = (read_files([shared_graph(name)]).graph for name in ("taxonomy", "go"))
    jobs = {
        "lengths, taxonomy": ("Q = :is_a+", taxonomy, False),
        "lengths, a grid of 3,600 crossings": ("Q = :ROAD+", grid(60), False),
        "costs, the same grid": (CHEAPEST, grid(60), False),
        "witnesses, a grid of 1,600 crossings": ("Q = :ROAD+", grid(40), True),
        "witnesses, go": ("Q = :is_a+", go, True),
    }
    for title, (text, graph, with_witnesses) in jobs.items():
        (one, count), (two, again) = (
            best_of(3, lambda job=(text, graph, threads, with_witnesses): rows(*job)) for threads in (1, 2)
        )
        assert count == again
        report(f"{title}: {count:,} rows in {two:.2f} s. Times as fast as one thread", one / two, 1.6, False)


if __name__ == "__main__":
    main()
