"""A finite automaton, with variables, for a grammar.

Each set of mutually recursive rules is written out where it is called (Mohri and Nederhof 2001). That is
exact if the set is right-linear or left-linear. In any other, a call may return to any place that makes
it, so the automaton accepts more than the grammar does, and the rules must have no variables.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count

from ..budget import checkpoint
from ..digraphs import components
from ..errors import LimitError
from ..plan.network import Assign
from ..values import conditions as c
from . import model as g
from .minimising import Automaton, Label, Spend, Transition, tidy
from .regularity import linear_side
from .reversal import Guessed
from .simplify import flatten

# The sizes of automata as they are first written out, before they are made small.
LARGE = 500
MOST_STATES = 20_000


class TooManyStates(LimitError):
    """A regular grammar can be exponentially smaller than its automaton."""


def _in_time(work: int) -> None:
    checkpoint()


def automaton_of(
    grammar: g.Grammar, prefix: str = "", most_states: float = MOST_STATES, spend: Spend = _in_time
) -> Automaton:
    """The grammar has neither brackets nor `Backwards`. The names of the variables start with `prefix`."""
    return tidy(*_Builder(grammar, prefix, most_states, spend).build(), spend)


def written_out(grammar: g.Grammar) -> tuple[list[Transition], int, set[int]]:
    """Transitions with one run for each match, the last state, and the states from which calls return."""
    builder = _Builder(grammar, "", MOST_STATES, _in_time)
    transitions, _, end = builder.build()
    return transitions, end, builder.returns


def is_large(grammar: g.Grammar) -> bool:
    try:
        _Builder(grammar, "", LARGE, _in_time).build()
    except TooManyStates:
        return True
    return False


class _Builder:
    def __init__(self, grammar: g.Grammar, prefix: str, most_states: float, spend: Spend) -> None:
        self.grammar = grammar
        self.transitions: list[Transition] = []
        # They wait here, since a chain of rules can be longer than Python lets a recursion be.
        self.calls: list[tuple[g.Use, int, int]] = []
        self.returns: set[int] = set()
        self._prefix = prefix
        self._most_states = most_states
        self._spend = spend
        self._states = count()
        self._variables = count()
        # A guess takes no step, and may stand before a call that is still the first thing to match.
        plain = flatten(g.rewrite_rules(grammar, lambda part: g.EMPTY if isinstance(part, Guessed) else part))
        self._sets: dict[str, tuple[list[str], bool]] = {}
        for names in components(g.uses(grammar)):
            is_left = linear_side([plain.rules[name].body for name in names], set(names)) == 0
            self._sets.update(dict.fromkeys(names, (names, is_left)))

    def build(self) -> tuple[list[Transition], int, int]:
        """The transitions, the first state and the last."""
        start, end = self.state(), self.state()
        self.calls.append((g.Use(self.grammar.start), start, end))
        for use, first, last in self.calls:
            names, is_left = self._sets[use.rule]
            (_LeftLinear if is_left else _Rules)(self, names).build(use, first, last)
        return self.transitions, start, end

    def state(self) -> int:
        self._spend(30)
        state = next(self._states)
        if state > self._most_states:
            raise TooManyStates(
                f"As an automaton, {self.grammar.start} has over {self._most_states:,} states."
            )
        return state

    def variable(self, name: str) -> str:
        return f"{self._prefix}{name}.{next(self._variables)}"

    def add(self, start: int, label: Label | None, end: int) -> None:
        self.transitions.append(Transition(start, label, end))

    def then(self, start: int, labels: Iterable[Label | None]) -> int:
        """A new state that any of the labels leads to."""
        end = self.state()
        for label in labels:
            self.add(start, label, end)
        return end


class _Rules:
    """One copy of a set of mutually recursive rules, with its own variables. Each begins at its state."""

    def __init__(self, builder: _Builder, names: list[str]) -> None:
        self.builder = builder
        self.states = {name: builder.state() for name in names}
        self.parameters: dict[str, list[str]] = {}
        self.bodies: dict[str, g.Expression] = {}
        for name in names:
            rule = builder.grammar.rules[name]
            renamed = {parameter: builder.variable(parameter) for parameter in rule.parameters}
            self.parameters[name] = list(renamed.values())
            self.bodies[name] = g.rename(rule.body, renamed, builder.variable)

    def build(self, use: g.Use, start: int, end: int) -> None:
        self._ends = {name: self.builder.state() for name in self.bodies}
        self.builder.returns.update(self._ends.values())
        self.recurse(use.rule, use, start, end)
        for name, body in self.bodies.items():
            self.connect(name, body, self.states[name], self._ends[name])

    def recurse(self, caller: str, use: g.Use, start: int, end: int) -> None:
        passing = Assign(tuple(zip(self.parameters[use.rule], use.arguments, strict=True)), use.rule)
        self.builder.add(start, passing, self.states[use.rule])
        self.builder.add(self._ends[use.rule], None, end)

    def connect(self, rule: str, part: g.Expression, start: int, end: int) -> None:
        """Adds no transition into `start` or out of `end`, so that options can share both."""
        builder = self.builder
        match part:
            case g.Use() if part.rule in self.states:
                self.recurse(rule, part, start, end)
            case g.Use():
                builder.calls.append((part, start, end))
            case g.Choice(options):
                for option in options:
                    self.connect(rule, option, start, end)
            case g.Sequence(items):
                for item in items:
                    start = self.after(rule, item, start)
                builder.add(start, None, end)
            case g.Repeat():
                self.repeat(rule, part, start, end)
            case _:
                assert isinstance(part, g.RuleStep | g.TupleStep | g.RuleTest)
                builder.add(start, part, end)

    def after(self, rule: str, part: g.Expression, start: int) -> int:
        end = self.builder.state()
        self.connect(rule, part, start, end)
        return end

    def repeat(self, rule: str, part: g.Repeat, start: int, end: int) -> None:
        for _ in range(part.least):
            start = self.after(rule, part.inner, start)
        if part.most is None:
            start = self.builder.then(start, [None])
            self.builder.add(self.after(rule, part.inner, start), None, start)
        for _ in range(part.least, part.most or 0):
            self.builder.add(start, None, end)
            start = self.after(rule, part.inner, start)
        self.builder.add(start, None, end)


class _LeftLinear(_Rules):
    """Here a rule's state is where it has ended. Its arguments are guessed, and checked on the way out."""

    def build(self, use: g.Use, start: int, end: int) -> None:
        self._origins = self._find_origins(use)
        for name, body in self.bodies.items():
            self.connect(name, body, self._guess(self.parameters[name], start), self.states[name])
        agreed = map(_identical, self.parameters[use.rule], use.arguments)
        self.builder.add(self.states[use.rule], _test(agreed), end)

    def recurse(self, caller: str, use: g.Use, start: int, end: int) -> None:
        learnt: dict[str, c.Variable] = {}
        agreed = []
        for parameter, argument in zip(self.parameters[use.rule], use.arguments, strict=True):
            if not isinstance(argument, c.Variable):
                agreed.append(_identical(parameter, argument))
            elif argument.name in learnt:
                agreed.append(_identical(parameter, learnt[argument.name]))
            else:
                learnt[argument.name] = c.Variable(parameter)
        state = self.builder.then(self.states[use.rule], [_test(agreed)])
        state = self.builder.then(state, [Assign(tuple(learnt.items()))])
        others = [*self.parameters[caller], *_guesses(self.bodies[caller])]
        self.builder.add(self._guess([name for name in others if name not in learnt], state), None, end)

    def _guess(self, variables: Iterable[str], state: int) -> int:
        for name in variables:
            state = self.builder.then(state, [_setting(name, origin) for origin in self._origins[name]])
        return state

    def _find_origins(self, first: g.Use) -> Mapping[str, Iterable[c.Term | Guessed]]:
        """Where the value of each variable can come from: the first call, a literal or a guess."""
        origins: dict[str, dict[c.Term | Guessed, None]] = defaultdict(dict)
        for parameter, argument in zip(self.parameters[first.rule], first.arguments, strict=True):
            origins[parameter][argument] = None
        flows: list[tuple[str, c.Term]] = []
        for body in self.bodies.values():
            origins.update({name: {guess: None} for name, guess in _guesses(body).items()})
            for use in g.calls(body, self.states):
                _refuse_calculations(use)
                flows += zip(self.parameters[use.rule], use.arguments, strict=True)
        for _ in flows:
            for parameter, argument in flows:
                origins[parameter] |= (
                    origins[argument.name] if isinstance(argument, c.Variable) else {argument: None}
                )
        return origins


def _refuse_calculations(use: g.Use) -> None:
    """The innermost call is matched first, and its arguments could be any of infinitely many."""
    if any(map(c.is_calculated, use.arguments)):
        message = (
            f"Here {use.rule} calculates an argument for a recursive call that is matched first, "
            "which cannot be followed step by step. Put the call last."
        )
        raise LimitError(use.position.point_at(message) if use.position else message)


def _guesses(body: g.Expression) -> dict[str, Guessed]:
    return {part.bindings[0].variable: part for part in g.walk(body) if isinstance(part, Guessed)}


def _setting(variable: str, origin: c.Term | Guessed) -> Label:
    if isinstance(origin, Guessed):
        return replace(origin, bindings=(replace(origin.bindings[0], variable=variable),))
    return Assign(((variable, origin),))


def _identical(variable: str, value: c.Term) -> c.Condition:
    return c.Or(
        (
            c.Compare("=", c.Variable(variable), value),
            c.And((c.IsNull(c.Variable(variable)), c.IsNull(value))),
        )
    )


def _test(conditions: Iterable[c.Condition]) -> g.RuleTest | None:
    condition = c.conjoin(conditions)
    return None if condition is None else g.RuleTest(c.ANY, condition)
