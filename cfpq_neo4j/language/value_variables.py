"""Which variables of a query stand for values or relationships, and whether an atom binds each of them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

from ..errors import Position, ProgramError
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions, Statement
from .formulas import all_paths, free_variables, occurrences
from .items import aggregates, check_terms, term_of, variable_of, with_measure
from .report import Report, did_you_mean

_FROM_ATOM = "A value variable comes from a value column of another query, as in Fare(a, b, price)."


def with_values(statements: Sequence[Statement], broken: Collection[str], report: Report) -> list[Statement]:
    """The statements with the kinds of all columns and variables settled, callees first."""
    names = Definitions(statements, broken)
    settled: dict[int, tree.Query] = {}
    heads: dict[str, tree.Head] = {}
    for group in names.groups:
        queries = [query for name in group for query in names.queries.get(name, ())]
        if not names.recursive.keys().isdisjoint(group):
            _guess_heads(queries, names, heads)
        for query in queries:
            settled[id(query)] = _Values(query, names, heads, report).settled()
            heads.setdefault(query.name, settled[id(query)].head)
    return [settled.get(id(statement), statement) for statement in statements]


def _guess_heads(group: Sequence[tree.Query], names: Definitions, heads: dict[str, tree.Head]) -> None:
    """A column that one query of a recursive group makes a value is one in those that pass it on."""
    is_changing = True
    while is_changing:
        is_changing = False
        for query in group:
            head = _Values(query, names, heads, Report(silent=True)).settled().head
            if query.name not in heads or len(head.values) > len(heads[query.name].values):
                heads[query.name], is_changing = head, True


class _Values:
    def __init__(
        self, query: tree.Query, names: Definitions, heads: dict[str, tree.Head], report: Report
    ) -> None:
        self._paths = all_paths(query.body)
        path_columns = frozenset(query.columns).difference(query.head.values) & self._paths
        self._query = replace(query, paths=path_columns)
        self._report = report
        self._values: set[str] = set()
        # The types that each can have. Like a value, it comes only from an atom that binds it.
        self._relationships: dict[str, c.Names] = {}
        # Where each is first used as a node.
        self._nodes: dict[str, Position | None] = {}
        # These are not reported again. The variables of an atom that is itself wrong are among them.
        self._reported: set[str] = set()
        for part in tree.walk(query.body):
            self._note_kinds(part, names, heads)
        self._values -= self._paths

    def _note_kinds(
        self, part: tree.Expression | tree.Formula, names: Definitions, heads: dict[str, tree.Head]
    ) -> None:
        nodes: Sequence[str | None] = ()
        match part:
            case tree.Atom(call, variables):
                head = tree.Head() if call.name in names.rules else heads.get(call.name)
                if head is None or len(head.listed) != len(variables):
                    self._reported.update(variables)
                    return
                given = dict(zip(head.listed, variables, strict=True))
                self._values.update(given[column] for column in head.values if column in given)
                nodes = [given[column] for column in head.nodes]
            case tree.Pattern(source, _, target):
                nodes = (source.variable, target.variable)
                if part.relationship:
                    self._note_relationship(part.relationship, part.step.types)
            case tree.HasLabel(variable):
                nodes = (variable,)
        for node in filter(None, nodes):
            self._nodes.setdefault(node, part.position)

    def _note_relationship(self, name: str, types: c.Names) -> None:
        known = self._relationships.get(name, types)
        united = replace(types, names=tuple(dict.fromkeys(known.names + types.names)))
        self._relationships[name] = c.ANY if known.negated or types.negated else united

    def settled(self) -> tree.Query:
        query = self._query
        others = {"node": self._nodes, "value": self._values, "path": self._paths, "column": query.columns}
        for name, kind in product(self._relationships, others):
            if name in others[kind]:
                hint = f"A column holds {quote_name(name)}.property or type({quote_name(name)})."
                hint = hint if kind == "column" else "Rename one of them."
                self._error(name, f"is a relationship, and cannot also be a {kind}.", query.position, hint)
        for name in sorted(self._values & self._nodes.keys()):
            self._error(
                name, "is a node here, and a value elsewhere.", self._nodes[name], "Rename one of them."
            )
        body = tree.map_atoms(query.body, self._atom)
        if not aggregates(query):
            in_head = {variable_of(leaf) for item in query.items for leaf in c.leaves(term_of(item))}
            uses = (name for name, _, _ in occurrences(body) if name in self._relationships.keys() - in_head)
            body = _scoped(body, Counter(uses))
        free = set(free_variables(body))
        self._check_bound(body, free)
        written = {item.name: self._item(item, free | set(query.head.nodes)) for item in query.items}
        for name in self._values.intersection(query.columns).difference(written):
            written[name] = tree.Item(
                name, c.Variable(name, position=query.position), position=query.position
            )
            self._check_known(name, query.position, free)
        items = tuple(written[column] for column in query.columns if column in written)
        return replace(query, body=body, items=items, value_variables=self._bound_by_atoms)

    @property
    def _bound_by_atoms(self) -> frozenset[str]:
        return frozenset({*self._values, *self._relationships})

    def _error(self, name: str, rest: str, position: Position | None, hint: str) -> None:
        if name not in self._reported:
            self._reported.add(name)
            self._report.error(f"{quote_name(name)} {rest}", position, hint)

    def _atom(self, atom: tree.Formula) -> tree.Formula:
        if isinstance(atom, tree.SameNode) and self._bound_by_atoms & {atom.left, atom.right}:
            are_relationships = {atom.left, atom.right} <= self._relationships.keys()
            atom = tree.Holds(atom.as_comparison(), position=atom.position)
            if are_relationships:
                return atom
        return replace(atom, condition=self._term(atom.condition)) if isinstance(atom, tree.Holds) else atom

    def _term(self, part: c.Part) -> c.Part:
        """`v.year` is a part of a time if `v` is a value."""

        def settle(inner: c.Term) -> c.Term:
            match inner:
                case c.Property(name, str(owner)) if owner in self._values:
                    return c.TimePart(
                        c.Variable(owner, position=inner.position), name, position=inner.position
                    )
                case c.Property(_, str(owner)) if owner in self._relationships:
                    return replace(inner, types=self._relationships[owner])
                case c.Function("type", (c.Variable(owner),)) if owner in self._relationships:
                    return c.TypeName(owner, position=inner.position)
            return inner

        part = c.rewrite(part, settle)
        if check_terms(part, self._report):
            for leaf in c.leaves(part):
                if isinstance(leaf, c.Variable) and leaf.name not in self._values:
                    self._report_no_value(leaf)
        return part

    def _report_no_value(self, variable: c.Variable) -> None:
        name, at = variable.name, variable.position
        if name in self._paths:
            hint = "Measure it in the head, as in min(length(p)) AS steps, and use that column."
            self._error(name, "is a path, and a value is needed here.", at, hint)
        elif name in self._nodes or name in self._relationships:
            hint = f"Use one of its properties, as in {quote_name(name)}.name."
            kind = "node" if name in self._nodes else "relationship"
            self._error(name, f"is a {kind}, and a value is needed here.", at, hint)
        elif name in self._query.head.values:
            hint = "To filter by it, use this query in another: Big(x, n) :- Size(x, n), n > 10;"
            self._error(name, "is a column of this query, which the query itself cannot read.", at, hint)
        else:
            hint = f"Text goes in quotes, and a property is written x.name. {_FROM_ATOM}"
            self._error(name, "has no value.", at, did_you_mean(name, self._values) or hint)

    def _item(self, item: tree.Item, known: set[str]) -> tree.Item:
        if item.name in self._paths or item.name in self._nodes:
            kind = "path" if item.name in self._paths else "node"
            self._error(
                item.name, f"is a value here, and a {kind} in the body.", item.position, "Rename one of them."
            )
        try:
            item = with_measure(item, self._paths)
        except ProgramError as error:
            self._report.add(error)
            return item
        value, term = item.value, term_of(item)
        if isinstance(value, tree.Aggregate) and isinstance(value.argument, tree.PathMeasure):
            check_terms(value.argument.weight, self._report)
        if not isinstance(value, tree.Aggregate):
            item = replace(item, value=self._term(value))
        elif term and not (value.function == "count" and isinstance(term, c.Variable)):
            item = replace(item, value=replace(value, argument=self._term(term)))
        for leaf in c.leaves(term):
            if name := variable_of(leaf):
                self._check_known(name, leaf.position, known)
        return item

    def _check_known(self, name: str, position: Position | None, known: set[str]) -> None:
        if name not in known:
            hint = "The head sees the variables of the body that no EXISTS or FORALL names."
            self._error(name, "is not a variable of the body.", position, did_you_mean(name, known) or hint)

    def _check_bound(self, body: tree.Formula, free: set[str]) -> None:
        scopes: list[tuple[Collection[str], tree.Formula, bool]] = [(free, body, True)]
        scopes += [
            (part.variables, part.body, isinstance(part, tree.Exists))
            for part in tree.walk(body)
            if isinstance(part, tree.Exists | tree.Forall)
        ]
        for variables, formula, holds in scopes:
            values = self._bound_by_atoms.intersection(variables)
            for name in sorted(values and values - _bound(formula, holds)):
                quoted = quote_name(name)
                binder = f"Query(x, {quoted})" if name in self._values else f"(x)-[{quoted}]->()"
                hint = (
                    "One must, outside NOT and in every branch of an OR. "
                    f"If only one part needs it, write EXISTS {quoted} (…) around that part."
                    if holds
                    else f"Say which are meant: FORALL {quoted} (NOT {binder} OR …)."
                )
                places = (atom.position for one, _, atom in occurrences(formula) if one == name)
                kind = "value" if name in self._values else "relationship"
                self._error(
                    name, f"is a {kind} that no atom is sure to bind.", next(places, formula.position), hint
                )


def _scoped(formula: tree.Formula, uses: Counter[str]) -> tree.Formula:
    """A relationship that has all its `uses` in one branch of an OR is chosen in that branch."""
    if not isinstance(formula, tree.Conjunction | tree.Disjunction):
        return formula
    operands = [_scoped(operand, uses) for operand in formula.operands]
    for at, branch in enumerate(operands if isinstance(formula, tree.Disjunction) else ()):
        own = Counter(name for name, _, _ in occurrences(branch))
        if local := tuple(name for name in own if own[name] == uses[name]):
            operands[at] = tree.Exists(local, branch, position=branch.position)
    return replace(formula, operands=tuple(operands))


def _bound(formula: tree.Formula, holds: bool) -> set[str]:
    """The variables that some atom lists wherever the formula holds or, without `holds`, fails."""
    match formula:
        case tree.Atom(_, variables) if holds:
            return set(variables)
        case tree.Pattern(relationship=str(variable)) if holds:
            return {variable}
        case tree.Negation(operand):
            return _bound(operand, not holds)
        case tree.Conjunction(operands) | tree.Disjunction(operands):
            each = [_bound(operand, holds) for operand in operands] or [set()]
            return (
                set.union(*each)
                if holds == isinstance(formula, tree.Conjunction)
                else set.intersection(*each)
            )
        case tree.Exists(variables, body) | tree.Forall(variables, body):
            if holds == isinstance(formula, tree.Exists):
                return _bound(body, holds).difference(variables)
    return set()
