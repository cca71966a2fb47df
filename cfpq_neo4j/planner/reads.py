"""What a grammar reads of a graph."""

from collections.abc import Iterator

from ..budget import checkpoint
from ..grammar import children
from ..grammar import model as g
from ..grammar.simplify import rules_that_match
from ..grammar.traversal import parts_of
from ..plan.needs import EdgeNeed, Needs
from ..values.conditions import Property, conjoin, conjuncts, properties, variables


def needs_of(grammar: g.Grammar) -> Needs:
    """Leaves out what the queries that the grammar uses read."""
    edges: list[EdgeNeed] = []
    labels: set[str] = set()
    node_properties: set[str] = set()
    for part, key in _leaves(grammar):
        if isinstance(part, g.RuleStep):
            edges.append(edge_need(part, key))
        else:
            labels.update(part.labels.names)
            node_properties.update(_properties(part, key))
    # Then a node that none of the grammar's relationships touches can be in the answer.
    all_nodes = grammar.start in rules_that_match(grammar, without=g.RuleStep)
    return Needs(tuple(dict.fromkeys(edges)), frozenset(labels), frozenset(node_properties), all_nodes)


def queries_in(grammar: g.Grammar) -> list[str]:
    return [part.query for part in parts_of(grammar) if isinstance(part, g.UseQuery)]


def edge_need(step: g.RuleStep, key: object = None) -> EdgeNeed:
    checkpoint()
    constant = conjoin(part for part in conjuncts(step.condition) if not variables(part))
    return EdgeNeed(step.types, constant, _properties(step, key))


def _properties(part: g.RuleStep | g.RuleTest, key: object) -> frozenset[str]:
    terms = [key, *(binding.term for binding in part.bindings)]
    return properties(part.condition) | {term.name for term in terms if isinstance(term, Property)}


def _leaves(grammar: g.Grammar) -> Iterator[tuple[g.RuleStep | g.RuleTest, object]]:
    """Every step and test, with its key if it is the end of a bracket."""
    todo = [rule.body for rule in grammar.rules.values()]
    for part in todo:
        if isinstance(part, g.RuleStep | g.RuleTest):
            yield part, None
        elif isinstance(part, g.Bracket):
            yield from [(part.open, part.open_key), (part.close, part.close_key)]
            todo.append(part.middle)
        else:
            todo += children(part)
