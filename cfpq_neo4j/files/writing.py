"""Properties in the form in which a CSV file gives them back unchanged."""

import warnings

import pyarrow as pa

from ..errors import CfpqWarning, InputError
from ..graph.buffers import text_array
from ..graph.column import Column
from ..values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Value, to_text
from ..values.comparison import as_list
from .delimited import Sheet
from .header import EDGE_ROLES, TYPED, Field
from .options import FileFormat
from .properties import read_properties

TYPE_NAMES: dict[type, str] = {
    int: "int",
    float: "float",
    bool: "boolean",
    str: "string",
    Point: "point",
    Duration: "duration",
    Date: "date",
    DateTime: "datetime",
    LocalDateTime: "localdatetime",
    Time: "time",
    LocalTime: "localtime",
}


def csv_property(name: str, column: Column) -> tuple[str, Column]:
    """The header and cells for an edge file. The header has a type only where the cells would not show it.

    A column of several kinds has no type, and reads back as whatever its text looks like.

    >>> csv_property("code", Column.of(["7"]))[0], csv_property("tags", Column.of([(1, 2)]))
    ('code:string', ('tags:int[]', Column.of(['1;2'])))
    """
    codes, distinct = column.codes()
    values = distinct.tolist()
    types = {type(item) for value in values for item in as_list(value)}
    type_name = TYPE_NAMES.get(types.pop()) if len(types) == 1 else "float" if types == {int, float} else None
    if any(isinstance(value, tuple | bytes) for value in values):
        cells = Column.of(";".join(map(to_text, as_list(value))) for value in values)
        return f"{name}:{type_name or 'string'}[]", cells.decode(codes)
    plain_name = name.casefold() not in EDGE_ROLES and not TYPED.fullmatch(name)
    if type_name not in ("int", "float", "boolean", "string"):
        distinct = Column.of(map(to_text, values))
    if plain_name and (not type_name or _reads_back(values)):
        return name, distinct.decode(codes)
    return f"{name}:{type_name or 'string'}", distinct.decode(codes)


def _reads_back(values: list[Value]) -> bool:
    cells = pa.chunked_array([text_array(list(map(to_text, values)))])
    with warnings.catch_warnings(action="ignore", category=CfpqWarning):
        try:
            read = read_properties(Sheet([""], [cells], str, ","), [Field(0, "")], FileFormat())[""]
        except InputError:
            return False
    return read.encoding.kind == Column.of(values).encoding.kind and bool(read.present.all())
