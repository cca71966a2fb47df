"""Reads only the relationships that a route can reach from some nodes, while that is the cheaper way."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..digraphs import components
from ..graph.column import Column
from ..plan.needs import EdgeNeed, Leg
from ..values.conditions import Direction
from .catalogue import MARKER
from .connection import Connection
from .edges import ENDS, Edges, Listed, admits, id_if_derived, wanted_by
from .failures import TooLarge
from .quoting import quote
from .scan import Match, Page, Scan, ints, joined, property_of

# Costs, in relationships that a bulk read gets through in the same time.
STATEMENT_COST = 8_000
ROW_COST = 6
# The nodes that one statement starts from.
STARTS = 20_000
# The server follows a loop from each start on its own, so many starts would repeat each other's work.
LOOP_STARTS = 16
# A final leg tries each of the given ends from each node, which pays only for a few.
FEW_ENDS = 16
# The rows after which the server gives up walking a whole route by itself.
WALKED_ROWS = 10_000

DOING = "following relationships from the given nodes"

Way = tuple[EdgeNeed, Direction]

# The server takes longer to plan a statement with more subqueries than a search by levels takes.
MOST_PARTS = 16
# A relationship `r` that is deleted while the statement runs may lose its type or its ends.
WITH_PARTS = (
    "WITH *, type(r) AS type, startNode(r) AS a, endNode(r) AS b "
    "WHERE r IS NULL OR (type <> '' AND a IS NOT NULL AND b IS NOT NULL)"
)
# The type of a relationship, and for the other rows one of these, which no type can be.
NODE, START, STOPPED = 0, 1, 2
KIND = f"coalesce(type, CASE WHEN x IS NULL THEN {STOPPED} WHEN is_given THEN {START} ELSE {NODE} END)"


# With both its ends bound, the server looks for a relationship from the end that has fewer.
_TO_ENDS = "MATCH (m) WHERE id(m) IN $ends WITH DISTINCT n, m "


class _BulkIsCheaper(Exception):
    pass


class Reached(NamedTuple):
    """The relationships by type and, if they came along, the nodes' ids (ascending) and values."""

    start: Ints
    edges: list[Edges]
    node_ids: Ints
    node_values: Mapping[str, Column]


class Search:
    """One breadth-first search of the pairs of a node and a state of the route."""

    def __init__(
        self,
        connection: Connection,
        route: Sequence[Leg],
        ends: Ints,
        counts: Mapping[str, int],
        listed: Listed,
        budget: Budget,
    ) -> None:
        self._connection = connection
        self._budget = budget
        self._types = list(counts)
        self._listed = listed
        self._ends = {"ends": ends.tolist()} if len(ends) <= FEW_ENDS else {}
        self._credit = sum(counts.values()) + STATEMENT_COST * len(self._types)
        self._names = sorted({name for leg in route for name in leg.edges.properties})
        properties = [property_of(name) for name in self._names]
        self._steps = Scan(
            numbers=[*ENDS, id_if_derived("r", listed), "id(m)"], values=["type"], properties=properties
        )
        # For each state, the ways out of it and the states that each leads to.
        self._ways: dict[int, dict[Way, list[int]]] = defaultdict(dict)
        for leg in route:
            if any(admits(leg.edges.types, name) for name in self._types):
                need = leg.edges if self._ends else replace(leg.edges, final=False)
                self._ways[leg.start].setdefault((need, leg.direction), []).append(leg.end)
        self._seen: dict[int, set[int]] = defaultdict(set)
        self._waiting: dict[int, list[int]] = {}
        self._queue: deque[int] = deque()
        self._found: dict[str, list[Edges]] = defaultdict(list)

    def at_once(self, start: Match, expressions: Sequence[str]) -> Reached | None:
        """What the route reaches, with these `expressions` of the nodes, if one statement can read that."""
        if (clauses := self._whole_route(start.clauses)) is None:
            return None
        # A property may have any type, so the server does not refuse a statement that is ready for all.
        of_nodes = [f"CASE WHEN r IS NULL THEN {each} ELSE r.{MARKER} END" for each in expressions]
        numbers, properties = [*ENDS, id_if_derived("r", self._listed)], [*self._steps.properties, *of_nodes]
        scan = Scan(numbers=numbers, values=[KIND], properties=properties)
        parameters = {
            **start.parameters,
            **self._ends,
            "most": min(WALKED_ROWS, scan.page_size(self._budget) // 4),
        }
        try:
            page = scan.read(self._connection, clauses, parameters, self._budget, DOING)
        except TooLarge:
            return None
        ids, sources, targets, derived, kinds, *values = page
        if kinds == [STOPPED]:
            return None
        is_edge = [isinstance(kind, str) for kind in kinds]
        ids_of_edges, *of_edges = (
            list(compress(each, is_edge)) for each in (ids, kinds, *values[: len(self._names)])
        )
        self._keep([ids_of_edges, sources, targets, derived, [], *of_edges])
        rows = sorted((row for row, own in enumerate(is_edge) if not own), key=ids.__getitem__)
        columns = (Column.of([each[row] for row in rows]) for each in values[len(self._names) :])
        given = ints([ids[row] for row in rows if kinds[row] == START])
        node_values = dict(zip(expressions, columns, strict=True))
        return Reached(given, self._by_type(), ints([ids[row] for row in rows]), node_values)

    def by_levels(self, start: Ints) -> Reached | None:
        """What the route reaches, or `None` once that has cost as much as reading all the types in `counts`.

        Giving up just then costs at most twice as much as the better way would have.
        """
        with suppress(_BulkIsCheaper, TooLarge):
            return self._levels(start)
        return None

    def _levels(self, start: Ints) -> Reached:
        self._reach(0, start)
        visited = set()
        while self._queue:
            state = self._queue.popleft()
            # A state that comes up again is on a cycle, which may go on for many levels.
            if state in visited:
                self._run_ahead(state)
            visited.add(state)
            nodes = ints(self._waiting.pop(state))
            for (need, direction), ends in self._ways[state].items():
                reached = self._expand(nodes, need, direction)
                for end in ends:
                    self._reach(end, reached)
        return Reached(start, self._by_type(), joined([]), {})

    def _by_type(self) -> list[Edges]:
        parts = [Edges.concat(found, type_) for type_, found in sorted(self._found.items())]
        return [part.take(np.unique(part.ids, return_index=True)[1]) for part in parts]

    def _reach(self, state: int, nodes: Ints) -> None:
        new = set(nodes.tolist()) - self._seen[state] if self._ways[state] else ()
        if new:
            self._seen[state].update(new)
            if state not in self._waiting:
                self._queue.append(state)
            self._waiting.setdefault(state, []).extend(new)

    def _run_ahead(self, state: int) -> None:
        """Let the server go round the state's plain loops, in one statement instead of one for each level."""
        for (need, direction), ends in self._ways[state].items():
            is_plain = need.condition is None and not need.types.negated
            if state in ends and is_plain and len(self._waiting[state]) <= LOOP_STARTS:
                # With DISTINCT, the server searches breadth-first and lists no paths.
                match = (
                    "UNWIND $ids AS i MATCH (n) WHERE id(n) = i "
                    f"MATCH (n){arrow(self._type_test([need]) + '*0..', direction)}(x) "
                    "WITH DISTINCT x LIMIT $most"
                )
                (reached,) = self._read(Scan(), match, self._waiting[state], STARTS)
                self._reach(state, ints(reached))

    def _expand(self, nodes: Ints, need: EdgeNeed, direction: Direction) -> Ints:
        """Read the relationships at these nodes, and return their other ends."""
        match = (
            f"UNWIND $ids AS i MATCH (n) WHERE id(n) = i {_TO_ENDS * need.final}"
            f"MATCH (n){arrow('x' + self._type_test([need]), direction)}(m) "
            f"WHERE {wanted_by([need], self._listed)} WITH x, m, x AS r "
            f"{WITH_PARTS} WITH * LIMIT $most"
        )
        reached = []
        for first in range(0, len(nodes), STARTS):
            most = min(self._steps.page_size(self._budget), self._credit // ROW_COST + 1)
            page = self._read(self._steps, match, nodes[first : first + STARTS].tolist(), most)
            if len(page[0]) == most:
                raise _BulkIsCheaper
            self._keep(page)
            reached.append(ints(page[4]))
        return joined(reached)

    def _read(self, scan: Scan, match: str, ids: list[int], most: int) -> Page:
        self._credit -= STATEMENT_COST + ROW_COST * len(ids)
        if self._credit < 0:
            raise _BulkIsCheaper
        page = scan.read(
            self._connection, match, {"ids": ids, **self._ends, "most": most}, self._budget, DOING
        )
        self._credit -= ROW_COST * len(page[0])
        return page

    def _keep(self, page: Page) -> None:
        edges, types = Edges.from_page("", [*page[:4], *page[6:]], self._names), np.array(page[5], object)
        for type_ in set(page[5]):
            self._found[type_].append(edges.take(types == type_))

    def _type_test(self, needs: Sequence[EdgeNeed]) -> str:
        names = (name for name in self._types if any(admits(need.types, name) for need in needs))
        return ":" + "|".join(map(quote, names))

    def _whole_route(self, start: str) -> str | None:
        """From the nodes of a `Match` to a row for each relationship and node `x`, if the route suits that.

        A relationship leads from `a` to `b`, which for a node are null. If any part reaches `$most` rows,
        there is one row, where `x` is null too.

        The states of each cycle of the route become one breadth-first search, which ignores the steps'
        conditions. So it may read more than the route reaches, and never less.
        """
        ways = self._ways
        onward = {state: [end for ends in own.values() for end in ends] for state, own in ways.items() if own}
        clauses = [f"CALL () {{ {start} WITH x LIMIT $most RETURN collect(x) AS given }}"]
        # The names of the lists of nodes in each state, of those of relationships, and of all their sizes.
        arrivals, edges, sizes = defaultdict(list, {0: ["given"]}), list[str](), ["size(given)"]
        for states in reversed(components(onward)):
            lists = list(dict.fromkeys(name for state in states for name in arrivals[state]))
            if not lists:
                continue
            leaving = [(way, ends) for state in states for way, ends in ways[state].items()]
            if loops := [way for way, ends in leaving if not set(ends).isdisjoint(states)]:
                if len({direction for _, direction in loops}) > 1:
                    return None
                types = self._type_test([need for need, _ in loops])
                number, step = len(clauses), arrow(types + "*0..", loops[0][1])
                # With DISTINCT, the server searches breadth-first and lists no paths.
                clauses.append(
                    f"{_each_of(lists)} CALL (n) {{ MATCH (n){step}(m) RETURN DISTINCT m }} "
                    "WITH m LIMIT $most "
                    f"RETURN collect(DISTINCT m) AS nodes{number}, count(*) AS size{number} }}"
                )
                lists, sizes = [f"nodes{number}"], [*sizes, f"size{number}"]
            for need, direction in dict.fromkeys(way for way, _ in leaving):
                number = len(clauses)
                clauses.append(
                    f"{_each_of(lists)} {_TO_ENDS * need.final}"
                    f"MATCH (n){arrow('x' + self._type_test([need]), direction)}(m) "
                    f"WHERE {wanted_by([need], self._listed)} WITH x, m LIMIT $most "
                    f"RETURN collect(x) AS edges{number}, collect(m) AS nodes{number} }}"
                )
                edges, sizes = [*edges, f"edges{number}"], [*sizes, f"size(edges{number})"]
                for end in (end for way, ends in leaving if way == (need, direction) for end in ends):
                    arrivals[end].append(f"nodes{number}")
        if not edges or len(clauses) > MOST_PARTS:
            return None
        nodes = dict.fromkeys(name for lists in arrivals.values() for name in lists)
        return (
            f"{' '.join(clauses)} UNWIND CASE WHEN $most IN [{', '.join(sizes)}] THEN [null] "
            f"ELSE {' + '.join([*edges, *nodes])} END AS x WITH DISTINCT x, x IN given AS is_given "
            f"WITH *, CASE WHEN x IS :: RELATIONSHIP THEN x END AS r {WITH_PARTS}"
        )


def arrow(inside: str, direction: Direction) -> str:
    left = "<" if direction is Direction.BACKWARD else ""
    right = ">" if direction is Direction.FORWARD else ""
    return f"{left}-[{inside}]-{right}"


def _each_of(lists: Sequence[str]) -> str:
    """Opens a subquery with a row for each distinct node `n` of the lists."""
    return f"CALL ({', '.join(lists)}) {{ UNWIND {' + '.join(lists)} AS n WITH DISTINCT n"
