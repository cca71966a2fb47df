"""The network that moves the paths of a group together.

One constraint, which need not be regular, is the *driver*: the network has the shape of its grammar. Each
of its steps becomes a *round*, in which every path moves or waits, and the automata of the other
constraints follow. Without a driver, the network is a loop of rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...grammar import model
from ...grammar.model import Expression, Grammar, Repeat, Rule, RuleStep, TupleStep, Use
from ...grammar.simplify import flatten
from ...grammar.traversal import bound_variables, rewrite_rules
from ...plan import Goal
from ...plan.groups import NamedPath
from ...plan.lockstep import Count, Extend, Note, Zero, crossing_of, head_of, walk_of
from ...plan.network import Action, Chain, Move, Network, Node, Ref, Space, Symbol, either
from ...values.conditions import Direction, Names
from ..rules import rewrite
from ..translate import Terminal, Translator, action_of, take_step
from .constraints import Constraint, Watcher, components_of, reread, switch, unset

# No rule of a grammar has such a name.
ROUNDS = "all rounds"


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

    def _with_idle_rounds(self) -> Grammar:
        """The driver's grammar, with loops of rounds in which its own paths wait."""
        how, idle = self._how, Repeat(TupleStep((None,) * len(self._driven)), 0, None)
        if how.driver is None:
            return Grammar(ROUNDS, {ROUNDS: Rule((), idle)})
        grammar = how.driver.language
        assert isinstance(grammar, Grammar)
        if not how.waits or all(len(watcher.paths) == 1 for watcher in how.watchers):
            return grammar

        def after_idling(part: Expression) -> Expression:
            return model.Sequence((idle, part)) if isinstance(part, RuleStep) else part

        if not how.aligned:
            grammar = flatten(rewrite_rules(grammar, after_idling))
        items = (idle, Use(grammar.start)) if how.aligned and how.backward else (Use(grammar.start), idle)
        return Grammar(ROUNDS, {**grammar.rules, ROUNDS: Rule((), model.Sequence(items))})

    def network(self) -> Network:
        rounds = Ref(super().network().start)
        start = Move((Zero(self._numbers), *unset(self._values)), self._ends, self.base)
        end = Move(tuple(watcher.at_end for watcher in self._how.watchers), self.base, self._ends)
        whole = self._new_symbol([(start, *self._resting(self.base), rounds, end)], self._ends, self._ends)
        return Network(whole.symbol, self.symbols)

    def terminal(self, terminal: Terminal, source: Space, target: Space) -> Node:
        if not isinstance(terminal, RuleStep | TupleStep):
            return Move((action_of(terminal, head_of(self._driven[0])),), source, target)
        if (terminal, source, target) not in self._terminals:
            self._terminals[terminal, source, target] = self._round(components_of(terminal), source, target)
        return self._terminals[terminal, source, target]

    def _round(self, components: Sequence[RuleStep | None], source: Space, target: Space) -> Ref:
        """The paths go one after the other, so that each step crosses one relationship and has a length."""
        compared = [watcher for watcher in self._how.watchers if len(watcher.paths) > 1]
        keeps_crossings = compared or len(set(self._driven)) < len(self._driven)
        turns: list[list[tuple[Action, ...]]] = []
        spaces = [source]
        others = [path for path in range(len(self._how.paths)) if path not in self._driven]
        for place, path in enumerate([*self._driven, *others]):
            step = components[place] if place < len(components) else None
            added = bound_variables(step) if step else ()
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
        steps: list[RuleStep | None] = [None] * self._how.waits
        for types, direction in self._how.paths[path].rule.steps:
            direction = direction.reversed() if self._how.backward else direction
            if types.negated:
                steps.append(RuleStep(types, direction))
            else:
                named[direction] = tuple(dict.fromkeys(named.get(direction, ()) + types.names))
        steps += [RuleStep(Names(names), direction) for direction, names in named.items()]
        return [self._turn(path, step) for step in steps]

    def _turn(self, path: int, step: RuleStep | None) -> tuple[Action, ...]:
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
