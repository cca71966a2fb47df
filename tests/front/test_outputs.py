"""No output takes the place of an input."""

import os
from pathlib import Path

import pandas as pd
import pytest

from tests.support.commands import assert_refused, cli, finish, spawn


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_harmless(*command):
    before = contents()
    assert_refused(cli(*command), 2, "would replace")
    assert contents() == before


@pytest.mark.parametrize("command", [["query"], ["path"], ["path", "--subgraph"]])
@pytest.mark.parametrize("file", ["edges.csv", "nodes.csv", "family.cfpq"])
def test_an_input_is_no_output(family, command, file):
    assert_harmless(*command, "family.cfpq", *family, "-o", Path(file).absolute())


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_nor_is_a_link_to_one(family, link):
    link("edges.csv", "other.csv")
    assert_harmless("query", "family.cfpq", "--graph", "edges.csv", "-o", "other.csv")
    assert_harmless("query", "family.cfpq", "--graph", "other.csv", "-o", "edges.csv")


@pytest.mark.parametrize("graph", ["edge*.csv", "PARENT=edges.csv", "nodes.csv,edges.csv"])
def test_however_the_graph_is_named(family, graph):
    assert_harmless("query", "family.cfpq", "--graph", graph, "-o", "edges.csv")


def test_nor_is_a_part_of_a_folder(family):
    os.mkdir("parts")
    pd.read_csv("edges.csv").to_parquet("parts/0.parquet")
    assert_harmless("query", "family.cfpq", "--graph", "parts", "-o", "parts/0.parquet")


def test_nor_is_standard_input(family):
    before = contents()
    with open("edges.csv") as file:
        result = finish(spawn("query", "family.cfpq", "--graph", "-", "-o", "edges.csv", stdin=file))
    assert_refused(result, 2, "would replace")
    assert contents() == before


@pytest.mark.parametrize("option", ["--env-file", "--ca-file"])
def test_nor_are_the_settings(family, option):
    Path("settings").write_text("NEO4J_USERNAME=ann\n")
    assert_harmless("query", "family.cfpq", "--graph", "edges.csv", option, "settings", "-o", "settings")


def test_an_earlier_output_is_replaced(family):
    for _ in range(2):
        assert cli("query", "-e", "S = :PARENT", "S", *family, "-o", "S").code == 0


@pytest.mark.parametrize("name", ["style.grass", "favourites.zip"])
def test_browser_writes_nothing_if_it_would_replace_one(family, name):
    Path(name).write_text("S = :PARENT; DERIVE :UP FROM S;")
    assert_harmless("browser", name, *family, "--out", ".")


def test_contains_replaces_only_its_own_files(family):
    command = "contains", "-e", "A = :a @P; B = :b", "--out"
    assert_harmless(*command, ".", "A", "B")
    assert cli(*command, "saved", "A", "B").code == cli(*command, "saved", "B", "A").code == 1
    assert ",b," in Path("saved/edges.csv").read_text()
    Path("saved/nodes.csv").write_text("id\nmine\n")
    assert_harmless(*command, "saved", "A", "B")
