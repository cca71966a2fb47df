"""Groups of named paths: their rows, and the paths behind them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Ints, Walks
from ...errors import MemoryLimitError
from ...plan.groups import Group, Product, Unfolding
from ...plan.network import TakeStep
from ...plan.projections import Measured
from ..grouping import joined_walks, spread
from ..kernels.machine import NONE
from ..measures import Measurer, NetworkMeasurer, measurer_of
from ..measures.further import KeptWalks, further_values
from ..moves.context import Context
from ..solve.costs import CostSolver
from ..solve.sets import SetSolver
from .assignments import Assignments, join
from .unfolding import UnfoldingSolver

# No variable of a program has this name.
MEASURED = ""


class ProductSolver:
    """A path is kept as the two points of the product that it joins."""

    def __init__(self, group: Product, backward: bool, context: Context, measuring: bool) -> None:
        network = group.backward if backward else group.forward
        assert network is not None
        self._group = group
        self._backward = backward
        self._measuring = measuring
        self._heads = network.symbols[network.start].before
        self._space = context.spaces[self._heads]
        # Where there are several paths, the network counts the steps of each.
        bound = group.max_length if len(group.paths) == 1 else None
        self._solver: SetSolver | CostSolver = (
            CostSolver(network, context, bound)
            if measuring or bound is not None
            else SetSolver(network, context)
        )

    def rows(self, starts: Assignments) -> Iterator[Assignments]:
        near, far = (self._group.starts(way) for way in (self._backward, not self._backward))
        points = self._space.intern(
            {head: starts[name] for head, name in zip(self._heads, near, strict=True)}
        )
        for sources, targets in self._solver.pairs(points):
            found = Assignments(len(sources))
            if isinstance(self._solver, CostSolver):
                lengths, targets = self._solver.steps(targets), self._solver.ends(targets)
                if self._measuring:
                    lines = np.column_stack([sources, targets])
                    paths = {path.column: lines for path in self._group.paths if path.column is not None}
                    found = replace(found, lengths=lengths, paths=paths)
            nodes = [*self._space.registers(sources).values(), *self._space.registers(targets).values()]
            yield Assignments.of([*near, *far], nodes, found)

    def walks(self, path: int, lines: Ints) -> Walks:
        solver, head = self._solver, self._heads[path]
        assert isinstance(solver, CostSolver)
        sizes, parts = [], []
        for part, reaches in solver.sliced_reaches(lines[:, 0]):
            offsets, crossings, places = solver.spell(solver.find(reaches, lines[part, 1]), with_places=True)
            own_places = [place for place in np.unique(places).tolist() if _moves(solver, place, head)]
            is_own = np.isin(places, own_places) | (len(self._heads) == 1)
            sizes.append(np.diff(np.concatenate([[0], np.cumsum(is_own)])[offsets]))
            parts.append(crossings[is_own])
        offsets, crossings = np.concatenate([[0], np.cumsum(np.concatenate(sizes))]), np.concatenate(parts)
        if self._backward:
            owners, steps = spread(offsets[:-1], offsets[1:])
            crossings = crossings[offsets[owners] + offsets[owners + 1] - 1 - steps] ^ 1
        starts = self._space.registers(lines[:, int(self._backward)])[head]
        return Walks.of(starts, offsets, crossings)


def _moves(solver: CostSolver, place: int, head: str) -> bool:
    return any(
        isinstance(action, TakeStep) and action.head == head for action in solver.move_at(place).actions
    )


class Groups:
    """In a table, a path is a line of three numbers: that of its solver, and two that the solver chose."""

    def __init__(self, context: Context, measuring: bool) -> None:
        self._context = context
        self._measuring = measuring
        self._solvers: dict[tuple[Group | Measured, bool], ProductSolver | UnfoldingSolver | Measurer] = {}
        self._kept = KeptWalks()

    def measure(self, measured: Measured, table: Assignments) -> Assignments:
        """For each row, its value as `MEASURED`, its further values, and any path that the head wants."""
        if (measured, False) not in self._solvers:
            self._solvers[measured, False] = measurer_of(measured, self._context)
        measurer, path = self._solvers[measured, False], measured.path
        assert isinstance(measurer, Measurer)
        ends = table[path.source], table[path.target]
        values, steps = measurer.measure(*ends)
        found = Assignments(table.size, values={MEASURED: values})
        if measured.further:
            assert isinstance(measurer, NetworkMeasurer)
            walks = measurer.walks(*ends)
            found = replace(found, values={**found.values, **further_values(measured, walks, self._context)})
        if not self._measuring or path.column is None:
            return found
        numbers = np.full(table.size, list(self._solvers).index((measured, False)))
        lines = np.column_stack([numbers, *(self._kept.keep(walks) if measured.further else ends)])
        return replace(found, lengths=steps, paths={path.column: lines})

    def extend(self, group: Group, backward: bool, table: Assignments) -> Iterator[Assignments]:
        """The table with all the group's ends. It has the sources already or, if `backward`, the targets."""
        if (group, backward) not in self._solvers:
            self._solvers[group, backward] = self._new_solver(group, backward)
        number, solver = list(self._solvers).index((group, backward)), self._solvers[group, backward]
        assert not isinstance(solver, Measurer)
        starts = table.bare().only(group.starts(backward))
        adds_nothing = len(starts.columns) == len(table.columns) and table.lengths is None
        try:
            for rows in solver.rows(starts):
                paths = {column: np.insert(lines, 0, number, axis=1) for column, lines in rows.paths.items()}
                found = replace(rows, paths=paths)
                yield from [found] if adds_nothing else join(found, table)
        except MemoryLimitError:
            raise self._context.budget.exhausted(f"the paths of {group}") from None

    def _new_solver(self, group: Group, backward: bool) -> ProductSolver | UnfoldingSolver:
        measuring = self._measuring and group.adds_length
        if isinstance(group, Unfolding):
            return UnfoldingSolver(group, self._context, measuring)
        assert isinstance(group, Product)
        return ProductSolver(group, backward, self._context, measuring)

    def walks(self, column: int, lines: Ints) -> Walks:
        """The paths that a table has in one path column of the head. A line of NONE is for null."""
        nulls, nothing = lines[lines[:, 0] == NONE, 0], np.zeros(0, np.int32)
        parts = [Walks(nulls, np.zeros(len(nulls) + 1, np.int64), nothing, nothing == 0)]
        for number, ((group, _), solver) in enumerate(self._solvers.items()):
            if not len(own := lines[lines[:, 0] == number, 1:]):
                continue
            if isinstance(group, Measured) and group.further:
                parts.append(self._kept.walks(*own.T))
            elif isinstance(solver, NetworkMeasurer):
                parts.append(solver.walks(*own.T))
            elif not isinstance(solver, Measurer):
                parts.append(solver.walks([path.column for path in group.paths].index(column), own))
        return joined_walks(parts, np.argsort(np.argsort(lines[:, 0], kind="stable")))
