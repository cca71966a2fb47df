"""The actions that move paths together and count their steps. Importing this module registers them."""

from dataclasses import replace

import numpy as np

from ...arrays import Ints, Mask
from ...plan.lockstep import Alike, Count, Guess, Hide, Moved, Note, Reread, Switch, Zero
from ...values.conditions import Direction, TypeName
from ..grouping import spread
from ..kernels.machine import NONE
from .actions import LINE_BYTES, Lines, perform, perform_all, test_and_bind
from .context import Context
from .crossings import positions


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
    def all_values() -> Ints:
        graph, types = context.graph, action.types
        owners = np.arange(graph.node_count) if types is None else positions(graph.edges_of(types))
        numbers = np.unique(context.value_numbers(action.binding.term, owners, types is not None))
        return numbers[numbers >= 0]

    values = context.store.once((context.token, action), all_values)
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
