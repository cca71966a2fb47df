"""The commands `query`, `cypher`, `why`, `path` and `grammar`."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Exit, Option

from ..budget import Budget
from ..errors import InputError, LimitError, strictly
from ..modes import Mode
from . import terminal
from .graphs import ConnectionOptions, GraphOptions
from .limits import ClusterLimits, Limits
from .options import (
    Format,
    Limit,
    MaxLength,
    MayBeEmpty,
    Params,
    ProgramOptions,
    QuestionOptions,
    Show,
    Strict,
    TableFormat,
    TextOrJson,
    shown,
)
from .output import Output, OutputFile, opened

if TYPE_CHECKING:
    from ..render.proof import Item

DEFAULT_LIMIT = 25

PathFormat = Literal["text", "json", "cypher", "link", "html", "csv", "table"]
Minimize = Annotated[
    str | None,
    Option("--minimize", metavar="PROPERTY", help="Go by the sum of this property, in place of the length."),
]


def query(
    asked: QuestionOptions,
    count: Annotated[bool, Option("--count", help="Print only the number of rows.")] = False,
    limit: Limit = None,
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
    strict: Strict = False,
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
                arguments |= {"format": out.format, "show": shown(show), "limit": limit}
                arguments |= {"with_length": with_length, "element_ids": element_ids}
                table = graph.export(program, name, **arguments)
                out.write(table)
                found = bool(table.size) or table.cut
                if table.cut:
                    terminal.say(f"There are more rows than the {limit:,} shown.")
            else:
                size = graph.count(program, name, **arguments)
                found = size > 0
                counted = size if limit is None else min(size, limit)
                out.write([f"{counted if count else str(found).lower()}\n"])
    if fail_if_any and found:
        if output:
            terminal.say(f"{name} found something. See {output}.")
        raise Exit(1)


def cypher(
    statement: Annotated[
        str, Argument(metavar="STATEMENT", help="Cypher, with -/ expression /-> for a relationship.")
    ],
    program_file: Annotated[
        str | None, Option("--rules", metavar="PROGRAM", help="The file with the rules that it uses.")
    ] = None,
    program_text: Annotated[
        str | None, Option("-e", metavar="TEXT", help="The rules themselves, in place of --rules.")
    ] = None,
    param: Params = None,
    write: Annotated[bool, Option("--write", help="Let the statement write, after its last rule.")] = False,
    strict: Strict = False,
    max_length: MaxLength = None,
    may_be_empty: MayBeEmpty = None,
    format: Annotated[
        Literal["table", "csv", "json", "cypher", "link"] | None,
        Option("--format", metavar="FORMAT", help="table, csv or json. For Browser: cypher or link."),
    ] = None,
    output: OutputFile = None,
    *,
    connection: ConnectionOptions,
    limits: Limits,
) -> None:
    """Run a Cypher statement with rules in it."""
    from ..values import to_python

    budget, rules = limits.budget(), ProgramOptions(program_file, program_text, param)
    address = connection.address(careful=write)
    params = {name: to_python(value) for name, value in rules.params().items()}
    options: dict[str, Any] = {"max_length": max_length, "may_be_empty": may_be_empty}
    with strictly(strict), opened(output, is_table=True, format=format) as out:
        program = rules.parse() if rules.given else None
        with address.connect(budget) as database:
            if format == "cypher" or format == "link":
                plain = database.plain_cypher(statement, program, params, **options)
                out.write([plain if format == "cypher" else address.link(plain), "\n"])
            else:
                options |= {"write": write, "format": out.format}
                out.write(database.export_cypher(statement, program, params, **options))


def why(
    asked: QuestionOptions,
    limit: Annotated[
        int, Option("--limit", metavar="K", min=1, help=f"Stop after K rows. {DEFAULT_LIMIT} by default.")
    ] = DEFAULT_LIMIT,
    minimize: Minimize = None,
    show: Show = None,
    format: Annotated[
        Literal["text", "json", "cypher", "link", "html"] | None,
        Option("--format", metavar="FORMAT", help="text, json, cypher, link or html."),
    ] = None,
    output: OutputFile = None,
    *,
    graphs: GraphOptions,
    limits: Limits,
) -> None:
    """Show the proof of each row of a rule or query. If there is no row, say which parts fail."""
    budget = limits.budget()
    program, name, arguments = asked.question()
    with opened(output, is_table=False, format=format) as out, graphs.open(budget) as graph:
        proofs = graph.proofs(
            program, name, limit=limit + 1, minimize=minimize, show=shown(show), **arguments
        )
        found = _write_first(proofs, limit, name, out, graphs, budget)
        if not found:
            terminal.say(graph.why_no_path(program, name, **arguments))
    if not found:
        raise Exit(1)


def path(
    asked: QuestionOptions,
    every: Annotated[bool, Option("--all", help="Every matching path, in order of length.")] = False,
    mode: Annotated[
        Mode | None,
        Option("--mode", metavar="MODE", help="With --all, only such paths: walk, trail, acyclic or simple."),
    ] = None,
    limit: Annotated[
        int | None,
        Option("--limit", metavar="K", min=1, help=f"Stop after K paths. {DEFAULT_LIMIT} by default."),
    ] = None,
    minimize: Minimize = None,
    show: Show = None,
    subgraph: Annotated[
        bool, Option("--subgraph", help="Every relationship on any matching path, as an edge file.")
    ] = False,
    format: Annotated[
        PathFormat | None,
        Option(
            "--format",
            metavar="FORMAT",
            help="text, json, cypher, link or html. With --subgraph: table, csv or json.",
        ),
    ] = None,
    output: OutputFile = None,
    *,
    graphs: GraphOptions,
    limits: Limits,
) -> None:
    """Show why pairs match: a shortest or cheapest path for each, or all paths."""
    _check_choices(subgraph, bool(every or limit or minimize), format)
    if subgraph and show:
        raise InputError("--subgraph is a list of relationships, so it has no nodes for --show.")
    if mode and not every:
        raise InputError("--mode is for --all. For one shortest path of that mode, add --all --limit 1.")
    budget = limits.budget()
    program, name, arguments = asked.question()
    if every:
        arguments["mode"] = mode or "walk"
    with opened(output, is_table=subgraph, format=format) as out, graphs.open(budget) as graph:
        if subgraph:
            out.write(table := graph.export_subgraph(program, name, format=out.format, **arguments))
            # A path without steps matches too, and has no relationship.
            found = bool(table.size) or graph.path(program, name, **arguments) is not None
        else:
            limit = limit or DEFAULT_LIMIT
            find = graph.paths if every else graph.shortest_paths
            paths = find(program, name, limit=limit + 1, minimize=minimize, show=shown(show), **arguments)
            found = _write_first(paths, limit, name, out, graphs, budget)
        if not found:
            terminal.say(graph.why_no_path(program, name, **arguments))
    if not found:
        raise Exit(1)


def grammar(
    asked: QuestionOptions,
    format: TextOrJson = "text",
    *,
    graphs: GraphOptions,
    limits: Limits,
) -> None:
    """Print the grammar of all matching paths."""
    budget = limits.budget()
    program, name, arguments = asked.question()
    with graphs.open(budget) as graph:
        found = graph.grammar(program, name, **arguments)
        if format == "json":
            print(json.dumps(found.to_dict()))
        elif found:
            terminal.show("\n".join(map(terminal.one_line, found.lines())))
        if not found:
            terminal.say(graph.why_no_path(program, name, **arguments))
            raise Exit(1)


def _check_choices(subgraph: bool, picks_paths: bool, format: str | None) -> None:
    if subgraph and picks_paths:
        raise InputError(
            "--subgraph covers all paths at once, so it takes neither --all nor --limit nor --minimize."
        )
    if subgraph and format not in (None, *get_args(TableFormat)):
        raise InputError(
            f"--subgraph is a list of relationships. Its formats are table, csv and json, not {format}."
        )
    if not subgraph and format in ("csv", "table"):
        raise InputError(
            f"The formats of paths are text, json, cypher, link and html. {format} is for --subgraph."
        )


def _write_first(
    found: "Iterator[Item]", limit: int, title: str, out: Output, graphs: GraphOptions, budget: Budget
) -> bool:
    """Write the first items, and return whether there are any."""
    from ..render.paths import reserve_printing
    from ..render.proof import paths_of
    from ..render.text import more_than

    items = list(islice(found, limit))
    try:
        cut = next(found, None) is not None
    except LimitError:
        # The next path, which nobody asked for, is too long to build.
        cut = True
    if items or out.format in ("json", "html"):
        reserve_printing([path for item in items for path in paths_of(item).values()], budget)
        out.write([_render(items, cut, out.format, title, graphs), "\n"])
    if cut:
        terminal.say(more_than(items))
    return bool(items)


def _render(items: "list[Item]", cut: bool, format: str, title: str, graphs: GraphOptions) -> str:
    from ..render import cypher, page, text

    if format == "html":
        return page.as_html(items, title, cut)
    if format == "cypher":
        return cypher.as_cypher(items)
    if format == "link":
        return _link_from_files(items) if graphs.graph else graphs.database_address.link(items)
    return text.as_json(items) if format == "json" else text.as_text(items)


def _link_from_files(items: "list[Item]") -> str:
    from ..render.cypher import as_link
    from ..server import known_server

    terminal.say("The link finds these paths once the files are loaded into the local server.")
    server = known_server()
    return as_link(items, server.uri, http_url=server.http_url) if server else as_link(items)
