"""What the engine must know of a recursive group: what a new row can lead to, and what bounds its values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from functools import cached_property

from ..values import conditions as c
from .formula import Either, Every, Formula, Holds, Join, Listed, Not, Relation, conjuncts, links
from .named_paths import Aggregation, Projection

ALWAYS, NEVER = Join(()), Either(())

# The atom of a member, and the formulas to join to its new rows.
Trigger = tuple[Listed, tuple[Formula, ...]]


def is_recursive(stratum: tuple[Relation, ...]) -> bool:
    """The stratum is not that of the answer, which may list a relation of its own name."""
    return any(each.name in other.body.listed | other.body.consulted for each in stratum for other in stratum)


@dataclass(frozen=True, eq=False)
class Clause:
    """One of the alternatives of a member."""

    head: Relation
    formula: Formula
    members: frozenset[str]

    @staticmethod
    def of(group: tuple[Relation, ...]) -> list[Clause]:
        members = frozenset(relation.name for relation in group)
        return [
            Clause(head, option, members)
            for head in group
            for option in (head.body.options if isinstance(head.body, Either) else [head.body])
        ]

    @property
    def projection(self) -> Projection | None:
        return self.formula if isinstance(self.formula, Projection) and self.head.results else None

    @property
    def body(self) -> Formula:
        return self.projection.body if self.projection else self.formula

    @cached_property
    def atoms(self) -> list[Listed]:
        return [part for part in self.body.walk() if isinstance(part, Listed) and part.query in self.members]

    @cached_property
    def items(self) -> dict[str, c.Term | Aggregation]:
        return dict(zip(self.head.results, self.projection.items, strict=True)) if self.projection else {}

    @property
    def aggregates(self) -> bool:
        """Whether it has an aggregate over members, whose row is outdated by the next for the same nodes."""
        return any(isinstance(item, Aggregation) and item.is_recursive for item in self.items.values())

    def at_the_start(self) -> Clause:
        """The same while the members have no rows, which is often far simpler."""
        body = _while_empty(self.body, self.members)
        return replace(self, formula=replace(self.projection, body=body) if self.projection else body)

    @cached_property
    def triggers(self) -> list[Trigger]:
        """Together they find every assignment that new rows make true (semi-naive evaluation)."""
        return list(_made_true(self.body, self.members))


def _while_empty(formula: Formula, members: Set[str]) -> Formula:
    if members.isdisjoint(formula.listed):
        return formula
    inner = [_while_empty(operand, members) for operand in formula.operands]
    match formula:
        case Not():
            return ALWAYS if inner[0] is NEVER else Not(inner[0])
        case Every(local):
            return Not(Join((inner[0],), local)) if inner[1] is NEVER else Every(local, *inner)
        case Either() if options := tuple(option for option in inner if option is not NEVER):
            return Either(options) if len(options) > 1 else options[0]
        case Join(_, local) if NEVER not in inner:
            return Join(tuple(inner), local)
    return NEVER


def _made_true(formula: Formula, members: Set[str]) -> Iterator[Trigger]:
    match formula:
        case _ if members.isdisjoint(formula.listed):
            pass
        case Listed():
            yield formula, ()
        case Either(options):
            yield from (trigger for option in options for trigger in _made_true(option, members))
        case Join(parts):
            for part in parts:
                others = [other for other in parts if other is not part]
                yield from ((atom, (*rest, *others)) for atom, rest in _made_true(part, members))
        case _:
            # A new row may be the last that a FORALL was waiting for, so those around it are tested again.
            yield from ((atom, (*around, formula)) for atom, around in _touching(formula, members))


def _touching(formula: Formula, members: Set[str]) -> Iterator[Trigger]:
    """These find at least the assignments for which new rows change the truth of the formula."""
    if isinstance(formula, Listed) and formula.query in members:
        yield formula, ()
    required = conjuncts(formula.guard if isinstance(formula, Every) else formula)
    fixed = [
        part
        for part in required
        if members.isdisjoint(part.listed) and links(part) and part.values == part.supplies
    ]
    for operand in formula.operands:
        yield from ((atom, (*around, *fixed)) for atom, around in _touching(operand, members))


def passed_on(clauses: list[Clause], name: str, column: int) -> dict[str, int] | None:
    """For each member, a column that only ever gets its node from the same column of the rows it rests on.

    The rows of some nodes in that column can then be found without the others.
    """
    columns, pending = {name: column}, [name]
    for member in pending:
        for clause in (clause for clause in clauses if clause.head.name == member):
            variable = clause.head.variables[columns[member]]
            if clause.members & clause.body.consulted:
                return None
            for atom in clause.atoms:
                if variable not in atom.columns:
                    return None
                if atom.query not in columns:
                    columns[atom.query] = atom.columns.index(variable)
                    pending.append(atom.query)
                if atom.columns[columns[atom.query]] != variable:
                    return None
    return columns


@dataclass(frozen=True)
class Calculations:
    """The columns that a group calculates from its own values, by member, and what may keep them finite.

    With `is_bounded`, they are remainders, or a comparison limits them in the direction in which they go.
    With `is_blind`, they only add and multiply, and no row depends on their values, so on a cycle they
    never end.
    """

    columns: dict[str, str]
    is_bounded: bool
    is_blind: bool

    @staticmethod
    def of(clauses: list[Clause]) -> Calculations:
        columns, parts, operators = {}, list[c.Condition | c.Term](), set[str]()
        is_read = is_open = False
        for clause in clauses:
            passed = {name for atom in clause.atoms for name in atom.results}
            for column, item in clause.items.items():
                if not isinstance(item, Aggregation) and c.is_calculated(item) and passed & c.variables(item):
                    columns[clause.head.name] = column
                    parts += (part for part in c.walk(item) if passed & c.variables(part))
                    is_open |= not (isinstance(item, c.Arithmetic) and item.operator == "%")
            atoms = [part for part in clause.body.walk() if isinstance(part, Listed | Projection | Holds)]
            uses = Counter(name for atom in atoms for name in atom.values & passed)
            is_read |= any(count > 1 for count in uses.values())
            for atom in (atom for atom in atoms if isinstance(atom, Holds)):
                operators.update(_operators_on(atom.condition, passed))
        falls = any(isinstance(part, c.Arithmetic) and part.operator in "-/" for part in parts)
        is_bounded = not is_open or not operators.isdisjoint((">", ">=") if falls else ("<", "<="))
        return Calculations(columns, is_bounded, not is_read and all(map(_adds_or_multiplies, parts)))


def _operators_on(condition: c.Condition, variables: Set[str]) -> Iterator[str]:
    """As they read with one of the variables on their left."""
    if isinstance(condition, c.Compare) and condition.operator in c.MIRRORED:
        if variables & c.variables(condition.left):
            yield condition.operator
        if variables & c.variables(condition.right):
            yield c.MIRRORED[condition.operator]


def _adds_or_multiplies(part: c.Condition | c.Term) -> bool:
    return isinstance(part, c.Leaf | c.ListOf) or (isinstance(part, c.Arithmetic) and part.operator in "+-*")
