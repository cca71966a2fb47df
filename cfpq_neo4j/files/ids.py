"""The ids and names in all tables of one graph: a node must have one text, and a text one node."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import InputError, note
from ..graph.buffers import text_array, to_numpy
from ..graph.encodings import Dictionary
from ..graph.graph import ArrayGraph
from ..graph.reader import Doubt
from ..graph.tabular import from_arrow, reserve_hashing, to_arrow_text
from ..values import show
from .assembly import EVERY_NODE, Ids
from .cells import TextCells, all_match, joined
from .properties import parse_integer
from .tables import Table

FLOAT = r"^-?\d+\.0$"
ROUNDED = r"^\d([.,]\d+)?[eE]\+\d+$"
TOTALS = ("total", "totals", "grand total")
ENDS = ("source", "target")
AS_WRITTEN = "Correct it, or take the ids as they are by heading their columns as in source:string."


@dataclass(eq=False)
class _Use:
    """The ids of one role in one table, and their id space, which `None` leaves open."""

    table: Table
    role: str
    space: str | None
    ids: pa.ChunkedArray = None


def spell_ids(tables: Sequence[Table]) -> list[Ids]:
    """For each role of each table in turn."""
    spaces = {space.casefold(): space for table in tables for space in table.header.spaces.values()}
    uses = [_Use(table, role, _space(table, role, spaces)) for table in tables for role in table.id_roles]
    # An older `neo4j-admin` has an id of several columns in one cell of the edge file, without a separator.
    in_one_cell = {use.space for use in uses if len(use.table.header.roles[use.role]) == 1}
    integers = {use.space: name for use in uses if (name := use.table.header.integer_id) is not None}
    for use in uses:
        use.ids = _composite(use.table.texts(use.role), "" if use.space in in_one_cell else ":")
        use.ids = _as_integers(use) if use.space in integers else use.ids
    _drop_decimals(uses)
    _refuse_shared_numbers(uses)
    if _spaces_clash(uses):
        return [_prefixed(use.space, use.ids) if use.space else use.ids for use in uses]
    return [from_arrow(u.ids.cast(pa.int64())) if integers.get(u.space) == "id" else u.ids for u in uses]


def _space(table: Table, role: str, spaces: dict[str, str]) -> str | None:
    """LDBC names the space of a node file only in its own name, as in person_0_0.csv."""
    if role in table.header.spaces or role != "id":
        return table.header.spaces.get(role)
    names = table.argument.prefix or "", re.split(r"[\W_]", os.path.basename(table.argument.name))[0]
    return next((spaces[name.casefold()] for name in names if name and name.casefold() in spaces), None)


def _composite(parts: list[pa.ChunkedArray], separator: str) -> pa.ChunkedArray:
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


def _as_integers(use: _Use) -> pa.ChunkedArray:
    """Under an `id-type` such as long, 007 and 7 are one id."""
    try:
        return use.ids.cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:
        cells = TextCells.of(use.role, use.ids, use.table.place)
        return pa.chunked_array([to_arrow_text(cells.parsed(parse_integer).decode(cells.codes))])


def _drop_decimals(uses: Sequence[_Use]) -> None:
    """pandas saves the integers of a column with gaps as 2.0. But 1, 1.0 and 1.10 may be sections."""
    filled = [use for use in uses if use.ids.null_count < len(use.ids)]
    whole_roles = {use.role for use in filled if not all_match(use.ids, FLOAT)}
    floats = [u for u in filled if u.role not in whole_roles and u.role not in u.table.header.declared]
    others = [use.ids for use in filled if use not in floats]
    if not floats or any(pc.any(pc.match_substring(column, ".")).as_py() for column in others):
        return
    plain = [pc.utf8_slice_codeunits(use.ids, 0, -2) for use in floats]
    if (shared := _shared([plain, others])) is not None:
        note(f"Ids such as {show(shared + '.0')} are read as {show(shared)}, as the other columns have them.")
        for use, ids in zip(floats, plain, strict=True):
            use.ids = ids


def _refuse_shared_numbers(uses: Sequence[_Use]) -> None:
    """The tables of a relational database each count their rows from 1, so person 1 is not film 1."""
    labelled = [use for use in uses if use.table.argument.prefix or use.table.header.labels]
    numbered = [
        use for use in labelled if use.role == "id" and use.space is None and all_match(use.ids, r"^\d+$")
    ]
    for pair in combinations(numbered, 2):
        one, other = (use.table for use in pair)
        adds_labels = any(
            not use.table.header.properties and pc.all(pc.is_in(use.ids, known.ids)).as_py()
            for use, known in permutations(pair)
        )
        is_split = (one.argument.prefix, one.header.properties) == (
            other.argument.prefix,
            other.header.properties,
        )
        if not (adds_labels or is_split) and (id := _shared([[use.ids] for use in pair])) is not None:
            raise InputError(
                f"{other.find(['id'], id)}: the id {id} has other labels in {one.find(['id'], id)}. "
                "If these are two nodes, give the files id spaces: head the ends of the relationships after "
                "the labels, as in Person.id,Film.id. If they are one, head both columns id:ID(Space)."
            )


def _spaces_clash(uses: Sequence[_Use]) -> bool:
    """Whether two id spaces, as in `:ID(Person)` and `:ID(Movie)`, share an id."""
    spaces = {
        use.space: [u.ids for u in uses if u.space == use.space] for use in uses if use.space is not None
    }
    if len(spaces) < 2 or (id := _shared(list(spaces.values()))) is None:
        return False
    example = show(f"{max(spaces)}:{id}")
    note(f"Several id spaces have the id {show(id)}, so every id starts with its space, as in {example}.")
    return True


def _shared(groups: list[list[pa.ChunkedArray]]) -> str | None:
    """An id that is in two of these groups of columns."""
    reserve_hashing(joined([column for group in groups for column in group]))
    return _first_repeated(joined([pa.chunked_array([joined(own).unique().drop_null()]) for own in groups]))


def _first_repeated(texts: pa.Array | pa.ChunkedArray) -> str | None:
    counts = texts.value_counts()
    repeated = to_numpy(counts.field("counts"), np.int64) > 1
    return str(counts.field("values")[int(repeated.argmax())].as_py()) if repeated.any() else None


def check_ids(graph: ArrayGraph, tables: Sequence[Table]) -> None:
    """Only ids that were typed into a plain table are doubted."""
    encoding = graph.node_properties["id"].encoding
    if not isinstance(encoding, Dictionary) or encoding.kind != "text":
        return
    signed = encoding.texts.filter(pc.match_substring(encoding.texts, "+"))
    for id in signed.filter(pc.match_substring_regex(signed, ROUNDED))[:1].to_pylist():
        if place := _place(tables, (*ENDS, "id"), id):
            raise InputError(f"{place}: the id {id!r} seems to be rounded. {AS_WRITTEN}")
    for one, other in permutations(_unicode_twins(encoding.texts), 2):
        if place := _place(tables, (*ENDS, "id"), other):
            raise InputError(f"{place}: {other!a} is another Unicode form of the id {one!a}. {AS_WRITTEN}")
    for table in (table for table in tables if "id" in table.header.roles and table.size > 1):
        last = str(table.texts("id")[0][-1].as_py())
        is_total = last.lower().rstrip(":") in TOTALS and not any(each.find(ENDS, last) for each in tables)
        if is_total and (place := _place([table], ["id"], last)):
            raise InputError(f"{place}: {last!r} may be a row of sums. If so, delete it. If not, move it up.")


def _unicode_twins(ids: pa.Array) -> list[str]:
    """Some that are one text in several forms, such as é as one character and as two."""
    if not len(ids) or pc.all(pc.string_is_ascii(ids)).as_py():
        return []
    # Normalizing takes four bytes for each character, and makes several characters of one.
    checkpoint(12 * ids.nbytes + 80 * len(ids))
    plain = pc.utf8_normalize(ids, form="NFD")
    if (repeated := _first_repeated(plain)) is None:
        return []
    twins: list[str] = ids.filter(pc.equal(plain, text_array([repeated])[0])).to_pylist()
    return twins


def doubts_about_names(graph: ArrayGraph, tables: Sequence[Table]) -> Iterator[Doubt]:
    """A program that names only one of two types or labels that look alike would miss the other's rows."""
    labels = [label for label in graph.labels if label != EVERY_NODE]
    for kind, role, names in ("type", "type", graph.types), ("label", "labels", labels):
        for one, other in _alike(names):
            if place := _place(tables, [role], other) or _place(tables, [role], one):
                message = (
                    f"{place}: the {kind}s {one!a} and {other!a} look alike. Spell them alike, or name both "
                    f"in the program. If they do differ, head the column :{kind.upper()}."
                )
                yield Doubt((kind, one), message, unless=(kind, other))


def _alike(names: Iterable[str]) -> Iterator[tuple[str, ...]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(name)
    # Grammars of brackets often pair a with A.
    return (pair for folded, group in groups.items() if len(folded) > 2 for pair in permutations(group, 2))


def _place(tables: Sequence[Table], roles: Sequence[str], text: str) -> str | None:
    for table in (table for table in tables if table.sheet):
        if place := table.find([role for role in roles if role not in table.header.declared], text):
            return place
    return None
