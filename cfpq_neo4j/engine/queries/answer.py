"""The rows of a plan's relations, for the caller and for the later strata."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.column import Column
from ...graph.graph import ArrayGraph, Rows
from ...modes import Mode
from ...plan import Plan
from ...plan.formula import RelationKey
from ...plan.named_paths import Projection, Unfolding
from ...tuning import TUNING
from ..grouping import batches
from ..moves.context import Context
from .aggregation import project
from .assignments import TRUE, Assignments, distinct
from .atoms import Among
from .choices import all_choices
from .groups import require_finite
from .joins import Joiner


class QueryAnswer:
    """`given` maps the index of a node column to the positions of the nodes that it may hold.

    Raises `LimitError` if the query compares paths in a way that cannot be decided on this graph.
    """

    def __init__(self, plan: Plan, graph: ArrayGraph, given: Mapping[int, Ints], budget: Budget) -> None:
        self._plan, self._answer, self._strata = plan, plan.answer, Strata(plan, graph, budget)
        self._chosen = [
            Among(plan.answer.variables[at], distinct(nodes.astype(np.int32))) for at, nodes in given.items()
        ]

    def count(self) -> int:
        return sum(table.size for table in self._tables(self._strata.joiner(measuring=False)))

    def slices(self) -> Iterator[Rows]:
        answer = self._answer
        joiner = self._strata.joiner(measuring=bool(answer.path_columns))
        for table in self._tables(joiner):
            table = table.sorted_by(answer.variables)
            for part in map(table.take, _parts(table)):
                paths = (joiner.groups.walks(column, part.paths[column]) for column in sorted(part.paths))
                values = tuple(part.values[name] for name in answer.results)
                yield Rows(_as_array(part, answer.variables), paths=tuple(paths), values=values)

    def choices(self, mode: Mode) -> Iterator[Rows]:
        """Every choice of the head's paths as a row of its own, shortest first. They may never end."""
        joiner = self._strata.joiner(measuring=False)
        return all_choices(self._answer, joiner, self._chosen, mode, self._plan.max_length)

    def _tables(self, joiner: Joiner) -> Iterator[Assignments]:
        answer = self._answer
        if isinstance(answer.body, Projection):
            # Nothing is joined with these values, so they need no numbers, and the rows need not be gathered.
            return (table for table in project(joiner, answer.body, TRUE, self._chosen) if table.size)
        return joiner.slices([*self._chosen, answer.body], TRUE, answer.variables + answer.results)


class Strata:
    """The relations before the answer. Each is evaluated once, when a rule or a join first needs it."""

    def __init__(self, plan: Plan, graph: ArrayGraph, budget: Budget) -> None:
        # This comes before any join, so that a refusal does not depend on the order of the joins.
        for part in (part for relation in plan.relations for part in relation.body.walk()):
            if isinstance(part, Unfolding):
                require_finite(part, graph)
        self._relations = {relation.key: relation for relation in plan.relations[:-1]}
        self._table = cache(self._solve)
        self.context = Context(graph, budget, cache(self._nodes))

    def joiner(self, measuring: bool) -> Joiner:
        return Joiner(self.context, measuring, self._table)

    def _nodes(self, name: str) -> Ints:
        return _as_array(self._table((name, False)), self._relations[name, False].variables)

    def _solve(self, key: RelationKey) -> Assignments:
        own = self._relations[key]
        table = self.joiner(measuring=False).solve([own.body], TRUE, own.variables + own.results)
        values = {each: table.values[each] if table.size else Column.missing(0) for each in own.results}
        return Assignments(table.size, {each: table[each] for each in own.variables}, values=values)


def _parts(table: Assignments) -> Iterator[slice]:
    if table.lengths is None:
        return (slice(start, start + TUNING.piece_rows) for start in range(0, table.size, TUNING.piece_rows))
    return batches(np.minimum(table.lengths, TUNING.piece_steps) + 1, TUNING.piece_steps)


def _as_array(table: Assignments, variables: tuple[str, ...]) -> Ints:
    nodes = np.empty((table.size, len(variables)), np.int32)
    for index, name in enumerate(variables):
        nodes[:, index] = table[name]
    return nodes
