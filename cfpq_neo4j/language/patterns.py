"""Takes a chain such as `(a {name: $n})-[r:T]->()-/ e /->(b)` apart into simple patterns and comparisons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..errors import Position, ProgramError
from ..values import conditions as c
from . import tree

# A map: properties, which have no owner yet, and the values that they must have.
Entries = tuple[tuple[c.Property, c.Term], ...]


@dataclass(frozen=True)
class Node(c.Located):
    variable: str | None
    labels: tuple[c.Names, ...]
    entries: Entries


@dataclass(frozen=True)
class Relationship(c.Located):
    variable: str | None
    types: c.Names
    entries: Entries
    direction: c.Direction


Link = Relationship | tree.Expression


def chain(nodes: Sequence[Node], links: Sequence[Link], at: Position) -> tree.Formula:
    hidden = _hidden_names(nodes, links)
    nodes = [replace(node, variable=hidden.get(index, node.variable)) for index, node in enumerate(nodes)]
    owners: list[Node | Relationship] = [*nodes, *(link for link in links if isinstance(link, Relationship))]
    tests = (test for owner in owners for test in _comparisons(owner))
    parts: list[tree.Formula] = [*_patterns(nodes, links), *tests]
    whole = parts[0] if len(parts) == 1 else tree.Conjunction(tuple(parts), position=at)
    return tree.Exists(tuple(hidden.values()), whole, position=at) if hidden else whole


def named(path: str, formula: tree.Formula, at: Position) -> tree.Formula:
    first, *others = tree.conjuncts(formula)
    if not isinstance(first, tree.Pattern) or any(isinstance(other, tree.Pattern) for other in others):
        hint = "Name each part, p = (a)-/ … /->(b), q = (b)-/ … /->(c), or write them as one pattern."
        raise ProgramError("A chain of patterns cannot be named as one path.", at, hint)
    if first.relationship:
        hint = "Name only the path, p = (a)-[:TYPE]->(b), or only the relationship."
        raise ProgramError("A pattern cannot name both its path and its relationship.", at, hint)
    first = replace(first, path=path, position=at)
    return tree.Conjunction((first, *others), position=at) if others else first


def _hidden_names(nodes: Sequence[Node], links: Sequence[Link]) -> dict[int, str]:
    """A named relationship is a pattern of its own, so a node beside it cannot become a test on the way."""
    is_named = [isinstance(link, Relationship) and link.variable is not None for link in links]
    return {
        index: f"node {node.position.line}:{node.position.column}"
        for index, node in enumerate(nodes)
        if node.position and node.variable is None and any(is_named[max(index - 1, 0) : index + 1])
        if node.entries or 0 < index < len(links)
    }


def _patterns(nodes: Sequence[Node], links: Sequence[Link]) -> Iterator[tree.Pattern]:
    """One for each stretch between two named nodes. A node without a name becomes a test on the way."""
    source, passed = _end(nodes[0]), _map_test(nodes[0])
    for link, node in zip(links, nodes[1:], strict=True):
        body = _step(link) if isinstance(link, Relationship) else link
        passed += [tree.Group(body, position=body.position), *_map_test(node)]
        if node.variable is None and node is not nodes[-1]:
            passed += [tree.NodeTest(labels, position=node.position) for labels in node.labels]
            continue
        whole = body if len(passed) == 1 else tree.Sequence(tuple(passed), position=passed[0].position)
        relationship = link.variable if isinstance(link, Relationship) else None
        yield tree.Pattern(source, whole, _end(node), None, relationship, position=source.position)
        source, passed = replace(_end(node), labels=()), []


def _end(node: Node) -> tree.End:
    return tree.End(node.variable, node.labels, position=node.position)


def _step(link: Relationship) -> tree.Expression:
    step = tree.Step(link.types, _condition(link), position=link.position)
    if link.direction is c.Direction.FORWARD:
        return step
    return (tree.EitherWay if link.direction is c.Direction.BOTH else tree.Reversed)(
        step, position=link.position
    )


def _map_test(node: Node) -> list[tree.Expression]:
    condition, labels = _condition(node), node.labels[0] if node.labels else c.ANY
    return [tree.NodeTest(labels, condition, position=node.position)] if condition else []


def _condition(owner: Node | Relationship) -> c.Condition | None:
    """The map of a node or relationship without a name."""
    entries = () if owner.variable else owner.entries
    for _, value in entries:
        if c.variables(value) or c.owners(value):
            hint = "Give it a name, as in (b {city: a.city}) or -[r {since: a.born}]->."
            raise ProgramError("This map reads a variable, so its owner needs one too.", value.position, hint)
    return c.conjoin(c.Compare("=", key, value, position=key.position) for key, value in entries)


def _comparisons(owner: Node | Relationship) -> Iterator[tree.Holds]:
    """The map of one with a name."""
    for key, value in owner.entries if owner.variable else ():
        equality = c.Compare("=", replace(key, owner=owner.variable), value, position=key.position)
        yield tree.Holds(equality, position=key.position)
