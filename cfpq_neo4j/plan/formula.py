"""A relation's plan: a formula over node and value variables, whose atoms are path rules and other relations.

No quantifier hides a variable. The order of the joins is left to the engine, which knows the data.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from textwrap import indent

from ..values import conditions as c
from .measures import LENGTH, Measure
from .needs import Needs
from .network import Network

# The name of a query, and whether its rows have their values, which a test does not see.
RelationKey = tuple[str, bool]


@dataclass(frozen=True, eq=False)
class PathRule:
    """The operator that finds the pairs of nodes which a path expression joins.

    `networks` is keyed by (backward, few sources), and may lack a direction that nobody will ask for. With a
    `finder`, it is solved forwards although only targets are given, from the nodes that the finder leads to.

    `steps` are all that its paths can take, and `longest` is the most steps in a path, if there is a most.
    With `reflexive`, every node matches itself. Unless it is `reversible`, asking from the targets solves it
    for all nodes. `queries` are those that it uses as hops or tests.

    `cost` says which paths are the cheapest, and pairs that cost more than `bound` may be left out. Beside
    any other cost than `LENGTH`, the networks themselves keep to `max_length`.
    """

    text: str
    networks: Mapping[tuple[bool, bool], Network]
    steps: tuple[tuple[c.Names, c.Direction], ...]
    longest: int | None
    reflexive: bool
    reversible: bool
    queries: frozenset[str]
    cost: Measure = LENGTH
    bound: float | None = None
    max_length: int | None = None
    finder: Network | None = None

    def goes_backward(self, given: Collection[int]) -> bool:
        """Whether it starts at the targets, when the nodes of these columns are given."""
        return (True, True) in self.networks and set(given) == {1}


class Formula:
    """The engine keys what it learns by formulas, so most compare by identity, which is quick."""

    @property
    def operands(self) -> tuple[Formula, ...]:
        return ()

    @property
    def mentions(self) -> tuple[str, ...]:
        return tuple(variable for operand in self.operands for variable in operand.variables)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The free variables, in the order of their first mention."""
        return tuple(dict.fromkeys(self.mentions))

    @cached_property
    def values(self) -> frozenset[str]:
        """Those of the variables that stand for values."""
        return frozenset(name for each in self.operands for name in each.values if name in self.variables)

    @cached_property
    def supplies(self) -> frozenset[str]:
        """The value variables that it gives values to. The others must have theirs before it is joined."""
        return frozenset()

    @cached_property
    def projects(self) -> bool:
        """Whether it has rows of a query with values written out in it."""
        return any(part.supplies for part in self.walk())

    @cached_property
    def listed(self) -> frozenset[str]:
        """The relations whose rows it joins."""
        return frozenset(part.query for part in self.walk() if isinstance(part, Listed))

    @cached_property
    def consulted(self) -> frozenset[str]:
        """The relations that its paths use as hops or tests."""
        return frozenset(name for operand in self.operands for name in operand.consulted)

    @cached_property
    def adds_length(self) -> bool:
        """Whether it names paths that count towards the total length of a row."""
        return any(operand.adds_length for operand in self.operands)

    @property
    def measures(self) -> list[Measure]:
        """What it measures itself, apart from its operands."""
        return []

    def walk(self) -> Iterator[Formula]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def lines(self) -> str:
        """The formula with one atom to a line."""
        return str(self)


@dataclass(frozen=True, eq=False)
class Related(Formula):
    rule: PathRule
    source: str
    target: str

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.source, self.target)

    @cached_property
    def consulted(self) -> frozenset[str]:
        return self.rule.queries

    def __str__(self) -> str:
        atom = f"({c.quote_name(self.source)})-/ {self.rule.text} /->({c.quote_name(self.target)})"
        return atom if self.rule.bound is None else f"{atom} up to a cost of {self.rule.bound}"


@dataclass(frozen=True, eq=False)
class Adjacent(Related):
    """A rule of one step, whose relationship is a value of the variable `relationship`: its position."""

    relationship: str
    types: c.Names
    direction: c.Direction

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.source, self.target, self.relationship)

    @cached_property
    def values(self) -> frozenset[str]:
        return frozenset({self.relationship})

    @cached_property
    def supplies(self) -> frozenset[str]:
        return self.values

    def __str__(self) -> str:
        return f"{super().__str__()} over {c.quote_name(self.relationship)}"


@dataclass(frozen=True, eq=False)
class Listed(Formula):
    """A row of a relation that is recursive, or too large to be written out in its place."""

    query: str
    columns: tuple[str, ...]
    results: tuple[str, ...] = ()

    @property
    def key(self) -> RelationKey:
        return self.query, bool(self.results)

    @property
    def mentions(self) -> tuple[str, ...]:
        return self.columns + self.results

    @cached_property
    def values(self) -> frozenset[str]:
        return frozenset(self.results)

    @cached_property
    def supplies(self) -> frozenset[str]:
        return self.values

    def __str__(self) -> str:
        return f"{c.quote_name(self.query)}({_listed(self.mentions)})"


@dataclass(frozen=True)
class Labelled(Formula):
    variable: str
    labels: c.Names = c.ANY

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.variable,)

    def __str__(self) -> str:
        name = c.quote_name(self.variable)
        return f"any node {name}" if self.labels == c.ANY else f"{name}:{c.show_names(self.labels)}"


@dataclass(frozen=True, eq=False)
class Same(Formula):
    left: str
    right: str

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.left, self.right)

    def __str__(self) -> str:
        return f"{c.quote_name(self.left)} = {c.quote_name(self.right)}"


@dataclass(frozen=True, eq=False)
class Holds(Formula):
    condition: c.Condition

    @property
    def mentions(self) -> tuple[str, ...]:
        return variables_read(self.condition)

    @cached_property
    def values(self) -> frozenset[str]:
        return c.variables(self.condition) | c.relationships(self.condition)

    def __str__(self) -> str:
        return c.show_condition(self.condition)


@dataclass(frozen=True, eq=False)
class Not(Formula):
    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"NOT {self.operand}"

    def lines(self) -> str:
        return f"NOT {self.operand.lines()}"


@dataclass(frozen=True, eq=False)
class Either(Formula):
    options: tuple[Formula, ...]

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.options

    @cached_property
    def supplies(self) -> frozenset[str]:
        return self.values.intersection(*(option.supplies for option in self.options))

    def __str__(self) -> str:
        return f"({' OR '.join(map(str, self.options))})"

    def lines(self) -> str:
        return _block("one of", self.options)


@dataclass(frozen=True, eq=False)
class Join(Formula):
    """All the parts hold, for some nodes as the `local` variables."""

    parts: tuple[Formula, ...]
    local: tuple[str, ...] = ()

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.parts

    @property
    def mentions(self) -> tuple[str, ...]:
        return tuple(variable for variable in super().mentions if variable not in self.local)

    @cached_property
    def supplies(self) -> frozenset[str]:
        return self.values & {name for part in self.parts for name in part.supplies}

    def __str__(self) -> str:
        return f"{f'EXISTS {_listed(self.local)} ' if self.local else ''}({', '.join(map(str, self.parts))})"

    def lines(self) -> str:
        return _block(f"for some {_listed(self.local)}, all of" if self.local else "all of", self.parts)


@dataclass(frozen=True, eq=False)
class Every(Formula):
    """The claim holds for all `local` variables that pass the guard, which mentions each of them.

    The engine counts those that pass the guard and those that pass both, and so never lists the failures.
    """

    local: tuple[str, ...]
    guard: Formula
    claim: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.guard, self.claim)

    @property
    def mentions(self) -> tuple[str, ...]:
        return tuple(variable for variable in super().mentions if variable not in self.local)

    def __str__(self) -> str:
        return f"FORALL {_listed(self.local)} (NOT {self.guard} OR {self.claim})"

    def lines(self) -> str:
        guard = _block(f"by counting, every {_listed(self.local)} with", [self.guard])
        return f"{guard}\n{_block('also has', [self.claim])}"


@dataclass(frozen=True, eq=False)
class Relation:
    """The rows of a rule or query: `variables` for its nodes, `results` for its values, and its paths.

    `needs` includes what the relations that it uses read.
    """

    name: str
    variables: tuple[str, ...]
    body: Formula
    needs: Needs
    results: tuple[str, ...] = ()
    path_columns: tuple[str, ...] = ()

    @property
    def key(self) -> RelationKey:
        return self.name, bool(self.results)

    @property
    def atom(self) -> Listed:
        return Listed(self.name, self.variables, self.results)

    def __str__(self) -> str:
        columns = _listed(self.variables + self.results + self.path_columns)
        return f"{c.quote_name(self.name)}({columns}) :-\n{indent(self.body.lines(), '  ')}"


def variables_read(part: c.Condition | c.Term) -> tuple[str, ...]:
    """All the variables that it reads: the owners of its properties, and then the values."""
    return (*c.owners(part), *sorted(c.variables(part)))


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Join) else (formula,)


def is_ready(formula: Formula, bound: Collection[str]) -> bool:
    """Whether the value variables that it only reads are among these."""
    return all(name in bound for name in formula.values - formula.supplies)


def variables_of(formulas: Iterable[Formula]) -> set[str]:
    return {variable for formula in formulas for variable in formula.variables}


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(c.quote_name, names))


def _block(title: str, formulas: Iterable[Formula]) -> str:
    return f"{title}:\n" + indent("\n".join(formula.lines() for formula in formulas), "  ")


# Which formulas tie their variables together, so that one of them leads to the others.
# A path atom does: few of all pairs match it. Its negation does not, and would list nearly all pairs.


def links(formula: Formula) -> bool:
    if len(formula.variables) < 2:
        return True
    match formula:
        case Holds(c.Compare("=", left, right)):
            return len(set(variables_read(left))) == len(set(variables_read(right))) == 1
        case Holds() | Not():
            return False
        case Either(options):
            return all(
                len(option.variables) == len(formula.variables) and links(option) for option in options
            )
        case Join(parts):
            return linked(formula.variables[:1], filter(links, parts)) >= set(formula.variables)
    return True


def linked(start: Iterable[str], formulas: Iterable[Formula]) -> set[str]:
    """These variables, and all that a chain of the formulas leads to."""
    found = set(start)
    waiting: Sequence[Formula] = list(formulas)
    while touched := [formula for formula in waiting if not found.isdisjoint(formula.variables)]:
        found.update(variable for formula in touched for variable in formula.variables)
        waiting = [formula for formula in waiting if formula not in touched]
    return found
