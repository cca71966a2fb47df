"""The commands `sync`, `diff`, `status` and `drop`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ..errors import InputError, strictly
from ..text import decode
from . import terminal
from .graphs import ConnectionOptions, GraphOptions
from .limits import ClusterLimits, Interrupted, Limits
from .options import (
    Format,
    Key,
    Limit,
    MaxLength,
    MayBeEmpty,
    ProgramOptions,
    UniqueKeys,
    chosen_format,
    last_plain_key,
)
from .output import OutputFile, opened

if TYPE_CHECKING:
    from ..language.tree import Program


def _not_empty(name: str | None) -> str | None:
    if name == "":
        raise typer.BadParameter("It is empty.")
    return name


Name = Annotated[
    str | None,
    Option(
        "--name",
        metavar="NAME",
        callback=_not_empty,
        help="The program's name in the database. By default, its file's stem.",
    ),
]
DryRun = Annotated[bool, Option("--dry-run", help="Count the changes, and write nothing.")]


def sync(
    program: ProgramOptions,
    *,
    name: Name = None,
    changed: Annotated[
        list[str] | None,
        Option(
            "--changed",
            metavar="S",
            help="Compare only what changes at these nodes can touch: a key, selector or element id. "
            "May be repeated, and - reads one from each line of standard input.",
        ),
    ] = None,
    dry_run: DryRun = False,
    max_changes: Annotated[
        int | None,
        Option(
            "--max-changes",
            metavar="N",
            min=0,
            help="Write nothing if more are needed. By default 10 million.",
        ),
    ] = None,
    force: Annotated[
        bool,
        Option("--force", help="Go on past the guards against a lost input, a name in use and an old text."),
    ] = False,
    adopt: Annotated[
        bool, Option("--adopt", help="Take over a label or property that is in use already.")
    ] = False,
    may_be_empty: MayBeEmpty = None,
    strict: Annotated[
        bool, Option("--strict", help="Stop at any warning, such as a missing property, before writing.")
    ] = False,
    key: Annotated[
        list[str] | None,
        Option(
            "--key",
            callback=last_plain_key,
            metavar="[LABEL.]PROPERTY",
            help="What tells a node from a new one that has got its internal id. By default id, else name.",
        ),
    ] = None,
    unique_keys: UniqueKeys = False,
    watch: Annotated[bool, Option("--watch", help="Go on, and sync again after every change.")] = False,
    interval: Annotated[
        float | None,
        Option(
            "--interval", metavar="SECONDS", help="How long --watch rests after each look. By default 0.2."
        ),
    ] = None,
    metrics: Annotated[
        str | None,
        Option(
            "--metrics",
            metavar="[ADDRESS:]PORT",
            help="With --watch, serve Prometheus metrics, by default on loopback.",
        ),
    ] = None,
    max_length: MaxLength = None,
    format: Format = None,
    connection: ConnectionOptions,
    limits: ClusterLimits,
) -> None:
    """Make the derived relationships, labels and properties equal the program's answer."""
    if watch and dry_run:
        raise InputError("--watch writes and --dry-run does not. Give one of them.")
    if watch and changed:
        raise InputError("--watch finds the changes by itself, so it takes no --changed.")
    if not watch and (interval, metrics) != (None, None):
        raise InputError(f"{'--metrics' if interval is None else '--interval'} needs --watch.")
    terminal.progress.log()
    with strictly(strict):
        budget, parsed, params = limits.budget(), program.parse(name), program.params()
    options: dict[str, Any] = {
        "params": params,
        "changed": changed and list(map(program.selector, _with_piped(changed))),
        "max_changes": max_changes,
        "force": force,
        "adopt": adopt,
        "may_be_empty": may_be_empty,
        "strict": strict,
        "key": key,
        "unique_keys": unique_keys,
        "interval": interval,
        "metrics": metrics,
        "max_length": max_length,
    }
    # What was not given keeps the API's default.
    options = {option: value for option, value in options.items() if value is not None}
    with connection.address(careful=True).connect(budget, limits.scheduler) as database:
        from .sync_output import print_report

        if not watch:
            report = database.sync(parsed, dry_run=dry_run, **options)
            print_report(report, chosen_format(format), dry_run=dry_run)
            if not report.current and report.unmatched and not report.sources:
                raise typer.Exit(1)
            return
        # A signal is how a watch is meant to end.
        with suppress(Interrupted):
            for number, report in enumerate(database.watch(parsed, **options)):
                print_report(report, chosen_format(format), header=number == 0)


def diff(
    program: ProgramOptions,
    *,
    name: Name = None,
    against: Annotated[
        Path | None,
        Option(
            "--against",
            metavar="OLD",
            help="Compare with what this program derives, not with what is stored.",
        ),
    ] = None,
    limit: Limit = None,
    fail_if_any: Annotated[
        bool, Option("--fail-if-any", help="Exit with 1 if there is a change, and with 2 at a warning.")
    ] = False,
    key: Key = None,
    unique_keys: UniqueKeys = False,
    max_length: MaxLength = None,
    format: Format = None,
    output: OutputFile = None,
    graphs: GraphOptions,
    limits: ClusterLimits,
) -> None:
    """List the rows that a sync would create, update and delete. Nothing is written."""
    with strictly(fail_if_any):
        budget, parsed = limits.budget(), program.parse(name)
    options: dict[str, Any] = {"against": against, "params": program.params(), "max_length": max_length}
    options |= {"key": key, "unique_keys": unique_keys, "limit": limit, "strict": fail_if_any}
    with opened(output, is_table=True, format=format) as out, graphs.open(budget, limits.scheduler) as graph:
        out.write(table := graph.export_diff(parsed, format=out.format, **options))
    if table.cut:
        terminal.say(f"There are more changes than the {limit:,} shown.")
    if fail_if_any and (table.size or table.cut):
        raise typer.Exit(1)


def status(
    program: ProgramOptions,
    *,
    name: Name = None,
    max_length: MaxLength = None,
    format: Format = None,
    connection: ConnectionOptions,
    limits: ClusterLimits,
) -> None:
    """Show what is derived, and whether it is current.

    The exit code is 1 unless every program that it shows is current.
    """
    budget, parsed, params = limits.budget(), _if_given(program, name), program.params()
    with connection.address().connect(budget, limits.scheduler) as database:
        from .sync_output import print_statuses

        statuses = database.status(parsed, name, params=params, max_length=max_length)
    print_statuses(statuses, chosen_format(format))
    if not all(each.current for each in statuses):
        raise typer.Exit(1)


def drop(
    program: ProgramOptions,
    *,
    name: Name = None,
    types: Annotated[
        list[str] | None,
        Option(
            "--type",
            metavar="TYPE",
            help="Also delete the marked relationships of this type, which the catalogue does not list. "
            "May be repeated.",
        ),
    ] = None,
    dry_run: DryRun = False,
    format: Format = None,
    connection: ConnectionOptions,
    limits: Limits,
) -> None:
    """Remove all that a program has derived. Give PROGRAM, or only --name."""
    terminal.progress.log()
    budget, parsed = limits.budget(), _if_given(program, name)
    if parsed is None and name is None:
        raise InputError("Give the PROGRAM to drop, or its --name. `cfpq-neo4j status` lists the names.")
    with connection.address(careful=True).connect(budget) as database:
        from .sync_output import print_report

        report = database.drop(parsed, name, dry_run=dry_run, types=types or ())
    print_report(report, chosen_format(format), dry_run=dry_run, outcome="dropped")


def _with_piped(texts: list[str]) -> list[str]:
    piped = decode(sys.stdin.buffer.read(), "standard input").splitlines() if "-" in texts else []
    return [*(text for text in texts if text != "-"), *filter(str.strip, piped)]


def _if_given(program: ProgramOptions, name: str | None) -> "Program | None":
    return program.parse(name) if program.given else None
