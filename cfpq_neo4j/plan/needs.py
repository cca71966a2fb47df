"""What a plan needs of a graph, and along which routes, so that a reader can deliver only that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..digraphs import reachable
from ..values import Value, show, to_text
from ..values.conditions import Condition, Direction, Names, quote_name

# In place of the name of a node's property, which cannot have a NUL.
ELEMENT_ID = "\0elementId"


Kind = Literal["type", "label", "property"]


class Name(NamedTuple):
    """A relationship type, a label, or a property of nodes."""

    kind: Kind
    name: str

    def __str__(self) -> str:
        """As a message has it."""
        if self.kind == "property":
            return f"the node property `{self.name}`"
        return f"{'the label ' if self.kind == 'label' else ''}:{quote_name(self.name)}"


@dataclass(frozen=True)
class PropertyOf:
    """A property of the nodes with the labels `owners`, or of the relationships of those types.

    Values of the kinds `besides` do not count.
    """

    name: str
    of_nodes: bool
    owners: Names
    besides: frozenset[str] = frozenset()


@dataclass(frozen=True)
class EdgeNeed:
    """The relationships of these types that pass a constant condition. A reader may deliver more.

    `properties` holds all that the step reads, those of the condition included. A leg that is `final` needs
    only those that lead to one of the other nodes that the caller has given.
    """

    types: Names
    condition: Condition | None = None
    properties: frozenset[str] = frozenset()
    final: bool = False


@dataclass(frozen=True)
class Leg:
    """A transition of a route, from one numbered state to another."""

    start: int
    edges: EdgeNeed
    direction: Direction
    end: int


@dataclass(frozen=True)
class Needs:
    """The relationships, labels and node properties that an evaluation reads.

    The graph holds the ends of those relationships and the nodes that the caller named; with
    `all_nodes`, every node.

    `route` is there when the caller gives one end. It is an automaton that starts in state 0 at the
    given nodes and can walk every matching path. What it reaches is then enough, whatever `edges`
    and `all_nodes` say. It is also there, and starts at the `anchors`, when the program itself fixes a node.
    """

    edges: tuple[EdgeNeed, ...] = ()
    labels: frozenset[str] = frozenset()
    node_properties: frozenset[str] = frozenset()
    all_nodes: bool = False
    route: Route | None = None
    anchors: tuple[Selector, ...] = ()

    def __or__(self, other: Needs) -> Needs:
        return Needs(
            tuple(dict.fromkeys(self.edges + other.edges)),
            self.labels | other.labels,
            self.node_properties | other.node_properties,
            self.all_nodes or other.all_nodes,
        )

    def along(self, route: Route | None) -> Needs:
        """With that route, on which every leg reads all the properties that any step does."""
        read = frozenset(name for edges in self.edges for name in edges.properties)
        legs = route and tuple(replace(leg, edges=replace(leg.edges, properties=read)) for leg in route)
        return replace(self, route=legs)

    def measuring(self, names: Collection[str], measured: tuple[EdgeNeed, ...]) -> Needs:
        """Also these properties, of those relationships and all along the route."""

        def reading(edges: EdgeNeed) -> EdgeNeed:
            return replace(edges, properties=edges.properties.union(names))

        edges = tuple(reading(each) if each in measured else each for each in self.edges)
        route = self.route and tuple(replace(leg, edges=reading(leg.edges)) for leg in self.route)
        return replace(self, edges=edges, route=route)


@dataclass(frozen=True)
class Selector:
    """The nodes with all these labels and property values.

    A property named `None` stands for the key. With `typed` off, the values are text from a command
    line, and also match the number, boolean or date that they spell.
    """

    labels: tuple[str, ...] = ()
    properties: tuple[tuple[str | None, Value], ...] = ()
    typed: bool = True

    def untyped(self) -> Selector:
        """The same, if `7` and `"7"` were one value."""
        return Selector(
            self.labels, tuple((name, to_text(value)) for name, value in self.properties), typed=False
        )

    def __str__(self) -> str:
        """As a command line has it."""
        match self.labels, self.properties:
            case (), ((name, value),):
                return to_text(value) if name in (None, ELEMENT_ID) else f"{name}={to_text(value)}"
        values = ", ".join(f"{quote_name(name or 'key')}: {show(value)}" for name, value in self.properties)
        return "".join(f":{quote_name(label)}" for label in self.labels) + (
            f" {{{values}}}" if values else ""
        )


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


def to_given_end(route: Route) -> Route:
    """Marks the legs after which nothing can follow. The route must have no hop and no test of a query."""
    left = {leg.start for leg in route}
    return tuple(
        leg if leg.end in left else replace(leg, edges=replace(leg.edges, final=True)) for leg in route
    )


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
