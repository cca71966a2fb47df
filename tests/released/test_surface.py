"""A program that was written against a release keeps working. Things may be added, but none may go."""

import json
from dataclasses import fields
from pathlib import Path
from urllib.parse import quote

import pytest

import cfpq_neo4j as cfpq
from tests.released.surface import surface
from tests.support.commands import cli, login

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    found = surface(tmp_path_factory.mktemp("surface"))
    # An argument that had to be given may have got a default since.
    for name, released in RELEASED["functions"].items():
        own = found["functions"].get(name, [])
        own[:] = [bare if (bare := each.partition("=")[0]) in released else each for each in own]
        # A keyword that `**` takes shows no default.
        own += [each for each in released if each.startswith("*") and each.partition("=")[0] + "=" in own]
    return found


@pytest.mark.parametrize("part", ["functions", "attributes", "flags"])
def test_every_name_is_still_there(today, part):
    gone = {name: set(own) - set(today[part].get(name, ())) for name, own in RELEASED[part].items()}
    assert {name: own for name, own in gone.items() if own} == {}


def test_arguments_keep_their_places_and_new_ones_are_optional(today):
    for name, released in RELEASED["functions"].items():
        positional = [each for each in released if not each.startswith("*")]
        assert today["functions"][name][: len(positional)] == positional
        assert all("=" in each for each in today["functions"][name] if each not in released)


@pytest.mark.short
def test_commands_print_the_same(today):
    # A link also returns the nodes of its path, which only tell Browser where to put them.
    nodes = quote("nodes(path) AS nodes, ", safe="")
    outputs = {command: [code, text.replace(nodes, "")] for command, (code, text) in today["outputs"].items()}
    assert {command: outputs[command] for command in RELEASED["outputs"]} == RELEASED["outputs"]


def test_what_the_writing_calls_report(driver, neo4j_server, tmp_path):
    def printed(*arguments):
        return cli(*arguments, *login(neo4j_server)).out

    (edges := tmp_path / "edges.csv").write_text("source,type,target\na,P,b\n")
    program = "-e", "A = :P; DERIVE :X FROM A;"
    assert printed("load", edges) == "kind,created,kept\nnodes,2,0\nrelationships,1,0\n"
    loaded = {"nodes_created": 0, "nodes_kept": 2, "relationships_created": 0, "relationships_kept": 1}
    loaded["nodes_updated"] = 0
    assert json.loads(printed("load", edges, "--format", "json")) == loaded
    assert printed("sync", *program) == "program,type,created,updated,deleted,kept\nX,X,1,0,0,0\n"
    header = "program,current,state,synced,type,count,missing,outdated,surplus,stale_witnesses\n"
    assert printed("status").startswith(header)
    database = cfpq.connect(driver)
    report, (status,) = database.sync(program[1]), database.status()
    assert report.to_dict().keys() >= {"program", "current", "types", "seconds"}
    assert (report.changes, report.types["X"].kept, report.types["X"].after) == (0, 1, 1)
    names = {"program", "state", "current", "synced", "file", "params", "types", "problem"}
    assert status.to_dict().keys() == {field.name for field in fields(status)} >= names
    assert vars(database.load(cfpq.from_files(edges))) == loaded
