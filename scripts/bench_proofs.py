"""The proof of one row among a million, with a thousand levels, against the question for that row.

python scripts/bench_proofs.py
"""

import sys

import numpy as np
import pandas as pd
from benchlib import best_of, report

import cfpq_neo4j as cfpq

LEVELS = WIDTH = 1000
START = "Q(x) :- x.level = 0;"
PROGRAMS = {
    "a rule": "Q = @[level = 0] :NEXT+;",
    "a recursive query": f"{START} Q(y) :- Q(x), (x)-/ :NEXT /->(y);",
    "FORALL": f"{START} Q(y) :- ()-/ :NEXT /->(y), FORALL x (NOT (x)-/ :NEXT /->(y) OR Q(x));",
    "a threshold": f"""{START} Q(y) :- Held(y, share), share > 0.5;
        Held(y, sum(r.ratio) AS share) :- Q(x), (x)-[r:NEXT]->(y);""",
}


def levels() -> cfpq.Graph:
    """Each node has one relationship from the level before, and those are shuffled."""
    random, ids = np.random.default_rng(0), np.arange(WIDTH * (LEVELS + 1))
    sources = np.concatenate([random.permutation(own) for own in ids[:-WIDTH].reshape(LEVELS, WIDTH)])
    edges = pd.DataFrame({"source": sources, "type": "NEXT", "target": ids[WIDTH:], "ratio": 0.6})
    return cfpq.from_pandas(edges, pd.DataFrame({"id": ids, "level": ids // WIDTH}))


def compare(graph: cfpq.Graph, name: str, program: str) -> bool:
    given = {"target" if name == "a rule" else "source": WIDTH * LEVELS}
    # Without a given end, a rule has its million rows too.
    asking, rows = best_of(3, lambda: graph.count(program, "Q", **({} if name == "a rule" else given)))
    proving, proof = best_of(3, lambda: graph.why(program, "Q", **given))
    assert rows and len(proof.subgraph()) == LEVELS
    print(f"{name}: the question {asking:.2f} s, the proof {proving:.2f} s")
    return report("  proof / question", proving / asking, 2)


if __name__ == "__main__":
    graph = levels()
    sys.exit(0 if all([compare(graph, *each) for each in PROGRAMS.items()]) else 1)  # noqa: C419
