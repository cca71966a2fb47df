"""Which queries of a question are evaluated apart or together, in which order, and along which routes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, reduce

from ...grammar import expand
from ...grammar.model import Grammar
from ...language import show, tree
from ...language.definitions import Definitions
from ...plan import Stratum
from ...plan.formula import (
    Either,
    PathRule,
    Relation,
    RelationKey,
)
from ...plan.measures import Measure
from ...plan.needs import Needs, Route, Selector, united
from ...values import Value
from ..rules import plan_rule
from .chains import as_rules
from .routes import anchored_variables, route_from, route_through
from .translate import Translation, united_needs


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
        self._routes: dict[tuple[Relation, int], Route | None] = {}

    def answer(self, name: str, given: frozenset[int]) -> tuple[Relation, int | None]:
        """The relation that was asked for, and the column from which its route leaves, if one does."""
        relation = Translation(self).relation(name, with_paths=True, with_values=True, given=given)
        for column in sorted(given):
            if (route := self.route(relation, column)) is not None:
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
            members = [Translation(self, group).relation(name, False, True) for name in group]
            members = members or [Translation(self).relation(key[0], False, key[1])]
            needs = reduce(united_needs, (member.needs for member in members))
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

    def route(self, query: Relation | RelationKey | str, column: int) -> Route | None:
        """From a node column of the answer, of a relation that is `used`, or of a hop or test."""
        own = query if isinstance(query, Relation) else self._relation(query)
        if (own, column) not in self._routes:
            group = {name: self._relation(name) for name in self.group_of(own.name)}
            if own in group.values():
                route = route_through(group, own.name, column, self.grammars, self.route)
            else:
                route = route_from(own.variables[column], own.variables, own.body, self.grammars, self.route)
            self._routes[own, column] = route
        return self._routes[own, column]

    def _relation(self, query: RelationKey | str) -> Relation:
        return self._relations[self._consulted_key(query) if isinstance(query, str) else query]

    def rule(self, expression: tree.Expression, program: tree.Program | None = None) -> PathRule:
        if (key := (expression, program is None)) not in self._rules:
            grammar = expand(program or self.program, expression, self.params)
            rule = self._rules[key] = plan_rule(show(expression), grammar)
            self.grammars[rule] = grammar
        return self._rules[key]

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
