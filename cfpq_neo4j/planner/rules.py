"""The plan of a path rule: its networks, rewritten as the question allows, and a summary for the joins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ..digraphs import components
from ..grammar import expand, reverse, skeleton
from ..grammar import model as g
from ..grammar.reversal import goes_backwards, straighten
from ..grammar.simplify import rules_that_match
from ..language import tree
from ..plan import Goal
from ..plan.formula import PathRule
from ..plan.lockstep import Count, Zero
from ..plan.network import NODES, Move, Network, Node, Ref, Space, Symbol, chains, drop_unreachable, either
from ..values import Value
from ..values.conditions import Direction, Names
from .rewrites import (
    forget_origins,
    inline,
    lean_left,
    lean_right,
    merge_synonyms,
    merge_twins,
    split_squares,
    turn_loops,
)
from .routes import queries_in
from .translate import Terminal, Translator

Pass = Callable[[Network], Network]

STEPS = "#steps"


def plan_rule(
    text: str, grammar: g.Grammar, goal: Goal = Goal.ROWS, ways: Sequence[bool] = (False, True)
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
    reflexive = rules_that_match(bare, without=g.RuleStep | g.RuleTest)
    reversible = goes_backwards(grammar) or not goes_backwards(turned)
    queries = frozenset(queries_in(grammar))
    return PathRule(
        text, networks, _steps(bare), _longest(bare), bare.start in reflexive, reversible, queries
    )


def _steps(bare: g.Grammar) -> tuple[tuple[Names, Direction], ...]:
    steps = (part for part in g.parts_of(bare) if isinstance(part, g.RuleStep))
    return tuple(dict.fromkeys((step.types, step.direction) for step in steps))


def _longest(bare: g.Grammar) -> int | None:
    known: dict[str, int] = {}

    def steps(part: g.Expression) -> int | None:
        match part:
            case g.RuleStep():
                return 1
            case g.RuleTest():
                return 0
            case g.Use(rule):
                return known.get(rule)
        inner = [length for child in g.children(part) if (length := steps(child)) is not None]
        if len(inner) < len(g.children(part)):
            return None
        if isinstance(part, g.Repeat):
            return None if part.most is None else part.most * inner[0]
        return max(inner, default=0) if isinstance(part, g.Choice) else sum(inner)

    for name in (name for names in components(g.uses(bare)) for name in names):
        if (length := steps(bare.rules[name].body)) is not None:
            known[name] = length
    return known.get(bare.start)


def plan_network(grammar: g.Grammar, few_sources: bool, goal: Goal, for_sets: bool = False) -> Network:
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


def network_within(grammar: g.Grammar, max_length: int, goal: Goal) -> Network:
    """Its paths have at most `max_length` steps. The grammar has no brackets."""
    return rewrite(_Counting(straighten(grammar), max_length).network(), True, goal)


class _Counting(Translator):
    def __init__(self, grammar: g.Grammar, max_length: int) -> None:
        super().__init__(grammar, (*NODES, STEPS))
        self._count = Count(STEPS, max_length)
        # No rule of a grammar has such a name.
        self._name = f"{grammar.start}#up to {max_length}"

    def network(self) -> Network:
        start = super().network().start
        whole = Move((Zero((STEPS,)),), NODES, self.base), Ref(start), Move((), self.base, NODES)
        symbol = Symbol(either([whole]), within=self.symbols[start].within)
        return Network(self._name, {**self.symbols, self._name: symbol})

    def terminal(self, terminal: Terminal, source: Space, target: Space) -> Node:
        move = super().terminal(terminal, source, target)
        assert isinstance(move, Move)
        return (
            replace(move, actions=(self._count, *move.actions)) if isinstance(terminal, g.RuleStep) else move
        )


def is_symmetric(program: tree.Program, name: str, params: Mapping[str, Value]) -> bool:
    """True only if every matching path also matches backwards. It judges by form, and so misses some.

    >>> from cfpq_neo4j.language import parse
    >>> [is_symmetric(parse(f"S = {body}"), "S", {}) for body in (":a S? ^:a", "~:a+", ":a S? :a")]
    [True, True, False]
    """
    there_and_back = tree.Sequence((tree.Call(name), tree.Reversed(tree.Call(name))))
    network = merge_twins(forget_origins(Translator(expand(program, there_and_back, params)).network()))
    match chains(network.symbols[network.start].body):
        case [(Ref() as there, Ref() as back)]:
            return there == back
    return False
