"""Finds the reasons for rows, by following their outlines. It works on many rows at once.

The rows that a reason cites wait for their turn: callers before callees, and in a recursive group the latest
first. Each is then proved from the rows that the group had before it.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress, pairwise

import numpy as np

from ..arrays import LONGEST, Ints, Mask, Walks
from ..engine.grouping import run_starts
from ..engine.moves.context import Context
from ..engine.moves.crossings import arrivals
from ..engine.moves.weights import ROUNDING
from ..engine.paths.answer import Paths
from ..engine.queries.aggregation import ranks_of
from ..engine.queries.answer import Strata
from ..engine.queries.assignments import ORIGIN, Assignments, beside, distinct
from ..engine.queries.atoms import properties_in, values_in
from ..engine.queries.joins import Joiner
from ..engine.queries.table import can_join
from ..engine.witnesses import tests_on
from ..graph.column import FLOAT, Column
from ..graph.graph import ArrayGraph, Rows
from ..language import tree
from ..plan.formula import Formula
from ..planner.queries.translate import Planner
from ..questions.request import Request
from ..render.proof import Reason, ReasonKind, Walk
from ..values import Node, Value
from ..values.conditions import Names, Property, query_of, show_condition
from . import outline as o

# The column that says which reason a row of a table belongs to.
OWNER = "\0owner"


@dataclass(frozen=True)
class View:
    """The rows that a proof may cite. Of the `members`, those are only the earlier ones."""

    joiner: Joiner
    members: Collection[str] = ()

    @property
    def graph(self) -> ArrayGraph:
        return self.joiner.context.graph


@dataclass(frozen=True)
class Batch:
    """Each row of the table is an assignment whose reasons go to one of the `owners`, and no other's do."""

    table: Assignments
    owners: Sequence[Reason]
    view: View

    @staticmethod
    def of(table: Assignments, owners: Sequence[Reason], view: View) -> "Batch":
        return Batch(replace(table, columns={**table.columns, OWNER: np.arange(table.size)}), owners, view)

    def having(self, table: Assignments) -> "Batch":
        return Batch(table, self.owners, self.view)

    def without(self, variables: Collection[str]) -> "Batch":
        columns = {name: each for name, each in self.table.columns.items() if name not in variables}
        values = {name: each for name, each in self.table.values.items() if name not in variables}
        return self.having(Assignments(self.table.size, columns, values=values))

    def give(self, reasons: Sequence[Reason]) -> None:
        for owner, reason in zip(self.table[OWNER].tolist(), reasons, strict=True):
            self.owners[owner].parts.append(reason)


class Prover:
    """The request's graph must not have its hops yet. `graph` has them."""

    def __init__(self, request: Request) -> None:
        question, self._budget = request.question, request.budget
        self.planner = Planner(question.program, question.params, question.max_length)
        self.strata = Strata(request.plan, request.graph, request.budget, request.given, self.planner.strata)
        self.graph = self.strata.with_consulted()
        self.outside = View(self.strata.joiner(measuring=False))
        self._measuring = self.strata.joiner(measuring=True)
        self._outline = cache(partial(o.outline_of, self.planner))
        self._known: dict[object, Reason] = {}
        self._waiting: dict[tuple[int, int, str], list[Reason]] = {}
        self._turns: list[tuple[int, int, str]] = []
        # Paths that cite no row can wait to the very end, when one solver finds them all.
        self._unwalked: dict[o.Path, list[tuple[Reason, int, int]]] = defaultdict(list)

    def prove(self, name: str, rows: Rows) -> list[Reason]:
        """A rule's rows may come with their witnesses."""
        outline = self._outline(name)
        if rows.paths and not self.planner.program.queries(name):
            reasons = _row_reasons(outline, list(rows.nodes.T), [], len(rows))
            (path,) = outline.clauses[0].body.parts
            assert isinstance(path, o.Path)
            batch = Batch.of(Assignments(len(rows)), reasons, self.outside)
            self._fill(path, _add("path", path, batch), rows.paths[0], self.outside)
        else:
            reasons = self._cite(name, list(rows.nodes.T), rows.values, len(rows), self.outside)
        while self._turns:
            turn = heapq.heappop(self._turns)
            self._budget.tick(f"finding proofs, after {len(self._known):,} rows")
            self._prove_rows(self._outline(turn[2]), self._waiting.pop(turn), -turn[1])
        while self._unwalked:
            path, waiting = self._unwalked.popitem()
            own, sources, targets = zip(*waiting, strict=True)
            self._walk(path, own, np.array(sources, np.int32), np.array(targets, np.int32), self.outside)
        return reasons

    # Rows

    def _cite(
        self, name: str, nodes: Sequence[Ints], values: Sequence[Column], count: int, view: View
    ) -> list[Reason]:
        """The one reason of each of these rows, which is filled in at its turn."""
        outline, times = self._outline(name), [LONGEST] * count
        # Outside its group, an aggregate has its final value, which no row of the group rests on.
        is_inside = bool(outline.members) and (name in view.members or not outline.changes)
        if is_inside:
            history = self.strata.fixpoint((name, bool(values))).history
            assert history
            times = history.times_of(name, nodes, values, count).tolist()
        numbers = [column.tolist() for column in (*nodes, *map(view.joiner.numbers.alike, values))]
        reasons = _row_reasons(outline, nodes, values, count, is_inside and outline.changes)
        for at, (time, *cells) in enumerate(zip(times, *numbers, strict=True)):
            reason = self._known.setdefault((name, is_inside, *cells), reasons[at])
            if reason is reasons[at]:
                if (turn := (-outline.rank, -time, name)) not in self._waiting:
                    heapq.heappush(self._turns, turn)
                self._waiting.setdefault(turn, []).append(reason)
            reasons[at] = reason
        return reasons

    def _prove_rows(self, outline: o.Outline, reasons: Sequence[Reason], time: int) -> None:
        view, clauses = self.outside, outline.clauses
        if outline.members:
            fixpoint = self.strata.fixpoint((outline.name, bool(outline.head.values)))
            view = View(fixpoint.joiner_before(time), outline.members)
            # What needs no member is found at the very start.
            clauses = [each for each in clauses if each.is_recursive or time in (0, LONGEST)]
        for clause in clauses:
            if reasons:
                proved = self._by_clause(clause, outline, reasons, view, is_sure=clause is clauses[-1])
                reasons = list(compress(reasons, ~proved))
        assert not reasons, f"a row of {outline.name} has no proof"

    def _by_clause(
        self, clause: o.Clause, outline: o.Outline, reasons: Sequence[Reason], view: View, is_sure: bool
    ) -> Mask:
        """Which of the rows this clause has proved. With `is_sure`, no other is left that could."""
        nodes = np.array([each.nodes for each in reasons], np.int32).reshape(len(reasons), len(clause.nodes))
        batch = Batch.of(
            Assignments(len(reasons), dict(zip(clause.nodes, nodes.T, strict=True))), reasons, view
        )
        wanted = [Column.of([each.variables[name] for each in reasons]) for name in outline.head.values]
        if clause.projection and not is_sure:
            found = extended(batch.table, clause.projection, clause.projection.results, view.joiner)
            results = ((at, found.values[name]) for at, name in enumerate(clause.projection.results))
            batch = batch.having(batch.table.take(_agreeing(found, results, wanted, view)[OWNER]))
        proved = batch.table
        if clause.terms or clause.totals:
            found = extended(batch.table, clause.body.formula, clause.over, view.joiner)
            results = ((at, values_in(view.graph, found, term)) for at, term in clause.terms.items())
            batch = batch.having(_agreeing(found, results, wanted, view))
        if clause.totals:
            self._aggregate(clause, batch, wanted)
        else:
            batch = batch.having(batch.table.take(run_starts(batch.table[OWNER])))
            proved = self._all(clause.body, batch, is_sure or bool(clause.terms))
        return np.isin(np.arange(len(reasons)), proved[OWNER])

    def _aggregate(self, clause: o.Clause, batch: Batch, wanted: Sequence[Column]) -> None:
        """A case for each assignment that went into a row. For `min` and `max`, one that attains it."""
        if not batch.table.size:
            return
        table, values = batch.table, {}
        for total in clause.totals:
            if total.measure:
                measured = extended(table, total.measure, [total.result], self.outside.joiner)
                values[total] = measured.values[total.result]
            elif total.term:
                values[total] = values_in(batch.view.graph, table, total.term)
        if all(total.function in ("min", "max") for total in clause.totals):
            goals = {each: wanted[each.column].take(table[OWNER]) for each in values}
            misses = np.sum([~_are_alike(values[each], goals[each], batch.view) for each in values], 0)
            orders = (
                np.lexsort((misses, ranks_of(values[each], each.function), table[OWNER]))
                for each in values
                if not each.follows
            )
            best = np.unique(np.concatenate([order[run_starts(table[OWNER][order])] for order in orders]))
            table, values = table.take(best), {total: column.take(best) for total, column in values.items()}
        read = {total.text: own for total, own in values.items()}
        cases = _add("case", o.Said("", clause.shown), batch.having(table), read)
        self._all(clause.body, Batch.of(table, cases, batch.view))

    # The parts of a body

    def _all(self, part: o.All, batch: Batch, is_sure: bool = True) -> Assignments:
        """The rows that pass. With `is_sure`, the caller knows that all do."""
        batch = batch.without(part.hides) if part.hides else batch
        open_ = [name for name in part.variables if name not in batch.table]
        # One node at a time, since there may be far more assignments than choices for each variable.
        nodes = [name for name in open_ if name not in part.formula.values]
        steps = [[name] for name in nodes[:-1]] + [nodes[-1:] + [name for name in open_ if name not in nodes]]
        for variables in steps if open_ or not is_sure else ():
            batch = batch.having(self._choose(part, variables, batch))
        for inner in part.parts if batch.table.size else ():
            self._prove(inner, batch)
        return batch.table

    def _choose(self, part: o.All, variables: Sequence[str], batch: Batch) -> Assignments:
        """One choice for each row that has any. Where it is the end of a path, the nearest."""
        found = extended(batch.table, part.formula, variables, batch.view.joiner)
        firsts = run_starts(found[OWNER])
        for path in (each for each in part.parts if isinstance(each, o.Path) and len(firsts) < found.size):
            ends = {path.source, path.target}
            if ends.issubset(found.columns) and ends.intersection(variables) and path.rule.longest != 1:
                sources, targets = found[path.source], found[path.target]
                lengths = _paths(path, sources, targets, batch.view.joiner.context).lengths(sources, targets)
                return found.take(np.lexsort((lengths, found[OWNER]))[firsts])
        return found.take(firsts)

    def _prove(self, part: o.Part, batch: Batch) -> None:
        table, view = batch.table, batch.view
        match part:
            case o.All():
                self._all(part, batch)
            case o.FirstOf(options):
                for option in (each for each in options if table.size):
                    proved = self._all(option, batch.having(table), is_sure=option is options[-1])
                    table = table.take(~np.isin(table[OWNER], proved[OWNER]))
            case o.Row(query, nodes, values):
                cells = [table[name] for name in nodes], [table.values[name] for name in values]
                batch.give(self._cite(query, *cells, table.size, view))
            case o.Test():
                read = {show_condition(leaf): properties_in(view.graph, table)(leaf) for leaf in part.reads}
                _add("holds" if part.holds else "fails", part, batch, read)
            case o.Absent():
                _add("absent", part, batch)
            case o.Cases():
                self._cases(part, batch)
            case o.Chosen(formula, paths):
                found = extended(table, formula, (), self._measuring)
                for column, path in enumerate(paths):
                    walks = self._measuring.groups.walks(found.paths[column])
                    self._fill(path, _add("path", path, batch), walks, self.outside)
            case o.Path():
                self._path(part, batch)

    def _cases(self, part: o.Cases, batch: Batch) -> None:
        outer = Batch.of(batch.table, _add("every", part, batch), batch.view).without(part.quantified)
        table = extended(outer.table, part.guard.formula, part.quantified, batch.view.joiner)
        if table.size:
            cases = Batch.of(table, _add("case", o.Said("", part.shown), outer.having(table)), batch.view)
            for inner in (part.guard, *part.claim):
                self._prove(inner, cases)

    # Paths

    def _path(self, path: o.Path, batch: Batch) -> None:
        table, view = batch.table, batch.view
        reasons = _add("paths" if path.is_every else "path", path, batch)
        sources, targets = table[path.source], table[path.target]
        if path.relationship:
            edges = table[path.relationship]
            walks = Walks(sources, np.arange(table.size + 1), edges, view.graph.sources[edges] == sources)
            self._fill(path, reasons, walks, view)
        elif path.is_every:
            for reason, source, target in zip(reasons, sources, targets, strict=True):
                self._every_path(path, reason, np.array([source, target]))
        elif path.rule.queries:
            self._walk(path, reasons, sources, targets, view)
        else:
            self._unwalked[path] += zip(reasons, sources.tolist(), targets.tolist(), strict=True)

    def _walk(
        self, path: o.Path, reasons: Sequence[Reason], sources: Ints, targets: Ints, view: View
    ) -> None:
        done = 0
        for walks in _paths(path, sources, targets, view.joiner.context).witnesses(sources, targets):
            self._fill(path, reasons[done : done + len(walks)], walks, view)
            done += len(walks)

    def _fill(self, path: o.Path, reasons: Sequence[Reason], walks: Walks, view: View) -> None:
        """Give each reason its walk, and the rows behind the walk's hops and tests."""
        nodes, steps = arrivals(view.graph, walks.crossings).tolist(), self._steps(walks.edges, view)
        forward, spans = walks.forward.tolist(), walks.spans or [()] * len(walks)
        each = zip(reasons, walks.starts.tolist(), pairwise(walks.offsets.tolist()), spans, strict=True)
        for reason, start, (first, end), own in each:
            reason.walk = Walk([start, *nodes[first:end]], steps[first:end], forward[first:end], own)
        for network, queries in path.tests:
            for query, owners, tested in tests_on(network, queries, view.joiner.context, walks):
                self._passed(query, tested, [reasons[at] for at in owners.tolist()], view)

    def _every_path(self, path: o.Path, reason: Reason, ends: Ints) -> None:
        rule, graph = replace(path.rule, max_length=self.planner.max_length), self.graph
        edges = Paths(rule, self.outside.joiner.context, {0: ends[:1], 1: ends[1:]}).subgraph()
        reason.walk = Walk(ends.tolist(), self._steps(edges, self.outside))
        nodes = distinct(np.concatenate([ends, graph.sources[edges], graph.targets[edges]]).astype(np.int32))
        for query in dict.fromkeys(query for _, queries in path.tests for query in queries):
            tested = nodes[graph.nodes_with(Names.of_query(query))[nodes]]
            self._passed(query, tested, [reason] * len(tested), self.outside)

    def _steps(self, edges: Ints, view: View) -> list[int | Reason]:
        """A stored relationship stays its position, and a hop becomes the reason of its row."""
        graph, steps = view.graph, list[int | Reason](edges.tolist())
        for type_, own in graph.types.items():
            query = query_of(type_)
            if query and len(places := np.flatnonzero((edges >= own.start) & (edges < own.stop))):
                hops = edges[places]
                values = [
                    graph.edge_values(Property(name), hops) for name in self._outline(query).head.values
                ]
                rows = self._cite(query, [graph.sources[hops], graph.targets[hops]], values, len(hops), view)
                for place, row in zip(places.tolist(), rows, strict=True):
                    steps[place] = row
        return steps

    def _passed(self, query: str, nodes: Ints, owners: Sequence[Reason], view: View) -> None:
        """Cite a row of the query for each node. A test does not say what values it has."""
        head = self._outline(query).head
        formula = self.planner.part(tree.Atom(tree.Call(query), head.listed), view.members)
        row = o.All(formula, head.values, (o.Row(query, head.nodes, head.values),))
        self._all(row, Batch.of(Assignments(len(nodes), {head.nodes[0]: nodes}), owners, view))


def extended(table: Assignments, formula: Formula, wanted: Sequence[str], joiner: Joiner) -> Assignments:
    """Each row with every choice of the `wanted` variables that passes the formula, in order."""
    # Null joins nothing, so the atom that gave a null gives it again, and the two are compared afterwards.
    nulls = [name for name in sorted(formula.supplies) if not can_join(table, [name]).all()]
    known = [name for name in formula.variables if name in table and name not in nulls]
    start = table.with_origins({name: name for name in known})
    found = joiner.solve([formula], start, [ORIGIN, *wanted, *nulls])
    for name in nulls if found.size else ():
        found = found.take(found[name] == table[name][found[ORIGIN]])
    found = found.sorted_by([ORIGIN, *wanted])
    return beside(replace(found, columns={name: found[name] for name in wanted}), table.take(found[ORIGIN]))


def _paths(path: o.Path, sources: Ints, targets: Ints, context: Context) -> Paths:
    """From the end that has fewer nodes."""
    backward = path.rule.reversible and len(distinct(targets)) < len(distinct(sources))
    return Paths(path.rule, context, {1: targets} if backward else {0: sources})


def _row_reasons(
    outline: o.Outline, nodes: Sequence[Ints], values: Sequence[Column], count: int, is_partial: bool = False
) -> list[Reason]:
    head = outline.head
    cells: dict[str, list[Value]] = {
        name: list(map(Node, own.tolist())) for name, own in zip(head.nodes, nodes, strict=True)
    }
    cells |= {name: list(column.tolist()) for name, column in zip(head.values, values, strict=True)}
    rows = ({name: cells[name][at] for name in head.listed} for at in range(count))
    return [Reason("row", outline.name, row, is_partial=is_partial) for row in rows]


def _add(
    kind: ReasonKind, said: o.Said, batch: Batch, values: Mapping[str, Column] | None = None
) -> list[Reason]:
    """Give each row's owner a new reason, with what the row has for the variables."""
    cells = {name: cells_of(batch.table, name) for name in said.variables}
    read = {text: column.tolist() for text, column in (values or {}).items()}
    reasons = [
        Reason(
            kind,
            said.text,
            {name: own[at] for name, own in cells.items()},
            {text: own[at] for text, own in read.items()},
        )
        for at in range(batch.table.size)
    ]
    batch.give(reasons)
    return reasons


def cells_of(table: Assignments, variable: str) -> list[Value]:
    if variable not in table.values:
        return list(map(Node, table[variable].tolist()))
    return list(table.values[variable].tolist())


def _agreeing(
    table: Assignments, values: Iterable[tuple[int, Column]], wanted: Sequence[Column], view: View
) -> Assignments:
    """The rows whose values, by column, are those of their owners."""
    agree = np.ones(table.size, np.bool_)
    for at, column in values if table.size else ():
        agree &= _are_alike(column, wanted[at].take(table[OWNER]), view)
    return table.take(agree)


def _are_alike(some: Column, others: Column, view: View) -> Mask:
    alike: Mask = view.joiner.numbers.alike(some) == view.joiner.numbers.alike(others)
    if some.encoding == others.encoding == FLOAT:
        alike |= some.present & others.present & np.isclose(some.data, others.data, ROUNDING, 0)
    return alike
