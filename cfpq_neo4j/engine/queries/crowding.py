"""Keeps a join from building many rows that the next atoms would throw away, as at the hub of a triangle."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Ints
from ...plan.formula import Formula, Related
from ...tuning import TUNING
from .assignments import Assignments
from .atoms import Atoms


def narrowest_way(
    atoms: Atoms, atom: Formula, rest: Sequence[Formula], table: Assignments
) -> Iterator[Assignments] | None:
    """The table with the atom's other end, as each row gets it by the atom that offers it the fewest nodes.

    No atom is tested in full. `None` if the atom alone is as good.
    """

    def sizes(each: Related) -> Ints:
        backward = each.source not in table
        return atoms.sizes(each.rule, backward, table[each.target if backward else each.source])

    def far_end(each: Related) -> str:
        return each.target if each.source in table else each.source

    others = [
        each
        for each in rest
        if isinstance(each, Related)
        and (each.source in table) != (each.target in table)
        and (each.source in table or each.rule.reversible)
    ]
    if (
        not isinstance(atom, Related)
        or not others
        or (own := sizes(atom)).sum() < max(TUNING.many_rows, TUNING.many_times * table.size)
    ):
        return None
    ways = [atom, *(each for each in others if far_end(each) == far_end(atom))]
    counts = np.stack([own, *map(sizes, ways[1:])])
    alive = counts.min(axis=0) > 0
    for each in (each for each in others if each not in ways):
        backward = each.source not in table
        alive &= atoms.leads_anywhere(each.rule, backward, table[each.target if backward else each.source])
    if 2 * counts.min(axis=0)[alive].sum() > own.sum():
        return None
    best = np.where(alive, counts.argmin(axis=0), -1)
    return (piece for at, way in enumerate(ways) for piece in atoms.follow(way, table.take(best == at)))
