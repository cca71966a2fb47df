"""Where a command finds its graph: a database, or files."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from typer import Option

import cfpq_neo4j as cfpq

from ..budget import Budget
from ..errors import InputError
from .connection import Address, ConnectionOptions
from .options import assignments


@dataclass(frozen=True)
class FileOptions:
    """How to read graph files."""

    nodes: Annotated[
        list[str] | None, Option("--nodes", metavar="NODES", help="A node file. May be repeated.")
    ] = None
    column: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="[FILE:]ROLE=HEADER",
            help="Name or number a column, as in source=from or type=3. May be repeated.",
        ),
    ] = None
    delimiter: Annotated[
        str | None, Option("--delimiter", metavar="C", help="One character, or tab. Detected by default.")
    ] = None
    quote: Annotated[
        str | None, Option("--quote", metavar="C", help='What encloses a cell: " by default, or none.')
    ] = None
    array_delimiter: Annotated[
        str | None,
        Option(
            "--array-delimiter", metavar="C", help="What parts labels and the items of lists: ; by default."
        ),
    ] = None
    encoding: Annotated[
        str | None, Option("--encoding", metavar="NAME", help="Such as cp1252, for files that are not UTF-8.")
    ] = None
    decimal: Annotated[
        str | None, Option("--decimal", metavar="MARK", help="point or comma, if the files leave a doubt.")
    ] = None
    date_order: Annotated[
        str | None,
        Option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, if the files leave a doubt."),
    ] = None

    def read(
        self, edges: list[str], budget: Budget, lazy: bool, scheduler: str | None = None
    ) -> "cfpq.Graph":
        return cfpq.from_files(
            edges,
            self.nodes or [],
            columns=dict(assignments(self.column, "--column", "ROLE=HEADER")),
            delimiter=self.delimiter,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            quote=self.quote,
            array_delimiter=self.array_delimiter,
            lazy=lazy,
            budget=budget,
            scheduler=scheduler,
        )


@dataclass(frozen=True)
class GraphOptions(ConnectionOptions, FileOptions):
    """A database, or `--graph` in its place."""

    graph: Annotated[
        list[str] | None,
        Option("--graph", metavar="EDGES", help="Read an edge file in place of a database. May be repeated."),
    ] = None

    @property
    def named(self) -> bool:
        """Whether the command line itself names a graph."""
        return bool(self.graph or self.nodes or self.uri or self.env_file or self.local or self.database)

    @cached_property
    def database_address(self) -> Address:
        return self.address()

    def open(
        self, budget: Budget, scheduler: str | None = None
    ) -> "AbstractContextManager[cfpq.Graph | cfpq.Database]":
        if self.graph:
            if self.uri or self.local or self.env_file:
                raise InputError("--graph takes the place of a database. Give one or the other.")
            return nullcontext(self.read(self.graph, budget, True, scheduler))
        if self.nodes or self.column:
            raise InputError("--nodes and --column describe files, so they need --graph.")
        return self.database_address.connect(budget, scheduler)
