"""Runs a program on what was read, and compares its rows with the stored ones, a range of keys at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..adapter.catalogue import LENGTH, Entry, Properties
from ..adapter.connection import Connection
from ..adapter.derived import Layout, unique_properties
from ..adapter.scan import joined
from ..adapter.writing import Change, Ends, Fingerprints, read_fingerprints
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..engine.solve.sets import are_few
from ..graph.graph import ArrayGraph
from ..language.tree import Derive
from ..questions.request import Request
from ..tuning import TUNING
from . import diff
from .planning import SyncPlan
from .reading import Input, Reading, Readings
from .report import Counts, Extent, Stopwatch
from .spool import Records, Spool, are_equal, fields_of, from_cells, ranges
from .wanted import Wanted, compute, have_witnesses, make_witnesses, portions, stored_steps

IDS = np.dtype([("key", np.int64), ("id", np.int64)])
# This many bytes on the shelf take as much memory as one step of a witness, once they are read back.
BYTES_PER_STEP = 20

# What `diff.compare` needs for a record and for each of its values, and the most records that it takes.
BYTES_TO_COMPARE = 150


class TypeDiff:
    """The changes to one type. `new_ends` marks the nodes that get a new relationship.

    `unread` counts the relationships that were not compared, since no change could touch them.
    """

    def __init__(
        self, derive: Derive, layout: Layout, graph: ArrayGraph, wanted: Wanted, allowance: int
    ) -> None:
        self.derive = derive
        self.layout = layout
        self.graph = graph
        self.wanted = wanted
        self.keys = diff.Keys(graph.node_count, derive.undirected)
        self.new_ends = np.zeros(graph.node_count, np.bool_)
        self._creates = Spool(wanted.rows.dtype, allowance)
        self._updates = Spool(np.dtype([*wanted.rows.dtype.descr, ("id", np.int64)]), allowance)
        self._deletes = Spool(IDS, allowance)
        self._kept = self.unread = 0

    @property
    def counts(self) -> Counts:
        return Counts(len(self._creates), len(self._updates), len(self._deletes), self._kept + self.unread)

    def leave_out(self, count: int) -> None:
        self.unread += count

    def add(self, difference: diff.Difference) -> None:
        self._creates.add(**fields_of(difference.create))
        self._updates.add(**fields_of(difference.update), id=difference.updated)
        self._deletes.add(key=difference.delete["key"], id=difference.delete["id"])
        self._kept += difference.kept
        for end in self.keys.ends(difference.create["key"]):
            self.new_ends[end] = True

    def deletes(self) -> Iterator[Change]:
        for records in self._deletes.chunks(TUNING.write_batch):
            yield Change("delete", self.derive.type, {"id": records["id"].tolist()})

    def clears(self, names: Sequence[str]) -> Iterator[Change]:
        for records in self._updates.chunks(TUNING.write_batch) if names else ():
            yield Change("clear", self.derive.type, {"id": records["id"].tolist()}, retired=names)

    def updates(self) -> Iterator[Change]:
        for records in self._portions(self._updates):
            yield self._change("update", {"id": records["id"].tolist()}, records)

    def creates(self) -> Iterator[Change]:
        for records in self._portions(self._creates):
            sources, targets = (self.graph.node_ids[end].tolist() for end in self.keys.ends(records["key"]))
            yield self._change("create", {"source": sources, "target": targets}, records)

    def _portions(self, spool: Spool) -> Iterator[Records]:
        for records in spool.chunks(5 * TUNING.write_batch):
            steps = stored_steps(records["length"]) * self.layout.witness
            if self.layout.values:
                steps += (1 + records["cells"]["size"] // BYTES_PER_STEP).sum(axis=1, dtype=np.int64)
            yield from (records[portion] for portion in portions(steps))

    def _change(
        self, action: Literal["create", "update"], columns: dict[str, list[Any]], records: Records
    ) -> Change:
        layout, wanted = self.layout, self.wanted
        if layout.length:
            columns[LENGTH] = records["length"].tolist()
        if wanted.witnesses:
            columns |= make_witnesses(wanted.witnesses, records)
        values = {
            name: from_cells(records["cells"][:, i], wanted.shelf) for i, name in enumerate(layout.values)
        }
        return Change(action, self.derive.type, columns, values, layout.retired)


@dataclass(frozen=True)
class Diff:
    """All that a sync has to write after a `reading`. Only with `ends` can it be written.

    `unique` has the derived properties that are under a uniqueness constraint.
    """

    reading: Reading
    types: Mapping[str, TypeDiff]
    extent: Extent
    ends: Ends | None = None
    unique: Properties = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, Counts]:
        return {name: own.counts for name, own in self.types.items()}

    @property
    def size(self) -> int:
        return sum(counts.changes for counts in self.counts.values())

    @property
    def unwritten(self) -> dict[str, Counts]:
        """The counts if none of it is written."""
        return {name: Counts(kept=own.before) for name, own in self.counts.items()}

    @property
    def fits_one_batch(self) -> bool:
        """Whether it is surely one transaction, and adds no type or property that must be recorded first."""
        weights = (int(change.weights().sum()) for change in self.changes())
        return (
            self.extent.sources is not None
            and self.size <= TUNING.write_batch // 10
            and sum(weights) <= TUNING.write_batch
        )

    def new_ends(self) -> Ints:
        """The ids of the nodes that get a new relationship, ascending."""
        return np.unique(joined([own.graph.node_ids[own.new_ends] for own in self.types.values()]))

    def changes(self) -> Iterator[Change]:
        for own in self.types.values():
            yield from own.deletes()
        for name, own in self.types.items():
            # Neo4j checks a constraint at each write, so a value must leave before another row takes it.
            yield from own.clears(self.unique.get(name, ()))
            yield from own.updates()
        # Creations come last: a new relationship may get an id that an update or delete still names.
        for own in self.types.values():
            yield from own.creates()


@dataclass(frozen=True)
class Chosen:
    """For each type, the ids of the sources whose pairs are to be compared, and the rows of those."""

    reading: Reading
    sources: Mapping[str, Ints]
    rows: Mapping[str, Wanted]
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
        self.readings = Readings(connection, plan, budget)
        self._executor = executor
        # The whole answer, which serves for as long as the input has this digest.
        self._answers: dict[str, Wanted] = {}
        self._answered = b""

    def read(
        self, entry: Entry, with_stored: bool, around: Ints | None = None, known: Input | None = None
    ) -> tuple[Reading, dict[str, Spool]]:
        with self.stopwatch.phase("read"):
            reading, stored = self.readings.take(entry, with_stored, around, known)
        if reading.input.digest != self._answered:
            self._answers, self._answered = {}, reading.input.digest
        return reading, stored

    def run(
        self, name: str, read: Input, nodes: Ints | None, allowance: int, stored: int, limit: int
    ) -> Wanted:
        """The rows of one type: all, or those of the sources at these positions."""
        output, given = self.plan.outputs[name], {} if nodes is None else {0: nodes}
        # A cluster would first have to be sent the graph.
        executor = self._executor if nodes is None or not are_few(len(nodes), read.graph) else IN_TURN
        asked = output.question, read.reader, self.readings.key, output.plan
        with self.stopwatch.phase("compute"):
            request = Request(*asked, read.graph, given, self.budget, executor).with_hops()
            return compute(output, request, allowance, stored, limit)

    def compare(self, entry: Entry, choice: Choice, limit: int) -> Diff:
        """`entry` tells what the program derived before."""
        if isinstance(choice, Chosen):
            types = {name: self._compare_some(name, choice) for name in choice.rows}
            count = len(np.unique(joined(list(choice.sources.values()))))
            return Diff(choice.reading, types, Extent(count, is_named=choice.is_named))
        reading, stored = self.read(entry, with_stored=True)
        types = {}
        for name, own in stored.items():
            if name in self.plan.outputs and name not in self._answers:
                self._answers[name] = self.run(name, reading.input, None, reading.allowance, len(own), limit)
            types[name] = self.difference(name, reading, self._answers.get(name) or Wanted.nothing(), own)
        return Diff(reading, types, choice)

    def _compare_some(self, name: str, chosen: Chosen) -> TypeDiff:
        reading, entry = chosen.reading, chosen.reading.entry
        with self.stopwatch.phase("read"):
            stored, _ = self.readings.stored(reading, name, chosen.sources[name])
        changes, total = self.difference(name, reading, chosen.rows[name], stored), reading.totals[name]
        # Deleting a node takes its derived relationships along, which the catalogue does not know.
        recorded = dict(zip(entry.types, entry.counts, strict=False)).get(name, total)
        changes.leave_out(max(min(recorded, total) - len(stored), 0))
        return changes

    def difference(self, name: str, reading: Reading, wanted: Wanted, stored: Spool) -> TypeDiff:
        output = self.plan.outputs.get(name)
        derive = output.derive if output else Derive(name, "")
        changes = TypeDiff(derive, reading.layouts[name], reading.input.graph, wanted, reading.allowance)
        size = max(self.budget.memory_left() // (2 * BYTES_TO_COMPARE), TUNING.write_batch)
        is_right, tolerances = partial(self._is_right, changes), wanted.tolerances
        with self.stopwatch.phase("compute"):
            for keys in ranges(
                [wanted.rows, stored], min(size, TUNING.compared_records) // (1 + len(tolerances))
            ):
                self.budget.tick(f"comparing :{name}")
                changes.add(
                    diff.compare(wanted.rows.between(*keys), stored.between(*keys), is_right, tolerances)
                )
        return changes

    def _is_right(self, changes: TypeDiff, stored: Records, wanted: Records) -> Mask:
        right: Mask = ~stored["surplus"]
        for i, tolerance in enumerate(changes.wanted.tolerances):
            has, wants = stored["cells"][:, i], wanted["cells"][:, i]
            # Whether a sum is an integer may depend on weights far from its paths.
            right &= ((has["kind"] == wants["kind"]) | (tolerance > 0)) & are_equal(has, wants, tolerance)
        if witnesses := changes.wanted.witnesses:
            right[right] = have_witnesses(self.connection, witnesses, stored[right], wanted[right])
        elif changes.derive.length:
            right &= stored["length"] == wanted["length"]
        return right

    def fingerprints(self, changes: Diff) -> tuple[Fingerprints, bool]:
        """The fingerprints of the nodes that get a new relationship, and whether the input has changed since
        the read.

        They are costly, so they are read last. After a change they may belong to other nodes.
        """
        reading, ids = changes.reading, changes.new_ends()
        with self.stopwatch.phase("read"):
            found = read_fingerprints(reading.input.reader, ids, self.readings.fingerprint, self.budget)
            if not len(ids) or self.connection.latest_bookmark == reading.bookmark:
                return found, False
            return found, self.readings.input(
                reading.layouts, reading.input.around
            ).digest != reading.input.digest

    def writable(self, changes: Diff, fingerprints: Fingerprints) -> Diff:
        """Uniqueness constraints matter only where updates could exchange values."""
        unique = {
            name: tuple(unique_properties(self.connection, name, self.budget) & set(output.properties))
            for name, output in self.plan.outputs.items()
            if output.properties and changes.counts[name].updated > 1
        }
        return replace(changes, ends=Ends(changes.reading.input.graph, fingerprints), unique=unique)
