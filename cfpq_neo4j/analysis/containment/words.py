"""The words of a rule, spelled out letter by letter, with what their conditions say of each other."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from ...digraphs import components
from ...grammar import model as g
from ...grammar.model import parts_of, uses
from ...grammar.simplify import unfold_brackets
from ...values import conditions as c
from ..fold import Fold, Move, Symbol, Work, one_way, turned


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


def words(
    grammar: g.Grammar, work: Work, longest: float = float("inf"), each: float = float("inf")
) -> list[Word]:
    """The words of at most `longest` letters, shortest first, but at most `each` of one length."""
    fold = _Words(unfold_brackets(grammar), work, longest, each)
    return [tuple(fold.letters[code] for code in word.codes) for word in fold.solve()]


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
    def __init__(self, grammar: g.Grammar, work: Work, longest: float, each: float) -> None:
        super().__init__(grammar, work, longest)
        self._each = each
        self.letters: list[Letter] = []
        self._codes: dict[Letter, int] = {}
        self._binding: set[int] = set()
        self._reading: set[int] = set()

    def _code(self, letter: Letter) -> int:
        self.work.spend(10)
        code = self._codes.setdefault(letter, len(self.letters))
        if code == len(self.letters):
            self.letters.append(letter)
            if isinstance(letter.part, g.RuleStep | g.RuleTest):
                self._binding.update([code] * bool(letter.part.bindings))
                self._reading.update([code] * bool(c.variables(letter.part.condition) - {""}))
        return code

    def bag(self) -> _Some:
        return _Some(self._each)

    def empty(self) -> list[_Coded]:
        return [_Coded(0, ())]

    def symbol(self, symbol: Symbol) -> Iterator[_Coded]:
        for parts in product(
            *map(one_way, symbol.components if isinstance(symbol, g.TupleStep) else [symbol])
        ):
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
            for binding in getattr(self.letters[code].part, "bindings", ())
        }

        def resolved(index: int, read: c.Variable) -> c.Term:
            if read.name not in bound or index < left.size:
                return read
            return Elsewhere("", bound[read.name][0] - index, bound[read.name][1])

        return self._reread(codes, resolved)

    def leaving(self, part: g.Use | g.Sequence | g.Backwards, item: _Coded) -> _Coded:
        codes = item.codes
        if not self._binding.isdisjoint(codes):
            codes = tuple(self._code(_unbound(self.letters[code])) for code in codes)
        if isinstance(part, g.Use) and part.arguments:
            given = dict(zip(self.grammar.rules[part.rule].parameters, part.arguments, strict=True))
            return self._reread(codes, lambda _, read: given.get(read.name, read))
        if isinstance(part, g.Backwards):
            letters = (self.letters[code] for code in reversed(codes))
            codes = tuple(self._code(Letter(turned(move), path)) for move, path in letters)
            return self._reread(
                codes,
                lambda _, read: replace(read, offset=-read.offset) if isinstance(read, Elsewhere) else read,
            )
        return _Coded(item.size, codes)

    def _reread(self, codes: tuple[int, ...], change: Callable[[int, c.Variable], c.Term]) -> _Coded:
        """The word with `change(index of the letter, variable)` in place of each variable."""

        def changed(index: int) -> int:
            part, path = self.letters[codes[index]]
            if not isinstance(part, g.RuleStep | g.RuleTest) or part.condition is None:
                return codes[index]
            self.work.spend(30)
            condition = c.substitute(
                part.condition, lambda leaf: change(index, leaf) if isinstance(leaf, c.Variable) else leaf
            )
            return self._code(Letter(replace(part, condition=condition), path))

        return _Coded(len(codes), tuple(map(changed, range(len(codes)))))


def _unbound(letter: Letter) -> Letter:
    part = letter.part
    if not isinstance(part, g.RuleStep | g.RuleTest) or not part.bindings:
        return letter
    present = [c.IsNull(b.term, negated=True) for b in part.bindings if isinstance(b.term, c.Property)]
    return Letter(replace(part, condition=c.conjoin([part.condition, *present]), bindings=()), letter.path)
