"""The command `demo`."""

import shlex
import shutil
import sys
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import cfpq_neo4j as cfpq

from ..budget import Budget
from ..errors import InputError
from ..examples import EXAMPLES, Example
from . import terminal
from .connection import Address
from .limits import Limits
from .server import ServerOptions

if TYPE_CHECKING:
    from ..adapter.load import Loaded
    from ..render.paths import Item
    from ..server import LocalServer
    from ..sync import SyncReport


def demo(
    name: Annotated[str, Argument(metavar="EXAMPLE", help=f"One of {', '.join(EXAMPLES)}.")] = "family",
    *,
    options: ServerOptions,
    limits: Limits,
) -> None:
    """Sync an example into the local server, and show a witness."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. The examples are {', '.join(EXAMPLES)}.")
    example, budget = EXAMPLES[name], limits.budget()
    server = _server_for_examples(options, budget)
    with Address(server.uri, server.auth, None, server).connect(budget) as database:
        loaded = database.load(cfpq.from_files(example.edges, example.nodes), overwrite=True)
        report = database.sync(example.program)
        found = list(
            database.shortest_paths(
                example.program, example.rule, source=example.source, target=example.target
            )
        )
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
