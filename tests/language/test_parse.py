import pytest

from cfpq_neo4j import values
from cfpq_neo4j.errors import CfpqWarning, ProgramError
from cfpq_neo4j.grammar import expand
from cfpq_neo4j.language import choose_name, default_name, parse, require_single_path, show, tree
from cfpq_neo4j.values import conditions as c
from tests.support.mistakes import mistakes
from tests.support.shared import cases

A, B, C = (tree.Step(c.Names((name,))) for name in "ABC")
ALL_CASES = [case for file in ("rules", "bindings", "queries", "tuples") for case in cases(f"{file}.json")]


def body(text):
    return parse(text).statements[0].body


def condition(text):
    return body(f"S = :A[{text}]").condition


@pytest.mark.parametrize("case", ALL_CASES)
def test_worked_cases_are_accepted_or_refused(case):
    errors, _ = mistakes(case["program"])
    reason = case.get("error", "")
    if reason == "missing parameter":
        with pytest.raises(ProgramError, match="has no value"):
            expand(parse(case["program"]), tree.Call(case["name"]), {})
    else:
        assert bool(errors) == (bool(reason) and not reason.startswith("undecidable"))


def test_precedence_in_paths():
    assert body("S = ~:A* :B | ^:C{2,}") == tree.Choice(
        (tree.Sequence((tree.Repeat(tree.EitherWay(A), 0, None), B)), tree.Repeat(tree.Reversed(C), 2, None))
    )
    assert body("S = :A+?{,5}") == tree.Repeat(tree.Repeat(tree.Repeat(A, 1, None), 0, 1), 0, 5)
    assert body("S = (:A, _, ^:B)") == tree.Tuple((A, None, tree.Reversed(B)))


def test_precedence_in_conditions():
    a, b, d, e = (c.IsNull(c.Property(name)) for name in "abde")
    written = "NOT a IS NULL AND b IS NULL OR d IS NULL, e IS NULL"
    assert condition(written) == c.And((c.Or((c.And((c.Not(a), b)), d)), e))
    one, two, three = map(c.Literal, (1, 2, 3))
    assert condition("v = 1 - 2 * 3 -1").right == c.Arithmetic(
        "-", c.Arithmetic("-", one, c.Arithmetic("*", two, three)), one
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-9223372036854775808", -(2**63)),
        ("0x1F", 31),
        ("1_000", 1000),
        ("1e3", 1000.0),
        ("-.5E-1", -0.05),
        ("TRUE", True),
        (r"'it\'s\n\u00e9\ud83d\ude00'", "it's\né😀"),
        ('"a;b//c"', "a;b//c"),
        ("[1, ['x', null], []]", (1, ("x", None), ())),
        ("Date ( '2024-02-29' )", values.parse_date("2024-02-29")),
        ("datetime('2024-01-01T10:00+01:00')", values.parse_datetime("2024-01-01T10:00+01:00")),
        ("duration('P1DT2H')", values.parse_duration("P1DT2H")),
    ],
)
def test_literals(text, value):
    assert condition(f"v = {text}").right == c.Literal(value)


@pytest.mark.parametrize(
    "word", ["CONTAINS", "in", "Derive", "from", "length", "AND", "or", "as", "date", "is"]
)
def test_keywords_are_names_where_only_a_name_can_stand(word):
    program = parse(
        f"{word} = :{word} @{word}[{word} > 1, {word} AS {word}] :{word}[{word} = {word}] {word}?;"
        f"Q({word}) :- {word}:{word}, {word}.{word} = 1, {word}({word}, {word});"
        f"DERIVE :{word}2 FROM {word} WITH LENGTH"
    )
    assert [statement.name for statement in program.statements] == [word, "Q", word]


def test_a_name_may_start_with_a_keyword():
    assert condition("note = 1 OR order_id = 2").operands[1].left == c.Property("order_id")
    assert body("Q(notes) :- notes:P").variable == "notes"


def test_in_looks_into_a_property_unless_the_list_is_a_variable():
    assert condition("'x' IN tags") == c.Compare("IN", c.Literal("x"), c.Property("tags"))
    first, second = body("S = :A[k AS x, all AS l] :B[x IN tags, k IN l]").items[1].condition.operands
    assert first == c.Compare("IN", c.Variable("x"), c.Property("tags"))
    assert second == c.Compare("IN", c.Property("k"), c.Variable("l"))


def test_an_argument_is_a_term_exactly_where_the_callee_takes_a_value():
    program = parse("Pass<p, q> = Use<q, p>; Use<E, v> = E :A[w = v]; x = :B; S = :A[w AS x] Pass<x, x>")
    assert program.rules("Pass")[0].body.arguments == (tree.Call("q"), c.Variable("p"))
    assert program.rules("S")[0].body.items[1].arguments == (c.Variable("x"), tree.Call("x"))


def test_atoms_over_paths_are_told_from_those_over_nodes():
    text = "Q(x, p) :- p = (x:P:!R)-/ :A /->(), (q = (:P)-/ :B /->(x) AND EL(p, q)), S(p), S(x, x); S = :A"
    query = parse(text).statements[0]
    kinds = [tree.Pattern, tree.Pattern, tree.PathComparison, tree.PathAtom, tree.Atom]
    assert [type(part) for part in query.body.operands] == kinds
    assert query.paths == {"p"}
    assert query.body.operands[0].source == tree.End("x", (c.Names(("P",)), c.Names(("R",), True)))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("Q(x, p) :- EXISTS y (P, y:L)", "Q(x, p) :- P, y:L"),
        ("Q(x, y) :- P, EXISTS z, q (R, el(p, q))", "Q(x, y) :- P, R, el(p, q)"),
        ("Q(x, y) :- NOT (P, EXISTS z (R), el(p, q))", "Q(x, y) :- NOT EXISTS z (P, R, el(p, q))"),
        ("Q(x) :- EXISTS y (EXISTS p (P, S(p)))", "Q(x) :- EXISTS y (P, S(p))"),
    ],
)
def test_exists_may_stand_between_a_path_and_its_uses(written, meant):
    def query(text):
        text = text.replace("P", "p = (x)-/ :A /->(y)").replace("R", "q = (z)-/ :B /->()")
        return parse(f"{text}; S = :A").statements[0]

    assert query(written) == query(meant)


def test_derive_options_come_in_any_order():
    derive = parse("S = :A; derive :`T 1` from S with witness undirected without loops").derives[0]
    assert derive == tree.Derive("T 1", "S", True, True, True, True)


@pytest.mark.parametrize(
    "saved",
    [
        "\ufeffS = :A // one\r\n  :B;\r\n",
        "S = :A // one\r  :B;\r",
        "S\u00a0=\u00a0:A\u202f:B\t;\x0c",
        ";; /* ; ' */ S = :A :B // it's; the end",
    ],
)
def test_programs_as_people_save_them(saved):
    assert parse(saved).statements == parse("S = :A :B").statements


def test_a_program_is_named_after_its_file():
    assert parse("S = :A", file="some/family.cfpq").name == "family"
    assert parse("S = :A", name="other", file="family.cfpq").name == "other"


def test_the_name_to_evaluate():
    program = parse("W<X> = X; T = (:A, :B); DERIVE :R FROM S; S = Hop; Hop(x, y) :- x = y")
    assert default_name(program) == choose_name(program, None) == "S"
    for name, message in [("W", "needs arguments"), ("T", "tuple rule"), ("hop", "Did you mean Hop")]:
        with pytest.raises(ProgramError, match=message):
            choose_name(program, name)
    with pytest.raises(ProgramError, match="no single path"):
        require_single_path(program, "Hop")
    with pytest.raises(ProgramError, match="no query"):
        default_name(parse("// nothing"))


def test_rules_that_match_nothing_get_a_warning_each():
    with pytest.warns(CfpqWarning) as caught:
        parse("Up = :A Up; User = :B Up; Fine = Up? | User; W<X> = X W<X>?")
    assert [str(one.message).split(": ")[1].split("\n")[0] for one in caught] == [
        "Up can match nothing.",
        "User can match nothing.",
    ]


def test_show_adds_the_parentheses_that_matter():
    text = "S = :A[NOT (a = 1 OR b = 2) OR (c - 1) * 2 > -(1 - $`x y`), `not` IN [1, $p]] :`a``b`;"
    assert show(parse(text).statements[0]) == text
