"""A query with value columns: what its head makes of the assignments to its body's variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from textwrap import indent

from ..values.conditions import Term, quote_name, show_condition
from .formula import Formula
from .groups import NamedPath
from .measures import Measure, PathAutomata
from .network import Network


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

    With `distinct`, assignments count once that agree on the value and on the nodes `told_by`.
    """

    function: str
    argument: Term | Measured | None
    over: frozenset[str]
    distinct: bool = False
    told_by: tuple[str, ...] = ()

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
        return f"{self.function}({'DISTINCT ' * self.distinct}{argument})"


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
