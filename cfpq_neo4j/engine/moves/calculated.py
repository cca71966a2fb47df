"""The values that rules calculate for their arguments, and the limits that end a runaway counter."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...errors import LimitError
from ...graph.column import Column
from ...plan.network import Assign
from ...tuning import TUNING
from ...values import Value
from ...values import conditions as c
from .arena import Arena
from .interning import ValueNumbers

# In a register, the numbers of calculated values start here, after those of the graph's values.
FIRST = 1 << 30
# An unguarded counter that has had more turns than there are nodes is on a cycle. It gets these many more.
SPARE_TURNS = 100
MOST_CHARACTERS = 500_000
MOST_LEVELS = 20

ALL, UNGUARDED = range(2)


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
        if column.encoding.kind in (None, "text", "a list") and _is_huge(column):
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


def _is_huge(column: Column) -> bool:
    if column.encoding.kind != "text" and any(map(_is_deep, column.codes()[1].tolist())):
        return True
    return bool(column.text_sizes().max(initial=0) > MOST_CHARACTERS)


def _is_deep(value: Value, room: int = MOST_LEVELS) -> bool:
    return isinstance(value, tuple) and (not room or any(_is_deep(item, room - 1) for item in value))


def _runaway(term: c.Term, rule: str, fault: str) -> LimitError:
    message = f"This argument of {rule} {fault}. Bound it with a condition before the call."
    return LimitError(term.position.point_at(message) if term.position else message)
