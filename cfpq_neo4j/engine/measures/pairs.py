"""Pairs of nodes, grouped by the end that they are measured from."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints
from ..grouping import run_starts

# The pairs were most likely found from their sources, so the other way must promise this much less work.
BACKWARD_GAIN = 4


@dataclass(frozen=True)
class AskedPairs:
    """`starts` ascends, and `firsts` says where each new one begins. `rows` gives the caller's order."""

    backward: bool
    rows: Ints
    starts: Ints
    ends: Ints
    firsts: Ints

    @staticmethod
    def of(sources: Ints, targets: Ints, ways: Collection[bool]) -> AskedPairs:
        """`ways` holds the values of `backward` that can be measured."""
        counts = [np.count_nonzero(np.bincount(nodes)) for nodes in (sources, targets)]
        backward = False not in ways or (True in ways and bool(BACKWARD_GAIN * counts[1] < counts[0]))
        starts, ends = (targets, sources) if backward else (sources, targets)
        rows = np.argsort(starts, kind="stable")
        starts = starts[rows]
        return AskedPairs(backward, rows, starts, ends[rows], np.append(run_starts(starts), len(starts)))

    @property
    def distinct(self) -> Ints:
        return self.starts[self.firsts[:-1]]

    def from_starts(self, part: slice) -> AskedPairs:
        """Those from a part of the `distinct` starts."""
        firsts = self.firsts[part.start : part.stop + 1]
        own = slice(firsts[0], firsts[-1])
        return AskedPairs(self.backward, self.rows[own], self.starts[own], self.ends[own], firsts - firsts[0])
