"""The nodes that a program fixes by a value, from which a reader can start as it would from given ones."""

from collections.abc import Iterator
from contextlib import suppress

from ..errors import InputError
from ..grammar import model as g
from ..plan.needs import Selector
from ..values import Value
from ..values import conditions as c
from ..values.comparison import as_list
from ..values.constants import constant, is_constant

Anchors = tuple[Selector, ...]

MOST_ANCHORS = 1000
# How many calls deep the first test of a path is looked for.
DEEPEST = 20


def anchors_of(grammar: g.Grammar) -> Anchors:
    """Every matching path starts at a node that one of these selects, unless there are none."""
    known: dict[str, Anchors | None] = {}

    def of(part: g.Expression, inside: tuple[str, ...]) -> Anchors | None:
        """`None` if it may start anywhere. `inside` are the rules that were called to get here."""
        match part:
            case g.RuleTest(labels, condition):
                return fixed_by(condition, None, labels) or None
            case g.Sequence(items):
                for item in items:
                    if (found := of(item, inside)) is not None or not isinstance(item, g.RuleTest):
                        return found
            case g.Choice(options):
                each = [of(option, inside) for option in options]
                return (
                    None if None in each else tuple(dict.fromkeys(one for own in each for one in own or ()))
                )
            case g.Repeat(inner, least) if least:
                return of(inner, inside)
            case g.Bracket(open=first):
                return of(first, inside)
            case g.Use(rule) if rule in inside:
                return ()  # A rule that starts with itself starts where it otherwise does.
            case g.Use(rule) if len(inside) < DEEPEST:
                if rule not in known:
                    known[rule] = of(grammar.rules[rule].body, (*inside, rule))
                return known[rule]
        return None

    return of(g.Use(grammar.start), ()) or ()


def fixed_by(condition: c.Condition | None, owner: str | None, labels: c.Names) -> Anchors:
    """Selectors, if there are any, for all nodes with one of the labels that can pass as `owner`."""
    for name, values in _equalities(condition, owner):
        # Half of all nodes may have the same boolean.
        if 0 < len(values) <= MOST_ANCHORS and not any(
            isinstance(each, bool | tuple | None) for each in values
        ):
            choices = [()] if labels.negated else [(label,) for label in labels.names]
            return tuple(Selector(own, ((name, value),)) for own in choices for value in values)
    return ()


def _equalities(condition: c.Condition | None, owner: str | None) -> Iterator[tuple[str, tuple[Value, ...]]]:
    terms: c.Term
    for part in c.conjuncts(condition):
        match part:
            case c.Compare("=", c.Property() as subject, term) | c.Compare(
                "=", term, c.Property() as subject
            ):
                terms = c.ListOf((term,))
            case c.Compare("IN", c.Property() as subject, c.ListOf() | c.Literal(tuple()) as terms):
                pass
            case _:
                continue
        if subject.owner == owner and is_constant(terms):
            # The engine reports a calculation that fails, if it ever gets there.
            with suppress(InputError):
                yield subject.name, as_list(constant(terms))
