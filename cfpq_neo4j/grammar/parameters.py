"""Putting the caller's values in place of `$parameters`."""

from collections.abc import Mapping
from dataclasses import replace

from .. import values
from ..errors import ProgramError, nearest
from ..language import limits, tree
from ..values import Value
from ..values import conditions as c
from ..values.constants import constant, is_constant
from .model import Expression, Grammar, RuleStep, RuleTest, Use
from .traversal import rewrite_rules


def fill_parameters(part: c.Part, params: Mapping[str, Value]) -> c.Part:
    """The condition or term with literals for its parameters. Raises `ProgramError` for a missing one."""

    def filled(leaf: c.Leaf) -> c.Leaf:
        if not isinstance(leaf, c.Parameter):
            return leaf
        if leaf.name not in params:
            other = nearest(leaf.name, params)
            hint = f"Give it with --param {leaf.name}=VALUE, or in Python with params={{{leaf.name!r}: …}}."
            hint += f" A parameter {other} was given." if other else ""
            raise ProgramError(f"The parameter {c.show_condition(leaf)} has no value.", leaf.position, hint)
        return c.Literal(params[leaf.name], position=leaf.position)

    return c.substitute(part, filled)


def fill_counts(repeat: tree.Repeat, params: Mapping[str, Value] | None) -> tuple[int, int | None]:
    """The least and greatest count. Without `params`, those that cover every value of a parameter."""
    least = _count(repeat.least, params) or 0
    most = _count(repeat.most, params)
    if most is not None and least > most:
        raise ProgramError(f"The least count, {least}, is above the greatest, {most}.", repeat.position)
    return least, most


def _count(count: int | c.Parameter | None, params: Mapping[str, Value] | None) -> int | None:
    if not isinstance(count, c.Parameter):
        return count
    if params is None:
        return None
    value, name = constant(fill_parameters(count, params)), c.show_condition(count)
    if type(value) is not int or value < 0:
        message = f"A repetition count is a whole number from 0 up, and {name} is {values.show(value)}."
        raise ProgramError(message, count.position)
    if value > limits.REPETITIONS:
        message = f"A repetition count may be at most {limits.REPETITIONS:,}, and {name} is {value:,}."
        raise limits.exceeded(message, count.position)
    return value


def fill_grammar(grammar: Grammar, params: Mapping[str, Value]) -> Grammar:
    def change(part: Expression) -> Expression:
        if isinstance(part, Use) and part.arguments:
            return replace(
                part, arguments=tuple(_argument(fill_parameters(a, params)) for a in part.arguments)
            )
        if isinstance(part, RuleStep | RuleTest) and part.condition:
            return replace(part, condition=fill_parameters(part.condition, params))
        return part

    return rewrite_rules(grammar, change)


def _argument(term: c.Term) -> c.Term:
    """An argument such as `-$n` or `[$a, $b]` is a literal once its parameters are."""
    return c.Literal(constant(term), position=term.position) if is_constant(term) else term
