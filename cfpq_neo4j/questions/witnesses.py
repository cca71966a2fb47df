"""Paths in the user's names for nodes and rules: as witnesses, as a query's rows, or as a grammar."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..arrays import Crossing, Ints, Walks
from ..budget import checkpoint
from ..engine.moves.crossings import arrivals
from ..errors import warn
from ..graph.column import Column
from ..graph.graph import Rows
from ..graph.memory import records_in
from ..graph.reader import EdgeRecord
from ..render.path_grammar import NamedSymbol, PathGrammar, Terminal
from ..render.paths import STEPS_AT_ONCE, PathStep, Stop, reads_of
from ..render.proof import Item
from ..render.witness import Witness
from ..values import Value, show, to_python
from .request import Request

T = TypeVar("T")

EDGES_AT_ONCE = 10_000
# For so few, plain Python is quicker than the calls of NumPy.
FEW_NODES = 200


def items(request: Request, slices: Iterable[Rows], show: Sequence[str]) -> Iterator[Item]:
    """Each row as a rule's one witness or, for a query, as a dict of its columns."""
    head, namer = request.question.head, Namer(request, show)

    def new_keys(nodes: Ints) -> Iterable[Any]:
        warn_about_keys(column := node_keys(request).of(nodes))
        return map(to_python, column.tolist())

    keys = _Made(new_keys, request.graph.node_count)
    for rows in filter(len, slices):
        if not head.paths:
            yield from namer.witnesses(rows.paths[0], rows.values[0] if rows.values else None)
            continue
        values = [map(to_python, column.tolist()) for column in rows.values]
        names = (*head.nodes, *head.values, *head.paths)
        for cells in zip(
            *map(keys.of, rows.nodes.T), *values, *map(namer.witnesses, rows.paths), strict=True
        ):
            row = dict(zip(names, cells, strict=True))
            yield {name: row[name] for name in head.columns}


class Namer:
    """Makes witnesses of walks. It fetches each node and relationship once."""

    def __init__(self, request: Request, show: Sequence[str] = ()) -> None:
        self._request = request
        self._show = tuple(show)
        self._reads = reads_of(request.question.program, request.question.name, request.question.minimize)
        self._stops = _Made(partial(stops_of, request), request.graph.node_count)
        self._steps = _Made(partial(_new_steps, request), 2 * request.graph.edge_count)

    def witnesses(self, walks: Walks, costs: Column | None = None) -> Iterator[Witness]:
        request, sums = self._request, costs.tolist() if costs else [None] * len(walks)
        with request.budget.during(f"building a path of {walks.lengths.max():,} steps"):
            stops = self._stops.of(np.concatenate([arrivals(request.graph, walks.crossings), walks.starts]))
            steps = self._steps.of(walks.crossings)
        for at, (first, end) in enumerate(pairwise(walks.offsets.tolist())):
            spans = walks.spans[at] if walks.spans else ()
            own = [stops[len(steps) + at], *stops[first:end]], steps[first:end]
            yield Witness(*own, spans, request.reader.is_of_database, sums[at], self._show, self._reads)


def stops_of(request: Request, nodes: Ints) -> Iterable[Stop]:
    ids = request.graph.node_ids[nodes]
    return map(
        Stop,
        request.reader.values(ids, request.key, request.budget).tolist(),
        request.reader.nodes(ids, request.budget),
    )


def _new_steps(request: Request, crossings: Ints) -> Iterable[PathStep]:
    records = edge_records(request, crossings >> 1)
    return map(PathStep, records, (crossings & 1 == 0).tolist())


class _Made:
    """An object for each of some numbers below `count`, which is made when it is first needed."""

    def __init__(self, make: Callable[[Ints], Iterable[Any]], count: int) -> None:
        self._make = make
        self._count = count
        self._objects: dict[int, Any] = {}

    def of(self, numbers: Ints) -> list[Any]:
        distinct, places = distinct_nodes(numbers, self._count)
        new = [number for number in distinct.tolist() if number not in self._objects]
        for part in (new[at : at + STEPS_AT_ONCE] for at in range(0, len(new), STEPS_AT_ONCE)):
            checkpoint()
            self._objects.update(zip(part, self._make(np.array(part)), strict=True))
        objects = np.fromiter(map(self._objects.get, distinct.tolist()), object, len(distinct))
        return list(objects[places])


def path_grammar(request: Request) -> PathGrammar:
    productions = request.rule_paths().productions()
    graph = request.graph
    heads = list(dict.fromkeys(production.head for production in _ticking(request, productions)))
    crossings = list(
        {item for p in _ticking(request, productions) for item in p.body if isinstance(item, Crossing)}
    )
    edges = np.array([crossing.edge for crossing in crossings], np.int64)
    ends = np.array([(head.source, head.target) for head in heads], np.int64).ravel()
    nodes = np.unique(np.concatenate([ends, graph.sources[edges], graph.targets[edges]]))
    column = node_keys(request).of(nodes)
    warn_about_keys(column)
    keys = dict(zip(nodes.tolist(), column.tolist(), strict=True))
    symbols = {
        s: NamedSymbol(s.rule, keys[s.source], keys[s.target], s.variant) for s in _ticking(request, heads)
    }
    terminals = _terminals(request, crossings, keys)
    given = {end: set(nodes.tolist()) for end, nodes in request.given.items()}
    start = next(iter(request.plan.networks().values())).start
    starts = [
        symbol
        for s, symbol in symbols.items()
        if s.rule == start and all((s.source, s.target)[end] in given[end] for end in given)
    ]
    rank = {head: number for number, head in enumerate(heads)}
    productions.sort(key=lambda production: (rank[production.head], len(production.body)))
    rules = [
        (symbols[p.head], tuple(terminals[s] if isinstance(s, Crossing) else symbols[s] for s in p.body))
        for p in _ticking(request, productions)
    ]
    return PathGrammar(tuple(starts), tuple(rules))


def _terminals(
    request: Request, crossings: list[Crossing], keys: Mapping[int, Value]
) -> dict[Crossing, Terminal]:
    graph = request.graph
    edges = np.array([crossing.edge for crossing in crossings], np.int64)
    records = edge_records(request, edges)
    ends = zip(graph.sources[edges].tolist(), graph.targets[edges].tolist(), strict=True)
    looks = [
        (record.type, *(pair if crossing.forward else pair[::-1]), crossing.forward)
        for crossing, record, pair in zip(crossings, records, ends, strict=True)
    ]
    alike = Counter(looks)
    return {
        crossing: Terminal(look[0], keys[look[1]], keys[look[2]], look[3], record.element_id, alike[look] > 1)
        for crossing, record, look in _ticking(request, zip(crossings, records, looks, strict=True))
    }


def _ticking(request: Request, items: Iterable[T]) -> Iterator[T]:
    for item in items:
        request.budget.tick("naming the parts of the grammar")
        yield item


class NodeValues:
    """One value for each node, which is fetched when it is first asked for."""

    def __init__(self, node_ids: Ints, fetch: Callable[[Ints], Column]) -> None:
        self._node_ids = node_ids
        self._fetch = fetch
        # Each fetch makes a part. A node's place counts through all the parts from 1, and is 0 until then.
        self._parts: list[Column] = []
        self._starts = [1]
        self._places = np.zeros(len(node_ids), np.int32)

    def of(self, nodes: Ints) -> Column:
        """The values of these distinct node positions."""
        new = nodes[self._places[nodes] == 0]
        if len(new):
            self._parts.append(self._fetch(self._node_ids[new]))
            self._places[new] = np.arange(self._starts[-1], self._starts[-1] + len(new))
            self._starts.append(self._starts[-1] + len(new))
            if len(new) == len(nodes):
                return self._parts[-1]
        order = np.argsort(self._places[nodes], kind="stable")
        places = self._places[nodes[order]]
        bounds = np.searchsorted(places, self._starts)
        taken = [
            self._parts[part].take(places[bounds[part] : bounds[part + 1]] - self._starts[part])
            for part in np.flatnonzero(np.diff(bounds))
        ]
        return Column.concat(taken).take(np.argsort(order, kind="stable"))

    def fetched(self) -> Column:
        return Column.concat(self._parts)


def node_keys(request: Request, name: str | None = None) -> NodeValues:
    """With a `name`, that property in place of the key."""
    key = request.key if name is None else name
    return NodeValues(request.graph.node_ids, lambda ids: request.reader.values(ids, key, request.budget))


def edge_records(request: Request, edges: Ints) -> list[EdgeRecord]:
    """Those of hops come from the graph, since no reader knows them."""
    is_stored, records = edges < request.graph.stored_count, []
    known = request.graph.edge_ids[edges[is_stored]]
    with request.budget.during("reading the relationships' properties"):
        for start in range(0, len(known), EDGES_AT_ONCE):
            checkpoint()
            records += request.reader.edges(known[start : start + EDGES_AT_ONCE], request.budget)
    if is_stored.all():
        return records
    stored, hops = iter(records), iter(records_in(request.graph, edges[~is_stored]))
    return [next(stored if each else hops) for each in is_stored.tolist()]


def warn_about_keys(keys: Column) -> None:
    """Warn if the keys of distinct nodes do not tell them apart."""
    if len(keys) <= FEW_NODES and len(set(keys.data[keys.present].tolist())) == len(keys):
        return
    codes, distinct = keys.codes()
    advice = "Choose another key, or show a property that tells them apart."
    if missing := int((codes < 0).sum()):
        warn(f"{missing:,} of the nodes in the answer lack the key. {advice}")
    if len(distinct) < len(codes) - missing:
        counts = np.bincount(codes[codes >= 0])
        commonest = distinct.take(np.array([counts.argmax()])).tolist()[0]
        warn(f"Keys repeat: {counts.max():,} nodes in the answer have the key {show(commonest)}. {advice}")


def distinct_nodes(nodes: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The distinct positions, ascending, and for each entry its place among them."""
    if len(nodes) <= FEW_NODES:
        distinct = np.array(sorted(set(nodes.tolist())), np.intp)
        return distinct, distinct.searchsorted(nodes)
    if len(nodes) * 16 < node_count:
        return np.unique(nodes, return_inverse=True)
    # For many entries, marking beats sorting.
    marks = np.zeros(node_count, np.bool_)
    marks[nodes] = True
    distinct = np.flatnonzero(marks)
    places = np.empty(node_count, np.int32)
    places[distinct] = np.arange(len(distinct))
    return distinct, places[nodes]
