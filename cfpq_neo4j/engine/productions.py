"""A network cut into productions of the form `enter middle leave`, which is all that the kernels know."""

from collections import defaultdict
from dataclasses import dataclass, field

from ..plan.network import Call, Chain, Network, Node, Ref, Reverse, Space, Step, Symbol, chains
from .tables import Tables, is_tabled

# From this fan-in on, what follows a step is worked out once for each node that the step leads to.
SHARED_FAN_IN = 1.5


@dataclass(frozen=True)
class Production:
    """Integers are symbols. A production that `turns` has only a middle, which it walks backwards."""

    enter: Step | None = None
    middle: int | None = None
    leave: Step | int | None = None
    turns: bool = False


@dataclass
class Nonterminal:
    """`symbol` is the network's symbol or, for a `piece` that cutting made, the one that it was cut from."""

    name: str
    symbol: Symbol
    source: Space
    target: Space
    piece: bool
    productions: list[Production] = field(default_factory=list)

    @property
    def rule(self) -> str:
        """The name by which a user knows it."""
        return self.symbol.within or self.name


def cut(network: Network, tables: Tables) -> list[Nonterminal]:
    """The first is the start symbol."""
    return _Cutter(network, tables).nonterminals


class _Cutter:
    def __init__(self, network: Network, tables: Tables) -> None:
        self._network = network
        self._tables = tables
        self._numbers = {name: at for at, name in enumerate(dict.fromkeys([network.start, *network.symbols]))}
        self._pieces: dict[tuple[Space, tuple[Chain, ...]], int] = {}
        self.nonterminals: list[Nonterminal] = []
        self._todo: list[tuple[Nonterminal, list[Chain]]] = []
        for name in self._numbers:
            symbol = network.symbols[name]
            self._add(Nonterminal(name, symbol, symbol.source, symbol.target, False), chains(symbol.body))
        for owner, body in self._todo:
            self._owner = owner
            owner.productions = [self._production(chain) for chain in self._with_shared_tails(body)]
        self._reuse_pieces()

    def _add(self, nonterminal: Nonterminal, body: list[Chain]) -> None:
        self.nonterminals.append(nonterminal)
        self._todo.append((nonterminal, body))

    def _with_shared_tails(self, body: list[Chain]) -> list[Chain]:
        """`:up S ^:up | :up ^:up` becomes `:up T`. Siblings then share the one row of their parent."""
        tails: dict[Step, list[Chain]] = defaultdict(list)
        kept = []
        for chain in body:
            first, tail = (chain[0], chain[1:]) if chain else (None, ())
            only_copies = not tail or (len(tail) == 1 and isinstance(tail[0], Ref))
            if not only_copies and isinstance(first, Step) and self._gathers(first):
                tails[first].append(tail)
            else:
                kept.append(chain)
        return kept + [(first, self._piece(first.target, *rest)) for first, rest in tails.items()]

    def _gathers(self, step: Step) -> bool:
        return (
            is_tabled(step) and not self._network.few_sources and self._tables.fan_in(step) >= SHARED_FAN_IN
        )

    def _production(self, chain: Chain) -> Production:
        match chain:
            case ():
                return Production()
            case (Step() as only,):
                return Production(only)
            case (Call(enter, inner, leave),):
                middle = chains(inner)
                return Production(
                    enter, None if middle == [()] else self._symbol(enter.target, *middle), leave
                )
            case (Reverse(inner, space),):
                return Production(middle=self._symbol(space, *chains(inner)), turns=True)
            case (Step() as enter, Step() as leave):
                return Production(enter, None, leave)
        enter_step = chain[0] if isinstance(chain[0], Step) else None
        if self._network.few_sources and len(chain) > 3:
            enter_step = None
        rest = chain[1:] if enter_step else chain
        source = enter_step.target if enter_step else self._owner.source
        if len(rest) == 1 or (enter_step and len(rest) > 2 and not self._network.few_sources):
            return Production(enter_step, self._symbol(source, rest))
        # From few sources a row for the path so far is small. Otherwise rows for the rest are shared by all.
        at = len(rest) - 1 if self._network.few_sources or isinstance(rest[-1], Step) else 1
        before, after = rest[:at], rest[at:]
        last = (
            after[0]
            if len(after) == 1 and isinstance(after[0], Step)
            else self._symbol(self._end(before[-1]), after)
        )
        return Production(enter_step, self._symbol(source, before), last)

    def _symbol(self, source: Space, *body: Chain) -> int:
        match body:
            case ((Ref(name),),):
                return self._numbers[name]
        return self._numbers[self._piece(source, *body).symbol]

    def _piece(self, source: Space, *body: Chain) -> Ref:
        if (source, body) not in self._pieces:
            number = self._pieces[source, body] = len(self.nonterminals)
            name = f"{self._owner.name.partition('##')[0]}##{number}"
            self._numbers[name] = number
            target = self._end(body[0][-1]) if body[0] else source
            self._add(Nonterminal(name, self._owner.symbol, source, target, True), list(body))
        return Ref(self.nonterminals[self._pieces[source, body]].name)

    def _end(self, part: Node) -> Space:
        match part:
            case Step(target=space) | Call(leave=Step(target=space)) | Reverse(space=space):
                return space
        assert isinstance(part, Ref)
        return self.nonterminals[self._numbers[part.symbol]].target

    def _reuse_pieces(self) -> None:
        """Where a piece joins two symbols, others that need the same join copy it."""
        joins = {
            nonterminal.productions[0]: number
            for number, nonterminal in enumerate(self.nonterminals)
            if nonterminal.piece
            and len(nonterminal.productions) == 1
            and isinstance(nonterminal.productions[0].leave, int)
        }
        for number, nonterminal in enumerate(self.nonterminals):
            nonterminal.productions = [
                production
                if joins.get(production, number) == number
                else Production(middle=joins[production])
                for production in nonterminal.productions
            ]
