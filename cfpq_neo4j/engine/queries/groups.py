"""Groups of named paths: their rows, and the paths behind them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...arrays import Ints, Walks
from ...budget import Budget
from ...errors import LimitError, MemoryLimitError
from ...graph.graph import ArrayGraph
from ...plan.lockstep import Extend, head_of, walk_of
from ...plan.named_paths import Group, Measured, Product, Unfolding
from ...plan.network import TakeStep
from ..grouping import has_cycle, joined_walks, spread
from ..kernels.machine import NONE
from ..moves.actions import Lines, perform
from ..moves.context import Context
from ..moves.crossings import moves_of
from ..moves.numbering import TupleNumbers
from ..paths.measures import NetworkMeasurer, further_values
from ..paths.sums import AutomatonMeasurer
from ..solve.costs import CostSolver
from ..solve.sets import SetSolver
from .assignments import Assignments, gather, join

# No variable of a program has this name.
MEASURED = ""
# Builds paths from the two numbers that a table keeps for each.
Spell = Callable[[Ints, Ints], Walks]


# Groups that are undecidable in general, solved where there are only finitely many walks.
# Each walk gets a number. A constraint is then a plain relation between numbers, which the engine solves
# like any other, and the group is the join of these relations.


def require_finite(group: Unfolding, graph: ArrayGraph) -> None:
    """Raises `LimitError` unless each path has finitely many walks."""
    for path in group.paths:
        if group.max_length is None and has_cycle(moves_of(path.rule, graph), graph.node_count):
            raise LimitError(
                f"This comparison of paths is undecidable in general: {group.clash}. "
                f"The steps of {path.name} form a cycle in this graph, so its walks cannot all be tried. "
                "Give --max-length (in Python, max_length=) to bound each named path."
            )


class WalkTree:
    """The walks of one path that have come up so far.

    A walk is a shorter one, a crossing and its length. One without steps has its node as the crossing.
    """

    def __init__(self, budget: Budget) -> None:
        self._walks = TupleNumbers(3, budget, "the combinations of nodes on several paths")

    def roots(self, nodes: Ints) -> Ints:
        return self._walks.intern(np.column_stack([np.full_like(nodes, NONE), nodes, np.zeros_like(nodes)]))

    def extended(self, walks: Ints, crossings: Ints, grows: bool) -> Ints:
        """Unless the tree `grows`, a walk that has not come up yet is `NONE`."""
        longer = np.column_stack([walks, crossings, self.lengths(walks) + 1])
        return self._walks.intern(longer) if grows else self._walks.find(longer)

    def lengths(self, walks: Ints) -> Ints:
        return self._walks.lines(walks)[:, 2]

    def spell(self, walks: Ints) -> Walks:
        offsets = np.concatenate([[0], np.cumsum(self.lengths(walks), dtype=np.int64)])
        crossings, starts = np.empty(offsets[-1], np.int32), np.empty(len(walks), np.int32)
        owners = np.arange(len(walks))
        while len(owners):
            shorter, last, lengths = self._walks.lines(walks).T
            more = lengths > 0
            starts[owners[~more]] = last[~more]
            owners, walks = owners[more], shorter[more]
            crossings[offsets[owners] + lengths[more] - 1] = last[more]
        return Walks.of(starts, offsets, crossings)


class WalkContext(Context):
    def __init__(self, outer: Context, paths: int) -> None:
        super().__init__(outer.graph, outer.budget)
        self.trees = [WalkTree(outer.budget) for _ in range(paths)]


@perform.register
def _extend(action: Extend, batch: Lines, context: Context) -> Lines:
    assert isinstance(context, WalkContext)
    walks = context.trees[action.tree].extended(
        batch.registers[action.register], batch.crossings, action.grows
    )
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

    def walks(self, path: int, numbers: Ints, _: Ints) -> Walks:
        return self._context.trees[path].spell(numbers)

    def _matches(self, constraint: int, starts: Assignments) -> Assignments:
        """The walks from these starts that match one constraint, with the nodes at their ends."""
        indexes, network = self._group.networks[constraint]
        paths = [self._group.paths[index] for index in indexes]
        starts = starts.only([path.source for path in paths])
        registers, names = {}, []
        for place, (index, path) in enumerate(zip(indexes, paths, strict=True)):
            registers[head_of(place)] = starts[path.source]
            registers[walk_of(place)] = self._context.trees[index].roots(starts[path.source])
            names += [_walk(index), path.source, path.target]
        space = self._context.spaces[network.symbols[network.start].before]

        def pieces() -> Iterator[Assignments]:
            for sources, targets in self._solvers[constraint].pairs(space.intern(registers)):
                first, last, columns = space.registers(sources), space.registers(targets), []
                for place in range(len(paths)):
                    columns += [last[walk_of(place)], first[head_of(place)], last[head_of(place)]]
                yield Assignments.of(names, columns)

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

    def walks(self, path: int, sources: Ints, targets: Ints) -> Walks:
        solver, head = self._solver, self._heads[path]
        assert isinstance(solver, CostSolver)
        sizes, parts = [], []
        for part, reaches in solver.sliced_reaches(sources):
            offsets, crossings, places = solver.spell(solver.find(reaches, targets[part]), with_places=True)
            own_places = [place for place in np.unique(places).tolist() if _moves(solver, place, head)]
            is_own = np.isin(places, own_places) | (len(self._heads) == 1)
            sizes.append(np.diff(np.concatenate([[0], np.cumsum(is_own)])[offsets]))
            parts.append(crossings[is_own])
        offsets, crossings = np.concatenate([[0], np.cumsum(np.concatenate(sizes))]), np.concatenate(parts)
        if self._backward:
            owners, steps = spread(offsets[:-1], offsets[1:])
            crossings = crossings[offsets[owners] + offsets[owners + 1] - 1 - steps] ^ 1
        starts = self._space.registers(targets if self._backward else sources)[head]
        return Walks.of(starts, offsets, crossings)


def _moves(solver: CostSolver, place: int, head: str) -> bool:
    return any(
        isinstance(action, TakeStep) and action.head == head for action in solver.move_at(place).actions
    )


class Groups:
    """In a table, a path is a line of three numbers: that of its `Spell`, and the two to spell it from."""

    def __init__(self, context: Context, measuring: bool) -> None:
        self._context = context
        self._measuring = measuring
        self._measurer = cache(partial(_new_measurer, context))
        self._solver = cache(partial(_new_solver, context, measuring))
        self._spells: list[Spell] = []
        self._numbers: dict[Hashable, int] = {}

    def measure(self, measured: Measured, table: Assignments) -> Assignments:
        """For each row: its value as `MEASURED`, its further values, and any path that the head wants."""
        measurer, path = self._measurer(measured), measured.path
        ends = table[path.source], table[path.target]
        values, steps = measurer.measure(*ends)
        found = Assignments(table.size, values={MEASURED: values})
        if isinstance(measurer, AutomatonMeasurer):
            return found
        if measured.further:
            walks = measurer.walks(*ends)
            found = replace(found, values={**found.values, **further_values(measured, walks, self._context)})
        if not self._measuring or path.column is None:
            return found
        if measured.further:
            # A second search might pick another of several equal paths, so the described ones are kept.
            places = np.arange(table.size)
            lines = self._lines(object(), lambda own, _: joined_walks([walks], own), places, places)
        else:
            lines = self._lines(measured, measurer.walks, *ends)
        return replace(found, lengths=steps, paths={path.column: lines})

    def extend(self, group: Group, backward: bool, table: Assignments) -> Iterator[Assignments]:
        """The table with all the group's ends. It has the sources already or, if `backward`, the targets."""
        solver, columns = self._solver(group, backward), [path.column for path in group.paths]
        starts = table.bare().only(group.starts(backward))
        adds_nothing = len(starts.columns) == len(table.columns) and table.lengths is None
        try:
            for rows in solver.rows(starts):
                paths = {
                    column: self._lines(
                        (solver, column), partial(solver.walks, columns.index(column)), *own.T
                    )
                    for column, own in rows.paths.items()
                }
                found = replace(rows, paths=paths)
                yield from [found] if adds_nothing else join(found, table)
        except MemoryLimitError:
            raise self._context.budget.exhausted(f"the paths of {group}") from None

    def walks(self, lines: Ints) -> Walks:
        """The paths that a table has in one path column of the head. A line of NONE is for null."""
        numbers, nothing = lines[:, 0], np.zeros(0, np.int32)
        nulls = numbers[numbers == NONE]
        parts = [Walks(nulls, np.zeros(len(nulls) + 1, np.int64), nothing, nothing == 0)]
        for number in np.unique(numbers[numbers != NONE]).tolist():
            parts.append(self._spells[number](*lines[numbers == number, 1:].T))
        return joined_walks(parts, np.argsort(np.argsort(numbers, kind="stable")))

    def _lines(self, key: Hashable, spell: Spell, firsts: Ints, seconds: Ints) -> Ints:
        """Paths with the same `key` are spelled together."""
        if key not in self._numbers:
            self._numbers[key] = len(self._spells)
            self._spells.append(spell)
        return np.column_stack([np.full_like(firsts, self._numbers[key]), firsts, seconds])


def _new_measurer(context: Context, measured: Measured) -> NetworkMeasurer | AutomatonMeasurer:
    return (AutomatonMeasurer if measured.automata else NetworkMeasurer)(measured, context)


def _new_solver(
    context: Context, measuring: bool, group: Group, backward: bool
) -> ProductSolver | UnfoldingSolver:
    if isinstance(group, Product):
        return ProductSolver(group, backward, context, measuring and group.adds_length)
    assert isinstance(group, Unfolding)
    return UnfoldingSolver(group, context, measuring and group.adds_length)
