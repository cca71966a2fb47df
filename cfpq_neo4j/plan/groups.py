"""The atoms of a formula that compare named paths."""

from dataclasses import dataclass
from functools import cached_property
from textwrap import indent

from ..values.conditions import quote_name
from .formula import Formula, PathRule, Related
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
            "walks listed one by one" + " if the data has no cycle" * (self.max_length is None)
        )
