"""How the reports of `sync`, `drop` and `status` are printed."""

import json
import sys
from dataclasses import astuple

from ..render.tables import Table, as_aligned, as_csv
from ..sync import Counts, ProgramStatus, Statuses, SyncReport
from ..sync.report import TypeStatus, field_names
from . import terminal
from .options import TableFormat


def print_report(
    report: SyncReport,
    format: TableFormat,
    *,
    dry_run: bool = False,
    header: bool = True,
    outcome: str = "current",
) -> None:
    """Without `header`, CSV continues an earlier report. JSON takes one line."""
    terminal.progress.clear()
    if format == "json":
        print(json.dumps(report.to_dict()))
    elif format == "csv":
        text = "".join(as_csv(report.table()))
        print(text if header else text.partition("\n")[2], end="")
    else:
        _print_aligned(field_names(Counts), {name: astuple(counts) for name, counts in report.types.items()})
        verdict = _verdict(report, dry_run, outcome)
        seconds = ", ".join(f"{phase} {taken:.2f} s" for phase, taken in report.seconds.items())
        terminal.show(f"{terminal.one_line(report.program)} {verdict} ({seconds}).")
    if format != "json":
        _say_extent(report)
    # Under --watch, a reader at the other end of a pipe wants each report when it happens.
    sys.stdout.flush()


def _verdict(report: SyncReport, dry_run: bool, outcome: str) -> str:
    if dry_run:
        return f"would take {report.changes:,} changes. Nothing was written"
    if not report.current:
        return "is behind the data"
    return f"is {outcome}" if report.full else "has followed the change"


def _say_extent(report: SyncReport) -> None:
    if not report.full:
        terminal.say(
            f"Only the pairs of {report.sources:,} source{'s' if report.sources != 1 else ''} were compared."
        )
    elif report.reason:
        terminal.say(f"All pairs were compared, because {report.reason}.")
    for name in report.unmatched:
        terminal.say(f"No node matches {terminal.one_line(name)}.")


def print_statuses(statuses: Statuses, format: TableFormat) -> None:
    terminal.progress.clear()
    if format == "json":
        print(json.dumps([status.to_dict() for status in statuses]))
    elif format == "csv":
        print(*as_csv(statuses.table()), sep="", end="")
    else:
        for number, status in enumerate(statuses):
            print(end="\n" if number else "")
            _print_status(status)
    for status in statuses:
        if status.problem:
            terminal.say(f"`{status.program}`: {status.problem}")
    if not statuses:
        terminal.say("The database has no programs.")


def _print_status(status: ProgramStatus) -> None:
    verdict = (
        "current" if status.current else "unknown" if status.problem and not status.types else "not current"
    )
    facts = {
        "state": status.state,
        "last sync": status.synced,
        "file": status.file,
        "parameters": ", ".join(f"${name}" for name in status.params),
    }
    terminal.show(f"{terminal.one_line(status.program)}: {verdict}")
    for label, fact in facts.items():
        if fact:
            terminal.show(f"  {label}: {terminal.one_line(fact)}")
    header = tuple(name.replace("_", " ") for name in field_names(TypeStatus))
    _print_aligned(header, {name: astuple(own) for name, own in status.types.items()})


def _print_aligned(header: tuple[str, ...], counts: dict[str, tuple[int, ...]]) -> None:
    # The title of nodes comes in parentheses, and a type needs its colon.
    rows = [
        (name if name.startswith("(") else f":{name}", *(f"{number:,}" for number in own))
        for name, own in counts.items()
    ]
    if rows:
        terminal.show("".join(as_aligned(Table(("type", *header), rows))).rstrip("\n"))
