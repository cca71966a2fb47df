"""The list of commands. Each is a plain function that imports what it needs when it runs.

Here each gets its groups of shared options, their help, a time limit, and one message for errors.
"""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any, get_type_hints

import typer
from typer.core import TyperCommand

from .. import __version__
from ..errors import CfpqError, InputError, LimitError
from . import analysis, output, questions, server, sync, terminal
from .browser import browser
from .graphs import ConnectionOptions, FileOptions, GraphOptions, load
from .limits import ClusterLimits, Deadline, Interrupted

INTERNAL_ERROR = 70
# As if SIGPIPE had ended the process.
BROKEN_PIPE = 141

SHARED = {"Graph files": FileOptions, "Database": ConnectionOptions, "Limits": ClusterLimits}
HEADINGS = {field.name: "Graph files" for field in fields(GraphOptions)} | {
    field.name: heading for heading, group in SHARED.items() for field in fields(group)
}


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function a command. A parameter whose type is a dataclass stands for all its fields."""
    parameters = _parameters(function)
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if is_dataclass(p.annotation)}
    flat = [q for p in parameters for q in (_parameters(groups[p.name]) if p.name in groups else [p])]
    if not any(issubclass(group, Deadline) for group in groups.values()):
        flat += _parameters(Deadline)

    def run(**values: Any) -> None:
        with _reporting(), Deadline(values["timeout"]).enforced():
            output.command_options.set(dict(values))
            for name, group in groups.items():
                values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
            function(**{p.name: values[p.name] for p in parameters})

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {p.name: p.annotation for p in flat}
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return run


def _parameters(owner: Callable[..., Any]) -> list[inspect.Parameter]:
    hints = get_type_hints(owner, include_extras=True)
    return [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(owner).parameters.items()
    ]


@contextmanager
def _reporting() -> Iterator[None]:
    """Turn whatever ends a command into one message and an exit code."""
    try:
        with terminal.messages():
            try:
                yield
            finally:
                _flush()
    except (typer.Exit, typer.Abort, typer.BadParameter):
        raise
    except Interrupted as interruption:
        terminal.say(str(interruption))
        raise typer.Exit(interruption.exit_code) from None
    except Exception as error:
        if terminal.is_closed_pipe(error):
            raise typer.Exit(BROKEN_PIPE) from None
        if os.environ.get("CFPQ_DEBUG"):
            raise
        message, code = _describe(error)
        terminal.say(f"Error: {message}")
        raise typer.Exit(code) from None


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError as error:
        # Otherwise Python tries again on its way out, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not terminal.is_closed_pipe(error):
            raise


def _describe(error: Exception) -> tuple[str, int]:
    if isinstance(error, CfpqError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Ask about fewer nodes.", LimitError.exit_code
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}.", InputError.exit_code
    hint = "This is a fault in cfpq-neo4j. Set CFPQ_DEBUG=1 to see where."
    return f"{error!r}\n  {hint}", INTERNAL_ERROR


class SectionedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", "Options", *SHARED)}
        for parameter in self.get_params(ctx):
            if entry := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = "Arguments" if is_argument else HEADINGS.get(parameter.name or "", "Options")
                sections[heading].append((entry[0].split()[0] if is_argument else entry[0], entry[1]))
        for heading, entries in sections.items():
            if entries:
                with formatter.section(heading):
                    formatter.write_dl(entries)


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
    server.demo,
    load,
    sync.sync,
    sync.diff,
    sync.status,
    sync.drop,
    questions.query,
    questions.cypher,
    questions.why,
    questions.path,
    questions.grammar,
    analysis.check,
    analysis.explain,
    analysis.contains,
    browser,
]

for function in COMMANDS:
    app.command(cls=SectionedCommand)(command(function))

server_app = typer.Typer(help="Run a real Neo4j with Browser on this machine.", no_args_is_help=True)
for function in (server.start, server.stop, server.status):
    server_app.command()(command(function))
app.add_typer(server_app, name="server")


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        app(list(arguments), prog_name="cfpq-neo4j")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
