"""The commands `check`, `explain` and `contains`."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import cfpq_neo4j as cfpq

from ..errors import DatabaseError, InputError, LimitError
from . import terminal
from .graphs import GraphOptions
from .limits import Deadline, Limits
from .options import ProgramOptions, QuestionOptions, TextOrJson
from .output import save

if TYPE_CHECKING:
    from ..analysis.containment.examples import Counterexample


def check(program: ProgramOptions, format: TextOrJson = "text") -> None:
    """List a program's mistakes and shortest words. Needs no graph."""
    checked = cfpq.check(program.source())
    for message in checked.messages():
        terminal.say(message)
    if format == "json":
        print(json.dumps(checked.to_dict()))
    elif checked.rules:
        terminal.show("\n".join(map(terminal.one_line, checked.summary())))
    if checked.errors:
        raise Exit(max(error.exit_code for error in checked.errors))
    if not checked.warnings:
        terminal.say("No mistakes.")


def explain(
    asked: QuestionOptions,
    estimate: Annotated[
        bool | None,
        Option(
            "--estimate/--no-estimate",
            help="Insist on an estimate of the size, or read no graph. By default, estimate if there is one.",
        ),
    ] = None,
    format: TextOrJson = "text",
    *,
    graphs: GraphOptions,
    limits: Limits,
) -> None:
    """Show the plan and its cost. With a graph, also the answer's likely size."""
    budget = limits.budget()
    program, name, arguments = asked.question()
    about_graph = {option: arguments.pop(option) for option in ("key", "unique_keys", "may_be_empty")}
    explanation = cfpq.explain(program, name, **arguments)
    if estimate is not False:
        try:
            with graphs.open(budget) as graph:
                explanation = graph.explain(program, name, **about_graph, **arguments)
        except DatabaseError as error:
            if estimate or graphs.named:
                raise
            terminal.say(f"There is no estimate of the answer's size. {error}")
    if format == "json":
        print(json.dumps(explanation.to_dict()))
    else:
        terminal.show(str(explanation))


def contains(
    program: ProgramOptions,
    a: Annotated[str | None, Argument(metavar="A", help="A rule or query.")] = None,
    b: Annotated[str | None, Argument(metavar="B", help="One with as many node columns.")] = None,
    equivalent: Annotated[bool, Option("--equivalent", help="Ask the other way round too.")] = False,
    out: Annotated[
        Path | None,
        Option("--out", metavar="D", help="Save a counter-example as D/edges.csv and D/nodes.csv."),
    ] = None,
    format: TextOrJson = "text",
    *,
    deadline: Deadline,
) -> None:
    """Say whether every answer of A is one of B, on every graph. It is yes, no or unknown."""
    program, (a, b) = program.before(a, b)
    parsed = program.parse()
    if a is None or b is None:
        raise InputError("Name the two rules or queries to compare: contains PROGRAM A B")
    result = cfpq.contains(
        parsed, a, b, equivalent=equivalent, params=program.params(), timeout=deadline.timeout
    )
    if result.example and out:
        _save(result.example, out)
    if format == "json":
        print(json.dumps(result.to_dict()))
    else:
        terminal.show(
            result.answer + ("\n" + result.example.edge_file().rstrip("\n") if result.example else "")
        )
    terminal.say(result.reason)
    if result.example and out:
        terminal.say(f"Saved as {out / 'edges.csv'} and {out / 'nodes.csv'}.")
    elif result.example and (nodes := result.example.node_file()):
        terminal.say(f"It needs this node file too, which --out saves:\n{nodes.rstrip()}")
    raise Exit({"yes": 0, "no": 1}.get(result.answer, LimitError.exit_code))


def _save(example: "Counterexample", folder: Path) -> None:
    # A node file is written even if it is empty, so that none is left over from an earlier example.
    files = {"edges.csv": example.edge_file().encode(), "nodes.csv": (example.node_file() or "id\n").encode()}
    # Users' own graphs have these names too, so digests tell which files an earlier run has saved.
    record = folder / ".counter-example"
    saved = record.read_bytes().split() if record.is_file() else []
    for name, data in files.items():
        if (path := folder / name).is_file() and _digest(path.read_bytes()) not in (*saved, _digest(data)):
            raise InputError(f"--out would replace {path}, which is no counter-example. Name another folder.")
    save(folder, files | {record.name: b"\n".join(map(_digest, files.values()))})


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()
