"""The rows of a plan's relations, for the caller and for the later strata."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.graph import ArrayGraph, Rows
from ...modes import Mode
from ...plan import Plan, Stratum
from ...plan.formula import Labelled, Listed, Relation, RelationKey, conjuncts, linked, variables_of
from ...plan.named_paths import Projection, Unfolding
from ...plan.recursion import is_recursive
from ...tuning import TUNING
from ..grouping import batches
from ..moves.context import Context
from ..moves.numbering import ValueNumbers
from .aggregation import project
from .assignments import TRUE, Assignments, distinct
from .atoms import Among
from .choices import all_choices
from .fixpoint import Fixpoint
from .groups import require_finite
from .joins import Joiner
from .table import Table


class QueryAnswer:
    """`given` maps the index of a node column to the positions of the nodes that it may hold.

    Raises `LimitError` if the query compares paths in a way that cannot be decided on this graph.
    """

    def __init__(
        self,
        plan: Plan,
        graph: ArrayGraph,
        given: Mapping[int, Ints],
        budget: Budget,
        strata: "Strata | None" = None,
    ) -> None:
        given = {at: distinct(nodes.astype(np.int32)) for at, nodes in given.items()}
        self._plan = plan
        self._answer = plan.answer
        self._strata = strata or Strata(plan, graph, budget, given)
        self._chosen = [Among(plan.answer.variables[at], nodes) for at, nodes in given.items()]

    def count(self) -> int:
        answer, joiner = self._answer, self._strata.joiner(measuring=False)
        if isinstance(answer.body, Projection):
            return sum(table.size for table in self._tables(joiner))
        columns, total = {*answer.variables, *answer.results}, 1
        parts = [*self._chosen, *conjuncts(answer.body)]
        parts += map(Labelled, columns - variables_of(parts))
        # Parts that share no variable combine freely, so their counts multiply.
        while parts and total:
            island = linked(parts[0].variables, parts)
            own = [part for part in parts if part is parts[0] or not island.isdisjoint(part.variables)]
            parts = [part for part in parts if part not in own]
            total *= sum(table.size for table in joiner.slices(own, TRUE, columns & island))
        return total

    def slices(self) -> Iterator[Rows]:
        answer = self._answer
        joiner = self._strata.joiner(measuring=bool(answer.path_columns))
        for table in self._tables(joiner):
            table = table.sorted_by(answer.variables)
            for part in map(table.take, _parts(table)):
                paths = (joiner.groups.walks(part.paths[column]) for column in sorted(part.paths))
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
    """The relations before the answer. Each is evaluated once, when it is first needed.

    If the answer is a member of a recursive group, `given` has the nodes that its columns may hold. A prover
    gives the list `for_proofs`, which may gain further strata.
    """

    def __init__(
        self,
        plan: Plan,
        graph: ArrayGraph,
        budget: Budget,
        given: Mapping[int, Ints],
        for_proofs: Sequence[Stratum] | None = None,
    ) -> None:
        self._plan = plan
        self._given = given if isinstance(plan.answer.body, Listed) else {}
        self._for_proofs = for_proofs
        self._numbers = ValueNumbers(budget)
        self._table, self._fixpoint = cache(self._solve), cache(self._solve_group)
        self._use(Context(graph, budget))

    def joiner(self, measuring: bool) -> Joiner:
        return Joiner(self._context, measuring, self._table, self._numbers)

    def fixpoint(self, member: RelationKey) -> Fixpoint:
        return self._fixpoint(self._find(member)[1])

    def with_consulted(self) -> ArrayGraph:
        for key in self._plan.consulted:
            if not self._context.graph.has_rows_of(key[0]):
                self._use(self._context.on(self._table(key).added_to(self._context.graph)))
        return self._context.graph

    def _use(self, context: Context) -> None:
        self._context = context
        # This comes before any join, so that a refusal does not depend on the order of the joins.
        for part in (part for relation in self._plan.relations for part in relation.body.walk()):
            if isinstance(part, Unfolding):
                require_finite(part, context.graph)

    def _find(self, key: RelationKey) -> tuple[Relation, Stratum]:
        strata = (*self._plan.strata[:-1], *(self._for_proofs or ()))
        return next((each, stratum) for stratum in strata for each in stratum if each.key == key)

    def _solve(self, key: RelationKey) -> Table:
        own, stratum = self._find(key)
        if is_recursive(stratum):
            return self._fixpoint(stratum).table(own)
        table = Table(own, self._numbers, self._context.budget)
        table.add(self.joiner(measuring=False).slices([own.body], TRUE, own.variables + own.results))
        return table

    def _solve_group(self, group: Stratum) -> Fixpoint:
        fixpoint = Fixpoint(group, self._context, self._numbers, self._table, self._for_proofs is not None)
        if any(member.name == self._plan.answer.name for member in group):
            fixpoint.restrict(self._plan.answer.name, self._given)
        fixpoint.solve()
        return fixpoint


def _parts(table: Assignments) -> Iterator[slice]:
    if table.lengths is None:
        return (slice(start, start + TUNING.piece_rows) for start in range(0, table.size, TUNING.piece_rows))
    return batches(np.minimum(table.lengths, TUNING.piece_steps) + 1, TUNING.piece_steps)


def _as_array(table: Assignments, variables: tuple[str, ...]) -> Ints:
    nodes = np.empty((table.size, len(variables)), np.int32)
    for index, name in enumerate(variables):
        nodes[:, index] = table[name]
    return nodes
