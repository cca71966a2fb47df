"""The command `query`."""

from typing import Annotated

from typer import Exit, Option

from ..errors import InputError, strictly
from . import terminal
from .graphs import GraphOptions
from .limits import ClusterLimits
from .options import Format, QuestionOptions, Show, shown
from .output import OutputFile, opened


def query(
    asked: QuestionOptions,
    count: Annotated[bool, Option("--count", help="Print only the number of rows.")] = False,
    limit: Annotated[int | None, Option("--limit", metavar="K", min=0, help="Stop after K rows.")] = None,
    with_length: Annotated[
        bool, Option("--with-length", help="For a rule, add the length of a shortest path as a column.")
    ] = False,
    fail_if_any: Annotated[
        bool,
        Option(
            "--fail-if-any",
            help="Exit with 1 if there is a row. It implies --strict, so that a typo cannot pass an audit.",
        ),
    ] = False,
    strict: Annotated[bool, Option("--strict", help="Make each warning an error.")] = False,
    show: Show = None,
    element_ids: Annotated[
        bool, Option("--element-ids", help="Add each node's element id as a column, for use in Cypher.")
    ] = False,
    format: Format = None,
    output: OutputFile = None,
    *,
    graphs: GraphOptions,
    limits: ClusterLimits,
) -> None:
    """Print the answer of a rule or query. Nothing is written to the database."""
    if count and with_length:
        raise InputError("--count prints one number, so it has no column for --with-length.")
    budget = limits.budget()
    with strictly(strict or fail_if_any):
        program, name, arguments = asked.question()
        is_table = bool(program.head(name).columns) and not count
        with (
            opened(output, is_table=is_table, format=format) as out,
            graphs.open(budget, limits.scheduler) as graph,
        ):
            if is_table:
                arguments |= {"format": out.table_format(format), "show": shown(show), "limit": limit}
                arguments |= {"with_length": with_length, "element_ids": element_ids}
                table = graph.export(program, name, **asked.keys, **arguments)
                out.write(table)
                found = bool(table.size) or table.cut
                if table.cut:
                    terminal.say(f"There are more rows than the {limit:,} shown.")
            else:
                size = graph.count(program, name, **asked.keys, **arguments)
                found = size > 0
                counted = size if limit is None else min(size, limit)
                out.write([f"{counted if count else str(found).lower()}\n"])
    if fail_if_any and found:
        if output:
            terminal.say(f"{name} found something. See {output}.")
        raise Exit(1)
