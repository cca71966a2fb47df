"""What needs no graph: checking a program, explaining it, and comparing two of its rules or queries."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..analysis.shortest import LONGEST, RuleWords, shortest_words
from ..budget import Budget
from ..errors import CfpqError, LimitError, ProgramError
from ..language import choose_name
from ..language.program import read_file, read_program, read_sources
from ..language.tree import Program
from ..values import Value, as_params, to_json, to_python
from .arguments import checked
from .programs import ProgramLike, as_program

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.containment.examples import Counterexample
    from ..render.explanation import Explanation


@dataclass(frozen=True, repr=False)
class Checked:
    """What `check` found. It is true if there are no `errors`, and only then has `rules`."""

    errors: tuple[CfpqError, ...]
    warnings: tuple[ProgramError, ...]
    rules: tuple[RuleWords, ...]

    def __bool__(self) -> bool:
        return not self.errors

    def __repr__(self) -> str:
        return "\n".join([*self.messages(), *self.summary()])

    def messages(self) -> list[str]:
        return [*(f"Error: {error}" for error in self.errors), *(f"Warning: {one}" for one in self.warnings)]

    def summary(self) -> list[str]:
        """The shortest words of each rule, with their lengths."""
        lines = []
        for rule in self.rules:
            shortest = (
                "matches nothing" if rule.length is None else f"shortest match has {_steps(rule.length)}"
            )
            lines.append(f"{rule.rule}: {shortest}")
            lines += [
                f"  {word}" + (f"  ({_steps(word.size)})" if word.size != rule.length else "")
                for word in rule.words
            ]
        return lines

    def to_dict(self) -> dict[str, Any]:
        return {
            "errors": list(map(_located, self.errors)),
            "warnings": list(map(_located, self.warnings)),
            "rules": list(map(_with_words, self.rules)),
        }


def _with_words(rule: RuleWords) -> dict[str, Any]:
    words = [{"length": word.size, "steps": list(word.steps)} for word in rule.words]
    return {"rule": rule.rule, "length": rule.length, "words": words}


def _steps(length: int) -> str:
    if length >= LONGEST:
        return f"at least 10^{len(str(LONGEST)) - 1} steps"
    return f"{length} step{'s' if length != 1 else ''}"


def _located(error: CfpqError) -> dict[str, Any]:
    if not isinstance(error, ProgramError) or error.position is None:
        return {"message": str(error)}
    place = {"file": error.position.file, "line": error.position.line, "column": error.position.column}
    return {"message": error.message, **place, "hint": error.hint}


@checked()
def check(program: ProgramLike, file: str | None = None) -> Checked:
    """Every mistake and warning of a program at once, and the shortest words of its rules.

    `file` names the text in messages. Only a file that cannot be read raises an error.

    >>> print(check("Peer = :PARENT Peer? ^:PARENT;").rules[0].words[1])
    :PARENT :PARENT ^:PARENT ^:PARENT
    >>> [error.hint for error in check("S = KNOWS+; T = epsilon;").errors]
    ['For a relationship of that type, write :KNOWS.', 'The empty path is written ().']
    """
    if isinstance(program, os.PathLike):
        parsed, report = read_file(os.fspath(program), None)
    elif isinstance(program, str):
        parsed, report = read_program(program, None, file)
    else:
        parsed, report = read_sources(program.texts, None, bool(program.sources))
    rules, errors = [], list(report.errors)
    if not errors:
        try:
            rules = shortest_words(parsed)
        except LimitError as error:
            errors.append(error)
    return Checked(tuple(errors), tuple(report.warnings), tuple(rules))


@dataclass(frozen=True, repr=False)
class Containment:
    """`answer` is "yes", "no" or "unknown", and only "yes" is true.

    After "no", `example` is a graph with a `row` that only one side has. `edges` and `nodes` give it as
    DataFrames for `from_pandas`, and its `edge_file()` and `node_file()` as text.
    """

    answer: str
    reason: str
    example: Counterexample | None = None

    def __bool__(self) -> bool:
        return self.answer == "yes"

    def __repr__(self) -> str:
        return f"{self.answer}: {self.reason}"

    @property
    def edges(self) -> pd.DataFrame | None:
        return self._frame(self.example.edge_rows(), "source", "type", "target") if self.example else None

    @property
    def nodes(self) -> pd.DataFrame | None:
        return self._frame(self.example.node_rows(), "id", "labels") if self.example else None

    @staticmethod
    def _frame(rows: list[dict[str, Any]], *columns: str) -> pd.DataFrame:
        import pandas as pd

        records = [{name: to_python(value) for name, value in row.items()} for row in rows]
        names = dict.fromkeys([*columns, *(name for row in rows for name in row)])
        return pd.DataFrame(records, columns=list(names), dtype=object)

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = {"answer": self.answer, "reason": self.reason}
        if self.example:
            result["row"] = list(self.example.row)
            for kind, rows in (("edges", self.example.edge_rows()), ("nodes", self.example.node_rows())):
                result[kind] = [{name: to_json(value) for name, value in row.items()} for row in rows]
        return result


@checked()
def contains(
    program: ProgramLike,
    a: str,
    b: str,
    *,
    equivalent: bool = False,
    params: Mapping[str, Any] | None = None,
    timeout: float | None = None,
) -> Containment:
    """Whether every answer of `a` is one of `b` on every graph, and with `equivalent` the other way too.

    "yes" is a proof, and the graph that comes with "no" was checked by running both. The question is
    undecidable in general, so the work is bounded. At that bound, or at the `timeout`, the answer is
    "unknown". Raises `InputError` if the columns differ in number.

    >>> contains("A = :p; B = :p ^:p :p;", "A", "B").answer
    'yes'
    >>> contains("A = :p; B = :p ^:p :p;", "B", "A").edges
      source type target
    0     n1    p     n2
    1     n3    p     n2
    2     n3    p     n4
    """
    values, budget = as_params(params, assume_utc=True), Budget(timeout)
    names: list[str] = []
    try:
        with budget.during("comparing"):
            parsed = as_program(program)
            names = [choose_name(parsed, name) for name in (a, b)]
            found = _compared(parsed, names, equivalent and a != b, values, budget)
    except LimitError as limit:
        # A program that is too large to read is a mistake, and no open question.
        if not names and (budget.seconds_left() or 0) >= 0:
            raise
        return Containment("unknown", str(limit))
    if any(parsed.head(name).paths for name in names):
        return replace(found, reason=f"{found.reason} Only the nodes were compared, and not the paths.")
    return found


def _compared(
    program: Program, names: list[str], both_ways: bool, params: Mapping[str, Value], budget: Budget
) -> Containment:
    from ..analysis.containment.decide import decide

    verdict = decide(program, names[0], names[1], params, budget)
    if both_ways and verdict.answer != "no":
        back = decide(program, names[1], names[0], params, budget)
        answer = "yes" if verdict.answer == back.answer == "yes" else "unknown"
        both = replace(back, answer=answer, reason=f"{verdict.reason} Conversely: {back.reason}")
        verdict = back if back.answer == "no" else both
    return Containment(verdict.answer, verdict.reason, verdict.example)


@checked()
def explain(
    program: ProgramLike,
    name: str | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    max_length: int | None = None,
    sources: Any = None,
    targets: Any = None,
    bind: Mapping[str, Any] | None = None,
) -> Explanation:
    """The rewritten grammar, the plan, what is read and what drives the cost. Print it to see them.

    The method `explain` of a graph or database also estimates the size of the answer.

    >>> explain("Peer = :PARENT Peer? ^:PARENT;").rules
    (RuleCost(rule='Peer', kind='linear', live_values=0, brackets=0, level='F0'),)
    """
    from ..questions.explaining import explain_question
    from ..questions.question import ask

    ends = {"sources": sources, "targets": targets, "bind": bind}
    return explain_question(ask(as_program(program), name, params=params, max_length=max_length, **ends))
