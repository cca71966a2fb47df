"""Builds formulas in the shape that the engine joins well.

Conjunctions are flat and `NOT` is pushed inwards. Where a quantifier would have to try all pairs of
nodes to find one that fails an atom, it becomes an `Every`, which counts those that pass.
"""

from collections.abc import Iterable, Sequence

from ...plan.formula import Either, Every, Formula, Holds, Join, Labelled, Not, linked, links, variables_of


def either(options: Iterable[Formula]) -> Formula:
    flat = [
        part for option in options for part in (option.options if isinstance(option, Either) else [option])
    ]
    return flat[0] if len(flat) == 1 else Either(tuple(flat))


def join(formulas: Iterable[Formula], local: Sequence[str] = ()) -> Formula:
    parts: list[Formula] = []
    for formula in formulas:
        if isinstance(formula, Join):
            parts += formula.parts
            local = [*local, *formula.local]
        else:
            parts.append(formula)
    # A quantifier over nothing still fails on a graph without nodes.
    mentioned = variables_of(parts)
    parts += [Labelled(variable) for variable in local if variable not in mentioned]
    return parts[0] if len(parts) == 1 and not local else Join(tuple(parts), tuple(local))


def exists(local: Sequence[str], body: Formula) -> Formula:
    if isinstance(body, Either) and local:
        return either(exists(local, option) for option in body.options)
    formula = join([body], local)
    while isinstance(formula, Join) and (counting := _count_one_island(formula)):
        formula = counting
    return formula


def negate(formula: Formula) -> Formula:
    match formula:
        case Not(operand):
            return operand
        case Either(options):
            return join(map(negate, options))
        case Join(parts, local):
            return either(_none(part, local) for part in _independent(parts, set(local)))
    return Not(formula)


def _count_one_island(formula: Join) -> Formula | None:
    """Replaces local variables that only negations tie to the others, if there are any."""
    ties = list(filter(links, formula.parts))
    if len(ties) == len(formula.parts):
        return None
    # The last first: it tends to be the target of an atom, whose rows the engine can count unlisted.
    for variable in reversed(formula.local):
        island = linked([variable], ties)
        touching = [part for part in formula.parts if not island.isdisjoint(part.variables)]
        guard = [part for part in touching if island.issuperset(part.variables)]
        failures = [part for part in touching if part not in guard]
        local = [name for name in formula.local if name in island]
        if len(local) == len(island) and (every := _every(local, guard, failures)):
            others = [part for part in formula.parts if part not in touching]
            return join([*others, Not(every)], [name for name in formula.local if name not in island])
    return None


def _every(local: Sequence[str], guard: Sequence[Formula], failures: Sequence[Formula]) -> Every | None:
    """That no `local` variables pass both the guard and the failures, if counting can show it."""
    claims = [negate(failure) for failure in failures]
    if (
        not claims
        or not all(map(links, claims))
        or any(p.adds_length or p.values for p in (*guard, *failures))
    ):
        return None
    if len(claims) == 1 and isinstance(claims[0], Holds):
        # The engine settles one comparison by trying only the extreme values.
        return None
    claim = either(claims)
    counted = [name for name in local if name in claim.variables]
    unguarded = [Labelled(name) for name in counted if name not in variables_of(guard)]
    return Every(
        tuple(counted), join([*guard, *unguarded], [name for name in local if name not in counted]), claim
    )


def _independent(parts: Sequence[Formula], local: set[str]) -> list[list[Formula]]:
    """The parts in as many lists as possible, with no local variable in two of them."""
    groups: list[list[Formula]] = []
    for part in parts:
        sharing = [group for group in groups if local & variables_of(group) & set(part.variables)]
        groups = [group for group in groups if group not in sharing]
        groups.append([*(member for group in sharing for member in group), part])
    return groups


def _none(parts: Sequence[Formula], quantified: Sequence[str]) -> Formula:
    """That no nodes, as the quantified variables, pass all these parts."""
    local = [name for name in quantified if name in variables_of(parts)]
    if not local:
        return negate(parts[0])
    tied = linked(local, filter(links, parts))
    guard = [part for part in parts if tied.issuperset(part.variables)]
    return _every(local, guard, [part for part in parts if part not in guard]) or Not(join(parts, local))
