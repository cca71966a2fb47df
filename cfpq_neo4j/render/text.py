"""Witnesses and proofs as text and as JSON."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os.path import commonprefix
from typing import Any

from ..values import from_python, to_json, to_text
from .paths import Line, ShownPath, name, outline
from .proof import Item, ShownProof, paths_of

# Deeper rules are told by a number, or a long witness would take quadratic room.
DEEPEST_INDENT = 12


def as_text(items: Iterable[Item]) -> str:
    """Numbered steps, indented under the rules that matched them."""
    return "\n\n".join("\n".join(_item_lines(item)) for item in items)


def as_json(items: Iterable[Item]) -> str:
    """A list with one entry a line: a witness, or an object with the columns of a row."""
    entries = [json.dumps(_json_form(item), ensure_ascii=False) for item in items]
    return "[\n" + ",\n".join(entries) + "\n]" if entries else "[]"


def headline(witness: ShownPath, column: str = "") -> str:
    steps = "1 step" if witness.length == 1 else f"{witness.length:,} steps"
    ends = f"{name(witness.stops[0].key)} to {name(witness.stops[-1].key)}, {steps}"
    ends += "" if witness.cost is None else f", cost {to_text(witness.cost)}"
    return f"{name(column)}: {ends}" if column else ends


def row_headline(row: Mapping[str, Any]) -> str:
    """The node and value columns of a row, or nothing if it has none."""
    keys = {column: from_python(cell) for column, cell in row.items() if not isinstance(cell, ShownPath)}
    return ", ".join(f"{name(column)} = {name(key)}" for column, key in keys.items())


def more_than(shown: Sequence[Item]) -> str:
    what = "rows" if isinstance(shown[0], ShownProof) else "paths"
    return f"There are more {what} than the {len(shown):,} shown. Raise --limit to see them."


def indent(depth: int) -> str:
    return "│ " * depth if depth <= DEEPEST_INDENT else "│ " * DEEPEST_INDENT + f"({depth}) "


def _item_lines(item: Item) -> Iterator[str]:
    if isinstance(item, ShownProof):
        yield from (item.headline, *_numbered(item.lines()))
        return
    if isinstance(item, Mapping) and (row := row_headline(item)):
        yield row
    for column, witness in paths_of(item).items():
        yield from (headline(witness, column), *_numbered(list(outline(witness))))


def _numbered(lines: Sequence[Line]) -> Iterator[str]:
    width = len(str(max((line.number or 0 for line in lines), default=0))) + 2
    return (f"{line.number or '':>{width}}  {indent(line.depth)}{line.text}" for line in lines)


def _json_form(item: Item) -> dict[str, Any]:
    if not isinstance(item, Mapping):
        return item.to_dict()
    return {
        column: cell.to_dict() if isinstance(cell, ShownPath) else to_json(from_python(cell))
        for column, cell in item.items()
    }


def abbreviations(texts: Iterable[str], width: int) -> dict[str, str]:
    """Each text with its middle left out. Those that would then be alike keep the place where they differ.

    >>> texts = "payments.europe.gateway", "payments.asia.gateway", "payroll.gateway.old"
    >>> list(abbreviations(texts, 13).values())
    ['paymen…europe…ateway', 'paymen…asia.gateway', 'payrol…ay.old']
    """
    kept = (width - 1) // 2
    alike: dict[str, list[str]] = defaultdict(list)
    for text in dict.fromkeys(texts):
        alike[text if len(text) <= width else f"{text[:kept]}…{text[-kept:]}"].append(text)
    found = {}
    for short, group in alike.items():
        if len(group) == 1:
            found[group[0]] = short
            continue
        common = commonprefix(group)  # noqa: RUF071 (these are no paths)
        # Back to the start of the word, but not so far that the difference is left out again.
        start = max(kept, len(re.sub(rf"[^\W_]{{0,{kept - 1}}}\Z", "", common, count=1)))
        rests = abbreviations([text[start:] for text in group], width)
        found |= {text: f"{text[:kept]}…{rests[text[start:]]}" for text in group}
    return found
