"""The actions with which a network moves several paths together, and runs automata beside them.

A path's *crossing* register holds the relationship and direction of its latest step, or says that it waited.
"""

from dataclasses import dataclass

from ..values.conditions import Binding, Names, show_condition
from .network import Action, TakeStep


def head_of(path: int) -> str:
    return f"@{path}"


def crossing_of(path: int) -> str:
    return f"#crossing{path}"


def walk_of(path: int) -> str:
    return f"#walk{path}"


@dataclass(frozen=True)
class Zero(Action):
    """Start these states and counters."""

    registers: tuple[str, ...]

    def __str__(self) -> str:
        return "{start}"


@dataclass(frozen=True)
class Note(Action):
    """Keep what this step crossed in `register`. A step that crosses nothing is a wait."""

    register: str


@dataclass(frozen=True)
class Hide(Action):
    """This step counts as crossing nothing: it is free, and no part of the path that is found."""


@dataclass(frozen=True)
class Moved(Action):
    """Go on only if the crossing in `register` is a move or, if negated, a wait."""

    register: str
    negated: bool = False


@dataclass(frozen=True)
class Reread(Action):
    """Go on only if `step` could have made the crossing in `register`, and make its bindings."""

    register: str
    step: TakeStep


@dataclass(frozen=True)
class Alike(Action):
    """Go on only if two moves have the same type and direction or, if negated, differ in those."""

    left: str
    right: str
    negated: bool = False


@dataclass(frozen=True)
class Guess(Action):
    """Make the binding from every relationship of these types or, without types, from every node."""

    binding: Binding
    types: Names | None

    def __str__(self) -> str:
        return f"{{guess {show_condition(self.binding)}}}"


@dataclass(frozen=True)
class Count(Action):
    """Add one to `register`, and go on only if it stays within `most`."""

    register: str
    most: int

    def __str__(self) -> str:
        return f"{{{self.register} <= {self.most}}}"


@dataclass(frozen=True)
class Extend(Action):
    """Add this step's crossing to the numbered walk in `register`, which is a walk of the path `tree`.

    Without `grows`, go on only if the longer walk has a number already.
    """

    register: str
    tree: int
    grows: bool


@dataclass(frozen=True)
class Branch:
    """The transitions of an automaton that do the same actions, as ascending pairs of states."""

    actions: tuple[Action, ...]
    transitions: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Switch(Action):
    """Take any transition that leaves the state in `register`. Registers that a branch adds end with it."""

    register: str
    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class AllRuns:
    """An automaton over the path at `head`, whose `register` holds the set of all that its runs have reached.

    `start` sets the `variables`, which exist only inside that set.
    """

    register: str
    head: str
    variables: tuple[str, ...]
    start: tuple[Action, ...]
    on_move: Switch
    at_rest: Switch
    at_end: Switch


@dataclass(frozen=True)
class Follow(Action):
    """Take all the runs over the crossing in the register `crossing`. This goes on even if none is left."""

    runs: AllRuns
    crossing: str


@dataclass(frozen=True)
class Rejected(Action):
    """Go on only if none of the runs can end here."""

    runs: AllRuns
