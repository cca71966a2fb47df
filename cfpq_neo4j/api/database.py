"""A Neo4j database: the questions of every graph, and the calls that write."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

from ..adapter.connection import Connection, InTransaction
from ..adapter.load import Loaded, load
from ..adapter.reader import DatabaseReader
from ..budget import Budget
from ..engine import Executor
from ..errors import InputError
from ..graph.reader import properties_in
from ..language import parameters_of, with_patterns
from ..plan import Goal
from ..questions.question import ask
from ..questions.request import Request
from ..questions.tables import whole_frame
from ..render.tables import Export, Listing
from ..sync import POLL_SECONDS, Statuses, SyncReport, drop, status, sync, watch
from ..sync.guards import Guards
from ..sync.listing import against_stored
from ..sync.named import as_named
from ..sync.planning import SyncPlan
from ..sync.watch import Pace
from ..values import as_params
from .arguments import PROGRAM, TEXT, Kind, checked, instance, optional
from .limits import SharedBudget, call_budget
from .local import Graph
from .plan_cache import Recent
from .programs import ProgramLike, as_program
from .session import Asked, Defaults, Resources, Session, listed
from .snapshot import Snapshot, needs_of_program

if TYPE_CHECKING:
    import os

    import neo4j
    import pandas as pd

    from ..statements.running import Execution, Prepared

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


class CypherOptions(Defaults, total=False):
    """The keywords of `Database.cypher`."""

    transaction: Any
    max_length: int | None
    may_be_empty: str | Collection[str] | None


_STATEMENT = {"statement": TEXT, "program": optional(PROGRAM)}


class Database(Session):
    """A database, made by `connect`. Each question reads afresh, and only what it needs."""

    def __init__(self, connection: Connection, defaults: Defaults) -> None:
        super().__init__(defaults)
        self._connection = connection
        self._statements: Recent[Prepared] = Recent()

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

    @checked(CypherOptions, **_STATEMENT)
    def cypher(
        self,
        statement: str,
        program: ProgramLike | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        write: bool = False,
        **options: Unpack[CypherOptions],
    ) -> pd.DataFrame:
        """Run Cypher in whose top-level `MATCH` clauses `-/ expression /->` may stand for a relationship.

        The expressions may use the program's rules, and `params` serve both. Without `write`, it only reads.
        """
        from ..statements.results import ResultListing

        execution = self._execution(statement, program, params, options)
        return whole_frame(ResultListing(execution.run(write), printed=False), execution.budget)

    @checked(CypherOptions, **_STATEMENT)
    def export_cypher(
        self,
        statement: str,
        program: ProgramLike | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        write: bool = False,
        format: str = "csv",
        **options: Unpack[CypherOptions],
    ) -> Export:
        """What `cypher` gives, as `export` would."""
        from ..statements.results import ResultListing

        reply = self._execution(statement, program, params, options).run(write)
        return Export(ResultListing(reply, printed=True), format)

    @checked(CypherOptions, **_STATEMENT)
    def plain_cypher(
        self,
        statement: str,
        program: ProgramLike | None = None,
        params: Mapping[str, Any] | None = None,
        **options: Unpack[CypherOptions],
    ) -> str:
        """The statement as Browser can run it, with the rules' pairs of this moment written into it."""
        return self._execution(statement, program, params, options).standalone()

    @checked(SyncOptions)
    def sync(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        changed: Any = None,
        transaction: Any = None,
        dry_run: bool = False,
        **options: Unpack[SyncOptions],
    ) -> SyncReport:
        """Make the derived data equal the program's answer, writing only the difference.

        `name` is the program's name in the database, in place of the one that `parse` gave it. With
        `strict`, a warning before a write is an `InputError`. The types, labels and properties of
        `may_be_empty` may vanish. With `adopt`, the program may take over a label or property that is in use
        already. `key` tells a node from a new one that has got its internal id.

        `changed` names, by keys, selectors or element ids, the nodes that a commit created or that gained,
        lost or changed a relationship, label or property. A relationship may stand for its ends: the
        driver's own, or `(source, type, target)`. Then only what those can touch is compared. With the open
        `transaction` that made the change, the derived data commits or rolls back with it.
        """
        with self._spending(options, "syncing") as budget:
            plan, executor = self._planned(program, name, options), self._executor(options)
            named = None if changed is None else as_named(changed)
            connection = self._inside(transaction)._connection
            return sync(connection, plan, budget, _guards(options), executor, dry_run, named)

    @checked(SyncOptions, metrics=optional(instance("a port, or 'address:port'", int | str)))
    def watch(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        interval: float = POLL_SECONDS,
        stop: threading.Event | None = None,
        metrics: int | str | None = None,
        **options: Unpack[SyncOptions],
    ) -> Iterator[SyncReport]:
        """Sync now and after every change, until `stop` is set. Yields the first, and each that wrote.

        A time limit that is given here ends the watch. A default one bounds each look at the database.
        Meanwhile, Prometheus metrics are served on the port `metrics` of loopback, or at `"address:port"`.
        """
        with self._spending(options, "planning") as budget:
            plan = self._planned(program, name, options)
            ends = options.get("timeout") or options.get("budget") or isinstance(budget, SharedBudget)
            pace = Pace(interval, stop or threading.Event(), restarts_clock=not ends, metrics=metrics)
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

    def _execution(
        self, text: str, program: ProgramLike | None, params: Mapping[str, Any] | None, options: CypherOptions
    ) -> Execution:
        from ..statements.running import Execution, prepare

        connection, given = self._inside(options.get("transaction"))._connection, dict(params or {})
        with self._spending(options, "checking the statement") as budget:
            rules = None if program is None else as_program(program)
            prepared = self._statements.get((text,), lambda: prepare(text, connection, budget))
            places = tuple(step.arrow.expression for step in prepared.rewritten.steps)
            whole, names = with_patterns(rules, text, places)
            own = {name: given[name] for name in parameters_of(whole, tuple(names)) if name in given}
            excused, longest = listed(options.get("may_be_empty") or ()), options.get("max_length")
            questions = [
                ask(
                    whole, name, params=own, key=self._keys(options), max_length=longest, may_be_empty=excused
                )
                for name in names
            ]
        return Execution(
            prepared, questions, self._plans.of, given, connection, budget, self._executor(options)
        )

    def _inside(self, transaction: Any) -> Database:
        if transaction is None:
            return self
        inside = copy(self)
        inside._connection = InTransaction(self._connection, transaction)
        return inside

    def _prepared(self, asked: Asked, goal: Goal, shown: Sequence[str] | None, whole_edges: bool) -> Request:
        memory = cast(Database, asked.session)._connection.memory
        return memory.on_recent_searches(partial(super()._prepared, asked, goal, shown, whole_edges))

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
