"""The arrays that both loops work on, and what their columns mean.

Every production reads `enter middle leave`, and any of the three may be missing. A *reach* holds the
points that one symbol leads to from one point. A *subscription* tells a reach to pass its points on,
through the `leave` of a production, to another reach.

Each class below numbers the columns of one kind of array, and a test checks that no other is read with it.
"""

from typing import NamedTuple

from .primitives import Array, kernel

NONE = -1
# In place of a table: the moves come from Python, on request.
LAZY = -2


class PRODUCTION:
    """ENTER is a table, NONE or LAZY, and MIDDLE is a symbol or NONE. LEAVE_KIND says what LEAVE numbers.

    With ABSORBS, the head leads to all that the symbol LEAVE does from any point that the head leads to.
    """

    HEAD, ENTER, MIDDLE, LEAVE_KIND, LEAVE, ABSORBS = range(6)


# The kinds of `leave`, beside NONE and LAZY. BY_KEY is a table whose moves must have the key of the `enter`.
# APART lets every point pass but the one where the production started. The loop on costs does not know it.
BY_TABLE, BY_KEY, BY_SYMBOL, APART = range(4)
# Production 0 has no parts, so a subscription with it copies.
COPY = 0


class SYMBOL:
    """The range of its productions, its offset in `reach_index`, and its number of ends (0 if that grows).

    CYCLES is NONE, or the offset in `moves` of the nodes that share a reach. GUARD is NONE, or the offset
    of a bitset (in words of 32) of the nodes where the symbol can start.
    """

    FIRST_PRODUCTION, END_PRODUCTION, INDEX, WIDTH, CYCLES, GUARD = range(6)


class TABLE:
    """Offsets in `moves`. STARTS groups the moves by the point that they leave, and TAGS holds their keys.

    A table that leaves BY_KEY is the other way round: grouped by key, with ascending points as tags.
    A crossing is twice a relationship's position, plus one if it is walked backwards.
    """

    STARTS, ENDS, TAGS, CROSSINGS = range(4)


class REACH:
    """BLOCK, of 2**ORDER entries, holds SIZE points, of which SENT have been passed on.

    The loop on costs keeps the cheapest fact in LOW.
    """

    OWNER, ORIGIN, STATUS, NEXT, SIZE, SENT, BLOCK, ORDER, EXTRA, LOW, HIGH = range(11)
    SUBSCRIPTIONS, SUBSCRIPTIONS_ORDER, SUBSCRIPTIONS_USED, COLUMNS = range(11, 15)


# A reach's status. NEW and EXPANDED ones are on the stack, and QUEUED ones in the queue, both linked by NEXT.
NEW, EXPANDED, QUEUED, IDLE = range(4)
# In `reach_index`. All reaches that can never hold a point are the one reach EMPTY.
UNOPENED, EMPTY = range(2)


class MESSAGE:
    """A line of `pending`, `requests` or `replies`. A subscription is the first columns of one.

    A pending message subscribes REACH to the reach SENDER or, if that is NONE, carries just POINT. With the
    SENDER `ALL_MOVES`, it carries all points that the production's `enter` leads to from POINT.
    A reply whose SENDER is a point is for the reach from there, in place of REACH.
    """

    REACH, PRODUCTION, KEY, CROSSING, FIRST, POINT, SENDER, STAGE, LAST, COLUMNS = range(10)


ALL_MOVES = -2
# The stages of a production at which moves are requested.
ENTERING, LEAVING = range(2)


class STATE:
    """How much of each array is used, and where work goes on after a return."""

    REACHES_USED, HEAP_USED, PENDING_USED, REQUESTS_USED, FACTS_USED, AGENDA_USED = range(6)
    REPLIES_DONE, STARTS_DONE, STACK, QUEUE_HEAD, QUEUE_TAIL = range(6, 11)
    SENDER, SENT_TO, BATCH_SIZE, BATCH_LOW, BATCH_HIGH, BATCH_LISTED = range(11, 17)
    # Reaches below SEALED are complete. `demand.py` explains the next four.
    SEALED, MOST_POINTS, MOST_STARTED, MOST_MOVES, LARGEST_BLOCK = range(17, 22)
    # DROPPED says that some split was beyond a limit. From FREE on are the lists of free blocks, by order.
    NODE_COUNT, DENSITY, FORWARDINGS, DROPPED, QUOTA_LEFT, FREE = range(22, 28)
    COLUMNS = FREE + 40


# Why a loop returned.
DONE, PAUSED, NEEDS_ROOM, NEEDS_MOVES = range(4)

# Blocks are numbered in units of four int32, which lets 32 bits address 32 GB.
UNIT = 4
# The order of a block that holds one bit for each node.
BITSET = 1


class Machine(NamedTuple):
    """The first three and `state`, `words`, `mask` and `seen` hold int64, the others int32."""

    productions: Array
    symbols: Array
    tables: Array
    moves: Array
    state: Array
    reach_index: Array  # the reach of each symbol and point
    reaches: Array
    heap: Array  # the blocks
    words: Array  # the same memory as `heap`
    pending: Array
    requests: Array
    replies: Array
    batch: Array  # the points being passed on
    mask: Array  # the same as a bitset
    seen: Array  # a bitset of points that is clear between tasks
    gathered: Array  # the points that a `leave` table leads to, or the subscription being served


@kernel
def allocate(m: Machine, order: int) -> int:
    """A block of 2**order entries, or a bitset, with any content."""
    block = m.state[STATE.FREE + order]
    if block != 0:
        m.state[STATE.FREE + order] = m.heap[block * UNIT]
        return block
    size = 2 * len(m.mask) if order == BITSET else 1 << order
    block = m.state[STATE.HEAP_USED] // UNIT
    m.state[STATE.HEAP_USED] += size
    m.state[STATE.LARGEST_BLOCK] = max(m.state[STATE.LARGEST_BLOCK], size)
    return block


@kernel
def release(m: Machine, block: int, order: int) -> None:
    if block != 0:
        m.heap[block * UNIT] = m.state[STATE.FREE + order]
        m.state[STATE.FREE + order] = block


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
    at = m.tables[table, TABLE.STARTS] + group
    return m.moves[at], m.moves[at + 1]


@kernel
def leaving_moves(m: Machine, production: int, key: int, point: int) -> tuple[int, int]:
    """The range of the moves by which a production's `leave` table goes on from a point."""
    table = m.productions[production, PRODUCTION.LEAVE]
    if m.productions[production, PRODUCTION.LEAVE_KIND] == BY_TABLE:
        return moves_of(m, table, point)
    tags = m.tables[table, TABLE.TAGS]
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
