"""A program made ready to sync: its name, and a plan for each type that it derives."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from operator import or_

from ..adapter.catalogue import Entry, Properties, dump_params
from ..adapter.derived import Layout
from ..adapter.quoting import is_writable
from ..adapter.stored import LENGTH
from ..errors import InputError, ProgramError
from ..language import require_single_path
from ..language.tree import Aggregate, Derive, PathMeasure, Program
from ..plan import Goal, Plan
from ..plan.needs import Needs
from ..plan.routes import Route, around, united
from ..planner import is_symmetric, make_plan
from ..questions.asked_keys import AskedKeys
from ..values import Value
from ..values.conditions import Property, Term, quote_name

# The catalogue's index takes no longer name.
LONGEST_NAME = 1_000


@dataclass(frozen=True)
class Output:
    """A `DERIVE` with its plan, which finds a rule's paths if `by_length` is set.

    `rounded` tells of each value column whether its floats may differ from run to run by rounding.
    """

    derive: Derive
    plan: Plan
    by_length: bool
    rounded: tuple[bool, ...]
    # The plan for when the nodes of one column are given.
    plan_from: Callable[[int], Plan]

    def route_from(self, column: int) -> Route | None:
        plan = self.plan_from(column)
        return plan.needs.route if plan.start_column == column else None

    @property
    def properties(self) -> tuple[str, ...]:
        """Those that it derives, besides the marker and the witness."""
        return self.plan.value_columns + (LENGTH,) * self.derive.length

    @property
    def fits_first_format(self) -> bool:
        return not self.plan.value_columns and (self.by_length or not self.derive.length)

    @property
    def reads(self) -> frozenset[str]:
        """The types that its steps name."""
        named = (need.types for need in self.plan.needs.edges if not need.types.negated)
        return frozenset(name for types in named for name in types.names)


@dataclass(frozen=True)
class SyncPlan:
    """`drop` has a plan without a program, which derives nothing. `key` tells a node from its replacement."""

    name: str
    program: Program | None = None
    params: str = "{}"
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
    def reads(self) -> frozenset[str]:
        return frozenset(name for output in self.outputs.values() for name in output.reads)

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

    def owned(self, entry: Entry) -> Properties | None:
        """For each type, the properties that are derived now or may be left over from before.

        It is `None` for a program that has the first format and can keep it.
        """
        if entry.properties is None and all(output.fits_first_format for output in self.outputs.values()):
            return None
        owned = {name: _owned_before(entry, name) for name in entry.types}
        for name, output in self.outputs.items():
            owned[name] = tuple(dict.fromkeys(output.properties + owned.get(name, ())))
        return owned

    def layouts(self, entry: Entry) -> dict[str, Layout]:
        """For each type that it derives, or that may carry its marker still."""
        owned, layouts = self.owned(entry), {}
        for name, output in self.outputs.items():
            own = _owned_before(entry, name) if owned is None else owned[name]
            retired = tuple(each for each in own if each not in output.properties)
            derive = output.derive
            layouts[name] = Layout(output.plan.value_columns, derive.length, derive.witness, retired)
        return layouts | {name: Layout() for name in entry.types if name not in layouts}

    def is_stored_as(self, entry: Entry) -> bool:
        return (self.text, self.params, self.max_length) == (entry.text, entry.params, entry.max_length)


def _owned_before(entry: Entry, type_: str) -> tuple[str, ...]:
    # The first format does not record whether a length was derived, and so claims it on every type.
    return (LENGTH,) if entry.properties is None else entry.properties.get(type_, ())


def plan_sync(
    program: Program, params: Mapping[str, Value] | None, max_length: int | None, key: AskedKeys = ()
) -> SyncPlan:
    """Raises `InputError` for a mistake in the program or its parameters."""
    params, max_length = params or {}, None if max_length is None else int(max_length)
    outputs = {derive.type: _output(program, derive, params, max_length) for derive in program.derives}
    return SyncPlan(name_of(program), program, dump_params(params), max_length, outputs, key)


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
        plan = make_plan(program, derive.name, params, frozenset(given), goal, max_length)
        # The bound is for the named paths of queries. Asking for a rule's lengths must not lose it pairs.
        return replace(plan, max_length=None) if by_length else plan

    for name in plan_from().value_columns:
        if not is_writable(name):
            message = f"Neo4j cannot have a property named like the column {quote_name(name[:60])}."
            raise ProgramError(message, derive.position)
    columns = zip(*(query.items for query in program.queries(derive.name)), strict=True)
    rounded = tuple(any(_is_rounded(item.value) for item in items) for items in columns)
    return Output(derive, plan_from(), by_length, rounded, plan_from)


def _is_rounded(value: Term | Aggregate | PathMeasure | None) -> bool:
    """A float that is only copied or picked is compared exactly, so that its smallest change is written."""
    if isinstance(value, Aggregate) and value.function in ("min", "max"):
        return _is_rounded(value.argument)
    if isinstance(value, PathMeasure):
        return value.function not in ("min", "max")
    return not isinstance(value, Property)


def _has_shorter_way(program: Program, name: str, params: Mapping[str, Value]) -> bool:
    """An undirected relationship points the shorter way. Lengths are dear, and often there is none."""
    try:
        require_single_path(program, name)
    except InputError:
        return False
    return not is_symmetric(program, name, params)
