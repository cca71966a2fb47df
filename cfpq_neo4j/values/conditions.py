"""Conditions on relationships and nodes, as plain data that every stage shares.

Two conditions are equal when they say the same, wherever they were written.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, TypeVar, cast

from ..errors import Position
from .convert import show
from .model import Value


@dataclass(frozen=True)
class Located:
    position: Position | None = field(default=None, compare=False, repr=False, kw_only=True)


class Direction(Enum):
    """Which way a step goes along a relationship. The value is its prefix in a program."""

    FORWARD = ""
    BACKWARD = "^"
    BOTH = "~"

    def reversed(self) -> Direction:
        turned = {Direction.FORWARD: Direction.BACKWARD, Direction.BACKWARD: Direction.FORWARD}
        return turned.get(self, self)


@dataclass(frozen=True)
class Names(Located):
    """Any of these types or labels or, if negated, none of them.

    A negated set of types never matches a hop, or a relationship that `sync` wrote.
    """

    names: tuple[str, ...]
    negated: bool = False

    @staticmethod
    def of_query(name: str) -> Names:
        """The type of a query's rows as hops or, if it has one node column, the label of its nodes."""
        return Names((QUERY + name,))

    @property
    def query(self) -> str | None:
        return query_of(self.names[0]) if self.names else None


def query_of(type_or_label: str) -> str | None:
    return type_or_label[len(QUERY) :] if type_or_label.startswith(QUERY) else None


# Keeps the name of a query apart from the stored types and labels, which cannot have a NUL.
QUERY = "\0"
ANY = Names((), negated=True)
# The property in which `sync` names the program that derived a relationship.
MARKER = "_cfpq"


@dataclass(frozen=True, eq=False)
class Literal(Located):
    value: Value

    # Python holds 1, 1.0 and True equal, and Cypher must be able to tell them apart.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Literal) and repr(self.value) == repr(other.value)

    def __hash__(self) -> int:
        return hash(repr(self.value))


@dataclass(frozen=True)
class Parameter(Located):
    """`$name`. Expansion replaces it with a literal."""

    name: str


@dataclass(frozen=True)
class Variable(Located):
    """`with_mark` says that it was written `?name`, which is a variable on either side of an operator."""

    name: str
    with_mark: bool = field(default=False, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Property(Located):
    """A property of the current relationship or node or, in a formula, of the variable `owner`.

    If that variable is a relationship, `types` are those that it can have. `with_this` says that it was
    written `THIS.name`, which is a property on either side of an operator.
    """

    name: str
    owner: str | None = None
    types: Names | None = None
    with_this: bool = field(default=False, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class This(Located):
    """The current node itself."""


@dataclass(frozen=True)
class TypeName(Located):
    """The type of the current relationship as text, which `:?t` binds or compares, or `type(owner)`."""

    owner: str | None = None


@dataclass(frozen=True)
class ListOf(Located):
    items: tuple[Term, ...]


@dataclass(frozen=True)
class Negative(Located):
    operand: Term


@dataclass(frozen=True)
class Arithmetic(Located):
    """`operator` is `+`, `-`, `*`, `/` or `%`."""

    operator: str
    left: Term
    right: Term


@dataclass(frozen=True)
class Function(Located):
    """A call of one of `functions.FUNCTIONS`, whose key is its `name`."""

    spelling: str
    arguments: tuple[Term, ...]
    __match_args__ = ("name", "arguments")

    @property
    def name(self) -> str:
        return self.spelling.lower()


@dataclass(frozen=True)
class TimePart(Located):
    """`operand.name`, such as `departs.hour`."""

    operand: Term
    name: str


@dataclass(frozen=True)
class Case(Located):
    """The result beside the first condition that is true. A last result without a condition is the `ELSE`."""

    conditions: tuple[Condition, ...]
    results: tuple[Term, ...]


Leaf = Literal | Parameter | Variable | Property | This | TypeName
Term = Leaf | ListOf | Negative | Arithmetic | Function | TimePart | Case


@dataclass(frozen=True)
class Compare(Located):
    """`operator` is `=`, `<>`, `<`, `<=`, `>`, `>=`, `IN`, `STARTS WITH`, `ENDS WITH`, `CONTAINS` or `=~`."""

    operator: str
    left: Term
    right: Term


@dataclass(frozen=True)
class IsNull(Located):
    operand: Term
    negated: bool = False


@dataclass(frozen=True)
class Not(Located):
    operand: Condition


@dataclass(frozen=True)
class And(Located):
    operands: tuple[Condition, ...]


@dataclass(frozen=True)
class Or(Located):
    operands: tuple[Condition, ...]


# The operator that says the same with the sides swapped.
MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

Condition = Compare | IsNull | Not | And | Or


@dataclass(frozen=True)
class Binding(Located):
    """`term AS variable`, which fails where the term is null."""

    term: Property | This | TypeName
    variable: str


Part = TypeVar("Part", bound=Condition | Term | None)


def operands_of(part: Condition | Term) -> tuple[Condition | Term, ...]:
    match part:
        case Compare() | Arithmetic():
            return part.left, part.right
        case IsNull() | Not() | Negative() | TimePart():
            return (part.operand,)
        case And(items) | Or(items) | ListOf(items) | Function(_, items):
            return items
        case Case(conditions, results):
            return *conditions, *results
    return ()


def walk(part: Condition | Term | None) -> Iterator[Condition | Term]:
    """It and all inside it, from left to right."""
    pending: list[Condition | Term] = [] if part is None else [part]
    while pending:
        yield (part := pending.pop())
        pending.extend(reversed(operands_of(part)))


def leaves(part: Condition | Term | None) -> Iterator[Leaf]:
    """The literals, parameters, variables and properties in it, from left to right."""
    return (inner for inner in walk(part) if isinstance(inner, Leaf))


def variables(part: Condition | Term | None) -> frozenset[str]:
    return frozenset(leaf.name for leaf in leaves(part) if isinstance(leaf, Variable))


def properties(part: Condition | Term | None) -> frozenset[str]:
    """Without those of relationship variables."""
    return frozenset(leaf.name for leaf in leaves(part) if isinstance(leaf, Property) and not leaf.types)


def owners(part: Condition | Term | None) -> tuple[str, ...]:
    """The variables of a formula whose properties or type it reads."""
    return tuple(leaf.owner for leaf in leaves(part) if isinstance(leaf, Property | TypeName) and leaf.owner)


def relationships(part: Condition | Term | None) -> frozenset[str]:
    """Those of the `owners` that are relationships."""
    read = (leaf for leaf in leaves(part) if isinstance(leaf, TypeName) or getattr(leaf, "types", None))
    return frozenset(name for leaf in read for name in owners(leaf))


def bound_on(subject: Leaf, condition: Condition) -> tuple[str, Term] | None:
    """The operator and the other side, if the condition orders or equates the subject with something."""
    if isinstance(condition, Compare) and condition.operator in MIRRORED:
        if condition.left == subject:
            return condition.operator, condition.right
        if condition.right == subject:
            return MIRRORED[condition.operator], condition.left
    return None


def is_calculated(term: Term) -> bool:
    """Whether it makes new values from those of variables."""
    return not isinstance(term, Variable) and bool(variables(term))


def substitute(part: Part, replace_leaf: Callable[[Leaf], Term]) -> Part:
    """A copy with `replace_leaf(leaf)` in place of every leaf."""
    return rewrite(part, lambda inner: replace_leaf(inner) if isinstance(inner, Leaf) else inner)


def rewrite(part: Part, change: Callable[[Any], Condition | Term]) -> Part:
    """A copy with every part changed, the inner ones first."""

    def visit(node: Any) -> Any:
        match node:
            case Compare() | Arithmetic():
                node = replace(node, left=visit(node.left), right=visit(node.right))
            case IsNull() | Not() | Negative() | TimePart():
                node = replace(node, operand=visit(node.operand))
            case Function():
                node = replace(node, arguments=tuple(map(visit, node.arguments)))
            case And() | Or():
                node = replace(node, operands=tuple(map(visit, node.operands)))
            case ListOf():
                node = replace(node, items=tuple(map(visit, node.items)))
            case Case(conditions, results):
                node = replace(
                    node, conditions=tuple(map(visit, conditions)), results=tuple(map(visit, results))
                )
        return node and change(node)

    return cast(Part, visit(part))


def conjuncts(condition: Condition | None) -> tuple[Condition, ...]:
    """The conditions that must all hold, none of them an `And`."""
    if isinstance(condition, And):
        return tuple(part for operand in condition.operands for part in conjuncts(operand))
    return () if condition is None else (condition,)


def conjoin(conditions: Iterable[Condition | None]) -> Condition | None:
    """One condition for all of these, or `None` if there is nothing to test."""
    parts = tuple(part for condition in conditions for part in conjuncts(condition))
    if len(parts) > 1:
        return And(parts, position=parts[0].position)
    return parts[0] if parts else None


# The words that would be read as something else where a name can stand too.
_RESERVED = frozenset({"ALIGNED", "EXISTS", "FALSE", "FORALL", "NOT", "NULL", "THIS", "TRUE"})


def quote_name(name: str) -> str:
    """The name as a program would spell it.

    >>> quote_name("KNOWS"), quote_name("HAS-PART")
    ('KNOWS', '`HAS-PART`')
    """
    if re.fullmatch(r"[^\W\d]\w*", name) and name.upper() not in _RESERVED:
        return name
    return "`" + name.replace("`", "``") + "`"


def show_marked(mark: str, names: Names) -> str:
    """With the `:` of a step or the `@` of a test, which a query goes without."""
    return quote_name(names.query) if names.query else mark + show_names(names)


def show_names(names: Names) -> str:
    """What follows the `:` of a step or the `@` of a test, such as `A`, `!(A|B)` or `%`."""
    if names == ANY:
        return "%"
    text = "|".join(map(quote_name, names.names))
    return ("!" if names.negated else "") + (text if len(names.names) == 1 else f"({text})")


def show_measure(function: str, path: str, weight: Term | None, of_nodes: bool) -> str:
    """Such as `sum(p.km / p.speed)`, or for the function `path` just `p`."""
    owner = Function("nodes", (Variable(path),)) if of_nodes else Variable(path)
    term = substitute(weight, lambda leaf: TimePart(owner, leaf.name) if isinstance(leaf, Property) else leaf)
    return show_condition(owner if function == "path" else Function(function, (term or owner,)))


def show_condition(part: Condition | Term | Binding) -> str:
    """The text of a condition, term or binding, with only the parentheses that it needs."""
    strength = _strength(part)
    match part:
        case And(operands) | Or(operands):
            joint = " AND " if isinstance(part, And) else " OR "
            return joint.join(_enclosed(operand, strength + 1) for operand in operands)
        case Not(operand):
            return f"NOT {_enclosed(operand, strength)}"
        case Compare(operator, left, right) | Arithmetic(operator, left, right):
            return f"{_enclosed(left, strength)} {operator} {_enclosed(right, strength + 1)}"
        case IsNull(term, negated):
            return f"{show_condition(term)} IS {'NOT ' if negated else ''}NULL"
        case Negative(term):
            return f"-{_enclosed(term, strength)}"
        case ListOf(items):
            return f"[{', '.join(map(show_condition, items))}]"
        case Function(_, arguments):
            return f"{quote_name(part.spelling)}({', '.join(map(show_condition, arguments))})"
        case TimePart(term, name):
            return f"{_enclosed(term, strength)}.{quote_name(name)}"
        case Case(conditions, results):
            texts = list(map(show_condition, results))
            cases = [
                f"WHEN {show_condition(when)} THEN {then}"
                for when, then in zip(conditions, texts, strict=False)
            ]
            return " ".join(["CASE", *cases, *(f"ELSE {text}" for text in texts[len(conditions) :]), "END"])
        case Binding(term, variable):
            return f"{show_condition(term)} AS {quote_name(variable)}"
    return _show_leaf(part)


def _show_leaf(leaf: Leaf) -> str:
    match leaf:
        case Literal(value):
            return show(value)
        case Parameter(name):
            return f"${name}" if name.isdecimal() else f"${quote_name(name)}"
        case Property(name, str(owner)):
            return f"{quote_name(owner)}.{quote_name(name)}"
        case Property(name, with_this=True):
            return f"THIS.{quote_name(name)}"
        case Variable(name, with_mark=True):
            return f"?{quote_name(name)}"
        case TypeName(str(owner)):
            return f"type({quote_name(owner)})"
        case Property(name) | Variable(name):
            return quote_name(name)
    return "THIS" if isinstance(leaf, This) else "type()"


def _strength(part: Condition | Term | Binding) -> int:
    """How tightly the outermost operator binds."""
    if isinstance(part, Arithmetic):
        return 5 if part.operator in "+-" else 6
    if isinstance(part, Literal) and isinstance(part.value, int | float):  # `1.year` would be one token.
        return 7
    return {Or: 1, And: 2, Not: 3, Compare: 4, IsNull: 4, Negative: 7}.get(type(part), 8)


def _enclosed(part: Condition | Term, least: int) -> str:
    text = show_condition(part)
    return text if _strength(part) >= least else f"({text})"
