"""Plans: what the planner hands to the engine, as plain data that prints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

from .measures import LENGTH, Measure
from .needs import Needs
from .network import Network

if TYPE_CHECKING:
    from .formula import QueryPlan


class Goal(Enum):
    """What is asked for, which decides how far the rules may be rewritten."""

    ROWS = auto()
    PATHS = auto()  # lengths and witnesses, which show how the user's rules nest
    GRAMMAR = auto()  # the grammar of all matching paths, in the user's rules


@dataclass(frozen=True)
class RulePlan:
    """One path rule in two shapes, of which the engine picks one once it sees the graph.

    With `backward`, the networks lead from targets to sources. With a `finder`, they do not although
    only targets are given, and the finder leads from those to every node that could be a source.
    `queries` holds the queries that the rule uses.
    """

    for_few: Network
    for_many: Network
    backward: bool = False
    finder: Network | None = None
    queries: Mapping[str, QueryPlan] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """`columns` are the node columns. `needs.route` leaves from the nodes given for `start_column`.

    `cost` says which of a rule's paths are the cheapest. Beside any other than `LENGTH`, the networks
    themselves keep to `max_length`.
    """

    name: str
    columns: tuple[str, ...]
    body: RulePlan | QueryPlan
    needs: Needs
    goal: Goal = Goal.ROWS
    max_length: int | None = None
    start_column: int | None = None
    path_columns: tuple[str, ...] = ()
    value_columns: tuple[str, ...] = ()
    cost: Measure = LENGTH

    def __str__(self) -> str:
        if not isinstance(self.body, RulePlan):
            return str(self.body)
        return "\n\n".join(map(str, [self.networks()[0], *self.body.queries.values()]))

    def measures(self) -> list[Measure]:
        """Its cost, and those of all its queries."""
        body = self.body
        queries = body.queries.values() if isinstance(body, RulePlan) else (body, *body.used.values())
        return [
            self.cost,
            *(each for query in queries for part in query.body.walk() for each in part.measures),
        ]

    def networks(self) -> list[Network]:
        """Those that `str` shows."""
        if not isinstance(self.body, RulePlan):
            return [relation.networks[False, True] for relation in self.body.relations()]
        return [self.body.for_many if self.start_column is None else self.body.for_few]
