"""The types, labels and properties of the graph that a statement names."""

from collections.abc import Iterable, Iterator, Mapping

from ..errors import Position
from ..plan.needs import Kind, Name, PropertyOf
from ..values.conditions import ANY, MARKER, Condition, Located, Names, Property, Term, leaves, properties
from . import tree
from .definitions import Definitions
from .items import measures, term_of

_Mention = tuple[Name | PropertyOf, Position | None]
# For each node variable, the sets of labels of which it must have one.
Labels = Mapping[str | None, tuple[Names, ...]]


def mentions(statement: tree.Rule | tree.Query, names: Definitions) -> Iterator[_Mention]:
    yield from _mentions(statement.body, {})
    if isinstance(statement, tree.Query):
        labels = labels_inside(statement.body, {})
        for item in statement.items:
            yield from _read_by(term_of(item), labels)
        for measure in measures(statement):
            columns = () if measure.of_nodes else names.columns_of_hops(statement, measure.path)
            for name in sorted(properties(measure.weight).difference(columns)):
                yield PropertyOf(name, measure.of_nodes, ANY), measure.position


def read_of_nodes(
    statement: tree.Rule | tree.Query, names: Definitions
) -> Iterator[tuple[Name, Position | None]]:
    """Only the labels, and the properties of nodes."""
    for read, position in mentions(statement, names):
        if isinstance(read, PropertyOf) and read.of_nodes:
            yield Name("property", read.name), position
        elif isinstance(read, Name) and read.kind == "label":
            yield read, position


def _mentions(part: tree.Expression | tree.Formula, labels: Labels) -> Iterator[_Mention]:
    """The names in it, in the order of the text. `labels` is what the formulas around it demand."""
    match part:
        case tree.Step(types) if types.query:
            pass
        case tree.Step() | tree.NodeTest():
            owners = part.types if isinstance(part, tree.Step) else part.labels
            yield from _names("type" if isinstance(part, tree.Step) else "label", [owners], part)
            for read in tree.properties_of(part):
                yield from _properties(read, isinstance(part, tree.NodeTest), [owners])
        case tree.Holds(condition):
            yield from _read_by(condition, labels)
        case tree.HasLabel():
            yield from _names("label", [part.labels], part)
        case tree.Pattern():
            yield from _names("label", part.source.labels, part.source)
            yield from _mentions(part.expression, {})
            yield from _names("label", part.target.labels, part.target)
        case _:
            inside = labels_inside(part, labels)
            for child in tree.children(part):
                yield from _mentions(child, inside)


def _read_by(part: Condition | Term | None, labels: Labels) -> Iterator[_Mention]:
    for leaf in leaves(part):
        if isinstance(leaf, Property):
            yield from _properties(leaf, True, labels.get(leaf.owner) or [ANY])


def labels_inside(part: tree.Expression | tree.Formula, around: Labels) -> Labels:
    if isinstance(part, tree.Exists | tree.Forall):
        return {variable: own for variable, own in around.items() if variable not in part.variables}
    labels = dict(around)
    for operand in part.operands if isinstance(part, tree.Conjunction) else (part,):
        if isinstance(operand, tree.HasLabel):
            labels[operand.variable] = (*labels.get(operand.variable, ()), operand.labels)
        for end in (operand.source, operand.target) if isinstance(operand, tree.Pattern) else ():
            labels[end.variable] = (*labels.get(end.variable, ()), *end.labels)
    return labels


def _names(kind: Kind, groups: Iterable[Names], part: Located) -> Iterator[_Mention]:
    return ((Name(kind, name), group.position or part.position) for group in groups for name in group.names)


def _properties(leaf: Property, of_nodes: bool, groups: Iterable[Names]) -> Iterator[_Mention]:
    """Each type or label that is named must have it by itself. Before a sync, nothing has the marker."""
    if leaf.name == MARKER:
        return iter(())
    if leaf.types:
        of_nodes, groups = False, [leaf.types]
    return ((each, leaf.position) for own in groups for each in property_of_each(leaf.name, of_nodes, own))


def property_of_each(name: str, of_nodes: bool, owners: Names) -> list[PropertyOf]:
    parts = [owners] if owners.negated else [Names((each,)) for each in owners.names]
    return [PropertyOf(name, of_nodes, part) for part in parts]
