"""A path with all that is needed to show it, so that it outlives its graph and its connection."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from ..arrays import Span
from ..budget import Budget
from ..graph.reader import EdgeRecord, NodeRecord
from ..language import tree
from ..language.definitions import Definitions
from ..language.items import measures
from ..language.mentions import read_of_nodes
from ..values import Value, show, text_size, to_json, to_python, to_text
from ..values.conditions import ANY, Names, Property, properties

LONGEST_VALUE = 60
STEPS_AT_ONCE = 2000
PRINTED_STEP_BYTES = 800
# Text is copied as it is escaped, joined and encoded.
PRINTED_CHARACTER_BYTES = 12


@dataclass(frozen=True)
class Reads:
    """Each property with the types of which it is read, in the order of the program, and those of nodes."""

    properties: tuple[tuple[str, Names], ...] = ()
    of_nodes: tuple[str, ...] = ()

    def of(self, type: str) -> list[str]:
        found = (name for name, types in self.properties if (type in types.names) != types.negated)
        return list(dict.fromkeys(found))


@lru_cache(64)
def reads_of(program: tree.Program, name: str, minimize: str | None = None) -> Reads:
    """What a rule or query reads, with all that it uses."""
    definitions = Definitions(program.statements)
    found, of_nodes = [(minimize, ANY)] if minimize is not None else [], list[str]()
    for statement in definitions.reached_from(name):
        found += _tested(statement)
        of_nodes += (
            read.name for read, _ in read_of_nodes(statement, definitions) if read.kind == "property"
        )
        if isinstance(statement, tree.Query):
            found += _measured(statement, definitions)
            leaves = (part for part in tree.everything_in([statement]) if isinstance(part, Property))
            found += ((leaf.name, leaf.types) for leaf in leaves if leaf.types)
    return Reads(tuple(dict.fromkeys(found)), tuple(dict.fromkeys(of_nodes)))


def reads_by_type(program: tree.Program) -> dict[str, list[str]]:
    """For each type that the program names, what any of its rules and queries reads."""
    statements = program.definitions
    reads = Reads(tuple(pair for each in statements for pair in reads_of(program, each.name).properties))
    types = (type for each in statements for step in _steps(each) for type in step.types.names)
    return {type: names for type in types if (names := reads.of(type))}


def _steps(statement: tree.Rule | tree.Query) -> Iterator[tree.Step]:
    return (
        part for part in tree.walk(statement.body) if isinstance(part, tree.Step) and not part.types.query
    )


def _tested(statement: tree.Rule | tree.Query) -> Iterator[tuple[str, Names]]:
    return ((leaf.name, step.types) for step in _steps(statement) for leaf in tree.properties_of(step))


def _measured(query: tree.Query, definitions: Definitions) -> Iterator[tuple[str, Names]]:
    """A measure such as `sum(p.km)` names no type, so it goes with every step that the query can take."""
    for measure in measures(query):
        for name in () if measure.of_nodes else sorted(properties(measure.weight)):
            for statement in definitions.reached_from(query.name):
                yield from ((name, step.types) for step in _steps(statement))


@dataclass(frozen=True)
class PathStep:
    """One relationship of a path. `forward` is false where the path goes against its arrow."""

    relationship: EdgeRecord
    forward: bool

    @property
    def type(self) -> str:
        return self.relationship.type

    @property
    def is_hop(self) -> bool:
        """Whether it is a row of a query, which the graph does not store."""
        return self.relationship.is_hop

    @property
    def id(self) -> str:
        """The relationship's element id, or for a hop a negative number."""
        return self.relationship.element_id

    @property
    def properties(self) -> dict[str, Any]:
        return {name: to_python(value) for name, value in self.relationship.properties.items()}

    def to_dict(self) -> dict[str, Any]:
        properties = {name: to_json(value) for name, value in self.relationship.properties.items()}
        return {"type": self.type, "forward": self.forward, "id": self.id, "properties": properties}

    def __hash__(self) -> int:
        return hash((self.id, self.forward))

    def __repr__(self) -> str:
        return (
            f"Step(type={self.type!r}, forward={self.forward}, id={self.id!r}, properties={self.properties})"
        )


@dataclass(frozen=True)
class Stop:
    """A node on a path, and the key that names it."""

    key: Value
    node: NodeRecord


@dataclass(frozen=True, repr=False)
class ShownPath:
    """Step `i` leads from `nodes[i]` to `nodes[i + 1]`. `spans` tells which steps each rule matched.

    `cost` is the sum that was minimised, if one was. `shown` names the properties of nodes to print, and
    `reads` those of relationships that the program read.
    """

    stops: list[Stop]
    steps: list[PathStep]
    spans: Sequence[Span] = field(default=(), compare=False)
    from_database: bool = False
    cost: Value = field(default=None, compare=False)
    shown: tuple[str, ...] = field(default=(), compare=False)
    reads: Reads = field(default=Reads(), compare=False)

    @property
    def length(self) -> int:
        return len(self.steps)

    @property
    def nodes(self) -> list[Any]:
        """The key of each node on the way."""
        return [to_python(stop.key) for stop in self.stops]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as `path --format json` prints it."""
        return {
            "length": self.length,
            **({} if self.cost is None else {"cost": to_json(self.cost)}),
            "nodes": [to_json(stop.key) for stop in self.stops],
            **({"node_properties": [self._shown_as_json(stop) for stop in self.stops]} if self.shown else {}),
            "steps": [step.to_dict() for step in self.steps],
        }

    def shown_at(self, stop: Stop) -> dict[str, Value]:
        return {name: stop.node.properties[name] for name in self.shown if name in stop.node.properties}

    def read_at(self, stop: Stop) -> dict[str, Value]:
        """What the program reads of this node, apart from its key."""
        own = stop.node.properties
        return {name: own[name] for name in self.reads.of_nodes if name in own and own[name] != stop.key}

    def _shown_as_json(self, stop: Stop) -> dict[str, Any]:
        return {name: to_json(value) for name, value in self.shown_at(stop).items()}

    def __hash__(self) -> int:
        return hash((self.stops[0].node.element_id, *self.steps))


class Line(NamedTuple):
    """A line of an outline, inside `depth` rules: a step with its number, or a rule's name without one."""

    number: int | None
    depth: int
    text: str


class Markup(NamedTuple):
    """How an outline writes the properties that the program reads, and all other text."""

    marked: Callable[[str], str] = str
    plain: Callable[[str], str] = str


PLAIN_TEXT = Markup()


def outline(witness: ShownPath, markup: Markup = PLAIN_TEXT) -> Iterator[Line]:
    """Each step, after the names of the rules that begin with it. Rules that matched no step are left out."""
    spans = sorted((span for span in witness.spans if span.end > span.start), key=lambda span: span.start)
    spans.reverse()
    ends: list[int] = []
    for index in range(witness.length):
        while ends and ends[-1] <= index:
            ends.pop()
        while spans and spans[-1].start == index:
            span = spans.pop()
            yield Line(None, len(ends), markup.plain(name(span.rule)))
            ends.append(span.end)
        yield Line(index + 1, len(ends), _step_text(witness, index, markup))


def _step_text(witness: ShownPath, index: int, markup: Markup) -> str:
    step = witness.steps[index]
    properties = _properties(step.relationship.properties, witness.reads.of(step.type), markup)
    tail, head = ("-", "->") if step.forward else ("<-", "-")
    arrow = markup.plain(f" {tail}[:{name(step.type)}") + properties + markup.plain(f"]{head} ")
    return _node_text(witness, index, markup) + arrow + _node_text(witness, index + 1, markup)


def _node_text(witness: ShownPath, index: int, markup: Markup) -> str:
    stop = witness.stops[index]
    read = witness.read_at(stop)
    return markup.plain(name(stop.key)) + _properties(witness.shown_at(stop) | read, read, markup)


def _properties(properties: Mapping[str, Value], read: Collection[str], markup: Markup) -> str:
    """A value that the program reads may be what decides, so it is never cut."""
    texts = (
        markup.marked(f"{name(key)}: {show(value)}")
        if key in read
        else markup.plain(f"{name(key)}: {_shortened(show(value)) if can_be_cut(value) else show(value)}")
        for key, value in sorted(properties.items())
    )
    return f" {{{', '.join(texts)}}}" if properties else ""


def name(value: Value) -> str:
    """A key, type or rule as it stands, or quoted if it could be misread or would leave its line."""
    text = to_text(value)
    return text if text and text.isprintable() and text == text.strip() else show(value)


def short_name(value: Value) -> str:
    return _shortened(name(value))


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 1] + "…"


def can_be_cut(value: Value) -> bool:
    """A part of a number or a time would read as another one."""
    return isinstance(value, str | tuple | bytes)


def reserve_printing(paths: Collection[ShownPath], budget: Budget) -> None:
    """Raise `LimitError` unless these fit as text, in any format."""
    steps = sum(path.length for path in paths)
    what, size = f"printing {steps:,} steps", PRINTED_STEP_BYTES * steps
    budget.reserve(size, what)
    for path in paths:
        for start in range(0, len(path.stops), STEPS_AT_ONCE):
            budget.tick(what)
            part = slice(start, start + STEPS_AT_ONCE)
            # A node is named in the steps before and after it.
            texts = [stop.key for stop in path.stops[part]] * 2
            for step in path.steps[part]:
                texts += step.type, *step.relationship.properties.items()
            size += PRINTED_CHARACTER_BYTES * sum(map(text_size, texts))
            budget.reserve(size, what)
