"""The passes on a network: they make it smaller, and choose the form of each closure.

From one node on a ring of 3,000, `S = S :a | :a` stores 3,000 pairs and `S = :a S | :a` nine million.
For all pairs it is the other way round: right-linear reaches copy each other, a word at a time.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace

from ..grammar.minimising import leaders
from ..plan import network as net
from ..plan.network import Chain, Network, Ref, Symbol, chains, either, references

# `lean_left` copies a symbol for each caller, and stops when it has made this many.
MOST_PREFIXES = 1000

LONGEST_CHAIN = 8


def split_squares(network: Network) -> Network:
    """`S = S S | e` becomes `S = e S | e`, which derives each path in one way rather than in all."""
    symbols = dict(network.symbols)
    for name, symbol in network.symbols.items():
        square = (Ref(name), Ref(name))
        others = [chain for chain in chains(symbol.body) if chain != square]
        if square in chains(symbol.body):
            piece = _unused(f"{name}#piece", symbols)
            symbols[piece] = replace(symbol, body=either(others))
            symbols[name] = replace(symbol, body=either([(Ref(piece), Ref(name)), *others]))
    return replace(network, symbols=symbols)


def lean_right(network: Network) -> Network:
    """`S = S e | f` becomes `S = f T; T = e T | ()`, unless a witness has to show how `S` nests."""
    symbols = dict(network.symbols)
    for name, symbol in network.symbols.items():
        turns = [chain[1:] for chain in chains(symbol.body) if chain[:1] == (Ref(name),)]
        if turns and symbol.origin is None:
            tail = Ref(_unused(f"{name}#tail", symbols))
            starts = [chain for chain in chains(symbol.body) if chain[:1] != (Ref(name),)]
            loop = either([*((*turn, tail) for turn in turns), ()])
            symbols[tail.symbol] = replace(symbol, body=loop, before=symbol.after)
            symbols[name] = replace(symbol, body=either((*start, tail) for start in starts))
    return replace(network, symbols=symbols)


def turn_loops(network: Network) -> Network:
    """A loop `T = e T | f` becomes `T = P f; P = P e | ()`. Unlike `lean_left`, it leaves the rules alone."""
    symbols = dict(network.symbols)
    for name, symbol in network.symbols.items():
        turns = [chain[:-1] for chain in chains(symbol.body) if _last_call(chain) == name]
        if turns and symbol.origin is None:
            ways_out = [chain for chain in chains(symbol.body) if _last_call(chain) != name]
            loop = Ref(name if ways_out == [()] else _unused(name, symbols))
            symbols[name] = replace(symbol, body=either((loop, *way_out) for way_out in ways_out))
            body = either([*((loop, *turn) for turn in turns), ()])
            symbols[loop.symbol] = replace(symbol, body=body, after=symbol.before)
    return replace(network, symbols=symbols)


def lean_left(network: Network) -> Network:
    """Turn last calls into jumps, so that a source fills one reach for each symbol that it reaches so.

    `S = e T; T = f T | g` becomes `S = P g; P = e | P f`, where the prefix `P` leads to the start of `T`.
    """
    symbols = dict(network.symbols)
    todo, seen = [network.start], {network.start}
    for name in todo:
        jumps = _jump_callees(name, network.symbols, MOST_PREFIXES + len(network.symbols) - len(symbols))
        prefixes = {callee: Ref(_unused(f"{name}..{callee}", symbols)) for callee in jumps}
        rewritten = _with_prefixes(name, prefixes, network.symbols)
        symbols |= rewritten
        called = [used for symbol in rewritten.values() for used in references(symbol.body)]
        todo += [used for used in dict.fromkeys(called) if used in network.symbols and used not in seen]
        seen.update(called)
    return replace(network, symbols=symbols, few_sources=True)


def _last_call(chain: Chain) -> str | None:
    return chain[-1].symbol if chain and isinstance(chain[-1], Ref) else None


def _jump_callees(name: str, symbols: Mapping[str, Symbol], most: int) -> list[str]:
    callees: dict[str, None] = {}
    todo = [name]
    for caller in todo:
        for callee in map(_last_call, chains(symbols[caller].body)):
            if callee is not None and callee not in callees and len(callees) < most:
                callees[callee] = None
                todo.append(callee)
    return list(callees)


def _with_prefixes(
    name: str, prefixes: Mapping[str, Ref], symbols: Mapping[str, Symbol]
) -> dict[str, Symbol]:
    ways_in: dict[str, list[Chain]] = {callee: [] for callee in prefixes}
    ways_out: list[Chain] = []
    for before, caller in [((), name), *(((prefix,), callee) for callee, prefix in prefixes.items())]:
        for chain in chains(symbols[caller].body):
            callee = _last_call(chain)
            if callee in ways_in:
                ways_in[callee].append(before + chain[:-1])
            else:
                ways_out.append(before + chain)
    if list(prefixes) == [name] and ways_out == [(), (prefixes[name],)] and symbols[name].origin is None:
        # A bare loop is its own prefix, and need not copy another's reach.
        turns = [(Ref(name), *chain[:-1]) for chain in chains(symbols[name].body) if chain]
        return {name: replace(symbols[name], body=either([(), *turns]))}
    rewritten = {name: replace(symbols[name], body=either(ways_out))}
    for callee, prefix in prefixes.items():
        body, spaces = either(ways_in[callee]), (symbols[name].before, symbols[callee].before)
        rewritten[prefix.symbol] = Symbol(
            body, *spaces, symbols[callee].origin, symbols[callee].within, prefix=True
        )
    return rewritten


def _unused(name: str, symbols: Mapping[str, Symbol]) -> str:
    return _unused(name + "'", symbols) if name in symbols else name


def forget_origins(network: Network) -> Network:
    """Drop the marks of where the user's rules start and end, which only a witness shows."""
    return replace(network, symbols={name: replace(s, origin=None) for name, s in network.symbols.items()})


def merge_synonyms(network: Network) -> Network:
    """A symbol that is just another, as a rule is whose body is one loop, takes that one's place."""
    names, symbols = {name: name for name in network.symbols}, dict(network.symbols)
    for name, symbol in network.symbols.items():
        match chains(symbol.body):
            case [(Ref(other),)] if names[other] == other != network.start and names[name] == name:
                if symbol.origin is None and symbols[other].origin is None:
                    names[other], symbols[name] = name, replace(symbols[other], within=symbol.within)
    return _all_renamed(replace(network, symbols=symbols), names)


def merge_twins(network: Network) -> Network:
    """Keep one of the symbols that unfold alike, such as a symmetric rule and its reverse."""
    uses = {name: list(references(symbol.body)) for name, symbol in network.symbols.items()}

    def shape(name: str, kinds: Mapping[str, int]) -> Hashable:
        symbol = network.symbols[name]
        body = _renamed(symbol.body, {used: str(kinds[used]) for used in uses[name]})
        return frozenset(chains(body)), symbol.before, symbol.after, symbol.origin

    return _all_renamed(network, leaders(uses, shape))


def _all_renamed(network: Network, names: Mapping[str, str]) -> Network:
    symbols = {name: replace(s, body=_renamed(s.body, names)) for name, s in network.symbols.items()}
    return replace(network, start=names[network.start], symbols=symbols)


def _renamed(node: net.Node, names: Mapping[str, str]) -> net.Node:
    match node:
        case Ref(symbol):
            return Ref(names[symbol])
        case net.Union():
            return either(tuple(_renamed(part, names) for part in chain) for chain in chains(node))
        case net.Call(inner=inner) | net.Reverse(inner=inner):
            return replace(node, inner=_renamed(inner, names))
    return node


def inline(network: Network) -> Network:
    """Write out the symbols that are trivial or used once, where that repeats no work."""
    symbols = dict(network.symbols)
    uses = Counter(used for symbol in symbols.values() for used in references(symbol.body))
    uses[network.start] += 1
    # A symbol without a count stays.
    for name in _ends_of_rules(symbols):
        del uses[name]
    for name, symbol in reversed(list(symbols.items())):
        body = [new for chain in chains(symbol.body) for new in _written_out(chain, name, symbols, uses)]
        symbols[name] = replace(symbol, body=either(chain for chain in body if chain != (Ref(name),)))
    return replace(network, symbols=symbols)


def _ends_of_rules(symbols: Mapping[str, Symbol]) -> list[str]:
    """A rule that `lean_left` made a jump ends where the symbol that jumps ends, which a witness must see."""
    if not any(symbol.prefix and symbol.origin is not None for symbol in symbols.values()):
        return []
    return [name for name, s in symbols.items() if any(symbols[used].prefix for used in references(s.body))]


def _written_out(
    chain: Chain, owner: str, symbols: Mapping[str, Symbol], uses: Mapping[str, int]
) -> list[Chain]:
    heads: list[Chain] = [()]
    for at, part in enumerate(chain):
        options: list[Chain] = [(part,)]
        if isinstance(part, Ref) and part.symbol != owner and _is_dispensable(part.symbol, symbols, uses):
            inner = chains(symbols[part.symbol].body)
            if len(heads) == 1 and _fits(heads[0], inner, chain[at + 1 :]):
                options = inner
        heads = [head + option for head in heads for option in options]
    return heads


def _is_dispensable(name: str, symbols: Mapping[str, Symbol], uses: Mapping[str, int]) -> bool:
    symbol = symbols[name]
    if name not in uses or symbol.origin is not None or symbol.prefix or name in references(symbol.body):
        return False
    options = chains(symbol.body)
    only_moves = all(len(chain) == 1 and isinstance(chain[0], net.Move) for chain in options)
    another_name = len(options) == 1 and len(options[0]) == 1 and isinstance(options[0][0], Ref)
    return uses[name] == 1 or another_name or (only_moves and len(options) <= LONGEST_CHAIN)


def _fits(before: Chain, options: list[Chain], after: Chain) -> bool:
    if len(before) + max(map(len, options), default=0) + len(after) > LONGEST_CHAIN:
        return False
    if len(options) <= 1 or not before + after:
        return True
    return (
        len(options) <= LONGEST_CHAIN
        and len(before + after) <= 2
        and all(isinstance(p, net.Move) for p in before)
    )
