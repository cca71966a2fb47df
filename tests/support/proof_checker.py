"""Checks the JSON form of a proof with the oracle, and so with no code of the engine.

Each row must follow from its own query when what must be present is looked for only among the relationships
and rows that it cites. What must be absent is looked for in the whole graph. No row may rest on itself.
"""

import graphlib
from contextlib import contextmanager
from datetime import date

from cfpq_neo4j.language import tree
from cfpq_neo4j.values import conditions as c

from .oracle_recursion import _reached, _Round
from .tables import about, in_order


def check_proof(proof, whole, edges, nodes):
    """`whole` is the oracle for the whole graph, whose relationships have their index as `row`."""
    rows = proof["rows"]
    cited = [{part["row"] for part in parts_of(row) if part["kind"] == "row"} for row in rows]
    graphlib.TopologicalSorter(dict(enumerate(cited))).prepare()
    assert len({repr((row["name"], row["columns"], row["partial"])) for row in rows}) == len(rows)
    assert not rows[0]["partial"]
    for row, numbers in zip(rows, cited, strict=True):
        used = {
            crossed(step, path, at, edges) for path in paths_of(row) for at, step in enumerate(path["steps"])
        }
        evidence = _Cited(whole, [rows[number] for number in numbers], edges, used, nodes)
        if is_one_path(row, whole.program):
            evidence = evidence.saturated(row["name"])
        cells = cells_of(row)
        assert about([cells])[0] in as_in_json(evidence.computed(row["name"])), f"{cells} does not follow"
        assert row["partial"] or about([cells])[0] in as_in_json(whole.table(row["name"]))
        for part in parts_of(row):
            check_values(part, {node["id"]: node for node in nodes})


def as_in_json(rows):
    return in_order([cell.isoformat() if isinstance(cell, date) else cell for cell in row] for row in rows)


def cells_of(row):
    return tuple(tuple(cell) if isinstance(cell, list) else cell for cell in row["columns"].values())


def is_one_path(row, program):
    """A recursive query that is a rule in disguise has a path as its proof, and cites no row of its own."""
    return program.queries(row["name"]) and [part.get("text") for part in row["because"]] == [""]


def parts_of(reason):
    return [each for part in reason.get("because", ()) for each in (part, *parts_of(part))]


def paths_of(row):
    return [path for part in parts_of(row) for path in part.get("paths", ())]


def crossed(step, path, at, edges):
    """The index of a stored relationship, which must join the nodes that the path says."""
    if step["id"].startswith("-"):
        return None
    edge, ends = edges[step["properties"]["row"]], path["nodes"][at : at + 2]
    assert [edge["source"], edge["target"]] == (ends if step["forward"] else ends[::-1])
    assert edge["type"] == step["type"]
    return step["properties"]["row"]


def check_values(part, nodes):
    for term, value in part.get("values", {}).items():
        owner, _, name = term.partition(".")
        if owner in part["variables"] and name.isidentifier() and not isinstance(value, str):
            assert nodes[part["variables"][owner]].get(name) == value


class _Cited(_Round):
    def __init__(self, whole, rows, edges, used, nodes):
        known = {name: set() for name in whole.known}
        for row in rows:
            known[row["name"]].add(cells_of(row))
        # A relationship that is not cited keeps its index, under a type that no step matches.
        kept = [edge if at in used else edge | {"type": f"{c.QUERY}uncited"} for at, edge in enumerate(edges)]
        super().__init__(known, whole.program, kept, nodes, whole.params, whole.max_length)
        self._whole, self._is_negated = whole, False
        self._evidence = rows, edges, used, nodes

    def saturated(self, name):
        """With all the rows of that query's recursive group that follow from the evidence."""
        reached = {each: _reached(self.program, each) for each in self.known}
        group = [each for each in self.known if each in reached[name] and name in reached[each]]
        found = [(each, row) for each in group for row in self.computed(each) - self.known[each]]
        more = [{"name": each, "columns": dict(enumerate(row))} for each, row in found]
        rows, *graph = self._evidence
        return _Cited(self._whole, rows + more, *graph).saturated(name) if more else self

    def _solutions(self, formula, known, values):
        if isinstance(formula, tree.Negation | tree.Forall):
            with self._turned():
                return super()._solutions(formula, known, values)
        if self._is_negated and not isinstance(formula, tree.Conjunction | tree.Disjunction | tree.Exists):
            return self._whole._solutions(formula, known, values)
        return super()._solutions(formula, known, values)

    @contextmanager
    def _turned(self):
        self._is_negated = not self._is_negated
        yield
        self._is_negated = not self._is_negated
