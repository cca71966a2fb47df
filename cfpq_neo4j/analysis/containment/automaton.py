"""The wide side as automata: exact where it is regular and has no variables, and else for a part of it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from math import inf
from typing import Any, NamedTuple

from ...digraphs import components
from ...grammar import model as g
from ...grammar.automaton import automaton_of
from ...grammar.minimising import Automaton
from ...grammar.model import Grammar, RuleStep, RuleTest, TupleStep, children, uses, with_children
from ...grammar.regularity import linear_side
from ...grammar.reversal import Guessed
from ...values import conditions as c
from ..fold import Move, Work
from .implication import implies, step_within
from .shapes import Constraint, Head, Path, Shape, chained, nodes_of, with_label_paths

# For a state, the mask of the states that it can lead to.
Relation = Mapping[int, int]
# How deeply a rule that is not regular is unfolded within itself.
UNFOLDINGS = 3
# More than any piece has.
MOST_SLOTS = 64

# For each path a step or a test, or nothing.
Round = tuple[Any, ...]
Conditions = list[tuple[int, c.Condition]]
BUILT_IN: dict[Hashable, Callable[[Round], bool]] = {
    "el": lambda steps: None not in steps,
    "eq": lambda steps: len(set(steps)) == 1,
    "prefix": lambda steps: steps[0] in (None, steps[1]),
}


class _WidePath(NamedTuple):
    """The bits of a path's two variables, and the masks of all its states and of the final ones."""

    source: int
    target: int
    states: int
    finals: int


class WideSide:
    """The query that is to contain the other, as a union of conjunctions of regular paths.

    Each path has automaton states of its own, and each variable a bit.
    """

    def __init__(self, shapes: list[tuple[Head, Shape]], types: list[str], work: Work) -> None:
        self.size = 0
        self.transitions: dict[Move, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._work = work
        self._types = [*(c.Names((name,)) for name in types), c.Names(tuple(types), negated=True)]
        # The variables of each conjunction, and the columns of the head that each variable stands in.
        self._conjunctions: list[int] = []
        self._columns: dict[int, set[int]] = {}
        self._paths: list[_WidePath] = []
        for head, shape in shapes:
            self._add(head, chained(head, shape))
        self.loops = cache(self._loops)
        self.paths_in = cache(self._paths_in)
        self.paths_at = cache(self._paths_at)
        self.at_all_slots = cache(lambda mask: sum(mask << slot * self.size for slot in range(MOST_SLOTS)))

    def _add(self, head: Head, shape: Shape) -> None:
        names = dict.fromkeys([*head, *nodes_of(shape)])
        bits = {name: 1 << number for number, name in enumerate(names, len(self._columns))}
        self._columns |= {bits[name]: {at for at, own in enumerate(head) if own == name} for name in names}
        self._conjunctions.append(sum(bits.values()))
        for (path,), constraints in groups(with_label_paths(shape)):
            if constraints:
                found = product_of([path], constraints, self._types, self._automaton, self._work)
            else:
                found = Product.of(self._automaton(path.grammar))
            for state, exits in enumerate(found.exits):
                for (letter,), end in exits:
                    self.transitions[letter][self.size + state] |= 1 << self.size + end
            states, finals = (1 << len(found.exits)) - 1, sum(1 << state for state in found.accepting)
            self._paths.append(
                _WidePath(bits[path.source], bits[path.target], states << self.size, finals << self.size)
            )
            self.size += len(found.exits)

    def _automaton(self, grammar: g.Grammar) -> Automaton:
        rules = {name: g.Rule((), _without_variables(rule.body)) for name, rule in grammar.rules.items()}
        regular = _unfolded(g.Grammar(grammar.start, rules))
        return automaton_of(regular, most_states=inf, spend=self._work.spend)

    def holds(self, variables: int) -> bool:
        return any(not own & ~variables for own in self._conjunctions)

    def variables_for(self, columns: set[int]) -> Iterator[tuple[int, int, int]]:
        """Those that may stand on the node of these columns, with their paths' first and final states."""
        for variable, own in self._columns.items():
            if own <= columns:
                starts = sum(path.states & -path.states for path in self._paths if path.source == variable)
                finals = sum(path.finals for path in self._paths if path.target == variable)
                yield variable, starts, finals

    def _paths_at(self, variables: int) -> tuple[int, int]:
        """The states of the paths that start at these variables, and of those that end there."""
        leaving = sum(path.states for path in self._paths if path.source & variables)
        arriving = sum(path.states for path in self._paths if path.target & variables)
        return leaving, arriving

    def _paths_in(self, mask: int) -> int:
        """The states of the paths that have a state in the mask, at any slot."""
        return sum(path.states for path in self._paths if mask & self.at_all_slots(path.states))

    def taking(self, matches: Callable[[Move], bool]) -> Relation:
        self._work.spend(5 * len(self.transitions) + self.size)
        united: dict[int, int] = defaultdict(int)
        for relation in (relation for letter, relation in self.transitions.items() if matches(letter)):
            for state, mask in relation.items():
                united[state] |= mask
        return dict(united)

    def _loops(self, tests: frozenset[Move]) -> Relation:
        """The transitions whose tests pass at a node where these did. It has no labels but theirs."""
        passed = [test for test in tests if isinstance(test, g.RuleTest)]
        labels = {name for test in passed if not test.labels.negated for name in test.labels.names}
        known = [part for test in passed for part in c.conjuncts(test.condition)]

        def passes(letter: Move) -> bool:
            if not isinstance(letter, g.RuleTest):
                return letter in tests
            return letter.labels.negated == labels.isdisjoint(letter.labels.names) and implies(
                known, letter.condition
            )

        return self.taking(passes)


def are_consistent(tests: frozenset[Move]) -> bool:
    """Whether one node can pass all these tests of labels. Each test that asks for a label names one."""
    labels = [test.labels for test in tests if isinstance(test, g.RuleTest)]
    barred = {name for each in labels if each.negated for name in each.names}
    return all(each.negated or barred.isdisjoint(each.names) for each in labels)


def _without_variables(part: g.Expression) -> g.Expression:
    """The grammar in which whatever binds or reads a variable matches nothing, so it matches no more."""
    match part:
        case g.Bracket() | g.Backwards():
            return g.NOTHING
        case g.RuleStep() | g.RuleTest() if part.bindings or c.variables(part.condition):
            return g.NOTHING
        case g.RuleTest(labels, condition) if (labels != c.ANY) + len(c.conjuncts(condition)) > 1:
            # The other rule may establish a test's parts in several tests of its own.
            return g.Sequence(
                (g.RuleTest(labels), *(g.RuleTest(c.ANY, test) for test in c.conjuncts(condition)))
            )
        case g.Use(rule):
            return g.Use(rule)
    return with_children(part, [_without_variables(child) for child in children(part)])


def _unfolded(grammar: g.Grammar) -> g.Grammar:
    """A regular grammar. Rules that are not regular get a copy for each depth, and the deepest calls go."""
    rules = dict(grammar.rules)
    for group in map(set, components(uses(grammar))):
        if linear_side([rules[name].body for name in group], group) is None:
            for name in group:
                for depth in range(UNFOLDINGS + 1):
                    body = _at_depth(grammar.rules[name].body, group, depth, is_last=True)
                    rules[name + " " * depth] = g.Rule((), body)
    return g.Grammar(grammar.start, rules)


def _at_depth(part: g.Expression, group: Collection[str], depth: int, is_last: bool) -> g.Expression:
    """A call that comes last in its rule is a jump, and goes no deeper."""
    if isinstance(part, g.Use) and part.rule in group:
        depth += not is_last
        return g.NOTHING if depth > UNFOLDINGS else g.Use(part.rule + " " * depth)
    inner = children(part)
    is_last &= not isinstance(part, g.Repeat) or part.most == 1
    lasts = [is_last and (isinstance(part, g.Choice) or at == len(inner) - 1) for at in range(len(inner))]
    return with_children(
        part, [_at_depth(child, group, depth, last) for child, last in zip(inner, lasts, strict=True)]
    )


class Product(NamedTuple):
    """The automaton of several paths that move together. It starts in state 0."""

    exits: list[list[tuple[Round, int]]]
    accepting: set[int]

    @staticmethod
    def of(automaton: Automaton) -> "Product":
        size = 1 + max((each.end for each in automaton.transitions), default=0)
        found = Product([[] for _ in range(size)], set(automaton.accepting))
        for each in automaton.transitions:
            found.exits[each.start].append(((each.label,), each.end))
        return found


def groups(shape: Shape) -> list[tuple[list[Path], list[Constraint]]]:
    """Every path, with those that constraints connect it to, and these constraints."""
    paths = [atom for atom in shape if isinstance(atom, Path)]
    constraints = [atom for atom in shape if isinstance(atom, Constraint)]
    tied = {p: [q for k in constraints for q in paths if {p.name, q.name} <= {*k.variables}] for p in paths}
    return [
        (own, [k for k in constraints if k.variables[0] in [p.name for p in own]]) for own in components(tied)
    ]


class _Watcher:
    """A constraint as it follows the rounds. A negated one is in a set of states, and misses no run."""

    def __init__(self, paths: list[int], language: Automaton | Hashable, negated: bool = False) -> None:
        self._paths, self._negated = paths, negated
        self._holds = None if isinstance(language, Automaton) else BUILT_IN[language]
        self._accepting = language.accepting if isinstance(language, Automaton) else {0}
        self._exits = defaultdict(list)
        for each in language.transitions if isinstance(language, Automaton) else ():
            self._exits[each.start].append((each.label, each.end))

    def accepts(self, states: frozenset[int]) -> bool:
        return states.isdisjoint(self._accepting) == self._negated

    def resting(self, states: frozenset[int]) -> Iterator[tuple[int, Any, frozenset[int]]]:
        """The transitions without a step, each with its path and any test that it makes there."""
        for label, end in (exit for state in states for exit in self._exits[state]):
            if not isinstance(label, RuleStep | TupleStep):
                is_test = isinstance(label, RuleTest) and not isinstance(label, Guessed)
                yield self._paths[0], label if is_test and len(self._paths) == 1 else None, frozenset({end})

    def after(self, states: frozenset[int], steps: Round) -> list[tuple[frozenset[int], Conditions]]:
        """Where a round can lead, and the conditions that its steps must pass for that."""
        own = tuple(steps[path] for path in self._paths)
        if not any(own):
            return [(states, [])]
        found: list[tuple[int, Conditions]] = [(0, [])] if self._holds and states and self._holds(own) else []
        for label, end in (exit for state in states for exit in self._exits[state]):
            moves = label.components if isinstance(label, TupleStep) else (label,)
            if len(moves) == len(own) and (conditions := self._asked(moves, own)) is not None:
                found.append((end, conditions))
        if self._negated:
            return [(frozenset(end for end, _ in found), [])]
        return [(frozenset({end}), conditions) for end, conditions in found]

    def _asked(self, moves: Round, steps: Round) -> Conditions | None:
        """`None` if the steps are not these moves. Of variables, it follows only types within one tuple."""
        conditions: Conditions = []
        types: dict[str, c.Names] = {}
        for path, move, step in zip(self._paths, moves, steps, strict=True):
            if move is None and step is None:
                continue
            if not (isinstance(move, RuleStep) and step and step_within(step, move)):
                return None
            for test in c.conjuncts(move.condition):
                match test:
                    case c.Compare("=" | "<>", c.TypeName(), c.Variable(name)) if name in types:
                        if (types[name] == step.types) != (test.operator == "="):
                            return None
                    case _ if not c.variables(test):
                        conditions.append((path, test))
            types |= {
                each.variable: step.types for each in move.bindings if isinstance(each.term, c.TypeName)
            }
        return conditions


def product_of(
    paths: list[Path],
    constraints: list[Constraint],
    types: Sequence[c.Names],
    automaton: Callable[[Grammar], Automaton],
    work: Work,
) -> Product:
    """Each step has one of the `types` and one direction."""
    names = [path.name for path in paths]
    watchers = [_Watcher([at], automaton(path.grammar)) for at, path in enumerate(paths)]
    for each in constraints:
        language = automaton(each.grammar) if each.grammar else each.relation
        watchers.append(_Watcher(list(map(names.index, each.variables)), language, each.negated))
    steps = [RuleStep(one, way) for one in types for way in (c.Direction.FORWARD, c.Direction.BACKWARD)]
    points = [((frozenset({0}),) * len(watchers), (False,) * len(paths))]
    numbers, found = {points[0]: 0}, Product([], set())
    for number, (states, ended) in enumerate(points):
        found.exits.append([])
        if all(map(_Watcher.accepts, watchers, states)):
            found.accepting.add(number)
        for round, point in _rounds(watchers, states, ended, steps, work):
            if numbers.setdefault(point, len(points)) == len(points):
                points.append(point)
            found.exits[number].append((round, numbers[point]))
    return found


def _rounds(
    watchers: list[_Watcher], states: Round, ended: Round, steps: list[RuleStep], work: Work
) -> Iterator[tuple[Round, tuple[Round, Round]]]:
    """The first watchers are the paths' own patterns."""
    paths = range(len(ended))
    for at, watcher in enumerate(watchers):
        for path, test, state in watcher.resting(states[at]):
            round = tuple(test if own == path else None for own in paths)
            yield round, ((*states[:at], state, *states[at + 1 :]), ended)
    work.spend(10 * len(steps) * len(paths))
    choices: list[list[RuleStep | None]] = [[None] for _ in paths]
    for at in paths:
        if not ended[at]:
            choices[at] += [step for step in steps if watchers[at].after(states[at], (step,) * len(paths))]
    for chosen in filter(any, product(*choices)):
        work.spend(10 * len(watchers))
        for outcomes in product(*(w.after(own, chosen) for w, own in zip(watchers, states, strict=True))):
            work.spend(30)
            asked = [[test for _, some in outcomes for path, test in some if path == at] for at in paths]
            round = tuple(
                step and replace(step, condition=c.conjoin(asked[at])) for at, step in enumerate(chosen)
            )
            yield round, (tuple(state for state, _ in outcomes), tuple(step is None for step in chosen))
