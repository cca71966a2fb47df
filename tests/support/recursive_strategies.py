"""Random recursive programs, for the graphs of `value_strategies`.

`U` and `V` are sets of nodes, `B` has pairs, `N` and `M` aggregate for a node and for a pair, `At`
calculates, and `R` is a rule. Each gets a way to start, and some clauses that may use any of the others.
"""

import re

STEPS = [":a", ":%", "^:%", "~:a", ":(a|b)", ":%[price > 1]", ":a :%?", ":%+"]
FIXED = ["{}:P", "{}:R", "{}.price < 2", "{}.id = 'n0'", "NOT {}:P", "{}.gain > 0"]

STARTS = {
    "U": ["U(x) :- <fixed x>", "U(x) :- <fixed x>", "U(x) :- NOT (x)-/ :% /->()"],
    "V": ["V(x) :- <fixed x>", "V(x) :- U(x), <fixed x>"],
    "B": ["B(x, y) :- (x)-/ <step> /->(y)", "B(x, y) :- x = y, <fixed x>", "B(x, y) :- (x)-[:a]->(y)"],
    "At": ["At(x, 0 AS n) :- <fixed x>", "At(x, x.price AS n) :- U(x)"],
    "R": ["R = <step>"],
}

CLAUSES = {
    "U": [
        "U(y) :- <set x>, (x)-/ <step> /->(y)",
        "U(y) :- <set x>, <set z>, (x)-/ :% /->(y), (z)-/ <step> /->(y), x <> z",
        "U(x) :- FORALL s (NOT (x)-/ <step> /->(s) OR <set s>)",
        "U(x) :- (x)-/ :% /->(c), FORALL s (NOT (c)-/ <step> /->(s) OR <set s> OR <fixed s>)",
        "U(x) :- (x)-/ ^:% /->(), NOT EXISTS s ((s)-/ <step> /->(x), NOT <set s>)",
        "U(x) :- FORALL s (NOT (x)-/ :% /->(s) OR EXISTS t ((s)-/ ~:% /->(t), <set t>))",
        "U(x) :- FORALL s, r (NOT (s)-[r]->(x) OR r.price > 3 OR <set s>), <fixed x>",
        "U(x) :- <threshold N x>",
        "U(x) :- <threshold N x>",
        "U(x) :- FORALL s (NOT (x)-/ :a /->(s) OR EXISTS n (<threshold N s>))",
        "U(y) :- (<set x> OR <fixed x>), <pair x y>",
        "U(y) :- (x)-/ U <step> /->(y)",
        "U(x) :- At(x, n), n = 2",
    ],
    "V": [
        "V(x) :- <set y>, (x)-/ <step> /->(y)",
        "V(x) :- <pair x x>",
        "V(x) :- U(x), (x)-/ :a /->(y), U(y)",
    ],
    "B": [
        "B(x, z) :- <pair x y>, (y)-/ <step> /->(z)",
        "B(x, z) :- <pair x y>, <pair y z>",
        "B(x, z) :- (y)-/ <step> /->(x), <pair y w>, (w)-/ :% /->(z), <fixed w>",
        "B(x, y) :- <pair y x>",
        "B(x, y) :- B(a, b), (a)-/ <step> /->(x), (b)-/ :% /->(y), x.price <= y.price",
        "B(a, y) :- B(a, b), (a)-/ ~:% /->(y), (b)-/ <step> /->(y), b <> y",
        "B(x, z) :- <pair x y>, (y)-/ :% /->(z), x <> z",
        "B(x, y) :- (x)-/ R? :% /->(y), (x)-/ R* ~:a /->(y)",
        "B(x, y) :- <set x>, (x)-/ <step> /->(y)",
        "B(x, y) :- (y)-/ :% /->(), FORALL s (NOT (y)-/ :% /->(s) OR <pair x s>)",
        "B(x, y) :- <threshold M x y>",
        "B(x, y) :- <threshold M x y>",
        "B(x, y) :- (x)-/ M[<passes M>] :a? /->(y)",
    ],
    "At": [
        "At(y, m + 1 AS n) :- At(x, m), m < 3, (x)-/ <step> /->(y)",
        "At(y, n) :- At(x, n), <pair x y>",
        "At(y, m + y.price AS n) :- At(x, m), (x)-/ <step> /->(y), m + x.gain <= 6, NOT m = 2, x <> y",
        "At(y, n) :- At(x, n), (x)-[r]-(y), r.price <> n, <fixed y>",
        "At(y, (m + r.price) % 3 AS n) :- At(x, m), (x)-[r]->(y)",
    ],
    "R": ["R = (:a | B)+", "R = B ^B", "R = :% U", "R = ~B R?"],
    "N": [
        "N(c, <aggregate N> AS n) :- <set o>, (o)-[r]->(c)",
        "N(c, <aggregate N> AS n) :- (c)-[r]-(o), <set o>",
    ],
    "M": ["M(x, y, <aggregate M> AS n) :- (x = o OR <pair x o>), (o)-[r]->(y)"],
}

# Each with the comparisons that it may pass.
AGGREGATES = {
    "sum(r.ratio)": ["n >= 0.5", "n > 0.5", "0.75 <= n", "n >= 0"],
    "sum(r.price)": ["n >= 4", "n > 2.5"],
    "count(o)": ["n >= 2", "n > 0"],
    "count(DISTINCT o)": ["n >= 2"],
    "count(DISTINCT r.price)": ["n > 1"],
    "max(r.gain)": ["n > 0", "n >= 2"],
    "min(r.drift)": ["n < 0", "n <= 0.5"],
}

ASKED = [
    "Q(a, b) :- B(a, b)",
    "Q(a, b) :- U(a), (a)-/ :% /->(b), NOT V(b)",
    "Q(a, b, n) :- M(a, b, n)",
    "Q(a, b, n) :- N(a, n), a = b",
    "Q(a, b, count(*) AS k) :- At(a, n), (a)-/ ~:% /->(b)",
    "Q(a, b, min(length(p)) AS k) :- p = (a)-/ (B | :b)+ /->(b)",
    "Q(a, b, n) :- At(a, n), a = b",
    "Q = R U?",
]


def recursive_program(random, asked=ASKED):
    """Its text, which defines `Q` with two node columns, and all the names that it defines."""
    totals = {name: random.choice(list(AGGREGATES)) for name in "NM"}

    def filled(match):
        kind, *words = match[1].split()
        match kind:
            case "step" | "fixed":
                return random.choice(STEPS if kind == "step" else FIXED).format(*words)
            case "set" | "pair":
                return f"{random.choice('UUUV' if kind == 'set' else 'BBBR')}({', '.join(words)})"
            case "aggregate":
                return totals[words[0]]
        test = random.choice(AGGREGATES[totals[words[0]]])
        if kind == "passes":
            return test if test.startswith("n") else "n > 1"
        return f"{words[0]}({', '.join(words[1:])}, n), {test}"

    statements, names = [], ["Q"]
    for name in names:
        own = [random.choice(asked)] if name == "Q" else random.sample(CLAUSES[name], 1 + (name in "UB"))
        own += random.sample(STARTS.get(name, []), name in STARTS)
        statements += [re.sub(r"<([a-z]+(?: \w+)*)>", filled, each) + ";" for each in own]
        names += sorted(set(re.findall(r"(?<![:\w])(?:[UVBNMR]|At)\b", " ".join(statements))) - set(names))
    return "\n".join(statements), names
