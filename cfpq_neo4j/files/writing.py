"""Columns in the form in which a file gives them back unchanged."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator

import pyarrow as pa

from ..errors import InputError
from ..graph.column import Column
from ..graph.tabular import from_arrow, to_arrow, to_arrow_text
from ..values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Value, to_text
from ..values.comparison import as_list
from .cells import Surroundings, TextCells
from .header import ALL_ROLES, Field, FileFormat
from .properties import doubts_about, read_column

KINDS = (int, float, Point, Duration, Date, DateTime, LocalDateTime, Time, LocalTime)
TYPE_NAMES: dict[type, str] = {kind: kind.__name__.lower() for kind in KINDS}
TYPE_NAMES |= {bool: "boolean", str: "string"}
# Text that a reader would doubt or change, unless its heading declares it.
SUSPECT = re.compile(r"^['(\[]|[\r\n]|^-?\d+\.0$|[eE]\+\d+$|^(?i:source|target)$")


def id_heading(role: str, ids: Column, types: Iterable[str]) -> str:
    """Raises `InputError` unless the texts of these keys, which are of distinct nodes, tell them apart."""
    texts = ["" if key is None else to_text(key) for key in ids.tolist()]
    if len(set(texts)) < len(texts) or any(not text or "\0" in text for text in texts):
        raise InputError("Some nodes lack the key or share one, so the file would merge them. Use another.")
    is_plain = all(
        unicodedata.is_normalized("NFC", text) and not SUSPECT.search(text) for text in (*texts, *types)
    )
    return role if is_plain else f"{role}:string"


def written_property(name: str, column: Column, for_csv: bool = True) -> tuple[str, Column]:
    """The heading and the cells. The heading has a type only where the cells would not show it.

    >>> written_property("code", Column.of(["7"]))[0], written_property("tags", Column.of([(1, 2)]))
    ('code:string', ('tags:int[]', Column.of(['1;2'])))
    >>> written_property("mixed", Column.of([1, "1"]))
    ('mixed:json', Column.of(['1', '"1"']))
    """
    codes, distinct = column.codes()
    values = distinct.tolist()
    is_plain = name.casefold() not in ALL_ROLES and bool(re.fullmatch(r"[^\W_][^:]*", name))
    if is_plain and not for_csv and repr(from_arrow(to_arrow(distinct)).tolist()) == repr(values):
        return name, column
    for field, texts in _spellings(values, may_be_untyped=is_plain and for_csv):
        cells = Column.of(texts).decode(codes)
        if _reads_back(cells, field, column):
            return name + (f":{field.type}" if field.type else "") + ("[]" if field.is_list else ""), cells
    return f"{name}:json", Column.of(json.dumps(value, default=_as_json) for value in values).decode(codes)


def _spellings(values: list[Value], may_be_untyped: bool) -> Iterator[tuple[Field, list[str]]]:
    """The simplest first. An empty cell would be a missing value, and no text file holds a NUL."""
    types = {TYPE_NAMES.get(type(item)) for value in values for item in as_list(value)}
    is_list = any(isinstance(value, tuple | bytes) for value in values)
    texts = [";".join(map(to_text, as_list(value))) for value in values]
    if len(types) != 1 or None in types or any(not text or re.search("[\0\ufeff]", text) for text in texts):
        return
    if may_be_untyped and not is_list and not ("string" in types and any(map(SUSPECT.search, texts))):
        yield Field(0, ""), texts
    yield Field(0, "", types.pop(), is_list), texts


def _reads_back(written: Column, field: Field, values: Column) -> bool:
    cells = TextCells.of("", pa.chunked_array([to_arrow_text(written)]), str)
    try:
        read = read_column(cells, field, Surroundings(FileFormat()))
    except InputError:
        return False
    is_doubtful = not field.type and any(doubts_about(cells, read))
    return repr(read.tolist()) == repr(values.tolist()) and not is_doubtful


def _as_json(value: Value) -> object:
    """UUIDs and vectors have no type in a file, and become text."""
    if isinstance(value, bytes):
        return as_list(value)
    return {TYPE_NAMES[type(value)]: to_text(value)} if type(value) in TYPE_NAMES else to_text(value)
