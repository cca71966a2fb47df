"""From Lark's tree to ours. Each method has the name of a rule of cfpq.lark.

A bare name in a condition becomes a `Property` on the left of an operator and a `Variable` on the
right. What depends on scopes and on other statements is left to the checker.
"""

from dataclasses import replace
from typing import Any, TypeVar

from lark import Token, Tree

from ..budget import checkpoint
from ..errors import Position, ProgramError
from ..plan.needs import Selector
from ..values import conditions as c
from . import limits, literals, patterns, tree
from .items import AGGREGATE_HINT, AGGREGATES
from .report import ProgramText

T = TypeVar("T")
_REPETITIONS = {"*": (0, None), "+": (1, None), "?": (0, 1)}


class Builder:
    """Builds the part of `written` that starts at `offset`."""

    def __init__(self, written: ProgramText, offset: int) -> None:
        self._written = written
        self._offset = offset

    def build(self, node: Any, depth: int = 0, negated: bool = False) -> Any:
        """A number may be 2**63 only if it is about to be `negated`."""
        if not isinstance(node, Tree):
            return node
        checkpoint()
        at = self._written.position(self._offset + node.meta.start_pos)
        if depth > limits.NESTING:
            raise limits.exceeded(
                f"This is nested more than {limits.NESTING} levels deep. Move inner parts to rules.", at
            )
        negates = node.data == "sign" and node.children[0] == "-"
        children = [self.build(child, depth + 1, negates) for child in node.children]
        try:
            built = getattr(self, node.data)(at, *children)
        except ValueError as problem:
            raise ProgramError(str(problem), at) from None
        if isinstance(built, c.Literal) and not negated and not literals.in_range(built.value):
            raise ProgramError(literals.TOO_LARGE, at)
        return built

    def _at(self, token: Token) -> Position:
        return self._written.position(self._offset + (token.start_pos or 0))

    # Statements

    def rule(self, at: Position, name: Token, parameters: Any, body: tree.Expression) -> tree.Rule:
        return tree.Rule(literals.name(name), parameters or (), body, position=at)

    def variables(self, at: Position, *names: Token) -> tuple[str, ...]:
        return tuple(map(literals.name, names))

    parameters = variables

    def derive(
        self, at: Position, _: Token, type: Token, __: Token, name: Token, *options: str
    ) -> tree.Derive:
        if len(set(options)) < len(options) or {"length", "witness"} <= set(options):
            raise ProgramError("An option is given twice.", at, "WITH WITNESS stores the length too.")
        return tree.Derive(
            literals.name(type),
            literals.name(name),
            without_loops="loops" in options,
            undirected="undirected" in options,
            length="length" in options or "witness" in options,
            witness="witness" in options,
            position=at,
        )

    def derive_on_nodes(self, at: Position, *words: Any) -> tree.Derive:
        if not isinstance(words[-1], Token):
            raise ProgramError("Only a derived relationship takes options.", at)
        label = literals.name(words[2]) if words[1].type == "LABEL" else ""
        return tree.Derive("", literals.name(words[-1]), label=label, position=at)

    def option(self, at: Position, *words: Token) -> str:
        return words[-1].lower()

    # Path expressions

    def choice(self, at: Position, *options: tree.Expression) -> tree.Choice:
        return tree.Choice(options, position=at)

    def sequence(self, at: Position, *items: tree.Expression) -> tree.Sequence:
        return tree.Sequence(items, position=at)

    def repeat(self, at: Position, inner: tree.Expression, operator: Token) -> tree.Repeat:
        return tree.Repeat(inner, *_REPETITIONS[operator], position=at)

    def repeat_exactly(self, at: Position, inner: tree.Expression, count: Token) -> tree.Repeat:
        return self.repeat_between(at, inner, count, count)

    def repeat_between(self, at: Position, inner: tree.Expression, low: Any, high: Any) -> tree.Repeat:
        least = self._count(low) if low else 0
        most = self._count(high) if high else None
        if isinstance(least, int) and isinstance(most, int) and least > most:
            hint = f"Did you mean {{{most},{least}}}?"
            raise ProgramError("The least count is above the greatest.", self._at(low), hint)
        return tree.Repeat(inner, least, most, position=at)

    def _count(self, token: Token) -> int | c.Parameter:
        if token.type == "PARAMETER":
            return self.parameter(self._at(token), token)
        digits = token.replace("_", "").lstrip("0") or "0"
        if not digits.isdecimal():
            raise ProgramError("A repetition count is a whole number.", self._at(token))
        if len(digits) > 20 or int(digits) > limits.REPETITIONS:
            message = f"A repetition count may be at most {limits.REPETITIONS:,}. For no bound, use * or +."
            raise limits.exceeded(message, self._at(token))
        return int(digits)

    def backwards(self, at: Position, inner: tree.Expression) -> tree.Reversed:
        return tree.Reversed(inner, position=at)

    def either_way(self, at: Position, inner: tree.Expression) -> tree.EitherWay:
        return tree.EitherWay(inner, position=at)

    def step(self, at: Position, types: c.Names, bracket: Any) -> tree.Step:
        return tree.Step(types, *bracket or (), position=at)

    def hop(self, at: Position, name: Token, bracket: Any) -> tree.Step:
        return self.step(at, c.Names.of_query(literals.name(name)), bracket)

    def variable_step(self, at: Position, _: Token, variable: Token, bracket: Any) -> tree.Step:
        return replace(self.step(at, c.ANY, bracket), type_variable=literals.name(variable))

    def test(self, at: Position, labels: c.Names, bracket: Any) -> tree.NodeTest:
        return tree.NodeTest(labels, *bracket or (), position=at)

    def plain_test(self, at: Position, bracket: Any) -> tree.NodeTest:
        return self.test(at, c.ANY, bracket)

    def empty(self, at: Position) -> tree.Empty:
        return tree.Empty(position=at)

    def parentheses(self, at: Position, *parts: tree.Expression) -> tree.Group | tree.Tuple:
        if len(parts) == 1:
            return tree.Group(parts[0], position=at)
        return tree.Tuple(tuple(map(_component, parts)), position=at)

    def names(self, at: Position, negated: Token | None, *names: Token) -> c.Names:
        return c.Names(tuple(dict.fromkeys(map(literals.name, names))), bool(negated), position=at)

    label = names

    def any_name(self, at: Position, _: Token) -> c.Names:
        return c.ANY

    def call(self, at: Position, name: Token, arguments: Any) -> tree.Call:
        return tree.Call(literals.name(name), arguments or (), position=at)

    def arguments(self, at: Position, *parts: T) -> tuple[T, ...]:
        return parts

    labels = columns = arguments

    def value_argument(self, at: Position, term: c.Term) -> c.Term:
        return c.substitute(term, as_variable)

    # Conditions

    def bracket(self, at: Position, *items: Any) -> tuple[c.Condition | None, tuple[c.Binding, ...]]:
        bindings = tuple(item for item in items if isinstance(item, c.Binding))
        return c.conjoin(item for item in items if not isinstance(item, c.Binding)), bindings

    def binding(self, at: Position, term: c.Term, _: Token, variable: Token) -> c.Binding:
        if not isinstance(term, c.Property | c.This):
            hint = "Bind the property, and calculate where the variable is read."
            raise ProgramError("Only a property or THIS can be bound.", at, hint)
        return c.Binding(term, literals.name(variable), position=at)

    def both(self, at: Position, *operands: c.Condition) -> c.Condition | None:
        return c.conjoin(operands)

    each = both

    def either(self, at: Position, *operands: c.Condition) -> c.Or:
        return c.Or(operands, position=at)

    def not_(self, at: Position, _: Token, operand: c.Condition) -> c.Not:
        return c.Not(operand, position=at)

    def name_or_this(self, at: Position, name: Token) -> c.Property | c.This:
        return c.This(position=at) if name.type == "THIS" else c.Property(literals.name(name), position=at)

    def marked_variable(self, at: Position, _: Token, name: Token) -> c.Variable:
        return c.Variable(literals.name(name), with_mark=True, position=at)

    def compare(self, at: Position, left: c.Term, operator: str, right: c.Term) -> c.Compare:
        return c.Compare(operator, as_value(left), c.substitute(as_value(right), as_variable), position=at)

    def operator(self, at: Position, *words: Token) -> str:
        return " ".join(words).upper()

    def is_null(self, at: Position, operand: c.Term, _: Token, negated: Token | None, __: Token) -> c.IsNull:
        return c.IsNull(as_value(operand), bool(negated), position=at)

    # Values

    def arithmetic(self, at: Position, left: c.Term, operator: Token, right: c.Term) -> c.Arithmetic:
        return c.Arithmetic(str(operator), as_value(left), as_value(right), position=at)

    def function(self, at: Position, name: Token, *arguments: c.Term) -> c.Term:
        return c.Function(literals.name(name), tuple(map(as_value, arguments)), position=at)

    def dot(self, at: Position, whole: c.Term, name: Token) -> c.Term:
        if isinstance(whole, c.This):
            return c.Property(literals.name(name), with_this=True, position=at)
        if isinstance(whole, c.Variable) and not whole.with_mark:
            return c.Property(literals.name(name), whole.name, position=at)
        return c.TimePart(as_value(whole), literals.name(name), position=at)

    def searched_case(self, at: Position, *parts: Any) -> c.Case:
        *pairs, otherwise = parts
        results = [*pairs[1::2], *filter(None, [otherwise])]
        return c.Case(tuple(map(_as_condition, pairs[::2])), tuple(map(as_value, results)), position=at)

    def simple_case(self, at: Position, subject: c.Term, *parts: Any) -> c.Case:
        tested = list(parts)
        tested[:-1:2] = [self.compare(value.position, subject, "=", value) for value in parts[:-1:2]]
        return self.searched_case(at, *tested)

    def sign(self, at: Position, sign: Token, operand: c.Term) -> c.Term:
        if sign == "+":
            return as_value(operand)
        match operand:
            case c.Literal(int(number) | float(number)) if not isinstance(number, bool):
                return c.Literal(-number, position=at)
        return c.Negative(as_value(operand), position=at)

    def list_of(self, at: Position, *items: c.Term) -> c.Term:
        constants = tuple(item.value for item in items if isinstance(item, c.Literal))
        return (
            c.Literal(constants, position=at)
            if len(constants) == len(items)
            else c.ListOf(tuple(map(as_value, items)), position=at)
        )

    def number(self, at: Position, token: Token) -> c.Literal:
        return c.Literal(literals.number(token), position=at)

    def string(self, at: Position, token: Token) -> c.Literal:
        return c.Literal(literals.string(token), position=at)

    def word(self, at: Position, token: Token) -> c.Literal:
        return c.Literal(literals.WORDS[token.casefold()], position=at)

    def temporal(self, at: Position, function: Token, text: Token) -> c.Literal:
        return c.Literal(literals.TEMPORALS[function.lower()](literals.string(text)), position=at)

    def parameter(self, at: Position, token: Token) -> c.Parameter:
        return c.Parameter(literals.name(token[1:]), position=at)

    # Selectors

    def selector(self, at: Position, *parts: Any) -> Selector:
        labels = tuple(part.names[0] for part in parts if isinstance(part, c.Names))
        return Selector(labels, parts[-1] if isinstance(parts[-1], tuple) else ())

    def selected_label(self, at: Position, name: Token) -> c.Names:
        return self.names(at, None, name)

    def entries(self, at: Position, *parts: Any) -> tuple[tuple[str, Any], ...]:
        for value in parts[1::2]:
            if not isinstance(value, c.Literal | c.Parameter):
                raise ProgramError("A selector holds only literals and parameters.", value.position)
        values = (value.value if isinstance(value, c.Literal) else value for value in parts[1::2])
        return tuple(zip(map(literals.name, parts[::2]), values, strict=True))

    # Heads and formulas

    def query(self, at: Position, name: Token, columns: Any, body: Any) -> tree.Query:
        names = tuple(column.name for column in columns or ())
        items = tuple(column for column in columns or () if isinstance(column, tree.Item))
        return tree.Query(literals.name(name), names, _formula(body), items=items, position=at)

    def column(self, at: Position, value: Any, _: Token | None, name: Token | None) -> c.Variable | tree.Item:
        if name is None and isinstance(value, c.Variable):
            return value
        if name is None:
            hint = "Add AS and a name, as in x.age AS age or count(y) AS n."
            raise ProgramError("This column needs a name.", at, hint)
        if isinstance(value, c.Function) and value.name in AGGREGATES:
            if len(value.arguments) != 1:
                hint = f"Write it as in {value.name}(x.age). count(*) counts the matches."
                raise ProgramError(f"{value.name} takes one argument.", at, hint)
            value = tree.Aggregate(value.name, value.arguments[0], position=at)
        if not isinstance(value, tree.Aggregate):
            value = as_value(value)
        return tree.Item(literals.name(name), value, position=at)

    def variable(self, at: Position, name: Token) -> c.Variable:
        return c.Variable(literals.name(name), position=at)

    def distinct(self, at: Position, name: Token, _: Token, argument: c.Term) -> tree.Aggregate:
        if name.lower() not in AGGREGATES:
            raise ProgramError(
                "DISTINCT stands only in an aggregate.", at, "Write it as in count(DISTINCT x.city)."
            )
        return tree.Aggregate(name.lower(), as_value(argument), distinct=True, position=at)

    def all_rows(self, at: Position, name: Token, _: Token) -> tree.Aggregate:
        if name.lower() != "count":
            raise ProgramError("Only count takes *.", at, "Name a variable or a property in its place.")
        return tree.Aggregate("count", None, position=at)

    def conjunction(self, at: Position, *operands: Any) -> tree.Conjunction:
        parts = (part for operand in operands for part in tree.conjuncts(_formula(operand)))
        return tree.Conjunction(tuple(parts), position=at)

    def disjunction(self, at: Position, *operands: Any) -> tree.Disjunction:
        return tree.Disjunction(tuple(map(_formula, operands)), position=at)

    def negation(self, at: Position, _: Token, operand: Any) -> tree.Negation:
        return tree.Negation(_formula(operand), position=at)

    def quantified(self, at: Position, word: Token, variables: Any, body: Any) -> tree.Formula:
        return (tree.Exists if word.type == "EXISTS" else tree.Forall)(variables, _formula(body), position=at)

    def pattern(self, at: Position, *parts: Any) -> tree.Formula:
        return patterns.chain(parts[::2], parts[1::2], at)

    def named_pattern(self, at: Position, name: Any, operator: str, pattern: tree.Formula) -> tree.Formula:
        if not isinstance(name, c.Variable) or operator != "=":
            raise ProgramError(
                "A pattern is not a value.", pattern.position, "To name its path, write p = (x)-/ … /->(y)."
            )
        return patterns.named(name.name, pattern, at)

    def relationship(
        self, at: Position, start: Token, name: Token | None, types: Any, entries: Any, end: Token
    ) -> patterns.Relationship:
        ways = {("-[", "->"): c.Direction.FORWARD, ("<-[", "-"): c.Direction.BACKWARD}
        direction = ways.get((str(start), str(end)), c.Direction.BOTH)
        variable = None if name is None else literals.name(name)
        return patterns.Relationship(variable, types or c.ANY, entries or (), direction, position=at)

    def types(self, at: Position, *names: Token) -> c.Names:
        return self.names(at, None, *names)

    def map(self, at: Position, *parts: Any) -> patterns.Entries:
        keys = (c.Property(literals.name(key), position=self._at(key)) for key in parts[::2])
        return tuple(zip(keys, map(as_value, parts[1::2]), strict=True))

    def end(self, at: Position, inside: Any, entries: Any) -> patterns.Node:
        if isinstance(inside, c.Variable):
            return patterns.Node(inside.name, (), entries or (), position=at)
        if inside is None or isinstance(inside, tuple):
            return patterns.Node(None, inside or (), entries or (), position=at)
        tests = [test for test in tree.conjuncts(inside) if isinstance(test, tree.HasLabel)]
        if len(tests) < len(tree.conjuncts(inside)) or len({test.variable for test in tests}) > 1:
            hint = "Put conditions after the pattern: (x)-/ … /->(y), x.age > 3"
            raise ProgramError("An end of a pattern holds only a variable, labels and a map.", at, hint)
        return patterns.Node(
            tests[0].variable, tuple(test.labels for test in tests), entries or (), position=at
        )

    def has_labels(self, at: Position, variable: Token, labels: tuple[c.Names, ...]) -> tree.Formula:
        tests = [tree.HasLabel(literals.name(variable), names, position=at) for names in labels]
        return tests[0] if len(tests) == 1 else self.conjunction(at, *tests)

    def membership(self, at: Position, call: tree.Call, variables: Any) -> tree.Atom:
        return tree.Atom(call, variables or (), position=at)

    def aligned(self, at: Position, _: Token, call: tree.Call, paths: tuple[str, ...]) -> tree.PathAtom:
        return tree.PathAtom(call, paths, aligned=True, position=at)

    def applied(self, at: Position, name: Token, *arguments: Any) -> tree.Call:
        return self.call(at, name, arguments)

    def holds(self, at: Position, condition: c.Condition) -> tree.Holds | tree.SameNode:
        """Two bare names are taken for nodes until the checker knows better."""
        match condition:
            case c.Compare("=" | "<>" as operator, c.Variable(left), c.Variable(right)):
                return tree.SameNode(left, right, operator == "<>", position=at)
        return tree.Holds(condition, position=at)


def as_value(part: c.Term | tree.Formula | tree.Aggregate) -> c.Term:
    """In a query, the grammar also lets these stand where a value does."""
    if isinstance(part, tree.Aggregate):
        message = f"{part.function}(…) stands only as a whole item of a query's head."
        raise ProgramError(message, part.position, AGGREGATE_HINT)
    if not isinstance(part, c.Term):
        hint = "Join formulas with commas, AND or OR."
        raise ProgramError("This is a formula, and a value is needed here.", part.position, hint)
    return part


def _as_condition(part: Any) -> c.Condition:
    """What follows a `WHEN`. In a query it has been read as a formula."""
    match part:
        case tree.Holds(condition):
            return condition
        case tree.SameNode():
            return part.as_comparison()
        case tree.Negation(operand):
            return c.Not(_as_condition(operand), position=part.position)
        case tree.Conjunction(operands) | tree.Disjunction(operands):
            kind = c.And if isinstance(part, tree.Conjunction) else c.Or
            return kind(tuple(map(_as_condition, operands)), position=part.position)
    if not isinstance(part, c.Condition):
        hint = (
            "Compare values, as in x.active = true. For a label or a pattern, write two queries of one name."
        )
        raise ProgramError("WHEN takes only comparisons.", part.position, hint)
    return part


def as_variable(leaf: c.Leaf) -> c.Leaf:
    """A bare name where a value stands."""
    if isinstance(leaf, c.Property) and leaf.owner is None and not leaf.with_this:
        return c.Variable(leaf.name, position=leaf.position)
    return leaf


def _component(part: tree.Expression) -> tree.Expression | None:
    if part == tree.Call("_"):
        return None
    if not isinstance(tree.unturned(part), tree.Step):
        hint = "Commas make a tuple. For a sequence leave them out, and for a choice write |."
        raise ProgramError("A component of a tuple is one step, or _.", part.position, hint)
    return part


def _formula(part: tree.Formula | c.Term | tree.Aggregate) -> tree.Formula:
    if isinstance(part, tree.Formula):
        return part
    if not isinstance(part, c.Function):
        hint = "Compare it, as in x.active = true."
        raise ProgramError("This is a value, and a formula is needed here.", part.position, hint)
    for argument in part.arguments:
        if not isinstance(argument, c.Variable):
            hint = "Give it a variable, and compare that: Size(x, n), n = 3. A function needs a comparison."
            raise ProgramError("An atom takes only variables.", argument.position, hint)
    variables = tuple(argument.name for argument in part.arguments if isinstance(argument, c.Variable))
    return tree.Atom(tree.Call(part.spelling, position=part.position), variables, position=part.position)
