"""Paths and proofs as pictures, which Graphviz lays out."""

import html
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

from ..values import Value, show, to_text
from .paths import PathStep, ShownPath, can_be_cut, name
from .proof import Item, ShownProof, paths_of
from .text import abbreviations

DRAWN_STEPS = 200
# A drawing shrinks to this share of its size at most. Then its frame scrolls, and its captions stay readable.
SMALLEST = 0.75
# In points, the most that a picture may take across a phone, and across any page.
NARROW, WIDEST = 270, 900
# With more arrows than this, a second layout can take seconds, and would hardly fit across the page.
TANGLED = 50
NAME_WIDTH, DETAIL_WIDTH = 32, 26
# Beside those that the program reads, an arrow shows other properties until it has this many.
FEW_PROPERTIES = 3
MOST_NUMBERS = 6

PATH_COLOURS = ("#1D5FA8", "#B4451F", "#2B7A4B", "#7A3E9D", "#8A6D00")
START_FILL, END_FILL, OTHER_FILL = "#BFE8C8", "#FFD9A8", "#EEF1F5"
FONT = "Helvetica,Arial,sans-serif"


class Caption(NamedTuple):
    """A line of text. It is `bold` if the program reads it, and only a name or a text `can_be_cut`."""

    text: str
    bold: bool = False
    can_be_cut: bool = True


class _Node(NamedTuple):
    captions: list[Caption]
    role: str
    fill: str


class _Arrow(NamedTuple):
    """A relationship that a path first crosses from the node `first` to `last`, along it if `forward`."""

    first: str
    last: str
    forward: bool
    title: str
    captions: list[Caption]
    colour: str
    followed: bool


class Picture(NamedTuple):
    """Each node, by its element id, in the order of the first visits, and each relationship once."""

    nodes: dict[str, _Node]
    arrows: list[_Arrow]


def picture_of_paths(paths: Mapping[str, ShownPath]) -> Picture:
    """Arrows keep the relationships' own direction, and carry the numbers of the steps that cross them."""
    roles: dict[str, dict[str, str]] = defaultdict(dict)
    for column, witness in paths.items():
        for role, stop in (("start", witness.stops[0]), ("end", witness.stops[-1])):
            roles[stop.node.element_id][f"{role} of {name(column)}" if column else role] = role
    arrows = (
        arrow
        for (column, witness), colour in zip(paths.items(), cycle(PATH_COLOURS))
        for arrow in _arrows(witness, f"{name(column)}: " if column else "", colour)
    )
    return Picture(_nodes(paths.values(), roles), list(arrows))


def picture_of_proof(proof: ShownProof) -> Picture:
    roles: dict[str, dict[str, str]] = defaultdict(dict)
    for at, (column, stop) in enumerate(proof.ends.items()):
        roles[stop.node.element_id][name(column)] = "end" if at else "start"
    trails, room = [], DRAWN_STEPS
    for trail in proof.trails:
        if room > 0:
            trails.append(replace(trail, stops=trail.stops[: room + 1], steps=trail.steps[:room]))
        room -= trail.length or 1
    arrows = (arrow for trail in trails for arrow in _arrows(trail, "", PATH_COLOURS[0]))
    return Picture(_nodes(trails, roles), [arrow._replace(title="", followed=True) for arrow in arrows])


def _nodes(paths: Iterable[ShownPath], roles: Mapping[str, Mapping[str, str]]) -> dict[str, _Node]:
    nodes = {}
    for path in paths:
        for stop in path.stops[: DRAWN_STEPS + 1]:
            own = roles.get(stop.node.element_id, {})
            fill = START_FILL if "start" in own.values() else END_FILL if own else OTHER_FILL
            key = Caption(name(stop.key), can_be_cut=can_be_cut(stop.key))
            read = [_caption(each, value, True) for each, value in path.read_at(stop).items()]
            nodes[stop.node.element_id] = _Node([key, *read], ", ".join(own), fill)
    return nodes


def _arrows(witness: ShownPath, prefix: str, colour: str) -> Iterator[_Arrow]:
    crossings: dict[str, list[int]] = defaultdict(list)
    for index, step in enumerate(witness.steps[:DRAWN_STEPS]):
        crossings[step.id].append(index)
    for indexes in crossings.values():
        step = witness.steps[indexes[0]]
        first, last = (stop.node.element_id for stop in witness.stops[indexes[0] : indexes[0] + 2])
        numbers = [f"{'' if witness.steps[index].forward else '^'}{index + 1}" for index in indexes]
        title = prefix + ", ".join(numbers[:MOST_NUMBERS] + ["…"] * (len(numbers) > MOST_NUMBERS))
        followed = any(witness.steps[index].forward for index in indexes)
        yield _Arrow(
            first, last, step.forward, title, _captions(step, witness.reads.of(step.type)), colour, followed
        )


def _captions(step: PathStep, read: list[str]) -> list[Caption]:
    values = step.relationship.properties
    keys = [key for key in read if key in values]
    keys += sorted(values.keys() - keys)[: max(0, FEW_PROPERTIES - len(keys))]
    return [Caption(name(step.type)), *(_caption(key, values[key], key in read) for key in keys)]


def _caption(key: str, value: Value, bold: bool) -> Caption:
    """A time is shown without its function, to save room."""
    return Caption(
        f"{name(key)}: {show(value) if can_be_cut(value) else to_text(value)}", bold, can_be_cut(value)
    )


def abbreviated(items: Sequence[Item]) -> dict[str, str]:
    """The short form of each caption on a page, so that different names differ in all its drawings."""
    pictures = [picture_of_paths(paths_of(item)) for item in items]
    on_nodes = (each for picture in pictures for node in picture.nodes.values() for each in node.captions)
    on_arrows = (each for picture in pictures for arrow in picture.arrows for each in arrow.captions)
    short = abbreviations((each.text for each in on_arrows if each.can_be_cut), DETAIL_WIDTH)
    return short | abbreviations((each.text for each in on_nodes if each.can_be_cut), NAME_WIDTH)


def draw(picture: Picture, short: Mapping[str, str]) -> tuple[str, str]:
    """SVG for a wide screen and for a narrow one. Often one serves both."""
    with _without_font_warnings():
        downwards = _laid_out(picture, short, downwards=True)
        is_chain, narrow = _is_chain(downwards), _svg(downwards)
        if downwards.number_of_edges() > TANGLED and not is_chain:
            return narrow, narrow
        across = _laid_out(picture, short, downwards=False)
        width = float(across.graph_attr["bb"].split(",")[2])
        if width > WIDEST and is_chain:
            _wind(across)
        wide = _svg(across) if width <= WIDEST or is_chain else narrow
    return wide, wide if width <= NARROW else narrow


def _laid_out(picture: Picture, short: Mapping[str, str], downwards: bool) -> Any:
    """Downwards, nodes are ranked in the order of the steps, whichever way the arrows point."""
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, bgcolor="transparent", pad=0.15)
    graph.graph_attr.update(nodesep=0.35, ranksep=0.25, rankdir="TB" if downwards else "LR")
    graph.node_attr.update(shape="box", style="rounded,filled", color="#55606E", margin="0.16,0.055")
    graph.node_attr.update(fontname=FONT, fontsize=13)
    graph.edge_attr.update(fontname=FONT, fontsize=11, penwidth=1.5)
    numbers = {element_id: number for number, element_id in enumerate(picture.nodes)}
    for number, node in enumerate(picture.nodes.values()):
        role = [f'<font point-size="10"><i>{_escape(node.role)}</i></font>'] * bool(node.role)
        label = "<br/>".join(_lines(node.captions, short) + role)
        graph.add_node(number, label=f"<{label}>", fillcolor=node.fill, penwidth=2 if node.role else 1)
    for arrow in picture.arrows:
        title = [f'<font point-size="14"><b>{_escape(arrow.title)}</b></font>'] * bool(arrow.title)
        label = "<br/>".join(title + _lines(arrow.captions, short))
        ends = numbers[arrow.first], numbers[arrow.last]
        graph.add_edge(
            *(ends if arrow.forward or downwards else ends[::-1]),
            dir="back" if downwards and not arrow.forward else "forward",
            label=f'<<table border="0" cellpadding="4"><tr><td>{label}</td></tr></table>>',
            color=arrow.colour,
            fontcolor=arrow.colour,
            style="solid" if arrow.followed else "dashed",
        )
    graph.layout("dot")
    return graph


def _lines(captions: Sequence[Caption], short: Mapping[str, str]) -> list[str]:
    return [
        ("<b>{}</b>" if each.bold else "{}").format(_escape(short.get(each.text, each.text)))
        for each in captions
    ]


def _svg(graph: Any) -> str:
    svg: str = graph.draw(format="svg").decode()
    least = SMALLEST * int(svg.partition('<svg width="')[2].partition("pt")[0])
    svg = f'<svg style="--least: {least:.0f}pt"{svg.partition("<svg")[2]}'
    # The titles would show the made-up names of the nodes as tooltips.
    return re.sub(r"<title>.*?</title>|<!--.*?-->", "", svg)


def _is_chain(graph: Any) -> bool:
    """Whether each node has one arrow to or from the next. Wound up, any others would cover each other."""
    ends = sorted(sorted(map(int, edge)) for edge in graph.edges())
    return ends == [[number, number + 1] for number in range(len(graph) - 1)]


def _wind(graph: Any) -> None:
    """Lay the nodes out in the order of their first visit, in rows that go right and left by turns."""
    gap = 130 + 72 * max(float(node.attr["width"]) for node in graph.nodes())
    # The label of an arrow between two rows must fit beside one half of it.
    drop = max(130, 40 + 28 * max(edge.attr["label"].count("<br/>") for edge in graph.edges()))
    columns = max(2, round(WIDEST / gap))
    for number, node in enumerate(graph.nodes()):
        row, column = divmod(number, columns)
        node.attr["pos"] = f"{gap * (columns - 1 - column if row % 2 else column)},{-drop * row}"
    for edge in graph.edges():
        edge.attr.update(pos="", lp="")
    graph.graph_attr.update(splines="false", bb="", rankdir="TB")
    graph.layout("nop")


@contextmanager
def _without_font_warnings() -> Iterator[None]:
    """The font library inside pygraphviz prints a complaint about each newer setting of the system."""
    with open(os.devnull, "w") as nowhere, open(os.dup(2), "w") as stderr:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), 2)


def _escape(text: str) -> str:
    # Graphviz expands sequences such as \N, even in its HTML-like labels.
    return html.escape(text).replace("\\", "\\\\")
