"""From a grammar to a network: loops become right-linear symbols, and live values become registers.

An expression is translated together with the alternatives that follow it, so that `:a* :b` becomes
`L = :a L | :b`, with no symbol for the loop alone.
"""

from dataclasses import dataclass, replace

from ..grammar import model as g
from ..grammar.regularity import unguarded_counters
from ..grammar.reversal import Guessed
from ..plan import network as net
from ..plan.lockstep import Guess
from ..values.conditions import ANY, Binding, Compare, Property, This, TypeName, Variable

Terminal = g.RuleStep | g.RuleTest | g.TupleStep
Live = frozenset[str]
NO_VALUES: Live = frozenset()

# Longer repetitions are built by doubling.
LONGEST_UNROLLED = 100


@dataclass(frozen=True)
class Rest:
    """What follows an expression: alternatives that start with the values `live` and end with `final`."""

    chains: tuple[net.Chain, ...]
    live: Live
    final: Live

    @staticmethod
    def nothing(live: Live) -> "Rest":
        return Rest(((),), live, live)


class Translator:
    """Every point has the registers of `base`, and then one for each live value.

    With `for_sets`, the network may use what only the solvers without costs know.
    """

    def __init__(self, grammar: g.Grammar, base: net.Space = net.NODES, for_sets: bool = False) -> None:
        self.for_sets = for_sets
        self.grammar = grammar
        self.base = base
        self.symbols: dict[str, net.Symbol] = {}
        self._rule = grammar.start
        self._parts = 0
        # A further register, such as a count of steps, may end a recursion that the rules do not.
        self._unguarded = set(unguarded_counters(grammar) if base == net.NODES else ())

    def network(self) -> net.Network:
        for name, rule in self.grammar.rules.items():
            self._rule, self._parts, live = name, 0, frozenset(rule.parameters)
            body = self._before(rule.body, Rest.nothing(NO_VALUES), live)
            self.symbols[name] = replace(self._symbol(body), origin=rule.origin)
        return net.Network(self.grammar.start, self.symbols)

    def terminal(self, terminal: Terminal, source: net.Space, target: net.Space) -> net.Node:
        """A move, or a reference to a symbol that an override adds to `symbols`."""
        return net.Move((action_of(terminal),), source, target)

    def _space(self, live: Live) -> net.Space:
        return self.base + tuple(sorted(live))

    def _before(self, expression: g.Expression, rest: Rest, live: Live) -> Rest:
        """The expression and then the rest, starting with the values `live`."""
        if isinstance(expression, Terminal):
            return self._prefix(
                self.terminal(expression, self._space(live), self._space(rest.live)), rest, live
            )
        needed = g.free_variables(expression) | rest.live
        if needed != live:
            drop = net.Move((), self._space(live), self._space(needed))
            return self._prefix(drop, self._before(expression, rest, needed), live)
        match expression:
            case g.Sequence(items) if not live or not items or g.free_variables(expression):
                return self._sequence(items, rest)
            case g.Choice(options):
                rest = self._shared(rest, 2)
                found = [chain for option in options for chain in self._before(option, rest, live).chains]
                return Rest(tuple(found), live, rest.final)
            case g.Use():
                return self._use(expression, rest, live)
            case _ if live and not g.free_variables(expression):
                # This part reads no value, so it is solved once for all of them.
                return self._call((), self._alone(expression, NO_VALUES), NO_VALUES, rest, live)
            case g.Repeat():
                return self._repeat(expression, rest, live)
            case g.Bracket():
                return self._prefix(self._bracket(expression), rest, live)
            case g.Backwards(inner):
                backwards = net.Reverse(self._alone(inner, live), self._space(live))
                return self._prefix(backwards, self._before(g.EMPTY, rest, live), live)
        raise AssertionError(expression)

    def _sequence(self, items: tuple[g.Expression, ...], rest: Rest) -> Rest:
        for at, item in reversed(list(enumerate(items))):
            if self.for_sets and not rest.live and (start := _start_to_avoid(items[: at + 1])) is not None:
                inner = self._alone(g.Sequence(items[start + 1 : at]), NO_VALUES)
                rest = self._prefix(net.Call(net.Move(), inner, net.ELSEWHERE), rest, NO_VALUES)
                return self._sequence(items[:start], rest)
            rest = self._before(
                item, rest, g.free_variables(item) | rest.live.difference(g.bound_variables(item))
            )
        return rest

    def _use(self, use: g.Use, rest: Rest, live: Live) -> Rest:
        parameters = self.grammar.rules[use.rule].parameters
        values = tuple(zip(parameters, use.arguments, strict=True))
        actions = (net.Assign(values, use.rule, use.rule in self._unguarded),) if parameters else ()
        return self._call(actions, net.Ref(use.rule), frozenset(parameters), rest, live)

    def _call(
        self, actions: tuple[net.Action, ...], callee: net.Ref, passed: Live, rest: Rest, live: Live
    ) -> Rest:
        """A symbol that starts with the values `passed` and ends with none."""
        enter = net.Move(actions, self._space(live), self._space(passed))
        if rest.live:
            return self._prefix(
                net.Call(enter, callee, net.Move((), self.base, self._space(rest.live))), rest, live
            )
        rest = self._prefix(callee, rest, passed)
        return self._prefix(enter, rest, live) if live or passed else rest

    def _bracket(self, bracket: g.Bracket) -> net.Ref:
        enter, leave = _keyed(bracket.open, bracket.open_key), _keyed(bracket.close, bracket.close_key)
        middle = self._before(bracket.middle, Rest.nothing(NO_VALUES), NO_VALUES)
        calls = tuple(
            (net.Call(enter, net.either([chain]), leave),) for chain in self._shared(middle, 3).chains
        )
        return self._part(Rest(calls, NO_VALUES, NO_VALUES))

    def _repeat(self, repeat: g.Repeat, rest: Rest, live: Live) -> Rest:
        if (repeat.least, repeat.most) == (0, 1):
            return self._before(g.Choice((repeat.inner, g.EMPTY)), rest, live)
        # Any turn may be followed by another, so the values that it reads stay live until the way out.
        rest = self._before(g.EMPTY, rest, live)
        optional = 0 if repeat.most is None else repeat.most - repeat.least
        if (repeat.least, repeat.most) == (0, None):
            return self._loop(repeat.inner, rest, live)
        # The expression is translated once however often it is repeated, or nesting would multiply.
        turn = self._alone(repeat.inner, live)
        if repeat.most is None:
            rest = self._loop(turn, rest, live)
        if optional > LONGEST_UNROLLED:
            rest = self._times(self._part(Rest(((turn,), ()), live, live)), optional, rest, live)
        else:
            rest = way_out = self._shared(rest, 2)
            for _ in range(optional):
                rest = replace(rest, chains=self._prefix(turn, rest, live).chains + way_out.chains)
        return self._times(turn, repeat.least, rest, live)

    def _loop(self, inner: g.Expression | net.Ref, way_out: Rest, live: Live) -> Rest:
        name = self._new_name()
        again = Rest(((net.Ref(name),),), live, way_out.final)
        turn = (
            self._prefix(inner, again, live)
            if isinstance(inner, net.Ref)
            else self._before(inner, again, live)
        )
        self.symbols[name] = self._symbol(replace(turn, chains=turn.chains + way_out.chains))
        return again

    def _times(self, turn: net.Ref, times: int, rest: Rest, live: Live) -> Rest:
        while times > LONGEST_UNROLLED:
            if times % 2:
                rest = self._prefix(turn, rest, live)
            turn, times = self._part(Rest(((turn, turn),), live, live)), times // 2
        for _ in range(times):
            rest = self._prefix(turn, rest, live)
        return rest

    def _prefix(self, first: net.Node, rest: Rest, live: Live) -> Rest:
        # A move is cheap to repeat before two alternatives. Anything else would be read twice.
        if not isinstance(first, net.Move) and len(rest.chains) > 1:
            rest = self._shared(rest, 0)
        return Rest(tuple(_joined(first, chain) for chain in self._shared(rest, 5).chains), live, rest.final)

    def _shared(self, rest: Rest, most_parts: int) -> Rest:
        """The same alternatives, behind one symbol if they have too many parts to be copied."""
        if len(rest.chains) <= 2 and sum(map(len, rest.chains)) <= most_parts:
            return rest
        return replace(rest, chains=((self._part(rest),),))

    def _alone(self, expression: g.Expression, live: Live) -> net.Ref:
        """A symbol for the expression that keeps the values `live`."""
        return self._part(self._before(expression, Rest.nothing(live), live))

    def _part(self, body: Rest) -> net.Ref:
        name = self._new_name()
        self.symbols[name] = self._symbol(body)
        return net.Ref(name)

    def _new_name(self) -> str:
        self._parts += 1
        name = f"{self._rule}#{self._parts}"
        return self._new_name() if name in self.grammar.rules else name

    def _symbol(self, body: Rest) -> net.Symbol:
        within = self.grammar.rules[self._rule].origin
        return net.Symbol(
            net.either(body.chains), self._space(body.live), self._space(body.final), within=within
        )


def _start_to_avoid(items: tuple[g.Expression, ...]) -> int | None:
    """Where `@[THIS AS n] … @[THIS <> n]` starts, if the items end so and no others read a value."""
    match items[-1]:
        case g.RuleTest(labels, Compare("<>", This(), Variable(name)), ()) if labels == ANY:
            opening = g.RuleTest(ANY, None, (Binding(This(), name),))
            if opening in items and not g.free_variables(g.Sequence(items[items.index(opening) + 1 : -1])):
                return items.index(opening)
    return None


def _joined(first: net.Node, chain: net.Chain) -> net.Chain:
    """Two moves become one if the second only renames or drops values, which saves a space between them."""
    second = chain[0] if chain else None
    if (
        isinstance(first, net.Move)
        and isinstance(second, net.Move)
        and all(isinstance(a, net.Assign) for a in second.actions)
    ):
        return (net.Move(first.actions + second.actions, first.before, second.after), *chain[1:])
    return (first, *chain)


def action_of(terminal: Terminal, head: str = net.HERE) -> net.Action:
    """What it does to the node in the register `head`."""
    match terminal:
        case Guessed(bindings=(binding,), types=types):
            return Guess(binding, types)
        case g.RuleStep():
            return take_step(terminal, head)
        case g.RuleTest(labels, condition, bindings):
            return net.MakeTest(labels, condition, bindings, head)
    raise AssertionError("A tuple moves several paths, and is translated with the group that names them.")


def take_step(step: g.RuleStep, head: str = net.HERE) -> net.TakeStep:
    return net.TakeStep(step.types, step.direction, step.condition, step.bindings, head)


def _keyed(end: g.RuleStep | g.RuleTest, key: Property | This | TypeName) -> net.Move:
    return net.Move((action_of(end),), key=key)
