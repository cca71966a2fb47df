"""Groups of named paths: their rows, and the paths behind them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Ints, Walks
from ...budget import Budget
from ...errors import LimitError, MemoryLimitError
from ...graph.graph import ArrayGraph
from ...plan.lockstep import Extend, head_of, walk_of
from ...plan.named_paths import Group, Measured, NamedPath, Product, Unfolding
from ...plan.network import TakeStep
from ..grouping import cycles, grouped, joined_walks, spread
from ..kernels.machine import NONE
from ..moves.actions import Lines, perform
from ..moves.context import Context
from ..moves.crossings import moves_of
from ..moves.spaces import TuplePoints
from ..paths.measures import KeptWalks, NetworkMeasurer, further_values
from ..paths.sums import AutomatonMeasurer
from ..solve.costs import CostSolver
from ..solve.sets import SetSolver
from .assignments import Assignments, gather, join

# A walk is a shorter one and a crossing. One without steps has its node in place of the crossing.
WALK = ("#shorter", "#crossing", "#length")

# No variable of a program has this name.
MEASURED = ""
Measurer = NetworkMeasurer | AutomatonMeasurer


# Groups that are undecidable in general, solved where there are only finitely many walks.
# Each walk gets a number. A constraint is then a plain relation between numbers, which the engine solves
# like any other, and the group is the join of these relations.


def require_finite(group: Unfolding, graph: ArrayGraph) -> None:
    """Raises `LimitError` unless each path has finitely many walks."""
    for path in group.paths:
        if group.max_length is None and _has_cycle(path, graph):
            raise LimitError(
                f"This comparison of paths is undecidable in general: {group.clash}. "
                f"The steps of {path.name} form a cycle in this graph, so its walks cannot all be tried. "
                "Give --max-length (in Python, max_length=) to bound each named path."
            )


def _has_cycle(path: NamedPath, graph: ArrayGraph) -> bool:
    sources, targets = moves_of(path.rule, graph)
    if (sources == targets).any():
        return True
    return cycles(*grouped(sources, graph.node_count, targets)) is not None


class WalkTree:
    """The walks of one path that have come up so far."""

    def __init__(self, budget: Budget) -> None:
        self._walks = TuplePoints(WALK, budget)
        self._keys = self._order = np.zeros(0, np.int64)

    def roots(self, nodes: Ints) -> Ints:
        return self._number(np.full(len(nodes), NONE), nodes, np.zeros(len(nodes), np.int32))

    def grow(self, walks: Ints, crossings: Ints) -> Ints:
        return self._number(walks, crossings, self.lengths(walks) + 1)

    def find(self, walks: Ints, crossings: Ints) -> Ints:
        """As `grow`, but with -1 for a walk that has no number."""
        if len(self._keys) < self._walks.count:
            keys = _keys(*self._parts(np.arange(self._walks.count))[:2])
            self._order = np.argsort(keys)
            self._keys = keys[self._order]
        wanted = _keys(walks, crossings)
        places = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == wanted, self._order[places], NONE)

    def lengths(self, walks: Ints) -> Ints:
        return self._parts(walks)[2]

    def spell(self, walks: Ints) -> Walks:
        offsets = np.concatenate([[0], np.cumsum(self.lengths(walks), dtype=np.int64)])
        crossings, starts = np.empty(offsets[-1], np.int32), np.empty(len(walks), np.int32)
        owners = np.arange(len(walks))
        while len(owners):
            shorter, last, lengths = self._parts(walks)
            more = lengths > 0
            starts[owners[~more]] = last[~more]
            owners, walks = owners[more], shorter[more]
            crossings[offsets[owners] + lengths[more] - 1] = last[more]
        return Walks.of(starts, offsets, crossings)

    def _number(self, *parts: Ints) -> Ints:
        return self._walks.intern(dict(zip(WALK, parts, strict=True)))

    def _parts(self, walks: Ints) -> list[Ints]:
        return list(self._walks.registers(walks).values())


def _keys(walks: Ints, crossings: Ints) -> Ints:
    return (walks.astype(np.int64) << 32) + crossings


class WalkContext(Context):
    def __init__(self, outer: Context, paths: int) -> None:
        super().__init__(outer.graph, outer.budget)
        self.trees = [WalkTree(outer.budget) for _ in range(paths)]


@perform.register
def _extend(action: Extend, batch: Lines, context: Context) -> Lines:
    assert isinstance(context, WalkContext)
    tree = context.trees[action.tree]
    walks = (tree.grow if action.grows else tree.find)(batch.registers[action.register], batch.crossings)
    return batch.set({action.register: walks}).take(walks != NONE)


class UnfoldingSolver:
    """In its tables, a path's name stands for the number of its walk."""

    def __init__(self, group: Unfolding, context: Context, measuring: bool) -> None:
        self._group = group
        self._measuring = measuring
        self._context = WalkContext(context, len(group.paths))
        self._solvers = [SetSolver(network, self._context) for _, network in group.networks]

    def rows(self, starts: Assignments) -> Iterator[Assignments]:
        table = self._joined(starts)
        if self._measuring:
            table = self._with_paths(table, range(len(self._group.paths)))
        yield table.only(self._group.variables)

    def choices(self, starts: Assignments) -> Assignments:
        """As `rows`, but with a row for each choice of the head's paths, and the length of just those."""
        shown = [index for index, path in enumerate(self._group.paths) if path.column is not None]
        table = self._with_paths(
            self._joined(starts).only({*self._group.variables, *map(_walk, shown)}), shown
        )
        return replace(table, columns={name: table[name] for name in self._group.variables})

    def _with_paths(self, table: Assignments, indexes: Sequence[int]) -> Assignments:
        walks, trees = {index: table[_walk(index)] for index in indexes}, self._context.trees
        lengths = sum(trees[index].lengths(each).astype(np.int64) for index, each in walks.items())
        columns = {index: self._group.paths[index].column for index in indexes}
        lines = {
            column: np.column_stack([walks[index]] * 2)
            for index, column in columns.items()
            if column is not None
        }
        return Assignments(table.size, table.columns, np.asarray(lengths), lines)

    def _joined(self, starts: Assignments) -> Assignments:
        group, count = self._group, len(self._group.paths)
        own = [self._matches(index, starts) for index in range(count)]
        others = [self._matches(index, starts) for index in range(count, len(group.networks))]
        table, waiting = own[0], own[1:] + others + [starts]
        while waiting:
            # What adds the fewest columns goes first, so that walks are checked as soon as they are chosen.
            other = min(waiting, key=lambda each: _strangeness(each, table))
            waiting = [each for each in waiting if each is not other]
            table = gather(
                join(table, other), {**table.columns, **other.columns}, self._context.budget, group, False
            )
        return table

    def walks(self, path: int, lines: Ints) -> Walks:
        return self._context.trees[path].spell(lines[:, 0])

    def _matches(self, constraint: int, starts: Assignments) -> Assignments:
        """The walks from these starts that match one constraint, with the nodes at their ends."""
        indexes, network = self._group.networks[constraint]
        paths = [self._group.paths[index] for index in indexes]
        starts = starts.only([path.source for path in paths])
        registers = {}
        for place, (index, path) in enumerate(zip(indexes, paths, strict=True)):
            registers[head_of(place)] = starts[path.source]
            registers[walk_of(place)] = self._context.trees[index].roots(starts[path.source])
        space = self._context.spaces[network.symbols[network.start].before]
        names = [
            name
            for index, path in zip(indexes, paths, strict=True)
            for name in (_walk(index), path.source, path.target)
        ]

        def pieces() -> Iterator[Assignments]:
            for sources, targets in self._solvers[constraint].pairs(space.intern(registers)):
                first, last = space.registers(sources), space.registers(targets)
                places = range(len(paths))
                yield Assignments.of(
                    names,
                    [
                        each
                        for i in places
                        for each in (last[walk_of(i)], first[head_of(i)], last[head_of(i)])
                    ],
                )

        return gather(pieces(), names, self._context.budget, self._group, overlap=False)


def _walk(path: int) -> str:
    """The column for a path's walks. No variable has a name that starts with a line break."""
    return f"\n{path}"


def _strangeness(other: Assignments, table: Assignments) -> tuple[bool, bool, int]:
    new = [name for name in other.columns if name not in table]
    shares_walk = any(name.startswith("\n") and name in table for name in other.columns)
    return bool(new), not shares_walk, len(new)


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
        """For each row: its value in the column `MEASURED`, its further values, and any path that the head
        wants.
        """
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


def measurer_of(measured: Measured, context: Context) -> Measurer:
    return (AutomatonMeasurer if measured.automata else NetworkMeasurer)(measured, context)
