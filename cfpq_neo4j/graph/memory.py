"""Reads from a graph that is wholly in memory."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..plan.needs import ELEMENT_ID, PropertyOf, Selector
from ..values import Value, equality_key, readings
from ..values.conditions import QUERY, Names, TypeName
from .column import Column, equality_codes
from .graph import ArrayGraph
from .operations import Members, coalesce, column_kinds
from .reader import (
    Doubt,
    EdgeRecord,
    Fetch,
    Fetched,
    Key,
    LabelKeys,
    NodeRecord,
    Vocabulary,
    as_label_keys,
    resolve_key,
)

# An index costs about as much as this many scans, so it is built once that many were needed.
SCANS_BEFORE_INDEX = 30


class MemoryReader:
    """Implements `Reader`. A node's position is its id.

    `unread` names the properties that were left in the files, to be suggested for a misspelt name.
    """

    is_of_database = False

    def __init__(self, graph: ArrayGraph, unread: Collection[str] = (), doubts: Sequence[Doubt] = ()) -> None:
        self.graph = graph
        self._unread = unread
        self._doubts = tuple(doubts)
        self._finders: dict[Key, _Finder] = {}
        self._keys: dict[Key, Column] = {}
        self._kinds: dict[PropertyOf, str | None] = {}

    def fetch(self, wanted: Fetch, budget: Budget) -> Fetched:
        key = resolve_key(wanted.keys, self.vocabulary, list)
        return Fetched(self.graph, key, self.find(wanted.selectors, key))

    def vocabulary(self, budget: Budget | None = None) -> Vocabulary:
        return self._vocabulary

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        graph = self.graph
        properties = frozenset({*graph.node_properties, *graph.edge_properties, *self._unread})
        return Vocabulary(frozenset(graph.types), frozenset(graph.labels), properties, self._doubts)

    def kinds(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str]:
        self._kinds |= self._look_for([each for each in properties if each not in self._kinds], budget)
        return {each: kind for each in properties if (kind := self._kinds[each])}

    def _look_for(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str | None]:
        return {each: sample_kind(self.graph, each) for each in properties}

    def find(self, selectors: Sequence[Selector], key: Key) -> list[Ints]:
        tests = [
            [(name or key, _candidates(value, selector.typed)) for name, value in selector.properties]
            for selector in selectors
        ]
        wanted: defaultdict[Key, list[Value]] = defaultdict(list)
        for name, values in (test for own in tests for test in own):
            wanted[name] += values
        found = {name: self._finder(name).rows(values) for name, values in wanted.items()}

        def matches(name: Key, values: tuple[Value, ...]) -> Ints:
            return reduce(np.union1d, [found[name][equality_key(value)] for value in values])

        return [
            self._with_labels([matches(*test) for test in own], selector.labels)
            for selector, own in zip(selectors, tests, strict=True)
        ]

    def _finder(self, name: Key) -> "_Finder":
        if name not in self._finders:
            self._finders[name] = _Finder(self._column(name))
        return self._finders[name]

    def _with_labels(self, matches: list[Ints], labels: tuple[str, ...]) -> Ints:
        nodes = reduce(np.intersect1d, matches) if matches else self.graph.node_ids
        for label in labels:
            nodes = nodes[self.graph.labels[label][nodes]] if label in self.graph.labels else nodes[:0]
        return nodes

    def values(self, node_ids: Ints, key: Key, budget: Budget | None = None) -> Column:
        return self._column(key).take(node_ids)

    def _column(self, key: Key) -> Column:
        """A property or key, for all nodes."""
        if key == ELEMENT_ID:
            return self._element_ids
        if isinstance(key, str):
            found = self.graph.node_properties.get(key)
            return Column.missing(self.graph.node_count) if found is None else found
        if key not in self._keys:
            for keys in accumulate(self._meanings(as_label_keys(key)), coalesce):
                if keys.present.all():
                    break
            self._keys[key] = keys
        return self._keys[key]

    def _meanings(self, keys: LabelKeys) -> Iterator[Column]:
        for label, name in keys.by_label:
            yield self._column(name).only(self.graph.nodes_with(Names((label,))))
        yield from map(self._column, ("id", "name", ELEMENT_ID) if keys.default is None else [keys.default])

    @cached_property
    def _element_ids(self) -> Column:
        return Column.of(map(str, range(self.graph.node_count)))

    def nodes(self, node_ids: Ints, budget: Budget | None = None) -> list[NodeRecord]:
        labels = self.graph.labels
        properties = _records(self.graph.node_properties, node_ids)
        return [
            NodeRecord(str(node), tuple(name for name in labels if labels[name][node]), own)
            for node, own in zip(node_ids.tolist(), properties, strict=True)
        ]

    def edges(self, edge_ids: Ints, budget: Budget | None = None) -> list[EdgeRecord]:
        return records_in(self.graph, self.graph.edge_positions(edge_ids))


def records_in(graph: ArrayGraph, edges: Ints) -> list[EdgeRecord]:
    types = (str(type).removeprefix(QUERY) for type in graph.edge_values(TypeName(), edges).tolist())
    ids, are_hops = map(str, graph.edge_ids[edges].tolist()), (edges >= graph.stored_count).tolist()
    return list(map(EdgeRecord, ids, types, _records(graph.edge_properties, edges), are_hops))


def sample_kind(graph: ArrayGraph, wanted: PropertyOf) -> str | None:
    """The kind of one of the property's values in this graph, if it has any."""
    column = (graph.node_properties if wanted.of_nodes else graph.edge_properties).get(wanted.name)
    if column is None:
        return None
    rows = graph.nodes_with(wanted.owners) if wanted.of_nodes else graph.edges_of(wanted.owners)
    return min(column_kinds(column.take(rows)) - wanted.besides, default=None)


def _candidates(value: Value, typed: bool) -> tuple[Value, ...]:
    return readings(value) if isinstance(value, str) and not typed else (value,)


def _records(columns: Mapping[str, Column], rows: Ints) -> list[dict[str, Value]]:
    records: list[dict[str, Value]] = [{} for _ in rows]
    for name, column in columns.items():
        for record, value in zip(records, column.take(rows).tolist(), strict=True):
            if value is not None:
                record[name] = value
    return records


class _Finder:
    """Finds the rows of a column that equal given values: by scanning at first, and later by an index."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._scans = 0

    def rows(self, values: list[Value]) -> dict[Hashable, Ints]:
        """The rows for each value, ascending, under its equality key."""
        self._scans += 1
        if self._scans > SCANS_BEFORE_INDEX:
            return self._look_up(values)
        rows = np.flatnonzero(Members(values).test(self._column).true)
        found = _Finder(self._column.take(rows))._look_up(values)
        return {key: rows[among] for key, among in found.items()}

    def _look_up(self, values: list[Value]) -> dict[Hashable, Ints]:
        groups, rows, bounds = self._index
        found = {key: groups.get(key) for key in map(equality_key, values)}
        return {key: rows[:0] if g is None else rows[bounds[g] : bounds[g + 1]] for key, g in found.items()}

    @cached_property
    def _index(self) -> tuple[dict[Hashable, int], Ints, Ints]:
        """Each value's group, the rows in order of group, and where each group starts among them."""
        (codes,) = equality_codes([self._column])
        rows = np.argsort(codes, kind="stable")
        bounds = np.cumsum(np.bincount(codes + 1, minlength=1))
        examples = self._column.take(rows[bounds[:-1]]).tolist()
        keys = examples if self._column.encoding.kind in ("text", "a number") else map(equality_key, examples)
        return {key: group for group, key in enumerate(keys)}, rows, bounds
