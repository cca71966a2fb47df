"""Reads graphs from a database. The catalogue's nodes are no part of them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple
from weakref import WeakSet, ref

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..errors import DatabaseError, note
from ..graph.column import Column
from ..graph.graph import ArrayGraph
from ..graph.memory import sample_kind
from ..graph.reader import (
    AskedKeys,
    EdgeRecord,
    Fetch,
    Fetched,
    Key,
    NodeRecord,
    Vocabulary,
    resolve_key,
)
from ..plan.needs import EdgeNeed, Name, Needs, PropertyOf, Route
from ..tuning import TUNING
from ..values import Value
from ..values.conditions import Names
from .catalogue import CATALOGUE
from .connection import Connection
from .edges import Edges, Listed, admits, derived_types, is_derived, is_of_kinds, kind_of_type, read_types
from .failures import Refused
from .finding import Finder, is_element_id, key_value
from .quoting import is_writable, quote
from .scan import Match, Scan, ints, joined, property_of, scan_all, scan_ids
from .schema import count_nodes, count_types, indexed_labels, read_names, unique_keys
from .traversal import WALKED_ROWS, Reached, Search

# Finding a node by a property, without an index, costs as much as reading this many relationships.
SCAN_COST = 0.5

# The connections that have suggested the keys of their constraints.
_advised: WeakSet[Connection] = WeakSet()


class Holders(NamedTuple):
    """The nodes with one of some labels, or the relationships of some types, perhaps with a `property`."""

    of_nodes: bool
    owners: Names
    property: str | None = None


class DatabaseReader:
    """Implements `Reader`, for one question.

    What the `program` has derived under the names `hidden` is not read. The Cypher expressions `also` will be
    wanted of the nodes.
    """

    is_of_database = True

    def __init__(
        self,
        connection: Connection,
        program: str = "",
        hidden: Collection[Name] = (),
        also: Sequence[str] = (),
    ) -> None:
        self.connection = connection
        self._hidden = {name: program for kind, name in hidden if kind == "type"}
        self._hidden_names = hidden
        self._also = also
        # The nodes that the route's final legs lead to.
        self._ends = joined([])
        # What came along with the last read.
        self._reached: Reached | None = None
        self._last_graph: Callable[[], ArrayGraph | None] = lambda: None

    def fetch(self, wanted: Fetch, budget: Budget) -> Fetched:
        """A small question is written for the names that were last seen, and sent again if they changed."""
        if wanted.needs.route is None or isinstance(wanted.start, np.ndarray):
            return self._fetch(wanted, budget)
        return self.connection.memory.on_last_known(lambda: self._fetch(wanted, budget), budget)

    def key(self, asked: AskedKeys, budget: Budget) -> Key:
        names, unique = partial(self.vocabulary, budget), partial(unique_keys, self.connection, budget)
        return resolve_key(asked, names, unique)

    def vocabulary(self, budget: Budget | None = None) -> Vocabulary:
        """Neo4j never forgets the name of a property, so those include some that are no longer in use."""
        types, labels, properties, *_ = read_names(self.connection, budget)
        seen = (
            name for name in labels if name != CATALOGUE and Name("label", name) not in self._hidden_names
        )
        return Vocabulary(frozenset(types), frozenset(seen), frozenset(properties))

    def kinds(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str]:
        """What was read comes first. A search stops at the first value, so only a vain one costs a scan."""
        kinds = {each: kind for each in properties if (kind := self._kind_at_hand(each))}
        rest = [each for each in properties if each not in kinds]
        steps = [each.owners for each in rest if not each.of_nodes]
        listed = derived_types(self.connection, steps, self._hidden, budget)
        found = self.connection.memory.search(
            [_first_type(each, listed) for each in rest], budget, "checking names"
        )
        return kinds | {each: kind_of_type(type_) for each, type_ in zip(rest, found, strict=True) if type_}

    def count_holders(self, wanted: Sequence[Holders], most: int, budget: Budget) -> list[int]:
        """Each search stops once it has found `most`, so only a rare property costs a scan."""
        known = self.vocabulary(budget).properties if any(each.property for each in wanted) else ()
        steps = [each.owners for each in wanted if not each.of_nodes]
        listed = derived_types(self.connection, steps, self._hidden, budget)
        counts = [
            f"COUNT {{ {_holders(each, listed)} RETURN x LIMIT {most} }}"
            if each.property is None or each.property in known
            else "0"
            for each in wanted
        ]
        is_cheap = not any(each.property or each.owners.negated for each in wanted)
        return self.connection.memory.recall(counts, budget, "checking names", is_cheap=is_cheap)

    def _kind_at_hand(self, wanted: PropertyOf) -> str | None:
        graph = self._last_graph()
        if graph is None or (wanted.of_nodes and not graph.labels.keys() >= set(wanted.owners.names)):
            return None
        return sample_kind(graph, wanted)

    def _fetch(self, wanted: Fetch, budget: Budget) -> Fetched:
        needs, start, key = wanted.needs, wanted.start, self.key(wanted.keys, budget)
        expressions, finder = self._expressions(needs, key, wanted.shown), Finder(self.connection, budget)
        is_anchored = start is None and self._is_worth_anchoring(needs, budget)
        first = needs.anchors if is_anchored else start if isinstance(start, tuple) else ()
        others = finder.find(wanted.others, key)
        self._ends = joined(others)
        # From one selector, a single statement finds the nodes and walks the route.
        match = finder.first_try(first[0], key) if len(first) == 1 and needs.route else None
        self._reached = match and self._search(needs.route or (), budget).at_once(match, expressions)
        is_too_far = match is not None and self._reached is None
        found = [self._reached.start] if self._reached and len(self._reached.start) else None
        matches = finder.find(first, key) if found is None else found
        if is_anchored and not any(map(len, matches)):
            # The engine warns of a node that has the value as another type, if it gets to see one.
            matches = finder.find([each.untyped() for each in first], key)
        ids = np.unique(joined(matches)) if is_anchored or isinstance(start, tuple) else start
        matches = [*([] if is_anchored else matches), *others]
        if not all(map(len, matches)):
            return Fetched(self._graph(Needs(), [], joined([]), budget), key, matches)
        parts, nodes = self._relationships(needs, ids, is_too_far, expressions, budget)
        return Fetched(self._graph(needs, parts, joined([nodes, *matches]), budget), key, matches)

    def _graph(self, needs: Needs, parts: Iterable[Edges], nodes: Ints, budget: Budget) -> ArrayGraph:
        names, labels = self._of_nodes(needs)
        catalogue = read_names(self.connection, budget).catalogue
        parts = [_tidied(part, catalogue) for part in parts]
        edges = Edges.concat(parts)
        node_ids, sources, targets = _number(edges.sources, edges.targets, nodes)
        columns = self.columns(node_ids, [property_of(name) for name in names], budget)
        graph = ArrayGraph(
            node_ids,
            edges.ids,
            sources,
            targets,
            _groups(parts),
            {name: self._have_label(node_ids, name, budget) for name in labels},
            dict(zip(names, columns, strict=True)),
            edges.properties,
            edges.derived if edges.derived.any() else None,
        )
        self._last_graph = ref(graph)
        return graph

    def values(self, node_ids: Ints, key: Key, budget: Budget | None = None) -> Column:
        if (values := self._at_hand(node_ids, key_value(key))) is None:
            distinct, places = np.unique(node_ids, return_inverse=True)
            values = self.columns(distinct, [key_value(key)], budget or Budget())[0].take(places)
        if key is None and values.encoding.kind in ("text", None) and self.connection.outside not in _advised:
            self._advise(values, budget)
        return values

    def nodes(self, node_ids: Ints, budget: Budget | None = None) -> list[NodeRecord]:
        records = self._records("(x)", "labels(x)", node_ids, budget)
        return [NodeRecord(element, tuple(labels), properties) for element, labels, properties in records]

    def edges(self, edge_ids: Ints, budget: Budget | None = None) -> list[EdgeRecord]:
        return [EdgeRecord(*record) for record in self._records("()-[x]->()", "type(x)", edge_ids, budget)]

    def _advise(self, keys: Column, budget: Budget | None) -> None:
        if any(map(is_element_id, keys.take(slice(20)).tolist())):
            _advised.add(self.connection.outside)
            with suppress(Refused):
                if named := [f"{label}.{name}" for label, name in unique_keys(self.connection, budget)]:
                    note(
                        "Some nodes have neither `id` nor `name`, and go by their element ids. "
                        "--unique-keys names them by the uniqueness constraints: "
                        f"{', '.join(named[:5])}{', …' if len(named) > 5 else ''}."
                    )

    def _of_nodes(self, needs: Needs) -> tuple[list[str], list[str]]:
        """The properties and the labels to read."""
        names = (name for name in needs.node_properties if Name("property", name) not in self._hidden_names)
        labels = (name for name in needs.labels if Name("label", name) not in self._hidden_names)
        return sorted(names), sorted(filter(is_writable, labels))

    def _expressions(self, needs: Needs, key: Key, shown: Sequence[str] | None) -> list[str]:
        """All that will be wanted of the nodes."""
        names, labels = self._of_nodes(needs)
        own = [*map(property_of, names), *map(_has_label, labels), *self._also]
        return list(dict.fromkeys(own if shown is None else [*own, *map(key_value, [key, *shown])]))

    def _is_worth_anchoring(self, needs: Needs, budget: Budget) -> bool:
        named = (name for each in needs.edges if not each.types.negated for name in each.types.names)
        # Only a read of whole types can leave out what is hidden.
        if not needs.anchors or not self._hidden.keys().isdisjoint(named):
            return False
        unlabelled = (name for each in needs.anchors if not each.labels for name, _ in each.properties)
        if all(indexed_labels(self.connection, str(name), budget) for name in unlabelled):
            return True
        relationships = sum(self._counts(needs.edges, budget).values())
        return SCAN_COST * count_nodes(self.connection, None, budget) <= relationships

    def _search(self, route: Route, budget: Budget) -> Search:
        counts = self._counts([leg.edges for leg in route], budget)
        listed = derived_types(self.connection, [leg.edges.types for leg in route], self._hidden, budget)
        return Search(self.connection, route, self._ends, counts, listed, budget)

    def _relationships(
        self, needs: Needs, start: Ints | None, is_too_far: bool, expressions: Sequence[str], budget: Budget
    ) -> tuple[Iterable[Edges], Ints]:
        """The relationships that are needed, and the nodes that the graph must have besides their ends."""
        if needs.route is None or start is None:
            counts, nodes = self._counts(needs.edges, budget), joined([] if start is None else [start])
            if needs.all_nodes:
                total = count_nodes(self.connection, None, budget)
                nodes = joined([nodes, self._nodes(f"NOT x:{CATALOGUE}", "(x)", total, budget)])
            return read_types(self.connection, needs.edges, counts, self._hidden, budget), nodes
        if self._reached and not np.array_equal(self._reached.start, start):
            self._reached = None
        if self._reached is None and not is_too_far and len(start) < WALKED_ROWS:
            by_id = Match("UNWIND $ids AS i MATCH (x) WHERE id(x) = i", {"ids": start.tolist()})
            self._reached = self._search(needs.route, budget).at_once(by_id, expressions)
        if self._reached is None:
            self._reached = self._search(needs.route, budget).by_levels(start)
        if self._reached is None:
            wanted = list(dict.fromkeys(leg.edges for leg in needs.route))
            counts = self._counts(wanted, budget)
            return read_types(self.connection, wanted, counts, self._hidden, budget), start
        return self._reached.edges, start

    def _counts(self, needs: Sequence[EdgeNeed], budget: Budget) -> dict[str, int]:
        types = sorted(read_names(self.connection, budget).types)
        wanted = [name for name in types if any(admits(need.types, name) for need in needs)]
        return count_types(self.connection, wanted, budget)

    def _at_hand(self, node_ids: Ints, expression: str) -> Column | None:
        """The values at these nodes, if they came along with the last read."""
        reached = self._reached
        if reached is None or expression not in reached.node_values or not len(reached.node_ids):
            return None
        known = reached.node_ids
        rows = np.minimum(np.searchsorted(known, node_ids), len(known) - 1)
        return reached.node_values[expression].take(rows) if (known[rows] == node_ids).all() else None

    def _nodes(self, where: str, pattern: str, total: int, budget: Budget) -> Ints:
        pages = scan_all(self.connection, Scan(pattern, where), total, budget, "reading nodes")
        return joined([ints(page[0]) for page in pages])

    def _have_label(self, node_ids: Ints, label: str, budget: Budget) -> Mask:
        test = _has_label(label)
        if (known := self._at_hand(node_ids, test)) is not None:
            return known.data.astype(np.bool_)
        total = count_nodes(self.connection, label, budget)
        if total <= TUNING.seek_cost * len(node_ids):
            return np.isin(node_ids, self._nodes("true", f"({test})", total, budget))
        pages = scan_ids(self.connection, Scan("(x)", test), node_ids, budget, "reading labels")
        return np.isin(node_ids, joined([ints(page[0]) for page in pages]))

    def columns(self, node_ids: Ints, expressions: list[str], budget: Budget) -> list[Column]:
        """Each expression at these nodes, which ascend. It is null at a node that is gone."""
        known = [column for each in expressions if (column := self._at_hand(node_ids, each)) is not None]
        if len(known) == len(expressions):
            return known
        scan = Scan("(x)", properties=expressions)
        pages = [
            (ints(ids), [Column.of(items) for items in lists])
            for ids, *lists in scan_ids(self.connection, scan, node_ids, budget, "reading properties")
        ]
        rows = np.searchsorted(node_ids, joined([ids for ids, _ in pages]))
        return [
            Column.concat(columns[i] for _, columns in pages).spread(rows, len(node_ids))
            for i in range(len(expressions))
        ]

    def _records(
        self, pattern: str, kind: str, ids: Ints, budget: Budget | None
    ) -> list[tuple[str, Any, dict[str, Value]]]:
        # The row of the empty name, which no property has, is there even for what has no properties.
        values = ["key", f"CASE key WHEN '' THEN [elementId(x), {kind}] ELSE [] END"]
        scan = Scan(
            pattern,
            values=values,
            properties=["CASE WHEN key <> '' THEN x[key] END"],
            more="UNWIND keys(x) + '' AS key",
        )
        pages = scan_ids(self.connection, scan, np.unique(ids), budget or Budget(), "reading properties")
        records: dict[int, tuple[str, Any, dict[str, Value]]] = {}
        for id_, key, head, value in sorted(
            (row for page in pages for row in zip(*page, strict=True)), key=lambda row: row[1]
        ):
            if key:
                records[id_][2][key] = value
            else:
                records[id_] = head[0], head[1], {}
        if not records.keys() >= set(ids.tolist()):
            raise DatabaseError("A part of the answer was deleted from the database meanwhile. Ask again.")
        return [records[id_] for id_ in ids.tolist()]


def _has_label(label: str) -> str:
    return f"x:{quote(label)}"


def _first_type(wanted: PropertyOf, listed: Listed) -> str:
    value = property_of(wanted.name)
    # The value is tested again under a name, since a commit can remove it between two looks.
    search = f"{_holders(Holders(wanted.of_nodes, wanted.owners, wanted.name), listed)} WITH {value} AS v"
    is_new = f"NOT {is_of_kinds('v', wanted.besides)}"
    return f"head(COLLECT {{ {search} WHERE {is_new} RETURN valueType(v) LIMIT 1 }})"


def _holders(wanted: Holders, listed: Listed) -> str:
    """A `MATCH … WHERE` for them, as `x`."""
    of_nodes, owners, name = wanted
    names = "|".join(quote(each) for each in owners.names if is_writable(each))
    if not names and not owners.negated:
        return "MATCH (x) WHERE false"
    own = f":{'!' if owners.negated else ''}({names})" if names else ""
    test = "true" if name is None else f"{property_of(name)} IS NOT NULL"
    if of_nodes:
        return f"MATCH (x{own}) WHERE NOT x:{CATALOGUE} AND {test}"
    return f"MATCH ()-[x{own}]->() WHERE NOT {is_derived('x', listed if owners.negated else [])} AND {test}"


def _tidied(edges: Edges, catalogue: list[int]) -> Edges:
    """In order of id, so that equal data gives equal graphs, and without those at the catalogue's nodes."""
    if not (edges.ids[:-1] < edges.ids[1:]).all():
        edges = edges.take(np.argsort(edges.ids, kind="stable"))
    touching = np.isin(edges.sources, catalogue) | np.isin(edges.targets, catalogue)
    return edges.take(~touching) if touching.any() else edges


def _groups(parts: Sequence[Edges]) -> dict[str, range]:
    bounds = pairwise(accumulate((len(part.ids) for part in parts), initial=0))
    return {part.type: range(*own) for part, own in zip(parts, bounds, strict=True) if len(part.ids)}


def _number(sources: Ints, targets: Ints, others: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct node ids, ascending, and the positions among them of the sources and targets."""
    arrays = sources, targets, others
    span = 1 + max(int(ids.max(initial=0)) for ids in arrays)
    # Ids are usually small and dense, and then a table is several times quicker than sorting.
    if span > 8 * sum(map(len, arrays)) or any(ids.min(initial=0) < 0 for ids in arrays):
        ids = np.unique(joined(arrays))
        tails, heads = (np.searchsorted(ids, ends).astype(np.int32) for ends in (sources, targets))
        return ids, tails, heads
    used = np.zeros(span, np.bool_)
    for ids in arrays:
        used[ids] = True
    positions = np.cumsum(used, dtype=np.int32) - 1
    return np.flatnonzero(used).astype(np.int64, copy=False), positions[sources], positions[targets]
