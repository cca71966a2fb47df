"""The least rows that satisfy a recursive group, found in rounds that each join only what is new."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...arrays import Ints
from ...errors import LimitError, MemoryLimitError, collecting_warnings, warn
from ...graph.column import Column
from ...plan import Stratum
from ...plan.formula import Formula, Join, Relation, RelationKey
from ...plan.recursion import Calculations, Clause, Trigger, passed_on
from ...tuning import TUNING
from ...values.conditions import quote_name
from ..moves.context import Context
from ..moves.numbering import ValueNumbers
from ..moves.spaces import is_huge
from .aggregation import calculate_items, project
from .assignments import TRUE, Assignments, distinct
from .atoms import Among
from .circuit import LEVEL, look_ahead
from .joins import Joiner
from .table import Table
from .walker import walk_ahead


class Fixpoint:
    """`earlier` gives the tables of earlier strata.

    While it runs, a member that aggregates keeps its outdated rows. They do no harm, since inside the group a
    comparison that one of them passes is also passed by the row that follows it. With `for_proofs`, it keeps
    a `history`.
    """

    def __init__(
        self,
        group: Stratum,
        context: Context,
        numbers: ValueNumbers,
        earlier: Callable[[RelationKey], Table],
        for_proofs: bool,
    ) -> None:
        self._context = context
        self._numbers = numbers
        self._earlier = earlier
        self._name = quote_name(group[0].name)
        self._clauses = Clause.of(group)
        self._tables = {relation.name: Table(relation, numbers, context.budget) for relation in group}
        self._joiner = self._joiner_on({}, self._tables.get)
        self.history = History(self._tables) if for_proofs else None
        self._past: tuple[Mapping[str, int], Joiner] | None = None
        self._past_tables: Mapping[str, Table] = {}
        self._filters: dict[str, list[Formula]] = {name: [] for name in self._tables}
        # How many rows each trigger has seen, and how many of each member the graph has for paths to use.
        self._seen = {(clause, trigger): 0 for clause in self._clauses for trigger in clause.triggers}
        consulted = {name for clause in self._clauses for name in clause.body.consulted & clause.members}
        self._in_graph = {name: 0 for name in sorted(consulted) if not context.graph.has_rows_of(name)}

    def restrict(self, name: str, given: Mapping[int, Ints]) -> None:
        """Leave out what no row of that member needs whose columns hold the given nodes."""
        for column, nodes in given.items():
            for member, own in (passed_on(self._clauses, name, column) or {}).items():
                self._filters[member].append(
                    Among(self._tables[member].relation.variables[own], distinct(nodes.astype(np.int32)))
                )

    def solve(self) -> None:
        guard = _Runaway(Calculations.of(self._clauses), self._tables)
        with collecting_warnings() as warnings:
            try:
                self._run(guard)
            except MemoryLimitError as error:
                raise guard.explained(error) from None
        for warning in dict.fromkeys(warnings):
            warn(*warning)

    def table(self, relation: Relation) -> Table:
        """The final rows of a member."""
        clauses = [clause for clause in self._clauses if clause.head is relation]
        if not any(clause.aggregates for clause in clauses):
            return self._tables[relation.name]
        table = Table(relation, self._numbers, self._context.budget)
        table.add(piece for clause in clauses for piece in self._whole(clause))
        return table

    def joiner_before(self, time: int) -> Joiner:
        """It sees the members as they were then, until this is called again. The group must be solved."""
        assert self.history
        self._past_tables = self.history.tables_before(time)
        hops = self.history.hops_at(time)
        if self._past is None or self._past[0] is not hops:
            self._past = hops, self._joiner_on(hops, lambda name: self._past_tables.get(name))
        return self._past[1]

    def _run(self, guard: "_Runaway") -> None:
        self._add(
            (each.head.name, rows) for each in self._clauses for rows in self._whole(each.at_the_start())
        )
        rounds = 0
        while self._join_new_rows() or self._follow_new_hops():
            self._context.budget.tick(f"the rounds of {self._name}")
            guard.check()
            rounds += 1
            # A try may cost as much as the rounds since the last that paid, so all at most double the time.
            is_due = rounds >= TUNING.few_rounds and rounds.bit_count() == 1
            if is_due and self._look_ahead(rounds * TUNING.round_rows, guard) > rounds:
                rounds = 0

    def _join_new_rows(self) -> bool:
        """Returns whether there were any."""
        were_any = False
        for (clause, trigger), seen in self._seen.items():
            source = self._tables[trigger[0].query]
            if seen < source.size:
                were_any, self._seen[clause, trigger] = True, source.size
                for rows in source.since(trigger[0], seen):
                    self._add_each(clause, self._following(clause, trigger, rows))
        return were_any

    def _follow_new_hops(self) -> bool:
        """Solves again the paths that use members, if those have gained rows. A solver's moves are fixed."""
        sizes = {name: self._tables[name].size for name in self._in_graph}
        if not (grown := {name for name in sizes if sizes[name] > self._in_graph[name]}):
            return False
        self._in_graph, self._joiner = sizes, self._joiner_on(sizes, self._tables.get)
        if self.history:
            self.history.add_hops(sizes)
        for clause in self._clauses:
            if grown & clause.body.consulted:
                self._add_each(clause, self._whole(clause))
        return True

    def _whole(self, clause: Clause) -> Iterator[Assignments]:
        head, filters = clause.head, self._filters[clause.head.name]
        if clause.projection:
            return project(self._joiner, clause.projection, TRUE, filters)
        return self._joiner.slices([*filters, clause.formula], TRUE, head.variables)

    def _following(self, clause: Clause, trigger: Trigger, rows: Assignments) -> Iterator[Assignments]:
        """At least the rows of the clause that rest on these new rows of the trigger's atom."""
        parts, projection = trigger[1], clause.projection
        if not projection:
            return self._joiner.slices(parts, rows, clause.head.variables)
        if not clause.aggregates:
            return calculate_items(self._joiner, replace(projection, body=Join(parts)), rows)
        touched = self._joiner.solve(parts, rows, projection.nodes)
        return project(self._joiner, projection, touched, []) if touched.size else iter(())

    def _look_ahead(self, most: int, guard: "_Runaway") -> int:
        """Finds at once most of the rows that many thin rounds would. Returns how many it has added."""
        new: dict[str, list[Assignments]] = {}
        for name, table in self._tables.items():
            seen = (seen for (_, (atom, _)), seen in self._seen.items() if atom.query == name)
            new[name] = list(table.since(table.relation.atom, min(seen, default=table.size)))
        # A circuit passes a threshold without making the row of its aggregate, which a proof must cite.
        clauses = [
            each for each in self._clauses if not (self.history and any(a.results for a in each.atoms))
        ]
        added = self._add(look_ahead(self._joiner, clauses, self._tables, self._starts(new), most))
        is_thin = 0 < sum(rows.size for own in new.values() for rows in own) <= TUNING.thin_rows
        if is_thin and not added and not guard.is_suspicious:
            added = self._add(walk_ahead(self._joiner, self._clauses, new, most))
        return added

    def _add(self, found: Iterable[tuple[str, Assignments]]) -> int:
        before = sum(table.size for table in self._tables.values())
        if self.history:
            self.history.add(found)
        else:
            for name, rows in found:
                self._tables[name].add([rows])
        return sum(table.size for table in self._tables.values()) - before

    def _add_each(self, clause: Clause, pieces: Iterable[Assignments]) -> None:
        """A piece may rest on those before it."""
        for rows in pieces:
            self._add([(clause.head.name, rows)])

    def _starts(self, new: Mapping[str, list[Assignments]]) -> dict[str, Assignments]:
        """For a column that the group only passes on, the nodes that are in it in the new rows."""
        first = self._clauses[0].head
        passed = (passed_on(self._clauses, first.name, at) for at in range(len(first.variables)))
        variables = {
            name: self._tables[name].relation.variables[at]
            for name, at in next(filter(None, passed), {}).items()
        }
        found = (rows[variable] for name, variable in variables.items() for rows in new[name])
        nodes = distinct(np.concatenate([np.empty(0, np.int32), *found]))
        return {name: Assignments(len(nodes), {variable: nodes}) for name, variable in variables.items()}

    def _joiner_on(self, hops: Mapping[str, int], member: Callable[[str], Table | None]) -> Joiner:
        """Its paths can use so many rows of each member."""
        graph = self._context.graph
        for name, size in hops.items():
            graph = self._tables[name].as_it_was(size).added_to(graph)
        context = self._context.on(graph) if hops else self._context
        return Joiner(context, False, lambda key: member(key[0]) or self._earlier(key), self._numbers)


class History:
    """When each row of the group was found. A proof that cites only earlier rows cannot rest on itself.

    A table keeps its rows in order, so the rows before any time are its first ones.
    """

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self.now = 0
        self._tables = tables
        self._parts: dict[str, list[Ints]] = {name: [np.empty(0, np.int64)] for name in tables}
        self._times = cache(lambda name: np.concatenate(self._parts[name]))
        # From each of some times on, how many rows of each member the paths could use.
        self._hops: list[tuple[int, Mapping[str, int]]] = [(0, {})]

    def add(self, found: Iterable[tuple[str, Assignments]]) -> None:
        """Add rows that rest on nothing later than what the tables have now, apart from their levels."""
        highest = 0
        for name, rows in (each for each in found if each[1].size):
            rows = rows.sorted_by([LEVEL]) if LEVEL in rows else rows
            levels = rows[LEVEL] if LEVEL in rows else np.zeros(rows.size, np.int64)
            table, own = self._tables[name], self._tables[name].relation
            known = table.size
            table.add([rows])
            cells = [rows[each] for each in own.variables], [rows.values[each] for each in own.results]
            places, firsts = np.unique(table.places(*cells, rows.size), return_index=True)
            self._parts[name].append(self.now + levels[firsts[places >= known]].astype(np.int64))
            highest = max(highest, int(levels.max()))
        self.now += highest + 1

    def add_hops(self, sizes: Mapping[str, int]) -> None:
        self._hops.append((self.now, sizes))

    def times_of(self, name: str, nodes: Sequence[Ints], values: Sequence[Column], count: int) -> Ints:
        """Ask only once the group is solved."""
        times: Ints = self._times(name)[self._tables[name].places(nodes, values, count)]
        return times

    def tables_before(self, time: int) -> dict[str, Table]:
        sizes = {name: int(self._times(name).searchsorted(time)) for name in self._tables}
        return {name: self._tables[name].as_it_was(size) for name, size in sizes.items()}

    def hops_at(self, time: int) -> Mapping[str, int]:
        return self._hops[bisect_right(self._hops, time, key=lambda each: each[0]) - 1][1]


class _Runaway:
    """Stops a group whose calculations go round a cycle, so that rounds bring new values and no new nodes."""

    def __init__(self, calculations: Calculations, tables: Mapping[str, Table]) -> None:
        self._calculations = calculations
        self._tables = tables
        self._checked = dict.fromkeys(calculations.columns, 0)
        self._nodes = self._turns = 0

    @property
    def is_suspicious(self) -> bool:
        """Whether the rounds may be going round a cycle for ever, so that they must be counted."""
        return self._turns > 0 and not self._calculations.is_bounded

    def check(self) -> None:
        if not self._checked:
            return
        nodes = sum(table.count_distinct_nodes() for table in self._tables.values())
        self._nodes, self._turns = nodes, self._turns + 1 if nodes == self._nodes else 0
        # Without a cycle, no chain of rows is longer than there are different choices of nodes.
        most = 2 * nodes + 100 if self._calculations.is_blind else nodes + TUNING.most_turns
        for name, seen in self._checked.items():
            table, column = self._tables[name], self._calculations.columns[name]
            self._checked[name] = table.size
            if any(is_huge(rows.values[column]) for rows in table.since(table.relation.atom, seen)):
                raise LimitError(self._message(name, "has grown to a text or list of absurd size"))
            if self._turns > most and seen < table.size and not self._calculations.is_bounded:
                raise LimitError(self._message(name, f"still gets new values after {most:,} rounds"))

    def explained(self, error: MemoryLimitError) -> MemoryLimitError:
        if not self._checked:
            return error
        largest = max(self._checked, key=lambda name: self._tables[name].size)
        return MemoryLimitError(f"{error}\n  {self._message(largest, 'was still getting new values')}")

    def _message(self, name: str, fault: str) -> str:
        column = quote_name(self._calculations.columns[name])
        return (
            f"The column {column} of {quote_name(name)} {fault}, and on a cycle it may grow for ever.\n"
            f"  Bound it in the body, as in {column} < 100, or measure a path instead, as in min(sum(p.km))."
        )
