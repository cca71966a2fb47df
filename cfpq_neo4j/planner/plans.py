"""The plan for one name of a program."""

from collections.abc import Mapping
from dataclasses import replace

from ..budget import checkpoint
from ..grammar import expand, reverse
from ..grammar.guesses import goes_backwards
from ..grammar.model import Choice, Grammar, Repeat, Rule, RuleStep, RuleTest
from ..grammar.traversal import parts_of
from ..language import choose_name, require_single_path, tree
from ..language.answers import require_bounded
from ..plan import LENGTH, Goal, Measure, Plan, RulePlan
from ..plan.formula import QueryPlan
from ..plan.needs import Leg
from ..values import Value
from .anchors import Anchors, anchors_of
from .counting import network_within
from .networks import plan_network
from .reads import needs_of, queries_in
from .routes import QueryRoutes, route_of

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
    if queries:
        from .queries import plan_query

        query = plan_query(program, name, params or {}, given, max_length)
        columns = query.path_columns, program.head(name).values
        return Plan(name, query.columns, query, query.needs, goal, max_length, query.start_column, *columns)
    if max_length is not None:
        require_bounded(program, [name])
    # The solver has only one limit, which another cost may take. Nor does it bound a grammar's words.
    counts_steps = max_length is not None and (minimize is not None or goal is Goal.GRAMMAR)
    grammar = expand(program, tree.Call(name), params or {}, brackets=not counts_steps)
    used: Mapping[str, QueryPlan] = {}
    of_query: QueryRoutes = lambda *_: None  # noqa: E731
    if queries_in(grammar):
        from .queries import plan_used

        used, of_query = plan_used(program, grammar, params or {}, max_length)
    needs, start_column = needs_of(grammar), min(given, default=None)
    cost = LENGTH if minimize is None else Measure("min", "sum", minimize, edges=needs.edges)
    for query in used.values():
        checkpoint()
        needs |= query.needs
    end, anchors = (start_column, ()) if start_column is not None else _anchored_end(grammar)
    if end is not None and (route := route_of(grammar, end == TARGET, of_query)) is not None:
        # A query's steps may read more of a relationship than the rule's do.
        needs = replace(needs, route=needs.along(route).route if used else route, anchors=anchors)
    # Only the networks for paths keep their lengths.
    aim = Goal.PATHS if goal is Goal.ROWS and max_length is not None else goal
    body = _from_targets(grammar, aim, needs.route) if start_column == TARGET else _both_shapes(grammar, aim)
    if counts_steps and max_length is not None:
        network = network_within(reverse(grammar) if body.backward else grammar, max_length, goal)
        body = replace(body, for_few=network, for_many=network)
    body, needs = replace(body, queries=used), needs.measuring(cost.property, cost.edges)
    return Plan(name, ("source", "target"), body, needs, goal, max_length, start_column, cost=cost)


def _anchored_end(grammar: Grammar) -> tuple[int | None, Anchors]:
    if not any(isinstance(part, RuleTest) and part.condition for part in parts_of(grammar)):
        return None, ()
    if anchors := anchors_of(grammar):
        return SOURCE, anchors
    anchors = anchors_of(reverse(grammar))
    return TARGET if anchors else None, anchors


def _both_shapes(grammar: Grammar, goal: Goal) -> RulePlan:
    for_few, for_many = (plan_network(grammar, few, goal, goal is Goal.ROWS) for few in (True, False))
    return RulePlan(for_few, for_many)


def _from_targets(grammar: Grammar, goal: Goal, route: tuple[Leg, ...] | None) -> RulePlan:
    turned = reverse(grammar)
    # Bindings are made in written order, so walking back would solve the rule from every node.
    if goal is not Goal.GRAMMAR and (route is None or not goes_backwards(turned)):
        return replace(_both_shapes(turned, goal), backward=True)
    if route is None:
        return _both_shapes(grammar, goal)
    steps = dict.fromkeys(RuleStep(leg.edges.types, leg.direction, leg.edges.condition) for leg in route)
    finder = Grammar("sources", {"sources": Rule((), Repeat(Choice(tuple(steps)), 0, None))})
    return replace(_both_shapes(grammar, goal), finder=plan_network(finder, True, Goal.ROWS))
