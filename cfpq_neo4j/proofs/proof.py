"""Proofs as the API gives them, and as a sync stores them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..adapter.catalogue import LONGEST_WITNESS
from ..budget import Budget
from ..engine.queries.answer import QueryAnswer
from ..graph.column import Column
from ..graph.graph import Rows
from ..questions.request import Request
from ..questions.tables import EdgeListing, whole_frame
from ..questions.witnesses import edge_records, stops_of, warn_about_keys
from ..render.cypher import as_cypher
from ..render.page import as_html, as_notebook_cell
from ..render.paths import reads_of
from ..render.proof import Reason, ShownProof, Stored
from ..render.text import as_text
from ..values import Value
from ..values.conditions import TypeName
from .prover import Prover

if TYPE_CHECKING:
    import pandas as pd

# Rows are proved this many at a time, since each has a table of all its choices.
ROWS_AT_ONCE = 4096


class Proof(ShownProof):
    """Why a row holds. `print` lists its reasons, and a notebook draws it."""

    def subgraph(self) -> pd.DataFrame:
        """All its stored relationships, in the columns that `from_pandas` takes."""
        edges, budget = [self.stored[at] for at in self.reason.relationships()], Budget()
        nodes, places = np.unique(
            [each.source for each in edges] + [each.target for each in edges], return_inverse=True
        )
        keys = Column.of([self.stops[node].key for node in nodes.tolist()])
        return whole_frame(EdgeListing([each.record for each in edges], keys, places, budget), budget)

    def to_cypher(self) -> str:
        """A statement that returns its nodes and relationships from Neo4j."""
        return as_cypher([self])

    def to_html(self) -> str:
        """A page with a drawing, which works offline."""
        return as_html([self], self.name)

    def __str__(self) -> str:
        return as_text([self])

    def __repr__(self) -> str:
        return f"<Proof of {self.headline}>"

    def _repr_html_(self) -> str:
        return as_notebook_cell(self)


def proofs(request: Request, show: Sequence[str], limit: int | None) -> Iterator[Proof]:
    """One for each row. The request's graph must not have its hops yet."""
    with request.naming():
        prover, left = Prover(request), limit
        for rows in _rows(request, prover, limit):
            wanted = len(rows) if left is None else min(len(rows), left)
            for start in range(0, wanted, ROWS_AT_ONCE):
                part = rows.between(start, min(start + ROWS_AT_ONCE, wanted))
                yield from _named(request, prover.prove(request.question.name, part), tuple(show))
            if left is not None and not (left := left - wanted):
                return


def _rows(request: Request, prover: Prover, limit: int | None) -> Iterator[Rows]:
    if not request.question.program.queries(request.question.name):
        return replace(request, graph=prover.graph).best_paths(limit)
    if request.plan.rule:
        return replace(request, graph=prover.graph).slices()
    return QueryAnswer(request.plan, prover.graph, request.given, request.budget, prover.strata).slices()


def _named(request: Request, reasons: Sequence[Reason], show: tuple[str, ...]) -> Iterator[Proof]:
    question, graph = request.question, request.graph
    parts = list(Reason("row", "", {}, parts=list(reasons)).everything())
    walks = [part.walk for part in parts if part.walk]
    edges = np.array(
        sorted({step for walk in walks for step in walk.steps if isinstance(step, int)}), np.int64
    )
    ends = graph.sources[edges].tolist(), graph.targets[edges].tolist()
    named = (node for part in parts for node in part.nodes)
    nodes = sorted({*named, *ends[0], *ends[1], *(node for walk in walks for node in walk.nodes)})
    stops = dict(zip(nodes, stops_of(request, np.array(nodes, np.int64)), strict=True))
    warn_about_keys(Column.of([stop.key for stop in stops.values()]))
    stored = dict(zip(edges.tolist(), map(Stored, edge_records(request, edges), *ends), strict=True))
    reads = reads_of(question.program, question.name, question.minimize)
    derived = tuple(
        each.type for each in question.program.derives if each.name == question.name and each.type
    )
    return (
        Proof(each, stops, stored, request.reader.is_of_database, show, reads, derived) for each in reasons
    )


def stored_proofs(prover: Prover, name: str, rows: Rows) -> list[Column]:
    """The ids, the types and the ends' ids of each row's relationships, or nulls where they are too many."""
    graph, cells = prover.graph, list[tuple[Value, Value, Value]]()
    types = graph.edge_values(TypeName(), slice(graph.stored_count))
    for start in range(0, len(rows), ROWS_AT_ONCE):
        part = replace(rows, paths=()).between(start, start + ROWS_AT_ONCE)
        for reason in prover.prove(name, part):
            edges = np.fromiter(islice(reason.relationships(), LONGEST_WITNESS + 1), np.int64)
            ends = graph.node_ids[np.column_stack([graph.sources[edges], graph.targets[edges]]).ravel()]
            lists = (
                tuple(graph.edge_ids[edges].tolist()),
                tuple(types.take(edges).tolist()),
                tuple(ends.tolist()),
            )
            cells.append(lists if len(edges) <= LONGEST_WITNESS else (None, None, None))
    return [Column.of([row[at] for row in cells]) for at in range(3)]
