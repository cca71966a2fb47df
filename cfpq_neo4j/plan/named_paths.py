"""The parts of a formula that compare named paths, and those that measure and aggregate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from textwrap import indent

from ..values.conditions import Term, quote_name, show_condition
from .formula import Formula, PathRule, Related
from .measures import Measure, PathAutomata
from .network import Network


@dataclass(frozen=True)
class NamedPath:
    """`rule` is the path's own pattern, and `column` its place among the paths of the query's head."""

    name: str
    rule: PathRule
    source: str
    target: str
    column: int | None = None

    def __str__(self) -> str:
        return f"{quote_name(self.name)} = {Related(self.rule, self.source, self.target)}"


@dataclass(frozen=True, eq=False)
class Group(Formula):
    """Named paths, and the text of the atoms that constrain them. With `consults`, those use queries."""

    paths: tuple[NamedPath, ...]
    atoms: tuple[str, ...]
    max_length: int | None
    with_lengths: bool
    consults: bool

    @property
    def mentions(self) -> tuple[str, ...]:
        return tuple(end for path in self.paths for end in (path.source, path.target))

    @cached_property
    def consulted(self) -> frozenset[str]:
        return frozenset(name for path in self.paths for name in path.rule.queries)

    @cached_property
    def adds_length(self) -> bool:
        return self.with_lengths

    def starts(self, backward: bool) -> list[str]:
        """The variable at which each path begins, when it is walked this way."""
        return [path.target if backward else path.source for path in self.paths]

    def __str__(self) -> str:
        return ", ".join([*map(str, self.paths), *self.atoms])

    def _described(self, how: str) -> str:
        bound = "" if self.max_length is None else f", each of at most {self.max_length} steps"
        return f"{how}{bound}:\n" + indent("\n".join([*map(str, self.paths), *self.atoms]), "  ")


@dataclass(frozen=True, eq=False)
class Product(Group):
    """A group whose paths move together. The points of its networks have one node for each path.

    `forward` leads from the sources to the targets, and `backward`, if there is one, the other way.
    """

    forward: Network
    backward: Network | None

    def lines(self) -> str:
        return self._described("paths that move together" if len(self.paths) > 1 else "one path")


@dataclass(frozen=True, eq=False)
class Unfolding(Group):
    """A group that is undecidable in general, because of `clash`, and is solved on numbered walks.

    Each constraint has a network of its own, with the indexes of the paths that it moves. The paths'
    own patterns come first, and number the walks that the others may follow.
    """

    networks: tuple[tuple[tuple[int, ...], Network], ...]
    clash: str

    def lines(self) -> str:
        return self._described(
            "walks listed one by one" + (" if the data has no cycle" if self.max_length is None else "")
        )


@dataclass(frozen=True, eq=False)
class Measured:
    """A measure of one named path, whose ends the body's atom `pattern` joins.

    It has `networks`, keyed as a `PathRule`'s are, or `automata`. Either may lack a direction or a shape.
    A cheapest value above `bound` is of no interest.

    If the path is in the head, its first `min` or `max` picks it. That one lists the others as `further`, and
    each of those `follows` it, with no search of its own.
    """

    measure: Measure
    path: NamedPath
    pattern: Formula
    networks: Mapping[tuple[bool, bool], Network] = field(default_factory=dict)
    automata: PathAutomata = field(default_factory=dict)
    bound: float | None = None
    further: tuple[Measure, ...] = ()
    follows: bool = False

    @property
    def paths(self) -> tuple[NamedPath]:
        return (self.path,)

    def __str__(self) -> str:
        return self.measure.show(self.path.name)


@dataclass(frozen=True, eq=False)
class Aggregation:
    """`function` over the assignments to the variables `over`. Without an argument, it counts them.

    With `distinct`, assignments count once that agree on the value and on the nodes `told_by`. With
    `is_recursive`, it is taken over members of its own group, so its value may only move in one direction.
    """

    function: str
    argument: Term | Measured | None
    over: frozenset[str]
    distinct: bool = False
    told_by: tuple[str, ...] = ()
    is_recursive: bool = False

    @property
    def measured(self) -> Measured | None:
        return self.argument if isinstance(self.argument, Measured) else None

    @property
    def counts_repeats(self) -> bool:
        """Whether an assignment that came twice would change it."""
        return self.function not in ("min", "max") and not self.distinct

    def __str__(self) -> str:
        if isinstance(self.argument, Measured):
            return str(self.argument)
        nodes = ", ".join(map(quote_name, self.told_by)) or "*"
        argument = nodes if self.argument is None else show_condition(self.argument)
        return f"{self.function}({'DISTINCT ' if self.distinct else ''}{argument})"


@dataclass(frozen=True, eq=False)
class Projection(Formula):
    """A row for each group of the body's assignments that agree on `nodes` and the `items` that are terms.

    `results` are the variables that get the items' values. `local` are the body's other free variables.
    """

    body: Formula
    nodes: tuple[str, ...]
    items: tuple[Term | Aggregation, ...]
    results: tuple[str, ...]
    local: tuple[str, ...]
    path_count: int = 0

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.body,)

    @property
    def mentions(self) -> tuple[str, ...]:
        return self.nodes + self.results

    @cached_property
    def values(self) -> frozenset[str]:
        return frozenset(self.results)

    @cached_property
    def supplies(self) -> frozenset[str]:
        return self.values

    @property
    def aggregations(self) -> list[Aggregation]:
        return [item for item in self.items if isinstance(item, Aggregation)]

    @property
    def measures(self) -> list[Measure]:
        return [item.measured.measure for item in self.aggregations if item.measured]

    @property
    def further(self) -> dict[str, Measured]:
        """The results that describe a path which another measure picks."""
        return {
            name: item.measured
            for name, item in zip(self.results, self.items, strict=True)
            if isinstance(item, Aggregation) and item.measured and item.measured.follows
        }

    @property
    def terms(self) -> list[Term]:
        return [item for item in self.items if not isinstance(item, Aggregation)]

    def __str__(self) -> str:
        return f"({self._head()} from {self.body})"

    def lines(self) -> str:
        return f"{self._head()} from:\n{indent(self.body.lines(), '  ')}"

    def _head(self) -> str:
        items = [
            f"{item if isinstance(item, Aggregation) else show_condition(item)} AS {quote_name(result)}"
            for item, result in zip(self.items, self.results, strict=True)
        ]
        return ", ".join([*map(quote_name, self.nodes), *items])
