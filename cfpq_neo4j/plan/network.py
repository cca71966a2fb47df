"""The plan of one path rule: a network of symbols that lead from points to points.

A point is a tuple of *registers*, and a space is the tuple of their names. A register whose name
starts with `@` holds a node. One that starts with `#` holds a plain number, such as a state of an
automaton. Any other is a variable of the program and holds a value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ..budget import checkpoint
from ..digraphs import reachable
from ..values import conditions as c

Space = tuple[str, ...]

HERE = "@"
NODES: Space = (HERE,)


class Action:
    """A part of a move. The engine has a function for each kind, and `str` shows it."""


@dataclass(frozen=True)
class TakeStep(Action):
    """Move `head` along one relationship."""

    types: c.Names
    direction: c.Direction = c.Direction.FORWARD
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()
    head: str = HERE

    def __str__(self) -> str:
        return _at(self.head, f"{self.direction.value}:{c.show_names(self.types)}{_bracket(self)}")


@dataclass(frozen=True)
class MakeTest(Action):
    """Go on only if the node at `head` passes."""

    labels: c.Names
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()
    head: str = HERE

    def __str__(self) -> str:
        return _at(self.head, f"@{'' if self.labels == c.ANY else c.show_names(self.labels)}{_bracket(self)}")


@dataclass(frozen=True)
class Consult(Action):
    """Test `head` with a query of one node column, or move it with a query of two."""

    query: str
    columns: int
    backward: bool = False
    head: str = HERE

    def __str__(self) -> str:
        return _at(self.head, "^" * self.backward + self.query)


@dataclass(frozen=True)
class Assign(Action):
    """Set several variables at once, to terms of variables and literals. `rule` is for messages.

    `unguarded` says that the rule is one of `grammar.counters.unguarded_counters`.
    """

    values: tuple[tuple[str, c.Term], ...]
    rule: str = field(default="", compare=False)
    unguarded: bool = False

    def __str__(self) -> str:
        return "{" + ", ".join(f"{name} := {c.show_condition(term)}" for name, term in self.values) + "}"


@dataclass(frozen=True)
class Elsewhere(Action):
    """As the `leave` of a call: go on only at another node than the call started from."""

    def __str__(self) -> str:
        return "{elsewhere}"


@dataclass(frozen=True)
class ForgetNode(Action):
    """Go on at the first node of the graph."""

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
    options: tuple[Node, ...]


@dataclass(frozen=True)
class Then:
    parts: tuple[Node, ...]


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


Node = Move | Ref | Union | Then | Call | Reverse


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
    options = node.options if isinstance(node, Union) else (node,)
    return [option.parts if isinstance(option, Then) else (option,) for option in options]


def either(alternatives: Iterable[Chain]) -> Union:
    return Union(tuple(Then(chain) for chain in dict.fromkeys(alternatives)))


def references(node: Node) -> Iterator[str]:
    match node:
        case Ref(symbol):
            checkpoint()
            yield symbol
        case Union(parts) | Then(parts):
            for part in parts:
                yield from references(part)
        case Call(inner=inner) | Reverse(inner=inner):
            yield from references(inner)


def with_moves(network: Network, change: Callable[[Move], Move]) -> Network:
    """The network with each move changed."""

    def changed(node: Node) -> Node:
        match node:
            case Move():
                return change(node)
            case Union(parts) | Then(parts):
                return type(node)(tuple(map(changed, parts)))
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
    uses = {name: list(references(symbol.body)) for name, symbol in symbols.items()}
    used = reachable([f"{network.start}\0"], uses)
    return replace(network, start=used[0], symbols={name: symbols[name] for name in used})


def show(node: Node) -> str:
    match node:
        case Move(actions, before, after, key):
            words = [*map(str, actions), *(f"{{drop {name}}}" for name in before if name not in after)]
            return (" ".join(words) or "()") + (f"{{key {c.show_condition(key)}}}" if key else "")
        case Ref(symbol):
            return symbol
        case Union(options):
            return " | ".join(map(show, options)) or "nothing"
        case Then(parts):
            return " ".join(map(show, parts)) or "()"
        case Call(enter, inner, leave):
            return f"call({show(enter)}, {show(inner)}, {show(leave)})"
        case Reverse(inner):
            return f"reverse({show(inner)})"
