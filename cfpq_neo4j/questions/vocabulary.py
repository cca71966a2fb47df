"""The types, labels and properties that a program names and a graph lacks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from ..budget import Budget
from ..errors import InputError, Position, ProgramError, suggestion, warn
from ..graph.reader import PropertyOf, Reader, Vocabulary
from ..language import tree
from ..language.definitions import Definitions
from ..language.items import measures, term_of
from ..plan.needs import ELEMENT_ID
from ..values.conditions import (
    ANY,
    MARKER,
    Binding,
    Compare,
    Located,
    Names,
    Property,
    Variable,
    leaves,
    properties,
    show_names,
)


class _Name(NamedTuple):
    """`kind` is `type` or `label`."""

    kind: str
    name: str


_Mention = tuple[_Name | PropertyOf, Position | None]
# For each node variable, the sets of labels of which it must have one.
Labels = Mapping[str | None, tuple[Names, ...]]

_EXCUSE = "name it with --may-be-empty, or with may_be_empty in Python."


def missing(
    program: tree.Program,
    names: Iterable[str],
    reader: Reader,
    budget: Budget,
    may_be_empty: Collection[str] = (),
) -> list[str]:
    """A message, with its first place, for each missing name that these rules or queries reach.

    Raises `ProgramError` for one that the graph has only in another letter case. The types, labels and
    properties `may_be_empty` are excused from both.
    """
    places, vocabulary = _first_places(program, tuple(names)), reader.vocabulary(budget)
    wanted = [each for each in places if each.name not in may_be_empty]
    # A type or label that is missing itself explains why nothing of it has a property.
    wanted = [each for each in wanted if isinstance(each, _Name) or _has_owners(each, vocabulary)]
    listed = [each for each in wanted if each.name in _known(each, vocabulary)]
    present: set[_Name | PropertyOf] = {each for each in listed if isinstance(each, _Name)}
    present.update(reader.kinds([each for each in listed if isinstance(each, PropertyOf)], budget))
    messages: dict[str, Position | None] = {}
    for each in wanted:
        if others := _held_instead(each, vocabulary, reader, budget):
            hint = f"Letter case counts. If you do mean `{each.name}`, {_EXCUSE}"
            raise ProgramError(f"{_lack_of(each, vocabulary)}, only `{others[0]}`.", places[each], hint)
        if each not in present:
            hint = "" if each in listed else suggestion(each.name, _known(each, vocabulary))
            if isinstance(each, _Name) and (program.queries(each.name) or program.rules(each.name)):
                hint += f" In a path, the program's own `{each.name}` is written without : or @."
            messages.setdefault(f"{_lack_of(each, vocabulary)}.{hint}", places[each])
    return [position.point_at(text) if position else text for text, position in messages.items()]


def check_doubts(program: tree.Program, name: str, vocabulary: Vocabulary) -> None:
    """Raises `InputError` if the rule or query meets a doubt that the graph's files have left."""
    uses = set(_uses(program, name)) if vocabulary.doubts else set()
    for doubt in vocabulary.doubts:
        if doubt.use in uses and doubt.unless not in uses:
            raise InputError(doubt.message)


def _uses(program: tree.Program, name: str) -> Iterator[tuple[str, str]]:
    """A property that is bound to a variable counts as compared if any variable is."""
    yield from (each for each in _first_places(program, (name,)) if isinstance(each, _Name))
    parts = list(tree.everything_in(Definitions(program.statements).reached_from(name)))
    bound = [leaf for part in parts if isinstance(part, Binding) for leaf in leaves(part.term)]
    for part in (part for part in parts if isinstance(part, Compare) and part.operator in ("=", "<>", "IN")):
        own = list(leaves(part))
        compared = own + bound if any(isinstance(leaf, Variable) for leaf in own) else own
        yield from (("=", leaf.name) for leaf in compared if isinstance(leaf, Property))
        if part.operator == "IN" and isinstance(part.right, Property):
            yield "IN", part.right.name


def check_shown(shown: Iterable[str], reader: Reader, budget: Budget) -> None:
    """The same for the properties that an answer is to show."""
    vocabulary = reader.vocabulary(budget)
    for name in (name for name in shown if name != ELEMENT_ID):
        text = f"The graph has no property `{name}` to show"
        if others := _held_instead(PropertyOf(name, True, ANY), vocabulary, reader, budget):
            raise ProgramError(f"{text}, only `{others[0]}`. Letter case counts.")
        if name not in vocabulary.properties:
            warn(f"{text}.{suggestion(name, vocabulary.properties)}")


def _known(each: _Name | PropertyOf, vocabulary: Vocabulary) -> frozenset[str]:
    if isinstance(each, PropertyOf):
        return vocabulary.properties
    return vocabulary.types if each.kind == "type" else vocabulary.labels


def _lack_of(each: _Name | PropertyOf, vocabulary: Vocabulary) -> str:
    if isinstance(each, PropertyOf) and each.name in vocabulary.properties:
        return f"No {_owners(each)} has the property `{each.name}`"
    return f"The graph has no {each.kind if isinstance(each, _Name) else 'property'} `{each.name}`"


def _held_instead(
    wanted: _Name | PropertyOf, vocabulary: Vocabulary, reader: Reader, budget: Budget
) -> list[str]:
    """The other letter cases in which the graph has a name that it lacks. A property's owners count first."""
    known, folded = _known(wanted, vocabulary), wanted.name.casefold()
    others = sorted(name for name in known if name.casefold() == folded and name != wanted.name)
    if isinstance(wanted, _Name):
        return [] if wanted.name in known else others

    def is_held(name: str, places: list[PropertyOf]) -> bool:
        # Neo4j goes on listing the properties that nothing has any more, so a value is looked for.
        return name in known and any(reader.kinds([replace(at, name=name)], budget) for at in places)

    for places in [wanted], [PropertyOf(wanted.name, of_nodes, ANY) for of_nodes in (True, False)]:
        if not others or is_held(wanted.name, places):
            break
        if held := [name for name in others if is_held(name, places)]:
            return held
    return []


@lru_cache(64)
def _first_places(
    program: tree.Program, names: tuple[str, ...]
) -> Mapping[_Name | PropertyOf, Position | None]:
    definitions = Definitions(program.statements)
    places: dict[_Name | PropertyOf, Position | None] = {}
    for statement in (each for name in names for each in definitions.reached_from(name)):
        for mentioned, position in mentions(statement, definitions):
            places.setdefault(mentioned, position)
    return places


def mentions(statement: tree.Rule | tree.Query, names: Definitions) -> Iterator[_Mention]:
    return chain(_mentions(statement.body, {}), _in_head(statement, names))


def _has_owners(wanted: PropertyOf, vocabulary: Vocabulary) -> bool:
    known = vocabulary.labels if wanted.of_nodes else vocabulary.types
    return wanted.owners.negated or not known.isdisjoint(wanted.owners.names)


def _owners(wanted: PropertyOf) -> str:
    what = "node" if wanted.of_nodes else "relationship"
    return what if wanted.owners == ANY else f":{show_names(wanted.owners)} {what}"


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
            for leaf in leaves(condition):
                if isinstance(leaf, Property):
                    yield from _properties(leaf, True, labels.get(leaf.owner) or [ANY])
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


def _in_head(statement: tree.Rule | tree.Query, names: Definitions) -> Iterator[_Mention]:
    if isinstance(statement, tree.Query):
        labels = labels_inside(statement.body, {})
        for leaf in (leaf for item in statement.items for leaf in leaves(term_of(item))):
            if isinstance(leaf, Property):
                yield from _properties(leaf, True, labels.get(leaf.owner) or [ANY])
        for measure in measures(statement):
            columns = () if measure.of_nodes else names.columns_of_hops(statement, measure.path)
            for name in sorted(properties(measure.weight).difference(columns)):
                yield PropertyOf(name, measure.of_nodes, ANY), measure.position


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


def _names(kind: str, groups: Iterable[Names], part: Located) -> Iterator[_Mention]:
    return ((_Name(kind, name), group.position or part.position) for group in groups for name in group.names)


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
