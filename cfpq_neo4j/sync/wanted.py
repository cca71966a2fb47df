"""The rows that one `DERIVE` wants, and their witnesses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..adapter.catalogue import LONGEST_WITNESS
from ..adapter.connection import Connection
from ..adapter.derived import NO_LENGTH, WITNESS, Layout, StoredWitnesses, read_witnesses
from ..adapter.wire import objection
from ..arrays import Ints, Mask, Walks
from ..engine import Answer
from ..engine.grouping import batches, mask_of
from ..engine.witnesses import accepts
from ..errors import InputError, node_text
from ..graph.column import Column
from ..graph.graph import ArrayGraph, Rows
from ..proofs.proof import stored_proofs
from ..proofs.prover import Prover
from ..questions.request import Request
from ..values import show
from ..values.conditions import TypeName, quote_name
from .diff import Keys, firsts, hashes, wanted_type
from .guards import TooManyChanges
from .planning import EXACT, Output, on_graph
from .spool import Records, Shelf, Spool, fields_of, to_cells

# The steps that are in memory at once, as Python's objects.
STEPS_AT_ONCE = 200_000
# A step on the shelf: twice the position of its relationship, plus one if it goes backwards.
CROSSING = np.dtype(np.int32)

ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Witnesses:
    """The paths of the wanted rows. Those of a query wait on the shelf, and `answer` finds a rule's."""

    request: Request
    answer: Any
    keys: Keys
    shelf: Shelf

    def walks(self, wanted: Records) -> Walks:
        sources, targets = self.keys.ends(wanted["key"])
        if self.request.plan.rule:
            spelled: Walks = self.answer.walks(sources, targets)
            return spelled
        sizes = wanted["length"] * CROSSING.itemsize
        data = b"".join(map(self.shelf.get, wanted["walk"].tolist(), sizes.tolist()))
        return Walks.of(sources, _offsets(wanted["length"]), np.frombuffer(data, CROSSING))

    def may_stay(self, lengths: Ints, wanted: Records) -> Mask:
        """Whether stored witnesses of these lengths may be best, as a longer one can be just as cheap."""
        if self.request.plan.rule:
            return np.asarray(lengths == wanted["length"])
        return np.asarray((np.maximum(lengths, wanted["length"]) <= LONGEST_WITNESS) & (lengths >= 0))


def shelve(walks: Walks, shelf: Shelf) -> Ints:
    """The place of each walk. One that is too long to store takes no room."""
    lengths = walks.lengths
    crossings = walks.crossings[np.repeat(lengths <= LONGEST_WITNESS, lengths)]
    start = shelf.put(crossings.astype(CROSSING).tobytes())
    return start + _offsets(stored_steps(lengths))[:-1] * CROSSING.itemsize


def stored_steps(lengths: Ints) -> Ints:
    return np.where(lengths > LONGEST_WITNESS, 0, lengths)


def portions(steps: Ints) -> Iterator[slice]:
    """Runs of rows that have a bounded number of steps together."""
    return batches(1 + steps, STEPS_AT_ONCE)


def make_witnesses(witnesses: Witnesses, wanted: Records) -> dict[str, list[Any]]:
    """The three properties for each row, which are `None` where the path is too long to store."""
    graph, short = witnesses.request.graph, np.flatnonzero(wanted["length"] <= LONGEST_WITNESS)
    walks = witnesses.walks(wanted.take(short))
    types = graph.edge_values(TypeName(), walks.edges).tolist()
    bounds = list(zip(short.tolist(), pairwise(walks.offsets.tolist()), strict=True))
    columns: dict[str, list[Any]] = {}
    lists = graph.edge_ids[walks.edges].tolist(), types, walks.forward.tolist()
    for name, steps in zip(WITNESS, lists, strict=True):
        columns[name] = [None] * len(wanted)
        for row, (start, end) in bounds:
            columns[name][row] = steps[start:end]
    return columns


def have_witnesses(connection: Connection, witnesses: Witnesses, stored: Records, wanted: Records) -> Mask:
    """Which of the stored relationships have a witness as good as the wanted one, and its length.

    One whose path is too long to store is right to have only the length.
    """
    ids, lengths = stored["id"], stored["length"]
    right: Mask = (lengths > LONGEST_WITNESS) & (lengths == wanted["length"])
    by_id = np.flatnonzero(witnesses.may_stay(lengths, wanted))
    by_id = by_id[np.argsort(ids[by_id])]
    for portion in portions(stored_steps(np.maximum(lengths, wanted["length"])[by_id])):
        rows = by_id[portion]
        for found in read_witnesses(connection, ids[rows], witnesses.request.budget):
            own = rows[np.searchsorted(ids[rows], found.owners)]
            has_its_length = found.lengths == lengths[own]
            right[own] = has_its_length & _are_valid(witnesses, found, wanted.take(own))
    return right


def _are_valid(witnesses: Witnesses, stored: StoredWitnesses, wanted: Records) -> Mask:
    graph, (sources, targets) = witnesses.request.graph, witnesses.keys.ends(wanted["key"])
    edges = graph.edge_positions(stored.ids)
    owners = np.repeat(np.arange(len(sources)), stored.lengths)
    offsets = _offsets(stored.lengths)
    has_steps = stored.lengths > 0

    # A reused id may now be a relationship of another type, or one somewhere else.
    known = np.flatnonzero(edges >= 0)
    types = np.array(graph.edge_values(TypeName(), edges[known]).tolist(), object)
    known = known[types == np.array(stored.types, object)[known]]
    leaves, arrives = np.full(len(edges), -1), np.full(len(edges), -2)
    tails, heads, forward = graph.sources[edges[known]], graph.targets[edges[known]], stored.forward[known]
    leaves[known], arrives[known] = np.where(forward, tails, heads), np.where(forward, heads, tails)

    stands_at = np.roll(arrives, 1)
    stands_at[offsets[:-1][has_steps]] = sources[has_steps]
    ends_at = sources.astype(np.int64)
    ends_at[has_steps] = arrives[offsets[1:][has_steps] - 1]
    valid: Mask = ends_at == targets
    valid[owners[leaves != stands_at]] = False

    steps = valid[owners]
    walks = Walks(sources[valid], _offsets(stored.lengths[valid]), edges[steps], stored.forward[steps])
    request, best = witnesses.request, partial(witnesses.walks, wanted[valid])
    valid[valid] = accepts(request.plan, graph, walks, best, request.budget)
    return valid


def _offsets(lengths: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)])


@dataclass(frozen=True)
class Wanted:
    """An undirected row is here once for each way that it matches. Each value column has a tolerance."""

    rows: Spool
    shelf: Shelf
    tolerances: tuple[float, ...] = ()
    witnesses: Witnesses | None = None

    @staticmethod
    def nothing(values: int = 0) -> "Wanted":
        return Wanted(Spool(wanted_type(values), 0), Shelf(), (EXACT,) * values)

    def digests(self, graph: ArrayGraph, keys: Keys) -> NDArray[np.uint64]:
        """For each node, a number that changes when the rows from it do, whatever their order."""
        digests = np.zeros(graph.node_count, np.uint64)
        for rows in self.rows.chunks(ROWS_AT_ONCE):
            sources, targets = keys.ends(rows["key"])
            cells = [*rows["cells"]["kind"].T, *rows["cells"]["bits"].T] if "cells" in fields_of(rows) else []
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

    Raises `TooManyChanges` as soon as the answer outnumbers the `stored` by more than `limit`. The request's
    graph must not have its hops yet.
    """
    graph, nodes = request.graph, request.given.get(0)
    derive, keys = output.derive, Keys(graph.node_count, output.derive.undirected)
    has_walks = derive.witness and not output.by_length
    spool, shelf = Spool(wanted_type(len(output.layout.values), has_walks), allowance), Shelf()
    with request.naming():
        prover = Prover(request) if output.stores_proof else None
    request = replace(request, graph=prover.graph) if prover else request.with_hops()

    has_row = np.zeros(0 if derive.type else graph.node_count, np.bool_)

    def guard(size: int) -> None:
        if (at_least := size // (2 if derive.undirected else 1) - stored) > limit:
            raise TooManyChanges(f"at least {at_least:,}")

    def keep(found: Answer, but_from: Ints | None = None) -> None:
        for rows in found.slices():
            if prover:
                rows = replace(rows, values=(*rows.values, *stored_proofs(prover, derive.name, rows)))
            sources, targets = rows.nodes[:, 0], rows.nodes[:, -1]
            kept: Mask | slice = sources != targets if derive.without_loops else slice(None)
            if not derive.type:
                kept = _of_nodes(output, rows, has_row)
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


def _of_nodes(output: Output, rows: Rows, has_row: Mask) -> Mask | slice:
    """The rows that store anything. Raises `InputError` for a node that `has_row` marks, and marks these."""
    nodes = np.sort(rows.nodes[:, 0])
    if len(twice := nodes[~firsts(nodes) | has_row[nodes]]):
        raise InputError(
            f"{quote_name(output.derive.name)} has several rows for {node_text(int(twice[0]))}, and a node "
            "has one value for each property. Aggregate them, as with max or collect."
        )
    has_row[nodes] = True
    return slice(None) if output.derive.label else np.any([column.present for column in rows.values], axis=0)


def _fields(output: Output, rows: Rows, kept: Mask | slice, shelf: Shelf) -> dict[str, Any]:
    """All but the keys of the records for the `kept` rows."""
    fields: dict[str, Any] = {"length": NO_LENGTH if rows.lengths is None else rows.lengths[kept]}
    if output.derive.length and not output.by_length:
        (walks,) = rows.paths
        fields["length"] = walks.lengths[kept]
        if output.derive.witness:
            fields["walk"] = shelve(walks, shelf)[kept]
    if columns := [column.take(kept) for column in rows.values]:
        for name, column in zip(output.question.head.values, columns, strict=False):
            _require_storable(column, name, output.layout)
        fields["cells"] = to_cells(columns, shelf)
    return fields


def _require_storable(column: Column, name: str, layout: Layout) -> None:
    if column.encoding.kind in (None, "a list", "text", "a node"):
        for value in column.codes()[1].tolist():
            if reason := objection(value):
                raise InputError(
                    f"Neo4j cannot store {show(value)[:80]} in the property {quote_name(name)} of "
                    f"{layout}: {reason}."
                )
