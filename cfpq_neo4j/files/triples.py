"""N-Triples. A triple between two resources is a relationship, and one with a literal a property."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from pyoxigraph import BlankNode, Literal, RdfFormat, Triple, parse

from ..budget import checkpoint
from ..errors import InputError, note
from ..values import Value, parse_date, parse_datetime, to_text
from .assembly import GraphRows
from .delimited import text_of
from .options import FileFormat
from .properties import parse_boolean, parse_float, parse_integer
from .records import Records
from .unpack import Part

XSD = "http://www.w3.org/2001/XMLSchema#"
PARSERS: dict[str, Callable[[str], Value]] = {
    **dict.fromkeys(
        ("integer", "int", "long", "short", "byte", "unsignedInt", "unsignedLong"), parse_integer
    ),
    **dict.fromkeys(("nonNegativeInteger", "positiveInteger", "negativeInteger"), parse_integer),
    **dict.fromkeys(("decimal", "double", "float"), parse_float),
    "boolean": parse_boolean,
    "date": parse_date,
    "dateTime": parse_datetime,
}


def read_triples(parts: Sequence[Part], options: FileFormat) -> list[GraphRows]:
    """All files at once, since they are one set of triples with one set of names."""
    links: dict[tuple[str, str, str], None] = {}
    literals: dict[str, dict[str, dict[Literal, None]]] = {}
    predicates: dict[str, str] = {}
    for number, part in enumerate(parts, 1):
        scope = f".{number}" * (len(parts) > 1)
        for triple in _triples(part, options):
            subject = _id(triple.subject, scope, part)
            predicate = predicates.setdefault(triple.predicate.value, triple.predicate.value)
            if isinstance(triple.object, Literal):
                literals.setdefault(subject, {}).setdefault(predicate, {})[triple.object] = None
            else:
                links[subject, predicate, _id(triple.object, scope, part)] = None
    names, records = _short_names(predicates), Records(parts[0].name)
    for subject, predicate, target in links:
        records.add_edge(subject, target, {}, names[predicate])
    for subject, own in literals.items():
        records.add_node(subject, {names[predicate]: _value(each) for predicate, each in own.items()}, ())
    return records.rows()


def _triples(part: Part, options: FileFormat) -> Iterator[Any]:
    try:
        # Large public files have addresses that break the letter of the standard.
        for triple in parse(text_of(part, options), RdfFormat.N_TRIPLES, lenient=True):
            checkpoint()
            yield triple
    except SyntaxError as error:
        reason = error.msg.partition(": ")[2] or error.msg
        raise InputError(f"{part.name}, line {error.lineno}: this is not N-Triples. {reason}.") from None


def _id(term: Any, scope: str, part: Part) -> str:
    """A blank node's label holds only within its file."""
    if isinstance(term, Triple):
        raise InputError(f"{part.name} has a triple about a triple, which no relationship can stand for.")
    return f"_:{term.value}{scope}" if isinstance(term, BlankNode) else str(term.value)


def _short_names(predicates: Iterable[str]) -> dict[str, str]:
    """The part after the last # or /, unless two predicates share it."""
    short = {iri: re.split("[#/]", iri)[-1] or iri for iri in predicates}
    uses = Counter(short.values())
    if shared := [iri for iri, name in short.items() if uses[name] > 1]:
        note(
            f"Several predicates end in {short[shared[0]]!r}, so they keep their whole names: `{shared[0]}`."
        )
    return {iri: name if uses[name] == 1 else iri for iri, name in short.items()}


def _value(literals: Iterable[Literal]) -> Value:
    """Several are a list, whose items Neo4j wants of one kind."""
    values = list(map(_literal, literals))
    if len(values) == 1:
        return values[0]
    return tuple(values if len(set(map(type, values))) == 1 else map(to_text, values))


def _literal(literal: Literal) -> Value:
    with suppress(KeyError, ValueError, OverflowError):
        return PARSERS[literal.datatype.value.removeprefix(XSD)](literal.value)
    return literal.value
