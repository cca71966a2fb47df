"""Why there is no row: the first part of each alternative that fails, and how far a path matches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .. import values
from ..analysis.dead_ends import DeadEnd, Walker
from ..arrays import Ints
from ..engine.queries.assignments import TRUE, Assignments, distinct
from ..engine.queries.atoms import Among, properties_in
from ..errors import InputError, LimitError, counted
from ..grammar import expand, reverse, show
from ..grammar.model import NOTHING, RuleStep, RuleTest
from ..language import tree
from ..language.formulas import free_variables
from ..modes import RESTRICTIONS
from ..plan.formula import Formula, is_ready
from ..questions.question import fetch_given
from ..questions.request import Request
from ..tuning import TUNING
from ..values.conditions import ANY, Direction, Property, leaves, quote_name, show_condition, show_marked
from .outline import as_written, is_named, relationships_in, units_of
from .prover import Prover

SOURCE, TARGET = 0, 1
SHOWN_DEAD_ENDS = 3
SHOWN_NODES = 6


def why_not(request: Request) -> str:
    """That reads more of the graph. The request's graph must not have its hops yet."""
    question, name = request.question, quote_name(request.question.name)
    asked = request.with_hops()
    if any((rows.paths[0].starts >= 0).any() if rows.paths else len(rows) for rows in asked.bare().slices()):
        if question.mode == "walk" or any(asked.all_paths(wants_few=True)):
            return f"A path matches {question.name}."
        mode = question.mode
        return f"Paths match {question.name}, but none in the mode {mode}, which takes {RESTRICTIONS[mode]}."
    is_query = bool(question.program.queries(question.name))
    verdict = f"{name} has no such row" if is_query else f"No path matches {name}"
    try:
        with request.budget.during("looking for what fails"), request.naming():
            account = _of_queries if is_query else _of_rule
            return "\n".join(account(_unfiltered(request, is_whole=is_query), verdict))
    except (LimitError, InputError):
        # The answer stands, even if there is no time or memory left to explain it.
        return f"{verdict}."


def _unfiltered(request: Request, is_whole: bool) -> Request:
    """With the relationships that fail the conditions too, since one may be the explanation.

    The parts of a query are tried in another order than its route has them, so it needs the `whole` graph.
    """
    needs = request.plan.needs
    route = needs.route and tuple(
        replace(leg, edges=replace(leg.edges, condition=None, final=False)) for leg in needs.route
    )
    needs = replace(needs, edges=tuple(replace(edges, condition=None) for edges in needs.edges), route=route)
    needs = replace(needs, route=None, anchors=()) if is_whole else needs
    if needs == request.plan.needs:
        return request
    answer = replace(request.plan.answer, needs=needs)
    plan = replace(request.plan, strata=(*request.plan.strata[:-1], (answer,)))
    graph, _, given = fetch_given(request.reader, request.question, plan, None, request.budget)
    return replace(request, graph=graph, given=given)


def _of_rule(request: Request, verdict: str) -> Iterator[str]:
    question, given = request.question, request.given
    grammar = expand(question.program, tree.Call(question.name), question.params)
    if grammar.rules[grammar.start].body == NOTHING:
        yield f"{verdict}, on any graph: its recursion has no way out."
    elif not given:
        yield f"{verdict}. Give a source and a target to see how far matching gets."
    else:
        words = {SOURCE: "from", TARGET: "to"}
        ends = "".join(f" {words[end]} {_some(request, given[end].tolist())}" for end in sorted(given))
        yield f"{verdict}{ends}."
        yield from _Account(request.with_hops(), tree.Call(question.name), given).lines()


def _of_queries(request: Request, verdict: str) -> Iterator[str]:
    prover = Prover(replace(request, given={}))
    request = replace(request, graph=prover.graph)
    yield f"{verdict}."
    for query in request.question.program.queries(request.question.name):
        given = {
            query.head.nodes[at]: distinct(nodes.astype(np.int32)) for at, nodes in request.given.items()
        }
        for body in query.body.operands if isinstance(query.body, tree.Disjunction) else [query.body]:
            yield from _of_alternative(request, prover, body, given)


def _of_alternative(
    request: Request, prover: Prover, body: tree.Formula, given: Mapping[str, Ints]
) -> Iterator[str]:
    """Adds one part after the other until nothing passes them all."""
    joiner, left = prover.outside.joiner, {unit: prover.planner.part(unit) for unit in units_of(body)}
    passed: list[tree.Formula] = []
    anywhere = [tree.HasLabel(name, ANY) for name in given]

    def choices(parts: list[tree.Formula], keep: list[str]) -> Iterator[Assignments]:
        whole: Formula = prover.planner.part(tree.Conjunction((*parts, *anywhere)))
        return joiner.slices([*(Among(*each) for each in given.items()), whole], TRUE, keep)

    while left:
        known = {*given, *(name for part in passed for name in free_variables(part))}
        ready = [unit for unit, formula in left.items() if is_ready(formula, known)] or list(left)
        unit = min(ready, key=lambda each: _looseness(each, known))
        if not any(choices([*passed, unit], [])):
            bound = [name for name in free_variables(unit) if name in known]
            yield from _of_part(request, unit, next(choices(passed, bound), TRUE), relationships_in(body))
            return
        passed.append(unit)
        del left[unit]


def _looseness(part: tree.Formula, known: set[str]) -> tuple[bool, bool]:
    """A test waits for its nodes, and a part that is tied to nothing comes last."""
    variables = set(free_variables(part))
    is_test = isinstance(part, tree.Negation | tree.Forall | tree.Holds | tree.SameNode)
    return is_test and not variables <= known, variables.isdisjoint(known)


def _of_part(
    request: Request, part: tree.Formula, before: Assignments, relationships: set[str]
) -> Iterator[str]:
    """`before` has choices that pass the earlier parts."""
    first = before.take(slice(1))
    shown = [name for name in first.columns if is_named(name) and name not in relationships]
    cells = {
        name: values.show(first.values[name].tolist()[0])
        if name in first.values
        else _some(request, first[name].tolist())
        for name in shown
    }
    for leaf in leaves(part.condition) if isinstance(part, tree.Holds) else ():
        if isinstance(leaf, Property) and leaf.owner in first.columns:
            cells[show_condition(leaf)] = values.show(properties_in(request.graph, first)(leaf).tolist()[0])
    example = ", ".join(f"{name} = {cell}" for name, cell in cells.items())
    text = f"{as_written(part)} fails{f', with {example}' if example else ''}"
    text += " and with every other choice that passes the parts before it." if before.size > 1 else "."
    yield part.position.point_at(text) if part.position else text
    match part:
        case tree.Pattern(tree.End(source), path, tree.End(target)) | tree.Atom(path, (source, target)) if (
            isinstance(part, tree.Pattern) or not request.question.program.queries(part.call.name)
        ):
            if ends := {
                at: first[str(end)] for at, end in enumerate((source, target)) if end in first.columns
            }:
                yield from _Account(request, path, ends).lines()


def _some(request: Request, nodes: list[int]) -> str:
    more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
    return ", ".join(_keys(request, nodes[:3])) + more


def _keys(request: Request, nodes: list[int]) -> list[str]:
    keys = request.reader.values(request.graph.node_ids[nodes], request.key).tolist()
    return ["a node without a key" if key is None else values.to_text(key) for key in keys]


class _Account:
    """How far a path can be followed from its `given` source or, without one, back from its target."""

    def __init__(self, request: Request, path: tree.Expression, given: Mapping[int, Ints]) -> None:
        grammar = expand(request.question.program, path, request.question.params)
        self._is_forward = SOURCE in given
        goals = given[TARGET] if len(given) == 2 else np.empty(0, np.int32)
        walker = Walker(
            grammar if self._is_forward else reverse(grammar), request.graph, goals, request.budget
        )
        self._request = request
        self._findings = walker.run(given[min(given)])
        self._goals = set(goals.tolist())

    def lines(self) -> Iterator[str]:
        request, findings, longest = self._request, self._findings, self._request.question.max_length
        matches = [length for node, length in findings.ends.items() if node in self._goals or not self._goals]
        if matches and findings.exact and longest is not None and longest < min(matches):
            steps = counted(min(matches), "step")
            yield f"A path of {steps} does, but the maximum length is {longest}."
            return
        if matches and not findings.exact:
            yield "The steps can be walked, so a condition on a variable fails where the rule is reversed."
            return
        if not self._is_forward:
            yield "The rule was followed backwards, from the target."
        if findings.ends and findings.exact:
            others = "" if findings.complete else ", and perhaps others"
            yield f"It does match paths that end at {_some(request, list(findings.ends))}{others}."
        for dead_end in self._chosen():
            text = f"{self._place(dead_end)}, {self._failure(dead_end)}."
            yield dead_end.part.position.point_at(text) if dead_end.part.position else text
        if not findings.complete:
            yield f"Only the first {TUNING.most_partial_matches:,} partial matches were looked at."

    def _chosen(self) -> list[DeadEnd]:
        """What failed on the way to a target, the furthest failed condition, and the furthest of all."""
        furthest = sorted(self._findings.dead_ends, key=lambda one: (-one.trail.length, one.failed is None))
        to_goal = [one for one in furthest if one.towards in self._goals]
        at_goal = [one for one in reversed(furthest) if one.node in self._goals]
        tested = [one for one in furthest if one.failed or not isinstance(one.part, RuleStep)]
        beside = [
            one
            for one in furthest
            if one.node == furthest[0].node and one.trail.length == furthest[0].trail.length
        ]
        chosen: dict[object, DeadEnd] = {}
        for one in [*to_goal[:1], *furthest[:1], *tested[:1], *at_goal[:1], *beside]:
            chosen.setdefault((one.part, one.node), one)
        return list(chosen.values())[:SHOWN_DEAD_ENDS]

    def _place(self, dead_end: DeadEnd) -> str:
        trail = dead_end.trail
        if not trail.length:
            return f"At {_keys(self._request, [dead_end.node])[0]}, before any step"
        start, *last = _keys(self._request, [dead_end.start, *trail.last(SHOWN_NODES)])
        way = ", ".join([start, *["…"] * (trail.length > len(last)), *last])
        return f"At {last[-1]}, after {counted(trail.length, 'step')} ({way})"

    def _failure(self, dead_end: DeadEnd) -> str:
        part = dead_end.part
        if dead_end.failed is None:
            if isinstance(part, RuleStep):
                way = {
                    Direction.FORWARD: "leaves it",
                    Direction.BACKWARD: "enters it",
                    Direction.BOTH: "touches it",
                }
                types = f" {show_marked(':', part.types)}" if part.types != ANY else ""
                return f"no relationship{types} {way[part.direction]}"
            return f"the node fails {show(RuleTest(part.labels) if isinstance(part, RuleTest) else part)}"
        read = ", ".join(f"{show_condition(leaf)} is {self._value(value)}" for leaf, value in dead_end.values)
        fails = f"fails {show_condition(dead_end.failed)}" + (f" ({read})" if read else "")
        if not isinstance(part, RuleStep) or dead_end.towards is None:
            return f"the node {fails}"
        others = f", one of {dead_end.candidates:,} of its type there," if dead_end.candidates > 1 else ""
        step = show(RuleStep(part.types, part.direction))
        return f"the step {step} to {_keys(self._request, [dead_end.towards])[0]}{others} {fails}"

    def _value(self, value: values.Value) -> str:
        if isinstance(value, values.Node):
            return _keys(self._request, [value.position])[0]
        return "missing" if value is None else values.show(value)
