"""Graphs of networkx, in memory or as its edge lists. Neither needs networkx itself."""

import ast
import re
from typing import Any

from ..errors import InputError
from ..graph.memory import MemoryReader
from ..values import from_python, show
from .assembly import GraphRows, assemble, warn_undirected
from .records import Records

LINE = re.compile(r"([^\s,]+)[ \t,]([^\s,]+)[ \t,](\{.*\})")


def from_network(graph: Any) -> MemoryReader:
    """Nodes keep their type as ids, unless Cypher has no value for it: then their text is the id."""
    records = Records("The graph")
    ids = {node: _id(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        raise InputError("Two nodes of the graph have the same text. Give them numbers or texts that differ.")
    for node, attributes in graph.nodes(data=True):
        records.add_node(ids[node], attributes)
    for source, target, attributes in graph.edges(data=True):
        records.add_edge(ids[source], ids[target], attributes)
    if not graph.is_directed():
        warn_undirected("The graph")
    return assemble(records.rows())


def _id(node: Any) -> Any:
    try:
        return from_python(node, assume_utc=True)
    except InputError:
        return str(node)


def read_edge_list(text: str, name: str, prefix: str | None) -> list[GraphRows]:
    """Lines such as `a b {'weight': 3}`."""
    records = Records(name, prefix)
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if not (parts := LINE.fullmatch(line.strip())) and (not line.strip() or line.startswith("#")):
            continue
        attributes = _attributes(parts[3]) if parts else None
        if not parts or attributes is None:
            raise InputError(
                f"{name}, line {number}: {show(line[:80])} is not two ids and a dict of constants."
            )
        records.add_edge(parts[1], parts[2], attributes)
    return records.rows()


def _attributes(text: str) -> dict[str, Any] | None:
    try:
        # NumPy 2 writes its numbers as np.float64(1.5).
        attributes = ast.literal_eval(re.sub(r"(?<=': )np\.\w+\(([^()]*)\)", r"\1", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return attributes if isinstance(attributes, dict) else None
