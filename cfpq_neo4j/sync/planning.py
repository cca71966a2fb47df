"""A program made ready to sync: its name, and a plan for each type that it derives."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from operator import or_

from ..adapter.catalogue import Entry, Properties, digest_of, params_text
from ..adapter.derived import Layout
from ..adapter.quoting import is_writable
from ..adapter.stored import LENGTH
from ..errors import InputError, ProgramError
from ..graph.reader import AskedKeys
from ..language import require_single_path
from ..language.answers import require_bounded
from ..language.definitions import Definitions
from ..language.tree import Derive, Program, everything_in
from ..plan import Goal, Plan
from ..plan.needs import Needs
from ..plan.routes import Route, around, united
from ..planner import is_symmetric, make_plan
from ..questions.question import Question
from ..values import Value
from ..values.conditions import Parameter, quote_name
from .inputs import InputName, input_names
from .precision import tolerances

# The catalogue's index takes no longer name.
LONGEST_NAME = 1_000


@dataclass(frozen=True)
class Output:
    """A `DERIVE`, with the question that it asks and that question's plan.

    Each value column has a tolerance: the share by which its floats may differ from run to run.
    """

    derive: Derive
    question: Question
    plan: Plan
    tolerances: tuple[float, ...]
    inputs: frozenset[InputName]
    # The plan for when the nodes of one column are given.
    plan_from: Callable[[int], Plan]

    @property
    def by_length(self) -> bool:
        """Whether it is a rule's pairs, with the length of a shortest path for each."""
        return self.plan.goal is Goal.PATHS

    def route_from(self, column: int) -> Route | None:
        plan = self.plan_from(column)
        return plan.needs.route if plan.start_column == column else None

    @property
    def properties(self) -> tuple[str, ...]:
        """Those that it derives, besides the marker and the witness."""
        return self.question.head.values + (LENGTH,) * self.derive.length


@dataclass(frozen=True)
class SyncPlan:
    """`drop` has a plan without a program, which derives nothing. `key` tells a node from its replacement."""

    name: str
    program: Program | None = None
    params: Mapping[str, Value] = field(default_factory=dict, repr=False)
    max_length: int | None = None
    outputs: Mapping[str, Output] = field(default_factory=dict)
    key: AskedKeys = ()

    @property
    def text(self) -> str:
        return self.program.text if self.program else ""

    @property
    def file(self) -> str | None:
        if self.program is None or self.program.file is None:
            return None
        # A file's name may be any bytes, and Neo4j stores only Unicode.
        return os.fsencode(os.path.realpath(self.program.file)).decode(errors="backslashreplace")

    @cached_property
    def needs(self) -> Needs:
        each = [output.plan.needs for output in self.outputs.values()]
        needs = reduce(or_, each, Needs())
        if not each or not all(own.anchors for own in each):
            return needs
        anchors = tuple(anchor for own in each for anchor in own.anchors)
        return replace(needs.along(united(own.route or () for own in each)), anchors=anchors)

    @property
    def names(self) -> list[str]:
        """The rules and queries that it derives from."""
        return [output.derive.name for output in self.outputs.values()]

    @cached_property
    def inputs(self) -> list[InputName]:
        return sorted({name for output in self.outputs.values() for name in output.inputs}, key=str)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The types that its steps name."""
        return frozenset(name.bare() for name in self.inputs if not name.of_nodes and name.property is None)

    @cached_property
    def unjoined(self) -> list[str]:
        """The rules and queries whose rows may depend on a part of the graph that their ends do not reach."""
        return [
            output.derive.name
            for output in self.outputs.values()
            if any(output.route_from(end) is None for end in range(1 + output.derive.undirected))
        ]

    @cached_property
    def needs_around(self) -> Needs:
        """From changed nodes, all that the rows which they touch depend on. Nothing may be `unjoined`."""
        ways = []
        for output in self.outputs.values():
            routes = [output.route_from(end) or () for end in range(1 + output.derive.undirected)]
            ways.append((routes[0], routes))
        return self.needs.along(around(ways))

    def owned(self, entry: Entry) -> Properties:
        """For each type, the properties that are derived now or may be left over from before."""
        owned = {name: entry.properties.get(name, ()) for name in entry.types}
        for name, output in self.outputs.items():
            owned[name] = tuple(dict.fromkeys(output.properties + owned.get(name, ())))
        return owned

    def layouts(self, entry: Entry) -> dict[str, Layout]:
        """For each type that it derives, or that may carry its marker still."""
        owned, layouts = self.owned(entry), {}
        for name, output in self.outputs.items():
            retired = tuple(each for each in owned[name] if each not in output.properties)
            derive = output.derive
            layouts[name] = Layout(output.question.head.values, derive.length, derive.witness, retired)
        return layouts | {name: Layout() for name in entry.types if name not in layouts}

    def is_stored_as(self, entry: Entry) -> bool:
        return (self.text, self.max_length) == (entry.text, entry.max_length) and self.has_params_of(entry)

    def has_params_of(self, entry: Entry) -> bool:
        return self.params_digest(entry) == entry.params

    def params_digest(self, entry: Entry) -> str:
        return digest_of(params_text(self.params), entry.params)


def plan_sync(
    program: Program, params: Mapping[str, Value], max_length: int | None, key: AskedKeys = ()
) -> SyncPlan:
    """Raises `InputError` for a mistake in the program or its parameters."""
    max_length = None if max_length is None else int(max_length)
    if max_length is not None:
        require_bounded(program, [derive.name for derive in program.derives])
    outputs = {derive.type: _output(program, derive, params, max_length) for derive in program.derives}
    used = {name: params[name] for name in used_parameters(program) if name in params}
    return SyncPlan(name_of(program), program, used, max_length, outputs, key)


def used_parameters(program: Program) -> tuple[str, ...]:
    """Those that what the program derives depends on."""
    definitions = Definitions(program.statements)
    used = (each for derive in program.derives for each in definitions.reached_from(derive.name))
    return tuple(sorted({part.name for part in everything_in(used) if isinstance(part, Parameter)}))


def name_of(program: Program | str) -> str:
    """The name in the catalogue. A program without a name goes by the first type that it derives."""
    if isinstance(program, str):
        name = program
    elif program.name is not None:
        name = program.name
    elif program.derives:
        name = program.derives[0].type
    else:
        raise nothing_derived()
    if not is_writable(name) or len(name) > LONGEST_NAME:
        raise InputError(f"A program's name must be text of 1 to {LONGEST_NAME:,} characters, without NUL.")
    return name


def nothing_derived() -> InputError:
    return InputError("The program derives nothing. Add a statement such as `DERIVE :TYPE FROM Rule;`.")


def _output(program: Program, derive: Derive, params: Mapping[str, Value], max_length: int | None) -> Output:
    if not is_writable(derive.type):
        raise ProgramError("Neo4j cannot have a type of this name.", derive.position)
    is_rule = not program.queries(derive.name)
    by_length = is_rule and (
        derive.length or (derive.undirected and _has_shorter_way(program, derive.name, params))
    )

    @cache
    def plan_from(*given: int) -> Plan:
        goal = Goal.PATHS if by_length else Goal.ROWS
        return make_plan(program, derive.name, params, frozenset(given), goal, max_length)

    question = Question(program, derive.name, program.head(derive.name), params, {}, (), max_length)
    for name in question.head.values:
        if not is_writable(name):
            message = f"Neo4j cannot have a property named like the column {quote_name(name[:60])}."
            raise ProgramError(message, derive.position)
    types = [name for need in plan_from().needs.edges if not need.types.negated for name in need.types.names]
    inputs = frozenset(input_names(program, derive.name, types))
    return Output(derive, question, plan_from(), tolerances(program, derive.name), inputs, plan_from)


def _has_shorter_way(program: Program, name: str, params: Mapping[str, Value]) -> bool:
    """An undirected relationship points the shorter way. Lengths are dear, and often there is none."""
    try:
        require_single_path(program, name)
    except InputError:
        return False
    return not is_symmetric(program, name, params)
