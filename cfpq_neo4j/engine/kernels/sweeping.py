"""The kernels of sweeps: merging the cycles of a graph, pushing bits through it, and summarising brackets."""

from typing import NamedTuple

from .bit_matrices import LANES, add_column, row_of
from .machine import NONE, fill, slot_of
from .point_sets import list_bits
from .primitives import Array, bit, count_bits, kernel, lowest_bit, without_lowest_bit, wrapped


class Acyclic(NamedTuple):
    """For each of its parts, the grouped moves to later parts, and the columns of the ends that it holds."""

    move_starts: Array
    move_ends: Array
    end_starts: Array
    ends: Array


class Parts(NamedTuple):
    """The part of each point.

    For each part: its moves, the most that can follow it, and who last led to it.
    """

    of_points: Array
    move_starts: Array
    move_ends: Array
    levels: Array
    last_seen: Array


@kernel
def condense(starts: Array, ends: Array, order: Array, firsts: Array, is_kept: Array, parts: Parts) -> int:
    """Make a part of each strongly connected component, numbered downwards. Returns the lowest number.

    A component without a kept point needs no part of its own if all its moves lead to one part. If they lead
    nowhere, it stays in the last part, where all points are at first.
    """
    nowhere = part = len(order)
    at = parts.move_starts[nowhere] = parts.move_starts[nowhere + 1] = len(ends)
    for component in range(len(firsts) - 1):
        members, end, level, keeps = order[firsts[component] : firsts[component + 1]], at, 0, False
        for point in members:
            keeps |= is_kept[point]
            for move in range(starts[point], starts[point + 1]):
                later = parts.of_points[ends[move]]
                if later != nowhere and parts.last_seen[later] != component:
                    at, level = at - 1, max(level, parts.levels[later] + 1)
                    parts.move_ends[at], parts.last_seen[later] = later, component
        if keeps or end - at > 1:
            own = part = part - 1
            parts.move_starts[part], parts.levels[part] = at, level
        else:
            own, at = parts.move_ends[at] if at < end else nowhere, end
        for point in members:
            parts.of_points[point] = own
    return part


@kernel
def sweep(graph: Acyclic, starts: Array, reached: Array, waiting: Array, columns: Array) -> int:
    """Returns the number of pairs and, unless `columns` is empty, adds them to it.

    `reached` has a column for each part, and `waiting` a bit. Both are zero before and after.
    """
    for i in range(len(starts)):
        row_of(reached, LANES, starts[i])[i >> 6] |= bit(i & 63)
        waiting[starts[i] >> 6] |= bit(starts[i] & 63)
    pairs = 0
    for word in range(len(waiting)):
        while waiting[word] != 0:
            part = word * 64 + lowest_bit(waiting[word])
            waiting[word] = without_lowest_bit(waiting[word])
            for move in range(graph.move_starts[part], graph.move_starts[part + 1]):
                end = graph.move_ends[move]
                add_column(reached, part, reached, end, LANES)
                waiting[end >> 6] |= bit(end & 63)
            pairs += finish(graph, part, reached, columns)
    return pairs


@kernel
def finish(graph: Acyclic, part: int, reached: Array, columns: Array) -> int:
    first, end = graph.end_starts[part], graph.end_starts[part + 1]
    for at in range(first, end if len(columns) > 0 else first):
        add_column(reached, part, columns, graph.ends[at], LANES)
    column, starts = row_of(reached, LANES, part), 0
    for lane in range(LANES):
        starts += count_bits(column[lane])
        column[lane] = 0
    return starts * (end - first)


# A summary has a move from the opening of each bracket to each closing that the sweep has reached from it.
# Openings with equal rows form a class, and so do closings with equal columns. The members of a class share
# one extra point, its hub, so only one move is needed between two classes.


class OPENING:
    """The key of a bracket's first move, the start that it leads to, and the point that it leaves."""

    KEY, START, POINT, COLUMNS = range(4)


class CLASS:
    """POINT is the class's hub, or its only member. The last three serve to split a class of rows."""

    POINT, MEMBERS, STARTS, HITS, TWIN, COLUMNS = range(6)


class TALLY:
    """How many moves and pairs the summary has so far, and the number of the next hub."""

    MOVES, PAIRS, HUB, COLUMNS = range(4)


class Closings(NamedTuple):
    """The last moves of brackets, grouped by key: the column that each reads, and where it leads."""

    key_starts: Array
    ends: Array
    points: Array


class Summary(NamedTuple):
    """`moves` has a line of sources and one of targets. Those that do not fit are counted and left out."""

    moves: Array
    tally: Array
    mask: Array  # the starts that have an opening with the current key
    row_class: Array  # for each start
    row_classes: Array
    column_classes: Array
    distinct: Array  # the column of each class
    slots: Array  # a hash table of those columns
    listed: Array  # the starts in one of them


@kernel
def summarise(openings: Array, closings: Closings, columns: Array, s: Summary) -> int:
    """`openings` are sorted by key, and `columns` is what the sweep from their starts has found."""
    first = 0
    while first < len(openings):
        key, end = openings[first, OPENING.KEY], first
        fill(s.mask, 0)
        while end < len(openings) and openings[end, OPENING.KEY] == key:
            start, end = openings[end, OPENING.START], end + 1
            s.mask[start >> 6] |= bit(start & 63)
            s.row_class[start] = 0
        count = classify_columns(closings, key, columns, s)
        classify_rows(count, s)
        for at in range(first, end):
            own = s.row_class[openings[at, OPENING.START]]
            enrol(s, s.row_classes, own, openings[at, OPENING.POINT], 0)
        connect_classes(count, s)
        first = end
    return 0


@kernel
def classify_columns(closings: Closings, key: int, columns: Array, s: Summary) -> int:
    """Returns the number of classes."""
    low, high, order, count = closings.key_starts[key], closings.key_starts[key + 1], 1, 0
    while 1 << order < 2 * (high - low):
        order += 1
    fill(s.slots[: 1 << order], NONE)
    for at in range(low, high):
        column, offered = row_of(columns, LANES, closings.ends[at]), row_of(s.distinct, LANES, count)
        held = 0
        for lane in range(LANES):
            offered[lane] = column[lane] & s.mask[lane]
            held |= offered[lane]
        if held != 0:
            slot = slot_for(s, offered, order)
            if s.slots[slot] == NONE:
                s.slots[slot], s.column_classes[count, CLASS.MEMBERS], count = count, 0, count + 1
            enrol(s, s.column_classes, s.slots[slot], closings.points[at], 1)
    return count


@kernel
def slot_for(s: Summary, column: Array, order: int) -> int:
    """The slot of the class that has this column, or a free one."""
    mixed = 0
    for lane in range(LANES):
        mixed = wrapped(mixed * 31 + column[lane])
    slot = slot_of(mixed % 1_000_000_007, order)
    while s.slots[slot] != NONE:
        known, differing = row_of(s.distinct, LANES, s.slots[slot]), 0
        for lane in range(LANES):
            differing |= known[lane] ^ column[lane]
        if differing == 0:
            break
        slot = (slot + 1) & ((1 << order) - 1)
    return slot


@kernel
def classify_rows(columns: int, s: Summary) -> None:
    """All starts begin in one class. Each column splits the classes of which it holds only a part."""
    classes, count, size = s.row_classes, 1, 0
    for word in s.mask:
        size += count_bits(word)
    open_class(classes, 0, size)
    for number in range(columns):
        starts = starts_in(s, number)
        for start in starts:
            classes[s.row_class[start], CLASS.HITS] += 1
        for start in starts:
            old = s.row_class[start]
            if classes[old, CLASS.HITS] > 0:
                hits, classes[old, CLASS.HITS], classes[old, CLASS.TWIN] = classes[old, CLASS.HITS], 0, old
                if hits < classes[old, CLASS.STARTS]:
                    open_class(classes, count, hits)
                    classes[old, CLASS.TWIN], count = count, count + 1
                    classes[old, CLASS.STARTS] -= hits
            s.row_class[start] = classes[old, CLASS.TWIN]


@kernel
def open_class(classes: Array, own: int, starts: int) -> None:
    classes[own, CLASS.STARTS], classes[own, CLASS.MEMBERS], classes[own, CLASS.HITS] = starts, 0, 0


@kernel
def connect_classes(columns: int, s: Summary) -> None:
    for number in range(columns):
        for start in starts_in(s, number):
            own = s.row_class[start]
            # HITS now marks the last column that the class has a move to.
            if s.row_classes[own, CLASS.HITS] <= number:
                s.row_classes[own, CLASS.HITS] = number + 1
                add_move(s, s.row_classes[own, CLASS.POINT], s.column_classes[number, CLASS.POINT], 0)
                members = s.row_classes[own, CLASS.MEMBERS]
                s.tally[TALLY.PAIRS] += members * s.column_classes[number, CLASS.MEMBERS]


@kernel
def starts_in(s: Summary, number: int) -> Array:
    """The starts in the column of a class."""
    return s.listed[: list_bits(row_of(s.distinct, LANES, number), 0, LANES, s.listed)]


@kernel
def enrol(s: Summary, classes: Array, own: int, point: int, line: int) -> None:
    """Make the point a member. The moves between it and the hub have it in this line of `moves`."""
    classes[own, CLASS.MEMBERS] += 1
    if classes[own, CLASS.MEMBERS] == 1:
        classes[own, CLASS.POINT] = point
        return
    if classes[own, CLASS.MEMBERS] == 2:
        add_move(s, classes[own, CLASS.POINT], s.tally[TALLY.HUB], line)
        classes[own, CLASS.POINT] = s.tally[TALLY.HUB]
        s.tally[TALLY.HUB] += 1
    add_move(s, point, classes[own, CLASS.POINT], line)


@kernel
def add_move(s: Summary, point: int, other: int, line: int) -> None:
    at = s.tally[TALLY.MOVES]
    s.tally[TALLY.MOVES] += 1
    if at < s.moves.shape[1]:
        s.moves[line, at], s.moves[1 - line, at] = point, other
