"""The network that moves the paths of a group together.

One constraint, which need not be regular, is the *driver*: the network has the shape of its grammar. Each
of its steps becomes a *round*, in which every path moves or waits, and the automata of the other
constraints follow. Without a driver, the network is a loop of rounds.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ...grammar import model as g
from ...grammar.automaton import automaton_of
from ...grammar.simplify import flatten
from ...plan import Goal
from ...plan.lockstep import (
    Alike,
    AllRuns,
    Branch,
    Count,
    Extend,
    Follow,
    Moved,
    Note,
    Rejected,
    Reread,
    Switch,
    Zero,
    crossing_of,
    head_of,
    walk_of,
)
from ...plan.named_paths import NamedPath
from ...plan.network import Action, Assign, Chain, Move, Network, Node, Ref, Space, Symbol, either
from ...values.conditions import Direction, Literal, Names
from ..rules import rewrite
from ..translate import Terminal, Translator, action_of, take_step

Transitions = Iterable[tuple[int, tuple[Action, ...], int]]

# No rule of a grammar has such a name.
ROUNDS = "all rounds"


@dataclass(frozen=True)
class Constraint:
    """`language` is a grammar, or else `eq`, `el` or `prefix`. `paths` are indexes into the group's."""

    text: str
    paths: tuple[int, ...]
    language: g.Grammar | str
    aligned: bool = False
    negated: bool = False

    def has_grammar(self, test: Callable[[g.Grammar], bool]) -> bool:
        """Whether it has a grammar that passes the test."""
        return isinstance(self.language, g.Grammar) and test(self.language)

    def rewritten(self, change: Callable[[g.Grammar], g.Grammar]) -> "Constraint":
        return replace(self, language=change(self.language)) if isinstance(self.language, g.Grammar) else self

    @property
    def can_drive(self) -> bool:
        """Whether the paths that it allows are those that its grammar derives."""
        return isinstance(self.language, g.Grammar) and not self.negated

    @property
    def lets_wait(self) -> bool:
        if isinstance(self.language, str):
            return self.language == "prefix" or self.negated
        return any(
            isinstance(part, g.TupleStep) and None in part.components for part in g.parts_of(self.language)
        )


@dataclass(frozen=True)
class Watcher:
    """A regular constraint as an automaton, with its state in `register` and its `variables` in others.

    `on_move` follows the crossings of its paths, and `at_rest` takes a transition without a step.
    """

    paths: tuple[int, ...]
    register: str
    variables: tuple[str, ...]
    on_move: Action
    at_rest: Switch
    at_end: Action


def watcher_of(constraint: Constraint, number: int, waits: bool) -> Watcher:
    """With `waits`, all the paths of the constraint may wait while others move."""
    crossings = [crossing_of(path) for path in constraint.paths]
    moving: list[tuple[int, tuple[Action, ...], int]] = []
    resting: list[tuple[int, tuple[Action, ...], int]] = []
    if isinstance(constraint.language, str):
        variables: tuple[str, ...] = ()
        accepting = frozenset({int(constraint.negated)})
        moving += (_violated if constraint.negated else _kept)(constraint.language, crossings)
    else:
        automaton = automaton_of(constraint.language, f"{number}:")
        variables, accepting = automaton.variables, automaton.accepting
        for transition in automaton.transitions:
            label, forgetting = transition.label, unset(transition.forgotten)
            assert label is not None
            if isinstance(label, g.RuleStep | g.TupleStep):
                actions = tuple(map(reread, crossings, components_of(label)))
                moving.append((transition.start, actions + forgetting, transition.end))
            else:
                action = (
                    label if isinstance(label, Assign) else action_of(label, head_of(constraint.paths[0]))
                )
                resting.append((transition.start, (action, *forgetting), transition.end))
    if waits and len(crossings) > 1:
        states = {0, *(end for _, _, end in moving + resting)}
        moving += [(state, tuple(reread(each, None) for each in crossings), state) for state in states]
    ending = [(state, (), state) for state in accepting]
    register = f"#state{number}"
    on_move, rest, end = (switch(register, each) for each in (moving, resting, ending))
    if isinstance(constraint.language, str) or not constraint.negated:
        return Watcher(constraint.paths, register, variables, on_move, rest, end)
    runs = AllRuns(register, head_of(constraint.paths[0]), variables, unset(variables), on_move, rest, end)
    return Watcher(
        constraint.paths, register, (), Follow(runs, crossings[0]), switch(register, ()), Rejected(runs)
    )


def _kept(relation: str, crossings: list[str]) -> Transitions:
    """The automaton that accepts while every round of steps satisfies `eq`, `el` or `prefix`."""
    alike = [Alike(*pair) for pair in pairwise(crossings) if relation != "el"]
    yield 0, (*map(Moved, crossings), *alike), 0
    if relation == "prefix":
        yield 0, (Moved(crossings[0], negated=True), Moved(crossings[1])), 0


def _violated(relation: str, crossings: list[str]) -> Transitions:
    """The automaton that accepts, in state 1, once a round of steps has broken `eq`, `el` or `prefix`."""
    yield from ((state, (), state) for state in (0, 1))
    for left, right in pairwise(crossings):
        yield 0, (Moved(left), Moved(right, negated=True)), 1
        if relation != "prefix":
            yield 0, (Moved(left, negated=True), Moved(right)), 1
        if relation != "el":
            yield 0, (Moved(left), Moved(right), Alike(left, right, negated=True)), 1


def switch(register: str, transitions: Transitions) -> Switch:
    pairs = defaultdict(list)
    for start, actions, end in transitions:
        pairs[actions].append((start, end))
    return Switch(register, tuple(Branch(actions, tuple(sorted(found))) for actions, found in pairs.items()))


def components_of(symbol: g.RuleStep | g.TupleStep) -> tuple[g.RuleStep | None, ...]:
    return symbol.components if isinstance(symbol, g.TupleStep) else (symbol,)


def reread(crossing: str, step: g.RuleStep | None) -> Action:
    return Moved(crossing, negated=True) if step is None else Reread(crossing, take_step(step))


def unset(variables: tuple[str, ...]) -> tuple[Action, ...]:
    """An action that clears variables, so that points which differ only in unread values become one."""
    return (Assign(tuple((name, Literal(None)) for name in variables)),) if variables else ()


@dataclass(frozen=True)
class Lockstep:
    """How the paths move.

    With `waits`, a path may stand still for a round: if `aligned`, only after its end, which comes first
    when the paths are walked `backward`. `extensions` number the walks, and then has one for each path.
    """

    paths: Sequence[NamedPath]
    driver: Constraint | None
    watchers: Sequence[Watcher]
    waits: bool
    aligned: bool
    backward: bool = False
    max_length: int | None = None
    extensions: Sequence[Extend] = ()


def product_network(lockstep: Lockstep, name: str) -> Network:
    """It leads from the first nodes of the paths to their last. Its errors speak of `name`."""
    network = rewrite(_Product(lockstep).network(), few_sources=True, goal=Goal.ROWS)
    return replace(
        network, symbols={key: replace(each, within=name) for key, each in network.symbols.items()}
    )


class _Product(Translator):
    def __init__(self, lockstep: Lockstep) -> None:
        self._how = lockstep
        self._driven = lockstep.driver.paths if lockstep.driver else ()
        self._terminals: dict[tuple[Terminal, Space, Space], Node] = {}
        paths = range(len(lockstep.paths))
        self._ends = (*map(head_of, paths), *map(walk_of, range(len(lockstep.extensions))))
        self._numbers = tuple(watcher.register for watcher in lockstep.watchers)
        if lockstep.waits and lockstep.aligned:
            self._numbers += tuple(f"#turned{path}" for path in paths)
        if lockstep.max_length is not None:
            self._numbers += tuple(f"#steps{path}" for path in paths)
        self._values = tuple(name for watcher in lockstep.watchers for name in watcher.variables)
        super().__init__(self._with_idle_rounds(), self._ends + self._numbers + self._values)

    def _with_idle_rounds(self) -> g.Grammar:
        """The driver's grammar, with loops of rounds in which its own paths wait."""
        how, idle = self._how, g.Repeat(g.TupleStep((None,) * len(self._driven)), 0, None)
        if how.driver is None:
            return g.Grammar(ROUNDS, {ROUNDS: g.Rule((), idle)})
        grammar = how.driver.language
        assert isinstance(grammar, g.Grammar)
        if not how.waits or all(len(watcher.paths) == 1 for watcher in how.watchers):
            return grammar

        def after_idling(part: g.Expression) -> g.Expression:
            return g.Sequence((idle, part)) if isinstance(part, g.RuleStep) else part

        if not how.aligned:
            grammar = flatten(g.rewrite_rules(grammar, after_idling))
        items = (idle, g.Use(grammar.start)) if how.aligned and how.backward else (g.Use(grammar.start), idle)
        return g.Grammar(ROUNDS, {**grammar.rules, ROUNDS: g.Rule((), g.Sequence(items))})

    def network(self) -> Network:
        rounds = Ref(super().network().start)
        start = Move((Zero(self._numbers), *unset(self._values)), self._ends, self.base)
        end = Move(tuple(watcher.at_end for watcher in self._how.watchers), self.base, self._ends)
        whole = self._new_symbol([(start, *self._resting(self.base), rounds, end)], self._ends, self._ends)
        return Network(whole.symbol, self.symbols)

    def terminal(self, terminal: Terminal, source: Space, target: Space) -> Node:
        if not isinstance(terminal, g.RuleStep | g.TupleStep):
            return Move((action_of(terminal, head_of(self._driven[0])),), source, target)
        if (terminal, source, target) not in self._terminals:
            self._terminals[terminal, source, target] = self._round(components_of(terminal), source, target)
        return self._terminals[terminal, source, target]

    def _round(self, components: Sequence[g.RuleStep | None], source: Space, target: Space) -> Ref:
        """The paths go one after the other, so that each step crosses one relationship and has a length."""
        compared = [watcher for watcher in self._how.watchers if len(watcher.paths) > 1]
        keeps_crossings = compared or len(set(self._driven)) < len(self._driven)
        turns: list[list[tuple[Action, ...]]] = []
        spaces = [source]
        others = [path for path in range(len(self._how.paths)) if path not in self._driven]
        for place, path in enumerate([*self._driven, *others]):
            step = components[place] if place < len(components) else None
            added = g.bound_variables(step) if step else ()
            if path in self._driven[:place]:
                turns.append([(reread(crossing_of(path), step),)])
            else:
                turns.append(self._choices(path) if path in others else [self._turn(path, step)])
                added += (crossing_of(path),) if keeps_crossings else ()
            spaces.append(spaces[-1] + added)
        turns[-1] = [(*actions, *(watcher.on_move for watcher in compared)) for actions in turns[-1]]
        spaces[-1] = target
        rest = self._resting(target)
        for place in reversed(range(len(turns))):
            options = [(Move(actions, spaces[place], spaces[place + 1]), *rest) for actions in turns[place]]
            rest = (first := self._new_symbol(options, spaces[place], target),)
        return first

    def _choices(self, path: int) -> list[tuple[Action, ...]]:
        """A path that the driver does not move may take any of the steps of its own pattern."""
        named: dict[Direction, tuple[str, ...]] = {}
        steps: list[g.RuleStep | None] = [None] * self._how.waits
        for types, direction in self._how.paths[path].rule.steps:
            direction = direction.reversed() if self._how.backward else direction
            if types.negated:
                steps.append(g.RuleStep(types, direction))
            else:
                named[direction] = tuple(dict.fromkeys(named.get(direction, ()) + types.names))
        steps += [g.RuleStep(Names(names), direction) for direction, names in named.items()]
        return [self._turn(path, step) for step in steps]

    def _turn(self, path: int, step: g.RuleStep | None) -> tuple[Action, ...]:
        how = self._how
        actions: list[Action] = [take_step(step, head_of(path))] if step else []
        actions.append(Note(crossing_of(path)))
        if how.waits and how.aligned:
            # Walking forwards, the first wait turns a path from state 0 to 1. Backwards, the first step does.
            changes = [(0, 0)] if (step is None) == how.backward else [(0, 1), (1, 1)]
            actions.append(switch(f"#turned{path}", [(before, (), after) for before, after in changes]))
        if step:
            actions += [Count(f"#steps{path}", how.max_length)] if how.max_length is not None else []
            actions += [watcher.on_move for watcher in how.watchers if watcher.paths == (path,)]
            actions += how.extensions[path : path + 1]
        return tuple(actions)

    def _resting(self, space: Space) -> Chain:
        """Any number of the automata's transitions that take no step."""
        moves = [Move((each.at_rest,), space, space) for each in self._how.watchers if each.at_rest.branches]
        if not moves:
            return ()
        loop = Ref(f"resting with {space}")
        self.symbols[loop.symbol] = Symbol(either([(), *((move, loop) for move in moves)]), space, space)
        return (loop,)

    def _new_symbol(self, options: Sequence[Chain], source: Space, target: Space) -> Ref:
        name = f"round part {len(self.symbols)}"
        self.symbols[name] = Symbol(either(options), source, target)
        return Ref(name)
