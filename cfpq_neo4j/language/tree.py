"""The syntax tree: a program as it was written, with the place of every part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

from ..budget import checkpoint
from ..plan.needs import Name
from ..values import conditions as c


@dataclass(frozen=True)
class Step(c.Located):
    """`:T[…]`. For `:?t`, `types` is `ANY` and `type_variable` is `t`. `Query[…]` is one too."""

    types: c.Names
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()
    type_variable: str | None = None


@dataclass(frozen=True)
class NodeTest(c.Located):
    """`@Label[…]`. Without a label, `labels` is `ANY`."""

    labels: c.Names
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()


@dataclass(frozen=True)
class Empty(c.Located):
    """`()`."""


@dataclass(frozen=True)
class Call(c.Located):
    """A rule, query or expression parameter by name.

    In a checked program an argument is a term exactly where the callee takes a value.
    """

    name: str
    arguments: tuple[Expression | c.Term, ...] = ()


@dataclass(frozen=True)
class Reversed(c.Located):
    inner: Expression


@dataclass(frozen=True)
class EitherWay(c.Located):
    inner: Expression


@dataclass(frozen=True)
class Repeat(c.Located):
    inner: Expression
    least: int | c.Parameter
    most: int | c.Parameter | None


@dataclass(frozen=True)
class Sequence(c.Located):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Choice(c.Located):
    options: tuple[Expression, ...]


@dataclass(frozen=True)
class Group(c.Located):
    """Parentheses, which stay in the tree because they end scopes."""

    inner: Expression


@dataclass(frozen=True)
class Tuple(c.Located):
    """A symbol of a tuple rule. A component is a step, perhaps under `^` or `~`, or `None` for `_`."""

    components: tuple[Expression | None, ...]


Expression = (
    Step | NodeTest | Empty | Call | Reversed | EitherWay | Repeat | Sequence | Choice | Group | Tuple
)


@dataclass(frozen=True)
class Atom(c.Located):
    """`Rule<arguments>(x, y)` or `Query(x, …)`, over the node and value columns of its head, in order."""

    call: Call
    variables: tuple[str, ...]


@dataclass(frozen=True)
class End(c.Located):
    """`(x:Label)`. `variable` is `None` for "some node"."""

    variable: str | None
    labels: tuple[c.Names, ...] = ()


@dataclass(frozen=True)
class Pattern(c.Located):
    """`path = (x)-/ expression /->(y)`, where `path` may be `None`.

    `(x)-[r:T]->(y)` has the `relationship` `r`, and its expression is one step, perhaps under `^` or `~`.
    """

    source: End
    expression: Expression
    target: End
    path: str | None = None
    relationship: str | None = None

    @property
    def step(self) -> Step:
        step = unturned(self.expression)
        assert isinstance(step, Step)
        return step


@dataclass(frozen=True)
class PathAtom(c.Located):
    """`Rule(p)`, `Tuples(p, q, …)` or `ALIGNED Tuples(p, q, …)`. Only the first can be negated."""

    call: Call
    paths: tuple[str, ...]
    aligned: bool = False
    negated: bool = False


@dataclass(frozen=True)
class PathComparison(c.Located):
    """`relation` is `eq` or `el` of two or more paths, or `prefix` of two.

    A negated `eq` or `el` says that the paths do not all agree.
    """

    relation: str
    paths: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True)
class HasLabel(c.Located):
    variable: str
    labels: c.Names


@dataclass(frozen=True)
class SameNode(c.Located):
    """`x = y` or, if negated, `x <> y`."""

    left: str
    right: str
    negated: bool = False

    def as_comparison(self) -> c.Compare:
        """What it says if its variables turn out to be values."""
        left, right = (c.Variable(name, position=self.position) for name in (self.left, self.right))
        return c.Compare("<>" if self.negated else "=", left, right, position=self.position)


@dataclass(frozen=True)
class Holds(c.Located):
    """One comparison of properties that have owners, such as `x.p > y.q + 1`."""

    condition: c.Condition


@dataclass(frozen=True)
class Negation(c.Located):
    operand: Formula


@dataclass(frozen=True)
class Conjunction(c.Located):
    """Formulas joined by `AND` or by commas. None of them is itself a conjunction."""

    operands: tuple[Formula, ...]


@dataclass(frozen=True)
class Disjunction(c.Located):
    operands: tuple[Formula, ...]


@dataclass(frozen=True)
class Exists(c.Located):
    variables: tuple[str, ...]
    body: Formula


@dataclass(frozen=True)
class Forall(c.Located):
    variables: tuple[str, ...]
    body: Formula


Formula = (
    Atom
    | Pattern
    | PathAtom
    | PathComparison
    | HasLabel
    | SameNode
    | Holds
    | Negation
    | Conjunction
    | Disjunction
    | Exists
    | Forall
)


@dataclass(frozen=True)
class Rule(c.Located):
    name: str
    parameters: tuple[str, ...]
    body: Expression


@dataclass(frozen=True)
class PathMeasure(c.Located):
    """`length(p)`, or `sum`, `product`, `min` or `max` of a `weight`: a term of the properties of a step.

    With `of_nodes`, they are those of each node. For the bare `p` of `count(p)`, `function` is `path`.
    """

    function: str
    path: str
    weight: c.Term | None = None
    of_nodes: bool = False


@dataclass(frozen=True)
class Aggregate(c.Located):
    """One of `items.AGGREGATES`. A node in `count(x)` is a `Variable`. `count(*)` has `None`."""

    function: str
    argument: c.Term | PathMeasure | None
    distinct: bool = False


@dataclass(frozen=True)
class Item(c.Located):
    """`value AS name` in a head. A bare value variable `v` is `v AS v`."""

    name: str
    value: c.Term | Aggregate


@dataclass(frozen=True)
class Query(c.Located):
    """Of the `columns`, `paths` holds the path variables, and `items` those that are values, in their order.

    `value_variables` are the variables of the body that stand for values or relationships, quantified
    ones too. In a term or comparison, each is a `Variable`.
    """

    name: str
    columns: tuple[str, ...]
    body: Formula
    paths: frozenset[str] = frozenset()
    items: tuple[Item, ...] = ()
    value_variables: frozenset[str] = frozenset()

    @property
    def head(self) -> Head:
        values = tuple(item.name for item in self.items)
        others = {*self.paths, *values}
        nodes = tuple(column for column in self.columns if column not in others)
        return Head(self.columns, nodes, tuple(name for name in self.columns if name in self.paths), values)


@dataclass(frozen=True)
class Derive(c.Located):
    """With a `type` it derives relationships, and otherwise properties of nodes and perhaps a `label`.

    `WITH WITNESS` sets both `length` and `witness`.
    """

    type: str
    name: str
    without_loops: bool = False
    undirected: bool = False
    length: bool = False
    witness: bool = False
    label: str = ""

    @property
    def subject(self) -> str:
        """What follows `DERIVE`."""
        if self.type:
            return f":{c.quote_name(self.type)}"
        return f"LABEL :{c.quote_name(self.label)}" if self.label else "PROPERTIES"

    def owned(self, head: Head) -> list[Name]:
        """The names that it writes, if its rule or query has this head."""
        if self.type:
            return [Name("type", self.type)]
        properties = [Name("property", column) for column in head.values]
        return [Name("label", self.label), *properties] if self.label else properties


@dataclass(frozen=True)
class Head:
    """The columns of an answer, and those of them that hold nodes, paths and values."""

    columns: tuple[str, ...] = ("source", "target")
    nodes: tuple[str, ...] = ("source", "target")
    paths: tuple[str, ...] = ()
    values: tuple[str, ...] = ()

    @property
    def listed(self) -> tuple[str, ...]:
        """The columns that an atom lists."""
        return tuple(column for column in self.columns if column not in self.paths)


class Source(NamedTuple):
    text: str
    file: str | None


@dataclass(frozen=True, repr=False)
class Program:
    """A checked program. `file` is where its text came from, if from a file.

    Then `sources` has that file and all that it imports, and `text` has the statements of them all.
    """

    text: str
    statements: tuple[Rule | Query | Derive, ...]
    name: str | None = None
    file: str | None = None
    sources: tuple[Source, ...] = ()

    def __repr__(self) -> str:
        names = dict.fromkeys(statement.name for statement in self.definitions)
        parts = [*names, *(f"DERIVE {derive.subject}" for derive in self.derives)]
        return f"<Program{f' {self.name}' if self.name else ''}: {', '.join(parts)}>"

    def __hash__(self) -> int:
        """Quick, since what is worked out about a program is remembered under it."""
        return hash(self.text)

    @property
    def texts(self) -> tuple[Source, ...]:
        """What to read it from again: its files, or else its own text."""
        return self.sources or (Source(self.text, self.file),)

    def rules(self, name: str) -> tuple[Rule, ...]:
        return tuple(s for s in self.statements if isinstance(s, Rule) and s.name == name)

    def queries(self, name: str) -> tuple[Query, ...]:
        return tuple(s for s in self.statements if isinstance(s, Query) and s.name == name)

    def head(self, name: str) -> Head:
        return queries[0].head if (queries := self.queries(name)) else Head()

    @property
    def definitions(self) -> tuple[Rule | Query, ...]:
        return tuple(s for s in self.statements if not isinstance(s, Derive))

    @property
    def derives(self) -> tuple[Derive, ...]:
        return tuple(s for s in self.statements if isinstance(s, Derive))


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.operands if isinstance(formula, Conjunction) else (formula,)


def map_operands(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """A copy with the formulas directly inside it changed. An atom has none."""
    match formula:
        case Negation(operand):
            return replace(formula, operand=change(operand))
        case Conjunction(operands):
            parts = [part for operand in operands for part in conjuncts(change(operand))]
            return replace(formula, operands=tuple(parts))
        case Disjunction(operands):
            return replace(formula, operands=tuple([change(operand) for operand in operands]))
        case Exists(_, body) | Forall(_, body):
            return replace(formula, body=change(body))
    return formula


def map_atoms(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """The formula with each atom changed, perhaps into a conjunction."""
    if isinstance(formula, Negation | Conjunction | Disjunction | Exists | Forall):
        return map_operands(formula, partial(map_atoms, change=change))
    return change(formula)


def unturned(node: Expression) -> Expression:
    """What stands under any number of `^` and `~`."""
    return unturned(node.inner) if isinstance(node, Reversed | EitherWay) else node


def without_not(formula: Formula) -> tuple[Formula, bool]:
    """What stands under any number of `NOT`, and whether that number is odd."""
    negated = False
    while isinstance(formula, Negation):
        formula, negated = formula.operand, not negated
    return formula, negated


def children(node: Expression | Formula) -> tuple[Expression | Formula, ...]:
    """The expressions and formulas directly inside this one."""
    checkpoint()
    match node:
        case Step(c.Names(query=str(query))):
            return (Call(query, position=node.position),)
        case Reversed() | EitherWay() | Repeat() | Group():
            return (node.inner,)
        case Sequence(parts) | Choice(parts):
            return parts
        case Tuple(components):
            return tuple(part for part in components if part is not None)
        case Call(_, arguments):
            return tuple(part for part in arguments if isinstance(part, Expression))
        case Atom() | PathAtom():
            return (node.call,)
        case Pattern():
            return (node.expression,)
        case Negation():
            return (node.operand,)
        case Conjunction() | Disjunction():
            return node.operands
        case Exists() | Forall():
            return (node.body,)
    return ()


def walk(node: Expression | Formula) -> Iterator[Expression | Formula]:
    """This node and all inside it, in the order of the text."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))


def properties_of(symbol: Step | NodeTest) -> list[c.Property]:
    """Those that its bracket tests or binds."""
    read = (*c.leaves(symbol.condition), *(binding.term for binding in symbol.bindings))
    return [leaf for leaf in read if isinstance(leaf, c.Property)]


def keeps_scope(node: Expression) -> bool:
    """Whether what this binds stays in scope for the rest of its sequence.

    `~` on a tuple is a choice between two tuples, and so ends the scope as `|` does.
    """
    either_way = False
    while isinstance(node, Reversed | EitherWay):
        either_way |= isinstance(node, EitherWay)
        node = node.inner
    return isinstance(node, Step | NodeTest) or (isinstance(node, Tuple) and not either_way)


def everything_in(statements: Iterable[Rule | Query | Derive]) -> Iterator[object]:
    """Their parts at every depth, down to the leaves of conditions."""
    pending: list[object] = [*statements]
    for part in pending:
        yield part
        if isinstance(part, tuple):
            pending += part
        elif isinstance(part, c.Located):
            pending += (getattr(part, each.name) for each in fields(part))
