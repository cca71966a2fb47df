"""Numbers for the points and values of a search, and the limits that end a runaway counter."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...errors import LimitError
from ...graph.column import Column
from ...plan.network import HERE, NODES, Assign, Space
from ...tuning import TUNING
from ...values import Value
from ...values import conditions as c
from .numbering import TupleNumbers, ValueNumbers
from .store import Arena

# In a register, the numbers of calculated values start here, after those of the graph's values.
FIRST = 1 << 30
# A counter that nothing bounds is on a cycle once it has had more turns than there are nodes. It is stopped
# after this many more.
SPARE_TURNS = 100
MOST_CHARACTERS = 500_000
MOST_LEVELS = 20

ALL, UNGUARDED = range(2)

Registers = Mapping[str, Ints]


class Calculated:
    def __init__(self, budget: Budget, node_count: int) -> None:
        self._budget = budget
        self._node_count = node_count
        self._numbers = ValueNumbers(budget)
        # For each value, how many calculations in a row led to it: of `ALL` kinds, and `UNGUARDED` ones.
        self._turns = Arena(columns=2)
        self._unguarded_rules: set[str] = set()
        # The rule whose argument was calculated last.
        self.rule = ""

    def values(self, numbers: Ints) -> Column:
        return self._numbers.values(numbers - FIRST)

    def numbers(self, column: Column, operands: Iterable[Ints], term: c.Term, call: Assign) -> Ints:
        """`column` holds the values of `term`, an argument of the `call`, for the registers `operands`."""
        rule = self.rule = call.rule
        if column.encoding.kind in (None, "text", "a list") and is_huge(column):
            raise _runaway(
                term, rule, f"has over {MOST_CHARACTERS:,} characters or {MOST_LEVELS} levels of lists"
            )
        turns = np.ones((len(column), 2), np.int32)
        for operand in operands:
            own = operand >= FIRST
            turns[own] = np.maximum(turns[own], self._turns.array[operand[own] - FIRST] + 1)
        if call.unguarded:
            self._unguarded_rules.add(rule)
        else:
            turns[:, UNGUARDED] = 0
        numbers, known = self._numbers.intern(column), len(self._turns.array)
        if (new := numbers >= known).any():
            self._check(turns[new], term)
            self._turns.resize(
                int(numbers.max()) + 1, known, self._budget, lambda: f"the arguments of {rule}"
            )
            self._turns.array[known:] = 1
            self._turns.array[numbers[new]] = turns[new]
        # Calls share their values, so only the shortest way to a value proves that a call is on a cycle.
        np.minimum.at(self._turns.array[:, UNGUARDED], numbers, turns[:, UNGUARDED])
        return numbers + FIRST

    def _check(self, turns: Ints, term: c.Term) -> None:
        round_trip = self._node_count * len(self._unguarded_rules)
        for kind, most in (ALL, TUNING.most_turns), (UNGUARDED, round_trip + SPARE_TURNS):
            if turns[:, kind].max() > most:
                raise _runaway(term, self.rule, f"still changes after {most:,} calls in a row")


def is_huge(column: Column) -> bool:
    if column.encoding.kind == "a number":
        return False
    if column.encoding.kind != "text" and any(map(_is_deep, column.codes()[1].tolist())):
        return True
    return bool(column.text_sizes().max(initial=0) > MOST_CHARACTERS)


def _is_deep(value: Value, room: int = MOST_LEVELS) -> bool:
    return isinstance(value, tuple) and (not room or any(_is_deep(item, room - 1) for item in value))


def _runaway(term: c.Term, rule: str, fault: str) -> LimitError:
    message = f"This argument of {rule} {fault}. Bound it with a condition before the call."
    return LimitError(term.position.point_at(message) if term.position else message)


class NodePoints:
    """The graph's nodes, which are their own numbers."""

    def __init__(self, count: int) -> None:
        self.count = count

    def intern(self, registers: Registers) -> Ints:
        return registers[HERE]

    def registers(self, points: Ints) -> dict[str, Ints]:
        return {HERE: points}


class TuplePoints:
    """The tuples of a space that have come up so far."""

    def __init__(self, space: Space, budget: Budget) -> None:
        self._space = space
        values = ", ".join(name for name in space if name[0] not in "@#")
        what = f"a node with {values}" if values else "nodes on several paths"
        self._numbers = TupleNumbers(len(space), budget, f"the combinations of {what}")

    @property
    def count(self) -> int:
        return self._numbers.count

    def intern(self, registers: Registers) -> Ints:
        """The point for each line of these registers. Those that the space lacks are ignored."""
        tuples = np.empty((len(registers[self._space[0]]), len(self._space)), np.int32)
        for column, name in enumerate(self._space):
            tuples[:, column] = registers[name]
        return self._numbers.intern(tuples)

    def registers(self, points: Ints) -> dict[str, Ints]:
        return dict(zip(self._space, self._numbers.lines(points).T, strict=True))


class Spaces(dict[Space, NodePoints | TuplePoints]):
    def __init__(self, node_count: int, budget: Budget) -> None:
        super().__init__({NODES: NodePoints(node_count)})
        self._budget = budget

    def __missing__(self, space: Space) -> TuplePoints:
        points = self[space] = TuplePoints(space, self._budget)
        return points


class ValuePool:
    """What the numbers in registers stand for: the distinct values of some columns, end to end.

    From `FIRST` on, they stand for calculated values.
    """

    def __init__(self) -> None:
        self._offsets: dict[Hashable, int] = {}
        self._columns: list[Column] = []
        self._calculated: Calculated | None = None

    def calculated(self, budget: Budget, node_count: int) -> Calculated:
        self._calculated = self._calculated or Calculated(budget, node_count)
        return self._calculated

    @property
    def counting_rule(self) -> str | None:
        """The last rule that was called with a calculated argument."""
        return self._calculated.rule if self._calculated else None

    def offset(self, key: Hashable, distinct: Column) -> int:
        """The number of the first of these values. `key` tells whether they are in the pool already."""
        if key not in self._offsets:
            self._offsets[key] = sum(map(len, self._columns))
            self._columns.append(distinct)
        return self._offsets[key]

    def values(self, numbers: Ints) -> Column:
        offsets = np.array([*self._offsets.values(), FIRST])
        owners = np.searchsorted(offsets, numbers, side="right") - 1
        present = np.flatnonzero(np.bincount(owners)).tolist()
        parts = [self._part(owner, offsets[owner], numbers[owners == owner]) for owner in present]
        if len(parts) == 1:
            return parts[0]
        return Column.concat(parts).take(np.argsort(np.argsort(owners, kind="stable")))

    def _part(self, owner: int, offset: int, numbers: Ints) -> Column:
        if self._calculated and offset == FIRST:
            return self._calculated.values(numbers)
        return self._columns[owner].take(numbers - offset)
