"""Puts a graph from files or DataFrames into the database. Loading it again adds nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Ints, Mask, pair_up, row_numbers
from ..budget import Budget
from ..errors import DatabaseError, InputError
from ..graph.column import Column, equality_codes
from ..graph.graph import ArrayGraph
from ..plan.needs import EdgeNeed
from ..tuning import TUNING
from ..values import Value, show
from ..values.conditions import Names
from .catalogue import CATALOGUE, MARKER
from .connection import PASSING, Connection, Failures
from .edges import Edges, read_types
from .failures import Conflict, Refused, TooLarge, Unreachable
from .quoting import quote
from .scan import joined
from .schema import count_nodes, count_types, ensure_unique, is_indexed
from .wire import objection, pack_all, unpacked

LABEL, KEY, CONSTRAINT = "Node", "id", "cfpq_node_id"
# Neo4j indexes no longer key.
LONGEST_KEY_BYTES = 8_000
_OVERWRITE = "allow it with --overwrite (in Python, overwrite=True)"


@dataclass(frozen=True)
class Loaded:
    """What is `kept` was there already, and lost no value. In an `updated` node, one was overwritten."""

    nodes_created: int
    nodes_kept: int
    relationships_created: int
    relationships_kept: int
    nodes_updated: int = 0

    def to_dict(self) -> dict[str, int]:
        return asdict(self)


def load(connection: Connection, graph: ArrayGraph, budget: Budget, overwrite: bool = False) -> Loaded:
    """Merge the nodes as `(:Node {id})`, and create the relationships that the database lacks.

    A row is there already if a relationship agrees with it in type, ends and the properties that the
    rows of its type use. Identical rows each need their own. Raises `InputError`, with nothing
    written, if Neo4j cannot store something, or if it would have to `overwrite` what the user has.
    """
    _check(graph)
    before = count_nodes(connection, LABEL, budget)
    if before and not overwrite and not is_indexed(connection, LABEL, KEY, budget):
        raise InputError(
            f"The database has :{LABEL} nodes of its own. Loading would merge with them by `{KEY}`, and "
            f"forbid two of them to share one.\n  Nothing was written. Use another database, or {_OVERWRITE}."
        )
    _ensure_index(connection, budget)
    updated = _count_overwritten(connection, graph, budget, overwrite) if before else 0
    try:
        node_ids = _merge_nodes(connection, graph, budget, overwrite)
        new_edges = sum(_add_edges(connection, graph, name, node_ids, budget) for name in graph.types)
    except Unreachable as error:
        raise Unreachable(f"{error}\n  A part may have been loaded. Loading again adds the rest.") from None
    new_nodes = count_nodes(connection, LABEL, budget) - before
    kept = graph.node_count - new_nodes - updated
    return Loaded(new_nodes, kept, new_edges, graph.edge_count - new_edges, updated)


def _check(graph: ArrayGraph) -> None:
    for name in (*graph.types, *graph.labels, *graph.node_properties, *graph.edge_properties):
        quote(name)
    if CATALOGUE in graph.labels or MARKER in graph.edge_properties:
        raise InputError(
            f"The label {CATALOGUE} and the property {MARKER} belong to `sync`. Rename or drop it."
        )
    for name, column in (*graph.node_properties.items(), *graph.edge_properties.items()):
        if column.encoding.kind in (None, "a list", "text"):
            for value in column.codes()[1].tolist():
                if reason := _objection(value, is_key=column is graph.node_properties[KEY]):
                    raise InputError(f"Neo4j cannot store {show(value)[:80]} in `{name}`: {reason}.")


def _objection(value: Value, is_key: bool) -> str | None:
    reason = objection(value)
    texts = (item for item in (value if isinstance(value, tuple) else (value,)) if isinstance(item, str))
    if is_key and not reason and any(len(text.encode()) > LONGEST_KEY_BYTES for text in texts):
        return f"an id may have {LONGEST_KEY_BYTES:,} bytes"
    return reason


def _ensure_index(connection: Connection, budget: Budget) -> None:
    try:
        ensure_unique(connection, CONSTRAINT, LABEL, KEY, budget)
    except Refused as refusal:
        if refusal.code == "ConstraintCreationFailed":
            raise DatabaseError(
                f"The database has several :{LABEL} nodes with one {KEY}, so a row cannot say which it means."
            ) from None
        # An index of the user's own stands in the constraint's way, and does its main job.
        if refusal.code != "IndexAlreadyExists":
            raise


def _count_overwritten(connection: Connection, graph: ArrayGraph, budget: Budget, is_allowed: bool) -> int:
    """The nodes to which the graph gives another value than the database has."""
    keys, overwritten = graph.node_properties[KEY], np.zeros(graph.node_count, np.bool_)
    for name, column in graph.node_properties.items():
        if name == KEY:
            continue
        # NaN differs even from itself, but its text does not.
        clauses = (
            f"MATCH (n:{LABEL} {{{KEY}: v0}}) WITH row, v1, n.{quote(name)} AS old "
            "WHERE old <> v1 AND (v1 = v1 OR toStringList([] + old) <> toStringList([] + v1)) "
            "RETURN collect(row)"
        )
        batches = _write(connection, clauses, [keys, column], budget, f"`{name}`", PASSING)
        nodes = [node for (rows,) in batches for node in rows]
        if nodes and not is_allowed:
            (key,) = keys.take(np.array([min(nodes)])).tolist()
            others = f" and of {len(nodes) - 1:,} more" if len(nodes) > 1 else ""
            raise InputError(
                f"Loading would overwrite `{name}` of the node {show(key)[:80]}{others}.\n"
                f"  Nothing was written. Leave that column out, or {_OVERWRITE}."
            )
        overwritten[nodes] = True
    return int(overwritten.sum())


def _merge_nodes(connection: Connection, graph: ArrayGraph, budget: Budget, overwrite: bool) -> Ints:
    """The id in the database of each node."""
    node_ids = np.empty(graph.node_count, np.int64)
    labels = [name for name in graph.labels if name != LABEL]
    others = {name: column for name, column in graph.node_properties.items() if name != KEY}
    for nodes in _alike([graph.labels[name] for name in labels], graph.node_count):
        own = "".join(f":{quote(name)}" for name in labels if graph.labels[name][nodes[0]])
        properties = _used(others, nodes)
        # An empty cell says nothing, so it leaves a value in the database alone.
        setting = "n.{0} = coalesce(v{1}, n.{0})" if overwrite else "n.{0} = coalesce(n.{0}, v{1})"
        settings = [setting.format(quote(name), i) for i, name in enumerate(properties, 1)]
        settings += [f"n{own}"] if own else []
        clauses = f"MERGE (n:{LABEL} {{{KEY}: v0}})" + (f" SET {', '.join(settings)}" if settings else "")
        columns = [graph.node_properties[KEY].take(nodes), *properties.values()]
        # Rows may come back in any order, so each says which it is.
        clauses += " RETURN collect(row), collect(id(n))"
        for rows, ids in _write(connection, clauses, columns, budget, "nodes", PASSING):
            node_ids[nodes[rows]] = ids
    return node_ids


def _add_edges(connection: Connection, graph: ArrayGraph, type_: str, node_ids: Ints, budget: Budget) -> int:
    rows = np.array(graph.types[type_])
    properties = _used(graph.edge_properties, rows)
    ends = graph.sources[rows], graph.targets[rows]
    wanted = [*(Column.of_array(node_ids[end]) for end in ends), *properties.values()]
    columns = [*wanted, *(graph.node_properties[KEY].take(end) for end in ends)]
    # As a negated need, it leaves out what `sync` wrote.
    need = EdgeNeed(Names((), negated=True), properties=frozenset(properties))
    stored = Edges.concat(list(read_types(connection, [need], count_types(connection, [type_]), {}, budget)))
    if len(stored.ids):
        present = [*map(Column.of_array, (stored.sources, stored.targets))]
        missing = _not_among(wanted, present + [stored.properties[name] for name in properties])
        columns = [column.take(missing) for column in columns]
    values = ", ".join(f"{quote(name)}: v{i}" for i, name in enumerate(properties, 2))
    # An id may by now be another node's, so the key must agree too.
    clauses = (
        f"MATCH (a) WHERE id(a) = v0 AND a.{KEY} = v{len(wanted)} AND a:{LABEL} "
        f"MATCH (b) WHERE id(b) = v1 AND b.{KEY} = v{len(wanted) + 1} AND b:{LABEL} "
        f"CREATE (a)-[:{quote(type_)} {{{values}}}]->(b) RETURN count(*)"
    )
    # A cut commit may have taken effect, and repeating it would make duplicates.
    created: int = sum(n for (n,) in _write(connection, clauses, columns, budget, f":{type_}", (Conflict,)))
    if created < len(columns[0]):
        raise DatabaseError(
            f"Nodes were deleted or changed while :{type_} was being loaded. Loading again adds the rest."
        )
    return created


def _write(
    connection: Connection,
    clauses: str,
    columns: Sequence[Column],
    budget: Budget,
    what: str,
    retry: Failures,
) -> Iterator[tuple[Any, ...]]:
    """Run the clauses in batches, with a `row`'s values as `v0`, `v1`, …, and yield each one's record."""
    done, size, total = 0, TUNING.write_batch, len(columns[0])
    while done < total:
        lists: dict[str, Any] = {"done": done}
        cells = ["$done + i AS row"]
        for i, column in enumerate(columns):
            lists[f"c{i}"], has_times = pack_all(column.take(slice(done, done + size)).tolist())
            cells.append(f"{unpacked(f'$c{i}[i]') if has_times else f'$c{i}[i]'} AS v{i}")
        statement = f"UNWIND range(0, size($c0) - 1) AS i WITH {', '.join(cells)} {clauses}"
        try:
            records = connection.write(
                statement, lists, budget, f"loading {what} ({done:,} of {total:,})", retry
            )
        except TooLarge:
            if size == 1:
                raise
            size //= 2
            continue
        yield records[0]
        done += size


def _used(columns: Mapping[str, Column], rows: Ints) -> dict[str, Column]:
    taken = {name: column.take(rows) for name, column in columns.items()}
    return {name: column for name, column in taken.items() if column.present.any()}


def _alike(masks: Sequence[Mask], total: int) -> list[Ints]:
    """The rows in groups that agree on every mask."""
    codes = row_numbers(masks or [np.zeros(total, np.bool_)])
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if total else []


def _not_among(wanted: Sequence[Column], present: Sequence[Column]) -> Mask:
    """The wanted rows that are left when each present row has claimed one equal to it."""
    size = len(wanted[0])
    # Null and NaN equal nothing, so they share the code -1. Here that is right: both stand for no value.
    columns = [joined(equality_codes(pair)) for pair in zip(wanted, present, strict=True)]
    codes, missing = row_numbers(columns), np.ones(size, np.bool_)
    missing[pair_up(codes[:size], codes[size:])[0]] = False
    return missing
