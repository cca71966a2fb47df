"""The fixpoint on sets: each row passes on what is new, until nothing is.

Rows are opened depth first and queued as they are left, so that a row mostly sends its points after
the rows it reads have sent theirs. Sources are solved one at a time. When no work is left, every open
row is complete and is *sealed*: later readers copy it without subscribing.
"""

from .bits import bit
from .demand import addressee, ask, drop_subscriptions, expand, go_on, open_sources, subscribe
from .machine import (
    ALL_MOVES, BATCH_HIGH, BATCH_LISTED, BATCH_LOW, BATCH_SIZE, BLOCK, COPY, DONE, ENDS, ENTER, ENTERING,
    ERRANDS_USED, EXPANDED, EXTRA, HIGH, IDLE, KEY, KEYED_TABLE, LAZY, LEAVE, LEAVE_KIND, LEAVING, LOW,
    MIDDLE, NEEDS_MOVES, NEEDS_ROOM, NEW, NEXT, NONE, PAUSED, PENDING_USED, POINT, PRODUCTION, QUEUED,
    QUEUE_HEAD, QUEUE_TAIL, REPLIES_DONE, ROW, ROWS_USED, SEALED, SENDER, SENT, SENT_TO, SIZE, SOURCE,
    SOURCES_DONE, STACK, STAGE, STARTS, STATUS, SUBSCRIPTIONS, SUBSCRIPTIONS_USED, SYMBOL, TABLE, TAGS, UNIT,
    Machine, copy, entries, has_room, leaving_moves, moves_of,
)  # fmt: skip
from .point_sets import add_points, add_words, bitset, drop_extra, has_bit, is_dense, list_bits
from .runner import Array, kernel

# A subscription is ROW, PRODUCTION and KEY.
SUBSCRIPTION_COLUMNS = 3
# The work of any task, beside that for each of its points.
TASK = 4


@kernel
def solve(m: Machine, symbol: int, sources: Array, found: Array, quota: int) -> int:
    """Complete the symbol's row for each source, and note it in `found`. Call again until it is `DONE`."""
    while quota > 0:
        if not has_room(m):
            return NEEDS_ROOM
        quota -= TASK
        if m.state[SENDER] != 0 or m.state[PENDING_USED] > 0:
            row, production, key, source = next_subscriber(m) if m.state[SENDER] != 0 else next_newcomer(m)
            quota -= deliver(m, row, production, key, source)
        elif m.state[REPLIES_DONE] < len(m.replies):
            take_reply(m)
        elif m.state[STACK] != 0:
            quota -= visit(m, m.state[STACK])
        elif m.state[QUEUE_HEAD] != 0:
            start_sending(m, dequeue(m))
        else:
            if m.state[ERRANDS_USED] == 0:
                seal(m)
            if m.state[SOURCES_DONE] == len(sources):
                return DONE if m.state[ERRANDS_USED] == 0 else NEEDS_MOVES
            quota -= open_sources(m, symbol, sources, found)
    return PAUSED


@kernel
def visit(m: Machine, row: int) -> int:
    if m.rows[row, STATUS] == NEW:
        m.rows[row, STATUS] = EXPANDED
        return expand(m, row)
    m.state[STACK] = m.rows[row, NEXT]
    enqueue(m, row)
    return 0


@kernel
def take_reply(m: Machine) -> None:
    reply = m.state[REPLIES_DONE]
    m.state[REPLIES_DONE] += 1
    production = m.replies[reply, PRODUCTION] if m.replies[reply, STAGE] == ENTERING else COPY
    symbol, key, point = m.productions[production, MIDDLE], m.replies[reply, KEY], m.replies[reply, POINT]
    go_on(m, symbol, addressee(m, reply), production, key, NONE, NONE, point)


@kernel
def seal(m: Machine) -> None:
    for row in range(m.state[SEALED], m.state[ROWS_USED]):
        drop_subscriptions(m, row)
        drop_extra(m, row)
    m.state[SEALED] = m.state[ROWS_USED]


@kernel
def enqueue(m: Machine, row: int) -> None:
    m.rows[row, STATUS], m.rows[row, NEXT] = QUEUED, 0
    if m.state[QUEUE_HEAD] == 0:
        m.state[QUEUE_HEAD] = row
    else:
        m.rows[m.state[QUEUE_TAIL], NEXT] = row
    m.state[QUEUE_TAIL] = row


@kernel
def dequeue(m: Machine) -> int:
    row = m.state[QUEUE_HEAD]
    m.state[QUEUE_HEAD] = m.rows[row, NEXT]
    m.rows[row, STATUS] = IDLE
    return row


@kernel
def start_sending(m: Machine, row: int) -> None:
    """Make the row's unsent points the batch for its subscribers."""
    sent, size = m.rows[row, SENT], m.rows[row, SIZE]
    if sent == size:
        return
    m.rows[row, SENT] = size
    if is_dense(m, row):
        unsent, low, high = bitset(m, m.rows[row, EXTRA]), m.rows[row, LOW], m.rows[row, HIGH]
        news, mask = unsent[low:high], m.mask[low:high]
        for i in range(len(news)):
            mask[i], news[i] = news[i], 0
        m.rows[row, LOW], m.rows[row, HIGH] = len(unsent), 0
        set_batch(m, size - sent, low, high)
    else:
        copy(entries(m, m.rows[row, BLOCK], size)[sent:], m.batch)
        set_batch(m, size - sent, 0, 0)
    if m.rows[row, SUBSCRIPTIONS_USED] > 0:
        m.state[SENDER], m.state[SENT_TO] = row, 0


@kernel
def set_batch(m: Machine, size: int, low: int, high: int) -> None:
    """The batch is in the words `low` to `high` of the mask or, if there are none, a list."""
    m.state[BATCH_SIZE], m.state[BATCH_LOW], m.state[BATCH_HIGH] = size, low, high
    m.state[BATCH_LISTED] = low == high


@kernel
def next_subscriber(m: Machine) -> tuple[int, int, int, int]:
    sender = m.state[SENDER]
    at = m.rows[sender, SUBSCRIPTIONS] * UNIT + m.state[SENT_TO]
    m.state[SENT_TO] += SUBSCRIPTION_COLUMNS
    if m.state[SENT_TO] == m.rows[sender, SUBSCRIPTIONS_USED]:
        m.state[SENDER] = 0
    return m.heap[at + ROW], m.heap[at + PRODUCTION], m.heap[at + KEY], sender


@kernel
def next_newcomer(m: Machine) -> tuple[int, int, int, int]:
    """Take a pending subscription, and make what its source has already sent the batch."""
    m.state[PENDING_USED] -= 1
    message = m.state[PENDING_USED]
    row, production, source = (
        m.pending[message, ROW],
        m.pending[message, PRODUCTION],
        m.pending[message, SOURCE],
    )
    if source == NONE:
        m.batch[0] = m.pending[message, POINT]
        set_batch(m, 1, 0, 0)
    elif source == ALL_MOVES:
        take_moves(m, m.productions[production, ENTER], m.pending[message, POINT])
    elif source == row and m.productions[production, LEAVE_KIND] == NONE:
        set_batch(m, 0, 0, 0)
    else:
        if source >= m.state[SEALED]:
            subscribe(m, message, SUBSCRIPTION_COLUMNS)
        recall(m, source)
    return row, production, m.pending[message, KEY], source


@kernel
def take_moves(m: Machine, table: int, point: int) -> None:
    """Make the ends of a point's moves the batch, each once although relationships may be parallel."""
    low, high = moves_of(m, table, point)
    count = 0
    for end in m.moves[m.tables[table, ENDS] + low : m.tables[table, ENDS] + high]:
        m.batch[count] = end
        count += not has_bit(m.seen, end)
        m.seen[end >> 6] |= bit(end & 63)
    for end in m.batch[:count]:
        m.seen[end >> 6] = 0
    set_batch(m, count, 0, 0)


@kernel
def recall(m: Machine, row: int) -> None:
    sent = m.rows[row, SENT]
    if sent == 0 or not is_dense(m, row):
        copy(entries(m, m.rows[row, BLOCK], sent), m.batch)
        set_batch(m, sent, 0, 0)
        return
    copy(bitset(m, m.rows[row, BLOCK]), m.mask)
    if sent < m.rows[row, SIZE]:
        unsent = bitset(m, m.rows[row, EXTRA])
        for i in range(len(unsent)):
            m.mask[i] &= ~unsent[i]
    set_batch(m, sent, 0, len(m.mask))


@kernel
def deliver(m: Machine, row: int, production: int, key: int, source: int) -> int:
    """Take the batch through the production's `leave` into the row. Returns the work done."""
    kind, size, before = m.productions[production, LEAVE_KIND], m.state[BATCH_SIZE], m.rows[row, SIZE]
    low, high = m.state[BATCH_LOW], m.state[BATCH_HIGH]
    if kind == NONE and 0 < high - low < 8 * size:
        add_words(m, row, m.mask, low, high)
        work = (high - low) // 16
    elif kind in (SYMBOL, LAZY):
        work = hand_on(m, row, production, key, listed_batch(m))
    else:
        points = reached_points(m, production, key, source)
        add_points(m, row, points, kind == NONE)
        work = size + len(points)
    if m.rows[row, SIZE] > before and m.rows[row, STATUS] == IDLE:
        enqueue(m, row)
    return work


@kernel
def listed_batch(m: Machine) -> Array:
    if not m.state[BATCH_LISTED]:
        list_bits(m.mask, m.state[BATCH_LOW], m.state[BATCH_HIGH], m.batch)
        m.state[BATCH_LISTED] = True
    return m.batch[: m.state[BATCH_SIZE]]


@kernel
def hand_on(m: Machine, row: int, production: int, key: int, points: Array) -> int:
    for point in points:
        if m.productions[production, LEAVE_KIND] == LAZY:
            ask(m, LEAVING, row, production, key, NONE, NONE, point)
        else:
            go_on(m, m.productions[production, LEAVE], row, COPY, NONE, NONE, NONE, point)
    return len(points)


@kernel
def reached_points(m: Machine, production: int, key: int, source: int) -> Array:
    """Where the batch leads through the production's `leave` table, if it has one."""
    kind, table, count = m.productions[production, LEAVE_KIND], m.productions[production, LEAVE], 0
    if kind == KEYED_TABLE and m.state[BATCH_HIGH] > 0:
        low, high = moves_of(m, table, key)
        if high - low < 4 * m.state[BATCH_SIZE]:
            # Few moves have this key, so it is quicker to ask which of them start in the source row.
            held = bitset(m, m.rows[source, BLOCK])
            for move in range(low, high):
                m.gathered[count] = m.moves[m.tables[table, ENDS] + move]
                count += has_bit(held, m.moves[m.tables[table, TAGS] + move])
            return m.gathered[:count]
    points = listed_batch(m)
    if kind == NONE:
        return points
    starts, ends, last = m.tables[table, STARTS], m.tables[table, ENDS], NONE
    for point in points:
        if kind == TABLE:
            low, high = m.moves[starts + point], m.moves[starts + point + 1]
        else:
            low, high = leaving_moves(m, production, key, point)
        for move in range(low, high):
            # Neighbours often lead to the same point, as siblings do to their parent.
            m.gathered[count] = reached = m.moves[ends + move]
            count, last = count + (reached != last), reached
    return m.gathered[:count]
