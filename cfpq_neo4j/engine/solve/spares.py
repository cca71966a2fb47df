"""Solvers that wait with their graph for the next small question. Making one takes longer than using it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...plan.network import NODES, Network
from ..moves.context import Context
from .sets import SetSolver

MOST_SPARES = 16
# A solver that has come to take more than this is let go.
MOST_BYTES = 1 << 22


@contextmanager
def borrowed(network: Network, context: Context) -> Iterator[SetSolver]:
    """No other thread has it meanwhile. The network uses no queries."""
    spares = context.store.spares
    solver = spares.pop(id(network), (None, None))[1]
    if solver is None:
        solver = SetSolver(network, Context(context.graph, context.budget, warned=context.warned))
    else:
        solver.context.graph, solver.context.budget = context.graph, context.budget
    yield solver
    # Each question must get the warnings of the tables, and conditions on values may give more.
    is_plain = all(each.before == each.after == NODES for each in solver.code.nonterminals)
    if is_plain and not solver.context.warned and solver.workspace.charged_bytes <= MOST_BYTES:
        del solver.context.graph, solver.context.budget
        if len(spares) >= MOST_SPARES:
            spares.clear()
        # Holding the network keeps its id from being reused.
        spares[id(network)] = network, solver
