"""How many paths each rule moves at once: 1 for a path rule, more for a tuple rule."""

from collections.abc import Collection, Iterator

from ..errors import counted
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions
from .report import Report

# The number of paths that a part moves, and that part.
Sized = tuple[int, tree.Expression | tree.Formula]


def tuple_sizes(names: Definitions) -> dict[str, int]:
    """A rule that has only `()` and parameters is left out: it fits any size."""
    sizes = dict.fromkeys(names.queries, 1)
    for group in names.groups:
        rules = [rule for name in group for rule in names.rules.get(name, ())]
        found = (size for rule in rules for size, _ in _sized(rule.body, rule.parameters, sizes))
        if size := next(found, None):
            sizes.update((rule.name, size) for rule in rules)
    return sizes


def size_of(call: tree.Call, sizes: dict[str, int]) -> int:
    return next((size for size, _ in _sized(call, (), sizes)), 1)


def tuple_hint(name: str, size: int) -> str:
    paths = ", ".join(f"p{number + 1}" for number in range(size))
    ends = ", ".join(f"x{number + 1}, y{number + 1}" for number in range(size))
    return (
        f"A tuple rule takes one named path for each component, as in {name}({paths}), "
        f"or the two ends of each: {name}({ends})"
    )


def _sized(
    node: tree.Expression | tree.Formula, parameters: Collection[str], sizes: dict[str, int]
) -> Iterator[Sized]:
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, tree.Tuple):
            yield len(node.components), node
            continue
        if isinstance(node, tree.Step | tree.NodeTest):
            yield 1, node
        elif isinstance(node, tree.Call) and node.name not in parameters and node.name in sizes:
            yield sizes[node.name], node
        pending.extend(reversed(tree.children(node)))


def check_tuples(names: Definitions, sizes: dict[str, int], report: Report) -> None:
    for rule in (rule for rules in names.rules.values() for rule in rules if rule.name in sizes):
        for size, part in _sized(rule.body, rule.parameters, sizes):
            if size != sizes[rule.name]:
                report.error(
                    f"This moves {counted(size, 'path')}, "
                    f"and the rest of {quote_name(rule.name)} moves {sizes[rule.name]}.",
                    part.position,
                    "All tuples of a rule have one size, and it holds no tests or plain steps. "
                    "Write _ for a path that waits.",
                )
                break
    for query in (query for queries in names.queries.values() for query in queries):
        for atom in tree.walk(query.body):
            if isinstance(atom, tree.Atom | tree.Pattern | tree.PathAtom):
                _check_atom(atom, sizes, report)


def _check_atom(
    atom: tree.Atom | tree.Pattern | tree.PathAtom, sizes: dict[str, int], report: Report
) -> None:
    given = len(atom.paths) if isinstance(atom, tree.PathAtom) else 1
    for size, part in _sized(atom, (), sizes):
        if size != given:
            has = f"is given {given}" if isinstance(atom, tree.PathAtom) else "stands where one is walked"
            hint = tuple_hint("Rule", max(size, 2))
            report.error(f"This moves {counted(size, 'path')}, and {has}.", part.position, hint)
            return
