"""Proofs beyond regular conjunctions, by the form of the two sides: by a homomorphism, or by induction.

It copes with negations, comparisons and rules that are not regular. Each path of the wide conjunction
must follow from a trail of paths of the narrow one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ...grammar import model as g
from ...grammar import reverse
from ...grammar.model import Expression, Grammar
from ...grammar.simplify import sequence, unfold_brackets
from ...values import conditions as c
from ..fold import Exhausted, Work
from .implication import implies, labels_within, step_within
from .inclusion import Inclusion
from .shapes import (
    Absent,
    Atom,
    Constraint,
    Head,
    Holds,
    Label,
    Path,
    Same,
    Shape,
    combined,
    leaving,
    nodes_of,
    prepared,
    tests_of,
    with_owners,
    without_equalities,
)

Assignment = dict[str, str]
# A proof from the form of two rules succeeds at once or not at all, so it gets little work.
_INDUCTION_WORK = 100_000

# What each variable of the wide rule is known to equal in the narrow one.
Links = dict[str, c.Term]
_DEEPEST = 100


def is_mapped(wide: list[tuple[Head, Shape]], head: Head, shape: Shape, work: Work, forks: bool) -> bool:
    """Whether one of the `prepared` forms of the wide side maps onto this shape."""
    mapper = _Mapper(*without_equalities(head, shape), work, forks)
    return any(mapper.implies(*one) for one in wide)


@dataclass
class _Mapper:
    """Maps conjunctions onto `shape`.

    Trails pass a variable where more than two paths meet only with `forks`, as there can be very many.
    """

    head: Head
    shape: Shape
    work: Work
    forks: bool
    _follows: dict[tuple[Path, str, str], bool] = field(default_factory=dict)

    def implies(self, head: Head, shape: Shape) -> bool:
        start = dict(zip(head, self.head, strict=True))
        if [start[name] for name in head] != list(self.head):
            return False
        atoms = _in_order(shape, set(start))
        compared = {name for atom in shape if isinstance(atom, Constraint) for name in atom.variables}
        stack: list[Iterator[Assignment]] = [iter([start])]
        while stack:
            if (assignment := next(stack[-1], None)) is None:
                stack.pop()
            elif len(stack) > len(atoms):
                return True
            elif isinstance(atom := atoms[len(stack) - 1], Path) and atom.name in compared:
                stack.append(self._same_paths(atom, assignment))
            else:
                stack.append(self._extensions(atom, assignment))
        return False

    def _extensions(self, atom: Atom, assignment: Assignment) -> Iterator[Assignment]:
        self.work.spend(10 + len(self.shape))
        if (new := next((name for name in atom.variables if name not in assignment), None)) is None:
            if self._holds(atom, assignment):
                yield assignment
            return
        for node in dict.fromkeys([*self.head, *nodes_of(self.shape)]):
            yield from self._extensions(atom, {**assignment, new: node})

    def _same_paths(self, path: Path, assignment: Assignment) -> Iterator[Assignment]:
        """A path that is compared must be the very path of an atom here, and not just join its ends."""
        for own in self.shape:
            if isinstance(own, Path) and own.name and path.name:
                pairs = [(path.source, own.source), (path.target, own.target), (path.name, own.name)]
                extended = dict(pairs) | assignment
                fits = all(extended[name] == node for name, node in pairs)
                if fits and self._alike(own.grammar, path.grammar):
                    yield extended

    def _holds(self, atom: Atom, assignment: Assignment) -> bool:
        nodes = tuple(assignment[name] for name in atom.variables)
        match atom:
            case Path():
                key = (atom, nodes[0], nodes[1])
                if key not in self._follows:
                    self._follows[key] = self._path_follows(atom.grammar, *nodes)
                return self._follows[key]
            case Label(_, labels):
                test = combined(tests_of((atom,), atom.variable))
                return labels == c.ANY or self._path_follows(test, nodes[0], nodes[0])
            case Same():
                return Same(nodes, True) in self.shape or Same(nodes[::-1], True) in self.shape
            case Holds(condition):
                known = [own.condition for own in self.shape if isinstance(own, Holds)]
                return implies(known, with_owners(condition, assignment))
            case Absent():
                return any(
                    isinstance(own, Absent) and self._rules_out(own, atom, nodes) for own in self.shape
                )
        return any(isinstance(own, Constraint) and _entails(own, atom, nodes) for own in self.shape)

    def _rules_out(self, known: Absent, wanted: Absent, nodes: tuple[str, ...]) -> bool:
        """Under a negation the roles change: what must be absent has to imply what is known to be."""
        theirs = dict(zip(nodes, wanted.inner, strict=True))
        head = tuple(theirs.get(node, node) for node in known.variables)
        others = prepared(known.inner, known.shapes(self.work), self.work)
        return all(
            is_mapped(others, head, shape, self.work, self.forks) for shape in wanted.shapes(self.work)
        )

    def _path_follows(self, wide: Grammar, source: str, target: str) -> bool:
        for trail in self._trails(source, target):
            narrow = combined(trail)
            self.work.spend(300 * len(narrow.rules))
            if self._alike(narrow, wide) or self._is_included(narrow, wide):
                return True
        return False

    def _is_included(self, narrow: Grammar, wide: Grammar) -> bool:
        ends = ("from", "to")
        own, other = ((Path(ends[0], each, ends[1]),) for each in (narrow, wide))
        return Inclusion([(ends, other)], [], self.work).missed(ends, own) is None

    def _alike(self, narrow: Grammar, wide: Grammar) -> bool:
        try:
            proof = _Proof(narrow, wide, self.work.part(_INDUCTION_WORK))
            return proof.within(g.Use(narrow.start), g.Use(wide.start), {})
        except Exhausted:
            self.work.spend(0)  # Raises again if it was the whole that ran out.
            return False

    def _trails(self, source: str, target: str) -> Iterator[list[Grammar | Expression]]:
        """The ways from one variable to another that use no path twice, shortest first."""
        paths = [atom for atom in self.shape if isinstance(atom, Path)]
        start: list[Grammar | Expression] = [*tests_of(self.shape, source)]
        trails = [(source, frozenset[Path](), start)]
        for end, used, parts in trails:
            if end == target:
                yield parts
            if used and not self.forks and sum(path.variables.count(end) for path in paths) > 2:
                continue
            for path in paths:
                if path not in used and end in path.variables:
                    self.work.spend(200 * len(path.grammar.rules))
                    grammar, other = leaving(path, end)
                    ways = [grammar, reverse(grammar)] if other == end else [grammar]
                    trails += [
                        (other, used | {path}, [*parts, way, *tests_of(self.shape, other)]) for way in ways
                    ]


def _entails(known: Constraint, wanted: Constraint, paths: tuple[str, ...]) -> bool:
    if known.negated or wanted.negated:
        return (known.relation, known.variables, known.negated) == (wanted.relation, paths, wanted.negated)
    if known.relation == "eq" or known.relation == wanted.relation == "el":
        return isinstance(wanted.relation, str) and paths in (known.variables, known.variables[::-1])
    return (known.relation, known.variables) == (wanted.relation, paths) and known.aligned >= wanted.aligned


def _in_order(shape: Shape, known: set[str]) -> list[Atom]:
    """Atoms that only test come first, then paths from a known variable. Constraints follow their paths."""
    waiting, ordered = [atom for atom in shape if not isinstance(atom, Constraint)], []
    while waiting:
        atom = min(waiting, key=lambda atom: _urgency(atom, known))
        waiting.remove(atom)
        ordered.append(atom)
        known = known | set(atom.variables)
    return [*ordered, *(atom for atom in shape if isinstance(atom, Constraint))]


def _urgency(atom: Atom, known: set[str]) -> tuple[bool, bool, int]:
    new = len(set(atom.variables) - known)
    return (new > 0, not isinstance(atom, Path), new)


class _Proof:
    """A proof by induction that one rule matches only paths of another, because they are built alike.

    It needs no regular rule and copes with variables, but sees only what is plain from their form.
    """

    def __init__(self, narrow: g.Grammar, wide: g.Grammar, work: Work) -> None:
        self._narrow = unfold_brackets(narrow).rules
        self._wide = unfold_brackets(wide).rules
        self._work = work
        # The goals under way. One that returns after a narrow rule was unfolded holds by induction.
        self._goals: list[tuple[g.Expression, g.Expression, Links]] = []

    def within(self, narrow: g.Expression, wide: g.Expression, links: Links) -> bool:
        """Whether `wide` matches every path of `narrow`. A step adds what it binds to `links`."""
        self._work.spend(20 + len(self._goals))
        goal = (narrow, wide, dict(links))
        if goal in self._goals:
            since = self._goals[self._goals.index(goal) :]
            return any(isinstance(a, g.Use) and not isinstance(b, g.Use) for a, b, _ in since)
        if len(self._goals) > _DEEPEST:
            return False
        self._goals.append(goal)
        proved = self._unfolded(narrow, wide, links)
        self._goals.pop()
        return proved

    def _unfolded(self, narrow: g.Expression, wide: g.Expression, links: Links) -> bool:
        if isinstance(wide, g.Use):
            rule = self._wide[wide.rule]
            passed = zip(rule.parameters, wide.arguments, strict=True)
            values = {
                name: links.get(term.name) if isinstance(term, c.Variable) else term for name, term in passed
            }
            return self.within(narrow, rule.body, {name: value for name, value in values.items() if value})
        if isinstance(narrow, g.Use):
            rule = self._narrow[narrow.rule]
            inside = dict(zip(narrow.arguments, map(c.Variable, rule.parameters), strict=True))
            kept = {k: inside.get(v, v) for k, v in links.items() if v in inside or isinstance(v, c.Literal)}
            return self.within(rule.body, wide, kept)
        if isinstance(narrow, g.Choice):
            return all(self.within(option, wide, dict(links)) for option in narrow.options)
        return self._compared(narrow, wide, links) or self._by_cases(narrow, wide, links)

    def _compared(self, narrow: g.Expression, wide: g.Expression, links: Links) -> bool:
        match narrow, wide:
            case _, g.Choice(options):
                return any(self.within(narrow, option, dict(links)) for option in options)
            case g.Repeat(inner, least, most), g.Repeat(outer, low, high) if low <= least and (
                high is None or (most is not None and most <= high)
            ):
                return self.within(inner, outer, dict(links))
            case _, g.Repeat(outer, low, high):
                items = _items(narrow)
                fits = low <= len(items) and (high is None or len(items) <= high)
                return (low <= 1 and self.within(narrow, outer, dict(links))) or (
                    fits and all(self.within(item, outer, dict(links)) for item in items)
                )
            case _, g.Sequence(items):
                return self._in_order(_items(narrow), items, dict(links))
            case g.Backwards(inner), g.Backwards(outer):
                return self.within(inner, outer, dict(links))
            case g.RuleStep(), g.RuleStep():
                return step_within(narrow, wide) and _agree(narrow, wide, links)
            case g.RuleTest(), g.RuleTest():
                return labels_within(narrow.labels, wide.labels) and _agree(narrow, wide, links)
            case g.TupleStep(moves), g.TupleStep(others):
                pairs = zip(moves, others, strict=True)
                return all(self.within(a, b, links) if a and b else a is b for a, b in pairs)
        return False

    def _in_order(
        self, narrow: tuple[g.Expression, ...], wide: tuple[g.Expression, ...], links: Links
    ) -> bool:
        """Item by item, skipping those of `wide` that can be empty."""
        done = 0
        for item in wide:
            trial = dict(links)
            if done < len(narrow) and self.within(narrow[done], item, trial):
                done, links = done + 1, trial
            elif not self.within(g.EMPTY, item, {}):
                return False
        return done == len(narrow)

    def _by_cases(self, narrow: g.Expression, wide: g.Expression, links: Links) -> bool:
        """Take the first alternative or optional part of `narrow` one way, and then the other."""
        items = _items(narrow)
        for index, item in enumerate(items):
            if isinstance(item, g.Choice) or (isinstance(item, g.Repeat) and item.most == 1):
                options = item.options if isinstance(item, g.Choice) else (item.inner, g.EMPTY)
                cases = [sequence([*items[:index], option, *items[index + 1 :]]) for option in options]
                return all(self.within(case, wide, dict(links)) for case in cases)
        return False


def _items(part: g.Expression) -> tuple[g.Expression, ...]:
    return part.items if isinstance(part, g.Sequence) else (part,)


def _agree(narrow: g.RuleStep | g.RuleTest, wide: g.RuleStep | g.RuleTest, links: Links) -> bool:
    bound: Mapping[c.Term, str] = {binding.term: binding.variable for binding in narrow.bindings}
    if not c.variables(wide.condition) <= links.keys() or any(b.term not in bound for b in wide.bindings):
        return False
    wanted = c.substitute(
        wide.condition, lambda leaf: links[leaf.name] if isinstance(leaf, c.Variable) else leaf
    )
    links.update((binding.variable, c.Variable(bound[binding.term])) for binding in wide.bindings)
    return implies(c.conjuncts(narrow.condition), wanted)
