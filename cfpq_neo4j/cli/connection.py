"""Which database a command connects to, and as whom."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import cfpq_neo4j as cfpq

from ..budget import Budget
from ..errors import DatabaseError, InputError
from ..text import read_text
from . import terminal

if TYPE_CHECKING:
    from ..render.paths import Item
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

    def link(self, items: "list[Item]") -> str:
        """A link that opens these witnesses in this database's Browser."""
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
        settings = self._settings()
        local = _local_server()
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


def _local_server() -> "LocalServer | None":
    from ..server import running_server

    return running_server()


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
