"""Names that a reader takes for one, such as é as one character and as two. They cut paths in silence."""

import unicodedata
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import warn
from ..graph.buffers import text_array
from ..graph.encodings import Dictionary
from ..graph.graph import ArrayGraph
from ..graph.tabular import reserve_hashing
from .assembly import EVERY_NODE
from .cells import first_repeated


def warn_of_lookalikes(graph: ArrayGraph) -> None:
    _warn_of_names(graph.types, "types")
    _warn_of_names((label for label in graph.labels if label != EVERY_NODE), "labels")
    if isinstance(ids := graph.node_properties["id"].encoding, Dictionary):
        _warn_of_exponents(ids.texts)
        _warn_of_unicode_forms(ids.texts)


def _warn_of_names(names: Iterable[str], kind: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        # Grammars of brackets often pair a with A.
        if other != name and len(name) > 2:
            warn(f"{other!a} and {name!a} are two {kind}, though they look alike.")


def _warn_of_exponents(ids: pa.Array) -> None:
    """R saves 100000 as 1e+05, and spreadsheets round long numbers in that way."""
    signed = ids.filter(pc.match_substring(ids, "+"))
    rounded = signed.filter(pc.match_substring_regex(signed, r"^\d(\.\d+)?[eE]\+\d+$"))
    if len(rounded) and pc.any(pc.ascii_is_decimal(ids)).as_py():
        warn(f"The id {rounded[0].as_py()!a} is text, not the number that it spells. Save all its digits.")


def _warn_of_unicode_forms(ids: pa.Array) -> None:
    if not len(ids) or pc.all(pc.string_is_ascii(ids)).as_py():
        return
    # Normalizing takes four bytes for each character, and makes several characters of one.
    checkpoint(8 * ids.nbytes)
    plain = pc.utf8_normalize(ids, form="NFKD")
    reserve_hashing(plain)
    if (repeated := first_repeated(plain)) is not None:
        alike = ids.filter(pc.equal(plain, text_array([repeated])[0])).to_pylist()
        warn(f"{alike[0]!a} and {alike[1]!a} are two ids, though they look alike.")
