"""Finds the groups of named paths, and decides how each can be evaluated."""

from collections.abc import Sequence
from dataclasses import replace

from ...automata.building import is_large
from ...digraphs import components
from ...grammar import is_regular, reverse
from ...grammar.guesses import goes_backwards, straighten
from ...grammar.model import Grammar
from ...language import tree
from ...plan.groups import Group, NamedPath, Product, Unfolding
from ...plan.lockstep import Extend, walk_of
from ...plan.needs import Needs
from ...plan.network import Network
from ..reads import needs_of, queries_in
from .constraints import Constraint, watcher_of
from .products import Lockstep, product_network

Comparison = tree.PathAtom | tree.PathComparison


def split_groups(
    paths: Sequence[str], atoms: Sequence[Comparison]
) -> list[tuple[list[str], list[Comparison]]]:
    """The paths that atoms connect, with those atoms."""
    together = {
        path: [other for atom in atoms if path in atom.paths for other in atom.paths] for path in paths
    }
    return [
        ([path for path in paths if path in group], [atom for atom in atoms if atom.paths[0] in group])
        for group in components(together)
    ]


def plan_group(
    paths: Sequence[NamedPath], constraints: Sequence[Constraint], max_length: int | None, with_lengths: bool
) -> Group:
    """The constraints start with the own pattern of each path."""
    atoms = tuple(constraint.text for constraint in constraints[len(paths) :])
    consults = any(
        each.has_grammar(lambda rules: bool(queries_in(rules))) for each in constraints[len(paths) :]
    )
    common = (tuple(paths), atoms, max_length, with_lengths, consults)
    if not atoms:
        rule = paths[0].rule
        backward = rule.networks[True, True] if rule.reversible else None
        return Product(*common, rule.networks[False, True], backward)
    if clash := _clash(constraints, _irregular(constraints)):
        networks = [
            (each.paths, _on_numbered_walks(paths, each, index < len(paths), max_length))
            for index, each in enumerate(constraints)
        ]
        return Unfolding(*common, tuple(networks), clash)
    # One path is bounded by the solver, which finds its least length.
    bound = max_length if len(paths) > 1 else None
    forward = network_of(paths, constraints, bound, backward=False)
    turned = [each.rewritten(reverse) for each in constraints]
    if any(each.has_grammar(goes_backwards) for each in turned):
        # It would have to guess values that walking forwards simply reads.
        return Product(*common, forward, None)
    return Product(*common, forward, network_of(paths, turned, bound, backward=True))


def _irregular(constraints: Sequence[Constraint]) -> list[Constraint]:
    return [each for each in constraints if each.has_grammar(lambda rules: not is_regular(rules))]


def _clash(constraints: Sequence[Constraint], irregular: Sequence[Constraint]) -> str | None:
    """Why the group is undecidable in general, if it is."""
    if len(irregular) > 1:
        return f"{_listed(irregular)} are not regular, and only one of them may be so"
    compared = [each for each in constraints if len(each.paths) > 1]
    unaligned = [each for each in compared if not each.aligned]
    if unaligned and len(compared) > 1:
        return f"{_listed(compared)} compare paths, and {unaligned[0].text} is not ALIGNED"
    if unaligned and len(set(unaligned[0].paths)) < len(unaligned[0].paths):
        return f"{unaligned[0].text} names a path twice and is not ALIGNED"
    return None


def _listed(constraints: Sequence[Constraint]) -> str:
    return " and ".join(constraint.text for constraint in constraints)


def network_of(
    paths: Sequence[NamedPath], constraints: Sequence[Constraint], max_length: int | None, backward: bool
) -> Network:
    """The paths move together. At most one constraint is not regular."""
    driver = next(map(constraints.index, _irregular(constraints)), None)
    constraints = [each.rewritten(straighten) for each in constraints]
    waits = any(each.lets_wait for each in constraints)
    if driver is None:
        # The driver needs no automaton.
        large = (at for at, each in enumerate(constraints) if each.can_drive and each.has_grammar(is_large))
        driver = next(large, None)
    watchers = [watcher_of(each, index, waits) for index, each in enumerate(constraints) if index != driver]
    aligned = all(each.aligned for each in constraints if len(each.paths) > 1)
    how = Lockstep(
        paths, None if driver is None else constraints[driver], watchers, waits, aligned, backward, max_length
    )
    return product_network(how, ", ".join(each.text for each in constraints))


def _on_numbered_walks(
    paths: Sequence[NamedPath], constraint: Constraint, is_own: bool, max_length: int | None
) -> Network:
    """One constraint alone. It moves a path of its own for each that it names, even for the same twice."""
    alone = replace(constraint.rewritten(straighten), paths=tuple(range(len(constraint.paths))))
    how = Lockstep(
        paths=[paths[index] for index in constraint.paths],
        driver=alone if alone.can_drive else None,
        watchers=[] if alone.can_drive else [watcher_of(alone, 0, alone.lets_wait)],
        waits=alone.lets_wait,
        aligned=alone.aligned,
        max_length=max_length if is_own else None,
        extensions=[Extend(walk_of(place), index, is_own) for place, index in enumerate(constraint.paths)],
    )
    return product_network(how, constraint.text)


def group_needs(group: Group, constraints: Sequence[Constraint]) -> Needs:
    """The paths take only the steps of their own patterns, but every constraint may read properties there."""
    all_needs = [needs_of(each.language) for each in constraints if isinstance(each.language, Grammar)]
    read = frozenset(name for needs in all_needs for edges in needs.edges for name in edges.properties)
    # Whether a group is refused depends on cycles by type and direction alone.
    keeps_conditions = isinstance(group, Product) or group.max_length is not None
    own = [
        replace(edges, properties=read, condition=edges.condition if keeps_conditions else None)
        for needs in all_needs[: len(group.paths)]
        for edges in needs.edges
    ]
    labels = frozenset(name for needs in all_needs for name in needs.labels)
    return Needs(tuple(own), labels, frozenset(name for needs in all_needs for name in needs.node_properties))
