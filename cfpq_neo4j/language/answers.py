"""Which names have rows to ask for, and which a path for each pair."""

from collections.abc import Collection

from ..errors import Position, ProgramError
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions
from .tuples import tuple_hint


def no_single_path(name: str, names: Definitions, position: Position | None) -> ProgramError | None:
    """The error for asking a length or a path of `name`, if it has none."""
    if name in names.queries and not names.head(name).paths:
        hint = "Name the paths in the query's head: Q(x, y, p) :- p = (x)-/ … /->(y);"
        return ProgramError(f"{quote_name(name)} is a query, and a query has no single path.", position, hint)
    return path_through_query(name, names, position)


def path_through_query(name: str, names: Definitions, position: Position | None) -> ProgramError | None:
    """The error for a path that would have to match `name`, if that takes a query."""
    if name in names.queries:
        message = f"{quote_name(name)} is a query, and a query has no single path."
    elif name in names.hops:
        hop = quote_name(names.hops[name])
        message = f"{quote_name(name)} uses the query {hop} as a hop, and a query has no single path."
    else:
        return None
    hint = (
        f"Write the steps of {quote_name(names.hops.get(name, name))} as a rule, and use that in its place."
    )
    return ProgramError(message, position, hint)


def require_bounded(program: tree.Program, asked: Collection[str]) -> None:
    """Raise `ProgramError` if a maximum length would be ignored: by one of these rules, or by all names."""
    names = Definitions(program.statements)
    for name in asked:
        if name in names.rules and (error := path_through_query(name, names, None)):
            raise ProgramError(f"--max-length cannot bound this rule. {error.message}", None, error.hint)
    parts = (part for name in asked for part in tree.everything_in(names.reached_from(name)))
    has_named_path = any(isinstance(part, tree.Pattern) and part.path for part in parts)
    if names.rules.keys().isdisjoint(asked) and not has_named_path:
        message = f"{' or '.join(map(quote_name, asked))} has no named path for --max-length to bound."
        raise ProgramError(message, None, "Name each path that it should bound, as in p = (x)-/ … /->(y).")


def unanswerable(name: str, names: Definitions, sizes: dict[str, int]) -> ProgramError | None:
    """The error for asking for the rows of `name`, if it has none by itself."""
    quoted = quote_name(name)
    if name not in names:
        defined = ", ".join(map(quote_name, list(names.uses)[:10]))
        hint = names.suggestion(name) or (f"The program defines {defined}." if defined else None)
        return ProgramError(f"There is no rule or query {quoted}.", None, hint)
    if name not in names.rules:
        return None
    rule = names.rules[name][0]
    if rule.parameters:
        hint = f"Give them in a rule of its own, and name that: Main = {quoted}<…>;"
        return ProgramError(f"{quoted} needs arguments.", rule.position, hint)
    if sizes.get(name, 1) > 1:
        hint = f"Use it in a query. {tuple_hint(quoted, sizes[name])}"
        return ProgramError(f"{quoted} is a tuple rule, which has no pairs of its own.", rule.position, hint)
    return None
