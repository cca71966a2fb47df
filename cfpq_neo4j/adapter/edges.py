"""Reads the relationships that a plan needs, all of a type at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..graph.column import Column
from ..plan.needs import EdgeNeed
from ..values.conditions import Names
from .census import read_names
from .connection import Connection
from .filters import Listed, id_if_derived, wanted_by
from .quoting import literal
from .scan import Page, Scan, ints, joined, of_type, property_of, scan_all
from .stored import MARKER

# The ends of `x`.
ENDS = ("id(a)", "id(b)")


@dataclass(frozen=True)
class Edges:
    """Relationships of one type, with the ids of their ends."""

    type: str
    ids: Ints
    sources: Ints
    targets: Ints
    derived: Mask
    properties: Mapping[str, Column]

    @staticmethod
    def from_page(type_: str, page: Page, names: Sequence[str]) -> "Edges":
        """The page has ids, `ENDS`, `id_if_derived` and then the named properties."""
        ids, sources, targets, derived = map(ints, page[:4])
        properties = dict(zip(names, map(Column.of, page[4:]), strict=True))
        return Edges(type_, ids, sources, targets, np.isin(ids, derived), properties)

    @staticmethod
    def concat(parts: Sequence["Edges"], type_: str = "") -> "Edges":
        if len(parts) == 1:
            return replace(parts[0], type=type_)
        names = dict.fromkeys(name for part in parts for name in part.properties)
        return Edges(
            type_,
            joined([part.ids for part in parts]),
            joined([part.sources for part in parts]),
            joined([part.targets for part in parts]),
            np.concatenate([np.empty(0, np.bool_), *(part.derived for part in parts)]),
            {name: Column.concat(part._column(name) for part in parts) for name in names},
        )

    def take(self, rows: Ints | Mask) -> "Edges":
        arrays = self.ids[rows], self.sources[rows], self.targets[rows], self.derived[rows]
        properties = {name: values.take(rows) for name, values in self.properties.items()}
        return Edges(self.type, *arrays, properties)

    def _column(self, name: str) -> Column:
        return self.properties[name] if name in self.properties else Column.missing(len(self.ids))


def admits(types: Names, name: str) -> bool:
    return (name in types.names) != types.negated


def derived_types(
    connection: Connection, steps: Iterable[Names], hidden: Mapping[str, str], budget: Budget
) -> Listed:
    """Those of the catalogue, and those that are `hidden`. They matter only to a step that names no type."""
    if not any(types.negated for types in steps):
        return []
    return [*read_names(connection, budget).derived, *hidden.items()]


def read_types(
    connection: Connection,
    needs: Sequence[EdgeNeed],
    counts: Mapping[str, int],
    hidden: Mapping[str, str],
    budget: Budget,
) -> Iterator[Edges]:
    """What the needs want of each type in `counts`, without what the program `hidden[type]` derived."""
    listed = derived_types(connection, [need.types for need in needs], hidden, budget)
    for type_, total in counts.items():
        own = [need for need in needs if admits(need.types, type_)]
        names = sorted({name for need in own for name in need.properties})
        where = wanted_by(own, listed)
        if type_ in hidden:
            where = f"({where}) AND coalesce(x.{MARKER} <> {literal(hidden[type_])}, true)"
        # A step such as `:%` skips derived relationships. They arrive only if another step names their type,
        # and only then need they be told apart.
        marks = id_if_derived("x", listed) if len({need.types.negated for need in own}) == 2 else "null"
        scan = Scan(of_type(type_), where, [*ENDS, marks], properties=[property_of(name) for name in names])
        yield Edges.concat(list(_pages(connection, scan, type_, total, names, budget)), type_)


def _pages(
    connection: Connection, scan: Scan, type_: str, total: int, names: Sequence[str], budget: Budget
) -> Iterator[Edges]:
    size = 0
    for page in scan_all(connection, scan, total, budget, f"reading :{type_}"):
        # All of them once more, since the pages are joined at the end.
        size += 8 * len(page) * len(page[0])
        budget.reserve(size, f"the relationships :{type_}")
        yield Edges.from_page(type_, page, names)
