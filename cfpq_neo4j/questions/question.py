"""What a caller asks, checked and in one form, whether it came from Python or a command line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import language
from ..errors import InputError
from ..graph.keys import properties_in
from ..graph.reader import AskedKeys
from ..language.answers import require_bounded
from ..language.definitions import Definitions
from ..language.tree import Head, PathMeasure, Program, everything_in
from ..modes import Mode
from ..plan.needs import ELEMENT_ID, Selector
from ..values import Value, as_params, from_python, is_drivers_node
from ..values.conditions import Property, quote_name


@dataclass(frozen=True)
class Question:
    """A rule or query of a program. `given` maps a node column's index to what it must match one of.

    With `minimize`, a rule's path costs the sum of that property. `mode` says what a listed path may repeat.
    """

    program: Program
    name: str
    head: Head
    params: Mapping[str, Value]
    given: Mapping[int, tuple[Selector, ...]]
    key: AskedKeys
    max_length: int | None
    minimize: str | None = None
    mode: Mode = "walk"
    may_be_empty: tuple[str, ...] = ()

    def properties(self) -> set[str]:
        """Every property that the selectors, the key or the statements in use name."""
        selected = (name for some in self.given.values() for one in some for name, _ in one.properties)
        names = {name for name in (*selected, *properties_in(self.key), self.minimize) if name is not None}
        for part in everything_in(Definitions(self.program.statements).reached_from(self.name)):
            if isinstance(part, Property):
                names.add(part.name)
            elif isinstance(part, PathMeasure) and part.property is not None:
                names.add(part.property)
        return names


def ask(
    program: Program,
    name: str | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    sources: Any = None,
    targets: Any = None,
    bind: Mapping[str, Any] | None = None,
    key: AskedKeys = (),
    max_length: int | None = None,
    minimize: str | None = None,
    mode: Mode = "walk",
    assume_utc: bool = False,
    may_be_empty: Iterable[str] = (),
) -> Question:
    """Check a caller's arguments. `sources` fixes the first node column, and `targets` the last.

    `assume_utc` is for files and DataFrames, where a time without a zone is in UTC.
    """
    name = language.choose_name(program, name)
    head = program.head(name)
    if minimize is not None and program.queries(name):
        raise InputError(
            f"--minimize is for a rule, and {name} is a query. "
            f"Put min(sum(p.{quote_name(minimize)})) AS cost into its head, beside the path p."
        )
    columns = head.nodes
    fixed = [(_column(name, columns, column), nodes, "`bind`") for column, nodes in (bind or {}).items()]
    if sources is not None or targets is not None:
        if len(columns) < (1 if targets is None or (head.values and sources is None) else 2):
            end = "source" if targets is None else "target"
            raise InputError(f"{name}({', '.join(head.columns)}) has no column of nodes to be the {end}.")
        ends = (0, sources, "`source` or `sources`"), (len(columns) - 1, targets, "`target` or `targets`")
        fixed += [end for end in ends if end[1] is not None]
    given: dict[int, tuple[Selector, ...]] = {}
    for index, nodes, argument in fixed:
        if index in given:
            raise InputError(f"The column `{columns[index]}` is fixed twice: by its name, and as an end.")
        given[index] = as_selectors(nodes, argument, assume_utc)
    if max_length is not None:
        require_bounded(program, [name])
        max_length = int(max_length)
    values = as_params(params, assume_utc)
    return Question(program, name, head, values, given, key, max_length, minimize, mode, tuple(may_be_empty))


def _column(name: str, columns: tuple[str, ...], column: str) -> int:
    if column not in columns:
        raise InputError(f"{name} has no column of nodes `{column}`. It has {', '.join(columns) or 'none'}.")
    return columns.index(column)


def as_selectors(nodes: Any, argument: str, assume_utc: bool = False) -> tuple[Selector, ...]:
    """From one key or selector, or many. `argument` is what the caller calls them."""
    many = isinstance(nodes, Iterable) and not isinstance(nodes, str | bytes) and not is_drivers_node(nodes)
    try:
        return tuple(_as_selector(node, assume_utc) for node in (nodes if many else [nodes]))
    except InputError as error:
        raise InputError(f"{argument} must hold keys or selectors. {error}") from None


def _as_selector(node: Any, assume_utc: bool) -> Selector:
    if isinstance(node, Selector):
        return node
    name, value = (
        (ELEMENT_ID, node.element_id) if is_drivers_node(node) else (None, from_python(node, assume_utc))
    )
    return Selector(properties=((name, value),))
