"""Whether a conjunction is contained in a union of conjunctions of regular paths, with steps both ways.

That is so exactly if the union holds on each graph that gives every path a word of its own (Calvanese, De
Giacomo, Lenzerini and Vardi 2000). It is enough to try the words whose pieces allow the least. A path by
itself may be context-free. Paths that are compared get their words together (Barceló and others 2012).
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count, islice, product
from math import inf
from typing import Any, NamedTuple

from ...grammar import is_regular
from ...grammar import model as g
from ...grammar.automaton import automaton_of
from ...grammar.minimising import Automaton
from ...grammar.model import Grammar, RuleStep, RuleTest, TupleStep, parts_of
from ...grammar.reversal import push_reversal, straighten
from ...grammar.simplify import drop_unread_bindings, unfold_brackets
from ...values import conditions as c
from ..fold import Fold, Move, Symbol, Work, one_way, turned
from .automaton import Relation, WideSide, are_consistent, groups, product_of
from .implication import implies, step_within
from .shapes import Classes, Constraint, Head, Label, Path, Same, Shape, nodes_of, with_label_paths

# What a union of regular conjunctions can do on a piece of graph, seen from the nodes where it is attached.
# Those nodes are its *slots*. A walk matters only by the slots and states in which it enters and leaves, as
# in Shepherdson's tables. A variable on a node inside matters only by the walks that its paths can take to
# and from the slots. So only finitely many pieces differ, and those that do not can replace each other.
# A set of states at slots is a mask, in which slot number `s` has the bits from `s * size` on.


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
    def __init__(self, wide: WideSide, work: Work) -> None:
        self._wide, self._size, self._work = wide, wide.size, work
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
            for state, mask in self._wide.loops(tests[slot]).items():
                walks[shift + state] = walks.get(shift + state, 0) | mask << shift
            for variable, starts, finals in self._wide.variables_for(columns):
                placements.append(Placement(variable, 0, starts << shift, finals << shift))
        walks = {state: _closed(mask, walks) for state, mask in walks.items()}
        self._work.spend(30 + sum(2 + mask.bit_count() // 2 for mask in walks.values()))
        placements, won = self._outliving(self._united(placements, walks), won, kept)
        if self._wide.holds(won):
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
            done |= self._wide.paths_in(out & into)
            undone = ~self._wide.at_all_slots(done)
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
            leaving, arriving = (ends & ~done for ends in self._wide.paths_at(variables))
            if not leaving | arriving:
                won |= variables
            elif (leaving, arriving) == tuple(self._wide.paths_in(mask & outside) for mask in (out, into)):
                alive.add(Placement(variables, done, out & outside, into & outside))
        self._work.spend(4 * len(placements) + len(alive) ** 2 // 8)
        best = (
            p
            for p in alive
            if not any(p.variables == o.variables and o != p and self._serves(o, p) for o in alive)
        )
        return sorted(each for each in best if not each.variables & won), won

    def _serves(self, one: Placement, other: Placement) -> bool:
        """Whether the placement `one` can be used wherever `other` can."""
        if one.variables != other.variables or other.done & ~one.done:
            return False
        return not (other.out & ~one.out | other.into & ~one.into) & ~self._wide.at_all_slots(one.done)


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
        while new:
            state = new.bit_length() - 1
            new ^= 1 << state
            image |= walks.get(state, 0)
        new = image & ~mask
        mask |= new
    return mask


class Word(NamedTuple):
    """A word of `size` letters as nested tuples."""

    size: int
    letters: Any
    piece: Piece

    def spelled(self) -> Iterator[Move]:
        pending = [self.letters]
        while pending:
            part = pending.pop()
            if isinstance(part, tuple):
                pending.extend(reversed(part))
            else:
                yield part


# A word from one variable to another.
Laid = tuple[Word, tuple[str, str]]


def is_wanted(shape: Shape) -> bool:
    """Whether the wide side can have this shape."""
    constraints = [atom for atom in shape if not isinstance(atom, Path | Label)]
    return all(
        isinstance(k, Constraint) and k.grammar and len(k.variables) == 1 and _can_watch(k)
        for k in constraints
    )


def _can_watch(constraint: Constraint) -> bool:
    parts = list(parts_of(constraint.grammar)) if constraint.grammar else []
    if constraint.negated and constraint.grammar:
        letters = (part for part in parts if isinstance(part, Move))
        are_bare = all(isinstance(one, RuleStep) and not (one.condition or one.bindings) for one in letters)
        return are_bare and is_regular(constraint.grammar)
    waits = [part.components for part in parts if isinstance(part, TupleStep) and None in part.components]
    return all(constraint.aligned and any(components) for components in waits)


class _Minimal:
    """Keeps the pieces with the fewest walks and placements, where the wide side is likeliest to fail."""

    def __init__(self, gluing: Gluing, work: Work) -> None:
        self._gluing, self._work = gluing, work
        self._kept: dict[Hashable, list[tuple[Piece, ...]]] = defaultdict(list)
        self._seen: set[tuple[Piece, ...]] = set()
        self._words: list[Word] = []

    def admits(self, *pieces: Piece) -> bool:
        if pieces in self._seen:
            return False
        self._seen.add(pieces)
        rivals = self._kept[tuple((piece.ports, piece.tests) for piece in pieces)]
        self._work.spend(3 + 2 * len(rivals))
        if any(all(map(self._gluing.is_within, old, pieces)) for old in rivals):
            return False
        rivals.append(pieces)
        return True

    def add(self, item: Word) -> bool:
        is_new = self.admits(item.piece)
        if is_new:
            self._words.append(item)
        return is_new

    def __iter__(self) -> Iterator[Word]:
        return iter(self._words)


class Inclusion(Fold[Word]):
    """`types` are those that either side names. They matter only for constraints on named paths."""

    def __init__(self, wide: list[tuple[Head, Shape]], types: list[str], work: Work) -> None:
        super().__init__(work)
        self._types = types
        self._wide = WideSide(wide, types, work)
        self._gluing = Gluing(self._wide, work)
        self._empty = _point()
        self._words_of = cache(self._symbol_words)
        letters = self._wide.transitions
        self._excluded = sorted(
            {n for s in letters if isinstance(s, RuleStep) and s.types.negated for n in s.types.names}
        )
        # A label that is only asked for can be left off. A negated one is tried both ways at every node.
        negated = sorted(
            {n for t in letters if isinstance(t, RuleTest) and t.labels.negated for n in t.labels.names}
        )
        work.spend(100 * 2 ** min(len(negated), 40))
        self._cases = [
            _point(*(RuleTest(c.Names((name,), lacks)) for name, lacks in zip(negated, case, strict=True)))
            for case in product((True, False), repeat=len(negated))
        ]

    def missed(self, head: Head, shape: Shape) -> list[Laid] | None:
        """`None` proves the inclusion. Words disprove it, unless something of either side was left out."""
        shape = with_label_paths(tuple(a for a in shape if not isinstance(a, Constraint) or _can_watch(a)))
        units = [self._choices(paths, constraints) for paths, constraints in groups(shape)]
        # Each variable is a node, with some of the negated labels.
        nodes = dict.fromkeys([*head, *nodes_of(shape)])
        units[:0] = [[[(case, (node, node))] for case in self._cases] for node in nodes]
        apart = [atom.variables for atom in shape if isinstance(atom, Same)]
        return self._first_missed(units, head, apart) if all(units) else None

    def _first_missed(
        self, units: list[list[list[Laid]]], head: Head, apart: list[Head]
    ) -> list[Laid] | None:
        """Takes a choice from each unit, depth first. A node is a slot until its last path is there."""
        nodes = [[node for _, ends in unit[0] for node in ends] for unit in units]
        lasting = {*head, *(node for pair in apart for node in pair)}
        slots: list[Head] = [()]
        for at, own in enumerate(nodes):
            needed = lasting.union(*nodes[at + 1 :])
            slots.append(tuple(node for node in dict.fromkeys([*slots[-1], *own]) if node in needed))
        tried = [self.bag() for _ in slots]
        pending: list[tuple[int, Piece, list[Laid], list[Laid]]] = [(0, Piece((), (), {}), [], [])]
        while pending:
            at, before, chosen, new = pending.pop()
            parts = [(before, slots[max(at - 1, 0)]), *((word.piece, ends) for word, ends in new)]
            self.work.spend(10)
            if not (piece := self._gluing.glue(parts, slots[at])) or not tried[at].admits(piece):
                continue
            if at < len(units):
                pending += [(at + 1, piece, chosen + new, choice) for choice in reversed(units[at])]
                continue
            place = dict(zip(slots[at], piece.ports, strict=True))
            if all(place[x] != place[y] for x, y in apart) and self._gluing.glue(
                [(piece, slots[at])], (), head
            ):
                return chosen + new
        return None

    def _choices(self, paths: list[Path], constraints: list[Constraint]) -> list[list[Laid]]:
        """The words that are worth trying for a group of paths, shortest first."""
        if constraints:
            found = sorted(self._together(paths, constraints), key=lambda words: sum(w.size for w in words))
        else:
            found = [(word,) for word in self.solve(_relaxed(paths[0].grammar))]
        return [
            [(word, (p.source, p.target)) for word, p in zip(words, paths, strict=True)] for words in found
        ]

    def _together(self, paths: list[Path], constraints: list[Constraint]) -> Iterator[tuple[Word, ...]]:
        # Types that nobody names are all alike, unless the paths must differ in them.
        must_differ = any(each.negated or each.grammar for each in constraints)
        names = [*self._types, *islice(other_types(self._types), len(paths) if must_differ else 1)]
        automaton = product_of(paths, constraints, [c.Names((n,)) for n in names], self._automaton, self.work)
        tried, ending = [self.bag() for _ in automaton.exits], self.bag()
        pending = [(0, (self._empty,) * len(paths))]
        for state, words in pending:
            if state in automaton.accepting and ending.admits(*(word.piece for word in words)):
                yield words
            for round, end in automaton.exits[state]:
                options = [
                    list(filter(None, (self.join(word, more) for more in self.symbol(letter))))
                    if letter
                    else [word]
                    for word, letter in zip(words, round, strict=True)
                ]
                self.work.spend(10 * len(paths))
                pending += [
                    (end, new) for new in product(*options) if tried[end].admits(*(w.piece for w in new))
                ]

    def _automaton(self, grammar: Grammar) -> Automaton:
        compares = is_regular(grammar) and any(isinstance(part, TupleStep) for part in parts_of(grammar))
        return automaton_of(straighten(grammar) if compares else _relaxed(grammar), "", inf, self.work.spend)

    def bag(self) -> _Minimal:
        return _Minimal(self._gluing, self.work)

    def join(self, left: Word, right: Word) -> Word | None:
        piece = self._gluing.glue([(left.piece, ("a", "b")), (right.piece, ("b", "c"))], ("a", "c"))
        return Word(left.size + right.size, (left.letters, right.letters), piece) if piece else None

    def empty(self) -> list[Word]:
        return [self._empty]

    def symbol(self, symbol: Symbol) -> list[Word]:
        return self._words_of(symbol)

    def _symbol_words(self, symbol: Symbol) -> list[Word]:
        match symbol:
            case RuleTest(labels) if not labels.negated:
                return [_point(replace(symbol, labels=c.Names((name,)))) for name in labels.names]
            case RuleTest():
                return [_point(symbol)]
        assert isinstance(symbol, RuleStep)
        cases = worst_types(symbol.types, self._excluded)
        steps = [replace(way, types=one) for way in one_way(symbol) for one in cases]
        return [word for step in steps for word in self._steps(step)]

    def _steps(self, step: RuleStep) -> list[Word]:
        """The step, from a node with any of the negated labels."""
        onwards, backwards = (self._wide.taking(partial(_takes, step=s)) for s in (step, turned(step)))
        size = self._wide.size
        walks = {state: mask << size for state, mask in onwards.items()}
        walks |= {state + size: mask for state, mask in backwards.items()}
        word = Word(1, step, Piece((0, 1), (frozenset(), frozenset()), walks))
        return list(filter(None, (self.join(case, word) for case in self._cases)))


def _point(*tests: Move) -> Word:
    return Word(len(tests), tests, Piece((0, 0), (frozenset(tests),), {}))


def other_types(named: list[str]) -> Iterator[str]:
    """Names of types that are none of these."""
    names = (f"OTHER{number if number > 1 else ''}" for number in count(1))
    return (name for name in names if name not in named)


def _relaxed(grammar: Grammar) -> Grammar:
    """The grammar without its variables, which matches no less."""

    def unread(part: g.Expression) -> g.Expression:
        if isinstance(part, Move):
            constant = [test for test in c.conjuncts(part.condition) if not c.variables(test)]
            return replace(part, condition=c.conjoin(constant))
        return replace(part, arguments=()) if isinstance(part, g.Use) else part

    grammar = drop_unread_bindings(g.rewrite_rules(unfold_brackets(grammar), unread))
    rules = {name: replace(rule, parameters=()) for name, rule in grammar.rules.items()}
    return push_reversal(Grammar(grammar.start, rules))


def worst_types(types: c.Names, excluded: list[str]) -> list[c.Names]:
    """The cases that a step must be tried in, against a rule whose negated steps name `excluded`.

    A type that nobody names is matched no more often than any type outside those.
    """
    if not types.negated:
        return [c.Names((name,)) for name in types.names]
    named = [name for name in excluded if name not in types.names]
    return [c.Names((*types.names, *named), negated=True), *(c.Names((name,)) for name in named)]


def _takes(letter: Move, step: RuleStep) -> bool:
    return (
        isinstance(letter, RuleStep)
        and step_within(step, letter)
        and implies(c.conjuncts(step.condition), letter.condition)
    )
