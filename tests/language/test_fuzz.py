"""Whatever the text, the readers return or raise one of our errors."""

import contextlib
import re

from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.api.analysis import check
from cfpq_neo4j.errors import CfpqError
from cfpq_neo4j.language import parse_parameter, parse_selector, show
from cfpq_neo4j.language.program import read_program
from tests.support.mistakes import mistakes
from tests.support.query_strategies import group_programs, query_programs
from tests.support.strategies import calculating_programs, rule_programs

PIECES = r"""S T W L Q x y p _ E :a :% :?t @P ( ) () [ ] { } < > , ; = :- | * + ? ^ ~ ! - . : $k 0 7 1e5
    -/ /-> <> / % =~ count( sum( abs( DISTINCT .year
    NOT AND OR IN IS NULL AS THIS EXISTS FORALL ALIGNED DERIVE FROM WITH LENGTH eq date( 'a' ' " ` `` /* // \
    true <x> <:a> (x) (x,y) (p) {2} [v=x] ſ İ ² ٣"""  # noqa: RUF001
WITH_VALUES = [
    "F(a, b, min(sum(p.w)) AS v, p) :- p = (a)-/ :a+ /->(b); "
    "Q(a, v / 2 AS h) :- F(a, b, v), v < 5, b.v > (v * 2);",
    "Q(count(*) AS n, sum(DISTINCT -x.v) AS s, max(min(nodes(p).v)) AS m, count(p) AS c) "
    ":- p = (x)-/ :a /->();",
    "F(x, x.d AS d) :- x:P; Q(x, d) :- F(x, d), FORALL e (NOT F(x, e) OR d = e OR e.year < x.d.year % 4);",
    "Q(a, toLower(c.s) AS s) :- (a)-/ :a /->(b:P)-/ :b | :c /->(:R)-/ :a{$k} /->(c), "
    "size(b.s) > 1, c.s =~ 'a';",
]
TOKENS = [*PIECES.split(), *"\n\r\x00\ud800\ufeff\u2028"]
programs = (
    rule_programs()
    | query_programs()
    | group_programs()
    | calculating_programs()
    | st.sampled_from(WITH_VALUES)
)
soups = st.lists(st.sampled_from(TOKENS) | st.just(" "), max_size=14).map("".join)


def statements(text):
    program, report = read_program(text, None, None)
    assert not report.errors
    return program.statements


@given(programs)
def test_a_printed_program_parses_to_the_same_tree(text):
    original = statements(text)
    assert statements("\n".join(map(show, original))) == original


@given(programs, st.randoms(use_true_random=True))
def test_damaged_programs(text, random):
    for _ in range(4):
        tokens = re.findall(r"\w+|\s+|.", text)
        for _ in range(random.choice([1, 1, 2])):
            at = random.randrange(len(tokens))
            tokens[at : at + random.choice([0, 1, 1, 2])] = [random.choice([*TOKENS, *tokens, ""])]
        damaged = "".join(tokens)
        checked = check(damaged)
        for error in checked.errors:
            assert 1 <= error.position.column <= len(error.position.text) + 1
        assert str(checked).encode("utf-8") or (checked and not checked.rules)


@given(st.lists(soups | st.text(max_size=20), min_size=5, max_size=5))
def test_any_text(texts):
    for text in texts:
        for prefix in ("", "S = ", "S = :a[", "Q(x) :- ", "Q(x, ", "S = L<"):
            errors, _ = mistakes(prefix + text)
            assert all(isinstance(error, CfpqError) and str(error) for error in errors)
        for prefix in ("", ":", "{a: ", "a="):
            with contextlib.suppress(CfpqError):
                parse_selector(prefix + text)
        with contextlib.suppress(CfpqError):
            parse_parameter(text)
