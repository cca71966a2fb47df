"""All that any question about a program may read, whatever its parameters."""

from collections.abc import Collection, Iterator
from contextlib import suppress

from ..errors import InputError
from ..graph.reader import PropertyOf
from ..language import choose_name, tree
from ..plan.needs import EdgeNeed, Needs
from ..planner import make_plan
from ..values.conditions import Parameter
from .vocabulary import mentions


def needs_of_program(program: tree.Program, more: Collection[str]) -> Needs:
    """With the properties `more`, of both nodes and relationships."""
    statements = [each for each in program.statements if not isinstance(each, tree.Derive)]
    properties = [each for own in statements for each, _ in mentions(own) if isinstance(each, PropertyOf)]
    of_edges = frozenset({*more, *(each.name for each in properties if not each.of_nodes)})
    types = (part.types for own in statements for part in tree.walk(own.body) if isinstance(part, tree.Step))
    # Whether a node may lack a weight depends on all the others with its labels.
    weighs_nodes = any(
        isinstance(part, tree.PathMeasure) and part.of_nodes for part in tree.everything_in(statements)
    )
    return Needs(
        tuple(EdgeNeed(each, None, of_edges) for each in dict.fromkeys(types)),
        node_properties=frozenset({*more, *(each.name for each in properties if each.of_nodes)}),
        all_nodes=weighs_nodes or any(_need_all_nodes(program, {own.name for own in statements})),
    )


def _need_all_nodes(program: tree.Program, names: Collection[str]) -> Iterator[bool]:
    # With a count of 0, a repetition can match where there is no relationship.
    params = {part.name: 0 for part in tree.everything_in(program.statements) if isinstance(part, Parameter)}
    for name in names:
        # Leaves out what cannot be asked for by itself, such as a rule that takes arguments.
        with suppress(InputError):
            choose_name(program, name)
            try:
                yield make_plan(program, name, params).needs.all_nodes
            except InputError:
                yield True
