"""Takes a recursive group through many thin rounds at once, in a kernel.

The clauses are written out for every assignment that their fixed parts allow (grounding). That gives a
circuit in which each possible row, conjunction, FORALL and threshold is a gate: a counter that opens once the
weights of its open inputs reach its need. Only true rows can open, so a clause that does not fit is left out.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...errors import CfpqError, collecting_warnings
from ...graph.column import EXACT, Column
from ...graph.evaluate import passes
from ...plan import formula as f
from ...plan.named_paths import Aggregation, Measured, Projection
from ...plan.recursion import Clause
from ...values import conditions as c
from ..grouping import Floats, grouped
from ..kernels import indexes
from ..kernels.runner import run
from ..moves.numbering import TupleNumbers
from .assignments import ORIGIN, TRUE, Assignments, concatenate
from .atoms import values_in
from .joins import Joiner
from .table import Table, as_lines

OPEN, SHUT = 0, 1
# A column of rows that were found at once: each rests only on those of lower levels.
LEVEL = "\0level"
# About what a row takes, with its gates and wires.
ROW_BYTES = 120
# A weight keeps the bits down to so many below its gate's need, so that two floats hold any sum exactly.
WEIGHT_BITS = 72


class Unfit(Exception):
    """The clause has too many assignments, or a form that cannot be looked ahead in."""


class Allowance:
    """Lists the assignments of fixed parts, until there have been `most` in all."""

    def __init__(self, joiner: Joiner, most: int) -> None:
        self._joiner = joiner
        self._room = most

    def assignments(self, parts: Sequence[f.Formula], table: Assignments, keep: set[str]) -> Assignments:
        values = {name for part in parts for name in part.supplies}.union(table.columns)
        free = f.Join((*parts, *map(f.Labelled, sorted(keep - values))))
        if not all(f.is_ready(part, values) for part in parts):
            raise Unfit
        if table.size * self._joiner.order.growth(free, table.columns) > 4 * self._room:
            raise Unfit
        pieces = []
        for piece in self._joiner.slices(parts, table, keep):
            pieces.append(piece)
            self._room -= piece.size
            self._joiner.context.budget.reserve(ROW_BYTES * sum(each.size for each in pieces), "a circuit")
            if self._room < 0:
                raise Unfit
        values_of_none = dict.fromkeys(keep & values, Column.missing(0))
        none = Assignments(0, dict.fromkeys(keep, np.empty(0, np.int32)), values=values_of_none)
        return concatenate(pieces or [none])


def look_ahead(
    joiner: Joiner,
    clauses: Sequence[Clause],
    tables: Mapping[str, Table],
    starts: Mapping[str, Assignments],
    most: int,
) -> Iterator[tuple[str, Assignments]]:
    """Rows that follow from those in the tables. Each member's are looked for only beside its `starts`."""
    grounder = _Grounder(joiner, tables, most)
    for clause in (clause for clause in clauses if clause.atoms and not clause.head.results):
        # An assignment that is never reached must cause neither an error nor a warning.
        with suppress(Unfit, CfpqError), collecting_warnings():
            grounder.add(clause, starts.get(clause.head.name, TRUE))
    return grounder.opened_rows()


class _Circuit:
    def __init__(self) -> None:
        self._needs: list[Floats] = [np.array([0.0, np.inf])]
        self._wires: list[tuple[Ints, Ints, Floats]] = []
        self._count = 2

    def gates(self, needs: Floats | Ints) -> Ints:
        self._needs.append(needs.astype(np.float64))
        self._count += len(needs)
        return np.arange(self._count - len(needs), self._count, dtype=np.int32)

    def wire(self, inputs: Ints, outputs: Ints, weights: Floats | None = None) -> None:
        self._wires.append((inputs, outputs, np.ones(len(inputs)) if weights is None else weights))

    def over(self, inputs: Ints, owners: Ints, count: int, needs_all: bool) -> Ints:
        """A gate for each owner, which needs all its inputs, or any one."""
        gates = self.gates(np.bincount(owners, minlength=count) if needs_all else np.ones(count))
        self.wire(inputs, gates[owners])
        return gates

    def across(self, inputs: Sequence[Ints], count: int, needs_all: bool) -> Ints:
        """The same, where each owner has one input from each of the arrays."""
        if len(inputs) == 1:
            return inputs[0]
        owners = np.tile(np.arange(count), len(inputs))
        return self.over(np.concatenate([owners[:0], *inputs]), owners, count, needs_all)

    def propagate(self) -> Ints:
        """The level of each gate that an input has opened, and 0 for the others."""
        needs, levels = np.concatenate(self._needs), np.zeros(self._count, np.int32)
        if self._wires:
            inputs, outputs, weights = map(np.concatenate, zip(*self._wires, strict=True))
            starts, order = grouped(inputs, self._count)
            work = np.zeros((self._count, 2)), np.empty(self._count, np.int32), levels
            run(indexes.propagate, starts, outputs[order], weights[order], needs, *work, work=4 * len(order))
        return levels


class _Grounder:
    def __init__(self, joiner: Joiner, tables: Mapping[str, Table], most: int) -> None:
        self._joiner = joiner
        self._tables = tables
        self._allowance = Allowance(joiner, most)
        self._circuit = _Circuit()
        # The possible rows of each member without values, and the gate of each.
        self._rows: dict[str, tuple[TupleNumbers, Ints]] = {}

    def add(self, clause: Clause, start: Assignments) -> None:
        rows, gates = self._matches(clause.body, start, clause.head.variables, True, ())
        self._circuit.wire(gates, self._of_rows(clause.head.atom, rows))

    def opened_rows(self) -> Iterator[tuple[str, Assignments]]:
        possible = {}
        for name, (numbers, gates) in self._rows.items():
            table, lines = self._tables[name], numbers.lines(slice(numbers.count))
            possible[name] = Assignments(
                len(lines), dict(zip(table.relation.variables, lines.T, strict=False))
            )
            known = gates[table.contains(table.relation.atom, possible[name])]
            self._circuit.wire(np.full(len(known), OPEN, np.int32), known)
        levels = self._circuit.propagate()
        for name, rows in possible.items():
            own = levels[self._rows[name][1]]
            yield name, replace(rows, columns={**rows.columns, LEVEL: own}).take(own > 0)

    def _of_rows(self, atom: f.Listed, table: Assignments) -> Ints:
        if atom.query not in self._rows:
            numbers = TupleNumbers(
                len(atom.columns) or 1, self._joiner.context.budget, f"the gates of {atom}"
            )
            self._rows[atom.query] = numbers, np.empty(0, np.int32)
        numbers, gates = self._rows[atom.query]
        places = numbers.intern(as_lines([table[name] for name in atom.columns], table.size))
        gates = np.append(gates, self._circuit.gates(np.ones(numbers.count - len(gates))))
        self._rows[atom.query] = numbers, gates
        return gates[places]

    def _gates(self, formula: f.Formula, table: Assignments, holds: bool, inside: tuple[str, ...]) -> Ints:
        """For each row, a gate that opens once the formula is known to hold or, without `holds`, to fail.

        `inside` names the members whose aggregates this is a part of.
        """
        match formula:
            case _ if not formula.values.issubset(table.columns):
                raise Unfit
            case _ if formula.listed.isdisjoint(self._tables):
                return np.where(self._joiner.holds(formula, table) == holds, OPEN, SHUT).astype(np.int32)
            case f.Listed(results=()):
                return self._of_rows(formula, table)
            case f.Not(operand):
                return self._gates(operand, table, not holds, inside)
            case f.Every(local, guard, claim):
                return self._gates(
                    f.Join((*f.conjuncts(guard), f.Not(claim)), local), table, not holds, inside
                )
            case f.Either(options):
                inputs = [self._gates(option, table, holds, inside) for option in options]
                return self._circuit.across(inputs, table.size, needs_all=not holds)
            case f.Join():
                own = table.with_origins({name: name for name in formula.variables})
                rows, gates = self._matches(formula, own, [ORIGIN], holds, inside)
                return self._circuit.over(gates, rows[ORIGIN], table.size, needs_all=not holds)
        raise Unfit

    def _matches(
        self, body: f.Formula, table: Assignments, keep: Sequence[str], holds: bool, inside: tuple[str, ...]
    ) -> tuple[Assignments, Ints]:
        """The assignments that the fixed parts of a conjunction allow, each with a gate for the others."""
        parts = f.conjuncts(body)
        atoms = [part for part in parts if isinstance(part, f.Listed) and part.query in self._tables]
        totals = {name: atom for atom in atoms for name in atom.results}
        tests = [part for part in parts if isinstance(part, f.Holds) and part.values & totals.keys()]
        if any(all(test.values.isdisjoint(atom.results) for test in tests) for atom in totals.values()):
            raise Unfit
        fixed = [part for part in parts if part.listed.isdisjoint(self._tables) and part not in tests]
        if any(part.values & totals.keys() for part in fixed):
            raise Unfit
        rows = self._allowance.assignments(fixed, table, {*keep, *f.variables_of(parts)} - totals.keys())
        others = [part for part in parts if part not in (*fixed, *tests, *totals.values())]
        inputs = [self._gates(part, rows, holds, inside) for part in others]
        inputs += [self._threshold(test, totals, rows, inside) for test in tests]
        return rows, self._circuit.across(inputs, rows.size, needs_all=holds)

    def _threshold(
        self, test: f.Holds, totals: Mapping[str, f.Listed], table: Assignments, inside: tuple[str, ...]
    ) -> Ints:
        """For each row, a gate that opens once an aggregate passes its comparison."""
        name = min(test.values & totals.keys())
        atom, bound = totals[name], c.bound_on(c.Variable(name), test.condition)
        projection = self._tables[atom.query].relation.body
        if not isinstance(projection, Projection) or projection.terms or atom.query in inside or not bound:
            raise Unfit
        aggregation = projection.aggregations[atom.results.index(name)]
        keys = table.with_origins(dict(zip(projection.nodes, atom.columns, strict=True)))
        rows, inputs = self._matches(projection.body, keys, list(keys.columns), True, (*inside, atom.query))
        is_of_nodes = aggregation.distinct and aggregation.told_by
        counted = rows.only({ORIGIN, *(aggregation.told_by if is_of_nodes else aggregation.over)})
        if counted is not rows:
            inputs = self._circuit.over(inputs, rows.find_in(counted), counted.size, needs_all=False)
        limits = values_in(self._joiner.context.graph, table, bound[1])
        needs, weights = self._weighed(aggregation, bound[0], limits, counted)
        gates = self._circuit.gates(needs)
        self._circuit.wire(inputs, gates[counted[ORIGIN]], weights)
        return gates

    def _weighed(
        self, aggregation: Aggregation, operator: str, limits: Column, rows: Assignments
    ) -> tuple[Floats, Floats]:
        """The need for each limit, and the weight of each row."""
        term = aggregation.argument
        if isinstance(term, Measured) or (aggregation.distinct and term):
            raise Unfit
        values = values_in(self._joiner.context.graph, rows, term or c.Literal(1))
        if aggregation.function in ("min", "max"):
            sides: dict[c.Leaf, Column] = {
                c.Variable("value"): values,
                c.Variable("limit"): limits.take(rows[ORIGIN]),
            }
            passing = passes(c.Compare(operator, *sides), sides.__getitem__, rows.size)
            return np.ones(len(limits)), passing.astype(np.float64)
        terms = values.present.astype(np.float64) if aggregation.function == "count" else values.floats
        if terms is None or limits.floats is None:
            raise Unfit
        needs = np.nextafter(limits.floats, np.inf) if operator == ">" else limits.floats
        needs = np.where(limits.present & (needs > 0) & (needs < EXACT), needs, np.inf)
        most = np.minimum(needs, EXACT)[rows[ORIGIN]]
        units = np.ldexp(1.0, np.maximum(np.frexp(most)[1] - WEIGHT_BITS, -1074))
        # A negative term counts for nothing here. If it is ever reached, the next round refuses it.
        weights = np.where(values.present & (terms > 0), np.minimum(terms, most), 0)
        return needs, np.floor(weights / units) * units
