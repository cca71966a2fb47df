"""Witnesses as HTML: a page that works offline, or the output of a notebook's cell."""

import html
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from itertools import cycle, takewhile
from typing import Any, NamedTuple

from ..values import show
from .paths import Item, PathStep, ShownPath, paths_of
from .text import Markup, abbreviations, headline, indent, more_paths, name, outline, row_headline, shortened

STEPS_ON_A_PAGE = 10_000

_HTML = Markup(marked=lambda text: f"<mark>{escape(text)}</mark>", plain=escape)

_STYLE = """\
.cfpq { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff; padding: 4px 16px; }
.cfpq h2, .cfpq h3 { font-size: 1.1em; margin: 12px 0 4px; overflow-wrap: anywhere; }
.cfpq .drawing, .cfpq .steps { margin: 8px 0; }
.cfpq .drawing svg { max-width: 100%; height: auto; }
@media (width < 720px) { .cfpq .drawing .wide { display: none; } }
@media (width >= 720px) { .cfpq .drawing .narrow { display: none; } }
.cfpq .steps table { border-collapse: collapse; margin: 0; font: 13px/1.25 ui-monospace, monospace; }
.cfpq .steps th, .cfpq .steps td { padding: 0 6px; text-align: left; background: #fff; }
.cfpq .steps th { text-align: right; vertical-align: top; color: #1d5fa8; }
.cfpq .steps td { display: flex; white-space: pre-wrap; overflow-wrap: anywhere; }
.cfpq .indent { flex: none; white-space: pre; }
.cfpq mark { color: inherit; background: #fff1b8; font-weight: bold; }
.cfpq .rule, .cfpq .indent, .cfpq .note { color: #5c6876; }
.cfpq .note { font-size: 13px; }
"""

_LEGEND = (
    '<p class="note">Numbers give the order of the steps. '
    "A step marked ^ goes against its arrow, which is dashed unless the path also follows it. "
    "The properties that the program reads are bold.</p>"
)

_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}h1 {{ font-size: 1.5em; margin: 12px 0 0; overflow-wrap: anywhere; }}
.cut {{ font-weight: bold; }}
section {{ border-top: 1px solid #d9dee5; }}
</style>
</head>
<body class="cfpq">
<h1>{title}</h1>
{content}
</body>
</html>"""

DRAWN_STEPS = 200
# In points, the most that a picture may take across a phone, and across any page.
NARROW, WIDEST = 270, 900
# With more arrows than this, a second layout can take seconds, and would hardly fit across the page.
TANGLED = 50
NAME_WIDTH, DETAIL_WIDTH = 32, 26
# Beside those that the program reads, an arrow shows other properties until it has this many.
FEW_PROPERTIES = 3

PATH_COLOURS = ("#1D5FA8", "#B4451F", "#2B7A4B", "#7A3E9D", "#8A6D00")
START_FILL, END_FILL, OTHER_FILL = "#BFE8C8", "#FFD9A8", "#EEF1F5"
FONT = "Helvetica,Arial,sans-serif"


def as_html(items: Iterable[Item], title: str = "Matching paths", cut: bool = False) -> str:
    """A page with a drawing and the list of steps for each item. `cut` says that there are more items."""
    sections = [_section(item, STEPS_ON_A_PAGE) for item in items]
    if cut:
        # At the top for those who skim, and at the end for those who read on.
        note = f'<p class="cut">{more_paths(len(sections))}</p>'
        sections = [note, *sections, note]
    content = "\n".join([_LEGEND, *sections]) if sections else "<p>No path matches.</p>"
    page = _PAGE.format(title=escape(title), style=_STYLE, content=content)
    # In ASCII, the page survives a shell that writes files in another encoding.
    return page.encode("ascii", "xmlcharrefreplace").decode()


def as_notebook_cell(witness: ShownPath) -> str:
    is_plain = all(step.forward for step in witness.steps) and not witness.reads.properties
    legend = "" if is_plain else _LEGEND
    return f'<div class="cfpq"><style>{_STYLE}</style>{_section(witness, DRAWN_STEPS)}{legend}</div>'


def _section(item: Item, listed_steps: int) -> str:
    paths = paths_of(item)
    title = headline(item) if isinstance(item, ShownPath) else row_headline(item)
    parts = [f"<h2>{escape(title)}</h2>", f'<div class="drawing">{_drawings(paths)}</div>']
    if any(witness.length > DRAWN_STEPS for witness in paths.values()):
        parts.append(f'<p class="note">The drawing shows the first {DRAWN_STEPS} steps.</p>')
    for column, witness in paths.items():
        if column:
            parts.append(f"<h3>{escape(headline(witness, column))}</h3>")
        parts.append(_steps(witness, listed_steps))
    return "<section>\n" + "\n".join(parts) + "\n</section>"


def _drawings(paths: Mapping[str, ShownPath]) -> str:
    """The page has no script, so it holds a drawing for each size of screen, and its style shows one."""
    wide, narrow = draw(paths)
    return wide if wide == narrow else f'<div class="wide">{wide}</div><div class="narrow">{narrow}</div>'


def _steps(witness: ShownPath, most: int) -> str:
    rows = [
        f'<tr class="{"step" if line.number else "rule"}"><th>{line.number or ""}</th>'
        f'<td><span class="indent">{indent(line.depth)}</span><span>{line.text}</span></td></tr>'
        for line in takewhile(lambda line: (line.number or 0) <= most, outline(witness, _HTML))
    ]
    table = '<div class="steps"><table>\n' + "\n".join(rows) + "\n</table></div>"
    if witness.length > most:
        return f'{table}\n<p class="note">{witness.length - most:,} more steps are not listed.</p>'
    return table


class _Arrow(NamedTuple):
    """A relationship that a path first crosses from the node `first` to `last`, along it if `forward`.

    `lines` are its type and properties, and whether each is bold.
    """

    first: int
    last: int
    forward: bool
    title: str
    lines: list[tuple[str, bool]]
    colour: str
    followed: bool


class Drawings(NamedTuple):
    """The same paths for a wide screen and for a narrow one. Often one picture serves both."""

    wide: str
    narrow: str


def draw(paths: Mapping[str, ShownPath]) -> Drawings:
    """These paths, by their names, in one picture. Each node and relationship appears once.

    Arrows keep the relationships' own direction, and carry the numbers of the steps that cross them.
    """
    with _without_font_warnings():
        downwards = _laid_out(paths, downwards=True)
        is_chain, narrow = _is_chain(downwards), _svg(downwards)
        if downwards.number_of_edges() > TANGLED and not is_chain:
            return Drawings(narrow, narrow)
        across = _laid_out(paths, downwards=False)
        width = float(across.graph_attr["bb"].split(",")[2])
        if width > WIDEST and is_chain:
            _wind(across)
        wide = _svg(across) if width <= WIDEST or is_chain else narrow
    return Drawings(wide, wide if width <= NARROW else narrow)


def _laid_out(paths: Mapping[str, ShownPath], downwards: bool) -> Any:
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, bgcolor="transparent", pad=0.15)
    graph.graph_attr.update(nodesep=0.35, ranksep=0.25, rankdir="TB" if downwards else "LR")
    graph.node_attr.update(shape="box", style="rounded,filled", color="#55606E", margin="0.16,0.055")
    graph.node_attr.update(fontname=FONT, fontsize=13)
    graph.edge_attr.update(fontname=FONT, fontsize=11, penwidth=1.5)
    _add_arrows(graph, list(_arrows(paths, _add_nodes(graph, paths))), in_order=downwards)
    graph.layout("dot")
    return graph


def _svg(graph: Any) -> str:
    svg: str = graph.draw(format="svg").decode()
    # The titles would show the made-up names of the nodes as tooltips.
    return re.sub(r"<title>.*?</title>|<!--.*?-->", "", svg[svg.index("<svg") :])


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


def _add_nodes(graph: Any, paths: Mapping[str, ShownPath]) -> dict[str, int]:
    """Returns the number of each element id, in the order of the first visits."""
    roles: dict[str, dict[str, str]] = defaultdict(dict)
    for column, witness in paths.items():
        for role, stop in (("start", witness.stops[0]), ("end", witness.stops[-1])):
            roles[stop.node.element_id][f"{role} of {name(column)}" if column else role] = role
    keys = {
        stop.node.element_id: name(stop.key) for w in paths.values() for stop in w.stops[: DRAWN_STEPS + 1]
    }
    short = abbreviations(keys.values(), NAME_WIDTH)
    for number, (element_id, key) in enumerate(keys.items()):
        kinds = set(roles[element_id].values())
        label = _escape(short[key])
        if kinds:
            label += f'<br/><font point-size="10"><i>{_escape(", ".join(roles[element_id]))}</i></font>'
        fill = START_FILL if "start" in kinds else END_FILL if kinds else OTHER_FILL
        graph.add_node(number, label=f"<{label}>", fillcolor=fill, penwidth=2 if kinds else 1)
    return {element_id: number for number, element_id in enumerate(keys)}


def _arrows(paths: Mapping[str, ShownPath], nodes: Mapping[str, int]) -> Iterator[_Arrow]:
    for (column, witness), colour in zip(paths.items(), cycle(PATH_COLOURS)):
        crossings: dict[str, list[int]] = defaultdict(list)
        for index, step in enumerate(witness.steps[:DRAWN_STEPS]):
            crossings[step.id].append(index)
        for indexes in crossings.values():
            step = witness.steps[indexes[0]]
            first, last = (nodes[stop.node.element_id] for stop in witness.stops[indexes[0] : indexes[0] + 2])
            numbers = [f"{'' if witness.steps[index].forward else '^'}{index + 1}" for index in indexes]
            title = (f"{name(column)}: " if column else "") + shortened(", ".join(numbers), 24)
            followed = any(witness.steps[index].forward for index in indexes)
            lines = _lines(step, witness.reads.of(step.type))
            yield _Arrow(first, last, step.forward, title, lines, colour, followed)


def _lines(step: PathStep, read: list[str]) -> list[tuple[str, bool]]:
    values = step.relationship.properties
    keys = [key for key in read if key in values]
    keys += sorted(values.keys() - keys)[: max(0, FEW_PROPERTIES - len(keys))]
    return [(name(step.type), False), *((f"{name(key)}: {show(values[key])}", key in read) for key in keys)]


def _add_arrows(graph: Any, arrows: list[_Arrow], in_order: bool) -> None:
    """With `in_order`, nodes are ranked in the order of the steps, whichever way the arrows point."""
    short = abbreviations((text for arrow in arrows for text, _ in arrow.lines), DETAIL_WIDTH)
    for arrow in arrows:
        lines = [f'<font point-size="14"><b>{_escape(arrow.title)}</b></font>']
        lines += [("<b>{}</b>" if bold else "{}").format(_escape(short[text])) for text, bold in arrow.lines]
        graph.add_edge(
            *((arrow.first, arrow.last) if arrow.forward or in_order else (arrow.last, arrow.first)),
            dir="back" if in_order and not arrow.forward else "forward",
            label=f'<<table border="0" cellpadding="4"><tr><td>{"<br/>".join(lines)}</td></tr></table>>',
            color=arrow.colour,
            fontcolor=arrow.colour,
            style="solid" if arrow.followed else "dashed",
        )


def _escape(text: str) -> str:
    # Graphviz expands sequences such as \N, even in its HTML-like labels.
    return html.escape(text).replace("\\", "\\\\")
