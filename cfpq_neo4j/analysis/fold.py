"""Computing something for every word of a grammar, and keeping only the results that matter.

Shortest words, expansions and the proof of inclusion are all this one least fixpoint. Each says what
it knows of a symbol, how to join what it knows of two words, and which results are worth keeping.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from operator import attrgetter
from typing import Generic, Protocol, TypeVar

from ..budget import Budget
from ..digraphs import components
from ..grammar import model as g
from ..grammar.model import RuleStep, RuleTest, uses
from ..values.conditions import Direction

_BETWEEN_TICKS = 20_000

Symbol = g.RuleStep | g.RuleTest | g.TupleStep

Move = RuleStep | RuleTest
M = TypeVar("M", bound=Move | None)


class Exhausted(Exception):
    """The work is used up. Whoever set the bound catches this."""


class Work:
    """A unit is roughly a microsecond."""

    def __init__(self, units: float, budget: Budget | None = None, doing: str = "") -> None:
        self._left = units
        self._until_tick = 0
        self._budget = budget
        self._doing = doing
        self._whole: Work | None = None

    def part(self, units: float) -> Work:
        """A smaller bound, whose work counts here too."""
        part = Work(units)
        part._whole = self
        return part

    def spend(self, units: int) -> None:
        if self._whole:
            self._whole.spend(units)
        self._left -= units
        self._until_tick -= units
        if self._left < 0:
            raise Exhausted
        if self._until_tick < 0 and self._budget:
            self._until_tick = _BETWEEN_TICKS
            self._budget.tick(self._doing)


class Sized(Protocol):
    @property
    def size(self) -> int: ...


T = TypeVar("T", bound=Sized)


class Bag(Protocol[T]):
    """The results that are worth keeping. It must refuse new ones in the end, or the fold would not stop."""

    def add(self, item: T) -> bool:
        """Whether the item was kept."""

    def __iter__(self) -> Iterator[T]: ...


class Fold(ABC, Generic[T]):
    """Computes a result for the words of each rule, bottom up, up to words of `longest` symbols."""

    def __init__(self, work: Work, longest: float = inf) -> None:
        self.work = work
        self._longest = longest
        self.found: dict[str, Bag[T]] = {}

    @abstractmethod
    def bag(self) -> Bag[T]: ...

    @abstractmethod
    def empty(self) -> Iterable[T]: ...

    @abstractmethod
    def symbol(self, symbol: Symbol) -> Iterable[T]: ...

    @abstractmethod
    def join(self, left: T, right: T) -> T | None: ...

    def leaving(self, part: g.Use | g.Sequence | g.Backwards, item: T) -> T:
        """What a result from inside this part means outside it. Only variables make a difference."""
        return item

    def solve(self, grammar: g.Grammar) -> list[T]:
        """The results for the start rule, smallest first. `found` has those of every rule.

        The grammar has no brackets.
        """
        called = uses(grammar)
        self.found = {name: self.bag() for name in called}
        for group in components(called):
            users: dict[str, list[str]] = {name: [] for name in group}
            for name in group:
                for used in called[name]:
                    users.get(used, []).append(name)
            pending = dict.fromkeys(reversed(group))
            while pending:
                name = next(iter(pending))
                del pending[name]
                if self._add(self.found[name], self._results(grammar.rules[name].body)):
                    pending.update(dict.fromkeys(users[name]))
        return _by_size(self.found[grammar.start])

    def _add(self, bag: Bag[T], items: Iterable[T]) -> list[T]:
        items = _by_size(items)
        self.work.spend(1 + len(items))
        return [item for item in items if item.size <= self._longest and bag.add(item)]

    def _best(self, items: Iterable[T]) -> list[T]:
        bag = self.bag()
        self._add(bag, items)
        return _by_size(bag)

    def _results(self, part: g.Expression) -> list[T]:
        match part:
            case g.Use(rule):
                return [self.leaving(part, item) for item in _by_size(self.found[rule])]
            case g.Backwards(inner):
                return [self.leaving(part, item) for item in self._results(inner)]
            case g.Choice(options):
                return self._best([item for option in options for item in self._results(option)])
            case g.Sequence(items):
                results = self._best(self.empty())
                for one in items:
                    results = self._best(self._joined(results, self._results(one)))
                return [self.leaving(part, item) for item in results]
            case g.Repeat(inner, least, most):
                turns = self._results(inner)
                return self._extended(
                    self._power(turns, least), turns, None if most is None else most - least
                )
        assert isinstance(part, Symbol)
        return self._best(self.symbol(part))

    def _joined(self, lefts: list[T], rights: list[T]) -> Iterator[T]:
        """`rights` ascends in size."""
        for left in lefts:
            for right in rights:
                if left.size + right.size > self._longest:
                    break
                self.work.spend(3)
                if (item := self.join(left, right)) is not None:
                    yield item

    def _power(self, turns: list[T], count: int) -> list[T]:
        results = self._best(self.empty())
        for digit in f"{count:b}":
            results = self._best(self._joined(results, results))
            if digit == "1":
                results = self._best(self._joined(results, turns))
        return results

    def _extended(self, starts: list[T], turns: list[T], most: int | None) -> list[T]:
        bag = self.bag()
        new, count = self._add(bag, starts), 0
        while new and count != most:
            new, count = self._add(bag, self._joined(new, turns)), count + 1
        return _by_size(bag)


def _by_size(items: Iterable[T]) -> list[T]:
    return sorted(items, key=attrgetter("size"))


def one_way(move: M) -> list[M]:
    """A step in both directions is two."""
    if isinstance(move, RuleStep) and move.direction is Direction.BOTH:
        return [replace(move, direction=way) for way in (Direction.FORWARD, Direction.BACKWARD)]
    return [move]


def turned(move: M) -> M:
    return replace(move, direction=move.direction.reversed()) if isinstance(move, RuleStep) else move
