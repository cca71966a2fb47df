"""What a union of regular conjunctions can do on a piece of graph, seen from the nodes where it is attached.

Those nodes are its *slots*. A walk matters only by the slots and states in which it enters and leaves, as in
Shepherdson's tables. A variable on a node inside matters only by the walks that its paths can take to and
from the slots. So only finitely many pieces differ, and those that do not can replace each other.

A set of states at slots is a mask, in which slot number `s` has the bits from `s * size` on.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..moves import Move
from ..work import Work
from .automaton import Relation, Wanted, are_consistent
from .shapes import Classes


class Placement(NamedTuple):
    """Variables on nodes inside, which the paths that are `done` connect.

    `done` has the states of those paths. The others can get as far as `out`, and can arrive from `into`.
    """

    variables: int
    done: int
    out: int
    into: int


@dataclass(frozen=True, eq=False)
class Piece:
    """`ports` has the slot of each of its ends, since ends may be one node. `tests` have passed at each slot.

    `walks` is transitive. `won` has the variables of the parts of conjunctions that hold inside.
    """

    ports: tuple[int, ...]
    tests: tuple[frozenset[Move], ...]
    walks: Relation
    placements: tuple[Placement, ...] = ()
    won: int = 0


Parts = Sequence[tuple[Piece, tuple[str, ...]]]


class Gluing:
    def __init__(self, wanted: Wanted, work: Work) -> None:
        self._wanted, self._size, self._work = wanted, wanted.size, work
        self._known: dict[Hashable, Piece | None] = {}

    def glue(self, parts: Parts, keep: tuple[str, ...], head: tuple[str, ...] = ()) -> Piece | None:
        """The parts, whose ends are on the named nodes, as one piece with the ends `keep`.

        It is `None` if it can be in no counter-example: its tests clash, or a conjunction holds on it.
        """
        if (key := (tuple(parts), keep, head)) not in self._known:
            piece = self._glued(parts, keep, head)
            same = piece and (piece.ports, piece.tests, frozenset(piece.walks.items()), piece.won)
            self._known[key] = piece and self._known.setdefault((same, frozenset(piece.placements)), piece)
        return self._known[key]

    def is_within(self, one: Piece, other: Piece) -> bool:
        """Whether `other` allows all that `one` does. Both have the same ports and tests."""
        return (
            not one.won & ~other.won
            and all(not mask & ~other.walks.get(state, 0) for state, mask in one.walks.items())
            and all(
                own.variables & other.won or any(self._serves(each, own) for each in other.placements)
                for own in one.placements
            )
        )

    def _glued(self, parts: Parts, keep: tuple[str, ...], head: tuple[str, ...]) -> Piece | None:
        slots = _numbered(parts, keep)
        kept, tests = len({slots[node] for node in keep}), [frozenset[Move]()] * len(set(slots.values()))
        walks: dict[int, int] = {}
        placements: list[Placement] = []
        won = 0
        for piece, nodes in parts:
            places = [slots[nodes[piece.ports.index(slot)]] for slot in range(len(piece.tests))]
            for place, own in zip(places, piece.tests, strict=True):
                tests[place] |= own
            for state, mask in piece.walks.items():
                start = places[state // self._size] * self._size + state % self._size
                walks[start] = walks.get(start, 0) | self._moved(mask, places)
            for each in piece.placements:
                placements.append(
                    each._replace(out=self._moved(each.out, places), into=self._moved(each.into, places))
                )
            won |= piece.won
        if not all(map(are_consistent, tests)):
            return None
        # Only of a node that is no longer a slot is all known, so now tests pass and variables stand there.
        for slot in range(kept, len(tests)):
            shift, columns = slot * self._size, {at for at, node in enumerate(head) if slots[node] == slot}
            for state, mask in self._wanted.loops(tests[slot]).items():
                walks[shift + state] = walks.get(shift + state, 0) | mask << shift
            for variable, starts, finals in self._wanted.variables_for(columns):
                placements.append(Placement(variable, 0, starts << shift, finals << shift))
        walks = {state: _closed(mask, walks) for state, mask in walks.items()}
        self._work.spend(30 + sum(2 + mask.bit_count() // 2 for mask in walks.values()))
        placements, won = self._outliving(self._united(placements, walks), won, kept)
        if self._wanted.holds(won):
            return None
        outside = (1 << kept * self._size) - 1
        walks = {
            state: mask & outside for state, mask in walks.items() if 1 << state & outside and mask & outside
        }
        return Piece(tuple(slots[node] for node in keep), tuple(tests[:kept]), walks, tuple(placements), won)

    def _moved(self, mask: int, places: list[int]) -> int:
        moved, size = 0, self._size
        for place in places:
            moved |= (mask & (1 << size) - 1) << place * size
            mask >>= size
        return moved

    def _united(self, placements: list[Placement], walks: Relation) -> list[Placement]:
        """Two placements also make one together, if a path of one can arrive at the other."""
        pending = []
        for each in placements:
            self._work.spend(5 + len(walks) // 8)
            before = sum(1 << state for state, mask in walks.items() if mask & each.into) if each.into else 0
            pending.append(each._replace(out=_closed(each.out, walks), into=each.into | before))
        found: list[Placement] = []
        for variables, done, out, into in pending:
            self._work.spend(3 + len(found) // 3)
            done |= self._wanted.paths_in(out & into)
            undone = ~self._wanted.at_all_slots(done)
            new = Placement(variables, done, out & undone, into & undone)
            if not any(self._serves(old, new) for old in found if old.variables == variables):
                for old in found:
                    if not old.variables & variables and (old.out & new.into or old.into & new.out):
                        pending.append(Placement(*map(int.__or__, old, new)))
                found.append(new)
        return found

    def _outliving(self, placements: list[Placement], won: int, kept: int) -> tuple[list[Placement], int]:
        """Those whose open paths all reach a slot that is kept, and the variables of those with none open."""
        outside, alive = (1 << kept * self._size) - 1, set()
        for variables, done, out, into in placements:
            leaving, arriving = (ends & ~done for ends in self._wanted.paths_at(variables))
            if not leaving | arriving:
                won |= variables
            elif (leaving, arriving) == tuple(self._wanted.paths_in(mask & outside) for mask in (out, into)):
                alive.add(Placement(variables, done, out & outside, into & outside))
        self._work.spend(4 * len(placements) + len(alive) ** 2 // 8)
        best = (
            p
            for p in alive
            if not any(p.variables == o.variables and o != p and self._serves(o, p) for o in alive)
        )
        return sorted(each for each in best if not each.variables & won), won

    def _serves(self, one: Placement, other: Placement) -> bool:
        """Whether `one` does wherever `other` does."""
        if one.variables != other.variables or other.done & ~one.done:
            return False
        return not (other.out & ~one.out | other.into & ~one.into) & ~self._wanted.at_all_slots(one.done)


def _numbered(parts: Parts, keep: tuple[str, ...]) -> Mapping[str, int]:
    """A slot for each node, those to keep first."""
    same = Classes()
    for piece, nodes in parts:
        for port, node in zip(piece.ports, nodes, strict=True):
            same.unite(nodes[piece.ports.index(port)], node)
    numbers: dict[str, int] = {}
    every = (*keep, *(node for _, nodes in parts for node in nodes))
    return {node: numbers.setdefault(same[node], len(numbers)) for node in every}


def _closed(mask: int, walks: Relation) -> int:
    new = mask
    while new:
        image = 0
        for state in _states(new):
            image |= walks.get(state, 0)
        new = image & ~mask
        mask |= new
    return mask


def _states(mask: int) -> Iterator[int]:
    while mask:
        state = mask.bit_length() - 1
        mask ^= 1 << state
        yield state
