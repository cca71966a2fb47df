"""Runs a program on what was read, and compares its rows with the stored ones, a range of keys at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..adapter.catalogue import Entry
from ..adapter.connection import Connection
from ..adapter.derived import unique_properties
from ..adapter.ends import Ends, Fingerprints, read_fingerprints
from ..adapter.scan import joined
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..engine.solve.starts import are_few
from ..language.tree import Derive
from ..questions.request import Request
from ..tuning import TUNING
from . import diff
from .cells import are_equal
from .changes import Diff, TypeDiff
from .planning import SyncPlan
from .reading import Input, Reading, Readings
from .report import Extent, Stopwatch
from .spool import Records, Spool, ranges
from .wanted import Wanted, compute
from .witnesses import have_witnesses

# What `diff.compare` needs for a record and for each of its values, and the most records that it takes.
BYTES_TO_COMPARE = 150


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
            request = Request(*asked, read.graph, given, self.budget, executor)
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
        """Those of the nodes that get a new relationship, and whether the input has changed meanwhile.

        They are dear, so they are read last. After a change they may be those of other nodes.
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
