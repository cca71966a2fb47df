"""The first step of a sync: which sources it compares. Its three forms differ in that.

A row depends only on what the rule's route reaches from its source. The way to the first place that differs
is in both the old graph and the new, so walking the route backwards through the new one finds every source
whose rows may have changed.
"""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..adapter.catalogue import BEHIND, COMPLETE, FOLLOWED, FORMAT, SETTLED, Entry
from ..adapter.edges import admits
from ..adapter.finding import Finder
from ..adapter.scan import joined
from ..adapter.schema import read_names
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine.moves.crossings import sources_reaching
from ..errors import InputError, warn
from ..graph.column import Column
from ..graph.graph import ArrayGraph
from ..plan.needs import Leg, Name, Route
from ..tuning import TUNING
from ..values.conditions import Direction, Names, Property
from .comparison import Changes, Choice, Chosen, Comparer, Diff, Input, Reading
from .diff import Keys, stored_type
from .named import UNKNOWN_ENDS, Named
from .report import Extent
from .spool import Spool
from .wanted import Wanted

# A change that touches more than half of a type is compared in full, unless it touches only this many pairs.
FEW_PAIRS = 5000
# A watch spends at most this share of its time on comparisons that nothing calls for, and rests between them.
FULL_SHARE = 0.05

Digests = NDArray[np.uint64]


@dataclass(frozen=True)
class Changed:
    """The ids of some nodes and, for each type, of the sources and targets of some relationships."""

    node_ids: Ints
    edges: Mapping[str, tuple[Ints, Ints]]

    def met_by(self, leg: Leg) -> list[Ints]:
        """A step meets a relationship at the end that it leaves from."""
        ends = {Direction.FORWARD: [0], Direction.BACKWARD: [1], Direction.BOTH: [0, 1]}[leg.direction]
        types = (name for name in self.edges if admits(leg.edges.types, name))
        return [self.edges[name][end] for name in types for end in ends]

    def sources(self, route: Route, graph: ArrayGraph, budget: Budget) -> Ints:
        """The ids of those that it can touch, ascending. Some may be no part of the graph."""
        places = defaultdict(list, {state: [self.node_ids] for state in {0, *(leg.end for leg in route)}})
        for leg in route:
            places[leg.start] += self.met_by(leg)
        positions = {state: graph.present(joined(ids)) for state, ids in places.items()}
        reaching = sources_reaching(route, graph, positions, budget)
        return np.union1d(joined(places[0]), graph.node_ids[reaching])


def changed_between(old: ArrayGraph, new: ArrayGraph) -> Changed:
    was = old.positions(new.node_ids)
    now = np.flatnonzero(was >= 0)
    was, same = was[now], np.ones(len(now), np.bool_)
    for label in (Names((name,)) for name in old.labels):
        same &= old.nodes_with(label)[was] == new.nodes_with(label)[now]
    for name in map(Property, old.node_properties):
        same &= _identical(old.node_values(name, was), new.node_values(name, now))
    node_ids = np.union1d(np.delete(old.node_ids, was[same]), np.delete(new.node_ids, now[same]))
    return Changed(node_ids, {name: _changed_edges(old, new, name) for name in {*old.types, *new.types}})


def _changed_edges(old: ArrayGraph, new: ArrayGraph, type_: str) -> tuple[Ints, Ints]:
    before, after = (_positions(graph, type_) for graph in (old, new))
    was, now = before, after
    if not np.array_equal(old.edge_ids[before], new.edge_ids[after]):
        _, was, now = np.intersect1d(old.edge_ids[before], new.edge_ids[after], True, return_indices=True)
        was, now = before[was], after[now]
    same = np.all(np.equal(_ends(old, was), _ends(new, now)), axis=0)
    same &= _are_derived(old, was) == _are_derived(new, now)
    for name in map(Property, {*old.edge_properties, *new.edge_properties}):
        same &= _identical(old.edge_values(name, was), new.edge_values(name, now))
    gone, come = (np.delete(own, kept[same] - own[:1]) for own, kept in ((before, was), (after, now)))
    sources, targets = np.hstack([_ends(old, gone), _ends(new, come)])
    return sources, targets


def _positions(graph: ArrayGraph, type_: str) -> Ints:
    group = graph.types.get(type_, range(0))
    return np.arange(group.start, group.stop)


def _ends(graph: ArrayGraph, edges: Ints) -> tuple[Ints, Ints]:
    return graph.node_ids[graph.sources[edges]], graph.node_ids[graph.targets[edges]]


def _are_derived(graph: ArrayGraph, edges: Ints) -> Mask:
    return np.zeros(len(edges), np.bool_) if graph.derived is None else graph.derived[edges]


def _identical(one: Column, other: Column) -> Mask:
    """Null is like null, and 1 is not like 1.0."""
    codes = Column.concat([one, other]).codes()[0]
    return np.asarray(codes[: len(one)] == codes[len(one) :])


class AllSources:
    """A full sync. Nobody tells it of later changes, so it compares again after each write."""

    # Whether it waits for another sync to give the lease back.
    waits = False

    def __init__(self, comparer: Comparer) -> None:
        self.comparer = comparer
        self._plan = comparer.plan

    @property
    def further_rounds(self) -> int:
        return TUNING.most_rounds

    def start(self) -> None:
        """The catalogue has been read, and the database's names have come along with it."""

    def choose(self, entry: Entry, limit: int) -> Choice:
        return Extent()

    def review(self, choice: Choice, diff: Diff) -> Extent | None:
        """All sources with the reason, if the comparison has shown that the chosen ones are not enough."""
        return None

    def state(self, diff: Diff, is_whole: bool) -> str:
        """What the catalogue says after this diff. Unless it `is_whole`, some of it was not written."""
        return COMPLETE if is_whole else BEHIND

    def settle(self, diff: Diff, is_whole: bool) -> None:
        """The loop has ended with this diff."""
        if not is_whole and (rounds := self.further_rounds) and self._plan.program:
            warn(f"The data kept changing for {rounds} rounds, so `{self._plan.name}` is already behind it.")

    def _distrust(self, entry: Entry) -> str | None:
        """Why what is stored may differ from the answer in more than the latest changes."""
        if entry.text is None:
            return "the program has not been synced before"
        if entry.format < FORMAT:
            return "an earlier release made the last sync"
        if not self._plan.is_stored_as(entry) or set(entry.owned) != set(self._plan.owned):
            return "the program has a new text or new parameters"
        if entry.state not in SETTLED:
            return f"the last sync was {'left behind' if entry.state == BEHIND else 'interrupted'}"
        return None

    def _rows(self, name: Name, reading: Reading, nodes: Ints | None, limit: int) -> Wanted:
        return self.comparer.run(name, reading, nodes, reading.totals[name], limit)

    def _excess(self, name: Name, reading: Reading, wanted: Wanted) -> str | None:
        most = max(reading.totals[name] // 2, FEW_PAIRS) * (1 + self._plan.outputs[name].derive.undirected)
        return f"the change touches most of {reading.layouts[name]}" if len(wanted.rows) > most else None


class NamedSources(AllSources):
    """A sync with `changed`: it compares the sources that the named nodes and relationships can touch.

    It never compares again, since a later change is named in a later call.
    """

    waits = True
    further_rounds = 0

    def __init__(self, comparer: Comparer, named: Named) -> None:
        super().__init__(comparer)
        self._named = named

    def start(self) -> None:
        comparer, named = self.comparer, self._named
        types = read_names(comparer.connection, comparer.budget).types if named.edges else []
        named = named.within({*types, *(name for kind, name in self._plan.reads if kind == "type")})
        found = Finder(comparer.connection, comparer.budget).find(named.selectors, comparer.key)
        nodes, ends = found[: len(named.nodes)], found[len(named.nodes) :]
        edges = defaultdict(list)
        for edge, *own in zip(named.edges, ends[::2], ends[1::2], strict=True):
            edges[edge.type].append(own)
        self._changed = Changed(
            np.unique(joined(nodes)),
            {name: (joined([a for a, _ in own]), joined([b for _, b in own])) for name, own in edges.items()},
        )
        self.unmatched = tuple(
            str(each) for each, ids in zip(named.selectors, found, strict=True) if not len(ids)
        )
        self.found_none = bool(found) and not any(map(len, found)) and not named.has_drivers_edges
        # Finding that a change touches too much is work, which a second comparison need not repeat.
        self._too_much = UNKNOWN_ENDS if named.bare else None

    def choose(self, entry: Entry, limit: int) -> Choice:
        if reason := self._distrust(entry) or self._plan.unfollowable or self._too_much:
            return Extent(reason=reason, is_named=self._too_much is not None)
        return self._around(entry, limit, may_give_up=bool(len(self._changed.node_ids)))

    def state(self, diff: Diff, is_whole: bool) -> str:
        if is_whole and diff.extent.sources is None:
            return COMPLETE
        return BEHIND if self.found_none else FOLLOWED

    def _around(self, entry: Entry, limit: int, may_give_up: bool) -> Choice:
        changed = self._changed
        routes = {name: own.route_from(0) or () for name, own in self._plan.outputs.items()}
        met = (ids for route in routes.values() for leg in route for ids in changed.met_by(leg))
        reading, _ = self.comparer.read(
            entry, with_stored=False, around=np.unique(joined([changed.node_ids, *met]))
        )
        graph, sources, rows = reading.input.graph, {}, {}
        for name, route in routes.items():
            with self.comparer.stopwatch.phase("compute"):
                sources[name] = changed.sources(route, graph, self.comparer.budget)
            rows[name] = self._rows(name, reading, graph.present(sources[name]), limit)
            if may_give_up and (reason := self._excess(name, reading, rows[name])):
                self._too_much = reason
                return Extent(reason=reason, is_named=True)
        return Chosen(reading, sources, rows, is_named=True)


class SourcesInTransaction(NamedSources):
    """The caller holds locks, so all sources are never compared. A program that was behind stays so."""

    def __init__(self, comparer: Comparer, named: Named) -> None:
        super().__init__(comparer, named.completed(comparer.connection, comparer.budget))

    def choose(self, entry: Entry, limit: int) -> Choice:
        if reason := self._distrust(replace(entry, state=COMPLETE)):
            raise InputError(f"`{entry.name}` needs a plain sync first, outside any transaction: {reason}.")
        if reason := self._plan.unfollowable:
            raise InputError(
                f"Each sync of `{entry.name}` compares everything, so none takes a transaction: {reason}."
            )
        return self._around(entry, limit, may_give_up=False)

    def state(self, diff: Diff, is_whole: bool) -> str:
        return super().state(diff, is_whole) if diff.reading.entry.state in SETTLED else BEHIND


@dataclass(frozen=True)
class _Known:
    """The last input whose answer was stored, except for some rows at the nodes `owed`.

    For each output, it has a digest of each node's rows, and the number of stored rows once none is owed.
    """

    input: Input
    digests: Mapping[Name, Digests]
    totals: Mapping[Name, int]
    owed: Ints


class SeenSources(AllSources):
    """A watch finds the changes itself, by reading the whole input and holding it against the one before."""

    further_rounds = 0

    def __init__(self, comparer: Comparer) -> None:
        super().__init__(comparer)
        self._known: _Known | None = None
        # What is known once the last diff has been written.
        self._next: _Known | None = None
        self._doubt = "the watch has just begun"
        # The bookmark of the last full comparison, when it began, and when the next may be made.
        self._verified: frozenset[str] | None = None
        self._started = self._next_full = 0.0

    @property
    def is_following(self) -> bool:
        return self._known is not None

    def wants_to_verify(self, bookmark: frozenset[str]) -> bool:
        """Someone may have edited derived data, which only a full comparison shows."""
        return self.is_following and bookmark != self._verified and time.monotonic() >= self._next_full

    def forget(self, reason: str) -> None:
        self._known, self._doubt = None, reason

    def choose(self, entry: Entry, limit: int) -> Choice:
        known = self._known
        if (reason := self._distrust(entry)) or known is None:
            return self._everything(reason or self._doubt)
        if self.wants_to_verify(self.comparer.connection.latest_bookmark):
            return self._everything("it was time to look for edits of derived data")
        reading, _ = self.comparer.read(entry, with_stored=False, known=known.input)
        with self.comparer.stopwatch.phase("compute"):
            is_same = reading.input.digest == known.input.digest
            changed = None if is_same else changed_between(known.input.graph, reading.input.graph)
        sources, rows, digests = {}, {}, {}
        for name in self._plan.outputs:
            sources[name], rows[name], digests[name] = self._news(name, known, reading, changed, limit)
            if reason := self._excess(name, reading, rows[name]):
                return self._everything(reason)
        self._next = _Known(reading.input, digests, reading.totals, joined([]))
        return Chosen(reading, sources, rows)

    def review(self, choice: Choice, diff: Diff) -> Extent | None:
        reading, now = diff.reading, time.monotonic()
        if not isinstance(choice, Chosen):
            digests = {name: own.wanted.digests(own.graph, own.keys) for name, own in diff.parts.items()}
            self._next = _Known(reading.input, digests, reading.totals, joined([]))
            self._verified = reading.bookmark
            self._next_full = now + max((now - self._started) / FULL_SHARE, TUNING.verifying_seconds)
            return None
        assert self._known and self._next
        # Beside a commit, the counts may be of different moments. So only a quiet reading is taken as proof.
        is_quiet, totals = self.comparer.connection.latest_bookmark == reading.bookmark, {}
        for name, changes in diff.parts.items():
            totals[name] = self._expected(self._known, reading, changes, choice.sources[name], is_quiet)
            if totals[name] != reading.totals[name] and is_quiet:
                what = f"the number of {changes.layout} {changes.layout.rows}"
                return self._everything(f"{what} is not what the last sync left")
        self._next = replace(self._next, totals=totals)
        return None

    def state(self, diff: Diff, is_whole: bool) -> str:
        """What was held back belongs to changes after the read, which the next look follows."""
        return COMPLETE

    def settle(self, diff: Diff, is_whole: bool) -> None:
        assert self._next
        gains = {name: counts.after - counts.before for name, counts in diff.counts.items()}
        totals = {name: total + gains[name] for name, total in self._next.totals.items()}
        self._known = replace(
            self._next, totals=totals, owed=joined([]) if is_whole else diff.checked_nodes()
        )

    def _everything(self, reason: str) -> Extent:
        self._started, self._next = time.monotonic(), None
        self.forget("the last comparison could not be acted on")
        return Extent(reason=reason)

    def _news(
        self, name: Name, known: _Known, reading: Reading, changed: Changed | None, limit: int
    ) -> tuple[Ints, Wanted, Digests]:
        """The ids of the sources whose rows have changed, those rows, and every node's digest."""
        output, old, graph = self._plan.outputs[name], known.input.graph, reading.input.graph
        keys, before = Keys(graph.node_count, output.derive.undirected), known.digests[name]
        with self.comparer.stopwatch.phase("compute"):
            if changed is None:
                touched = known.owed
            elif (route := output.route_from(0)) is not None:
                touched = np.union1d(changed.sources(route, graph, self.comparer.budget), known.owed)
            else:
                touched = np.union1d(old.node_ids, graph.node_ids)
        digests = _digests_of(graph.node_ids, old, before)
        if not len(touched):
            return touched, Wanted.nothing(len(output.layout.values)), digests
        nodes = graph.present(touched)
        wanted = self._rows(name, reading, nodes if 2 * len(nodes) <= graph.node_count else None, limit)
        digests[nodes] = wanted.digests(graph, keys)[nodes]
        was, now = _digests_of(touched, old, before), _digests_of(touched, graph, digests)
        # A stored witness can break while its row stays as it is.
        ids = touched[(was != now) | ((now != 0) & output.derive.witness) | np.isin(touched, known.owed)]
        return ids, wanted.only(graph.present(ids), keys, reading.allowance), digests

    def _expected(self, known: _Known, reading: Reading, changes: Changes, ids: Ints, is_quiet: bool) -> int:
        """The number of stored rows, if those that were not compared are as they were left."""
        total = known.totals[name := changes.layout.names[0]]
        if not len(ids) or (total == reading.totals[name] and is_quiet):
            return total
        # Those of a deleted node went with it, and another sync may have been quicker than this one.
        before = replace(reading, input=known.input, totals=known.totals)
        rows = self._rows(name, before, known.input.graph.present(ids), total)
        nothing = Spool(stored_type(len(changes.layout.values)), 0)
        had = self.comparer.difference(name, before, rows, nothing).counts.after
        return total - had + changes.counts.before - changes.unread


def _digests_of(node_ids: Ints, graph: ArrayGraph, digests: Digests) -> Digests:
    """A node that the graph lacks has no rows, and so the digest 0."""
    return np.append(digests, np.uint64(0))[graph.positions(node_ids)]
