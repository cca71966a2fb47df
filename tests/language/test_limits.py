"""Past a limit comes a refusal, and just inside it every stage copes."""

import subprocess
import sys

import pytest

from cfpq_neo4j import explain
from cfpq_neo4j.api.analysis import check
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.language import arrows, limits, parse, parse_parameter, parse_selector
from cfpq_neo4j.values.functions import call

DEEP = 3000


def chain(template, count, last):
    return "".join(template.format(i=i, j=i + 1) for i in range(count)) + last.format(i=count)


def nested_brackets(count):
    opens = " ".join(f":a[v AS x{i}]" for i in range(count))
    return opens + " " + " ".join(f":b[v = x{i}]" for i in reversed(range(count)))


TOO_LARGE = {
    "characters": "S = :a;" + " " * limits.CHARACTERS,
    "parentheses": "S = " + "(" * DEEP + ":a" + ")" * DEEP,
    "reversals": "S = " + "^" * DEEP + ":a",
    "stacked repetitions": "S = :a" + "*" * DEEP,
    "negations": "Q(x) :- " + "NOT " * DEEP + "x:P",
    "sums": "S = :a[v = " + "1 + " * DEEP + "1]",
    "lists": "S = :a[v = " + "[" * DEEP + "]" * DEEP + "]",
    "arguments": "W<X> = X; S = " + "W<" * DEEP + ":a" + ">" * DEEP,
    "count": "S = :a{1000001}",
    "digits": "S = :a{" + "9" * 10_000 + "}",
    "variables": "S = " + nested_brackets(limits.VARIABLES_IN_SCOPE + 1),
    "queries": chain("Q{i}(x) :- Q{j}(x);", limits.QUERY_NESTING, "Q{i}(x) :- x:P"),
    "doubling arguments": chain("R{i}<X> = R{j}<X X>;", 60, "R{i}<X> = X; S = R0<:a>"),
    "deepening arguments": chain("R{i}<X> = R{j}<X? :b>;", 200, "R{i}<X> = X; S = R0<:a>"),
    "doubling by ~": "S = " + "~(:a " * 30 + ")" * 30,
    "permutations": "R<A,B,C,D,E,F,G,H> = A | R<B,A,C,D,E,F,G,H> | R<B,C,D,E,F,G,H,A>;",
}

UNDER_CAPS = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from cfpq_neo4j.api.analysis import check
from cfpq_neo4j.errors import LimitError
for text in sys.stdin.read().split("\\0"):
    print(*(isinstance(error, LimitError) for error in check(text).errors))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on the address space")
def test_refusals_need_little_memory_and_time():
    command, texts = [sys.executable, "-c", UNDER_CAPS], "\0".join(TOO_LARGE.values())
    done = subprocess.run(command, input=texts, capture_output=True, text=True, check=True)
    assert dict(zip(TOO_LARGE, done.stdout.splitlines(), strict=True)) == dict.fromkeys(TOO_LARGE, "True")


ROOM = limits.NESTING - 5
JUST_INSIDE = {
    "parentheses": "S = " + "(" * ROOM + ":a" + ")" * ROOM,
    "sequences": "S = " + "(:a " * (ROOM // 2) + ")" * (ROOM // 2),
    "loops": "S = " + "^(:a | :b " * (ROOM // 5) + ")*" * (ROOM // 5),
    "stacked repetitions": "S = :a" + "{1,2}" * ROOM,
    "negations": "S(x) :- " + "NOT " * ROOM + "x:P",
    "sums": "S = :a[v = " + "1 + " * ROOM + "1]",
    "brackets": "S = " + nested_brackets(limits.VARIABLES_IN_SCOPE),
    "count": "S = :a{1000000}",
    "a chain of rules": chain("R{i} = :a R{j};", 1100, "R{i} = :b"),
    "a chain of queries": chain("Q{i}(x) :- NOT Q{j}(x);", limits.QUERY_NESTING - 1, "Q{i}(x) :- x:P"),
}


@pytest.mark.parametrize("text", JUST_INSIDE.values(), ids=JUST_INSIDE)
def test_large_programs_are_checked_and_planned(text):
    assert not check(text).errors
    assert "Plan" in str(explain(text))


@pytest.mark.parametrize("read", [parse_parameter, lambda text: parse_selector(f"{{a: {text}}}")])
def test_arguments_have_the_same_limits(read):
    with pytest.raises(LimitError):
        read("[" * DEEP + "]" * DEEP)
    with pytest.raises(LimitError):
        read("1" * (limits.CHARACTERS + 1))


def test_a_time_limit_is_not_remembered_as_a_mistake_of_the_program():
    with pytest.raises(LimitError, match="time limit"), Budget(seconds=0).during("parsing"):
        parse("Late = :a;")
    assert parse("Late = :a;").rules("Late")


def test_long_texts_that_nearly_match_a_pattern():
    """Each would take many minutes if its pattern went back over the text at every character."""
    size = limits.CHARACTERS - 10
    unclosed = "'" + "\\'" * (size // 2)
    assert parse_parameter(unclosed) == unclosed
    assert not parse_selector("(" + " " * size + "+").typed
    assert not arrows.OPERATORS.search("(a " * (size // 3))
    assert call("tointeger", "1" * size + "x") is None
