"""From the files of one argument to a table: its header, and the columns that will be read."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Mask
from ..budget import checkpoint, room
from ..errors import InputError
from ..graph.buffers import from_numpy, text_array, to_numpy
from ..graph.tabular import is_text
from ..values.model import SECOND
from .assembly import UNTYPED, note_untyped, warn_undirected
from .cells import Place, all_match, are_filled, chained, joined, only
from .delimited import Body
from .formats import Part
from .header import (
    EDGE_ROLES,
    NODE_ROLES,
    Field,
    FileFormat,
    Header,
    Maker,
    find_roles,
    id_roles,
    read_header,
    recognise_headings,
)
from .layout import find_layout, own_header

if TYPE_CHECKING:
    from pyarrow.parquet import ColumnChunkMetaData, ParquetFile

# For relationships and for nodes, the names of the properties to read, or `None` for all.
PropertyNames = Mapping[tuple[str, ...], Collection[str] | None]

# A number or an offset, with the levels that tell where nulls and lists are.
CELL_BYTES = 24
# Buffers grow by doubling, and the old one is there until it is copied.
GROWTH = 3


@dataclass(frozen=True)
class Argument:
    """Files named together. `prefix` is the type or the labels before them, as in `KNOWS=knows.csv`."""

    name: str
    prefix: str | None
    options: FileFormat


@dataclass(frozen=True)
class Sheet:
    """Text under its header. `comments` are the lines above a list that has none, and else `None`."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    place: Place
    delimiter: str
    header_line: int
    comments: str | None = None

    def only(self, rows: Mask, places: slice = slice(None)) -> Self:
        checkpoint(8 * len(rows) + 2 * sum(column.nbytes for column in self.columns))
        kept, place = np.flatnonzero(rows), self.place
        columns = [column.take(from_numpy(kept)) for column in self.columns[places]]
        return replace(self, names=self.names[places], columns=columns, place=lambda row: place(kept[row]))


@dataclass(frozen=True)
class Table:
    """`fields` are the properties to read, perhaps `by_name`. Only a table of text has a `sheet`."""

    argument: Argument
    header: Header
    fields: list[Field]
    columns: Mapping[int, pa.ChunkedArray]
    place: Place
    sheet: Sheet | None = None
    by_name: bool = False

    @property
    def id_roles(self) -> list[str]:
        return [role for role in ("source", "target", "id") if role in self.header.roles]

    @property
    def size(self) -> int:
        return len(self.columns[self.header.positions()[0]])

    def texts(self, role: str) -> list[pa.ChunkedArray]:
        """The columns of a role, with null for an empty cell."""
        columns = [self.columns[position] for position in self.header.roles.get(role, [])]
        if self.sheet:
            return [only(column, are_filled(column)) for column in columns]
        checkpoint(sum(32 * len(column) for column in columns if not is_text(column.type)))
        try:
            return [column if is_text(column.type) else column.cast(pa.large_string()) for column in columns]
        except pa.ArrowException:
            raise InputError(f"{self.place(0)}: the {role} must be text or a number.") from None

    def find(self, roles: Iterable[str], text: str) -> str | None:
        """The place of a row that has this text in one of the roles."""
        wanted = text_array([text])
        for role, column in [(each, own) for each in roles for own in self.texts(each)]:
            found = pc.match_substring(column, text) if role == "labels" else pc.is_in(column, wanted)
            if (rows := to_numpy(found, np.bool_)).any():
                return self.place(int(rows.argmax()))
        return None


def read_sheet(parts: list[Part], roles: tuple[str, ...], options: FileFormat) -> Sheet:
    """The first part holds the header. Empty rows, and repeats of the header, are left out."""
    texts = [part.text(options.encoding) for part in parts]
    layout = find_layout(texts[0], parts[0].name, roles, options)
    maker, found = recognise_headings(layout.names, roles, options.columns)
    names, is_plain = layout.names, maker is Maker.PLAIN
    is_trusted = _is_trusted(names, options) or not is_plain
    dialect = replace(layout.dialect, is_plain=is_plain, is_trusted=is_trusted)
    places = [at for at, role in found.items() if role != "labels"]
    bodies: list[Body] = []
    for part, text in zip(parts, texts, strict=True):
        top = own_header(text, part.name, layout, places) if bodies else (layout.lines_before, layout.start)
        bodies.append(Body(part.name, text[top[1] :], top[0] + 1, dialect, len(names), layout.has_header))
    tables = [body.columns() for body in bodies]
    columns = list(map(joined, zip(*tables, strict=True)))
    place = chained((len(table[0]) for table in tables), [body.place for body in bodies])
    comments = None if layout.has_header else texts[0][: layout.start]
    sheet = Sheet(names, columns, place, dialect.delimiter, layout.lines_before, comments)
    filled = are_filled(columns[0])
    if not filled.all():
        filled = np.logical_or.reduce(list(map(are_filled, columns)))
    are_rows = filled & ~_repeated_headers(sheet)
    return sheet if are_rows.all() else sheet.only(are_rows)


def _is_trusted(names: list[str], options: FileFormat) -> bool:
    """Whoever names the quote, or declares a column of text, knows what the quotes enclose."""
    return options.quote is not None or any(name.endswith(":string") for name in names)


def _repeated_headers(sheet: Sheet) -> Mask:
    """Where files were joined, the header comes again, perhaps in another case."""
    named = {at: name.lower() for at, name in enumerate(sheet.names) if name}
    names, headings = list(named.values()), pc.ascii_lower(text_array(sheet.names))
    repeats = np.full(len(sheet.columns[0]), len(sheet.columns) > 1 and bool(named))
    for column in (sheet.columns[at] for at in named if repeats.any()):
        repeats &= to_numpy(pc.is_in(pc.ascii_lower(column), headings), np.bool_)
    for row in np.flatnonzero(repeats).tolist():
        own = [sheet.columns[at][row].as_py().lower() for at in named]
        if own != names and sorted(own) == sorted(names):
            fix = "Give the rows below it a file of their own."
            raise InputError(f"{sheet.place(row)}: the header comes again in another order. {fix}")
        repeats[row] = own == names
    return repeats


def sheet_tables(
    sheet: Sheet, roles: tuple[str, ...], argument: Argument, wanted: PropertyNames
) -> list[Table]:
    """One table, or two where APOC has put the nodes to the left of the relationships and above them."""
    starts = [at for at, role in find_roles(sheet.names, EDGE_ROLES, {}).items() if role == "source"]
    maker, _ = recognise_headings(sheet.names, NODE_ROLES, {})
    if maker is Maker.APOC and any(starts):
        is_node = are_filled(sheet.columns[0])
        is_edge = are_filled(sheet.columns[starts[0]]) | ~is_node
        if not (is_node & is_edge).any():
            left, right = sheet.only(is_node, slice(starts[0])), sheet.only(is_edge, slice(starts[0], None))
            nodes = _sheet_table(left, NODE_ROLES, replace(argument, prefix=None), wanted)
            return [nodes] if roles == NODE_ROLES else [nodes, _sheet_table(right, roles, argument, wanted)]
    has_ids = "id" in find_roles(sheet.names, NODE_ROLES, argument.options.columns).values()
    if roles == NODE_ROLES and not has_ids and any(name.endswith(":LABEL") for name in sheet.names):
        # `neo4j-admin` takes nodes without ids, though no relationship can then name them.
        ids = text_array([f"{argument.name}:{row + 1}" for row in range(len(sheet.columns[0]))])
        sheet = replace(sheet, names=[*sheet.names, ":ID"], columns=[*sheet.columns, pa.chunked_array([ids])])
    return [_sheet_table(sheet, roles, argument, wanted)]


def _sheet_table(sheet: Sheet, roles: tuple[str, ...], argument: Argument, wanted: PropertyNames) -> Table:
    is_bare_list = sheet.comments is not None and roles == EDGE_ROLES
    if is_bare_list and not argument.prefix and not _has_types(sheet.names, argument):
        note_untyped(argument.name)
        argument = replace(argument, prefix=UNTYPED)
    header = _header(sheet.names, roles, argument)
    # SNAP and KONECT say in a comment what kind of graph it is.
    if re.search(r"(?m)^(?:% *sym\b|# *Undirected graph)", sheet.comments or ""):
        warn_undirected(argument.name)
    if re.match(r"% *bip\b", sheet.comments or ""):
        header.spaces = {"source": "left", "target": "right"}
    fields = _chosen(header, wanted[roles])
    for at in header.positions(fields):
        if not _is_trusted(sheet.names, argument.options) and all_match(sheet.columns[at], "^'.*'$"):
            raise InputError(
                f"{sheet.place(0)}: each cell of {sheet.names[at]!r} stands in single quotes. If they only "
                """enclose it, give --quote "'". If they are text, give --quote '"'."""
            )
    return Table(argument, header, fields, dict(enumerate(sheet.columns)), sheet.place, sheet)


def _has_types(names: Sequence[str], argument: Argument) -> bool:
    return "type" in find_roles(names, EDGE_ROLES, argument.options.columns).values()


def _header(names: Sequence[str], roles: tuple[str, ...], argument: Argument) -> Header:
    maker, _ = recognise_headings(names, roles, argument.options.columns)
    if (argument.prefix or maker is Maker.NEPTUNE) and not _has_types(names, argument):
        roles = tuple(id_roles(roles))
    return read_header(names, roles, argument.options.columns, argument.name)


def _chosen(header: Header, wanted: Collection[str] | None) -> list[Field]:
    """The fields to read, in any letter case so that a wrong one is found."""
    folded = {name.casefold() for name in wanted or ()}
    return [field for field in header.properties if wanted is None or field.name.casefold() in folded]


# Chosen columns of a Parquet table.
# A file stores a repeated value once, so its size tells little of the memory that its columns take. They
# are read in batches that fit even if every cell holds the longest value.


def parquet_table(
    parts: list[Part], roles: tuple[str, ...], argument: Argument, wanted: PropertyNames
) -> Table:
    name, by_name = argument.name, wanted[roles] is not None
    try:
        names = _parquet_names(parts)
        header = _header(names, roles, argument)
        fields = _chosen(header, wanted[roles])
        columns = _parquet_columns(parts, {at: names[at] for at in sorted(header.positions(fields))})
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {name} as Parquet: {str(error).splitlines()[0]}") from None
    return Table(argument, header, fields, columns, lambda row: f"{name}, row {row + 1}", by_name=by_name)


def _parquet_names(parts: Sequence[Part]) -> list[str]:
    schemas = [_open(part).schema_arrow for part in parts]
    schema = pa.unify_schemas(schemas, promote_options="permissive") if parts[1:] else schemas[0]
    return [name for name in schema.names if not name.startswith("__index_level_")]


def _parquet_columns(parts: Sequence[Part], chosen: Mapping[int, str]) -> dict[int, pa.ChunkedArray]:
    """`chosen` has the name at each position that is wanted."""
    names = list(dict.fromkeys(chosen.values()))
    unit = "us" if any(_has_far_times(part, names) for part in parts) else "ns"
    tables = [table for part in parts for table in _tables(part, names, unit)]
    table = pa.concat_tables(tables, promote_options="permissive" if parts[1:] else "none")
    # Two columns may have one name.
    places = {name: iter(table.schema.get_all_field_indices(name)) for name in names}
    return {at: table.column(next(places[name])) for at, name in chosen.items()}


def _open(part: Part, **options: object) -> ParquetFile:
    from pyarrow.parquet import ParquetFile

    file = pa.OSFile(os.fsencode(part.name)) if part.on_disk else pa.BufferReader(part.data)
    return ParquetFile(file, **options)


def _has_far_times(part: Part, names: list[str]) -> bool:
    """Spark and Hive store times as INT96. Read as nanoseconds, those after the year 2262 wrap round."""
    file = _open(part)
    leaves = zip(file.reader.column_paths, file.schema, strict=True)
    times = [path[0] for path, leaf in leaves if path[0] in names and leaf.physical_type == "INT96"]
    tables = _tables(part, times, "s") if times else ()
    arrays = (_innermost(chunk) for table in tables for column in table.columns for chunk in column.chunks)
    seconds = (to_numpy(array, np.int64) for array in arrays if pa.types.is_timestamp(array.type))
    return any((np.abs(each) >= 2**63 // SECOND).any() for each in seconds)


def _tables(part: Part, names: list[str], int96_unit: str) -> Iterator[pa.Table]:
    file = _open(part, coerce_int96_timestamp_unit=int96_unit)
    leaves = [leaf for leaf, path in enumerate(file.reader.column_paths) if path[0] in names]
    if not file.metadata.num_rows:
        yield _plain(file.read(names, use_threads=False))
    for group in range(file.num_row_groups):
        rows = file.metadata.row_group(group).num_rows
        chunks = {leaf: file.metadata.row_group(group).column(leaf) for leaf in leaves}
        # The pages as they are stored and unpacked, and the values that they spell out.
        fixed = sum(c.total_compressed_size + GROWTH * c.total_uncompressed_size for c in chunks.values())
        checkpoint(fixed)
        each_row = 1
        for leaf, chunk in chunks.items():
            cell = GROWTH * _repeated_bytes(part, file, group, leaf, chunk) + CELL_BYTES
            if file.schema.column(leaf).max_repetition_level:
                # One row's list may hold all the values.
                fixed += cell * chunk.num_values
            else:
                each_row += cell
        size = max(min((room() - fixed) // 4 // each_row, rows), 1)
        checkpoint(fixed + size * each_row)
        # Arrow's threads must not hold Python's bytes; see `arrow_file`.
        for batch in file.reader.iter_batches(size, [group], leaves, use_threads=part.on_disk):
            yield _plain(batch)
            checkpoint(size * each_row)


def _repeated_bytes(part: Part, file: ParquetFile, group: int, leaf: int, chunk: ColumnChunkMetaData) -> int:
    """The most bytes of one value that the file need not spell out, because it has done so before."""
    if chunk.physical_type != "BYTE_ARRAY":
        return int(file.schema.column(leaf).length)
    largest: int = chunk.total_uncompressed_size
    if "DELTA_BYTE_ARRAY" in chunk.encodings or GROWTH * largest * chunk.num_values < room() // 16:
        return largest
    if not any("DICTIONARY" in encoding for encoding in chunk.encodings):
        return 0
    # Read as a dictionary, the first row brings along all the values that the rows refer to.
    coded = _open(part, metadata=file.metadata, read_dictionary=[chunk.path_in_schema])
    values = _innermost(next(coded.reader.iter_batches(1, [group], [leaf], use_threads=False)).column(0))
    if not pa.types.is_dictionary(values.type) or not len(values.dictionary):
        return largest
    return int(pc.max(pc.binary_length(values.dictionary)).as_py())


def _innermost(values: pa.Array) -> pa.Array:
    while pa.types.is_nested(values.type):
        values = values.field(0) if pa.types.is_struct(values.type) else values.values
    return values


def _plain(table: pa.Table | pa.RecordBatch) -> pa.Table:
    """With the categories of pandas written out, while there is room for them."""
    columns = [c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns]
    return pa.Table.from_arrays(columns, table.column_names)
