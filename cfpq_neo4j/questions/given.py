"""Finds the nodes that a question's keys and selectors name, or says why they name none or too many."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..errors import InputError, suggestion
from ..graph.graph import ArrayGraph
from ..graph.reader import AskedKeys, Fetch, Key, NodeRecord, Reader, Vocabulary, as_label_keys
from ..plan import Plan
from ..plan.needs import ELEMENT_ID, Selector
from ..values import readings, show
from .question import Question

MOST_LISTED = 5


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
    given = {at: graph.positions(_union(list(islice(each, len(question.given[at]))))) for at in columns}
    # A snapshot lacks the nodes that are on none of its relationships.
    return graph, key, {column: found[found >= 0] for column, found in given.items()}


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
