"""Witnesses and proofs as HTML: a page that works offline, or the output of a notebook's cell."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import takewhile

from .drawing import DRAWN_STEPS, abbreviated, draw, picture_of_paths, picture_of_proof
from .paths import Line, Markup, Reads, ShownPath, outline
from .proof import Item, ShownProof, paths_of
from .text import headline, indent, more_than, row_headline

STEPS_ON_A_PAGE = 10_000

_HTML = Markup(marked=lambda text: f"<mark>{escape(text)}</mark>", plain=escape)

_STYLE = """\
.cfpq { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff; padding: 4px 16px; }
.cfpq h2, .cfpq h3 { font-size: 1.1em; margin: 12px 0 4px; overflow-wrap: anywhere; }
.cfpq .drawing, .cfpq .steps { margin: 8px 0; }
.cfpq .drawing { overflow-x: auto; }
.cfpq .drawing svg { max-width: 100%; min-width: var(--least); height: auto; }
@media (width < 720px) { .cfpq .drawing .wide { display: none; } }
@media (width >= 720px) { .cfpq .drawing .narrow { display: none; } }
.cfpq .steps table { border-collapse: collapse; margin: 0; font: 13px/1.25 ui-monospace, monospace; }
.cfpq .steps th, .cfpq .steps td { padding: 0 6px; text-align: left; background: #fff; }
.cfpq .steps th { text-align: right; vertical-align: top; color: #1d5fa8; }
.cfpq .steps td { display: flex; white-space: pre-wrap; overflow-wrap: anywhere; }
.cfpq .indent { flex: none; white-space: pre; }
@media (width < 720px) { .cfpq .indent { letter-spacing: -0.4em; margin-right: 0.4em; } }
.cfpq mark { color: inherit; background: #fff1b8; font-weight: bold; }
.cfpq .rule, .cfpq .indent, .cfpq .note { color: #5c6876; }
.cfpq .note { font-size: 13px; }
"""

_LEGEND = (
    '<p class="note">Numbers give the order of the steps. '
    "A step marked ^ goes against its arrow, which is dashed unless the path also follows it. "
    "The properties that the program reads are bold.</p>"
)

_LEGEND_OF_PROOFS = (
    '<p class="note">Each line rests on those that are indented below it. '
    "The drawing has the relationships of the proof, and the nodes of the row are coloured. "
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


def as_html(items: Sequence[Item], title: str = "Matching paths", cut: bool = False) -> str:
    """A page with a drawing and the list of steps for each item. `cut` says that there are more items."""
    short = abbreviated(items)
    sections = [_section(item, STEPS_ON_A_PAGE, short) for item in items]
    if cut:
        # At the top for those who skim, and at the end for those who read on.
        note = f'<p class="cut">{more_than(items)}</p>'
        sections = [note, *sections, note]
    content = "\n".join([_legend(items[0]), *sections]) if sections else "<p>No path matches.</p>"
    page = _PAGE.format(title=escape(title), style=_STYLE, content=content)
    # In ASCII, the page survives a shell that writes files in another encoding.
    return page.encode("ascii", "xmlcharrefreplace").decode()


def as_notebook_cell(item: Item) -> str:
    paths = paths_of(item).values()
    is_plain = all(all(step.forward for step in each.steps) and each.reads == Reads() for each in paths)
    section = _section(item, DRAWN_STEPS, abbreviated([item]))
    return f'<div class="cfpq"><style>{_STYLE}</style>{section}{"" if is_plain else _legend(item)}</div>'


def _legend(item: Item) -> str:
    return _LEGEND_OF_PROOFS if isinstance(item, ShownProof) else _LEGEND


def _section(item: Item, listed_steps: int, short: Mapping[str, str]) -> str:
    paths, lists = paths_of(item), []
    if isinstance(item, ShownProof):
        title, picture, lists = item.headline, picture_of_proof(item), [_table(item.lines(_HTML))]
        is_cut = sum(each.length or 1 for each in paths.values()) > DRAWN_STEPS
    else:
        title = headline(item) if isinstance(item, ShownPath) else row_headline(item)
        picture, is_cut = picture_of_paths(paths), any(each.length > DRAWN_STEPS for each in paths.values())
        for column, witness in paths.items():
            lists += [f"<h3>{escape(headline(witness, column))}</h3>"] * bool(column)
            lists.append(_steps(witness, listed_steps))
    # The page has no script, so it holds a drawing for each size of screen, and its style shows one.
    wide, narrow = draw(picture, short)
    drawings = wide if wide == narrow else f'<div class="wide">{wide}</div><div class="narrow">{narrow}</div>'
    parts = [f"<h2>{escape(title)}</h2>", f'<div class="drawing">{drawings}</div>']
    parts += [f'<p class="note">The drawing shows the first {DRAWN_STEPS} steps.</p>'] * is_cut
    return "<section>\n" + "\n".join(parts + lists) + "\n</section>"


def _steps(witness: ShownPath, most: int) -> str:
    table = _table(takewhile(lambda line: (line.number or 0) <= most, outline(witness, _HTML)))
    if witness.length > most:
        return f'{table}\n<p class="note">{witness.length - most:,} more steps are not listed.</p>'
    return table


def _table(lines: Iterable[Line]) -> str:
    rows = [
        f'<tr class="{"step" if line.number else "rule"}"><th>{line.number or ""}</th>'
        f'<td><span class="indent">{indent(line.depth)}</span><span>{line.text}</span></td></tr>'
        for line in lines
    ]
    return '<div class="steps"><table>\n' + "\n".join(rows) + "\n</table></div>"
