"""The fixpoint on costs: facts are passed on cheapest first (Hellings 2015, after Knuth and Dijkstra).

Lazy moves arrive late and can beat a fact that was already passed on. The cheaper one is passed on too.
"""

from typing import NamedTuple

from ...arrays import LONGEST
from .demand import addressee, expand, go_on, has_room, next_subscription, open_starts, outcome, request
from .demand import seal, subscribe, task_entries
from .folding import cost_of_both, plus
from .machine import BY_SYMBOL, ENTERING, LAZY, LEAVING, MESSAGE, NEEDS_ROOM, NONE, PAUSED, PRODUCTION, REACH
from .machine import STATE, SYMBOL, TABLE, UNIT, Machine, allocate, copy, entries, fill, leaving_moves
from .machine import release, slot_of
from .primitives import Array, kernel

# A subscription is a message up to its FIRST. With a FIRST, it waits for the symbol that is the `leave`.
SUBSCRIPTION_COLUMNS = MESSAGE.FIRST + 1
TASK = 16


# A reach as a map from points to *facts*: the least known cost, and the split that gives it.
# A split names the production, the crossing of its `enter`, the fact of its middle (FIRST), and the fact
# or crossing of its `leave` (LAST). A fact that has been passed on is never changed: a cheaper one gets a
# line of its own. So splits form no cycle, and `steps` is always exactly the length of a fact's path.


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


@kernel
def solve(m: Machine, f: Facts, symbol: int, starts: Array, found: Array, quota: int) -> int:
    """Complete the symbol's reach for each start, and note it in `found`. Call again until it is `DONE`."""
    while True:
        m.state[STATE.QUOTA_LEFT] = quota
        if quota <= 0:
            return PAUSED
        if not has_room(m) or not has_room_for_facts(m, f):
            return NEEDS_ROOM
        quota -= TASK
        if m.state[STATE.SENDER] != 0 or m.state[STATE.PENDING_USED] > 0:
            count, point, passed = (
                next_subscriber(m, f) if m.state[STATE.SENDER] != 0 else next_newcomer(m, f)
            )
            quota -= passed
            for fact in m.batch[:count]:
                quota -= deliver(m, f, fact, point if fact == NONE else f.splits[fact, SPLIT.POINT])
        elif m.state[STATE.REPLIES_DONE] < len(m.replies):
            take_reply(m, f)
        elif m.state[STATE.STACK] != 0:
            reach = m.state[STATE.STACK]
            m.state[STATE.STACK] = m.reaches[reach, REACH.NEXT]
            quota -= expand(m, reach)
        elif m.state[STATE.AGENDA_USED] > 0:
            m.state[STATE.AGENDA_USED] -= 1
            start_sending(m, f, pop(f.agenda, m.state[STATE.AGENDA_USED]))
        else:
            seal(m)
            if m.state[STATE.STARTS_DONE] == len(starts):
                return outcome(m)
            quota -= open_starts(m, symbol, starts, found)


@kernel
def take_reply(m: Machine, f: Facts) -> None:
    reply = m.state[STATE.REPLIES_DONE]
    m.state[STATE.REPLIES_DONE] += 1
    reach, production = addressee(m, reply), m.replies[reply, MESSAGE.PRODUCTION]
    point, crossed = m.replies[reply, MESSAGE.POINT], m.replies[reply, MESSAGE.LAST]
    if m.replies[reply, MESSAGE.STAGE] == ENTERING:
        symbol = m.productions[production, PRODUCTION.MIDDLE]
        go_on(m, symbol, reach, production, m.replies[reply, MESSAGE.KEY], crossed, NONE, point)
    else:
        crossing, first = m.replies[reply, MESSAGE.CROSSING], m.replies[reply, MESSAGE.FIRST]
        offer(m, f, reach, point, production, crossing, first, crossed)


@kernel
def start_sending(m: Machine, f: Facts, fact: int) -> None:
    """Make the fact the batch for its reach's subscribers, unless it has left the agenda before, cheaper."""
    reach = f.splits[fact, SPLIT.REACH]
    if f.splits[fact, SPLIT.WAITING] and m.reaches[reach, REACH.SUBSCRIPTIONS_USED] > 0:
        m.state[STATE.SENDER], m.state[STATE.SENT_TO], m.batch[0] = reach, 0, fact
    f.splits[fact, SPLIT.WAITING] = 0


@kernel
def next_subscriber(m: Machine, f: Facts) -> tuple[int, int, int]:
    """Put the sender's next subscription into `gathered`. Returns the same as `next_newcomer`."""
    fact, subscription = m.batch[0], next_subscription(m, SUBSCRIPTION_COLUMNS)
    point, cost, passed = f.splits[fact, SPLIT.POINT], f.costs[fact], 0
    while m.state[STATE.SENDER] != 0 and is_beaten(m, f, subscription, point, cost):
        subscription, passed = next_subscription(m, SUBSCRIPTION_COLUMNS), passed + 1
    copy(subscription, m.gathered)
    return 1, NONE, passed


@kernel
def is_beaten(m: Machine, f: Facts, subscription: Array, point: int, length: int) -> bool:
    """A quick no to most of the ways in which two symbols join, if each step costs one."""
    reach, first = subscription[MESSAGE.REACH], subscription[MESSAGE.FIRST]
    if first == NONE or len(f.weights) > 0 or m.reaches[reach, REACH.SIZE] == 0 or not is_direct(m, reach):
        return False
    known = m.heap[m.reaches[reach, REACH.BLOCK] * UNIT + point]
    return known != NONE and f.costs[known] - length <= f.costs[first]


@kernel
def next_newcomer(m: Machine, f: Facts) -> tuple[int, int, int]:
    """Put a pending subscription into `gathered`, and the facts already passed on into the batch.

    Returns the size of the batch, the point that stands in for a missing middle, and the work done.
    """
    m.state[STATE.PENDING_USED] -= 1
    message = m.state[STATE.PENDING_USED]
    for column in range(SUBSCRIPTION_COLUMNS):
        m.gathered[column] = m.pending[message, column]
    sender, count = m.pending[message, MESSAGE.SENDER], 0
    if sender == NONE:
        m.batch[0] = NONE
        return 1, m.pending[message, MESSAGE.POINT], 0
    if sender >= m.state[STATE.SEALED]:
        subscribe(m, message, SUBSCRIPTION_COLUMNS)
    spent = cost_of_both(
        f.operation, weight_of(f, m.gathered[MESSAGE.CROSSING]), of_fact(f.costs, m.gathered[MESSAGE.FIRST])
    )
    cheapest = m.reaches[sender, REACH.LOW] if m.reaches[sender, REACH.SIZE] > 0 else NONE
    if cheapest != NONE and cost_of_both(f.operation, spent, f.costs[cheapest]) > f.limit:
        m.state[STATE.DROPPED] = 1
        return 0, NONE, 0
    for fact in slots_of(m, sender):
        if fact != NONE and not f.splits[fact, SPLIT.WAITING]:
            m.batch[count] = fact
            count += not is_beaten(m, f, m.gathered, f.splits[fact, SPLIT.POINT], f.costs[fact])
    return count, NONE, m.reaches[sender, REACH.SIZE]


@kernel
def deliver(m: Machine, f: Facts, fact: int, point: int) -> int:
    """Take a fact that ends at `point` through the subscription in `gathered`. Returns the work done."""
    reach, production, key = (
        m.gathered[MESSAGE.REACH],
        m.gathered[MESSAGE.PRODUCTION],
        m.gathered[MESSAGE.KEY],
    )
    crossing, first = m.gathered[MESSAGE.CROSSING], m.gathered[MESSAGE.FIRST]
    kind, leave = (
        m.productions[production, PRODUCTION.LEAVE_KIND],
        m.productions[production, PRODUCTION.LEAVE],
    )
    if kind == LAZY:
        request(m, LEAVING, reach, production, key, crossing, fact, point)
        return TASK
    if kind == BY_SYMBOL and first == NONE:
        go_on(m, leave, reach, production, key, crossing, fact, point)
        return TASK
    if kind == BY_SYMBOL:
        offer(m, f, reach, point, production, crossing, first, fact)
        return TASK
    if kind == NONE:
        offer(m, f, reach, point, production, crossing, fact, NONE)
        return TASK
    low, high = leaving_moves(m, production, key, point)
    ends, crossings = m.tables[leave, TABLE.ENDS], m.tables[leave, TABLE.CROSSINGS]
    each_costs_one = low < high and len(f.weights) == 0 and m.moves[crossings + low] != NONE
    if each_costs_one and of_fact(f.costs, fact) + (crossing != NONE) >= f.limit and f.limit < LONGEST:
        m.state[STATE.DROPPED] = 1
        return TASK
    for move in range(low, high):
        offer(m, f, reach, m.moves[ends + move], production, crossing, fact, m.moves[crossings + move])
    return TASK * (high - low)


class STACK:
    """What `spell` has still to write: a fact, where its steps start, and whether they are turned."""

    FACT, START, TURNED, COLUMNS = range(4)


@kernel
def spell(
    m: Machine, f: Facts, turns: Array, facts: Array, stack: Array, crossings: Array, places: Array
) -> int:
    """Write the crossings of each fact's path, one path after the other, without recursion.

    `turns` marks the productions that walk their middle backwards. `places`, unless it is empty, gets
    twice the production of each crossing, plus one if its `leave` made it. Each fact on the `stack` (int64)
    has a step of its own, so that needs a line for each step of the longest path, and one for the root.
    """
    total = 0
    for root in facts:
        stack[0, STACK.FACT], stack[0, STACK.START], stack[0, STACK.TURNED] = root, total, 0
        total += f.steps[root]
        depth = 1
        while depth > 0:
            depth = spell_fact(m, f, turns, stack, depth - 1, crossings, places)
    return total


@kernel
def spell_fact(
    m: Machine, f: Facts, turns: Array, stack: Array, depth: int, crossings: Array, places: Array
) -> int:
    """Write the crossings of the fact at `depth`, and put its parts in its place. Returns the new depth."""
    fact, start, turned = stack[depth, STACK.FACT], stack[depth, STACK.START], stack[depth, STACK.TURNED]
    production, done = f.splits[fact, SPLIT.PRODUCTION], 0
    ends_in_fact = m.productions[production, PRODUCTION.LEAVE_KIND] == BY_SYMBOL
    for column in range(SPLIT.CROSSING, SPLIT.LAST + 1):
        part = f.splits[fact, column]
        is_fact = column == SPLIT.FIRST or (column == SPLIT.LAST and ends_in_fact)
        steps = of_fact(f.steps, part) if is_fact else int(part != NONE)
        at = start + (f.steps[fact] - done - steps if turned else done)
        done += steps
        if steps > 0 and is_fact:
            stack[depth, STACK.FACT], stack[depth, STACK.START] = part, at
            stack[depth, STACK.TURNED] = turned ^ turns[production]
            depth += 1
        elif steps > 0:
            crossings[at] = part ^ turned
            if len(places) > 0:
                places[at] = 2 * production + (column == SPLIT.LAST)
    return depth


class AGENDA:
    COST, ITEM, COLUMNS = range(3)


@kernel
def push(agenda: Array, size: int, cost: int, item: int) -> None:
    """`size` is that before the item comes."""
    at = size
    while at > 0 and agenda[(at - 1) >> 1, AGENDA.COST] > cost:
        move(agenda, (at - 1) >> 1, at)
        at = (at - 1) >> 1
    agenda[at, AGENDA.COST], agenda[at, AGENDA.ITEM] = cost, item


@kernel
def pop(agenda: Array, size: int) -> int:
    """The cheapest item. `size` is that after it has gone."""
    cheapest, cost, at = agenda[0, AGENDA.ITEM], agenda[size, AGENDA.COST], 0
    while 2 * at + 1 < size:
        # The line at `size` is still there, and no cheaper than `cost`.
        child = 2 * at + 1
        child += agenda[child + 1, AGENDA.COST] < agenda[child, AGENDA.COST]
        if agenda[child, AGENDA.COST] >= cost:
            break
        move(agenda, child, at)
        at = child
    move(agenda, size, at)
    return cheapest


@kernel
def move(agenda: Array, source: int, target: int) -> None:
    agenda[target, AGENDA.COST] = agenda[source, AGENDA.COST]
    agenda[target, AGENDA.ITEM] = agenda[source, AGENDA.ITEM]
