"""The ids in all files of one graph, spelled so that the same node has the same text in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import note, warn
from ..graph.buffers import text_array
from ..graph.tabular import reserve_hashing
from ..values import show
from .cells import all_match, first_repeated


@dataclass(frozen=True)
class IdColumns:
    """The columns of text that make an id together, and their id space, which `None` leaves open."""

    parts: list[pa.ChunkedArray]
    space: str | None = None


def spell_ids(uses: Sequence[IdColumns]) -> list[pa.ChunkedArray]:
    # An older `neo4j-admin` has an id of several columns in one cell of the edge file, without a separator.
    in_one_cell = {use.space for use in uses if len(use.parts) == 1}
    ids = [_joined(use.parts, "" if use.space in in_one_cell else ":") for use in uses]
    ids = _without_decimals(ids)
    if _spaces_clash(uses, ids):
        return [_prefixed(use.space, own) if use.space else own for use, own in zip(uses, ids, strict=True)]
    return ids


def _joined(parts: list[pa.ChunkedArray], separator: str) -> pa.ChunkedArray:
    if len(parts) == 1:
        return parts[0]
    checkpoint(4 * sum(part.nbytes for part in parts))
    parts = [part.cast(pa.large_string()) for part in parts]
    if separator:
        parts = [pc.replace_substring_regex(part, pattern=r"[:\\]", replacement=r"\\\0") for part in parts]
    return pc.binary_join_element_wise(*parts, text_array([separator])[0])


def _prefixed(space: str, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(ids.nbytes + (len(space) + 16) * len(ids))
    before, colon = text_array([space, ":"])
    return pc.binary_join_element_wise(before, ids.cast(before.type), colon)


def _without_decimals(ids: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """pandas saves the integers of a column with gaps as 2.0. But 1, 1.0 and 1.10 may be sections."""
    floats = [at for at, column in enumerate(ids) if all_match(column, r"^-?\d+\.0$")]
    others = [column for at, column in enumerate(ids) if at not in floats]
    if not floats or any(pc.any(pc.match_substring(column, ".")).as_py() for column in others):
        return ids
    checkpoint(sum(ids[at].nbytes for at in floats))
    plain = {at: pc.utf8_slice_codeunits(ids[at], 0, -2) for at in floats}
    shared = _shared([list(plain.values()), others])
    if shared is None:
        return ids
    note(f"Ids such as {show(shared + '.0')} are read as {show(shared)}, as the other columns have them.")
    return [plain.get(at, column) for at, column in enumerate(ids)]


def _spaces_clash(uses: Sequence[IdColumns], ids: list[pa.ChunkedArray]) -> bool:
    """Whether two id spaces, as in `:ID(Person)` and `:ID(Movie)`, share an id."""
    spaces: dict[str, list[pa.ChunkedArray]] = {}
    for use, own in zip(uses, ids, strict=True):
        if use.space is not None:
            spaces.setdefault(use.space, []).append(own)
    if len(spaces) < 2 or (id := _shared(list(spaces.values()))) is None:
        return False
    example = show(f"{max(spaces)}:{id}")
    warn(f"Several id spaces have the id {show(id)}, so every id starts with its space, as in {example}.")
    return True


def _shared(groups: list[list[pa.ChunkedArray]]) -> str | None:
    """An id that is in two of these groups of columns."""
    chunks = [
        [chunk for column in group for chunk in column.cast(pa.large_string()).chunks] for group in groups
    ]
    reserve_hashing(pa.chunked_array([chunk for group in chunks for chunk in group], pa.large_string()))
    distinct = [pa.chunked_array(group, pa.large_string()).unique().drop_null() for group in chunks]
    return first_repeated(pa.chunked_array(distinct))
