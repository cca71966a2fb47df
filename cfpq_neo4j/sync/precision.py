"""By what share two computations of one value column can differ, which a sync need not write."""

from functools import lru_cache

import numpy as np

from ..engine.grouping import components, grouped
from ..graph.graph import ArrayGraph
from ..language import tree
from ..values import conditions as c

EXACT = 0.0
# A sum or product of floats depends on the order of its terms, in about its last five bits.
FINITE = 2.0**-48
# A sum over paths that go round a cycle is solved only to this precision.
SERIES = 1e-9


@lru_cache(64)
def tolerances(program: tree.Program, name: str) -> tuple[float, ...]:
    """One for each value column. Where queries share the name, the strictest counts."""
    columns = (
        [_of_item(program, query, item.value) for item in query.items] for query in program.queries(name)
    )
    return tuple(map(min, zip(*columns, strict=True)))


def on_graph(shares: tuple[float, ...], graph: ArrayGraph) -> tuple[float, ...]:
    """Without a cycle there is no series."""
    if SERIES in shares and not _has_cycle(graph):
        return tuple(min(share, FINITE) for share in shares)
    return shares


def _has_cycle(graph: ArrayGraph) -> bool:
    starts = components(*grouped(graph.sources, graph.node_count, graph.targets))[1]
    return bool((np.diff(starts) > 1).any() or (graph.sources == graph.targets).any())


def _of_item(program: tree.Program, query: tree.Query, value: c.Term | tree.Aggregate) -> float:
    match value:
        case tree.Aggregate("sum", tree.PathMeasure()):
            return SERIES
        case tree.Aggregate(_, tree.PathMeasure("sum" | "product")):
            return FINITE
        case tree.Aggregate("sum" | "avg", term) if isinstance(term, c.Term):
            return max(FINITE, _of_term(program, query, term))
        case tree.Aggregate("min" | "max", term) if isinstance(term, c.Term):
            return _of_term(program, query, term)
        case tree.Aggregate():
            return EXACT
    return _of_term(program, query, value)


def _of_term(program: tree.Program, query: tree.Query, term: c.Term) -> float:
    """Arithmetic gives the same result each time, so only a variable can bring in an error."""
    variables = {leaf.name for leaf in c.leaves(term) if isinstance(leaf, c.Variable)}
    share = max((_of_variable(program, query, name) for name in variables), default=EXACT)
    # Beside a large exact term, a small one's error is a far smaller share of the result.
    return share if all(map(_only_scales, c.walk(term))) else min(share, FINITE)


def _only_scales(part: object) -> bool:
    return isinstance(part, c.Leaf | c.Negative) or (isinstance(part, c.Arithmetic) and part.operator in "*/")


def _of_variable(program: tree.Program, query: tree.Query, variable: str) -> float:
    shares = []
    for atom in (part for part in tree.walk(query.body) if isinstance(part, tree.Atom)):
        head = program.head(atom.call.name)
        for column, name in zip(head.listed, atom.variables, strict=False):
            if name == variable and column in head.values:
                shares.append(tolerances(program, atom.call.name)[head.values.index(column)])
    return min(shares, default=EXACT)
