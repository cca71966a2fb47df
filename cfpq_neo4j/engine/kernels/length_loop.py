"""The fixpoint on lengths: facts are passed on shortest first (Hellings 2015, after Knuth and Dijkstra).

Lazy moves arrive late and can shorten a fact that was already passed on. It is then passed on again.
"""

from .demand import addressee, ask, column_at, drop_subscriptions, expand, go_on, open_sources, subscribe
from .facts import SPLIT_LAST, TARGET, WAITING, Facts, length_of, offer, pop, slots_of
from .machine import (
    AGENDA_USED, CROSSING, CROSSINGS, DONE, ENDS, ENTERING, ERRANDS_USED, FACTS_USED, FIRST, HEADROOM, KEY,
    LAST, LAZY, LEAVE, LEAVE_KIND, LEAVING, MIDDLE, NEEDS_MOVES, NEEDS_ROOM, NEXT, NONE, PAUSED, PENDING_USED,
    POINT, PRODUCTION, REPLIES_DONE, ROW, ROWS_USED, SEALED, SENDER, SENT_TO, SOURCE, SOURCES_DONE, STACK,
    STAGE, SUBSCRIPTIONS, SUBSCRIPTIONS_USED, SYMBOL, UNIT, Machine, copy, has_room, leaving_moves,
)  # fmt: skip
from .runner import Array, kernel

# A subscription is ROW, PRODUCTION, KEY, CROSSING and FIRST. With a FIRST, it waits for the `leave` symbol.
SUBSCRIPTION_COLUMNS = 5
TASK = 16


@kernel
def solve(m: Machine, f: Facts, symbol: int, sources: Array, found: Array, quota: int) -> int:
    """Complete the symbol's row for each source, and note it in `found`. Call again until it is `DONE`."""
    while quota > 0:
        if not has_room(m) or not has_room_for_facts(m, f):
            return NEEDS_ROOM
        quota -= TASK
        if m.state[SENDER] != 0 or m.state[PENDING_USED] > 0:
            count, point = next_subscriber(m) if m.state[SENDER] != 0 else next_newcomer(m, f)
            for fact in m.batch[:count]:
                quota -= deliver(m, f, fact, point if fact == NONE else f.splits[fact, TARGET])
        elif m.state[REPLIES_DONE] < len(m.replies):
            take_reply(m, f)
        elif m.state[STACK] != 0:
            row = m.state[STACK]
            m.state[STACK] = m.rows[row, NEXT]
            quota -= expand(m, row)
        elif m.state[AGENDA_USED] > 0:
            start_sending(m, f, pop(m, f.agenda))
        else:
            if m.state[ERRANDS_USED] == 0:
                seal(m)
            if m.state[SOURCES_DONE] == len(sources):
                return DONE if m.state[ERRANDS_USED] == 0 else NEEDS_MOVES
            quota -= open_sources(m, symbol, sources, found)
    return PAUSED


@kernel
def has_room_for_facts(m: Machine, f: Facts) -> bool:
    room = m.state[HEADROOM]
    most_facts = min(len(f.splits), len(f.lengths))
    return m.state[FACTS_USED] + room <= most_facts and m.state[AGENDA_USED] + room <= len(f.agenda)


@kernel
def seal(m: Machine) -> None:
    for row in range(m.state[SEALED], m.state[ROWS_USED]):
        drop_subscriptions(m, row)
    m.state[SEALED] = m.state[ROWS_USED]


@kernel
def take_reply(m: Machine, f: Facts) -> None:
    reply = m.state[REPLIES_DONE]
    m.state[REPLIES_DONE] += 1
    row, production, point = addressee(m, reply), m.replies[reply, PRODUCTION], m.replies[reply, POINT]
    if m.replies[reply, STAGE] == ENTERING:
        symbol = m.productions[production, MIDDLE]
        go_on(m, symbol, row, production, m.replies[reply, KEY], m.replies[reply, LAST], NONE, point)
    else:
        crossing, first = m.replies[reply, CROSSING], m.replies[reply, FIRST]
        offer(m, f, row, point, production, crossing, first, m.replies[reply, LAST])


@kernel
def start_sending(m: Machine, f: Facts, fact: int) -> None:
    """Make the fact the batch for its row's subscribers, unless it left the agenda before, when shortened."""
    row = f.splits[fact, ROW]
    if f.splits[fact, WAITING] and m.rows[row, SUBSCRIPTIONS_USED] > 0:
        m.state[SENDER], m.state[SENT_TO], m.batch[0] = row, 0, fact
    f.splits[fact, WAITING] = 0


@kernel
def next_subscriber(m: Machine) -> tuple[int, int]:
    """Put the sender's next subscription into `gathered`. Returns the size of the batch."""
    sender = m.state[SENDER]
    at = m.rows[sender, SUBSCRIPTIONS] * UNIT + m.state[SENT_TO]
    copy(m.heap[at : at + SUBSCRIPTION_COLUMNS], m.gathered)
    m.state[SENT_TO] += SUBSCRIPTION_COLUMNS
    if m.state[SENT_TO] == m.rows[sender, SUBSCRIPTIONS_USED]:
        m.state[SENDER] = 0
    return 1, NONE


@kernel
def next_newcomer(m: Machine, f: Facts) -> tuple[int, int]:
    """Put a pending subscription into `gathered`, and the facts already passed on into the batch.

    Returns the size of the batch, and the point that stands in for a missing middle.
    """
    m.state[PENDING_USED] -= 1
    message = m.state[PENDING_USED]
    for column in range(SUBSCRIPTION_COLUMNS):
        m.gathered[column] = m.pending[message, column]
    source, count = m.pending[message, SOURCE], 0
    if source == NONE:
        m.batch[0] = NONE
        return 1, m.pending[message, POINT]
    if source >= m.state[SEALED]:
        subscribe(m, message, SUBSCRIPTION_COLUMNS)
    for fact in slots_of(m, source):
        if fact != NONE and not f.splits[fact, WAITING]:
            m.batch[count] = fact
            count += 1
    return count, NONE


@kernel
def deliver(m: Machine, f: Facts, fact: int, point: int) -> int:
    """Take a fact that ends at `point` through the subscription in `gathered`. Returns the work done."""
    row, production, key = m.gathered[ROW], m.gathered[PRODUCTION], m.gathered[KEY]
    crossing, first = m.gathered[CROSSING], m.gathered[FIRST]
    kind, leave = m.productions[production, LEAVE_KIND], m.productions[production, LEAVE]
    if kind == LAZY:
        ask(m, LEAVING, row, production, key, crossing, fact, point)
        return TASK
    if kind == SYMBOL and first == NONE:
        go_on(m, leave, row, production, key, crossing, fact, point)
        return TASK
    first, last = (first, fact) if kind == SYMBOL else (fact, NONE)
    through_table = kind not in (SYMBOL, NONE)
    low, high = leaving_moves(m, production, key, point) if through_table else (0, 1)
    for move in range(low, high):
        if through_table:
            point, last = m.moves[m.tables[leave, ENDS] + move], column_at(m, leave, CROSSINGS, move)
        offer(m, f, row, point, production, crossing, first, last)
    return TASK * (high - low)


@kernel
def spell(
    m: Machine, f: Facts, turns: Array, facts: Array, stack: Array, crossings: Array, places: Array
) -> int:
    """Write the crossings of each fact's path, one path after the other, without recursion.

    `turns` marks the productions that walk their middle backwards. `places`, unless it is empty, gets
    twice the production of each crossing, plus one if its `leave` made it. Each line of `stack` (int64)
    is a fact, where its steps start, and whether they are turned.
    """
    total = 0
    for root in facts:
        stack[0, 0], stack[0, 1], stack[0, 2] = root, total, 0
        total += f.lengths[root]
        depth = 1
        while depth > 0:
            depth = spell_fact(m, f, turns, stack, depth - 1, crossings, places)
    return total


@kernel
def spell_fact(
    m: Machine, f: Facts, turns: Array, stack: Array, depth: int, crossings: Array, places: Array
) -> int:
    """Write the crossings of the fact at `depth`, and put its parts in its place. Returns the new depth."""
    fact, start, turned = stack[depth, 0], stack[depth, 1], stack[depth, 2]
    production, done = f.splits[fact, PRODUCTION], 0
    for column in (CROSSING, FIRST, SPLIT_LAST):
        part = f.splits[fact, column]
        is_fact = column == FIRST or (
            column == SPLIT_LAST and m.productions[production, LEAVE_KIND] == SYMBOL
        )
        length = length_of(f, part) if is_fact else int(part != NONE)
        at = start + (f.lengths[fact] - done - length if turned else done)
        done += length
        if length > 0 and is_fact:
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = part, at, turned ^ turns[production]
            depth += 1
        elif length > 0:
            crossings[at] = part ^ turned
            if len(places) > 0:
                places[at] = 2 * production + (column == SPLIT_LAST)
    return depth
