"""Runs a statement with rules: finds the ends of each, solves it, and hands the pairs to the server."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..adapter.connection import Connection, Reply
from ..adapter.failures import TryAgain, complaint
from ..adapter.quoting import literal, quote
from ..adapter.reader import DatabaseReader
from ..adapter.scan import ints
from ..adapter.writing import Ends, fingerprint, read_fingerprints
from ..arrays import Ints, Walks
from ..budget import Budget
from ..engine import Executor
from ..errors import InputError
from ..graph.graph import ArrayGraph
from ..graph.reader import Fetch
from ..plan import Goal, Plan
from ..questions.question import Question
from ..questions.request import Request, check_names, checked_graph
from ..values import from_python
from ..values.conditions import TypeName
from .rewriting import OURS, STALE, Pieces, Rewritten, Step, as_text, origin, rewrite
from .scanning import LEXEME, Statement, scan, unquoted

# The last try solves each rule from all nodes, so that even a beginning that picks at random gets its rows.
TRIES = 4
# What a pair or a step takes in Python, and on its way to the server.
ENTRY_BYTES = 100

_READ_ONLY = "The statement writes or administers. Allow that with --write, or with write=True in Python."
_STALE_TEXT = "cfpq-neo4j: the data has changed since the rules were solved"
_PLACE = re.compile(r"(.*?) ?\(line \d+, column \d+ \(offset: (\d+)\)\)", re.DOTALL)


@dataclass(frozen=True)
class Prepared:
    """What depends only on a statement's text."""

    statement: Statement
    rewritten: Rewritten
    writes: bool


def prepare(text: str, connection: Connection, budget: Budget) -> Prepared:
    """The server is asked to plan its parts, which tells their variables and whether they write."""
    statement = scan(text)

    def planned(pieces: Pieces) -> Reply:
        # A statement without rules is the user's own, and may ask for a plan itself.
        is_plan = not statement.clauses and re.match(r"\s*(EXPLAIN|PROFILE)\b", text, re.IGNORECASE)
        first = [range(is_plan.end(), len(text))] if is_plan else pieces
        return _send(connection, statement, ["EXPLAIN ", *first], {}, budget)

    def scope(pieces: Pieces, ending: str = f" WITH *, 0 AS {OURS}any RETURN *") -> set[str]:
        if (reply := planned([*pieces, ending])).summary.query_type != "r":
            message = "A clause that writes is not supported before a rule, which would not see its changes."
            raise statement.refusal(message, statement.clauses[-1].span.start)
        return set(reply.columns)

    rewritten = rewrite(statement, scope)
    if statement.clauses and (earlier := [at for at in statement.unions if at < statement.clauses[-1].arm]):
        scope(rewrite(_before(statement, earlier[-1]), scope).pieces(statement.body), "")
    return Prepared(statement, rewritten, planned(rewritten.pieces(statement.body)).summary.query_type != "r")


def _before(statement: Statement, offset: int) -> Statement:
    clauses = [each for each in statement.clauses if each.span.start < offset]
    return replace(statement, text=statement.text[:offset], clauses=clauses)


@dataclass(frozen=True)
class Execution:
    """`questions` has the question of each step, and `plan_of` plans one."""

    prepared: Prepared
    questions: Sequence[Question]
    plan_of: Callable[[Question, Goal], Plan]
    params: Mapping[str, Any]
    connection: Connection
    budget: Budget
    executor: Executor

    def run(self, may_write: bool) -> Reply:
        """The beginning of the statement runs more than once.

        If it then finds other nodes, all starts anew.
        """
        if self.prepared.writes and not may_write:
            raise InputError(_READ_ONLY)
        if self.connection.is_in_transaction:
            # A failure ends the caller's transaction, so only the caller can try again.
            return self._run_once(from_all=False)
        for _ in range(TRIES - 1):
            with suppress(TryAgain):
                return self._run_once(from_all=False)
        return self._run_once(from_all=True)

    def standalone(self) -> str:
        """With the pairs of this moment, and all parameters written out."""
        parameters, statement = self._solved(from_all=False)[0], self.prepared.statement

        def written_out(lexeme: re.Match[str]) -> str:
            name = unquoted(lexeme[0][1:])
            return (
                _literal(parameters[name])
                if lexeme.lastgroup == "parameter" and name in parameters
                else lexeme[0]
            )

        return LEXEME.sub(written_out, as_text(statement, self.prepared.rewritten.pieces(statement.body)))

    def _run_once(self, from_all: bool) -> Reply:
        statement, (parameters, fingerprints) = self.prepared.statement, self._solved(from_all)
        pieces = self.prepared.rewritten.pieces(statement.body, fingerprints)
        return _send(self.connection, statement, pieces, parameters, self.budget, self.prepared.writes)

    def _solved(self, from_all: bool) -> tuple[dict[str, Any], list[str]]:
        """All parameters, and for each step the expression of its fingerprints."""
        memory, fingerprints = self.connection.memory, []
        parameters = {**self.params, STALE: _STALE_TEXT}
        for step, question in zip(self.prepared.rewritten.steps, self.questions, strict=True):
            with memory.remembering():
                ends = None if from_all or step.finding is None else self._ends(step.finding, parameters)
                request, expression = memory.on_recent_searches(partial(self._request, step, question, ends))
                own = self._parameters(step, request, expression, ends)
            parameters |= {f"{step.name}_{name}": value for name, value in own.items()}
            fingerprints.append(expression)
        return parameters, fingerprints

    def _ends(self, finding: Pieces, parameters: Mapping[str, Any]) -> Ints:
        reply = _send(self.connection, self.prepared.statement, finding, parameters, self.budget)
        return np.sort(ints(reply.records[0][0]))

    def _request(self, step: Step, question: Question, ends: Ints | None) -> tuple[Request, str]:
        budget, column = self.budget, 0 if step.from_source else 1
        asked = replace(question, given={} if ends is None else {column: ()})
        plan = self.plan_of(asked, Goal.PATHS if step.arrow.path else Goal.ROWS)
        key = DatabaseReader(self.connection).key(question.key, budget)
        reader = DatabaseReader(self.connection, also=[expression := fingerprint(plan.needs, key)])
        graph = reader.fetch(Fetch(plan.needs, ends), budget).graph
        check_names(reader, question, None, budget)
        graph = checked_graph(graph, question, plan, reader, budget)
        given = {} if ends is None else {column: graph.present(ends)}
        return Request(asked, reader, key, plan, graph, given, budget, self.executor).with_hops(), expression

    def _parameters(self, step: Step, request: Request, expression: str, ends: Ints | None) -> dict[str, Any]:
        graph, partners = request.graph, defaultdict[int, list[Any]](list)
        if step.arrow.path and graph.edge_count > graph.stored_count:
            message = (
                "A path variable is not supported for a rule with hops. `why` shows the proof of a pair."
            )
            raise self.prepared.statement.refusal(message, step.arrow.span.start)
        used, size = np.zeros(graph.node_count, np.bool_), 0
        for rows in request.best_paths(None) if step.arrow.path else request.slices():
            size += len(rows) + 5 * sum(len(walks.edges) for walks in rows.paths)
            self.budget.reserve(ENTRY_BYTES * size, "the pairs of a rule in the statement")
            used[rows.nodes.ravel()] = True
            near, far = graph.node_ids[rows.nodes.T if step.from_source else rows.nodes.T[::-1]].tolist()
            if step.arrow.path:
                walks = _steps(graph, rows.paths[0], step.arrow.points_right)
                far = [[node, *own] for node, own in zip(far, walks, strict=True)]
            for node, partner in zip(near, far, strict=True):
                partners[node].append(partner)
        assert isinstance(request.reader, DatabaseReader)
        ids, solved = graph.node_ids[used], list(partners) if ends is None else ends.tolist()
        stored = Ends(graph, read_fingerprints(request.reader, ids, expression, self.budget))
        pairs = {str(node): partners[node] for node in solved}
        everything = {"all": solved} if step.finding is None else {}
        return {"pairs": pairs, "whole": ends is None, **everything, **stored.parameters(ids)}


def _steps(graph: ArrayGraph, walks: Walks, as_walked: bool) -> Iterator[list[Any]]:
    """Cypher gives a path from left to right, whichever way its arrow points."""
    edges = walks.edges
    columns = (
        graph.edge_ids[edges],
        graph.edge_values(TypeName(), edges),
        graph.node_ids[graph.sources[edges]],
        graph.node_ids[graph.targets[edges]],
        walks.forward == as_walked,
    )
    steps, offsets = list(zip(*(each.tolist() for each in columns), strict=True)), walks.offsets.tolist()
    for start, end in pairwise(offsets):
        yield steps[start:end][:: 1 if as_walked else -1]


def _send(
    connection: Connection,
    statement: Statement,
    pieces: Pieces,
    parameters: Mapping[str, Any],
    budget: Budget,
    writes: bool = False,
) -> Reply:
    """A mistake that the server finds is shown at its place in the user's text."""
    text = as_text(statement, pieces)
    try:
        return connection.run(text, parameters, budget, writes)
    except Exception as error:
        code, said = complaint(error)
        if _STALE_TEXT in said:
            raise TryAgain("The nodes at the ends of a rule kept changing while it was solved.") from None
        if code in ("SyntaxError", "SemanticError") and (place := _PLACE.match(said)):
            # The server counts in units of UTF-16.
            offset = len(text.encode("utf-16-le")[: 2 * int(place[2])].decode("utf-16-le", "ignore"))
            raise statement.refusal(place[1], origin(pieces, offset)) from None
        if code == "ParameterMissing":
            raise InputError(said) from None
        raise


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{quote(key)}: {_literal(each)}' for key, each in value.items())}}}"
    if type(value) in (list, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return literal(from_python(value))
