"""`FORALL` by counting: every candidate passes a claim when as many pass as there are candidates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Ints
from ...plan.formula import Every, Formula, Labelled, Related
from ...tuning import TUNING
from ...values.conditions import ANY
from .assignments import Assignments, concatenate, gather
from .joining import Joins


def every(joiner: Joins, formula: Every, table: Assignments) -> Assignments:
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
    joiner: Joins, parts: Sequence[Formula], table: Assignments, by: Sequence[str], counted: Sequence[str]
) -> tuple[Assignments, Ints]:
    """The choices for `by` with which some for `counted` pass the parts, and how many do."""
    if (atom := _single_atom(parts, by, counted)) and table.size:
        rows = gather(joiner.slices([], table, by), by, joiner.context.budget, atom, overlap=False)
        sizes = joiner.atoms.sizes(atom.rule, atom.target in by, rows[by[0]])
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
