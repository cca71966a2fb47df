"""The errors for measures that have no answer. They name nodes through `node_text`."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, Walks
from ...errors import CfpqError, InputError, LimitError, node_text
from ...graph.column import Column
from ...graph.graph import ArrayGraph
from ...values import Value, kind_of, show
from ...values.conditions import TypeName, quote_name
from ..grouping import grouped, spread
from ..kernels.arithmetic import OVERFLOWED
from ..kernels.folding import MARK
from ..kernels.machine import NONE
from ..moves.crossings import arrivals, last_nodes
from ..moves.weights import NUMBER, Weights, weight_values

SHOWN_NODES = 12
WAYS_OUT = "Fix the ends with --from and --to, tighten the rule, or give --max-length."


@dataclass(frozen=True)
class Refusals:
    """For pairs that are measured from their `starts`: their targets if `backward`, else their sources."""

    weights: Weights
    graph: ArrayGraph
    starts: Ints
    ends: Ints
    backward: bool

    def completed(self, words: Ints) -> Ints:
        """The pairs' words with their starts taken in, unless one of those is unfit or a word overflows."""
        weights = self.weights
        if (
            weights.first_faults is not None
            and (wrong := weights.first_faults[self.starts] == MARK.WRONG).any()
        ):
            raise self._unfit(int(wrong.argmax()), int(self.starts[wrong.argmax()]))
        words = weights.from_firsts(self.starts, words)
        if not weights.is_real and (overflowed := words == OVERFLOWED).any():
            raise InputError(f"{self._subject(int(overflowed.argmax()))} overflows an integer of 64 bits.")
        return words

    def wrong_weight(self, pair: int, crossing: int) -> CfpqError:
        return self._unfit(pair, self._owner(crossing))

    def endless(self, pair: int, crossing: int, around: Ints, unruly: int = NONE) -> LimitError:
        """Matching paths can repeat `crossing`, on a cycle of the crossings `around`."""
        measure, cycle = self.weights.measure, self._cycle(crossing, around)
        reason = f"a matching path can go round {cycle} any number of times"
        if measure.aggregate == "sum":
            reason += ", and the sum over the paths cannot be shown to converge absolutely"
        elif unruly != NONE and len(self.weights.costs):
            reason += f", and {self._holding(self._owner(unruly))} improves a path"
        return LimitError(f"{self._subject(pair)} has no answer: {reason}.\n  {WAYS_OUT}")

    def _unfit(self, pair: int, owner: int) -> CfpqError:
        if (value := self._value(owner)) is None:
            return InputError(f"{self._subject(pair)} meets {self._lacking(owner)}")
        start = f"{self._subject(pair)} meets {self._holding(owner)}"
        if kind_of(value) != self.weights.kind:
            return InputError(f"{start}. That must be {self._wanted()}.")
        if isinstance(value, int | float) and -np.inf < value < 0:
            return LimitError(f"{start}. A negative factor turns the best path so far into the worst.")
        return InputError(f"{start}, which is not a finite number.")

    def _wanted(self) -> str:
        if self.weights.levels is None:
            return NUMBER
        return f"{self.weights.kind}, like most" if len(self.weights.levels) else "a number, a date or a time"

    def _subject(self, pair: int) -> str:
        source, target = map(self._node, (self.starts[pair], self.ends[pair])[:: -1 if self.backward else 1])
        return f"{self.weights.measure.show()} from {source} to {target}"

    def _owner(self, crossing: int) -> int:
        """The relationship or node whose property a crossing counts."""
        return (
            int(arrivals(self.graph, np.array(crossing))) if self.weights.measure.of_nodes else crossing >> 1
        )

    def _value(self, owner: int) -> Value:
        return weight_values(self.weights.measure, self.graph).take(np.array([owner])).tolist()[0]

    def _holder(self, owner: int) -> str:
        return f"the node {self._node(owner)}" if self.weights.measure.of_nodes else self._relationship(owner)

    def _holding(self, owner: int) -> str:
        name = quote_name(str(self.weights.measure.property))
        return f"{name} = {show(self._value(owner))[:60]} on {self._holder(owner)}"

    def _lacking(self, owner: int) -> str:
        name = quote_name(str(self.weights.measure.property))
        kind, way = ("labels", "the test @") if self.weights.measure.of_nodes else ("type", "the condition ")
        return (
            f"{self._holder(owner)}, which has no {name}, unlike others of its {kind}.\n"
            f"  Give it a value, or keep paths off it with {way}[{name} IS NOT NULL]."
        )

    def _node(self, node: int) -> str:
        originals = self.graph.originals
        return node_text(int(node if originals is None else originals[node]))

    def _relationship(self, edge: int) -> str:
        type_ = self.graph.edge_values(TypeName(), np.array([edge])).tolist()[0]
        source, target = self._node(self.graph.sources[edge]), self._node(self.graph.targets[edge])
        return f"({source})-[:{quote_name(str(type_))}]->({target})"

    def _cycle(self, crossing: int, around: Ints) -> str:
        nodes = _way_back(self.graph, crossing, around)[:: -1 if self.backward else 1]
        if not nodes:
            return f"a cycle through {self._relationship(crossing >> 1)}"
        shown = [*map(self._node, nodes[:SHOWN_NODES]), *["…"] * (len(nodes) > SHOWN_NODES)]
        return f"the cycle {', '.join([*shown, shown[0]])}"


def value_of_each(walks: Walks, weights: Weights, graph: ArrayGraph) -> Column:
    """Raises the error for the first walk that has none."""
    refusals, crossings = (
        Refusals(weights, graph, walks.starts, last_nodes(graph, walks), False),
        walks.crossings,
    )
    if (wrong := weights.faults[crossings] == MARK.WRONG).any():
        step = wrong.argmax()
        raise refusals.wrong_weight(int(walks.offsets.searchsorted(step, "right")) - 1, int(crossings[step]))
    return weights.values(refusals.completed(weights.of_steps(walks)))


def _way_back(graph: ArrayGraph, crossing: int, around: Ints) -> list[int]:
    """The nodes of a shortest walk from the end of a crossing to its start, or none if there is no walk."""
    goal, start = arrivals(graph, np.array([crossing ^ 1, crossing])).tolist()
    starts, ends = grouped(arrivals(graph, around ^ 1), graph.node_count, arrivals(graph, around))
    came_from, frontier = np.full(graph.node_count, NONE), np.array([start])
    came_from[start] = start
    while len(frontier) and came_from[goal] == NONE:
        lines, moves = spread(starts[frontier], starts[frontier + 1])
        new = came_from[ends[moves]] == NONE
        came_from[ends[moves[new]]] = frontier[lines[new]]
        frontier = np.unique(ends[moves[new]])
    nodes = [goal] if came_from[goal] != NONE else []
    while nodes and nodes[-1] != start:
        nodes.append(int(came_from[nodes[-1]]))
    return nodes[::-1]
