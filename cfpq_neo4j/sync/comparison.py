"""Compares a program's answer with what is stored, a range of keys at a time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ..adapter.catalogue import Entry, Properties
from ..adapter.connection import Connection
from ..adapter.derived import Layout, unique_properties
from ..adapter.ends import Ends, read_likenesses
from ..adapter.reader import DatabaseReader
from ..adapter.writing import BATCH
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..engine.solve.starts import are_few
from ..graph.graph import ArrayGraph
from ..language.tree import Derive
from ..questions.job import naming
from . import diff
from .cells import are_equal
from .changes import Diff, TypeDiff
from .planning import Output, SyncPlan
from .reading import Input, Reading, Readings
from .report import Extent, Stopwatch
from .spool import Records, Spool, ranges
from .wanted import Wanted, compute
from .witnesses import have_witnesses

# Each type has five spools. Together they take at most this share of the memory, and the engine the rest.
SPOOLS_SHARE = 0.2
LARGEST_SPOOL = 256 << 20
# What `diff.compare` needs for a record and for each of its values, and the most records that it takes.
BYTES_TO_COMPARE = 150
LARGEST_RANGE = 2_000_000


class Comparer:
    """Compares one plan with the database again and again, and computes only when the input has changed."""

    def __init__(self, connection: Connection, plan: SyncPlan, budget: Budget, executor: Executor) -> None:
        self.stopwatch = Stopwatch()
        self._connection = connection
        self._plan = plan
        self._budget = budget
        self._executor = executor
        self.readings = Readings(connection, plan, budget)
        # What the last comparison read, without its stored relationships, and around which nodes if not all.
        self._reading: Reading | None = None
        self._around: Ints | None = None
        self._answers: dict[str, Wanted] = {}

    def compare(self, entry: Entry, limit: int) -> Diff:
        """`entry` tells what the program derived before. `limit` is as for `wanted.compute`."""
        return self._compare_all(entry, limit, None)

    def compare_to_write(self, entry: Entry, limit: int) -> Diff:
        """A diff with its `ends`.

        Likenesses are dear, so they are read last, and only of the nodes that need them. If the input
        has changed by then, they are newer than the graph, and so the comparison is made once more.
        """
        changes = self.compare(entry, limit)
        with self.stopwatch.phase("read"):
            ids = changes.new_ends()
            likenesses = read_likenesses(self._input.reader, ids, self.readings.likeness, self._budget)
            has_changed = (
                len(ids) > 0
                and self._connection.latest_bookmark != changes.bookmark
                and self.readings.input(changes.types, self._around).digest != self._input.digest
            )
        if has_changed:
            del changes  # Its spools make room for the next.
            changes = self.compare(entry, limit)
        return replace(changes, ends=Ends(self._input.graph, likenesses), unique=self._unique(changes))

    def _unique(self, changes: Diff) -> Properties:
        """Only where updates could exchange values."""
        return {
            name: tuple(unique_properties(self._connection, name, self._budget) & set(output.properties))
            for name, output in self._plan.outputs.items()
            if output.properties and changes.counts[name].updated > 1
        }

    @property
    def _input(self) -> Input:
        assert self._reading
        return self._reading.input

    def _compare_all(self, entry: Entry, limit: int, reason: str | None) -> Diff:
        layouts, allowance = self._plan.layouts(entry), self._allowance(entry)
        stored, diffs = self._read(layouts, allowance).stored, {}
        graph = self._input.graph
        with self.stopwatch.phase("compute"):
            for name, layout in layouts.items():
                if name not in self._plan.outputs:
                    self._answers[name] = Wanted.nothing()
                elif name not in self._answers:
                    output, size = self._plan.outputs[name], len(stored[name])
                    self._answers[name] = self._compute(output, graph, None, allowance, size, limit)
                diffs[name] = self._difference(
                    name, layout, graph, self._answers[name], stored[name], allowance
                )
        return self._diff(entry, diffs, Extent(reason=reason))

    def _allowance(self, entry: Entry) -> int:
        """The bytes for each spool."""
        spools = 5 * len({*entry.types, *self._plan.outputs}) or 1
        share = int(self._budget.memory_left() * SPOOLS_SHARE) // spools
        return min(max(share, 1 << 20), LARGEST_SPOOL)

    def _read(
        self,
        layouts: Mapping[str, Layout],
        allowance: int | None,
        around: Ints | None = None,
        known: Input | None = None,
    ) -> Reading:
        with self.stopwatch.phase("read"):
            reading = self.readings.take(layouts, allowance, around, known)
        if self._reading and self._input.digest == reading.input.digest:
            # The graph in hand has its indexes already.
            reading = replace(reading, input=replace(reading.input, graph=self._input.graph))
        else:
            self._answers = {}
        self._reading, self._around = replace(reading, stored={}), around
        return reading

    def _compute(
        self, output: Output, graph: ArrayGraph, nodes: Ints | None, allowance: int, stored: int, limit: int
    ) -> Wanted:
        # A cluster would first have to be sent the graph.
        executor = self._executor if nodes is None or not are_few(len(nodes), graph) else IN_TURN
        with naming(DatabaseReader(self._connection), graph, self.readings.key):
            return compute(output, graph, nodes, allowance, stored, limit, self._budget, executor)

    def _diff(self, entry: Entry, types: Mapping[str, TypeDiff], extent: Extent) -> Diff:
        assert self._reading
        return Diff(types, self._reading.sizes, self._reading.bookmark, self._plan.owned(entry), extent)

    def _difference(
        self, name: str, layout: Layout, graph: ArrayGraph, wanted: Wanted, stored: Spool, allowance: int
    ) -> TypeDiff:
        output = self._plan.outputs.get(name)
        changes = TypeDiff(output.derive if output else Derive(name, ""), layout, graph, wanted, allowance)
        size = max(self._budget.memory_left() // (2 * BYTES_TO_COMPARE), BATCH)
        is_right, tolerances = partial(self._is_right, changes), wanted.tolerances
        for low, high in ranges([wanted.rows, stored], min(size, LARGEST_RANGE) // (1 + len(tolerances))):
            self._budget.tick(f"comparing :{name}")
            changes.add(
                diff.compare(wanted.rows.between(low, high), stored.between(low, high), is_right, tolerances)
            )
        return changes

    def _is_right(self, changes: TypeDiff, stored: Records, wanted: Records) -> Mask:
        right: Mask = ~stored["surplus"]
        for i, tolerance in enumerate(changes.wanted.tolerances):
            has, wants = stored["cells"][:, i], wanted["cells"][:, i]
            # Whether a sum is an integer may depend on weights far from its paths.
            right &= ((has["kind"] == wants["kind"]) | (tolerance > 0)) & are_equal(has, wants, tolerance)
        if witnesses := changes.wanted.witnesses:
            right[right] = have_witnesses(
                self._connection, changes.graph, witnesses, stored[right], wanted[right], self._budget
            )
        elif changes.derive.length:
            right &= stored["length"] == wanted["length"]
        return right
