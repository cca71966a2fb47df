"""A part of a database, held in memory."""

from typing import Unpack

from ..adapter.connection import Connection
from ..adapter.copy import Copy
from ..forks import Lock
from ..plan.needs import Needs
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
