"""Plans the path rule of an atom, and sums up its grammar for the engine's guesses."""

from ...digraphs import components
from ...grammar import children, reverse, skeleton
from ...grammar.guesses import goes_backwards
from ...grammar.model import Choice, Expression, Grammar, Repeat, RuleStep, RuleTest, Use, UseQuery
from ...grammar.simplify import rules_that_match
from ...grammar.traversal import parts_of, uses
from ...plan import Goal
from ...plan.formula import Relation
from ...values.conditions import Direction, Names
from ..networks import plan_network


def plan_relation(text: str, grammar: Grammar) -> Relation:
    turned = reverse(grammar)
    networks = {
        (backward, few): plan_network(oriented, few, Goal.ROWS)
        for backward, oriented in ((False, grammar), (True, turned))
        for few in (False, True)
    }
    bare = skeleton(grammar)
    reflexive = rules_that_match(bare, without=RuleStep | RuleTest | UseQuery)
    reversible = goes_backwards(grammar) or not goes_backwards(turned)
    hops = any(isinstance(part, UseQuery) and part.columns > 1 for part in parts_of(grammar))
    return Relation(text, networks, _steps(bare), _longest(bare), bare.start in reflexive, reversible, hops)


def _steps(bare: Grammar) -> tuple[tuple[Names, Direction], ...]:
    steps = (part for part in parts_of(bare) if isinstance(part, RuleStep))
    return tuple(dict.fromkeys((step.types, step.direction) for step in steps))


def _longest(bare: Grammar) -> int | None:
    known: dict[str, int] = {}

    def steps(part: Expression) -> int | None:
        match part:
            case RuleStep() | UseQuery():
                return 1
            case RuleTest():
                return 0
            case Use(rule):
                return known.get(rule)
        inner = [length for child in children(part) if (length := steps(child)) is not None]
        if len(inner) < len(children(part)):
            return None
        if isinstance(part, Repeat):
            return None if part.most is None else part.most * inner[0]
        return max(inner, default=0) if isinstance(part, Choice) else sum(inner)

    for name in (name for names in components(uses(bare)) for name in names):
        if (length := steps(bare.rules[name].body)) is not None:
            known[name] = length
    return known.get(bare.start)
