"""The variables that a query's body fixes by a value."""

from collections.abc import Iterator, Mapping

from ...grammar import reverse
from ...grammar.model import Grammar
from ...plan.formula import Formula, Holds, Join, Labelled, PathRule, Related
from ...plan.groups import Group
from ...plan.projections import Projection
from ...values.conditions import ANY
from ..anchors import Anchors, anchors_of, fixed_by


def anchored_variables(body: Formula, grammars: Mapping[PathRule, Grammar]) -> Iterator[tuple[str, Anchors]]:
    """In every match, the variable is a node that one of its anchors selects."""
    parts = list(_required(body))
    labels = {
        part.variable: part.labels for part in parts if isinstance(part, Labelled) and not part.labels.negated
    }
    for part in parts:
        found: list[tuple[str, Anchors]] = []
        if isinstance(part, Holds):
            found = [(name, fixed_by(part.condition, name, labels.get(name, ANY))) for name in part.variables]
        for path in [part] if isinstance(part, Related) else part.paths if isinstance(part, Group) else ():
            grammar = grammars[path.rule]
            found += [(path.source, anchors_of(grammar)), (path.target, anchors_of(reverse(grammar)))]
        yield from ((name, anchors) for name, anchors in found if anchors)


def _required(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, Join | Projection):
        for operand in formula.operands:
            yield from _required(operand)
    else:
        yield formula
