"""Opening rows on first demand, and subscribing them to the rows they read. Both loops share this."""

from .machine import (
    ALL_MOVES, COPY, CROSSING, CROSSINGS, CYCLES, EMPTY, ENDS, END_PRODUCTION, ENTER, ENTERING, ERRANDS_USED,
    FIRST, FIRST_PRODUCTION, FORWARDINGS, GUARD, HEAD, INDEX, KEY, LAZY, LEAVE_KIND, MIDDLE, NEXT, NODE_COUNT,
    NONE, ORIGIN, OWNER, PENDING_USED, POINT, PRODUCTION, ROW, ROWS_USED, ROW_COLUMNS, SOURCE, SOURCES_DONE,
    STACK, STAGE, SUBSCRIPTIONS, SUBSCRIPTIONS_ORDER, SUBSCRIPTIONS_USED, TAGS, UNIT, UNOPENED, Machine,
    allocate, copy, entries, moves_of, release,
)  # fmt: skip
from .runner import Array, kernel


@kernel
def row_of(m: Machine, symbol: int, point: int) -> int:
    if not can_start(m, m.symbols[symbol, GUARD], point):
        return EMPTY
    slot = m.symbols[symbol, INDEX] + point
    if m.row_index[slot] == UNOPENED:
        m.row_index[slot] = find_row(m, symbol, point)
    return m.row_index[slot]


@kernel
def can_start(m: Machine, guard: int, point: int) -> bool:
    return guard == NONE or (m.moves[guard + (point >> 5)] >> (point & 31)) & 1 != 0


@kernel
def open_sources(m: Machine, symbol: int, sources: Array, found: Array) -> int:
    """Note the rows of the next sources, up to the first that has work to do. Returns the work done."""
    first = at = m.state[SOURCES_DONE]
    while at < len(sources) and m.state[STACK] == 0:
        found[at] = row_of(m, symbol, sources[at])
        at += 1
    m.state[SOURCES_DONE] = at
    return at - first


@kernel
def find_row(m: Machine, symbol: int, point: int) -> int:
    """A new row, unless it would stay empty or only copy one other row, which then serves for both."""
    forwardings = m.state[FORWARDINGS]
    while True:
        cycles = m.symbols[symbol, CYCLES]
        if cycles != NONE:
            point = m.moves[cycles + point]
        slot = m.symbols[symbol, INDEX] + point
        if m.row_index[slot] != UNOPENED:
            return m.row_index[slot]
        if next_on_cycle(m, symbol, point) != NONE:
            break
        ways, production, reached = ways_to_start(m, symbol, point)
        if ways == 0:
            return EMPTY
        middle = m.productions[production, MIDDLE]
        if ways > 1 or forwardings == 0 or middle == NONE or m.productions[production, LEAVE_KIND] != NONE:
            break
        symbol, point, forwardings = middle, reached, forwardings - 1
    m.row_index[slot] = new_row(m, symbol, point)
    return m.row_index[slot]


@kernel
def ways_to_start(m: Machine, symbol: int, point: int) -> tuple[int, int, int]:
    """0, 1 or more. With 1, also that production and the point where its middle starts."""
    ways, chosen, reached = 0, COPY, point
    for production in range(m.symbols[symbol, FIRST_PRODUCTION], m.symbols[symbol, END_PRODUCTION]):
        table = m.productions[production, ENTER]
        if table < 0:
            ways += 2 if table == LAZY else 1
            chosen = production
            continue
        low, high = moves_of(m, table, point)
        if low < high:
            ways += high - low
            chosen, reached = production, m.moves[m.tables[table, ENDS] + low]
    return ways, chosen, reached


@kernel
def next_on_cycle(m: Machine, symbol: int, point: int) -> int:
    cycles = m.symbols[symbol, CYCLES]
    return NONE if cycles == NONE else m.moves[cycles + m.state[NODE_COUNT] + point]


@kernel
def new_row(m: Machine, symbol: int, point: int) -> int:
    row = m.state[ROWS_USED]
    m.state[ROWS_USED] += 1
    for column in range(ROW_COLUMNS):
        m.rows[row, column] = 0
    m.rows[row, OWNER] = symbol
    m.rows[row, ORIGIN] = point
    m.rows[row, NEXT] = m.state[STACK]
    m.state[STACK] = row
    return row


@kernel
def expand(m: Machine, row: int) -> int:
    """Start every production of a new row. Returns the work done."""
    symbol, point, work = m.rows[row, OWNER], m.rows[row, ORIGIN], 0
    while point != NONE:
        for production in range(m.symbols[symbol, FIRST_PRODUCTION], m.symbols[symbol, END_PRODUCTION]):
            work += start(m, row, production, point)
        point = next_on_cycle(m, symbol, point)
    return work


@kernel
def start(m: Machine, row: int, production: int, point: int) -> int:
    table = m.productions[production, ENTER]
    if table == LAZY:
        ask(m, ENTERING, row, production, NONE, NONE, NONE, point)
        return 1
    low, high = (0, 1) if table == NONE else moves_of(m, table, point)
    middle = m.productions[production, MIDDLE]
    if high - low > 1 and middle == NONE and m.tables[table, TAGS] == m.tables[table, CROSSINGS] == NONE:
        # These moves carry nothing of their own, so they can travel together.
        post(m, ALL_MOVES, row, production, NONE, NONE, NONE, point)
        return 1
    ends = NONE if table == NONE else m.tables[table, ENDS]
    guard = NONE if middle == NONE else m.symbols[middle, GUARD]
    for move in range(low, high):
        reached = point if table == NONE else m.moves[ends + move]
        if can_start(m, guard, reached):
            key, crossing = column_at(m, table, TAGS, move), column_at(m, table, CROSSINGS, move)
            go_on(m, middle, row, production, key, crossing, NONE, reached)
    return 1 + high - low


@kernel
def column_at(m: Machine, table: int, column: int, move: int) -> int:
    if table == NONE or m.tables[table, column] == NONE:
        return NONE
    return m.moves[m.tables[table, column] + move]


@kernel
def go_on(
    m: Machine, symbol: int, row: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    """Have `row` told of all that `symbol` leads to from `point`, or of `point` alone without a symbol."""
    source = NONE if symbol == NONE else row_of(m, symbol, point)
    if source != EMPTY:
        post(m, source, row, production, key, crossing, first, point)


@kernel
def post(
    m: Machine, source: int, row: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    at = m.state[PENDING_USED]
    m.state[PENDING_USED] += 1
    write(m.pending, at, row, production, key, crossing, first, point)
    m.pending[at, SOURCE] = source


@kernel
def ask(
    m: Machine, stage: int, row: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    """Leave an errand for Python: the moves of a lazy step from `point`."""
    at = m.state[ERRANDS_USED]
    m.state[ERRANDS_USED] += 1
    write(m.errands, at, row, production, key, crossing, first, point)
    m.errands[at, SOURCE] = NONE
    m.errands[at, STAGE] = stage


@kernel
def write(
    messages: Array, at: int, row: int, production: int, key: int, crossing: int, first: int, point: int
) -> None:
    messages[at, ROW] = row
    messages[at, PRODUCTION] = production
    messages[at, KEY] = key
    messages[at, CROSSING] = crossing
    messages[at, FIRST] = first
    messages[at, POINT] = point


@kernel
def addressee(m: Machine, reply: int) -> int:
    if m.replies[reply, SOURCE] == NONE:
        return m.replies[reply, ROW]
    return row_of(m, m.productions[m.replies[reply, PRODUCTION], HEAD], m.replies[reply, SOURCE])


@kernel
def subscribe(m: Machine, message: int, columns: int) -> None:
    """Keep the first columns of a pending message with its source row."""
    source = m.pending[message, SOURCE]
    used, order = m.rows[source, SUBSCRIPTIONS_USED], m.rows[source, SUBSCRIPTIONS_ORDER]
    if used + columns > 1 << order:
        old, larger = m.rows[source, SUBSCRIPTIONS], max(order + 1, 3)
        m.rows[source, SUBSCRIPTIONS] = allocate(m, larger)
        m.rows[source, SUBSCRIPTIONS_ORDER] = larger
        copy(entries(m, old, used), entries(m, m.rows[source, SUBSCRIPTIONS], used))
        release(m, old, order)
    for column in range(columns):
        m.heap[m.rows[source, SUBSCRIPTIONS] * UNIT + used + column] = m.pending[message, column]
    m.rows[source, SUBSCRIPTIONS_USED] = used + columns


@kernel
def drop_subscriptions(m: Machine, row: int) -> None:
    release(m, m.rows[row, SUBSCRIPTIONS], m.rows[row, SUBSCRIPTIONS_ORDER])
