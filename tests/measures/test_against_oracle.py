"""Random queries with values on small graphs, against an oracle that lists every path."""

import pytest

import cfpq_neo4j as cfpq
from tests.support import value_strategies as some
from tests.support.oracle_tables import TableOracle, node_places
from tests.support.strategies import PARAMS
from tests.support.tables import about, cells_of, graph_of, rows_of, walk_of
from tests.support.trials import showing, try_many
from tests.support.value_strategies import ACYCLIC, BEST, LONGEST, SUMS

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


def check(random, text, max_length=None, may_refuse=False, acyclic=True, missing=0.0):
    """Compares the answer of `Q` on a random graph, as a whole and with some ends given."""
    edges, nodes = some.with_free_steps(
        random, some.weighted_graph(random, acyclic, 9 if acyclic else 6, missing)
    )
    with showing(text, f"{edges=}", f"{nodes=}", f"{max_length=}"):
        program, graph = cfpq.parse(text), graph_of(edges, nodes)
        oracle = TableOracle(program, edges, nodes, PARAMS, max_length or LONGEST)
        try:
            for ends, expected in questions(random, oracle):
                with showing(ends):
                    options = {"params": PARAMS, "max_length": max_length, **ends}
                    answer = graph.query(program, "Q", **options)
                    assert list(answer.columns) == list(program.head("Q").columns)
                    check_cells(answer, expected)
                    check_witnesses(oracle, answer)
            assert graph.count(program, "Q", **options) == len(expected)
        except cfpq.LimitError:
            if may_refuse:
                return None
            raise
        except cfpq.InputError as error:
            check_refusal(oracle, str(error))
            return None
        # With a factor of zero, a path adds nothing to a sum, whatever its other weights are.
        assert not missing or not any(
            oracle.has_gap(measure, walk)
            and not ("sum(product" in text and 0 in oracle.weights(measure, walk))
            for measure, walk in oracle.weighed_walks()
        )
    # The one row of a head without a key says nothing where there is no match.
    return sum(bool(matches) for query in program.queries("Q") for matches in oracle.groups(query).values())


def check_cells(answer, expected):
    """Beside a path, the column `other` describes that one, which `check_witnesses` sees to."""
    columns = [name for name in answer.columns if name != "p"]
    kept = [at for at, name in enumerate(columns) if name != "other" or "p" not in answer]
    assert rows_of(answer[[columns[at] for at in kept]]) == about(
        [row[at] for at in kept] for row in expected
    )


def check_refusal(oracle, message):
    weighed = [(measure, walk) for measure, walk in oracle.weighed_walks() if measure.weight.name in message]
    if "has nothing to measure" in message:
        own = [
            (each, walk) for each, walk in weighed if each.of_nodes == ("No node" in message) and walk.steps
        ]
        assert all(weight is None for each in own for weight in oracle.weights(*each)), message
    else:
        assert "IS NOT NULL" in message and any(oracle.has_gap(*each) for each in weighed), message


def questions(random, oracle):
    """The keywords that give ends, and the rows to expect with them."""
    rows, places = oracle.table("Q"), node_places(oracle.program.head("Q"))
    yield {}, rows
    if places:
        names = (
            random.choice([["sources"], ["targets"], ["sources", "targets"]]) if places[1:] else ["sources"]
        )
        ends = {name: random.sample(list(oracle.graph.nodes), 2) for name in names}
        place = {"sources": places[0], "targets": places[-1]}
        yield ends, [row for row in rows if all(row[place[name]] in ends[name] for name in ends)]


def check_witnesses(oracle, answer):
    """A path in the head is one of its group's matching paths, and has the values of the measures."""
    query = oracle.program.queries("Q")[0]
    if not query.paths:
        return
    measures = {item.name: item.value.argument for item in query.items if item.name in ("m", "other")}
    for cells in cells_of(answer):
        row = dict(zip(answer.columns, cells, strict=True))
        matches = oracle.groups(query)[
            tuple(row[name] for name in (*query.head.nodes, "kind") if name in row)
        ]
        if not matches:
            assert row["p"] is None
            continue
        walk = walk_of(row["p"])
        assert any(walk == paths["p"] for match in matches for paths in match.choices)
        assert all(oracle.measure(measure, walk) == row[name] for name, measure in measures.items())


def test_best_paths(mode):
    def trial(random):
        rules = some.one_way_rules(random)
        query = some.measure_query(random, rules.expression, BEST + ACYCLIC, witness=random.random() < 0.5)
        return check(random, f"{rules.text}\n{query}")

    try_many(trial, mode)


@pytest.mark.parametrize("write", [some.regular_rules, some.recipe_rules], ids=["regular", "recipes"])
def test_each_path_counts_once(mode, write):
    def trial(random):
        rules = write(random)
        return check(random, f"{rules.text}\n{some.measure_query(random, rules.expression, SUMS)}")

    try_many(trial, mode, 0.6)


def test_a_missing_weight_is_refused_just_if_a_matching_path_meets_it(mode):
    def trial(random):
        rules, kinds = random.choice([(some.one_way_rules, BEST + ACYCLIC), (some.regular_rules, SUMS)])
        rules = rules(random)
        query = some.measure_query(random, rules.expression, kinds)
        return check(random, f"{rules.text}\n{query}", missing=0.15)

    try_many(trial, mode, least_answered=1 / 4)


def test_a_sum_over_any_rule_is_right_or_refused():
    def trial(random):
        rules = random.choice([some.context_free_rules] * 3 + [some.recipe_rules])(random)
        query = some.measure_query(random, rules.expression, SUMS)
        return check(random, f"{rules.text}\n{query}", may_refuse=not rules.sure)

    # About half of the context-free rules cannot be proved to match each path in only one way.
    try_many(trial, "any rule", least_answered=0.4)


def test_a_measured_path_that_also_matches_a_regular_rule(mode):
    def trial(random):
        sums = random.random() < 0.4
        write = random.choice([some.regular_rules] * 2 + [some.recipe_rules, some.context_free_rules])
        rules, kinds = write(random), SUMS if sums else BEST + ACYCLIC
        query = some.measure_query(random, rules.expression, kinds, witness=not sums, filtered=True)
        return check(random, f"{rules.text}\n{query}", may_refuse=sums and write is not some.regular_rules)

    try_many(trial, mode)


def test_a_maximum_length_bounds_the_measured_paths(mode):
    def trial(random):
        rules, sums = some.turning_rules(random), random.random() < 0.4
        query = some.measure_query(random, "S", SUMS if sums else BEST + ACYCLIC, witness=not sums)
        bound, acyclic = random.choice([1, 2, 3]), random.random() < 0.5
        return check(random, f"{rules.text}\n{query}", bound, sums and not rules.sure, acyclic)

    try_many(trial, mode, 0.6)


def test_aggregates_over_nodes(mode):
    def trial(random):
        rules = some.regular_rules(random)
        return check(random, f"{rules.text}\n{some.aggregate_query(random, rules.expression)}")

    try_many(trial, mode)


def test_value_variables(mode):
    def trial(random):
        rules = some.regular_rules(random)
        return check(random, f"{rules.text}\n{some.value_query(random, rules.expression)}")

    try_many(trial, mode)


def test_a_union_of_measures_aggregates_each_by_itself():
    def trial(random):
        rules, kinds = some.regular_rules(random), [kind for kind in BEST + SUMS if "day" not in kind]
        queries = [
            f"Q(a, b, {some.measured(random, kinds)} AS m) :- p = (a)-/ {expression} /->(b);"
            for expression in (rules.expression, ":%+")
        ]
        return check(random, "\n".join([rules.text, *queries]))

    try_many(trial, "union", 0.4)
