"""Opening reaches on first demand, and subscribing them to the reaches they read. Both loops share this."""

from .machine import ALL_MOVES, APART, COPY, DONE, EMPTY, ENTERING, LAZY, MESSAGE, NEEDS_MOVES, NONE
from .machine import PRODUCTION, REACH, STATE, SYMBOL, TABLE, UNIT, UNOPENED, Machine, allocate, copy
from .machine import entries, moves_of, release
from .point_sets import drop_extra
from .primitives import Array, kernel


@kernel
def reach_of(m: Machine, symbol: int, point: int) -> int:
    if not can_start(m, m.symbols[symbol, SYMBOL.GUARD], point):
        return EMPTY
    slot = m.symbols[symbol, SYMBOL.INDEX] + point
    if m.reach_index[slot] == UNOPENED:
        m.reach_index[slot] = find_reach(m, symbol, point)
    return m.reach_index[slot]


@kernel
def can_start(m: Machine, guard: int, point: int) -> bool:
    return guard == NONE or (m.moves[guard + (point >> 5)] >> (point & 31)) & 1 != 0


@kernel
def open_starts(m: Machine, symbol: int, starts: Array, found: Array) -> int:
    """Note the reaches of the next starts, up to the first that has work to do. Returns the work done."""
    first = at = m.state[STATE.STARTS_DONE]
    while at < len(starts) and m.state[STATE.STACK] == 0:
        found[at] = reach_of(m, symbol, starts[at])
        at += 1
    m.state[STATE.STARTS_DONE] = at
    return at - first


@kernel
def outcome(m: Machine) -> int:
    """What a loop returns when every start is open and no task is left."""
    return DONE if m.state[STATE.REQUESTS_USED] == 0 else NEEDS_MOVES


@kernel
def find_reach(m: Machine, symbol: int, point: int) -> int:
    """A new reach, unless it would stay empty or only copy one other reach, which then serves for both."""
    forwardings = m.state[STATE.FORWARDINGS]
    while True:
        cycles = m.symbols[symbol, SYMBOL.CYCLES]
        if cycles != NONE:
            point = m.moves[cycles + point]
        slot = m.symbols[symbol, SYMBOL.INDEX] + point
        if m.reach_index[slot] != UNOPENED:
            return m.reach_index[slot]
        if next_on_cycle(m, symbol, point) != NONE:
            break
        ways, production, reached = ways_to_start(m, symbol, point)
        if ways == 0:
            return EMPTY
        middle = m.productions[production, PRODUCTION.MIDDLE]
        if (
            ways > 1
            or forwardings == 0
            or middle == NONE
            or m.productions[production, PRODUCTION.LEAVE_KIND] != NONE
        ):
            break
        symbol, point, forwardings = middle, reached, forwardings - 1
    m.reach_index[slot] = new_reach(m, symbol, point)
    return m.reach_index[slot]


@kernel
def ways_to_start(m: Machine, symbol: int, point: int) -> tuple[int, int, int]:
    """0, 1 or more. With 1, also that production and the point where its middle starts."""
    ways, chosen, reached = 0, COPY, point
    for production in range(
        m.symbols[symbol, SYMBOL.FIRST_PRODUCTION], m.symbols[symbol, SYMBOL.END_PRODUCTION]
    ):
        table = m.productions[production, PRODUCTION.ENTER]
        if table < 0:
            ways += 2 if table == LAZY else 1
            chosen = production
            continue
        low, high = moves_of(m, table, point)
        if low < high:
            ways += high - low
            chosen, reached = production, m.moves[m.tables[table, TABLE.ENDS] + low]
    return ways, chosen, reached


@kernel
def next_on_cycle(m: Machine, symbol: int, point: int) -> int:
    cycles = m.symbols[symbol, SYMBOL.CYCLES]
    return NONE if cycles == NONE else m.moves[cycles + m.state[STATE.NODE_COUNT] + point]


@kernel
def new_reach(m: Machine, symbol: int, point: int) -> int:
    reach = m.state[STATE.REACHES_USED]
    m.state[STATE.REACHES_USED] += 1
    for column in range(REACH.COLUMNS):
        m.reaches[reach, column] = 0
    m.reaches[reach, REACH.OWNER] = symbol
    m.reaches[reach, REACH.ORIGIN] = point
    m.reaches[reach, REACH.NEXT] = m.state[STATE.STACK]
    m.state[STATE.STACK] = reach
    return reach


@kernel
def expand(m: Machine, reach: int) -> int:
    """Start every production of a new reach. Returns the work done."""
    symbol, point, work = m.reaches[reach, REACH.OWNER], m.reaches[reach, REACH.ORIGIN], 0
    while point != NONE:
        for production in range(
            m.symbols[symbol, SYMBOL.FIRST_PRODUCTION], m.symbols[symbol, SYMBOL.END_PRODUCTION]
        ):
            work += start(m, reach, production, point)
        point = next_on_cycle(m, symbol, point)
    return work


@kernel
def start(m: Machine, reach: int, production: int, point: int) -> int:
    table = m.productions[production, PRODUCTION.ENTER]
    if table == LAZY:
        request(m, ENTERING, reach, production, NONE, NONE, NONE, point)
        return 1
    low, high = (0, 1) if table == NONE else moves_of(m, table, point)
    middle = m.productions[production, PRODUCTION.MIDDLE]
    if (
        high - low > 1
        and middle == NONE
        and m.tables[table, TABLE.TAGS] == m.tables[table, TABLE.CROSSINGS] == NONE
    ):
        # These moves carry nothing of their own, so they can travel together.
        post(m, ALL_MOVES, reach, production, point, NONE, NONE, point)
        return 1
    ends = NONE if table == NONE else m.tables[table, TABLE.ENDS]
    guard = NONE if middle == NONE else m.symbols[middle, SYMBOL.GUARD]
    for move in range(low, high):
        reached = point if table == NONE else m.moves[ends + move]
        if can_start(m, guard, reached):
            key, crossing = column_at(m, table, TABLE.TAGS, move), column_at(m, table, TABLE.CROSSINGS, move)
            key = point if m.productions[production, PRODUCTION.LEAVE_KIND] == APART else key
            go_on(m, middle, reach, production, key, crossing, NONE, reached)
    return 1 + high - low


@kernel
def column_at(m: Machine, table: int, column: int, move: int) -> int:
    if table == NONE or m.tables[table, column] == NONE:
        return NONE
    return m.moves[m.tables[table, column] + move]


@kernel
def go_on(
    m: Machine, symbol: int, reach: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    """Have `reach` told of all that `symbol` leads to from `point`, or of `point` alone without a symbol."""
    sender = NONE if symbol == NONE else reach_of(m, symbol, point)
    if sender != EMPTY:
        post(m, sender, reach, production, key, crossing, first, point)


@kernel
def post(
    m: Machine, sender: int, reach: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    at = m.state[STATE.PENDING_USED]
    m.state[STATE.PENDING_USED] += 1
    write(m.pending, at, reach, production, key, crossing, first, point)
    m.pending[at, MESSAGE.SENDER] = sender


@kernel
def request(
    m: Machine, stage: int, reach: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    """Ask Python for the lazy moves from `point`."""
    at = m.state[STATE.REQUESTS_USED]
    m.state[STATE.REQUESTS_USED] += 1
    write(m.requests, at, reach, production, key, crossing, first, point)
    m.requests[at, MESSAGE.SENDER] = NONE
    m.requests[at, MESSAGE.STAGE] = stage


@kernel
def write(
    messages: Array, at: int, reach: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    messages[at, MESSAGE.REACH] = reach
    messages[at, MESSAGE.PRODUCTION] = production
    messages[at, MESSAGE.KEY] = key
    messages[at, MESSAGE.CROSSING] = crossing
    messages[at, MESSAGE.FIRST] = first
    messages[at, MESSAGE.POINT] = point


@kernel
def addressee(m: Machine, reply: int) -> int:
    if m.replies[reply, MESSAGE.SENDER] == NONE:
        return m.replies[reply, MESSAGE.REACH]
    return reach_of(
        m,
        m.productions[m.replies[reply, MESSAGE.PRODUCTION], PRODUCTION.HEAD],
        m.replies[reply, MESSAGE.SENDER],
    )


@kernel
def subscribe(m: Machine, message: int, columns: int) -> None:
    """Keep the first columns of a pending message with its sender reach."""
    sender = m.pending[message, MESSAGE.SENDER]
    used, order = m.reaches[sender, REACH.SUBSCRIPTIONS_USED], m.reaches[sender, REACH.SUBSCRIPTIONS_ORDER]
    if used + columns > 1 << order:
        old, larger = m.reaches[sender, REACH.SUBSCRIPTIONS], max(order + 1, 3)
        m.reaches[sender, REACH.SUBSCRIPTIONS] = allocate(m, larger)
        m.reaches[sender, REACH.SUBSCRIPTIONS_ORDER] = larger
        copy(entries(m, old, used), entries(m, m.reaches[sender, REACH.SUBSCRIPTIONS], used))
        release(m, old, order)
    for column in range(columns):
        m.heap[m.reaches[sender, REACH.SUBSCRIPTIONS] * UNIT + used + column] = m.pending[message, column]
    m.reaches[sender, REACH.SUBSCRIPTIONS_USED] = used + columns


@kernel
def next_subscription(m: Machine, columns: int) -> Array:
    """Of the reach that is sending its batch. After the last, none is."""
    sender = m.state[STATE.SENDER]
    at = m.reaches[sender, REACH.SUBSCRIPTIONS] * UNIT + m.state[STATE.SENT_TO]
    m.state[STATE.SENT_TO] += columns
    if m.state[STATE.SENT_TO] == m.reaches[sender, REACH.SUBSCRIPTIONS_USED]:
        m.state[STATE.SENDER] = 0
    return m.heap[at : at + columns]


@kernel
def seal(m: Machine) -> None:
    """With no task left and no moves awaited, every open reach is complete, and needs only its points."""
    if m.state[STATE.REQUESTS_USED] == 0:
        for reach in range(m.state[STATE.SEALED], m.state[STATE.REACHES_USED]):
            release(m, m.reaches[reach, REACH.SUBSCRIPTIONS], m.reaches[reach, REACH.SUBSCRIPTIONS_ORDER])
            drop_extra(m, reach)
        m.state[STATE.SEALED] = m.state[STATE.REACHES_USED]


# How much room one task of a loop needs. Compiled code checks no bounds, so all safety rests on this.
# A loop starts a task only if `has_room`, and never breaks one off. The bounds follow from three numbers:
# - MOST_POINTS: no reach holds more, and so no batch does.
# - MOST_STARTED: for any one reach, the `enter` moves from the points that it expands, plus one for each
#   production and each of those points. That is one point, or those of a cycle that share the reach.
# - MOST_MOVES: no table has more.
# To the arrays of reaches, messages and facts, a task adds at most:
# - Expanding a reach: a message or request, and a new reach, for each of MOST_STARTED.
# - Delivering a batch to a symbol, or to lazy moves: the same for each of MOST_POINTS.
# - Delivering a batch through a table: for each move a gathered point, or a fact and its place on the agenda.
#   The points of a batch are distinct, so no move is made twice.
# - Taking a reply: two reaches, and a message or a fact.
# - Opening the next starts: one reach, since it stops at the first.
# On the heap, a task grows at most one reach and one list of subscriptions:
# - A list of points doubles only when it is full, so it ends with at most 2 * MOST_POINTS entries. With those
#   that it outgrew that is 4, and with a hash table of twice the size for each, 12. Then come two bitsets.
# - A table of facts grows fourfold only when it is half full, or once to less than twice its symbol's points.
#   So it ends with at most 8 * MOST_POINTS slots, and with those that it outgrew, fewer than 12.
# - A list of subscriptions doubles, and it is no larger than LARGEST_BLOCK.
# - The first blocks of a reach and of subscriptions have 4 and 8 entries, however few the points.


@kernel
def task_messages(m: Machine) -> int:
    """The most that a task adds to `reaches`, `pending` or `requests`."""
    return max(m.state[STATE.MOST_POINTS], m.state[STATE.MOST_STARTED], 2)


@kernel
def task_entries(m: Machine) -> int:
    """The most facts that a task adds, or points that it lists. A list is written one beyond its end."""
    return max(m.state[STATE.MOST_POINTS], m.state[STATE.MOST_MOVES], 2)


@kernel
def task_heap(m: Machine) -> int:
    two_bitsets = 4 * len(m.mask)
    return 12 * m.state[STATE.MOST_POINTS] + two_bitsets + 2 * m.state[STATE.LARGEST_BLOCK] + 4 + 8


@kernel
def has_room(m: Machine) -> bool:
    entries = task_messages(m)
    return (
        m.state[STATE.REACHES_USED] + entries <= len(m.reaches)
        and m.state[STATE.PENDING_USED] + entries <= len(m.pending)
        and m.state[STATE.REQUESTS_USED] + entries <= len(m.requests)
        and m.state[STATE.HEAP_USED] + task_heap(m) <= len(m.heap)
    )
