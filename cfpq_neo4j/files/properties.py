"""From a column of text to its values, by its heading or else by its cells, and back again."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from ..arrays import Mask
from ..budget import checkpoint
from ..errors import InputError
from ..graph.column import Column
from ..graph.reader import Doubt
from ..graph.tabular import from_arrow, to_arrow, to_arrow_text
from ..values import Point, Value, from_python, iso, show, to_text
from ..values.comparison import as_list
from ..values.convert import FUNCTIONS
from ..values.model import INTEGERS, SYSTEMS
from . import spellings
from .cells import Surroundings, TextCells, are_filled
from .header import ALL_ROLES, Field, FileFormat, Maker

# As spreadsheets write them in English, German, French, Spanish, Portuguese, Italian and Dutch.
TRUE = "(?i:true|wahr|vrai|verdadero|verdadeiro|vero|waar)"
BOOLEAN = f"{TRUE}|(?i:false|falsch|faux|falso|onwaar)"
# What R, SQL and spreadsheets write for a missing value. In a column of text it is text.
NO_VALUE = r"(?i:na|n/a|#n/a|null|none|nat|<na>)|\\N|-|#(?:DIV/0|VALUE|REF|NUM)!"
KINDS = {
    "numbers": rf"[{spellings.CURRENCIES}]? ?(?:{spellings.NUMBER}) ?[{spellings.CURRENCIES}%]?",
    "dates": spellings.TIME,
    "times": spellings.TIME_OF_DAY,
    "booleans": BOOLEAN,
}
# APOC writes its numbers, booleans and lists as JSON, and text as it is.
APOC_KINDS = (r"-?(?:0|[1-9]\d{0,17})(?:\.\d+)?(?:E-?\d+)?", "true|false", r"\[.*\]")
# A single dot is left out: 12.000 may as well be twelve.
GROUPED = rf"[+-]?[1-9]\d{{0,2}}(?:(?:[,{spellings.SPACES}]\d{{3}})+|(?:\.\d{{3}}){{2,}})"
SRIDS = {name: srid for srid, name in SYSTEMS.items()}

TYPE_NAMES = FUNCTIONS | {int: "int", float: "float", bool: "boolean", str: "string", Point: "point"}


def read_column(cells: TextCells, field: Field, around: Surroundings) -> Column:
    """Raises `InputError` for a cell that does not fit, or that leaves a doubt."""
    checkpoint(24 * len(cells.codes))
    if field.type == "string" and not field.is_list and field.maker is not Maker.APOC:
        return cells.as_text().decode(cells.codes)
    # Only declared text and lists can be empty. Elsewhere quotes around nothing are a missing value too.
    cells = cells if field.is_list else cells.without(~are_filled(cells.texts))
    filled = without_gaps(cells) if field.maker is Maker.PLAIN and field.type != "string" else cells
    values = None
    if len(filled.texts):
        values = _declared(filled, field, around) if field.type else _inferred(filled, field.maker, around)
    if values is not None or field.type:
        return (values or Column.missing(0)).decode(filled.codes)
    separator = around.options.array_delimiter
    if separator and field.maker is Maker.PLAIN and _hold(cells, separator).any():
        return cells.parsed(lambda text: tuple(map(str.strip, text.split(separator)))).decode(cells.codes)
    return cells.as_text().decode(cells.codes)


def without_gaps(cells: TextCells) -> TextCells:
    return cells.without(cells.matching(f"|{NO_VALUE}"))


def doubts_about(cells: TextCells, values: Column) -> Iterator[Doubt]:
    """Those about an untyped column that matter only if a program asks certain things of it."""
    name = cells.name
    if values.encoding.kind == "a number" and (twice := spellings.spelt_twice(cells)).any():
        fix = f"If they differ, as versions do, head the column {name}:string, or else {name}:float."
        yield Doubt(("=", name), f"{cells.about(twice)} equals another cell without its last zeros. {fix}")
    if values.encoding.kind == "text" and (parted := _hold(cells, "|;")).any():
        fix = f"If it is a list, give --array-delimiter. If not, head the column {name}:string."
        yield Doubt(("IN", name), f"{cells.about(parted)} is one text, in which IN finds no items. {fix}")


def _hold(cells: TextCells, characters: str) -> Mask:
    return cells.matching(f"(?s).*[{re.escape(characters)}].*")


def _inferred(cells: TextCells, maker: Maker, around: Surroundings) -> Column | None:
    if maker is not Maker.PLAIN:
        with suppress(InputError):
            if any(map(cells.all_match, APOC_KINDS)):
                return cells.parsed(_from_json)
        return spellings.infer_times(cells, around) if cells.all_match(spellings.ISO) else None
    if cells.all_match(BOOLEAN):
        return Column.of_array(cells.matching(TRUE))
    values = spellings.infer_numbers(cells, around) or spellings.infer_times(cells, around)
    if values is None:
        _refuse_strays(cells)
    return values


def _refuse_strays(cells: TextCells) -> None:
    """One slip would make a whole column text, and then no comparison with a number or date would hold."""
    rows = np.bincount(cells.codes[cells.codes >= 0], minlength=len(cells.texts))
    for kind, pattern in KINDS.items():
        strays = ~cells.matching(pattern)
        if 0 < rows[strays].sum() < rows.sum() / 2 and not cells.matching(spellings.CODE).any():
            raise cells.doubt(strays, f"is unlike most cells, which are {kind}", "Correct it, leave it empty")


def _declared(cells: TextCells, field: Field, around: Surroundings) -> Column:
    """The values of a column with a type in its header, such as `amount:int` or `tags:string[]`."""
    parse = _parser(field)
    if field.is_list:
        return _lists(cells, field, around.options.array_delimiter)
    if field.type in ("int", "float"):
        cells = spellings.undressed(cells)
    if field.type == "float" and cells.all_match(spellings.NUMBER):
        return spellings.read_numbers(cells, around, floats=True)
    if field.type == "int" and cells.all_match(r"-?\d{1,18}"):
        return spellings.read_numbers(cells, around)
    if field.type not in ("date", "datetime", "localdatetime"):
        return cells.parsed(parse)
    cells = spellings.in_iso(cells, around) or cells
    if field.type == "localdatetime" or field.options:
        return cells.parsed(parse)
    return spellings.read_dates(cells) if field.type == "date" else spellings.read_datetimes(cells)


def _lists(cells: TextCells, field: Field, separator: str | None) -> Column:
    barred = _hold(cells, "|") & ~_hold(cells, ";")
    if not separator and field.maker is Maker.PLAIN and barred.any():
        raise InputError(
            f"{cells.about(barred)} may be one item or several. "
            "Say what parts the items with --array-delimiter '|' or --array-delimiter ';'."
        )
    parse, separator = _parser(field), separator or ";"

    def items(text: str) -> list[str]:
        if field.maker is not Maker.NEPTUNE:
            return text.split(separator)
        return [item.replace("\\;", ";") for item in re.split(r"(?<!\\);", text)]

    return cells.parsed(lambda text: tuple(map(parse, items(text))) if text else ())


def _parser(field: Field) -> Callable[[str], Value]:
    options = dict(field.options)
    zone = options.get("timezone", "")

    def zoned(text: str) -> str:
        if not zone or re.search(r":.*[Z+\[-]", text):
            return text
        text += "" if ":" in text or field.type == "time" else "T00:00"
        return text + (zone if zone[0] in "+-" or zone == "Z" else f"[{zone}]")

    parse = PARSERS[str(field.type)]
    if field.type == "point":
        return lambda text: _point(text, options.get("crs"))
    if field.type == "boolean" and field.maker in (Maker.ADMIN, Maker.NEPTUNE):
        # Both take any other word for false.
        return lambda text: text.strip() == "true"
    if field.type in ("datetime", "time"):
        return lambda text: parse(zoned(text.strip()))
    return str if field.type == "string" else lambda text: parse(text.strip())


def _from_json(text: str) -> Value:
    """A time or point is an object of its type and its text, as in {"date": "2024-01-31"}."""

    def typed(entries: dict[str, str]) -> Value:
        ((type, value),) = entries.items()
        return PARSERS[type](value)

    try:
        return from_python(json.loads(text, object_hook=typed))
    except (ValueError, KeyError, AttributeError, RecursionError, InputError):
        raise ValueError(f"{show(text[:80])} is no value in JSON") from None


def parse_integer(text: str) -> int:
    # pandas writes the integers of a column with gaps as 7.0.
    ungrouped = re.sub(r"[^\d+-]", "", text) if re.fullmatch(GROUPED, text) else text
    digits = re.fullmatch(r"([+-]?[0-9]{1,30})(?:[.,]00?)?", ungrouped)
    if not digits or int(digits[1]) not in INTEGERS:
        raise ValueError(f"{show(text)} is not an integer of at most 64 bits")
    return int(digits[1])


def parse_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{show(text)} is not a number") from None


def parse_boolean(text: str) -> bool:
    if not re.fullmatch(f"{BOOLEAN}|[01]", text):
        raise ValueError(f"{show(text)} is neither true nor false")
    return bool(re.fullmatch(f"{TRUE}|1", text))


def _point(text: str, crs: str | None = None) -> Point:
    parts = {name.lower(): part for name, part in re.findall(r"(\w+)['\"]?\s*:\s*['\"]?([\w.+-]+)", text)}
    geographic = "longitude" in parts
    axes = [axis for axis in (("longitude", "latitude", "height") if geographic else "xyz") if axis in parts]
    usual = ("wgs-84" if geographic else "cartesian") + ("-3d" if len(axes) == 3 else "")
    srid = parts.get("srid") or SRIDS.get((parts.get("crs") or crs or usual).lower())
    if len(axes) < 2 or not srid or int(srid) not in SYSTEMS:
        raise ValueError(f"{show(text)} is not a point, as {{x: 1, y: 2}} or {{latitude: 5, longitude: 1}}")
    return Point(int(srid), tuple(parse_float(parts[axis]) for axis in axes))


PARSERS: dict[str, Callable[[str], Value]] = {
    "string": str,
    "int": parse_integer,
    "float": parse_float,
    "boolean": parse_boolean,
    "date": iso.parse_date,
    "datetime": iso.parse_datetime,
    "localdatetime": iso.parse_local_datetime,
    "time": iso.parse_time,
    "localtime": iso.parse_local_time,
    "duration": iso.parse_duration,
    "point": _point,
    "json": _from_json,
}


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
    for field, texts in _ways_to_write(values, may_be_untyped=is_plain and for_csv):
        cells = Column.of(texts).decode(codes)
        if _reads_back(cells, field, column):
            return name + (f":{field.type}" if field.type else "") + ("[]" if field.is_list else ""), cells
    return f"{name}:json", Column.of(json.dumps(value, default=_as_json) for value in values).decode(codes)


def _ways_to_write(values: list[Value], may_be_untyped: bool) -> Iterator[tuple[Field, list[str]]]:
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
