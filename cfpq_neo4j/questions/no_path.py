"""In words: how far matching got when there is no path, and what failed there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import values
from ..analysis.dead_ends import DeadEnd, Findings, Walker
from ..errors import InputError, LimitError, counted
from ..grammar import expand, reverse, show
from ..grammar.model import NOTHING, RuleStep, RuleTest
from ..language import tree
from ..modes import RESTRICTIONS
from ..tuning import TUNING
from ..values.conditions import ANY, Direction, quote_name, show_condition, show_marked
from .question import fetch_given
from .request import Request

SOURCE, TARGET = 0, 1
SHOWN_DEAD_ENDS = 3
SHOWN_NODES = 6


def why_no_path(request: Request) -> str:
    """Explain why no path matches. That reads more of the graph, and does a bounded amount of work."""
    if any(
        (rows.paths[0].starts >= 0).any() if rows.paths else len(rows) for rows in request.bare().slices()
    ):
        return _account_of_matches(request)
    with request.budget.during("looking for where matching ends"):
        return _account(request)


def _account_of_matches(request: Request) -> str:
    name, mode = request.question.name, request.question.mode
    if mode == "walk" or any(request.all_paths(wants_few=True)):
        return f"A path matches {name}."
    return f"Paths match {name}, but none in the mode {mode}, which takes {RESTRICTIONS[mode]}."


def _account(request: Request) -> str:
    question = request.question
    name = quote_name(question.name)
    if question.program.queries(question.name):
        return f"{name} has no such row."
    grammar = expand(question.program, tree.Call(question.name), question.params)
    if grammar.rules[grammar.start].body == NOTHING:
        return f"No path matches {name}, on any graph: its recursion has no way out."
    if not request.given:
        return f"No path matches {name}. Give a source and a target to see how far matching gets."
    try:
        request = _unfiltered(request)
        start = min(request.given)
        goals = request.given.get(TARGET, np.empty(0, np.int32)) if start == SOURCE else np.empty(0, np.int32)
        walker = Walker(
            grammar if start == SOURCE else reverse(grammar), request.graph, goals, request.budget
        )
        findings = walker.run(request.given[start])
        return "\n".join(_Account(request, findings, set(goals.tolist())).lines())
    except (LimitError, InputError):
        # The answer stands, even if there is no time or memory left to explain it.
        return f"No path matches {name}."


def _unfiltered(request: Request) -> Request:
    """The graph with the relationships that fail the conditions too, since one may be the explanation."""
    needs = request.plan.needs
    if all(edges.condition is None for edges in needs.edges):
        return request
    route = needs.route and tuple(
        replace(leg, edges=replace(leg.edges, condition=None)) for leg in needs.route
    )
    needs = replace(needs, edges=tuple(replace(edges, condition=None) for edges in needs.edges), route=route)
    answer = replace(request.plan.answer, needs=needs)
    plan = replace(request.plan, strata=(*request.plan.strata[:-1], (answer,)))
    graph, _, given = fetch_given(request.reader, request.question, plan, None, request.budget)
    return replace(request, graph=graph, given=given).with_hops()


class _Account:
    def __init__(self, request: Request, findings: Findings, goals: set[int]) -> None:
        self._request = request
        self._findings = findings
        self._goals = goals

    def lines(self) -> Iterator[str]:
        request, findings = self._request, self._findings
        ends = "".join(
            f" {word} {self._some(request.given[column].tolist())}"
            for column, word in ((SOURCE, "from"), (TARGET, "to"))
            if column in request.given
        )
        yield f"No path matches {quote_name(request.question.name)}{ends}."
        matches = [length for node, length in findings.ends.items() if node in self._goals or not self._goals]
        if matches and findings.exact and request.question.max_length is not None:
            steps = counted(min(matches), "step")
            yield f"A path of {steps} does, but the maximum length is {request.question.max_length}."
            return
        if matches and not findings.exact:
            yield "The steps can be walked, so a condition on a variable fails where the rule is reversed."
            return
        if SOURCE not in request.given:
            yield "The rule was followed backwards, from the target."
        if findings.ends and findings.exact:
            others = "" if findings.complete else ", and perhaps others"
            yield f"It does match paths that end at {self._some(list(findings.ends))}{others}."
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
            return f"At {self._keys([dead_end.node])[0]}, before any step"
        start, *last = self._keys([dead_end.start, *trail.last(SHOWN_NODES)])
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
        return f"the step {step} to {self._keys([dead_end.towards])[0]}{others} {fails}"

    def _value(self, value: values.Value) -> str:
        if isinstance(value, values.Node):
            return self._keys([value.position])[0]
        return "missing" if value is None else values.show(value)

    def _some(self, nodes: list[int]) -> str:
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(self._keys(nodes[:3])) + more

    def _keys(self, nodes: list[int]) -> list[str]:
        request = self._request
        distinct = sorted(set(nodes))
        keys = request.reader.values(request.graph.node_ids[distinct], request.key).tolist()
        texts = {
            node: "a node without a key" if key is None else values.to_text(key)
            for node, key in zip(distinct, keys, strict=True)
        }
        return [texts[node] for node in nodes]
