"""Evaluates a formula by joining its parts, one after the other, to a table of the nodes chosen so far.

A part that makes many rows hands them on in pieces, and each piece goes through the remaining parts on
its own. So only what is kept in the end has to fit in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from ...arrays import Ints, Mask
from ...graph.column import Column, comparable_arrays, equality_codes
from ...graph.graph import ArrayGraph
from ...plan import formula as f
from ...plan.formula import Every, Formula, Holds, Labelled, Not, Related, linked, links, variables_read
from ...plan.named_paths import Group, Projection
from ...tuning import TUNING
from ...values.conditions import ANY, Compare, Term
from ..moves.context import Context
from ..moves.numbering import ValueNumbers
from .aggregation import project
from .assignments import TRUE, Assignments, concatenate, gather, join, join_on
from .atoms import Among, Atoms, Order, values_in
from .groups import Groups
from .table import Table, can_join

# Whether any value passes such a comparison is decided by the least and the greatest value.
ORDERINGS = ("<", "<=", ">", ">=")
TRUE_AT_AN_EXTREME = (*ORDERINGS, "<>")
FALSE_AT_AN_EXTREME = (*ORDERINGS, "=")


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

    `used` gives the rows of a relation that is evaluated apart, whose values have these `numbers`.
    """

    def __init__(
        self, context: Context, measuring: bool, used: Callable[[f.RelationKey], Table], numbers: ValueNumbers
    ) -> None:
        self.context = context
        self.numbers = numbers
        self._used = used
        self.atoms = Atoms(context)
        self.groups = Groups(context, measuring)
        self.order = Order(self.atoms, context.graph.node_count)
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
        parts = [inner for part in parts for inner in f.conjuncts(part)]
        parts += [f.Labelled(name) for name in sorted(keep - f.variables_of(parts)) if name not in table]
        while (table := table.only(keep | f.variables_of(parts))).size and parts:
            if (chosen := self.order.choose(parts, table.columns, keep)) is None:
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
        if opener := self.order.opener(part, parts, table.columns, wanted):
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
        # A relation in a recursive group may have gained rows since.
        if (inside, wanted) not in self._islands or any(each.listed for each in inside):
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
            case f.Adjacent():
                return self.atoms.cross(part, table)
            case f.Related(rule) if keep.issubset(table.columns):
                return [table if rule.reflexive else table.take(self.atoms.leads_anywhere(part, table))]
            case f.Related():
                return self.atoms.follow(part, table)
            case f.Listed():
                return self._used(part.key).join(part, table)
            case Projection():
                pieces = project(self, part, table.bare().only(part.nodes), filters)
                numbered = (self._joinable(piece, table) for piece in pieces if piece.size)
                return (rows for piece in numbered for rows in join(piece, table))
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

    def numbered(self, rows: Assignments) -> Assignments:
        """The rows with a column for each of their values."""
        numbers = {name: self.numbers.alike(column) for name, column in rows.values.items()}
        return replace(rows, columns={**rows.columns, **numbers})

    def _joinable(self, rows: Assignments, table: Assignments) -> Assignments:
        """The rows, numbered. Where the table has one of their values too, null joins nothing."""
        if not rows.values.keys().isdisjoint(table.columns):
            rows = rows.take(can_join(rows, table.columns))
        return self.numbered(rows)

    def holds(self, formula: f.Formula, table: Assignments) -> Mask:
        """Which rows pass a formula whose variables they all have."""
        match formula:
            case Among() | f.Labelled() | f.Holds():
                return self.atoms.passing(formula, table)
            case f.Same(left, right):
                return np.asarray(table[left] == table[right])
            case f.Related() if not formula.values:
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
                return self._used(formula.key).contains(formula, table)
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
    return f.Either(tuple(f.Join((*f.conjuncts(option), *rest)) for option in split.options))


def every(joiner: Joiner, formula: Every, table: Assignments) -> Assignments:
    """The rows of the table that pass, extended to all the formula's variables. It has those of the guard."""
    outer = [name for name in formula.guard.variables if name not in formula.local]
    guarded, candidates = _count(joiner, [formula.guard], table.only(outer), outer, formula.local)
    has_candidates = table.find_in(guarded) >= 0

    def passing() -> Iterator[Assignments]:
        yield from joiner.slices([], table.take(~has_candidates), formula.variables)
        parts = [formula.guard, formula.claim]
        rows, counts = _count(joiner, parts, table.take(has_candidates), formula.variables, formula.local)
        yield rows.take(counts == candidates[rows.find_in(guarded)])

    return gather(passing(), formula.variables, joiner.context.budget, formula, overlap=False)


def _count(
    joiner: Joiner, parts: Sequence[Formula], table: Assignments, by: Sequence[str], counted: Sequence[str]
) -> tuple[Assignments, Ints]:
    """The choices for `by` with which some for `counted` pass the parts, and how many do."""
    if (atom := _single_atom(parts, by, counted)) and table.size:
        rows = gather(joiner.slices([], table, by), by, joiner.context.budget, atom, overlap=False)
        sizes = joiner.atoms.sizes(atom, rows)
        return rows.take(sizes > 0), sizes[sizes > 0]
    found = [(Assignments(0, {name: np.zeros(0, np.int32) for name in by}), np.zeros(0, np.int64))]
    # The rows go in blocks, which grow while little comes of them: only the counts are kept.
    done, block, held = 0, TUNING.first_counted_rows, 0
    while done < table.size:
        listed = 0
        for piece in joiner.slices(parts, table.take(slice(done, done + block)), [*by, *counted]):
            listed += piece.size
            found.append(piece.counts(by))
            held += found[-1][0].bytes + found[-1][1].nbytes
            joiner.context.budget.reserve(4 * held, f"the counts of {parts[-1]}")
        done += block
        block = max(1, min(8 * block, block * TUNING.piece_rows // max(listed, 1)))
    return concatenate([rows for rows, _ in found]).counts(
        by, np.concatenate([counts for _, counts in found])
    )


def _single_atom(parts: Sequence[Formula], by: Sequence[str], counted: Sequence[str]) -> Related | None:
    """The atom whose reaches' sizes are the counts, if nothing else restricts them."""
    match [part for part in parts if not (isinstance(part, Labelled) and part.labels == ANY)]:
        case [Related() as atom] if len(by) == len(counted) == 1 and {*by, *counted} == set(atom.variables):
            return atom
    return None


def combine(
    graph: ArrayGraph, table: Assignments, other: Assignments, rest: Sequence[Formula], keep: set[str]
) -> Iterator[Assignments]:
    """Enough of the product of the tables for the `rest` of a conjunction, which is still to be tested."""
    readers = [part for part in rest if any(variable in other for variable in part.variables)]
    for part in readers:
        negated = isinstance(part, Not)
        across = _across(part.operands[0] if negated else part, table, other)
        if across is None:
            continue
        operator, near, far = across
        if len(readers) == 1 and keep.isdisjoint(other.columns) and other.lengths is None:
            extremes = operator in (FALSE_AT_AN_EXTREME if negated else TRUE_AT_AN_EXTREME)
            other = other.take(_representatives(values_in(graph, other, far), extremes))
        if operator == "=" and not negated:
            left, right = equality_codes([values_in(graph, table, near), values_in(graph, other, far)])
            return join_on(table, other.take(right >= 0), left, right[right >= 0])
    return join(table, other)


def _across(formula: Formula, table: Assignments, other: Assignments) -> tuple[str, Term, Term] | None:
    """The operator and the side for each table, if the formula compares one table with the other."""
    if isinstance(formula, Holds) and isinstance(comparison := formula.condition, Compare):
        for near, far in ((comparison.left, comparison.right), (comparison.right, comparison.left)):
            if _has_all(table, near) and _has_all(other, far):
                return comparison.operator, near, far
    return None


def _has_all(table: Assignments, term: Term) -> bool:
    return all(name in table for name in variables_read(term))


def _representatives(values: Column, extremes: bool) -> Ints:
    """A row for each different value or, with `extremes`, for the least, the greatest and the unordered."""
    rows = np.unique(values.codes()[0], return_index=True)[1]
    values = values.take(rows)
    arrays = comparable_arrays(values, values) if extremes else None
    if arrays is None:
        return rows
    is_ordered = values.present & (arrays[0] == arrays[0])
    ordered = rows[is_ordered][np.argsort(arrays[0][is_ordered])]
    return np.unique(np.concatenate([ordered[:1], ordered[-1:], rows[~is_ordered]]))


def narrowest_way(
    atoms: Atoms, atom: Formula, rest: Sequence[Formula], table: Assignments
) -> Iterator[Assignments] | None:
    """The table with the atom's other end, as each row gets it by the atom that offers it the fewest nodes.

    No atom is tested in full. `None` if the atom alone is as good.
    """

    def far_end(each: Related) -> str:
        return each.target if each.source in table else each.source

    others = [
        each
        for each in rest
        if isinstance(each, Related)
        and (each.source in table) != (each.target in table)
        and (each.source in table or each.rule.reversible)
    ]
    if not isinstance(atom, Related) or atom.values or not others:
        return None
    own = atoms.sizes(atom, table)
    if own.sum() < max(TUNING.many_rows, TUNING.many_times * table.size):
        return None
    ways = [atom, *(each for each in others if far_end(each) == far_end(atom))]
    counts = np.stack([own, *(atoms.sizes(way, table) for way in ways[1:])])
    alive = counts.min(axis=0) > 0
    for each in (each for each in others if each not in ways):
        alive &= atoms.leads_anywhere(each, table)
    if 2 * counts.min(axis=0)[alive].sum() > own.sum():
        return None
    best = np.where(alive, counts.argmin(axis=0), -1)
    return (piece for at, way in enumerate(ways) for piece in atoms.follow(way, table.take(best == at)))
