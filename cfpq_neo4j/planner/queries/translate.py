"""From the syntax tree of a query to its plan."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import count

from ...budget import checkpoint
from ...errors import ProgramError
from ...grammar import expand, fill_parameters, is_regular
from ...grammar.instantiate import Namer
from ...grammar.model import Grammar
from ...language import show, tree
from ...language.definitions import Definitions
from ...language.formulas import free_variables
from ...plan import Stratum
from ...plan.formula import (
    Adjacent,
    Either,
    Formula,
    Holds,
    Labelled,
    Listed,
    PathRule,
    Related,
    Relation,
    RelationKey,
    Same,
)
from ...plan.measures import Measure
from ...plan.named_paths import Measured, NamedPath, Projection
from ...plan.needs import EdgeNeed, Needs, Route, Selector, united
from ...tuning import TUNING
from ...values import Value
from ...values import conditions as c
from ..routes import crossed_by, needs_of, queries_in
from ..rules import plan_rule
from .chains import around_members, as_rules
from .groups import Comparison, group_needs, plan_group, plan_measured, require_one_path, split_groups
from .heads import Bounds, Measuring, attaining, plan_items, upper_bounds
from .logic import either, exists, join, negate
from .products import Constraint
from .routes import anchored_variables, ranges_over_all_nodes, route_from, route_through

# The variable of the plan for each variable of the text.
Scope = Mapping[str, str]

_DIRECTIONS = {
    tree.Step: c.Direction.FORWARD,
    tree.Reversed: c.Direction.BACKWARD,
    tree.EitherWay: c.Direction.BOTH,
}


class Planner:
    """Plans the queries of one question, which share their path rules.

    `strata` has the relations that are evaluated apart, each after those that it uses, and `consulted` those
    of them that paths outside their own group use.
    """

    def __init__(self, program: tree.Program, params: Mapping[str, Value], max_length: int | None) -> None:
        self.program = program
        self.params = params
        self.max_length = max_length
        self.grammars: dict[PathRule, Grammar] = {}
        self.names = Definitions(program.statements)
        self.strata: list[Stratum] = []
        self.consulted: set[RelationKey] = set()
        self._relations: dict[RelationKey, Relation] = {}
        self._rules: dict[tuple[tree.Expression, bool], PathRule] = {}
        self._as_rules = cache(lambda group: as_rules(program, group))
        self._sizes: dict[str, int] = {}
        self._routes: dict[tuple[Relation, int, frozenset[int]], Route | None] = {}

    def answer(self, name: str, given: frozenset[int]) -> tuple[Relation, int | None]:
        """The relation that was asked for, and the column from which its route leaves, if one does."""
        relation = _Translation(self).relation(name, with_paths=True, with_values=True, given=given)
        for column in sorted(given):
            if (route := self.route(relation, column, given - {column})) is not None:
                return replace(relation, needs=relation.needs.along(route)), column
        return self._anchored(relation), None

    def _anchored(self, relation: Relation) -> Relation:
        """With a route from the nodes that it fixes itself, if each query of its name fixes some."""
        routes, anchors = [], list[Selector]()
        for body in relation.body.options if isinstance(relation.body, Either) else [relation.body]:
            for start, own in anchored_variables(body, self.grammars):
                if (
                    route := route_from(start, relation.variables, body, self.grammars, self.route)
                ) is not None:
                    routes.append(route)
                    anchors += own
                    break
            else:
                return relation
        return replace(relation, needs=replace(relation.needs.along(united(routes)), anchors=tuple(anchors)))

    def with_rules_for(self, name: str) -> tree.Program | None:
        """The program in which this recursive query is a rule, if it can be one."""
        return self._as_rules(tuple(self.names.recursive[name])) if name in self.names.recursive else None

    def group_of(self, name: str) -> list[str]:
        """The queries that are evaluated in rounds together with this one, if it needs that."""
        group = [] if self.with_rules_for(name) else self.names.recursive.get(name, [])
        return [member for member in group if member in self.names.queries]

    def used(self, key: RelationKey) -> Needs:
        """Gives the query a stratum, and returns what it reads."""
        if key not in self._relations:
            group = self.group_of(key[0])
            members = [_Translation(self, group).relation(name, False, True) for name in group]
            members = members or [_Translation(self).relation(key[0], False, key[1])]
            needs = reduce(_united, (member.needs for member in members))
            self.strata.append(tuple(replace(member, needs=needs) for member in members))
            self._relations |= {member.key: member for member in self.strata[-1]}
        return self._relations[key].needs

    def consult(self, name: str) -> Needs:
        """As `used`, for a hop or test."""
        self.consulted.add(self._consulted_key(name))
        return self.used(self._consulted_key(name))

    def _consulted_key(self, name: str) -> RelationKey:
        head = self.program.head(name)
        return name, bool(head.values) and (len(head.nodes) == 2 or bool(self.group_of(name)))

    def route(self, query: Relation | RelationKey | str, column: int, given: frozenset[int]) -> Route | None:
        """From a node column of the answer, of a relation that is `used`, or of a hop or test."""
        own = query if isinstance(query, Relation) else self._relation(query)
        if (own, column, given) not in self._routes:
            group = {name: self._relation(name) for name in self.group_of(own.name)}
            if own in group.values():
                route = route_through(group, own.name, column, self.grammars, self.route)
            else:
                start, ends = own.variables[column], [own.variables[at] for at in given]
                route = route_from(start, own.variables, own.body, self.grammars, self.route, ends)
            self._routes[own, column, given] = route
        return self._routes[own, column, given]

    def _relation(self, query: RelationKey | str) -> Relation:
        return self._relations[self._consulted_key(query) if isinstance(query, str) else query]

    def rule(self, expression: tree.Expression, program: tree.Program | None = None) -> PathRule:
        if (key := (expression, program is None)) not in self._rules:
            grammar = expand(program or self.program, expression, self.params)
            rule = self._rules[key] = plan_rule(show(expression), grammar)
            self.grammars[rule] = grammar
        return self._rules[key]

    def part(
        self,
        part: tree.Formula | tree.Query,
        members: Collection[str] = (),
        paths: Sequence[str] | None = None,
    ) -> Formula:
        """A part of a body, or one query with values, under the variables of its text.

        It gives the `paths`.
        """
        return _Translation(self, members).part(part, paths)

    def pruned(self, rule: PathRule, cost: Measure, bound: float) -> PathRule:
        cheap = replace(rule, cost=cost, bound=bound)
        self.grammars[cheap] = self.grammars[rule]
        return cheap

    def size(self, name: str) -> int:
        """Of the query written out in its place, where a recursive one is a single atom."""
        if name in self.names.recursive:
            return 1
        if name not in self._sizes:
            parts = [part for query in self.program.queries(name) for part in tree.walk(query.body)]
            inner = [self.size(part.call.name) for part in parts if isinstance(part, tree.Atom)]
            self._sizes[name] = len(parts) + sum(inner)
        return self._sizes[name]


class _Translation:
    """Translates one query, with those that are written out in it, and collects what they need and use.

    `head_paths` lists the paths of the head, and is `None` where named paths only have to exist. `group`
    has the members, if it translates one of them for their rounds.
    """

    def __init__(self, planner: Planner, group: Collection[str] = ()) -> None:
        self._members = group
        self._planner = planner
        self._program = planner.program
        self._fresh = Namer("").fresh
        self._needs = [Needs()]

    def relation(
        self, name: str, with_paths: bool, with_values: bool, given: frozenset[int] = frozenset()
    ) -> Relation:
        head = self._program.head(name)
        variables = tuple(map(self._fresh, head.nodes))
        results = tuple(map(self._fresh, head.values if with_values else ()))
        path_columns = head.paths if with_paths else ()
        if self._planner.group_of(name) and not self._members and not path_columns:
            body = self._listed(name, variables, results)
        else:
            body = self._query(name, variables, results, bool(path_columns), {})
        free = [variable for index, variable in enumerate(variables) if index not in given]
        needs = reduce(_united, self._needs) | Needs(all_nodes=ranges_over_all_nodes(body, free))
        return Relation(name, variables, body, needs, results, path_columns)

    def part(self, part: tree.Formula | tree.Query, paths: Sequence[str] | None) -> Formula:
        if not isinstance(part, tree.Query):
            return self._formula(part, {name: self._fresh(name) for name in free_variables(part)}, paths)
        scope = {
            name: self._fresh(name) for name in dict.fromkeys([*part.head.nodes, *free_variables(part.body)])
        }
        return self._projection(part, scope, list(map(self._fresh, part.head.values)), bool(paths), {})

    def _query(
        self, name: str, variables: Sequence[str], results: Sequence[str], with_paths: bool, bounds: Bounds
    ) -> Formula:
        """`results` get the values. Without any, the rows are those of the node columns alone."""
        if program := self._planner.with_rules_for(name):
            return Related(self._rule(tree.Call(name), program), *variables)
        options = []
        for query in self._program.queries(name):
            head = dict(zip(query.head.nodes, variables, strict=True))
            others = {name: self._fresh(name) for name in free_variables(query.body) if name not in head}
            if results:
                options.append(self._projection(query, head | others, results, with_paths, bounds))
            else:
                body = self._formula(query.body, head | others, query.head.paths if with_paths else None)
                options.append(exists(list(others.values()), body))
        return either(options)

    def _projection(
        self, query: tree.Query, scope: Scope, results: Sequence[str], with_paths: bool, bounds: Bounds
    ) -> Formula:
        own = zip(query.head.values, results, strict=True)
        measuring = Measuring.of(query, {name: bounds[result] for name, result in own if result in bounds})
        paths, attained = query.head.paths if with_paths else (), attaining(query)
        # A path that attains a measure comes from that, and any other is a shortest one.
        shortest = ["" if path in attained else path for path in paths]
        body = self._conjunction(
            tree.conjuncts(query.body), scope, shortest if any(shortest) else None, measuring
        )
        measured = {name: self._measured(measuring, name) for name in measuring.items}
        for path, (first, *others) in attained.items():
            measured |= {name: replace(measured[name], follows=True) for name in others}
            measured[first] = replace(
                measured[first],
                path=replace(measured[first].path, column=paths.index(path) if paths else None),
                further=tuple(measured[name].measure for name in others),
            )
        measured = {name: self._with_search(each, measuring) for name, each in measured.items()}
        items = plan_items(query, scope, lambda term: self._owned(term, scope), measured, self._planner.names)
        nodes = tuple(scope[name] for name in query.head.nodes)
        local = tuple(variable for variable in scope.values() if variable not in nodes)
        return Projection(body, nodes, items, tuple(results), local, len(paths))

    def _measure(self, aggregate: str, measure: tree.PathMeasure, rule: PathRule) -> Measure:
        edges = crossed_by(self._planner.grammars[rule])
        weight = fill_parameters(measure.weight, self._planner.params)
        if measure.of_nodes:
            self._needs.append(Needs(node_properties=c.properties(weight)))
        else:
            self._needs.append(needs_of(self._planner.grammars[rule]).measuring(c.properties(weight), edges))
        return Measure(aggregate, measure.function, weight, measure.of_nodes, edges)

    def _measured(self, measuring: Measuring, item: str) -> Measured:
        aggregate, measure = measuring.items[item]
        (path, _), formula, _ = measuring.found[measure.path]
        planned = self._measure(aggregate, measure, path.rule)
        return Measured(planned, replace(path, column=None), formula, bound=measuring.bounds.get(item))

    def _with_search(self, measured: Measured, measuring: Measuring) -> Measured:
        if measured.follows:
            return measured
        require_one_path(measured)
        named, _, atoms = measuring.found[measured.path.name]
        own = self._planner.grammars[measured.path.rule]
        return plan_measured(measured, own, self._constraints([named], atoms), self._planner.max_length)

    def _formula(self, formula: tree.Formula, scope: Scope, head_paths: Sequence[str] | None) -> Formula:
        inner_paths = None if head_paths is None else ()
        match formula:
            case tree.Disjunction(operands):
                return either(self._formula(operand, scope, inner_paths) for operand in operands)
            case tree.Negation(operand):
                return negate(self._formula(operand, scope, None))
            case tree.Exists(variables, body) | tree.Forall(variables, body):
                local = {name: self._fresh(name) for name in variables}
                if isinstance(formula, tree.Exists):
                    return exists(list(local.values()), self._formula(body, {**scope, **local}, inner_paths))
                failure = negate(self._formula(body, {**scope, **local}, None))
                return negate(exists(list(local.values()), failure))
            case tree.Conjunction() | tree.Pattern():
                return self._conjunction(tree.conjuncts(formula), scope, head_paths)
        return self._atom(formula, scope)

    def _atom(self, atom: tree.Formula, scope: Scope) -> Formula:
        match atom:
            case tree.Atom(call) if self._program.queries(call.name):
                return self._rows_of(atom, scope, {})
            case tree.Atom(call, (source, target)):
                return Related(self._rule(call), scope[source], scope[target])
            case tree.HasLabel(variable, labels):
                return self._labelled(scope[variable], labels)
            case tree.SameNode(left, right, negated):
                same = Same(scope[left], scope[right])
                return negate(same) if negated else same
        assert isinstance(atom, tree.Holds)
        return Holds(self._owned(atom.condition, scope))

    def _rows_of(self, atom: tree.Atom, scope: Scope, bounds: Bounds) -> Formula:
        name, head = atom.call.name, self._program.head(atom.call.name)
        given = dict(zip(head.listed, (scope[each] for each in atom.variables), strict=True))
        variables, wanted = (tuple(given[column] for column in kind) for kind in (head.nodes, head.values))
        # A value variable that stands twice is two that must be equal.
        results = tuple(self._fresh(each) if each in wanted[:at] else each for at, each in enumerate(wanted))
        twins = {result: each for result, each in zip(results, wanted, strict=True) if result != each}
        equal = [Holds(c.Compare("=", c.Variable(twin), c.Variable(each))) for twin, each in twins.items()]
        if self._planner.size(name) <= TUNING.largest_written_out and not self._planner.group_of(name):
            return join([self._query(name, variables, results, False, bounds), *equal], list(twins))
        return join([self._listed(name, variables, results), *equal], list(twins))

    def _listed(self, name: str, variables: tuple[str, ...], results: tuple[str, ...]) -> Formula:
        atom = Listed(name, variables, results)
        if name not in self._members:
            self._needs.append(self._planner.used(atom.key))
        return atom

    def _owned(self, part: c.Part, scope: Scope) -> c.Part:
        """A term or condition with the plan's variables, and the values of its parameters."""
        read = (leaf for leaf in c.leaves(part) if isinstance(leaf, c.Property))
        edges = tuple(EdgeNeed(leaf.types, None, frozenset({leaf.name})) for leaf in read if leaf.types)
        self._needs.append(Needs(edges, node_properties=c.properties(part)))
        return c.substitute(fill_parameters(part, self._planner.params), lambda leaf: _renamed(leaf, scope))

    def _labelled(self, variable: str, labels: c.Names) -> Formula:
        self._needs.append(Needs(labels=frozenset(labels.names)))
        return Labelled(variable, labels)

    def _rule(self, expression: tree.Expression, program: tree.Program | None = None) -> PathRule:
        rule = self._planner.rule(expression, program)
        self._needs.append(needs_of(self._planner.grammars[rule]))
        self._consult(self._planner.grammars[rule])
        return rule

    def _consult(self, grammar: Grammar) -> None:
        self._needs += (
            self._planner.consult(name) for name in queries_in(grammar) if name not in self._members
        )

    def _conjunction(
        self,
        operands: Sequence[tree.Formula],
        scope: Scope,
        head_paths: Sequence[str] | None,
        measuring: Measuring | None = None,
    ) -> Formula:
        measuring = measuring or Measuring()
        bounds = upper_bounds([self._atom(each, scope) for each in operands if isinstance(each, tree.Holds)])
        parts: list[Formula] = []
        local: list[str] = []
        named: dict[str, tuple[NamedPath, tree.Expression]] = {}
        comparisons = []
        for operand in operands:
            if isinstance(operand, tree.PathAtom | tree.PathComparison):
                comparisons.append(operand)
            elif isinstance(operand, tree.Atom) and self._program.queries(operand.call.name):
                parts.append(self._rows_of(operand, scope, bounds))
            elif not isinstance(operand, tree.Pattern):
                parts.append(self._formula(operand, scope, None if head_paths is None else ()))
            else:
                source, target = (
                    self._end(end, scope, parts, local) for end in (operand.source, operand.target)
                )
                if operand.path is None:
                    parts += self._unnamed(operand, source, target, scope, local)
                else:
                    column = (
                        head_paths.index(operand.path) if head_paths and operand.path in head_paths else None
                    )
                    path = NamedPath(operand.path, self._rule(operand.expression), source, target, column)
                    named[operand.path] = (path, operand.expression)
        for names, atoms in split_groups(list(named), comparisons):
            group = self._group([named[name] for name in names], atoms, head_paths is not None)
            if isinstance(group, Related) and (bounded := measuring.bound_on(names[0])):
                measure, bound = bounded
                cost = self._measure("min", measure, group.rule)
                group = replace(group, rule=self._planner.pruned(group.rule, cost, bound))
            measuring.found |= {name: (named[name], group, atoms) for name in names}
            parts.append(group)
        return join(parts, local)

    def _unnamed(
        self, pattern: tree.Pattern, source: str, target: str, scope: Scope, local: list[str]
    ) -> list[Formula]:
        path = pattern.expression
        if pattern.relationship:
            step = scope[pattern.relationship], pattern.step.types, _DIRECTIONS[type(path)]
            return [Adjacent(self._rule(path), source, target, *step)]
        names = (self._fresh("_") for _ in count())
        atoms = around_members(self._program, self._members, path, (source, target), names)
        if not atoms:
            return [Related(self._rule(path), source, target)]
        own = {name: name for atom in atoms for name in free_variables(atom)}
        local += (name for name in own if name not in (source, target))
        return [self._formula(atom, own, None) for atom in atoms]

    def _end(self, end: tree.End, scope: Scope, parts: list[Formula], local: list[str]) -> str:
        """The variable for an end of a pattern. Its labels go to `parts`, and a new variable to `local`."""
        if end.variable is None:
            local.append(self._fresh("_"))
        variable = local[-1] if end.variable is None else scope[end.variable]
        parts += [self._labelled(variable, labels) for labels in end.labels]
        return variable

    def _group(
        self,
        named: Sequence[tuple[NamedPath, tree.Expression]],
        atoms: Sequence[Comparison],
        with_lengths: bool,
    ) -> Formula:
        paths, max_length = [path for path, _ in named], self._planner.max_length
        if not atoms and not with_lengths and max_length is None:
            return Related(paths[0].rule, paths[0].source, paths[0].target)
        constraints = self._constraints(named, atoms)
        group = plan_group(paths, constraints, max_length, with_lengths)
        self._needs.append(group_needs(group, constraints))
        return group

    def _constraints(
        self, named: Sequence[tuple[NamedPath, tree.Expression]], atoms: Sequence[Comparison]
    ) -> list[Constraint]:
        indexes = {path.name: index for index, (path, _) in enumerate(named)}
        constraints = [
            Constraint(str(path), (index,), self._grammar(expression))
            for index, (path, expression) in enumerate(named)
        ]
        return constraints + [
            self._constraint(atom, tuple(map(indexes.__getitem__, atom.paths))) for atom in atoms
        ]

    def _constraint(self, atom: Comparison, moved: tuple[int, ...]) -> Constraint:
        if isinstance(atom, tree.PathComparison):
            return Constraint(show(atom), moved, atom.relation, aligned=True, negated=atom.negated)
        grammar = self._grammar(atom.call)
        if atom.negated and not is_regular(grammar):
            raise ProgramError(
                f"NOT before an atom over a path needs a regular rule, and {show(atom.call)} is not regular.",
                atom.position,
                "A regular rule makes its recursive calls all first or all last, and none under a loop. "
                f"To say that no such path joins two nodes, write NOT {show(atom.call)}(x, y).",
            )
        return Constraint(show(atom), moved, grammar, atom.aligned, atom.negated)

    def _grammar(self, expression: tree.Expression) -> Grammar:
        """Without brackets, which are solved on nodes alone."""
        grammar = expand(self._program, expression, self._planner.params, brackets=False)
        self._consult(grammar)
        return grammar


def _renamed(leaf: c.Leaf, scope: Scope) -> c.Leaf:
    if isinstance(leaf, c.Variable):
        return replace(leaf, name=scope[leaf.name])
    if isinstance(leaf, c.Property | c.TypeName) and leaf.owner:
        return replace(leaf, owner=scope[leaf.owner])
    return leaf


def _united(some: Needs, more: Needs) -> Needs:
    checkpoint()
    return some | more
