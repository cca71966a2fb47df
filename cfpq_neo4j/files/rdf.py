"""RDF. A triple between two resources is a relationship, and one with a literal a property."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any
from xml.parsers import expat

from pyoxigraph import BlankNode, Literal, RdfFormat, Triple, parse

from ..budget import checkpoint
from ..errors import InputError, note
from ..values import Value, to_text
from .assembly import GraphRows, Records
from .formats import Format, Part, recognise
from .properties import PARSERS

SYNTAXES = {Format.TURTLE: RdfFormat.TURTLE, Format.RDF_XML: RdfFormat.RDF_XML}
# The parser wants a base for an address such as <#a>. It is taken off again, so the id is as written.
BASE = "relative:/"
XSD = "http://www.w3.org/2001/XMLSchema#"
TYPES = {
    **dict.fromkeys(("integer", "int", "long", "short", "byte", "unsignedInt", "unsignedLong"), "int"),
    **dict.fromkeys(("nonNegativeInteger", "positiveInteger", "negativeInteger"), "int"),
    **dict.fromkeys(("decimal", "double", "float"), "float"),
    **{name: name.lower() for name in ("boolean", "date", "dateTime")},
}


def read_rdf(parts: Sequence[Part], encoding: str | None) -> list[GraphRows]:
    """All files at once, since they are one set of triples with one set of names."""
    links: dict[tuple[str, str, str], None] = {}
    literals: dict[str, dict[str, dict[Literal, None]]] = {}
    predicates: dict[str, str] = {}
    for number, part in enumerate(parts, 1):
        id_of = _Ids(part.name, f".{number}" if len(parts) > 1 else "")
        for triple in _triples(part, encoding):
            subject = id_of(triple.subject)
            predicate = predicates.setdefault(iri := id_of(triple.predicate), iri)
            if isinstance(triple.object, Literal):
                literals.setdefault(subject, {}).setdefault(predicate, {})[triple.object] = None
            else:
                links[subject, predicate, id_of(triple.object)] = None
    names, records = _short_names(predicates), Records(parts[0].name)
    for subject, predicate, target in links:
        records.add_edge(subject, target, {}, names[predicate])
    for subject, own in literals.items():
        records.add_node(subject, {names[predicate]: _value(each) for predicate, each in own.items()}, ())
    return records.rows()


def _triples(part: Part, encoding: str | None) -> Iterator[Any]:
    format, text = recognise(part), part.text(encoding)
    try:
        if format is Format.RDF_XML:
            # Unlike the parser of RDF, expat notices a cut file and entities that expand without end.
            expat.ParserCreate().Parse(text, True)
            text = re.sub(r"\A<\?xml .*?\?>", "", text)
        # Large public files have addresses that break the letter of the standard.
        for triple in parse(text, SYNTAXES.get(format, RdfFormat.N_QUADS), base_iri=BASE, lenient=True):
            checkpoint()
            yield triple
    except (SyntaxError, expat.ExpatError) as error:
        line, reason = f", line {error.lineno}" if error.lineno else "", error.args[0].rpartition(": ")
        cause = reason[2] if isinstance(error, SyntaxError) else reason[0]
        raise InputError(f"{part.name}{line}: this is not {format.value}. {cause}.") from None


class _Ids:
    """A blank node's label holds only within its file, which `scope` tells from the others."""

    def __init__(self, name: str, scope: str) -> None:
        self._name, self._scope = name, scope
        self._unlabelled: dict[str, str] = {}

    def __call__(self, term: Any) -> str:
        if isinstance(term, Triple):
            raise InputError(f"{self._name} has a triple about a triple, which no relationship can be.")
        if not isinstance(term, BlankNode):
            return str(term.value).removeprefix(BASE)
        label = term.value
        # The parser labels a node without a label at random, and each read should give the same graph.
        if re.fullmatch("[0-9a-f]{24,32}", label):
            label = self._unlabelled.setdefault(label, f"#{len(self._unlabelled) + 1}")
        return f"_:{label}{self._scope}"


def _short_names(predicates: Iterable[str]) -> dict[str, str]:
    """The part after the last # or /, unless two predicates share it."""
    short = {iri: re.split("[#/]", iri)[-1] or iri for iri in predicates}
    uses = Counter(short.values())
    if shared := [iri for iri, name in short.items() if uses[name] > 1]:
        note(f"Several predicates end in {short[shared[0]]!r}, so all keep their whole names: `{shared[0]}`.")
    return {iri: name if uses[name] == 1 else iri for iri, name in short.items()}


def _value(literals: Iterable[Literal]) -> Value:
    """Several are a list, whose items Neo4j wants of one kind."""
    values = list(map(_literal, literals))
    if len(values) == 1:
        return values[0]
    return tuple(values if len(set(map(type, values))) == 1 else map(to_text, values))


def _literal(literal: Literal) -> Value:
    with suppress(KeyError, ValueError, OverflowError):
        return PARSERS[TYPES[literal.datatype.value.removeprefix(XSD)]](literal.value)
    return literal.value
