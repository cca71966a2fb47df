"""Values compare, calculate and parse here as they do in Neo4j."""

import itertools
import math
from decimal import Decimal
from functools import partial

import neo4j
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cfpq_neo4j import values
from cfpq_neo4j.adapter.wire import pack, packed, unpack, unpacked
from cfpq_neo4j.errors import InputError
from cfpq_neo4j.graph import operations
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.values import identity_key, kind_of, show
from cfpq_neo4j.values.functions import FUNCTIONS, PARTS, call, part_of
from tests.values import samples

FAILS = "fails"
PAIRS = f"UNWIND $pairs AS pair WITH {unpacked('pair[0]')} AS a, pair, {unpacked('pair[1]')} AS b"


@pytest.fixture(scope="module")
def session(neo4j_server):
    with (
        neo4j.GraphDatabase.driver(neo4j_server.uri, auth=neo4j_server.auth) as driver,
        driver.session() as s,
    ):
        yield s


def ask(session, expression, pairs):
    """The expression's value for each pair (a, b), or FAILS for all if it fails for one."""
    # The list hides the result's type, which would make some branches of `packed` a syntax error.
    statement = f"{PAIRS} WITH [{expression}, pair][0] AS result RETURN collect({packed('result')})"
    try:
        return list(map(unpack, session.run(statement, pairs=pack(tuple(pairs))).single()[0]))
    except neo4j.exceptions.Neo4jError as error:
        assert "(line 1" not in error.message, "The test's own statement is wrong."
        return [FAILS] * len(pairs)


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except (InputError, ValueError):
        return FAILS


def differences(operator, pairs, ours, theirs):
    return [
        f"{show(a)} {operator} {show(b)} is {show(mine)} here and {show(other)} in Neo4j"
        for (a, b), mine, other in zip(pairs, ours, theirs, strict=True)
        if identity_key(mine) != identity_key(other)
        and not (operator in samples.COMPARISONS and is_quirk(a, b))
    ]


def is_quirk(a, b):
    """Pairs on which the server contradicts itself, so that we keep to arithmetic and to code points.

    It holds both -0.0 = 0 and -0.0 < 0, and both -2^63 = -2.0^63 and -2^63 > -2.0^63. It orders
    two properties by code points, but a property and a parameter by UTF-16 units.
    """
    if isinstance(a, str) and isinstance(b, str):
        return (a < b) != (a.encode("utf-16-be") < b.encode("utf-16-be"))
    if kind_of(a) == kind_of(b) == "a number" and identity_key(a) != identity_key(b):
        return a == b == 0 or abs(float(a)) == abs(float(b)) == 2**63
    return False


def is_null_by_zero(operator, a, b):
    """The server fails on `null / 0`. Here a missing property stays null, as under every other operator."""
    return operator == "/" and a is None and type(b) is int and b == 0


def is_endless_duration(operator, a, b):
    """The server makes a day times infinity a duration of zero. Here it overflows."""
    duration, factor = (a, b) if isinstance(a, values.Duration) else (b, a)
    return operator == "*" and isinstance(duration, values.Duration) and factor in (math.inf, -math.inf)


def is_spelt_by_old_java(session, a, b):
    """Before Java 19, the server gives some floats more digits than they need. We give them the fewest."""
    text, number = (a, b) if isinstance(a, str) else (b, a)
    if not (isinstance(text, str) and isinstance(number, float) and math.isfinite(number)):
        return False
    return Decimal(ask(session, "toString(b)", [(None, number)])[0]) != Decimal(repr(number))


def calculated_by_server(session, expression, pairs, ours):
    """One statement for all that should work, and one for each that should fail."""
    fine = [pair for pair, result in zip(pairs, ours, strict=True) if result != FAILS]
    results = dict(zip(map(identity_key, fine), ask(session, expression, fine), strict=True))
    for pair in pairs:
        if results.get(identity_key(pair), FAILS) == FAILS:
            results[identity_key(pair)] = ask(session, expression, [pair])[0]
    return [results[identity_key(pair)] for pair in pairs]


def compared_by_server(session, pairs):
    """Each operator with its outcome for every pair."""
    answers = ask(session, f"[{', '.join(f'a {operator} b' for operator in samples.COMPARISONS)}]", pairs)
    return zip(samples.COMPARISONS, zip(*answers, strict=True), strict=True)


def test_all_corner_cases_compare_alike(session):
    pairs = list(itertools.product(samples.CORNERS, repeat=2))
    found = []
    for operator, theirs in compared_by_server(session, pairs):
        found += differences(operator, pairs, [values.compare(operator, *pair) for pair in pairs], theirs)
    assert not found


@pytest.mark.parametrize("operator", samples.CALCULATIONS)
def test_all_corner_cases_calculate_alike(session, operator):
    outcomes = [
        (p, attempt(values.calculate, operator, *p)) for p in itertools.product(samples.CORNERS, repeat=2)
    ]
    outcomes = [o for o in outcomes if not is_null_by_zero(operator, *o[0])]
    # Each failure costs a statement, so one stands for all of its two kinds.
    failures = {tuple(map(kind_of, pair)): (pair, result) for pair, result in outcomes if result == FAILS}
    pairs, ours = zip(*(o for o in outcomes if o[1] != FAILS), *failures.values(), strict=True)
    assert not differences(
        operator, pairs, ours, calculated_by_server(session, f"a {operator} b", pairs, ours)
    )


def test_all_corner_cases_negate_alike(session):
    pairs = [(None, value) for value in samples.CORNERS]
    ours = [attempt(values.negate, value) for value in samples.CORNERS]
    assert not differences("-", pairs, ours, [ask(session, "-b", [pair])[0] for pair in pairs])


@settings(max_examples=max(150, settings().max_examples))
@given(samples.column_pairs())
def test_columns_and_scalars_compare_as_the_server_does(session, columns):
    pairs = samples.rows_of(*columns)
    for operator, theirs in compared_by_server(session, pairs):
        true, false = operations.compare(operator, *map(Column.of, columns))
        vector = [True if t else False if f else None for t, f in zip(true, false, strict=True)]
        assert not differences(operator, pairs, vector, theirs)
        assert not differences(operator, pairs, [values.compare(operator, *pair) for pair in pairs], theirs)


@settings(max_examples=max(200, settings().max_examples))
@given(samples.column_pairs(), st.sampled_from(samples.CALCULATIONS))
def test_columns_and_scalars_calculate_as_the_server_does(session, columns, operator):
    pairs = samples.rows_of(*columns)
    assume(not any(is_null_by_zero(operator, *p) or is_endless_duration(operator, *p) for p in pairs))
    assume(operator != "+" or not any(is_spelt_by_old_java(session, *pair) for pair in pairs))
    theirs = ask(session, f"a {operator} b", pairs)
    scalar = [attempt(values.calculate, operator, *pair) for pair in pairs]
    vector = attempt(operations.calculate, operator, *map(Column.of, columns))
    if FAILS in theirs:
        assert FAILS in scalar and vector == FAILS
    else:
        assert not differences(operator, pairs, scalar, theirs)
        assert not differences(operator, pairs, vector.tolist(), theirs)


NUMERALS = [
    *("1.9", "-1.9", "+7", " 7 ", "1e3", "1.", ".5", "1_0", "0x10", "1f", "NaN", "-Infinity", "inf", "true"),
    *("9223372036854775807", "9223372036854775808", "1e30", "Straße", "İ", "ΟΔΟΣ"),
]


def assert_columns_agree(vector, inputs, results):
    """Each input alone, and all of one type together, since the kind of a column picks the code."""
    rows = [row for row in zip(inputs, results, strict=True) if row[1] != FAILS]
    groups = [[row for row in rows if type(row[0]) is kind] for kind in set(map(type, inputs))]
    for some in [*groups, *([row] for row in rows)]:
        computed = vector(Column.of([value for value, _ in some] + [None])).tolist()
        assert list(map(identity_key, computed)) == [*(identity_key(result) for _, result in some), None]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_agree(session, name):
    inputs = [value for value in (*samples.CORNERS, -2.5, *NUMERALS) if not isinstance(value, bytes)]
    results = [attempt(call, name, value) for value in inputs]
    assert_columns_agree(lambda column: operations.call(name, [column]), inputs, results)
    outcomes = [((None, value), result) for value, result in zip(inputs, results, strict=True)]
    # Where a number overflows, the server wraps or saturates, and we refuse.
    failures = {
        kind_of(pair[1]): (pair, result)
        for pair, result in outcomes
        if result == FAILS and not (name in ("abs", "tointeger") and kind_of(pair[1]) == "a number")
    }
    outcomes = [o for o in outcomes if not (name == "round" and type(o[1]) is float and abs(o[1]) > 2**63)]
    pairs, ours = zip(*(o for o in outcomes if o[1] != FAILS), *failures.values(), strict=True)
    assert not differences(name, pairs, ours, calculated_by_server(session, f"{name}(b)", pairs, ours))


def test_rounding_agrees(session):
    numbers = [0.5, -0.5, -1.5, 2.5, 0.49999999999999994, 2.675, -2.675, 1.005, 210.76999999999998, -0.001, 7]
    pairs = list(
        itertools.product([*numbers, 5e-324, 1e15 + 0.5, math.inf, None], [0, 1, 2, 330, 9999, None])
    )
    pairs += [(1.5, -1), (1.5, "2"), ("1.5", 2)]
    ours = [attempt(call, "round", *pair) for pair in pairs]
    assert not differences("round", pairs, ours, calculated_by_server(session, "round(a, b)", pairs, ours))


def test_overflow_in_a_function_is_an_error():
    for name, number in [("abs", -(2**63)), ("tointeger", 2.0**63), ("tointeger", -math.inf)]:
        assert attempt(operations.call, name, [Column.of([number])]) == FAILS


def test_an_endless_duration_is_an_error():
    assert attempt(values.calculate, "*", values.parse_duration("P1D"), math.inf) == FAILS


def test_parts_of_times_agree(session):
    times = [*samples.DATES, *samples.DATETIMES[:-1], *samples.OTHER_TIMES, *samples.DURATIONS]
    ours = {name: [attempt(part_of, time, name) for time in times] for name in PARTS}
    for name, results in ours.items():
        assert_columns_agree(partial(operations.part_of, name=name), times, results)
    for kind in set(map(type, times)):
        places = [at for at, time in enumerate(times) if type(time) is kind]
        names = [name for name in PARTS if ours[name][places[0]] != FAILS]
        pairs = [(None, times[at]) for at in places]
        theirs = ask(session, f"[{', '.join(f'b.{name}' for name in names)}]", pairs)
        assert theirs == [tuple(ours[name][at] for name in names) for at in places]
    assert ours["hour"][0] == ask(session, "b.hour", [(None, times[0])])[0] == FAILS


def test_regular_expressions_agree(session):
    texts = ["", "a", "ab", "Ab", "b", "a\n", "a\nb", "12", "é", "\U0001f600", None, 1]
    expressions = [
        "",
        "a",
        "a|b",
        "(?i)a.*",
        "(?s)a.*",
        "^a$",
        r"\d+",
        r"\w",
        ".",
        r"\p{L}+",
        "[^a]{1,2}",
        None,
    ]
    pairs = list(itertools.product(texts, expressions))
    theirs = ask(session, "a =~ b", pairs)
    assert not differences("=~", pairs, [values.compare("=~", *pair) for pair in pairs], theirs)
    pairs, theirs = pairs[: -len(expressions)], theirs[: -len(expressions)]
    true, false = operations.compare("=~", *map(Column.of, zip(*pairs, strict=True)))
    assert [True if t else False if f else None for t, f in zip(true, false, strict=True)] == theirs


DAYS = "2024 2024-02 202402 20240229 2024-2-9 2023-02-29 2024-13-01 2020-W53-7 2021W01 2021-W53"
MORE_DAYS = (
    "2024-Q4-92 2024Q2 2024-366 2023366 0000-01-01 -0044-03-15 +12024-01-31 12024-01-31 24-01-31 2024/01/31"
)
CLOCKS = "09 0930 09:30:15 093015,25 09:30:15.123456789 24:00 09:60 9:30"
SPELLINGS = {
    "date": (values.parse_date, f"{DAYS} {MORE_DAYS}"),
    "localtime": (values.parse_local_time, CLOCKS),
    "time": (values.parse_time, f"{CLOCKS} 09:30Z 09:30+01 09:30-0430 09:30+18:00 09:30+19:00"),
    "localdatetime": (
        values.parse_local_datetime,
        "2024-01-31 2024-W05-3T09 20240131T093015.5 2024-01-31T09Z",
    ),
    "datetime": (
        values.parse_datetime,
        "2024-01-31 2024-01-31T09:30 2024-01-31T09:30-00:30 2024-031T0930+0100 2024-01-31T09:30[UTC] "
        "2024-03-31T02:30[Europe/Paris] 2024-10-27T02:30[Europe/Paris] 2024-01-31T09:30+01:00[Europe/Paris] "
        "2024-01-31T09:30+05:00[Europe/Paris] 2024-01-31T09:30[Nowhere/Town] 1850-01-01T00:00[Europe/Paris] "
        "2024-10-27T02:30+01:00[Europe/Paris]",
    ),
    "duration": (
        values.parse_duration,
        "P1Y2M3W4DT5H6M7.8S -P1DT1S P-1DT-1.5S PT-0.25S P0.5Y P1.5M P2.5W P0,75D PT1.5H PT0.1M p1d P PT "
        "P1S 1D P2012-02-02T14:37:21.545 P00010203 P9999999999999Y PT9223372036854775807S",
    ),
}


@pytest.mark.parametrize("function", SPELLINGS)
def test_text_parses_alike(session, function):
    parse, texts = SPELLINGS[function]
    pairs = [(function, text) for text in texts.split()]
    theirs = [ask(session, f"{function}(b)", [pair])[0] for pair in pairs]
    assert not differences("of", pairs, [attempt(parse, text) for _, text in pairs], theirs)
