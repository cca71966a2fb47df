"""A part of a database, held in memory."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Unpack

from ..adapter.connection import Connection
from ..adapter.snapshot import Copy
from ..errors import InputError
from ..forks import Lock
from ..language import choose_name, tree
from ..language.definitions import Definitions
from ..language.mentions import mentions
from ..plan.needs import EdgeNeed, Needs, PropertyOf
from ..planner import make_plan
from ..values import conditions as c
from .arguments import checked
from .local import Graph
from .session import Defaults, Resources


class Snapshot(Graph):
    """A graph made by `Database.snapshot`. It has the database's keys and element ids."""

    _assume_utc = False

    def __init__(self, connection: Connection, needs: Needs, defaults: Defaults) -> None:
        super().__init__(lambda _edges, _nodes, budget: Copy(connection, needs, budget), defaults)
        self._connection = connection
        self._needs = needs
        self._refreshing = Lock()

    @checked(Resources)
    def refresh(self, **resources: Unpack[Resources]) -> bool:
        """Read it anew if anyone has committed since, and return whether that was so.

        Until that is done, and if it fails, questions are answered from the old graph.
        """
        with self._refreshing, self._spending(resources, "refreshing") as budget:
            assert isinstance(self._held, Copy)
            if self._connection.bookmark(budget) == self._held.bookmark:
                return False
            self._held = Copy(self._connection, self._needs, budget)
            return True


def needs_of_program(program: tree.Program, more: Collection[str]) -> Needs:
    """With the properties `more`, of both nodes and relationships."""
    statements = program.definitions
    names = Definitions(statements)
    properties = [
        each for own in statements for each, _ in mentions(own, names) if isinstance(each, PropertyOf)
    ]
    measures = [part for part in tree.everything_in(statements) if isinstance(part, tree.PathMeasure)]
    # A weight may be both the column of a hop and a property of the steps beside it.
    weights = (name for each in measures if not each.of_nodes for name in c.properties(each.weight))
    of_edges = frozenset({*more, *weights, *(each.name for each in properties if not each.of_nodes)})
    steps = (part for own in statements for part in tree.walk(own.body) if isinstance(part, tree.Step))
    types = (step.types for step in steps if not step.types.query)
    # Whether a node may lack a weight depends on all the others with its labels.
    weighs_nodes = any(each.of_nodes for each in measures)
    return Needs(
        tuple(EdgeNeed(each, None, of_edges) for each in dict.fromkeys(types)),
        node_properties=frozenset({*more, *(each.name for each in properties if each.of_nodes)}),
        all_nodes=weighs_nodes or any(_need_all_nodes(program, {own.name for own in statements})),
    )


def _need_all_nodes(program: tree.Program, names: Collection[str]) -> Iterator[bool]:
    # With a count of 0, a repetition can match where there is no relationship.
    params = {
        part.name: 0 for part in tree.everything_in(program.statements) if isinstance(part, c.Parameter)
    }
    for name in names:
        # Leaves out what cannot be asked for by itself, such as a rule that takes arguments.
        with suppress(InputError):
            choose_name(program, name)
            try:
                yield make_plan(program, name, params).needs.all_nodes
            except InputError:
                yield True
