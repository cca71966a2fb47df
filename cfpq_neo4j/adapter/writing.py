"""Writes changes to what a program derives."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..budget import Budget
from ..graph.column import Column
from ..graph.graph import ArrayGraph
from ..graph.reader import Key
from ..plan.needs import Needs
from ..tuning import TUNING
from ..values.conditions import TypeName
from .catalogue import CATALOGUE, LENGTH, MARKER, WITNESS_IDS
from .connection import result_of, started
from .derived import WITNESS, Layout
from .failures import Conflict, TooLarge, Unreachable
from .finding import key_value
from .lease import Fence, Lease, Write
from .quoting import is_writable, quote
from .reader import DatabaseReader
from .scan import ints, property_of
from .wire import pack_all, unpacked

# No node has this fingerprint, since each names the kind of its key.
UNKNOWN = ""
NODES_AT_ONCE = 100_000

# This many steps of witnesses, or characters of values, weigh as much as one more relationship.
STEPS_PER_ROW = 20
CHARACTERS_PER_ROW = 400
# After this many conflicts in a row, a batch is halved; after that many, the sync gives up.
CONFLICTS_TO_HALVE = 3
CONFLICTS_TO_FAIL = 45

# For each layout and action, how many rows were left out since a node had changed.
Skipped = Counter[tuple[Layout, str]]


# Tells the nodes that a sync has read from others that have got their ids since.
# Neo4j gives a deleted node's id to a new one within seconds. So a statement that gives nodes anything
# first checks that each has the fingerprint that it had, and one of the relationships that were read.


@dataclass(frozen=True)
class Fingerprints:
    """For some nodes, whose ids ascend, the text that the Cypher `expression` makes of each as `x`."""

    expression: str
    node_ids: Ints
    texts: NDArray[Any]


def fingerprint(needs: Needs, key: Key) -> str:
    """Cypher for a text with the key of the node `x`, and its needed labels and properties."""
    parts = [
        key_value(key),
        *(f"x:{quote(label)}" for label in sorted(needs.labels) if is_writable(label)),
        *map(property_of, sorted(needs.node_properties)),
    ]
    # The server makes the text and compares it, so no value depends on surviving a round trip. Even NaN
    # equals itself as text.
    items = (
        "reduce(s = '', item IN toStringList(coalesce([] + part, [])) | s + coalesce(item, '') + '\\u001F')"
    )
    return (
        f"reduce(t = '', part IN [{', '.join(parts)}] | t + left(valueType(part), 1) + {items} + '\\u001E')"
    )


def replaced_among(end: str, expression: str) -> str:
    """Clauses that give the index `i` of each node that fails the check. Its parameters begin with `end`."""
    node = f"MATCH (x) WHERE id(x) = {end}[i] AND {expression} = {end}_fingerprint[i]"
    edge = (
        f"UNWIND [2 * i, 2 * i + 1] AS k MATCH ()-[r]->() WHERE id(r) = {end}_edge[k] "
        f"AND type(r) = {end}_type[k] AND id(startNode(r)) = {end}_source[k] "
        f"AND id(endNode(r)) = {end}_target[k] RETURN r"
    )
    return (
        f"UNWIND range(0, size({end}) - 1) AS i WITH i "
        f"WHERE NOT EXISTS {{ {node} }} OR 2 * i < size({end}_edge) AND NOT EXISTS {{ {edge} }}"
    )


def read_fingerprints(
    reader: DatabaseReader, node_ids: Ints, expression: str, budget: Budget
) -> Fingerprints:
    texts = np.empty(len(node_ids), np.dtypes.StringDType())
    for part in (slice(start, start + NODES_AT_ONCE) for start in range(0, len(node_ids), NODES_AT_ONCE)):
        texts[part] = [
            text or UNKNOWN for text in reader.columns(node_ids[part], [expression], budget)[0].tolist()
        ]
    return Fingerprints(expression, node_ids, texts)


@dataclass(frozen=True)
class Ends:
    """The nodes of a graph that may get relationships, labels or values.

    One without a fingerprint counts as replaced.

    The fingerprints must be no newer than the graph, or one could be that of a replacement.
    """

    graph: ArrayGraph
    fingerprints: Fingerprints

    @property
    def check(self) -> str:
        """A clause that lists as `replaced` the ids of those nodes of `parameters` that fail the check."""
        failing = replaced_among("$end", self.fingerprints.expression)
        return f"CALL () {{ {failing} RETURN collect($end[i]) AS replaced }}"

    def parameters(self, node_ids: Ints) -> dict[str, list[Any]]:
        graph, distinct = self.graph, np.unique(node_ids)
        edges = self._two_edges[graph.positions(distinct)]
        # The nodes without a relationship come last, where the lists about relationships have ended.
        has_edges = edges[:, 0] >= 0
        ids = np.concatenate([distinct[has_edges], distinct[~has_edges]])
        edges, texts = edges[has_edges].ravel(), self._texts(ids)
        return {
            "end": ids.tolist(),
            "end_fingerprint": texts.tolist(),
            "end_edge": graph.edge_ids[edges].tolist(),
            "end_type": graph.edge_values(TypeName(), edges).tolist(),
            "end_source": graph.node_ids[graph.sources[edges]].tolist(),
            "end_target": graph.node_ids[graph.targets[edges]].tolist(),
        }

    def _texts(self, node_ids: Ints) -> NDArray[Any]:
        known = self.fingerprints.node_ids
        texts = np.full(len(node_ids), UNKNOWN, self.fingerprints.texts.dtype)
        places = np.searchsorted(known, node_ids)
        is_known = places < np.searchsorted(known, node_ids, side="right")
        texts[is_known] = self.fingerprints.texts[places[is_known]]
        return texts

    @cached_property
    def _two_edges(self) -> Ints:
        """For each node the positions of its first and last relationship, or -1. Either will do.

        A hub has too many to send. If both have gone, it waits for the next round.
        """
        graph = self.graph
        first, last = np.full(graph.node_count, graph.edge_count), np.full(graph.node_count, -1)
        stored = np.arange(graph.stored_count)
        for ends in graph.sources[stored], graph.targets[stored]:
            np.minimum.at(first, ends, stored)
            np.maximum.at(last, ends, stored)
        return np.column_stack([np.minimum(first, last), last])


@dataclass(frozen=True)
class Change:
    """One action on many relationships or nodes of one layout, as parallel lists.

    `columns` has `source` and `target` for new relationships, and otherwise `id`. Any other is a length or a
    part of a witness. `values` are the properties that the user named. An update also removes the retired
    ones, and a witness that it does not replace. To clear is only to remove the properties `cleared`.
    """

    action: Literal["create", "update", "clear", "delete"]
    layout: Layout
    columns: Mapping[str, list[Any]]
    values: Mapping[str, Column] = field(default_factory=dict)
    cleared: Sequence[str] = ()

    @property
    def checked(self) -> list[list[int]]:
        """The ids of the nodes that must still be those that were read."""
        if self.layout.type:
            return [self.columns["source"], self.columns["target"]] if self.action == "create" else []
        return [self.columns["id"]] if self.action in ("create", "update") else []

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def part(self, rows: slice) -> "Change":
        columns = {name: column[rows] for name, column in self.columns.items()}
        values = {name: column.take(rows) for name, column in self.values.items()}
        return replace(self, columns=columns, values=values)

    def weights(self) -> Ints:
        weights: Ints = np.ones(len(self), np.int64)
        if WITNESS_IDS in self.columns:
            weights += ints([len(ids or ()) for ids in self.columns[WITNESS_IDS]]) // STEPS_PER_ROW
        return weights + sum(column.text_sizes() for column in self.values.values()) // CHARACTERS_PER_ROW


def write(
    fence: Fence, ends: Ends, changes: Iterable[Change], total: int, creations: int, budget: Budget
) -> Skipped:
    """Of the `total` changes, the `creations` come last."""
    changes, first = iter(changes), _Writer(fence, ends, _Progress(total))
    for change in changes:
        if (
            change.action == "create"
            and creations > TUNING.batches_for_one * TUNING.write_batch
            and isinstance(fence, Lease)
        ):
            first.finish()
            pair = [_Writer(lane, ends, first.progress) for lane in fence.lanes()]
            _write_side_by_side(pair, chain([change], changes), budget)
            return pair[0].skipped + pair[1].skipped
        first.add(change)
    first.finish()
    return first.skipped


def _write_side_by_side(writers: Sequence["_Writer"], changes: Iterable[Change], budget: Budget) -> None:
    """If this fails, a writer may be left at work. Giving the lease back closes its fence."""
    running: list[Future[None]] = []

    def run(jobs: Iterable[Callable[[], None]]) -> None:
        for index, job in enumerate(jobs):
            if index < len(running):
                result_of(running[index], lambda: budget.tick(str(writers[0].progress)))
            running[index : index + 1] = [started(job)]

    # The changes ascend by source, so the halves lock few of the same nodes.
    for change in changes:
        halves = change.part(slice(len(change) // 2)), change.part(slice(len(change) // 2, None))
        run(partial(writer.add, half) for writer, half in zip(writers, halves, strict=True))
    run(writer.finish for writer in writers)
    for future in running:
        result_of(future, lambda: budget.tick(str(writers[0].progress)))


@dataclass
class _Progress:
    total: int
    done: int = 0

    def __str__(self) -> str:
        return f"writing ({self.done:,} of {self.total:,} changes done)"


class _Writer:
    """Gathers changes into batches, each of which is one transaction behind a fence."""

    def __init__(self, fence: Fence, ends: Ends, progress: _Progress) -> None:
        self.skipped: Skipped = Counter()
        self.progress = progress
        self._fence = fence
        self._ends = ends
        self._pending: list[Change] = []
        self._size = self._largest = TUNING.write_batch
        self._conflicts = 0

    def add(self, change: Change) -> None:
        self._pending += [change] if len(change) else []
        while _weight(self._pending) > self._size:
            self._send()

    def finish(self) -> None:
        while self._pending:
            self._send()

    def _send(self) -> None:
        batch, rest = _cut(self._pending, self._size)
        rows = sum(map(len, batch))
        try:
            self._commit(batch)
        except TooLarge:
            if rows == 1:
                raise
            self._size = self._largest = max(1, _weight(batch) // 2)
        except Conflict:
            self._conflicts += 1
            if self._conflicts == CONFLICTS_TO_FAIL:
                raise
            if self._conflicts % CONFLICTS_TO_HALVE == 0:
                self._size = max(1, _weight(batch) // 2)
            time.sleep(0.01 * self._conflicts)
        else:
            self._pending, self._conflicts = rest, 0
            self.progress.done += sum(len(change) for change in batch if change.action != "clear")
            self._size = min(2 * self._size, self._largest)

    def _commit(self, batch: list[Change]) -> None:
        changes = {f"c{i}_": change for i, change in enumerate(batch)}
        checked = {prefix: change for prefix, change in changes.items() if change.checked}
        clauses: list[str] = []
        parameters: dict[str, Any] = {}
        for prefix, change in changes.items():
            settings, values = _settings(change, prefix)
            clauses.append((_on_relationships if change.layout.type else _on_nodes)(change, prefix, settings))
            own = {**change.columns, **values, "type": change.layout.type}
            parameters |= {prefix + name: value for name, value in own.items()}
        if checked:
            ends = [ids for change in checked.values() for ids in change.checked]
            clauses.insert(0, self._ends.check)
            parameters |= self._ends.parameters(np.concatenate(ends, dtype=np.int64))
            texts = parameters["end_fingerprint"]
            if len(texts) > 2 and sum(map(len, texts)) > TUNING.fingerprint_characters:
                raise TooLarge
        returning = [f"{prefix}done" for prefix in checked]
        write = Write(" ".join(clauses), parameters, str(self.progress), (Unreachable,), returning)
        done = self._fence.commit(write)
        # Where the reply was lost, the next comparison finds what was skipped.
        for change, number in zip(checked.values(), done or (), strict=False):
            self.skipped[change.layout, change.action] += len(change) - number


def _weight(changes: Sequence[Change]) -> int:
    return sum(int(change.weights().sum()) for change in changes)


def _cut(changes: list[Change], size: int) -> tuple[list[Change], list[Change]]:
    """The first rows that weigh no more than `size`, but at least one, and the others."""
    for i, change in enumerate(changes):
        weights = change.weights().cumsum()
        fitting = max(int(np.searchsorted(weights, size, side="right")), 0 if i else 1)
        if fitting < len(change):
            head = [change.part(slice(fitting))] if fitting else []
            return changes[:i] + head, [change.part(slice(fitting, None)), *changes[i + 1 :]]
        size -= int(weights[-1])
    return changes, []


def _settings(change: Change, prefix: str) -> tuple[dict[str, str], dict[str, list[Any]]]:
    """Cypher for each property in row `i`, and the parameters that carry the values."""
    is_renewed = change.action == "update" and change.layout.type
    settings = dict.fromkeys((*change.layout.retired, *WITNESS), "null") if is_renewed else {}
    settings |= {name: f"${prefix}{name}[i]" for name in (LENGTH, *WITNESS) if name in change.columns}
    parameters = {}
    for number, (name, column) in enumerate(change.values.items()):
        parameters[f"v{number}"], has_times = pack_all(column.tolist())
        cell = f"${prefix}v{number}[i]"
        settings[name] = unpacked(cell) if has_times else cell
    return settings, parameters


def _on_relationships(change: Change, prefix: str, settings: Mapping[str, str]) -> str:
    cell = {name: f"${prefix}{name}[i]" for name in change.columns}
    rows = f"UNWIND range(0, size(${prefix}{next(iter(cell))}) - 1) AS i"
    if change.action == "create":
        stored = "".join(f", {quote(name)}: {value}" for name, value in settings.items())
        return (
            f"CALL (replaced) {{ {rows} WITH i "
            f"WHERE replaced = [] OR NOT ({cell['source']} IN replaced OR {cell['target']} IN replaced) "
            f"MATCH (a) WHERE id(a) = {cell['source']} MATCH (b) WHERE id(b) = {cell['target']} "
            f"CREATE (a)-[:{quote(change.layout.type)} {{{MARKER}: $name{stored}}}]->(b) "
            f"RETURN count(*) AS {prefix}done }}"
        )
    # Ids are reused within a second, so the id alone may by now be a relationship of the user's.
    ours = f"MATCH ()-[x]->() WHERE id(x) = {cell['id']} AND type(x) = ${prefix}type AND x.{MARKER} = $name"
    if change.action == "delete":
        return f"CALL () {{ {rows} {ours} DELETE x }}"
    if change.action == "clear":
        return f"CALL () {{ {rows} {ours} REMOVE {', '.join(map(property_of, change.cleared))} }}"
    return f"CALL () {{ {rows} {ours} {_setting(change, settings)} }}"


def _on_nodes(change: Change, prefix: str, settings: Mapping[str, str]) -> str:
    layout, node = change.layout, f"${prefix}id[i]"
    rows, match = f"UNWIND range(0, size(${prefix}id) - 1) AS i", f"MATCH (x) WHERE id(x) = {node}"
    label = [f"x:{quote(layout.label)}"] if layout.label else []
    if change.checked:
        return (
            f"CALL (replaced) {{ {rows} WITH i WHERE replaced = [] OR NOT {node} IN replaced {match} "
            f"{_setting(change, settings, label)} RETURN count(*) AS {prefix}done }}"
        )
    # The names are the program's on whichever node has the id by now, unless that is in the catalogue.
    names = map(property_of, change.cleared) if change.cleared else [*label, *map(property_of, layout.values)]
    return f"CALL () {{ {rows} {match} AND NOT x:{CATALOGUE} REMOVE {', '.join(names)} }}"


def _setting(change: Change, settings: Mapping[str, str], labels: Sequence[str] = ()) -> str:
    # Neo4j takes the two 02:30s of the night when clocks go back for one value, and would skip the write.
    zoned = [
        name for name, own in change.values.items() if own.encoding.kind in (None, "a datetime", "a list")
    ]
    cleared = "".join(f"REMOVE x.{quote(name)} " for name in zoned)
    stored = [f"x.{quote(name)} = {value}" for name, value in settings.items()]
    return f"{cleared}SET {', '.join([*stored, *labels])}"
