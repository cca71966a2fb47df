"""Random graphs with weights, and random queries `Q` that have value columns.

Besides those of `strategies`, nodes and relationships have these properties, which are the weights:
`price` (an integer from 0), `gain` (an integer of either sign), `ratio` (a float from 0 to 1), `drift` (a
float of either sign) and `day` (a date). The floats are small multiples of 1/8, so that their sums and
products are exact, and can be joined or grouped by.
"""

import datetime
from typing import NamedTuple

from .strategies import TYPES, RuleWriter, random_graph

MOST_NODES = 5
# No path is longer that goes down an acyclic graph and up again.
LONGEST = 2 * (MOST_NODES - 1)

# These never improve as a path grows, so a cycle does them no harm.
BEST = [
    "min(length(p))",
    "min(sum({}.price))",
    "min(sum({}.price))",
    "min(sum({}.ratio))",
    "max(min({}.gain))",
    "min(max({}.drift))",
    "min(max({}.day))",
    "max(min({}.day))",
    "max(product({}.ratio))",
]
ACYCLIC = [
    "max(length(p))",
    "max(sum({}.price))",
    "max(sum({}.gain))",
    "min(sum({}.gain))",
    "min(sum({}.drift))",
    "max(product({}.price))",
]
SUMS = ["count(p)", "count(p)", "sum(product({}.gain))", "sum(product({}.ratio))", "sum(product({}.drift))"]

RECURSIVE_BUT_REGULAR = [
    "S = :% S? | :a :% S | :a",
    "S = S? :% | S :a :a | :b",
    "S = :%[v AS x] L<x>?; L<u> = :%[v >= u, v AS y] L<y>?",
    "S = :%[v AS x] L<x>? | :a+; L<u> = (:%[v = u] | :%[w <= u]) L<u>?",
    "S = (:%+ | :a :%? | :%[v > 1])+",
    "S = (:%[v AS x] :%[v = x]* | :a)*",
]
RECIPES = [
    "S = :a S? ^:a",
    "S = :% S? ^:%",
    "S = (:c | :a[v AS x] S? :b[v = x])+",
    "S = (:c | :a[v AS x] S :b[v = x])*",
]
AMBIGUOUS = ["S = S S | :%", "S = :a S? :% | :% S? :a | :b", "S = (:a S :% | S :b)?", "S = :% S? S? :%?"]
FILTERS = [
    "~:a* ~:%?",
    "(~:% ~:%)* | ~:a",
    "~:%* ~:a ~:%*",
    "(~:%[v > 1] | ~:a)*",
    "(~:%[v AS x] ~:%[v >= x]*)?",
]


class Rules(NamedTuple):
    """Rules, and an expression that uses them. Sums over its paths may be refused unless `sure`."""

    text: str
    expression: str
    sure: bool


def some_weights(random):
    return {
        "price": random.randint(0, 6),
        "gain": random.randint(-4, 5),
        "ratio": random.randint(0, 8) / 8,
        "drift": random.randint(-12, 12) / 8,
        "day": datetime.date(2024, 1, random.randint(1, 9)),
    }


def weighted_graph(random, acyclic=True, max_edges=9, missing=0.0):
    """Each weight is left out with the chance `missing`."""

    def weights():
        return {name: value for name, value in some_weights(random).items() if random.random() >= missing}

    edges, nodes = random_graph(random, MOST_NODES, max_edges, acyclic)
    return [edge | weights() for edge in edges], [node | weights() for node in nodes]


def with_free_steps(random, graph, names=("price", "gain", "ratio", "drift", "day")):
    """The graph, in which one type and one label may have lost these weights altogether."""
    type_, label = random.choice([*TYPES, None, None]), random.choice(["R", None])

    def kept(row):
        is_free = row["type"] == type_ if "type" in row else label in row["labels"].split(";")
        return {name: value for name, value in row.items() if not (is_free and name in names)}

    return tuple([kept(row) for row in rows] for rows in graph)


def forwards(text):
    return text.replace("^", "").replace("~", "")


def regular_text(random):
    if random.random() < 0.4:
        return random.choice(RECURSIVE_BUT_REGULAR) + ";"
    writer = RuleWriter(random, bindings=random.random() < 0.5)
    writer.calls = []
    body = writer.bound(1, ()) if writer.bindings else writer.expression(2, ())
    return f"S = ({body}){random.choice(['', '+', '+', ' :%*'])};"


def any_text(random):
    if random.random() < 0.3:
        return random.choice(AMBIGUOUS) + ";"
    return RuleWriter(random, bindings=random.random() < 0.5).program()


def regular_rules(random):
    """On an acyclic graph, the matching paths of these and of the next two turn round at most once."""
    return Rules(forwards(regular_text(random)), random.choice(["S", "S", "^S", "S ^:a*", "^S :%"]), True)


def recipe_rules(random):
    return Rules(random.choice(RECIPES) + ";", random.choice(["S", "S", "^S"]), True)


def context_free_rules(random):
    return Rules(forwards(any_text(random)), random.choice(["S", "S", "^S", "S ^:a?"]), False)


def one_way_rules(random):
    return random.choice([regular_rules, regular_rules, recipe_rules, context_free_rules])(random)


def turning_rules(random):
    """Rules whose paths may go to and fro for ever."""
    regular = random.random() < 0.5
    return Rules(regular_text(random) if regular else any_text(random), "S", regular)


def measured(random, kinds):
    return random.choice(kinds).format(random.choice(["p", "p", "nodes(p)"]))


def measure_query(random, expression, kinds, witness=False, filtered=False):
    """`Q`, with a measure of the path `p` as the column `m`, and perhaps more aggregates after it."""
    ends = random.choice([("a", "b")] * 6 + [("a", ""), ("", "b"), ("a:P", "b"), ("a", ":P"), ("", "")])
    nodes = [end[0] for end in ends if end[:1].isalpha()]
    body = [f"p = ({ends[0]})-/ {expression} /->({ends[1]})"]
    if nodes and random.random() < 0.3:
        node = random.choice(nodes)
        further = [f"{node}.v > 1", f"({node})-/ ~:a /->(c)", f"NOT ({node})-/ :b /->()"]
        body.append(random.choice([*further, f"q = ({node})-/ :%* /->()"]))
    keys = random.choice([nodes] * 4 + [nodes[::-1], nodes[:1], nodes[1:], []])
    if nodes and random.random() < 0.15:
        keys = [*keys[:1], f"{nodes[-1]}.v AS kind"]
    items = [f"{measured(random, kinds)} AS m"]
    if random.random() < 0.3:
        items.append(f"{measured(random, kinds)} AS other")
    if nodes and random.random() < 0.2:
        items.append(f"{plain_aggregate(random, nodes)} AS plain")
    head = ", ".join(keys + items + ["p"] * witness)
    if filtered:
        return f"Also = {random.choice(FILTERS)};\nQ({head}) :- {', '.join(body)}, Also(p);"
    return f"Q({head}) :- {', '.join(body)};"


def plain_aggregate(random, nodes, values=()):
    node, distinct = random.choice(nodes), random.choice(["", "", "DISTINCT "])
    number = random.choice([f"{node}.price", f"{node}.drift", f"{node}.gain * $k", *values, *values])
    return random.choice(
        [f"{function}({distinct}{number})" for function in ("count", "sum", "sum", "avg", "min", "max")]
        + [f"count({distinct}{node})", f"{random.choice(['min', 'max'])}({node}.day)"]
    )


def aggregate_query(random, expression):
    """`Q`, with aggregates over nodes and their properties. It may be a union."""
    bodies = [
        "(a)-/ {} /->(b)",
        "(a)-/ {} /->(b), (b)-/ ~:% /->(c)",
        "(a)-/ {} /->(b), EXISTS c ((b)-/ ~:% /->(c))",
        "(a)-/ {} /->(b) OR (a)-/ :a /->(b)",
        "(a)-/ {} /->(b), NOT b:R",
        "p = (a)-/ {} /->(b)",
    ]
    keys = random.choice([["a"], ["a"], ["b"], ["a", "b"], [], ["a.v AS kind"], ["b.w + 1 AS kind", "a"]])
    count = random.choice([1, 2, 3] + [0] * bool(keys))

    def one():
        items = [f"{plain_aggregate(random, 'abb')} AS m{index}" for index in range(count)]
        return f"Q({', '.join(keys + items)}) :- {random.choice(bodies).format(expression)};"

    return "\n".join(one() for _ in range(random.choice([1, 1, 2])))


# Each binds `a`, `b` and `x`. `F` has one row for each pair, `G` has several, and `N` has one for each node.
VALUE_BODIES = [
    "F(a, b, x)",
    "F(a, b, x), x {sign} {number}",
    "F(a, b, x), {number} {sign} x",
    "F(a, b, x), x < {number} OR a:R",
    "F(a, b, x), NOT x {sign} {number}",
    "F(a, b, x), x {sign} b.price",
    "F(a, b, x), x IS NULL OR x > 2",
    "F(a, b, x), G(a, c, x)",
    "G(a, c, x), G(b, d, x)",
    "N(a, x), N(b, x)",
    "N(a, x), N(b, y), x {sign} y",
    "F(a, c, x), F(c, b, y), x + y {sign} {number}",
    "F(a, b, x), NOT G(a, b, x)",
    "G(a, b, x), NOT N(a, x)",
    "F(a, b, x), NOT EXISTS c, y (F(a, c, y), y < x)",
    "G(a, b, x), EXISTS y (N(b, y), y {sign} x)",
    "G(a, b, x), EXISTS c (G(c, b, x), c <> a)",
    "F(a, b, x), FORALL c, y (NOT G(a, c, y) OR y {sign} x)",
    "F(a, b, x) OR G(b, a, x)",
    "(F(a, b, x), x < {number}) OR (N(a, x), (a)-/ :a /->(b))",
    "N(a, x), (a)-/ F+ /->(b)",
    "G(a, b, x), (b)-/ ~:% N /->()",
]
VALUE_HEADS = ["a, b, x", "a, b, x", "x, b, a", "a, x", "x", "a, b", "a, x * 2 + b.gain AS y2, b"]


def value_query(random, expression):
    """`Q`, whose body takes values from the queries `F`, `G` and `N`."""
    numeric = [kind for kind in BEST + ACYCLIC if "day" not in kind] + ["min(sum({}.price))"] * 6
    comparison = {
        "sign": random.choice(["<", "<", "<=", ">", ">=", "=", "<>"]),
        "number": random.randint(1, 6),
    }
    head = random.choice(VALUE_HEADS)
    if random.random() < 0.35:
        head = f"{random.choice(['a, ', 'x, ', ''])}{plain_aggregate(random, 'ab', ['x'])} AS m"
    per_node = random.choice(["a.v AS m) :- a:Node", "count(b) AS m) :- (a)-/ ~:% /->(b)"])
    return "\n".join(
        [
            f"Q({head}) :- {random.choice(VALUE_BODIES).format(**comparison)};",
            f"F(a, b, {measured(random, numeric)} AS m) :- p = (a)-/ {expression} /->(b);",
            "G(a, b, b.v AS m) :- (a)-/ :%+ /->(b);",
            "G(a, b, a.w AS m) :- (a)-/ :a /->(b);",
            f"N(a, {per_node};",
        ]
    )
