"""What drives a kernel: it gives memory and moves when asked, and watches the clock in between."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np

from ...arrays import Ints, Mask
from ...errors import MemoryLimitError
from ...plan.network import Network
from ...tuning import TUNING
from ..kernels.machine import DONE, MESSAGE, NEEDS_MOVES, NEEDS_ROOM, REACH, STATE, Machine
from ..kernels.runner import int32, quota
from ..moves.context import Context
from ..threads import Crew
from .blocks import Block, pairs_in
from .code import Code
from .grounding import ground
from .requests import Requests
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
        return f"solving {rule}" + f", with ever new arguments for {counting}" * bool(counting)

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
        """Each serves until the next is asked for. While one start takes long, they are empty."""
        for part, reaches in self._attempts(starts):
            # The copy keeps the workspace, even if another caller makes this solver forget it.
            own = copy(self)
            yield own._block(starts[part], reaches)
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

    def _block(self, starts: Ints, reaches: Ints) -> Block:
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
        """If so, it starts afresh."""
        code, most = self.code, self._answering // TUNING.request_move_work
        self._next_grounding = 2 * self._answering
        tables = None if code.grounded else ground(code.nonterminals, self.context, self.keeps_costs, most)
        if tables:
            self.code = Code(code.network, self.context, self.keeps_costs, tables)
            self.forget()
        return bool(tables)
