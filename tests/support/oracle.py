"""A slow and plain evaluator to check the engine against.

It reads the syntax tree, and shares no code with grammar, planner or engine. Formulas are evaluated
by trying every node for every variable, and every walk up to a bound for every named path.
"""

import itertools
from collections import defaultdict
from functools import cache

from cfpq_neo4j.language import tree
from cfpq_neo4j.values import conditions as c

from .oracle_rules import Rules
from .oracle_values import truth
from .oracle_worlds import Along, Lengths, RowGraph, ShortWalks, Walk

__all__ = ["Oracle", "Walk"]


class Oracle:
    """The answers of a parsed program on a graph, which is given as edge rows and node rows.

    Nodes are their ids, and relationships their indexes in `edges`. Named paths have at most
    `max_length` steps.
    """

    def __init__(self, program, edges, nodes=(), params=None, max_length=None):
        self.program = program
        self.graph = RowGraph(edges, nodes)
        self.params = params or {}
        self.max_length = max_length
        for method in ("rows", "_lengths", "_walks", "_match"):
            setattr(self, method, cache(getattr(self, method)))

    def rows(self, name):
        """The pairs of a rule, or the node columns of a query, as a set of tuples."""
        if not self.program.queries(name):
            return set(self.lengths(name))
        query = self.program.queries(name)[0]
        candidates = itertools.product(self.graph.nodes, repeat=len(query.columns) - len(query.paths))
        return {row for row in candidates if self.total_length(name, row) is not None}

    def lengths(self, name):
        """The steps of a shortest matching walk, for each pair of a rule."""
        return self._lengths(tree.Call(name))

    def walks(self, name, bound):
        """Every walk of at most `bound` steps that matches a rule."""
        return set().union(*self._walks(tree.Call(name), bound).values())

    def matches(self, name, walk):
        """Whether this is a walk of the graph, and matches a rule."""
        return self.graph.visits(walk) is not None and self._match(tree.Call(name), (walk,), False)

    def total_length(self, name, row, paths=None):
        """The least total length of the named paths that put a row in a query, or `None` if none do.

        `paths`, if given, are the walks that the path variables of the head must take.
        """
        totals = []
        for query in self.program.queries(name):
            node_columns = [column for column in query.columns if column not in query.paths]
            path_columns = [column for column in query.columns if column in query.paths]
            given = dict(zip(node_columns, row, strict=True))
            if any(given[column] != node for column, node in zip(node_columns, row, strict=True)):
                continue
            fixed = dict(zip(path_columns, paths, strict=True)) if paths else {}
            others = tuple(free_variables(query.body) - given.keys())
            totals.append(self._cost(tree.Exists(others, query.body), given, {}, fixed))
        return least(totals)

    def _solve(self, expression, world):
        return Rules(self.program, world, self.params, self.rows).solve(expression)

    def _lengths(self, expression):
        return self._solve(expression, Lengths(self.graph))

    def _walks(self, expression, bound):
        walks = defaultdict(set)
        for pair, found in self._solve(expression, ShortWalks(self.graph, bound)).items():
            walks[pair] = {Walk(pair[0], steps) for steps in found}
        return walks

    def _match(self, expression, walks, aligned):
        world = Along(self.graph, walks, aligned)
        return world.whole in self._solve(expression, world)

    def _cost(self, formula, nodes, paths, fixed):
        """The least total length of the paths that a true formula names, or `None` if it is false."""
        match formula:
            case tree.Conjunction():
                return self._conjunction(formula.operands, nodes, paths, fixed)
            case tree.Pattern(path=str()):
                return self._conjunction((formula,), nodes, paths, fixed)
            case tree.Disjunction():
                return least(self._cost(operand, nodes, paths, fixed) for operand in formula.operands)
            case tree.Exists():
                choices = self._choices(formula.variables, nodes)
                return least(self._cost(formula.body, choice, paths, fixed) for choice in choices)
            case tree.Forall():
                choices = self._choices(formula.variables, nodes)
                holds = all(self._cost(formula.body, choice, {}, {}) is not None for choice in choices)
            case tree.Negation():
                holds = self._cost(formula.operand, nodes, {}, {}) is None
            case _:
                holds = self._holds(formula, nodes, paths)
        return 0 if holds else None

    def _choices(self, variables, nodes):
        for chosen in itertools.product(self.graph.nodes, repeat=len(variables)):
            yield nodes | dict(zip(variables, chosen, strict=True))

    def _conjunction(self, operands, nodes, paths, fixed):
        named = [operand for operand in operands if isinstance(operand, tree.Pattern) and operand.path]
        others = [operand for operand in operands if operand not in named]
        options = [self._candidates(pattern, nodes, fixed.get(pattern.path)) for pattern in named]
        best = None
        for walks in sorted(itertools.product(*options), key=steps_in):
            chosen = paths | {pattern.path: walk for pattern, walk in zip(named, walks, strict=True)}
            total = steps_in(walks)
            if best is not None and total >= best:
                break
            for operand in others:
                cost = self._cost(operand, nodes, chosen, fixed)
                if cost is None:
                    break
                total += cost
            else:
                best = least([best, total])
        return best

    def _candidates(self, pattern, nodes, fixed):
        pairs = self._ends(pattern, nodes)
        if fixed is None:
            walks = self._walks(pattern.expression, self.max_length)
            return [walk for pair in pairs for walk in walks[pair]]
        visits = self.graph.visits(fixed)
        fits = visits and (visits[0], visits[-1]) in pairs
        return [fixed] if fits and self._match(pattern.expression, (fixed,), False) else []

    def _ends(self, pattern, nodes):
        """The pairs of nodes that the two ends of a pattern allow."""
        sources, targets = (
            [
                node
                for node in ([nodes[end.variable]] if end.variable else self.graph.nodes)
                if all(self.graph.has_labels(node, names) for names in end.labels)
            ]
            for end in (pattern.source, pattern.target)
        )
        return list(itertools.product(sources, targets))

    def _holds(self, atom, nodes, paths):
        match atom:
            case tree.Atom():
                is_query = self.program.queries(atom.call.name)
                rows = self.rows(atom.call.name) if is_query else self._lengths(atom.call)
                return tuple(nodes[variable] for variable in atom.variables) in rows
            case tree.Pattern():
                return not self._lengths(atom.expression).keys().isdisjoint(self._ends(atom, nodes))
            case tree.PathAtom():
                walks = tuple(paths[path] for path in atom.paths)
                return self._match(atom.call, walks, atom.aligned) != atom.negated
            case tree.PathComparison():
                p, *others = (self.graph.word(paths[path]) for path in atom.paths)
                each = [{"eq": p == q, "el": len(p) == len(q), "prefix": p == q[: len(p)]} for q in others]
                return all(holds[atom.relation] for holds in each) != atom.negated
            case tree.HasLabel():
                return self.graph.has_labels(nodes[atom.variable], atom.labels)
            case tree.SameNode():
                return (nodes[atom.left] == nodes[atom.right]) != atom.negated
        return truth(atom.condition, lambda leaf: self._leaf(leaf, nodes)) is True

    def _leaf(self, leaf, nodes):
        if isinstance(leaf, c.Parameter):
            return self.params[leaf.name]
        return self.graph.node_property(nodes[leaf.owner], leaf.name)


def least(costs):
    return min((cost for cost in costs if cost is not None), default=None)


def steps_in(walks):
    return sum(len(walk.steps) for walk in walks)


def free_variables(part):
    """The node variables of a formula or of a part of one that no quantifier in it binds."""
    match part:
        case tree.Exists() | tree.Forall():
            return free_variables(part.body) - set(part.variables)
        case tree.Atom():
            return set(part.variables)
        case tree.Pattern():
            return {part.source.variable, part.target.variable} - {None}
        case tree.HasLabel():
            return {part.variable}
        case tree.SameNode():
            return {part.left, part.right}
        case c.Property() | c.TypeName():
            return {part.owner} - {None}
        case c.Located():
            return free_variables(tuple(vars(part).values()))
        case tuple():
            return set().union(*map(free_variables, part))
    return set()
