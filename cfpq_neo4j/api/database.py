"""A Neo4j database: the questions of every graph, and the calls that write."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, Unpack

from ..adapter.connection import Connection
from ..adapter.load import Loaded, load
from ..adapter.reader import DatabaseReader
from ..budget import Budget
from ..engine import Executor
from ..errors import InputError
from ..graph.reader import properties_in
from ..questions.question import as_selectors
from ..render.tables import Listing
from ..sync import (
    POLL_SECONDS,
    Statuses,
    SyncReport,
    drop,
    status,
    sync,
    watch,
)
from ..sync.guards import Guards
from ..sync.listing import against_stored
from ..sync.planning import SyncPlan
from ..sync.watch import Pace
from ..values import as_params
from .arguments import FLAG, PROGRAM, TEXT, Kind, checked, instance, optional
from .limits import SharedBudget, call_budget
from .local import Graph
from .programs import ProgramLike, as_program
from .session import Defaults, Resources, Session, listed
from .snapshot import Snapshot, needs_of_program

if TYPE_CHECKING:
    import os

    import neo4j

# The connection checks these itself, without repeating a secret in its message.
_LOGIN = dict.fromkeys(["uri", "auth", "bearer_token", "ca_file", "impersonate"], Kind("", lambda _: True))


class SyncOptions(Resources, total=False):
    """The keywords that `sync` and `watch` share. `Database.sync` describes them."""

    params: Mapping[str, Any] | None
    max_changes: int
    force: bool
    adopt: bool
    strict: bool
    may_be_empty: str | Collection[str] | None
    key: str | Sequence[str] | Mapping[str, str] | None
    unique_keys: bool
    max_length: int | None


class Database(Session):
    """A database, made by `connect`. Each question reads afresh, and only what it needs."""

    def __init__(self, connection: Connection, defaults: Defaults) -> None:
        super().__init__(defaults)
        self._connection = connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database: {self.describe()}>"

    def describe(self) -> str:
        """The server and the database, without the password."""
        return self._connection.describe()

    def close(self) -> None:
        """Close the connection. A driver that was passed to `connect` stays open."""
        self._connection.close()

    @checked(Resources, graph=instance("a graph from `from_pandas` or `from_files`", Graph))
    def load(self, graph: Graph, *, overwrite: bool = False, **resources: Unpack[Resources]) -> Loaded:
        """Put a graph from `from_pandas` or `from_files` into the database. Loading it again adds nothing.

        Without `overwrite`, it raises `InputError` before it writes if it would replace a value of a node,
        or put its constraint on :Node nodes that are there already.
        """
        budget = self._budget(resources)
        held = graph._holding(None, None, budget)
        # In the database, nothing would tell later programs of names that look alike.
        if doubt := next((each for each in held.vocabulary().doubts if each.unless), None):
            raise InputError(doubt.message)
        return load(self._connection, held.graph, budget, overwrite)

    @checked(Defaults)
    def snapshot(
        self, program: ProgramLike, *, properties: str | Sequence[str] = (), **defaults: Unpack[Defaults]
    ) -> Snapshot:
        """A graph in memory with all that the program's rules and queries read, whatever their parameters.

        `properties` names more to hold, for selectors, `show`, `minimize` and the steps of witnesses.
        """
        with self._spending(defaults, "planning"):
            needs = needs_of_program(
                as_program(program), [*listed(properties), *properties_in(self._keys(defaults))]
            )
        return Snapshot(self._connection, needs, {**self._defaults, **defaults})

    @checked(SyncOptions, adopt=FLAG)
    def sync(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        changed: Any = None,
        dry_run: bool = False,
        **options: Unpack[SyncOptions],
    ) -> SyncReport:
        """Make the derived data equal the program's answer, writing only the difference.

        `name` is the program's name in the database, in place of the one that `parse` gave it. With
        `strict`, a warning before a write is an `InputError`. The types, labels and properties of
        `may_be_empty` may vanish. With `adopt`, the program may take over a label or property that is in use
        already. `key` tells a node from a new one that has got its internal id.

        `changed` names, by keys, selectors or element ids, the nodes that a commit created or that gained,
        lost or changed a relationship, label or property. Then only what those can touch is compared.
        """
        with self._spending(options, "syncing") as budget:
            plan, executor = self._planned(program, name, options), self._executor(options)
            named = None if changed is None else as_selectors(changed, "`changed`")
            return sync(self._connection, plan, budget, _guards(options), executor, dry_run, named)

    @checked(SyncOptions, adopt=FLAG)
    def watch(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        interval: float = POLL_SECONDS,
        stop: threading.Event | None = None,
        **options: Unpack[SyncOptions],
    ) -> Iterator[SyncReport]:
        """Sync now and after every change, until `stop` is set. Yields the first, and each that wrote.

        A time limit that is given here ends the watch. A default one bounds each look at the database.
        """
        with self._spending(options, "planning") as budget:
            plan = self._planned(program, name, options)
            ends = options.get("timeout") or options.get("budget") or isinstance(budget, SharedBudget)
            pace = Pace(interval, stop or threading.Event(), restarts_clock=not ends)
            return watch(self._connection, plan, budget, _guards(options), self._executor(options), pace)

    @checked(Resources, program=optional(PROGRAM))
    def status(
        self,
        program: ProgramLike | None = None,
        name: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        max_length: int | None = None,
        **resources: Unpack[Resources],
    ) -> Statuses:
        """What is derived and whether it is `current`: for this program, the one called `name`, or all."""
        with self._spending(resources, "finding the status") as budget:
            parsed = None if program is None else as_program(program)
            executor = self._executor(resources)
            return Statuses(
                status(self._connection, budget, parsed, as_params(params), name, max_length, executor)
            )

    @checked(Resources, program=optional(PROGRAM))
    def drop(
        self,
        program: ProgramLike | None = None,
        name: str | None = None,
        *,
        dry_run: bool = False,
        types: str | Collection[str] = (),
        **resources: Unpack[Resources],
    ) -> SyncReport:
        """Delete all that this program, or the one called `name`, has derived.

        `types` names types that the catalogue does not list, whose marked relationships go too.
        """
        with self._spending(resources, "dropping") as budget:
            which = name if program is None else as_program(program, name)
            if which is None:
                raise InputError("Give the program to drop, or its `name`.")
            return drop(self._connection, which, budget, dry_run, listed(types))

    @contextmanager
    def _reader(
        self, properties: Callable[[], Collection[str]], whole_edges: bool, budget: Budget
    ) -> Iterator[DatabaseReader]:
        with self._connection.memory.remembering():
            yield DatabaseReader(self._connection)

    def _against_stored(
        self, plan: SyncPlan, budget: Budget, executor: Executor, limit: int | None
    ) -> Listing:
        return against_stored(self._connection, plan, budget, executor, limit)


def _guards(options: SyncOptions) -> Guards:
    given: dict[str, Any] = {name: options.get(name) for name in Guards.__annotations__ if name in options}
    return replace(Guards(**given), may_be_empty=listed(options.get("may_be_empty") or ()))


@checked(Defaults, database=optional(TEXT), **_LOGIN)
def connect(
    uri: str | neo4j.Driver,
    auth: Any = None,
    database: str | None = None,
    *,
    bearer_token: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    impersonate: str | None = None,
    **defaults: Unpack[Defaults],
) -> Database:
    """Connect by a URI and `auth=(user, password)`, or through a driver, which stays the caller's.

    `bearer_token` takes the place of `auth`. `ca_file` holds the authorities to trust for a `+s` URI, in
    place of the system's. `impersonate` names the user whose privileges and home database apply.

    Raises `DatabaseError` unless the database answers. A `timeout` also bounds the wait for that.
    """
    connection = Connection(
        uri,
        auth,
        database,
        bearer_token=bearer_token,
        ca_file=ca_file,
        impersonate=impersonate,
        budget=call_budget(defaults, {}),
    )
    return Database(connection, defaults)
