"""The graph in memory, and the slices of an answer on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Ints, Mask, Walks
from ..values.conditions import QUERY, Names, Property, This, TypeName, query_of
from .column import Column, Dictionary


@dataclass(frozen=True, eq=False)
class ArrayGraph:
    """Nodes and relationships by position, with the ids that their reader knows them by.

    `node_ids` (int64) ascends. Relationships are grouped by type, and `types` gives each group's
    positions; `sources` and `targets` (int32) hold node positions. `derived` marks the hops,
    and what `sync` wrote. A label or property that is not listed is absent everywhere. In a graph of copies,
    `originals` gives the node that each one stands for. `weighted` pairs a type or label with a weight
    that it has elsewhere in the database, and a hop with its columns.
    """

    node_ids: Ints
    edge_ids: Ints
    sources: Ints
    targets: Ints
    types: Mapping[str, range]
    labels: Mapping[str, Mask] = field(default_factory=dict)
    node_properties: Mapping[str, Column] = field(default_factory=dict)
    edge_properties: Mapping[str, Column] = field(default_factory=dict)
    derived: Mask | None = None
    originals: Ints | None = None
    weighted: tuple[tuple[str, str], ...] = ()

    @property
    def node_count(self) -> int:
        return len(self.node_ids)

    @property
    def edge_count(self) -> int:
        return len(self.edge_ids)

    @property
    def stored_count(self) -> int:
        """The number of relationships before the hops, which come last."""
        return min((own.start for name, own in self.types.items() if query_of(name)), default=self.edge_count)

    def edges_of(self, types: Names) -> slice | Ints:
        """The positions of the relationships of these types, ascending."""
        groups = [g for name, g in self._groups if (name in types.names) != types.negated]
        if not groups:
            return slice(0, 0)
        span = slice(groups[0].start, groups[-1].stop)
        unwanted = self.derived if types.negated else None
        if sum(map(len, groups)) == span.stop - span.start and (unwanted is None or not unwanted[span].any()):
            return span
        edges = np.concatenate([np.arange(group.start, group.stop) for group in groups])
        return edges if unwanted is None else edges[~unwanted[edges]]

    def nodes_with(self, labels: Names) -> Mask:
        found = np.zeros(self.node_count, np.bool_)
        for name in labels.names:
            if name in self.labels:
                found |= self.labels[name]
        return ~found if labels.negated else found

    def edge_values(self, leaf: Property | TypeName, edges: Ints | slice) -> Column:
        column = self._type_names if isinstance(leaf, TypeName) else self.edge_properties.get(leaf.name)
        return Column.missing(len(self.edge_ids[edges])) if column is None else column.take(edges)

    def node_values(self, leaf: Property | This, nodes: Ints | slice) -> Column:
        if isinstance(leaf, This):
            positions = np.arange(self.node_count)[nodes] if isinstance(nodes, slice) else nodes
            return Column.of_nodes(positions if self.originals is None else self.originals[positions])
        column = self.node_properties.get(leaf.name)
        return Column.missing(len(self.node_ids[nodes])) if column is None else column.take(nodes)

    def positions(self, node_ids: Ints) -> Ints:
        """The position of each node, or -1 if the graph lacks it."""
        return _find(self.node_ids, np.asarray(node_ids))

    def present(self, node_ids: Ints) -> Ints:
        """The positions of those that the graph has."""
        positions = self.positions(node_ids)
        return positions[positions >= 0]

    def edge_positions(self, edge_ids: Ints) -> Ints:
        """The position of each relationship, or -1 if the graph lacks it."""
        ids, positions = self._edges_by_id
        return positions[_find(ids, np.asarray(edge_ids))]

    def has_rows_of(self, query: str) -> bool:
        return QUERY + query in self.types or QUERY + query in self.labels

    def with_hops(self, type_: str, sources: Ints, targets: Ints, values: Mapping[str, Column]) -> ArrayGraph:
        """With more relationships, which no reader knows."""
        old, new = self.edge_count, len(sources)
        derived = np.zeros(old, np.bool_) if self.derived is None else self.derived
        none_before, none_after = Column.missing(old), Column.missing(new)
        return replace(
            self,
            edge_ids=np.append(self.edge_ids, -2 - np.arange(old, old + new)),
            sources=np.append(self.sources, sources),
            targets=np.append(self.targets, targets),
            types={**self.types, type_: range(old, old + new)},
            edge_properties={
                name: Column.concat(
                    [self.edge_properties.get(name, none_before), values.get(name, none_after)]
                )
                for name in {**self.edge_properties, **values}
            },
            derived=np.append(derived, np.ones(new, np.bool_)),
            weighted=(*self.weighted, *((type_, name) for name in values)),
        )

    def unfold(self, nodes: Ints, edges: Ints, sources: Ints, targets: Ints) -> tuple[ArrayGraph, Ints]:
        """A graph of copies, and the position here of each of its relationships.

        The node with id and position `i` copies `nodes[i]`. The relationship with id `j` copies
        `edges[j]`, and runs from `sources[j]` to `targets[j]`.
        """
        order, types = group_by_type([name for name, _ in self._groups], self._type_names.data[edges])
        edges = edges[order]
        copies = ArrayGraph(
            np.arange(len(nodes), dtype=np.int64),
            order,
            sources[order].astype(np.int32),
            targets[order].astype(np.int32),
            types,
            {name: mask[nodes] for name, mask in self.labels.items()},
            {name: column.take(nodes) for name, column in self.node_properties.items()},
            {name: column.take(edges) for name, column in self.edge_properties.items()},
            None if self.derived is None else self.derived[edges],
            nodes if self.originals is None else self.originals[nodes],
        )
        return copies, edges

    @cached_property
    def _groups(self) -> list[tuple[str, range]]:
        return sorted((item for item in self.types.items() if item[1]), key=lambda item: item[1].start)

    @cached_property
    def _type_names(self) -> Column:
        if not self._groups:
            return Column.missing(0)
        names, groups = zip(*self._groups, strict=True)
        return Column(
            Dictionary(names), np.repeat(np.arange(len(names), dtype=np.int32), list(map(len, groups)))
        )

    @cached_property
    def _edges_by_id(self) -> tuple[Ints, Ints]:
        """The ids, ascending, and their positions, followed by -1 for an id that is not found."""
        order = np.argsort(self.edge_ids, kind="stable")
        return self.edge_ids[order], np.append(order, -1)


def group_by_type(names: Sequence[str], codes: Ints) -> tuple[Ints, dict[str, range]]:
    """The order that groups relationships, given as positions in `names`, and each group's positions."""
    # NumPy sorts 16-bit numbers in linear time.
    order = np.argsort(codes.astype(np.uint16) if len(names) <= 2**16 else codes, kind="stable")
    bounds = [0, *np.cumsum(np.bincount(codes, minlength=len(names))).tolist()]
    groups = {name: range(bounds[i], bounds[i + 1]) for i, name in enumerate(names)}
    return order, {name: group for name, group in groups.items() if group}


def _find(ascending: Ints, wanted: Ints) -> Ints:
    if not len(ascending):
        return np.full(wanted.shape, -1, np.intp)
    first, last = ascending[0], ascending[-1]
    if int(last) - int(first) == len(ascending) - 1:
        return np.where((wanted >= first) & (wanted <= last), wanted - first, -1).astype(np.intp, copy=False)
    places = np.searchsorted(ascending, wanted).clip(max=len(ascending) - 1)
    return np.where(ascending[places] == wanted, places, -1)


@dataclass(frozen=True)
class Rows:
    """A slice of an answer. No row repeats, here or in another slice.

    `nodes` has one line for each row and one column for each node column, so `Name()` is true
    with shape (1, 0). `lengths` gives the steps of a shortest path, where they were asked for.
    `paths` has one entry for each path column of a query's head, and `values` for each value column.
    """

    nodes: Ints
    lengths: Ints | None = None
    paths: tuple[Walks, ...] = ()
    values: tuple[Column, ...] = ()

    def __len__(self) -> int:
        return len(self.nodes)

    def between(self, start: int, end: int) -> Rows:
        lengths = None if self.lengths is None else self.lengths[start:end]
        paths = tuple(walks.between(start, end) for walks in self.paths)
        values = tuple(column.take(slice(start, end)) for column in self.values)
        return Rows(self.nodes[start:end], lengths, paths, values)
