"""From file names to a graph."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from ..budget import Budget
from ..errors import InputError
from ..graph.memory import MemoryReader
from .assembly import GraphRows, assemble, read_edge_list
from .formats import Format, Part, read_parts, recognise, split_argument
from .graphml import read_graphml
from .header import EDGE_ROLES, NODE_ROLES, FileFormat, names_of
from .joining import check_ids, doubts_about_names, rows_of
from .patterns import holds_patterns, read_patterns
from .tables import Argument, PropertyNames, Table, parquet_table, read_sheet, sheet_tables

Path = str | os.PathLike[str]
# Tables, and the parts that hold RDF, become rows only when all of their kind are there.
Content = GraphRows | Table | Part


def read_files(
    edge_paths: Iterable[Path],
    node_paths: Iterable[Path] = (),
    columns: Mapping[str, str] | None = None,
    *,
    edge_properties: Collection[str] | None = None,
    node_properties: Collection[str] | None = None,
    budget: Budget | None = None,
    **choices: Any,
) -> MemoryReader:
    """The graph in files of any format that is read. Raises `InputError`, with file and line, for a bad row.

    `columns` and the `choices` are those of `FileFormat`. Where properties are listed, no others are read.
    """
    options, budget = FileFormat(columns or {}, **choices), budget or Budget()
    arguments: list[tuple[tuple[str, ...], str]] = [(EDGE_ROLES, os.fspath(path)) for path in edge_paths]
    arguments += [(NODE_ROLES, os.fspath(path)) for path in node_paths]
    options.require_files({name for _, written in arguments for name in names_of(*split_argument(written))})
    wanted, contents = {EDGE_ROLES: edge_properties, NODE_ROLES: node_properties}, list[Content]()
    for roles, written in arguments:
        with budget.during(f"reading {written}"):
            contents += _read(written, roles, options, wanted)
    with budget.during("making a graph of the files"):
        reader = _assembled(contents, options)
    # Arrow would keep the memory that the cells took, which is several times that of the graph.
    del contents
    pa.default_memory_pool().release_unused()
    return reader


def _read(
    written: str, roles: tuple[str, ...], options: FileFormat, wanted: PropertyNames
) -> Sequence[Content]:
    prefix, paths = split_argument(written)
    parts = [part for path in paths for part in read_parts(path)]
    argument = Argument(parts[0].name, prefix, options.for_file(names_of(prefix, paths)))
    format = recognise(parts[0])
    if other := next((part for part in parts if recognise(part) is not format), None):
        raise InputError(f"{argument.name} is {format.value}, but {other.name} is not. Name each alone.")
    if format is Format.PARQUET:
        return [parquet_table(parts, roles, argument, wanted)]
    if format is Format.GRAPHML:
        return [rows for part in parts for rows in read_graphml(part, prefix)]
    if format is Format.ATTRIBUTES:
        return [rows for part in parts for rows in read_edge_list(part, prefix, options.encoding)]
    if format is not Format.TABLE:
        return parts
    sheet = read_sheet(parts, roles, argument.options)
    # A sheet has no more use for the bytes.
    del parts
    if holds_patterns(sheet):
        return read_patterns(sheet, argument.name, argument.options.columns)
    return sheet_tables(sheet, roles, argument, wanted)


def _assembled(contents: Sequence[Content], options: FileFormat) -> MemoryReader:
    tables = [each for each in contents if isinstance(each, Table)]
    rows, doubts = rows_of(tables)
    rows += [each for each in contents if isinstance(each, GraphRows)]
    if triples := [each for each in contents if isinstance(each, Part)]:
        from .rdf import read_rdf

        rows += read_rdf(triples, options.encoding)
    graph = assemble(rows).graph
    check_ids(graph, tables)
    unread = {f.name for table in tables for f in table.header.properties if f not in table.fields}
    return MemoryReader(graph, unread, [*doubts, *doubts_about_names(graph, tables)])
