"""Reads many nodes or relationships as parallel lists, in pages that a small heap can hold.

One list in one record arrives fifty times faster than one record for each entry.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..budget import Budget
from ..graph.column import Column
from ..relation import Ints
from .connection import Connection
from .failures import TooLarge
from .quoting import is_writable, quote
from .wire import packed, unpack_all

# The integers in a page. A server with a 512 MB heap holds several such pages at once.
PAGE_CELLS = 1_500_000
# A property value counts as this many integers.
VALUE_CELLS = 6
# The bytes that a cell takes in Python, as a number or text in a list and on the wire.
CELL_BYTES = 48
# Looking an id up costs about as much as scanning past this many entries.
SEEK_COST = 4

Page = Sequence[list[Any]]


@dataclass(frozen=True)
class Scan:
    """The nodes or relationships `x` of a pattern that pass `where`.

    A page has the list of `id(x)`, then one list for each of `numbers`, `values` and `properties`.
    Nulls are left out of the first two kinds. Properties stay aligned, and `column` reads them.
    """

    pattern: str
    where: str = "true"
    numbers: Sequence[str] = ()
    values: Sequence[str] = ()
    properties: Sequence[str] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def result(self) -> str:
        names = {f"v{i}": expression for i, expression in enumerate(self.properties)}
        bound = "".join(f", {expression} AS {name}" for name, expression in names.items())
        columns = ["id(x)", *self.numbers, *self.values, *map(packed, names)]
        lists = ", ".join(f"collect({each}) AS c{i}" for i, each in enumerate(columns))
        return f"WITH *{bound} RETURN {lists}"

    def page_size(self, budget: Budget | None) -> int:
        cells = PAGE_CELLS
        if budget:
            cells = min(cells, max(budget.memory_left() // (8 * CELL_BYTES), cells // 32))
        return max(1, cells // (1 + len(self.numbers) + VALUE_CELLS * len([*self.values, *self.properties])))


def scan_all(connection: Connection, scan: Scan, total: int, budget: Budget, doing: str) -> Iterator[Page]:
    """Every match. `total` is about how many the pattern alone has, or 0 where an index finds a few."""
    size = scan.page_size(budget)
    if total <= size:
        whole = f"MATCH {scan.pattern} WHERE {scan.where} {scan.result}"
        try:
            page = connection.read(whole, scan.parameters, budget, doing)[0]
        except TooLarge:
            size = (total or size) // 2 + 1
        else:
            yield page
            return
    # Each page that follows the last one's id scans again from the start. Ranges pay for every id instead.
    rescans = total * (total // size) // 2
    if rescans > SEEK_COST * total:
        bounds = f"MATCH {scan.pattern} RETURN min(id(x)), max(id(x))"
        ((first, last),) = connection.read(bounds, None, budget, doing)
        if first is not None and rescans > SEEK_COST * (last - first):
            yield from scan_ids(connection, scan, range(first, last + 1), budget, doing)
            return
    yield from _scan_in_order(connection, scan, size, budget, doing)


def _scan_in_order(
    connection: Connection, scan: Scan, size: int, budget: Budget, doing: str
) -> Iterator[Page]:
    statement = (
        f"MATCH {scan.pattern} WHERE id(x) > $last AND ({scan.where}) "
        f"WITH * ORDER BY id(x) LIMIT $size {scan.result}"
    )
    last = -1
    while True:
        try:
            page = connection.read(statement, {**scan.parameters, "last": last, "size": size}, budget, doing)[
                0
            ]
        except TooLarge:
            if size == 1:
                raise
            size //= 2
            continue
        yield page
        if len(page[0]) < size:
            return
        last = page[0][-1]


def scan_ids(
    connection: Connection, scan: Scan, ids: Ints | range, budget: Budget | None, doing: str
) -> Iterator[Page]:
    """The matches among these ids. An id that is no longer there is left out."""
    each = "range($first, $last)" if isinstance(ids, range) else "$ids"
    statement = f"UNWIND {each} AS i MATCH {scan.pattern} WHERE id(x) = i AND ({scan.where}) {scan.result}"
    done, size = 0, scan.page_size(budget)
    while done < len(ids):
        part = ids[done : done + size]
        chosen = {"first": part[0], "last": part[-1]} if isinstance(part, range) else {"ids": part.tolist()}
        try:
            page = connection.read(statement, {**scan.parameters, **chosen}, budget, doing)[0]
        except TooLarge:
            if len(part) == 1:
                raise
            size = len(part) // 2
            continue
        yield page
        done += len(part)


def count(connection: Connection, patterns: Sequence[str], budget: Budget | None = None) -> list[int]:
    """How many `x` each pattern has. For a bare label or type the server knows without looking."""
    counts: dict[int, int] = {}
    # The time to plan a union grows faster than its length.
    for start in range(0, len(patterns), 25):
        parts = (
            f"MATCH {pattern} WITH count(x) AS n RETURN {i} AS i, n"
            for i, pattern in enumerate(patterns[start : start + 25], start)
        )
        counts.update(connection.read(" UNION ALL ".join(parts), None, budget, "counting"))
    return [counts[i] for i in range(len(patterns))]


def count_types(connection: Connection, types: Sequence[str], budget: Budget | None = None) -> dict[str, int]:
    counts = count(connection, [f"()-[x:{quote(name)}]->()" for name in types], budget)
    return dict(zip(types, counts, strict=True))


def of_type(name: str) -> str:
    """The pattern of a type's relationships from `a` to `b`. `:A|B` would lose the type's index."""
    return f"(a)-[x:{quote(name)}]->(b)"


def ints(items: list[int]) -> Ints:
    return np.fromiter(items, np.int64, len(items))


def joined(arrays: Sequence[Ints]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *arrays])


def column(items: list[Any]) -> Column:
    return Column.of(unpack_all(items))


def property_of(name: str) -> str:
    """The expression for a property of `x`. A name that Neo4j cannot have is missing everywhere."""
    return f"x.{quote(name)}" if is_writable(name) else "null"
