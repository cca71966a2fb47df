"""What a rule's form says of its recursion: whether it is regular, linear or general, or counts for ever."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from enum import Enum

from ..digraphs import components
from ..values import conditions as c
from . import model as g
from .reversal import push_reversal


class RuleClass(Enum):
    """A linear rule calls a rule that is not regular at most once in any match, and so do those it calls."""

    REGULAR = "regular"
    LINEAR = "linear"
    GENERAL = "general"


def skeleton(grammar: g.Grammar) -> g.Grammar:
    """The grammar without conditions and values, in which `^` therefore reaches every step."""
    rules = {
        name: g.Rule((), g.rewrite(rule.body, _bare), rule.origin) for name, rule in grammar.rules.items()
    }
    return push_reversal(g.Grammar(grammar.start, rules))


def _bare(part: g.Expression) -> g.Expression:
    match part:
        case g.RuleStep() | g.RuleTest():
            return replace(part, condition=None, bindings=())
        case g.Use():
            return replace(part, arguments=())
        case g.Bracket():
            return g.Sequence(g.children(part))
    return part


def is_regular(grammar: g.Grammar) -> bool:
    """Whether each set of mutually recursive rules is all left-linear or all right-linear.

    A recursive call under a loop is neither.
    """
    return rule_classes(grammar)[grammar.start] is RuleClass.REGULAR


def rule_classes(grammar: g.Grammar) -> dict[str, RuleClass]:
    """The class of each rule of the skeleton. A rule and its reverse have the same."""
    grammar = skeleton(grammar)
    called = g.uses(grammar)
    classes: dict[str, RuleClass] = {}
    irregular: set[str] = set()
    for group in components(called):
        bodies = [grammar.rules[name].body for name in group]
        below = {classes[used] for name in group for used in called[name] if used in classes}
        if below <= {RuleClass.REGULAR} and linear_side(bodies, set(group)) is not None:
            found = RuleClass.REGULAR
        else:
            irregular.update(group)
            linear = RuleClass.GENERAL not in below and all(
                _most_calls(body, irregular) <= 1 for body in bodies
            )
            found = RuleClass.LINEAR if linear else RuleClass.GENERAL
        classes.update(dict.fromkeys(group, found))
    return classes


def linear_side(bodies: list[g.Expression], group: set[str]) -> int | None:
    """-1 if the calls of `group` all stand last in these bodies, else 0 if they all stand first."""
    return next((side for side in (-1, 0) if all(_only_at(side, body, group) for body in bodies)), None)


def _only_at(side: int, part: g.Expression, group: set[str]) -> bool:
    match part:
        case g.Use():
            return True
        case g.Choice() | g.Repeat(most=1):
            return all(_only_at(side, child, group) for child in g.children(part))
        case g.Sequence(items) if items:
            others = items[:-1] if side else items[1:]
            return _only_at(side, items[side], group) and not any(g.calls(item, group) for item in others)
    return not g.calls(part, group)


def _most_calls(part: g.Expression, rules: set[str]) -> int:
    """How often one match can call these rules, where 2 stands for any more."""
    if isinstance(part, g.Use):
        return part.rule in rules
    counts = [_most_calls(child, rules) for child in g.children(part)]
    if isinstance(part, g.Choice):
        return max(counts, default=0)
    return min(2, sum(counts) * (2 if isinstance(part, g.Repeat) and part.most != 1 else 1))


def unguarded_counters(grammar: g.Grammar) -> Iterator[str]:
    """The recursive rules whose arguments are only sums, and that test no value on the way to a call.

    If such a rule comes back to a node with other arguments, it does so again and again.
    """
    for group in map(set, components(g.uses(grammar))):
        bodies = [grammar.rules[name].body for name in group if grammar.rules[name].parameters]
        calls = [call for body in bodies for call in g.calls(body, group)]
        is_guarded = any(_guards(part, group) for body in bodies for part in g.walk(body))
        if calls and not is_guarded and all(_is_sum(term) for call in calls for term in call.arguments):
            yield from group


def _guards(part: g.Expression, group: Collection[str]) -> bool:
    """Whether it reads a value before it calls one of the group."""
    match part:
        case g.Sequence(items):
            last = max((at for at, item in enumerate(items) if g.calls(item, group)), default=0)
            return any(g.read_variables(g.Sequence(items[:last])))
        case g.Repeat(inner, _, most) if most != 1:
            return _guards(g.Sequence((inner, inner)), group)
    return False


def _is_sum(term: c.Term) -> bool:
    """Any other calculation may settle on a value, however late."""
    if isinstance(term, c.Arithmetic):
        return term.operator in "+-" and _is_sum(term.left) and _is_sum(term.right)
    return isinstance(term, c.Variable | c.Literal)
