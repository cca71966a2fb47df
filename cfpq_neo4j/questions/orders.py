"""Refuses an order, such as `amount > 100`, between kinds of value that can never compare.

It goes by the kinds that a property has on all its owners, so it does not matter which part of the graph a
question reaches. The program is run on kinds in place of values (abstract interpretation).
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import product
from operator import or_

from .. import values
from ..budget import Budget, checkpoint
from ..errors import InputError, ProgramError
from ..graph.reader import Reader
from ..language import tree
from ..language.definitions import Definitions
from ..language.items import term_of
from ..language.mentions import Labels, labels_inside, property_of_each
from ..plan.needs import PropertyOf
from ..values import Value, kind_of
from ..values import conditions as c
from ..values.comparison import ORDERINGS, is_comparable
from ..values.functions import apply

# The kind of a calculation's result depends only on the kinds of its operands, so one value stands for each.
_EXAMPLES: dict[str, Value] = {
    kind_of(value): value
    for value in (
        *(True, 1, "1", (), values.Duration(0, 1, 0, 0), values.Date(0)),
        *(values.DateTime(0), values.LocalDateTime(0), values.Time(0, 0), values.LocalTime(0)),
        values.Point(7203, (0.0, 0.0)),
    )
}


@dataclass(frozen=True)
class _Possible:
    """The kinds that a term can have, and the properties that those depend on."""

    kinds: frozenset[str] = frozenset()
    origins: frozenset[PropertyOf] = frozenset()

    def __or__(self, other: "_Possible") -> "_Possible":
        return _Possible(self.kinds | other.kinds, self.origins | other.origins)


_Scope = Mapping[str, _Possible]
_Doubt = tuple[c.Compare, _Possible, _Possible]


@dataclass(frozen=True)
class _Place:
    """Where a term stands. `owners` has the labels of node variables, or under `None` those of the step."""

    scope: _Scope
    owners: Labels
    of_nodes: bool = True


def check_orders(
    program: tree.Program, name: str, params: Mapping[str, Value], reader: Reader, budget: Budget
) -> None:
    """Raises `ProgramError` if the rule or query reaches such an order.

    One value of each property usually settles it. Further kinds are looked for only while a doubt is left.
    """
    question = program, name, tuple((each, kind_of(value)) for each, value in params.items())
    known: dict[PropertyOf, frozenset[str]] = {}
    exhausted: set[PropertyOf] = set()
    with budget.during("checking the kinds of values"):
        while doubts := _doubts(*question, frozenset(known.items())):
            wanted = {each for _, left, right in doubts for each in left.origins | right.origins} - exhausted
            if not wanted:
                break
            searches = {each: replace(each, besides=known.get(each, frozenset())) for each in wanted}
            found = reader.kinds(sorted(searches.values(), key=repr), budget)
            known |= {each: own.besides | {found[own]} for each, own in searches.items() if own in found}
            exhausted |= {each for each, own in searches.items() if own not in found}
    for comparison, left, right in doubts:
        # A side without any value is a missing property or a null, which have their own warnings.
        if left.kinds and right.kinds:
            raise _refusal(comparison, left.kinds, right.kinds)


@lru_cache(256)
def _doubts(
    program: tree.Program,
    name: str,
    params: Iterable[tuple[str, str]],
    known: Iterable[tuple[PropertyOf, frozenset[str]]],
) -> Sequence[_Doubt]:
    return _Interpreter(Definitions(program.statements), dict(params), dict(known)).doubts(name)


def _refusal(comparison: c.Compare, left: frozenset[str], right: frozenset[str]) -> ProgramError:
    kinds = left | right
    if "a duration" in left & right:
        hint = "Compare a part such as .seconds or .days, or add each to a date."
    elif {"text", "a number"} <= kinds:
        hint = "Write a number without quotes, and convert text with toInteger(…) or toFloat(…)."
    else:
        hint = "Store both as one kind, or write the constant as the data has it, as in date('2024-01-31')."
    sides = " with ".join(" or ".join(sorted(side)) for side in (left, right))
    message = f"{c.show_condition(comparison)} compares {sides}, which have no order."
    return ProgramError(message, comparison.position, hint)


class _Interpreter:
    """Visits a rule once for each choice of kinds for its arguments. `params` and `known` give kinds too."""

    def __init__(
        self,
        definitions: Definitions,
        params: Mapping[str, str],
        known: Mapping[PropertyOf, frozenset[str]],
    ) -> None:
        self._definitions = definitions
        self._params = params
        self._known = known
        # The arguments of the calls so far, by the name and their kinds.
        self._calls: dict[tuple[object, ...], tuple[_Possible, ...]] = {}
        self._waiting: list[tuple[str, tuple[_Possible, ...]]] = []
        self._columns: dict[tuple[str, int], _Possible] = {}
        self._doubts: list[_Doubt] = []

    def doubts(self, asked: str) -> list[_Doubt]:
        """The orders whose sides have no comparable kind in common."""
        reached = {each.name for each in self._definitions.reached_from(asked)}
        # Callees come first, so that their columns are known.
        for group in self._definitions.groups:
            names = [name for name in group if name in reached]
            self._group([query for name in names for query in self._definitions.queries.get(name, ())])
        self._call(asked, ())
        for name, arguments in self._waiting:
            checkpoint()
            for rule in self._definitions.rules.get(name, ()):
                self._path(rule.body, dict(zip(rule.parameters, arguments, strict=True)))
        return self._doubts

    def _group(self, queries: Sequence[tree.Query]) -> None:
        """Recursive queries are visited until their columns gain no kinds. Only the last visit counts."""
        doubts = len(self._doubts)
        while queries:
            del self._doubts[doubts:]
            columns = dict(self._columns)
            for query in queries:
                self._query(query)
            if queries[0].name not in self._definitions.recursive or columns == self._columns:
                break

    def _call(self, name: str, arguments: tuple[_Possible, ...]) -> None:
        key = name, *(each.kinds for each in arguments)
        merged = tuple(map(or_, self._calls.get(key, arguments), arguments))
        if self._calls.get(key) != merged:
            self._calls[key] = merged
            self._waiting.append((name, merged))

    def _path(self, part: tree.Expression, scope: _Scope) -> _Scope:
        """Returns the scope after it."""
        match part:
            case tree.Step() | tree.NodeTest():
                return self._step(part, scope)
            case tree.Call(name, arguments) if name not in scope:
                self._call(name, tuple(self._argument(each, scope) for each in arguments))
            case tree.Reversed(inner) | tree.EitherWay(inner):
                after = self._path(inner, scope)
                return scope if isinstance(part, tree.EitherWay) and isinstance(inner, tree.Tuple) else after
            case tree.Tuple(components):
                return reduce(lambda own, each: self._path(each, own), filter(None, components), scope)
            case tree.Sequence(items):
                reduce(lambda own, each: self._path(each, own), items, scope)
            case tree.Group(inner) | tree.Repeat(inner):
                self._path(inner, scope)
            case tree.Choice(options):
                for option in options:
                    self._path(option, scope)
        return scope

    def _step(self, step: tree.Step | tree.NodeTest, scope: _Scope) -> _Scope:
        owners: Labels = {None: (step.types if isinstance(step, tree.Step) else step.labels,)}
        place = _Place(scope, owners, isinstance(step, tree.NodeTest))
        if isinstance(step, tree.Step) and step.type_variable:
            scope = {step.type_variable: _of_kind("text"), **scope}
        self._condition(step.condition, place)
        return {**scope, **{each.variable: self._term(each.term, place) for each in step.bindings}}

    def _argument(self, argument: tree.Expression | c.Term, scope: _Scope) -> _Possible:
        if isinstance(argument, c.Term):
            self._condition(argument, _Place(scope, {}))
            return self._term(argument, _Place(scope, {}))
        self._path(argument, scope)
        return _Possible()

    def _query(self, query: tree.Query) -> None:
        scope = dict.fromkeys(query.value_variables, _Possible())
        for atom in (part for part in tree.walk(query.body) if isinstance(part, tree.Atom)):
            for at, variable in enumerate(atom.variables):
                if variable in scope:
                    scope[variable] |= self._columns.get((atom.call.name, at), _Possible())
        self._formula(query.body, _Place(scope, {}))
        place = _Place(scope, {**labels_inside(query.body, {}), None: (self._types_in(query),)})
        for item in query.items:
            self._condition(term_of(item), place)
            column = query.name, query.head.listed.index(item.name)
            self._columns[column] = self._columns.get(column, _Possible()) | self._item(item.value, place)

    def _types_in(self, query: tree.Query) -> c.Names:
        """At least those that its paths can have."""
        parts = (part for each in self._definitions.reached_from(query.name) for part in tree.walk(each.body))
        steps = [part.types for part in parts if isinstance(part, tree.Step)]
        reached = {each.name for each in self._definitions.reached_from(query.name)}
        steps += map(c.Names.of_query, sorted(reached & self._definitions.queries.keys()))
        named = c.Names(tuple(name for types in steps for name in types.names))
        return c.ANY if any(types.negated for types in steps) else named

    def _formula(self, part: tree.Expression | tree.Formula, place: _Place) -> None:
        if isinstance(part, tree.Holds):
            self._condition(part.condition, place)
        elif isinstance(part, tree.Expression):
            self._path(part, {})
        else:
            for child in tree.children(part):
                self._formula(child, replace(place, owners=labels_inside(part, place.owners)))

    def _item(self, value: c.Term | tree.Aggregate | tree.PathMeasure | None, place: _Place) -> _Possible:
        match value:
            case tree.Aggregate("min" | "max" | "avg", argument):
                return self._item(argument, place)
            case tree.Aggregate("sum", argument):
                # The sum of nothing is 0, even where it would be of durations.
                return self._item(argument, place) | _of_kind("a number")
            case tree.Aggregate("collect"):
                return _of_kind("a list")
            case tree.PathMeasure("min" | "max" | "sum" as function, _, weight, of_nodes) if weight:
                own = self._term(weight, _Place({}, {} if of_nodes else place.owners, of_nodes))
                return (
                    replace(own, kinds=own.kinds & {"a number", "a duration"}) if function == "sum" else own
                )
            case tree.Aggregate() | tree.PathMeasure() | None:
                return _of_kind("a number")
        return self._term(value, place)

    def _condition(self, condition: c.Condition | c.Term | None, place: _Place) -> None:
        for part in c.walk(condition):
            if isinstance(part, c.Compare) and part.operator in ORDERINGS:
                left, right = self._term(part.left, place), self._term(part.right, place)
                if not any(is_comparable(part.operator, kind) for kind in left.kinds & right.kinds):
                    self._doubts.append((part, left, right))

    def _term(self, term: c.Term, place: _Place) -> _Possible:
        match term:
            case c.Literal(value):
                return _of_kind(kind_of(value))
            case c.Parameter(name):
                return _of_kind(self._params.get(name, "null"))
            case c.Variable(name):
                return place.scope.get(name, _Possible())
            case c.Property(name, _, c.Names() as types):
                return self._property(name, False, [types])
            case c.Case(_, results):
                return reduce(or_, (self._term(each, place) for each in results))
            case c.Property(name, owner):
                return self._property(name, place.of_nodes, place.owners.get(owner) or [c.ANY])
            case c.This() | c.TypeName() | c.ListOf():
                return _of_kind({c.This: "a node", c.TypeName: "text", c.ListOf: "a list"}[type(term)])
        operands = [self._term(each, place) for each in c.operands_of(term) if isinstance(each, c.Term)]
        if isinstance(term, c.Function) and term.name == "coalesce":
            # A default that compares is no excuse for data that never does.
            return reduce(or_, [each for each in operands if each.origins] or operands)
        return replace(reduce(or_, operands), kinds=frozenset(_results(term, operands)))

    def _property(self, name: str, of_nodes: bool, groups: Iterable[c.Names]) -> _Possible:
        """Its owner has one of the types or labels of each group."""
        each = [
            reduce(or_, map(self._of_one_owner, property_of_each(name, of_nodes, group)), _Possible())
            for group in groups
        ]
        return replace(reduce(or_, each), kinds=frozenset.intersection(*(own.kinds for own in each)))

    def _of_one_owner(self, wanted: PropertyOf) -> _Possible:
        if query := wanted.owners.query:
            listed = self._definitions.head(query).listed
            return self._columns.get(
                (query, listed.index(wanted.name) if wanted.name in listed else -1), _Possible()
            )
        return _Possible(self._known.get(wanted, frozenset()), frozenset({wanted}))


def _of_kind(kind: str) -> _Possible:
    return _Possible(frozenset({kind} - {"null"}))


def _results(term: c.Term, operands: Sequence[_Possible]) -> Iterator[str]:
    """The kinds that a calculation gives, where it does not fail."""
    for kinds in product(*(each.kinds for each in operands)):
        with suppress(InputError):
            if (result := apply(term, [_EXAMPLES.get(kind) for kind in kinds])) is not None:
                yield kind_of(result)
