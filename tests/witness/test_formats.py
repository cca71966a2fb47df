"""The formats that need no server."""

import datetime
import json
import re
from dataclasses import replace
from html import unescape
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from cfpq_neo4j.arrays import Span
from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.questions.witnesses import items
from cfpq_neo4j.render.cypher import as_cypher, as_link
from cfpq_neo4j.render.drawing import abbreviated, draw, picture_of_paths
from cfpq_neo4j.render.page import as_html
from cfpq_neo4j.render.text import abbreviations, as_json, as_text
from tests.support.witnesses import AWKWARD, chain, request_on, source_of, witness_of


@pytest.fixture(scope="module")
def walk():
    source = source_of(
        ("Dan", "CHILD_OF", "Bob", {"since": datetime.date(1990, 5, 17)}),
        ("Bob", "CHILD_OF", "Ann"),
        ("Cat", "CHILD_OF", "Ann"),
        ("Eve", "CHILD_OF", "Cat"),
    )
    return lambda *steps, spans=(): witness_of(source, source.graph, source.graph.sources[0], steps, spans)


@pytest.fixture(scope="module")
def cousins(walk):
    return walk(0, 1, ~2, ~3, spans=(Span("Peer", 0, 4, 0), Span("Peer", 1, 3, 1), Span("Nothing", 2, 2, 2)))


def drawn(paths):
    """The drawings for a wide screen and for a narrow one."""
    return draw(picture_of_paths(paths), abbreviated(list(paths.values())))


def labels(paths):
    """The lines of text on each node and on each arrow, which are the same for both sizes of screen."""
    wide, narrow = map(labels_in, drawn(paths))
    assert wide == narrow
    return wide


def labels_in(svg):
    found = {"node": [], "edge": []}
    for group in ElementTree.fromstring(svg).iterfind(".//{*}g[@class]"):
        if group.get("class") in found:
            lines = [text.text.replace("\xa0", " ") for text in group.iterfind("{*}text")]
            found[group.get("class")].append(lines)
    return sorted(found["node"]), sorted(found["edge"])


def test_text_numbers_the_steps_under_their_rules(cousins):
    assert str(cousins).splitlines() == [
        "Dan to Eve, 4 steps",
        "     Peer",
        "  1  │ Dan -[:CHILD_OF {since: date('1990-05-17')}]-> Bob",
        "     │ Peer",
        "  2  │ │ Bob -[:CHILD_OF]-> Ann",
        "  3  │ │ Ann <-[:CHILD_OF]- Cat",
        "  4  │ Cat <-[:CHILD_OF]- Eve",
    ]


def test_deep_nesting_keeps_lines_short():
    deep = replace(chain(range(501)), spans=tuple(Span("S", depth, 500, depth) for depth in range(500)))
    lines = str(deep).splitlines()
    assert max(map(len, lines)) < 70
    assert lines[-1].endswith("(500) 499 -[:T {to: 500}]-> 500")


def test_a_name_stays_on_its_line_and_sends_nothing_to_the_terminal():
    assert str(chain(["a\nb", "\x1b[31m"], type="T\r")).splitlines() == [
        r"'a\nb' to '\u001B[31m', 1 step",
        r"  1  'a\nb' -[:'T\r' {to: '\u001B[31m'}]-> '\u001B[31m'",
    ]


def test_the_python_and_json_forms(walk):
    witness = walk(0, ~0)
    assert (witness.length, witness.nodes) == (2, ["Dan", "Bob", "Dan"])
    assert witness.steps[1].properties == {"since": datetime.date(1990, 5, 17)}
    assert len({witness, walk(0, ~0), walk(0)}) == 2
    assert repr(witness) == "<Witness Dan to Dan, 2 steps>"
    step = {"type": "CHILD_OF", "id": "0", "properties": {"since": "1990-05-17"}}
    assert json.loads(as_json([witness, walk()])) == [
        {
            "length": 2,
            "nodes": witness.nodes,
            "steps": [{**step, "forward": True}, {**step, "forward": False}],
        },
        {"length": 0, "nodes": ["Dan"], "steps": []},
    ]
    assert json.loads(as_json([])) == []


def test_a_row_shows_its_nodes_and_each_named_path(walk):
    row = {"a": "Dan", "p": walk(0), "b": 7, "q": walk()}
    assert as_text([row]).splitlines() == [
        "a = Dan, b = 7",
        "p: Dan to Bob, 1 step",
        "  1  Dan -[:CHILD_OF {since: date('1990-05-17')}]-> Bob",
        "q: Dan to Dan, 0 steps",
    ]
    (entry,) = json.loads(as_json([row]))
    assert list(entry.items()) == [("a", "Dan"), ("p", walk(0).to_dict()), ("b", 7), ("q", walk().to_dict())]
    nodes, arrows = labels({"p": walk(0), "q": walk()})
    assert nodes == [["Bob", "end of p"], ["Dan", "start of p, start of q, end of q"]]
    assert [arrow[0] for arrow in arrows] == ["p: 1"]


def test_witnesses_are_made_only_when_asked_for():
    source = source_of(("a", "T", "b"))
    slices = iter([None])
    items(request_on(source, source.graph), slices, ())
    assert list(slices) == [None]


@pytest.mark.short
def test_the_drawing_shows_start_order_and_direction(cousins, walk):
    nodes, arrows = labels({"": cousins})
    assert nodes == [["Ann"], ["Bob"], ["Cat"], ["Dan", "start"], ["Eve", "end"]]
    assert [arrow[:2] for arrow in arrows] == [[number, "CHILD_OF"] for number in ("1", "2", "^3", "^4")]
    assert [svg.count("stroke-dasharray") for svg in drawn({"": cousins})] == [2, 2]
    assert [arrow[0] for arrow in labels({"": walk(0, ~0, 0, 1)})[1]] == ["1, ^2, 3", "4"]


def test_the_drawing_keeps_names_as_text():
    nodes, _ = labels({"": chain([*AWKWARD, "\x00\ufffe"])})
    assert sorted(node[0] for node in nodes) == sorted([*AWKWARD, r"'\u0000\uFFFE'"])


def arrows_in(svg):
    """For each step's number: the middle of its line, and the tip of its head."""
    found = {}
    for group in ElementTree.fromstring(svg).iterfind(".//{*}g[@class='edge']"):
        line = re.findall(r"([-\d.]+),([-\d.]+)", group.find("{*}path").get("d"))
        tip = group.findall("{*}polygon")[0].get("points").split()[1].split(",")
        points = [complex(float(x), float(y)) for x, y in (*line, tip)]
        found[group.find("{*}text").text] = sum(points[:-1]) / len(line), points[-1]
    return found


@pytest.mark.parametrize("count", [2, 12, 60])
def test_opposite_relationships_get_an_arrow_each(count):
    there = [(f"node {n}", "GOES", f"node {n + 1}") for n in range(count)]
    source = source_of(*there, *[(b, "RETURNS", a) for a, _, b in reversed(there)])
    witness = witness_of(source, source.graph, source.graph.sources[0], range(2 * count))
    for arrows in map(arrows_in, drawn({"": witness})):
        for step in range(1, count + 1):
            assert abs(arrows[str(step)][0] - arrows[str(2 * count + 1 - step)][0]) > 10


def test_drawn_downwards_a_step_against_its_arrow_points_up(cousins):
    arrows = arrows_in(drawn({"": cousins})[1])
    points_down = {number: tip.imag > middle.imag for number, (middle, tip) in arrows.items()}
    assert points_down == {"1": True, "2": True, "^3": False, "^4": False}


def test_long_names_that_are_much_alike_stay_apart():
    names = [
        f"com.example.payments.service.{part}.internal.Processor.process" for part in ("eu", "us", "asia")
    ]
    nodes, arrows = labels({"": chain(names)})
    assert [node[0] for node in nodes] == [
        "com.example.pay…asia.internal.Processor.process",
        "com.example.pay…eu.internal.Processor.process",
        "com.example.pay…us.internal.Processor.process",
    ]
    assert arrows[0][2] != arrows[1][2]


@given(st.lists(st.lists(st.sampled_from(["a", "b", ".", "aaaaaa"])).map("".join), max_size=12))
def test_different_texts_have_different_abbreviations(texts):
    short = abbreviations(texts, 7)
    assert len(set(short.values())) == len(set(texts))
    assert all(short[text] == text for text in texts if len(text) <= 7)


@pytest.mark.parametrize(
    ("program", "options", "marked"),
    [
        ("S = :T :U; Unused = :T[a = 1];", {}, []),
        ("S = :T[`<i>` AS x] Next<x>; Next<x> = :U[z > x];", {}, ["<i>: 0", "z: 5"]),
        ("S = :T[z > 0, c > 0, b > 0, a > 0] :U;", {}, ["a: 1", "b: 2", "c: 3", "z: 4"]),
        ("S = :!T[z > 0] | :T :!T[z > 0];", {}, ["z: 5"]),
        ("S = @[a IS NULL] :T :U;", {}, []),
        ("S = :T :U;", {"minimize": "z"}, ["z: 4", "z: 5"]),
        ("Q(x, y, min(sum(p.z)) AS z, p) :- p = (x)-/ S /->(y); S = :T :U;", {}, ["z: 4", "z: 5"]),
    ],
)
@pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")
def test_pages_mark_the_properties_that_the_program_reads(program, options, marked):
    common = {"<i>": 0, "a": 1, "b": 2, "c": 3}
    edges = [
        {"source": "x", "type": "T", "target": "y", "z": 4, **common},
        {"source": "y", "type": "U", "target": "z", "z": 5, **common},
    ]
    found = cfpq.from_pandas(pd.DataFrame(edges)).path(program, source="x", target="z", **options)
    witness = found["p"] if isinstance(found, dict) else found
    for html in witness.to_html(), witness._repr_html_():
        assert [unescape(text) for text in re.findall("<mark>([^<]*)</mark>", html)] == marked
        bold = re.findall('font-weight="bold"[^>]*font-size="11.00"[^>]*>([^<]*)<', html)
        assert sorted(set(map(unescape, bold))) == marked


def test_a_long_path_is_cut_with_a_note():
    long = chain(range(251))
    page, cell = long.to_html(), long._repr_html_()
    assert (page.count("<svg"), page.count('class="node"'), page.count('class="step"')) == (2, 2 * 201, 250)
    assert "first 200 steps" in page
    assert cell.count('class="step"') == 200
    assert "50 more steps" in cell


def test_a_page_without_paths_says_so():
    assert "No path matches" in as_html([])


@pytest.mark.parametrize(
    ("uri", "http_url", "browser", "dbms"),
    [
        ("bolt://127.0.0.1:1", "http://127.0.0.1:2", "http://127.0.0.1:2", "bolt://me@127.0.0.1:1"),
        ("neo4j+s://db.example", None, "https://db.example:7473", "neo4j+s://me@db.example"),
        ("bolt://you:secret@[::1]:7687", None, "http://[::1]:7474", "bolt://me@[::1]:7687"),
    ],
)
def test_the_link_names_the_server_and_holds_the_statement(cousins, uri, http_url, browser, dbms):
    link = as_link([cousins], uri, "me", "sales", http_url)
    assert link.startswith(f"{browser}/browser/?")
    fields = {
        "dbms": [dbms],
        "db": ["sales"],
        "cmd": ["edit"],
        "arg": [as_cypher([cousins], for_browser=True)],
    }
    assert parse_qs(urlsplit(link).query) == fields


def test_a_link_that_browser_would_refuse_is_not_made():
    with pytest.raises(LimitError, match="--format cypher"):
        as_link([chain(range(1000))])


def test_a_page_cuts_no_number_time_or_compared_value_and_tells_names_apart():
    at, note = "2024-05-01T21:15:00+02:00", "x" * 70 + "!"
    names = [
        f"payments.{region}.gateway.production.cluster.internal"
        for region in ("a" * 9 + "east", "a" * 9 + "west")
    ]
    edges = pd.DataFrame({"source": names, "type": "T", "target": "z", "note": note, "amount_in_all": 2**62})
    nodes = pd.DataFrame({"id": ["z"], "fee": [7]})
    graph = cfpq.from_pandas(edges.assign(departure=datetime.datetime.fromisoformat(at)), nodes)
    program = "Q(a, min(sum(coalesce(nodes(p).fee, 0))) AS m, p) :- p = (a)-/ :T[note > 'a'] /->();"
    page = as_html(list(graph.shortest_paths(program)))
    drawn = re.findall(r">([^<>]+)</text>", unescape(page))
    assert {f"departure: {at}", f"amount_in_all: {2**62}", "fee: 7"} <= set(drawn)
    assert len({text for text in drawn if text.startswith("payments")}) == 2 and note in page
