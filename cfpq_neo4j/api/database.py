"""A Neo4j database: the questions of every graph, and the calls that write."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Self, Unpack

from ..adapter.catalogue import params_text
from ..adapter.connection import Connection
from ..adapter.load import Loaded, load
from ..adapter.reader import DatabaseReader
from ..budget import Budget
from ..errors import InputError, strictly
from ..questions.asked_keys import asked_keys, properties_in
from ..questions.question import as_selectors
from ..questions.reads import needs_of_program
from ..sync import (
    DEFAULT_MAX_CHANGES,
    POLL_SECONDS,
    ProgramStatus,
    SyncReport,
    drop,
    status,
    sync,
    sync_changed,
    watch,
)
from ..sync.guards import Guards
from ..sync.planning import SyncPlan, plan_sync
from ..sync.watch import Pace
from ..values import as_params
from .arguments import FLAG, PROGRAM, checked, instance, optional
from .limits import SharedBudget
from .local import Graph
from .programs import ProgramLike, as_program
from .recent import Recent
from .session import Defaults, Resources, Session, listed
from .snapshot import Snapshot


class Database(Session):
    """A database, made by `connect`. Each question reads afresh, and only what it needs."""

    def __init__(self, connection: Connection, defaults: Defaults) -> None:
        super().__init__(defaults)
        self._connection = connection
        self._sync_plans = Recent[SyncPlan]()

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

    @checked(Resources, adopt=FLAG)
    def sync(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        changed: Any = None,
        dry_run: bool = False,
        max_changes: int = DEFAULT_MAX_CHANGES,
        force: bool = False,
        adopt: bool = False,
        strict: bool = False,
        may_be_empty: str | Collection[str] = (),
        key: str | Sequence[str] | Mapping[str, str] | None = None,
        unique_keys: bool = False,
        max_length: int | None = None,
        **resources: Unpack[Resources],
    ) -> SyncReport:
        """Make the derived relationships equal the program's answer, writing only the difference.

        `name` is the program's name in the database, in place of the one that `parse` gave it. With
        `strict`, a warning before a write is an `InputError`. The types, labels and properties of
        `may_be_empty` may vanish. With `adopt`, a value column may take over a property that the derived
        relationships have already. `key` tells a node from a new one that has got its internal id.

        `changed` names, by keys, selectors or element ids, the nodes that a commit created or that gained,
        lost or changed a relationship, label or property. Then only what those can touch is compared.
        """
        with self._spending(resources, "syncing") as budget:
            allowed = Guards(max_changes, force, strict, listed(may_be_empty), adopt)
            plan = self._planned(program, name, params, max_length, key, unique_keys, strict)
            arguments = self._connection, plan, budget, allowed, self._executor(resources), dry_run
            if changed is None:
                return sync(*arguments)
            return sync_changed(*arguments, as_selectors(changed, "`changed`"))

    @checked(Resources, adopt=FLAG)
    def watch(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        max_changes: int = DEFAULT_MAX_CHANGES,
        force: bool = False,
        adopt: bool = False,
        strict: bool = False,
        may_be_empty: str | Collection[str] = (),
        key: str | Sequence[str] | Mapping[str, str] | None = None,
        unique_keys: bool = False,
        interval: float = POLL_SECONDS,
        stop: threading.Event | None = None,
        max_length: int | None = None,
        **resources: Unpack[Resources],
    ) -> Iterator[SyncReport]:
        """Sync now and after every change, until `stop` is set. Yields the first, and each that wrote.

        A time limit that is given here ends the watch. A default one bounds each look at the database.
        """
        with self._spending(resources, "planning") as budget:
            allowed = Guards(max_changes, force, strict, listed(may_be_empty), adopt)
            plan = self._planned(program, name, params, max_length, key, unique_keys, strict)
            ends = resources.get("timeout") or resources.get("budget") or isinstance(budget, SharedBudget)
            pace = Pace(interval, stop or threading.Event(), restarts_clock=not ends)
            return watch(self._connection, plan, budget, allowed, self._executor(resources), pace)

    @checked(Resources, program=optional(PROGRAM))
    def status(
        self,
        program: ProgramLike | None = None,
        name: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        max_length: int | None = None,
        **resources: Unpack[Resources],
    ) -> list[ProgramStatus]:
        """What is derived and whether it is `current`: for this program, the one called `name`, or all."""
        with self._spending(resources, "finding the status") as budget:
            parsed = None if program is None else as_program(program)
            executor = self._executor(resources)
            return status(self._connection, budget, parsed, as_params(params), name, max_length, executor)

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

    def _reader(
        self, properties: Callable[[], Collection[str]], whole_edges: bool, budget: Budget
    ) -> DatabaseReader:
        return DatabaseReader(self._connection)

    def _planned(
        self,
        program: ProgramLike,
        name: str | None,
        params: Mapping[str, Any] | None,
        max_length: int | None,
        key: str | Sequence[str] | Mapping[str, str] | None,
        unique_keys: bool,
        strict: bool,
    ) -> SyncPlan:
        with strictly(strict):
            parsed = as_program(program, name)
        values = as_params(params)
        keys = asked_keys(
            key or self._defaults.get("key"), unique_keys or self._defaults.get("unique_keys", False)
        )
        what = parsed.text, parsed.name, parsed.file, params_text(values), max_length, keys
        return self._sync_plans.get(what, lambda: plan_sync(parsed, values, max_length, keys))
