"""How a named path is measured: on a network or, where each path must count once, on an automaton."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...automata.ambiguity import is_unambiguous
from ...errors import LimitError
from ...grammar import is_regular, reverse
from ...grammar.guesses import goes_backwards, straighten
from ...grammar.model import Grammar, Repeat, RuleStep
from ...grammar.traversal import parts_of
from ...plan import Goal
from ...plan.groups import Group, NamedPath, Unfolding
from ...plan.lockstep import Count, Note, Zero, crossing_of, head_of
from ...plan.measures import LENGTH, PathAutomaton
from ...plan.network import Action, Network
from ...plan.projections import Measured
from ..counting import STEPS, network_within
from ..rules import plan_network
from ..translate import LONGEST_UNROLLED, take_step
from .constraints import Constraint, unset, watcher_of
from .groups import network_of

# The constraints on a path, by whether it is walked from its target.
Ways = Mapping[bool, Sequence[Constraint]]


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
