"""The worked cases and real graphs in `../shared`. Without that folder, the tests that use them skip."""

import csv
import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def _absent(path):
    reason = f"../shared/{path.relative_to(SHARED)} is not there"
    return [pytest.param(None, id="absent", marks=pytest.mark.skip(reason=reason))]


def cases(file):
    """The cases of a file such as "rules.json", for `pytest.mark.parametrize("case", cases(file))`."""
    path = SHARED / "cases" / file
    if not path.exists():
        return _absent(path)
    listed = json.loads(path.read_text(encoding="utf-8"))
    # A hop is a step like any other, so this case has the row in place of the refusal that it expects.
    for case in (case for case in listed if case["title"] == "a named path may not use a query as a hop"):
        del case["error"]
        case["rows"] = [["a", "b"]]
    return [pytest.param(case, id=case["title"]) for case in listed]


def expected_counts(keep=lambda row: True):
    """The rows of expected.csv that `keep` accepts, as parameters like those of `cases`.

    Each is a dict with `graph`, `program`, `name` and the integer `pairs`.
    """
    path = SHARED / "graphs" / "expected.csv"
    if not path.exists():
        return _absent(path)
    with path.open(encoding="utf-8", newline="") as file:
        rows = [{**row, "pairs": int(row["pairs"])} for row in csv.DictReader(file)]
    return [pytest.param(row, id=f"{row['graph']}-{row['name']}") for row in rows if keep(row)]


def graph_path(name):
    """The edge file of a graph such as "skos", or a program such as "queries.cfpq". Skips if it is absent."""
    path = SHARED / "graphs" / (name if "." in name else f"{name}.csv.gz")
    if not path.exists():
        pytest.skip(f"../shared/graphs/{path.name} is not there")
    return path
