"""The plan for one name of a program."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from ..budget import checkpoint
from ..grammar import expand, reverse
from ..grammar.model import Choice, Grammar, Repeat, Rule, RuleStep, RuleTest, parts_of
from ..grammar.reversal import goes_backwards
from ..language import choose_name, require_single_path, tree
from ..plan import Goal, Measure, Plan
from ..plan.formula import PathRule, Related, Relation
from ..plan.needs import Needs, Route, to_given_end
from ..values import Value
from ..values.conditions import Property
from .routes import Anchors, QueryRoutes, anchors_of, crossed_by, needs_of, queries_in, route_of
from .rules import network_within, plan_network, plan_rule

if TYPE_CHECKING:
    from .queries.translate import Planner

SOURCE, TARGET = 0, 1


def make_plan(
    program: tree.Program,
    name: str,
    params: Mapping[str, Value] | None = None,
    given: frozenset[int] = frozenset(),
    goal: Goal = Goal.ROWS,
    max_length: int | None = None,
    minimize: str | None = None,
) -> Plan:
    """`given` holds the indexes of the node columns that the caller fixes.

    With `minimize`, a rule's path costs the sum of that property.
    """
    queries = program.queries(choose_name(program, name))
    if goal is Goal.GRAMMAR or (goal is Goal.PATHS and not any(query.paths for query in queries)):
        require_single_path(program, name)
    params, planner = params or {}, None
    if queries:
        planner = _planner(program, params, max_length)
        if max_length is None and (with_rules := planner.with_rules_for(name)):
            return make_plan(with_rules, name, params, given, goal)
        answer, start_column = planner.answer(name, given)
    else:
        # Another cost may need the solver's one limit, so the network then counts the steps.
        counts_steps = max_length is not None and (minimize is not None or goal is Goal.GRAMMAR)
        grammar = expand(program, tree.Call(name), params, brackets=not counts_steps)
        planner = _planner(program, params, max_length) if queries_in(grammar) else None
        start_column = min(given, default=None)
        needs = _needs_from(start_column, grammar, planner)
        if len(given) == 2 and needs.route and not planner:
            needs = replace(needs, route=to_given_end(needs.route))
        rule = _rule_from(start_column, name, grammar, goal, max_length, counts_steps, needs.route)
        if minimize is not None:
            rule = replace(rule, cost=Measure("min", "sum", Property(minimize), edges=crossed_by(grammar)))
        needs = needs.measuring(rule.cost.properties, rule.cost.edges)
        answer = Relation(name, ("source", "target"), Related(rule, "source", "target"), needs)
    strata = planner.strata if planner else []
    consulted = (
        each.key for stratum in strata for each in stratum if planner and each.key in planner.consulted
    )
    return Plan((*strata, (answer,)), goal, max_length, start_column, tuple(consulted))


def _planner(program: tree.Program, params: Mapping[str, Value], max_length: int | None) -> "Planner":
    from .queries.translate import Planner

    return Planner(program, params, max_length)


def _needs_from(column: int | None, grammar: Grammar, planner: "Planner | None") -> Needs:
    """With a route from that column or else from the rule's anchors. `planner` has the queries it uses."""
    needs = needs_of(grammar)
    for used in map(planner.consult, queries_in(grammar)) if planner else ():
        checkpoint()
        needs |= used
    end, anchors = (column, ()) if column is not None else _anchored_end(grammar)
    of_query: QueryRoutes = planner.route if planner else lambda *_: None
    if end is None or (route := route_of(grammar, end == TARGET, of_query)) is None:
        return needs
    # A query's steps may read more of a relationship than the rule's do.
    return replace(needs, route=needs.along(route).route if planner else route, anchors=anchors)


def _anchored_end(grammar: Grammar) -> tuple[int | None, Anchors]:
    if not any(isinstance(part, RuleTest) and part.condition for part in parts_of(grammar)):
        return None, ()
    if anchors := anchors_of(grammar):
        return SOURCE, anchors
    anchors = anchors_of(reverse(grammar))
    return TARGET if anchors else None, anchors


def _rule_from(
    column: int | None,
    name: str,
    grammar: Grammar,
    goal: Goal,
    max_length: int | None,
    counts_steps: bool,
    route: Route | None,
) -> PathRule:
    """Planned only for the way that suits this column. With `counts_steps`, its networks count them."""
    # Bindings are made in written order, so walking back would solve the rule from every node.
    may_turn = column == TARGET and goal is not Goal.GRAMMAR
    backward = may_turn and (route is None or not goes_backwards(reverse(grammar)))
    # Only the networks for paths keep their lengths.
    aim = Goal.PATHS if goal is Goal.ROWS and max_length is not None else goal
    rule = replace(plan_rule(name, grammar, aim, [backward]), max_length=max_length)
    if column == TARGET and not backward and route is not None:
        steps = dict.fromkeys(RuleStep(leg.edges.types, leg.direction, leg.edges.condition) for leg in route)
        finder = Grammar("sources", {"sources": Rule((), Repeat(Choice(tuple(steps)), 0, None))})
        rule = replace(rule, finder=plan_network(finder, True, Goal.ROWS))
    if counts_steps and max_length is not None:
        network = network_within(reverse(grammar) if backward else grammar, max_length, goal)
        rule = replace(rule, networks=dict.fromkeys(rule.networks, network))
    return rule
