"""Reads what a program has derived: the relationships with its marker, and the nodes with its names.

A node counts as a relationship from itself to itself, so that a sync compares both kinds in one way.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..graph.column import Column
from ..plan.needs import Name
from ..values.conditions import quote_name
from .catalogue import CATALOGUE, LENGTH, MARKER, WITNESS_FORWARD, WITNESS_IDS, WITNESS_TYPES
from .connection import Connection
from .failures import Refused, TooLarge
from .quoting import literal, quote
from .scan import Page, Scan, ints, of_type, property_of, scan_all, scan_ids
from .schema import count_matches, count_nodes, count_types, read_names

NO_LENGTH = -1
WITNESS = (WITNESS_IDS, WITNESS_TYPES, WITNESS_FORWARD)


@dataclass(frozen=True)
class Layout:
    """What one `DERIVE` stores: relationships of a `type`, or else `values` of nodes and perhaps a `label`.

    `retired` are the properties of those relationships that are the program's own, but not derived now.
    """

    type: str = ""
    label: str = ""
    values: tuple[str, ...] = ()
    length: bool = False
    witness: bool = False
    retired: tuple[str, ...] = ()
    undirected: bool = False

    @property
    def names(self) -> list[Name]:
        """Those that it owns. The first stands for all of it."""
        if self.type:
            return [Name("type", self.type)]
        properties = [Name("property", name) for name in self.values]
        return [Name("label", self.label), *properties] if self.label else properties

    @property
    def properties(self) -> tuple[str, ...]:
        """Those that it derives, besides the marker and the witness."""
        return self.values + (LENGTH,) * self.length

    @property
    def title(self) -> str:
        """As a report has it: `TYPE`, `(:Label)` or `({one, other})`."""
        inside = (
            f":{quote_name(self.label)}" if self.label else f"{{{', '.join(map(quote_name, self.values))}}}"
        )
        return self.type or f"({inside})"

    @property
    def rows(self) -> str:
        return "relationships" if self.type else "nodes"

    def __str__(self) -> str:
        return f":{quote_name(self.type)}" if self.type else self.title


@dataclass(frozen=True)
class Marked:
    """Relationships by id, with their ends' ids.

    `surplus` marks those that need an update whatever their values: they store more than is asked for or,
    if they are nodes, lack the label.
    """

    ids: Ints
    sources: Ints
    targets: Ints
    lengths: Ints
    surplus: Mask
    values: tuple[Column, ...]

    def take(self, rows: Ints) -> "Marked":
        arrays = (
            self.ids[rows],
            self.sources[rows],
            self.targets[rows],
            self.lengths[rows],
            self.surplus[rows],
        )
        return Marked(*arrays, tuple(column.take(rows) for column in self.values))

    def named(self, layout: Layout) -> dict[str, Column]:
        """Each property of the layout that they were read in."""
        lengths = {LENGTH: Column.of_array(self.lengths, self.lengths != NO_LENGTH)} if layout.length else {}
        return dict(zip(layout.values, self.values, strict=True)) | lengths


def read_marked(
    connection: Connection, program: str, layout: Layout, total: int, budget: Budget, at: Ints | None = None
) -> Iterator[Marked]:
    """All that the program has stored in this layout, or what is `at` the nodes with these ids.

    A relationship is at its source and, if it is undirected, at its target too.
    The database has `total` relationships of the type, with any marker or none, or nodes with the label.
    """
    scan, doing = _scan(program, layout), f"reading {layout}"
    if at is None:
        is_of_all = not layout.type and layout.values
        total = count_nodes(connection, None, budget) if is_of_all else total
        pages = scan_all(connection, scan, total, budget, doing)
    elif layout.type:
        pages = _pages_at(connection, scan, layout, at, total, budget)
    else:
        pages = scan_ids(connection, scan, at, budget, doing)
    return (_marked(page, layout) for page in pages)


def read_by_id(
    connection: Connection, program: str, layout: Layout, ids: Ints, budget: Budget
) -> Iterator[Marked]:
    pages = scan_ids(connection, _scan(program, layout), ids, budget, f"reading {layout}")
    return (_marked(page, layout) for page in pages)


def _scan(program: str, layout: Layout) -> Scan:
    properties = [property_of(name) for name in layout.values]
    if not layout.type:
        has_label = f"x:{quote(layout.label)}" if layout.label else "true"
        pattern = "(x)" if layout.values else f"({has_label})"
        return Scan(
            pattern, _has_any(layout.names), [f"CASE WHEN NOT {has_label} THEN id(x) END"], (), properties
        )
    unwanted = layout.retired if layout.witness else (*layout.retired, WITNESS_IDS)
    has_surplus = " OR ".join(f"{property_of(name)} IS NOT NULL" for name in unwanted) or "false"
    numbers = [f"CASE WHEN {has_surplus} THEN id(x) END", "id(a)", "id(b)"]
    more = f"WITH *, x.{LENGTH} AS steps" if layout.length else ""
    if layout.length:
        numbers.append(f"CASE WHEN steps IS :: INTEGER NOT NULL THEN steps ELSE {NO_LENGTH} END")
    return Scan(
        of_type(layout.type), f"x.{MARKER} = $program", numbers, (), properties, {"program": program}, more
    )


def _marked(page: Page, layout: Layout) -> Marked:
    first_value = len(page) - len(layout.values)
    ids, surplus, *rest = map(ints, page[:first_value])
    sources, targets = rest[:2] if layout.type else (ids, ids)
    lengths = rest[2] if layout.length else np.full(len(ids), NO_LENGTH)
    values = tuple(map(Column.of, page[first_value:]))
    return Marked(ids, sources, targets, lengths, np.isin(ids, surplus), values)


def _has_any(names: Sequence[Name]) -> str:
    """A predicate for the node `x`. The catalogue's nodes have properties of such names as `state`."""
    tests = (
        f"x:{quote(name)}" if kind == "label" else f"{property_of(name)} IS NOT NULL" for kind, name in names
    )
    return f"({' OR '.join(tests)}) AND NOT x:{CATALOGUE}"


def count_stored(connection: Connection, layout: Layout, budget: Budget) -> int:
    """The relationships of its type, the nodes with its label, or else those with any of its properties."""
    if layout.type:
        return count_types(connection, [layout.type], budget)[layout.type]
    if layout.label:
        return count_nodes(connection, layout.label, budget)
    if set(layout.values).isdisjoint(read_names(connection, budget).properties):
        return 0
    return count_matches(connection, [f"(x) WHERE {_has_any(layout.names)}"], budget)[0]


def _pages_at(
    connection: Connection, scan: Scan, layout: Layout, at: Ints, total: int, budget: Budget
) -> Iterator[Page]:
    """One page if that holds them all, and otherwise their share of a scan of the type."""
    doing, most = f"reading :{layout.type}", scan.page_size(budget)
    step = f"-[x:{quote(layout.type)}]-{'' if layout.undirected else '>'}"
    match = (
        f"UNWIND $ids AS i MATCH (n) WHERE id(n) = i MATCH (n){step}() "
        f"WHERE {scan.where} WITH DISTINCT x LIMIT $most WITH x, startNode(x) AS a, endNode(x) AS b"
    )
    with suppress(TooLarge):
        page = scan.read(connection, match, {"ids": at.tolist(), "most": most}, budget, doing)
        if len(page[0]) < most:
            return iter([page])
    where = f"{scan.where} AND (id(a) IN $nodes{' OR id(b) IN $nodes' if layout.undirected else ''})"
    among = replace(scan, where=where, parameters={**scan.parameters, "nodes": at.tolist()})
    return scan_all(connection, among, total, budget, doing)


def count_marked(
    connection: Connection, program: str, types: Sequence[str], budget: Budget, having: str | None = None
) -> dict[str, int]:
    """How many relationships of each type carry the program's marker and the property `having`, if any do."""
    test = "true" if having is None else f"{property_of(having)} IS NOT NULL"
    patterns = [f"()-[x:{quote(name)} {{{MARKER}: {literal(program)}}}]->() WHERE {test}" for name in types]
    counts = zip(types, count_matches(connection, patterns, budget), strict=True)
    return {name: count for name, count in counts if count}


def unique_properties(connection: Connection, type_: str, budget: Budget) -> set[str]:
    """Those in a uniqueness constraint on this type or, without one, on nodes, as far as the user may see."""
    owners = "entityType = 'RELATIONSHIP' AND $type IN labelsOrTypes" if type_ else "entityType = 'NODE'"
    statement = (
        "SHOW CONSTRAINTS YIELD entityType, labelsOrTypes, properties, ownedIndex "
        f"WHERE {owners} AND ownedIndex IS NOT NULL RETURN properties"
    )
    with suppress(Refused):
        rows = connection.outside.read(statement, {"type": type_}, budget, "reading the schema")
        return {name for (names,) in rows for name in names}
    return set()


@dataclass(frozen=True)
class StoredWitnesses:
    """The witnesses of the relationships `owners`, with all their steps in a row."""

    owners: Ints
    lengths: Ints
    ids: Ints
    types: list[str]
    forward: Mask


def read_witnesses(connection: Connection, ids: Ints, budget: Budget) -> Iterator[StoredWitnesses]:
    """The witnesses of these relationships. One that is absent or malformed is left out."""
    kinds = zip(WITNESS, ("INTEGER", "STRING", "BOOLEAN"), strict=True)
    bound = ", ".join(f"x.{name} AS {name}" for name in WITNESS)
    well_formed = " AND ".join(f"{name} IS :: LIST<{kind} NOT NULL> NOT NULL" for name, kind in kinds)
    scan = Scan("()-[x]->()", values=WITNESS, more=f"WITH x, {bound} WHERE {well_formed}")
    for owners, *lists in scan_ids(connection, scan, ids, budget, "checking stored witnesses"):
        whole = [i for i, (a, b, c) in enumerate(zip(*lists, strict=True)) if len(a) == len(b) == len(c)]
        steps, types, forward = (list(chain.from_iterable(column[i] for i in whole)) for column in lists)
        lengths = ints([len(lists[0][i]) for i in whole])
        yield StoredWitnesses(ints(owners)[whole], lengths, ints(steps), types, np.array(forward, bool))
