"""The list of commands. Each is a plain function that imports what it needs when it runs."""

from collections.abc import Callable, Sequence

import typer

from .. import __version__
from . import server
from .analysis import check, contains, explain
from .browser import browser
from .command import SectionedCommand, command
from .cypher import cypher
from .graphs import load
from .questions import grammar, path, query, why
from .server import demo
from .sync import diff, drop, status, sync

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

app = typer.Typer(
    help="Context-free path queries for Neo4j, kept in the database as derived data.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings=SETTINGS,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cfpq-neo4j {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
    ),
) -> None:
    pass


# In the order of the help.
COMMANDS: list[Callable[..., None]] = [
    demo,
    load,
    sync,
    diff,
    status,
    drop,
    query,
    cypher,
    why,
    path,
    grammar,
    check,
    explain,
    contains,
    browser,
]

for function in COMMANDS:
    app.command(cls=SectionedCommand)(command(function))
app.add_typer(server.app, name="server")


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        app(list(arguments), prog_name="cfpq-neo4j")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
