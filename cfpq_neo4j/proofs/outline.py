"""What the proof of a query's row must show, part by part, with a plan for finding each part."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from ..grammar import expand, fill_parameters
from ..grammar import model as g
from ..language import show, tree
from ..language.definitions import calls
from ..language.formulas import free_variables, named_paths
from ..language.items import best_path_of, term_of
from ..language.recursion import changing_columns, changing_variables
from ..plan import Goal
from ..plan.formula import Formula, PathRule, variables_read
from ..plan.named_paths import Projection
from ..plan.network import Network
from ..planner.queries.chains import around_members
from ..planner.queries.groups import Comparison, split_groups
from ..planner.queries.translate import Planner
from ..planner.rules import plan_network, plan_rule
from ..values import conditions as c

# The parser's name for a node that the text leaves without one.
UNNAMED = "node "


@dataclass(frozen=True, eq=False)
class Said:
    """A part as the program has it, with the variables that it names."""

    text: str
    variables: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Test(Said):
    """A comparison or label that `holds`, or else fails. It `reads` these properties."""

    holds: bool
    reads: tuple[c.Property | c.TypeName, ...] = ()


class Absent(Said):
    """It has no match."""


@dataclass(frozen=True, eq=False)
class Path(Said):
    """A shortest witness, or with `is_every` all matching paths.

    `tests` find where it passes which queries.
    """

    rule: PathRule
    source: str
    target: str
    tests: tuple[tuple[Network, tuple[str, ...]], ...]
    relationship: str | None = None
    is_every: bool = False


@dataclass(frozen=True, eq=False)
class Chosen:
    """Paths that are compared or measured, so that the `formula` must choose them."""

    formula: Formula
    paths: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Row:
    query: str
    nodes: tuple[str, ...]
    values: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class All:
    """The parts, for one choice of the `variables` that passes the formula. `hides` are quantified here."""

    formula: Formula
    variables: tuple[str, ...]
    parts: tuple[Part, ...]
    hides: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FirstOf:
    options: tuple[All, ...]


@dataclass(frozen=True, eq=False)
class Cases(Said):
    """For each choice of the `quantified` variables that passes the guard: the guard, and the `claim`."""

    quantified: tuple[str, ...]
    shown: tuple[str, ...]
    guard: All
    claim: tuple[Part, ...]


Part = Test | Absent | Path | Chosen | Row | All | FirstOf | Cases


@dataclass(frozen=True, eq=False)
class Total:
    """An aggregate in the value column `column`. A case adds the `term`, or the `result` of the `measure`."""

    column: int
    function: str
    text: str
    term: c.Term | None = None
    measure: Projection | None = None
    result: str = ""
    follows: bool = False


@dataclass(frozen=True)
class Clause:
    """One query of a name. Its plain value columns are `terms`. Its values are calculated from the
    variables `over`, of which a case lists those that are `shown`.

    Only the `projection` can tell whether a row with aggregates is this clause's.
    """

    nodes: tuple[str, ...]
    body: All
    terms: Mapping[int, c.Term] = field(default_factory=dict)
    totals: Sequence[Total] = ()
    over: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    projection: Projection | None = None
    is_recursive: bool = False


@dataclass(frozen=True)
class Outline:
    """A name uses only those of its own or a lower `rank`.

    It `changes` if it aggregates over its `members`.
    """

    name: str
    head: tree.Head
    clauses: Sequence[Clause]
    rank: int
    members: Sequence[str] = ()
    changes: bool = False


def outline_of(planner: Planner, name: str) -> Outline:
    head = planner.program.head(name)
    rank = next(at for at, group in enumerate(planner.names.groups) if name in group)
    queries, as_rules = planner.program.queries(name), planner.with_rules_for(name)
    body = _Body(planner, planner.group_of(name), as_rules or planner.program)
    if as_rules or not queries:
        atom = tree.Atom(tree.Call(name), head.nodes)
        path = replace(body.path(atom, atom.call, *head.nodes), text="", variables=())
        return Outline(name, head, [Clause(head.nodes, All(planner.part(atom), (), (path,)))], rank)
    changes = bool(body.members and changing_columns(name, planner.names))
    return Outline(name, head, list(map(body.clause, queries)), rank, body.members, changes)


class _Body:
    """Outlines the bodies of one name. `members` are those of its recursive group."""

    def __init__(self, planner: Planner, members: Sequence[str], program: tree.Program) -> None:
        self.members = members
        self._planner = planner
        self._program = program
        self._relationships: set[str] = set()
        self._new_names: Iterator[str] = (f"{UNNAMED}{number}" for number in count(1))

    def clause(self, query: tree.Query) -> Clause:
        parts, params, names = self._with_names(query.body), self._planner.params, self._planner.names
        group = names.recursive.get(query.name, ())
        self._relationships = relationships_in(query.body)
        terms = {
            at: fill_parameters(item.value, params)
            for at, item in enumerate(query.items)
            if not isinstance(item.value, tree.Aggregate)
        }
        totals, measured = self._totals(query, parts)
        over = [name for item in query.items for name in variables_read(term_of(item) or c.Literal(None))]
        if any(total.function not in ("min", "max") for total in totals):
            changing = dict(changing_variables(query.body, query.value_variables, group, names))
            over += (name for name in free_variables(query.body) if name not in changing)
        over += (end for total in totals if total.measure for end in total.measure.nodes)
        projection = self._planner.part(query, self.members) if totals else None
        assert projection is None or isinstance(projection, Projection)
        open_ = tuple(name for name in dict.fromkeys(over) if name not in query.head.nodes)
        is_recursive = any(call.name in group for call in calls(query.body))
        body, shown = self._all(parts, measured), self._shown(open_)
        return Clause(query.head.nodes, body, terms, totals, open_, shown, projection, is_recursive)

    def _totals(self, query: tree.Query, parts: Parts) -> tuple[list[Total], dict[str, list[Part]]]:
        """The aggregates, and for each measured path what shows its values."""
        totals: list[Total] = []
        shown: dict[str, list[Part]] = {}
        for at, item in enumerate(query.items):
            match item.value:
                case tree.Aggregate(function, tree.PathMeasure(path=path)):
                    # The first `min` or `max` picks a path of the head, and the others describe it.
                    picks = path in query.paths and best_path_of(item)
                    items = [each for each in query.items if best_path_of(each) == path] if picks else [item]
                    measure, part = self._measure(items, path, parts)
                    result, follows = measure.results[items.index(item)], item is not items[0]
                    totals.append(Total(at, function, show(item.value), None, measure, result, follows))
                    shown[path] = shown.get(path, []) + [part] * (not follows)
                case tree.Aggregate(function, c.Variable(name)) if name not in query.value_variables:
                    totals.append(Total(at, function, ""))
                case tree.Aggregate(function, argument):
                    term = term_of(item) and fill_parameters(term_of(item), self._planner.params)
                    totals.append(Total(at, function, show(argument) if argument else "", term))
        return totals, shown

    def _measure(self, items: Sequence[tree.Item], name: str, parts: Parts) -> tuple[Projection, Part]:
        (pattern,) = (part for part in parts if isinstance(part, tree.Pattern) and part.path == name)
        atoms = [part for part in parts if isinstance(part, Comparison) and name in part.paths]
        is_best = bool(best_path_of(items[0]))
        columns = (*free_variables(pattern), *(item.name for item in items), *[name] * is_best)
        body, paths = tree.Conjunction((pattern, *atoms)), frozenset([name] * is_best)
        measure = self._planner.part(tree.Query("", columns, body, paths, tuple(items)), (), list(paths))
        assert isinstance(measure, Projection)
        path = self._pattern(pattern, parts[pattern], atoms)
        return measure, Chosen(measure, (path,)) if is_best else replace(path, is_every=True)

    def _with_names(self, formula: tree.Formula) -> Parts:
        parts: Parts = {}
        for part in tree.conjuncts(formula):
            if not isinstance(part, tree.Pattern):
                parts[part] = part
                continue
            source, target = (end.variable or next(self._new_names) for end in (part.source, part.target))
            ends = replace(part.source, variable=source), replace(part.target, variable=target)
            is_whole = part.path or part.relationship
            members = () if is_whole else self.members
            atoms = around_members(self._program, members, part.expression, (source, target), self._new_names)
            labels = [tree.HasLabel(str(end.variable), own) for end in ends for own in end.labels if atoms]
            parts |= {each: each for each in (*labels, *atoms)} or {
                replace(part, source=ends[0], target=ends[1]): part
            }
        return parts

    def all(self, formula: tree.Formula, hides: tuple[str, ...] = ()) -> All:
        return replace(self._all(self._with_names(formula), {}), hides=hides)

    def _all(self, parts: Parts, measured: Mapping[str, Sequence[Part]]) -> All:
        whole, outlined = tree.Conjunction(tuple(parts)), list[Part]()
        for unit in units_of(whole):
            patterns = named_paths(unit)
            atoms = [part for part in tree.conjuncts(unit) if isinstance(part, Comparison)]
            if patterns and patterns[0].path in measured:
                outlined += measured[str(patterns[0].path)]
            elif atoms:
                formula = self._planner.part(unit, self.members, [str(each.path) for each in patterns])
                outlined.append(
                    Chosen(formula, tuple(self._pattern(each, parts[each], atoms) for each in patterns))
                )
            else:
                outlined += self._true(unit, parts[unit])
            outlined += (Test(show(atom), (), True) for atom in atoms)
        # A variable that only one OR has may be in a branch that is not taken, so it is chosen in there.
        mentions = [(name, part) for part in parts for name in free_variables(part)]
        names = [name for name, _ in mentions]
        shared = (
            name for name, part in mentions if not isinstance(part, tree.Disjunction) or names.count(name) > 1
        )
        return All(self._planner.part(whole, self.members), tuple(dict.fromkeys(shared)), tuple(outlined))

    def _true(self, part: tree.Formula, written: tree.Formula) -> list[Part]:
        match part:
            case tree.Negation(operand):
                return self._false(operand)
            case tree.Disjunction(operands):
                return [FirstOf(tuple(map(self.all, operands)))]
            case tree.Exists(variables, body):
                return [self.all(body, variables)]
            case tree.Forall(variables, body):
                return [self._cases(part, variables, _opposite(body))]
            case tree.Pattern():
                return [self._pattern(part, written)]
            case tree.Atom(call, variables) if self._program.queries(call.name):
                head = self._program.head(call.name)
                given = dict(zip(head.listed, variables, strict=True))
                nodes, values = (tuple(given[name] for name in kind) for kind in (head.nodes, head.values))
                return [Row(call.name, nodes, values)]
            case tree.Atom(call, (source, target)):
                return [self.path(part, call, source, target)]
            case tree.SameNode(left) if not is_named(left):
                return []
        return [self._test(part, True)]

    def _false(self, part: tree.Formula) -> list[Part]:
        match part:
            case tree.Negation(operand):
                return [self.all(operand)]
            case tree.Disjunction(operands):
                return [each for operand in operands for each in self._false(operand)]
            case tree.Conjunction() if len(units := units_of(part)) > 1:
                return [FirstOf(tuple(self.all(tree.Negation(unit)) for unit in units))]
            case tree.Forall(variables, body):
                return [self.all(_opposite(body), variables)]
            case tree.Exists(variables, body):
                return [self._cases(tree.Negation(part), variables, body)]
            case tree.Holds() | tree.HasLabel() | tree.SameNode():
                return [self._test(part, False)]
        return [Absent(*self._said(part))]

    def _cases(self, written: tree.Formula, variables: tuple[str, ...], failure: tree.Formula) -> Part:
        """That no choice passes `failure`. Its parts without a NOT are the guard, which makes the cases."""
        parts = tree.conjuncts(failure)
        rest = [
            part
            for part in parts
            if any(isinstance(each, tree.Negation | tree.Forall) for each in tree.walk(part))
        ]
        guard = self.all(tree.Conjunction(tuple(part for part in parts if part not in rest)), variables)
        values = self._planner.part(failure, self.members).values.intersection(variables)
        if not rest or not values <= guard.formula.supplies:
            return Absent(*self._said(tree.Exists(variables, failure)))
        claim = self._false(rest[0] if len(rest) == 1 else tree.Conjunction(tuple(rest)))
        quantified = tuple(name for name in variables if name in free_variables(failure))
        return Cases(
            *self._said(written), quantified, self._shown(quantified), replace(guard, hides=()), tuple(claim)
        )

    def _said(self, part: tree.Formula) -> tuple[str, tuple[str, ...]]:
        return as_written(part), self._shown(free_variables(part))

    def _shown(self, variables: Sequence[str]) -> tuple[str, ...]:
        """A relationship is shown by the pattern that has it."""
        return tuple(name for name in variables if is_named(name) and name not in self._relationships)

    def _test(self, part: tree.Formula, holds: bool) -> Test:
        leaves = c.leaves(part.condition) if isinstance(part, tree.Holds) else ()
        reads = dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, c.Property | c.TypeName))
        return Test(*self._said(part), holds, tuple(reads))

    def _pattern(self, part: tree.Pattern, written: tree.Formula, atoms: Sequence[Comparison] = ()) -> Path:
        ends = str(part.source.variable), str(part.target.variable)
        path = replace(self.path(written, part.expression, *ends), relationship=part.relationship)
        rules = (
            atom.call
            for atom in atoms
            if isinstance(atom, tree.PathAtom) and not atom.negated and atom.paths == (part.path,)
        )
        further = (
            test for rule in rules for test in _tests(expand(self._program, rule, self._planner.params))
        )
        return replace(path, tests=(*path.tests, *further))

    def path(self, written: tree.Formula, expression: tree.Expression, source: str, target: str) -> Path:
        grammar = expand(self._program, expression, self._planner.params)
        rule = plan_rule(show(expression), grammar, Goal.PATHS)
        return Path(*self._said(written), rule, source, target, tuple(_tests(grammar)))


# The conjuncts of a formula, with a variable at each end of a pattern, and each as it was written.
Parts = dict[tree.Formula, tree.Formula]


def relationships_in(formula: tree.Formula) -> set[str]:
    return {
        part.relationship
        for part in tree.walk(formula)
        if isinstance(part, tree.Pattern) and part.relationship
    }


def is_named(variable: str) -> bool:
    return not variable.startswith(UNNAMED)


def as_written(part: tree.Formula) -> str:
    """Without the names that unnamed nodes were given."""
    name = rf"`{UNNAMED}[\d:]+`"
    return re.sub(name, "_", re.sub(rf"EXISTS {name}(, {name})* ", "", show(part)))


def units_of(formula: tree.Formula) -> list[tree.Formula]:
    """The conjuncts, where paths that are compared count as one, together with their atoms."""
    parts, patterns = tree.conjuncts(formula), {str(each.path): each for each in named_paths(formula)}
    groups = split_groups(list(patterns), [part for part in parts if isinstance(part, Comparison)])
    together = [(*map(patterns.__getitem__, names), *atoms) for names, atoms in groups if atoms]
    units = (next((tree.Conjunction(own) for own in together if part in own), part) for part in parts)
    return list(dict.fromkeys(units))


def _opposite(formula: tree.Formula) -> tree.Formula:
    if isinstance(formula, tree.Disjunction):
        return tree.Conjunction(
            tuple(part for each in formula.operands for part in tree.conjuncts(_opposite(each)))
        )
    return formula.operand if isinstance(formula, tree.Negation) else tree.Negation(formula)


def _tests(grammar: g.Grammar) -> Iterator[tuple[Network, tuple[str, ...]]]:
    """If the grammar tests queries, its network with a step for each such test, and those queries."""

    def as_step(part: g.Expression) -> g.Expression:
        return g.RuleStep(part.labels) if isinstance(part, g.RuleTest) and part.labels.query else part

    tested = (part.labels.query for part in g.parts_of(grammar) if isinstance(part, g.RuleTest))
    if queries := tuple(dict.fromkeys(filter(None, tested))):
        rules = {
            name: replace(rule, body=g.rewrite(rule.body, as_step)) for name, rule in grammar.rules.items()
        }
        yield plan_network(g.Grammar(grammar.start, rules), True, Goal.ROWS), queries
