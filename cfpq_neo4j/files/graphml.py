"""GraphML, as networkx, Gephi, yEd, APOC and TinkerPop write it."""

import io
import json
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

from ..errors import InputError
from ..values import show
from .assembly import GraphRows, Records, warn_undirected
from .formats import Part
from .header import ADMIN_TYPES
from .properties import PARSERS


def read_graphml(part: Part, prefix: str | None) -> list[GraphRows]:
    records, keys = Records(part.name, prefix), _Keys(part.name)
    undirected = False
    for element, graph in _elements(part):
        if element.tag == "key":
            keys.declare(element)
        elif element.tag == "node":
            records.add_node(element.get("id"), *keys.attributes(element, "labels"))
        elif element.tag == "edge":
            records.add_edge(element.get("source"), element.get("target"), *keys.attributes(element, "label"))
            usual = "false" if graph.get("edgedefault") == "undirected" else "true"
            undirected |= element.get("directed", usual) == "false"
        else:
            raise InputError(f"{part.name} has a hyperedge, and a relationship has two ends. Make it a node.")
    if undirected:
        warn_undirected(part.name)
    return records.rows()


def _elements(part: Part) -> Iterator[tuple[Element, Element]]:
    """Each key, node and edge with its parent, which then forgets it, so that the tree stays small."""
    open_elements: list[Element] = []
    try:
        for event, element in iterparse(io.BytesIO(part.data), ("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                open_elements.append(element)
                continue
            open_elements.pop()
            is_ours = open_elements and open_elements[-1].tag in ("graph", "graphml")
            if is_ours and element.tag in ("key", "node", "edge", "hyperedge"):
                yield element, open_elements[-1]
                open_elements[-1].remove(element)
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"Cannot read {part.name} as GraphML: {error}.") from None


class _Keys:
    def __init__(self, name: str) -> None:
        self._name = name
        self._keys: dict[tuple[str, str], dict[str, str]] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}

    def declare(self, element: Element) -> None:
        for owner, defaults in self._defaults.items():
            if element.get("for", "all") in (owner, "all"):
                self._keys[owner, element.get("id", "")] = element.attrib
                if default := element.findtext("default"):
                    defaults |= self._entry(element.attrib, default, element)

    def attributes(self, element: Element, in_tag: str) -> tuple[dict[str, Any], str | None]:
        """And the labels or the type, if APOC has put them into the tag itself, under the name `in_tag`."""
        found = dict(self._defaults[element.tag])
        for data in element.iterfind("data"):
            # Elements inside are a drawing's shapes and colours.
            if not len(data):
                id = data.get("key", "")
                found |= self._entry(self._keys.get((element.tag, id), {"id": id}), data.text or "", element)
        if own := element.get(in_tag):
            found.pop(in_tag, None)
        return found, own or None

    def _entry(self, key: dict[str, str], text: str, owner: Element) -> dict[str, Any]:
        """The name and value of an attribute with this declaration. APOC writes lists as JSON."""
        name, type = key.get("attr.name", key.get("id", "")), ADMIN_TYPES.get(key.get("attr.type", ""), "")
        try:
            if "attr.list" in key:
                return {name: json.loads(text)}
            if type not in ("int", "float", "boolean"):
                return {name: text}
            return {name: PARSERS[type](text.strip()) if text.strip() else None}
        except ValueError as error:
            named = show(owner.get("id") or f"{owner.get('source')} to {owner.get('target')}")
            raise InputError(f"{self._name}, {owner.tag} {named}, attribute {name!r}: {error}.") from None
