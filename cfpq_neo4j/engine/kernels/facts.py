"""A reach as a map from points to *facts*: the least known cost, and the split that gives it.

A split names the production, the crossing of its `enter`, the fact of its middle (FIRST), and the fact
or crossing of its `leave` (LAST). A fact that has been passed on is never changed: a cheaper one gets a
line of its own. So splits form no cycle, and `steps` is always exactly the length of a fact's path.
"""

from typing import NamedTuple

from .agenda import push
from .arithmetic import cost_of_both, plus
from .machine import (
    BY_SYMBOL, NONE, PRODUCTION, REACH, STATE, SYMBOL, Machine, allocate, entries, fill, release, slot_of,
)  # fmt: skip
from .marks import Array, kernel
from .room import task_entries


class SPLIT:
    """The fact's reach and point, its parts, and whether it still waits to be passed on."""

    REACH, POINT, PRODUCTION, CROSSING, FIRST, LAST, WAITING, COLUMNS = range(8)


class Facts(NamedTuple):
    """`splits` holds int32, and the others int64."""

    splits: Array
    costs: Array
    steps: Array  # the same memory as `costs` where each step costs one
    agenda: Array  # the facts that wait to be passed on
    weights: Array  # the cost of each crossing, or empty if each costs one
    operation: int  # how costs combine
    limit: int  # dearer facts are dropped


@kernel
def has_room_for_facts(m: Machine, f: Facts) -> bool:
    free = min(len(f.splits), len(f.costs), len(f.steps)) - m.state[STATE.FACTS_USED]
    return task_entries(m) <= min(free, len(f.agenda) - m.state[STATE.AGENDA_USED])


@kernel
def of_fact(values: Array, fact: int) -> int:
    return 0 if fact == NONE else values[fact]


@kernel
def weight_of(f: Facts, crossing: int) -> int:
    return 0 if crossing == NONE else f.weights[crossing] if len(f.weights) > 0 else 1


@kernel
def slots_of(m: Machine, reach: int) -> Array:
    block = m.reaches[reach, REACH.BLOCK]
    return entries(m, block, 0 if block == 0 else 1 << m.reaches[reach, REACH.ORDER])


@kernel
def is_direct(m: Machine, reach: int) -> bool:
    """Whether the reach has a slot for every point, and so needs no hashing."""
    return 0 < m.symbols[m.reaches[reach, REACH.OWNER], SYMBOL.WIDTH] <= 1 << m.reaches[reach, REACH.ORDER]


@kernel
def find_slot(m: Machine, f: Facts, reach: int, point: int) -> int:
    if is_direct(m, reach):
        return point
    slots, slot = slots_of(m, reach), slot_of(point, m.reaches[reach, REACH.ORDER])
    while slots[slot] != NONE and f.splits[slots[slot], SPLIT.POINT] != point:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def enlarge(m: Machine, f: Facts, reach: int) -> None:
    old, old_block, old_order = (
        slots_of(m, reach),
        m.reaches[reach, REACH.BLOCK],
        m.reaches[reach, REACH.ORDER],
    )
    order, width = old_order + 2, m.symbols[m.reaches[reach, REACH.OWNER], SYMBOL.WIDTH]
    while 1 << order < width <= (1 << order) * m.state[STATE.DENSITY]:
        order += 1
    m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.ORDER] = allocate(m, order), order
    slots = slots_of(m, reach)
    fill(slots, NONE)
    for fact in old:
        if fact != NONE:
            slots[find_slot(m, f, reach, f.splits[fact, SPLIT.POINT])] = fact
    release(m, old_block, old_order)


@kernel
def offer(
    m: Machine, f: Facts, reach: int, point: int, production: int, crossing: int, first: int, last: int
) -> None:
    """Keep this split if it is the cheapest so far."""
    ends_in_fact = m.productions[production, PRODUCTION.LEAVE_KIND] == BY_SYMBOL
    cost = cost_of_both(f.operation, weight_of(f, crossing), of_fact(f.costs, first))
    cost = cost_of_both(f.operation, cost, of_fact(f.costs, last) if ends_in_fact else weight_of(f, last))
    if cost > f.limit:
        m.state[STATE.DROPPED] = 1
        return
    is_half_full = 2 * m.reaches[reach, REACH.SIZE] >= 1 << m.reaches[reach, REACH.ORDER]
    if m.reaches[reach, REACH.BLOCK] == 0 or (is_half_full and not is_direct(m, reach)):
        enlarge(m, f, reach)
    slots, slot = slots_of(m, reach), find_slot(m, f, reach, point)
    fact = slots[slot]
    if fact != NONE and f.costs[fact] < cost:
        return
    steps = plus(int(crossing != NONE), of_fact(f.steps, first))
    steps = plus(steps, of_fact(f.steps, last) if ends_in_fact else int(last != NONE))
    # Of equally cheap paths the shorter is nicer, but not worth passing a fact on again.
    if (
        fact != NONE
        and f.costs[fact] == cost
        and (f.steps[fact] <= steps or not f.splits[fact, SPLIT.WAITING])
    ):
        return
    m.reaches[reach, REACH.SIZE] += fact == NONE
    if fact == NONE or not f.splits[fact, SPLIT.WAITING]:
        fact = slots[slot] = m.state[STATE.FACTS_USED]
        m.state[STATE.FACTS_USED] += 1
        f.splits[fact, SPLIT.REACH], f.splits[fact, SPLIT.POINT], f.splits[fact, SPLIT.WAITING] = (
            reach,
            point,
            1,
        )
    f.steps[fact], f.costs[fact] = steps, cost
    if m.reaches[reach, REACH.SIZE] == 1 or cost < f.costs[m.reaches[reach, REACH.LOW]]:
        m.reaches[reach, REACH.LOW] = fact
    f.splits[fact, SPLIT.PRODUCTION], f.splits[fact, SPLIT.CROSSING] = production, crossing
    f.splits[fact, SPLIT.FIRST], f.splits[fact, SPLIT.LAST] = first, last
    push(f.agenda, m.state[STATE.AGENDA_USED], cost, fact)
    m.state[STATE.AGENDA_USED] += 1


@kernel
def list_facts(m: Machine, reaches: Array, facts: Array) -> int:
    """Write the facts of these reaches into `facts`, one reach after the other."""
    at = 0
    for reach in reaches:
        for fact in slots_of(m, reach):
            if fact != NONE:
                facts[at] = fact
                at += 1
    return at


@kernel
def list_parts(m: Machine, f: Facts, roots: Array, is_listed: Array, parts: Array) -> int:
    """Write the distinct roots and all the facts in their splits into `parts`. Returns how many."""
    count, done = len(roots), 0
    for i in range(count):
        parts[i], is_listed[roots[i]] = roots[i], True
    while done < count:
        ends_in_fact = (
            m.productions[f.splits[parts[done], SPLIT.PRODUCTION], PRODUCTION.LEAVE_KIND] == BY_SYMBOL
        )
        for column in range(SPLIT.FIRST, SPLIT.LAST + ends_in_fact):
            part = f.splits[parts[done], column]
            if part != NONE and not is_listed[part]:
                parts[count], is_listed[part] = part, True
                count += 1
        done += 1
    return count


@kernel
def find_facts(m: Machine, f: Facts, reaches: Array, points: Array, facts: Array) -> int:
    """Set `facts[i]` to the fact of `points[i]` in `reaches[i]`, or to NONE."""
    for i in range(len(reaches)):
        slots = slots_of(m, reaches[i])
        facts[i] = slots[find_slot(m, f, reaches[i], points[i])] if len(slots) > 0 else NONE
    return 0
