"""A network that counts its steps, for when the solver's limit on costs cannot bound them."""

from dataclasses import replace

from ..grammar.guesses import straighten
from ..grammar.model import Grammar, RuleStep
from ..plan import Goal
from ..plan.lockstep import Count, Zero
from ..plan.network import NODES, Move, Network, Node, Ref, Space, Symbol, either
from .rules import rewrite
from .translate import Terminal, Translator

STEPS = "#steps"


def network_within(grammar: Grammar, max_length: int, goal: Goal) -> Network:
    """Its paths have at most `max_length` steps. The grammar has no brackets."""
    return rewrite(_Counting(straighten(grammar), max_length).network(), True, goal)


class _Counting(Translator):
    def __init__(self, grammar: Grammar, max_length: int) -> None:
        super().__init__(grammar, (*NODES, STEPS))
        self._count = Count(STEPS, max_length)
        # No rule of a grammar has such a name.
        self._name = f"{grammar.start}#up to {max_length}"

    def network(self) -> Network:
        start = super().network().start
        whole = Move((Zero((STEPS,)),), NODES, self.base), Ref(start), Move((), self.base, NODES)
        symbol = Symbol(either([whole]), within=self.symbols[start].within)
        return Network(self._name, {**self.symbols, self._name: symbol})

    def terminal(self, terminal: Terminal, source: Space, target: Space) -> Node:
        move = super().terminal(terminal, source, target)
        assert isinstance(move, Move)
        return replace(move, actions=(self._count, *move.actions)) if isinstance(terminal, RuleStep) else move
