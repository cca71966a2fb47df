"""The stages between a question and the engine: plan, find the given nodes, and read the graph."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from ..arrays import Ints
from ..budget import Budget
from ..engine import Executor, Paths, evaluate, path_choices
from ..errors import InputError, naming_nodes, warn
from ..graph.graph import ArrayGraph
from ..graph.reader import Key, Reader
from ..graph.rows import Rows
from ..modes import Mode
from ..plan import Plan
from ..render import text
from .asked_keys import resolve_key
from .given import find_given, union
from .orders import check_orders
from .question import Question
from .vocabulary import check_doubts, check_shown, missing
from .weights import with_weights


@dataclass(frozen=True)
class Job:
    """All that the engine needs to answer a question. `given` maps a column to node positions."""

    question: Question
    reader: Reader
    key: Key
    plan: Plan
    graph: ArrayGraph
    given: Mapping[int, Ints]
    budget: Budget
    executor: Executor

    def count(self) -> int:
        with self.naming():
            return evaluate(self.plan, self.graph, self.given, self.budget, self.executor).count()

    def slices(self) -> Iterator[Rows]:
        with self.naming():
            yield from evaluate(self.plan, self.graph, self.given, self.budget, self.executor).slices()

    def paths(self) -> Paths:
        return evaluate(self.plan, self.graph, self.given, self.budget, self.executor, measure=self.plan.cost)

    def choices(self, mode: Mode) -> Iterator[Rows]:
        with self.naming():
            yield from path_choices(self.plan, self.graph, self.given, self.budget, mode)

    def naming(self) -> AbstractContextManager[None]:
        return naming(self.reader, self.graph, self.key)


def naming(reader: Reader, graph: ArrayGraph, key: Key) -> AbstractContextManager[None]:
    """Within the block, the engine's errors call nodes by their keys."""

    def name_of(node: int) -> str:
        (found,) = reader.keys(graph.node_ids[[node]], key).tolist()
        return (
            "a node without a key" if found is None else text.shortened(text.name(found), text.LONGEST_VALUE)
        )

    return naming_nodes(name_of)


def prepare(
    reader: Reader,
    question: Question,
    plan: Plan,
    budget: Budget,
    executor: Executor,
    shown: Sequence[str] | None,
) -> Job:
    """Read just what the plan needs. Unless `shown` is `None`, nodes will be named, with those properties."""

    def read() -> Job:
        key = resolve_key(question.key, reader, budget)
        if plan.start_column is not None:
            reader.expect(plan.needs, question.given[plan.start_column], key, shown, budget)
        ids = find_given(reader, question.given, key, budget)
        start = None if plan.start_column is None else ids[plan.start_column]
        graph = reader.read(plan.needs, budget, start, union(list(ids.values())) if ids else None, key, shown)
        positions = {column: graph.positions(found) for column, found in ids.items()}
        # A node may be deleted from a database between finding it and reading it.
        given = {column: found[found >= 0] for column, found in positions.items()}
        return Job(question, reader, key, plan, graph, given, budget, executor)

    with reader.remembering():
        if plan.needs.route is None:
            # A long read should not keep a warning waiting.
            _warn_about_names(reader, question, shown, budget)
            job = read()
        else:
            try:
                job = reader.hopefully(read, budget)
            except InputError:
                _warn_about_names(reader, question, shown, budget)
                raise
            _warn_about_names(reader, question, shown, budget)
        check_orders(question.program, [question.name], question.params, reader, budget)
        graph = with_weights(job.graph, [plan], reader, budget)
    if budget.memory_left() < 0:
        raise budget.exhausted("the graph")
    return replace(job, graph=graph)


def _warn_about_names(
    reader: Reader, question: Question, shown: Sequence[str] | None, budget: Budget
) -> None:
    with budget.during("looking for the program's names"):
        for message in missing(question.program, [question.name], reader, budget, question.may_be_empty):
            warn(message)
        check_doubts(question.program, question.name, reader.vocabulary(budget))
        check_shown(shown or (), reader, budget)
