"""The one request that `query`, `path`, `explain`, `sync` and `status` make, and how it is prepared."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial

from ..budget import Budget
from ..engine import Answer, Executor, Given, evaluate
from ..engine.answers import all_paths, best_paths, paths_of
from ..engine.paths.answer import Paths
from ..errors import InputError, naming_nodes, warn
from ..graph.graph import ArrayGraph
from ..graph.reader import Key, Reader
from ..graph.rows import Rows
from ..plan import Goal, Plan
from ..render import text
from .given import fetch_given
from .orders import check_orders
from .question import Question
from .vocabulary import check_doubts, check_shown, missing
from .weights import with_weights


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
