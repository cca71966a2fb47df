"""Every choice of the paths in a query's head, in order of their total length.

The join finds the ends of the paths. Between those, each group has a grammar of all its paths, and one search
lists the words of all the grammars, with a track for each path column.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import LONGEST, Walks
from ...graph.graph import Rows
from ...modes import Mode
from ...plan.formula import Either, Formula, Join, Relation, variables_of, variables_read
from ...plan.lockstep import Hide
from ...plan.named_paths import Aggregation, Group, Measured, NamedPath, Product, Projection, Unfolding
from ...plan.network import Move, TakeStep, with_moves
from ...tuning import TUNING
from ..kernels.machine import NONE
from ..moves.context import Context
from ..moves.weights import weights_of
from ..paths.enumeration import Beginning, Ends, Found, Guard, all_paths, cheapest_first
from ..paths.folding import value_of_each
from ..paths.forest import TRACK, Body, Forest, ForestRules, Goal
from ..paths.measures import attaining_rules
from ..solve.costs import CostSolver
from .aggregation import project
from .assignments import TRUE, Assignments, concatenate, gather, join, row_keys
from .atoms import values_in
from .groups import MEASURED, UnfoldingSolver
from .joins import Joiner

# No variable has a name that starts with a line break.
OPTION = "\noption "


class Options(NamedTuple):
    """`body` gives the paths behind a row of the `table`, whose lengths count only paths of the head.

    With `is_cut`, paths were left out for being too long.
    """

    table: Assignments
    body: Callable[[int], Body]
    is_cut: bool = False


# Gives at least the options of up to so many steps.
Speller = Callable[[int], Options]


def speller_of(part: Group | Measured, table: Assignments, context: Context) -> Speller:
    """For the ends that the table has."""
    ends = replace(table, values={}).only([end for path in part.paths for end in (path.source, path.target)])
    if isinstance(part, Product):
        return _ProductSpeller(part, ends, context).options
    if isinstance(part, Unfolding):
        options = _unfolded(part, ends, context)
    else:
        assert isinstance(part, Measured)
        goals, lengths = attaining_rules(part, context, ends[part.path.source], ends[part.path.target])
        options = Options(replace(ends, lengths=lengths), lambda row: [goals(row)])
    return lambda _: options


class _ProductSpeller:
    """The steps of a path outside the head are hidden. They cost nothing, and tell no two choices apart."""

    def __init__(self, group: Product, ends: Assignments, context: Context) -> None:
        self._context = context
        self._ends = ends
        sources, targets = (ends.only(group.starts(way)).size for way in (False, True))
        network = group.backward if group.backward and targets < sources else group.forward
        self._backward = network is not group.forward
        heads = network.symbols[network.start].before
        self._columns = {head: path.column for head, path in zip(heads, group.paths, strict=True)}
        self._network = with_moves(network, self._hidden)
        self._near, self._far = (
            context.spaces[heads].intern(
                dict(zip(heads, map(ends.__getitem__, group.starts(way)), strict=True))
            )
            for way in (self._backward, not self._backward)
        )
        # Where there are several paths, the network counts the steps of each.
        self._most = group.max_length if len(heads) == 1 and group.max_length is not None else LONGEST

    def _hidden(self, move: Move) -> Move:
        is_hidden = any(column is None for column in self._moved_by(move))
        return replace(move, actions=(*move.actions, Hide())) if is_hidden else move

    def _moved_by(self, move: Move) -> list[int | None]:
        return [self._columns[action.head] for action in move.actions if isinstance(action, TakeStep)]

    def _track(self, move: Move) -> int:
        return next(filter(None, self._moved_by(move)), 0)

    def options(self, depth: int) -> Options:
        solver = CostSolver(self._network, self._context, min(depth, self._most))
        starts, places = np.unique(self._near, return_inverse=True)
        facts = solver.find(solver.reaches(starts)[places], self._far)
        if not (is_cut := solver.is_cut and depth < self._most):
            solver.limit = self._most
        roots, ends = facts[facts != NONE], self._ends.take(facts != NONE)
        rules = ForestRules(Forest(solver, roots), solver.facts.costs, solver.facts.steps, self._track)
        table = replace(ends, lengths=solver.steps(roots))
        return Options(table, lambda row: [Goal(rules, int(roots[row]), self._backward)], is_cut)


def _unfolded(group: Unfolding, ends: Assignments, context: Context) -> Options:
    solver = UnfoldingSolver(group, context, measuring=True)
    table = solver.choices(ends.only(group.starts(False)))
    return Options(replace(table, paths={}), partial(_steps, solver, group, table))


def _steps(solver: UnfoldingSolver, group: Unfolding, table: Assignments, row: int) -> Body:
    body: Body = []
    for index, path in enumerate(group.paths):
        if path.column is not None:
            walks = solver.walks(index, *table.paths[path.column][row : row + 1].T)
            body += (TRACK * path.column + walks.crossings.astype(np.int64)).tolist()
    return body


def all_choices(
    plan: Relation, joiner: Joiner, chosen: Sequence[Formula], mode: Mode, max_length: int | None
) -> Iterator[Rows]:
    """One row at a time. `chosen` holds what the caller asks of the node columns."""
    bodies = plan.body.options if isinstance(plan.body, Either) else (plan.body,)
    branches = [branch for body in bodies if (branch := _Finder(plan, joiner, chosen).branch(body))]
    graph, tracks, least = joiner.context.graph, len(plan.path_columns), 0
    most = LONGEST if max_length is None else min(tracks * max_length, LONGEST)
    for depth in [*(depth for depth in TUNING.depths if depth < most), most] if branches else ():
        table = _Table(plan, branches, depth, joiner)
        limit, steps = depth if table.is_cut else most, np.broadcast_to(1, 2 * graph.edge_count)
        guard = Guard(graph, mode, tracks, max_length)
        for found in all_paths(table.beginnings(limit), steps, limit, guard, joiner.context.budget):
            if found.cost >= least:
                yield table.row(found)
        if limit == most:
            return
        least = limit + 1


@dataclass(frozen=True)
class _Branch:
    """One of the queries of a name. Its `table` has the rows of the answer, and the ends of their paths."""

    table: Assignments
    paths: Sequence[NamedPath]
    spellers: Sequence[Speller]
    further: Mapping[str, Measured]


class _Finder:
    def __init__(self, plan: Relation, joiner: Joiner, chosen: Sequence[Formula]) -> None:
        self._plan = plan
        self._joiner = joiner
        self._chosen = chosen

    def branch(self, formula: Formula) -> _Branch | None:
        """`None` if it has no row."""
        body = formula.body if isinstance(formula, Projection) else formula
        parts = body.parts if isinstance(body, Join) else (body,)
        groups = [part for part in parts if isinstance(part, Group) and _in_head(part)]
        keep, attained = {*self._plan.variables, *variables_of(groups)}, _attained(formula)
        if isinstance(formula, Projection):
            table = self._with_values(formula, keep)
        else:
            table = self._joiner.solve([*self._chosen, body], TRUE, keep)
        if not table.size:
            return None
        owning: list[Group | Measured] = [*groups, *attained.values()]
        paths = sorted(
            (path for each in owning for path in _in_head(each)), key=lambda path: path.column or 0
        )
        spellers = [speller_of(each, table, self._joiner.context) for each in owning]
        return _Branch(table, paths, spellers, formula.further if isinstance(formula, Projection) else {})

    def _with_values(self, projection: Projection, keep: set[str]) -> Assignments:
        """Each assignment, with the row that it counts towards. It must attain what a path is to attain."""
        joiner, attained = self._joiner, _attained(projection)
        items = zip(projection.results, projection.items, strict=True)
        terms = {name: item for name, item in items if not isinstance(item, Aggregation)}
        keep = keep.union(*((each.path.source, each.path.target) for each in attained.values()))
        table = joiner.solve(
            [*self._chosen, projection.body], TRUE, keep.union(*map(variables_read, terms.values()))
        )
        if not table.size:
            return table
        values = {name: values_in(joiner.context.graph, table, term) for name, term in terms.items()}
        values |= {
            name: joiner.groups.measure(each, table).values[MEASURED] for name, each in attained.items()
        }
        table = joiner.numbered(replace(table, values=values)).only(keep | values.keys())
        rows = (joiner.numbered(piece.bare()) for piece in project(joiner, projection, TRUE, self._chosen))
        pieces = (piece for some in rows for piece in join(table, some))
        return gather(pieces, (), joiner.context.budget, projection, overlap=False)


def _in_head(part: Group | Measured) -> list[NamedPath]:
    return [path for path in part.paths if path.column is not None]


def _attained(formula: Formula) -> dict[str, Measured]:
    """The value columns whose value a path of the head must have."""
    items = zip(formula.results, formula.items, strict=True) if isinstance(formula, Projection) else ()
    return {
        name: item.measured
        for name, item in items
        if isinstance(item, Aggregation) and item.measured and _in_head(item.measured)
    }


class _Table:
    """The rows of all branches, each with an option of every speller, as far as `depth` steps reach."""

    def __init__(self, plan: Relation, branches: Sequence[_Branch], depth: int, joiner: Joiner) -> None:
        self._plan = plan
        self._branches = branches
        self._context = joiner.context
        self._budget = joiner.context.budget
        self._sources, self._targets = (
            [f"\n{end} {name}" for name in plan.path_columns] for end in ("source", "target")
        )
        self._options = [[speller(depth) for speller in branch.spellers] for branch in branches]
        self.is_cut = any(each.is_cut for options in self._options for each in options)
        self._tables = [self._joined(*each) for each in zip(branches, self._options, strict=True)]
        self._firsts = np.cumsum([0, *(table.size for table in self._tables)])
        parts = [self._renamed(*each) for each in zip(branches, self._tables, strict=True) if each[1].size]
        self._all = concatenate(parts) if parts else Assignments(0)

    def _joined(self, branch: _Branch, options: Sequence[Options]) -> Assignments:
        table = branch.table
        for number, each in enumerate(options):
            columns = {f"{OPTION}{number}": np.arange(each.table.size), **each.table.columns}
            pieces = join(table, replace(each.table, columns=columns))
            table = gather(pieces, [*table.columns, *columns], self._budget, self._plan.name, overlap=False)
        return table

    def _renamed(self, branch: _Branch, table: Assignments) -> Assignments:
        """With the columns that all branches share."""
        columns = {name: table[name] for name in self._plan.variables + self._plan.results}
        for source, target, path in zip(self._sources, self._targets, branch.paths, strict=True):
            columns |= {source: table[path.source], target: table[path.target]}
        return replace(table, columns=columns)

    def beginnings(self, limit: int) -> Iterator[Beginning]:
        """Rows that agree on their cells and on where their paths start begin together, and so come once."""
        table = self._all
        if table.lengths is None:
            return
        rows = np.flatnonzero(table.lengths <= limit)
        (keys,) = row_keys([*self._plan.variables, *self._plan.results, *self._sources], table)
        for places in cheapest_first(keys[rows], keys[rows], table.lengths[rows]):
            own = rows[places]
            sources = [int(table[name][own[0]]) for name in self._sources]
            targets = [set(table[name][own].tolist()) for name in self._targets]
            yield Ends(int(own[0]), sources, targets), [self._body(row) for row in own.tolist()]

    def _body(self, row: int) -> Body:
        self._budget.tick("listing paths")
        branch, place = self._place(row)
        table, options = self._tables[branch], self._options[branch]
        return [part for at, each in enumerate(options) for part in each.body(table[f"{OPTION}{at}"][place])]

    def _place(self, row: int) -> tuple[int, int]:
        branch = int(self._firsts.searchsorted(row, "right")) - 1
        return branch, row - int(self._firsts[branch])

    def row(self, found: Found) -> Rows:
        table, plan = self._all.take(slice(found.ends.row, found.ends.row + 1)), self._plan
        paths = tuple(map(Walks.one, found.ends.sources, found.crossings))
        nodes = np.array([[table[name][0] for name in plan.variables]], np.int32)
        values, branch = dict(table.values), self._branches[self._place(found.ends.row)[0]]
        # Paths that tie for the first measure may differ in the further ones.
        for name, each in branch.further.items():
            walks = paths[plan.path_columns.index(each.path.name)]
            values[name] = value_of_each(walks, weights_of(each.measure, self._context), self._context.graph)
        return Rows(nodes, paths=paths, values=tuple(values[name] for name in plan.results))
