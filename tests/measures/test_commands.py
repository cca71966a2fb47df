"""Values on the command line."""

import csv
import io
import json

import pandas as pd
import pytest

from tests.support.commands import assert_refused, cli
from tests.support.tables import rows_of

ROADS = "source,type,target,km\nash,ROAD,elm,9\nash,ROAD,fir,2\nfir,ROAD,elm,3\n"
TOWNS = "id,founded,rain\nelm,1901-02-03,0.5\nfir,,\n"
ROUTE = "Route = :ROAD+;"
TRIP = "Trip(a, min(sum(p.km)) AS km, b, b.founded AS since, b.rain AS rain) :- p = (a)-/ :ROAD+ /->(b);"
COLUMNS = ["a", "km", "b", "since", "rain"]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "roads.csv").write_text(ROADS)
    (tmp_path / "towns.csv").write_text(TOWNS)

    def run(command, program, *options, terminal=False):
        files = ["--graph", tmp_path / "roads.csv", "--nodes", tmp_path / "towns.csv"]
        return cli(command, "-e", program, *files, "--from", "ash", *options, terminal=terminal)

    return run


def printed(result):
    assert result.code == 0, result.err
    return result.out


def test_values_in_a_table(run):
    header, _, *lines = printed(run("query", TRIP, terminal=True)).splitlines()
    assert header.split() == COLUMNS
    assert sorted(map(str.split, lines)) == [["ash", "2", "fir"], ["ash", "5", "elm", "1901-02-03", "0.5"]]


def test_values_in_csv(run):
    header, *rows = csv.reader(io.StringIO(printed(run("query", TRIP, "--show", "id"))))
    assert header == [*COLUMNS, "a.id", "b.id"]
    assert sorted(rows) == [
        ["ash", "2", "fir", "", "", "ash", "fir"],
        ["ash", "5", "elm", "1901-02-03", "0.5", "ash", "elm"],
    ]


def test_values_in_json(run):
    rows = json.loads(printed(run("query", TRIP, "--format", "json", "--to", "elm", "--to", "fir")))
    assert sorted(list(row.values()) for row in rows) == [
        ["ash", 2, "fir", None, None],
        ["ash", 5, "elm", "1901-02-03", 0.5],
    ]
    assert all(list(row) == COLUMNS and type(row["km"]) is int for row in rows)


def test_values_in_parquet(run, tmp_path):
    printed(run("query", TRIP, "--output", tmp_path / "trips.parquet"))
    frame = pd.read_parquet(tmp_path / "trips.parquet")
    assert list(frame.columns) == COLUMNS and frame["km"].dtype.kind == "i"
    founded = pd.Timestamp("1901-02-03").date()
    assert rows_of(frame) == [["ash", 2, "fir", None, None], ["ash", 5, "elm", founded, 0.5]]


def test_count_limit_and_fail_if_any_go_by_the_grouped_rows(run):
    program = "Ways(a, count(p) AS n) :- p = (a)-/ :ROAD+ /->(b);"
    assert printed(run("query", program, "--count")) == "1\n"
    assert run("query", program, "--limit", "1", "--fail-if-any")[:2] == (1, "a,n\nash,3\n")


def test_with_length(run):
    header, *lines = printed(run("query", "Far = :ROAD[km < 9]+", "--with-length")).split()
    assert (header, sorted(lines)) == ("source,target,length", ["ash,elm,2", "ash,fir,1"])


def test_minimize_shows_the_cheapest_path_and_its_cost(run):
    headline, *steps = printed(run("path", ROUTE, "--to", "elm", "--minimize", "km")).splitlines()
    assert "2 steps" in headline and "5" in headline
    assert "fir -[:ROAD {km: 3}]-> elm" in steps[-1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], [(2, "ash fir"), (5, "ash fir elm")]),
        (["--all"], [(2, "ash fir"), (5, "ash fir elm"), (9, "ash elm")]),
        (["--max-length", "1"], [(2, "ash fir"), (9, "ash elm")]),
    ],
)
def test_minimize_lists_paths_in_order_of_cost(run, options, expected):
    paths = json.loads(printed(run("path", ROUTE, "--minimize", "km", "--format", "json", *options)))
    assert [(path["cost"], " ".join(path["nodes"])) for path in paths] == expected


def test_path_shows_the_values_of_a_row_beside_its_witness(run):
    program = "Trip(a, b, min(sum(p.km)) AS km, p) :- p = (a)-/ :ROAD+ /->(b);"
    (row,) = json.loads(printed(run("path", program, "--to", "elm", "--format", "json")))
    assert (row["km"], row["p"]["nodes"]) == (5, ["ash", "fir", "elm"])
    assert "km = 5" in printed(run("path", program, "--to", "elm"))


@pytest.mark.parametrize("options", [["query", "--with-length"], ["path", "--minimize", "km"]], ids=str)
def test_the_short_cuts_are_for_plain_rules(run, options):
    assert_refused(run(options[0], TRIP, *options[1:]), 2, "Trip")


def test_a_refusal_has_exit_code_4(run):
    assert_refused(run("query", "Q(a, b, count(p) AS n) :- p = (a)-/ ~:ROAD+ /->(b);"), 4, "cycle")


def test_explain_tells_of_the_measured_property_and_the_rows(run):
    text = printed(run("explain", TRIP))
    assert "relationships :ROAD, with km" in text and "exactly 2 rows" in text


def test_check_takes_values_and_finds_a_stray_measure():
    assert "Route" in printed(cli("check", "-e", TRIP + ROUTE))
    result = cli("check", "-e", "Q(a, b, sum(p.km) AS km) :- p = (a)-/ :ROAD+ /->(b);")
    assert result.code == 2 and "min(sum(" in result.err
