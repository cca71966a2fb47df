"""Gives the user's names for rules and nodes to the grammar of all matching paths."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from ..arrays import Crossing, PathSymbol
from ..render.path_grammar import NamedSymbol, PathGrammar, Terminal
from ..values import Value
from .keys import edge_records, node_keys, warn_about_keys
from .request import Request

T = TypeVar("T")


def path_grammar(request: Request) -> PathGrammar:
    productions = request.rule_paths().productions()
    graph = request.graph
    heads = list(dict.fromkeys(production.head for production in _ticking(request, productions)))
    crossings = list(
        {item for p in _ticking(request, productions) for item in p.body if isinstance(item, Crossing)}
    )
    edges = np.array([crossing.edge for crossing in crossings], np.int64)
    ends = np.array([(head.source, head.target) for head in heads], np.int64).ravel()
    nodes = np.unique(np.concatenate([ends, graph.sources[edges], graph.targets[edges]]))
    column = node_keys(request).of(nodes)
    warn_about_keys(column)
    keys = dict(zip(nodes.tolist(), column.tolist(), strict=True))
    symbols = {
        s: NamedSymbol(s.rule, keys[s.source], keys[s.target], s.variant) for s in _ticking(request, heads)
    }
    named: dict[PathSymbol | Crossing, NamedSymbol | Terminal] = dict(
        _terminals(request, crossings, keys).items()
    )
    named.update(symbols.items())
    given = {end: set(nodes.tolist()) for end, nodes in request.given.items()}
    start = next(iter(request.plan.networks().values())).start
    starts = [
        symbol
        for s, symbol in symbols.items()
        if s.rule == start and all((s.source, s.target)[end] in given[end] for end in given)
    ]
    rank = {head: number for number, head in enumerate(heads)}
    productions.sort(key=lambda production: (rank[production.head], len(production.body)))
    rules = [(symbols[p.head], tuple(named[item] for item in p.body)) for p in _ticking(request, productions)]
    return PathGrammar(tuple(starts), tuple(rules))


def _terminals(
    request: Request, crossings: list[Crossing], keys: Mapping[int, Value]
) -> dict[Crossing, Terminal]:
    graph = request.graph
    edges = np.array([crossing.edge for crossing in crossings], np.int64)
    records = edge_records(request, edges)
    ends = zip(graph.sources[edges].tolist(), graph.targets[edges].tolist(), strict=True)
    looks = [
        (record.type, *(pair if crossing.forward else pair[::-1]), crossing.forward)
        for crossing, record, pair in zip(crossings, records, ends, strict=True)
    ]
    alike = Counter(looks)
    return {
        crossing: Terminal(look[0], keys[look[1]], keys[look[2]], look[3], record.element_id, alike[look] > 1)
        for crossing, record, look in _ticking(request, zip(crossings, records, looks, strict=True))
    }


def _ticking(request: Request, items: Iterable[T]) -> Iterator[T]:
    for item in items:
        request.budget.tick("naming the parts of the grammar")
        yield item
