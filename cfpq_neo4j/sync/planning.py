"""A program made ready to sync: its name, and a plan for each `DERIVE`."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, reduce
from operator import or_

from ..adapter.catalogue import PROOF, Entry, digest_of, params_text
from ..adapter.derived import Layout
from ..adapter.quoting import is_writable
from ..adapter.reader import Holders
from ..engine.grouping import has_cycle
from ..errors import InputError, ProgramError
from ..graph.graph import ArrayGraph
from ..graph.reader import AskedKeys
from ..language import parameters_of, tree
from ..language.definitions import Definitions
from ..language.derives import has_one_path, require_bounded, stores_proof
from ..language.mentions import mentions
from ..language.tree import Derive, Program
from ..plan import Goal, Plan
from ..plan.needs import Name, Needs, PropertyOf, Route, around, united
from ..planner import is_symmetric, make_plan
from ..questions.question import Question
from ..values import Value
from ..values import conditions as c
from ..values.conditions import ANY, Names, quote_name, show_names

# How many nodes or relationships have a name. Finer counts would make a watch record every change.
NONE, ONE, MANY = range(3)

# By the text of each name.
Sizes = Mapping[str, int]

EXACT = 0.0
# A sum or product of floats depends on the order of its terms, in about its last five bits.
FINITE = 2.0**-48
# A sum over paths that go round a cycle is solved only to this precision.
SERIES = 1e-9

# The catalogue's index takes no longer name.
LONGEST_NAME = 1_000


class InputName(Holders):
    """A type, a label, or a `property` of those `owners`. Its text is how a rule would name it."""

    def __str__(self) -> str:
        owners = "" if self.of_nodes and self.owners == ANY else show_names(self.owners)
        condition = "" if self.property is None else f"[{quote_name(self.property)}]"
        return f"{'@' if self.of_nodes else ':'}{owners}{condition}"

    def bare(self) -> str:
        """As `may_be_empty` takes it."""
        return self.owners.names[0] if self.property is None else self.property

    def name(self) -> Name | None:
        """As a program can own it, which it cannot a property of relationships."""
        if self.property is None:
            return Name("label" if self.of_nodes else "type", self.bare())
        return Name("property", self.property) if self.of_nodes else None

    def owner(self) -> "InputName | None":
        """The one type or label that a property is of."""
        is_of_one = self.property is not None and not self.owners.negated
        return InputName(self.of_nodes, self.owners) if is_of_one else None

    def describe(self) -> str:
        if self.property is None:
            return f"node with the label :{show_names(self.owners)}" if self.of_nodes else str(self)
        what = "node" if self.of_nodes else "relationship"
        owners = "" if self.owners == ANY else f":{show_names(self.owners)} "
        return f"{owners}{what} with the property `{self.property}`"


def input_names(program: Program, name: str, types: Collection[str]) -> Iterator[InputName]:
    """Those of one rule or query. `types` leaves out the types that it names only to avoid them."""
    yield from (InputName(False, Names((type_,))) for type_ in types)
    definitions = Definitions(program.statements)
    for statement in definitions.reached_from(name):
        for mention, _ in mentions(statement, definitions):
            if isinstance(mention, PropertyOf):
                yield InputName(mention.of_nodes, mention.owners, mention.name)
            elif mention.kind == "label":
                yield InputName(True, Names((mention.name,)))


def has_vanished(name: InputName, before: Sizes, now: Sizes) -> bool:
    """Whether nothing has the name any more, unless the loss of its type or label explains that."""
    owner = name.owner()
    is_explained = owner is not None and now.get(str(owner)) == NONE
    return now.get(str(name)) == NONE and before.get(str(name)) != NONE and not is_explained


def was_the_last(name: InputName, before: Sizes) -> bool:
    """Whether one ordinary edit can have taken the name away.

    A property that all of a type or label had is not lost that way, even if those were only one.
    """
    owner = name.owner()
    return before.get(str(name)) == ONE and (owner is None or before.get(str(owner)) != ONE)


@lru_cache(64)
def tolerances(program: tree.Program, name: str) -> tuple[float, ...]:
    """One for each value column. Where queries share the name, the strictest counts."""
    columns = (
        [_of_item(program, query, item.value) for item in query.items] for query in program.queries(name)
    )
    return tuple(map(min, zip(*columns, strict=True)))


def on_graph(shares: tuple[float, ...], graph: ArrayGraph) -> tuple[float, ...]:
    """Without a cycle there is no series."""
    if SERIES in shares and not has_cycle((graph.sources, graph.targets), graph.node_count):
        return tuple(min(share, FINITE) for share in shares)
    return shares


def _of_item(program: tree.Program, query: tree.Query, value: c.Term | tree.Aggregate) -> float:
    match value:
        case tree.Aggregate("sum", tree.PathMeasure()):
            return SERIES
        case tree.Aggregate(_, tree.PathMeasure("sum" | "product")):
            return FINITE
        case tree.Aggregate("sum" | "avg", term) if isinstance(term, c.Term):
            return max(FINITE, _of_term(program, query, term))
        case tree.Aggregate("min" | "max", term) if isinstance(term, c.Term):
            return _of_term(program, query, term)
        case tree.Aggregate():
            return EXACT
    return _of_term(program, query, value)


def _of_term(program: tree.Program, query: tree.Query, term: c.Term) -> float:
    """Arithmetic gives the same result each time, so only a variable can bring in an error."""
    variables = {leaf.name for leaf in c.leaves(term) if isinstance(leaf, c.Variable)}
    share = max((_of_variable(program, query, name) for name in variables), default=EXACT)
    # Beside a large exact term, a small one's error is a far smaller share of the result.
    return share if all(map(_only_scales, c.walk(term))) else min(share, FINITE)


def _only_scales(part: object) -> bool:
    return isinstance(part, c.Leaf | c.Negative) or (isinstance(part, c.Arithmetic) and part.operator in "*/")


def _of_variable(program: tree.Program, query: tree.Query, variable: str) -> float:
    shares = []
    for atom in (part for part in tree.walk(query.body) if isinstance(part, tree.Atom)):
        head = program.head(atom.call.name)
        for column, name in zip(head.listed, atom.variables, strict=False):
            if name == variable and column in head.values:
                if atom.call.name in Definitions(program.statements).recursive.get(query.name, ()):
                    return EXACT
                shares.append(tolerances(program, atom.call.name)[head.values.index(column)])
    return min(shares, default=EXACT)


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
    # Then its last values are the lists of a proof, and `derive` asks for no witness.
    stores_proof: bool = False

    @property
    def by_length(self) -> bool:
        """Whether it is a rule's pairs, with the length of a shortest path for each."""
        return self.plan.goal is Goal.PATHS

    @cached_property
    def layout(self) -> Layout:
        derive, values = self.derive, self.question.head.values + PROOF * self.stores_proof
        return Layout(
            derive.type, derive.label, values, derive.length, derive.witness, undirected=derive.undirected
        )

    def route_from(self, column: int) -> Route | None:
        """Which of several proofs is found depends on the whole graph, so a part would not do."""
        plan = self.plan_from(column)
        return plan.needs.route if plan.start_column == column and not self.stores_proof else None


@dataclass(frozen=True)
class SyncPlan:
    """`drop` has a plan without a program, which derives nothing. `key` tells a node from its replacement.

    Each output goes by the first name of its layout.
    """

    name: str
    program: Program | None = None
    params: Mapping[str, Value] = field(default_factory=dict, repr=False)
    max_length: int | None = None
    outputs: Mapping[Name, Output] = field(default_factory=dict)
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
    def reads(self) -> frozenset[Name]:
        return frozenset(filter(None, (each.name() for each in self.inputs)))

    @cached_property
    def owned(self) -> list[Name]:
        return [name for output in self.outputs.values() for name in output.layout.names]

    @cached_property
    def unfollowable(self) -> str | None:
        """Why some rows may depend on a part of the graph that their ends do not reach, if they may."""
        for output in self.outputs.values():
            if output.stores_proof:
                return f"{output.layout} stores proofs"
            if any(output.route_from(end) is None for end in range(1 + output.derive.undirected)):
                return f"a part of {quote_name(output.derive.name)} is not joined to its head"
        return None

    @cached_property
    def needs_around(self) -> Needs:
        """From changed nodes, all that the rows which they touch depend on. It is not `unfollowable`."""
        ways = []
        for output in self.outputs.values():
            routes = [output.route_from(end) or () for end in range(1 + output.derive.undirected)]
            ways.append((routes[0], routes))
        return self.needs.along(around(ways))

    def layouts(self, entry: Entry) -> dict[Name, Layout]:
        """Of all that it derives, and of all that may be left over from before."""
        layouts = []
        for output in self.outputs.values():
            before = entry.properties.get(output.layout.type, ())
            layouts.append(
                replace(output.layout, retired=tuple(n for n in before if n not in output.layout.properties))
            )
        gone = [name for name in entry.owned if name not in self.owned]
        layouts += [
            Layout(name, retired=entry.properties.get(name, ())) for kind, name in gone if kind == "type"
        ]
        layouts += [Layout(label=name) for kind, name in gone if kind == "label"]
        if properties := tuple(name for kind, name in gone if kind == "property"):
            layouts.append(Layout(values=properties))
        return {layout.names[0]: layout for layout in layouts}

    def as_entry(self) -> Entry:
        """What the catalogue lists of it after a sync."""
        properties = {
            own.layout.type: own.layout.properties for own in self.outputs.values() if own.layout.type
        }
        return Entry(self.name, owned=dict.fromkeys(self.owned), reads=self.reads, properties=properties)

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
    each = [_output(program, derive, params, max_length) for derive in program.derives]
    outputs = {output.layout.names[0]: output for output in each}
    used = {name: params[name] for name in used_parameters(program) if name in params}
    return SyncPlan(name_of(program), program, used, max_length, outputs, key)


def used_parameters(program: Program) -> tuple[str, ...]:
    """Those that what the program derives depends on."""
    return parameters_of(program, tuple(derive.name for derive in program.derives))


def name_of(program: Program | str) -> str:
    """The name in the catalogue. A program without a name goes by what it derives first."""
    if isinstance(program, str):
        name = program
    elif program.name is not None:
        name = program.name
    elif program.derives:
        first = program.derives[0]
        name = first.type or first.label or first.name
    else:
        raise nothing_derived()
    if not is_writable(name) or len(name) > LONGEST_NAME:
        raise InputError(f"A program's name must be text of 1 to {LONGEST_NAME:,} characters, without NUL.")
    return name


def nothing_derived() -> InputError:
    return InputError("The program derives nothing. Add a statement such as `DERIVE :TYPE FROM Rule;`.")


def _output(program: Program, derive: Derive, params: Mapping[str, Value], max_length: int | None) -> Output:
    if (name := derive.type or derive.label) and not is_writable(name):
        raise ProgramError(
            f"Neo4j cannot have a {'type' if derive.type else 'label'} of this name.", derive.position
        )
    names, is_rule = Definitions(program.statements), not program.queries(derive.name)
    if is_proved := stores_proof(derive, names):
        derive = replace(derive, length=has_one_path(derive.name, names), witness=False)
    # Lengths are costly, and an undirected relationship needs them only to point the shorter way.
    by_length = is_rule and (
        derive.length or (derive.undirected and not is_symmetric(program, derive.name, params))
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
    return Output(
        derive, question, plan_from(), tolerances(program, derive.name), inputs, plan_from, is_proved
    )
