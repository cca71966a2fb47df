"""What is answered if no name is given."""

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.language import default_name
from tests.support.commands import assert_refused, cli

HELPED = "Up = :PARENT; Peer = Up Peer? ^Up; DERIVE :PEER FROM Peer;"


@pytest.mark.parametrize("command", ["query", "path", "grammar", "explain"])
def test_a_command_asks_for_the_name(family, command):
    assert_refused(cli(command, "-e", HELPED, *family), 2, "Up is only a helper", "Peer")
    assert cli(command, "-e", HELPED, "Up", *family).code == 0


@pytest.mark.parametrize(
    "program",
    [
        HELPED,
        "Up = :PARENT; Twice<X> = X X; Peer = Twice<Up>; DERIVE :PEER FROM Peer;",
        "Up(x, y) :- (x)-/ :PARENT /->(y); Peer(x, y) :- Up(x, z), Up(y, z); DERIVE :PEER FROM Peer;",
    ],
)
def test_so_does_a_method(family, program):
    with pytest.raises(cfpq.ProgramError, match="Up is only a helper of Peer"):
        cfpq.from_files("edges.csv").count(program)


@pytest.mark.parametrize(
    "program",
    [
        f"{HELPED} DERIVE :UP FROM Up;",
        "Up = :PARENT; Peer = Up Peer? ^Up;",
        "Up = :PARENT; Peer = :PARENT ^:PARENT; DERIVE :PEER FROM Peer;",
    ],
)
def test_otherwise_it_is_the_first(program):
    assert default_name(cfpq.parse(program)) == "Up"
