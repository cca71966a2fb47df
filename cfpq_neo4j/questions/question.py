"""What a caller asks, checked and in one form, and the nodes that its keys and selectors name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .. import language
from ..arrays import Ints
from ..budget import Budget
from ..errors import InputError, suggestion
from ..graph.graph import ArrayGraph
from ..graph.reader import AskedKeys, Fetch, Key, NodeRecord, Reader, Vocabulary, as_label_keys, properties_in
from ..language.definitions import Definitions
from ..language.derives import require_bounded
from ..language.tree import Head, Program, everything_in
from ..modes import Mode
from ..plan import Plan
from ..plan.needs import ELEMENT_ID, Selector
from ..values import Value, as_params, from_python, is_drivers_node, readings, show
from ..values.conditions import Property, quote_name

MOST_LISTED = 5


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


def fetch_given(
    reader: Reader, question: Question, plan: Plan, shown: Sequence[str] | None, budget: Budget
) -> tuple[ArrayGraph, Key, dict[int, Ints]]:
    """The graph, its key, and the positions of the nodes for each column.

    Each selector must match a node, and a bare key only one.
    """
    columns = sorted(question.given, key=lambda column: column != plan.start_column)
    start = None if plan.start_column is None else question.given[plan.start_column]
    others = tuple(each for at in columns if at != plan.start_column for each in question.given[at])
    wanted = Fetch(plan.needs, start, others, question.key, shown)
    graph, key, matches = reader.fetch(wanted, budget)
    for selector, found in zip(wanted.selectors, matches, strict=True):
        if not len(found):
            other_type = _has_other_type(reader, selector, question.key, budget)
            raise InputError(_no_match(selector, key, reader.vocabulary(budget), other_type))
        if len(found) > 1 and [name for name, _ in selector.properties] == [None]:
            raise InputError(_several(reader, selector, found, key, budget))
    each = iter(matches)
    # A snapshot lacks the nodes that are on none of its relationships.
    given = {at: graph.present(_union(list(islice(each, len(question.given[at]))))) for at in columns}
    return graph, key, given


def _union(arrays: Sequence[Ints]) -> Ints:
    return arrays[0] if len(arrays) == 1 else np.unique(np.concatenate([np.empty(0, np.int64), *arrays]))


def _has_other_type(reader: Reader, selector: Selector, keys: AskedKeys, budget: Budget) -> bool:
    """Whether a node would match if `7` and `"7"` were the same."""
    values = (value for _, value in selector.properties)
    if not selector.typed or all(isinstance(value, str) and len(readings(value)) == 1 for value in values):
        return False
    return len(reader.fetch(Fetch(others=(selector.untyped(),), keys=keys), budget).matches[0]) > 0


def _no_match(selector: Selector, key: Key, vocabulary: Vocabulary, other_type: bool) -> str:
    wanted = [f"the label `{label}`" for label in selector.labels]
    names: dict[str | None, str] = {
        None: key if isinstance(key, str) else "the key",
        ELEMENT_ID: "the element id",
    }
    wanted += [f"{names.get(name, name)} {show(value)}" for name, value in selector.properties]
    message = f"No node has {' and '.join(wanted)}." if wanted else "The graph has no nodes."
    if other_type:
        return f"{message} One has it as another type: 7 is not '7', and the ids of a file are text."
    named = [("label", label, vocabulary.labels) for label in selector.labels]
    named += [
        ("property", name, vocabulary.properties)
        for name, _ in selector.properties
        if name and name != ELEMENT_ID
    ]
    for kind, name, known in named:
        if name not in known:
            return f"{message} The graph has no {kind} `{name}`.{suggestion(name, known)}"
    for by, value in selector.properties:
        if selector.typed and by is None and value in vocabulary.properties:
            return f"{message} To go by that property in `sources` or `targets`, write select('{value}=…')."
    if key is None and any(name is None for name, _ in selector.properties):
        return (
            f"{message} A node's key is its id, else its name. For another property, write property=value, "
            "or choose the key with --key or --unique-keys."
        )
    return message


def _several(reader: Reader, selector: Selector, found: Ints, key: Key, budget: Budget) -> str:
    nodes = reader.nodes(found[:MOST_LISTED], budget)
    patterns = [_pattern_of(node, key) for node in nodes]
    lines = [
        pattern if patterns.count(pattern) == 1 else f"{pattern}, with the element id {node.element_id}"
        for node, pattern in zip(nodes, patterns, strict=True)
    ]
    if len(found) > MOST_LISTED:
        lines.append("…")
    return "\n  ".join(
        [
            f"{len(found):,} nodes have the key {show(selector.properties[0][1])}:",
            *lines,
            "Give such a selector in place of the key. It may match several nodes. In Python, pass it to "
            "select(), which also takes element_id=.",
        ]
    )


def _pattern_of(node: NodeRecord, key: Key) -> str:
    """A selector with the node's labels and every property that could be its key."""
    keys = as_label_keys(key)
    own = [name for label, name in keys.by_label if label in node.labels]
    names = [name for name in dict.fromkeys([*own, keys.default, "id", "name"]) if name in node.properties]
    return str(Selector(node.labels, tuple((name, node.properties[name]) for name in names if name))).strip()
