"""Solved starts with their ends, whichever solver holds them, and their listing as pairs."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...tuning import TUNING
from ..grouping import batches
from ..kernels import bit_rows, indexes
from ..kernels.runner import int32, run
from ..threads import Crew

# What a listed pair may cost whoever takes it, as a share of the memory limit, is one over this.
BYTES_OF_LIMIT_PER_PAIR = 2000


class Block(NamedTuple):
    """`write` puts the ends of some of the starts into an array, one start after the other. Any thread may.

    `holds` tells whether the start at each of some ascending places leads to the end beside it.
    """

    starts: Ints
    sizes: Ints
    write: Callable[[slice, Ints], None]
    holds: Callable[[Ints, Ints], Mask]


def block_of_bits(starts: Ints, sizes: Ints, rows: Ints, width: int, numbers: Ints) -> Block:
    """`numbers` gives the row of each start."""

    def write(part: slice, points: Ints) -> None:
        run(bit_rows.list_rows, rows, width, int32(numbers[part]), sizes[part], points, work=len(points))

    def holds(places: Ints, points: Ints) -> Mask:
        return np.asarray(
            rows[numbers[places].astype(np.int64) * width + (points >> 6)] >> (points & 63) & 1, bool
        )

    return Block(starts, sizes, write, holds)


def pairs_in(blocks: Iterable[Block], budget: Budget, crew: Crew) -> Iterator[Ints]:
    """Arrays of two lines, the starts and the ends, in order. No start is split over two of them."""
    most = min(TUNING.pairs_at_once, budget.memory // BYTES_OF_LIMIT_PER_PAIR)
    parts = (
        (block, part) for block in blocks for part in batches(block.sizes, most) if block.sizes[part].any()
    )
    # This thread takes the memory that it will give back, so that the system need not map it anew each time.
    listed = crew.in_order(
        partial(_pairs, block, part, np.empty((2, block.sizes[part].sum()), np.int32))
        for block, part in parts
    )
    while True:
        with budget.during("listing the answer"):
            budget.tick("listing the answer")
            pairs = next(listed, None)
        if pairs is None:
            return
        yield pairs


def _pairs(block: Block, part: slice, pairs: Ints) -> Ints:
    run(indexes.repeat, int32(block.starts[part]), block.sizes[part], pairs[0], work=pairs.size)
    block.write(part, pairs[1])
    return pairs
