"""Conditions on properties: when one guarantees another, and which values pass them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from random import Random

from ...errors import InputError
from ...grammar.model import RuleStep
from ...values import Date, DateTime, Duration, LocalDateTime, Value, calculate, compare
from ...values import conditions as c
from ...values.functions import constant
from ..fold import Work

# For `p OPERATOR a`: how `a` must compare with `b` so that `p WANTED b` follows.
_BOUNDS = {
    (">", ">"): ">=",
    (">", ">="): ">=",
    (">", "<>"): ">=",
    (">=", ">"): ">",
    (">=", ">="): ">=",
    (">=", "<>"): ">",
    ("<", "<"): "<=",
    ("<", "<="): "<=",
    ("<", "<>"): "<=",
    ("<=", "<"): "<",
    ("<=", "<="): "<=",
    ("<=", "<>"): "<",
    ("STARTS WITH", "STARTS WITH"): "STARTS WITH",
    ("ENDS WITH", "ENDS WITH"): "ENDS WITH",
    ("STARTS WITH", "CONTAINS"): "CONTAINS",
    ("ENDS WITH", "CONTAINS"): "CONTAINS",
    ("CONTAINS", "CONTAINS"): "CONTAINS",
}

_TRIES = 300
_DAY = Duration(0, 1, 0, 0)


def types_within(narrow: c.Names, wide: c.Names) -> bool:
    if narrow.query:
        return narrow == wide
    if narrow.negated:
        return wide.negated and set(wide.names) <= set(narrow.names)
    return all((name in wide.names) != wide.negated for name in narrow.names)


def step_within(narrow: RuleStep, wide: RuleStep) -> bool:
    """By their types and directions alone."""
    return wide.direction in (narrow.direction, c.Direction.BOTH) and types_within(narrow.types, wide.types)


def labels_within(narrow: c.Names, wide: c.Names) -> bool:
    """Unlike types, a node can have several labels, so one label says nothing against another."""
    return wide == c.ANY or (narrow.negated == wide.negated and types_within(narrow, wide))


def implies(known: Collection[c.Condition], wanted: c.Condition | None) -> bool:
    """Whether `wanted` is true wherever all that is `known` is true."""
    if wanted is None or wanted in known:
        return True
    if isinstance(wanted, c.And):
        return all(implies(known, part) for part in wanted.operands)
    if isinstance(wanted, c.Or) and any(implies(known, part) for part in wanted.operands):
        return True
    return any(_follows(fact, wanted) for fact in known)


def _follows(fact: c.Condition, wanted: c.Condition) -> bool:
    match fact, wanted:
        case c.Or(options), _:
            return all(implies(c.conjuncts(option), wanted) for option in options)
        case c.Compare(_, left, right), c.IsNull(operand, True):
            return operand in (left, right)
        case c.Compare("<" | ">" as given, left, right), _ if wanted == c.Compare(f"{given}=", left, right):
            # Not `=` to `<=`: some values are equal and yet have no order.
            return True
        case c.Compare(given, left, c.Literal(a)), c.Compare(operator, same, c.Literal(b)) if left == same:
            if given == "IN" and isinstance(a, tuple):
                return all(_is_plain(item) and compare(operator, item, b) is True for item in a)
            test = operator if given == "=" else _BOUNDS.get((given, operator))
            return test is not None and _is_plain(a) and compare(test, a, b) is True
    return False


def _is_plain(value: Value) -> bool:
    """Whether all values that equal this one also compare as it does."""
    return isinstance(value, str | Date) or (isinstance(value, int | float) and abs(value) < 2**52)


def near(value: Value) -> list[Value]:
    """The value, and some that are just beside it or hold it."""
    if isinstance(value, bool):
        return [value, not value]
    if isinstance(value, str):
        return [value, f"{value}z", f"z{value}", value[:-1] or "A"]
    if isinstance(value, tuple):
        return [*value[:20], *(other for item in value[:2] for other in near(item))]
    found: list[Value] = [value]
    with suppress(InputError):
        if isinstance(value, int | float):
            found += [calculate("+", value, step) for step in (1, -1, 0.5)]
        elif isinstance(value, Date | DateTime | LocalDateTime | Duration):
            found += [calculate(sign, value, _DAY) for sign in "+-"]
    return found


def solve(
    conditions: Sequence[c.Condition],
    known: Mapping[c.Property, Value],
    suggestions: Mapping[str, Sequence[Value]],
    random: Random | None,
    work: Work,
) -> dict[c.Property, Value] | None:
    """Values for the properties that are not `known`, or `None` if a short search finds none.

    Without `random` it prefers values that differ from each other, which pass few other conditions.
    """
    slots = list(dict.fromkeys(p for test in conditions for p in _slots(test) if p not in known))
    place = {slot: index for index, slot in enumerate(slots)}
    # Each condition is tested when the last of its properties gets a value.
    due: dict[int, list[c.Condition]] = {index: [] for index in range(-1, len(slots))}
    for test in conditions:
        due[max([place.get(slot, -1) for slot in _slots(test)], default=-1)].append(test)
    values = dict(known)
    if not all(_truth(test, values) for test in due[-1]):
        return None
    stack: list[list[Value]] = []
    passed = True
    for _ in range(_TRIES + 12 * len(slots)):
        if passed and len(stack) == len(slots):
            return {slot: values[slot] for slot in slots}
        if passed:
            slot = slots[len(stack)]
            options = [
                101 + len(stack),
                *_wanted(slot, due[len(stack)], values),
                *suggestions.get(slot.name, ()),
                None,
            ]
            stack.append(random.sample(options, len(options)) if random else options)
        work.spend(40)
        slot = slots[len(stack) - 1]
        if passed := bool(stack[-1]):
            values[slot] = stack[-1].pop(0)
            passed = all(_truth(test, values) for test in due[len(stack) - 1])
        elif len(stack) == 1:
            break
        else:
            stack.pop()
    return None


def _slots(part: c.Condition | c.Term) -> list[c.Property]:
    return [leaf for leaf in c.leaves(part) if isinstance(leaf, c.Property)]


def comparisons(condition: c.Condition | None) -> Iterator[c.Compare]:
    return (part for part in c.walk(condition) if isinstance(part, c.Compare))


def _wanted(
    slot: c.Property, tests: list[c.Condition], values: Mapping[c.Property, Value]
) -> Iterator[Value]:
    """Values near what the property is compared with."""
    for test in (comparison for condition in tests for comparison in comparisons(condition)):
        for own, other in ((test.left, test.right), (test.right, test.left)):
            if slot in _slots(own) and slot not in _slots(other):
                value = _value(other, values)
                yield from [(value,)] if test.operator == "IN" and own is test.right else near(value)


def _value(term: c.Term, values: Mapping[c.Property, Value]) -> Value:
    with suppress(InputError):
        return constant(
            c.substitute(term, lambda p: c.Literal(values.get(p)) if isinstance(p, c.Property) else p)
        )
    return None


def _truth(condition: c.Condition, values: Mapping[c.Property, Value]) -> bool | None:
    match condition:
        case c.Compare(operator, left, right):
            return compare(operator, _value(left, values), _value(right, values))
        case c.IsNull(operand, negated):
            return (_value(operand, values) is None) != negated
        case c.Not(operand):
            return None if (truth := _truth(operand, values)) is None else not truth
    truths = [_truth(operand, values) for operand in condition.operands]
    deciding = isinstance(condition, c.Or)
    return deciding if deciding in truths else None if None in truths else not deciding
