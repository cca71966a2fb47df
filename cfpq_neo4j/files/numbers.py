"""Numbers as people write them: with a decimal point or comma, and perhaps with grouped thousands."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Mask
from ..errors import InputError
from ..graph.buffers import to_numpy
from ..graph.column import Column
from .cells import Surroundings, TextCells

SPACES = " '\u2019\u00a0\u202f\u2009"
NOT_FINITE = "[+-]?(?i:nan|inf|infinity)"
# A leading zero marks a code such as 007, and a plus before many digits a telephone number.
CODE = r"[+-]?0\d+|\+[\d ]{8,}"


def _pattern(decimal: str) -> str:
    group = f"[{',' if decimal == '.' else '.'}{SPACES}]"
    digits = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[+\x{{2212}}-]?(?:{digits}(?:[{decimal}]\d+)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?|{NOT_FINITE}"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
NUMBER = "|".join(PATTERNS.values())
CURRENCIES = "$€£¥₹"
DRESSED = rf"[\d\x{{FF0B}}-\x{{FF19}}.,(){SPACES}{CURRENCIES}%+-]+"
# Addresses such as 192.168.100.200 are not thousands.
ADDRESS = r"\d{1,3}(?:\.[0-2]\d\d){3}"


def undressed(cells: TextCells) -> TextCells:
    """The cells without an accountant's dress: one currency sign, (12) or 12- for -12, and wide digits."""
    if cells.all_match(NUMBER) or not cells.all_match(DRESSED):
        return cells
    cells = replace(cells, texts=pc.utf8_normalize(cells.texts, form="NFKC"))
    signs = {sign: marked for sign in CURRENCIES if (marked := cells.matching(f".*[{sign}].*")).any()}
    plain = cells.replaced(f" ?[{CURRENCIES}] ?", "")
    if len(signs) > 1 and plain.all_match(NUMBER):
        first, second, *_ = signs
        raise cells.doubt(signs[second], f"is in {second}, while others are in {first}", "Convert them")
    cells = plain if len(signs) == 1 else cells
    if cells.all_match(f"(?:{NUMBER}) ?%?") and (percent := cells.matching(".*%")).any():
        if not percent.all():
            raise cells.doubt(~percent, "has no percent sign, unlike others")
        # With an exponent the result is the float nearest to the fraction, as a division would not ensure.
        cells = cells.replaced(" ?%$", "e-2")
    # Without a plain number beside them, (1) and (2) are more likely labels.
    return cells.replaced(r"^\((.*)\)$|^(.*)-$", r"-\1\2") if cells.matching(NUMBER).any() else cells


def infer_numbers(cells: TextCells, around: Surroundings) -> Column | None:
    """The numbers, or `None` if the column is better kept as text."""
    cells = undressed(cells)
    if not cells.all_match(NUMBER) or cells.matching(CODE).any():
        return None
    if cells.all_match(NOT_FINITE) or cells.all_match(ADDRESS):
        return None
    try:
        return read_numbers(cells, around)
    except OverflowError:
        return None


def read_numbers(cells: TextCells, around: Surroundings, floats: bool = False) -> Column:
    """Integers where all are, unless `floats` is set. Raises `OverflowError` for one beyond 64 bits."""
    if not cells.all_match(r"-?\d+"):
        grouping = "," if _decimal_mark(cells, around) == "." else "."
        cells = cells.replaced(f"^[+]|[{grouping}{SPACES}]", "").replaced(",", ".").replaced("\u2212", "-")
    if floats or not cells.all_match(r"-?\d+"):
        return Column.of_array(to_numpy(cells.texts.cast(pa.float64()), np.float64))
    try:
        return Column.of_array(to_numpy(cells.texts.cast(pa.int64()), np.int64))
    except pa.ArrowInvalid:
        raise OverflowError from None


def spelt_twice(cells: TextCells) -> Mask:
    """The texts such as 1.10, where 1.1 is there too. As versions the two would differ."""
    padded = cells.matching(r"\d+\.\d*[1-9]0+")
    if padded.any():
        padded &= to_numpy(pc.is_in(pc.utf8_rtrim(cells.texts, "0"), cells.texts), np.bool_)
    return padded


def _decimal_mark(cells: TextCells, around: Surroundings) -> str:
    fitting = [decimal for decimal, pattern in PATTERNS.items() if cells.all_match(pattern)]
    if not fitting:
        commas, points = (~cells.matching(PATTERNS[decimal]) for decimal in ".,")
        raise cells.doubt(commas, f"has a decimal comma, but {cells.about(points)} has a point")
    if len(fitting) == 1 or not (marked := cells.matching(".*[.,].*")).any():
        return fitting[0]
    if mark := around.options.decimal or around.shown(_proven_mark):
        return mark
    # Programs write 1.234 with a point. Only the semicolon shows a country where it may be a thousand.
    if (doubtful := marked if around.has_semicolons else cells.matching(".*,.*")).any():
        raise InputError(
            f"{cells.about(doubtful)} may have decimals or grouped thousands. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
    return "."


def _proven_mark(cells: TextCells) -> str | None:
    dress = f"[{CURRENCIES}% ]*"
    possible = [mark for mark, pattern in PATTERNS.items() if cells.all_match(f"{dress}(?:{pattern}){dress}")]
    return possible[0] if len(possible) == 1 and not cells.all_match(ADDRESS) else None
