"""A finite automaton that can walk every path of a grammar, so that a reader may read only what it reaches.

It forgets tests, values and which call a recursion returns to, and so walks more than the grammar does.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from ..budget import checkpoint
from ..errors import InputError
from ..grammar import model as g
from ..grammar.automaton import TooManyStates, automaton_of
from ..grammar.reversal import push_reversal, reverse
from ..grammar.simplify import rules_that_match
from ..plan.formula import RelationKey
from ..plan.needs import EdgeNeed, Leg, Needs, Route, Routes, Selector
from ..values import Value
from ..values import conditions as c
from ..values.comparison import as_list
from ..values.functions import constant, is_constant

# Each state costs a statement for each level of a read, so beyond this many precision no longer pays.
MOST_STATES = 200
LONGEST_UNROLLED = 16
# Queries that use each other can make a route grow exponentially.
MOST_LEGS = 5000

# The route of a query from one of its node columns, or `None` if it may look anywhere in the graph.
# The caller gives the nodes of the other columns in the set.
QueryRoutes = Callable[[RelationKey | str, int, frozenset[int]], Route | None]

Anchors = tuple[Selector, ...]

MOST_ANCHORS = 1000
# How many calls deep the first test of a path is looked for.
DEEPEST = 20


def route_of(grammar: g.Grammar, backward: bool, of_query: QueryRoutes) -> Route | None:
    properties: dict[EdgeNeed, frozenset[str]] = defaultdict(frozenset)
    for need in needs_of(grammar).edges:
        properties[EdgeNeed(need.types, need.condition)] |= need.properties
    rules = {
        name: g.Rule((), g.rewrite(g.rewrite(rule.body, _opened), _loosened))
        for name, rule in grammar.rules.items()
    }
    loose = (reverse if backward else push_reversal)(g.Grammar(grammar.start, rules))

    transitions, legs = _transitions(loose), []
    for start, step, end in transitions:
        if isinstance(step, g.RuleStep) and not step.types.query:
            need = EdgeNeed(step.types, step.condition)
            legs.append(Leg(start, replace(need, properties=properties[need]), step.direction, end))
    routes = Routes(legs, 1 + max((end for _, _, end in transitions), default=0))
    for start, use, end in transitions:
        for query, column in _entered_columns(use):
            if (own := of_query(query, column, frozenset())) is None:
                return None
            states = routes.add(own)
            routes.link([start], states[:1])
            # A route does not say where its paths end, so a hop may end anywhere.
            routes.link(states if isinstance(use, g.RuleStep) else [start], [end])
    route = routes.joined()
    return route if len(route) <= MOST_LEGS else None


def _entered_columns(symbol: object) -> Iterator[tuple[str, int]]:
    """The query of a hop or test, with each of its node columns that a path can start at."""
    if isinstance(symbol, g.RuleTest) and symbol.labels.query:
        yield symbol.labels.query, 0
    elif isinstance(symbol, g.RuleStep) and symbol.types.query:
        ways = (c.Direction.FORWARD, c.Direction.BACKWARD)
        yield from (
            (symbol.types.query, at)
            for at, way in enumerate(ways)
            if symbol.direction in (way, c.Direction.BOTH)
        )


def _transitions(loose: g.Grammar) -> list[tuple[int, object, int]]:
    try:
        transitions = automaton_of(loose, most_states=10 * MOST_STATES).transitions
        if len(transitions) <= MOST_STATES:
            return [(each.start, each.label, each.end) for each in transitions]
    except TooManyStates:
        pass
    return [
        (0, part, 0) for part in dict.fromkeys(g.parts_of(loose)) if isinstance(part, g.RuleStep | g.RuleTest)
    ]


def _opened(part: g.Expression) -> g.Expression:
    return g.Sequence(g.children(part)) if isinstance(part, g.Bracket) else part


def _loosened(part: g.Expression) -> g.Expression:
    match part:
        case g.RuleStep():
            return g.RuleStep(part.types, part.direction, edge_need(part).condition)
        case g.RuleTest(labels):
            return g.RuleTest(labels) if labels.query else g.EMPTY
        case g.Use(rule):
            return g.Use(rule)
        case g.Repeat(inner, least, most) if (most or least) > LONGEST_UNROLLED:
            return g.Repeat(inner, min(least, 1), None)
    return part


def anchors_of(grammar: g.Grammar) -> Anchors:
    """Every matching path starts at a node that one of these selects, unless there are none."""
    known: dict[str, Anchors | None] = {}

    def of(part: g.Expression, inside: tuple[str, ...]) -> Anchors | None:
        """`None` if it may start anywhere. `inside` are the rules that were called to get here."""
        match part:
            case g.RuleTest(labels, condition):
                return fixed_by(condition, None, labels) or None
            case g.Sequence(items):
                for item in items:
                    if (found := of(item, inside)) is not None or not isinstance(item, g.RuleTest):
                        return found
            case g.Choice(options):
                each = [of(option, inside) for option in options]
                return (
                    None if None in each else tuple(dict.fromkeys(one for own in each for one in own or ()))
                )
            case g.Repeat(inner, least) if least:
                return of(inner, inside)
            case g.Bracket(open=first):
                return of(first, inside)
            case g.Use(rule) if rule in inside:
                return ()  # A rule that starts with itself starts where it otherwise does.
            case g.Use(rule) if len(inside) < DEEPEST:
                if rule not in known:
                    known[rule] = of(grammar.rules[rule].body, (*inside, rule))
                return known[rule]
        return None

    return of(g.Use(grammar.start), ()) or ()


def fixed_by(condition: c.Condition | None, owner: str | None, labels: c.Names) -> Anchors:
    """Selectors, if there are any, for all nodes with one of the labels that can pass as `owner`."""
    for name, values in _equalities(condition, owner):
        # Half of all nodes may have the same boolean.
        if 0 < len(values) <= MOST_ANCHORS and not any(
            isinstance(each, bool | tuple | None) for each in values
        ):
            choices = [()] if labels.negated else [(label,) for label in labels.names]
            return tuple(Selector(own, ((name, value),)) for own in choices for value in values)
    return ()


def _equalities(condition: c.Condition | None, owner: str | None) -> Iterator[tuple[str, tuple[Value, ...]]]:
    terms: c.Term
    for part in c.conjuncts(condition):
        match part:
            case c.Compare("=", c.Property() as subject, term) | c.Compare(
                "=", term, c.Property() as subject
            ):
                terms = c.ListOf((term,))
            case c.Compare("IN", c.Property() as subject, c.ListOf() | c.Literal(tuple()) as terms):
                pass
            case _:
                continue
        if subject.owner == owner and is_constant(terms):
            # The engine reports a calculation that fails, if it ever gets there.
            with suppress(InputError):
                yield subject.name, as_list(constant(terms))


def needs_of(grammar: g.Grammar) -> Needs:
    """Leaves out what the queries that the grammar uses read."""
    edges = tuple(each for each in crossed_by(grammar) if not each.types.query)
    labels: set[str] = set()
    node_properties: set[str] = set()
    for part, key in _leaves(grammar):
        if isinstance(part, g.RuleTest) and not part.labels.query:
            labels.update(part.labels.names)
            node_properties.update(_properties(part, key))
    # Then a node that none of the grammar's relationships touches can be in the answer.
    all_nodes = grammar.start in rules_that_match(grammar, without=g.RuleStep)
    return Needs(edges, frozenset(labels), frozenset(node_properties), all_nodes)


def queries_in(grammar: g.Grammar) -> list[str]:
    return list(dict.fromkeys(query for part in g.parts_of(grammar) for query, _ in _entered_columns(part)))


def crossed_by(grammar: g.Grammar) -> tuple[EdgeNeed, ...]:
    """All the relationships and hops that its paths may cross."""
    steps = (edge_need(part, key) for part, key in _leaves(grammar) if isinstance(part, g.RuleStep))
    return tuple(dict.fromkeys(steps))


def edge_need(step: g.RuleStep, key: object = None) -> EdgeNeed:
    checkpoint()
    constant = c.conjoin(part for part in c.conjuncts(step.condition) if not c.variables(part))
    return EdgeNeed(step.types, constant, _properties(step, key))


def _properties(part: g.RuleStep | g.RuleTest, key: object) -> frozenset[str]:
    terms = [key, *(binding.term for binding in part.bindings)]
    return c.properties(part.condition) | {term.name for term in terms if isinstance(term, c.Property)}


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
            todo += g.children(part)
