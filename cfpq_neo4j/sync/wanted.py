"""Computes the relationships that one `DERIVE` wants."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..adapter.derived import NO_LENGTH
from ..adapter.wire import objection
from ..arrays import Ints, Mask
from ..engine import Answer
from ..engine.grouping import mask_of
from ..errors import InputError
from ..graph.column import Column
from ..graph.graph import ArrayGraph
from ..graph.rows import Rows
from ..questions.request import Request
from ..values import show
from ..values.conditions import quote_name
from .cells import to_cells
from .diff import Keys, hashes, wanted_type
from .guards import TooManyChanges
from .planning import Output
from .precision import on_graph
from .spool import Shelf, Spool, fields_of
from .witnesses import Witnesses, shelve

ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Wanted:
    """An undirected row is here once for each way that it matches. Each value column has a tolerance."""

    rows: Spool
    shelf: Shelf
    tolerances: tuple[float, ...] = ()
    witnesses: Witnesses | None = None

    @staticmethod
    def nothing() -> "Wanted":
        return Wanted(Spool(wanted_type(), 0), Shelf())

    def digests(self, graph: ArrayGraph, keys: Keys) -> NDArray[np.uint64]:
        """For each node, a number that changes when the rows from it do, whatever their order."""
        digests = np.zeros(graph.node_count, np.uint64)
        for rows in self.rows.chunks(ROWS_AT_ONCE):
            sources, targets = keys.ends(rows["key"])
            cells = [*rows["cells"]["kind"].T, *rows["cells"]["bits"].T] if self.tolerances else []
            np.add.at(digests, sources, hashes(graph.node_ids[targets], rows["length"], *cells))
        return digests

    def only(self, nodes: Ints, keys: Keys, allowance: int) -> "Wanted":
        """The rows from these nodes or, if they are undirected, at them."""
        chosen, spool = mask_of(nodes, keys.node_count), Spool(self.rows.dtype, allowance)
        for rows in self.rows.chunks(ROWS_AT_ONCE) if len(nodes) else ():
            sources, targets = keys.ends(rows["key"])
            spool.add(**fields_of(rows[chosen[sources] | (chosen[targets] & keys.undirected)]))
        return replace(self, rows=spool)


def compute(output: Output, request: Request, allowance: int, stored: int, limit: int) -> Wanted:
    """All rows, or those from the request's given nodes and, if they are undirected, to them too.

    Raises `TooManyChanges` as soon as the answer outnumbers the `stored` by more than `limit`.
    """
    graph, nodes = request.graph, request.given.get(0)
    derive, keys = output.derive, Keys(graph.node_count, output.derive.undirected)
    has_walks = derive.witness and not output.by_length
    spool, shelf = Spool(wanted_type(len(output.tolerances), has_walks), allowance), Shelf()

    def guard(size: int) -> None:
        if (at_least := size // (2 if derive.undirected else 1) - stored) > limit:
            raise TooManyChanges(f"at least {at_least:,}")

    def keep(found: Answer, but_from: Ints | None = None) -> None:
        for rows in found.slices():
            sources, targets = rows.nodes[:, 0], rows.nodes[:, 1]
            kept: Mask | slice = sources != targets if derive.without_loops else slice(None)
            if but_from is not None:  # Every target is among them, so this leaves out the loops too.
                kept = ~np.isin(sources, but_from)
            spool.add(key=keys.of(sources[kept], targets[kept]), **_fields(output, rows, kept, shelf))
            # An answer can be too large even to spool, so the guard does not wait for its end.
            guard(len(spool))

    most_pairs = graph.node_count * (graph.node_count if nodes is None else len(nodes))
    if output.by_length and most_pairs > stored + limit:
        guard(request.count() - graph.node_count * derive.without_loops)
    with request.naming():
        keep(outward := request.answer())
        if nodes is not None and derive.undirected:
            keep(replace(request, plan=output.plan_from(1), given={1: nodes}).answer(), but_from=nodes)
    witnesses = Witnesses(request, outward, keys, shelf) if derive.witness else None
    return Wanted(spool, shelf, on_graph(output.tolerances, graph), witnesses)


def _fields(output: Output, rows: Rows, kept: Mask | slice, shelf: Shelf) -> dict[str, Any]:
    """All but the keys of the records for the `kept` rows."""
    fields: dict[str, Any] = {"length": NO_LENGTH if rows.lengths is None else rows.lengths[kept]}
    if output.derive.length and not output.by_length:
        (walks,) = rows.paths
        fields["length"] = walks.lengths[kept]
        if output.derive.witness:
            fields["walk"] = shelve(walks, shelf)[kept]
    if columns := [column.take(kept) for column in rows.values]:
        for name, column in zip(output.question.head.values, columns, strict=True):
            _require_storable(column, name, output.derive.type)
        fields["cells"] = to_cells(columns, shelf)
    return fields


def _require_storable(column: Column, name: str, type_: str) -> None:
    if column.encoding.kind in (None, "a list", "text", "a node"):
        for value in column.codes()[1].tolist():
            if reason := objection(value):
                raise InputError(
                    f"Neo4j cannot store {show(value)[:80]} in the property {quote_name(name)} of "
                    f":{quote_name(type_)}: {reason}."
                )
