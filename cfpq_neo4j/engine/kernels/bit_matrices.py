"""Matrices of bits: turning them between rows and columns, and applying a production to them.

As *rows*, each start has `width` words with a bit for each point, and `width` is a multiple of LANES. As
*columns*, each point has up to LANES words with a bit for each start. One move is then made for all those
starts at once. A *tile* holds the columns of BATCH points, in the order that `places` gives.
"""

from typing import NamedTuple

import numpy as np

from .machine import APART, BY_KEY, BY_SYMBOL, BY_TABLE, fill
from .point_sets import has_bit, list_bits
from .primitives import (
    Array,
    add_two_words,
    add_eight_words,
    bit,
    count_bits,
    kernel,
    lowest_bit,
    without_lowest_bit,
    wrapped,
)

LANES = 8
BATCH = 64 * LANES
# Few rows take fewer lanes, since a whole batch would be mostly empty.
FEW_LANES = 2
FEW_ROWS = 64 * FEW_LANES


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
def add_column(source: Array, point: int, target: Array, end: int, lanes: int) -> None:
    if lanes == LANES:
        add_eight_words(source, point * LANES, target, end * LANES)
    else:
        add_two_words(source, point * FEW_LANES, target, end * FEW_LANES)


def places(points: Array) -> Array:
    """Where `flip` leaves the columns of these points."""
    return np.asarray((points & -BATCH) | (points & 63) << 3 | (points >> 6) & 7)


@kernel
def flip(tile: Array) -> None:
    """Transpose each square of bits, the same word of 64 lines, by swapping ever smaller corners."""
    size, mask = 32, 0xFFFFFFFF
    while size > 0:
        words = size * (len(tile) >> 6)
        for pair in range(0, 64 // size, 2):
            upper, lower = row_of(tile, words, pair), row_of(tile, words, pair + 1)
            for i in range(len(upper)):
                differing = ((upper[i] >> size) ^ lower[i]) & mask
                lower[i] ^= differing
                upper[i] ^= wrapped(differing << size)
        size >>= 1
        mask ^= mask << size


@kernel
def to_tile(rows: Array, count: int, width: int, part: int, tile: Array, lanes: int) -> bool:
    """Make one tile of the columns of the first rows. Returns whether it has any bit."""
    fill(tile, 0)
    held = 0
    for row in range(count):
        words, line = rows[row * width + part * LANES :], tile[(row & 63) * LANES * lanes + (row >> 6) :]
        for word in range(LANES):
            line[word * lanes] = words[word]
            held |= words[word]
    if held != 0:
        flip(tile)
    return held != 0


@kernel
def from_tile(tile: Array, rows: Array, count: int, width: int, part: int, lanes: int) -> None:
    """The other way round. It leaves the tile zero."""
    flip(tile)
    for row in range(count):
        words, line = rows[row * width + part * LANES :], tile[(row & 63) * LANES * lanes + (row >> 6) :]
        for word in range(LANES):
            words[word] = line[word * lanes]
    fill(tile, 0)


@kernel
def to_rows(columns: Array, rows: Array, width: int, sizes: Array) -> int:
    """Turn columns into rows, and count the bits of each. It leaves the columns zero."""
    for part in range(width // LANES):
        from_tile(row_of(columns, BATCH * LANES, part), rows, len(sizes), width, part, LANES)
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

    A point's slot is the number of its row. `middle_width` is that of the rows before the `leave`, and `kind`
    is a LEAVE_KIND. Without keys, `leave_tags` has the places within a tile: of the points that the moves
    start from or, for a reversal, of all points.
    """

    head: Array
    head_slots: Array
    sizes: Array
    width: int
    enter_starts: Array
    enter_ends: Array
    enter_keys: Array
    middle: Array
    middle_slots: Array
    middle_width: int
    kind: int
    leave_starts: Array
    leave_ends: Array
    leave_tags: Array
    end_places: Array
    last: Array


class Scratch(NamedTuple):
    """Room for BATCH of the widest rows, twice, and a mark for each tile.

    The last two are zero between calls.
    """

    tile: Array
    rows: Array
    moved: Array
    is_moved: Array


@kernel
def apply(p: Operands, points: Array, s: Scratch) -> int:
    """Add to the head's rows for these points, in turn, all that the production gives. Returns the work."""
    work = len(points) * p.width
    for point in points:
        row = s.rows[: p.width]
        work += make_row(p, point, row, s.rows[p.width :][: p.middle_width])
        add_to_head(p, point, row)
    return work


@kernel
def add_to_head(p: Operands, point: int, row: Array) -> None:
    p.sizes[point] += add_counting(row, row_of(p.head, p.width, p.head_slots[point]))


@kernel
def make_row(p: Operands, point: int, row: Array, spare: Array) -> int:
    if p.kind == BY_KEY:
        return through_keys(p, point, row)
    if p.kind == BY_TABLE:
        return gather(p, point, spare) + through_table(p, spare, row)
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
            add_row(row_of(p.middle, len(row), p.middle_slots[reached]), row)
        else:
            row[reached >> 6] |= bit(reached & 63)
    return (1 + (high - low) * (len(p.middle) > 0)) * len(row)


@kernel
def through_table(p: Operands, middles: Array, row: Array) -> int:
    """It makes all moves from a word that has any bit, since testing each bit would take longer."""
    fill(row, 0)
    work = 0
    for i in range(len(middles)):
        if middles[i] != 0:
            first, end = p.leave_starts[64 * i], p.leave_starts[min(64 * i + 64, len(p.leave_starts) - 1)]
            word, ends, starts = middles[i], p.leave_ends[first:end], p.leave_tags[first:end]
            for move in range(len(ends)):
                row[ends[move] >> 6] |= wrapped((word >> (starts[move] >> 3) & 1) << (ends[move] & 63))
            work += 2 * len(ends)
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
        held = row_of(p.middle, p.middle_width, p.middle_slots[reached] if len(p.middle) > 0 else 0)
        for move in range(p.leave_starts[key], p.leave_starts[key + 1]):
            if has_bit(held, p.leave_tags[move]) if len(p.middle) > 0 else p.leave_tags[move] == reached:
                row[p.leave_ends[move] >> 6] |= bit(p.leave_ends[move] & 63)
            work += 4
    return work


@kernel
def apply_table(p: Operands, points: Array, s: Scratch) -> int:
    """As `apply`, for a `leave` table. The rows become columns, so that they take each move only once."""
    work = 0
    while len(points) > 0:
        some = points[: BATCH if len(points) > 2 * FEW_ROWS else FEW_ROWS]
        for i in range(len(some)):
            work += gather(p, some[i], row_of(s.rows, p.middle_width, i))
        # With a constant number of lanes, the compiler moves a whole column in one instruction.
        count = len(some)
        work += move_rows(p, count, s, LANES) if count > FEW_ROWS else move_rows(p, count, s, FEW_LANES)
        for i in range(len(some)):
            add_to_head(p, some[i], row_of(s.rows, p.width, i))
        points, work = points[len(some) :], work + 2 * len(some) * p.width
    return work


@kernel
def move_rows(p: Operands, count: int, s: Scratch, lanes: int) -> int:
    """Take the first scratch rows through the `leave` table."""
    tile, work = s.tile[: BATCH * lanes], 0
    for part in range(p.middle_width // LANES):
        if to_tile(s.rows, count, p.middle_width, part, tile, lanes):
            starts = p.leave_starts[part * BATCH : (part + 1) * BATCH + 1]
            for move in range(starts[0], starts[len(starts) - 1]):
                end = p.end_places[move]
                add_column(tile, p.leave_tags[move], s.moved, end, lanes)
                s.is_moved[end // BATCH] = 1
            work += 4 * len(tile) + 4 * (starts[len(starts) - 1] - starts[0])
    fill(s.rows[: count * p.width], 0)
    for part in range(p.width // LANES):
        if s.is_moved[part]:
            from_tile(row_of(s.moved, len(tile), part), s.rows, count, p.width, part, lanes)
            s.is_moved[part] = 0
    return work


@kernel
def turn(p: Operands, points: Array, s: Scratch) -> int:
    """As `apply`, for consecutive points from a multiple of BATCH. Their rows are the middle's columns."""
    for first in range(0, len(points), BATCH):
        for batch in range(p.width // LANES):
            if to_tile(
                p.middle[batch * BATCH * p.width :], BATCH, p.width, points[first] // BATCH, s.tile, LANES
            ):
                for point in points[first : first + BATCH]:
                    words = row_of(p.head, LANES, point * (p.width // LANES) + batch)
                    p.sizes[point] += add_counting(row_of(s.tile, LANES, p.leave_tags[point % BATCH]), words)
    return 4 * len(points) * p.width
