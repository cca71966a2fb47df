"""The one request that `query`, `path`, `explain`, `sync` and `status` make, and how it is prepared."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..arrays import Mask
from ..budget import Budget
from ..engine import Answer, Executor, Given, evaluate
from ..engine.answers import all_paths, best_paths, paths_of, with_hops
from ..engine.moves.weights import having, unweighted
from ..engine.paths.answer import Paths
from ..errors import InputError, naming_nodes, suggestion, warn
from ..graph.graph import ArrayGraph, Rows
from ..graph.reader import Fetch, Key, Reader
from ..plan import Goal, Measure, Plan
from ..plan.needs import EdgeNeed, Needs, PropertyOf
from ..render.paths import short_name
from ..values import conditions as c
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

    def with_hops(self) -> "Request":
        """With the rows of the queries that its paths use in its graph, to which its walks then refer."""
        with self.naming():
            return replace(self, graph=with_hops(self.plan, self.graph, self.budget))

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
        return "a node without a key" if key is None else short_name(key)


def prepare(
    reader: Reader,
    question: Question,
    plan: Plan,
    budget: Budget,
    executor: Executor,
    shown: Sequence[str] | None,
) -> Request:
    """Read just what the plan needs, without hops yet.

    Unless `shown` is `None`, nodes will be named, with those properties.
    """
    check = cache(partial(check_names, reader, question, shown, budget))
    if plan.needs.route is None:
        check()  # A long read should not keep a warning waiting.
    try:
        graph, key, given = fetch_given(reader, question, plan, shown, budget)
    except InputError:
        check()
        raise
    check()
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


def check_names(reader: Reader, question: Question, shown: Sequence[str] | None, budget: Budget) -> None:
    with budget.during("looking for the program's names"):
        for message in missing(question.program, [question.name], reader, budget, question.may_be_empty):
            warn(message)
        check_doubts(question.program, question.name, reader.vocabulary(budget))
        check_shown(shown or (), reader, budget)


def with_weights(graph: ArrayGraph, plan: Plan, reader: Reader, budget: Budget) -> ArrayGraph:
    """The graph, with what the engine needs to tell a missing weight from a type or label that has none.

    Raises `InputError` if nothing in a measured pattern has the weight.
    """
    results = {relation.name: relation.results for relation in plan.relations[:-1]}
    for measure in dict.fromkeys(plan.measures()):
        hops = [each.types.query for each in measure.edges if each.types.query and not measure.of_nodes]
        columns = {column for hop in hops for column in results[hop]}
        for name in (name for name in measure.properties if hops or not having(name, measure, graph).all()):
            known, is_needed = reader.vocabulary(budget).properties, _is_required(name, measure)
            if is_needed and name not in columns and _is_misnamed(name, measure, graph, reader, budget):
                raise InputError(_no_weight(name, measure) + suggestion(name, (known | columns) - {name}))
            if name in known:
                labelled = _with_all_labels(graph, reader, budget) if measure.of_nodes else graph
                graph = _with_weighted(name, labelled, measure, reader, budget)
    return graph


def _is_required(name: str, measure: Measure) -> bool:
    """Whether the weight is null wherever that property is missing."""

    def without_defaults(part: c.Term) -> c.Term:
        has_default = isinstance(part, c.Case) or (isinstance(part, c.Function) and part.name == "coalesce")
        return c.Literal(0) if has_default else part

    return name in c.properties(c.rewrite(measure.weight, without_defaults))


def _is_misnamed(name: str, measure: Measure, graph: ArrayGraph, reader: Reader, budget: Budget) -> bool:
    seen, stored = _have(name, measure, graph), [each.types for each in measure.edges if not each.types.query]
    has_hops = len(stored) < len(measure.edges)
    if name not in reader.vocabulary(budget).properties:
        # Even a path without a step has a node.
        return measure.of_nodes or has_hops or len(seen) > 0
    if measure.of_nodes and has_hops:
        return False
    if seen.any() or not (len(seen) or has_hops):
        return False
    if not measure.of_nodes:
        return not reader.kinds([PropertyOf(name, False, types) for types in stored], budget)
    whole = Needs(tuple(map(EdgeNeed, stored)), node_properties=frozenset({name}))
    return not _have(name, measure, reader.fetch(Fetch(whole), budget).graph).any()


def _have(name: str, measure: Measure, graph: ArrayGraph) -> Mask:
    """For each relationship of the pattern's types, whether it or, for a weight of nodes, an end has it."""
    present = having(name, measure, graph)
    if measure.of_nodes:
        present = present[graph.sources] | present[graph.targets]
    return np.concatenate([present[:0], *(present[graph.edges_of(each.types)] for each in measure.edges)])


def _no_weight(name: str, measure: Measure) -> str:
    types = " or ".join(dict.fromkeys(c.show_marked(":", each.types) for each in measure.edges))
    owner = "node on the paths of this pattern" if measure.of_nodes else f"{types} relationship"
    return f"No {owner} has the property `{name}`, so {measure.show()} has nothing to measure."


def _with_all_labels(graph: ArrayGraph, reader: Reader, budget: Budget) -> ArrayGraph:
    if not (unread := reader.vocabulary(budget).labels.difference(graph.labels)):
        return graph
    labels = reader.fetch(Fetch(Needs(labels=unread), graph.node_ids), budget).graph.labels
    return replace(graph, labels={**graph.labels, **dict(sorted(labels.items()))})


def _with_weighted(
    name: str, graph: ArrayGraph, measure: Measure, reader: Reader, budget: Budget
) -> ArrayGraph:
    """The graph, told which of its unweighted types or labels have the weight elsewhere in the database.

    Each may cost a scan, so only those that were read, and never with the weight, are asked about.
    """
    asked = [
        PropertyOf(name, measure.of_nodes, c.Names((each,))) for each in unweighted(name, measure, graph)
    ]
    found = sorted((each.owners.names[0], name) for each in reader.kinds(asked, budget))
    # The engine keeps its indexes for as long as a graph stays the same object.
    return replace(graph, weighted=(*graph.weighted, *found)) if found else graph
