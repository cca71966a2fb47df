"""Routes, as `Needs` describes them, made from other routes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..digraphs import reachable
from .needs import Leg

Route = tuple[Leg, ...]


class Routes:
    """Routes side by side, and links that lead from one state to another without a step."""

    def __init__(self, first: Sequence[Leg] = (), states: int = 1) -> None:
        self._legs = list(first)
        self._count = max(states, _size(first))
        self._links: dict[int, list[int]] = defaultdict(list)

    def add(self, route: Sequence[Leg]) -> range:
        """Returns the states that it gets."""
        states = range(self._count, self._count + _size(route))
        self._legs += [replace(leg, start=states[leg.start], end=states[leg.end]) for leg in route]
        self._count = states.stop
        return states

    def link(self, starts: Iterable[int], ends: Sequence[int]) -> None:
        for start in starts:
            self._links[start] += ends

    def joined(self) -> Route:
        """One route, in which a state has the legs of all those that it is linked to."""
        leaving = defaultdict(list)
        for leg in self._legs:
            leaving[leg.start].append(leg)
        legs, states = list[Leg](), [0]
        for state in states:
            linked = reachable([state], self._links)
            own = dict.fromkeys(replace(leg, start=state) for other in linked for leg in leaving[other])
            legs += own
            states += dict.fromkeys(leg.end for leg in own if leg.end not in states)
        return tuple(legs)


def united(routes: Iterable[Route]) -> Route:
    whole = Routes()
    whole.link([0], [whole.add(route)[0] for route in routes])
    return whole.joined()


def around(ways: Iterable[tuple[Route, Sequence[Route]]]) -> Route:
    """From changed nodes: back along each first route to their sources, and on by the others."""
    routes = Routes()
    for route, onward in ways:
        back = routes.add([Leg(leg.end, leg.edges, leg.direction.reversed(), leg.start) for leg in route])
        routes.link([0], back)
        routes.link(back[:1], [routes.add(each)[0] for each in onward])
    return routes.joined()


def _size(route: Sequence[Leg]) -> int:
    return 1 + max((max(leg.start, leg.end) for leg in route), default=0)
