"""Plans: what the planner hands to the engine, as plain data that prints."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from textwrap import indent

from .formula import PathRule, Related, Relation, RelationKey
from .measures import LENGTH, Measure
from .needs import Needs
from .network import Network
from .recursion import is_recursive

# One relation that uses only those of earlier strata, or the members of a recursive group.
Stratum = tuple[Relation, ...]


class Goal(Enum):
    """What is asked for, which decides how far the rules may be rewritten."""

    ROWS = auto()
    PATHS = auto()  # lengths and witnesses, which show how the user's rules nest
    GRAMMAR = auto()  # the grammar of all matching paths, in the user's rules


@dataclass(frozen=True)
class Plan:
    """The last relation of the last stratum is the answer. A rule's is a formula of one atom.

    `needs.route` leaves from the nodes that are given for `start_column`. The rows of the `consulted`
    relations are added to the graph, as hops or labels, before any later stratum is evaluated.
    """

    strata: tuple[Stratum, ...]
    goal: Goal = Goal.ROWS
    max_length: int | None = None
    start_column: int | None = None
    consulted: tuple[RelationKey, ...] = ()

    @cached_property
    def relations(self) -> list[Relation]:
        return [relation for stratum in self.strata for relation in stratum]

    @property
    def answer(self) -> Relation:
        return self.relations[-1]

    @property
    def needs(self) -> Needs:
        return self.answer.needs

    @cached_property
    def rule(self) -> PathRule | None:
        """The path rule whose pairs are the answer as they come, so that nothing has to be joined."""
        atom = self.answer.body
        is_whole = isinstance(atom, Related) and self.answer.variables == (atom.source, atom.target)
        return atom.rule if isinstance(atom, Related) and is_whole else None

    def measures(self) -> list[Measure]:
        own = (each for relation in self.relations for part in relation.body.walk() for each in part.measures)
        return [self.rule.cost if self.rule else LENGTH, *own]

    def networks(self) -> dict[PathRule, Network]:
        """For each rule, the shape that `str` shows. That of the answer comes first."""
        parts = (part for relation in reversed(self.relations) for part in relation.body.walk())
        rules = [part.rule for part in parts if isinstance(part, Related)]
        given = () if self.start_column is None else (self.start_column,)
        shapes = {self.rule: (self.rule.goes_backward(given), bool(given))} if self.rule else {}
        return {rule: rule.networks[shapes.get(rule, (False, True))] for rule in rules}

    def __str__(self) -> str:
        networks = self.networks()
        first = f"{networks.pop(self.rule)}\n" if self.rule else str(self.answer)
        if self.answer.name in self.answer.body.listed and not self.answer.path_columns:
            first = f"the rows of {self.answer.body}, from the last stratum"
        rules = (
            f"{rule.text}, from given sources:\n{indent(str(each), '  ')}" for rule, each in networks.items()
        )
        earlier = [_shown(stratum, number) for number, stratum in enumerate(self.strata[:-1], 1)]
        return "\n".join([first, *reversed(earlier), *rules]).rstrip()


def _shown(stratum: Stratum, number: int) -> str:
    how = ", a recursive group that is evaluated in rounds" if is_recursive(stratum) else ""
    return f"Stratum {number}{how}:\n" + indent("\n".join(map(str, stratum)), "  ")
