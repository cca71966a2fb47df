"""Which part of a conjunction to join next: a test if one is ready, else what adds the fewest rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from math import prod

from ...plan.formula import (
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
)
from ...plan.groups import Group, NamedPath, Product
from ...plan.links import links
from ...plan.projections import Projection
from ...values.conditions import Compare
from .atoms import Among, Atoms

# No variable of a program has this name.
SOME_NODE = ""
# The guessed share of the nodes that pass a comparison other than `=` and `IN`.
PASSING = 1 / 3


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
                    part
                    for part in parts
                    if part.variables == (start,) and isinstance(part, Among | Labelled | Holds)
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
