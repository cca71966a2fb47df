"""What drives a kernel: it gives memory and moves when asked, and watches the clock in between."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import Ints, Mask
from ...errors import MemoryLimitError
from ...plan.network import HERE, Assign, Move, Network, TakeStep, restored
from ...tuning import TUNING
from ...values.conditions import variables
from ..kernels.machine import DONE, ENTERING, MESSAGE, NEEDS_MOVES, NEEDS_ROOM, NONE, REACH, STATE, Machine
from ..kernels.runner import int32, quota
from ..moves.actions import LINE_BYTES, Lines, TooMany, perform_all
from ..moves.context import Context
from .blocks import Block, Crew, pairs_in
from .code import Code, ground
from .workspace import Workspace


class Solver(ABC):
    """Reaches stay from one question to the next, so later starts share what earlier ones computed.

    Starts and ends are points: before and after the start symbol. `work` is all that it has done so far.
    """

    # How many reaches in a chain that only copy each other may be one reach.
    forwardings: int
    keeps_costs: bool
    # The arrays of facts that it needs.
    fact_arrays: tuple[str, ...] = ()

    def __init__(self, network: Network, context: Context, fallback: Network | None = None) -> None:
        """`fallback` has the same answer with fewer shared reaches, and takes over if those do not fit."""
        self.context = context
        self.work = 0
        self._fallback = fallback
        self._answering, self._next_grounding = 0, TUNING.grounding_work
        self.code = Code(network, context, self.keeps_costs)
        self.forget()

    @cached_property
    def workspace(self) -> Workspace:
        """Made only when needed, so that the memory of one that was forgotten is free by then."""
        with self.context.budget.during(self.doing):
            workspace = Workspace(self.code, self.context, self.fact_arrays)
        density = TUNING.cost_density if self.keeps_costs else TUNING.set_density
        workspace.state[[STATE.DENSITY, STATE.FORWARDINGS]] = density, self.forwardings
        return workspace

    @property
    def machine(self) -> Machine:
        return self.workspace.machine

    @property
    def doing(self) -> str:
        rule, counting = self.code.nonterminals[0].rule, self.context.pool.counting_rule
        return f"solving {rule}" + (f", with ever new arguments for {counting}" if counting else "")

    def reaches(self, starts: Ints, until: float = np.inf) -> Ints:
        """The complete reach of the start symbol for each of these points.

        Once `work` has passed `until`, only for the first few. A later call takes up what is left half done.
        """
        try:
            with self.context.budget.during(self.doing):
                return self._solve(int32(starts), until)
        except BaseException:
            # It may have been broken off in the middle of a task.
            self.forget()
            raise

    def sliced_reaches(self, starts: Ints) -> Iterator[tuple[slice, Ints]]:
        """`reaches`, for some starts at a time. A slice's reaches may be gone once the next is asked for.

        Slices come early, so that a caller can stop.
        """
        return ((part, reaches) for part, reaches in self._attempts(starts) if len(reaches))

    def _attempts(self, starts: Ints) -> Iterator[tuple[slice, Ints]]:
        done, size, is_fresh = 0, TUNING.starts_at_once, False
        while done < len(starts):
            some, is_fresh = starts[done : done + size], is_fresh or self.workspace.is_empty
            try:
                reaches = self.reaches(
                    some, self.work + max(TUNING.slice_work, self.work // TUNING.slice_share)
                )
            except MemoryLimitError:
                # The earlier reaches are gone now. If there were none, only fewer starts can help.
                if is_fresh and len(some) > 1:
                    size = max(self._starts_begun // 2, 1)
                elif is_fresh and self._fallback is not None:
                    self.code, self._fallback = Code(self._fallback, self.context, self.keeps_costs), None
                    self.forget()
                    size = TUNING.starts_at_once
                elif is_fresh:
                    raise
                continue
            yield slice(done, done + len(reaches)), reaches
            done, is_fresh = done + len(reaches), is_fresh and not len(reaches)
            if len(reaches) == size:
                # A shortage may have passed, and small slices spend their time in Python.
                size = min(size + size // 8 + 1, TUNING.starts_at_once)

    def blocks(self, starts: Ints) -> Iterator[Block]:
        """The ends of the starts, a block at a time. A block is valid only until the next is asked for.

        While one start takes long, empty blocks come, so that the caller can try another solver.
        """
        for part, reaches in self._attempts(starts):
            with self.kept() as own:
                yield own.block(starts[part], reaches)

    @contextmanager
    def kept(self) -> Iterator[Self]:
        """A copy that keeps the workspace, even if another caller makes this solver forget it.

        It lets go when the caller moves on. One that stops early may go on using what it has.
        """
        own = copy(self)
        yield own
        vars(own).clear()

    def pairs(self, starts: Ints) -> Iterator[Ints]:
        """Starts and what their reaches hold, as `pairs_in` gives them."""
        for block in self.blocks(starts):
            yield from pairs_in([block], self.context.budget, Crew(1))

    def points(self, nodes: Ints, at_end: bool = False) -> Ints:
        """The starts, or the ends, that stand for these nodes in a network that moves one path."""
        symbol = self.code.nonterminals[0]
        space = symbol.after if at_end else symbol.before
        return self.context.spaces[space].intern({space[0]: nodes})

    def sizes_of(self, reaches: Ints) -> Ints:
        return self.machine.reaches[reaches, REACH.SIZE].astype(np.int64)

    def forget(self) -> None:
        vars(self).pop("workspace", None)
        self._requests = Requests(self.code, self.context)

    @abstractmethod
    def contents(self, reaches: Ints) -> Ints:
        """What these reaches hold, one reach after the other."""

    @abstractmethod
    def holds(self, reaches: Ints, ends: Ints) -> Mask:
        """Whether each reach has the end beside it. Equal reaches are adjacent."""

    @abstractmethod
    def costs(self, facts: Ints) -> Ints: ...

    @abstractmethod
    def _resume(self, starts: Ints, found: Ints, work: int) -> int: ...

    def block(self, starts: Ints, reaches: Ints) -> Block:
        return Block(
            starts,
            self.sizes_of(reaches),
            lambda part, ends: np.copyto(ends, self.contents(reaches[part])),
            lambda places, ends: self.holds(reaches[places], ends),
        )

    def _solve(self, starts: Ints, until: float) -> Ints:
        found, status = np.empty(len(starts), np.int32), NEEDS_ROOM
        self.workspace.state[STATE.STARTS_DONE] = self._starts_begun = 0
        while status != DONE and self.work < until:
            self.context.budget.tick(self.doing)
            state = self.workspace.state
            piled_up = state[STATE.REQUESTS_USED] >= TUNING.requests_at_once
            replied = state[STATE.REPLIES_DONE] == len(self.machine.replies)
            if status == NEEDS_MOVES or (piled_up and replied):
                self._answer_requests()
                status, state = NEEDS_ROOM, self.workspace.state
            if status == NEEDS_ROOM:
                self.workspace.make_room()
            allowed, heap = int(max(min(quota(), until - self.work), 1)), state[STATE.HEAP_USED]
            status = self._resume(starts, found, allowed)
            # Fresh memory costs time too.
            self.work += int(allowed - state[STATE.QUOTA_LEFT] + (state[STATE.HEAP_USED] - heap) // 4)
            self._starts_begun = int(state[STATE.STARTS_DONE])
        if status == DONE:
            return found
        is_open = found[: self._starts_begun] >= self.workspace.state[STATE.SEALED]
        return found[: is_open.argmax() if is_open.any() else self._starts_begun]

    def _answer_requests(self) -> None:
        machine = self.machine
        if self._answering >= self._next_grounding and self._has_grounded():
            return
        end = int(machine.state[STATE.REQUESTS_USED])
        start = max(end - TUNING.requests_at_once, 0)
        requests, most = (
            machine.requests[start:end],
            int(np.clip(self.work // TUNING.request_move_work, *TUNING.moves_at_once)),
        )
        origins = machine.reaches[requests[:, MESSAGE.REACH], REACH.ORIGIN]
        replies, left = self._requests.replies(
            requests, origins, self.costs(requests[:, MESSAGE.FIRST]), most
        )
        requests[: len(left)] = left
        machine.state[[STATE.REQUESTS_USED, STATE.REPLIES_DONE]] = start + len(left), 0
        self.workspace.machine = machine._replace(replies=replies)
        work = TUNING.request_round_work + TUNING.request_move_work * (end - start - len(left) + len(replies))
        self.work, self._answering = self.work + work, self._answering + work

    def _has_grounded(self) -> bool:
        """Try to put all moves with values into tables. If that works, the solver starts afresh."""
        code, most = self.code, self._answering // TUNING.request_move_work
        self._next_grounding = 2 * self._answering
        tables = None if code.grounded else ground(code.nonterminals, self.context, self.keeps_costs, most)
        if tables:
            self.code = Code(code.network, self.context, self.keeps_costs, tables)
            self.forget()
        return bool(tables)


class Requests:
    def __init__(self, code: Code, context: Context) -> None:
        self._code = code
        self._context = context
        # For each reversal, the values of the variables with which it has already been started at every node.
        self._started: dict[int, Ints] = {}

    def replies(self, requests: Ints, origins: Ints, costs: Ints, most: int) -> tuple[Ints, Ints]:
        """A reply to each request for each of its moves, with the POINT reached and the crossing as LAST.

        For each request, `origins` has the start of its reach and `costs` the cost so far. Also returns the
        requests that must wait, since answering them now would make more than `most` moves.
        """
        kinds = 2 * requests[:, MESSAGE.PRODUCTION] + requests[:, MESSAGE.STAGE]
        replies, is_left = [], np.ones(len(requests), bool)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            some = np.flatnonzero(kinds == kind)
            while True:
                try:
                    replies.append(self._reply(requests[some], origins[some], costs[some], most))
                    break
                except TooMany:
                    some = some[-(len(some) // 4) :] if len(some) >= 4 else some[-1:]
            is_left[some] = False
        return np.concatenate(replies), requests[is_left]

    def _reply(self, requests: Ints, origins: Ints, costs: Ints, most: int) -> Ints:
        number, is_entering = requests[0, MESSAGE.PRODUCTION], requests[0, MESSAGE.STAGE] == ENTERING
        production = self._code.productions[number]
        if production.turns:
            return self._start_everywhere(requests, number) if is_entering else _transposed(requests)
        move = production.enter if is_entering else production.leave
        assert isinstance(move, Move)
        lines = lines_at(move, requests[:, MESSAGE.POINT], production.enter, origins, self._context)
        lines = replace(lines, most=most if len(requests) > 1 else None)
        if not is_entering and _forgets(move):
            groups = requests[:, MESSAGE.REACH].astype(np.int64) << 32 | requests[:, MESSAGE.CROSSING] + 1
            lines = replace(lines, rivals=(groups, costs))
        lines, points = lazy_moves(move, lines, self._context)
        replies = requests[lines.origins]
        replies[:, MESSAGE.POINT], replies[:, MESSAGE.LAST] = points, lines.crossings
        return replies

    def _start_everywhere(self, requests: Ints, number: int) -> Ints:
        """Any node may be where a reversed path ends, so its middle starts at each, with the start as KEY."""
        head, count = self._code.nonterminals[self._code.lines[number].head], self._context.graph.node_count
        space = self._context.spaces[head.before]
        values = space.intern(
            space.registers(requests[:, MESSAGE.POINT]) | {HERE: np.zeros(len(requests), np.int32)}
        )
        started = self._started.get(number, values[:0])
        values, first = np.unique(values, return_index=True)
        new = first[~np.isin(values, started)]
        self._started[number] = np.union1d(started, values)
        self._context.budget.reserve(LINE_BYTES * len(new) * count, f"a reversed binding in {head.name}")
        replies = np.repeat(requests[new], count, axis=0)
        everywhere = space.registers(replies[:, MESSAGE.POINT]) | {HERE: np.tile(np.arange(count), len(new))}
        replies[:, MESSAGE.POINT] = replies[:, MESSAGE.KEY] = space.intern(everywhere)
        replies[:, MESSAGE.LAST] = NONE
        return replies


def _forgets(move: Move) -> bool:
    """Whether it is a step whose end depends only on the relationship that it crosses."""
    if not move.actions or not isinstance(step := move.actions[0], TakeStep):
        return False
    fresh = {step.head, *(binding.variable for binding in step.bindings)}
    for action in move.actions[1:]:
        if not isinstance(action, Assign):
            return False
        made = {name for name, term in action.values if fresh.issuperset(variables(term))}
        fresh = fresh.difference(dict(action.values)) | made
    return fresh.issuperset(move.after)


def _transposed(requests: Ints) -> Ints:
    replies = requests.copy()
    replies[:, MESSAGE.SENDER], replies[:, MESSAGE.POINT], replies[:, MESSAGE.LAST] = (
        requests[:, MESSAGE.POINT],
        requests[:, MESSAGE.KEY],
        NONE,
    )
    return replies


def lines_at(move: Move, points: Ints, enter: Move | None, origins: Ints, context: Context) -> Lines:
    """The `leave` of a call gets back the registers that it lacks from `origins`, where `enter` started."""
    registers = context.spaces[move.before].registers(points)
    if enter is not None and restored(enter, move):
        registers = context.spaces[enter.before].registers(origins) | registers
    return Lines.of(registers)


def lazy_moves(move: Move, lines: Lines, context: Context) -> tuple[Lines, Ints]:
    """All the ways to make a move, and the points that they reach."""
    lines = perform_all(move.actions, lines, context)
    return lines, context.spaces[move.after].intern(lines.registers)
