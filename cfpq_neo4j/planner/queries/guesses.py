"""Removes `Backwards` from a grammar, because paths that move together can only be read from start to end.

Read that way, a reversed sequence meets the readers of a variable before its binding. So the value is
guessed first, and the binding becomes a test that the guess was right.
"""

from dataclasses import dataclass, replace

from ...conditions import ANY, Compare, Names, Variable, conjoin
from ...grammar.model import Backwards, Check, Expression, Grammar, Move, Moves, Sequence
from ...grammar.reversal import push_reversal
from ...grammar.traversal import rewrite, rewrite_rules
from ..reads import parts_of


@dataclass(frozen=True)
class Guessed(Check):
    """Makes its one binding from any relationship of these `types` or, without them, from any node."""

    types: Names | None = None


def goes_backwards(grammar: Grammar) -> bool:
    return any(isinstance(part, Backwards) for part in parts_of(grammar))


def straighten(grammar: Grammar) -> Grammar:
    while goes_backwards(grammar):
        grammar = push_reversal(rewrite_rules(grammar, _guess_first))
    return grammar


def _guess_first(part: Expression) -> Expression:
    if not isinstance(part, Backwards) or not isinstance(part.inner, Sequence):
        return part
    guesses: list[Expression] = []

    def tested(symbol: Expression) -> Expression:
        if not isinstance(symbol, Move | Check):
            return symbol
        types = symbol.types if isinstance(symbol, Move) else None
        guesses.extend(Guessed(ANY, None, (binding,), types) for binding in symbol.bindings)
        tests = [Compare("=", binding.term, Variable(binding.variable)) for binding in symbol.bindings]
        return replace(symbol, condition=conjoin([symbol.condition, *tests]), bindings=())

    turned: list[Expression] = []
    for item in reversed(part.inner.items):
        if isinstance(item, Guessed):
            guesses.append(item)
        else:
            turned.append(Backwards(rewrite(item, tested) if isinstance(item, Moves) else tested(item)))
    return Sequence((*guesses, *turned))
