"""The commands that run the local server: `server` and `demo`."""

import shlex
import shutil
import sys
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import cfpq_neo4j as cfpq

from ..budget import Budget
from ..errors import InputError
from ..examples import EXAMPLES, Example
from . import terminal
from .graphs import Address
from .limits import Deadline, Limits
from .options import assignments

if TYPE_CHECKING:
    from ..adapter.load import Loaded
    from ..render.proof import Item
    from ..server import LocalServer
    from ..sync import SyncReport


@dataclass(frozen=True)
class ServerOptions:
    directory: Annotated[
        Path | None,
        Option(
            "--dir", metavar="D", help="The server's folder. Else CFPQ_SERVER_DIR, or one in your user data."
        ),
    ] = None
    bolt_port: Annotated[
        int | None, Option("--bolt-port", metavar="N", help="By default 7687, or another if that is in use.")
    ] = None
    http_port: Annotated[
        int | None, Option("--http-port", metavar="N", help="By default 7474, or another if that is in use.")
    ] = None
    neo4j_version: Annotated[
        str | None, Option("--neo4j-version", metavar="V", help="For a new folder. By default 5.26.")
    ] = None

    def server(self, settings: Mapping[str, str] | None = None) -> "LocalServer":
        from ..server import LocalServer

        return LocalServer(self.directory, self.neo4j_version, self.bolt_port, self.http_port, settings)


def start(
    options: ServerOptions,
    deadline: Deadline,
    setting: Annotated[
        list[str] | None,
        Option("--setting", metavar="NAME=VALUE", help="A line of neo4j.conf for this run. May be repeated."),
    ] = None,
) -> None:
    """Start Neo4j with Browser on this machine's loopback. The first start downloads it."""
    server = options.server(dict(assignments(setting, "--setting", "NAME=VALUE")))
    if not server.start(Budget(deadline.timeout, progress=terminal.progress)):
        terminal.say("It was running already" + (", so --setting had no effect." if setting else "."))
    _describe(server)


def stop(options: ServerOptions) -> None:
    """Stop the local server. Its data stays."""
    server = options.server()
    terminal.say("Stopped." if server.stop() else f"No server is running in {server.directory}.")


def status(options: ServerOptions) -> None:
    """Say whether the local server runs, and where. The exit code is 1 if it does not."""
    _describe(options.server())


def _describe(server: "LocalServer") -> None:
    pid = server.pid
    if pid is None:
        terminal.show(f"The server in {server.directory} is stopped.")
        raise typer.Exit(1)
    terminal.show(
        f"Neo4j {server.version} is running as process {pid}.\n"
        f"  Bolt      {server.uri}\n"
        f"  Browser   {server.http_url}/browser/\n"
        f"  User      {server.auth[0]}\n"
        f"  Password  in {server.password_file}"
    )


def demo(
    name: Annotated[str, Argument(metavar="EXAMPLE", help=f"One of {', '.join(EXAMPLES)}.")] = "family",
    *,
    options: ServerOptions,
    limits: Limits,
) -> None:
    """Sync an example into the local server, and show a proof."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. The examples are {', '.join(EXAMPLES)}.")
    example, budget = EXAMPLES[name], limits.budget()
    server = _server_for_examples(options, budget)
    with Address(server.uri, server.auth, None, server).connect(budget) as database:
        loaded = database.load(cfpq.from_files(example.edges, example.nodes), overwrite=True)
        report = database.sync(example.program)
        proof = database.why(example.program, example.rule, source=example.source, target=example.target)
    found: list[Item] = [proof] if proof else []
    _tell(example, loaded, report, found)
    _invite(example, found, server)


def _server_for_examples(options: ServerOptions, budget: Budget) -> "LocalServer":
    """The running local server or, if a user's own data is in it, a second one beside it."""
    from ..examples.hosting import browser_style, holds_only_examples

    server = options.server()
    started = server.start(budget)
    if holds_only_examples(server.uri, server.auth, budget):
        server.offer_style(browser_style())
        return server
    if started:
        server.stop()
    terminal.say(f"The server in {server.directory} holds your own data, so the demo gets one of its own.")
    # The usual ports stay free for the user's server.
    beside = replace(options, directory=server.directory / "demo", bolt_port=0, http_port=0)
    return _server_for_examples(beside, budget)


def _tell(example: Example, loaded: "Loaded", report: "SyncReport", found: "list[Item]") -> None:
    from ..render.text import as_text

    derived = " and ".join(f"{counts.after} of type {name}" for name, counts in report.types.items())
    paragraphs = [
        f"The example has {loaded.nodes_created + loaded.nodes_kept + loaded.nodes_updated} nodes and "
        f"{loaded.relationships_created + loaded.relationships_kept} relationships. "
        f"Its program is {example.program}:",
        textwrap.indent(example.program.read_text(encoding="utf-8").strip(), "    "),
        f"The sync keeps these relationships in Neo4j: {derived}.\n{example.question}",
        textwrap.indent(as_text(found) or "No longer: the example's data was changed.", "    "),
    ]
    terminal.show("\n\n".join(paragraphs) + "\n")


def _invite(example: Example, found: "list[Item]", server: "LocalServer") -> None:
    from ..render.cypher import as_link
    from ..server import default_directory

    # After scripts/demo, the command is not on the PATH.
    stop = [sys.argv[0] if _is_off_the_path() else "cfpq-neo4j", "server", "stop"]
    if server.directory != default_directory().expanduser().resolve():
        stop += ["--dir", str(server.directory)]
    terminal.show(
        f"More examples: {', '.join(name for name in EXAMPLES if name != example.name)}.\n"
        f"To stop the server:   {shlex.join(stop)}\n"
        f"To see its password:  {shlex.join(['cat', str(server.password_file)])}\n\n"
        "Open this link, log in with that password, and press the blue Run button:\n"
        + as_link(found, server.uri, server.auth[0], "neo4j", server.http_url)
    )


def _is_off_the_path() -> bool:
    return sys.argv[0].endswith("cfpq-neo4j") and shutil.which("cfpq-neo4j") is None
