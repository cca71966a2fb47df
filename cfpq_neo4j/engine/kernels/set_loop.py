"""The fixpoint on sets: each reach passes on what is new, until nothing is.

Reaches are opened depth first and queued as they are left, so that one mostly sends its points after
those that it reads have sent theirs. Starts are solved one at a time. When no work is left, every open
reach is complete and is *sealed*: later readers copy it without subscribing.
"""

from .demand import addressee, expand, go_on, has_room, next_subscription, open_starts, outcome, request
from .demand import seal, subscribe
from .machine import ALL_MOVES, APART, BY_KEY, BY_SYMBOL, BY_TABLE, COPY, ENTERING, EXPANDED, IDLE, LAZY
from .machine import LEAVING, MESSAGE, NEEDS_ROOM, NEW, NONE, PAUSED, PRODUCTION, QUEUED, REACH, STATE, TABLE
from .machine import Machine, copy, entries, leaving_moves, moves_of
from .point_sets import add_points, add_words, bitset, has_bit, is_dense, list_bits
from .primitives import Array, bit, kernel

# A subscription is a message up to its KEY.
SUBSCRIPTION_COLUMNS = MESSAGE.KEY + 1
# The work of any task, beside that for each of its points.
TASK = 4
# As a KEY: the subscription is needless if the reach has got the POINT from elsewhere.
UNLESS_HELD = -2


@kernel
def solve(m: Machine, symbol: int, starts: Array, found: Array, quota: int) -> int:
    """Complete the symbol's reach for each start, and note it in `found`. Call again until it is `DONE`."""
    while True:
        m.state[STATE.QUOTA_LEFT] = quota
        if quota <= 0:
            return PAUSED
        if not has_room(m):
            return NEEDS_ROOM
        quota -= TASK
        if m.state[STATE.SENDER] != 0 or m.state[STATE.PENDING_USED] > 0:
            reach, production, key, sender = (
                next_subscriber(m) if m.state[STATE.SENDER] != 0 else next_newcomer(m)
            )
            quota -= deliver(m, reach, production, key, sender)
        elif m.state[STATE.REPLIES_DONE] < len(m.replies):
            take_reply(m)
        elif m.state[STATE.STACK] != 0:
            quota -= visit(m, m.state[STATE.STACK])
        elif m.state[STATE.QUEUE_HEAD] != 0:
            start_sending(m, dequeue(m))
        else:
            seal(m)
            if m.state[STATE.STARTS_DONE] == len(starts):
                return outcome(m)
            quota -= open_starts(m, symbol, starts, found)


@kernel
def visit(m: Machine, reach: int) -> int:
    if m.reaches[reach, REACH.STATUS] == NEW:
        m.reaches[reach, REACH.STATUS] = EXPANDED
        return expand(m, reach)
    m.state[STATE.STACK] = m.reaches[reach, REACH.NEXT]
    enqueue(m, reach)
    return 0


@kernel
def take_reply(m: Machine) -> None:
    reply = m.state[STATE.REPLIES_DONE]
    m.state[STATE.REPLIES_DONE] += 1
    production = m.replies[reply, MESSAGE.PRODUCTION] if m.replies[reply, MESSAGE.STAGE] == ENTERING else COPY
    symbol, key, point = (
        m.productions[production, PRODUCTION.MIDDLE],
        m.replies[reply, MESSAGE.KEY],
        m.replies[reply, MESSAGE.POINT],
    )
    go_on(m, symbol, addressee(m, reply), production, key, NONE, NONE, point)


@kernel
def enqueue(m: Machine, reach: int) -> None:
    m.reaches[reach, REACH.STATUS], m.reaches[reach, REACH.NEXT] = QUEUED, 0
    if m.state[STATE.QUEUE_HEAD] == 0:
        m.state[STATE.QUEUE_HEAD] = reach
    else:
        m.reaches[m.state[STATE.QUEUE_TAIL], REACH.NEXT] = reach
    m.state[STATE.QUEUE_TAIL] = reach


@kernel
def dequeue(m: Machine) -> int:
    reach = m.state[STATE.QUEUE_HEAD]
    m.state[STATE.QUEUE_HEAD] = m.reaches[reach, REACH.NEXT]
    m.reaches[reach, REACH.STATUS] = IDLE
    return reach


@kernel
def start_sending(m: Machine, reach: int) -> None:
    """Make the reach's unsent points the batch for its subscribers."""
    sent, size = m.reaches[reach, REACH.SENT], m.reaches[reach, REACH.SIZE]
    if sent == size:
        return
    m.reaches[reach, REACH.SENT] = size
    if is_dense(m, reach):
        unsent, low, high = (
            bitset(m, m.reaches[reach, REACH.EXTRA]),
            m.reaches[reach, REACH.LOW],
            m.reaches[reach, REACH.HIGH],
        )
        news, mask = unsent[low:high], m.mask[low:high]
        for i in range(len(news)):
            mask[i], news[i] = news[i], 0
        m.reaches[reach, REACH.LOW], m.reaches[reach, REACH.HIGH] = len(unsent), 0
        set_batch(m, size - sent, low, high)
    else:
        copy(entries(m, m.reaches[reach, REACH.BLOCK], size)[sent:], m.batch)
        set_batch(m, size - sent, 0, 0)
    if m.reaches[reach, REACH.SUBSCRIPTIONS_USED] > 0:
        m.state[STATE.SENDER], m.state[STATE.SENT_TO] = reach, 0


@kernel
def set_batch(m: Machine, size: int, low: int, high: int) -> None:
    """The batch is in the words `low` to `high` of the mask or, if there are none, a list."""
    m.state[STATE.BATCH_SIZE], m.state[STATE.BATCH_LOW], m.state[STATE.BATCH_HIGH] = size, low, high
    m.state[STATE.BATCH_LISTED] = low == high


@kernel
def next_subscriber(m: Machine) -> tuple[int, int, int, int]:
    sender = m.state[STATE.SENDER]
    subscription = next_subscription(m, SUBSCRIPTION_COLUMNS)
    return subscription[MESSAGE.REACH], subscription[MESSAGE.PRODUCTION], subscription[MESSAGE.KEY], sender


@kernel
def next_newcomer(m: Machine) -> tuple[int, int, int, int]:
    """Take a pending subscription, and make what its sender has already sent the batch."""
    m.state[STATE.PENDING_USED] -= 1
    message = m.state[STATE.PENDING_USED]
    reach, production = m.pending[message, MESSAGE.REACH], m.pending[message, MESSAGE.PRODUCTION]
    sender = m.pending[message, MESSAGE.SENDER]
    if sender == NONE:
        m.batch[0] = m.pending[message, MESSAGE.POINT]
        set_batch(m, 1, 0, 0)
    elif sender == ALL_MOVES:
        take_moves(m, m.productions[production, PRODUCTION.ENTER], m.pending[message, MESSAGE.POINT])
    elif (sender == reach and m.productions[production, PRODUCTION.LEAVE_KIND] == NONE) or (
        m.pending[message, MESSAGE.KEY] == UNLESS_HELD
        and holds_as_bit(m, reach, m.pending[message, MESSAGE.POINT])
    ):
        set_batch(m, 0, 0, 0)
    else:
        if sender >= m.state[STATE.SEALED]:
            subscribe(m, message, SUBSCRIPTION_COLUMNS)
        recall(m, sender)
    return reach, production, m.pending[message, MESSAGE.KEY], sender


@kernel
def take_moves(m: Machine, table: int, point: int) -> None:
    """Make the ends of a point's moves the batch, each once although relationships may be parallel."""
    low, high = moves_of(m, table, point)
    count = 0
    for end in m.moves[m.tables[table, TABLE.ENDS] + low : m.tables[table, TABLE.ENDS] + high]:
        m.batch[count] = end
        count += not has_bit(m.seen, end)
        m.seen[end >> 6] |= bit(end & 63)
    for end in m.batch[:count]:
        m.seen[end >> 6] = 0
    set_batch(m, count, 0, 0)


@kernel
def recall(m: Machine, reach: int) -> None:
    sent = m.reaches[reach, REACH.SENT]
    if sent == 0 or not is_dense(m, reach):
        copy(entries(m, m.reaches[reach, REACH.BLOCK], sent), m.batch)
        set_batch(m, sent, 0, 0)
        return
    copy(bitset(m, m.reaches[reach, REACH.BLOCK]), m.mask)
    if sent < m.reaches[reach, REACH.SIZE]:
        unsent = bitset(m, m.reaches[reach, REACH.EXTRA])
        for i in range(len(unsent)):
            m.mask[i] &= ~unsent[i]
    set_batch(m, sent, 0, len(m.mask))


@kernel
def deliver(m: Machine, reach: int, production: int, key: int, sender: int) -> int:
    """Take the batch through the production's `leave` into the reach. Returns the work done."""
    kind, size, before = (
        m.productions[production, PRODUCTION.LEAVE_KIND],
        m.state[STATE.BATCH_SIZE],
        m.reaches[reach, REACH.SIZE],
    )
    low, high = m.state[STATE.BATCH_LOW], m.state[STATE.BATCH_HIGH]
    if kind == NONE and 0 < high - low < 8 * size:
        add_words(m, reach, m.mask, low, high)
        work = (high - low) // 16
    elif kind in (BY_SYMBOL, LAZY):
        work = hand_on(m, reach, production, key, listed_batch(m))
    else:
        points = reached_points(m, production, key, sender)
        add_points(m, reach, points, kind == NONE)
        work = size + len(points)
    if m.reaches[reach, REACH.SIZE] > before and m.reaches[reach, REACH.STATUS] == IDLE:
        enqueue(m, reach)
    return work


@kernel
def listed_batch(m: Machine) -> Array:
    if not m.state[STATE.BATCH_LISTED]:
        list_bits(m.mask, m.state[STATE.BATCH_LOW], m.state[STATE.BATCH_HIGH], m.batch)
        m.state[STATE.BATCH_LISTED] = True
    return m.batch[: m.state[STATE.BATCH_SIZE]]


@kernel
def hand_on(m: Machine, reach: int, production: int, key: int, points: Array) -> int:
    for point in points:
        if m.productions[production, PRODUCTION.LEAVE_KIND] == LAZY:
            request(m, LEAVING, reach, production, key, NONE, NONE, point)
        elif not m.productions[production, PRODUCTION.ABSORBS]:
            go_on(m, m.productions[production, PRODUCTION.LEAVE], reach, COPY, NONE, NONE, NONE, point)
        elif not holds_as_bit(m, reach, point):
            go_on(m, m.productions[production, PRODUCTION.LEAVE], reach, COPY, UNLESS_HELD, NONE, NONE, point)
    return len(points)


@kernel
def holds_as_bit(m: Machine, reach: int, point: int) -> bool:
    return is_dense(m, reach) and has_bit(bitset(m, m.reaches[reach, REACH.BLOCK]), point)


@kernel
def reached_points(m: Machine, production: int, key: int, sender: int) -> Array:
    """Where the batch leads through the production's `leave` table, if it has one."""
    kind, table, count = (
        m.productions[production, PRODUCTION.LEAVE_KIND],
        m.productions[production, PRODUCTION.LEAVE],
        0,
    )
    if kind == BY_KEY and m.state[STATE.BATCH_HIGH] > 0:
        low, high = moves_of(m, table, key)
        if high - low < 4 * m.state[STATE.BATCH_SIZE]:
            # Few moves have this key, so it is quicker to look up which of them start in the sender reach.
            held = bitset(m, m.reaches[sender, REACH.BLOCK])
            for move in range(low, high):
                m.gathered[count] = m.moves[m.tables[table, TABLE.ENDS] + move]
                count += has_bit(held, m.moves[m.tables[table, TABLE.TAGS] + move])
            return m.gathered[:count]
    points = listed_batch(m)
    if kind == NONE:
        return points
    if kind == APART:
        for point in points:
            m.gathered[count] = point
            count += point != key
        return m.gathered[:count]
    starts, ends, last = m.tables[table, TABLE.STARTS], m.tables[table, TABLE.ENDS], NONE
    for point in points:
        if kind == BY_TABLE:
            low, high = m.moves[starts + point], m.moves[starts + point + 1]
        else:
            low, high = leaving_moves(m, production, key, point)
        for move in range(low, high):
            # Neighbours often lead to the same point, as siblings do to their parent.
            m.gathered[count] = reached = m.moves[ends + move]
            count, last = count + (reached != last), reached
    return m.gathered[:count]
