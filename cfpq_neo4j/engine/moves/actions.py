"""The actions of a step, done for a batch of points at once."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...errors import ProgramError
from ...graph.column import Column
from ...graph.evaluate import passes, term_values
from ...plan.network import HERE, Action, Assign, ForgetNode, MakeTest, TakeStep
from ...tuning import TUNING
from ...values import conditions as c
from ..grouping import spread
from ..kernels.machine import NONE
from .context import Context
from .crossings import Bound, CrossingIndex, arrivals, bounds_in, passing_edges, without_repeats

# About what one line of a batch takes while it is worked on.
LINE_BYTES = 120


class TooMany(Exception):
    pass


@dataclass(frozen=True)
class Lines:
    """Partial matches, one in each line, with their nodes and variables in `registers`.

    `origins` says which input a line came from, and `crossings` what it crossed. A step that would make more
    than `most` lines raises `TooMany`. `rivals` gives each input a group and a cost: where two of a group can
    make the same crossing, only the cheaper one needs to.
    """

    origins: Ints
    registers: dict[str, Ints]
    crossings: Ints
    most: int | None = None
    rivals: tuple[Ints, Ints] | None = None

    @staticmethod
    def of(registers: dict[str, Ints]) -> Lines:
        count = len(next(iter(registers.values())))
        return Lines(np.arange(count), registers, np.full(count, NONE, np.int32))

    def __len__(self) -> int:
        return len(self.origins)

    def take(self, lines: Ints | Mask) -> Lines:
        registers = {name: values[lines] for name, values in self.registers.items()}
        return Lines(self.origins[lines], registers, self.crossings[lines], self.most)

    def set(self, registers: dict[str, Ints]) -> Lines:
        return replace(self, registers=self.registers | registers)


def perform_all(actions: tuple[Action, ...], batch: Lines, context: Context) -> Lines:
    for action in actions:
        batch = perform(action, batch, context)
    return batch


@singledispatch
def perform(action: Action, batch: Lines, context: Context) -> Lines:
    """A new kind of action registers its function here."""
    raise NotImplementedError(type(action))


@perform.register
def _cross(action: TakeStep, batch: Lines, context: Context) -> Lines:
    graph = context.graph
    constant = c.conjoin(part for part in c.conjuncts(action.condition) if not c.variables(part))
    varying = c.conjoin(part for part in c.conjuncts(action.condition) if c.variables(part))
    bounds = bounds_in(varying)
    subjects = tuple(dict.fromkeys(bound.subject for bound in bounds))
    index = context.once(
        (action.types, constant, action.direction, subjects),
        lambda: CrossingIndex(
            graph, passing_edges(graph, action.types, constant), action.direction, subjects
        ),
    )
    low, high, exact = _candidates(index, bounds, batch.registers[action.head], batch, context)
    if (
        batch.rivals
        and exact == len(c.conjuncts(varying))
        and (high - low).sum() > TUNING.crowded_moves * len(batch)
    ):
        low, high = without_repeats(low, high, *batch.rivals)
    if batch.most is not None and (high - low).sum() > batch.most:
        raise TooMany
    lines, moves = spread_within_budget(low, high, context.budget, f"the moves of {action}")
    crossings = index.crossings[moves]
    batch = replace(batch.take(lines), crossings=crossings).set({action.head: arrivals(graph, crossings)})
    return test_and_bind(batch, crossings >> 1, True, varying, action.bindings, context)


def _candidates(
    index: CrossingIndex, bounds: list[Bound], nodes: Ints, batch: Lines, context: Context
) -> tuple[Ints, Ints, int]:
    """Each line's range in the index, and how many of the bounds everything in those ranges passes."""
    low, high, exact = index.starts[nodes], index.starts[nodes + 1], 0
    with suppress(ProgramError):  # The rest of the condition may rule out the lines where a limit fails.
        for bound in bounds if len(batch) else ():
            limits = term_values(bound.limit, _lookup(batch, nodes, False, context), len(batch))
            if (narrower := index.narrowed(low, high, bound, limits)) is None:
                break
            low, high, exact = narrower[0], narrower[1], exact + narrower[2]
    return low, high, exact


@perform.register
def _inspect(action: MakeTest, batch: Lines, context: Context) -> Lines:
    batch = batch.take(context.labelled(action.labels)[batch.registers[action.head]])
    nodes = batch.registers[action.head]
    return test_and_bind(batch, nodes, False, action.condition, action.bindings, context)


@perform.register
def _forget_node(action: ForgetNode, batch: Lines, context: Context) -> Lines:
    return batch.set({HERE: np.zeros(len(batch), np.int32)})


@perform.register
def _assign(action: Assign, batch: Lines, context: Context) -> Lines:
    def numbers(term: c.Term) -> Ints:
        if isinstance(term, c.Variable):
            return batch.registers[term.name]
        if isinstance(term, c.Literal):
            return np.full(len(batch), context.pool.offset(term, Column.constant(term.value, 1)), np.int32)
        # An argument reads no property, so it needs no owners.
        column = term_values(term, _lookup(batch, batch.origins, False, context), len(batch))
        operands = [batch.registers[name] for name in c.variables(term)]
        calculated = context.pool.calculated(context.budget, context.graph.node_count)
        return calculated.numbers(column, operands, term, action)

    return batch.set({name: numbers(term) for name, term in action.values})


def test_and_bind(
    batch: Lines,
    owners: Ints,
    of_edges: bool,
    condition: c.Condition | None,
    bindings: tuple[c.Binding, ...],
    context: Context,
) -> Lines:
    """The lines whose relationship or node in `owners` passes, with the bindings made."""
    kept = np.ones(len(batch), bool)
    if condition is not None and len(batch):
        kept &= passes(condition, _lookup(batch, owners, of_edges, context), len(batch))
    bound = {binding.variable: context.value_numbers(binding.term, owners, of_edges) for binding in bindings}
    for numbers in bound.values():
        kept &= numbers >= 0
    return batch.set(bound) if kept.all() else batch.set(bound).take(kept)


def _lookup(batch: Lines, owners: Ints, of_edges: bool, context: Context) -> Callable[[c.Term], Column]:
    def lookup(leaf: c.Term) -> Column:
        if isinstance(leaf, c.Variable):
            return context.pool.values(batch.registers[leaf.name])
        assert isinstance(leaf, c.Property | c.This | c.TypeName)
        return context.values(leaf, owners, of_edges)

    return lookup


def spread_within_budget(low: Ints, high: Ints, budget: Budget, what: str) -> tuple[Ints, Ints]:
    budget.reserve(LINE_BYTES * int((high - low).sum()), what)
    return spread(low, high)
