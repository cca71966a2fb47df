"""Tuple rules: how many paths each rule moves at once, and writing one on nodes out as named paths."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count

from ..errors import counted
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions, Statement, calls
from .formulas import all_paths, variables_in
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


def with_tuple_paths(statements: Sequence[Statement], report: Report) -> list[Statement]:
    names = Definitions(statements)
    sizes = tuple_sizes(names)
    return [
        _with_paths(each, names, sizes, report) if isinstance(each, tree.Query) else each
        for each in statements
    ]


def _with_paths(query: tree.Query, names: Definitions, sizes: dict[str, int], report: Report) -> tree.Query:
    named, fresh = all_paths(query.body), _fresh_names(query)

    def written_out(atom: tree.Formula) -> tree.Formula:
        if not isinstance(atom, tree.Atom | tree.PathAtom) or atom.call.name not in names.rules:
            return atom
        ends, at = atom.variables if isinstance(atom, tree.Atom) else atom.paths, atom.position
        size = next((size for size, _ in _sized(atom.call, (), sizes)), 1)
        if size == 1 or named.intersection(ends):
            return atom
        if len(ends) != 2 * size:
            name = quote_name(atom.call.name)
            message = f"{name} moves {size} paths, and is given {counted(len(ends), 'node')}."
            report.error(message, at, tuple_hint(name, size))
            return tree.Conjunction(tuple(tree.SameNode(end, end, position=at) for end in ends), position=at)
        paths = tuple(next(fresh) for _ in range(size))
        walks = _walks(atom.call, size, names)
        patterns = [
            tree.Pattern(tree.End(source), steps, tree.End(target), path, position=at)
            for source, steps, target, path in zip(ends[::2], walks, ends[1::2], paths, strict=True)
        ]
        aligned = isinstance(atom, tree.PathAtom) and atom.aligned
        together = tree.PathAtom(atom.call, paths, aligned, position=at)
        return tree.Conjunction((*patterns, together), position=at)

    return replace(query, body=tree.map_atoms(query.body, written_out))


def _walks(call: tree.Call, size: int, names: Definitions) -> Iterator[tree.Expression]:
    """For each path, any number of the steps that the rule may give it. No others need be read."""
    bodies = [each.body for used in calls(call) for each in names.reached_from(used.name)]
    parts = [part for body in (call, *bodies) for part in tree.walk(body)]
    tuples = [part for part in parts if isinstance(part, tree.Tuple) and len(part.components) == size]
    turned = (tree.unturned(part) for part in parts if isinstance(part, tree.Reversed | tree.EitherWay))
    may_turn = not all(isinstance(part, tree.Step) for part in turned)
    for components in zip(*(each.components for each in tuples), strict=True):
        own = (tree.EitherWay(tree.unturned(step)) if may_turn else step for step in components if step)
        steps = tuple(dict.fromkeys(map(_plain, own)))
        one = tree.Group(tree.Choice(steps)) if len(steps) > 1 else next(iter(steps), None)
        yield tree.Empty() if one is None else tree.Repeat(one, 0, None)


def _plain(step: tree.Expression) -> tree.Expression:
    """The step without its conditions and bindings."""
    if isinstance(step, tree.Reversed | tree.EitherWay):
        return replace(step, inner=_plain(step.inner))
    assert isinstance(step, tree.Step)
    return tree.Step(step.types, position=step.position)


def _fresh_names(query: tree.Query) -> Iterator[str]:
    taken = {*query.columns, *all_paths(query.body)}
    for part in tree.walk(query.body):
        taken.update(part.variables if isinstance(part, tree.Exists | tree.Forall) else variables_in(part))
    yield from (name for number in count(1) if (name := f"path{number}") not in taken)
