"""The checks on DERIVE statements."""

from collections.abc import Sequence

from ..errors import ProgramError, counted
from ..values.conditions import quote_name
from . import tree
from .answers import no_single_path, unanswerable
from .definitions import Definitions, Statement
from .formulas import named_paths
from .report import Report


def check_derives(
    statements: Sequence[Statement], names: Definitions, sizes: dict[str, int], report: Report
) -> None:
    derived: dict[str, tree.Derive] = {}
    for derive in (statement for statement in statements if isinstance(statement, tree.Derive)):
        if derived.setdefault(derive.type, derive) is not derive:
            hint = "To unite two rules, give them one name, or write Both = One | Other;"
            report.error(f"The type :{quote_name(derive.type)} is derived twice.", derive.position, hint)
        if not report.full and (error := _underivable(derive, names, sizes)):
            report.error(error.message, derive.position, error.hint)
    for statement in statements if derived else ():
        for step in () if isinstance(statement, tree.Derive) else tree.walk(statement.body):
            if isinstance(step, tree.Step) and not step.types.negated:
                for own in (derived[type] for type in step.types.names if type in derived):
                    report.error(
                        f"This program derives :{quote_name(own.type)}, and so may not step over it.",
                        step.position,
                        f"Write {quote_name(own.name)} in its place.",
                    )


def _underivable(derive: tree.Derive, names: Definitions, sizes: dict[str, int]) -> ProgramError | None:
    if derive.name in names.broken:
        return None
    if error := unanswerable(derive.name, names, sizes):
        return error
    if derive.name in names.queries:
        return _underivable_query(derive, names)
    return no_single_path(derive.name, names, None) if derive.length else None


def _underivable_query(derive: tree.Derive, names: Definitions) -> ProgramError | None:
    name, head = quote_name(derive.name), names.head(derive.name)
    if len(head.nodes) != 2:
        message = f"{name} has {counted(len(head.nodes), 'node column')}, and a relationship has two ends."
        hint = f"To keep values of one node, derive a loop: {name}(x, same, …) :- …, same = x;"
        return ProgramError(message, None, hint if len(head.nodes) == 1 else None)
    option = "WITH WITNESS" if derive.witness else "WITH LENGTH"
    for column in head.values:
        if column.startswith("_cfpq") or (column == "length" and derive.length):
            owner = option if column == "length" else "sync"
            message = f"{name} has a column {quote_name(column)}, and {owner} needs that name for itself."
            return ProgramError(message, None, "Give the column another name with AS.")
    if not derive.length:
        return None
    if not head.paths:
        return no_single_path(derive.name, names, None)
    if len(head.paths) > 1:
        message = f"{name} has {len(head.paths)} path columns, and {option} stores one path."
        return ProgramError(message, None, "Leave only the path between its two node columns in the head.")
    return next(filter(None, (_stray_path(query, option) for query in names.queries[derive.name])), None)


def _stray_path(query: tree.Query, option: str) -> ProgramError | None:
    for pattern in named_paths(query.body):
        if (
            pattern.path in query.paths
            and len(query.head.nodes) == 2
            and (pattern.source.variable, pattern.target.variable) != query.head.nodes
        ):
            path, source, target = map(quote_name, (str(pattern.path), *query.head.nodes))
            return ProgramError(
                f"{option} needs the path {path} to lead from {source} to {target}.",
                None,
                f"Write {path} = ({source})-/ … /->({target}). ^(…) turns an expression round.",
            )
    return None
