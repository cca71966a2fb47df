"""Terms that hold only literals, and so have one value."""

from ..errors import InputError, ProgramError
from . import conditions as c
from .arithmetic import calculate, negate
from .functions import call
from .model import Value
from .parts import part_of


def is_constant(term: c.Term) -> bool:
    return all(isinstance(leaf, c.Literal) for leaf in c.leaves(term))


def constant(term: c.Term) -> Value:
    """Raises `ProgramError` where the calculation fails."""
    try:
        return _value(term)
    except InputError as error:
        raise ProgramError(str(error), term.position) from None


def _value(term: c.Term) -> Value:
    return apply(term, [_value(each) for each in c.operands_of(term) if isinstance(each, c.Term)])


def apply(term: c.Term, operands: list[Value]) -> Value:
    """Its value, given those of its operands. Raises `InputError` where the calculation fails."""
    match term:
        case c.Negative():
            return negate(*operands)
        case c.ListOf():
            return tuple(operands)
        case c.Arithmetic(operator):
            return calculate(operator, *operands)
        case c.Function(name):
            return call(name, *operands)
        case c.TimePart(_, name):
            return part_of(operands[0], name)
    assert isinstance(term, c.Literal)
    return term.value
