"""From file names to a graph."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from ..budget import Budget
from ..errors import InputError
from ..graph.memory import MemoryReader
from .assembly import GraphRows, assemble
from .formats import Format, recognise
from .graphml import read_graphml
from .header import EDGE_ROLES, NODE_ROLES
from .ids import check_ids, doubts_about_names
from .joining import rows_of
from .networks import read_edge_list
from .options import FileFormat, names_of
from .parquet import ParquetParts
from .patterns import holds_patterns, read_patterns
from .tables import Argument, Table, Wanted, parquet_table, read_sheet, sheet_tables
from .unpack import Part, read_parts, split_argument

Path = str | os.PathLike[str]


def read_files(
    edge_paths: Iterable[Path],
    node_paths: Iterable[Path] = (),
    columns: Mapping[str, str] | None = None,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    quote: str | None = None,
    array_delimiter: str | None = None,
    edge_properties: Collection[str] | None = None,
    node_properties: Collection[str] | None = None,
    budget: Budget | None = None,
) -> MemoryReader:
    """The graph in files of any format that is read. Raises `InputError`, with file and line, for a bad row.

    `columns` gives the header of a role, as in `{"source": "from"}`. The next options are for
    files whose content leaves a doubt. Where properties are listed, no others are read.
    """
    options = FileFormat(columns or {}, delimiter, encoding, decimal, date_order, quote, array_delimiter)
    budget = budget or Budget()
    arguments: list[tuple[tuple[str, ...], str]] = [(EDGE_ROLES, os.fspath(path)) for path in edge_paths]
    arguments += [(NODE_ROLES, os.fspath(path)) for path in node_paths]
    options.require_files({name for _, written in arguments for name in names_of(*split_argument(written))})
    contents = _Contents(options, {EDGE_ROLES: edge_properties, NODE_ROLES: node_properties})
    for roles, written in arguments:
        with budget.during(f"reading {written}"):
            contents.read(written, roles)
    with budget.during("making a graph of the files"):
        reader = contents.assembled()
        del contents
    # Arrow would keep the memory that the cells took, which is several times that of the graph.
    pa.default_memory_pool().release_unused()
    return reader


@dataclass
class _Contents:
    """What the files hold. Tables and triples become rows only when all of their kind are there."""

    options: FileFormat
    wanted: Wanted
    tables: list[Table] = field(default_factory=list)
    triples: list[Part] = field(default_factory=list)
    rows: list[GraphRows] = field(default_factory=list)

    def read(self, written: str, roles: tuple[str, ...]) -> None:
        prefix, paths = split_argument(written)
        parts = [part for path in paths for part in read_parts(path)]
        argument = Argument(parts[0].name, prefix, self.options.for_file(names_of(prefix, paths)))
        format = recognise(parts[0])
        if other := next((part for part in parts if recognise(part) is not format), None):
            raise InputError(f"{argument.name} is {format.value}, but {other.name} is not. Name each alone.")
        if format is Format.PARQUET:
            self.tables.append(parquet_table(ParquetParts(parts), roles, argument, self.wanted))
        elif format in (Format.LINES, Format.TURTLE, Format.RDF_XML):
            self.triples += parts
        elif format is Format.GRAPHML:
            self.rows += [rows for part in parts for rows in read_graphml(part, prefix)]
        elif format is Format.ATTRIBUTES:
            for part in parts:
                self.rows += read_edge_list(part.text(self.options.encoding), part.name, prefix)
        else:
            sheet = read_sheet(parts, roles, argument.options)
            # A sheet has no more use for the bytes.
            del parts
            if holds_patterns(sheet):
                self.rows += read_patterns(sheet, argument.name, argument.options.columns)
            else:
                self.tables += sheet_tables(sheet, roles, argument, self.wanted)

    def assembled(self) -> MemoryReader:
        rows, doubts = rows_of(self.tables)
        if self.triples:
            from .rdf import read_rdf

            self.rows += read_rdf(self.triples, self.options.encoding)
        graph = assemble(rows + self.rows).graph
        check_ids(graph, self.tables)
        unread = {f.name for table in self.tables for f in table.header.properties if f not in table.fields}
        return MemoryReader(graph, unread, [*doubts, *doubts_about_names(graph, self.tables)])
