"""Columns of text, and the distinct cells of one on their way to values."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Ints, Mask
from ..budget import checkpoint
from ..errors import InputError
from ..graph.buffers import from_numpy, text_array, to_numpy, to_objects
from ..graph.column import Column, Dictionary
from ..graph.tabular import from_arrow
from ..values import Value, show
from .header import FileFormat

T = TypeVar("T")
# Names a row for a message, such as "edges.csv, line 7".
Place = Callable[[int], str]


def chained(sizes: Iterable[int], places: Sequence[Place]) -> Place:
    """For the rows of several tables, one after another."""
    starts = [0, *accumulate(sizes)]

    def place(row: int) -> str:
        table = bisect_right(starts, row) - 1
        return places[table](row - starts[table])

    return place


def joined(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    type = pa.string() if all(column.type == pa.string() for column in columns) else pa.large_string()
    return pa.chunked_array([chunk for column in columns for chunk in column.cast(type).chunks], type)


def all_match(column: pa.Array | pa.ChunkedArray, pattern: str) -> bool:
    """Whether some cell is filled, and all that are match. Most columns show at once that they do not."""
    if pc.all(pc.match_substring_regex(column[:100], pattern)).as_py() is False:
        return False
    return bool(pc.all(pc.match_substring_regex(column, pattern)).as_py())


def are_filled(column: pa.Array | pa.ChunkedArray) -> Mask:
    return to_numpy(pc.binary_length(column).cast(pa.int32()), np.int32) > 0


def only(column: pa.ChunkedArray, kept: Mask) -> pa.ChunkedArray:
    """With null in the other rows."""
    return column if kept.all() else column.take(from_numpy(np.arange(len(column)), kept))


@dataclass(frozen=True)
class TextCells:
    """`texts` are the distinct cells in order of first appearance, and `codes` has -1 for an empty row."""

    name: str
    texts: pa.Array
    codes: Ints
    place: Place

    @staticmethod
    def of(name: str, column: pa.ChunkedArray, place: Place) -> TextCells:
        coded = from_arrow(column)
        texts = coded.encoding.texts if isinstance(coded.encoding, Dictionary) else text_array([])
        return TextCells(name, texts, np.where(coded.present, coded.data, -1), place)

    def matching(self, pattern: str) -> Mask:
        return to_numpy(pc.match_substring_regex(self.texts, pattern=f"^(?:{pattern})$"), np.bool_)

    def all_match(self, pattern: str) -> bool:
        return not len(self.texts) or all_match(self.texts, f"^(?:{pattern})$")

    def replaced(self, pattern: str, replacement: str) -> TextCells:
        checkpoint(3 * self.texts.nbytes)
        texts = pc.replace_substring_regex(self.texts, pattern=pattern, replacement=replacement)
        return replace(self, texts=texts)

    def without(self, unwanted: Mask) -> TextCells:
        """These cells, with the unwanted texts made empty."""
        if not unwanted.any():
            return self
        numbers = np.append(np.where(unwanted, -1, np.cumsum(~unwanted) - 1), -1)
        return TextCells(self.name, self.texts.filter(from_numpy(~unwanted)), numbers[self.codes], self.place)

    def as_text(self) -> Column:
        return Column(Dictionary(self.texts), np.arange(len(self.texts), dtype=np.int32))

    def parsed(self, parse: Callable[[str], Value]) -> Column:
        """A value for each text. `parse` raises `ValueError` with a phrase that names the text."""
        values = []
        for text in to_objects(self.texts):
            # Each item of a list becomes an object, and takes as little as two characters.
            checkpoint(50 * len(text))
            try:
                values.append(parse(text))
            except (ValueError, OverflowError) as error:
                raise InputError(f"{self.where(len(values))}: {error}.") from None
        return Column.of(values)

    def where(self, index: int) -> str:
        """The first row with this text."""
        return f"{self.place(int(np.argmax(self.codes == index)))}, column {self.name!r}"

    def about(self, marked: Mask) -> str:
        """The start of a message about the first of the marked texts."""
        index = int(marked.argmax())
        return f"{self.where(index)}: {show(self.texts[index].as_py()[:80])}"

    def doubt(self, marked: Mask, cause: str, fix: str = "Write all alike") -> InputError:
        return InputError(f"{self.about(marked)} {cause}. {fix}, or head the column {self.name}:string.")


@dataclass(frozen=True)
class Surroundings:
    """What can settle how a column spells its values: the options, and the other columns of its tables."""

    options: FileFormat
    neighbours: Callable[[], list[TextCells]] = list
    has_semicolons: bool = False

    def shown(self, proof: Callable[[TextCells], T | None]) -> T | None:
        """What the other columns prove, unless they contradict each other."""
        proven = {each for cells in self.neighbours() if (each := proof(cells)) is not None}
        return proven.pop() if len(proven) == 1 else None
