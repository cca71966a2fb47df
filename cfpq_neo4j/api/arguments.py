"""What each argument of a public function may be. One name means one thing throughout the API."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar, get_args

from ..budget import Budget
from ..errors import InputError, nearest
from ..language.tree import Program
from ..modes import Mode
from ..values import is_drivers_node
from .limits import is_count, is_seconds, parse_size

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class Kind(NamedTuple):
    """`allows` may also say no by raising `TypeError`, `ValueError` or `InputError`."""

    wanted: str
    allows: Callable[[Any], object]


def instance(wanted: str, types: Any) -> Kind:
    return Kind(wanted, lambda value: isinstance(value, types))


def optional(kind: Kind) -> Kind:
    return Kind(kind.wanted, lambda value: value is None or kind.allows(value))


def several(wanted: str, types: Any) -> Kind:
    """One of these, or many. An iterator is let through, since a look would use it up."""

    def allows(value: Any) -> bool:
        if isinstance(value, types):
            return True
        if isinstance(value, Collection):
            return all(isinstance(item, types) for item in value)
        return isinstance(value, Iterable)

    return Kind(wanted, allows)


def _mapping(wanted: str, values: type = object) -> Kind:
    def allows(value: Any) -> bool:
        return not value or (hasattr(value, "items") and all(isinstance(v, values) for _, v in value.items()))

    return Kind(wanted, allows)


def _is_flag(value: Any) -> bool:
    """Whatever has a truth value, except for text that is true to Python and says no to a reader."""
    return not (value and isinstance(value, str) and value.lower() in ("false", "no", "off", "0"))


def _are_keys(value: Any) -> bool:
    """Only one of them can be for all labels."""
    if isinstance(value, Mapping):
        return all(isinstance(part, str) for item in value.items() for part in item)
    keys = [value] if isinstance(value, str) else value
    are_texts = isinstance(keys, Sequence) and all(isinstance(key, str) for key in keys)
    return are_texts and sum("." not in key for key in keys) <= 1


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns")


def _is_transaction(value: Any) -> bool:
    from ..adapter.connection import is_transaction

    return is_transaction(value)


TEXT = instance("text", str)
FLAG = Kind("True or False", _is_flag)
COUNT = Kind("a whole number, 0 or more", is_count)
SECONDS = Kind("a positive number of seconds", is_seconds)
FRAME = Kind("a pandas DataFrame", _is_frame)
TABLE = Kind("an Arrow table or a Polars frame", lambda value: hasattr(value, "__arrow_c_stream__"))
NETWORK = Kind("a graph of networkx", lambda value: hasattr(value, "is_multigraph"))
FILES = several("a path, or a list of paths", str | os.PathLike)
PROGRAM = instance("a parsed program, its text, or the Path of its file", Program | str | os.PathLike)
NODE = Kind(
    "a key, or a selector such as select('id=a')",
    lambda value: is_drivers_node(value) or not (isinstance(value, Mapping) or _is_frame(value)),
)
NODES = Kind("a list of keys or selectors, such as one column of a frame", lambda value: not _is_frame(value))

KINDS = {
    **dict.fromkeys(["name", "a", "b", "encoding", "decimal", "date_order"], optional(TEXT)),
    **dict.fromkeys(["delimiter", "array_delimiter", "quote"], optional(TEXT)),
    **dict.fromkeys(["adopt", "dry_run", "force", "overwrite", "strict", "write"], FLAG),
    **dict.fromkeys(["element_ids", "equivalent", "lazy", "unique_keys", "with_length"], FLAG),
    **dict.fromkeys(["limit", "max_length"], optional(COUNT)),
    **dict.fromkeys(["source", "target"], NODE),
    **dict.fromkeys(["sources", "targets", "changed"], NODES),
    "against": optional(PROGRAM),
    "bind": _mapping("a dict from columns to keys or selectors"),
    "budget": optional(instance("a Budget", Budget)),
    "columns": _mapping("a dict from roles to headers, as in {'source': 'from'}", str),
    "file": optional(instance("the name of a file", str | os.PathLike)),
    "format": Kind("csv, json, table or parquet", lambda value: value in ("csv", "json", "table", "parquet")),
    "interval": Kind(SECONDS.wanted, lambda value: 0 < value < 1e6),
    "key": optional(Kind("one property, or a list such as ['Person.xref', 'Airport.iata']", _are_keys)),
    "max_changes": COUNT,
    "may_be_empty": optional(several("the name of a type, label or property, or a list of them", str)),
    "memory": optional(Kind("a number of bytes, or a size such as '2GB'", parse_size)),
    "minimize": optional(instance("the name of one property", str)),
    "mode": optional(Kind("walk, trail, acyclic or simple", lambda value: value in get_args(Mode))),
    "params": _mapping("a dict from names to values"),
    "program": PROGRAM,
    "scheduler": optional(
        Kind(
            "a Dask client, or an address",
            lambda value: isinstance(value, str) or hasattr(value, "scheduler"),
        )
    ),
    "properties": several("the name of a property, or a list of them", str),
    "show": several("the name of a property, or a list of them", str),
    "stop": Kind("a threading.Event", lambda value: not value or hasattr(value, "is_set")),
    "threads": optional(Kind("a whole number, 1 or more", lambda value: is_count(value) and value > 0)),
    "timeout": optional(SECONDS),
    "transaction": optional(Kind("an open transaction of the synchronous driver", _is_transaction)),
    "types": several("the name of a relationship type, or a list of them", str),
}


def checked(
    keywords: type | None = None, **own: Kind
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Make a function raise `InputError` for an argument of the wrong kind, before it does anything.

    `keywords` is the `TypedDict` of its `**` parameter, and `own` gives the kinds that `KINDS` does not.
    """

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        parameters = inspect.signature(function).parameters
        named = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD and name != "self"]
        every = KINDS | own
        kinds = {name: every[name] for name in [*named, *(keywords.__annotations__ if keywords else ())]}
        positional = [name for name, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]

        @functools.wraps(function)
        def call(*values: Parameters.args, **given: Parameters.kwargs) -> Result:
            for name, value in [*zip(positional, values, strict=False), *given.items()]:
                if name != "self":
                    _check(name, value, kinds)
            return function(*values, **given)

        return call

    return decorate


def _check(name: str, value: object, kinds: Mapping[str, Kind]) -> None:
    if name not in kinds:
        other = nearest(name, sorted(kinds))
        raise TypeError(f"There is no keyword `{name}`." + (f" Did you mean `{other}`?" if other else ""))
    try:
        allowed = bool(kinds[name].allows(value))
    except (TypeError, ValueError, InputError):
        allowed = False
    if not allowed:
        shown = repr(value)
        if len(shown) > 60 or "\n" in shown:
            shown = f"this {type(value).__name__}"
        raise InputError(f"`{name}` must be {kinds[name].wanted}, not {shown}.")
