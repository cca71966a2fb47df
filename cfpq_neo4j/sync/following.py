"""Comparisons of only those stored pairs that a change can touch."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..adapter.catalogue import BEHIND, SETTLED, Entry
from ..adapter.connection import Connection
from ..adapter.derived import Layout
from ..adapter.scan import joined
from ..adapter.stored import FORMAT
from ..arrays import Ints
from ..budget import Budget
from ..engine import Executor
from ..graph.graph import ArrayGraph
from ..values.conditions import quote_name
from .changes import Diff, TypeDiff
from .comparison import Comparer
from .diff import Keys, stored_type
from .planning import Output, SyncPlan
from .reading import Input, Reading
from .report import Extent
from .spool import Spool
from .touching import Changed, changed_between, present
from .wanted import Wanted

# A change that touches more than half of a type is compared in full, unless it touches only this many pairs.
FEW_PAIRS = 5000
# A watch spends at most this share of its time on comparisons that nothing calls for, and rests between them.
FULL_SHARE = 0.05
LEAST_SECONDS_APART = 5.0

Digests = NDArray[np.uint64]


class MustCompareAll(Exception):
    """Its text is the reason."""


class _Follower(Comparer):
    def compare(self, entry: Entry, limit: int) -> Diff:
        if (why := self._distrust(entry)) is None:
            try:
                return self._follow(entry, limit)
            except MustCompareAll as reason:
                why = str(reason)
        return self._compare_all(entry, limit, why)

    def _follow(self, entry: Entry, limit: int) -> Diff:
        raise NotImplementedError

    def _distrust(self, entry: Entry) -> str | None:
        """Why what is stored may differ from the answer in more than the latest changes."""
        if entry.text is None:
            return "the program has not been synced before"
        if entry.format < FORMAT:
            return "an earlier release made the last sync"
        if not self._plan.is_stored_as(entry) or set(entry.types) != set(self._plan.outputs):
            return "the program has a new text or new parameters"
        if entry.state not in SETTLED:
            return f"the last sync was {'left behind' if entry.state == BEHIND else 'interrupted'}"
        return None

    def _compare_at(
        self, name: str, layout: Layout, ids: Ints, wanted: Wanted, entry: Entry, allowance: int
    ) -> TypeDiff:
        """`wanted` has the rows of the sources `ids`."""
        assert self._reading
        graph, total = self._input.graph, self._reading.totals[name]
        most = max(total // 2, FEW_PAIRS)
        if len(wanted.rows) > most * (1 + self._plan.outputs[name].derive.undirected):
            raise MustCompareAll(f"the change touches most of :{quote_name(name)}")
        with self.stopwatch.phase("read"):
            stored = Spool(stored_type(len(layout.values)), allowance)
            if len(ids):
                stored = self.readings.stored(name, layout, graph, total, allowance, ids)[0]
        with self.stopwatch.phase("compute"):
            changes = self._difference(name, layout, graph, wanted, stored, allowance)
        # Deleting a node takes its derived relationships along, which the catalogue does not know.
        recorded = dict(zip(entry.types, entry.counts, strict=False)).get(name, total)
        changes.unread = max(min(recorded, total) - len(stored), 0)
        return changes


class NamedChanges(_Follower):
    """Reads only what the changes at the nodes `node_ids` can touch. It trusts that there were no others."""

    node_ids = joined([])
    # If this is off, `compare` raises `MustCompareAll` where it would have to.
    may_compare_all = True
    # Finding that a change touches too much is work, which a second comparison need not repeat.
    _too_much: str | None = None

    def _compare_all(self, entry: Entry, limit: int, reason: str | None) -> Diff:
        if not self.may_compare_all:
            raise MustCompareAll(reason)
        found = super()._compare_all(entry, limit, reason)
        return replace(found, extent=replace(found.extent, is_named=self._too_much is not None))

    def _follow(self, entry: Entry, limit: int) -> Diff:
        if self._plan.unjoined:
            raise MustCompareAll(f"a part of {quote_name(self._plan.unjoined[0])} is not joined to its head")
        if self._too_much:
            raise MustCompareAll(self._too_much)
        try:
            return self._compare_touched(entry, limit)
        except MustCompareAll as reason:
            self._too_much = str(reason)
            raise

    def _compare_touched(self, entry: Entry, limit: int) -> Diff:
        layouts, allowance, types, sources = self._plan.layouts(entry), self._allowance(entry), {}, []
        reading = self._read(layouts, None, self.node_ids)
        for name, output in self._plan.outputs.items():
            with self.stopwatch.phase("compute"):
                graph = reading.input.graph
                ids = Changed(self.node_ids, {}).sources(output.route_from(0) or (), graph, self._budget)
                wanted = self._compute(
                    output, graph, present(graph, ids), allowance, reading.totals[name], limit
                )
            types[name] = self._compare_at(name, layouts[name], ids, wanted, entry, allowance)
            sources.append(ids)
        return self._diff(entry, types, Extent(len(np.unique(joined(sources))), is_named=True))


@dataclass(frozen=True)
class _Known:
    """An input whose answer is stored, but for some rows at the nodes `owed`.

    For each type, it has a digest of each node's rows, and the number of relationships once none is owed.
    """

    input: Input
    digests: Mapping[str, Digests]
    totals: Mapping[str, int]
    owed: Ints


class SeenChanges(_Follower):
    """Finds the changes itself, by reading the whole input and holding it against the one before."""

    def __init__(self, connection: Connection, plan: SyncPlan, budget: Budget, executor: Executor) -> None:
        super().__init__(connection, plan, budget, executor)
        self._known: _Known | None = None
        # What is known once the last diff has been written.
        self._next: _Known | None = None
        self._doubt = "the watch has just begun"
        # The bookmark of the last full comparison, and when the next may be made.
        self._verified: frozenset[str] | None = None
        self._next_full = 0.0

    @property
    def is_following(self) -> bool:
        return self._known is not None

    def wants_to_verify(self, bookmark: frozenset[str]) -> bool:
        """Someone may have edited a derived relationship, which only a full comparison shows."""
        return self.is_following and bookmark != self._verified and time.monotonic() >= self._next_full

    def forget(self, reason: str) -> None:
        self._known, self._doubt = None, reason

    def settle(self, diff: Diff, is_whole: bool = True) -> None:
        """The last diff has been written. Unless it `is_whole`, some of its creations were held back."""
        assert self._next
        counts, owed = diff.counts, joined([]) if is_whole else diff.new_ends()
        totals = {
            name: total + counts[name].after - counts[name].before
            for name, total in self._next.totals.items()
        }
        self._known = replace(self._next, totals=totals, owed=owed)

    def _compare_all(self, entry: Entry, limit: int, reason: str | None) -> Diff:
        started, self._known, self._next = time.monotonic(), None, None
        self._doubt = "the last comparison could not be acted on"
        found, graph = super()._compare_all(entry, limit, reason), self._input.graph
        digests = {
            name: found.types[name].wanted.digests(graph, found.types[name].keys)
            for name in self._plan.outputs
        }
        self._expect(digests, dict.fromkeys(digests, 0))
        taken = time.monotonic() - started
        self._verified = found.bookmark
        self._next_full = time.monotonic() + max(taken / FULL_SHARE, LEAST_SECONDS_APART)
        return found

    def _follow(self, entry: Entry, limit: int) -> Diff:
        known = self._known
        if known is None:
            raise MustCompareAll(self._doubt)
        if self.wants_to_verify(self._connection.latest_bookmark):
            raise MustCompareAll("it was time to look for edits of derived relationships")
        layouts, allowance = self._plan.layouts(entry), self._allowance(entry)
        reading = self._read(layouts, None, known=known.input)
        changed = Changed(joined([]), {})
        if reading.input.digest != known.input.digest:
            with self.stopwatch.phase("compute"):
                changed = changed_between(known.input.graph, reading.input.graph)
        types, digests, missing, sources = {}, {}, {}, []
        for name, output in self._plan.outputs.items():
            with self.stopwatch.phase("compute"):
                ids, wanted, digests[name] = self._news(output, known, reading, changed, allowance, limit)
            types[name] = self._compare_at(name, layouts[name], ids, wanted, entry, allowance)
            missing[name] = self._count_missing(types[name], ids, known, reading, allowance)
            sources.append(ids)
        self._expect(digests, missing)
        return self._diff(entry, types, Extent(len(np.unique(joined(sources)))))

    def _news(
        self, output: Output, known: _Known, reading: Reading, changed: Changed, allowance: int, limit: int
    ) -> tuple[Ints, Wanted, Digests]:
        """The ids of the sources whose rows have changed, those rows, and every node's digest."""
        name, old, graph = output.derive.type, known.input.graph, reading.input.graph
        keys, before = Keys(graph.node_count, output.derive.undirected), known.digests[name]
        if (route := output.route_from(0)) is not None or reading.input.digest == known.input.digest:
            touched = np.union1d(changed.sources(route or (), graph, self._budget), known.owed)
        else:
            touched = np.union1d(old.node_ids, graph.node_ids)
        digests = _digests_of(graph.node_ids, old, before)
        if not len(touched):
            return touched, Wanted.nothing(), digests
        nodes = present(graph, touched)
        some = nodes if 2 * len(nodes) <= graph.node_count else None
        wanted = self._compute(output, graph, some, allowance, reading.totals[name], limit)
        digests[nodes] = wanted.digests(graph, keys)[nodes]
        was, now = _digests_of(touched, old, before), _digests_of(touched, graph, digests)
        # A stored witness can break while its row stays as it is.
        ids = touched[(was != now) | ((now != 0) & output.derive.witness) | np.isin(touched, known.owed)]
        return ids, wanted.only(present(graph, ids), keys, allowance), digests

    def _count_missing(
        self, changes: TypeDiff, ids: Ints, known: _Known, reading: Reading, allowance: int
    ) -> int:
        """By how many the relationships that were not compared are fewer than the last sync left.

        Beside a commit, the counts may be of different moments. So only a quiet reading is taken as proof.
        """
        is_quiet = self._connection.latest_bookmark == reading.bookmark
        name, old = changes.derive.type, known.input.graph
        total, output = known.totals[name], self._plan.outputs[name]
        missing = total - reading.totals[name]
        if (missing or not is_quiet) and len(ids):
            # Those of a deleted node went with it, and another sync may have been quicker than this one.
            with self.stopwatch.phase("compute"):
                wanted = self._compute(output, old, present(old, ids), allowance, total, total)
                nothing = Spool(stored_type(len(changes.layout.values)), allowance)
                had = self._difference(name, changes.layout, old, wanted, nothing, allowance).counts.after
            missing -= had - (changes.counts.before - changes.unread)
        if missing and is_quiet:
            raise MustCompareAll(
                f"the number of :{quote_name(name)} relationships is not what the last sync left"
            )
        return missing

    def _expect(self, digests: Mapping[str, Digests], missing: Mapping[str, int]) -> None:
        assert self._reading
        totals = {name: self._reading.totals[name] + missing[name] for name in digests}
        self._next = _Known(self._input, digests, totals, joined([]))


def _digests_of(node_ids: Ints, graph: ArrayGraph, digests: Digests) -> Digests:
    """A node that the graph lacks has no rows, and so the digest 0."""
    return np.append(digests, np.uint64(0))[graph.positions(node_ids)]
