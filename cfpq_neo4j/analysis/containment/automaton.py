"""The wide side as automata: exact where it is regular and has no variables, and else for a part of it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from math import inf

from ...automata.building import automaton_of
from ...automata.tidying import Automaton
from ...digraphs import components
from ...grammar import model as g
from ...grammar.regularity import linear_side
from ...grammar.traversal import children, uses, with_children
from ...values import conditions as c
from ..moves import Move
from ..work import Work
from .chains import Head, chained, with_label_paths
from .implication import implies
from .product import Product, groups, product_of
from .shapes import Shape, nodes_of

# For a state, the mask of the states that it can lead to.
Relation = Mapping[int, int]
# How deeply a rule that is not regular is unfolded within itself.
UNFOLDINGS = 3
# More than any piece has.
MOST_SLOTS = 64


class Wanted:
    """A union of conjunctions of paths. Each path has states of its own, and each variable a bit."""

    def __init__(self, shapes: list[tuple[Head, Shape]], types: list[str], work: Work) -> None:
        self.size = 0
        self.transitions: dict[Move, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._work = work
        self._types = [*(c.Names((name,)) for name in types), c.Names(tuple(types), negated=True)]
        # The variables of each conjunction, and the columns of the head that each variable stands in.
        self._conjunctions: list[int] = []
        self._columns: dict[int, set[int]] = {}
        # For each path its two variables, and the masks of all its states and of the final ones.
        self._paths: list[tuple[int, int, int, int]] = []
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
                (bits[path.source], bits[path.target], states << self.size, finals << self.size)
            )
            self.size += len(found.exits)

    def _automaton(self, grammar: g.Grammar) -> Automaton:
        rules = {name: g.Rule((), _without_variables(rule.body)) for name, rule in grammar.rules.items()}
        return automaton_of(
            _unfolded(g.Grammar(grammar.start, rules)), most_states=inf, spend=self._work.spend
        )

    def holds(self, variables: int) -> bool:
        return any(not own & ~variables for own in self._conjunctions)

    def variables_for(self, columns: set[int]) -> Iterator[tuple[int, int, int]]:
        """Those that may stand on the node of these columns, with their paths' first and final states."""
        for variable, own in self._columns.items():
            if own <= columns:
                starts = sum(states & -states for source, _, states, _ in self._paths if source == variable)
                yield (
                    variable,
                    starts,
                    sum(finals for _, target, _, finals in self._paths if target == variable),
                )

    def _paths_at(self, variables: int) -> tuple[int, int]:
        """The states of the paths that start at these variables, and of those that end there."""
        leaving, arriving = (sum(path[2] for path in self._paths if path[end] & variables) for end in (0, 1))
        return leaving, arriving

    def _paths_in(self, mask: int) -> int:
        """The states of the paths that have a state in the mask, at any slot."""
        return sum(states for _, _, states, _ in self._paths if mask & self.at_all_slots(states))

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
    """Each test that asks for a label names only one."""
    labels = [test.labels for test in tests if isinstance(test, g.RuleTest)]
    barred = {name for each in labels if each.negated for name in each.names}
    return all(each.negated or barred.isdisjoint(each.names) for each in labels)


def _without_variables(part: g.Expression) -> g.Expression:
    """Whatever binds or reads a variable matches nothing."""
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
                    rules[name + " " * depth] = g.Rule(
                        (), _at_depth(grammar.rules[name].body, group, depth, True)
                    )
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
