"""What each name in a path expression means: a variable, a parameter, a rule or a query."""

from collections import ChainMap, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum

from ..budget import checkpoint
from ..errors import Position, counted
from ..values import conditions as c
from ..values.conditions import quote_name
from . import limits, tree
from .build import as_variable
from .definitions import Definitions
from .hints import suggest_rule, suggest_variable
from .items import as_term, check_terms
from .report import Report

# A rule's name, and the index of one of its parameters.
Slot = tuple[str, int]


class Kind(Enum):
    EXPRESSION = "an expression"
    VALUE = "a value"


@dataclass(eq=False)
class Declared:
    """A variable, or the parameter `slot`."""

    name: str
    position: Position | None
    slot: Slot | None = None
    read: bool = False


Scope = ChainMap[str, Declared]


class Resolver:
    """Checks the expressions of one statement, and settles which bare names are values.

    `uses` and `passes` record how the parameters were used, and to which parameters they were passed.
    From those the `kinds` are inferred, and until then they are `None`.
    """

    def __init__(
        self,
        statement: tree.Rule | tree.Query,
        names: Definitions,
        kinds: Mapping[Slot, Kind] | None,
        report: Report,
    ) -> None:
        self._statement = statement
        self._parameters = statement.parameters if isinstance(statement, tree.Rule) else ()
        self._names = names
        self._kinds = kinds or {}
        self._infers = kinds is None
        self._report = report
        self._bindings: list[Declared] = []
        # After a name that is unknown or misused, "nothing reads x" is mostly that mistake again.
        self._confused = False
        self._runs_on = False
        self.uses: list[tuple[Slot, Kind, Position | None]] = []
        self.passes: list[tuple[Slot, Slot]] = []
        # Parameters that are expressions unless a callee says otherwise.
        self.presumed: list[Slot] = []

    def resolve(self, expression: tree.Expression) -> tree.Expression:
        scope: Scope = ChainMap()
        for index, name in enumerate(self._parameters):
            scope[name] = Declared(name, self._statement.position, (self._statement.name, index))
        resolved = self._closed(expression, scope)
        self._report_unread()
        return resolved

    def _report_unread(self) -> None:
        for binding in self._bindings:
            if not binding.read and not self._confused:
                name = quote_name(binding.name)
                self._report.error(
                    f"Nothing reads {name}.",
                    binding.position,
                    f"A later step of its sequence could, as in [time > {name}]. "
                    "A loop binds afresh at each turn; to carry a value on, pass it to a rule: "
                    "Later<t> = :SENT[time > t, time AS u] Later<u>?",
                )
        self._bindings.clear()

    def _closed(self, expression: tree.Expression, scope: Scope) -> tree.Expression:
        """Resolve an expression whose bindings stay inside it."""
        return self._expression(expression, scope.new_child())

    def _expression(self, node: tree.Expression, scope: Scope) -> tree.Expression:
        checkpoint()
        match node:
            case tree.Step() | tree.NodeTest():
                return self._symbol(node, scope)
            case tree.Call():
                return self._use(node, scope)
            case tree.Reversed(inner) | tree.EitherWay(inner) if tree.keeps_scope(node):
                return replace(node, inner=self._expression(inner, scope))
            case tree.Reversed(inner) | tree.EitherWay(inner) | tree.Repeat(inner) | tree.Group(inner):
                return replace(node, inner=self._expression(inner, scope.new_child()))
            case tree.Sequence(items):
                return replace(node, items=tuple([self._expression(item, scope) for item in items]))
            case tree.Choice(options):
                return replace(node, options=tuple([self._closed(option, scope) for option in options]))
            case tree.Tuple(parts):
                return replace(
                    node, components=tuple(part and self._expression(part, scope) for part in parts)
                )
        return node

    def _symbol(self, node: tree.Step | tree.NodeTest, scope: Scope) -> tree.Expression:
        condition = node.condition and self._condition(node.condition, scope)
        self._check_this(node)
        if isinstance(node, tree.Step) and node.types.query:
            self._check_hop(node.types.query, replace(node, condition=condition))
        self._confused |= not check_terms(condition, self._report)
        for leaf in c.leaves(condition):
            if isinstance(leaf, c.Variable):
                self._read(leaf.name, leaf.position, scope)
        bound: dict[str, Declared] = {}
        if isinstance(node, tree.Step) and (name := node.type_variable):
            if name in scope:
                self._read(name, node.position, scope)
            else:
                bound[name] = Declared(name, node.position)
        for binding in node.bindings:
            if binding.variable in bound:
                self._report.error(f"{quote_name(binding.variable)} is bound twice here.", binding.position)
                continue
            bound[binding.variable] = Declared(binding.variable, binding.position)
            self._bindings.append(bound[binding.variable])
        if (
            bound
            and not self._report.errors
            and len(scope) <= limits.VARIABLES_IN_SCOPE < len(scope.keys() | bound)
        ):
            message = f"At most {limits.VARIABLES_IN_SCOPE} variables may be in scope at once."
            self._report.exceeded(message, node.position)
        scope.update(bound)
        return replace(node, condition=condition)

    def _condition(self, condition: c.Condition, scope: Scope) -> c.Condition:
        """In `value IN property` the sides are the other way round, unless the list is a variable."""
        match condition:
            case c.And(operands) | c.Or(operands):
                return replace(condition, operands=tuple([self._condition(part, scope) for part in operands]))
            case c.Not(operand):
                return replace(condition, operand=self._condition(operand, scope))
            case c.Compare("IN", left, c.Variable(name) as right) if name not in scope:
                if all(other.name in scope for other in _bare_names(left)):
                    value = c.substitute(left, as_variable)
                    return replace(condition, left=value, right=c.Property(name, position=right.position))
            case c.Compare(_, _, c.Literal(None)):
                self._report.warning(
                    "A comparison with null is never true.", condition.position, "Use IS NULL."
                )
        self._check_hidden_variable(condition, scope)
        return condition

    def _check_hidden_variable(self, test: c.Condition, scope: Scope) -> None:
        """`[n < 10]` looks like a test of the variable, while `[site = site]` tells the two apart."""
        for bare in _bare_names(test):
            if bare.name in scope and bare.name not in c.variables(test):
                name = quote_name(bare.name)
                self._report.error(
                    f"Left of an operator, {name} is a property and not the variable.",
                    bare.position,
                    f"For the variable, write ?{name}. For the property, write THIS.{name}.",
                )
                return

    def _check_hop(self, query: str, hop: tree.Step) -> None:
        name = quote_name(query)
        if query in self._names.broken or self._infers:
            return
        if query not in self._names.queries or self._names.node_columns(query) != 2:
            hint = f"For a type write :{name}[…], and to test the node after a rule, {name} @[…]."
            message = f"{name} is not a query of two node columns, so it takes no conditions."
            self._report.error(message, hop.position, hint)
            return
        columns = self._names.head(query).values
        for leaf in tree.properties_of(hop):
            if leaf.name not in columns:
                hint = (
                    f"The properties of a hop are its value columns: {', '.join(columns) or 'it has none'}."
                )
                self._report.error(f"{name} has no column {quote_name(leaf.name)}.", leaf.position, hint)

    def _check_this(self, node: tree.Step | tree.NodeTest) -> None:
        for leaf in [*c.leaves(node.condition), *(binding.term for binding in node.bindings)]:
            if isinstance(leaf, c.This) and isinstance(node, tree.Step):
                hint = "Test a node beside the step, as in @[THIS AS n]. A property is written `this`."
                self._report.error("THIS stands only in a node test.", leaf.position, hint)

    def _read(self, name: str, position: Position | None, scope: Scope) -> None:
        if name not in scope:
            self._confused = True
            if not self._report.full:
                hint = suggest_variable(name, scope, self._statement)
                self._report.error(f"{quote_name(name)} is not in scope.", position, hint)
            return
        scope[name].read = True
        if slot := scope[name].slot:
            self.uses.append((slot, Kind.VALUE, position))

    def _use(self, call: tree.Call, scope: Scope) -> tree.Call:
        """A name where an expression stands."""
        name = quote_name(call.name)
        declared = scope.get(call.name)
        if declared and declared.slot:
            self.uses.append((declared.slot, Kind.EXPRESSION, call.position))
            if call.arguments:
                self._report.error(f"The parameter {name} takes no arguments.", call.position)
        elif declared and (call.name not in self._names or call.name in self._parameters):
            declared.read = True
            self._report.error(f"{name} is a value, and cannot stand as an expression.", call.position)
        elif call.name in self._names.rules:
            return self._apply(call, scope)
        elif call.name in self._names.queries:
            self._check_query(call)
        elif call.name not in self._names:
            self._report_undefined(call, scope)
        self._confused |= bool(call.arguments)
        return call

    def _report_undefined(self, call: tree.Call, scope: Scope) -> None:
        if call.name.upper() == "DERIVE":  # The rest of that statement parses as a sequence.
            self._runs_on = True
            self._report.error("A ';' is missing before DERIVE.", call.position, "End each statement with ;")
        elif not self._runs_on and not self._report.full:
            hint = suggest_rule(call, scope, self._statement, self._names)
            self._report.error(f"There is no rule or query {quote_name(call.name)}.", call.position, hint)

    def _check_query(self, call: tree.Call) -> None:
        name, columns = quote_name(call.name), self._names.node_columns(call.name)
        if call.arguments:
            self._report.error(f"{name} is a query, and takes no arguments.", call.position)
        elif columns not in (1, 2):
            hint = "In a path, a query of two node columns is a hop, and one of a single column is a test."
            self._report.error(f"{name} has {counted(columns, 'node column')}.", call.position, hint)

    def _apply(self, call: tree.Call, scope: Scope) -> tree.Call:
        parameters = self._names.rules[call.name][0].parameters
        if len(call.arguments) != len(parameters):
            name = quote_name(call.name)
            self._report.error(
                f"{name} takes {counted(len(parameters), 'argument')}, and is given {len(call.arguments)}.",
                call.position,
                f"Write {name}<{', '.join(map(quote_name, parameters))}>."
                if parameters
                else f"Write {name}.",
            )
        arguments = [
            self._argument(part, (call.name, index), scope) for index, part in enumerate(call.arguments)
        ]
        return replace(call, arguments=tuple(arguments))

    def _argument(
        self, argument: tree.Expression | c.Term, slot: Slot, scope: Scope
    ) -> tree.Expression | c.Term:
        kind = self._kinds.get(slot)
        if isinstance(argument, tree.Call) and not argument.arguments:
            declared = scope.get(argument.name)
            if declared and declared.slot:
                self.passes.append((declared.slot, slot))
                if (kind or self._kinds.get(declared.slot)) is None:
                    return argument
                kind = kind or self._kinds[declared.slot]
            elif declared:
                kind = kind or Kind.VALUE
            if kind is Kind.VALUE and (declared or argument.name not in self._names):
                self._read(argument.name, argument.position, scope)
                return c.Variable(argument.name, position=argument.position)
        elif isinstance(argument, tree.Expression) and kind is not Kind.EXPRESSION:
            term = as_term(argument)
            if term and (kind or self._reads_value(term, scope)):
                argument = self._within_nesting(term)
            elif term and self._infers:
                # While kinds are inferred, `r * s` says only that its names are of the callee's kind.
                passed = [
                    own for name in sorted(c.variables(term)) if name in scope and (own := scope[name].slot)
                ]
                self.passes += [(own, slot) for own in passed]
                self.presumed += passed
                return argument
        given = Kind.EXPRESSION if isinstance(argument, tree.Expression) else Kind.VALUE
        if kind and kind is not given:
            hint = "A value is made of variables, literals and $parameters. An expression matches paths."
            self._report.error(f"{quote_name(slot[0])} takes {kind.value} here.", argument.position, hint)
        if isinstance(argument, tree.Expression):
            return self._closed(argument, scope)
        self._read_argument(argument, scope)
        return argument

    def _within_nesting(self, term: c.Term) -> c.Term:
        """As a path it was one flat sequence, and as arithmetic each operator is a level."""
        level: list[c.Condition | c.Term] = [term]
        for _ in range(limits.NESTING):
            level = [operand for part in level for operand in c.operands_of(part)]
        if not level:
            return term
        self._confused = True
        self._report.exceeded(f"This is nested more than {limits.NESTING} levels deep.", term.position)
        return c.Literal(None)

    def _reads_value(self, term: c.Term, scope: Scope) -> bool:
        """For a callee that never uses its parameter, the caller's names decide."""
        declared = [scope[name] for name in c.variables(term) if name in scope]
        return any(
            self._kinds.get(one.slot) is Kind.VALUE if one.slot else one.name not in self._names
            for one in declared
        )

    def _read_argument(self, term: c.Term, scope: Scope) -> None:
        self._confused |= not check_terms(term, self._report)
        for leaf in c.leaves(term):
            if isinstance(leaf, c.Variable):
                self._read(leaf.name, leaf.position, scope)
            elif isinstance(leaf, c.Property | c.This):
                hint = "Bind it first, and pass the variable: @[age AS a] Rule<a + 1>"
                self._report.error("An argument cannot read THIS.", leaf.position, hint)


def _bare_names(part: c.Condition | c.Term) -> list[c.Property]:
    return [leaf for leaf in c.leaves(part) if isinstance(leaf, c.Property) and not leaf.with_this]


def infer_kinds(names: Definitions) -> dict[Slot, Kind]:
    """The kind of every parameter that some rule uses. One that is only passed on takes the callee's."""
    kinds: dict[Slot, Kind] = {}
    callers: dict[Slot, list[Slot]] = defaultdict(list)
    presumed: list[Slot] = []
    for rule in (rule for rules in names.rules.values() for rule in rules if rule.parameters):
        # Its mistakes are reported when it is resolved again, with the kinds known.
        resolver = Resolver(rule, names, None, Report(silent=True))
        resolver.resolve(rule.body)
        for slot, kind, _ in resolver.uses:
            kinds.setdefault(slot, kind)
        for caller, callee in resolver.passes:
            callers[callee].append(caller)
        presumed += resolver.presumed
    _pass_back(kinds, callers)
    kinds = dict.fromkeys(presumed, Kind.EXPRESSION) | kinds
    _pass_back(kinds, callers)
    return kinds


def _pass_back(kinds: dict[Slot, Kind], callers: dict[Slot, list[Slot]]) -> None:
    known = list(kinds)
    for slot in known:
        for caller in callers[slot]:
            if caller not in kinds:
                kinds[caller] = kinds[slot]
                known.append(caller)


def check_kinds(
    resolver: Resolver, parameters: tuple[str, ...], kinds: dict[Slot, Kind], report: Report
) -> None:
    """Report the parameters that the resolved rule uses in both ways."""
    clashes = {
        slot: (kind, at) for slot, kind, at in reversed(resolver.uses) if kinds.get(slot, kind) is not kind
    }
    for slot, (kind, position) in clashes.items():
        report.error(
            f"{quote_name(parameters[slot[1]])} is {kind.value} here, and {kinds[slot].value} elsewhere.",
            position,
            "A parameter is one or the other. Give the rule two parameters.",
        )
