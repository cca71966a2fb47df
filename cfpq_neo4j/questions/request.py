"""The one request that `query`, `path`, `explain`, `sync` and `status` make, and how it is prepared."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..arrays import Mask
from ..budget import Budget
from ..engine import Answer, Executor, Given, evaluate
from ..engine.answers import all_paths, best_paths, paths_of
from ..engine.moves.weights import unweighted, weight_values
from ..engine.paths.answer import Paths
from ..errors import InputError, naming_nodes, suggestion, warn
from ..graph.graph import ArrayGraph, Rows
from ..graph.reader import Fetch, Key, PropertyOf, Reader
from ..plan import Goal, Measure, Plan
from ..plan.needs import EdgeNeed, Needs
from ..render import text
from ..values.conditions import Names, show_names
from .orders import check_orders
from .question import Question, fetch_given
from .vocabulary import check_doubts, check_shown, missing


@dataclass(frozen=True)
class Request:
    """A question with all that the engine needs for it. Each of its answers is a table in slices."""

    question: Question
    reader: Reader
    key: Key
    plan: Plan
    graph: ArrayGraph
    given: Given
    budget: Budget
    executor: Executor

    def answer(self) -> Answer:
        return evaluate(self.plan, self.graph, self.given, self.budget, self.executor)

    def bare(self) -> "Request":
        """Without the lengths of a rule's paths, which take several times as long as its pairs."""
        return replace(self, plan=replace(self.plan, goal=Goal.ROWS))

    def count(self) -> int:
        with self.naming():
            return self.bare().answer().count()

    def slices(self) -> Iterator[Rows]:
        with self.naming():
            yield from self.answer().slices()

    def best_paths(self, limit: int | None) -> Iterator[Rows]:
        with self.naming():
            yield from best_paths(self.plan, self.graph, self.given, self.budget, self.executor, limit)

    def all_paths(self, wants_few: bool) -> Iterator[Rows]:
        with self.naming():
            yield from all_paths(
                self.plan, self.graph, self.given, self.budget, wants_few, self.question.mode
            )

    def rule_paths(self) -> Paths:
        return paths_of(self.plan, self.graph, self.given, self.budget)

    def naming(self) -> AbstractContextManager[None]:
        """Within the block, the engine's errors call nodes by their keys."""
        return naming_nodes(self._name_of)

    def _name_of(self, node: int) -> str:
        (key,) = self.reader.values(self.graph.node_ids[[node]], self.key).tolist()
        return "a node without a key" if key is None else text.shortened(text.name(key), text.LONGEST_VALUE)


def prepare(
    reader: Reader,
    question: Question,
    plan: Plan,
    budget: Budget,
    executor: Executor,
    shown: Sequence[str] | None,
) -> Request:
    """Read just what the plan needs. Unless `shown` is `None`, nodes will be named, with those properties."""
    check_names = cache(partial(_check_names, reader, question, shown, budget))
    if plan.needs.route is None:
        check_names()  # A long read should not keep a warning waiting.
    try:
        graph, key, given = fetch_given(reader, question, plan, shown, budget)
    except InputError:
        check_names()
        raise
    check_names()
    graph = checked_graph(graph, question, plan, reader, budget)
    return Request(question, reader, key, plan, graph, given, budget, executor)


def checked_graph(
    graph: ArrayGraph, question: Question, plan: Plan, reader: Reader, budget: Budget
) -> ArrayGraph:
    """Raises `InputError` where the whole graph shows that an order or a weight is a mistake."""
    check_orders(question.program, question.name, question.params, reader, budget)
    graph = with_weights(graph, plan, reader, budget)
    if budget.memory_left() < 0:
        raise budget.exhausted("the graph")
    return graph


def _check_names(reader: Reader, question: Question, shown: Sequence[str] | None, budget: Budget) -> None:
    with budget.during("looking for the program's names"):
        for message in missing(question.program, [question.name], reader, budget, question.may_be_empty):
            warn(message)
        check_doubts(question.program, question.name, reader.vocabulary(budget))
        check_shown(shown or (), reader, budget)


def with_weights(graph: ArrayGraph, plan: Plan, reader: Reader, budget: Budget) -> ArrayGraph:
    """The graph, with what the engine needs to tell a missing weight from a type or label that has none.

    Raises `InputError` if nothing in a measured pattern has the weight.
    """
    for measure in dict.fromkeys(plan.measures()):
        if measure.property is None or weight_values(measure, graph).present.all():
            continue
        known = reader.vocabulary(budget).properties
        if _is_misnamed(measure, graph, reader, budget):
            raise InputError(_no_weight(measure) + suggestion(measure.property, known - {measure.property}))
        if measure.property in known:
            labelled = _with_all_labels(graph, reader, budget) if measure.of_nodes else graph
            graph = _with_weighted(labelled, measure, reader, budget)
    return graph


def _is_misnamed(measure: Measure, graph: ArrayGraph, reader: Reader, budget: Budget) -> bool:
    name, seen = str(measure.property), _have_weight(measure, graph)
    if name not in reader.vocabulary(budget).properties:
        # Even a path without a step has a node.
        return measure.of_nodes or len(seen) > 0
    if seen.any() or not len(seen):
        return False
    if not measure.of_nodes:
        return not reader.kinds([PropertyOf(name, False, each.types) for each in measure.edges], budget)
    whole = Needs(tuple(EdgeNeed(each.types) for each in measure.edges), node_properties=frozenset({name}))
    return not _have_weight(measure, reader.fetch(Fetch(whole), budget).graph).any()


def _have_weight(measure: Measure, graph: ArrayGraph) -> Mask:
    """For each relationship of the pattern's types, whether it or, for a weight of nodes, an end has it."""
    present = weight_values(measure, graph).present
    if measure.of_nodes:
        present = present[graph.sources] | present[graph.targets]
    return np.concatenate([present[:0], *(present[graph.edges_of(each.types)] for each in measure.edges)])


def _no_weight(measure: Measure) -> str:
    types = " or ".join(dict.fromkeys(f":{show_names(each.types)}" for each in measure.edges))
    owner = "node on the paths of this pattern" if measure.of_nodes else f"{types} relationship"
    return f"No {owner} has the property `{measure.property}`, so {measure.show()} has nothing to measure."


def _with_all_labels(graph: ArrayGraph, reader: Reader, budget: Budget) -> ArrayGraph:
    if not (unread := reader.vocabulary(budget).labels.difference(graph.labels)):
        return graph
    labels = reader.fetch(Fetch(Needs(labels=unread), graph.node_ids), budget).graph.labels
    return replace(graph, labels={**graph.labels, **dict(sorted(labels.items()))})


def _with_weighted(graph: ArrayGraph, measure: Measure, reader: Reader, budget: Budget) -> ArrayGraph:
    """The graph, told which of its unweighted types or labels have the weight elsewhere in the database.

    Each may cost a scan, so only those that were read, and never with the weight, are asked about.
    """
    name = str(measure.property)
    asked = [PropertyOf(name, measure.of_nodes, Names((each,))) for each in unweighted(measure, graph)]
    found = sorted((each.owners.names[0], name) for each in reader.kinds(asked, budget))
    # The engine keeps its indexes for as long as a graph stays the same object.
    return replace(graph, weighted=(*graph.weighted, *found)) if found else graph
