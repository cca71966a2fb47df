"""The shortest words of each rule: the steps that it matches, with tests and conditions left aside."""

from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..grammar import show, skeleton
from ..grammar.instantiate import instantiate
from ..grammar.model import RuleStep, RuleTest, Use, children
from ..language import show as show_tree
from ..language import tree
from ..language.definitions import Definitions
from ..language.scopes import Kind, infer_kinds
from ..values import conditions as c
from .fold import Fold, Symbol, Work, one_way

WORDS = 3
# A word can be exponentially longer than the program, so only its beginning is ever built.
SPELLED = 20
LONGEST = 10**1000


class Word(NamedTuple):
    """`steps` are the first of its `size` steps. The size saturates at `LONGEST`."""

    size: int
    steps: tuple[str, ...]

    def __str__(self) -> str:
        return " ".join(self.steps) + (" …" if self.size > len(self.steps) else "") or "()"


@dataclass(frozen=True)
class RuleWords:
    """Up to three words of a rule, shortest first. Without any, it matches nothing."""

    rule: str
    words: tuple[Word, ...]

    @property
    def length(self) -> int | None:
        return self.words[0].size if self.words else None


def shortest_words(program: tree.Program) -> list[RuleWords]:
    """For each rule, in the order of the text. A parameter `Open` is taken to be the step `:Open`.

    Raises `LimitError` if the program expands too far.

    >>> from cfpq_neo4j.language import parse
    >>> [str(word) for word in shortest_words(parse("S = :a S? :b;"))[0].words]
    [':a :b', ':a :a :b :b', ':a :a :a :b :b :b']
    """
    names = Definitions(program.statements)
    kinds = infer_kinds(names)
    calls = [_with_placeholders(rules[0], kinds) for rules in names.rules.values()]
    # The patterns of queries come along only to be held to the limits of expansion.
    patterns = [
        part for queries in names.queries.values() for query in queries for part in paths_in(query, names)
    ]
    grammar = instantiate(program, tree.Choice((*calls, *patterns)))
    instances = [use.rule for use in children(grammar.rules[grammar.start].body) if isinstance(use, Use)]
    fold = _Shortest(Work(float("inf")))
    fold.solve(skeleton(grammar))
    named = zip(calls, instances, strict=False)
    return [RuleWords(show_tree(call), tuple(fold.found[rule])) for call, rule in named]


def paths_in(query: tree.Query, names: Definitions) -> Iterator[tree.Expression]:
    """The path expressions and rules that a query's atoms match."""
    for atom in tree.walk(query.body):
        if isinstance(atom, tree.Pattern):
            yield atom.expression
        elif isinstance(atom, tree.Atom | tree.PathAtom) and atom.call.name in names.rules:
            yield atom.call


def _with_placeholders(rule: tree.Rule, kinds: dict[tuple[str, int], Kind]) -> tree.Call:
    arguments = [
        tree.Step(c.Names((name,))) if kinds.get((rule.name, index)) is Kind.EXPRESSION else c.Parameter(name)
        for index, name in enumerate(rule.parameters)
    ]
    return tree.Call(rule.name, tuple(arguments), position=rule.position)


class _Least(list[Word]):
    """By length and then alphabetically. Joining keeps that order, so the least few are enough."""

    def add(self, item: Word) -> bool:
        if item in self or (len(self) == WORDS and item > self[-1]):
            return False
        insort(self, item)
        del self[WORDS:]
        return True


class _Shortest(Fold[Word]):
    def bag(self) -> _Least:
        return _Least()

    def empty(self) -> list[Word]:
        return [Word(0, ())]

    def symbol(self, symbol: Symbol) -> list[Word]:
        match symbol:
            case RuleTest():
                return self.empty()
            case RuleStep(types):
                each = [types] if types.negated else [c.Names((name,)) for name in types.names]
                return [Word(1, (show(replace(way, types=one)),)) for one in each for way in one_way(symbol)]
        return [Word(1, (show(symbol),))]

    def join(self, left: Word, right: Word) -> Word:
        return Word(min(left.size + right.size, LONGEST), (left.steps + right.steps)[:SPELLED])
