"""Which points a network leads to, and from which nodes and in which shape a rule is solved."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, Mask
from ...graph.graph import ArrayGraph
from ...plan.formula import PathRule
from ...plan.network import NODES, Move, Network, Ref, chains, is_tabled
from ...tuning import TUNING
from ..grouping import mask_of
from ..kernels import point_sets, set_loop
from ..kernels.runner import int32, run
from ..moves.context import Context
from ..moves.tables import Tables
from .solver import Solver

MOST_SPARES = 16
# A solver that has come to take more than this is let go.
MOST_BYTES = 1 << 22

# If no more than this share of all nodes start, each is best solved on its own.
FEW_SHARE = 1 / 32


class SetSolver(Solver):
    """The solver for bare pairs: each of its reaches is a set of end points."""

    forwardings = 8
    keeps_costs = False

    def holds(self, reaches: Ints, ends: Ints) -> Mask:
        found = np.empty(len(reaches), np.int32)
        marks = np.zeros(self.context.spaces[self.code.nonterminals[0].after].count, np.int32)
        run(point_sets.look_up, self.machine, int32(reaches), int32(ends), marks, found, work=len(reaches))
        return found.astype(bool)

    def costs(self, facts: Ints) -> Ints:
        return np.zeros_like(facts)

    def contents(self, reaches: Ints) -> Ints:
        ends = np.empty(self.sizes_of(reaches).sum(), np.int32)
        run(point_sets.list_reaches, self.machine, int32(reaches), ends, work=len(ends))
        return ends

    def _resume(self, starts: Ints, found: Ints, work: int) -> int:
        return run(set_loop.solve, self.machine, 0, starts, found, work)


@contextmanager
def borrowed(network: Network, context: Context) -> Iterator[SetSolver]:
    """A solver that earlier small questions left behind, or a new one, for this thread alone.

    The network must use no queries, whose rows would differ from one question to the next.
    """
    spares = context.store.spares
    solver = spares.pop(id(network), (None, None))[1]
    if solver is None:
        solver = SetSolver(network, Context(context.graph, context.budget, warned=context.warned))
    else:
        solver.context.graph, solver.context.budget = context.graph, context.budget
    yield solver
    # Each question must get the warnings of the tables, and conditions on values may give more.
    is_plain = all(each.before == each.after == NODES for each in solver.code.nonterminals)
    if is_plain and not solver.context.warned and solver.workspace.charged_bytes <= MOST_BYTES:
        del solver.context.graph, solver.context.budget
        if len(spares) >= MOST_SPARES:
            spares.clear()
        # Holding the network keeps its id from being reused.
        spares[id(network)] = network, solver


@dataclass(frozen=True)
class Start:
    """The network leads from `starts` (ascending), and only ends in `wanted` count, if that is given."""

    network: Network
    fallback: Network | None
    for_many: Network
    starts: Ints
    wanted: Mask | None
    backward: bool

    def keeps(self, ends: Ints) -> Mask | slice:
        return slice(None) if self.wanted is None else self.wanted[ends]

    def as_columns(self, pairs: Ints) -> Ints:
        """Turn a line of starts and a line of ends into rows of a source and a target."""
        return pairs[::-1].T if self.backward else pairs.T


def choose_start(rule: PathRule, context: Context, given: Mapping[int, Ints], crossings: bool) -> Start:
    count, backward = context.graph.node_count, rule.goes_backward(given)
    for_few, for_many = rule.networks[backward, True], rule.networks[backward, False]
    starts, ends = (given.get(1), given.get(0)) if backward else (given.get(0), given.get(1))
    if rule.finder is not None and ends is not None:
        found = [nodes for _, nodes in SetSolver(rule.finder, context).pairs(ends)]
        starts = np.concatenate([ends[:0], *found])
    if starts is None:
        starts, few = np.arange(count, dtype=np.int32), _is_anchored(for_few, Tables(context, crossings))
    else:
        starts = np.unique(starts) if len(starts) > 1 else starts
        few = are_few(len(starts), context.graph)
    wanted = None if ends is None else mask_of(ends, count)
    network, fallback = (for_few, None) if few else (for_many, for_few)
    return Start(network, fallback, for_many, starts, wanted, backward)


def are_few(starts: int, graph: ArrayGraph) -> bool:
    return starts <= max(TUNING.few_starts, graph.node_count * FEW_SHARE)


def _is_anchored(network: Network, tables: Tables) -> bool:
    """Whether the rule itself starts at only a few nodes, as `@[name = 'Ann'] :KNOWS*` does."""
    todo, moves = [network.start], 0
    for name in todo:
        for chain in chains(network.symbols[name].body):
            match chain:
                case (Ref(symbol), *_):
                    todo += [] if symbol in todo else [symbol]
                case (Move() as first, *_) if is_tabled(first):
                    moves += tables.plain(first).size
                case _:
                    return False
    return moves <= TUNING.few_starts
