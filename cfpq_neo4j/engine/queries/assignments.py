"""Tables of nodes and values, and the relational operations on them, all on arrays."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import LONGEST, Ints, Mask
from ...budget import Budget
from ...graph.column import Column
from ...tuning import TUNING
from ..grouping import batches, grouped, in_order, run_starts, spread

# The bytes that sorting takes for each row, besides copies of the row.
SORTING = 32
# Up to this many possible keys for each row, a table of all is quicker than searching.
DENSE_KEYS = 8
# A column that says which row of a table another came from. No variable of a program has this name.
ORIGIN = "\0origin"


@dataclass(frozen=True)
class Assignments:
    """Different choices of nodes for some variables. Without variables it is true or false by its size.

    Where paths are asked for, `lengths` is their total for each row, and `paths` maps a path column of the
    head to a line of numbers for each row, from which its group can build the path. Of two rows with the
    same nodes, the shorter stays.

    A value variable has its values in `values`, and in `columns` numbers that agree where those do.
    """

    size: int
    columns: Mapping[str, Ints] = field(default_factory=dict)
    lengths: Ints | None = None
    paths: Mapping[int, Ints] = field(default_factory=dict)
    values: Mapping[str, Column] = field(default_factory=dict)

    @staticmethod
    def of(names: Sequence[str], columns: Sequence[Ints], like: Assignments | None = None) -> Assignments:
        """The rows in which columns of one name agree. `like` gives their lengths, paths and values."""
        like = like or Assignments(len(columns[0]))
        table = replace(like, columns=dict(zip(names, columns, strict=True)))
        if len(table.columns) == len(names):
            return table
        return table.take(
            np.all([table[name] == column for name, column in zip(names, columns, strict=True)], 0)
        )

    def __getitem__(self, name: str) -> Ints:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def bytes(self) -> int:
        arrays = [*self.columns.values(), *self.paths.values(), self.lengths]
        arrays += [column.data for column in self.values.values()]
        return sum(array.nbytes for array in arrays if array is not None)

    def take(self, rows: Ints | Mask | slice) -> Assignments:
        if isinstance(rows, slice):
            size = len(range(self.size)[rows])
        else:
            size = int(np.count_nonzero(rows)) if rows.dtype == np.bool_ else len(rows)
        return Assignments(
            size,
            {name: column[rows] for name, column in self.columns.items()},
            None if self.lengths is None else self.lengths[rows],
            {column: lines[rows] for column, lines in self.paths.items()},
            {name: column.take(rows) for name, column in self.values.items()},
        )

    def only(self, names: Collection[str]) -> Assignments:
        """The different rows of those of these columns that it has."""
        columns = {name: column for name, column in self.columns.items() if name in names}
        if len(columns) == len(self.columns):
            return self
        values = {name: column for name, column in self.values.items() if name in names}
        return replace(self, columns=columns, values=values).distinct()

    def bare(self) -> Assignments:
        return Assignments(self.size, self.columns, values=self.values)

    def with_origins(self, names: Mapping[str, str]) -> Assignments:
        """The place of each row as `ORIGIN`, and some columns: `names` maps each new name to the old one."""
        columns = {new: self[old] for new, old in names.items()}
        values = {new: self.values[old] for new, old in names.items() if old in self.values}
        return Assignments(
            self.size, {ORIGIN: np.arange(self.size, dtype=np.int32), **columns}, values=values
        )

    def distinct(self) -> Assignments:
        (keys,) = row_keys(list(self.columns), self)
        order = in_order(keys)[1] if self.lengths is None else np.lexsort((self.lengths, keys))
        return self.take(order[run_starts(keys[order])])

    def sorted_by(self, names: Sequence[str]) -> Assignments:
        return self.take(in_order(row_keys(names, self)[0])[1])

    def counts(self, names: Sequence[str], weights: Ints | None = None) -> tuple[Assignments, Ints]:
        """The different rows of these columns, and how often each occurs, or the sum of its weights."""
        keys, order = in_order(row_keys(names, self)[0])
        starts = run_starts(keys)
        rows = Assignments(self.size, {name: self[name] for name in names}).take(order[starts])
        if weights is None or not self.size:
            return rows, np.diff(starts, append=self.size)
        return rows, np.add.reduceat(weights[order], starts)

    def find_in(self, other: Assignments) -> Ints:
        """For each row, the row of `other` that agrees with it on all the columns of `other`, or -1."""
        if not other.size:
            return np.full(self.size, -1)
        wanted, keys = row_keys(list(other.columns), self, other)
        ordered, order = in_order(keys)
        found = order[np.searchsorted(ordered, wanted).clip(max=other.size - 1)]
        return np.where(keys[found] == wanted, found, -1)


TRUE = Assignments(1)


def row_keys(names: Sequence[str], *tables: Assignments) -> list[Ints]:
    """A number for each row of each table, which orders and equates rows as these columns do."""
    keys: list[Ints] = [np.zeros(table.size, np.int64) for table in tables]
    span = 1
    for name in names:
        width = max(int(table[name].max(initial=0)) for table in tables) + 1
        if span * width > LONGEST:
            used, ranks = np.unique(np.concatenate(keys), return_inverse=True)
            bounds = np.cumsum([table.size for table in tables[:-1]], dtype=int)
            keys, span = np.split(ranks, bounds), len(used)
        keys = [key * width + table[name] for key, table in zip(keys, tables, strict=True)]
        span *= width
    return keys


def distinct(nodes: Ints) -> Ints:
    ordered = np.sort(nodes)
    return ordered[run_starts(ordered)]


def join(left: Assignments, right: Assignments) -> Iterator[Assignments]:
    """The pairs of rows that agree on the columns that both have, in pieces."""
    return join_on(left, right, *row_keys([name for name in left.columns if name in right], left, right))


def join_on(
    left: Assignments, right: Assignments, left_keys: Ints, right_keys: Ints
) -> Iterator[Assignments]:
    """The pairs of rows with equal keys, in pieces."""
    count = int(max(left_keys.max(initial=0), right_keys.max(initial=0))) + 1
    if count < DENSE_KEYS * (len(left_keys) + len(right_keys)):
        # A left key of -1 gets the empty range at the end.
        starts, order = grouped(right_keys, count)
        low, high = starts[left_keys], np.maximum(starts[left_keys + 1], starts[left_keys])
    else:
        ordered, order = in_order(right_keys)
        low, high = np.searchsorted(ordered, left_keys), np.searchsorted(ordered, left_keys, "right")
    for part in batches(high - low, TUNING.piece_rows):
        rows, places = spread(low[part], high[part])
        if len(rows):
            yield beside(left.take(part.start + rows), right.take(order[places]))


def beside(left: Assignments, right: Assignments) -> Assignments:
    if left.lengths is None or right.lengths is None:
        lengths = right.lengths if left.lengths is None else left.lengths
    else:
        lengths = np.minimum(left.lengths, LONGEST - right.lengths) + right.lengths
    columns, values = {**left.columns, **right.columns}, {**left.values, **right.values}
    return Assignments(left.size, columns, lengths, {**left.paths, **right.paths}, values)


def concatenate(tables: Sequence[Assignments]) -> Assignments:
    first = tables[0]
    if len(tables) == 1:
        return first
    lengths = None
    if any(table.lengths is not None for table in tables):
        lengths = np.concatenate(
            [np.zeros(t.size, np.int64) if t.lengths is None else t.lengths for t in tables]
        )
    return Assignments(
        sum(table.size for table in tables),
        {name: np.concatenate([table[name] for table in tables]) for name in first.columns},
        lengths,
        {column: np.concatenate([table.paths[column] for table in tables]) for column in first.paths},
        {name: Column.concat(table.values[name] for table in tables) for name in first.values},
    )


def gather(
    pieces: Iterable[Assignments], names: Iterable[str], budget: Budget, what: object, overlap: bool
) -> Assignments:
    """One table from pieces with these columns. Raises `LimitError`, naming `what`, if it will not fit."""
    held: list[Assignments] = []
    size = held_bytes = settled = 0
    for piece in pieces:
        if not piece.size:
            continue
        if not piece.columns and piece.lengths is None:
            return piece
        held.append(piece)
        size, held_bytes = size + piece.size, held_bytes + piece.bytes
        budget.reserve(2 * held_bytes + SORTING * size, f"the rows of {what}")
        if overlap and size > 2 * settled + 4 * TUNING.piece_rows:
            held = [concatenate(held).distinct()]
            size = settled = held[0].size
            held_bytes = held[0].bytes
    if not held:
        return Assignments(0, {name: np.zeros(0, np.int32) for name in names})
    return concatenate(held).distinct() if overlap and len(held) > 1 else concatenate(held)
