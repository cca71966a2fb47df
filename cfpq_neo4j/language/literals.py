"""From the spelling of a literal or name to its value. A bad spelling raises `ValueError`."""

import math
import re
from collections.abc import Callable

from .. import values
from ..values import Value
from ..values.model import INTEGERS

_ESCAPES = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", "'": "'", '"': '"', "\\": "\\", "`": "`"}
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)", re.DOTALL)
TOO_LARGE = "This number is too large for 64 bits."
WORDS = {"true": True, "false": False, "null": None}
TEMPORALS: dict[str, Callable[[str], Value]] = {
    "date": values.parse_date,
    "datetime": values.parse_datetime,
    "duration": values.parse_duration,
    "localdatetime": values.parse_local_datetime,
    "localtime": values.parse_local_time,
    "time": values.parse_time,
}


def name(spelling: str) -> str:
    return _whole_characters(spelling[1:-1].replace("``", "`")) if spelling[0] == "`" else str(spelling)


def number(spelling: str) -> int | float:
    """The number, which may be 2**63: only a sign can bring that one into range."""
    if re.fullmatch(r"0[0-9_]+", spelling):
        raise ValueError("A number may not start with 0. If it is text, put it in quotes.")
    integral = re.fullmatch(r"[0-9_]+|0[xXoO]\w+", spelling)
    try:
        value = int(spelling[:100], 0) if integral else float(spelling)
    except ValueError:
        raise ValueError("This is not a number. If it is text, put it in quotes.") from None
    if value > 2**63 if integral else math.isinf(value):
        raise ValueError(TOO_LARGE)
    return value


def in_range(value: Value) -> bool:
    return not isinstance(value, int) or value in INTEGERS


def string(spelling: str) -> str:
    return _whole_characters(_ESCAPE.sub(_unescape, spelling[1:-1]))


def _unescape(escape: re.Match[str]) -> str:
    code = escape[1]
    if len(code) > 1 and int(code[1:], 16) <= 0x10FFFF:
        return chr(int(code[1:], 16))
    if code not in _ESCAPES:
        raise ValueError("This string has an unknown escape. For a backslash itself, write \\\\.")
    return _ESCAPES[code]


def _whole_characters(text: str) -> str:
    """Join surrogate pairs, which is how Cypher spells characters above U+FFFF."""
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise ValueError("This text holds half of a character, or bytes that are not UTF-8.") from None
