"""Values without a server: conversions, keys and messages."""

import datetime as dt
import json
import math
import zoneinfo
from decimal import Decimal

import neo4j.spatial
import neo4j.time
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j import values
from cfpq_neo4j.errors import InputError
from cfpq_neo4j.values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, identity_key
from tests.values import samples

PARSERS = {
    Date: values.parse_date,
    DateTime: values.parse_datetime,
    LocalDateTime: values.parse_local_datetime,
    Time: values.parse_time,
    LocalTime: values.parse_local_time,
    Duration: values.parse_duration,
}


def test_equality_keys_agree_with_equals():
    for a in samples.CORNERS:
        for b in samples.CORNERS:
            key = values.equality_key(a)
            assert (key is not None and key == values.equality_key(b)) == (values.compare("=", a, b) is True)


def test_identity_keys_tell_all_corner_cases_apart():
    assert len(set(map(identity_key, samples.CORNERS))) == len(samples.CORNERS)
    assert identity_key((float("nan"),)) == identity_key((math.nan,))


@given(st.one_of(samples.SCALARS).filter(lambda value: type(value) in PARSERS))
def test_times_read_back_from_their_text(value):
    assert PARSERS[type(value)](values.to_text(value)) == value


@given(samples.values)
def test_python_objects_and_json_lose_nothing(value):
    json.dumps(values.to_json(value), allow_nan=False)
    if getattr(value, "zone", "") != "UTC":
        assert identity_key(values.from_python(values.to_python(value))) == identity_key(value)


@given(st.floats(allow_nan=False))
def test_floats_read_back_from_their_text(number):
    assert float(values.to_text(number)) == number == float(values.show(number))


def test_a_float_gets_the_fewest_digits():
    assert values.to_text(38339010080177928.0) == "3.833901008017793E16"


@pytest.mark.parametrize(
    ("thing", "value"),
    [
        (np.int32(3), 3),
        (np.float32(0.5), 0.5),
        (np.bool_(True), True),
        (np.str_("a"), "a"),
        (np.array([1, 2]), (1, 2)),
        (np.datetime64("1970-01-03"), Date(2)),
        (np.datetime64("12000-01-01"), values.parse_date("+12000-01-01")),
        (np.datetime64("NaT", "D"), None),
        (np.datetime64(5, "ns"), LocalDateTime(0, 5)),
        (pd.NA, None),
        (pd.NaT, None),
        (pd.Timestamp(1, tz="UTC"), DateTime(0, 1)),
        (pd.Timedelta(days=1, nanoseconds=7), Duration(0, 1, 0, 7)),
        (dt.timedelta(hours=-1), Duration(0, 0, -3600)),
        (Decimal("1.5"), 1.5),
        (
            dt.datetime(1970, 1, 1, 1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris")),
            DateTime(0, 0, 3600, "Europe/Paris"),
        ),
        (neo4j.time.DateTime(1970, 1, 1, 0, 0, 1, 5), LocalDateTime(1, 5)),
        (neo4j.time.Date(1970, 1, 2), Date(1)),
        (neo4j.time.Duration(months=1, seconds=2), Duration(1, 0, 2)),
        (neo4j.spatial.CartesianPoint((1, 2)), Point(7203, (1.0, 2.0))),
    ],
)
def test_objects_of_other_libraries(thing, value):
    assert identity_key(values.from_python(thing)) == identity_key(value)


@pytest.mark.parametrize(
    "thing",
    [
        2**63,
        np.uint64(2**63),
        {"a": 1},
        1j,
        object(),
        [object()],
        np.timedelta64(1, "M"),
        np.datetime64(10**12, "s"),
    ],
)
def test_what_cypher_lacks_is_refused(thing):
    with pytest.raises(InputError):
        values.from_python(thing)


def test_failed_arithmetic_names_its_operands_and_the_reason():
    with pytest.raises(InputError, match=r"9223372036854775807 \+ 1: .*64-bit"):
        values.calculate("+", 2**63 - 1, 1)
    with pytest.raises(InputError, match=r"date\('1970-01-01'\) \+ 1: .*a date and a number"):
        values.calculate("+", Date(0), 1)


def test_half_a_character_in_a_regular_expression_is_refused():
    with pytest.raises(InputError, match="half of a character"):
        values.compare("=~", "a", "\udc80")
