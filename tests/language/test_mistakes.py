from pathlib import Path

import pytest

from cfpq_neo4j.errors import ProgramError
from cfpq_neo4j.language import limits, parse
from tests.support.mistakes import mistakes

LINES = Path(__file__).with_name("mistakes.txt").read_text(encoding="utf-8").splitlines()[2:]


@pytest.mark.parametrize(
    ("program", "pointer"), list(zip(LINES[::2], LINES[1::2], strict=True)), ids=LINES[::2]
)
def test_a_mistake_is_reported_once_at_its_place_with_its_fix(program, pointer):
    indent, _, words = pointer.partition("^ ")
    errors, _ = mistakes(program)
    assert len(errors) == 1, [str(error) for error in errors]
    assert words in f"{errors[0].message} {errors[0].hint}"
    assert (errors[0].position.line, errors[0].position.column) == (1, len(indent) + 1)


def test_an_error_shows_file_line_column_and_caret():
    with pytest.raises(ProgramError) as caught:
        parse("// Friends\r\nS = :A\r\n\t^ KNOWS;", file="people.cfpq")
    assert str(caught.value).splitlines() == [
        "people.cfpq:3:4: There is no rule or query KNOWS.",
        "   ^ KNOWS;",
        "     ^",
        "  For a relationship of that type, write :KNOWS.",
    ]


def test_all_mistakes_come_at_once_and_none_is_the_echo_of_another():
    errors, warnings = mistakes("A = (:a;\nB = A Missing\nC = :c[v = x] B;\nD = D;\nDERIVE :R FROM A")
    assert [(error.position.line, error.message) for error in errors] == [
        (1, "The statement ends too early."),
        (2, "There is no rule or query Missing."),
        (2, "A ';' is missing."),
        (3, "x is not in scope."),
    ]
    assert [warning.position.line for warning in warnings] == [4]


def test_the_number_of_messages_is_bounded():
    assert len(mistakes("S = " + "Nope " * 1000)[0]) == len(mistakes("?;" * 1000)[0]) == limits.MISTAKES


def test_invisible_characters_are_named_and_never_printed():
    assert "U+200B ZERO WIDTH SPACE" in mistakes("S = :A\u200b;")[0][0].message
    assert "\x1b" not in str(mistakes("S = :A \x1b[2J;")[0][0])


def test_comparing_with_null_gets_a_warning():
    errors, warnings = mistakes("S = :A[v = null]; Q(x) :- x.v <> null")
    assert not errors
    assert [warning.hint for warning in warnings] == ["Use IS NULL."] * 2
