"""What is measured of paths, and the plan for measuring one named path."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..values.conditions import Term, properties, show_measure
from .needs import EdgeNeed
from .network import Action, Space


@dataclass(frozen=True)
class Measure:
    """`aggregate(function(weight))` over all the paths of a pair. For `count(p)` the function is `path`.

    `edges` are all the relationships and hops that the paths may cross.
    """

    aggregate: str = "min"
    function: str = "length"
    weight: Term | None = None
    of_nodes: bool = False
    edges: tuple[EdgeNeed, ...] = ()

    @property
    def properties(self) -> list[str]:
        return sorted(properties(self.weight))

    def adds_paths(self) -> bool:
        """Whether each path counts, and not only the best."""
        return self.aggregate in ("count", "sum")

    def show(self, path: str = "p") -> str:
        return f"{self.aggregate}({show_measure(self.function, path, self.weight, self.of_nodes)})"


# The fewest steps.
LENGTH = Measure()


@dataclass(frozen=True)
class PathAutomaton:
    """Regular rules that all follow one path, whose node is the first register of `space`.

    Each of the `moves` takes a step, or stays at its node. A point is accepting if `end` lets it pass.
    """

    space: Space
    start: tuple[Action, ...]
    moves: tuple[tuple[Action, ...], ...]
    end: tuple[Action, ...]


# By whether they lead from the targets.
PathAutomata = Mapping[bool, PathAutomaton]
