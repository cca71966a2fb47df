"""All checks on a parsed program, in order."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..errors import counted
from ..values.conditions import quote_name
from . import tree
from .answers import path_through_query
from .counters import warn_of_counters
from .definitions import Definitions, Statement, calls
from .derives import check_derives
from .formulas import FormulaChecker
from .hoisting import hoisted
from .kinds import check_kinds, infer_kinds
from .recursion import check_recursion, warn_of_barren_rules
from .report import Report
from .scopes import Kind, Resolver, Slot
from .tuple_ends import with_tuple_paths
from .tuples import check_tuples, tuple_sizes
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
    _check_named_paths(names, report)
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
            if _shape(other) != _shape(first):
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


def _check_named_paths(names: Definitions, report: Report) -> None:
    for query in (query for queries in names.queries.values() for query in queries):
        for atom in tree.walk(query.body):
            if isinstance(atom, tree.PathAtom) or (isinstance(atom, tree.Pattern) and atom.path is not None):
                for call in calls(atom):
                    if call.name in names.hops and (
                        error := path_through_query(call.name, names, call.position)
                    ):
                        report.add(error)
