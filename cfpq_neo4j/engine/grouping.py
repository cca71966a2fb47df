"""Array operations that several parts of the engine use."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask, Walks
from ..graph.column import Column
from ..graph.graph import Rows
from .kernels import indexes
from .kernels.runner import int32, run

Floats = NDArray[np.float64]
# Above this, there is no room for the power of two that an exact sum needs.
LARGEST_EXACT = 2.0**960


def spread(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Every number of the ranges `low[i]` to `high[i]`, and the `i` that it came from.

    >>> [part.tolist() for part in spread(np.array([5, 0, 2]), np.array([7, 0, 3]))]
    [[0, 0, 2], [5, 6, 2]]
    """
    sizes = high - low
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) + (high - np.cumsum(sizes))[owners]


def first_at_least(values: Ints, wanted: Ints, low: Ints, high: Ints) -> Ints:
    """In each ascending range of the values, the first place that has no less than is wanted."""
    found = np.empty(len(low), np.int32)
    run(indexes.search, *map(int32, (values, wanted, low, high)), found, work=8 * len(low))
    return found


def grouped(groups: Ints, group_count: int, values: Ints | None = None) -> tuple[Ints, Ints]:
    """Where each group starts, with an entry for the end, and the values (or positions) in that order."""
    starts, ordered = np.empty(group_count + 1, np.int32), np.empty(len(groups), np.int32)
    group_into(groups, np.arange(len(groups), dtype=np.int32) if values is None else values, starts, ordered)
    return starts, ordered


def group_into(groups: Ints, values: Ints, starts: Ints, ordered: Ints) -> None:
    """As `grouped`, into arrays of the caller's."""
    run(indexes.group, int32(groups), int32(values), starts, ordered, work=len(groups) + len(starts))


def composed(first: tuple[Ints, Ints], second: tuple[Ints, Ints]) -> tuple[Ints, Ints] | None:
    """Two tables of grouped moves as one, or `None` if that has more moves than both together."""
    starts, ends = np.empty_like(first[0]), np.empty(len(first[1]) + len(second[1]), np.int32)
    count = run(indexes.compose, *first, *second, starts, ends, work=len(starts) + len(ends))
    return None if count < 0 else (starts, ends[:count])


def cycles(starts: Ints, ends: Ints) -> Ints | None:
    """The strongly connected components of grouped moves, or `None` if no cycle has two nodes.

    The first line is each node's leader. The second chains the members, from the leader to -1.
    """
    found, _, followers = _find_cycles(starts, ends)
    return found if followers else None


def has_cycle(moves: Ints | tuple[Ints, Ints], node_count: int) -> bool:
    """A loop is one too. The moves are given as their sources, and then their targets."""
    sources, targets = moves
    return bool((sources == targets).any()) or cycles(*grouped(sources, node_count, targets)) is not None


def components(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The nodes of grouped moves in an order, and where each strongly connected component starts in it.

    Every move leads to the same component or an earlier one. The starts have an entry for the end.
    """
    (leaders, _), places, _ = _find_cycles(starts, ends)
    order = np.empty(len(places), np.int32)
    order[places] = np.arange(len(places))
    return order, np.append(run_starts(leaders[order]), len(order))


def _find_cycles(starts: Ints, ends: Ints) -> tuple[Ints, Ints, int]:
    count = len(starts) - 1
    found, work = np.empty((2, count), np.int32), np.zeros((5, count), np.int32)
    followers = run(
        indexes.find_cycles, int32(starts), int32(ends), work, *found, work=4 * (count + len(ends))
    )
    return found, work[indexes.WORK.PLACE], followers


def run_starts(*columns: Ints) -> Ints:
    """The lines that differ from the one before.

    >>> run_starts(np.array([4, 4, 7, 7]), np.array([1, 1, 1, 2])).tolist()
    [0, 2, 3]
    """
    differs = np.zeros(len(columns[0]), np.bool_)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(differs)


def in_order(keys: Ints) -> tuple[Ints, Ints]:
    """The keys, which are not negative, in ascending order, and where each came from. Ties keep their order.

    NumPy sorts numbers several times faster than it orders them, so each key carries its place if it can.

    >>> [part.tolist() for part in in_order(np.array([7, 4, 7]))]
    [[4, 7, 7], [1, 0, 2]]
    >>> in_order(np.array([2**62, 0, 1]))[1].tolist()
    [1, 2, 0]
    """
    if (keys[:-1] <= keys[1:]).all():
        return keys, np.arange(len(keys))
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    both = np.sort(keys.astype(np.int64, copy=False) << bits | np.arange(len(keys)))
    return both >> bits, both & ((1 << bits) - 1)


def distinct_lines(*columns: Ints) -> list[Ints]:
    """The same columns, with their lines sorted and none twice."""
    order = np.lexsort(columns[::-1])
    ordered = [column[order] for column in columns]
    firsts = run_starts(*ordered)
    return [column[firsts] for column in ordered]


def batches(sizes: Ints, most: int) -> Iterator[slice]:
    """Consecutive ranges whose sizes add up to at most `most`, or that have one item."""
    totals, start = np.cumsum(sizes), 0
    while start < len(sizes):
        end = int(np.searchsorted(totals, totals[start] - sizes[start] + most, side="right"))
        yield slice(start, max(end, start + 1))
        start = max(end, start + 1)


def mask_of(members: Ints, count: int) -> Mask:
    mask = np.zeros(count, bool)
    mask[members] = True
    return mask


def joined_walks(parts: Sequence[Walks], order: Ints) -> Walks:
    """The walks of all parts as one, taken in this order."""
    parts = parts or [Walks.of(order, np.zeros(1, np.int64), order)]
    sizes = np.concatenate([np.diff(part.offsets) for part in parts])
    ends = np.cumsum(sizes)
    is_same = np.array_equal(order, np.arange(len(sizes)))
    steps = slice(None) if is_same else spread((ends - sizes)[order], ends[order])[1]
    return Walks(
        np.concatenate([part.starts for part in parts])[order],
        np.concatenate([[0], np.cumsum(sizes[order])]),
        np.concatenate([part.edges for part in parts])[steps],
        np.concatenate([part.forward for part in parts])[steps],
    )


def joined_rows(parts: Sequence[Rows], order: Ints) -> Rows:
    """The nodes, paths and values of all parts as one slice, taken in this order."""
    paths = zip(*(part.paths for part in parts), strict=True)
    values = zip(*(part.values for part in parts), strict=True)
    return Rows(
        np.concatenate([part.nodes for part in parts])[order],
        paths=tuple(joined_walks(own, order) for own in paths),
        values=tuple(Column.concat(own).take(order) for own in values),
    )


def exact_parts(terms: Floats, firsts: Ints) -> Floats:
    """For each run of terms, a line of a few floats whose sum is exactly that of the run.

    Adding and subtracting a large power of two cuts the leading bits off each term, and those add up without
    rounding. The rest is cut again (Rump, Ogita and Oishi, *Accurate Floating-Point Summation*, 2008).

    >>> rounded_sums(exact_parts(np.array([0.42, 0.04, 0.04]), np.array([0])).ravel(), np.array([0])).tolist()
    [0.5]
    """
    sizes, has_room = np.diff(firsts, append=len(terms)), np.abs(terms) < LARGEST_EXACT
    with np.errstate(all="ignore"):
        parts = [] if has_room.all() else [np.add.reduceat(np.where(has_room, 0, terms), firsts)]
    rest = np.where(has_room, terms, 0)
    while rest.any() or not parts:
        exponents = np.frexp(np.maximum.reduceat(np.abs(rest), firsts))[1] + np.frexp(sizes + 2)[1]
        power = np.repeat(np.ldexp(1.0, exponents), sizes)
        leading = (power + rest) - power
        parts.append(np.add.reduceat(leading, firsts))
        rest -= leading
    return np.column_stack(parts)


def rounded_sums(parts: Floats, firsts: Ints) -> Floats:
    """The float that is nearest to the exact sum of each run."""
    sums, ends = np.add.reduceat(parts, firsts), np.append(firsts[1:], len(parts))
    # A single addition is rounded correctly by itself.
    for at in np.flatnonzero((np.add.reduceat(parts != 0, firsts) > 2) & np.isfinite(sums)):
        sums[at] = math.fsum(parts[firsts[at] : ends[at]])
    return sums
