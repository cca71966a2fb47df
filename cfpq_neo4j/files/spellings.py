"""Numbers, dates and times as people write them."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Mask
from ..budget import checkpoint
from ..errors import InputError, note
from ..graph.buffers import text_array, to_numpy, to_objects
from ..graph.column import Column
from ..graph.tabular import from_arrow
from ..values import Value, parse_date, parse_datetime, parse_local_datetime, parse_local_time, parse_time
from .cells import Surroundings, TextCells

# Numbers, with a decimal point or comma, and perhaps with grouped thousands.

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


# Dates and times.

ISO_DAY = r"(?:\d{4}|[+-]\d{4,9})-\d\d-\d\d"
ISO = rf"{ISO_DAY}(?:T\d\d:\d\d(?::\d\d(?:\.\d{{1,9}})?)?(?:Z|[+-]\d\d(?::?\d\d){{0,2}})?(?:\[[^]]+\])?)?"

# With dots, a short year needs full days and months: 1.2.10 is a version.
NUMERIC_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}"
    r"|\d\d?/\d\d?/\d\d|\d\d-\d\d-\d\d|\d\d\.\d\d\.\d\d"
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
DAY_OF_MONTH = r"\d\d?(?:st|nd|rd|th|\.)?"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
NAMED_DAY = (
    rf"(?:{DAY_OF_MONTH}[ /-]?{MONTH}|{MONTH}[ /-]{DAY_OF_MONTH}),?[ /-]?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[ /-]{MONTH}[ /-]\d\d?"
)
CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:[.,]\d{1,9})?))?"
    "[ \u00a0\u202f]?"
    r"(?P<half>[ap]\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
SPELLED = rf"(?i:{WEEKDAY}(?P<day>{NUMERIC_DAY}|{NAMED_DAY})(?:(?:t|,? +){CLOCK})?)"
TIME = f"{ISO}|{SPELLED}"
TIME_OF_DAY = f"(?i:{CLOCK})"
# A timetable goes on counting after midnight.
PAST_MIDNIGHT = r"(?:2[4-9]|[3-9]\d):.*"
# What a spreadsheet or pandas appends to a plain date.
MIDNIGHT = r"[^:]*|[^:]* (?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)?\s?(?i:am))"
# Spreadsheets put these years into the last century, and Python into this one. On the others they agree.
DISPUTED_YEARS = tuple(map(str, range(2030, 2069)))
# Times that 64 bits of nanoseconds can hold. Older versions of Arrow let the others wrap round.
NEAR = r"(?:1[7-9]|2[01])\d\d-.*"
# A cell's match, its day in each order, and its new spelling.
SPELLED_BYTES = 1000
# A column of datetimes names each day many times.
DAYS_REMEMBERED = 1 << 14


def infer_times(cells: TextCells, around: Surroundings) -> Column | None:
    """Times of day, dates or, if a cell has both, datetimes. `None` if the column is better kept as text."""
    if cells.all_match(TIME_OF_DAY):
        return _read_clocks(cells, around)
    if not cells.all_match(TIME) or (iso := in_iso(cells, around)) is None:
        return None
    _require_zones_alike(cells, iso)
    return read_dates(iso) if cells.all_match(MIDNIGHT) else read_datetimes(iso)


def _require_zones_alike(cells: TextCells, iso: TextCells) -> bool:
    """Whether all have a zone. Raises `InputError` if only some do."""
    zoned = iso.matching(r".*T.*[Z+\[-].*")
    if zoned.any() and not zoned.all():
        raise cells.doubt(~zoned, f"has no time zone, but {cells.about(zoned)} has one")
    return bool(zoned.any())


def _read_clocks(cells: TextCells, around: Surroundings) -> Column:
    """Cypher's times end at midnight. Where any column goes past it, all count from the start of 1970."""
    clocks = (re.fullmatch(TIME_OF_DAY, text) for text in to_objects(cells.texts))
    iso = replace(cells, texts=text_array([_iso_clock(clock) for clock in clocks if clock]))
    if _require_zones_alike(cells, iso):
        return iso.parsed(lambda text: parse_time(text[1:]))
    if not (_passes_midnight(cells) or around.shown(_passes_midnight)):
        return iso.parsed(lambda text: parse_local_time(text[1:]))
    note(f"Some times go past 24:00, so those of {cells.name!r} are local datetimes from 1970-01-01 on.")
    return iso.parsed(_since_1970)


def _passes_midnight(cells: TextCells) -> bool | None:
    return True if cells.all_match(TIME_OF_DAY) and cells.matching(PAST_MIDNIGHT).any() else None


def _since_1970(clock: str) -> Value:
    days, hour = divmod(int(clock[1:3]), 24)
    return parse_local_datetime(f"1970-01-0{1 + days}T{hour:02}{clock[3:]}")


def read_dates(cells: TextCells) -> Column:
    try:
        return from_arrow(cells.texts.cast(pa.date32()))
    except pa.ArrowInvalid:
        return cells.replaced(r"T00:00(:00(\.0+)?)?$", "").parsed(parse_date)


def read_datetimes(cells: TextCells) -> Column:
    """Without an offset, a time is in UTC, as for Cypher's `datetime()`."""
    ending = re.search(r"T.*(Z|[+-]\d\d:\d\d)$", cells.texts[0].as_py()) if len(cells.texts) else None
    # Arrow is much quicker, but keeps only one offset for a column and lacks the far years.
    type = pa.timestamp("ns", ending[1].replace("Z", "UTC") if ending else None)
    if cells.all_match(NEAR + (re.escape(ending[1]) if ending else "")):
        with suppress(ValueError):
            return from_arrow(cells.texts.cast(type))
    return cells.parsed(parse_datetime)


def in_iso(cells: TextCells, around: Surroundings) -> TextCells | None:
    """The cells in ISO spelling, or `None` if they only look like dates. What is no date stays as it is."""
    spaced = cells.replaced(rf"^({ISO_DAY}) ", r"\1T")
    if spaced.all_match(ISO):
        return spaced if spaced.matching(r".*-(0[1-9]|1[0-2])-[0-3]\d.*").any() else None
    texts, matches, days = _spelled(cells)
    order = _order(cells, days, around)
    if order is None:
        return None
    iso_days = {day: _iso_day(day, order) or "" for day in set(days)}
    late = {day for day, iso in iso_days.items() if iso.startswith(DISPUTED_YEARS) and iso[:4] not in day}
    if (disputed := np.array([day in late for day in days])).any():
        raise cells.doubt(disputed, "may be of this century or the last", "Write the years in full")
    spelled = [
        f"{iso_days[match['day']]}{_iso_clock(match)}" if match and iso_days[match["day"]] else text
        for text, match in zip(texts, matches, strict=True)
    ]
    return replace(cells, texts=text_array(spelled))


def _spelled(cells: TextCells) -> tuple[list[str], list[re.Match[str] | None], list[str]]:
    """The texts, their matches, and the parts of those that name a day."""
    checkpoint(SPELLED_BYTES * len(cells.texts))
    texts = to_objects(cells.texts)
    matches = list(map(re.compile(SPELLED, re.ASCII).fullmatch, texts))
    return texts, matches, [match["day"] if match else "" for match in matches]


def _order(cells: TextCells, days: list[str], around: Surroundings) -> str | None:
    """Whether days or months come first, or `None` if no cell is a date either way."""
    given, dmy, mdy = around.options.date_order, _fits(days, "dmy"), _fits(days, "mdy")
    if given and (fits := _fits(days, given)).any() and not (fits < (dmy | mdy)).any():
        return given
    if not (dmy | mdy).any():
        return None
    if (dmy > mdy).any() and (mdy > dmy).any():
        raise cells.doubt(dmy > mdy, f"has the day first, but {cells.about(mdy > dmy)} has the month first")
    if given:
        raise InputError(f"{cells.about(fits < (dmy | mdy))} is no date under --date-order {given}.")
    if (dmy != mdy).any():
        return "dmy" if (dmy > mdy).any() else "mdy"
    differ = np.array([_iso_day(day, "dmy") != _iso_day(day, "mdy") for day in days])
    if differ.any() and (shown := around.shown(_proven_order)):
        return shown
    # Nobody writes the month first with dots.
    if (doubtful := differ & np.array(["." not in day for day in days])).any():
        raise InputError(
            f"{cells.about(doubtful)} may have the day or the month first. "
            "Say which with --date-order dmy or --date-order mdy."
        )
    return "dmy"


def _proven_order(cells: TextCells) -> str | None:
    if not cells.all_match(SPELLED):
        return None
    days = _spelled(cells)[2]
    possible = [order for order in ("dmy", "mdy") if _fits(days, order).all()]
    return possible[0] if len(possible) == 1 else None


def _fits(days: list[str], order: str) -> Mask:
    return np.array([_iso_day(day, order) is not None for day in days])


@lru_cache(DAYS_REMEMBERED)
def _iso_day(text: str, order: str) -> str | None:
    numbers = re.findall(r"\d+", text)
    if name := re.search("|".join(MONTHS), text.lower()):
        numbers.insert(1, str(MONTHS.index(name[0]) + 1))
    if len(numbers) != 3:
        return None
    order = "ymd" if len(numbers[0]) == 4 else "dmy" if name else order
    year, month, day = (numbers[order.index(unit)] for unit in "ymd")
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    with suppress(ValueError):
        parse_date(iso := f"{century + int(year):04}-{month:0>2}-{day:0>2}")
        return iso
    return None


def _iso_clock(match: re.Match[str]) -> str:
    if not match["hour"]:
        return ""
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    seconds = (match["second"] or "00").replace(",", ".")
    return f"T{hour:02}:{match['minute']}:{seconds}{match['offset'] or ('Z' if match['utc'] else '')}"
