"""How the user's rules nest along a path."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Span
from ..kernels.cost_loop import SPLIT
from ..kernels.machine import NONE
from ..solve.code import Code
from ..solve.costs import CostSolver


@dataclass
class Derivation:
    """A production and the parts of it that have steps, in its own order. `None` is one crossing."""

    production: int
    length: int
    parts: list[Derivation | None] = field(default_factory=list)


def parts_of(last_is_fact: bool, crossing: int, first: int, last: int) -> list[tuple[bool, int]]:
    """The parts of a split, each a fact (true) or a crossing (false)."""
    return [part for part in [(False, crossing), (True, first), (last_is_fact, last)] if part[1] != NONE]


class Role(NamedTuple):
    """What a production says about the nesting."""

    rule: str | None
    is_piece: bool
    is_prefix: bool
    turns: bool
    ends_in_fact: bool


def roles_of(code: Code) -> list[Role]:
    heads = (code.nonterminals[line.head] for line in code.lines)
    return [
        Role(head.symbol.origin, head.piece, head.symbol.prefix, each.turns, isinstance(each.leave, int))
        for head, each in zip(heads, code.productions, strict=True)
    ]


class Splits:
    """A copy of the splits that some facts' paths are made of, which outlives the solver."""

    def __init__(self, solver: CostSolver, facts: Ints, backward: bool) -> None:
        self._roles, self._backward = roles_of(solver.code), backward
        self._facts = solver.with_parts(np.unique(facts))
        splits = solver.facts.splits[self._facts, SPLIT.PRODUCTION : SPLIT.LAST + 1]
        self._lines = np.column_stack([solver.steps(self._facts), splits])

    def spans(self, fact: int) -> tuple[Span, ...]:
        todo = [(line := self._line(fact), root := Derivation(line[1], line[0]))]
        for (_, production, *split), derivation in todo:
            for is_fact, part in parts_of(self._roles[production].ends_in_fact, *split):
                if not is_fact:
                    derivation.parts.append(None)
                elif (line := self._line(part))[0]:
                    todo.append((line, inner := Derivation(line[1], line[0])))
                    derivation.parts.append(inner)
        return spans_of(root, self._roles, self._backward)

    def _line(self, fact: int) -> list[int]:
        line: list[int] = self._lines[self._facts.searchsorted(fact)].tolist()
        return line


def spans_of(root: Derivation, roles: list[Role], backward: bool) -> tuple[Span, ...]:
    found: list[tuple[str, int, int]] = []
    # A derivation, where it starts, the direction in which it runs, and where the rule around it ends.
    todo = [(root, root.length, -1, 0) if backward else (root, 0, 1, 0)]
    while todo:
        derivation, start, way, rule_end = todo.pop()
        role, end = roles[derivation.production], start + way * derivation.length
        if not role.is_piece and not role.is_prefix:
            rule_end = end
        if not role.is_piece and role.rule is not None:
            bounds = (end, rule_end) if role.is_prefix else (start, end)
            found.append((role.rule, min(bounds), max(bounds)))
        if role.turns:
            start, way = end, -way
        for part in derivation.parts:
            if part is not None:
                todo.append((part, start, way, rule_end))
            start += way * (1 if part is None else part.length)
    return _nested([span for span in found if span[1] < span[2] or not root.length])


def _nested(found: list[tuple[str, int, int]]) -> tuple[Span, ...]:
    spans: list[Span] = []
    around: list[int] = []
    for rule, start, end in sorted(found, key=lambda span: (span[1], -span[2])):
        while around and around[-1] < end:
            around.pop()
        spans.append(Span(rule, start, end, len(around)))
        around.append(end)
    return tuple(spans)
