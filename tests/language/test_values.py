"""What value columns and the new expressions parse to, and what keeps its older meaning beside them."""

import pytest

from cfpq_neo4j import check
from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.language import parse, show, tree
from cfpq_neo4j.values import conditions as c
from tests.support.mistakes import mistakes

FARE = "Fare(a, b, min(sum(p.price)) AS price, p) :- p = (a)-/ :F+ /->(b);"


def first(text):
    return parse(text).statements[0]


def test_a_head_holds_aggregates_and_measures():
    query = first(
        "Q(a, COUNT(DISTINCT b) AS n, p, Max(Min(nodes(p).cap)) AS cap, count(p) AS ways, a.age + 1 AS age) "
        ":- p = (a)-/ :R+ /->(b)"
    )
    values = ("n", "cap", "ways", "age")
    assert query.head == tree.Head(("a", "n", "p", "cap", "ways", "age"), ("a",), ("p",), values)
    assert [item.value for item in query.items] == [
        tree.Aggregate("count", c.Variable("b"), distinct=True),
        tree.Aggregate("max", tree.PathMeasure("min", "p", c.Property("cap"), of_nodes=True)),
        tree.Aggregate("count", tree.PathMeasure("path", "p")),
        c.Arithmetic("+", c.Property("age", "a"), c.Literal(1)),
    ]


def test_kinds_pass_from_query_to_query_in_any_order():
    query = first(f"Q(w, a) :- R(a, w), Fare(a, b, v), v <> w, a <> b; R(x, u) :- Fare(x, y, u); {FARE}")
    assert query.items == (tree.Item("w", c.Variable("w")),) and query.value_variables == {"v", "w"}
    assert query.body.operands[2:] == (
        tree.Holds(c.Compare("<>", c.Variable("v"), c.Variable("w"))),
        tree.SameNode("a", "b", negated=True),
    )


def test_a_less_than_sign_is_told_from_arguments():
    body = first(
        f"Q(a) :- Fare(a, b, v), v < 5, (a)-/ L<5> /->(b), v<$k, L<5>(a, b), v < 3, a.w > (v + 1); {FARE}"
        "L<n> = :F[w < n]"
    ).body
    kinds = [tree.Atom, tree.Holds, tree.Pattern, tree.Holds, tree.Atom, tree.Holds, tree.Holds]
    assert list(map(type, body.operands)) == kinds


def test_no_word_is_reserved():
    program = parse(
        "count(sum, distinct) :- size(sum, distinct), nodes = (sum)-/ size /->(length), length.abs > 0;"
        "size = :A[size > 1, toLower AS count] :B[distinct = count];"
        "Q(count(distinct) AS as) :- count(a, distinct)"
    )
    assert program.head("count").nodes == ("sum", "distinct")
    assert program.queries("Q")[0].items[0].value == tree.Aggregate("count", c.Variable("distinct"))


def test_older_tokens_keep_their_meaning():
    assert show(first("S =~:%/* a */ :B[v = 4/2// b\n%3]")) == "S = ~:% :B[v = 4 / 2 % 3];"


@pytest.mark.parametrize(
    ("callee", "kind"),
    [("M<v> = :A[w = v]", c.Arithmetic), ("M<X> = X", tree.Sequence), ("M<X> = :A", tree.Sequence)],
)
def test_the_callee_decides_between_arithmetic_and_a_path(callee, kind):
    (argument,) = first(f"R<r, s> = M<r * s + r>; {callee}").body.arguments
    assert type(argument) is kind


@pytest.mark.parametrize("text", ["a + b * a", "(a + b) * a", "abs(a) * b + abs(a * b)", "coalesce(a, b)"])
def test_arithmetic_that_reads_like_a_path_keeps_its_precedence(text):
    (argument,) = first(f"R<a, b> = M<{text}>; M<v> = :A[w = v]").body.arguments
    assert argument == first(f"R<a, b> = :A[w = {text}]").body.condition.right


def test_a_long_product_is_held_to_the_limit_on_nesting():
    (error,), _ = mistakes(f"R<a> = M<{' * '.join('a' * 3000)}>; M<v> = :A[w = v]")
    assert isinstance(error, LimitError)


def test_a_chain_is_a_conjunction():
    chain = first("Q(a) :- (a)-/ :A /->(b:P)-/ :B | :C /->(:R)-/ :D /->(c)")
    assert chain == first("Q(a) :- (a)-/ :A /->(b:P), (b)-/ (:B | :C) @R (:D) /->(c)")


def test_an_aggregate_does_not_count_what_an_opened_exists_names():
    query = first("Q(count(a) AS n) :- p = (a)-/ :A /->(), EXISTS z (q = (z)-/ :B /->(), el(p, q))")
    assert isinstance(query.body, tree.Exists) and query.body.variables == ("z",)


def test_following_the_hint_about_a_length_ends_the_errors():
    derive = "DERIVE :T FROM Q WITH LENGTH"
    (error,), _ = mistakes(f"Q(x, y) :- (x)-/ :A /->(y); {derive}")
    followed = error.hint.partition(": ")[2].replace("…", ":A")
    assert mistakes(f"{followed} {derive}") == ([], [])


@pytest.mark.parametrize(
    ("rules", "warns"),
    [
        ("Own<r> = :O[ratio AS s] Own<r * s>?", True),
        ("H<n> = @[0 = n] | :A H<n - 1>", True),
        ("A<n> = :A B<n + 1>?; B<m> = :B A<m>", True),
        ("H<n> = @[0 < n]? :A H<n - 1>?", True),
        ("W<left> = :R[km <= left, km AS k] W<left - k>?", False),
        ("A<n> = :A B<n + 1>?; B<m> = :B[9 > m] A<m>", False),
        ("H<n> = :A H<(n + 1) % 5>?", False),
        ("L<t> = :A[time AS u] L<u + 1>?", False),
    ],
)
def test_an_unbounded_counter_gets_a_warning(rules, warns):
    errors, warnings = mistakes(rules)
    assert not errors
    assert [warning.message.startswith("Nothing bounds") for warning in warnings] == [True] * warns


@pytest.mark.parametrize(
    ("condition", "refused"),
    [
        ("left > 0", True),
        ("left IS NULL", True),
        ("0 < left", False),
        ("THIS.left > 0", False),
        ("left = left", False),
        ("left IN tags", False),
    ],
)
def test_a_variable_left_of_an_operator_is_refused(condition, refused):
    errors = check(f"R<left> = :A[{condition}]").errors
    assert ["write ?left" in error.hint for error in errors] == [True] * refused
