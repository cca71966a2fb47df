"""The arrays that both loops work on, and what their columns mean.

Every production reads `enter middle leave`, and any of the three may be missing. A *row* holds the
points that one symbol leads to from one point. A *subscription* tells a row to pass its points on,
through the `leave` of a production, to another row.
"""

from typing import NamedTuple

from .runner import Array, kernel

NONE = -1

# `productions`. ENTER is a table, NONE or LAZY, and MIDDLE is a symbol or NONE.
HEAD, ENTER, MIDDLE, LEAVE_KIND, LEAVE = range(5)
# LEAVE_KIND is NONE, LAZY or one of these, which say what LEAVE numbers. Lazy moves come from Python.
TABLE, KEYED_TABLE, SYMBOL = range(3)
LAZY = -2
# Production 0 has no parts, so a subscription with it copies.
COPY = 0

# `symbols`: the range of its productions, its offset in `row_index`, and the number of its target points
# (0 if that grows). CYCLES is NONE, or the offset in `moves` of the nodes that share a row.
# GUARD is NONE, or the offset of a bitset (in words of 32) of the nodes where the symbol can start.
FIRST_PRODUCTION, END_PRODUCTION, INDEX, WIDTH, CYCLES, GUARD = range(6)

# `tables`: offsets in `moves`. STARTS groups the moves by their source, and TAGS holds their keys.
# A keyed `leave` is the other way round: grouped by key, with ascending sources as tags.
# A crossing is twice a relationship's position, plus one if it is walked backwards.
STARTS, ENDS, TAGS, CROSSINGS = range(4)

# `rows`. BLOCK, of 2**ORDER entries, holds SIZE points, of which SENT have been passed on.
OWNER, ORIGIN, STATUS, NEXT, SIZE, SENT, BLOCK, ORDER, EXTRA, LOW, HIGH = range(11)
SUBSCRIPTIONS, SUBSCRIPTIONS_ORDER, SUBSCRIPTIONS_USED = range(11, 14)
ROW_COLUMNS = 14
# STATUS. NEW and EXPANDED rows are on the stack, and QUEUED ones in the queue, both linked by NEXT.
NEW, EXPANDED, QUEUED, IDLE = range(4)
# In `row_index`. All rows that can never hold a point are the one row EMPTY.
UNOPENED, EMPTY = range(2)

# Messages: `pending`, `errands` and `replies`. A subscription is the first columns of a message.
# A pending message subscribes to the row SOURCE or, if that is NONE, carries just POINT.
# With the SOURCE `ALL_MOVES`, it carries all points that the production's `enter` leads to from POINT.
# A reply with a SOURCE is for the row of that point, in place of ROW.
ROW, PRODUCTION, KEY, CROSSING, FIRST, POINT, SOURCE, STAGE, LAST = range(9)
MESSAGE_COLUMNS = 9
ALL_MOVES = -2
ENTERING, LEAVING = range(2)

# `state`: how much of each array is used, and where work goes on after a return.
ROWS_USED, HEAP_USED, PENDING_USED, ERRANDS_USED, FACTS_USED, AGENDA_USED = range(6)
REPLIES_DONE, SOURCES_DONE, STACK, QUEUE_HEAD, QUEUE_TAIL = range(6, 11)
SENDER, SENT_TO, BATCH_SIZE, BATCH_LOW, BATCH_HIGH, BATCH_LISTED = range(11, 17)
# Rows below SEALED are complete. One task adds at most HEADROOM entries to an array.
# DROPPED says that some split was longer than the limit.
SEALED, HEADROOM, LARGEST_BLOCK, NODE_COUNT, DENSITY, FORWARDINGS, DROPPED = range(17, 24)
# The heads of the lists of free blocks, by order.
FREE = 24
STATE_SIZE = FREE + 40

# Why a loop returned.
DONE, PAUSED, NEEDS_ROOM, NEEDS_MOVES = range(4)

# Blocks are numbered in units of four int32, which lets 32 bits address 32 GB.
UNIT = 4
# The most heap that one more entry of a row can take, with its hash table and outgrown blocks.
HEAP_PER_ENTRY = 16
# The order of a block that holds one bit for each node.
BITSET = 1


class Machine(NamedTuple):
    """The first three and `state`, `words`, `mask` and `seen` hold int64, the others int32."""

    productions: Array
    symbols: Array
    tables: Array
    moves: Array
    state: Array
    row_index: Array  # the row of each symbol and point
    rows: Array
    heap: Array  # the blocks
    words: Array  # the same memory as `heap`
    pending: Array
    errands: Array
    replies: Array
    batch: Array  # the points being passed on
    mask: Array  # the same as a bitset
    seen: Array  # a bitset that is clear between tasks
    gathered: Array  # the points that a `leave` table leads to


@kernel
def has_room(m: Machine) -> bool:
    """Whether any one task fits, so that no task has to be broken off."""
    room = m.state[HEADROOM]
    return (
        m.state[ROWS_USED] + room <= len(m.rows)
        and m.state[PENDING_USED] + room <= len(m.pending)
        and m.state[ERRANDS_USED] + room <= len(m.errands)
        and m.state[HEAP_USED] + HEAP_PER_ENTRY * room + 2 * m.state[LARGEST_BLOCK] <= len(m.heap)
    )


@kernel
def allocate(m: Machine, order: int) -> int:
    """A block of 2**order entries, or a bitset, with any content."""
    block = m.state[FREE + order]
    if block != 0:
        m.state[FREE + order] = m.heap[block * UNIT]
        return block
    size = 2 * len(m.mask) if order == BITSET else 1 << order
    block = m.state[HEAP_USED] // UNIT
    m.state[HEAP_USED] += size
    m.state[LARGEST_BLOCK] = max(m.state[LARGEST_BLOCK], size)
    return block


@kernel
def release(m: Machine, block: int, order: int) -> None:
    if block != 0:
        m.heap[block * UNIT] = m.state[FREE + order]
        m.state[FREE + order] = block


@kernel
def entries(m: Machine, block: int, count: int) -> Array:
    return m.heap[block * UNIT : block * UNIT + count]


@kernel
def fill(values: Array, value: int) -> None:
    for i in range(len(values)):
        values[i] = value


@kernel
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def slot_of(point: int, order: int) -> int:
    """Where a hash table of 2**order slots starts to look (Fibonacci hashing)."""
    return ((point * 2654435761) & 0xFFFFFFFF) >> (32 - order)


@kernel
def moves_of(m: Machine, table: int, group: int) -> tuple[int, int]:
    at = m.tables[table, STARTS] + group
    return m.moves[at], m.moves[at + 1]


@kernel
def leaving_moves(m: Machine, production: int, key: int, point: int) -> tuple[int, int]:
    """The range of the moves by which a production's `leave` table goes on from a point."""
    table = m.productions[production, LEAVE]
    if m.productions[production, LEAVE_KIND] == TABLE:
        return moves_of(m, table, point)
    tags = m.tables[table, TAGS]
    low, end = moves_of(m, table, key)
    high = end
    while low < high:
        middle = (low + high) >> 1
        if m.moves[tags + middle] < point:
            low = middle + 1
        else:
            high = middle
    while high < end and m.moves[tags + high] == point:
        high += 1
    return low, high
