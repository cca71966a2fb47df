"""Where a command finds its graph: a database, or files. `load` copies the one into the other."""

import json
import os
import re
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields
from functools import cached_property
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import cfpq_neo4j as cfpq

from ..budget import Budget
from ..errors import DatabaseError, InputError
from ..text import read_text
from . import terminal
from .limits import Limits
from .options import Format, assignments, chosen_format

if TYPE_CHECKING:
    from ..render.proof import Item
    from ..server import LocalServer

URI, USERNAME, PASSWORD, DATABASE, BEARER_TOKEN, CA_FILE, IMPERSONATE = VARIABLES = (
    "NEO4J_URI",
    "NEO4J_USERNAME",
    "NEO4J_PASSWORD",
    "NEO4J_DATABASE",
    "NEO4J_BEARER_TOKEN",
    "NEO4J_CA_FILE",
    "NEO4J_IMPERSONATE",
)


@dataclass(frozen=True)
class Address:
    """`local` is set when this is the server of `cfpq-neo4j server start`."""

    uri: str
    auth: tuple[str, str] | None = field(repr=False)
    database: str | None
    local: "LocalServer | None" = None
    bearer_token: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    impersonate: str | None = None

    def connect(self, budget: Budget, scheduler: str | None = None) -> "cfpq.Database":
        """Says where it leads."""
        database = cfpq.connect(
            self.uri,
            self.auth,
            self.database,
            bearer_token=self.bearer_token,
            ca_file=self.ca_file,
            impersonate=self.impersonate,
            budget=budget,
            scheduler=scheduler,
        )
        terminal.say(f"Using {database.describe()}" + (" (the local server)" if self.local else ""))
        return database

    def link(self, items: "list[Item] | str") -> str:
        """A link that opens these witnesses, or this statement, in this database's Browser."""
        from ..render.cypher import as_link

        user = self.auth[0] if self.auth else "" if self.bearer_token else "neo4j"
        return as_link(items, self.uri, user, self.database, self.local.http_url if self.local else None)


@dataclass(frozen=True)
class ConnectionOptions:
    uri: Annotated[
        str | None,
        Option(
            "-a", "--uri", "--address", metavar="URI", help="Else NEO4J_URI, --env-file, or the local server."
        ),
    ] = field(default=None, repr=False)
    username: Annotated[
        str | None, Option("-u", "--username", metavar="USER", help="Else NEO4J_USERNAME, or neo4j.")
    ] = None
    password: Annotated[
        str | None, Option("-p", "--password", metavar="PASSWORD", help="Else NEO4J_PASSWORD.")
    ] = field(default=None, repr=False)
    database: Annotated[
        str | None,
        Option("-d", "--database", metavar="NAME", help="Else NEO4J_DATABASE, or the home database."),
    ] = None
    bearer_token: Annotated[
        str | None,
        Option("--bearer-token", metavar="TOKEN", help="In place of a password. Else NEO4J_BEARER_TOKEN."),
    ] = field(default=None, repr=False)
    ca_file: Annotated[
        str | None,
        Option("--ca-file", metavar="FILE", help="The authorities to trust for TLS. Else NEO4J_CA_FILE."),
    ] = None
    impersonate: Annotated[
        str | None, Option("--impersonate", metavar="USER", help="Act as this user. Else NEO4J_IMPERSONATE.")
    ] = None
    env_file: Annotated[
        Path | None,
        Option("--env-file", metavar="FILE", help="A file that sets those variables, as Aura's does."),
    ] = None
    local: Annotated[
        bool, Option("--local", help="Use the running local server, whatever the environment names.")
    ] = False

    def address(self, *, careful: bool = False) -> Address:
        """Each setting from the flags, the environment, the env file or the local server, in that order.

        With `careful`, for commands that delete, a script never falls back on the local server unasked.
        """
        from ..server import running_server

        settings = self._settings()
        local = running_server()
        if URI in settings:
            # The local server's password goes to no other address.
            local = local if local and _server(settings[URI])[0] == _server(local.uri)[0] else None
        elif local is None:
            raise DatabaseError(_NOT_RUNNING if self.local else _NO_DATABASE)
        elif careful and not self.local and not _interactive():
            raise InputError(_NOT_ASKED)
        if local:
            settings = {URI: local.uri, USERNAME: local.auth[0], PASSWORD: local.auth[1]} | settings
        user, token = settings.get(USERNAME, "neo4j"), settings.get(BEARER_TOKEN)
        password = None if token else settings.get(PASSWORD) or _ask_for_password(user)
        return Address(
            settings[URI],
            (user, password) if password else None,
            settings.get(DATABASE),
            local,
            bearer_token=token,
            ca_file=settings.get(CA_FILE),
            impersonate=settings.get(IMPERSONATE),
        )

    def _settings(self) -> dict[str, str]:
        flags = {name: getattr(self, name.removeprefix("NEO4J_").lower()) for name in VARIABLES}
        if self.local and (self.uri or self.env_file):
            raise InputError("--local names a database, and so does --uri or --env-file. Give one of them.")
        # A script's unset variable must not lead to another server, or to wider rights or trust.
        for flag in "uri", "bearer_token", "ca_file", "impersonate":
            if getattr(self, flag) == "":
                raise InputError(f"--{flag.replace('_', '-')} is empty.")
        layers: list[Mapping[str, str | None]] = [flags]
        if not self.local:
            layers = [*self._file_and_environment(), flags]
        settings: dict[str, str] = {}
        for layer in layers:
            given = {name: value for name in VARIABLES if (value := layer.get(name))}
            # A password and a token are one setting, so either replaces the other.
            if PASSWORD in given or BEARER_TOKEN in given:
                settings = {name: settings[name] for name in settings.keys() - {PASSWORD, BEARER_TOKEN}}
            settings |= given
        if PASSWORD in settings and BEARER_TOKEN in settings:
            raise InputError("Both a password and a bearer token are given. Give one of them.")
        return settings

    def _file_and_environment(self) -> list[Mapping[str, str | None]]:
        """If they name different servers, only the one that --uri chooses counts, with its own login."""
        layers = [_read_env_file(self.env_file) if self.env_file else {}, os.environ]
        servers = [_server(uri) for layer in layers if (uri := layer.get(URI))]
        if len(set(servers)) < 2:
            return layers
        if self.uri and _server(self.uri) in servers:
            return [layers[servers.index(_server(self.uri))]]
        raise InputError(
            f"{self.env_file} and the environment set {URI} to different addresses, so a password could go "
            f"to the wrong server.\n  Unset {URI}, leave out --env-file, or choose one of the two with --uri."
        )


_NOT_RUNNING = "The local server is not running. Start it with `cfpq-neo4j server start`."
_NO_DATABASE = (
    "No database is named, and the local server is not running.\n"
    "  Give --uri, set NEO4J_URI, or run `cfpq-neo4j server start`."
)
_NOT_ASKED = (
    "No database is named. Give --uri or set NEO4J_URI, or add --local to use the running local server."
)


def _server(uri: str) -> tuple[str, str]:
    """The host with its port, and what the scheme says of TLS."""
    scheme, _, place = uri.strip().rstrip("/").lower().rpartition("://")
    place = place if re.search(r":\d+(\?|$)", place) else f"{place}:7687"
    return re.sub("^localhost:", "127.0.0.1:", place), scheme.partition("+")[2]


def _interactive() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


def _ask_for_password(user: str) -> str:
    if not _interactive():
        return ""
    question = f"Password of {terminal.one_line(user)}"
    return str(typer.prompt(question, "", hide_input=True, show_default=False, err=True))


def _read_env_file(path: Path) -> Mapping[str, str | None]:
    from dotenv import dotenv_values

    # Without interpolation, a password may hold `${`.
    values = dotenv_values(stream=StringIO(read_text(path), newline=None), interpolate=False)
    if not any(values.get(name) for name in VARIABLES):
        raise InputError(
            f"{path} sets none of {', '.join(VARIABLES)}. Its lines look like NEO4J_URI=neo4j://host."
        )
    return values


@dataclass(frozen=True)
class FileOptions:
    """How to read graph files. Apart from `column`, each is named as `from_files` has it."""

    nodes: Annotated[
        list[str] | None, Option("--nodes", metavar="NODES", help="A node file. May be repeated.")
    ] = None
    column: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="[FILE:]ROLE=HEADER",
            help="Name or number a column, as in source=from or type=3. May be repeated.",
        ),
    ] = None
    delimiter: Annotated[
        str | None, Option("--delimiter", metavar="C", help="One character, or tab. Detected by default.")
    ] = None
    quote: Annotated[
        str | None, Option("--quote", metavar="C", help='What encloses a cell: " by default, or none.')
    ] = None
    array_delimiter: Annotated[
        str | None,
        Option(
            "--array-delimiter", metavar="C", help="What parts labels and the items of lists: ; by default."
        ),
    ] = None
    encoding: Annotated[
        str | None, Option("--encoding", metavar="NAME", help="Such as cp1252, for files that are not UTF-8.")
    ] = None
    decimal: Annotated[
        str | None, Option("--decimal", metavar="MARK", help="point or comma, if the files leave a doubt.")
    ] = None
    date_order: Annotated[
        str | None,
        Option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, if the files leave a doubt."),
    ] = None

    def read(
        self, edges: list[str], budget: Budget, lazy: bool, scheduler: str | None = None
    ) -> "cfpq.Graph":
        options = {each.name: getattr(self, each.name) for each in fields(FileOptions)}
        nodes = options.pop("nodes") or []
        options["columns"] = dict(assignments(options.pop("column"), "--column", "ROLE=HEADER"))
        return cfpq.from_files(edges, nodes, lazy=lazy, budget=budget, scheduler=scheduler, **options)


@dataclass(frozen=True)
class GraphOptions(ConnectionOptions, FileOptions):
    """A database, or `--graph` in its place."""

    graph: Annotated[
        list[str] | None,
        Option("--graph", metavar="EDGES", help="Read an edge file in place of a database. May be repeated."),
    ] = None

    @property
    def named(self) -> bool:
        """Whether the command line itself names a graph."""
        return bool(self.graph or self.nodes or self.uri or self.env_file or self.local or self.database)

    @cached_property
    def database_address(self) -> Address:
        return self.address()

    def open(
        self, budget: Budget, scheduler: str | None = None
    ) -> "AbstractContextManager[cfpq.Graph | cfpq.Database]":
        if self.graph:
            if self.uri or self.local or self.env_file:
                raise InputError("--graph takes the place of a database. Give one or the other.")
            return nullcontext(self.read(self.graph, budget, True, scheduler))
        if self.nodes or self.column:
            raise InputError("--nodes and --column describe files, so they need --graph.")
        return self.database_address.connect(budget, scheduler)


def load(
    edges: Annotated[
        list[str] | None, Argument(metavar="EDGES", help="Edge files, with source, type and target.")
    ] = None,
    *,
    files: FileOptions,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the values of nodes, and share the label Node with yours.")
    ] = False,
    format: Format = None,
    connection: ConnectionOptions,
    limits: Limits,
) -> None:
    """Put graph files into Neo4j. Loading them again adds nothing."""
    if not edges and not files.nodes:
        raise InputError("Give at least one edge file, or --nodes and a node file.")
    budget = limits.budget()
    # Every file is read to its end before anything is written.
    graph = files.read(edges or [], budget, lazy=False)
    with connection.address().connect(budget) as database:
        loaded = database.load(graph, overwrite=overwrite)
    counts = {
        "nodes": (loaded.nodes_created, loaded.nodes_kept, loaded.nodes_updated),
        "relationships": (loaded.relationships_created, loaded.relationships_kept, 0),
    }
    terminal.progress.clear()
    match chosen_format(format):
        case "json":
            print(json.dumps(loaded.to_dict()))
        case "csv":
            rows = [("kind", "created", "kept", "updated"), *((kind, *own) for kind, own in counts.items())]
            for row in rows:
                print(*(row if overwrite else row[:-1]), sep=",")
        case "table":
            for kind, (new, old, updated) in counts.items():
                overwritten = f", {updated:,} updated" if updated else ""
                terminal.show(f"{kind.capitalize()}: {new:,} created{overwritten}, {old:,} there already.")
