"""A row as a map from points to *facts*: a least known length, and the split that gives it.

A split names the production, the crossing of its `enter`, the fact of its middle (FIRST), and the fact
or crossing of its `leave` (LAST). A fact is replaced only by a shorter one, so splits never form a cycle.
"""

from typing import NamedTuple

from ...relation import LONGEST
from .machine import (
    AGENDA_USED, BLOCK, CROSSING, DENSITY, DROPPED, FACTS_USED, FIRST, LEAVE_KIND, NONE, ORDER, OWNER,
    PRODUCTION, ROW, SIZE, SYMBOL, WIDTH, Machine, allocate, entries, fill, release, slot_of,
)  # fmt: skip
from .runner import Array, kernel

# `splits` has ROW, PRODUCTION, CROSSING and FIRST where messages have them.
TARGET, SPLIT_LAST, WAITING = 2, 5, 6
SPLIT_COLUMNS = 7
# `agenda`
PRIORITY, FACT = range(2)


class Facts(NamedTuple):
    splits: Array  # int32
    lengths: Array  # int64
    agenda: Array  # int64: a binary heap of the facts that wait to be passed on
    limit: int  # longer facts are dropped


@kernel
def plus(one: int, other: int) -> int:
    return LONGEST if one > LONGEST - other else one + other


@kernel
def length_of(f: Facts, fact: int) -> int:
    return 0 if fact == NONE else f.lengths[fact]


@kernel
def slots_of(m: Machine, row: int) -> Array:
    return entries(m, m.rows[row, BLOCK], 0 if m.rows[row, BLOCK] == 0 else 1 << m.rows[row, ORDER])


@kernel
def is_direct(m: Machine, row: int) -> bool:
    """Whether the row has a slot for every point, and so needs no hashing."""
    return 0 < m.symbols[m.rows[row, OWNER], WIDTH] <= 1 << m.rows[row, ORDER]


@kernel
def find_slot(m: Machine, f: Facts, row: int, point: int) -> int:
    if is_direct(m, row):
        return point
    slots, slot = slots_of(m, row), slot_of(point, m.rows[row, ORDER])
    while slots[slot] != NONE and f.splits[slots[slot], TARGET] != point:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def enlarge(m: Machine, f: Facts, row: int) -> None:
    old, old_block, old_order = slots_of(m, row), m.rows[row, BLOCK], m.rows[row, ORDER]
    order, width = old_order + 2, m.symbols[m.rows[row, OWNER], WIDTH]
    while 1 << order < width <= (1 << order) * m.state[DENSITY]:
        order += 1
    m.rows[row, BLOCK], m.rows[row, ORDER] = allocate(m, order), order
    slots = slots_of(m, row)
    fill(slots, NONE)
    for fact in old:
        if fact != NONE:
            slots[find_slot(m, f, row, f.splits[fact, TARGET])] = fact
    release(m, old_block, old_order)


@kernel
def offer(
    m: Machine, f: Facts, row: int, point: int, production: int, crossing: int, first: int, last: int
) -> None:
    """Keep this split if it is the shortest so far."""
    rest = length_of(f, last) if m.productions[production, LEAVE_KIND] == SYMBOL else int(last != NONE)
    length = plus(plus(length_of(f, first), int(crossing != NONE)), rest)
    if length > f.limit:
        m.state[DROPPED] = 1
        return
    if m.rows[row, BLOCK] == 0 or (
        2 * m.rows[row, SIZE] >= 1 << m.rows[row, ORDER] and not is_direct(m, row)
    ):
        enlarge(m, f, row)
    slots, slot = slots_of(m, row), find_slot(m, f, row, point)
    fact = slots[slot]
    if fact == NONE:
        fact = slots[slot] = m.state[FACTS_USED]
        m.state[FACTS_USED] += 1
        m.rows[row, SIZE] += 1
        f.splits[fact, ROW], f.splits[fact, TARGET] = row, point
    elif f.lengths[fact] <= length:
        return
    f.lengths[fact] = length
    f.splits[fact, PRODUCTION], f.splits[fact, CROSSING] = production, crossing
    f.splits[fact, FIRST], f.splits[fact, SPLIT_LAST] = first, last
    f.splits[fact, WAITING] = 1
    push(m, f.agenda, length, fact)


@kernel
def push(m: Machine, agenda: Array, length: int, fact: int) -> None:
    at = m.state[AGENDA_USED]
    m.state[AGENDA_USED] += 1
    while at > 0 and agenda[(at - 1) >> 1, PRIORITY] > length:
        parent = (at - 1) >> 1
        agenda[at, PRIORITY], agenda[at, FACT] = agenda[parent, PRIORITY], agenda[parent, FACT]
        at = parent
    agenda[at, PRIORITY], agenda[at, FACT] = length, fact


@kernel
def pop(m: Machine, agenda: Array) -> int:
    m.state[AGENDA_USED] -= 1
    size, shortest, at = m.state[AGENDA_USED], agenda[0, FACT], 0
    length, fact = agenda[size, PRIORITY], agenda[size, FACT]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and agenda[child + 1, PRIORITY] < agenda[child, PRIORITY]:
            child += 1
        if agenda[child, PRIORITY] >= length:
            break
        agenda[at, PRIORITY], agenda[at, FACT] = agenda[child, PRIORITY], agenda[child, FACT]
        at = child
    agenda[at, PRIORITY], agenda[at, FACT] = length, fact
    return shortest


@kernel
def list_facts(m: Machine, rows: Array, facts: Array) -> int:
    """Write the facts of these rows into `facts`, one row after the other."""
    at = 0
    for row in rows:
        for fact in slots_of(m, row):
            if fact != NONE:
                facts[at] = fact
                at += 1
    return at


@kernel
def find_facts(m: Machine, f: Facts, rows: Array, points: Array, facts: Array) -> int:
    """Set `facts[i]` to the fact of `points[i]` in `rows[i]`, or to NONE."""
    for i in range(len(rows)):
        slots = slots_of(m, rows[i])
        facts[i] = slots[find_slot(m, f, rows[i], points[i])] if len(slots) > 0 else NONE
    return 0
