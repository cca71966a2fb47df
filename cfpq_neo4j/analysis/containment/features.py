"""What a rule or query mentions, what can take an answer away from it, and what no proof covers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ...language import tree
from ...language.definitions import Definitions, calls
from ...values import Value
from ...values import conditions as c
from ...values.conditions import quote_name, show_condition
from .implication import comparisons, near


@dataclass
class Features:
    """With `monotone`, an answer stays when relationships are added, nodes merged or labels added.

    The exceptions are the types and labels that it negates, and merging if it has `inequality`.
    """

    types: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    negated_types: list[str] = field(default_factory=list)
    negated_labels: list[str] = field(default_factory=list)
    # For each property that it reads, values worth trying.
    edge_values: dict[str, list[Value]] = field(default_factory=dict)
    node_values: dict[str, list[Value]] = field(default_factory=dict)
    inequality: bool = False
    negation: bool = False
    conditions: bool = False
    compares_paths: bool = False

    @property
    def monotone(self) -> bool:
        return not (self.negation or self.conditions)


def features(statements: list[tree.Rule | tree.Query], params: Mapping[str, Value]) -> Features:
    found = Features()
    for statement in statements:
        for part in tree.walk(statement.body):
            _note_names(part, found)
            _note_values(part, params, found)
            found.inequality |= isinstance(part, tree.SameNode) and part.negated
            found.negation |= isinstance(part, tree.Negation | tree.Forall)
            if isinstance(part, tree.PathAtom | tree.PathComparison):
                found.compares_paths |= len(part.paths) > 1
                found.negation |= part.negated
    return found


def _note_names(part: tree.Expression | tree.Formula, found: Features) -> None:
    match part:
        case tree.Step(types):
            _note(types, found.types, found.negated_types)
        case tree.NodeTest(labels) | tree.HasLabel(_, labels):
            _note(labels, found.labels, found.negated_labels)
        case tree.Pattern(source, _, target):
            for labels in (*source.labels, *target.labels):
                _note(labels, found.labels, found.negated_labels)


def _note(names: c.Names, mentioned: list[str], negated: list[str]) -> None:
    for known in (mentioned, negated) if names.negated else (mentioned,):
        known.extend([name for name in names.names if name not in known])


def _note_values(part: tree.Expression | tree.Formula, params: Mapping[str, Value], found: Features) -> None:
    if isinstance(part, tree.Call):  # `:?t` can take the name of a type from a literal.
        found.conditions |= any(not isinstance(one, tree.Expression | c.Variable) for one in part.arguments)
    if not isinstance(part, tree.Step | tree.NodeTest | tree.Holds):
        return
    values = found.edge_values if isinstance(part, tree.Step) else found.node_values
    bound = {
        binding.term.name for binding in getattr(part, "bindings", ()) if isinstance(binding.term, c.Property)
    }
    for name in sorted(c.properties(part.condition) | bound):
        values.setdefault(name, [])
    found.conditions |= bool(bound) or not all(map(_is_same_node, c.conjuncts(part.condition)))
    for test in comparisons(part.condition):
        for name in c.properties(test):
            values[name] += [other for value in _constants(test, params) for other in near(value)]


def _is_same_node(test: c.Condition) -> bool:
    return isinstance(test, c.Compare) and (test.operator, test.left) == ("=", c.This())


def _constants(test: c.Compare, params: Mapping[str, Value]) -> Iterator[Value]:
    for leaf in c.leaves(test):
        if isinstance(leaf, c.Literal | c.Parameter):
            yield leaf.value if isinstance(leaf, c.Literal) else params.get(leaf.name)


def out_of_scope(statements: list[tree.Rule | tree.Query], names: Definitions) -> str | None:
    """Why these statements cannot be compared, if they cannot."""
    for statement in statements:
        for obstacle in _obstacles(statement, names):
            return f"{quote_name(statement.name)} {obstacle}, which contains does not reason about."
    return None


def _obstacles(statement: tree.Rule | tree.Query, names: Definitions) -> Iterator[str]:
    if statement.name in names.recursive:
        yield "is in a recursive group"
    if isinstance(statement, tree.Query) and (statement.items or statement.value_variables):
        yield "has values or names a relationship"
    for part in tree.walk(statement.body):
        is_named = isinstance(part, tree.PathAtom) or (isinstance(part, tree.Pattern) and part.path)
        if is_named and any(call.name in names.hops for call in calls(part)):
            yield "names a path with a hop"
        if isinstance(part, tree.Call):
            for argument in part.arguments:
                if isinstance(argument, c.Term) and c.is_calculated(argument):
                    yield f"calculates the argument {show_condition(argument)}"
        elif isinstance(part, tree.Step | tree.NodeTest | tree.Holds):
            yield from (f"uses {show_condition(one)}" for one in c.walk(part.condition) if _is_opaque(one))


def _is_opaque(part: c.Condition | c.Term) -> bool:
    match part:
        case c.Arithmetic("/" | "%") | c.Compare("=~") | c.Property(with_this=True):
            return True
    return isinstance(part, c.Function | c.Case | c.TimePart)
