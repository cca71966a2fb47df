"""The oracle's recursion and hops: a group's rows are computed again and again, until they stay.

Every round is a new oracle, to which the rows so far are given. A hop is an edge row with a type of its own.
"""

from cfpq_neo4j.language import tree
from cfpq_neo4j.values import conditions as c

from .oracle_rules import Rules, mentioned
from .oracle_tables import TableOracle


def solved(program, edges, nodes=(), params=None, max_length=None):
    """An oracle that knows the final rows of all queries."""
    queries = {each.name for each in program.statements if isinstance(each, tree.Query)}
    reached = {name: _reached(program, name) & queries for name in queries}
    known = {}
    # A query reaches more than those that it uses, unless they are in its group.
    for name in sorted(queries, key=lambda name: len(reached[name] | {name})):
        group = {name} | {other for other in reached[name] if name in reached[other]}
        rows, before = dict.fromkeys(group - known.keys(), frozenset()), None
        while rows != before:
            oracle = _Round(known | rows, program, edges, nodes, params, max_length)
            rows, before = {member: oracle.computed(member) for member in rows}, rows
        known |= rows
    return _Round(known, program, edges, nodes, params, max_length)


def _reached(program, name):
    found, pending = set(), [name]
    for each in pending:
        bodies = tuple(statement.body for statement in program.rules(each) + program.queries(each))
        new = {text.removeprefix(c.QUERY) for text in mentioned(bodies)} - found
        found |= new
        pending += new
    return found


class _Round(TableOracle):
    def __init__(self, known, program, edges, *others):
        self.known = known
        hops = [_hop(program, name, row) for name in known for row in known[name] if _is_hop(program, name)]
        super().__init__(program, [*edges, *hops], *others)

    def table(self, name):
        return self.known[name] if name in self.known else super().table(name)

    def computed(self, name):
        return frozenset(super().table(name))

    def _solve(self, expression, world):
        return _Hopping(self.program, world, self.params, self.rows).solve(expression)


def _is_hop(program, name):
    return bool(program.queries(name)) and len(program.head(name).nodes) == 2


def _hop(program, name, row):
    head = program.head(name)
    cells = dict(zip(head.listed, row, strict=True))
    ends = {"source": cells[head.nodes[0]], "target": cells[head.nodes[1]], "type": c.QUERY + name}
    return ends | {column: cells[column] for column in head.values if cells[column] is not None}


class _Hopping(Rules):
    def call(self, call, scope, flipped):
        if call.name not in scope.expressions and _is_hop(self.program, call.name):
            return self.relation(tree.Step(c.Names((c.QUERY + call.name,))), scope, flipped)
        return super().call(call, scope, flipped)
