"""Reads many nodes or relationships as parallel lists, in pages that a small heap can hold.

One list in one record arrives fifty times faster than one record for each entry. Ids are any 64-bit
integers, and a scan meets them in any order.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..tuning import TUNING
from .connection import Connection, Parameters, Records, result_of, started
from .failures import TooLarge
from .quoting import is_writable, quote
from .wire import NotPacked, characters, packed, unpack_all

# A property value counts as this many integers.
VALUE_CELLS = 6
# The bytes that a cell takes in Python, as a number or text in a list and on the wire.
CELL_BYTES = 48
# The most bytes that a character takes: four in Python, and four in each of the driver's two buffers.
CHARACTER_BYTES = 12

Page = Sequence[list[Any]]


class Match(NamedTuple):
    """Clauses that give a row for each of some nodes `x`."""

    clauses: str
    parameters: Parameters


class _TooLong(TooLarge):
    """The texts of a page would pass our own memory limit."""


@dataclass(frozen=True)
class Scan:
    """The nodes or relationships `x` of a pattern that pass `where`.

    A page has the list of `id(x)`, then one list for each of `numbers`, `values` and `properties`.
    Nulls are left out of the first two kinds. Properties stay aligned, and arrive as our values.
    `more` are clauses that come between the match and the lists. Give a property a name there before
    you test it: a commit can remove it between two looks, and its null would misalign the lists.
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
        self, connection: Connection, match: str, parameters: Parameters, budget: Budget, doing: str
    ) -> Page:
        """One page, of the rows that the clauses `match` give. Raises `TooLarge` if it does not fit."""
        names = {f"v{i}": expression for i, expression in enumerate(self.properties)}
        bound = "".join(f", {expression} AS {name}" for name, expression in names.items())
        plain = ["id(x)", *self.numbers, *self.values]
        while True:
            columns = [*plain, *(packed(name, self._kinds[name]) for name in names)]
            lists = ", ".join(f"collect({each}) AS c{i}" for i, each in enumerate(columns))
            # Only the server can know how long the texts are before they have arrived.
            length = " + ".join(characters(name, self._kinds[name]) for name in names) or "0"
            statement = (
                f"{match} {self.more} WITH *{bound} WITH {lists}, sum({length}) AS length "
                f"WHERE length <= $room RETURN {', '.join(f'c{i}' for i in range(len(columns)))}"
            )
            room = max(budget.memory_left() // CHARACTER_BYTES, 0)
            records = connection.read(
                statement, {**self.parameters, **parameters, "room": room}, budget, doing
            )
            if not records:
                raise _TooLong
            page, is_whole = list(records[0]), True
            for i, name in enumerate(names, len(plain)):
                try:
                    page[i] = unpack_all(page[i])
                except NotPacked as surprise:
                    self._kinds[name] = self._kinds[name] | surprise.kinds
                    is_whole = False
            if is_whole:
                return page

    def page_size(self, budget: Budget) -> int:
        cells = min(TUNING.page_cells, max(budget.memory_left() // (8 * CELL_BYTES), TUNING.page_cells // 32))
        return max(1, cells // (1 + len(self.numbers) + VALUE_CELLS * len([*self.values, *self.properties])))


def scan_all(connection: Connection, scan: Scan, total: int, budget: Budget, doing: str) -> Iterator[Page]:
    """Every match. `total` is about how many the pattern alone has, or 0 where an index finds a few.

    Cypher cannot take up a scan where it left off, so each page scans everything for its share. That
    is the quickest way for a few pages. More are looked up by id, which keeps the work linear.
    """
    pages = -(-total // scan.page_size(budget))
    if pages > 2 * TUNING.seek_cost:
        for ids in _all_ids(connection, scan, total, budget, doing):
            yield from scan_ids(connection, scan, ids, budget, doing)
        return

    def read(match: str, share: Parameters) -> Iterable[Page]:
        try:
            return [scan.read(connection, match, share, budget, doing)]
        except TooLarge:
            return scan_ids(connection, scan, _ids(connection, match, share, budget, doing), budget, doing)

    # The server fills one page while we decode another.
    # The last comes alone, so its bookmark covers them all.
    shares = list(_shares(scan, pages))
    while len(shares) > 2 and budget.threads > 1:
        other = started(partial(read, *shares.pop()))
        yield from read(*shares.pop())
        yield from result_of(other, lambda: budget.tick(doing))
    for share in shares:
        yield from read(*share)


def _shares(scan: Scan, count: int) -> Iterator[tuple[str, Parameters]]:
    """Clauses and parameters that divide the matches about evenly."""
    # The prime spreads ids that go up in round steps.
    test = "abs(id(x) % 1000003) % $shares = $share AND " if count > 1 else ""
    for share in range(max(count, 1)):
        parameters = {**scan.parameters, "shares": count, "share": share}
        yield f"MATCH {scan.pattern} WHERE {test}({scan.where})", parameters


def _all_ids(
    connection: Connection, scan: Scan, total: int, budget: Budget, doing: str
) -> Iterator[Ints | range]:
    """At least the ids of the matches, in the cheapest of three ways."""
    ((first, last),) = connection.read(
        f"MATCH {scan.pattern} RETURN min(id(x)), max(id(x))", None, budget, doing
    )
    lists = -(-total // Scan().page_size(budget))
    if first is not None and last - first < 3 * total:
        yield range(first, last + 1)
    elif lists < TUNING.record_cost:
        yield from (_ids(connection, *share, budget, doing) for share in _shares(scan, lists))
    else:
        yield _ids_one_by_one(connection, *next(_shares(scan, 1)), budget, doing)


def _ids(connection: Connection, match: str, parameters: Parameters, budget: Budget, doing: str) -> Ints:
    try:
        return ints(Scan().read(connection, match, parameters, budget, doing)[0])
    except TooLarge:
        return _ids_one_by_one(connection, match, parameters, budget, doing)


def _ids_one_by_one(
    connection: Connection, match: str, parameters: Parameters, budget: Budget, doing: str
) -> Ints:
    """Slow, but it scans once and the server holds nothing."""

    def gather(records: Iterator[tuple[Any, ...]]) -> Records:
        return [(np.fromiter((id_ for (id_,) in records), np.int64),)]

    ids: Ints = connection.read(f"{match} RETURN id(x)", parameters, budget, doing, gather)[0][0]
    return ids


def scan_ids(
    connection: Connection, scan: Scan, ids: Ints | range, budget: Budget, doing: str
) -> Iterator[Page]:
    """The matches among these ids. An id that is no longer there is left out."""
    each = "range($first, $last)" if isinstance(ids, range) else "$ids"
    match = f"UNWIND {each} AS i MATCH {scan.pattern} WHERE id(x) = i AND ({scan.where})"
    done = 0
    size = largest = scan.page_size(budget)
    while done < len(ids):
        part = ids[done : done + size]
        chosen = {"first": part[0], "last": part[-1]} if isinstance(part, range) else {"ids": part.tolist()}
        try:
            yield scan.read(connection, match, chosen, budget, doing)
        except _TooLong:
            if len(part) == 1:
                raise budget.exhausted("the texts that are read from Neo4j") from None
            size = -(-len(part) // 4)
        except TooLarge:
            if len(part) == 1:
                raise
            size = largest = len(part) // 2
        else:
            done, size = done + len(part), min(2 * size, largest)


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
