"""From file names to a graph."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn
from ...values import show
from ..buffers import text_array, to_numpy
from ..column import Column
from ..encodings import Dictionary
from ..graph import Graph
from ..header import EDGE_ROLES, NODE_ROLES, Header, find_roles, read_header
from ..memory import MemorySource
from ..tables import EdgeTable, NodeTable, Place, assemble
from ..tabular import from_arrow, is_text
from .delimited import read_sheet
from .options import Options
from .properties import read_properties
from .unpack import PARQUET, Part, read_parts, split_argument

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class _File:
    """`prefix` is the type or the labels that came before the file's name, as in `KNOWS=knows.csv`."""

    header: Header
    columns: list[pa.ChunkedArray]
    properties: dict[str, Column]
    place: Place
    prefix: str | None

    def text(self, role: str) -> pa.ChunkedArray:
        column = self.columns[self.header.roles[role]]
        try:
            return column if is_text(column.type) else column.cast(pa.large_string())
        except pa.ArrowException:
            raise InputError(f"{self.place(0)}: the {role} must be text or a number.") from None


def read_files(
    edge_paths: Iterable[Path],
    node_paths: Iterable[Path] = (),
    columns: Mapping[str, str] | None = None,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> MemorySource:
    """The graph in CSV or Parquet files. Raises `InputError`, with file and line, for a bad row.

    `columns` gives the header of a role, as in `{"source": "from"}`. The other options are for
    files whose content leaves a doubt.
    """
    options = Options(columns or {}, delimiter, encoding, decimal, date_order)
    source = _read_all(edge_paths, node_paths, options)
    _warn_of_lookalikes(source.graph)
    # Arrow would keep the memory that the cells took, which is several times that of the graph.
    pa.default_memory_pool().release_unused()
    return source


def _read_all(edge_paths: Iterable[Path], node_paths: Iterable[Path], options: Options) -> MemorySource:
    edges = [_read(os.fspath(path), EDGE_ROLES, options) for path in edge_paths]
    nodes = [_read(os.fspath(path), NODE_ROLES, options) for path in node_paths]
    qualify = _ids_clash(edges, nodes)
    return assemble(
        [
            EdgeTable(
                _ids(f, "source", qualify), _types(f), _ids(f, "target", qualify), f.properties, f.place
            )
            for f in edges
        ],
        [NodeTable(_ids(f, "id", qualify), _labels(f), f.properties, f.place) for f in nodes],
    )


def _read(argument: str, roles: tuple[str, ...], options: Options) -> _File:
    prefix, paths = split_argument(argument)
    parts = [part for path in paths for part in read_parts(path)]

    def header_of(names: list[str]) -> Header:
        optional = (
            ("type",) if prefix and "type" not in find_roles(names, roles, options.columns).values() else ()
        )
        return read_header(
            names, tuple(r for r in roles if r not in optional), options.columns, parts[0].name
        )

    if parts[0].data.startswith(PARQUET):
        table = _read_parquet(parts)
        header = header_of(table.column_names)
        properties = _parquet_properties(table, header, argument)
        return _File(header, table.columns, properties, lambda row: f"{argument}, row {row + 1}", prefix)
    sheet = read_sheet(parts, roles, options)
    header = header_of(sheet.names)
    for position, (name, column) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        # pandas and R write their row numbers first, without a name.
        if position and not name and column.null_count < len(column):
            warn(f"{parts[0].name}: column {position + 1} has no name, and is left out.")
    return _File(
        header, sheet.columns, read_properties(sheet, header.properties, options), sheet.place, prefix
    )


def _read_parquet(parts: list[Part]) -> pa.Table:
    import pyarrow.parquet as parquet

    try:
        tables = [parquet.ParquetFile(pa.BufferReader(part.data)).read() for part in parts]
        table = pa.concat_tables(tables, promote_options="permissive") if len(tables) > 1 else tables[0]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {parts[0].name} as Parquet: {str(error).splitlines()[0]}") from None
    return table.drop_columns([name for name in table.column_names if name.startswith("__index_level_")])


def _parquet_properties(table: pa.Table, header: Header, name: str) -> dict[str, Column]:
    properties = {}
    for field in header.properties:
        try:
            properties[field.name] = from_arrow(table.column(field.position))
        except InputError as error:
            warn(f"{name}, column {field.name!r}: {error} The column is left out.")
    return properties


def _types(file: _File) -> Column:
    if "type" not in file.header.roles:
        return Column.constant(file.prefix, len(file.columns[0]))
    types = from_arrow(file.text("type"))
    if not file.prefix:
        return types
    rows = np.where(types.present, np.arange(len(types)), len(types))
    return Column.concat([types, Column.of([file.prefix])]).take(rows)


def _labels(file: _File) -> list[Column]:
    fixed = [*file.header.fixed_labels, *filter(None, [file.prefix])]
    constant = [Column.constant(label, len(file.columns[0])) for label in fixed]
    return [from_arrow(file.columns[position]) for position in file.header.labels] + constant


def _ids(file: _File, role: str, qualify: bool) -> pa.ChunkedArray:
    space = file.header.spaces.get(role)
    if not (qualify and space):
        return file.text(role)
    before, colon = text_array([space, ":"])
    return pc.binary_join_element_wise(before, file.text(role).cast(before.type), colon)


def _ids_clash(edges: list[_File], nodes: list[_File]) -> bool:
    """Whether two id spaces of `neo4j-admin`, as in `:ID(Person)` and `:ID(Movie)`, share an id."""
    uses = [(file, role) for file in nodes + edges for role in file.header.spaces if role != "type"]
    spaces: dict[str, list[pa.Array]] = {file.header.spaces[role]: [] for file, role in uses}
    if len(spaces) < 2:
        return False
    for file, role in uses:
        spaces[file.header.spaces[role]] += file.text(role).cast(pa.large_string()).chunks
    distinct = [
        pa.chunked_array(chunks, pa.large_string()).unique().drop_null() for chunks in spaces.values()
    ]
    counts = pa.chunked_array(distinct).value_counts()
    shared = to_numpy(counts.field("counts"), np.int64) > 1
    if shared.any():
        id = counts.field("values")[int(shared.argmax())].as_py()
        example = show(f"{max(spaces)}:{id}")
        warn(f"Several id spaces have the id {show(id)}, so every id starts with its space, as in {example}.")
    return bool(shared.any())


def _warn_of_lookalikes(graph: Graph) -> None:
    """Names that a reader takes for one, such as é as one character and as two, cut paths in silence."""
    seen: dict[str, str] = {}
    for name in graph.types:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        # Grammars of brackets often pair a with A.
        if other != name and len(name) > 2:
            warn(f"{other!a} and {name!a} are two types, though they look alike.")
    ids = graph.node_properties["id"].encoding
    if not isinstance(ids, Dictionary) or pc.all(pc.string_is_ascii(ids.texts)).as_py():
        return
    plain = pc.utf8_normalize(ids.texts, form="NFKD")
    counts = plain.value_counts()
    repeated = to_numpy(counts.field("counts"), np.int64) > 1
    if repeated.any():
        alike = ids.texts.filter(pc.equal(plain, counts.field("values")[int(repeated.argmax())])).to_pylist()
        warn(f"{alike[0]!a} and {alike[1]!a} are two ids, though they look alike.")
