"""The small pieces of the language that stand on a command line: selectors and parameter values."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from .. import values
from ..errors import InputError, LimitError, ProgramError
from ..plan.needs import Selector
from ..values import Value
from ..values.conditions import Literal, Parameter
from . import limits, literals, syntax
from .report import ProgramText

_NODE_PATTERN = re.compile(r"\s*(?:\(\s*+\w*\s*)?(?::|\{\s*(?:\w+|`[^`]*`)\s*:)")
_PROPERTY = re.compile(r"\s*([^\W\d]\w*|`(?:[^`]|``)+`)\s*=\s*(.*)", re.DOTALL)
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\"""", re.DOTALL)
_UNQUOTED_SLASH = re.compile(rf"""(?:[^'"/]|{_QUOTED.pattern})*+/""", re.DOTALL)
_TEMPORAL = re.compile(r"(?i)\s*(date|(local)?(date)?time|duration)\s*\(")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


def parse_selector(text: str, params: Mapping[str, Value] | None = None) -> Selector:
    """Read a key value, `property=value` or a node pattern. Raises `InputError` for a bad pattern.

    A value in quotes is text, whatever it looks like. `params` gives the values of a pattern's parameters.

    >>> parse_selector("Alice")
    Selector(labels=(), properties=((None, 'Alice'),), typed=False)
    >>> parse_selector(':Person {name: "Alice", age: 30}')
    Selector(labels=('Person',), properties=(('name', 'Alice'), ('age', 30)), typed=True)
    """
    _check_size(text, "selector")
    if _NODE_PATTERN.match(text):
        pattern = _pattern(text)
        return replace(
            pattern,
            properties=tuple((name, _filled(value, params or {})) for name, value in pattern.properties),
        )
    try:
        named = _PROPERTY.fullmatch(text)
        name, value = (literals.name(named[1]), named[2]) if named else (None, text)
        if _QUOTED.fullmatch(value):
            return Selector((), ((name, literals.string(value)),))
    except ValueError as problem:
        raise InputError(f"The selector {text!r} cannot be read. {problem}") from None
    return Selector((), ((name, value),), typed=False)


@lru_cache(256)
def _pattern(text: str) -> Selector:
    """Some of its values may be parameters."""
    written = ProgramText(text, "<selector>")
    selector: Selector = syntax.read(written, 0, len(written.text), "selector")
    return selector


def _filled(value: Value | Parameter, params: Mapping[str, Value]) -> Value:
    if not isinstance(value, Parameter):
        return value
    if value.name not in params:
        raise ProgramError(f"The parameter ${value.name} has no value.", value.position)
    return params[value.name]


def parse_parameter(text: str) -> Value:
    """The value of `--param name=text`: a literal of the language, an ISO date, or else the text.

    >>> [parse_parameter(text) for text in ("3", "'3'", "[1, 2.5]", "true", "007", "New York")]
    [3, '3', (1, 2.5), True, '007', 'New York']
    """
    _check_size(text, "parameter")
    if date := _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            return values.parse_datetime(text.replace(" ", "T", 1)) if date[1] else values.parse_date(text)
    if _UNQUOTED_SLASH.match(text):  # In a program, `1//2` would be 1 and a comment.
        return text
    written = ProgramText(text, "<parameter>")
    try:
        term = syntax.read(written, 0, len(written.text), "constant")
    except ProgramError:
        if _TEMPORAL.match(text):
            raise
        return text
    return term.value if isinstance(term, Literal) else text


def _check_size(text: str, what: str) -> None:
    if len(text) > limits.CHARACTERS:
        raise LimitError(f"A {what} may have at most {limits.CHARACTERS:,} characters.")
