"""Values to test with: a table of corner cases, and strategies that make near misses likely."""

import math

from hypothesis import strategies as st

from cfpq_neo4j.values import (
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Point,
    Time,
    parse_date,
    parse_datetime,
    parse_duration,
    parse_local_datetime,
    parse_local_time,
    parse_time,
)
from cfpq_neo4j.values.model import offset_at

COMPARISONS = ("=", "<>", "<", "<=", ">", ">=", "IN", "STARTS WITH", "ENDS WITH", "CONTAINS")
CALCULATIONS = ("+", "-", "*", "/", "%")

INTEGERS = [0, 1, -1, 2, 2**53, 2**53 + 1, 2**63 - 1, -(2**63)]
FLOATS = [0.0, -0.0, 1.0, 0.5, 1e-4, 2.0**53, 2.0**63, -(2.0**63), math.inf, -math.inf, math.nan]
TEXTS = ["", "a", "ab", "B", "1", "é", "\uff5e", "\U0001f600"]
LISTS = [(), (1,), (1.0, 2), (1, 3), ("a",), (None,), (1, None), (2, None), (math.nan,), (True,)]
DATES = list(map(parse_date, ["2024-01-31", "2024-02-29", "-0001-12-31", "+999999999-12-31"]))
DATETIMES = list(
    map(
        parse_datetime,
        [
            "2024-01-31T12:00Z",
            "2024-01-31T13:00+01:00",
            "2024-01-31T13:00[Europe/Paris]",
            "2024-01-31T13:00[Europe/Berlin]",
            "2024-01-31T12:00[UTC]",
            "2024-01-31T12:00:00.000000001Z",
            "2024-03-30T02:30[Europe/Paris]",  # a day before the clocks skip this time
            "2024-10-28T02:30[Europe/Paris]",  # a day after they show it twice
            "+12345-07-01T00:00[America/New_York]",
            "-999999999-01-01T00:00Z",
        ],
    )
)
OTHER_TIMES = [
    *map(parse_local_datetime, ["2024-01-31T12:00", "1969-12-31T23:59:59.999999999"]),
    *map(parse_time, ["12:00Z", "13:00+01:00", "00:30+02:00", "23:00-02:00"]),
    *map(parse_local_time, ["00:00", "12:00:00.5"]),
]
DURATIONS = list(
    map(parse_duration, ["PT0S", "P1D", "PT24H", "P1M", "-P1M1DT36H", "PT-0.5S", "P200000000000Y"])
)
OTHERS = [None, True, False, b"\x01", b"\xff\x02", Point(7203, (1.0, 2.0)), Point(7203, (3.0, 4.0))]
CORNERS = [*INTEGERS, *FLOATS, *TEXTS, *LISTS, *DATES, *DATETIMES, *OTHER_TIMES, *DURATIONS, *OTHERS]

integers = st.integers(-3, 3) | st.sampled_from(INTEGERS) | st.integers(-(2**63), 2**63 - 1)
floats = st.integers(-6, 6).map(lambda n: n / 2) | st.sampled_from(FLOATS) | st.floats()
texts = st.text("abé\uff5e\U0001f600", max_size=3)
dates = st.builds(Date, st.integers(19_750, 19_790) | st.integers(-(10**11), 10**11))
# Half hours around the two days of 2024 on which Europe changed its clocks.
seconds = st.builds(
    lambda day, steps: day + 1800 * steps,
    st.sampled_from([1_711_846_800, 1_729_990_800]),
    st.integers(-50, 50),
)
nanoseconds = st.sampled_from([0, 0, 1, 999_999_999])
offsets = st.sampled_from([0, 3600, -16_200])
clock = st.builds(lambda halves, rest: halves * 1800 * 10**9 + rest, st.integers(0, 47), nanoseconds)
utc_datetimes = st.builds(DateTime, seconds, nanoseconds)
paris_datetimes = seconds.map(lambda s: DateTime(s, 0, offset_at("Europe/Paris", s), "Europe/Paris"))
datetimes = paris_datetimes | st.builds(
    DateTime, seconds | st.integers(-(10**16), 10**16), nanoseconds, offsets
)
durations = st.builds(
    Duration,
    st.sampled_from([0, 0, 0, 1, -1, 13]),
    st.integers(-2, 2),
    st.integers(-50, 50).map(lambda hours: hours * 3600),
    nanoseconds,
)
SCALARS = [
    *(integers, floats, integers | floats, st.booleans(), texts, dates, durations),
    *(utc_datetimes, paris_datetimes, datetimes, st.builds(LocalDateTime, seconds, nanoseconds)),
    *(st.builds(Time, clock, offsets), st.builds(LocalTime, clock)),
]
lists = st.lists(st.none() | st.integers(0, 2) | st.sampled_from([1.0, "a", math.nan]), max_size=3).map(tuple)
FAMILIES = [*SCALARS, lists, st.sampled_from(CORNERS)]
values = st.one_of(FAMILIES)


@st.composite
def column_pairs(draw):
    """Two lists of one length, or a list and one value. Each is mostly of one kind, as real columns are."""
    first = draw(st.sampled_from(FAMILIES))
    second = draw(st.sampled_from([first, first, durations, integers | floats]) | st.sampled_from(FAMILIES))
    pools = [draw(st.lists(family, min_size=1, max_size=5)) for family in (first, second)]
    pools = [pool + [None] * draw(st.integers(0, 1)) for pool in pools]
    size, random = draw(st.sampled_from([3, 40])), draw(st.randoms(use_true_random=True))
    sizes = draw(st.sampled_from([(size, size), (size, 1), (size, 1), (1, size)]))
    return [random.choices(pool, k=count) for pool, count in zip(pools, sizes, strict=True)]


def rows_of(left, right):
    size = max(len(left), len(right))
    return list(zip(left * (size // len(left)), right * (size // len(right)), strict=True))
