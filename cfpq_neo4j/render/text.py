"""Witnesses and proofs as text and as JSON."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from os.path import commonprefix
from typing import Any

from ..values import Value, show, to_json, to_text
from .paths import Item, Line, Markup, ShownPath, keys_of, paths_of

# Deeper rules are told by a number, or a long witness would take quadratic room.
DEEPEST_INDENT = 12
LONGEST_VALUE = 60


PLAIN_TEXT = Markup()


def as_text(items: Iterable[Item]) -> str:
    """Numbered steps, indented under the rules that matched them."""
    return "\n\n".join("\n".join(_item_lines(item)) for item in items)


def as_json(items: Iterable[Item]) -> str:
    """A list with one entry a line: a witness, or an object with the columns of a row."""
    entries = [json.dumps(_json_form(item), ensure_ascii=False) for item in items]
    return "[\n" + ",\n".join(entries) + "\n]" if entries else "[]"


def name(value: Value) -> str:
    """A key, type or rule as it stands, or quoted if it could be misread or would leave its line."""
    text = to_text(value)
    return text if text and text.isprintable() and text == text.strip() else show(value)


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _properties(properties: Mapping[str, Value], read: Collection[str], markup: Markup) -> str:
    """A value that the program reads may be what decides, so it is never cut."""
    texts = (
        markup.marked(f"{name(key)}: {show(value)}")
        if key in read
        else markup.plain(
            f"{name(key)}: {shortened(show(value), LONGEST_VALUE) if can_be_cut(value) else show(value)}"
        )
        for key, value in sorted(properties.items())
    )
    return f" {{{', '.join(texts)}}}" if properties else ""


def can_be_cut(value: Value) -> bool:
    """A part of a number or a time would read as another one."""
    return isinstance(value, str | tuple | bytes)


def headline(witness: ShownPath, column: str = "") -> str:
    steps = "1 step" if witness.length == 1 else f"{witness.length:,} steps"
    ends = f"{name(witness.stops[0].key)} to {name(witness.stops[-1].key)}, {steps}"
    ends += "" if witness.cost is None else f", cost {to_text(witness.cost)}"
    return f"{name(column)}: {ends}" if column else ends


def row_headline(item: Item) -> str:
    """The node and value columns of a row, or nothing if it has none."""
    return ", ".join(f"{name(column)} = {name(key)}" for column, key in keys_of(item).items())


def more_than(shown: Sequence[Item]) -> str:
    what = "paths" if isinstance(shown[0], ShownPath | Mapping) else "rows"
    return f"There are more {what} than the {len(shown):,} shown. Raise --limit to see them."


def outline(witness: ShownPath, markup: Markup = PLAIN_TEXT) -> Iterator[Line]:
    """Each step, after the names of the rules that begin with it. Rules that matched no step are left out."""
    spans = sorted((span for span in witness.spans if span.end > span.start), key=lambda span: span.start)
    spans.reverse()
    ends: list[int] = []
    for index in range(witness.length):
        while ends and ends[-1] <= index:
            ends.pop()
        while spans and spans[-1].start == index:
            span = spans.pop()
            yield Line(None, len(ends), markup.plain(name(span.rule)))
            ends.append(span.end)
        yield Line(index + 1, len(ends), _step_text(witness, index, markup))


def indent(depth: int) -> str:
    return "│ " * depth if depth <= DEEPEST_INDENT else "│ " * DEEPEST_INDENT + f"({depth}) "


def _step_text(witness: ShownPath, index: int, markup: Markup) -> str:
    step = witness.steps[index]
    properties = _properties(step.relationship.properties, witness.reads.of(step.type), markup)
    tail, head = ("-", "->") if step.forward else ("<-", "-")
    arrow = markup.plain(f" {tail}[:{name(step.type)}") + properties + markup.plain(f"]{head} ")
    return _node_text(witness, index, markup) + arrow + _node_text(witness, index + 1, markup)


def _node_text(witness: ShownPath, index: int, markup: Markup) -> str:
    stop = witness.stops[index]
    read = witness.read_at(stop)
    return markup.plain(name(stop.key)) + _properties(witness.shown_at(stop) | read, read, markup)


def _item_lines(item: Item) -> Iterator[str]:
    if not isinstance(item, ShownPath | Mapping):
        yield from (item.headline, *_numbered(item.lines()))
        return
    if row := row_headline(item):
        yield row
    for column, witness in paths_of(item).items():
        yield from (headline(witness, column), *_numbered(list(outline(witness))))


def _numbered(lines: Sequence[Line]) -> Iterator[str]:
    width = len(str(max((line.number or 0 for line in lines), default=0))) + 2
    return (f"{line.number or '':>{width}}  {indent(line.depth)}{line.text}" for line in lines)


def _json_form(item: Item) -> dict[str, Any]:
    if not isinstance(item, Mapping):
        return item.to_dict()
    keys = keys_of(item)
    return {column: to_json(keys[column]) if column in keys else item[column].to_dict() for column in item}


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
