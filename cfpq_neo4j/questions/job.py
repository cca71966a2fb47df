"""The stages between a question and the engine: plan, find the given nodes, and read the graph."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..engine import Executor, Paths, evaluate, path_choices
from ..errors import InputError, naming_nodes, warn
from ..graph.graph import ArrayGraph
from ..graph.reader import Key, Reader, Vocabulary
from ..graph.rows import Rows
from ..modes import Mode
from ..plan import Plan
from ..plan.needs import ELEMENT_ID, Selector
from ..render import text
from ..values import readings, show
from .asked_keys import resolve_key
from .question import Question
from .vocabulary import missing, suggestion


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
        ids = _find(reader, question.given, key, budget)
        start = None if plan.start_column is None else ids[plan.start_column]
        graph = reader.read(
            plan.needs, budget, start, _union(list(ids.values())) if ids else None, key, shown
        )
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
    if budget.memory_left() < 0:
        raise budget.exhausted("the graph")
    return job


def _warn_about_names(
    reader: Reader, question: Question, shown: Sequence[str] | None, budget: Budget
) -> None:
    with budget.during("looking for the program's names"):
        for message in missing(question.program, [question.name], reader, budget):
            warn(message)
    vocabulary = reader.vocabulary()
    if (cost := question.minimize) is not None and cost not in vocabulary.properties:
        hint = suggestion(cost, vocabulary.properties)
        warn(f"The graph has no property `{cost}`, so every path costs 0.{hint}")
    for name in shown or ():
        if name not in vocabulary.properties and name != ELEMENT_ID:
            warn(f"The graph has no property `{name}` to show.{suggestion(name, vocabulary.properties)}")


def _find(
    reader: Reader, given: Mapping[int, Sequence[Selector]], key: Key, budget: Budget
) -> dict[int, Ints]:
    """The ids of the nodes for each column."""
    selectors = [selector for own in given.values() for selector in own]
    matches = reader.find(selectors, key, budget) if selectors else []
    for selector, found in zip(selectors, matches, strict=True):
        if not len(found):
            other_type = _has_other_type(reader, selector, key, budget)
            raise InputError(_no_match(selector, key, reader.vocabulary(), other_type))
    each = iter(matches)
    return {column: _union(list(islice(each, len(own)))) for column, own in given.items()}


def _union(arrays: Sequence[Ints]) -> Ints:
    return arrays[0] if len(arrays) == 1 else np.unique(np.concatenate([np.empty(0, np.int64), *arrays]))


def _has_other_type(reader: Reader, selector: Selector, key: Key, budget: Budget) -> bool:
    """Whether a node would match if `7` and `"7"` were the same."""
    is_only_text = all(
        isinstance(value, str) and len(readings(value)) == 1 for _, value in selector.properties
    )
    if not selector.typed or is_only_text:
        return False
    return len(reader.find([selector.untyped()], key, budget)[0]) > 0


def _no_match(selector: Selector, key: Key, vocabulary: Vocabulary, other_type: bool) -> str:
    wanted = [f"the label `{label}`" for label in selector.labels]
    names: dict[str | None, str] = {
        None: key if isinstance(key, str) else "the key",
        ELEMENT_ID: "the element id",
    }
    wanted += [f"{names.get(name, name)} {show(value)}" for name, value in selector.properties]
    message = f"No node has {' and '.join(wanted)}." if wanted else "The graph has no nodes."
    if other_type:
        return f"{message} One has it as another type: 7 is not '7', and the ids of a file are text."
    named = [("label", label, vocabulary.labels) for label in selector.labels]
    named += [
        ("property", name, vocabulary.properties)
        for name, _ in selector.properties
        if name and name != ELEMENT_ID
    ]
    for kind, name, known in named:
        if name not in known:
            return f"{message} The graph has no {kind} `{name}`.{suggestion(name, known)}"
    for by, value in selector.properties:
        if selector.typed and by is None and value in vocabulary.properties:
            return f"{message} To go by that property in `sources` or `targets`, write select('{value}=…')."
    if key is None and any(name is None for name, _ in selector.properties):
        return (
            f"{message} A node's key is its id, else its name. For another property, write property=value, "
            "or choose the key with --key or --unique-keys."
        )
    return message
