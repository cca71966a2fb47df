"""What a program can be asked for, and what its `DERIVE` statements can keep."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from ..digraphs import reachable
from ..errors import Position, ProgramError, counted
from ..plan.needs import Name
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions, Statement, calls
from .formulas import named_paths
from .mentions import read_of_nodes
from .report import Report, did_you_mean
from .tuples import tuple_hint, tuple_sizes

Derived = Mapping[Name, tree.Derive]


def check_derives(
    statements: Sequence[Statement], names: Definitions, sizes: dict[str, int], report: Report
) -> None:
    derived: dict[Name, tree.Derive] = {}
    for derive in (statement for statement in statements if isinstance(statement, tree.Derive)):
        for name in derive.owned(names.head(derive.name)):
            if derived.setdefault(name, derive) is not derive:
                _report_twice(name, derive, report)
        if not report.full and (error := _underivable(derive, names, sizes)):
            report.error(error.message, derive.position, error.hint)
    for statement in statements if derived else ():
        if not isinstance(statement, tree.Derive):
            _check_steps(statement, derived, report)
            _check_nodes(statement, derived, names, report)


def _report_twice(name: Name, derive: tree.Derive, report: Report) -> None:
    hints = {
        "type": "To unite two rules, give them one name, or write Both = One | Other;",
        "label": "To unite two queries, give them one name.",
        "property": "Give one of the columns another name with AS, or unite them in one query.",
    }
    shown = f"{'' if name.kind == 'property' else ':'}{quote_name(name.name)}"
    report.error(f"The {name.kind} {shown} is derived twice.", derive.position, hints[name.kind])


def _check_steps(statement: tree.Rule | tree.Query, derived: Derived, report: Report) -> None:
    parts = list(tree.walk(statement.body))
    patterns = {id(part.step) for part in parts if isinstance(part, tree.Pattern) and part.relationship}
    tested = {
        id(each.step) for part in parts if isinstance(part, tree.Conjunction) for each in _tested_in(part)
    }
    for step in (part for part in parts if isinstance(part, tree.Step) and not part.types.negated):
        if id(step) in tested or c.IsNull(c.Property(c.MARKER)) in c.conjuncts(step.condition):
            continue
        for own in filter(None, (derived.get(Name("type", type_)) for type_ in step.types.names)):
            test = f"{c.MARKER} IS NULL"
            fix = f"-[r{own.subject}]-> and r.{test}" if id(step) in patterns else f"{own.subject}[{test}]"
            report.error(
                f"This program derives {own.subject}, and so may not step over it.",
                step.position,
                f"Write {quote_name(own.name)} in its place. For only the relationships that it did not "
                f"derive, write {fix}.",
            )


def _tested_in(conjunction: tree.Conjunction) -> Iterator[tree.Pattern]:
    """The patterns whose relationship `r` has `r._cfpq IS NULL` beside it."""
    for part in conjunction.operands:
        match part:
            case tree.Holds(c.IsNull(c.Property(c.MARKER, str(owner)), False)):
                beside = (each for each in tree.walk(conjunction) if isinstance(each, tree.Pattern))
                yield from (each for each in beside if each.relationship == owner)


def _check_nodes(
    statement: tree.Rule | tree.Query, derived: Derived, names: Definitions, report: Report
) -> None:
    for name, position in dict.fromkeys(read_of_nodes(statement, names)):
        if own := derived.get(name):
            call = f"{quote_name(own.name)}({', '.join(map(quote_name, names.head(own.name).listed))})"
            message = f"This program derives {name}, and so may not read it."
            report.error(message, position, f"Call the query {call} in its place.")


def _underivable(derive: tree.Derive, names: Definitions, sizes: dict[str, int]) -> ProgramError | None:
    if derive.name in names.broken:
        return None
    if error := _unanswerable(derive.name, names, sizes):
        return error
    if not derive.type:
        return _underivable_on_nodes(derive, names)
    if derive.name in names.queries:
        return _underivable_query(derive, names)
    return None


def has_one_path(name: str, names: Definitions) -> bool:
    """Whether each row comes with one path between its two nodes."""
    return name not in names.queries or not _without_one_path(name, names, "")


def stores_proof(derive: tree.Derive, names: Definitions) -> bool:
    """Whether `WITH WITNESS` must store a proof, since no one path of stored relationships explains a row."""
    queries = names.queries.get(derive.name, ())
    stored = (each for query in queries for each in named_paths(query.body) if each.path in query.paths)
    used = [call.name for pattern in stored for call in calls(pattern)] if queries else [derive.name]
    return derive.witness and (
        not has_one_path(derive.name, names) or any(name in names.hops for name in used)
    )


def _underivable_on_nodes(derive: tree.Derive, names: Definitions) -> ProgramError | None:
    name, head = quote_name(derive.name), names.head(derive.name)
    if len(head.nodes) != 1:
        message = (
            f"{name} has {counted(len(head.nodes), 'node column')}, and DERIVE {derive.subject} needs one."
        )
        hint = f"Choose the nodes in a query of their own, as in Chosen(x) :- {name}(x, …);"
        return ProgramError(message, None, hint if head.nodes else None)
    if not derive.label and not head.values:
        hint = f"Add one, as in count(*) AS n. To mark its nodes, write DERIVE LABEL :Label FROM {name};"
        return ProgramError(f"{name} has no value column to be a property.", None, hint)
    if derive.label.casefold().startswith(c.MARKER):
        return ProgramError(f"sync needs labels such as :{quote_name(derive.label)} for itself.")
    return _reserved_column(derive, head, "")


def _reserved_column(derive: tree.Derive, head: tree.Head, option: str) -> ProgramError | None:
    for column in head.values:
        if column.startswith(c.MARKER) or (column == "length" and derive.length):
            owner, name = option if column == "length" else "sync", quote_name(derive.name)
            message = f"{name} has a column {quote_name(column)}, and {owner} needs that name for itself."
            return ProgramError(message, None, "Give the column another name with AS.")
    return None


def _underivable_query(derive: tree.Derive, names: Definitions) -> ProgramError | None:
    name, head = quote_name(derive.name), names.head(derive.name)
    if len(head.nodes) != 2:
        message = f"{name} has {counted(len(head.nodes), 'node column')}, and a relationship has two ends."
        hint = f"For nodes, write DERIVE LABEL :Label FROM {name}; or DERIVE PROPERTIES FROM {name};"
        return ProgramError(message, None, hint if len(head.nodes) == 1 else None)
    option = "WITH WITNESS" if derive.witness else "WITH LENGTH"
    has_length = derive.length and has_one_path(derive.name, names)
    if error := _reserved_column(replace(derive, length=has_length), head, option):
        return error
    return _without_one_path(derive.name, names, option) if derive.length and not derive.witness else None


def _without_one_path(name: str, names: Definitions, option: str) -> ProgramError | None:
    if not (paths := names.head(name).paths):
        return _no_single_path(name, names, None)
    if len(paths) > 1:
        message = f"{quote_name(name)} has {len(paths)} path columns, and {option} stores one path."
        return ProgramError(message, None, "Leave only the path between its two node columns in the head.")
    return next(filter(None, (_stray_path(query, option) for query in names.queries[name])), None)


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


def _no_single_path(name: str, names: Definitions, position: Position | None) -> ProgramError | None:
    """The error for asking a length or a path of `name`, if it has none."""
    if name in names.queries and not names.head(name).paths:
        hint = "Ask `why`, or name the paths in the query's head: Q(x, y, p) :- p = (x)-/ … /->(y);"
        return ProgramError(f"{quote_name(name)} is a query, and a query has no single path.", position, hint)
    return None


def require_bounded(program: tree.Program, asked: Collection[str]) -> None:
    """Raise `ProgramError` if a maximum length would be ignored by all these names."""
    names = Definitions(program.statements)
    parts = (part for name in asked for part in tree.everything_in(names.reached_from(name)))
    has_named_path = any(isinstance(part, tree.Pattern) and part.path for part in parts)
    if names.rules.keys().isdisjoint(asked) and not has_named_path:
        message = f"{' or '.join(map(quote_name, asked))} has no named path for --max-length to bound."
        raise ProgramError(message, None, "Name each path that it should bound, as in p = (x)-/ … /->(y).")


def _unanswerable(name: str, names: Definitions, sizes: dict[str, int]) -> ProgramError | None:
    """The error for asking for the rows of `name`, if it has none by itself."""
    quoted = quote_name(name)
    if name not in names:
        defined = ", ".join(map(quote_name, list(names.uses)[:10]))
        hint = did_you_mean(name, names.uses) or (f"The program defines {defined}." if defined else None)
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


def default_name(program: tree.Program) -> str:
    """The first query, or path rule without parameters. Raises `ProgramError` if none will do."""
    names = Definitions(program.statements)
    sizes = tuple_sizes(names)
    for statement in program.definitions:
        if not _unanswerable(statement.name, names, sizes):
            _refuse_helper(statement, program, names)
            return statement.name
    raise ProgramError("The program has no query, and no path rule without parameters.")


def _refuse_helper(first: tree.Rule | tree.Query, program: tree.Program, names: Definitions) -> None:
    derived = dict.fromkeys(derive.name for derive in program.derives)
    helped = [quote_name(name) for name in derived if first.name in reachable([name], names.uses)]
    if helped and first.name not in derived:
        name, choices = quote_name(first.name), ", ".join(map(quote_name, derived))
        raise ProgramError(
            f"{name} is only a helper of {helped[0]}, so name the rule or query to answer.",
            first.position,
            f"After the program, give one that it derives ({choices}), or {name}.",
        )


@lru_cache(64)
def choose_name(program: tree.Program, name: str | None) -> str:
    """`name`, or the default. Raises `ProgramError` unless it can be evaluated."""
    if name is None:
        return default_name(program)
    names = Definitions(program.statements)
    if error := _unanswerable(name, names, tuple_sizes(names)):
        raise error
    return name


@lru_cache(64)
def parameters_of(program: tree.Program, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that these rules or queries depend on."""
    definitions = Definitions(program.statements)
    used = (each for name in names for each in definitions.reached_from(name))
    return tuple(sorted({part.name for part in tree.everything_in(used) if isinstance(part, c.Parameter)}))


def require_single_path(program: tree.Program, name: str) -> None:
    """Raise `ProgramError` if `name` is a query, or a rule that uses one as a hop."""
    names = Definitions(program.statements)
    if error := _no_single_path(name, names, next((s.position for s in names.of(name)), None)):
        raise error
