"""Finds the groups of named paths, and decides how each is evaluated and measured."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...digraphs import components
from ...errors import LimitError
from ...grammar import is_regular, reverse
from ...grammar.ambiguity import is_unambiguous
from ...grammar.automaton import is_large
from ...grammar.model import Grammar, Repeat, RuleStep, parts_of
from ...grammar.reversal import goes_backwards, straighten
from ...language import tree
from ...plan import Goal
from ...plan.lockstep import Count, Extend, Note, Zero, crossing_of, head_of, walk_of
from ...plan.measures import LENGTH, PathAutomaton
from ...plan.named_paths import Group, Measured, NamedPath, Product, Unfolding
from ...plan.needs import Needs
from ...plan.network import Action, Network
from ..routes import needs_of, queries_in
from ..rules import STEPS, network_within, plan_network
from ..translate import LONGEST_UNROLLED, take_step
from .products import Constraint, Lockstep, product_network, unset, watcher_of

Comparison = tree.PathAtom | tree.PathComparison

# The constraints on a path, by whether it is walked from its target.
Ways = Mapping[bool, Sequence[Constraint]]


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
        # Walking backwards would have to guess values that walking forwards simply reads.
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
        # The constraint that leads the product may be context-free, since it alone needs no automaton.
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


def plan_measured(
    measured: Measured, own: Grammar, constraints: Sequence[Constraint], max_length: int | None
) -> Measured:
    """Adds the networks or automata. `own` is the path's pattern, which is also the first constraint."""
    measure, path = measured.measure, measured.path
    if measure.adds_paths() and all(each.has_grammar(is_regular) for each in constraints):
        ways = _ways(constraints).items()
        return replace(
            measured, automata={way: _automaton(path, each, way, max_length) for way, each in ways}
        )
    if measure.adds_paths():
        _require_unambiguous(measured, constraints)
    if (measure.aggregate, measure.function) == (LENGTH.aggregate, LENGTH.function):
        # The body has only pairs whose shortest path is short enough.
        max_length = None
    networks: dict[tuple[bool, bool], Network] = {}
    if len(constraints) > 1 or max_length is not None:
        for way, each in _ways(constraints).items():
            networks[way, True] = _constrained(path, each, way, max_length)
    else:
        ways_straight = {
            way: each for way, each in [(False, own), (True, reverse(own))] if not goes_backwards(each)
        }
        # Each shape breaks ties in its own way, which further measures would show.
        shapes = (True,) if measured.further else (False, True)
        # A node counts where a step arrives at it, so no part may be solved the other way round.
        for way, grammar in (ways_straight or {False: straighten(own) if measure.of_nodes else own}).items():
            networks |= {(way, few): plan_network(grammar, few, Goal.ROWS) for few in shapes}
    return replace(measured, networks=networks)


def _ways(constraints: Sequence[Constraint]) -> Ways:
    """The constraints for each direction in which no value has to be guessed or, failing both, forwards."""
    both = {False: constraints, True: [each.rewritten(reverse) for each in constraints]}
    straight = {
        way: found
        for way, found in both.items()
        if not any(each.has_grammar(goes_backwards) for each in found)
    }
    return straight or {False: [each.rewritten(straighten) for each in constraints]}


def _constrained(
    path: NamedPath, constraints: Sequence[Constraint], backward: bool, max_length: int | None
) -> Network:
    grammar = constraints[0].language
    if len(constraints) == 1 and max_length is not None and isinstance(grammar, Grammar):
        return network_within(grammar, max_length, Goal.ROWS)
    return network_of([path], constraints, max_length, backward)


def _automaton(
    path: NamedPath, constraints: Sequence[Constraint], backward: bool, max_length: int | None
) -> PathAutomaton:
    watchers = [watcher_of(each, number, waits=False) for number, each in enumerate(constraints)]
    numbers = tuple(watcher.register for watcher in watchers)
    values = tuple(name for watcher in watchers for name in watcher.variables)
    following: tuple[Action, ...] = (Note(crossing_of(0)), *(watcher.on_move for watcher in watchers))
    if max_length is not None:
        numbers, following = (*numbers, STEPS), (Count(STEPS, max_length), *following)
    steps = [RuleStep(types, way.reversed() if backward else way) for types, way in path.rule.steps]
    moves = [(take_step(step, head_of(0)), *following) for step in steps]
    moves += [(watcher.at_rest,) for watcher in watchers if watcher.at_rest.branches]
    end = tuple(watcher.at_end for watcher in watchers)
    return PathAutomaton((head_of(0), *numbers, *values), (Zero(numbers), *unset(values)), tuple(moves), end)


def require_one_path(measured: Measured) -> None:
    group = measured.pattern
    if isinstance(group, Unfolding):
        raise LimitError(f"{measured} cannot be answered: {group.clash}.")
    if isinstance(group, Group) and len(group.paths) > 1:
        raise LimitError(
            f"{measured} cannot be answered, because {' and '.join(group.atoms)} ties {measured.path.name} "
            "to another path. A measured path may only match further rules, as in Rule(p)."
        )


def _require_unambiguous(measured: Measured, constraints: Sequence[Constraint]) -> None:
    """On a network, it is the matches that are counted."""
    regular = [each for each in constraints if each.has_grammar(is_regular)]
    # A rule under NOT has one run on each path, whatever its form.
    doubtful = [
        each
        for each in constraints
        if len(each.paths) > 1 or not (each.negated or each.has_grammar(_matches_once))
    ]
    # Where two automata test a node, either may go first.
    doubtful = doubtful or [each for each in regular if watcher_of(each, 0, False).at_rest.branches][1:]
    if doubtful:
        raise LimitError(
            f"{measured} must count each path once, but {doubtful[0].text} may match a path in several ways. "
            "Beside a rule that is not regular, that cannot be made up for. "
            "Write the rule so that the next step always decides between its alternatives."
        )


def _matches_once(grammar: Grammar) -> bool:
    repeats = [part for part in parts_of(grammar) if isinstance(part, Repeat) and part.most is not None]
    # The translation of a longer repetition has ways of its own to match twice.
    if any((part.most or 0) - part.least > LONGEST_UNROLLED for part in repeats):
        return False
    return any(not goes_backwards(each) and is_unambiguous(each) for each in (grammar, reverse(grammar)))
