"""Names and values as Cypher text. Nothing here imports the driver."""

import math
import re
from uuid import UUID

from ..errors import InputError
from ..values import Point, Value, Vector, show, to_text
from ..values.convert import FUNCTIONS

# Quotes and backslashes end a string, `&` and `#` cut a Browser link, and a terminal obeys the rest.
_UNSAFE = re.compile("['\"\\\\&#\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_SHORT = {"'": "\\'", '"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


def is_writable(name: str) -> bool:
    """Whether a type, label or property can have this name."""
    return bool(name) and len(name) < 16_384 and not re.search("[\x00\ud800-\udfff]", name)


def quote(name: str) -> str:
    r"""A type, label or property name in backticks. Raises `InputError` if Neo4j cannot have it.

    The server replaces `\u0060` before it looks for the closing backtick, so backslashes need escaping too.

    >>> print(quote("a`b"), quote(r"\u0060"))
    `a``b` `\u005Cu0060`
    """
    if not is_writable(name):
        raise InputError(f"Neo4j cannot have the name {name[:60]!r}: it is empty, too long, or holds NUL.")
    return "`" + name.replace("\\", "\\u005C").replace("`", "``") + "`"


def literal(value: Value) -> str:
    r"""A value for a statement that must stand without parameters.

    >>> from cfpq_neo4j.values import Date
    >>> print(literal(("it's", 1.5, Date(31), None)))
    ['it\'s', 1.5, date('1970-02-01'), null]
    """
    match value:
        case None:
            return "null"
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case float():
            return _float(value)
        case str():
            return "'" + _UNSAFE.sub(lambda m: _SHORT.get(m[0]) or f"\\u{ord(m[0]):04X}", value) + "'"
        case bytes():
            return literal(tuple(memoryview(value).cast("b")))
        case tuple():
            return f"[{', '.join(map(literal, value))}]"
        case UUID() | Vector():
            return show(value)
        case Point(srid, coordinates):
            axes = "".join(f", {axis}: {literal(at)}" for axis, at in zip("xyz", coordinates, strict=False))
            return f"point({{srid: {srid}{axes}}})"
    return f"{FUNCTIONS[type(value)]}({literal(to_text(value))})"


def _float(number: float) -> str:
    if math.isfinite(number):
        return repr(number).replace("e+", "e")
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"
