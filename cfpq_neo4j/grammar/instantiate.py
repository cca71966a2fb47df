"""From the syntax tree to a grammar: one rule for each choice of expression arguments.

Scopes are settled on the way, by giving every binding a name of its own. `$parameters` stay, and
`^` stays as `Backwards` unless it stands on a step.
"""

from collections import ChainMap, Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from .. import values
from ..errors import Position, ProgramError, nearest
from ..language import limits, tree
from ..language.definitions import Definitions
from ..values import Value
from ..values import conditions as c
from ..values.functions import constant, is_constant
from . import model as g
from .printing import show

_LONGEST_NAME = 80


@dataclass(frozen=True)
class _Argument:
    """An expression argument. The variables that it reads become value parameters of the callee."""

    expression: g.Expression
    reads: tuple[str, ...]


@dataclass(frozen=True)
class _Instance:
    """A user's rule with its expression arguments. `None` stands in for each value."""

    name: str
    rule: str
    arguments: tuple[_Argument | None, ...]


# What each name in the text stands for: a variable of the grammar, or an expression.
Scope = ChainMap[str, str | _Argument]


class Namer:
    """Hands out names that are as close to the wanted ones as they can be, and never the same twice."""

    def __init__(self, joint: str) -> None:
        self._joint = joint
        self._taken: set[str] = set()
        self._tries: Counter[str] = Counter()

    def fresh(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            self._tries[wanted] += 1
            name = f"{wanted}{self._joint}{self._tries[wanted] + 1}"
        self._taken.add(name)
        return name


def instantiate(
    program: tree.Program, expression: tree.Expression, params: Mapping[str, Value] | None = None
) -> g.Grammar:
    """The rules that `expression` reaches, and a start rule for the expression itself.

    Of the `params`, it needs only the repetition counts.
    """
    return _Expansion(Definitions(program.statements), params).run(expression)


class _Expansion:
    def __init__(self, names: Definitions, params: Mapping[str, Value] | None) -> None:
        self._params = params
        self._names = names
        self._rule_names = Namer(" #")
        self._known: dict[tuple[object, ...], str] = {}
        self._instances: list[_Instance] = []
        self._size = 0
        # Of the rule that is being converted:
        self._variables = Namer("_")
        self._parameters: tuple[str, ...] = ()

    def run(self, expression: tree.Expression) -> g.Grammar:
        body = self._convert(expression, ChainMap(), 0)
        start = self._rule_names.fresh(f"({_shortened(show(body))})")
        rules = {start: g.Rule((), body)}
        for instance in self._instances:  # Converting one may append others.
            rules[instance.name] = self._rule(instance)
        return g.Grammar(start, rules)

    def _rule(self, instance: _Instance) -> g.Rule:
        alternatives = self._names.rules[instance.rule]
        self._variables = Namer("_")
        meanings: list[str | _Argument] = []
        parameters: list[str] = []
        for name, argument in zip(alternatives[0].parameters, instance.arguments, strict=True):
            own = [self._fresh(wanted) for wanted in (argument.reads if argument else [name])]
            parameters.extend(own)
            if argument:
                # Its bindings get marked names, which cannot clash with the parameters.
                renamed = g.rename(
                    argument.expression, dict(zip(argument.reads, own, strict=True)), "'{}".format
                )
                argument = _Argument(renamed, tuple(own))
            meanings.append(argument or own[0])
        options = []
        for rule in alternatives:
            self._parameters = rule.parameters
            if any(instance.arguments):
                self._spend(sum(1 for _ in tree.walk(rule.body)), rule.position)
            options.append(
                self._convert(rule.body, ChainMap(dict(zip(rule.parameters, meanings, strict=True))), 0)
            )
        return g.Rule(tuple(parameters), g.Choice(tuple(options)), instance.rule)

    def _fresh(self, wanted: str) -> str:
        """Plans give a meaning to some first characters, so a variable keeps only a plain name."""
        wanted = wanted.lstrip("'")
        return self._variables.fresh(wanted if wanted.isidentifier() else "v")

    def _spend(self, size: int, position: Position | None) -> None:
        self._size += size
        if self._size > limits.EXPANDED_SIZE:
            message = f"With its arguments and ~ written out, this has over {limits.EXPANDED_SIZE:,} parts."
            raise limits.exceeded(message, position)

    def _copy(self, expression: g.Expression, level: int, position: Position | None) -> g.Expression:
        self._spend(sum(1 for _ in g.walk(expression)), position)
        if level + g.depth(expression) > limits.NESTING:
            message = f"With its arguments written out, this is nested over {limits.NESTING} levels deep."
            raise limits.exceeded(message, position)
        return g.rename(expression, {}, self._fresh)

    def _convert(self, node: tree.Expression, scope: Scope, level: int) -> g.Expression:
        """What a step binds is added to `scope`, for the rest of its sequence."""
        if tree.keeps_scope(node):
            return self._symbol(node, c.Direction.FORWARD, scope)
        if isinstance(node, tree.Call):
            return self._call(node, scope, level)
        if isinstance(node, tree.Sequence):
            return g.Sequence(tuple([self._convert(item, scope, level + 1) for item in node.items]))
        inside: Any = tree.children(node)
        parts = [self._convert(part, scope.new_child(), level + 1) for part in inside]
        match node:
            case tree.Choice():
                return g.Choice(tuple(parts))
            case tree.Repeat():
                return g.Repeat(parts[0], *_counts(node, self._params))
            case tree.Reversed():
                return g.Backwards(parts[0])
            case tree.EitherWay():
                return g.Choice((parts[0], g.Backwards(self._copy(parts[0], level, node.position))))
        return parts[0] if parts else g.EMPTY

    def _symbol(self, node: tree.Expression, direction: c.Direction, scope: Scope) -> g.Expression:
        """A step, test or tuple, under any number of `^` and `~`."""
        match node:
            case tree.Reversed(inner):
                return self._symbol(inner, direction.reversed(), scope)
            case tree.EitherWay(inner):
                return self._symbol(inner, c.Direction.BOTH, scope)
            case tree.Tuple(components):
                parts = [part and self._symbol(part, direction, scope) for part in components]
                steps = tuple(part if isinstance(part, g.RuleStep) else None for part in parts)
                return g.TupleStep(steps, position=node.position)
        assert isinstance(node, tree.Step | tree.NodeTest)
        condition = c.substitute(node.condition, lambda leaf: _settled(leaf, scope))
        bindings = node.bindings
        if isinstance(node, tree.Step) and (name := node.type_variable):
            if name in scope:
                same = c.Compare("=", c.TypeName(), _settled(c.Variable(name), scope), position=node.position)
                condition = c.conjoin([same, condition])
            else:
                bindings = (c.Binding(c.TypeName(), name, position=node.position), *bindings)
        fresh = {binding.variable: self._fresh(binding.variable) for binding in bindings}
        bindings = tuple(replace(binding, variable=fresh[binding.variable]) for binding in bindings)
        scope.update(fresh)
        if isinstance(node, tree.Step):
            return g.RuleStep(node.types, direction, condition, bindings, position=node.position)
        return g.RuleTest(node.labels, condition, bindings, position=node.position)

    def _call(self, call: tree.Call, scope: Scope, level: int) -> g.Expression:
        if isinstance(meaning := scope.get(call.name), _Argument):
            return self._copy(meaning.expression, level, call.position)
        if call.name in self._names.queries:
            symbol = g.RuleStep if self._names.node_columns(call.name) == 2 else g.RuleTest
            return symbol(c.Names.of_query(call.name), position=call.position)
        arguments: list[_Argument | None] = []
        values: list[Any] = []
        for written in call.arguments:
            if isinstance(written, tree.Call) and self._is_value(written.name, scope):
                written = c.Variable(written.name)
            if isinstance(written, tree.Expression):
                expression = self._convert(written, scope.new_child(), level + 1)
                free = g.free_variables(expression)
                reads = tuple(dict.fromkeys(name for name in g.read_variables(expression) if name in free))
                arguments.append(_Argument(expression, reads))
                values.extend(map(c.Variable, reads))
            else:
                arguments.append(None)
                values.append(c.substitute(written, lambda leaf: _settled(leaf, scope)))
        return g.Use(self._instance(call, tuple(arguments)), tuple(values), position=call.position)

    def _is_value(self, name: str, scope: Scope) -> bool:
        """A parameter that no rule ever uses has no kind in the tree, and takes that of its argument."""
        return name in self._parameters and isinstance(scope[name], str)

    def _instance(self, call: tree.Call, arguments: tuple[_Argument | None, ...]) -> str:
        key = (call.name, *(argument and _canonical(argument) for argument in arguments))
        if key not in self._known:
            shown = ", ".join(show(argument.expression) for argument in arguments if argument)
            name = self._rule_names.fresh(
                c.quote_name(call.name) + (f"<{_shortened(shown)}>" if shown else "")
            )
            self._known[key] = name
            self._instances.append(_Instance(name, call.name, arguments))
        return self._known[key]


def _settled(leaf: c.Leaf, scope: Scope) -> c.Leaf:
    return replace(leaf, name=str(scope[leaf.name])) if isinstance(leaf, c.Variable) else leaf


def _canonical(argument: _Argument) -> g.Expression:
    """The same for all arguments that differ only in the names of their variables."""
    numbers = map(str, count())
    return g.rename(
        argument.expression, {name: next(numbers) for name in argument.reads}, lambda _: next(numbers)
    )


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def fill_parameters(part: c.Part, params: Mapping[str, Value]) -> c.Part:
    """The condition or term with literals for its parameters. Raises `ProgramError` for a missing one."""

    def filled(leaf: c.Leaf) -> c.Leaf:
        if not isinstance(leaf, c.Parameter):
            return leaf
        if leaf.name not in params:
            other = nearest(leaf.name, params)
            hint = f"Give it with --param {leaf.name}=VALUE, or in Python with params={{{leaf.name!r}: …}}."
            hint += f" A parameter {other} was given." if other else ""
            raise ProgramError(f"The parameter {c.show_condition(leaf)} has no value.", leaf.position, hint)
        return c.Literal(params[leaf.name], position=leaf.position)

    return c.substitute(part, filled)


def _counts(repeat: tree.Repeat, params: Mapping[str, Value] | None) -> tuple[int, int | None]:
    """The least and greatest count. Without `params`, those that cover every value of a parameter."""
    least = _count(repeat.least, params) or 0
    most = _count(repeat.most, params)
    if most is not None and least > most:
        raise ProgramError(f"The least count, {least}, is above the greatest, {most}.", repeat.position)
    return least, most


def _count(count: int | c.Parameter | None, params: Mapping[str, Value] | None) -> int | None:
    if not isinstance(count, c.Parameter):
        return count
    if params is None:
        return None
    value, name = constant(fill_parameters(count, params)), c.show_condition(count)
    if type(value) is not int or value < 0:
        message = f"A repetition count is a whole number from 0 up, and {name} is {values.show(value)}."
        raise ProgramError(message, count.position)
    if value > limits.REPETITIONS:
        message = f"A repetition count may be at most {limits.REPETITIONS:,}, and {name} is {value:,}."
        raise limits.exceeded(message, count.position)
    return value


def fill_grammar(grammar: g.Grammar, params: Mapping[str, Value]) -> g.Grammar:
    def change(part: g.Expression) -> g.Expression:
        if isinstance(part, g.Use) and part.arguments:
            return replace(
                part, arguments=tuple(_argument(fill_parameters(a, params)) for a in part.arguments)
            )
        if isinstance(part, g.RuleStep | g.RuleTest) and part.condition:
            return replace(part, condition=fill_parameters(part.condition, params))
        return part

    return g.rewrite_rules(grammar, change)


def _argument(term: c.Term) -> c.Term:
    """An argument such as `-$n` or `[$a, $b]` is a literal once its parameters are."""
    return c.Literal(constant(term), position=term.position) if is_constant(term) else term
