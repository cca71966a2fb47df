"""All checks on a parsed program, in order, with those on its recursion."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ..digraphs import components, productive
from ..errors import counted
from ..values import conditions as c
from ..values.conditions import Parameter, quote_name
from . import limits, tree
from .definitions import Definitions, Statement, calls_of
from .derives import check_derives
from .formulas import FormulaChecker, hoisted
from .recursion import check_monotone
from .report import Report
from .scopes import Kind, Resolver, Slot, check_kinds, infer_kinds
from .tuples import check_tuples, tuple_sizes, with_tuple_paths
from .value_variables import with_values


def check(statements: Sequence[Statement], broken: Collection[str], report: Report) -> tuple[Statement, ...]:
    """The statements with their names resolved. `broken` names those that did not parse."""
    statements = with_values(with_tuple_paths(statements, report), broken, report)
    names = Definitions(statements, broken)
    _check_heads(names, report)
    kinds = infer_kinds(names)
    statements = [_resolve(statement, names, kinds, report) for statement in statements]

    names = Definitions(statements, broken)
    sizes = tuple_sizes(names)
    check_recursion(names, report)
    check_tuples(names, sizes, report)
    check_derives(statements, names, sizes, report)
    warn_of_barren_rules(names, report)
    warn_of_counters(names, report)
    return tuple(statements)


def _resolve(statement: Statement, names: Definitions, kinds: dict[Slot, Kind], report: Report) -> Statement:
    if isinstance(statement, tree.Query):
        return FormulaChecker(statement, names, kinds, report).check(hoisted(statement, report))
    if isinstance(statement, tree.Rule):
        resolver = Resolver(statement, names, kinds, report)
        statement = replace(statement, body=resolver.resolve(statement.body))
        check_kinds(resolver, statement.parameters, kinds, report)
    return statement


def _check_heads(names: Definitions, report: Report) -> None:
    for name in names.uses:
        first, *others = statements = names.of(name)
        for statement in statements:
            head = statement.parameters if isinstance(statement, tree.Rule) else statement.columns
            for repeated in [part for part, count in Counter(head).items() if count > 1]:
                hint = (
                    "Use two names, and x = y in the formula." if isinstance(statement, tree.Query) else None
                )
                report.error(f"{quote_name(repeated)} stands twice in this head.", statement.position, hint)
        for other in others:
            if first.position and other.position and first.position.file != other.position.file:
                message = (
                    f"{quote_name(name)} is also defined in {first.position.file}:{first.position.line}."
                )
                report.error(message, other.position, "A name belongs to one file. Rename one of them.")
            elif _shape(other) != _shape(first):
                where = f" at line {first.position.line}" if first.position else ""
                message = f"{quote_name(name)} is {_shape(other)} here, and {_shape(first)}{where}."
                report.error(
                    message, other.position, "Statements of one name are united. Rename one of them."
                )


def _shape(statement: tree.Rule | tree.Query) -> str:
    if isinstance(statement, tree.Rule):
        return f"a rule with {counted(len(statement.parameters), 'parameter')}"
    kinds = dict.fromkeys(statement.paths, "path") | dict.fromkeys(statement.head.values, "value")
    return f"a query of ({', '.join(kinds.get(column, 'node') for column in statement.columns)})"


def check_recursion(names: Definitions, report: Report) -> None:
    depths: dict[str, int] = {}
    for group in names.groups:
        members = set(group)
        for rule in (rule for name in group for rule in names.rules.get(name, ())):
            for call in (call for call in calls_of(rule) if call.name in members):
                _check_expansion(rule, call, report)
        if group[0] in names.recursive and not report.errors:
            check_monotone(group, names, report)
        depth = max((depths.get(used, 0) for name in group for used in names.uses[name]), default=0)
        if query := next((name for name in group if name in names.queries), None):
            depth += 1
            if depth == limits.QUERY_NESTING + 1:
                message = f"Queries may use each other at most {limits.QUERY_NESTING} levels deep."
                report.exceeded(message, names.queries[query][0].position)
        depths.update(dict.fromkeys(group, depth))


def _check_expansion(rule: tree.Rule, call: tree.Call, report: Report) -> None:
    for argument in tree.children(call):
        inside = list(tree.walk(argument))[1:]
        if any(isinstance(part, tree.Call) and part.name in rule.parameters for part in inside):
            report.error(
                f"This argument grows with each call, so {quote_name(rule.name)} would expand for ever.",
                argument.position,
                "A recursive call passes its parameters on as they are, or expressions that hold none.",
            )


def warn_of_barren_rules(names: Definitions, report: Report) -> None:
    """Warn of the rules that can match nothing, whatever their arguments and the graph."""

    def can_match(name: str, good: set[str]) -> bool:
        return any(_can_match(rule.body, rule, names, good) for rule in names.rules[name])

    barren = names.rules.keys() - productive({name: names.uses[name] for name in names.rules}, can_match)
    for group in names.groups:
        for name in (name for name in group if name in barren):
            cause = next(used for used in names.uses[name] if used in barren)
            hint = (
                "Every alternative recurses. Give it a way out, with ? or another alternative."
                if cause in group
                else f"It needs {quote_name(cause)}, which matches nothing."
            )
            report.warning(f"{quote_name(name)} can match nothing.", names.rules[name][0].position, hint)


def _can_match(
    node: tree.Expression | tree.Formula, rule: tree.Rule, names: Definitions, good: set[str]
) -> bool:
    match node:
        case tree.Call(name):
            return name in good or name in rule.parameters or name not in names.rules
        case tree.Repeat(least=0 | Parameter()):
            return True
    results = [_can_match(child, rule, names, good) for child in tree.children(node)]
    return any(results) if isinstance(node, tree.Choice) else all(results)


def warn_of_counters(names: Definitions, report: Report) -> None:
    """A parameter counts as bounded where a condition compares it on the way to the call."""
    flows: dict[Slot, list[Slot]] = defaultdict(list)
    growing: list[tuple[Slot, Slot, str, c.Term]] = []
    for rule in (rule for rules in names.rules.values() for rule in rules if rule.parameters):
        for call, unbounded in _calls(rule.body, set(rule.parameters)):
            for index, argument in enumerate(call.arguments):
                if isinstance(argument, c.Term):
                    for name in sorted(unbounded.intersection(_carried(argument))):
                        caller, callee = (rule.name, rule.parameters.index(name)), (call.name, index)
                        flows[caller].append(callee)
                        if any(isinstance(part, c.Arithmetic | c.ListOf) for part in c.walk(argument)):
                            growing.append((caller, callee, quote_name(name), argument))
    cycles = {slot: group[0] for group in components(dict(flows)) for slot in group}
    warned = set()
    for caller, callee, name, argument in growing:
        if cycles[caller] == cycles.get(callee) and cycles[caller] not in warned:
            warned.add(cycles[caller])
            report.warning(
                f"Nothing bounds {name} in {quote_name(caller[0])}, so on a cycle it can grow for ever.",
                argument.position,
                f"Compare it before the call, as in @[10 > {name}] or :ROAD[km <= {name}].",
            )


def _calls(node: tree.Expression | tree.Formula, unbounded: set[str]) -> Iterator[tuple[tree.Call, set[str]]]:
    """Each call, with the parameters that reach it neither compared nor hidden by a binding."""
    if isinstance(node, tree.Call):
        yield node, unbounded
    for child in tree.children(node):
        yield from _calls(child, unbounded)
        if isinstance(node, tree.Sequence):
            unbounded = unbounded - _compared(child)


def _compared(node: tree.Expression | tree.Formula) -> set[str]:
    """The variables that every match compares, binds anew, or hands to a rule that may compare them."""
    match node:
        case tree.Step() | tree.NodeTest():
            return {*c.variables(node.condition), *(binding.variable for binding in node.bindings)}
        case tree.Call(_, arguments):
            return {name for one in arguments if isinstance(one, c.Term) for name in c.variables(one)}
        case tree.Repeat(least=0):
            return set()
    each = [_compared(child) for child in tree.children(node)] or [set()]
    return set.intersection(*each) if isinstance(node, tree.Choice) else set.union(*each)


def _carried(term: c.Term | c.Condition) -> Iterator[str]:
    """The variables whose size shows in the result, which a remainder's does not."""
    if isinstance(term, c.Variable):
        yield term.name
    elif not (isinstance(term, c.Arithmetic) and term.operator == "%"):
        for operand in c.operands_of(term):
            yield from _carried(operand)
