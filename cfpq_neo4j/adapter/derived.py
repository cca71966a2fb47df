"""Reads the relationships that carry a program's marker."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..graph.column import Column
from .catalogue import LENGTH, MARKER, WITNESS_FORWARD, WITNESS_IDS, WITNESS_TYPES
from .connection import Connection
from .failures import Refused, TooLarge
from .quoting import literal, quote
from .scan import Page, Scan, ints, of_type, property_of, scan_all, scan_ids
from .schema import count_matches

NO_LENGTH = -1
WITNESS = (WITNESS_IDS, WITNESS_TYPES, WITNESS_FORWARD)


@dataclass(frozen=True)
class Layout:
    """The properties of one derived type. `retired` are the program's own that it does not derive now."""

    values: tuple[str, ...] = ()
    length: bool = False
    witness: bool = False
    retired: tuple[str, ...] = ()


@dataclass(frozen=True)
class Marked:
    """Relationships by id, with their ends' ids. `surplus` marks those that store more than is asked for."""

    ids: Ints
    sources: Ints
    targets: Ints
    lengths: Ints
    surplus: Mask
    values: tuple[Column, ...]


class At(NamedTuple):
    """The relationships that leave these nodes or, with `either_end`, touch them."""

    node_ids: Ints
    either_end: bool


def read_marked(
    connection: Connection,
    program: str,
    type_: str,
    layout: Layout,
    total: int,
    budget: Budget,
    at: At | None = None,
) -> Iterator[Marked]:
    """The program's relationships of one type, or those `at` some nodes.

    The database has `total` of that type, with any marker or none.
    """
    unwanted = layout.retired if layout.witness else (*layout.retired, WITNESS_IDS)
    has_surplus = " OR ".join(f"{property_of(name)} IS NOT NULL" for name in unwanted) or "false"
    numbers = ["id(a)", "id(b)", f"CASE WHEN {has_surplus} THEN id(x) END"]
    more = f"WITH *, x.{LENGTH} AS steps" if layout.length else ""
    if layout.length:
        numbers.append(f"CASE WHEN steps IS :: INTEGER NOT NULL THEN steps ELSE {NO_LENGTH} END")
    properties = [property_of(name) for name in layout.values]
    where = f"x.{MARKER} = $program"
    scan = Scan(of_type(type_), where, numbers, (), properties, {"program": program}, more)
    doing = f"reading :{type_}"
    pages = (
        scan_all(connection, scan, total, budget, doing)
        if at is None
        else _pages_at(connection, scan, type_, at, total, budget)
    )
    for page in pages:
        ids, sources, targets, surplus, *rest = map(ints, page[: 1 + len(numbers)])
        lengths = rest[0] if layout.length else np.full(len(ids), NO_LENGTH)
        values = tuple(map(Column.of, page[1 + len(numbers) :]))
        yield Marked(ids, sources, targets, lengths, np.isin(ids, surplus), values)


def _pages_at(
    connection: Connection, scan: Scan, type_: str, at: At, total: int, budget: Budget
) -> Iterator[Page]:
    """One page if that holds them all, and otherwise their share of a scan of the type."""
    doing, most = f"reading :{type_}", scan.page_size(budget)
    step = f"-[x:{quote(type_)}]-{'' if at.either_end else '>'}"
    match = (
        f"UNWIND $ids AS i MATCH (n) WHERE id(n) = i MATCH (n){step}() "
        f"WHERE {scan.where} WITH DISTINCT x LIMIT $most WITH x, startNode(x) AS a, endNode(x) AS b"
    )
    with suppress(TooLarge):
        page = scan.read(connection, match, {"ids": at.node_ids.tolist(), "most": most}, budget, doing)
        if len(page[0]) < most:
            return iter([page])
    where = f"{scan.where} AND (id(a) IN $nodes{' OR id(b) IN $nodes' if at.either_end else ''})"
    among = replace(scan, where=where, parameters={**scan.parameters, "nodes": at.node_ids.tolist()})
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
    """Those in a uniqueness constraint on relationships of this type, as far as the user may see."""
    statement = (
        "SHOW CONSTRAINTS YIELD entityType, labelsOrTypes, properties, ownedIndex "
        "WHERE entityType = 'RELATIONSHIP' AND ownedIndex IS NOT NULL AND $type IN labelsOrTypes "
        "RETURN properties"
    )
    with suppress(Refused):
        rows = connection.read(statement, {"type": type_}, budget, "reading the schema")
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
