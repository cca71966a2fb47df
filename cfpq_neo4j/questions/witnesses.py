"""The witnesses of a rule, and the paths in the head of a query."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Ints, Walks
from ..budget import checkpoint
from ..engine.moves.crossings import arrivals
from ..graph.column import Column
from ..graph.rows import Rows
from ..render.captions import reads_of
from ..render.paths import STEPS_AT_ONCE, Item, PathStep, Stop
from ..render.witness import Witness
from ..values import to_python
from .keys import distinct_nodes, node_keys, warn_about_keys
from .request import Request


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
        self._stops = _Made(partial(_new_stops, request), request.graph.node_count)
        self._steps = _Made(partial(_new_steps, request), 2 * request.graph.edge_count)

    def witnesses(self, walks: Walks, costs: Column | None = None) -> Iterator[Witness]:
        request, sums = self._request, costs.data.tolist() if costs else [None] * len(walks)
        with request.budget.during(f"building a path of {walks.lengths.max():,} steps"):
            stops = self._stops.of(np.concatenate([arrivals(request.graph, walks.crossings), walks.starts]))
            steps = self._steps.of(walks.crossings)
        for at, (first, end) in enumerate(pairwise(walks.offsets.tolist())):
            spans = walks.spans[at] if walks.spans else ()
            own = [stops[len(steps) + at], *stops[first:end]], steps[first:end]
            yield Witness(*own, spans, request.reader.is_of_database, sums[at], self._show, self._reads)


def _new_stops(request: Request, nodes: Ints) -> Iterable[Stop]:
    ids = request.graph.node_ids[nodes]
    return map(
        Stop,
        request.reader.values(ids, request.key, request.budget).tolist(),
        request.reader.nodes(ids, request.budget),
    )


def _new_steps(request: Request, crossings: Ints) -> Iterable[PathStep]:
    records = request.reader.edges(request.graph.edge_ids[crossings >> 1], request.budget)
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
