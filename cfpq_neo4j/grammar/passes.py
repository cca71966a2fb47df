"""The passes from a program to a grammar, in order. Each leaves its input unchanged."""

from collections.abc import Callable, Mapping
from functools import partial

from ..language import limits, tree
from ..values import Value
from . import simplify
from .instantiate import fill_grammar, instantiate
from .model import Grammar, depth
from .reversal import push_reversal

Pass = Callable[[Grammar], Grammar]


def expand(
    program: tree.Program,
    expression: tree.Expression,
    params: Mapping[str, Value] | None,
    brackets: bool = True,
) -> Grammar:
    """The grammar of an expression of the program, such as `tree.Call(name)`.

    With `params=None`, `$parameters` stay in it, for analyses that must hold whatever their values.
    Raises `ProgramError` for a missing parameter, and `LimitError` if the grammar is too large.

    >>> from cfpq_neo4j.grammar import show
    >>> from cfpq_neo4j.language import parse
    >>> print(show(expand(parse("Up = :A :B+; Down = ^Up;"), tree.Call("Down"), {})))
    Down = ^Up;
    ^Up = ^:B+ ^:A;
    """
    passes: list[Pass] = [
        simplify.flatten,
        simplify.drop_unreachable,
        *([partial(fill_grammar, params=params)] if params is not None else []),
        simplify.drop_unproductive,
        simplify.drop_unread_bindings,
        *([simplify.find_brackets, _within_limits] if brackets else []),
        push_reversal,
        simplify.start_at_rule,
    ]
    grammar = instantiate(program, expression, params)
    for one in passes:
        grammar = one(grammar)
    return grammar


def _within_limits(grammar: Grammar) -> Grammar:
    """Brackets make levels of what was a flat sequence."""
    for name, rule in grammar.rules.items():
        if depth(rule.body) > limits.NESTING + 2:
            raise limits.exceeded(
                f"With its brackets, {name} is nested over {limits.NESTING} levels deep.", None
            )
    return grammar
