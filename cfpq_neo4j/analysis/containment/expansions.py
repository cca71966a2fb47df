"""Expansions of a conjunction: a word for each of its paths, laid out as facts about a graph.

A relationship has a variable as a node does. A `Label` of it gives its type, `Same` says that two
have one type, and the property "" is its type or, for a node, the node itself.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from typing import NamedTuple

from ...digraphs import components
from ...grammar import model as g
from ...grammar.model import Grammar, RuleStep, RuleTest, parts_of, uses
from ...grammar.simplify import unfold_brackets
from ...language import tree
from ...values import conditions as c
from ..fold import Fold, Move, Symbol, Work, one_way, turned
from .shapes import Absent, Constraint, Holds, Label, Path, Same, Shape, Shapes


@dataclass(frozen=True)
class Elsewhere(c.Variable):
    """A variable whose binding is known: `term` of the letter that is `offset` places further on."""

    offset: int
    term: c.Property | c.This | c.TypeName


class Letter(NamedTuple):
    """A move is one way only. In a tuple, `path` is the component, and `None` stands for `_`."""

    part: Move | None
    path: int = 0


Word = tuple[Letter, ...]


class _Coded(NamedTuple):
    """A word by the numbers of its letters, which are quick to hash."""

    size: int
    codes: tuple[int, ...]


def is_finite(grammar: g.Grammar) -> bool:
    called = uses(grammar)
    if any(len(group) > 1 or group[0] in called[group[0]] for group in components(called)):
        return False
    return not any(isinstance(part, g.Repeat) and part.most is None for part in parts_of(grammar))


class _Some(dict[_Coded, None]):
    def __init__(self, each: float) -> None:
        self._each = each
        self._counts: Counter[int] = Counter()

    def add(self, item: _Coded) -> bool:
        if self._counts[item.size] >= self._each or item in self:
            return False
        self._counts[item.size] += 1
        self[item] = None
        return True


class _Words(Fold[_Coded]):
    """The words of at most `longest` letters, but at most `each` of one length."""

    def __init__(self, grammar: g.Grammar, work: Work, longest: float, each: float) -> None:
        super().__init__(work, longest)
        self._grammar = unfold_brackets(grammar)
        self._each = each
        self._letters: list[Letter] = []
        self._codes: dict[Letter, int] = {}
        self._binding: set[int] = set()
        self._reading: set[int] = set()

    def shortest_first(self) -> list[Word]:
        return [tuple(self._letters[code] for code in word.codes) for word in self.solve(self._grammar)]

    def _code(self, letter: Letter) -> int:
        self.work.spend(10)
        code = self._codes.setdefault(letter, len(self._letters))
        if code == len(self._letters):
            self._letters.append(letter)
            if letter.part and letter.part.bindings:
                self._binding.add(code)
            if letter.part and c.variables(letter.part.condition) - {""}:
                self._reading.add(code)
        return code

    def bag(self) -> _Some:
        return _Some(self._each)

    def empty(self) -> list[_Coded]:
        return [_Coded(0, ())]

    def symbol(self, symbol: Symbol) -> Iterator[_Coded]:
        moves = symbol.components if isinstance(symbol, g.TupleStep) else [symbol]
        for parts in product(*map(one_way, moves)):
            word = _Coded(0, ())
            for path, part in enumerate(parts):
                word = self.join(word, _Coded(1, (self._code(Letter(part, path)),)))
            yield word

    def join(self, left: _Coded, right: _Coded) -> _Coded:
        codes = left.codes + right.codes
        self.work.spend(len(codes) // 8)
        if self._binding.isdisjoint(left.codes) or self._reading.isdisjoint(right.codes):
            return _Coded(len(codes), codes)
        bound = {
            binding.variable: (index, binding.term)
            for index, code in enumerate(left.codes)
            for binding in getattr(self._letters[code].part, "bindings", ())
        }

        def resolved(index: int, read: c.Variable) -> c.Term:
            if read.name not in bound or index < left.size:
                return read
            return Elsewhere("", bound[read.name][0] - index, bound[read.name][1])

        return self._reread(codes, resolved)

    def leaving(self, part: g.Use | g.Sequence | g.Backwards, item: _Coded) -> _Coded:
        codes = item.codes
        if not self._binding.isdisjoint(codes):
            codes = tuple(self._code(_unbound(self._letters[code])) for code in codes)
        if isinstance(part, g.Use) and part.arguments:
            given = dict(zip(self._grammar.rules[part.rule].parameters, part.arguments, strict=True))
            return self._reread(codes, lambda _, read: given.get(read.name, read))
        if isinstance(part, g.Backwards):
            letters = (self._letters[code] for code in reversed(codes))
            codes = tuple(self._code(Letter(turned(move), path)) for move, path in letters)
            return self._reread(
                codes,
                lambda _, read: replace(read, offset=-read.offset) if isinstance(read, Elsewhere) else read,
            )
        return _Coded(item.size, codes)

    def _reread(self, codes: tuple[int, ...], change: Callable[[int, c.Variable], c.Term]) -> _Coded:
        """The word with `change(index of the letter, variable)` in place of each variable."""

        def changed(index: int) -> int:
            part, path = self._letters[codes[index]]
            if part is None or part.condition is None:
                return codes[index]
            self.work.spend(30)
            condition = c.substitute(
                part.condition, lambda leaf: change(index, leaf) if isinstance(leaf, c.Variable) else leaf
            )
            return self._code(Letter(replace(part, condition=condition), path))

        return _Coded(len(codes), tuple(map(changed, range(len(codes)))))


def _unbound(letter: Letter) -> Letter:
    part = letter.part
    if part is None or not part.bindings:
        return letter
    present = [c.IsNull(b.term, negated=True) for b in part.bindings if isinstance(b.term, c.Property)]
    return Letter(replace(part, condition=c.conjoin([part.condition, *present]), bindings=()), letter.path)


@dataclass(frozen=True)
class Edge:
    name: str
    source: str
    target: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.source, self.target)


@dataclass(frozen=True)
class Hop:
    """A query that a word uses, and the nodes that must be a row of it."""

    query: str
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Trace:
    """A path's nodes, and for each step its relationship and whether it is walked forwards."""

    nodes: list[str]
    steps: list[tuple[str, bool]]


Fact = Edge | Hop | Label | Same | Holds
# From the words of each path to the combinations that are tried.
Chooser = Callable[[list[list[Word]]], Iterator[Sequence[Word]]]


class Expander:
    """Makes the *expansions* of a conjunction: the graphs that arise when each path is replaced by a word.

    With finite `longest` and `each`, it tries only some. Otherwise it yields all, and ignores negations and
    rules on named paths, which can only add graphs.
    """

    def __init__(self, shapes: Shapes, work: Work, choose: Chooser, longest: float, each: float) -> None:
        self._shapes = shapes
        self._work = work
        self._choose = choose
        self._bounds = (longest, each)
        self._complete = longest == float("inf")
        self._words: dict[tuple[int, int], list[Word]] = {}

    def expansions(self, shapes: list[Shape]) -> Iterator[list[Fact]]:
        """The facts of each, with its hops expanded in turn."""
        stack = [self._extended([], shapes, None)]
        while stack:
            facts = next(stack[-1], None)
            if facts is None:
                stack.pop()
            elif hops := [fact for fact in facts if isinstance(fact, Hop)]:
                facts.remove(hops[0])
                inner = self._shapes.of(tree.Call(hops[0].query), hops[0].variables, self._work)
                stack.append(self._extended(facts, inner, None if self._complete else 4))
            else:
                yield facts
                if not self._complete:  # Varying the hops first would starve the other words.
                    del stack[2:]

    def _extended(self, facts: list[Fact], shapes: list[Shape], most: int | None) -> Iterator[list[Fact]]:
        for more in islice(_interleaved([self._laid_out(shape) for shape in shapes]), most):
            self._work.spend(len(facts))
            yield facts + more

    def _words_of(self, grammar: Grammar, paths: int = 1) -> list[Word]:
        if (key := (id(grammar), paths)) not in self._words:
            longest, each = self._bounds
            self._words[key] = _Words(grammar, self._work, longest * paths, each).shortest_first()
        return self._words[key]

    def _laid_out(self, shape: Shape) -> Iterator[list[Fact]]:
        paths = [atom for atom in shape if isinstance(atom, Path)]
        plain = [atom for atom in shape if not isinstance(atom, Path | Constraint | Absent)]
        constraints = [atom for atom in shape if isinstance(atom, Constraint)]
        for chosen in self._choose([self._words_of(path.grammar) for path in paths]):
            self._work.spend(20 + 15 * sum(map(len, chosen)))
            facts: list[Fact] = list(plain)
            traces = {}
            for path, word in zip(paths, chosen, strict=True):
                traces[path.name] = lay_out(word, path.source, path.target, self._shapes.fresh, facts)
            ways = [
                list(islice(self._ways(one, [traces[p] for p in one.variables]), 3)) for one in constraints
            ]
            for way in product(*ways):
                yield [*facts, *chain(*way)]

    def _ways(self, constraint: Constraint, traces: list[Trace]) -> Iterator[list[Fact]]:
        """What must hold of these paths to meet the constraint, for each way of meeting it."""
        if constraint.negated:
            yield []
        elif constraint.grammar is None:
            one, other = (trace.steps for trace in traces)
            if len(one) == len(other) or (constraint.relation == "prefix" and len(one) < len(other)):
                pairs = [] if constraint.relation == "el" else list(zip(one, other, strict=False))
                if all(a[1] == b[1] for a, b in pairs):
                    yield [Same((a[0], b[0])) for a, b in pairs]
        elif self._complete:
            yield []
        else:
            steps = sum(len(trace.steps) for trace in traces)
            for word in self._words_of(constraint.grammar, len(traces)):
                self._work.spend(1 if len(word) < steps else len(word))
                facts: list[Fact] = []
                if len(word) >= steps and _follow(word, traces, constraint.aligned, facts):
                    yield facts


def lay_out(word: Word, source: str, target: str, fresh: Callable[[], str], facts: list[Fact]) -> Trace:
    """Add a new path that spells the word."""
    trace = Trace([source], [])
    for part, _ in word:
        if isinstance(part, RuleStep):
            forward = part.direction is c.Direction.FORWARD
            trace.nodes.append(fresh())
            trace.steps.append((fresh(), forward))
            ends = trace.nodes[-2:] if forward else trace.nodes[:-3:-1]
            query = part.types.query
            facts.append(Hop(query, tuple(ends)) if query else Edge(trace.steps[-1][0], *ends))
    facts += [Label(source, c.ANY), Same((trace.nodes[-1], target))]
    _follow(word, [trace], False, facts)
    return trace


def _follow(word: Word, traces: list[Trace], aligned: bool, facts: list[Fact]) -> bool:
    """Add what the word says of these paths. Returns whether it fits their lengths and directions."""
    done = [0] * len(traces)
    owners = []
    for part, path in word:
        trace, at = traces[path], done[path]
        owners.append(trace.nodes[at])
        if isinstance(part, RuleStep):
            if at == len(trace.steps) or trace.steps[at][1] != (part.direction is c.Direction.FORWARD):
                return False
            owners[-1] = trace.steps[at][0]
        elif part is None and aligned and at < len(trace.steps):
            return False
        done[path] += isinstance(part, RuleStep)
    if done != [len(trace.steps) for trace in traces]:
        return False
    for index, (part, _) in enumerate(word):
        if isinstance(part, RuleTest) and part.labels.query:
            facts.append(Hop(part.labels.query, (owners[index],)))
        elif isinstance(part, RuleTest) or (part and not part.types.query):
            facts.append(Label(owners[index], part.types if isinstance(part, RuleStep) else part.labels))
            facts += [Holds(_owned(test, owners, index)) for test in c.conjuncts(part.condition)]
    return True


def _owned(condition: c.Condition, owners: list[str], index: int) -> c.Condition:
    def owned(leaf: c.Leaf) -> c.Leaf:
        term, at = (leaf.term, index + leaf.offset) if isinstance(leaf, Elsewhere) else (leaf, index)
        if isinstance(term, c.Property):
            return replace(term, owner=owners[at])
        return c.Property("", owners[at]) if isinstance(term, c.This | c.TypeName) else leaf

    return c.substitute(condition, owned)


def smallest_first(options: list[list[Word]]) -> Iterator[Sequence[Word]]:
    """Every combination, by the total length of its words."""
    if not all(options):
        return
    heap = [(0, (0,) * len(options), 0)]
    while heap:
        total, indexes, last = heapq.heappop(heap)
        yield [own[index] for own, index in zip(options, indexes, strict=True)]
        for place in range(last, len(options)):
            own, index = options[place], indexes[place]
            if index + 1 < len(own):
                following = (*indexes[:place], index + 1, *indexes[place + 1 :])
                heapq.heappush(heap, (total + len(own[index + 1]) - len(own[index]), following, place))


def growing(options: list[list[Word]]) -> Iterator[Sequence[Word]]:
    """Long words soon: each path grows while the others stay short, and all grow together."""
    if not all(options):
        return
    for size in sorted({len(word) for own in options for word in own}):
        for place, own in enumerate(options):
            for word in own:
                if len(word) == size:
                    yield [word if index == place else other[0] for index, other in enumerate(options)]
        if len(options) > 1:
            yield [next((word for word in own if len(word) >= size), own[-1]) for own in options]


def _interleaved(streams: list[Iterator[list[Fact]]]) -> Iterator[list[Fact]]:
    for stream in streams:
        if (item := next(stream, None)) is not None:
            yield item
            streams.append(stream)
