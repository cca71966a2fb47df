"""The actions that move paths together and count their steps. Importing this module registers them."""

from dataclasses import replace

import numpy as np

from ...arrays import Ints, Mask
from ...plan.lockstep import (
    Alike,
    AllRuns,
    Count,
    Follow,
    Guess,
    Hide,
    Moved,
    Note,
    Rejected,
    Reread,
    Switch,
    Zero,
)
from ...values.conditions import Direction, TypeName
from ..grouping import distinct_lines, run_starts, spread
from ..kernels.machine import NONE
from .actions import LINE_BYTES, Lines, perform, perform_all, test_and_bind
from .context import Context
from .crossings import arrivals, positions

# Two sets have fixed numbers. Every other set is numbered as a smaller set and one more member.
UNSTARTED, EMPTY, FIRST_PAIR = range(3)
PAIR = ("#smaller", "#member")


@perform.register
def _zero(action: Zero, batch: Lines, context: Context) -> Lines:
    return batch.set(dict.fromkeys(action.registers, np.zeros(len(batch), np.int32)))


@perform.register
def _note(action: Note, batch: Lines, context: Context) -> Lines:
    return batch.set({action.register: batch.crossings})


@perform.register
def _hide(action: Hide, batch: Lines, context: Context) -> Lines:
    return replace(batch, crossings=np.full(len(batch), NONE, np.int32))


@perform.register
def _moved(action: Moved, batch: Lines, context: Context) -> Lines:
    return _keep(batch, (batch.registers[action.register] == NONE) == action.negated)


@perform.register
def _reread(action: Reread, batch: Lines, context: Context) -> Lines:
    step, crossings = action.step, batch.registers[action.register]

    def of_these_types() -> Mask:
        # The spare entry at the end is for a wait.
        mask = np.zeros(context.graph.edge_count + 1, np.bool_)
        mask[context.graph.edges_of(step.types)] = True
        return mask

    fits = context.store.once(("types", step.types), of_these_types)[crossings >> 1]
    if step.direction is not Direction.BOTH:
        fits &= (crossings & 1) == (step.direction is Direction.BACKWARD)
    batch = _keep(batch, fits)
    return test_and_bind(batch, crossings[fits] >> 1, True, step.condition, step.bindings, context)


@perform.register
def _alike(action: Alike, batch: Lines, context: Context) -> Lines:
    left, right = batch.registers[action.left], batch.registers[action.right]
    types = [context.value_numbers(TypeName(), crossings >> 1, True) for crossings in (left, right)]
    return _keep(batch, ((types[0] == types[1]) & (left & 1 == right & 1)) != action.negated)


@perform.register
def _guess(action: Guess, batch: Lines, context: Context) -> Lines:
    if action not in context.guesses:
        graph, types = context.graph, action.types
        owners = np.arange(graph.node_count) if types is None else positions(graph.edges_of(types))
        numbers = np.unique(context.value_numbers(action.binding.term, owners, types is not None))
        context.guesses[action] = numbers[numbers >= 0]
    values = context.guesses[action]
    context.budget.reserve(LINE_BYTES * len(batch) * len(values), f"the moves of {action}")
    lines = np.repeat(np.arange(len(batch)), len(values))
    return batch.take(lines).set({action.binding.variable: np.tile(values, len(batch))})


@perform.register
def _count(action: Count, batch: Lines, context: Context) -> Lines:
    counts = batch.registers[action.register] + 1
    return _keep(batch.set({action.register: counts}), counts <= action.most)


@perform.register
def _switch(action: Switch, batch: Lines, context: Context) -> Lines:
    states = batch.registers[action.register]
    taken = []
    for branch in action.branches:
        starts, ends = np.array(branch.transitions, np.int32).T
        lines, transitions = spread(np.searchsorted(starts, states), np.searchsorted(starts, states, "right"))
        if len(lines):
            moved = batch.take(lines).set({action.register: ends[transitions]})
            taken.append(perform_all(branch.actions, moved, context))
    taken = taken or [batch.take(np.zeros(0, np.intp))]
    return Lines(
        np.concatenate([part.origins for part in taken]),
        {name: np.concatenate([part.registers[name] for part in taken]) for name in batch.registers},
        np.concatenate([part.crossings for part in taken]),
    )


def _keep(batch: Lines, lines: Mask) -> Lines:
    return batch if lines.all() else batch.take(lines)


# Follows all the runs of an automaton at once, which tells where it has none that accepts.
# This is the subset construction, done only for the sets that the graph leads to. So it also serves for an
# automaton with conditions and variables, which has no complement of its own kind.


@perform.register
def _follow(action: Follow, batch: Lines, context: Context) -> Lines:
    runs, crossings = action.runs, batch.registers[action.crossing]
    sets = _Sets(runs, context)
    owners, members = sets.closed(batch.registers[runs.register], arrivals(context.graph, crossings ^ 1))
    moved = perform(runs.on_move, sets.lines(members, {action.crossing: crossings[owners]}), context)
    return batch.set({runs.register: sets.numbers(owners[moved.origins], sets.members(moved), len(batch))})


@perform.register
def _rejected(action: Rejected, batch: Lines, context: Context) -> Lines:
    runs = action.runs
    sets = _Sets(runs, context)
    owners, members = sets.closed(batch.registers[runs.register], batch.registers[runs.head])
    rejected = np.ones(len(batch), np.bool_)
    rejected[owners[perform(runs.at_end, sets.lines(members, {}), context).origins]] = False
    return batch.take(rejected)


class _Sets:
    """A member is a state with the values of the variables. Its *owner* is the line whose set it is in."""

    def __init__(self, runs: AllRuns, context: Context) -> None:
        self._runs = runs
        self._context = context
        self._members = context.spaces[(runs.register, *runs.variables)]
        self._pairs = context.spaces[PAIR]

    def members(self, lines: Lines) -> Ints:
        return self._members.intern(lines.registers)

    def lines(self, members: Ints, others: dict[str, Ints]) -> Lines:
        self._context.budget.reserve(LINE_BYTES * len(members), "the matches of a rule under NOT")
        return Lines.of(self._members.registers(members) | others)

    def closed(self, sets: Ints, nodes: Ints) -> list[Ints]:
        """The owners and members of the sets, with all that those reach at these nodes without a step."""
        (owners, members), size = self._listed(sets), 0
        while self._runs.at_rest.branches and size < len(owners):
            self._context.budget.tick("matching a rule under NOT")
            size, lines = len(owners), self.lines(members, {self._runs.head: nodes[owners]})
            moved = perform(self._runs.at_rest, lines, self._context)
            owners, members = distinct_lines(
                np.append(owners, owners[moved.origins]), np.append(members, self.members(moved))
            )
        return [owners, members]

    def numbers(self, owners: Ints, members: Ints, count: int) -> Ints:
        """The number of each owner's set."""
        owners, members = distinct_lines(owners, members)
        numbers, places = np.full(count, EMPTY, np.int32), run_starts(owners)
        while len(places):
            own = owners[places]
            pairs = dict(zip(PAIR, (numbers[own], members[places]), strict=True))
            numbers[own] = FIRST_PAIR + self._pairs.intern(pairs)
            places = places[owners.take(places + 1, mode="clip") == own] + 1
            places = places[places < len(owners)]
        return numbers

    def _listed(self, sets: Ints) -> Ints:
        fresh = np.flatnonzero(sets == UNSTARTED)
        started = perform_all(self._runs.start, Lines.of({self._runs.register: sets[fresh]}), self._context)
        found, owners = [np.stack([fresh, self.members(started)])], np.arange(len(sets))
        while (has_more := sets >= FIRST_PAIR).any():
            owners = owners[has_more]
            sets, members = self._pairs.registers(sets[has_more] - FIRST_PAIR).values()
            found.append(np.stack([owners, members]))
        return np.hstack(found)
