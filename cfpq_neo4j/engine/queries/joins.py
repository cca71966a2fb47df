"""Evaluates a formula by joining its parts, one after the other, to a table of the nodes chosen so far.

A part that makes many rows hands them on in pieces, and each piece goes through the remaining parts on
its own. So only what is kept in the end has to fit in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from ...arrays import Mask
from ...graph.column import equality_codes
from ...plan import formula as f
from ...plan.groups import Group
from ...plan.links import linked, links
from ...plan.projections import Projection
from ..moves.context import Context
from ..moves.interning import ValueNumbers
from .assignments import TRUE, Assignments, gather, join
from .atoms import Among, Atoms
from .comparisons import combine
from .counting import every
from .crowding import narrowest_way
from .groups import Groups
from .order import Order
from .projecting import project


@dataclass(frozen=True)
class Growth:
    """The pieces that a part made of a table, and the `rest` of the conjunction. No two pieces share a row.

    They even share no node as the variable `divided_by`, if there is one.
    """

    pieces: Iterable[Assignments]
    rest: Sequence[f.Formula]
    divided_by: str | None = None


class Joiner:
    """With `measuring`, tables carry the least total length of the named paths, and those of the head.

    `used` gives the rows of a relation of an earlier stratum, with its columns in the order of its head.
    """

    def __init__(
        self, context: Context, measuring: bool, used: Callable[[f.RelationKey], Assignments]
    ) -> None:
        self.context = context
        self.numbers = ValueNumbers(context.budget)
        self._used = used
        self.atoms = Atoms(context)
        self.groups = Groups(context, measuring)
        self._order = Order(self.atoms, context.graph.node_count)
        self._measuring = measuring
        self._islands: dict[tuple[tuple[f.Formula, ...], frozenset[str]], Assignments] = {}

    def solve(self, parts: Sequence[f.Formula], table: Assignments, keep: Iterable[str]) -> Assignments:
        """The variables `keep` of all the ways to extend a row of the table so that the parts hold."""
        keep = set(keep)
        what = ", ".join(map(str, parts)) if parts else "the answer"
        return gather(self.slices(parts, table, keep), keep, self.context.budget, what, overlap=False)

    def slices(
        self, parts: Sequence[f.Formula], table: Assignments, keep: Iterable[str]
    ) -> Iterator[Assignments]:
        """As `solve`, in slices that share no row."""
        keep = set(keep)
        parts = [inner for part in parts for inner in (part.parts if isinstance(part, f.Join) else [part])]
        parts += [f.Labelled(name) for name in sorted(keep - f.variables_of(parts)) if name not in table]
        while (table := table.only(keep | f.variables_of(parts))).size and parts:
            if (chosen := self._order.choose(parts, table.columns, keep)) is None:
                parts = [chosen := _distributed(parts, table)]
            self.context.budget.tick(f"joining {chosen}")
            growth = self._grow(chosen, parts, table, keep)
            pieces = (piece for piece in growth.pieces if piece.size)
            first = list(islice(pieces, 2))
            if len(first) == 1:
                parts, table = growth.rest, first.pop()
                continue
            found = (rows for piece in chain(first, pieces) for rows in self.slices(growth.rest, piece, keep))
            if not first or growth.divided_by in keep or keep.issuperset(first[0].columns):
                yield from found
                return
            parts, table = [], gather(found, keep, self.context.budget, chosen, overlap=True)
        if table.size:
            yield table

    def _grow(
        self, part: f.Formula, parts: Sequence[f.Formula], table: Assignments, keep: set[str]
    ) -> Growth:
        """Joins the part or, if it cannot be joined yet, something that brings it nearer to that."""
        rest = [other for other in parts if other is not part]
        bound = [variable in table for variable in part.variables]
        if all(bound) and not (self._measuring and part.adds_length):
            return Growth([table.take(self.holds(part, table))], rest)
        if table.columns and not any(bound):
            return self._add_island(part, rest, table, keep)
        wanted = keep | f.variables_of(rest)
        if opener := self._order.opener(part, parts, table.columns, wanted):
            return self._grow(opener, parts, table, keep)
        if isinstance(part, Projection | f.Either) and part.projects:
            # Rows that nobody wants must not be measured: they cost time, and may have no answer.
            nodes = set(part.variables) - part.values
            filters = [
                each
                for each in rest
                if each.variables and nodes.issuperset(each.variables) and not each.adds_length
            ]
            return Growth(
                self._extend(part, table, wanted, filters), [each for each in rest if each not in filters]
            )
        adds_rows = len(table.columns) > 1 and not wanted.intersection(part.variables).issubset(table.columns)
        if adds_rows and (narrowed := narrowest_way(self.atoms, part, rest, table)):
            return Growth(narrowed, parts)
        by_sources = isinstance(part, f.Related | Group) and len(table.columns) == 1 and table.lengths is None
        return Growth(self._extend(part, table, wanted), rest, min(table.columns) if by_sources else None)

    def _add_island(
        self, part: f.Formula, rest: Sequence[f.Formula], table: Assignments, keep: set[str]
    ) -> Growth:
        """Solves on its own a part that shares no variable with the table, with all that hangs on it."""
        ties = [
            other
            for other in rest
            if links(other) and not isinstance(other, f.Holds) and f.is_ready(other, ())
        ]
        island = linked(part.variables, ties)
        if not island.isdisjoint(table.columns):
            island = set(part.variables)
        inside = (part, *(other for other in rest if island.issuperset(other.variables)))
        rest = [other for other in rest if other not in inside]
        wanted = frozenset(island & (keep | f.variables_of(rest)))
        if (inside, wanted) not in self._islands:
            self._islands[inside, wanted] = self.solve(inside, TRUE, wanted)
        return Growth(combine(self.context.graph, table, self._islands[inside, wanted], rest, keep), rest)

    def _extend(
        self, part: f.Formula, table: Assignments, wanted: set[str], filters: Sequence[f.Formula] = ()
    ) -> Iterable[Assignments]:
        """The table with the part's other variables, where `wanted` has them. `filters` must hold too."""
        keep = wanted & {*table.columns, *part.variables}
        match part:
            case Among() | f.Labelled() | f.Holds():
                nodes = self.atoms.nodes(part)
                return join(table, Assignments(len(nodes), {part.variables[0]: nodes}))
            case f.Same(left, right):
                nodes = table[left if left in table else right]
                return [replace(table, columns={**table.columns, left: nodes, right: nodes})]
            case f.Related(rule, source, target) if keep.issubset(table.columns):
                if rule.reflexive:
                    return [table]
                backward = source not in table
                nodes = table[target if backward else source]
                return [table.take(self.atoms.leads_anywhere(rule, backward, nodes))]
            case f.Related():
                return self.atoms.follow(part, table)
            case f.Listed():
                return join(table, self._numbered(self._listed(part), table).only(keep | set(table.columns)))
            case Projection():
                pieces = project(self, part, table.bare().only(part.nodes), filters)
                return (
                    rows
                    for piece in pieces
                    if piece.size
                    for rows in join(self._numbered(piece, table), table)
                )
            case f.Either(options):
                if not self.context.graph.node_count and set(part.variables) - part.values:
                    # An option need not mention a variable, but there must be a node for it.
                    return []
                found = (
                    piece for option in options for piece in self.slices([*filters, option], table, keep)
                )
                return [gather(found, keep, self.context.budget, part, overlap=True)]
            case f.Every():
                return join(table, every(self, part, table.bare().only(part.variables)))
            case Group():
                return self.groups.extend(part, not all(name in table for name in part.starts(False)), table)
        assert isinstance(part, f.Join)
        return [self.solve([part], table, keep)]

    def _listed(self, atom: f.Listed) -> Assignments:
        rows = self._used((atom.query, bool(atom.results)))
        values = dict(zip(atom.results, rows.values.values(), strict=True))
        return Assignments.of(atom.columns, list(rows.columns.values()), replace(rows, values=values))

    def _numbered(self, rows: Assignments, table: Assignments) -> Assignments:
        """The rows with a column for each of their values. Where the table has it too, null joins nothing."""
        for name in rows.values.keys() & table.columns:
            rows = rows.take(equality_codes([rows.values[name]])[0] >= 0)
        numbers = {name: self.numbers.alike(column) for name, column in rows.values.items()}
        return replace(rows, columns={**rows.columns, **numbers})

    def holds(self, formula: f.Formula, table: Assignments) -> Mask:
        """Which rows pass a formula whose variables they all have."""
        match formula:
            case Among() | f.Labelled() | f.Holds():
                return self.atoms.passing(formula, table)
            case f.Same(left, right):
                return np.asarray(table[left] == table[right])
            case f.Related():
                return self.atoms.contains(formula, table)
            case f.Not(operand):
                return ~self.holds(operand, table)
            case f.Either(options):
                passed = np.zeros(table.size, np.bool_)
                for option in options:
                    if not passed.all():
                        passed[~passed] = self.holds(option, table.take(~passed))
                return passed
            case f.Listed():
                return table.find_in(self._numbered(self._listed(formula), table)) >= 0
        rows = table.bare().only(formula.variables)
        if isinstance(formula, f.Join):
            found = self.solve([formula], rows, formula.variables)
        else:
            pieces = self._extend(formula, rows, set(formula.variables))
            found = gather(pieces, formula.variables, self.context.budget, formula, overlap=False)
        return table.find_in(found) >= 0


def _distributed(parts: Sequence[f.Formula], table: Assignments) -> f.Formula:
    """The conjunction as one `Either`, for when each of its own reads a value that another supplies."""
    split = next(
        part for part in parts if isinstance(part, f.Either) and part.supplies.difference(table.columns)
    )
    rest = [part for part in parts if part is not split]
    options = (option.parts if isinstance(option, f.Join) else (option,) for option in split.options)
    return f.Either(tuple(f.Join((*option, *rest)) for option in options))
