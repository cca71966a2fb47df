"""Neo4j Browser's CSV export, whose cells are nodes, relationships and paths in Cypher's notation."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError, note
from ..graph.buffers import to_objects, whole
from ..values import show, to_text
from .assembly import GraphRows, Records
from .header import EDGE_ROLES, find_roles
from .tables import Sheet

NAME = r"(?:`[^`]*`|\w+)"
# Older versions put no quotes around text, so a map ends only where something else can start.
NODE = rf"\((?::{NAME})* ?(?:\{{.*?\}})?\)(?=<?-\[|$)"
RELATIONSHIP = rf"\[:{NAME} ?(?:\{{.*?\}})?\](?=->?\(|$)"
ELEMENT = re.compile(rf"(?s)(?P<before><?-)?(?P<element>{NODE}|{RELATIONSHIP})(?:->?(?=\())?")
QUOTED = r'"(?:[^"\\]|\\.)*"'
ENTRY = re.compile(rf"(?s)({NAME}): ({QUOTED}|.*?)(?:, ?(?={NAME}: )|$)")


def holds_patterns(sheet: Sheet) -> bool:
    """Whether the first row shows a node. `()` and `(1)` are no sign of one."""
    if any(name.endswith(":string") for name in sheet.names):
        return False
    cells = [column[0].as_py() or "" for column in sheet.columns if len(column)]
    patterns = list(filter(None, map(_elements, cells)))
    has_node = any(len(each[0][0]) > 2 and each[0][0][0] == "(" for each in patterns)
    has_relationship = any(text[0] == "[" for each in patterns for text, _ in each)
    return has_node and (has_relationship or len(cells) == 1)


def read_patterns(sheet: Sheet, name: str, columns: Mapping[str, str]) -> list[GraphRows]:
    nodes: dict[str, tuple[list[str], dict[str, Any]]] = {}
    steps: list[tuple[str, str, str]] = []
    on_paths: dict[tuple[str, str, str], None] = {}
    for row, cells in enumerate(zip(*(to_objects(whole(column)) for column in sheet.columns), strict=True)):
        if odd := next((c for c in cells if c and c.startswith(("(:", "[:")) and not _elements(c)), None):
            raise InputError(f"{sheet.place(row)}: {show(odd[:80])} is no whole node, relationship or path.")
        patterns = [_elements(cell) for cell in cells if cell]
        nodes |= {t: _parts(t) for each in patterns for t, _ in each if t[0] == "(" and t not in nodes}
        # Paths overlap, so a relationship that they share counts once.
        on_paths |= dict.fromkeys(step for each in patterns for step in _path_steps(each))
        steps += _row_steps([each[0][0] for each in patterns if len(each) == 1], sheet, row)
    places = {role: at for at, role in find_roles(sheet.names, EDGE_ROLES, columns).items()}
    if places.get("source", 0) > places.get("target", len(sheet.names)):
        steps = [(target, relationship, source) for source, relationship, target in steps]
    elif steps and "source" not in places:
        note(f"{name} shows no directions, so each leads from left to right, unless --column names the ends.")
    records, ids = Records(name), _ids(nodes)
    for text, (labels, properties) in nodes.items():
        records.add_node(ids[text], properties, tuple(labels))
    for source, relationship, target in [*steps, *on_paths]:
        (type,), properties = _parts(relationship)
        records.add_edge(ids[source], ids[target], properties, type)
    return records.rows()


def _elements(cell: str) -> list[tuple[str, bool]]:
    """The nodes and relationships of a cell, each with whether it points left. None if it is no pattern."""
    elements, done = [], 0
    while done < len(cell):
        if not (found := ELEMENT.match(cell, done)):
            return []
        elements.append((found["element"], found["before"] == "<-"))
        done = found.end()
    return elements


def _path_steps(elements: list[tuple[str, bool]]) -> Iterator[tuple[str, str, str]]:
    for at in range(0, len(elements) - 2, 2):
        (left, _), (relationship, points_left), (right, _) = elements[at : at + 3]
        yield (right, relationship, left) if points_left else (left, relationship, right)


def _row_steps(cells: list[str], sheet: Sheet, row: int) -> list[tuple[str, str, str]]:
    """A relationship in a cell of its own leads from the node on its left to the node on its right."""
    kinds = "".join(cell[0] for cell in cells)
    if kinds in ("(([", "[(("):
        source, target = (cell for cell in cells if cell[0] == "(")
        return [(source, cells[kinds.index("[")], target)]
    if not re.fullmatch(r"(?:\(+\[(?=\())*\(*", kinds):
        raise InputError(
            f"{sheet.place(row)}: a relationship does not stand between two nodes. "
            "Export the result of MATCH (n)-[r]->(m) RETURN n, r, m."
        )
    return [(cells[at - 1], cells[at], cells[at + 1]) for at, kind in enumerate(kinds) if kind == "["]


def _parts(element: str) -> tuple[list[str], dict[str, Any]]:
    """The labels or the type, and the properties."""
    names = re.findall(f":({NAME})", next(re.finditer(f"(?::{NAME})*", element[1:]))[0])
    entries = element[1 + sum(len(name) + 1 for name in names) : -1].strip()[1:-1]
    properties = {name.strip("`"): _value(text) for name, text in ENTRY.findall(entries)}
    return [name.strip("`") for name in names], properties


def _value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        if not isinstance(value := json.loads(text), dict) and not re.fullmatch(r"-?\d{19,}", text):
            return value
    if text.startswith("[") and text.endswith("]"):
        return [item.strip() for item in text[1:-1].split(",")]
    return text


def _ids(nodes: dict[str, tuple[list[str], dict[str, Any]]]) -> dict[str, str]:
    """The export has no ids. A node goes by its `id` or `name` if that is unique, else by its whole cell."""
    keys = {
        text: to_text(own.get("id") if "id" in own else own.get("name", text))
        for text, (_, own) in nodes.items()
    }
    uses = Counter(keys.values())
    return {text: key if key and uses[key] == 1 else text for text, key in keys.items()}
