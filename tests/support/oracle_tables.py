"""The oracle's value columns, aggregates and measures: it lists every assignment and every path.

Like the rest of the oracle, it reads the syntax tree and shares no code with planner or engine.
"""

import itertools
import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from cfpq_neo4j.language import tree
from cfpq_neo4j.values import conditions as c

from .oracle import Oracle, free_variables
from .oracle_values import equal, value

FOLDS = {
    "count": len,
    "sum": lambda values: math.fsum(values) if float in map(type, values) else sum(values),
    "collect": lambda values: tuple(sorted(values)),
    "product": math.prod,
    "avg": lambda values: sum(values) / len(values) if values else None,
    "min": lambda values: min(values, default=None),
    "max": lambda values: max(values, default=None),
}


class Match(NamedTuple):
    """One assignment to a body's variables, and each choice of named paths that goes with it."""

    variables: dict
    choices: list


def fold(function, values):
    return FOLDS[function]([each for each in values if each is not None])


class TableOracle(Oracle):
    """`max_length` must be the caller's bound, or one that no matching path exceeds."""

    def __init__(self, program, edges, nodes=(), *arguments, **options):
        super().__init__(program, edges, nodes, *arguments, **options)
        self.edge_rows, self.node_rows = dict(enumerate(edges)), {node["id"]: node for node in nodes}
        self.table, self.groups = cache(self.table), cache(self.groups)

    def table(self, name):
        """The rows of a rule or query as a set of tuples, without the path columns.

        The further measures of a path in the head are in `choices`, and here are those of all paths.
        """
        if not self.program.queries(name):
            return set(self.lengths(name))
        return {
            self._row(query, key, matches)
            for query in self.program.queries(name)
            for key, matches in self.groups(query).items()
        }

    def rows(self, name):
        places = node_places(self.program.head(name))
        return {tuple(row[at] for at in places) for row in self.table(name)}

    def groups(self, query):
        """The matches of a query's body for each key: its node columns, then its other plain items."""
        terms = [item.value for item in query.items if not isinstance(item.value, tree.Aggregate)]
        has_no_key = not query.head.nodes and not terms and query.items
        groups = defaultdict(list, {(): []} if has_no_key else {})
        for match in self._matches(query):
            nodes = [match.variables[name] for name in query.head.nodes]
            groups[*nodes, *(self._value(term, match.variables) for term in terms)].append(match)
        return dict(groups)

    def choices(self, name):
        """Each row of a query with each choice of its head's paths, as a set of pairs of tuples."""
        found = set()
        for query in self.program.queries(name):
            for key, matches in self.groups(query).items():
                best = self._best(query, matches)
                found |= {
                    (self._row(query, key, matches, paths), tuple(paths[path] for path in query.head.paths))
                    for match in matches
                    for paths in match.choices
                    if all(self.measure(measure, paths[measure.path]) == total for measure, total in best)
                }
        return found

    def _best(self, query, matches):
        """For each path of the head, the first measure of it under `min` or `max`, and the value of that."""
        best = {}
        for item in query.items:
            match item.value:
                case tree.Aggregate("min" | "max", tree.PathMeasure(path=path)) if path in query.paths:
                    best.setdefault(path, (item.value.argument, self._total(item.value, matches)))
        return best.values()

    def measure(self, measure, walk):
        if measure.function in ("length", "path"):
            return len(walk.steps) if measure.function == "length" else walk
        return fold(measure.function, self.weights(measure, walk))

    def weights(self, measure, walk):
        owners = self.graph.visits(walk) if measure.of_nodes else [edge for edge, _ in walk.steps]
        read = self.graph.node_property if measure.of_nodes else self.graph.edge_property
        return [value(measure.weight, lambda leaf, owner=owner: read(owner, leaf.name)) for owner in owners]

    def has_gap(self, measure, walk):
        """Whether a part of the walk lacks the weight, although its type, or each of its labels, has it."""
        rows = self.node_rows if measure.of_nodes else self.edge_rows
        weighted = {kind for row in rows.values() if measure.weight.name in row for kind in kinds_of(row)}
        owners = self.graph.visits(walk) if measure.of_nodes else [edge for edge, _ in walk.steps]
        return any(
            measure.weight.name not in rows[each] and kinds_of(rows[each]) <= weighted for each in owners
        )

    def weighed_walks(self):
        """Each measure of a property in the program, with each path that it is taken of."""
        queries = [each for each in self.program.statements if isinstance(each, tree.Query)]
        for query, item in ((each, item) for each in queries for item in each.items):
            match item.value:
                case tree.Aggregate(_, tree.PathMeasure(weight=c.Property()) as measure):
                    matches = (match for some in self.groups(query).values() for match in some)
                    yield from ((measure, paths[measure.path]) for one in matches for paths in one.choices)

    def _row(self, query, key, matches, paths=None):
        """With the `paths` of the row, each `min` or `max` over one in the head describes that path."""
        plain = [item.name for item in query.items if not isinstance(item.value, tree.Aggregate)]
        cells = dict(zip([*query.head.nodes, *plain], key, strict=True))
        cells |= {
            item.name: self._total(item.value, matches) for item in query.items if item.name not in plain
        }
        for item in query.items if paths else ():
            match item.value:
                case tree.Aggregate("min" | "max", tree.PathMeasure(path=path)) if path in query.paths:
                    cells[item.name] = self.measure(item.value.argument, paths[path])
        return tuple(cells[name] for name in query.columns if name not in query.paths)

    def _total(self, aggregate, matches):
        argument = aggregate.argument
        if isinstance(argument, tree.PathMeasure):
            walks = [walk for match in matches for walk in {paths[argument.path] for paths in match.choices}]
            values = [self.measure(argument, walk) for walk in walks]
        else:
            values = [1 if argument is None else self._value(argument, match.variables) for match in matches]
        return fold(aggregate.function, set(values) if aggregate.distinct else values)

    def _value(self, term, variables):
        return value(term, lambda leaf: self._leaf(leaf, variables))

    def _leaf(self, leaf, variables):
        if isinstance(leaf, c.TypeName) or getattr(leaf, "types", None):
            edge = variables[leaf.owner]
            return (
                self.graph.edge_property(edge, leaf.name)
                if hasattr(leaf, "name")
                else self.edge_rows[edge]["type"]
            )
        return variables[leaf.name] if isinstance(leaf, c.Variable) else super()._leaf(leaf, variables)

    def _matches(self, query):
        parts = tree.conjuncts(query.body)
        on_paths = [part for part in parts if is_on_paths(part)]
        others = tree.Conjunction(tuple(part for part in parts if not is_on_paths(part)))
        names = (free_variables((query.body, query.items)) | set(query.head.nodes)) - query.value_variables
        for nodes in self._choices(sorted(names), {}):
            solutions = self._solutions(others, nodes, query.value_variables)
            distinct = {frozenset(found.items()): found for found in solutions}
            if distinct and (choices := self._path_choices(on_paths, nodes)):
                yield from (Match(found, choices) for found in distinct.values())

    def _path_choices(self, parts, nodes):
        patterns = [part for part in parts if isinstance(part, tree.Pattern)]
        atoms = [part for part in parts if not isinstance(part, tree.Pattern)]
        choices = (
            {pattern.path: walk for pattern, walk in zip(patterns, walks, strict=True)}
            for walks in itertools.product(*(self._candidates(pattern, nodes, None) for pattern in patterns))
        )
        return [paths for paths in choices if all(self._holds(atom, nodes, paths) for atom in atoms)]

    def _solutions(self, formula, known, values):
        """Each way to make a formula true by giving values to the value variables that `known` lacks."""
        match formula:
            case tree.Conjunction():
                found = [known]
                for operand in sorted(formula.operands, key=turn):
                    found = [more for each in found for more in self._solutions(operand, each, values)]
                return found
            case tree.Disjunction():
                return [each for part in formula.operands for each in self._solutions(part, known, values)]
            case tree.Exists():
                return self._some(formula, known, values)
            case tree.Forall():
                holds = not self._some(tree.Exists(formula.variables, negated(formula.body)), known, values)
            case tree.Negation():
                holds = not self._solutions(formula.operand, known, values)
            case tree.Pattern(relationship=str(name)):
                found = (joined(known, [name], [edge]) for edge in self._crossed(formula, known))
                return [each for each in found if each is not None]
            case tree.Atom() if self.program.queries(formula.call.name):
                rows = self.table(formula.call.name)
                return [each for row in rows if (each := joined(known, formula.variables, row)) is not None]
            case _:
                holds = self._holds(formula, known, {})
        return [known] if holds else []

    def _crossed(self, pattern, nodes):
        ways = {tree.Step: [True], tree.Reversed: [False], tree.EitherWay: [True, False]}[
            type(pattern.expression)
        ]
        types, ends = pattern.step.types, self._ends(pattern, nodes)
        return [
            edge
            for edge, row in self.edge_rows.items()
            if (row["type"] in types.names) != types.negated and not c.query_of(row["type"])
            if any(self.graph.ends(edge, forward) in ends for forward in ways)
        ]

    def _some(self, formula, known, values):
        def outer(variables):
            return {name: each for name, each in variables.items() if name not in formula.variables}

        nodes = [name for name in formula.variables if name not in values]
        return [
            outer(found) | known
            for choice in self._choices(nodes, outer(known))
            for found in self._solutions(formula.body, choice, values)
        ]


def kinds_of(row):
    """The type of a relationship, or the labels of a node."""
    return {row["type"]} if "type" in row else set(row["labels"].split(";")) - {""}


def node_places(head):
    """Where the node columns are in a row without paths."""
    columns = [name for name in head.columns if name not in head.paths]
    return [columns.index(name) for name in head.nodes]


def is_on_paths(part):
    return isinstance(part, tree.PathAtom | tree.PathComparison) or bool(getattr(part, "path", None))


def turn(formula):
    """What gives variables their values goes before what only reads them."""
    if getattr(formula, "relationship", None):
        return 0
    return {tree.Atom: 0, tree.Disjunction: 1, tree.Exists: 1}.get(type(formula), 2)


def negated(formula):
    if isinstance(formula, tree.Disjunction):
        return tree.Conjunction(tuple(map(negated, formula.operands)))
    return formula.operand if isinstance(formula, tree.Negation) else tree.Negation(formula)


def joined(known, names, row):
    known = dict(known)
    for name, cell in zip(names, row, strict=True):
        if name in known and not equal(known[name], cell):
            return None
        known.setdefault(name, cell)
    return known
