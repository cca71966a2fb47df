"""From tables or records of relationships and nodes to a graph. Every format ends here."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Ints, Mask
from ..budget import checkpoint
from ..errors import InputError, note, warn
from ..graph.buffers import from_numpy, to_numpy
from ..graph.column import Column, Dictionary, equality_codes
from ..graph.graph import ArrayGraph, group_by_type
from ..graph.memory import MemoryReader
from ..graph.tabular import from_arrow
from ..values import Value, from_python, show, text_size, to_text
from ..values.comparison import as_list
from .cells import Place, chained, joined
from .formats import Part

# Text ids stay in Arrow until all are together, so that each is hashed only once.
Ids: TypeAlias = Column | pa.ChunkedArray

EVERY_NODE = "Node"
# The type of a relationship in a format that has no place for one.
UNTYPED = "EDGE"
# The most that one step below allocates for a row.
ROW_BYTES = 32
# A name such as biolink:Gene, GO:0005575 or an address, whose colon parts no two labels.
PREFIXED = re.compile(r"(?:^|;) *(?:[a-z][\w.-]*:(?:[A-Z]|//)|\w+:\d)")
BARRED = "may be several labels. If so, give --array-delimiter '|'. If not, head the column :LABEL."

# The attributes that hold a type and labels. TinkerPop's own come before the general ones.
TYPE_NAMES = ("labelE", "type", "label")
LABEL_NAMES = ("labelV", "labels")

LINE = re.compile(r"([^\s,]+)[ \t,]([^\s,]+)[ \t,](\{.*\})")


@dataclass(frozen=True)
class EdgeRows:
    sources: Ids
    types: Column
    targets: Ids
    properties: dict[str, Column]
    place: Place


@dataclass(frozen=True)
class NodeRows:
    """A cell of `labels` is a list, or text in which the `separator` parts them: by default `;` or `:`.

    A node's rows add up their values of the properties `sets`. A node without a label gets the `default`.
    """

    ids: Ids
    labels: list[Column]
    properties: dict[str, Column]
    place: Place
    separator: str | None = None
    sets: frozenset[str] = frozenset()
    default: str | None = None


GraphRows: TypeAlias = EdgeRows | NodeRows


def assemble(tables: Sequence[GraphRows]) -> MemoryReader:
    """Nodes are numbered in order of first appearance, and relationships by their rows.

    The graph shares no array of numbers with the tables, so a DataFrame may change later.
    """
    edges = [table for table in tables if isinstance(table, EdgeRows)]
    nodes = [table for table in tables if isinstance(table, NodeRows)]
    ids, listed, sources, targets = _number_nodes(edges, nodes)
    for table in edges:
        _require(table.types.present, "type", table.place)
    checkpoint(ROW_BYTES * len(sources))
    codes, names = Column.concat(table.types for table in edges).codes()
    # The type 1 and the type "1" are one.
    merged, names = Column.of(map(to_text, names.tolist())).codes()
    order, types = group_by_type(list(map(str, names.tolist())), merged[codes])
    graph = ArrayGraph(
        np.arange(len(ids), dtype=np.int64),
        order,
        sources[order],
        targets[order],
        types,
        _labels(nodes, listed, len(ids)),
        {"id": ids} | {name: _node_property(name, nodes, listed, ids) for name in _property_names(nodes)},
        {name: _edge_property(name, edges, order) for name in _property_names(edges)},
    )
    return MemoryReader(graph)


def as_column(cells: Ids) -> Column:
    return cells if isinstance(cells, Column) else from_arrow(cells)


def note_untyped(name: str) -> None:
    note(f"{name} has relationships without a type, so they get the type {UNTYPED}.")


def warn_undirected(name: str) -> None:
    warn(
        f"{name} has Undirected relationships, and each is kept in one direction only. "
        "To follow them both ways, write ~ before the step, as in ~:KNOWS."
    )


def _require(present: Mask, what: str, place: Place) -> None:
    if not present.all():
        others = int((~present).sum()) - 1
        more = f" So it is in {others:,} more row{'s' if others > 1 else ''}." if others else ""
        raise InputError(f"{place(int(present.argmin()))}: the {what} is missing.{more}")


def _number_nodes(
    edges: Sequence[EdgeRows], nodes: Sequence[NodeRows]
) -> tuple[Column, list[Ints], Ints, Ints]:
    """The ids of all nodes, the nodes of each node table, and the sources and targets."""
    parts = [(table.ids, "id", table.place) for table in nodes]
    parts += [(table.sources, "source", table.place) for table in edges]
    parts += [(table.targets, "target", table.place) for table in edges]
    checkpoint(ROW_BYTES * sum(len(part[0]) for part in parts))
    codes, ids_at = _code_ids([part[0] for part in parts])
    checkpoint(ROW_BYTES * len(codes))
    bounds = np.cumsum([0, *(len(part[0]) for part in parts)])
    for (_, what, place), start, end in zip(parts, bounds, bounds[1:], strict=False):
        _require(codes[start:end] >= 0, what, place)

    # The rows of `codes` as one reads the files: the listed nodes, then each source with its target.
    listed, count = int(bounds[len(nodes)]), sum(len(table.types) for table in edges)
    reading_order = np.arange(len(codes), dtype=np.int32)
    reading_order[listed::2] = np.arange(listed, listed + count, dtype=np.int32)
    reading_order[listed + 1 :: 2] = reading_order[listed::2] + count
    first = np.empty(codes.max(initial=-1) + 1, np.int32)
    read = codes[reading_order]
    # The last assignment to a place stands, so going backwards leaves each id's first row.
    first[read[::-1]] = reading_order[::-1]
    firsts = reading_order[first[read] == reading_order]
    numbers = np.empty(len(first), np.int32)
    numbers[codes[firsts]] = np.arange(len(firsts), dtype=np.int32)
    positions = numbers[codes]
    *rows, sources, targets = np.split(positions, [*bounds[1 : len(nodes) + 1], listed + count])
    return ids_at(firsts), rows, sources, targets


def _code_ids(parts: list[Ids]) -> tuple[Ints, Callable[[Ints], Column]]:
    """A code for each id of all parts, -1 for a missing one, and a function from rows to distinct ids."""
    arrays = [part for part in parts if not isinstance(part, Column)]
    if len(arrays) < len(parts):
        ids = Column.concat(map(as_column, parts))
        return equality_codes([ids])[0], ids.take
    texts = joined(arrays)
    numbers = _spelled_numbers(texts)
    if numbers is None:
        ids = from_arrow(texts)
        return np.where(ids.present, ids.data, -1), ids.take

    def spell(rows: Ints) -> Column:
        checkpoint(ROW_BYTES * len(rows))
        distinct = from_numpy(numbers[rows]).cast(pa.large_string())
        return Column(Dictionary(distinct), np.arange(len(rows), dtype=np.int32))

    return numbers, spell


def _spelled_numbers(texts: pa.ChunkedArray) -> Ints | None:
    """The ids as numbers, if all are small ones in plain spelling. Those need no hashing."""
    if not len(texts) or texts.null_count or not pc.all(pc.ascii_is_decimal(texts)).as_py():
        return None
    try:
        numbers = to_numpy(texts.cast(pa.int32()), np.int32)
    except pa.ArrowInvalid:
        return None
    zeros_are_bare = pc.sum(pc.starts_with(texts, pattern="0")).as_py() == np.count_nonzero(numbers == 0)
    zeros_are_bare = zeros_are_bare and not pc.any(pc.starts_with(texts, pattern="00")).as_py()
    return numbers if zeros_are_bare and numbers.max() < 4 * len(numbers) else None


def _property_names(tables: Sequence[GraphRows]) -> list[str]:
    """A column that is empty throughout is no property."""
    filled = {name for table in tables for name, column in table.properties.items() if column.present.any()}
    return list(dict.fromkeys(name for table in tables for name in table.properties if name in filled))


def _edge_property(name: str, tables: Sequence[EdgeRows], order: Ints) -> Column:
    checkpoint(ROW_BYTES * len(order))
    return Column.concat(t.properties.get(name, Column.missing(len(t.types))) for t in tables).take(order)


def _node_property(name: str, tables: Sequence[NodeRows], listed: list[Ints], ids: Column) -> Column:
    """A node may be listed several times, as long as its rows do not contradict each other."""
    checkpoint(ROW_BYTES * (2 * sum(map(len, listed)) + len(ids)))
    values = Column.concat(t.properties.get(name, Column.missing(len(t.ids))) for t in tables)
    rows = np.flatnonzero(values.present)
    nodes = np.concatenate(listed)[rows]
    first = np.full(len(ids), -1)
    first[nodes[::-1]] = rows[::-1]
    again = first[nodes] != rows
    later, earlier = rows[again], first[nodes[again]]
    if len(later):
        (equal,), (same, _) = equality_codes([values]), values.codes()
        clashes = (same[later] != same[earlier]) & ((equal[later] != equal[earlier]) | (equal[later] < 0))
        if clashes.any() and all(name in table.sets for table in tables if name in table.properties):
            return _united(values.take(rows), nodes, len(ids))
        if clashes.any():
            clash = np.array([later[clashes][0], earlier[clashes][0]])
            new, old = map(show, values.take(clash).tolist())
            here, there = map(chained(map(len, listed), [table.place for table in tables]), clash.tolist())
            (node,) = ids.take(nodes[again][clashes][:1]).tolist()
            raise InputError(f"{here}: the node {show(node)} has {name} {new}, but {old} in {there}.")
    return values.decode(first)


def _united(values: Column, nodes: Ints, count: int) -> Column:
    """For each node its one value, or the list of its several."""
    held: list[list[Value]] = [[] for _ in range(count)]
    for node, value in zip(nodes.tolist(), values.tolist(), strict=True):
        held[node] += [] if value in held[node] else [value]
    return Column.of(
        tuple(dict.fromkeys(chain(*map(as_list, own)))) if len(own) > 1 else next(iter(own), None)
        for own in held
    )


def _labels(tables: Sequence[NodeRows], listed: list[Ints], count: int) -> dict[str, Mask]:
    labels = {EVERY_NODE: np.ones(count, np.bool_)}
    for table, nodes in zip(tables, listed, strict=True):
        for column in table.labels:
            codes, cells = column.codes()
            cells_with: dict[str, list[int]] = {}
            for code, cell in enumerate(cells.tolist()):
                checkpoint(50 * text_size(cell))
                if table.separator is None and isinstance(cell, str) and "|" in cell:
                    where = table.place(int(np.argmax(codes == code)))
                    raise InputError(f"{where}: {show(cell[:80])} {BARRED}")
                for name in split_labels(cell, table.separator):
                    cells_with.setdefault(name, []).append(code)
            for name, own in cells_with.items():
                checkpoint(count + ROW_BYTES * len(codes))
                labels.setdefault(name, np.zeros(count, np.bool_))[nodes[np.isin(codes, own)]] = True
    for table, nodes in zip(tables, listed, strict=True):
        others = [mask[nodes] for name, mask in labels.items() if table.default and name != EVERY_NODE]
        if table.default and len(bare := nodes[~np.any(others, axis=0)] if others else nodes):
            labels.setdefault(table.default, np.zeros(count, np.bool_))[bare] = True
    return labels


def split_labels(cell: Value, separator: str | None = None) -> list[str]:
    """Text that starts with a colon is in Cypher's form, whatever the separator."""
    if not isinstance(cell, str):
        names = as_list(cell)
    elif not cell.startswith(":") and (separator or PREFIXED.search(cell)):
        names = tuple(cell.split(separator or ";"))
    else:
        names = tuple(re.split("[;:]", cell))
    return [text for name in names if name is not None and (text := to_text(name).strip())]


class Records:
    """`prefix` is the type of the relationships that have none. Without it, that is `UNTYPED`."""

    def __init__(self, name: str, prefix: str | None = None) -> None:
        self._name, self._prefix = name, prefix
        self._nodes, self._edges = _Rows(name, "node", 2), _Rows(name, "relationship", 3)

    def add_node(self, id: Value, attributes: Mapping[str, Any], labels: Value = None) -> None:
        """Without `labels`, they are among the attributes."""
        own = dict(attributes)
        given = _take(own, LABEL_NAMES) if labels is None else labels
        if "id" in own and (other := own.pop("id")) != id and str(other) != id:
            own["original_id"] = other
        self._nodes.add((id, tuple(split_labels(from_python(given), ";"))), own)

    def add_edge(
        self, source: Value, target: Value, attributes: Mapping[str, Any], type: Value = None
    ) -> None:
        """Without a `type`, it is among the attributes."""
        own = dict(attributes)
        self._edges.add((source, from_python(_take(own, TYPE_NAMES)) if type is None else type, target), own)

    def rows(self) -> list[GraphRows]:
        (ids, labels), (sources, types, targets) = self._nodes.roles, self._edges.roles
        if None in types and not self._prefix:
            note_untyped(self._name)
        typed = Column.of([(self._prefix or UNTYPED) if type is None else type for type in types])
        return [
            EdgeRows(Column.of(sources), typed, Column.of(targets), self._edges.columns(), self._edges.place),
            NodeRows(Column.of(ids), [Column.of(labels)], self._nodes.columns(), self._nodes.place),
        ]


def _take(attributes: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((attributes.pop(name) for name in names if attributes.get(name) not in (None, "")), None)


class _Rows:
    def __init__(self, name: str, what: str, roles: int) -> None:
        self._name, self.place = name, lambda row: f"{name}, {what} {row + 1}"
        self.roles: list[list[Value]] = [[] for _ in range(roles)]
        self._filled: dict[str, tuple[list[int], list[Value]]] = {}
        self._refused: set[str] = set()

    def add(self, cells: tuple[Value, ...], attributes: Mapping[str, Any]) -> None:
        checkpoint()
        for own, cell in zip(self.roles, cells, strict=True):
            own.append(cell)
        for name, thing in attributes.items():
            rows, values = self._filled.setdefault(str(name), ([], []))
            try:
                values.append(from_python(thing, assume_utc=True))
                rows.append(len(self.roles[0]) - 1)
            except InputError as error:
                if name not in self._refused:
                    warn(f"{self._name}, attribute {name!r}: {error} Such values are left out.")
                self._refused.add(name)

    def columns(self) -> dict[str, Column]:
        size = len(self.roles[0])
        checkpoint(10 * size * len(self._filled))
        return {
            name: Column.of(values).spread(np.array(rows, np.intp), size)
            for name, (rows, values) in self._filled.items()
        }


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


def read_edge_list(part: Part, prefix: str | None, encoding: str | None) -> list[GraphRows]:
    """Lines such as `a b {'weight': 3}`."""
    records = Records(part.name, prefix)
    for number, line in enumerate(re.split(r"\r\n|\r|\n", part.text(encoding)), 1):
        if not (parts := LINE.fullmatch(line.strip())) and (not line.strip() or line.startswith("#")):
            continue
        attributes = _attributes(parts[3]) if parts else None
        if not parts or attributes is None:
            where = f"{part.name}, line {number}"
            raise InputError(f"{where}: {show(line[:80])} is not two ids and a dict of constants.")
        records.add_edge(parts[1], parts[2], attributes)
    return records.rows()


def _attributes(text: str) -> dict[str, Any] | None:
    try:
        # NumPy 2 writes its numbers as np.float64(1.5).
        attributes = ast.literal_eval(re.sub(r"(?<=': )np\.\w+\(([^()]*)\)", r"\1", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return attributes if isinstance(attributes, dict) else None
