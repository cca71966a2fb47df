"""Accepts a recursive group if more rows inside it can only give more rows. It then has a least answer."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from ..digraphs import reachable
from ..errors import ProgramError
from ..values import conditions as c
from ..values.conditions import quote_name, show_condition
from . import tree
from .definitions import Definitions, calls, calls_of
from .formulas import free_variables, occurrences
from .items import aggregates, measures, term_of
from .report import Report

# For each aggregate that may stand in a group, the operators that stay true as it gains rows.
STAYS_TRUE = {"count": (">", ">="), "sum": (">", ">="), "max": (">", ">="), "min": ("<", "<=")}

_OUTSIDE = "Do that in a query outside the circle, which sees the final rows."


@dataclass(frozen=True)
class Changing:
    """A column that aggregates over its own group, and so changes while the group is evaluated."""

    query: str
    column: str
    operators: tuple[str, ...]


Scope = Mapping[c.Leaf, Changing]


def changing_columns(name: str, names: Definitions) -> dict[int, Changing]:
    """By their places among the columns that an atom lists."""
    found: dict[int, Changing] = {}
    for query in (query for query in names.queries.get(name, ()) if is_recursive(query, names)):
        # A further measure describes the best path so far, and can go either way.
        is_erratic = bool(query.paths) and len(list(measures(query))) > 1
        for item in query.items:
            if isinstance(item.value, tree.Aggregate):
                at = query.head.listed.index(item.name)
                operators = () if is_erratic else STAYS_TRUE.get(item.value.function, ())
                is_shared = at not in found or found[at].operators == operators
                found[at] = Changing(name, names.head(name).listed[at], operators if is_shared else ())
    return found


def is_recursive(query: tree.Query, names: Definitions) -> bool:
    return any(call.name in names.recursive.get(query.name, ()) for call in calls_of(query))


def changing_variables(
    formula: tree.Formula, among: Collection[str], group: Collection[str], names: Definitions
) -> Iterator[tuple[str, Changing]]:
    """Those that an atom of the formula binds to such a column of the group."""
    for name, _, atom in occurrences(formula):
        if name in among and isinstance(atom, tree.Atom) and atom.call.name in group:
            columns = changing_columns(atom.call.name, names)
            yield from ((name, each) for at, each in columns.items() if atom.variables[at] == name)


def check_monotone(group: Collection[str], names: Definitions, report: Report) -> None:
    for statement in (statement for name in group for statement in names.of(name)):
        if error := next(_Circle(statement, group, names).mistakes(), None):
            report.add(error)


class _Circle:
    """Checks one statement of a group."""

    def __init__(self, statement: tree.Rule | tree.Query, group: Collection[str], names: Definitions) -> None:
        self._statement = statement
        self._group = group
        self._names = names

    def mistakes(self) -> Iterator[ProgramError]:
        statement = self._statement
        for step in tree.walk(statement.body):
            if isinstance(step, tree.Step) and step.types.query in self._group:
                yield from self._in_hop(step)
        if isinstance(statement, tree.Query) and (member := self._member_in(statement.body)):
            yield from self._in_paths(statement)
            yield from self._in_head(statement, member)
            yield from self._in_scope(statement.body, free_variables(statement.body), {}, False)

    def _member_in(self, part: tree.Formula) -> tree.Call | None:
        return next((call for call in calls(part) if call.name in self._group), None)

    def _in_paths(self, query: tree.Query) -> Iterator[ProgramError]:
        parts = list(tree.walk(query.body))
        compared = [part for part in parts if isinstance(part, tree.PathAtom | tree.PathComparison)]
        verbs = {path: "compared" for atom in compared for path in atom.paths}
        verbs |= {measure.path: "measured" for measure in measures(query)}
        for part in (part for part in parts if isinstance(part, tree.Pattern | tree.PathAtom)):
            path = part.paths[0] if isinstance(part, tree.PathAtom) else part.path
            if path in verbs and (member := self._member_in(part)):
                use = f"the path {quote_name(path)} is {verbs[path]} while it can still gain steps"
                yield self._error(member.name, use, member, _OUTSIDE)

    def _in_head(self, query: tree.Query, member: tree.Call) -> Iterator[ProgramError]:
        for aggregate in aggregates(query):
            if aggregate.function not in STAYS_TRUE:
                use = f"{aggregate.function}(…) cannot be taken of rows that are still being added"
                yield self._error(
                    member.name, use, aggregate, f"Use count, sum, min or max. Otherwise: {_OUTSIDE}"
                )
        changing = dict(changing_variables(query.body, query.value_variables, self._group, self._names))
        for item in query.items:
            for name in sorted(c.variables(term_of(item)) & changing.keys()):
                yield self._misuse(changing[name], "passed on", item)

    def _in_scope(
        self, body: tree.Formula, variables: Collection[str], outer: Scope, negated: bool
    ) -> Iterator[ProgramError]:
        scope = {leaf: each for leaf, each in outer.items() if c.variables(leaf).isdisjoint(variables)}
        for name, changing in changing_variables(body, variables, self._group, self._names):
            known = scope.setdefault(c.Variable(name), changing)
            if _binders(body, name, negated) > 1 or known.operators != changing.operators:
                yield self._misuse(changing, "joined", body)
        yield from self._in_formula(body, scope, negated)

    def _in_formula(self, formula: tree.Formula, scope: Scope, negated: bool) -> Iterator[ProgramError]:
        match formula:
            case tree.Negation(operand):
                yield from self._in_formula(operand, scope, not negated)
            case tree.Conjunction(operands) | tree.Disjunction(operands):
                for operand in operands:
                    yield from self._in_formula(operand, scope, negated)
            case tree.Exists(variables, body) | tree.Forall(variables, body):
                yield from self._in_scope(body, variables, scope, negated)
            case tree.Holds(condition):
                yield from self._in_condition(condition, scope, negated)
            case _ if negated and (member := self._member_in(formula)):
                name = quote_name(member.name)
                hint = (
                    "Say what must hold, not what must be absent. For 'all of them do', write "
                    f"FORALL y (NOT (x)-/ … /->(y) OR {name}(y)). NOT {name} can stand outside the circle."
                )
                use = f"{name} stands under NOT, so a new row could take another away"
                yield self._error(member.name, use, member, hint)

    def _in_hop(self, hop: tree.Step) -> Iterator[ProgramError]:
        columns = changing_columns(str(hop.types.query), self._names).values()
        scope: Scope = {c.Property(each.column): each for each in columns}
        for binding in hop.bindings:
            if binding.term in scope:
                yield self._misuse(scope[binding.term], "bound", binding)
        for condition in c.conjuncts(hop.condition):
            yield from self._in_condition(condition, scope, False)

    def _in_condition(self, condition: c.Condition, scope: Scope, negated: bool) -> Iterator[ProgramError]:
        if isinstance(condition, c.And | c.Or):
            for operand in condition.operands:
                yield from self._in_condition(operand, scope, negated)
        elif read := [leaf for leaf in c.leaves(condition) if leaf in scope]:
            bound = c.bound_on(read[0], condition)
            if negated or len(read) > 1 or not bound or bound[0] not in scope[read[0]].operators:
                how = f"tested by {'NOT ' * negated}{show_condition(condition)}"
                yield self._misuse(scope[read[0]], how, condition)

    def _misuse(self, changing: Changing, how: str, part: c.Located) -> ProgramError:
        column = f"the column {quote_name(changing.column)} of {quote_name(changing.query)}"
        hint = _OUTSIDE
        if changing.operators:
            operators = " or ".join(changing.operators)
            hint = (
                f"Inside the circle, compare it by {operators} with a value that is fixed. Otherwise: {hint}"
            )
        return self._error(changing.query, f"{column} is {how} while it can still change", part, hint)

    def _error(self, used: str, use: str, part: c.Located, hint: str) -> ProgramError:
        circle = " -> ".join(map(quote_name, self._circle_through(used)))
        return ProgramError(f"In the circle {circle}, {use}.", part.position, hint)

    def _circle_through(self, used: str) -> list[str]:
        """A shortest one, from the statement's name and back to it."""
        order, way = reachable([used], self._names.uses), [self._statement.name]
        while way[-1] != used:
            way.append(next(name for name in order if way[-1] in self._names.uses[name]))
        return [self._statement.name, *reversed(way)]


def _binders(formula: tree.Formula, variable: str, negated: bool) -> int:
    """The most atoms that list the variable and hold together."""
    match formula:
        case tree.Atom(_, variables):
            return variables.count(variable)
        case tree.Negation(operand):
            return _binders(operand, variable, not negated)
        case tree.Exists(variables, body) | tree.Forall(variables, body) if variable not in variables:
            return _binders(body, variable, negated)
        case tree.Conjunction(operands) | tree.Disjunction(operands):
            counts = [_binders(operand, variable, negated) for operand in operands]
            return sum(counts) if isinstance(formula, tree.Conjunction) != negated else max(counts, default=0)
    return 0
