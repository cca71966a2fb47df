"""The moves that the kernels ask Python for: those of steps with values, and of reversals."""

import numpy as np

from ..plan.network import HERE, Step
from ..relation import Ints
from .actions import LINE_BYTES, Batch, perform_all
from .code import Code
from .context import Context
from .kernels.machine import ENTERING, KEY, LAST, NONE, ORIGIN, POINT, PRODUCTION, ROW, SOURCE, STAGE


class Errands:
    def __init__(self, code: Code, context: Context) -> None:
        self._code = code
        self._context = context
        # For each reversal, the points at node 0 whose values it has been started with everywhere.
        self._started: dict[int, Ints] = {}

    def replies(self, errands: Ints, rows: Ints) -> Ints:
        """A copy of an errand for each of its moves, with the POINT reached and the crossing as LAST."""
        kinds = 2 * errands[:, PRODUCTION] + errands[:, STAGE]
        present = np.flatnonzero(np.bincount(kinds)).tolist()
        return np.concatenate(
            [self._reply(errands[kinds == kind], *divmod(kind, 2), rows) for kind in present]
        )

    def _reply(self, errands: Ints, number: int, stage: int, rows: Ints) -> Ints:
        production = self._code.productions[number]
        if production.turns:
            return self._start_everywhere(errands, number) if stage == ENTERING else _transposed(errands)
        step = production.enter if stage == ENTERING else production.leave
        assert isinstance(step, Step)
        origins = rows[errands[:, ROW], ORIGIN]
        batch, points = lazy_moves(step, errands[:, POINT], production.enter, origins, self._context)
        replies = errands[batch.origins]
        replies[:, POINT], replies[:, LAST] = points, batch.crossings
        return replies

    def _start_everywhere(self, errands: Ints, number: int) -> Ints:
        """Any node may be where a reversed path ends, so its middle starts at each, with the start as KEY."""
        head, count = self._code.nonterminals[self._code.heads[number]], self._context.graph.node_count
        space = self._context.spaces[head.source]
        values = space.intern(space.registers(errands[:, POINT]) | {HERE: np.zeros(len(errands), np.int32)})
        started = self._started.get(number, values[:0])
        values, first = np.unique(values, return_index=True)
        new = first[~np.isin(values, started)]
        self._started[number] = np.union1d(started, values)
        self._context.budget.reserve(LINE_BYTES * len(new) * count, f"a reversed binding in {head.name}")
        replies = np.repeat(errands[new], count, axis=0)
        everywhere = space.registers(replies[:, POINT]) | {HERE: np.tile(np.arange(count), len(new))}
        replies[:, POINT] = replies[:, KEY] = space.intern(everywhere)
        replies[:, LAST] = NONE
        return replies


def _transposed(errands: Ints) -> Ints:
    replies = errands.copy()
    replies[:, SOURCE], replies[:, POINT], replies[:, LAST] = errands[:, POINT], errands[:, KEY], NONE
    return replies


def lazy_moves(
    step: Step, points: Ints, enter: Step | None, origins: Ints, context: Context
) -> tuple[Batch, Ints]:
    """The moves of a step from these points, and the points that they reach.

    The `leave` of a call gets back the registers that it lacks from `origins`, where `enter` started.
    """
    registers = context.spaces[step.source].registers(points)
    if enter is not None and not step.actions and not set(step.target) <= set(step.source):
        registers = context.spaces[enter.source].registers(origins) | registers
    batch = perform_all(step.actions, Batch.of(registers), context)
    return batch, context.spaces[step.target].intern(batch.registers)
