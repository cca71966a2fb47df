"""The plans of recent questions, so that a web handler plans its question only once."""

import secrets
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, Generic, TypeVar

from ..forks import Lock
from ..language import tree
from ..plan import Goal, Plan
from ..planner import make_plan
from ..questions.question import Question
from ..values import Value
from ..values.conditions import Compare, Parameter, Property

# A stand-in is this and the parameter's name, which no other text can be mistaken for.
_PREFIX = f"\0{secrets.token_hex(8)}"

Params = Mapping[str, Value]
# Makes a part of the plan from the values, and from the parts that are made already, by their ids.
Maker = Callable[[Params, dict[int, Any]], Any]

Thing = TypeVar("Thing")

MOST = 64
# What is made from more characters than this takes too much memory to keep.
LONGEST_KEY = 50_000


# One plan for all the values of a parameter that is only ever compared with a property for equality.
# The plan is made with a stand-in, which is then replaced wherever it has ended up.


def open_parameters(program: tree.Program) -> frozenset[str]:
    """Those whose value, if it is a text or a number, leaves the shape of a plan alone."""
    uses, comparisons = Counter[str](), Counter[str]()
    for part in tree.everything_in(program.statements):
        match part:
            case tree.PathMeasure():
                return frozenset()  # Whether each path has one match may depend on the values.
            case Parameter(name):
                uses[name] += 1
            case Compare("=", Property(), Parameter(name)) | Compare("=", Parameter(name), Property()):
                comparisons[name] += 1
    return frozenset(name for name in uses if uses[name] == comparisons[name])


def _maker(part: Any, makers: dict[int, Maker | None]) -> Maker | None:
    """`None` for a part without stand-ins. A shared part stays shared, since some go by identity."""
    if isinstance(part, str):
        name = part.removeprefix(_PREFIX)
        return None if name == part else lambda params, _: params[name]
    if id(part) not in makers:
        inner = {key: maker for key, each in _inside(part).items() if (maker := _maker(each, makers))}

        def make(params: Params, made: dict[int, Any]) -> Any:
            if id(part) not in made:
                made[id(part)] = _with(part, {key: maker(params, made) for key, maker in inner.items()})
            return made[id(part)]

        makers[id(part)] = make if inner else None
    return makers[id(part)]


def _inside(part: Any) -> Mapping[Any, Any]:
    if is_dataclass(part):
        return {each.name: getattr(part, each.name) for each in fields(part)}
    return dict(enumerate(part)) if isinstance(part, tuple) else part if isinstance(part, dict) else {}


def _with(part: Any, changes: dict[Any, Any]) -> Any:
    if isinstance(part, tuple):
        return tuple(changes.get(at, each) for at, each in enumerate(part))
    return part | changes if isinstance(part, dict) else replace(part, **changes)


class Plans:
    def __init__(self) -> None:
        self._templates = Recent[tuple[Plan, Maker | None]]()
        self._open_parameters = Recent[frozenset[str]]()

    def of(self, question: Question, goal: Goal) -> Plan:
        program, params = question.program, self._general_params(question)
        how = frozenset(question.given), goal, question.max_length, question.minimize

        def make() -> tuple[Plan, Maker | None]:
            plan = make_plan(program, question.name, params, *how)
            return plan, _maker(plan, {}) if params != question.params else None

        key = program.text, program.file, question.name, repr(params), *how
        plan, maker = self._templates.get(key, make)
        return maker(question.params, {}) if maker else plan

    def _general_params(self, question: Question) -> Params:
        """The parameters, with stand-ins for the values that need no plan of their own."""
        if not question.params:
            return question.params
        program = question.program
        names = self._open_parameters.get((program.text,), lambda: open_parameters(program))
        return {
            name: _PREFIX + name if name in names and type(value) in (str, int, float) else value
            for name, value in question.params.items()
        }


class Recent(Generic[Thing]):
    """The things that were asked for last. Two threads may both make one that is missing."""

    def __init__(self) -> None:
        self._things: dict[Hashable, Thing] = {}
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], Thing]) -> Thing:
        if isinstance(key, tuple) and sum(len(part) for part in key if isinstance(part, str)) > LONGEST_KEY:
            return make()
        thing = self._things.get(key)
        if thing is None:
            thing = make()
        with self._lock:
            self._things.pop(key, None)
            self._things[key] = thing
            if len(self._things) > MOST:
                del self._things[next(iter(self._things))]
        return thing
