"""Checks stored witnesses against the graph, and makes new ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..adapter.connection import Connection
from ..adapter.derived import WITNESS, StoredWitnesses, read_witnesses
from ..adapter.stored import LONGEST_WITNESS
from ..arrays import Ints, Mask, Walks
from ..engine.grouping import batches
from ..engine.witnesses import accepts
from ..questions.request import Request
from ..values.conditions import TypeName
from .diff import Keys
from .spool import Records, Shelf

# The steps that are in memory at once, as Python's objects.
STEPS_AT_ONCE = 200_000
# A step on the shelf: twice the position of its relationship, plus one if it goes backwards.
CROSSING = np.dtype(np.int32)


@dataclass(frozen=True)
class Witnesses:
    """A query's come with its rows and wait on the shelf. A rule's `answer` spells them out when needed."""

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
        """Whether stored ones of these lengths are worth a look. A cheapest may tie with a longer one."""
        if self.request.plan.rule:
            return np.asarray(lengths == wanted["length"])
        return np.asarray((np.maximum(lengths, wanted["length"]) <= LONGEST_WITNESS) & (lengths >= 0))

    def accepts(self, stored: Walks, wanted: Records) -> Mask:
        request = self.request
        return accepts(request.plan, request.graph, stored, partial(self.walks, wanted), request.budget)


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
    valid[valid] = witnesses.accepts(walks, wanted[valid])
    return valid


def _offsets(lengths: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)])
