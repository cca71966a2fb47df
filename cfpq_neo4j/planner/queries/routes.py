"""A route for a query, so that a question about some nodes reads only what their atoms can reach.

The routes of the atoms are laid end to end. That is enough when a chain of atoms that must hold leads
from the given column to every variable: each atom is then read in full from one of its ends.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ...grammar import reverse
from ...grammar.model import Grammar
from ...plan.formula import (
    Either,
    Every,
    Formula,
    Holds,
    Join,
    Labelled,
    Listed,
    Not,
    PathRule,
    Related,
    Relation,
    RelationKey,
    Same,
)
from ...plan.named_paths import Group, Projection, Unfolding
from ...plan.needs import Leg, Route, to_given_end
from ...values.conditions import ANY
from ..routes import MOST_STATES, Anchors, QueryRoutes, anchors_of, fixed_by, queries_in, route_of


@dataclass(frozen=True)
class _Route:
    """`places` gives, for each variable that is reached, the states in which its node may be."""

    legs: tuple[Leg, ...]
    places: Mapping[str, frozenset[int]]


def route_from(
    start: str,
    head: Sequence[str],
    body: Formula,
    grammars: Mapping[PathRule, Grammar],
    of_query: QueryRoutes,
    given: Collection[str] = (),
) -> tuple[Leg, ...] | None:
    """The caller gives the nodes of the variables `given` too."""
    route = _Layer(grammars, of_query, given).lay(body, _Route((), {start: frozenset({0})}))
    return route.legs if route and all(name in route.places for name in head) else None


def route_through(
    group: Mapping[str, Relation],
    name: str,
    column: int,
    grammars: Mapping[PathRule, Grammar],
    of_query: QueryRoutes,
) -> Route | None:
    """From a column of a recursive query: any number of the steps that the members take from there on."""
    entered, legs = [(name, column)], list[Leg]()

    def enter(query: RelationKey | str, at: int, given: frozenset[int]) -> Route | None:
        if (member := query if isinstance(query, str) else query[0]) not in group:
            return of_query(query, at, frozenset())
        if (member, at) not in entered:
            entered.append((member, at))
        return ()

    for member, at in entered:
        own = group[member]
        if (route := route_from(own.variables[at], own.variables, own.body, grammars, enter)) is None:
            return None
        legs += (replace(leg, start=0, end=0) for leg in route)
    return tuple(dict.fromkeys(legs))


def _nodes(formula: Formula) -> list[str]:
    return [name for name in formula.variables if name not in formula.values]


class _Layer:
    def __init__(
        self, grammars: Mapping[PathRule, Grammar], of_query: QueryRoutes, given: Collection[str]
    ) -> None:
        self._given = given
        self._grammars = grammars
        self._of_query = of_query

    def lay(self, formula: Formula, route: _Route) -> _Route | None:
        """The route with what the formula reads, or `None` if it does not reach all its variables."""
        reached = [name for name in _nodes(formula) if name in route.places]
        # An atom is best read towards a given node.
        reached.sort(key=lambda name: name in self._given)
        match formula:
            case _ if len(route.legs) > MOST_STATES:
                return None
            case Unfolding(max_length=None) | Group(consults=True):
                # These look at the whole graph.
                return None
            case Related() if reached:
                own = self._from(formula, reached[0])
                return _followed(route, reached[0], own, (formula.source, formula.target))
            case Listed(_, columns) if reached:
                given = frozenset(at for at, name in enumerate(columns) if name in self._given)
                own = self._of_query(formula.key, columns.index(reached[0]), given)
                return _followed(route, reached[0], own, columns)
            case Listed():
                return None
            case Same() if reached:
                same = dict.fromkeys(formula.variables, route.places[reached[0]])
                return replace(route, places={**same, **route.places})
            case Join(parts):
                return self._all(parts, route)
            case Group(paths):
                return self._all([Related(path.rule, path.source, path.target) for path in paths], route)
            case Projection():
                longer = self.lay(formula.body, route)
                return longer if longer and all(name in longer.places for name in formula.nodes) else None
            case Either():
                return self._any(formula, route)
        if len(reached) < len(_nodes(formula)):
            return None
        if not isinstance(formula, Not | Every):
            return route
        inner: _Route | None = route
        for operand in formula.operands:
            inner = inner and self.lay(operand, inner)
        return inner and replace(inner, places=route.places)

    def _from(self, atom: Related, near: str) -> Route | None:
        grammar, far = self._grammars[atom.rule], atom.target if near == atom.source else atom.source
        own = route_of(grammar, near != atom.source, self._of_query)
        return to_given_end(own) if own and far in self._given and not queries_in(grammar) else own

    def _all(self, parts: Sequence[Formula], route: _Route) -> _Route | None:
        while parts:
            left: list[Formula] = []
            for part in parts:
                longer = self.lay(part, route)
                route, left = (longer, left) if longer else (route, [*left, part])
            if len(left) == len(parts):
                return None
            parts = left
        return route

    def _any(self, formula: Either, route: _Route) -> _Route | None:
        legs, places = route.legs, dict(route.places)
        for option in formula.options:
            longer = self.lay(option, replace(route, legs=legs))
            if not longer or not all(name in longer.places for name in _nodes(formula)):
                return None
            legs = longer.legs
            places |= {name: places.get(name, frozenset()) | longer.places[name] for name in _nodes(formula)}
        return _Route(legs, places)


def _followed(route: _Route, near: str, own: Route | None, variables: Sequence[str]) -> _Route | None:
    """The route, and after it an atom's `own` route from its variable `near` to the others."""
    if own is None:
        return None
    offset = 1 + max((leg.end for leg in route.legs), default=0)
    legs = [
        replace(leg, start=start, end=leg.end + offset)
        for leg in own
        if leg.start == 0
        for start in sorted(route.places[near])
    ]
    entered = {leg.end for leg in own}
    legs += [
        replace(leg, start=leg.start + offset, end=leg.end + offset) for leg in own if leg.start in entered
    ]
    # A route does not say where its paths end, so they may end anywhere.
    ends = route.places[near] | {leg.end for leg in legs}
    return _Route((*route.legs, *legs), {**dict.fromkeys(variables, ends), **route.places})


def anchored_variables(body: Formula, grammars: Mapping[PathRule, Grammar]) -> Iterator[tuple[str, Anchors]]:
    """In every match, the variable is a node that one of its anchors selects."""
    parts = list(_required(body))
    labels = {
        part.variable: part.labels for part in parts if isinstance(part, Labelled) and not part.labels.negated
    }
    for part in parts:
        found: list[tuple[str, Anchors]] = []
        if isinstance(part, Holds):
            found = [(name, fixed_by(part.condition, name, labels.get(name, ANY))) for name in _nodes(part)]
        for path in [part] if isinstance(part, Related) else part.paths if isinstance(part, Group) else ():
            grammar = grammars[path.rule]
            found += [(path.source, anchors_of(grammar)), (path.target, anchors_of(reverse(grammar)))]
        yield from ((name, anchors) for name, anchors in found if anchors)


def _required(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, Join | Projection):
        for operand in formula.operands:
            yield from _required(operand)
    else:
        yield formula


def ranges_over_all_nodes(body: Formula, head: Iterable[str]) -> bool:
    """Whether some variable may stand for a node that no path atom supplies."""
    quantified = [(head, body)]
    for part in body.walk():
        if isinstance(part, Join | Every):
            quantified.append((part.local, part.guard if isinstance(part, Every) else part))
        elif isinstance(part, Projection):
            quantified.append((set(part.nodes + part.local) - part.body.values, part.body))
    return not all(_supplied(formula).issuperset(variables) for variables, formula in quantified)


def _supplied(formula: Formula) -> set[str]:
    match formula:
        case Related() | Listed() | Group() | Projection():
            return set(formula.variables)
        case Either(options):
            return set.intersection(*map(_supplied, options))
        case Join(parts):
            found = set().union(*map(_supplied, parts))
            copies = [
                part.variables
                for part in parts
                if isinstance(part, Same) and found.intersection(part.variables)
            ]
            return found.union(*copies)
    return set()
