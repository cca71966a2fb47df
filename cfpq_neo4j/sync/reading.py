"""Reads a program's input and its stored relationships, as nearly at one moment as Neo4j allows."""

import hashlib
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from types import SimpleNamespace

import numpy as np

from ..adapter.census import count_types
from ..adapter.connection import Connection
from ..adapter.derived import At, Layout, read_marked
from ..adapter.ends import likeness
from ..adapter.reader import DatabaseReader
from ..arrays import Ints
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..graph.reader import Key
from ..questions.orders import check_orders
from ..questions.weights import with_weights
from .cells import to_cells
from .diff import Keys, hashes, stored_type
from .inputs import Sizes, measure
from .planning import SyncPlan
from .spool import Spool

MOST_READS = 3


@dataclass(frozen=True)
class Input:
    """The graph that a program reads, its digest, and the reader that may still hold more of its nodes."""

    graph: ArrayGraph
    digest: bytes
    reader: DatabaseReader


@dataclass(frozen=True)
class Reading:
    """`totals` counts all relationships of each type that the program derives, marked or not.

    `stored` has a spool for each derived type, if they were read. `bookmark` is from before the read: while
    the database has that one, the reading is up to date.
    """

    input: Input
    totals: Mapping[str, int]
    sizes: Sizes
    stored: Mapping[str, Spool]
    checksum: int
    bookmark: frozenset[str]


class Readings:
    """Takes the readings of one plan. `key` is the plan's, once it has been resolved."""

    def __init__(self, connection: Connection, plan: SyncPlan, budget: Budget) -> None:
        self._connection = connection
        self._plan = plan
        self._budget = budget
        self.key: Key = None

    @property
    def likeness(self) -> str:
        return likeness(self._plan.needs, self.key)

    def take(
        self,
        layouts: Mapping[str, Layout],
        allowance: int | None,
        around: Ints | None = None,
        known: Input | None = None,
    ) -> Reading:
        """Even one statement can see a state that never existed. So after a commit, read until two agree.

        Without an `allowance`, the stored relationships are left out. `known` counts as an earlier read.
        """
        digests = [] if known is None else [(known.digest, 0)]
        reads = 0
        while True:
            reading, reads = self._take_once(layouts, allowance, around), reads + 1
            digest = reading.input.digest, reading.checksum
            if (
                reads == MOST_READS
                or digest in digests
                or self._connection.latest_bookmark == reading.bookmark
            ):
                return reading
            digests.append(digest)
            del reading  # Two need not fit in memory at once.

    def input(self, types: Iterable[str], around: Ints | None = None) -> Input:
        """All of it, or what the changes at the nodes `around` can touch. `types` are the derived ones."""
        # What an earlier text of the program derived is about to go, so it is no input.
        hidden = dict.fromkeys(types, self._plan.name)
        reader = DatabaseReader(self._connection, hidden, [self.likeness])
        needs = self._plan.needs if around is None else self._plan.needs_around
        graph = reader.read(needs, self._budget, around)
        if program := self._plan.program:
            check_orders(program, self._plan.names, self._plan.params, reader, self._budget)
        # This may read more, and `reader` would then forget what it holds of the nodes.
        plans = [output.plan for output in self._plan.outputs.values()]
        graph = with_weights(graph, plans, DatabaseReader(self._connection), self._budget)
        digest = hashlib.sha256()
        content = [getattr(graph, field.name) for field in fields(graph)]
        # With this protocol the arrays are hashed where they lie, not copied. Texts are, bit by bit.
        sink = SimpleNamespace(write=digest.update)
        pickle.Pickler(sink, 5, buffer_callback=lambda array: digest.update(array.raw())).dump(content)
        return Input(graph, digest.digest(), reader)

    def stored(
        self,
        type_: str,
        layout: Layout,
        graph: ArrayGraph,
        total: int,
        allowance: int,
        node_ids: Ints | None = None,
    ) -> tuple[Spool, int]:
        """The marked relationships of a type, or those that the rows of some sources are, and a checksum."""
        output = self._plan.outputs.get(type_)
        keys = Keys(graph.node_count, output is not None and output.derive.undirected)
        spool, checksum = Spool(stored_type(len(layout.values)), allowance), 0
        at = None if node_ids is None else At(node_ids, keys.undirected)
        for page in read_marked(self._connection, self._plan.name, type_, layout, total, self._budget, at):
            sources, targets = graph.positions(page.sources), graph.positions(page.targets)
            is_stray = (sources < 0) | (targets < 0) | (output is None)
            # A stray gets a key of its own beyond those of all pairs, so it matches nothing and goes.
            beyond = 2 * (graph.node_count**2 + len(spool) + np.arange(len(is_stray)))
            key = np.where(is_stray, beyond, keys.of(sources, targets))
            values = {"cells": to_cells(page.values)} if page.values else {}
            spool.add(key=key, length=page.lengths, id=page.ids, surplus=page.surplus, **values)
            bits = values["cells"]["bits"].T if values else ()
            # A sum does not depend on the order of the rows, or on how they are paged.
            checksum += int(hashes(page.ids, page.sources, page.targets, page.lengths, *bits).sum())
        return spool, checksum

    def _take_once(
        self, layouts: Mapping[str, Layout], allowance: int | None, around: Ints | None
    ) -> Reading:
        connection = self._connection
        bookmark = (
            connection.latest_bookmark
            if connection.memory.is_current
            else connection.bookmark(self._budget, "reading")
        )
        read = self.input(layouts, around)
        sizes = measure(read.reader, self._plan.inputs, self._budget)
        totals, stored, checksum = count_types(self._connection, list(layouts), self._budget), {}, 0
        if allowance is not None:
            for type_, layout in layouts.items():
                stored[type_], own = self.stored(type_, layout, read.graph, totals[type_], allowance)
                checksum += own
        return Reading(read, totals, sizes, stored, checksum % 2**64, bookmark)
