"""The plan of one path rule: a network of symbols that lead from points to points.

A point is a tuple of *registers*, and a space is the tuple of their names. A register whose name
starts with `@` holds a node. One that starts with `#` holds a plain number, such as a state of an
automaton. Any other is a variable of the program and holds a value.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ..budget import checkpoint
from ..digraphs import reachable
from ..values import conditions as c

Space = tuple[str, ...]

HERE = "@"
NODES: Space = (HERE,)


class Action:
    """A part of a move.

    The engine has a function for each kind, and `str` shows those that a rule can have.
    """


@dataclass(frozen=True)
class TakeStep(Action):
    """Move `head` along one relationship."""

    types: c.Names
    direction: c.Direction = c.Direction.FORWARD
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()
    head: str = HERE

    def __str__(self) -> str:
        return _at(self.head, self.direction.value + c.show_marked(":", self.types) + _bracket(self))


@dataclass(frozen=True)
class MakeTest(Action):
    """Go on only if the node at `head` passes."""

    labels: c.Names
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()
    head: str = HERE

    def __str__(self) -> str:
        return _at(
            self.head, ("@" if self.labels == c.ANY else c.show_marked("@", self.labels)) + _bracket(self)
        )


@dataclass(frozen=True)
class Assign(Action):
    """Set several variables at once, to terms of variables and literals. `rule` is for messages.

    `unguarded` says that the rule is one of `grammar.regularity.unguarded_counters`.
    """

    values: tuple[tuple[str, c.Term], ...]
    rule: str = field(default="", compare=False)
    unguarded: bool = False

    def __str__(self) -> str:
        return "{" + ", ".join(f"{name} := {c.show_condition(term)}" for name, term in self.values) + "}"


@dataclass(frozen=True)
class Elsewhere(Action):
    """The `leave` of a call that lets a path go on only at another node than the call started from."""

    def __str__(self) -> str:
        return "{elsewhere}"


@dataclass(frozen=True)
class ForgetNode(Action):
    """Move to the first node of the graph, so that all paths end at one point."""

    def __str__(self) -> str:
        return "{anywhere}"


def _at(head: str, action: str) -> str:
    return action if head == HERE else f"{head}{{{action}}}"


def _bracket(action: TakeStep | MakeTest) -> str:
    parts = [c.show_condition(part) for part in (action.condition, *action.bindings) if part is not None]
    return f"[{', '.join(parts)}]" if parts else ""


@dataclass(frozen=True)
class Move:
    """A way from point to point: do the actions, then keep the registers `after`.

    At most one action is a `TakeStep`. `key` is set on both ends of a bracket.
    """

    actions: tuple[Action, ...] = ()
    before: Space = NODES
    after: Space = NODES
    key: c.Property | c.This | c.TypeName | None = None


ELSEWHERE = Move((Elsewhere(),))


@dataclass(frozen=True)
class Ref:
    symbol: str


@dataclass(frozen=True)
class Union:
    options: tuple[Chain, ...]


@dataclass(frozen=True)
class Call:
    """`enter`, `inner`, `leave`, with something kept from one end to the other.

    If the ends have keys, they must agree on them. Otherwise the call keeps the registers that
    `leave.after` has and `leave.before` lacks, as they were before `enter`.
    """

    enter: Move
    inner: Node
    leave: Move


@dataclass(frozen=True)
class Reverse:
    """`inner` from its end to its start. `inner` stays in `space` and changes only the node."""

    inner: Node
    space: Space = NODES


Node = Move | Ref | Union | Call | Reverse


@dataclass(frozen=True)
class Symbol:
    """`origin` is the name of the user's rule that this is, and `within` the one that it is a part of.

    A `prefix` holds the paths that lead up to a rule's last call. Its `origin` is the rule that is
    called there, which runs from the end of the prefix to the end of the caller.
    """

    body: Node
    before: Space = NODES
    after: Space = NODES
    origin: str | None = None
    within: str | None = None
    prefix: bool = False


@dataclass(frozen=True)
class Network:
    """`few_sources` says that the rules are shaped for a question about some nodes, not about all."""

    start: str
    symbols: Mapping[str, Symbol]
    few_sources: bool = False

    def __str__(self) -> str:
        return "\n".join(f"{name} = {show(symbol.body)}" for name, symbol in self.symbols.items())


# A body as alternatives, each a chain of moves, references, calls and reversals.
Chain = tuple[Node, ...]


def chains(node: Node) -> list[Chain]:
    checkpoint()
    return list(node.options) if isinstance(node, Union) else [(node,)]


def either(alternatives: Iterable[Chain]) -> Union:
    return Union(tuple(dict.fromkeys(alternatives)))


def references(node: Node) -> Iterator[str]:
    match node:
        case Ref(symbol):
            checkpoint()
            yield symbol
        case Union(options):
            for part in (part for chain in options for part in chain):
                yield from references(part)
        case Call(inner=inner) | Reverse(inner=inner):
            yield from references(inner)


def drop_unreachable(network: Network) -> Network:
    """Keep the symbols that the start reaches, nearest first."""
    # The references of a symbol are looked for only once it is reached.
    uses = {name: references(symbol.body) for name, symbol in network.symbols.items()}
    kept = {name: network.symbols[name] for name in reachable([network.start], uses)}
    return replace(network, symbols=kept)


def with_moves(network: Network, change: Callable[[Move], Move]) -> Network:
    """The network with each move changed."""

    def changed(node: Node) -> Node:
        match node:
            case Move():
                return change(node)
            case Union(options):
                return Union(tuple(tuple(map(changed, chain)) for chain in options))
            case Call(enter, inner, leave):
                return Call(change(enter), changed(inner), change(leave))
            case Reverse(inner):
                return replace(node, inner=changed(inner))
        return node

    symbols = {name: replace(symbol, body=changed(symbol.body)) for name, symbol in network.symbols.items()}
    return replace(network, symbols=symbols)


def without_ends(network: Network) -> Network:
    """For asking only whether a source reaches anything: each reach then holds at most one node.

    A symbol that is called last gets a copy, named with a NUL at the end, whose paths all end at one node.
    """

    def blind(chain: Chain) -> Chain:
        if chain and isinstance(chain[-1], Ref):
            return (*chain[:-1], Ref(f"{chain[-1].symbol}\0"))
        return (*chain, Move((ForgetNode(),)))

    symbols = {
        f"{name}\0": replace(
            symbol, body=either(map(blind, chains(symbol.body))), within=symbol.within or name
        )
        for name, symbol in network.symbols.items()
        if symbol.after == NODES
    } | dict(network.symbols)
    return drop_unreachable(replace(network, start=f"{network.start}\0", symbols=symbols))


def show(node: Node) -> str:
    match node:
        case Move(actions, before, after, key):
            words = [*map(str, actions), *(f"{{drop {name}}}" for name in before if name not in after)]
            return (" ".join(words) or "()") + (f"{{key {c.show_condition(key)}}}" if key else "")
        case Ref(symbol):
            return symbol
        case Union(options):
            return " | ".join(" ".join(map(show, chain)) or "()" for chain in options) or "nothing"
        case Call(enter, inner, leave):
            return f"call({show(enter)}, {show(inner)}, {show(leave)})"
        case Reverse(inner):
            return f"reverse({show(inner)})"


@dataclass(frozen=True)
class Production:
    """Integers are symbols. A production that `turns` has only a middle, which it walks backwards."""

    enter: Move | None = None
    middle: int | None = None
    leave: Move | int | None = None
    turns: bool = False


@dataclass
class Nonterminal:
    """`symbol` is the network's symbol or, for a `piece` that cutting made, the one that it was cut from."""

    name: str
    symbol: Symbol
    before: Space
    after: Space
    piece: bool
    productions: list[Production] = field(default_factory=list)

    @property
    def rule(self) -> str:
        """The name by which a user knows it."""
        return self.symbol.within or self.name


def is_tabled(move: Move) -> bool:
    """Whether it leads from nodes to nodes, so that the engine can make a table of it beforehand."""
    return move.before == move.after == NODES


def restored(enter: Move | None, leave: Move | int | None) -> Space:
    """The registers that the `leave` of a call gets back, as they were before its `enter`."""
    if enter is None or not isinstance(leave, Move) or leave.actions:
        return ()
    return tuple(name for name in leave.after if name not in leave.before)


def cut(network: Network, gathers: Callable[[Move], bool]) -> list[Nonterminal]:
    """The first is the start symbol. `gathers` tells whether a move leads from many nodes to few."""
    return _Cutter(network, gathers).nonterminals


def show_productions(network: Network) -> Iterator[str]:
    """As they are on a graph where no move gathers, with `-` for a part that is missing."""
    nonterminals = cut(network, lambda _: False)

    def shown(part: Move | int | None) -> str:
        return "-" if part is None else nonterminals[part].name if isinstance(part, int) else show(part)

    for head in nonterminals:
        for each in head.productions:
            parts = " , ".join(map(shown, (each.enter, each.middle, each.leave)))
            yield f"{head.name} -> {parts}" + ("  (backwards)" if each.turns else "")


class _Cutter:
    def __init__(self, network: Network, gathers: Callable[[Move], bool]) -> None:
        self._network = network
        self._gathers = gathers
        self._numbers = {name: at for at, name in enumerate(dict.fromkeys([network.start, *network.symbols]))}
        self._pieces: dict[tuple[Space, tuple[Chain, ...]], int] = {}
        self.nonterminals: list[Nonterminal] = []
        self._todo: list[tuple[Nonterminal, list[Chain]]] = []
        for name in self._numbers:
            symbol = network.symbols[name]
            self._add(Nonterminal(name, symbol, symbol.before, symbol.after, False), chains(symbol.body))
        for owner, body in self._todo:
            self._owner = owner
            owner.productions = [self._production(chain) for chain in self._with_shared_tails(body)]
        self._reuse_pieces()

    def _add(self, nonterminal: Nonterminal, body: list[Chain]) -> None:
        self.nonterminals.append(nonterminal)
        self._todo.append((nonterminal, body))

    def _with_shared_tails(self, body: list[Chain]) -> list[Chain]:
        """`:up S ^:up | :up ^:up` becomes `:up T`. Siblings then share the one reach of their parent."""
        tails: dict[Move, list[Chain]] = defaultdict(list)
        kept = []
        for chain in body:
            first, tail = (chain[0], chain[1:]) if chain else (None, ())
            only_copies = not tail or (len(tail) == 1 and isinstance(tail[0], Ref))
            if not only_copies and isinstance(first, Move) and self._shares_tail(first):
                tails[first].append(tail)
            else:
                kept.append(chain)
        return kept + [(first, self._piece(first.after, *rest)) for first, rest in tails.items()]

    def _shares_tail(self, move: Move) -> bool:
        return is_tabled(move) and not self._network.few_sources and self._gathers(move)

    def _production(self, chain: Chain) -> Production:
        match chain:
            case ():
                return Production()
            case (Move() as only,):
                return Production(only)
            case (Call(enter, inner, leave),):
                middle = chains(inner)
                return Production(
                    enter, None if middle == [()] else self._symbol(enter.after, *middle), leave
                )
            case (Reverse(inner, space),):
                return Production(middle=self._symbol(space, *chains(inner)), turns=True)
            case (Move() as enter, Move() as leave):
                return Production(enter, None, leave)
        first = chain[0] if isinstance(chain[0], Move) else None
        if self._network.few_sources and len(chain) > 3:
            first = None
        rest = chain[1:] if first else chain
        source = first.after if first else self._owner.before
        if len(rest) == 1 or (first and len(rest) > 2 and not self._network.few_sources):
            return Production(first, self._symbol(source, rest))
        # From few sources, the reach of the path so far is small. Otherwise all share those of the rest.
        at = len(rest) - 1 if self._network.few_sources or isinstance(rest[-1], Move) else 1
        before, after = rest[:at], rest[at:]
        last = (
            after[0]
            if len(after) == 1 and isinstance(after[0], Move)
            else self._symbol(self._end(before[-1]), after)
        )
        return Production(first, self._symbol(source, before), last)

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
            case Move(after=space) | Call(leave=Move(after=space)) | Reverse(space=space):
                return space
        assert isinstance(part, Ref)
        return self.nonterminals[self._numbers[part.symbol]].after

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
