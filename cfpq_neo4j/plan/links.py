"""Which formulas tie their variables together, so that one of them leads to the others.

A path atom does: few of all pairs match it. Its negation does not, and would list nearly all pairs.
"""

from collections.abc import Iterable, Sequence

from ..values.conditions import Compare
from .formula import Either, Formula, Holds, Join, Not, variables_read


def links(formula: Formula) -> bool:
    if len(formula.variables) < 2:
        return True
    match formula:
        case Holds(Compare("=", left, right)):
            return len(set(variables_read(left))) == len(set(variables_read(right))) == 1
        case Holds() | Not():
            return False
        case Either(options):
            return all(
                len(option.variables) == len(formula.variables) and links(option) for option in options
            )
        case Join(parts):
            return linked(formula.variables[:1], filter(links, parts)) >= set(formula.variables)
    return True


def linked(start: Iterable[str], formulas: Iterable[Formula]) -> set[str]:
    """These variables, and all that a chain of the formulas leads to."""
    found = set(start)
    waiting: Sequence[Formula] = list(formulas)
    while touched := [formula for formula in waiting if not found.isdisjoint(formula.variables)]:
        found.update(variable for formula in touched for variable in formula.variables)
        waiting = [formula for formula in waiting if formula not in touched]
    return found
