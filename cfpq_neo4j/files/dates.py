"""Dates and datetimes as people write them."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa

from ..budget import checkpoint
from ..errors import InputError
from ..graph.buffers import text_array, to_objects
from ..graph.column import Column
from ..graph.tabular import from_arrow
from ..values import parse_date, parse_datetime
from .cells import Ambiguous, TextCells
from .options import FileFormat

ISO_DAY = r"(?:\d{4}|[+-]\d{4,9})-\d\d-\d\d"
ISO = rf"{ISO_DAY}(?:T\d\d:\d\d(?::\d\d(?:\.\d{{1,9}})?)?(?:Z|[+-]\d\d(?::?\d\d){{0,2}})?(?:\[[^]]+\])?)?"

# With dots, a short year needs full days and months: 1.2.10 is a version.
NUMERIC_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}"
    r"|\d\d?/\d\d?/\d\d|\d\d-\d\d-\d\d|\d\d\.\d\d\.\d\d"
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
NUMBER = r"\d\d?(?:st|nd|rd|th|\.)?"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
NAMED_DAY = (
    rf"(?:{NUMBER}[ /-]?{MONTH}|{MONTH}[ /-]{NUMBER}),?[ /-]?(?:\d{{4}}|\d\d)|\d{{4}}[ /-]{MONTH}[ /-]\d\d?"
)
CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d{1,9})?))?"
    "[ \u00a0\u202f]?"
    r"(?P<half>[ap]\.?m\.?)? ?(?:z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
SPELLED = rf"(?i:{WEEKDAY}(?P<day>{NUMERIC_DAY}|{NAMED_DAY})(?:(?:t|,? +){CLOCK})?)"
TIME = f"{ISO}|{SPELLED}"
# What a spreadsheet or pandas appends to a plain date.
MIDNIGHT = r"[^:]*|[^:]* (?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)?\s?(?i:am))"
# Years of two digits count as spreadsheets count them: 29 is 2029, and 30 is 1930.
PIVOT = 30
# Times that 64 bits of nanoseconds can hold. Older versions of Arrow let the others wrap round.
NEAR = r"(?:1[7-9]|2[01])\d\d-.*"
# A cell's match, its day in each order, and its new spelling.
SPELLED_BYTES = 1000


def infer_times(cells: TextCells, options: FileFormat) -> Column | None:
    """Dates or, if a cell has a time of day, datetimes. `None` if the column is better kept as text."""
    if not cells.all_match(TIME):
        return None
    iso = in_iso(cells, options)
    if iso is None:
        return None
    return read_dates(iso) if cells.all_match(MIDNIGHT) else read_datetimes(iso)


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


def in_iso(cells: TextCells, options: FileFormat) -> TextCells | None:
    """The cells in ISO spelling, or `None` if they only look like dates. What is no date stays as it is."""
    spaced = cells.replaced(rf"^({ISO_DAY}) ", r"\1T")
    if spaced.all_match(ISO):
        return spaced if spaced.matching(r".*-(0[1-9]|1[0-2])-[0-3]\d.*").any() else None
    checkpoint(SPELLED_BYTES * len(cells.texts))
    texts = to_objects(cells.texts)
    matches = list(map(re.compile(SPELLED, re.ASCII).fullmatch, texts))
    days = [match["day"] if match else "" for match in matches]
    order = _order(cells, days, options)
    if order is None:
        return None
    iso_days = {day: _iso_day(day, order) for day in set(days)}
    spelled = [
        f"{iso_days[match['day']]}{_iso_clock(match)}" if match and iso_days[match["day"]] else text
        for text, match in zip(texts, matches, strict=True)
    ]
    return replace(cells, texts=text_array(spelled))


def _order(cells: TextCells, days: list[str], options: FileFormat) -> str | None:
    """Whether days or months come first. Notes in `options` what this column proves, for the others."""
    orders = dict.fromkeys((options.date_order or "dmy", "dmy", "mdy"))
    readings = {
        order: list(map(cache(lambda day, order=order: _iso_day(day, order)), days)) for order in orders
    }
    fits = {order: np.array([day is not None for day in read]) for order, read in readings.items()}
    if not any(mask.any() for mask in fits.values()):
        return None
    if options.date_order and not (fits[options.date_order] < (fits["dmy"] | fits["mdy"])).any():
        return options.date_order
    only_dmy, only_mdy = fits["dmy"] & ~fits["mdy"], fits["mdy"] & ~fits["dmy"]
    if only_dmy.any() and only_mdy.any():
        raise InputError(
            f"{cells.about(only_dmy)} has the day first, but {cells.about(only_mdy)} has the month first. "
            f"Write all alike, or head the column {cells.name}:string."
        )
    if only_dmy.any() or only_mdy.any():
        proven, proof = ("dmy", only_dmy) if only_dmy.any() else ("mdy", only_mdy)
        if options.date_order:
            raise InputError(
                f"{cells.about(proof)} is no date in the order {options.date_order}, "
                "which --date-order or another column gave."
            )
        options.date_order = proven
        return proven
    # Nobody writes the month first with dots.
    doubtful = np.array(
        [
            a != b and not ("." in day and options.assume)
            for a, b, day in zip(*readings.values(), days, strict=True)
        ]
    )
    if doubtful.any():
        raise Ambiguous(
            f"{cells.about(doubtful)} may have the day or the month first. "
            "Say which with --date-order dmy or --date-order mdy."
        )
    return "dmy"


def _iso_day(text: str, order: str) -> str | None:
    numbers = re.findall(r"\d+", text)
    name = re.search("|".join(MONTHS), text.lower())
    if name:
        numbers.insert(1, str(MONTHS.index(name[0]) + 1))
    if len(numbers) != 3:
        return None
    order = "ymd" if len(numbers[0]) == 4 else "dmy" if name else order
    year, month, day = (numbers[order.index(unit)] for unit in "ymd")
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < PIVOT else 1900)
    iso = f"{full_year:04}-{month:0>2}-{day:0>2}"
    try:
        parse_date(iso)
    except ValueError:
        return None
    return iso


def _iso_clock(match: re.Match[str]) -> str:
    if not match["hour"]:
        return ""
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    seconds = (match["second"] or "00").replace(",", ".")
    return f"T{hour:02}:{match['minute']}:{seconds}{match['offset'] or ''}"
