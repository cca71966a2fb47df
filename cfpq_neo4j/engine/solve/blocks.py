"""Solved starts with their ends, whichever solver holds them, and their listing as pairs on threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain, islice
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...tuning import TUNING
from ..grouping import batches
from ..kernels import bit_matrices, indexes
from ..kernels.runner import int32, run

T = TypeVar("T")

# One pair is listed at a time for this many bytes of the limit, so the caller has room to convert them.
BYTES_OF_LIMIT_PER_PAIR = 2000


class Crew:
    """Its threads start when they first have work, and end with the `with` block."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def in_order(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Their results. A few jobs run ahead of the caller, so each should be short."""
        jobs = iter(jobs)
        first = list(islice(jobs, min(self.size, 2)))
        if len(first) < 2:
            yield from (job() for job in chain(first, jobs))
            return
        self._pool = self._pool or ThreadPoolExecutor(self.size, "cfpq")
        running: deque[Future[T]] = deque()
        for job in chain(first, jobs):
            running.append(self._pool.submit(job))
            if len(running) > self.size:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class Block(NamedTuple):
    """`write` puts the ends of some of the starts into an array, one start after the other. Any thread may.

    `holds` tells whether the start at each of some ascending places leads to the end beside it.
    """

    starts: Ints
    sizes: Ints
    write: Callable[[slice, Ints], None]
    holds: Callable[[Ints, Ints], Mask]


def zero_words(count: int) -> Ints:
    """They start at a line of the cache, so that no column lies across two."""
    words = np.zeros(count + 8, np.int64)
    return words[-words.ctypes.data % 64 // 8 :][:count]


def width_of(points: int) -> int:
    """The words in a row of bits."""
    return max(-(-points // bit_matrices.BATCH), 1) * bit_matrices.LANES


def block_of_bits(starts: Ints, sizes: Ints, rows: Ints, width: int, numbers: Ints) -> Block:
    """`numbers` gives the row of each start."""

    def write(part: slice, points: Ints) -> None:
        run(bit_matrices.list_rows, rows, width, int32(numbers[part]), sizes[part], points, work=len(points))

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
