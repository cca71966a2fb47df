"""Finds the nodes that selectors match, through an index where the database has one."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..graph.reader import Key, LabelKeys, as_label_keys
from ..plan.needs import ELEMENT_ID, Selector
from ..values import Value, equality_key, readings
from .catalogue import CATALOGUE
from .connection import Connection
from .failures import TooLarge
from .quoting import is_writable, literal, quote
from .scan import Match, Page, Scan, ints, joined, property_of, scan_all
from .schema import count_matches, indexed_labels, read_names, universal_labels
from .wire import pack_all

DOING = "finding the given nodes"
_ELEMENT_ID = re.compile(r"\d+:[0-9a-f-]{36}:(-?\d{1,19})")

Labels = tuple[str, ...]
# The values that each of a selector's properties may have.
Candidates = list[list[Value]]


def node_value(name: str) -> str:
    """The expression for a property of the node `x`, or for its element id."""
    return "elementId(x)" if name == ELEMENT_ID else property_of(name)


def key_value(key: Key) -> str:
    """The expression for the key of the node `x`."""
    keys = as_label_keys(key)
    defaults = ("id", "name", ELEMENT_ID) if keys.default is None else [keys.default]
    return f"coalesce({', '.join([*_by_label(keys), *map(node_value, defaults)])})"


def is_element_id(value: Value) -> bool:
    match = _ELEMENT_ID.fullmatch(value) if isinstance(value, str) else None
    return match is not None and -(2**63) <= int(match[1]) < 2**63


def _by_label(keys: LabelKeys) -> list[str]:
    return [f"CASE WHEN x:{quote(label)} THEN {property_of(name)} END" for label, name in keys.by_label]


class _Meaning(NamedTuple):
    """What a key can stand for: `expression`, at a node where `proviso` holds.

    Such a node has that value as a property of `seeks`, and the label beside that if there is one.
    """

    expression: str
    seeks: Sequence[tuple[str | None, str]]
    proviso: str = "true"


_AS_ELEMENT_ID = _Meaning(node_value(ELEMENT_ID), [(None, ELEMENT_ID)])
# For a selector that names no key.
_UNUSED = _Meaning("", [])


class Finder:
    def __init__(self, connection: Connection, budget: Budget | None) -> None:
        self._connection = connection
        self._budget = budget or Budget()

    def find(self, selectors: Sequence[Selector], key: Key) -> list[Ints]:
        """A key matches every node that goes by it, and the node that has it as its element id."""
        found = [joined([])] * len(selectors)
        shapes = defaultdict(list)
        for i, selector in enumerate(selectors):
            shapes[selector.labels, tuple(name for name, _ in selector.properties)].append(i)
        for (labels, names), indexes in shapes.items():
            # One meaning of the key after the other, since no index serves `coalesce`.
            for meaning in self._meanings(names, key):
                candidates = [_candidates(selectors[i], _expressions(names, meaning)) for i in indexes]
                if all(map(is_writable, labels)) and any(map(all, candidates)):
                    scan, match = self._search(labels, names, meaning, candidates)
                    for i, ids in zip(indexes, self._match(scan, match, candidates), strict=True):
                        found[i] = np.union1d(found[i], ids)
        return found

    def first_try(self, selector: Selector, key: Key) -> Match | None:
        """All that the selector matches, if one search finds that."""
        names = tuple(name for name, _ in selector.properties)
        searches = [
            (meaning, candidates)
            for meaning in self._meanings(names, key)
            if all(candidates := _candidates(selector, _expressions(names, meaning)))
        ]
        if not names or len(searches) != 1 or not all(map(is_writable, selector.labels)):
            return None
        ((meaning, candidates),) = searches
        return self._search(selector.labels, names, meaning, [candidates])[1]

    def _meanings(self, names: Sequence[str | None], key: Key) -> list[_Meaning]:
        if None not in names:
            return [_UNUSED]
        keys = as_label_keys(key)
        meanings, earlier = [], _by_label(keys)
        if earlier:
            meanings.append(_Meaning(f"coalesce({', '.join(earlier)})", keys.by_label))
        for name in ("id", "name") if keys.default is None else [keys.default]:
            if name in read_names(self._connection, self._budget).properties:
                proviso = " AND ".join(f"{each} IS NULL" for each in earlier) or "true"
                if not earlier or self._may_be_a_key(name, proviso):
                    meanings.append(_Meaning(property_of(name), [(None, name)], proviso))
                earlier = [*earlier, property_of(name)]
        return [*meanings, _AS_ELEMENT_ID]

    def _may_be_a_key(self, name: str, proviso: str) -> bool:
        """A search without an index scans each time. This scans only once between two commits."""
        if indexed_labels(self._connection, name, self._budget):
            return True
        where = f"NOT x:{CATALOGUE} AND {proviso} AND {property_of(name)} IS NOT NULL"
        (is_one,) = self._connection.memory.search(
            [f"EXISTS {{ MATCH (x) WHERE {where} }}"], self._budget, DOING
        )
        return bool(is_one)

    def _match(self, scan: Scan, match: Match, candidates: list[Candidates]) -> list[Ints]:
        """For each selector, the nodes at which every property or key has one of its candidates."""
        pages: Iterable[Page] | None = None
        if scan.properties:
            with suppress(TooLarge):
                pages = [scan.read(self._connection, match.clauses, {}, self._budget, DOING)]
        if pages is None:
            (total,) = count_matches(self._connection, [scan.pattern], self._budget)
            pages = scan_all(self._connection, scan, total, self._budget, DOING)
        nodes: dict[tuple[Hashable, ...], list[int]] = defaultdict(list)
        for ids, *columns in pages:
            for node, *row in zip(ids, *columns, strict=True):
                nodes[tuple(map(equality_key, row))].append(node)
        return [
            np.unique(joined([ints(nodes[tuple(map(equality_key, row))]) for row in product(*own)]))
            for own in candidates
        ]

    def _search(
        self, labels: Labels, names: Sequence[str | None], meaning: _Meaning, candidates: list[Candidates]
    ) -> tuple[Scan, Match]:
        """The same nodes in two ways: for a scan in pages, and through the indexes."""
        expressions, lists, parameters = _expressions(names, meaning), [], {}
        for i in range(len(names)):
            values = [value for own in candidates for value in own[i]]
            parameters[f"p{i}"], has_times = pack_all(values)
            lists.append(literal(tuple(values)) if has_times else f"$p{i}")
        where = " AND ".join(
            [f"NOT x:{CATALOGUE}", meaning.proviso, *map("{} IN {}".format, expressions, lists)]
        )
        places = meaning.seeks if None in names else [(None, name) for name in names[:1]]
        seeks = self._seeks(labels, places, is_key=tuple(names) == (None,))
        sought = lists[names.index(None) if None in names else 0] if names else ""
        branches = [f"MATCH {_pattern(own)} WHERE {node_value(name)} IN {sought}" for own, name in seeks]
        if len(branches) == 1:
            clauses = f"{branches[0]} AND {where}"
        else:
            clauses = f"CALL () {{ {' RETURN x UNION '.join(branches)} RETURN x }} WITH x WHERE {where}"
        scan = Scan(_pattern(labels), where, properties=expressions, parameters=parameters)
        return scan, Match(clauses, parameters)

    def _seeks(
        self, labels: Labels, seeks: Sequence[tuple[str | None, str | None]], is_key: bool
    ) -> list[tuple[Labels, str]]:
        """Labels and a property, for each place to look. Only a label brings in an index."""
        found: list[tuple[Labels, str]] = []
        for label, name in seeks:
            assert name is not None
            if label is not None or labels or name == ELEMENT_ID:
                found.append((labels if label is None else (*labels, label), name))
            else:
                found += [(own, name) for own in self._covering(name, is_key)]
        return found

    def _covering(self, name: str, is_key: bool) -> list[Labels]:
        """Sets of labels, of which every node with this property has one.

        A question's key must name one node. So a second one elsewhere would bring an error, and no more rows.
        """
        memory = self._connection.memory
        universal = universal_labels(self._connection, self._budget)
        indexed = indexed_labels(self._connection, name, self._budget)
        if indexed and set(indexed).isdisjoint(universal):
            others = f"!({'|'.join(map(quote, [CATALOGUE, *indexed]))})"
            stray = f"EXISTS {{ MATCH (x:{others}) WHERE {property_of(name)} IS NOT NULL }}"
            if not (memory.search if is_key else memory.recall)([stray], self._budget, DOING)[0]:
                return [(label,) for label in indexed]
        return [tuple(universal)]


def _expressions(names: Sequence[str | None], meaning: _Meaning) -> list[str]:
    return [meaning.expression if name is None else node_value(name) for name in names]


def _pattern(labels: Sequence[str]) -> str:
    return f"(x{''.join(f':{quote(label)}' for label in labels)})"


def _candidates(selector: Selector, expressions: list[str]) -> Candidates:
    candidates: Candidates = []
    for expression, (_, value) in zip(expressions, selector.properties, strict=True):
        if expression == _AS_ELEMENT_ID.expression:
            candidates.append([value] if is_element_id(value) else [])
        else:
            candidates.append(
                list(readings(value)) if isinstance(value, str) and not selector.typed else [value]
            )
    return candidates
