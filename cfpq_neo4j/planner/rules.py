"""The plan of a path rule: its networks, rewritten as the question allows, and a summary for the joins."""

from collections.abc import Callable, Sequence

from ..digraphs import components
from ..grammar import children, reverse, skeleton
from ..grammar.guesses import goes_backwards
from ..grammar.model import Choice, Expression, Grammar, Repeat, RuleStep, RuleTest, Use, UseQuery
from ..grammar.simplify import rules_that_match
from ..grammar.traversal import parts_of, uses
from ..plan import Goal
from ..plan.formula import PathRule
from ..plan.network import Network
from ..values.conditions import Direction, Names
from .closures import lean_left, lean_right, split_squares, turn_loops
from .tidy import drop_unreachable, forget_origins, inline, merge_synonyms, merge_twins
from .translate import Translator

Pass = Callable[[Network], Network]


def plan_rule(
    text: str, grammar: Grammar, goal: Goal = Goal.ROWS, ways: Sequence[bool] = (False, True)
) -> PathRule:
    """`ways` has the values of `backward` that may be asked for."""
    turned = reverse(grammar) if True in ways else grammar
    # A rule that is planned for one way is the whole answer, and so is never asked for its costs as well.
    for_sets = goal is Goal.ROWS and len(ways) == 1
    networks = {
        (backward, few): plan_network(turned if backward else grammar, few, goal, for_sets)
        for backward in ways
        for few in (False, True)
    }
    bare = skeleton(grammar)
    reflexive = rules_that_match(bare, without=RuleStep | RuleTest | UseQuery)
    reversible = goes_backwards(grammar) or not goes_backwards(turned)
    hops = any(isinstance(part, UseQuery) and part.columns > 1 for part in parts_of(grammar))
    return PathRule(text, networks, _steps(bare), _longest(bare), bare.start in reflexive, reversible, hops)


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


def plan_network(grammar: Grammar, few_sources: bool, goal: Goal, for_sets: bool = False) -> Network:
    return rewrite(Translator(grammar, for_sets=for_sets).network(), few_sources, goal)


def rewrite(network: Network, few_sources: bool, goal: Goal) -> Network:
    for rewrite_pass in _passes(few_sources, goal):
        network = drop_unreachable(rewrite_pass(network))
    return network


def _passes(few_sources: bool, goal: Goal) -> list[Pass]:
    """Each keeps the language of the start symbol, and the bounds of every symbol that has an origin."""
    if goal is Goal.GRAMMAR:
        return [inline, turn_loops, inline]
    passes: list[Pass] = [forget_origins] if goal is Goal.ROWS else []
    passes += [inline, merge_synonyms, merge_twins, split_squares]
    if few_sources:
        return [*passes, inline, lean_left, inline, *([merge_synonyms] if goal is Goal.ROWS else [])]
    return [*passes, lean_right, inline]
