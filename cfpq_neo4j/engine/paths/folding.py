"""Measures by folding the forest, for paths that may improve as they grow, and why some have no answer."""

from dataclasses import dataclass

import numpy as np

from ...arrays import LONGEST, Ints, Walks
from ...errors import CfpqError, InputError, LimitError, node_text
from ...graph.column import Column
from ...graph.graph import ArrayGraph
from ...values import Duration, Value, kind_of, show
from ...values.conditions import QUERY, Literal, TypeName, quote_name, show_condition
from ..grouping import components, grouped, spread
from ..kernels import folding
from ..kernels.cost_loop import SPLIT
from ..kernels.folding import ADD, GREATEST, LEAST, MARK, OVERFLOWED, PART, TOTAL, Folding
from ..kernels.machine import NONE
from ..kernels.runner import int32, quota, run
from ..moves.crossings import arrivals, last_nodes
from ..moves.weights import Weights, weight_values
from ..solve.costs import CostSolver
from .forest import FOREST, Forest

SHOWN_NODES = 12
WAYS_OUT = "Fix the ends with --from and --to, tighten the rule, or give --max-length."

FACT_BYTES = 80


@dataclass(frozen=True)
class Refusals:
    """Raises the errors for pairs without a value. `starts` are targets if `backward`, else sources."""

    weights: Weights
    graph: ArrayGraph
    starts: Ints
    ends: Ints
    backward: bool

    def completed(self, scores: Ints) -> Ints:
        """The pairs' scores with their starts taken in, unless one of those is unfit or a score overflows."""
        weights = self.weights
        if (
            weights.first_faults is not None
            and (wrong := weights.first_faults[self.starts] == MARK.WRONG).any()
        ):
            raise self._unfit(int(wrong.argmax()), int(self.starts[wrong.argmax()]))
        scores = weights.from_firsts(self.starts, scores)
        if not weights.is_real and (overflowed := scores == OVERFLOWED).any():
            raise InputError(f"{self._subject(int(overflowed.argmax()))} overflows an integer of 64 bits.")
        return scores

    def wrong_weight(self, pair: int, crossing: int) -> CfpqError:
        return self._unfit(pair, self._owner(crossing))

    def endless(self, pair: int, crossing: int, around: Ints, improving: int = NONE) -> LimitError:
        """Matching paths can repeat `crossing`, on a cycle of the crossings `around`."""
        measure, cycle = self.weights.measure, self._cycle(crossing, around)
        reason = f"a matching path can go round {cycle} any number of times"
        if measure.aggregate == "sum":
            reason += ", and the sum over the paths cannot be shown to converge absolutely"
        elif improving != NONE and len(self.weights.costs):
            reason += f", and {self._holding(self._owner(improving))} improves a path"
        return LimitError(f"{self._subject(pair)} has no answer: {reason}.\n  {WAYS_OUT}")

    def _unfit(self, pair: int, owner: int) -> CfpqError:
        if (value := self._value(owner)) is None:
            return InputError(f"{self._subject(pair)} meets {self._lacking(owner)}")
        start = f"{self._subject(pair)} meets {self._holding(owner)}"
        if kind_of(value) != self.weights.kind:
            return InputError(f"{start}. That must be {self._wanted()}.")
        if isinstance(value, Duration):
            return InputError(f"{start}. It has months, whose length varies, or is too long to add up.")
        if isinstance(value, int | float) and -np.inf < value < 0:
            return LimitError(f"{start}. A negative factor turns the best path so far into the worst.")
        return InputError(f"{start}, which is not a finite number.")

    def _wanted(self) -> str:
        if self.weights.levels is None:
            return self.weights.kind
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
        return weight_values(self.weights.measure, self.graph, np.array([owner])).tolist()[0]

    def _holder(self, owner: int) -> str:
        return f"the node {self._node(owner)}" if self.weights.measure.of_nodes else self._relationship(owner)

    def _holding(self, owner: int) -> str:
        name = show_condition(self.weights.measure.weight or Literal(1))
        return f"{name} = {show(self._value(owner))[:60]} on {self._holder(owner)}"

    def _lacking(self, owner: int) -> str:
        name = show_condition(self.weights.measure.weight or Literal(1))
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
        return f"({source})-[:{quote_name(str(type_).removeprefix(QUERY))}]->({target})"

    def _cycle(self, crossing: int, around: Ints) -> str:
        nodes = _way_back(self.graph, crossing, around)[:: -1 if self.backward else 1]
        if not nodes:
            return f"a cycle through {self._relationship(crossing >> 1)}"
        shown = [*map(self._node, nodes[:SHOWN_NODES]), *["…"] * (len(nodes) > SHOWN_NODES)]
        return f"the cycle {', '.join([*shown, shown[0]])}"


def value_of_each(walks: Walks, weights: Weights, graph: ArrayGraph) -> Column:
    """Raises the error for the first walk that has none."""
    refusals = Refusals(weights, graph, walks.starts, last_nodes(graph, walks), False)
    crossings = walks.crossings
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


def needs_folding(weights: Weights, costs: Ints) -> bool:
    """A sum that has reached the greatest cost may or may not have overflowed."""
    return not weights.is_regular or (weights.operation == ADD and bool((costs == LONGEST).any()))


def fold(solver: CostSolver, roots: Ints, refusals: Refusals) -> Ints:
    """The score of every fact. `roots` are those of the pairs, and raise an error if they have none.

    The solver, which has no limit, can then spell the best paths, but is of no use for further starts.
    """
    weights, forest = refusals.weights, Forest(solver)
    solver.context.budget.reserve(
        FACT_BYTES * (len(forest.starts) + len(forest.splits)), "measuring all paths"
    )
    f, component = _folding(forest, weights), 0
    while component < len(f.bounds) - 1:
        solver.context.budget.tick(f"working out {weights.measure.show()}")
        component = run(folding.fold, f, component, quota())
    marks = f.marks[f.component_of]
    _require_answers(f, marks[roots], refusals)
    # A fact on a cycle has no improving weight or is part of no answer, so the loop on costs got it right.
    cyclic = marks[:, MARK.CYCLE] != NONE
    costs = solver.costs(np.flatnonzero(cyclic))
    f.scores[cyclic] = np.where(costs == LONGEST, OVERFLOWED, weights.turned(costs))
    changed = np.flatnonzero(~cyclic & (marks[:, MARK.IMPROVING] != NONE))
    best = forest.splits[f.chosen[changed], FOREST.PRODUCTION :]
    solver.facts.splits[changed, SPLIT.PRODUCTION : SPLIT.LAST + 1] = best
    solver.facts.steps[changed] = f.steps[changed]
    return f.scores


def _folding(forest: Forest, weights: Weights) -> Folding:
    count, parts = len(forest.starts) - 1, forest.parts(forest.splits)
    facts = parts[:, PART.FIRST :]
    order, bounds = components(
        2 * forest.starts, np.where(facts == NONE, forest.splits[:, [FOREST.HEAD]], facts).ravel()
    )
    component_of = np.empty(count, np.int32)
    component_of[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    measure = weights.measure
    is_least = measure.aggregate == "min" or weights.levels is not None
    return Folding(
        order,
        int32(bounds),
        component_of,
        forest.starts,
        parts,
        weights.scores,
        weights.faults,
        marks=np.full((len(bounds) - 1, MARK.COLUMNS), NONE, np.int32),
        scores=np.zeros(count, np.int64),
        chosen=np.full(count, NONE, np.int32),
        steps=forest.solver.steps(np.arange(count)),
        operation=weights.operation,
        pick=TOTAL if measure.adds_paths() else LEAST if is_least else GREATEST,
    )


def _require_answers(f: Folding, marks: Ints, refusals: Refusals) -> None:
    if (wrong := marks[:, MARK.WRONG] != NONE).any():
        raise refusals.wrong_weight(int(wrong.argmax()), int(marks[wrong.argmax(), MARK.WRONG]))
    if (endless := (marks[:, MARK.CYCLE] != NONE) & (marks[:, MARK.IMPROVING] != NONE)).any():
        pair = int(endless.argmax())
        crossing = int(marks[pair, MARK.CYCLE])
        raise refusals.endless(pair, crossing, _repeated_with(f, crossing), int(marks[pair, MARK.IMPROVING]))


def _repeated_with(f: Folding, crossing: int) -> Ints:
    """The crossings that stand where this one does, in the splits of the cycle that it marks."""
    # Parts come first, so the others inherited the mark from this component.
    component = int((f.marks[:, MARK.CYCLE] == crossing).argmax())
    heads = np.repeat(f.component_of, np.diff(f.starts))
    parts = f.parts[heads == component]
    facts = parts[:, PART.FIRST :]
    parts = parts[((facts != NONE) & (f.component_of[facts] == component)).any(axis=1)]
    around = parts[:, PART.ENTER if crossing in parts[:, PART.ENTER] else PART.LEAVE]
    return around[around != NONE]
