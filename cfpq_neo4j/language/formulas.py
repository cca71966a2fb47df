"""The checks on a query's formula: its atoms, its named paths and its variables."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from ..errors import counted
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions
from .items import aggregates, is_known, measures
from .report import Report, did_you_mean
from .scopes import Kind, Resolver, Slot

COMPARISONS = ("eq", "el", "prefix")


def named_paths(formula: tree.Formula) -> list[tree.Pattern]:
    """The patterns that name a path for this conjunction."""
    return [
        part for part in tree.conjuncts(formula) if isinstance(part, tree.Pattern) and part.path is not None
    ]


def all_paths(formula: tree.Formula) -> set[str]:
    return {
        node.path for node in tree.walk(formula) if isinstance(node, tree.Pattern) and node.path is not None
    }


def node_variables(atom: tree.Expression | tree.Formula) -> tuple[str, ...]:
    """The node variables that an atom mentions, and all that an `Atom` lists."""
    match atom:
        case tree.Atom():
            return atom.variables
        case tree.Pattern():
            return tuple(end.variable for end in (atom.source, atom.target) if end.variable is not None)
        case tree.HasLabel():
            return (atom.variable,)
        case tree.SameNode():
            return (atom.left, atom.right)
        case tree.Holds():
            return c.owners(atom.condition)
    return ()


def variables_in(atom: tree.Expression | tree.Formula) -> tuple[str, ...]:
    """The node, relationship and value variables that an atom mentions."""
    if isinstance(atom, tree.Pattern) and atom.relationship:
        return (*node_variables(atom), atom.relationship)
    values = c.variables(atom.condition) if isinstance(atom, tree.Holds) else ()
    return (*node_variables(atom), *sorted(values))


class FormulaChecker:
    """Checks one query, and tells its atoms over paths from those over nodes."""

    def __init__(
        self, query: tree.Query, names: Definitions, kinds: Mapping[Slot, Kind], report: Report
    ) -> None:
        self._query = query
        self._names = names
        self._report = report
        self._resolver = Resolver(query, names, kinds, report)
        self._paths = all_paths(query.body)

    def check(self, body: tree.Formula) -> tree.Query:
        """`body` is the query's own, after `hoisted`."""
        self._check_safety(self._query.body)
        query = replace(self._query, body=body)
        needed = {*query.paths, *(measure.path for measure in measures(query))}
        for path in sorted(needed - {pattern.path for pattern in named_paths(query.body)}):
            self._report.error(
                f"The path {quote_name(path)} is {'a column' if path in query.paths else 'measured'}, "
                "but is named under NOT, OR or FORALL.",
                query.position,
                "Name it in the query's outermost conjunction. For OR, write several queries of one name.",
            )
        return replace(query, body=self._conjunction(body, frozenset()))

    def _conjunction(self, formula: tree.Formula, outer: frozenset[str | None]) -> tree.Formula:
        """`outer` holds the paths of the conjunctions around this one."""
        own: set[str | None] = set()
        for pattern in named_paths(formula):
            if pattern.path in own | outer:
                hint = "To make one path match a second rule, write Rule(p)."
                self._report.error(
                    f"The path {quote_name(pattern.path or '')} is named twice.", pattern.position, hint
                )
            own.add(pattern.path)
        parts = [self._conjunct(part, frozenset(own), outer) for part in tree.conjuncts(formula)]
        return replace(formula, operands=tuple(parts)) if isinstance(formula, tree.Conjunction) else parts[0]

    def _conjunct(
        self, part: tree.Formula, own: frozenset[str | None], outer: frozenset[str | None]
    ) -> tree.Formula:
        atom, negated = tree.without_not(part)
        if isinstance(atom, tree.Atom) and self._is_over_paths(atom):
            atom = tree.PathAtom(atom.call, atom.variables, position=atom.position)
        if isinstance(atom, tree.PathAtom):
            return self._path_atom(replace(atom, negated=negated), own)
        if isinstance(part, tree.Exists | tree.Forall):
            self._check_nodes(part.variables, part)
        if isinstance(part, tree.Negation | tree.Disjunction | tree.Exists | tree.Forall):
            return tree.map_operands(part, partial(self._conjunction, outer=own | outer))
        if isinstance(part, tree.Atom):
            return self._node_atom(part)
        if isinstance(part, tree.Holds) and not all(map(is_known, c.walk(part.condition))):
            return part  # That is reported, and says more about a path in it.
        self._check_nodes(node_variables(part), part)
        if isinstance(part, tree.Pattern):
            return replace(part, expression=self._resolver.resolve(part.expression))
        if isinstance(part, tree.Holds) and getattr(part.condition, "right", None) == c.Literal(None):
            self._report.warning("A comparison with null is never true.", part.position, "Use IS NULL.")
        return part

    def _check_nodes(self, variables: tuple[str, ...], part: tree.Formula) -> None:
        for name in sorted(self._paths.intersection(variables))[:1]:
            hint = "Paths need no EXISTS. Compare them with eq(p, q), el(p, q), prefix(p, q) or a tuple rule."
            self._report.error(
                f"{quote_name(name)} is a path, and a node is needed here.", part.position, hint
            )

    def _is_over_paths(self, atom: tree.Atom) -> bool:
        return not self._paths.isdisjoint(atom.variables) or self._is_comparison(atom.call)

    def _is_comparison(self, call: tree.Call) -> bool:
        """A program's own rule or query hides the built-in of its name."""
        return call.name.lower() in COMPARISONS and call.name not in self._names and not call.arguments

    def _node_atom(self, atom: tree.Atom) -> tree.Atom:
        call, name = atom.call, quote_name(atom.call.name)
        is_query = call.name in self._names.queries and call.name not in self._names.rules
        head = self._names.head(call.name) if is_query else tree.Head(("x", "y"), ("x", "y"))
        if self._names.of(call.name) and len(atom.variables) != len(head.listed):
            has = counted(len(head.listed), "node and value column" if head.values else "node column")
            hint = f"Write {name}({', '.join(map(quote_name, head.listed))})."
            hint += " Other queries see only its node and value columns." if head.paths else ""
            self._report.error(f"{name} has {has}, and is given {len(atom.variables)}.", atom.position, hint)
        if is_query and not call.arguments:
            return atom
        return replace(atom, call=self._call(call))

    def _call(self, call: tree.Call) -> tree.Call:
        if call.name not in self._names:
            name = quote_name(call.name)
            hint = did_you_mean(call.name, self._names.uses)
            hint = hint or f"For a type write (x)-/ :{name} /->(y), for a label x:{name}."
            self._report.error(f"There is no rule or query {name}.", call.position, hint)
            return call
        resolved = self._resolver.resolve(call)
        assert isinstance(resolved, tree.Call)
        return resolved

    def _path_atom(self, atom: tree.PathAtom, own: frozenset[str | None]) -> tree.Formula:
        for path in [path for path in atom.paths if path not in own][:1]:
            name = quote_name(path)
            if path in self._paths:
                message = f"The path {name} is named in another conjunction."
                hint = (
                    "An atom over paths stands beside their patterns, perhaps with a NOT of its own, "
                    "and not inside a further NOT (…), OR or FORALL."
                )
            else:
                message, hint = f"{name} is not a path.", f"Name one first: {name} = (x)-/ … /->(y)"
            self._report.error(message, atom.position, hint)
        if self._is_comparison(atom.call):
            return self._comparison(atom)
        if atom.negated and len(atom.paths) > 1:
            message = f"NOT cannot stand before {quote_name(atom.call.name)} on several paths."
            hint = "It takes a regular rule on one path, as in NOT Rule(p), or else eq, el or prefix."
            self._report.error(message, atom.position, hint)
        return replace(atom, call=self._call(atom.call))

    def _comparison(self, atom: tree.PathAtom) -> tree.Formula:
        relation, count = atom.call.name.lower(), len(atom.paths)
        if count < 2 or (count > 2 and relation == "prefix"):
            more = " or more" if relation != "prefix" else ""
            self._report.error(f"{atom.call.name} compares two paths{more}.", atom.position)
            return tree.Conjunction(())
        return tree.PathComparison(relation, atom.paths, atom.negated, position=atom.position)

    def _check_safety(self, body: tree.Formula) -> None:
        free = list(occurrences(body, frozenset(self._query.head.nodes)))
        safe = {name for name, negated, _ in free if not negated} | self._paths | self._query.value_variables
        for name, _, atom in free:
            if name not in safe and name in node_variables(atom):
                safe.add(name)
                quoted = quote_name(name)
                self._report.error(
                    f"{quoted} occurs only under NOT or FORALL, so it is unclear where it is chosen.",
                    atom.position,
                    f"Write an explicit EXISTS: NOT EXISTS {quoted} (…) or EXISTS {quoted} (NOT …).",
                )


def free_variables(formula: tree.Formula) -> list[str]:
    """Those that no quantifier names, in the order of their first mention."""
    return list(dict.fromkeys(name for name, _, _ in occurrences(formula)))


def occurrences(
    formula: tree.Formula, bound: frozenset[str] = frozenset(), negated: bool = False
) -> Iterator[tuple[str, bool, tree.Formula]]:
    """Each mention of a variable that is not bound, and whether it stands under NOT or FORALL."""
    match formula:
        case tree.Negation(operand):
            yield from occurrences(operand, bound, True)
        case tree.Conjunction(operands) | tree.Disjunction(operands):
            for operand in operands:
                yield from occurrences(operand, bound, negated)
        case tree.Exists(variables, body) | tree.Forall(variables, body):
            yield from occurrences(body, bound.union(variables), negated or isinstance(formula, tree.Forall))
        case _:
            yield from ((name, negated, formula) for name in variables_in(formula) if name not in bound)


# Opening up an EXISTS that stands between a named path and what uses it.
# In `p = …, EXISTS z (q = (z)-/ … /->(), el(p, q))` both paths belong to one conjunction in all but form.


def hoisted(query: tree.Query, report: Report) -> tree.Formula:
    """The query's body, with each such EXISTS moved out to the whole of its conjunction."""
    if not all_paths(query.body):
        return query.body
    paths = {*query.paths, *(measure.path for measure in measures(query))}
    variables, body = _Hoister(query).conjunction(query.body, paths)
    # At the top, a variable is existential by itself, unless an aggregate would count its values.
    if not variables or all(one.function in ("min", "max") for one in aggregates(query)):
        return body
    if paths:
        message = "Beside count, sum or avg, an EXISTS cannot stand between a path and what uses it."
        report.error(message, query.position, "Name the paths in the outermost conjunction.")
        return body
    return tree.Exists(variables, body, position=body.position)


def _mentions(formula: tree.Formula) -> Counter[str]:
    names: Counter[str] = Counter()
    for part in tree.walk(formula):
        names.update(variables_in(part))
        if isinstance(part, tree.PathAtom):
            names.update(part.paths)
        elif isinstance(part, tree.Pattern) and part.path:
            names[part.path] += 1
    return names


class _Hoister:
    def __init__(self, query: tree.Query) -> None:
        self._paths = all_paths(query.body)
        self._everywhere = _mentions(query.body) + Counter((*query.head.nodes, *query.paths))

    def conjunction(self, formula: tree.Formula, needed: set[str]) -> tuple[tuple[str, ...], tree.Formula]:
        """The variables that were moved out, and the rest. `needed` are names that are used further out."""
        variables: list[str] = []
        parts: list[tree.Formula] = []
        pending = list(reversed(tree.conjuncts(formula)))
        unnamed = [
            set(_mentions(part)) - all_paths(part)
            for part in pending
            if isinstance(part, tree.Exists)
            or isinstance(tree.without_not(part)[0], tree.Atom | tree.PathAtom)
        ]
        needed = needed.union(*unnamed) & self._paths
        while pending:
            part = pending.pop()
            if isinstance(part, tree.Exists) and self._is_in_the_way(part, needed):
                variables += [name for name in part.variables if name not in self._paths]
                pending += reversed(tree.conjuncts(part.body))
            else:
                parts += tree.conjuncts(self._inside(part))
        whole = parts[0] if len(parts) == 1 else tree.Conjunction(tuple(parts), position=formula.position)
        return tuple(variables), whole

    def _is_in_the_way(self, quantified: tree.Exists, needed: set[str]) -> bool:
        """One whose variable is also a name outside it stays, and the checker then reports its paths."""
        inside = _mentions(quantified)
        return not needed.isdisjoint(inside) and all(
            inside[v] == self._everywhere[v] for v in quantified.variables
        )

    def _closed(self, formula: tree.Formula) -> tree.Formula:
        variables, body = self.conjunction(formula, set())
        return tree.Exists(variables, body, position=formula.position) if variables else body

    def _inside(self, part: tree.Formula) -> tree.Formula:
        if not isinstance(part, tree.Exists):
            return tree.map_operands(part, self._closed)
        # Naming a path is already to say that there is one.
        nodes = tuple(name for name in part.variables if name not in all_paths(part.body))
        body = self._closed(part.body)
        return replace(part, variables=nodes, body=body) if nodes else body
