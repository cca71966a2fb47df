"""A copy in memory of what a program reads, which answers as the database would have."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..errors import InputError
from ..graph.graph import ArrayGraph
from ..graph.memory import MemoryReader
from ..graph.reader import (
    EdgeRecord,
    Fetch,
    Fetched,
    Key,
    NodeRecord,
    Vocabulary,
    as_label_keys,
    resolve_key,
)
from ..plan.needs import ELEMENT_ID, EdgeNeed, Needs, PropertyOf
from ..values.conditions import Names, quote_name
from .connection import Connection
from .edges import admits, is_derived
from .failures import Refused
from .finding import Finder
from .reader import DatabaseReader
from .scan import Scan, ints, of_type, scan_ids
from .schema import read_names, unique_keys

MOST_READS = 3


class Copy(MemoryReader):
    """It holds what `needs` says, with every label. `bookmark` is from before it was read."""

    is_of_database = True

    def __init__(self, connection: Connection, needs: Needs, budget: Budget) -> None:
        self._connection = connection
        self._needs = needs
        # Even one statement can see a state that never existed.
        for _ in range(MOST_READS):
            self.bookmark = connection.bookmark(budget, "reading")
            graph = self._read(DatabaseReader(connection), budget)
            if connection.latest_bookmark == self.bookmark:
                break
        super().__init__(replace(graph, node_ids=np.arange(graph.node_count)))

    def _read(self, reader: DatabaseReader, budget: Budget) -> ArrayGraph:
        self._names, self._unique_keys = reader.vocabulary(budget), []
        with suppress(Refused):
            self._unique_keys = unique_keys(self._connection, budget)
        held = {"id", "name", *self._needs.node_properties, *(name for _, name in self._unique_keys)}
        self._needs = replace(self._needs, labels=self._names.labels, node_properties=frozenset(held))
        named = {name for each in self._needs.edges if not each.types.negated for name in each.types.names}
        unnamed = sorted(self._names.types - named)
        # This adds no relationship. It has those of the named types say whether they are derived.
        marking = EdgeNeed(Names(tuple(unnamed), negated=True))
        graph = reader.fetch(Fetch(replace(self._needs, edges=(*self._needs.edges, marking))), budget).graph
        self._partial = _with_derived(self._connection, list(filter(self._holds, unnamed)), budget)
        self._element_ids = reader.values(graph.node_ids, ELEMENT_ID, budget)
        self._edge_elements = np.full(graph.edge_count, "", np.dtypes.StringDType())
        scan = Scan("()-[x]->()", values=["elementId(x)"])
        for ids, elements in scan_ids(self._connection, scan, graph.edge_ids, budget, "reading element ids"):
            self._edge_elements[graph.edge_positions(ints(ids))] = elements
        return graph

    def vocabulary(self, budget: Budget | None = None) -> Vocabulary:
        return self._names

    def _look_for(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str | None]:
        """The database is asked about the owners that only it has."""
        kinds = super()._look_for(properties, budget)
        doubtful = [each for each in properties if not kinds[each] and not self._holds_all(each)]
        return {**kinds, **DatabaseReader(self._connection).kinds(doubtful, budget)}

    def fetch(self, wanted: Fetch, budget: Budget) -> Fetched:
        """A node that only the database has leads nowhere, and gets an id beyond the graph."""
        needs, selectors = wanted.needs, wanted.selectors
        key = resolve_key(wanted.keys, self.vocabulary, lambda: self._unique_keys)
        selected = [name for each in selectors for name, _ in each.properties]
        self._require_of_nodes([*selected, *needs.node_properties, *(wanted.shown or ())], key)
        for need in needs.edges:
            self._require_edges(need)
        if needs.all_nodes and not self._needs.all_nodes:
            raise _not_held("the nodes that are on none of its relationships")
        found = self.find(selectors, key)
        missing = [at for at, ids in enumerate(found) if not len(ids) and not self._needs.all_nodes]
        outside = Finder(self._connection, budget).find([selectors[at] for at in missing], key)
        for at, ids in zip(missing, outside, strict=True):
            found[at] = np.full(len(ids[:1]), self.graph.node_count)
        return Fetched(self.graph, key, found)

    def nodes(self, node_ids: Ints, budget: Budget | None = None) -> list[NodeRecord]:
        records = zip(super().nodes(node_ids), self._element_ids.take(node_ids).tolist(), strict=True)
        return [replace(record, element_id=str(element)) for record, element in records]

    def edges(self, edge_ids: Ints, budget: Budget | None = None) -> list[EdgeRecord]:
        records = zip(
            super().edges(edge_ids), self._edge_elements[self.graph.edge_positions(edge_ids)], strict=True
        )
        return [replace(record, element_id=element) for record, element in records]

    def _types(self, types: Names) -> list[str]:
        known = self._names.types
        return sorted(known.difference(types.names) if types.negated else known.intersection(types.names))

    def _holds(self, type_: str, name: str | None = None) -> bool:
        """Whether it has the relationships of a type, with this property if one is named."""
        own = (each for each in self._needs.edges if admits(each.types, type_))
        return any(name is None or name in each.properties for each in own)

    def _holds_all(self, wanted: PropertyOf) -> bool:
        """Whether it has every value of the property."""
        if wanted.name not in self._names.properties:
            return True
        if wanted.of_nodes:
            return self._needs.all_nodes and wanted.name in self._needs.node_properties
        return all(self._holds(type_, wanted.name) for type_ in self._types(wanted.owners))

    def _require_edges(self, need: EdgeNeed) -> None:
        for type_ in self._types(need.types):
            if not self._holds(type_):
                raise _not_held(f"the relationships :{quote_name(type_)}")
            if type_ in self._partial and not need.types.negated:
                raise _not_held(f"the derived relationships :{quote_name(type_)}")
            for name in sorted(need.properties & self._names.properties):
                if not self._holds(type_, name):
                    raise _not_held(f"the property `{name}` of :{quote_name(type_)}")

    def _require_of_nodes(self, names: Sequence[str | None], key: Key) -> None:
        keys = as_label_keys(key)
        for name in (*names, keys.default, *(name for _, name in keys.by_label)):
            if name in self._names.properties and name not in self._needs.node_properties:
                raise _not_held(f"the property `{name}` of nodes")


def _with_derived(connection: Connection, types: Sequence[str], budget: Budget) -> set[str]:
    """Those of which a step such as `:%` reads only a part, since it leaves out what `sync` wrote."""
    listed = read_names(connection, budget).derived
    types = [name for name in types if any(name == type_ for type_, _ in listed)]
    tests = [f"EXISTS {{ MATCH {of_type(name)} WHERE {is_derived('x', listed)} }}" for name in types]
    return set(compress(types, connection.memory.recall(tests, budget)))


def _not_held(what: str) -> InputError:
    return InputError(
        f"The snapshot does not hold {what}. Take it of a program that reads that, or name further "
        "properties with `properties=[…]`."
    )
