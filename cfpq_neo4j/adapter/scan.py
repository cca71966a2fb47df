"""Reads many nodes or relationships as parallel lists, in pages that a small heap can hold.

One list in one record arrives fifty times faster than one record for each entry.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..budget import Budget
from ..relation import Ints
from .connection import Connection, Parameters
from .failures import TooLarge
from .quoting import is_writable, quote
from .wire import NotPacked, packed, unpack_all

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
    Nulls are left out of the first two kinds. Properties stay aligned, and arrive as our values.
    `more` are clauses that come between the match and the lists.
    """

    pattern: str = "(x)"
    where: str = "true"
    numbers: Sequence[str] = ()
    values: Sequence[str] = ()
    properties: Sequence[str] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    more: str = ""
    # The kinds of value that each property has shown so far.
    _kinds: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set), init=False)

    def read(
        self, connection: Connection, match: str, parameters: Parameters, budget: Budget | None, doing: str
    ) -> Page:
        """One page, of the rows that the clauses `match` give."""
        names = {f"v{i}": expression for i, expression in enumerate(self.properties)}
        bound = "".join(f", {expression} AS {name}" for name, expression in names.items())
        plain = ["id(x)", *self.numbers, *self.values]
        while True:
            columns = [*plain, *(packed(name, self._kinds[name]) for name in names)]
            lists = ", ".join(f"collect({each}) AS c{i}" for i, each in enumerate(columns))
            statement = f"{match} {self.more} WITH *{bound} RETURN {lists}"
            page = list(connection.read(statement, {**self.parameters, **parameters}, budget, doing)[0])
            is_whole = True
            for i, name in enumerate(names, len(plain)):
                try:
                    page[i] = unpack_all(page[i])
                except NotPacked as surprise:
                    self._kinds[name] |= surprise.kinds
                    is_whole = False
            if is_whole:
                return page

    def page_size(self, budget: Budget | None) -> int:
        cells = PAGE_CELLS
        if budget:
            cells = min(cells, max(budget.memory_left() // (8 * CELL_BYTES), cells // 32))
        return max(1, cells // (1 + len(self.numbers) + VALUE_CELLS * len([*self.values, *self.properties])))


def scan_all(connection: Connection, scan: Scan, total: int, budget: Budget, doing: str) -> Iterator[Page]:
    """Every match. `total` is about how many the pattern alone has, or 0 where an index finds a few."""
    size = scan.page_size(budget)
    if total <= size:
        try:
            page = scan.read(connection, f"MATCH {scan.pattern} WHERE {scan.where}", {}, budget, doing)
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
    match = f"MATCH {scan.pattern} WHERE id(x) > $last AND ({scan.where}) WITH * ORDER BY id(x) LIMIT $size"
    last = -1
    while True:
        try:
            page = scan.read(connection, match, {"last": last, "size": size}, budget, doing)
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
    match = f"UNWIND {each} AS i MATCH {scan.pattern} WHERE id(x) = i AND ({scan.where})"
    done, size = 0, scan.page_size(budget)
    while done < len(ids):
        part = ids[done : done + size]
        chosen = {"first": part[0], "last": part[-1]} if isinstance(part, range) else {"ids": part.tolist()}
        try:
            page = scan.read(connection, match, chosen, budget, doing)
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


def property_of(name: str) -> str:
    """The expression for a property of `x`. A name that Neo4j cannot have is missing everywhere."""
    return f"x.{quote(name)}" if is_writable(name) else "null"
