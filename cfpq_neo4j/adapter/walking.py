"""One statement in which the server walks a whole route, and stops where that reaches too much.

The states of each cycle of the route become one breadth-first search, which ignores the steps' conditions.
So it may read more than the route reaches, and never less.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ..digraphs import components
from ..plan.needs import EdgeNeed
from ..values.conditions import Direction
from .filters import Listed, wanted_by

Way = tuple[EdgeNeed, Direction]
# For each state, the ways out of it and the states that each leads to.
Ways = Mapping[int, Mapping[Way, Sequence[int]]]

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


def walk_clauses(
    start: str, ways: Ways, types_of: Callable[[Sequence[EdgeNeed]], str], listed: Listed
) -> str | None:
    """From the nodes of a `Match` to a row for each relationship and node `x`, if the route suits that.

    A relationship leads from `a` to `b`, which for a node are null. If any part reaches `$most` rows, there
    is one row, where `x` is null too. `types_of` gives a test of types.
    """
    onward = {state: [end for ends in own.values() for end in ends] for state, own in ways.items() if own}
    clauses = [f"CALL () {{ {start} WITH x LIMIT $most RETURN collect(x) AS given }}"]
    # The names of the lists of nodes in each state, of the lists of relationships, and of all their sizes.
    arrivals, edges, sizes = defaultdict(list, {0: ["given"]}), list[str](), ["size(given)"]
    for states in reversed(components(onward)):
        lists = list(dict.fromkeys(name for state in states for name in arrivals[state]))
        if not lists:
            continue
        leaving = [(way, ends) for state in states for way, ends in ways[state].items()]
        if loops := [way for way, ends in leaving if not set(ends).isdisjoint(states)]:
            if len({direction for _, direction in loops}) > 1:
                return None
            number, step = len(clauses), arrow(types_of([need for need, _ in loops]) + "*0..", loops[0][1])
            # With DISTINCT, the server searches breadth-first and lists no paths.
            clauses.append(
                f"{_each_of(lists)} CALL (n) {{ MATCH (n){step}(m) RETURN DISTINCT m }} WITH m LIMIT $most "
                f"RETURN collect(DISTINCT m) AS nodes{number}, count(*) AS size{number} }}"
            )
            lists, sizes = [f"nodes{number}"], [*sizes, f"size{number}"]
        for need, direction in dict.fromkeys(way for way, _ in leaving):
            number = len(clauses)
            clauses.append(
                f"{_each_of(lists)} MATCH (n){arrow('x' + types_of([need]), direction)}(m) "
                f"WHERE {wanted_by([need], listed)} WITH x, m LIMIT $most "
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
    return f"{'<' * (direction is Direction.BACKWARD)}-[{inside}]-{'>' * (direction is Direction.FORWARD)}"


def _each_of(lists: Sequence[str]) -> str:
    """Opens a subquery with a row for each distinct node `n` of the lists."""
    return f"CALL ({', '.join(lists)}) {{ UNWIND {' + '.join(lists)} AS n WITH DISTINCT n"
