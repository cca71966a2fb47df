"""The commands `query`, `why`, `path` and `grammar`."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast, get_args

from typer import Exit, Option

from ..budget import Budget
from ..errors import InputError, LimitError, strictly
from ..modes import Mode
from . import terminal
from .graphs import GraphOptions
from .limits import ClusterLimits, Limits
from .options import Format, QuestionOptions, Show, Strict, TableFormat, shown
from .output import Output, OutputFile, opened

if TYPE_CHECKING:
    from ..render.paths import Item

DEFAULT_LIMIT = 25

PathFormat = Literal["text", "json", "cypher", "link", "html", "csv", "table"]
BY_SUFFIX: dict[str, PathFormat] = {".json": "json", ".cypher": "cypher", ".html": "html"}
Minimize = Annotated[
    str | None,
    Option("--minimize", metavar="PROPERTY", help="Go by the sum of this property, in place of the length."),
]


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
    arguments |= asked.keys
    with opened(output, is_table=False, format=format) as out, graphs.open(budget) as graph:
        proofs = graph.proofs(
            program, name, limit=limit + 1, minimize=minimize, show=shown(show), **arguments
        )
        items, cut = _first(proofs, limit)
        _write(items, cut, format or _by_suffix(output), name, out, graphs, budget)
        if not items:
            terminal.say(graph.why_no_path(program, name, **arguments))
    if not items:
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
    arguments |= asked.keys | ({"mode": mode or "walk"} if every else {})
    with opened(output, is_table=subgraph, format=format) as out, graphs.open(budget) as graph:
        if subgraph:
            table_format = out.table_format(cast(TableFormat | None, format))
            out.write(table := graph.export_subgraph(program, name, format=table_format, **arguments))
            # A path without steps matches too, and has no relationship.
            found = bool(table.size) or graph.path(program, name, **arguments) is not None
        else:
            limit = limit or DEFAULT_LIMIT
            find = graph.paths if every else graph.shortest_paths
            items, cut = _first(
                find(program, name, limit=limit + 1, minimize=minimize, show=shown(show), **arguments), limit
            )
            found = bool(items)
            _write(items, cut, format or _by_suffix(output), name, out, graphs, budget)
        if not found:
            terminal.say(graph.why_no_path(program, name, **arguments))
    if not found:
        raise Exit(1)


def grammar(
    asked: QuestionOptions,
    format: Annotated[
        Literal["text", "json"], Option("--format", help="Rules to read, or their JSON form.")
    ] = "text",
    *,
    graphs: GraphOptions,
    limits: Limits,
) -> None:
    """Print the grammar of all matching paths."""
    budget = limits.budget()
    program, name, arguments = asked.question()
    with graphs.open(budget) as graph:
        found = graph.grammar(program, name, **asked.keys, **arguments)
        if format == "json":
            print(json.dumps(found.to_dict()))
        elif found:
            terminal.show("\n".join(map(terminal.one_line, found.lines())))
        if not found:
            terminal.say(graph.why_no_path(program, name, **asked.keys, **arguments))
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


def _first(items: "Iterator[Item]", limit: int) -> "tuple[list[Item], bool]":
    """The first items, and whether there are more."""
    first = list(islice(items, limit))
    try:
        return first, next(items, None) is not None
    except LimitError:
        # The next path, which nobody asked for, is too long to build.
        return first, True


def _by_suffix(output: Path | None) -> PathFormat:
    return BY_SUFFIX.get(output.suffix.lower() if output else "", "text")


def _write(
    items: "list[Item]", cut: bool, format: str, title: str, out: Output, graphs: GraphOptions, budget: Budget
) -> None:
    from ..render.text import more_than

    if items or format in ("json", "html"):
        out.write([_render(items, cut, format, title, graphs, budget), "\n"])
    if cut:
        terminal.say(more_than(items))


def _render(
    items: "list[Item]", cut: bool, format: str, title: str, graphs: GraphOptions, budget: Budget
) -> str:
    from ..render import cypher, page, paths, text

    paths.reserve_printing([path for item in items for path in paths.paths_of(item).values()], budget)
    if format == "html":
        return page.as_html(items, title, cut)
    if format == "cypher":
        return cypher.as_cypher(items)
    if format != "link":
        return text.as_json(items) if format == "json" else text.as_text(items)
    return _link_from_files(items) if graphs.graph else graphs.database_address.link(items)


def _link_from_files(items: "list[Item]") -> str:
    from ..render.cypher import as_link
    from ..server import known_server

    terminal.say("The link finds these paths once the files are loaded into the local server.")
    server = known_server()
    return as_link(items, server.uri, http_url=server.http_url) if server else as_link(items)
