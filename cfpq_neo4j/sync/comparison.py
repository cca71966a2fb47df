"""Compares a program's rows with the stored ones, a range of keys at a time.

Its input and what it has stored are read as nearly at one moment as Neo4j allows.
"""

import hashlib
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import zip_longest
from types import SimpleNamespace
from typing import Literal, Self

import numpy as np

from ..adapter.catalogue import LENGTH, Entry
from ..adapter.connection import Connection
from ..adapter.derived import Layout, Marked, count_stored, read_marked, unique_properties
from ..adapter.reader import DatabaseReader
from ..adapter.scan import joined
from ..adapter.writing import Change, Ends, Fingerprints, fingerprint, read_fingerprints
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..engine.solve.sets import are_few
from ..graph.graph import ArrayGraph
from ..graph.reader import Fetch
from ..plan.needs import Name
from ..questions.request import Request, checked_graph
from ..tuning import TUNING
from . import diff
from .planning import MANY, Sizes, SyncPlan
from .report import Counts, Extent, Stopwatch
from .spool import Records, Spool, are_equal, fields_of, from_cells, ranges, to_cells
from .wanted import Wanted, compute, have_witnesses, make_witnesses, portions, stored_steps

IDS = np.dtype([("key", np.int64), ("id", np.int64)])
# This many bytes on the shelf take as much memory as one step of a witness, once they are read back.
BYTES_PER_STEP = 20

# What `diff.compare` needs for a record and for each of its values, and the most records that it takes.
BYTES_TO_COMPARE = 150

MOST_READS = 3
# Each layout has five spools. Together they take at most this share of the memory, and the engine the rest.
SPOOLS_SHARE = 0.2


@dataclass(frozen=True)
class Input:
    """The graph that a program reads, its digest, and the reader that may still hold more of its nodes.

    With `around`, it has only what changes at those nodes can touch.
    """

    graph: ArrayGraph
    digest: bytes
    reader: DatabaseReader
    around: Ints | None


@dataclass(frozen=True)
class Reading:
    """`totals` counts all relationships or nodes of each layout, marked or not.

    `sizes` are those of the names that it reads. `bookmark` is from before the read: while the database has
    that one, the reading is up to date. `allowance` is the bytes that each spool may keep in memory.
    """

    entry: Entry
    layouts: Mapping[Name, Layout]
    input: Input
    totals: Mapping[Name, int]
    sizes: Sizes
    bookmark: frozenset[str]
    allowance: int


class Changes:
    """Those to one layout. `checked` marks the nodes that get a relationship, a label or values.

    `unread` counts the stored rows that were not compared, since no change could touch them.
    """

    def __init__(self, layout: Layout, graph: ArrayGraph, wanted: Wanted, allowance: int) -> None:
        self.layout = layout
        self.graph = graph
        self.wanted = wanted
        self.keys = diff.Keys(graph.node_count, layout.undirected)
        self.checked = np.zeros(graph.node_count, np.bool_)
        self.spools = {
            "delete": Spool(IDS, allowance),
            "update": Spool(np.dtype([*wanted.rows.dtype.descr, ("id", np.int64)]), allowance),
            "create": Spool(wanted.rows.dtype, allowance),
        }
        self._kept = self.unread = 0

    @property
    def counts(self) -> Counts:
        deleted, updated, created = map(len, self.spools.values())
        return Counts(created, updated, deleted, self._kept + self.unread)

    def leave_out(self, count: int) -> None:
        self.unread += count

    def compare(self, stored: Spool, budget: Budget, connection: Connection | None = None) -> Self:
        """Only stored witnesses need the `connection`."""
        size = max(budget.memory_left() // (2 * BYTES_TO_COMPARE), TUNING.write_batch)
        rows, tolerances = self.wanted.rows, self.wanted.tolerances
        is_right = partial(self._is_right, connection)
        for keys in ranges(
            [rows, stored], min(size, TUNING.compared_records) // (1 + len(self.layout.values))
        ):
            budget.tick(f"comparing {self.layout}")
            self._add(diff.compare(rows.between(*keys), stored.between(*keys), is_right, tolerances))
        return self

    def _is_right(self, connection: Connection | None, stored: Records, wanted: Records) -> Mask:
        right: Mask = ~stored["surplus"]
        for i, tolerance in zip_longest(range(len(self.layout.values)), self.wanted.tolerances, fillvalue=0):
            has, wants = stored["cells"][:, i], wanted["cells"][:, i]
            # Whether a sum is an integer may depend on weights far from its paths.
            right &= ((has["kind"] == wants["kind"]) | (tolerance > 0)) & are_equal(has, wants, tolerance)
        if connection and (witnesses := self.wanted.witnesses):
            right[right] = have_witnesses(connection, witnesses, stored[right], wanted[right])
        elif self.layout.length:
            right &= stored["length"] == wanted["length"]
        return right

    def _add(self, difference: diff.Difference) -> None:
        self.spools["create"].add(**fields_of(difference.create))
        self.spools["update"].add(**fields_of(difference.update), id=difference.updated)
        self.spools["delete"].add(key=difference.delete["key"], id=difference.delete["id"])
        self._kept += difference.kept
        for written in [difference.create] if self.layout.type else [difference.create, difference.update]:
            for end in self.keys.ends(written["key"]):
                self.checked[end] = True

    def as_stored(self, records: Records) -> Marked:
        """Wanted rows as they will be stored, except that each has the id of its source."""
        sources, targets = (self.graph.node_ids[end] for end in self.keys.ends(records["key"]))
        values = (
            from_cells(records["cells"][:, i], self.wanted.shelf) for i in range(len(self.layout.values))
        )
        return Marked(
            sources, sources, targets, records["length"], np.zeros(len(records), np.bool_), (*values,)
        )

    def deletes(self) -> Iterator[Change]:
        for records in self.spools["delete"].chunks(TUNING.write_batch):
            yield Change("delete", self.layout, {"id": records["id"].tolist()})

    def clears(self, names: Sequence[str]) -> Iterator[Change]:
        for records in self.spools["update"].chunks(TUNING.write_batch) if names else ():
            yield Change("clear", self.layout, {"id": records["id"].tolist()}, cleared=names)

    def writes(self, action: Literal["create", "update"]) -> Iterator[Change]:
        for records in self._portions(self.spools[action]):
            rows, layout = self.as_stored(records), self.layout
            ends = {"source": rows.sources, "target": rows.targets} if layout.type else {"id": rows.ids}
            numbers = {"id": records["id"]} if action == "update" else ends
            numbers |= {LENGTH: rows.lengths} if layout.length else {}
            columns = {name: own.tolist() for name, own in numbers.items()}
            if self.wanted.witnesses:
                columns |= make_witnesses(self.wanted.witnesses, records)
            yield Change(action, layout, columns, dict(zip(layout.values, rows.values, strict=True)))

    def _portions(self, spool: Spool) -> Iterator[Records]:
        for records in spool.chunks(5 * TUNING.write_batch):
            steps = stored_steps(records["length"]) * self.layout.witness
            if self.layout.values:
                steps += (1 + records["cells"]["size"] // BYTES_PER_STEP).sum(axis=1, dtype=np.int64)
            yield from (records[portion] for portion in portions(steps))


@dataclass(frozen=True)
class Diff:
    """All that a sync has to write after a `reading`. Only with `ends` can it be written.

    `unique` has the derived properties that are under a uniqueness constraint.
    """

    reading: Reading
    parts: Mapping[Name, Changes]
    extent: Extent
    ends: Ends | None = None
    unique: Mapping[Name, tuple[str, ...]] = field(default_factory=dict)

    @property
    def counts(self) -> dict[Name, Counts]:
        return {name: own.counts for name, own in self.parts.items()}

    def titled(self, counts: Mapping[Name, Counts]) -> dict[str, Counts]:
        """As a report has them."""
        return {self.parts[name].layout.title: own for name, own in counts.items()}

    @property
    def size(self) -> int:
        return sum(counts.changes for counts in self.counts.values())

    @property
    def unwritten(self) -> dict[Name, Counts]:
        """The counts if none of it is written."""
        return {name: Counts(kept=own.before) for name, own in self.counts.items()}

    @property
    def fits_one_batch(self) -> bool:
        """Whether it is surely one transaction, and adds no name that must be recorded first."""
        weights = (int(change.weights().sum()) for change in self.changes())
        return (
            self.extent.sources is not None
            and self.size <= TUNING.write_batch // 10
            and sum(weights) <= TUNING.write_batch
        )

    def checked_nodes(self) -> Ints:
        """The ids of the nodes that get anything, ascending."""
        return np.unique(joined([own.graph.node_ids[own.checked] for own in self.parts.values()]))

    def changes(self) -> Iterator[Change]:
        for own in self.parts.values():
            yield from own.deletes()
        for name, own in self.parts.items():
            # Neo4j checks a constraint at each write, so a value must leave before another row takes it.
            yield from own.clears(self.unique.get(name, ()))
            yield from own.writes("update")
        # Creations come last: a new relationship may get an id that an update or delete still names.
        for own in self.parts.values():
            yield from own.writes("create")


@dataclass(frozen=True)
class Chosen:
    """For each output, the ids of the sources whose pairs are to be compared, and the rows of those."""

    reading: Reading
    sources: Mapping[Name, Ints]
    rows: Mapping[Name, Wanted]
    is_named: bool = False


# Some of the sources, or all of them with the reason for that.
Choice = Chosen | Extent


class Comparer:
    """Compares one plan with the database again and again. `limit` is as for `wanted.compute`."""

    def __init__(self, connection: Connection, plan: SyncPlan, budget: Budget, executor: Executor) -> None:
        self.connection = connection
        self.plan = plan
        self.budget = budget
        self.stopwatch = Stopwatch()
        self.key = DatabaseReader(connection).key(plan.key, budget)
        self._fingerprint = fingerprint(plan.needs, self.key)
        self._executor = executor
        # The last input, and the whole answer, which serves for as long as the input has that digest.
        self._last: Input | None = None
        self._answers: dict[Name, Wanted] = {}

    def read(
        self, entry: Entry, with_stored: bool, around: Ints | None = None, known: Input | None = None
    ) -> tuple[Reading, dict[Name, Spool]]:
        """Even one statement can see a state that never existed. So after a commit, read until two agree.

        `known` counts as an earlier read.
        """
        digests = [] if known is None else [(known.digest, 0)]
        reads = 0
        while True:
            reads += 1
            with self.stopwatch.phase("read"):
                reading = self._read_once(entry, around)
                stored = {name: self._stored(reading, name) for name in reading.layouts if with_stored}
            digest = reading.input.digest, sum(checksum for _, checksum in stored.values()) % 2**64
            is_quiet = self.connection.latest_bookmark == reading.bookmark
            if is_quiet or digest in digests or reads == MOST_READS:
                break
            digests.append(digest)
            del reading, stored  # Two need not fit in memory at once.
        if self._last and self._last.digest == reading.input.digest:
            # The graph in hand has its indexes already.
            reading = replace(reading, input=replace(reading.input, graph=self._last.graph))
        else:
            self._answers = {}
        self._last = reading.input
        return reading, {name: spool for name, (spool, _) in stored.items()}

    def run(self, name: Name, reading: Reading, nodes: Ints | None, stored: int, limit: int) -> Wanted:
        """The rows of one output: all, or those of the sources at these positions."""
        output, read, given = self.plan.outputs[name], reading.input, {} if nodes is None else {0: nodes}
        # A cluster would first have to be sent the graph.
        executor = self._executor if nodes is None or not are_few(len(nodes), read.graph) else IN_TURN
        asked = output.question, read.reader, self.key, output.plan
        with self.stopwatch.phase("compute"):
            request = Request(*asked, read.graph, given, self.budget, executor)
            return compute(output, request, reading.allowance, stored, limit)

    def compare(self, entry: Entry, choice: Choice, limit: int) -> Diff:
        """`entry` tells what the program derived before."""
        if isinstance(choice, Chosen):
            parts = {name: self._compare_some(name, choice) for name in choice.rows}
            count = len(np.unique(joined(list(choice.sources.values()))))
            return Diff(choice.reading, parts, Extent(count, is_named=choice.is_named))
        reading, stored = self.read(entry, with_stored=True)
        parts = {}
        for name, own in stored.items():
            if name in self.plan.outputs and name not in self._answers:
                self._answers[name] = self.run(name, reading, None, len(own), limit)
            wanted = self._answers.get(name) or Wanted.nothing(len(reading.layouts[name].values))
            parts[name] = self.difference(name, reading, wanted, own)
        return Diff(reading, parts, choice)

    def _compare_some(self, name: Name, chosen: Chosen) -> Changes:
        reading, entry = chosen.reading, chosen.reading.entry
        with self.stopwatch.phase("read"):
            stored, _ = self._stored(reading, name, chosen.sources[name])
        changes, total = self.difference(name, reading, chosen.rows[name], stored), reading.totals[name]
        # Deleting a node takes its derived relationships along, which the catalogue does not know.
        recorded = entry.owned.get(name)
        changes.leave_out(max((total if recorded is None else min(recorded, total)) - len(stored), 0))
        return changes

    def difference(self, name: Name, reading: Reading, wanted: Wanted, stored: Spool) -> Changes:
        changes = Changes(reading.layouts[name], reading.input.graph, wanted, reading.allowance)
        with self.stopwatch.phase("compute"):
            return changes.compare(stored, self.budget, self.connection)

    def fingerprints(self, changes: Diff) -> tuple[Fingerprints, bool]:
        """Those of the nodes that get anything, and whether the input has changed since the read.

        They are costly, so they are read last. After a change they may belong to other nodes.
        """
        reading, ids = changes.reading, changes.checked_nodes()
        with self.stopwatch.phase("read"):
            found = read_fingerprints(reading.input.reader, ids, self._fingerprint, self.budget)
            if not len(ids) or self.connection.latest_bookmark == reading.bookmark:
                return found, False
            again = self._input(reading.layouts, reading.input.around)
            return found, again.digest != reading.input.digest

    def writable(self, changes: Diff, fingerprints: Fingerprints) -> Diff:
        """Uniqueness constraints matter only where updates could exchange values."""
        unique = {
            name: tuple(unique_properties(self.connection, own.type, self.budget) & set(own.properties))
            for name, own in changes.reading.layouts.items()
            if own.properties and changes.counts[name].updated > 1
        }
        return replace(changes, ends=Ends(changes.reading.input.graph, fingerprints), unique=unique)

    def _read_once(self, entry: Entry, around: Ints | None) -> Reading:
        connection, budget, layouts = self.connection, self.budget, self.plan.layouts(entry)
        allowance = allowance_for(len(layouts), budget)
        is_known = connection.memory.is_current
        bookmark = connection.latest_bookmark if is_known else connection.bookmark(budget, "reading")
        read = self._input(layouts, around)
        counts = read.reader.count_holders(self.plan.inputs, MANY, budget)
        sizes = dict(zip(map(str, self.plan.inputs), counts, strict=True))
        # Counting the nodes with a property takes a scan, which a sync of a few nodes must do without.
        is_recorded = {name: around is not None and name.kind == "property" for name in layouts}
        totals = {
            name: (entry.owned.get(name) or 0)
            if is_recorded[name]
            else count_stored(connection, layout, budget)
            for name, layout in layouts.items()
        }
        return Reading(entry, layouts, read, totals, sizes, bookmark, allowance)

    def _input(self, layouts: Mapping[Name, Layout], around: Ints | None) -> Input:
        # What an earlier text of the program derived is about to go, so it is no input.
        hidden = {name for layout in layouts.values() for name in layout.names}
        reader = DatabaseReader(self.connection, self.plan.name, hidden, [self._fingerprint])
        needs = self.plan.needs if around is None else self.plan.needs_around
        graph = reader.fetch(Fetch(needs, around), self.budget).graph
        for output in self.plan.outputs.values():
            graph = checked_graph(graph, output.question, output.plan, reader, self.budget)
        digest = hashlib.sha256()
        content = [getattr(graph, each.name) for each in fields(graph)]
        # With this protocol the arrays are hashed where they lie, not copied. Texts are, bit by bit.
        sink = SimpleNamespace(write=digest.update)
        pickle.Pickler(sink, 5, buffer_callback=lambda array: digest.update(array.raw())).dump(content)
        return Input(graph, digest.digest(), reader, around)

    def _stored(self, reading: Reading, name: Name, at: Ints | None = None) -> tuple[Spool, int]:
        """All that is stored of one layout, or what the rows of some sources are, and a checksum."""
        layout, total = reading.layouts[name], reading.totals[name]
        pages: Iterable[Marked] = ()
        if at is None or len(at):
            pages = read_marked(self.connection, self.plan.name, layout, total, self.budget, at)
        return spooled(pages, layout, name in self.plan.outputs, reading.input.graph, reading.allowance)


def allowance_for(layouts: int, budget: Budget) -> int:
    share = int(budget.memory_left() * SPOOLS_SHARE) // (5 * layouts or 1)
    return min(max(share, 1 << 20), TUNING.spool_bytes)


def spooled(
    pages: Iterable[Marked], layout: Layout, is_derived: bool, graph: ArrayGraph, allowance: int
) -> tuple[Spool, int]:
    """Stored rows by their keys in this graph, and a checksum.

    Unless the layout still `is_derived`, none of them is wanted.
    """
    keys = diff.Keys(graph.node_count, layout.undirected)
    spool, checksum = Spool(diff.stored_type(len(layout.values)), allowance), 0
    for page in pages:
        sources, targets = graph.positions(page.sources), graph.positions(page.targets)
        is_stray = (sources < 0) | (targets < 0) | (not is_derived)
        # A stray gets a key of its own beyond those of all pairs, so it matches nothing and goes.
        beyond = 2 * (graph.node_count**2 + len(spool) + np.arange(len(is_stray)))
        key = np.where(is_stray, beyond, keys.of(sources, targets))
        values = {"cells": to_cells(page.values)} if page.values else {}
        spool.add(key=key, length=page.lengths, id=page.ids, surplus=page.surplus, **values)
        bits = values["cells"]["bits"].T if values else ()
        # A sum does not depend on the order of the rows, or on how they are paged.
        checksum += int(diff.hashes(page.ids, page.sources, page.targets, page.lengths, *bits).sum())
    return spool, checksum
