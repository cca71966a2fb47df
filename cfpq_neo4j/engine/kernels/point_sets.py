"""A reach as a set of points: a short list, then a list with a hash table, then a bitset.

A list keeps its points in the order they came, so the unsent ones are its tail, and EXTRA is its
hash table, built when it is first needed. A bitset has its unsent points in a second bitset, EXTRA,
between the words LOW and HIGH.
"""

from .machine import BITSET, NONE, REACH, STATE, SYMBOL, UNIT, Machine, allocate, copy, entries, fill
from .machine import release, slot_of
from .primitives import Array, bit, count_bits, kernel, lowest_bit, without_lowest_bit

# Up to this size, scanning a list is quicker than hashing.
SHORT = 12


@kernel
def is_dense(m: Machine, reach: int) -> bool:
    return m.reaches[reach, REACH.ORDER] == BITSET


@kernel
def bitset(m: Machine, block: int) -> Array:
    return m.words[block * UNIT // 2 : block * UNIT // 2 + len(m.mask)]


@kernel
def has_bit(words: Array, point: int) -> bool:
    return (words[point >> 6] >> (point & 63)) & 1 != 0


@kernel
def add_points(m: Machine, reach: int, points: Array, distinct: bool) -> None:
    """`distinct` promises that no point comes twice, so they need no checking against each other."""
    known = m.reaches[reach, REACH.SIZE]
    unchecked = distinct and known <= SHORT
    done = 0
    while done < len(points) and not is_dense(m, reach):
        size = m.reaches[reach, REACH.SIZE]
        if m.reaches[reach, REACH.BLOCK] == 0 or size == 1 << m.reaches[reach, REACH.ORDER]:
            enlarge(m, reach, max(size + 1, len(points) if distinct else 0))
        elif unchecked or size <= SHORT:
            done += add_by_scan(m, reach, points[done:], known if unchecked else NONE)
        else:
            done += add_by_hash(m, reach, points[done:])
    if done < len(points):
        add_bits(m, reach, points[done:])


@kernel
def add_by_scan(m: Machine, reach: int, points: Array, known: int) -> int:
    """Compare with the first `known` points, or with all. Returns how many were handled."""
    listed = entries(m, m.reaches[reach, REACH.BLOCK], 1 << m.reaches[reach, REACH.ORDER])
    size, done = m.reaches[reach, REACH.SIZE], 0
    limit = min(len(listed), SHORT + 1) if known == NONE else len(listed)
    while done < len(points) and size < limit:
        point, i, end = points[done], 0, size if known == NONE else known
        while i < end and listed[i] != point:
            i += 1
        if i == end:
            listed[size] = point
            size += 1
        done += 1
    m.reaches[reach, REACH.SIZE] = size
    return done


@kernel
def add_by_hash(m: Machine, reach: int, points: Array) -> int:
    """Add points until the list is full. Returns how many were handled."""
    order, size, done = m.reaches[reach, REACH.ORDER] + 1, m.reaches[reach, REACH.SIZE], 0
    listed = entries(m, m.reaches[reach, REACH.BLOCK], 1 << m.reaches[reach, REACH.ORDER])
    if m.reaches[reach, REACH.EXTRA] == 0:
        m.reaches[reach, REACH.EXTRA] = allocate(m, order)
        slots = entries(m, m.reaches[reach, REACH.EXTRA], 1 << order)
        fill(slots, NONE)
        for i in range(size):
            insert(slots, order, listed[i])
    slots = entries(m, m.reaches[reach, REACH.EXTRA], 1 << order)
    while done < len(points) and size < len(listed):
        if insert(slots, order, points[done]):
            listed[size] = points[done]
            size += 1
        done += 1
    m.reaches[reach, REACH.SIZE] = size
    return done


@kernel
def insert(slots: Array, order: int, point: int) -> bool:
    slot = slot_of(point, order)
    while slots[slot] != NONE:
        if slots[slot] == point:
            return False
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = point
    return True


@kernel
def add_bits(m: Machine, reach: int, points: Array) -> None:
    held, unsent = bitset(m, m.reaches[reach, REACH.BLOCK]), bitset(m, m.reaches[reach, REACH.EXTRA])
    size, low, high = m.reaches[reach, REACH.SIZE], m.reaches[reach, REACH.LOW], m.reaches[reach, REACH.HIGH]
    for i in range(len(points)):
        word, flag = points[i] >> 6, bit(points[i] & 63)
        if held[word] & flag == 0:
            held[word] |= flag
            unsent[word] |= flag
            size, low, high = size + 1, min(low, word), max(high, word + 1)
    m.reaches[reach, REACH.SIZE], m.reaches[reach, REACH.LOW], m.reaches[reach, REACH.HIGH] = size, low, high


@kernel
def add_words(m: Machine, reach: int, words: Array, low: int, high: int) -> None:
    """Add the points of a bitset, which all lie between the words `low` and `high`."""
    if not is_dense(m, reach):
        make_dense(m, reach)
    offered, held = words[low:high], bitset(m, m.reaches[reach, REACH.BLOCK])[low:high]
    # Most offers bring nothing new, and reading is quicker than writing.
    news = 0
    for i in range(len(offered)):
        news |= offered[i] & ~held[i]
    if news == 0:
        return
    unsent, added = bitset(m, m.reaches[reach, REACH.EXTRA])[low:high], 0
    for i in range(len(offered)):
        news = offered[i] & ~held[i]
        held[i] |= news
        unsent[i] |= news
        added += count_bits(news)
    m.reaches[reach, REACH.SIZE] += added
    m.reaches[reach, REACH.LOW], m.reaches[reach, REACH.HIGH] = (
        min(m.reaches[reach, REACH.LOW], low),
        max(m.reaches[reach, REACH.HIGH], high),
    )


@kernel
def enlarge(m: Machine, reach: int, wanted: int) -> None:
    order, width = 2, m.symbols[m.reaches[reach, REACH.OWNER], SYMBOL.WIDTH]
    while 1 << order < wanted:
        order += 1
    if width > 0 and (1 << order) * m.state[STATE.DENSITY] >= width:
        make_dense(m, reach)
        return
    block, size = allocate(m, order), m.reaches[reach, REACH.SIZE]
    copy(entries(m, m.reaches[reach, REACH.BLOCK], size), entries(m, block, size))
    move_to(m, reach, block, order)


@kernel
def make_dense(m: Machine, reach: int) -> None:
    block, extra = allocate(m, BITSET), allocate(m, BITSET)
    held, unsent = bitset(m, block), bitset(m, extra)
    fill(held, 0)
    fill(unsent, 0)
    listed = entries(m, m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.SIZE])
    low, high = len(held), 0
    for i in range(len(listed)):
        word, flag = listed[i] >> 6, bit(listed[i] & 63)
        held[word] |= flag
        if i >= m.reaches[reach, REACH.SENT]:
            unsent[word] |= flag
            low, high = min(low, word), max(high, word + 1)
    move_to(m, reach, block, BITSET)
    m.reaches[reach, REACH.EXTRA], m.reaches[reach, REACH.LOW], m.reaches[reach, REACH.HIGH] = (
        extra,
        low,
        high,
    )


@kernel
def move_to(m: Machine, reach: int, block: int, order: int) -> None:
    drop_extra(m, reach)
    release(m, m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.ORDER])
    m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.ORDER] = block, order


@kernel
def drop_extra(m: Machine, reach: int) -> None:
    release(
        m, m.reaches[reach, REACH.EXTRA], BITSET if is_dense(m, reach) else m.reaches[reach, REACH.ORDER] + 1
    )
    m.reaches[reach, REACH.EXTRA] = 0


@kernel
def list_bits(words: Array, low: int, high: int, points: Array) -> int:
    count = 0
    for i in range(low, high):
        word = words[i]
        while word != 0:
            points[count] = i * 64 + lowest_bit(word)
            count += 1
            word = without_lowest_bit(word)
    return count


@kernel
def list_reaches(m: Machine, reaches: Array, points: Array) -> int:
    """Write the points of these reaches into `points`, one reach after the other."""
    at = 0
    for reach in reaches:
        if is_dense(m, reach):
            list_bits(bitset(m, m.reaches[reach, REACH.BLOCK]), 0, len(m.mask), points[at:])
        else:
            copy(entries(m, m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.SIZE]), points[at:])
        at += m.reaches[reach, REACH.SIZE]
    return at


@kernel
def look_up(m: Machine, reaches: Array, points: Array, marks: Array, found: Array) -> int:
    """Set `found[i]` to whether `reaches[i]` holds `points[i]`. Equal ones are adjacent; `marks` is zero."""
    for i in range(len(reaches)):
        reach = reaches[i]
        if is_dense(m, reach):
            found[i] = has_bit(bitset(m, m.reaches[reach, REACH.BLOCK]), points[i])
            continue
        if i == 0 or reach != reaches[i - 1]:
            for point in entries(m, m.reaches[reach, REACH.BLOCK], m.reaches[reach, REACH.SIZE]):
                marks[point] = reach
        found[i] = marks[points[i]] == reach
    return 0
