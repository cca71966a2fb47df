"""Cypher's `=~`, by Arrow's RE2, whose time is linear in the text whatever the expression."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa


def matches(text: str, expression: str) -> bool:
    """Whether the expression matches the whole text. Raises `InputError` if it cannot be read.

    >>> matches("Ann", "(?i)a.*"), matches("Ann", "A|nn")
    (True, False)
    """
    import pyarrow as pa

    return bool(match_all(pa.array([text]), expression)[0].as_py())


def match_all(texts: pa.Array, expression: str) -> pa.Array:
    import pyarrow.compute as pc

    return pc.match_substring_regex(texts, anchored(expression))


@lru_cache(256)
def anchored(expression: str) -> str:
    """Arrow's spelling for a match of the whole text. Raises `InputError` for a bad expression."""
    import pyarrow as pa
    import pyarrow.compute as pc

    whole = rf"\A(?:{expression})\z"
    try:
        # By itself too, since `a)|(b` would be in order between the parentheses.
        for spelling in (expression, whole):
            pc.match_substring_regex(pa.nulls(1, pa.string()), spelling)
    except pa.ArrowInvalid as error:
        reason = str(error).removeprefix("Invalid regular expression: ")[:200]
        raise InputError(
            f"This regular expression cannot be read: {reason}. "
            "The syntax is RE2's, which has no back-references and no look-around."
        ) from None
    except UnicodeEncodeError:
        raise InputError(
            "This regular expression holds half of a character, or bytes that are not UTF-8."
        ) from None
    return whole
