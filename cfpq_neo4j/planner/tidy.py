"""Passes that make a network smaller. Each symbol that goes is a set of reaches that need not be stored."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace

from ..automata.minimising import leaders
from ..plan import network as net

LONGEST_CHAIN = 8


def forget_origins(network: net.Network) -> net.Network:
    """Without witnesses, nothing shows where the user's rules start and end."""
    return replace(network, symbols={name: replace(s, origin=None) for name, s in network.symbols.items()})


def drop_unreachable(network: net.Network) -> net.Network:
    kept = {network.start: network.symbols[network.start]}
    todo = [network.start]
    for name in todo:
        for used in net.references(kept[name].body):
            if used not in kept:
                kept[used] = network.symbols[used]
                todo.append(used)
    return replace(network, symbols=kept)


def merge_synonyms(network: net.Network) -> net.Network:
    """A symbol that is just another, as a rule is whose body is one loop, takes that one's place."""
    names, symbols = {name: name for name in network.symbols}, dict(network.symbols)
    for name, symbol in network.symbols.items():
        match net.chains(symbol.body):
            case [(net.Ref(other),)] if names[other] == other != network.start and names[name] == name:
                if symbol.origin is None and symbols[other].origin is None:
                    names[other], symbols[name] = name, replace(symbols[other], within=symbol.within)
    return _all_renamed(replace(network, symbols=symbols), names)


def merge_twins(network: net.Network) -> net.Network:
    """Keep one of the symbols that unfold alike, such as a symmetric rule and its reverse."""
    uses = {name: list(net.references(symbol.body)) for name, symbol in network.symbols.items()}

    def shape(name: str, kinds: Mapping[str, int]) -> Hashable:
        symbol = network.symbols[name]
        body = _renamed(symbol.body, {used: str(kinds[used]) for used in uses[name]})
        return frozenset(net.chains(body)), symbol.before, symbol.after, symbol.origin

    return _all_renamed(network, leaders(uses, shape))


def _all_renamed(network: net.Network, names: Mapping[str, str]) -> net.Network:
    symbols = {name: replace(s, body=_renamed(s.body, names)) for name, s in network.symbols.items()}
    return replace(network, start=names[network.start], symbols=symbols)


def _renamed(node: net.Node, names: Mapping[str, str]) -> net.Node:
    match node:
        case net.Ref(symbol):
            return net.Ref(names[symbol])
        case net.Union() | net.Then():
            return net.either(tuple(_renamed(part, names) for part in chain) for chain in net.chains(node))
        case net.Call(inner=inner) | net.Reverse(inner=inner):
            return replace(node, inner=_renamed(inner, names))
    return node


def inline(network: net.Network) -> net.Network:
    """Write out the symbols that are trivial or used once, where that repeats no work."""
    symbols = dict(network.symbols)
    uses = Counter(used for symbol in symbols.values() for used in net.references(symbol.body))
    uses[network.start] += 1
    # A symbol without a count stays.
    for name in _ends_of_rules(symbols):
        del uses[name]
    for name, symbol in reversed(list(symbols.items())):
        body = [new for chain in net.chains(symbol.body) for new in _written_out(chain, name, symbols, uses)]
        symbols[name] = replace(symbol, body=net.either(chain for chain in body if chain != (net.Ref(name),)))
    return replace(network, symbols=symbols)


def _ends_of_rules(symbols: Mapping[str, net.Symbol]) -> list[str]:
    """A rule that `lean_left` made a jump ends where the symbol that jumps ends, which a witness must see."""
    if not any(symbol.prefix and symbol.origin is not None for symbol in symbols.values()):
        return []
    return [
        name for name, s in symbols.items() if any(symbols[used].prefix for used in net.references(s.body))
    ]


def _written_out(
    chain: net.Chain, owner: str, symbols: Mapping[str, net.Symbol], uses: Mapping[str, int]
) -> list[net.Chain]:
    heads: list[net.Chain] = [()]
    for at, part in enumerate(chain):
        options: list[net.Chain] = [(part,)]
        if isinstance(part, net.Ref) and part.symbol != owner and _is_dispensable(part.symbol, symbols, uses):
            inner = net.chains(symbols[part.symbol].body)
            if len(heads) == 1 and _fits(heads[0], inner, chain[at + 1 :]):
                options = inner
        heads = [head + option for head in heads for option in options]
    return heads


def _is_dispensable(name: str, symbols: Mapping[str, net.Symbol], uses: Mapping[str, int]) -> bool:
    symbol = symbols[name]
    if name not in uses or symbol.origin is not None or symbol.prefix or name in net.references(symbol.body):
        return False
    options = net.chains(symbol.body)
    only_moves = all(len(chain) == 1 and isinstance(chain[0], net.Move) for chain in options)
    another_name = len(options) == 1 and len(options[0]) == 1 and isinstance(options[0][0], net.Ref)
    return uses[name] == 1 or another_name or (only_moves and len(options) <= LONGEST_CHAIN)


def _fits(before: net.Chain, options: list[net.Chain], after: net.Chain) -> bool:
    if len(before) + max(map(len, options), default=0) + len(after) > LONGEST_CHAIN:
        return False
    if len(options) <= 1 or not before + after:
        return True
    return (
        len(options) <= LONGEST_CHAIN
        and len(before + after) <= 2
        and all(isinstance(p, net.Move) for p in before)
    )
