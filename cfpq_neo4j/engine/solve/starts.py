"""Where the evaluation of a rule starts, which ends it keeps, and which shape of the rule suits that."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, Mask
from ...graph.graph import ArrayGraph
from ...plan.formula import PathRule
from ...plan.network import Move, Network, Ref, chains
from ...plan.productions import is_tabled
from ...tuning import TUNING
from ..grouping import mask_of
from ..moves.context import Context
from ..moves.tables import Tables
from .sets import SetSolver

# If no more than this share of all nodes start, each is best solved on its own.
FEW_SHARE = 1 / 32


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
        """From a line of starts and a line of ends."""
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
