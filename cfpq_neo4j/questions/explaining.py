"""How a rule or query will be evaluated, what that reads, and how large its answer may be."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ..analysis.costs import rule_costs
from ..analysis.shortest import paths_in
from ..grammar import expand, show, skeleton
from ..grammar.model import Grammar, RuleStep, parts_of
from ..language import tree
from ..language.definitions import Definitions
from ..language.printing import show_bracket
from ..plan import Plan
from ..plan.needs import Needs
from ..plan.network import show_productions
from ..planner import make_plan
from ..render.explanation import Explanation
from ..values.conditions import quote_name, show_names
from .question import Question

if TYPE_CHECKING:
    from ..analysis.estimate import Estimate
    from .request import Request

# The relationships that `scripts/bench_sync.py` writes in a second, and what is left of that with a length
# or a witness. Explaining writes nothing, so it cannot measure the server at hand.
WRITE_RATES = (40_000, 29_000, 24_000)


def explain_question(question: Question, reading: Callable[[], Request] | None = None) -> Explanation:
    """`reading` reads the graph, for an estimate."""
    given = frozenset(question.given)
    plan = make_plan(question.program, question.name, question.params, given, max_length=question.max_length)
    grammars = _grammars(question)
    lines = dict.fromkeys(line for grammar in grammars for line in show(grammar).split("\n"))
    costs = dict.fromkeys(cost for grammar in grammars for cost in rule_costs(grammar))
    estimate = _estimate(reading(), grammars) if reading and question.head.nodes else None
    is_derivable = len(question.head.nodes) == 2 and not given
    return Explanation(
        question.name,
        "\n".join(lines),
        _shown(plan),
        tuple(_reads(plan.needs)),
        tuple(costs),
        estimate,
        _write_seconds(question, estimate) if estimate and is_derivable else {},
        tuple(dict.fromkeys(line for each in plan.networks().values() for line in show_productions(each))),
    )


def _shown(plan: Plan) -> str:
    if plan.rule and plan.rule.max_length is not None:
        return f"only paths of at most {plan.max_length:,} steps\n{plan}"
    return str(plan)


def _grammars(question: Question) -> list[Grammar]:
    """Of the rule, and of every path in the queries that it reaches."""
    names = Definitions(question.program.statements)
    paths: list[tree.Expression] = [tree.Call(question.name)] if question.name in names.rules else []
    for statement in names.reached_from(question.name):
        if isinstance(statement, tree.Query):
            paths += paths_in(statement, names)
    return [expand(question.program, path, question.params) for path in dict.fromkeys(paths)]


def _reads(needs: Needs) -> Iterator[str]:
    steps: dict[str, frozenset[str]] = {}
    for edges in needs.edges:
        step = f":{show_names(edges.types)}{show_bracket(edges.condition, ())}"
        steps[step] = steps.get(step, frozenset()) | edges.properties
    for step, properties in steps.items():
        yield f"relationships {step}" + (f", with {_listed(properties)}" if properties else "")
    if needs.labels:
        yield f"the labels {_listed(needs.labels)}"
    if needs.node_properties:
        yield f"the node properties {_listed(needs.node_properties)}"
    if needs.anchors:
        more = f" and {len(needs.anchors) - 1:,} more" if len(needs.anchors) > 1 else ""
        yield f"only as far as they can be reached from {needs.anchors[0]}{more}"
    elif needs.route is not None:
        yield "only as far as they can be reached from the given nodes"
    elif needs.all_nodes:
        yield "every node, also those without such relationships"


def _listed(names: frozenset[str]) -> str:
    return ", ".join(map(quote_name, sorted(names)))


def _estimate(request: Request, grammars: list[Grammar]) -> Estimate:
    from ..analysis.estimate import estimate_size

    question = request.question
    given = frozenset({0, *question.given})
    plan = make_plan(question.program, question.name, question.params, given, max_length=question.max_length)
    parts = (part for grammar in grammars for part in parts_of(skeleton(grammar)))
    steps = {(part.types, part.direction) for part in parts if isinstance(part, RuleStep)}
    with request.naming():
        return estimate_size(
            plan, request.graph, request.given, list(steps), request.budget, request.executor
        )


def _write_seconds(question: Question, estimate: Estimate) -> dict[str, tuple[float, float, float]]:
    derives = [derive for derive in question.program.derives if derive.name == question.name]
    seconds = {}
    for derive in derives or [tree.Derive("", question.name)]:
        rate = WRITE_RATES[derive.length + derive.witness]
        # Without direction, two pairs may be one relationship; and each source may have a loop.
        least = max(0, estimate.low - estimate.sources * derive.without_loops) / (1 + derive.undirected)
        seconds[derive.type] = (least / rate, estimate.rows / rate, estimate.high / rate)
    return seconds
