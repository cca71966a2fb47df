import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from cfpq_neo4j.analysis.containment.decide import decide
from cfpq_neo4j.budget import Budget
from tests.support.oracle import Oracle
from tests.support.query_strategies import QueryWriter
from tests.support.questions import decidable_question, is_refuted
from tests.support.shared import SHARED
from tests.support.strategies import PARAMS, RuleWriter, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

EQUAL_LENGTH = "(x, y) :- p = (x)-/ :a+ /->(m), q = (m)-/ :b+ /->(y), el(p, q)"
CLIQUE = ", ".join(f"(v{i})-/ :a{'+' * (j == 5)} /->(v{j})" for j in range(6) for i in range(j))

# Each program, with the answers for "A in B" and "B in A".
PAIRS = [
    # Rules in regular rules
    ("A = :p; B = :p ^:p :p", "yes", "no"),
    ("A = :a{1,30}; B = :a+", "yes", "no"),
    ("A = :a A? :b; B = :a+ :b+", "yes", "no"),
    ("A = :a A? ^:a; B = (~:a ~:a)+", "yes", "no"),
    ("A = :a* ; B = B :a | ()", "yes", "yes"),
    ("A = (:a | :b)*; B = (:a* :b)* :a*", "yes", "yes"),
    ("A = :%; B = :a | :!a", "yes", "yes"),
    ("A = :!(a|b); B = :!a", "yes", "no"),
    ("A = :a; B = @P :a | @!P :a", "yes", "yes"),
    ("A = @P @!P; B = :a", "yes", "no"),
    ("A = @P :a ^:a; B = @(P|R) :a ^:a :a ^:a", "yes", "no"),
    ("A = :a+; B = :a*", "yes", "no"),
    # Conditions and bindings
    ("A = :a[v > 3, w IN [1, 2]]; B = :a[v >= $k, w < 5 OR u = 1]", "yes", "no"),
    ("A = :a[v AS x] :a[v > x]; B = :a[v AS y] :a[v >= y]", "yes", "no"),
    ("A = :a[on > date('2020-01-01'), code STARTS WITH '0']; B = :a[code = '0']", "no", "no"),
    ("A = :a :a; B = :?t :?t", "yes", "no"),
    ("A = @[THIS AS n] :a :a @[THIS = n]; B(x, y) :- x = y, (x)-/ :a /->()", "yes", "no"),
    ("A = (:c[i AS s] A :r[i = s])*; B = (:z | :c[i AS k] B :r[i = k])*", "yes", "no"),
    ("A = L<1>; L<t> = :a[v > t, v AS u] L<u>?; B = :a[v IS NOT NULL]+", "yes", "no"),
    # Rewriting a recursive rule
    ("A = :a A? :b; B = :a B :b | :a :b", "yes", "yes"),
    ("A = :f+; B = :f | B B", "yes", "yes"),
    # Finitely many shapes
    ("A = :a{2} :b{2} | :a{5} :b{5}; B = :a B? :b", "yes", "no"),
    ("A(x) :- (x)-/ :a /->(y), (y)-/ :a /->(x); B(x) :- (x)-/ :a{6} /->(x)", "yes", "no"),
    ("A = :a | :b; B(x, y) :- (x)-/ :a /->(y), (x)-/ ~:a+ /->(y); B(x, y) :- (x)-/ :b /->(y)", "yes", "yes"),
    ("A = :a; B(x, y) :- (x)-/ :a /->(y), x <> y OR (x)-/ :a :a /->(y)", "yes", "yes"),
    ("H(x, y) :- (x)-/ :a /->(y), (x)-/ :b /->(y); A = H{1,2}; B = :a :b?", "yes", "no"),
    (f"A = :a{{3}} :b{{3}}; B{EQUAL_LENGTH}", "yes", "no"),
    # Conjunctions that map
    ("A(x, y) :- (x)-/ :a+ /->(m), (y)-/ ^:b* /->(m); B = :a :a* :b*", "yes", "yes"),
    (
        "A(x) :- (x)-/ :a+ /->(y:P), (x)-/ :b+ /->(y); B(x) :- (x)-/ :%* /->(z), z:P, (x)-/ :b /->()",
        "yes",
        "no",
    ),
    ("A() :- (x)-/ :a+ /->(x); B() :- ()-/ :a /->()", "yes", "no"),
    (f"A(v0) :- {CLIQUE}; B(x) :- (x)-/ :a /->(y), (x)-/ :a+ /->(z), (y)-/ :a* /->(z)", "yes", "no"),
    (
        f"A{EQUAL_LENGTH.replace('el', 'eq').replace(':b', ':%')}; B{EQUAL_LENGTH.replace(':b', ':%')}",
        "yes",
        "no",
    ),
    # Regular conjunctions that do not map
    ("A(x) :- (x)-/ :a+ /->(x); B(x) :- (x)-/ (:a :a :a)+ /->(x)", "yes", "yes"),
    ("A() :- (x)-/ :a+ /->(x); B() :- ()-/ :a{4} /->()", "yes", "no"),
    ("A = :a+ :b+; B(x, y) :- (x)-/ :a+ /->(z), (z)-/ :b+ /->(y), (z)-/ :b /->()", "yes", "yes"),
    ("A = :a A? :b; B(x, y) :- (x)-/ :a+ /->(z), (z)-/ :b+ /->(y), ()-/ :a /->(z)", "yes", "no"),
    (
        "A = @P :a* @!P; B(x, y) :- (x)-/ :a* /->(u:P), (u)-/ :a /->(v:!P), (v)-/ :a* /->(y), (u)-/ :% /->()",
        "yes",
        "no",
    ),
    ("A(x, y) :- (x)-/ :a* /->(y), x <> y; B = :a+", "yes", "no"),
    # Constraints on named paths
    ("A(x, y) :- p = (x)-/ :a+ /->(z), q = (z)-/ :a* /->(y), el(p, q); B = (:a :a)*", "yes", "no"),
    ("A(x, y) :- p = ()-/ :a ^:b /->(), q = (x)-/ ~:%* /->(y), prefix(p, q); B = :a ~:%*", "yes", "no"),
    ("R = (:a{3})*; A = (:a{6})*; B(x, y) :- p = (x)-/ (:a :a)* /->(y), R(p)", "yes", "yes"),
    ("R = :a*; A = :a* :!a :%*; B(x, y) :- p = (x)-/ :%* /->(y), NOT R(p)", "yes", "yes"),
    ("A(x, y) :- p = (x)-/ :a? /->(y), q = (x)-/ () /->(x), NOT el(p, q); B = :a+", "yes", "no"),
    ("A(x) :- p = (x)-/ :% /->(), q = (x)-/ :% /->(), NOT eq(p, q); B(x) :- (x)-/ :!a /->()", "yes", "no"),
    ("A(x) :- p = (x)-/ :!a /->(), q = (x)-/ :!a /->(), NOT eq(p, q); B(x) :- (x)-/ :b /->()", "no", "no"),
    (
        "T = (:?t, :?t) (:%, _)*; A(x) :- p = (x)-/ :%+ /->(), q = ()-/ :b /->(), ALIGNED T(p, q);"
        "B(x) :- (x)-/ :b /->()",
        "yes",
        "yes",
    ),
    # Negations
    ("A(x) :- x:P, NOT (x)-/ :a+ /->(); B(y) :- NOT EXISTS z ((y)-/ :a :a /->(z))", "yes", "no"),
    ("A(x) :- FORALL y (NOT (x)-/ :a* /->(y) OR y:P); B(x) :- NOT (x)-/ :a @!P /->()", "yes", "no"),
    # Searching
    ("A = :a[d = duration('P2D')]; B = :a[d = duration('P1D')]", "no", "no"),
    (f"A{EQUAL_LENGTH}; B = :a{{1,8}} :b+", "no", "no"),
    ("A(x, y) :- (x)-/ :a+ /->(y), (x)-/ :b /->(y); B(x, y) :- (x)-/ :a{1,30} /->(y), x <> y", "no", "no"),
    ("A(x, y) :- p = (x)-/ :%* /->(y), S(p); S = :a S? :b; B = :a{1,3} :b*", "no", "no"),
    ("A(x, y) :- (x)-/ :a /->(y), NOT (x)-/ :b /->(y); B = :a", "yes", "no"),
]


def assert_shown(program, has, lacks, example):
    oracle = Oracle(program, example.edge_rows(), example.node_rows(), PARAMS, len(example.edges))
    assert example.row in oracle.rows(has) - oracle.rows(lacks)


@pytest.mark.parametrize(("text", "forwards", "backwards"), PAIRS)
def test_answers(text, forwards, backwards):
    program = cfpq.parse(text)
    for a, b, expected in (("A", "B", forwards), ("B", "A", backwards)):
        result = cfpq.contains(program, a, b, params=PARAMS)
        assert result.answer == expected, result.reason
        if expected == "no":
            graph = cfpq.from_pandas(result.edges, result.nodes)
            has, lacks = (graph.query(program, name, params=PARAMS).values.tolist() for name in (a, b))
            assert list(result.example.row) in has and list(result.example.row) not in lacks


def test_the_counter_example_is_as_long_as_it_must_be():
    assert len(cfpq.contains("A = :a+; B = :a{1,30}", "A", "B").edges) == 31


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"A{EQUAL_LENGTH}; B = :a B? :b", "B is not regular"),
        (f"A = :a A? :b; B{EQUAL_LENGTH}", "B compares paths"),
        ("A = :a; B(x, y) :- NOT EXISTS z (z = x, NOT (z)-/ :a /->(y))", "B has a negation"),
        ("A = :a{1000000}{1000}; B = :a{1,999999}", "bound on work"),
    ],
)
def test_what_stays_unknown_says_why(text, reason):
    verdict = decide(cfpq.parse(text), "A", "B", {}, Budget(), effort=0.02)
    assert verdict.answer == "unknown"
    assert reason in verdict.reason


@pytest.mark.skipif(not SHARED.exists(), reason="../shared/faults/contains is not there")
def test_the_known_questions():
    texts = [file.read_text(encoding="utf-8") for file in sorted(SHARED.glob("faults/contains/*.cfpq"))]
    assert len(texts) >= 11
    assert [cfpq.contains(text, "A", "B").answer for text in texts] == [
        t.split("\n")[0].split()[-1] for t in texts
    ]


def test_paths_in_a_head_are_said_to_be_ignored():
    result = cfpq.contains("A(x, y, p) :- p = (x)-/ :a /->(y); B = :a ^:a :a", "A", "B")
    assert result and "Only the nodes were compared" in result.reason


def test_a_timeout_gives_unknown_as_the_command_does():
    result = cfpq.contains("A = :a{1000000}{1000}; B = :a{1,999999}", "A", "B", timeout=0.01)
    assert result.answer == "unknown" and "time limit" in result.reason


def test_equivalence():
    assert cfpq.contains("A = :a+; B = :a* :a", "A", "B", equivalent=True)
    result = cfpq.contains("A = :a+; B = :a*", "A", "B", equivalent=True)
    assert not result and "an answer of B and not of A" in result.reason


def test_rows_must_have_one_size():
    with pytest.raises(cfpq.InputError, match="1 node column"):
        cfpq.contains("A(x) :- x:P; B = :a", "A", "B")


def assert_right(text, random, effort=0.03):
    """The answer, once the oracle has found nothing against it."""
    program = cfpq.parse(text)
    verdict = decide(program, "A", "B", PARAMS, Budget(), effort)
    if verdict.answer == "no":
        assert_shown(program, "A", "B", verdict.example)
    if verdict.answer == "yes":
        for _ in range(6):
            oracle = Oracle(
                program, *random_graph(random, max_nodes=5, max_edges=random.choice([4, 8])), PARAMS
            )
            assert oracle.rows("A") <= oracle.rows("B")
    return verdict.answer


def varied(text, random):
    """Nearly the same text, so that containment often holds and often just fails."""
    swaps = [("*", "+"), ("+", "*"), (":a", ":%"), (":%", ":a"), (":b", "~:b"), ("~", "^"), ("^", "")]
    swaps += [
        (" > ", " >= "),
        (" <= ", " < "),
        ("@P", "@(P|R)"),
        ("@!R", "@P"),
        (":a", ":!b"),
        ("w = ", "v = "),
    ]
    old, new = random.choice([swap for swap in swaps if swap[0] in text] or [("", "")])
    parts = text.split(old) if old else [text]
    at = random.randrange(1, len(parts)) if len(parts) > 1 else 1
    return old.join(parts[:at]) + new + old.join(parts[at:])


@pytest.mark.parametrize(
    ("program", "reason"),
    [
        ("A(x, x.v AS v) :- x:P; B(x, x.w AS v) :- x:P", "A has values"),
        ("N(x, count(y) AS n) :- (x)-/ :a /->(y); A = N :a; B = :a", "N has values"),
        ("A = L<1>; L<n> = :a[v = n] L<n + 1>?; B = :a[v = 1]+", "L calculates the argument n + 1"),
        ("A = :a[v = 1]; B = :a[toString(v) = '1']", "B uses toString(v)"),
        ("A = :a[v = 1]; B = :a[v / 2 = 0]", "B uses v / 2"),
    ],
)
def test_values_are_left_unknown(program, reason):
    found = cfpq.contains(program, "A", "B")
    assert found.answer == "unknown" and reason in found.reason


def test_a_parameter_as_a_count_is_compared():
    program = "A = :a{1,$n}; B = :a{1,3}"
    assert [cfpq.contains(program, "A", "B", params={"n": n}).answer for n in (3, 4)] == ["yes", "no"]


def with_variant(text, name, random):
    """The program, and a varied copy with other names, whose `name` is called B."""
    copy = re.sub(r"\b([STWLQ]|Hop|Test)\b", r"\g<1>2", text)
    variant = varied(copy, random)
    both = f"{text}\n{copy if cfpq.check(variant).errors else variant}"
    return re.sub(rf"\b{name}2\b", "B", re.sub(rf"\b{name}\b", "A", both))


randoms = st.randoms(use_true_random=True)


@given(randoms)
def test_random_rules(random):
    assert_right(with_variant(RuleWriter(random, random.random() < 0.5).program(), "S", random), random)


@settings(max_examples=settings().max_examples // 2)
@given(randoms)
def test_random_queries(random):
    assert_right(with_variant(QueryWriter(random).program(), "Q", random), random)


def plain(random, depth, calls=()):
    """An expression without conditions."""
    if not depth:
        return random.choice([":a", ":a", "^:a", ":b", "~:a", "^:b", ":%", ":!a", "@P", "@!P", "()", *calls])
    one, other = plain(random, depth - 1, calls), plain(random, random.randrange(depth), calls)
    forms = [f"{one} {other}"] * 3 + [f"({one} | {other})", f"({one}){random.choice(['*', '+', '?', '{2}'])}"]
    return random.choice(forms)


@given(randoms)
def test_a_rule_in_a_regular_rule_is_always_decided(random):
    narrow = plain(random, 2)
    wide = random.choice([varied(narrow, random), f"({narrow}) ^({narrow}) ({narrow})", plain(random, 3)])
    loop = random.choice(["", f"| {plain(random, 0)} B", f"| B {plain(random, 1)}"])
    recursion = random.choice(["", f"| {plain(random, 1, ['A'] * 9)}", "| :a A ^:a"])
    assert assert_right(f"A = {narrow} {recursion}; B = {wide} {loop}", random, effort=1) != "unknown"


@given(randoms)
def test_finitely_many_shapes_are_always_decided(random):
    def query(name, finite):
        def path():
            text = plain(random, random.choice([0, 0, 1]), [] if finite else ["N"])
            return text.replace("*", "?").replace("+", "") if finite else random.choice([text, "~:%*", ":a*"])

        ends = [(random.choice("xyz"), random.choice("xyz")) for _ in range(random.choice([1, 2, 3]))]
        return f"{name}(x, y) :- {', '.join(f'({s})-/ {path()} /->({t})' for s, t in ends)};"

    text = query("A", True) + query("B", False) + query("B", False) + "N = (:% N ^:%)?"
    assert assert_right(text, random, effort=1) != "unknown"


@given(randoms)
def test_regular_conjunctions_are_always_decided(random):
    program = cfpq.parse(decidable_question(random))
    result = cfpq.contains(program, "A", "B")
    assert result.answer != "unknown" and not is_refuted(program, result, random)


@settings(max_examples=settings.default.max_examples // 4)
@given(randoms)
def test_conjunctions_whose_atoms_map_are_always_proved(random):
    atoms = [
        (random.choice("xyzw"), plain(random, 1), plain(random, 1), random.choice("xyzw")) for _ in range(4)
    ]

    def written(number, source, first, second, target, extra=""):
        return random.choice(
            [
                f"({source})-/ {first} {second} {extra} /->({target})",
                f"({target})-/ ^({first} {second}) /->({source})",
                f"({source})-/ {first} {extra} /->(m{number}), ({target})-/ ^({second}) /->(m{number})",
            ]
        )

    narrow = ", ".join(written(number, *atom) for number, atom in enumerate(atoms))
    wide = ", ".join(written(number, *atom, "| :c+") for number, atom in enumerate(random.sample(atoms, 3)))
    assert assert_right(f"A(x, y) :- {narrow}; B(x, y) :- {wide}", random, effort=1) == "yes"
