"""The kernels of the two solvers on bits: multiplying matrices, and sweeping an acyclic graph.

As *rows*, each start has `width` words with a bit for each point, and `width` is a multiple of LANES. As
*columns*, each point has LANES words with a bit for each of BATCH starts. One move is then made for all
those starts at once.
"""

from typing import NamedTuple

from .machine import APART, BY_KEY, BY_SYMBOL, BY_TABLE, fill
from .point_sets import has_bit, list_bits
from .primitives import Array, bit, count_bits, kernel, lowest_bit, without_lowest_bit, wrapped

LANES = 8
BATCH = 64 * LANES
# A tile is 64 lines of this many words. The same word of every line makes a square of bits.
LINE = LANES * LANES


@kernel
def row_of(rows: Array, width: int, number: int) -> Array:
    return rows[number * width : (number + 1) * width]


@kernel
def add_row(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] |= source[i]


@kernel
def add_counting(source: Array, target: Array) -> int:
    """Returns how many bits are new. Without any, it writes nothing, and so takes up no fresh page."""
    new = 0
    for i in range(len(source)):
        new += count_bits(source[i] & ~target[i])
    if new > 0:
        add_row(source, target)
    return new


@kernel
def add_column(source: Array, point: int, target: Array, end: int) -> None:
    held, gaining = row_of(source, LANES, point), row_of(target, LANES, end)
    for lane in range(LANES):
        gaining[lane] |= held[lane]


@kernel
def flip(tile: Array) -> None:
    """Transpose all squares of a tile, by swapping ever smaller corners."""
    size, mask = 32, 0xFFFFFFFF
    while size > 0:
        for pair in range(0, 64 // size, 2):
            upper, lower = row_of(tile, size * LINE, pair), row_of(tile, size * LINE, pair + 1)
            for i in range(len(upper)):
                differing = ((upper[i] >> size) ^ lower[i]) & mask
                lower[i] ^= differing
                upper[i] ^= wrapped(differing << size)
        size >>= 1
        mask ^= mask << size


@kernel
def to_columns(rows: Array, width: int, columns: Array, tile: Array) -> None:
    """Of the first BATCH rows."""
    for part in range(width // LANES):
        for row in range(BATCH):
            words = row_of(rows, LANES, row * (width // LANES) + part)
            place = row_of(tile, LANES, (row & 63) * LANES + (row >> 6))
            for word in range(LANES):
                place[word] = words[word]
        flip(tile)
        for point in range(BATCH):
            line, column = (
                row_of(tile, LINE, point & 63)[point >> 6 :],
                row_of(columns, LANES, part * BATCH + point),
            )
            for lane in range(LANES):
                column[lane] = line[lane * LANES]


@kernel
def to_rows(columns: Array, rows: Array, width: int, tile: Array) -> None:
    """It leaves the columns zero."""
    for part in range(width // LANES):
        for point in range(BATCH):
            line, column = (
                row_of(tile, LINE, point & 63)[point >> 6 :],
                row_of(columns, LANES, part * BATCH + point),
            )
            for lane in range(LANES):
                line[lane * LANES], column[lane] = column[lane], 0
        flip(tile)
        for row in range(BATCH):
            words = row_of(rows, LANES, row * (width // LANES) + part)
            place = row_of(tile, LANES, (row & 63) * LANES + (row >> 6))
            for word in range(LANES):
                words[word] = place[word]


@kernel
def sized_rows(columns: Array, rows: Array, width: int, tile: Array, sizes: Array) -> int:
    """`to_rows`, and the number of bits in each of the first rows."""
    to_rows(columns, rows, width, tile)
    for number in range(len(sizes)):
        row, size = row_of(rows, width, number), 0
        for i in range(len(row)):
            size += count_bits(row[i])
        sizes[number] = size
    return 0


@kernel
def list_rows(rows: Array, width: int, numbers: Array, sizes: Array, points: Array) -> int:
    """Write the points of these rows into `points`, one row after the other."""
    at = 0
    for i in range(len(numbers)):
        list_bits(row_of(rows, width, numbers[i]), 0, width, points[at:])
        at += sizes[i]
    return at


class Operands(NamedTuple):
    """The matrices of a production's symbols and the columns of its tables, which are empty if it has none.

    `middle_width` is that of the rows before the `leave`, and `kind` is a LEAVE_KIND.
    """

    head: Array
    sizes: Array
    width: int
    enter_starts: Array
    enter_ends: Array
    enter_keys: Array
    middle: Array
    middle_width: int
    kind: int
    leave_starts: Array
    leave_ends: Array
    leave_tags: Array
    last: Array


class Scratch(NamedTuple):
    """Room for BATCH of the widest rows, three times. `moved` is zero between calls."""

    rows: Array
    columns: Array
    moved: Array
    tile: Array


@kernel
def apply(p: Operands, points: Array, s: Scratch) -> int:
    """Add to the head's rows for these points all that the production gives. Returns the words handled."""
    work = 0
    for first in range(0, len(points), BATCH):
        some = points[first : first + BATCH]
        if p.kind == BY_TABLE:
            work += through_table(p, some, s)
        for i in range(len(some)):
            row = row_of(s.rows, p.width, i if p.kind == BY_TABLE else 0)
            if p.kind != BY_TABLE:
                work += make_row(p, some[i], row, s.columns[: p.middle_width])
            p.sizes[some[i]] += add_counting(row, row_of(p.head, p.width, some[i]))
    return work + len(points) * p.width


@kernel
def make_row(p: Operands, point: int, row: Array, spare: Array) -> int:
    if p.kind == BY_KEY:
        return through_keys(p, point, row)
    if p.kind == BY_SYMBOL:
        return gather(p, point, spare) + through_symbol(p, spare, row)
    work = gather(p, point, row)
    if p.kind == APART:
        row[point >> 6] &= ~bit(point & 63)
    return work


@kernel
def gather(p: Operands, point: int, row: Array) -> int:
    """Make the row all that `enter` and then `middle` lead to."""
    fill(row, 0)
    enters = len(p.enter_starts) > 0
    low, high = (p.enter_starts[point], p.enter_starts[point + 1]) if enters else (0, 1)
    for move in range(low, high):
        reached = p.enter_ends[move] if enters else point
        if len(p.middle) > 0:
            add_row(row_of(p.middle, len(row), reached), row)
        else:
            row[reached >> 6] |= bit(reached & 63)
    return (1 + (high - low) * (len(p.middle) > 0)) * len(row)


@kernel
def through_table(p: Operands, points: Array, s: Scratch) -> int:
    """Make the scratch rows what the production gives. As columns, they take each move only once."""
    work = 2 * BATCH * (p.middle_width + p.width)
    for i in range(len(points)):
        work += gather(p, points[i], row_of(s.rows, p.middle_width, i))
    fill(s.rows[len(points) * p.middle_width : BATCH * p.middle_width], 0)
    to_columns(s.rows, p.middle_width, s.columns, s.tile)
    for point in range(len(p.leave_starts) - 1):
        column, held = row_of(s.columns, LANES, point), 0
        for lane in range(LANES):
            held |= column[lane]
        if held != 0:
            for move in range(p.leave_starts[point], p.leave_starts[point + 1]):
                add_column(s.columns, point, s.moved, p.leave_ends[move])
                work += LANES
    to_rows(s.moved, s.rows, p.width, s.tile)
    return work


@kernel
def through_symbol(p: Operands, middles: Array, row: Array) -> int:
    fill(row, 0)
    work = 0
    for i in range(len(middles)):
        word = middles[i]
        while word != 0:
            add_row(row_of(p.last, p.width, i * 64 + lowest_bit(word)), row)
            word, work = without_lowest_bit(word), work + p.width // 4 + 8
    return work


@kernel
def through_keys(p: Operands, point: int, row: Array) -> int:
    fill(row, 0)
    work = 0
    for enter in range(p.enter_starts[point], p.enter_starts[point + 1]):
        reached, key = p.enter_ends[enter], p.enter_keys[enter]
        held = row_of(p.middle, p.middle_width, reached)
        for move in range(p.leave_starts[key], p.leave_starts[key + 1]):
            if has_bit(held, p.leave_tags[move]) if len(p.middle) > 0 else p.leave_tags[move] == reached:
                row[p.leave_ends[move] >> 6] |= bit(p.leave_ends[move] & 63)
            work += 4
    return work


@kernel
def turn(p: Operands, batch: int, s: Scratch) -> int:
    """Add one batch of the middle's rows to the head as its columns. Returns the words handled."""
    to_columns(p.middle[batch * BATCH * p.width :], p.width, s.columns, s.tile)
    for point in range(len(p.sizes)):
        part = row_of(p.head, LANES, point * (p.width // LANES) + batch)
        p.sizes[point] += add_counting(row_of(s.columns, LANES, point), part)
    return 4 * BATCH * p.width


class Acyclic(NamedTuple):
    """For each of its parts, the grouped moves to other parts, and the nodes at which a path ends there."""

    move_starts: Array
    move_ends: Array
    node_starts: Array
    nodes: Array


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
                add_column(reached, part, reached, end)
                waiting[end >> 6] |= bit(end & 63)
            pairs += finish(graph, part, reached, columns)
    return pairs


@kernel
def finish(graph: Acyclic, part: int, reached: Array, columns: Array) -> int:
    first, end = graph.node_starts[part], graph.node_starts[part + 1]
    for at in range(first, end if len(columns) > 0 else first):
        add_column(reached, part, columns, graph.nodes[at])
    column, starts = row_of(reached, LANES, part), 0
    for lane in range(LANES):
        starts += count_bits(column[lane])
        column[lane] = 0
    return starts * (end - first)


@kernel
def find_levels(move_starts: Array, move_ends: Array, levels: Array) -> int:
    """For each part, the most moves that can follow it. `levels` is zero."""
    for part in range(len(levels) - 1, -1, -1):
        for move in range(move_starts[part], move_starts[part + 1]):
            levels[part] = max(levels[part], levels[move_ends[move]] + 1)
    return 0
