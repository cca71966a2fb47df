"""The types, labels and properties that a program names and a graph lacks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from ..budget import Budget
from ..errors import InputError, Position, ProgramError, suggestion, warn
from ..graph.reader import Reader, Vocabulary
from ..language import tree
from ..language.definitions import Definitions
from ..language.mentions import mentions
from ..plan.needs import ELEMENT_ID, Name, PropertyOf
from ..values.conditions import ANY, Binding, Compare, Property, Variable, leaves, show_names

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
    wanted = [each for each in wanted if isinstance(each, Name) or _has_owners(each, vocabulary)]
    listed = [each for each in wanted if each.name in _known(each, vocabulary)]
    present: set[Name | PropertyOf] = {each for each in listed if isinstance(each, Name)}
    present.update(reader.kinds([each for each in listed if isinstance(each, PropertyOf)], budget))
    messages: dict[str, Position | None] = {}
    for each in wanted:
        if others := _held_instead(each, vocabulary, reader, budget):
            hint = f"Letter case counts. If you do mean `{each.name}`, {_EXCUSE}"
            raise ProgramError(f"{_lack_of(each, vocabulary)}, only `{others[0]}`.", places[each], hint)
        if each not in present:
            hint = "" if each in listed else suggestion(each.name, _known(each, vocabulary))
            if isinstance(each, Name) and (program.queries(each.name) or program.rules(each.name)):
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
    yield from (each for each in _first_places(program, (name,)) if isinstance(each, Name))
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


def _known(each: Name | PropertyOf, vocabulary: Vocabulary) -> frozenset[str]:
    if isinstance(each, PropertyOf):
        return vocabulary.properties
    return vocabulary.types if each.kind == "type" else vocabulary.labels


def _lack_of(each: Name | PropertyOf, vocabulary: Vocabulary) -> str:
    if isinstance(each, PropertyOf) and each.name in vocabulary.properties:
        return f"No {_owners(each)} has the property `{each.name}`"
    return f"The graph has no {each.kind if isinstance(each, Name) else 'property'} `{each.name}`"


def _held_instead(
    wanted: Name | PropertyOf, vocabulary: Vocabulary, reader: Reader, budget: Budget
) -> list[str]:
    """The other letter cases in which the graph has a name that it lacks. A property's owners count first."""
    known, folded = _known(wanted, vocabulary), wanted.name.casefold()
    others = sorted(name for name in known if name.casefold() == folded and name != wanted.name)
    if isinstance(wanted, Name):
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
) -> Mapping[Name | PropertyOf, Position | None]:
    definitions = Definitions(program.statements)
    places: dict[Name | PropertyOf, Position | None] = {}
    for statement in (each for name in names for each in definitions.reached_from(name)):
        for mentioned, position in mentions(statement, definitions):
            places.setdefault(mentioned, position)
    return places


def _has_owners(wanted: PropertyOf, vocabulary: Vocabulary) -> bool:
    known = vocabulary.labels if wanted.of_nodes else vocabulary.types
    return wanted.owners.negated or not known.isdisjoint(wanted.owners.names)


def _owners(wanted: PropertyOf) -> str:
    what = "node" if wanted.of_nodes else "relationship"
    return what if wanted.owners == ANY else f":{show_names(wanted.owners)} {what}"
