"""The atoms of a formula on one graph: which nodes pass them, where they lead, and which to join next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from ...arrays import Ints, Mask
from ...graph.column import INTEGER, Column
from ...graph.evaluate import Lookup, passes, term_values
from ...graph.graph import ArrayGraph
from ...plan.formula import (
    Adjacent,
    Either,
    Every,
    Formula,
    Holds,
    Join,
    Labelled,
    Listed,
    PathRule,
    Related,
    Same,
    is_ready,
    links,
)
from ...plan.named_paths import Group, NamedPath, Product, Projection
from ...plan.network import without_ends
from ...tuning import TUNING
from ...values.conditions import Compare, Direction, Names, Property, Term, TypeName, Variable, quote_name
from ..grouping import batches, cycles, first_at_least, grouped
from ..moves.actions import spread_within_budget
from ..moves.context import Context
from ..moves.crossings import arrivals, crossings_of, moves_of
from ..moves.weights import weights_of
from ..solve.costs import CheapPairs
from ..solve.pairs import Pairs
from ..solve.sets import SetSolver, are_few
from .assignments import Assignments, distinct, join

# Guesses about a path of unknown length: how many of its steps branch, and at how many depths it may end.
BRANCHING_STEPS = 4
DEPTHS = 8

# No variable of a program has this name.
SOME_NODE = ""
# The guessed share of the nodes that pass a comparison other than `=` and `IN`.
PASSING = 1 / 3


@dataclass(frozen=True, eq=False)
class Among(Formula):
    """The caller gave these nodes, in ascending order, for a column."""

    variable: str
    nodes: Ints

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.variable,)

    def __str__(self) -> str:
        return f"the nodes given for {quote_name(self.variable)}"


NodeFilter = Among | Labelled | Holds


def properties_in(graph: ArrayGraph, table: Assignments) -> Lookup:
    def lookup(leaf: object) -> Column:
        if isinstance(leaf, Variable):
            return table.values[leaf.name]
        assert isinstance(leaf, Property | TypeName) and leaf.owner
        if isinstance(leaf, TypeName) or leaf.types:
            return graph.edge_values(leaf, table[leaf.owner])
        return graph.node_values(leaf, table[leaf.owner])

    return lookup


def values_in(graph: ArrayGraph, table: Assignments, term: Term) -> Column:
    return term_values(term, properties_in(graph, table), table.size)


class Atoms:
    """Keeps one solver for each rule and direction, so that all its atoms share the reaches."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._graph = context.graph
        self._solvers: dict[tuple[PathRule, bool, bool, bool], Pairs] = {}
        self._on_cycles: dict[PathRule, Atoms] = {}
        self._asked: Counter[tuple[PathRule, bool]] = Counter()
        self._nodes: dict[Formula, Ints] = {}

    def nodes(self, atom: NodeFilter) -> Ints:
        """The nodes that pass an atom over one variable."""
        if isinstance(atom, Among):
            return atom.nodes
        if atom not in self._nodes:
            if isinstance(atom, Labelled):
                passing = self._graph.nodes_with(atom.labels)
            else:
                passing = passes(atom.condition, self._whole_column, self._graph.node_count)
            self._nodes[atom] = np.flatnonzero(passing).astype(np.int32)
        return self._nodes[atom]

    def _whole_column(self, leaf: object) -> Column:
        assert isinstance(leaf, Property)
        return self._graph.node_values(leaf, slice(None))

    def passing(self, atom: NodeFilter, table: Assignments) -> Mask:
        match atom:
            case Among():
                return np.isin(table[atom.variable], atom.nodes)
            case Labelled():
                return self._context.labelled(atom.labels)[table[atom.variable]]
        return passes(atom.condition, properties_in(self._graph, table), table.size)

    def contains(self, atom: Related, table: Assignments) -> Mask:
        """Whether each row's ends are related, found from the end that promises less work."""
        ends = (table[atom.source], table[atom.target])
        starts = [len(distinct(nodes)) for nodes in ends]
        if atom.source == atom.target and not are_few(starts[0], self._graph):
            return self._within_cycles(atom.rule)._solver(atom.rule, False, starts[0]).contains(*ends)
        work = [starts[way] * self.fanout(atom.rule, way) for way in (False, True)]
        backward = work[True] < work[False]
        solver = self._solver(atom.rule, backward, starts[backward])
        return solver.contains(ends[backward], ends[not backward])

    def sizes(self, atom: Related, table: Assignments, with_ends: bool = True) -> Ints:
        """How many nodes each row leads to, from the end of the atom that the table has."""
        backward = atom.source not in table
        nodes = table[atom.target if backward else atom.source]
        starts = distinct(nodes)
        sizes = self._solver(atom.rule, backward, len(starts), with_ends).sizes(starts)
        return sizes[np.searchsorted(starts, nodes)]

    def leads_anywhere(self, atom: Related, table: Assignments) -> Mask:
        return self.sizes(atom, table, with_ends=False) > 0

    def follow(self, atom: Related, table: Assignments) -> Iterator[Assignments]:
        """The table with the atom's other end, in pieces that share no node at the end that it had."""
        backward = atom.source not in table
        near, far = (atom.target, atom.source) if backward else (atom.source, atom.target)
        table = table.sorted_by([near])
        starts = distinct(table[near])
        for sources, targets in self._solver(atom.rule, backward, len(starts)).pairs(starts):
            pairs = Assignments(len(sources), {near: sources, far: targets})
            if len(table.columns) == 1 and table.lengths is None:
                yield pairs
            elif pairs.size:
                first, last = np.searchsorted(table[near], [sources[0], sources[-1] + 1])
                yield from join(table.take(slice(first, last)), pairs)

    def cross(self, atom: Adjacent, table: Assignments) -> Iterator[Assignments]:
        """The table with the atom's relationship and both its ends. It has at least one of the three."""
        near, far, direction = atom.source, atom.target, atom.direction
        if near not in table:
            near, far, direction = far, near, direction.reversed()
        by_edge, budget = atom.relationship in table, self._context.budget
        key = "adjacent", atom.types, direction, by_edge
        starts, crossings = self._context.store.once(key, partial(_adjacency, self._graph, *key[1:]))
        origins = table[atom.relationship if by_edge else near]
        low, high = starts[origins], starts[origins + 1]
        if far in table and not by_edge:
            ends = self._context.store.once((*key, "ends"), partial(arrivals, self._graph, crossings))
            low, high = [first_at_least(ends, table[far] + more, low, high) for more in (0, 1)]
        for part in batches(high - low, TUNING.piece_rows):
            rows, places = spread_within_budget(low[part], high[part], budget, "a relationship pattern")
            known, taken = table.take(part.start + rows), crossings[places]
            values = {**known.values, atom.relationship: Column(INTEGER, (taken >> 1).astype(np.int64))}
            found = arrivals(self._graph, taken ^ 1), arrivals(self._graph, taken), taken >> 1
            names = *known.columns, near, far, atom.relationship
            yield Assignments.of(names, [*known.columns.values(), *found], replace(known, values=values))

    def _solver(self, rule: PathRule, backward: bool, sources: int, with_ends: bool = True) -> Pairs:
        self._asked[rule, backward] += sources
        few = are_few(self._asked[rule, backward], self._graph)
        if (key := (rule, backward, few, with_ends or few)) not in self._solvers:
            self._solvers[key] = self._new_solver(*key)
        return self._solvers[key]

    def _new_solver(self, rule: PathRule, backward: bool, few: bool, with_ends: bool) -> Pairs:
        network, for_many = rule.networks[backward, few], rule.networks[backward, False]
        if rule.bound is not None and (weights := weights_of(rule.cost, self._context)).is_regular:
            return Pairs(CheapPairs(network, self._context, weights.limit(rule.bound), weights=weights))
        if not with_ends:
            network = for_many = without_ends(for_many)
        return Pairs(SetSolver(network, self._context), for_many)

    def _within_cycles(self, rule: PathRule) -> Atoms:
        """On just the relationships that lie on a cycle of the rule's steps, as all of a closed path's do."""
        if rule not in self._on_cycles:
            graph, nodes = self._graph, np.arange(self._graph.node_count)
            sources, targets = moves_of(rule, graph)
            found = cycles(*grouped(sources, len(nodes), targets))
            leaders = nodes if found is None else found[0]
            edges = np.flatnonzero(leaders[graph.sources] == leaders[graph.targets])
            part, _ = graph.unfold(nodes, edges, graph.sources[edges], graph.targets[edges])
            self._on_cycles[rule] = Atoms(self._context.on(part))
        return self._on_cycles[rule]

    def fanout(self, rule: PathRule, backward: bool) -> float:
        """A guess at how many nodes a node leads to, if it leads anywhere."""
        if backward and not rule.reversible:
            return self._graph.node_count
        degrees = [edges / max(starts, 1) for edges, starts in self._step_sizes(rule, backward)]
        branching = max(1.0, sum(degrees) / max(len(degrees), 1))
        if rule.longest is None:
            return min(DEPTHS * branching**BRANCHING_STEPS, self._graph.node_count)
        return min(branching ** min(rule.longest, BRANCHING_STEPS), self._graph.node_count)

    def starts(self, rule: PathRule, backward: bool) -> int:
        """A guess at how many nodes lead anywhere."""
        if rule.reflexive or not rule.steps:
            return self._graph.node_count
        return min(sum(starts for _, starts in self._step_sizes(rule, backward)), self._graph.node_count)

    def _step_sizes(self, rule: PathRule, backward: bool) -> Iterator[tuple[int, int]]:
        """For each step of the rule: its relationships, and the nodes that they leave."""
        for types, direction in rule.steps:
            edges, sources, targets = self._context.store.once(
                ("census", types), partial(_census, self._graph, types)
            )
            if direction is Direction.BOTH:
                yield 2 * edges, max(sources, targets)
            else:
                yield edges, targets if (direction is Direction.BACKWARD) != backward else sources


def _adjacency(graph: ArrayGraph, types: Names, direction: Direction, by_edge: bool) -> tuple[Ints, Ints]:
    """Crossings grouped by relationship, or else by the node that they leave, sorted by their other end."""
    crossings = crossings_of(graph.edges_of(types), direction)
    if direction is Direction.BOTH:
        # A loop is the same match in both directions.
        crossings = crossings[
            (crossings & 1 == 0) | (arrivals(graph, crossings) != arrivals(graph, crossings ^ 1))
        ]
    if by_edge:
        return grouped(crossings >> 1, graph.edge_count, crossings)
    crossings = grouped(arrivals(graph, crossings), graph.node_count, crossings)[1]
    return grouped(arrivals(graph, crossings ^ 1), graph.node_count, crossings)


def _census(graph: ArrayGraph, types: Names) -> tuple[int, int, int]:
    """The number of these relationships, of their sources and of their targets."""
    edges = graph.edges_of(types)
    sources, targets = (
        int(np.count_nonzero(np.bincount(ends[edges]))) for ends in (graph.sources, graph.targets)
    )
    return len(graph.sources[edges]), sources, targets


class Order:
    """`growth` is the guessed number of rows that a formula makes of one row with the `bound` variables."""

    def __init__(self, atoms: Atoms, node_count: int) -> None:
        self._atoms = atoms
        self._nodes = float(max(node_count, 2))
        self._patterns: dict[tuple[PathRule, str, str], Formula] = {}
        self._growths: dict[tuple[Formula, frozenset[str]], float] = {}

    def choose(self, parts: Sequence[Formula], bound: Collection[str], keep: set[str]) -> Formula | None:
        """`None` if each part reads a value that another has yet to supply."""
        ready = [part for part in parts if all(variable in bound for variable in part.variables)]
        if ready:
            return min(ready, key=_expense)

        mentions = Counter(variable for part in parts for variable in part.variables)

        def growth(part: Formula) -> float:
            if isinstance(part, Group) and (opener := self.group_opener(part, parts, bound)):
                # Just ahead of the same test at the far end of a path, which would be a needless product.
                return 0.99 * self.growth(opener, bound)
            wanted = [name for name in part.variables if name in keep or mentions[name] > 1]
            only_tests = all(name in bound for name in wanted) and links(part)
            return min(self.growth(part, bound), 1.0) if only_tests else self.growth(part, bound)

        possible = [part for part in parts if is_ready(part, bound)]
        return possible[0] if len(possible) == 1 else min(possible, key=growth, default=None)

    def opener(
        self, part: Formula, parts: Sequence[Formula], bound: Collection[str], wanted: set[str]
    ) -> Formula | None:
        """A formula to join first, if this part cannot give values to its variables from those bound."""
        missing = [variable for variable in part.variables if variable not in bound]
        match part:
            case Group():
                return self.group_opener(part, parts, bound)
            case Every():
                missing = [name for name in missing if name in part.guard.variables]
            case Related() | Same() if len(missing) == len(part.variables):
                missing = [variable for variable in missing if variable not in part.values]
                missing.sort(key=lambda variable: variable not in wanted)
            case Related() | Same() | Either() | Join() | Listed() | Projection() | Labelled() | Among():
                return None
            case Holds() if len(part.variables) == 1:
                return None
        return Labelled(missing[0]) if missing else None

    def is_backward(self, group: Group, parts: Sequence[Formula], bound: Collection[str]) -> bool:
        """Whether fewer tuples of nodes are left to start from at the targets."""
        if not isinstance(group, Product) or group.backward is None:
            return False
        forward, backward = (
            prod(self.growth(opener, bound) for opener in self._openers(group, parts, bound, way))
            for way in (False, True)
        )
        return backward < forward

    def group_opener(self, group: Group, parts: Sequence[Formula], bound: Collection[str]) -> Formula | None:
        openers = self._openers(group, parts, bound, self.is_backward(group, parts, bound))
        return min(openers, key=lambda opener: self.growth(opener, bound), default=None)

    def _openers(
        self, group: Group, parts: Sequence[Formula], bound: Collection[str], backward: bool
    ) -> list[Formula]:
        """For each unbound node that the paths start from, the formula that leaves it the fewest values."""
        openers = []
        for start in dict.fromkeys(group.starts(backward)):
            if start not in bound:
                tests = [
                    part for part in parts if part.variables == (start,) and isinstance(part, NodeFilter)
                ]
                own = [
                    self._own_pattern(path, start, bound)
                    for path in group.paths
                    if start in (path.source, path.target)
                ]
                openers.append(min([*tests, *own], key=lambda option: self.growth(option, bound)))
        return openers

    def _own_pattern(self, path: NamedPath, end: str, bound: Collection[str]) -> Formula:
        """What a path's own pattern says of one of its ends."""
        source, target = (name if name in (end, *bound) else SOME_NODE for name in (path.source, path.target))
        pattern: Formula = Related(path.rule, source, target)
        if SOME_NODE in (source, target):
            pattern = Labelled(end) if path.rule.reflexive else Join((pattern,), (SOME_NODE,))
        return self._patterns.setdefault((path.rule, source, target), pattern)

    def growth(self, formula: Formula, bound: Collection[str]) -> float:
        # A row has few values for its nodes, most often one.
        missing = frozenset(formula.variables).difference(bound, formula.values)
        if not missing:
            return 1.0
        if (formula, missing) not in self._growths:
            most = prod(self._nodes for _ in missing)
            self._growths[formula, missing] = min(self._guess(formula, missing), most)
        return self._growths[formula, missing]

    def _guess(self, formula: Formula, missing: frozenset[str]) -> float:
        bound = set(formula.variables) - missing
        match formula:
            case Among() | Labelled():
                return len(self._atoms.nodes(formula))
            case Holds(Compare("=" | "IN")) if len(formula.variables) == 1:
                return len(self._atoms.nodes(formula))
            case Holds() if len(formula.variables) == 1 or (bound and links(formula)):
                return PASSING * self._nodes
            case Same():
                return 1.0 if bound else self._nodes
            case Related(rule, source):
                backward = bool(bound) and source in missing
                return self._atoms.fanout(rule, backward) * (1 if bound else self._atoms.starts(rule, False))
            case Listed():
                return self._nodes ** (0.5 if bound else 1)
            case Projection(body):
                return self.growth(body, bound)
            case Either(options):
                return sum(
                    self.growth(option, bound)
                    * prod(self._nodes for _ in missing.difference(option.variables))
                    for option in options
                )
            case Join(parts):
                return self._joined(parts, bound)
            case Every(_, guard, claim) if missing.isdisjoint(guard.variables):
                return self._joined([guard, claim], bound)
            case Group(paths):
                return self._joined([Related(path.rule, path.source, path.target) for path in paths], bound)
        return float("inf")

    def _joined(self, parts: Sequence[Formula], bound: set[str]) -> float:
        total, left = 1.0, list(parts)
        while left:
            best = min(left, key=lambda part: self.growth(part, bound))
            total *= self.growth(best, bound)
            bound = bound.union(best.variables)
            left.remove(best)
        return total


def _expense(test: Formula) -> tuple[int, int]:
    parts = list(test.walk())
    groups = sum(isinstance(part, Group) for part in parts)
    return groups, sum(isinstance(part, Related | Listed) for part in parts)
