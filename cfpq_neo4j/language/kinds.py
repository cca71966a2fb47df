"""Which parameters take an expression, and which a value."""

from collections import defaultdict

from ..values.conditions import quote_name
from .definitions import Definitions
from .report import Report
from .scopes import Kind, Resolver, Slot


def infer_kinds(names: Definitions) -> dict[Slot, Kind]:
    """The kind of every parameter that some rule uses. One that is only passed on takes the callee's."""
    kinds: dict[Slot, Kind] = {}
    callers: dict[Slot, list[Slot]] = defaultdict(list)
    presumed: list[Slot] = []
    for rule in (rule for rules in names.rules.values() for rule in rules if rule.parameters):
        # Its mistakes are reported when it is resolved again, with the kinds known.
        resolver = Resolver(rule, names, None, Report(silent=True))
        resolver.resolve(rule.body)
        for slot, kind, _ in resolver.uses:
            kinds.setdefault(slot, kind)
        for caller, callee in resolver.passes:
            callers[callee].append(caller)
        presumed += resolver.presumed
    _pass_back(kinds, callers)
    kinds = dict.fromkeys(presumed, Kind.EXPRESSION) | kinds
    _pass_back(kinds, callers)
    return kinds


def _pass_back(kinds: dict[Slot, Kind], callers: dict[Slot, list[Slot]]) -> None:
    known = list(kinds)
    for slot in known:
        for caller in callers[slot]:
            if caller not in kinds:
                kinds[caller] = kinds[slot]
                known.append(caller)


def check_kinds(
    resolver: Resolver, parameters: tuple[str, ...], kinds: dict[Slot, Kind], report: Report
) -> None:
    """Report the parameters that the resolved rule uses in both ways."""
    clashes = {
        slot: (kind, at) for slot, kind, at in reversed(resolver.uses) if kinds.get(slot, kind) is not kind
    }
    for slot, (kind, position) in clashes.items():
        report.error(
            f"{quote_name(parameters[slot[1]])} is {kind.value} here, and {kinds[slot].value} elsewhere.",
            position,
            "A parameter is one or the other. Give the rule two parameters.",
        )
