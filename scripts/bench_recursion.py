"""Recursive queries beside Ascent and Nemo, and on a tenth of the input.

    python scripts/bench_recursion.py [--ascent PROGRAM] [--nemo-python PYTHON] [CASE…]

PROGRAM is recursion_peer.rs, built for release. PYTHON has the package nemo-python. `breaks` reads this
machine's package index through apt-cache. Each side has a process of its own, starts with the input in
memory, and builds its indexes and all rows. Nemo's time is that of its rules less that of only copying their
input. Neither peer has FORALL, so they get the alternatives of each need in an order. Nemo has no sum inside
a recursion.
"""

import argparse
import dataclasses
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from benchlib import best_of, fresh, list_pairs, made_graph, report, run_measured

from cfpq_neo4j.arrays import Ints
from cfpq_neo4j.graph.graph import ArrayGraph
from cfpq_neo4j.language import parse
from cfpq_neo4j.tuning import TUNING

# For each label a column of nodes, and for each type its sources, its targets and perhaps the property `n`.
Tables = dict[str, Ints]

NEMO_SECONDS = 30

OURS = {
    "breaks": """
        Answer(g, p) :- g:gone, p = g;
        Answer(g, p) :- g:gone, (p)-[:needs]->(c), FORALL s (NOT (c)-[:by]->(s) OR Answer(g, s));""",
    "control": """
        Answer(x, y) :- Votes(x, y, n), n > 500;
        Votes(x, y, sum(r.n) AS n) :- (x = z OR Answer(x, z)), (z)-[r:owns]->(y);""",
    "attack": """
        Attack = (:step | Answer)*;
        Answer(u, d) :- (u:user)-/ Attack :one /->(d), (u)-/ Attack :two /->(d);""",
    "andersen": """
        Answer(y, x) :- (y)-[:address]->(x);
        Answer(y, x) :- (y)-[:assign]->(z), Answer(z, x);
        Answer(y, w) :- (y)-[:load]->(x), Answer(x, z), Answer(z, w);
        Answer(z, w) :- (y)-[:store]->(x), Answer(y, z), Answer(x, w);""",
    "chain": "Answer(x) :- x:start; Answer(y) :- Answer(x), (x)-[:step]->(y);",
}

# In Nemo, each variable has a question mark before it.
NEMOS = {
    "breaks": """
        answer(G, G) :- gone(G).  up(G, C, S) :- answer(G, S), first(C, S).
        up(G, C, T) :- up(G, C, S), next(C, S, T), answer(G, T).
        answer(G, P) :- up(G, C, S), last(C, S), needs(P, C).""",
    "attack": """
        reach(U, U) :- user(U).  reach(U, B) :- reach(U, A), step(A, B).
        reach(U, B) :- reach(U, A), answer(A, B).
        first(U, D) :- reach(U, A), one(A, D).  second(U, D) :- reach(U, A), two(A, D).
        answer(U, D) :- first(U, D), second(U, D).""",
    "andersen": """
        answer(Y, X) :- address(Y, X).  copies(Y, Z) :- assign(Y, Z).
        copies(Y, Z) :- load(Y, X), answer(X, Z).
        copies(Z, X) :- store(Y, X), answer(Y, Z).  answer(Y, X) :- copies(Y, Z), answer(Z, X).""",
    "chain": "answer(X) :- start(X).  answer(Y) :- answer(X), step(X, Y).",
}

RUN_NEMO = """
import sys, time
from nmo_python import NemoEngine, load_string
def run(text):
    engine, started = NemoEngine(load_string(text)), time.perf_counter()
    engine.reason()
    return time.perf_counter() - started, engine
reading, (whole, engine) = run(sys.argv[1])[0], run(sys.argv[2])
print(whole - reading, sum(1 for _ in engine.result("answer")))
"""


def breaks(share: float) -> Tables:
    """Without each of the packages that most others need. A provider of an alternative meets a need too."""
    index = subprocess.check_output(["apt-cache", "dumpavail"], text=True)
    stanzas = [
        dict(re.findall(r"^([\w-]+): (.*)$", each, re.M)) for each in index.split("\n\n") if each.strip()
    ]
    providers, wanted = defaultdict(set), []
    for number, stanza in enumerate(stanzas):
        for name in [stanza["Package"], *_names(stanza.get("Provides", ""))]:
            providers[name].add(number)
        needs = f"{stanza.get('Depends', '')},{stanza.get('Pre-Depends', '')}".split(",")
        wanted += [(number, tuple(_names(need))) for need in needs]
    met = {names: sorted(set().union(*map(providers.__getitem__, names))) for _, names in wanted}
    choices = {names: len(stanzas) + at for at, names in enumerate(met) if met[names]}
    rows: dict[str, list] = {
        "needs": sorted({(p, choices[names]) for p, names in wanted if names in choices})
    }
    rows["by"] = [(c, s) for names, c in choices.items() for s in met[names]]
    rows["first"], rows["last"] = ([(c, met[names][at]) for names, c in choices.items()] for at in (0, -1))
    rows["next"] = [
        (c, s, t) for names, c in choices.items() for s, t in zip(met[names], met[names][1:], strict=False)
    ]
    named = Counter(s for _, names in wanted for s in met[names][:1])
    rows["gone"] = [(s,) for s, _ in named.most_common(round(100 * share))]
    return {name: np.array(own) for name, own in rows.items()}


def _names(field: str) -> list[str]:
    return re.findall(r"(?:^|[,|])\s*([\w.+-]+)", field)


def control(share: float) -> Tables:
    """A million holdings, in thousandths. Each of ten companies in a group of 30 has four owners in it."""
    random, count = np.random.default_rng(1), round(250_000 * share)
    companies = np.repeat(np.arange(count), 4)
    companies += companies // 10 * 20 + 20
    owners = companies - np.tile([1, 4, 7, 10], count) - random.integers(0, 3, 4 * count)
    parts = (1000 * random.dirichlet([0.6] * 4, count)).astype(int).ravel()
    return {"owns": np.column_stack([owners, companies, parts])}


def attack(share: float) -> Tables:
    """Forests of ten domains. Each has 60 users and 39 nested groups, and contains five of the users.

    Some groups have one of the two rights over the next domain, so each takeover can open the one after it.
    """
    random, domains = np.random.default_rng(2), 100 * np.arange(round(1000 * share))

    def some(count: int, low: int, high: int, of: Ints = domains) -> Ints:
        return np.repeat(of, count) + random.integers(low, high, count * len(of))

    users, groups = ((domains[:, np.newaxis] + np.arange(*span)).ravel() for span in ((1, 61), (61, 90)))
    joined = np.repeat(users - users % 100, 2) + random.integers(61, 100, 2 * len(users))
    steps = [(np.repeat(users, 2), joined), (groups, groups + random.integers(1, 11, len(groups)))]
    steps.append((np.repeat(domains, 5), some(5, 1, 61)))
    inner = domains[domains % 1000 < 900]
    rights = {
        name: np.column_stack([some(4, 75, 100, inner), np.repeat(inner + 100, 4)]) for name in ("one", "two")
    }
    return {"user": users[:, np.newaxis], "step": np.hstack(steps).T, **rights}


def andersen(share: float) -> Tables:
    """Statements between the 50 variables of each of many functions."""
    random, count = np.random.default_rng(3), round(500_000 * share)

    def statements(density: float) -> Ints:
        left = random.integers(0, count, round(count * density))
        return np.column_stack([left, left - left % 50 + random.integers(0, 50, len(left))])

    return {
        "address": statements(0.4),
        "assign": statements(0.6),
        "load": statements(0.2),
        "store": statements(0.2),
    }


def chain(share: float) -> Tables:
    nodes = np.random.default_rng(4).permutation(round(1_000_000 * share) + 1)
    return {"start": nodes[:1, np.newaxis], "step": np.column_stack([nodes[:-1], nodes[1:]])}


CASES = {case.__name__: case for case in (breaks, control, attack, andersen, chain)}


def graph_of(tables: Tables, text: str) -> ArrayGraph:
    used = {name: rows for name, rows in tables.items() if f":{name}" in text}
    count = 1 + max(int(rows[:, :2].max()) for rows in used.values())
    edges = {name: (rows[:, 0], rows[:, 1]) for name, rows in used.items() if rows.shape[1] > 1}
    labels = {name: np.isin(np.arange(count), rows) for name, rows in used.items() if name not in edges}
    properties = {"n": used["owns"][:, 2]} if "owns" in used else {}
    return dataclasses.replace(made_graph(count, edges, **properties), labels=labels)


def time_here(case: str, file: str) -> None:
    TUNING.kernels = "compiled"
    graph, program = graph_of(dict(np.load(file)), OURS[case]), parse(OURS[case])
    print(*best_of(3, lambda: list_pairs(program, "Answer", fresh(graph))))


def ours(case: str, tables: Tables, folder: Path) -> tuple[float, int, int]:
    np.savez(folder / "tables.npz", **tables)
    output, peak = run_measured([sys.executable, __file__, "--here", case, folder / "tables.npz"])
    return float(output.split()[0]), int(output.split()[1]), peak


def nemo(python: Path, case: str, tables: Tables, folder: Path) -> tuple[float, int | None]:
    used = [name for name in tables if re.search(rf"\b{name}\(", NEMOS[case])]
    imports = "".join(f'@import {name} :- csv {{ resource = "{folder / name}.csv" }} .\n' for name in used)
    atoms = [f"{name}({', '.join('ABC'[: tables[name].shape[1]])})" for name in used]
    copying = " ".join(f"copy_{atom} :- {atom}." for atom in atoms)
    reading, rules = (
        re.sub(r"\b([A-Z])\b", r"?\1", each).replace(").", ") .") for each in (copying, NEMOS[case])
    )
    command = [python, "-c", RUN_NEMO, imports + reading, imports + rules]
    try:
        seconds, rows = subprocess.check_output(command, text=True, timeout=NEMO_SECONDS).split()
    except subprocess.TimeoutExpired:
        print(f"  Nemo was stopped after {NEMO_SECONDS} s.")
        return NEMO_SECONDS, None
    return float(seconds), int(rows)


def compare(case: str, arguments: argparse.Namespace, folder: Path) -> None:
    tables = CASES[case](1.0)
    (small, _, small_peak), (seconds, rows, peak) = (
        ours(case, each, folder) for each in (CASES[case](0.1), tables)
    )
    print(f"{case}: {rows:,} rows in {seconds:.3g} s, with {peak / 1e6:.0f} MB")
    report("  time for ten times the input", seconds / small, 15)
    report("  memory for ten times the input", peak / small_peak, 15)
    for name, own in tables.items():
        np.savetxt(folder / f"{name}.csv", own, "%d", ",")
    if arguments.ascent:
        theirs, counted = subprocess.check_output([arguments.ascent, case, folder], text=True).split()
        assert int(counted) == rows, counted
        report("  time / Ascent's", seconds / float(theirs), 1)
    if arguments.nemo_python and case in NEMOS:
        nemos, found = nemo(arguments.nemo_python, case, tables, folder)
        assert found in (rows, None), found
        report("  time / Nemo's", seconds / nemos, 1)


def closure() -> None:
    """Each node has a parent among the 5,000 before it."""
    children = np.arange(1, 200_000)
    parents = np.maximum(children - np.random.default_rng(5).integers(1, 5000, len(children)), 0)
    graph = made_graph(len(children) + 1, {"E": (children, parents)})
    texts = "T = :E+", "T(x, y) :- (x)-/ :E /->(y); T(x, z) :- T(x, y), (y)-/ :E /->(z);"
    rule, query = (best_of(7, lambda text=text: list_pairs(parse(text), "T", fresh(graph))) for text in texts)
    assert rule[1] == query[1]
    report(f"closure of {rule[1]:,} pairs: time as a query / as a rule", query[0] / rule[0], 1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"only these of {', '.join(CASES)} and closure"
    )
    parser.add_argument("--ascent", type=Path)
    parser.add_argument("--nemo-python", type=Path)
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        return time_here(*arguments.here)
    for case in arguments.cases or [*CASES, "closure"]:
        with tempfile.TemporaryDirectory() as folder:
            closure() if case == "closure" else compare(case, arguments, Path(folder))
    return None


if __name__ == "__main__":
    main()
