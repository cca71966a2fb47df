"""Witnesses as text and as JSON."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from os.path import commonprefix
from typing import Any, NamedTuple

from ..values import Value, show, to_json, to_text
from .paths import Item, ShownPath, keys_of, paths_of

# Deeper rules are told by a number, or a long witness would take quadratic room.
DEEPEST_INDENT = 12
LONGEST_VALUE = 60


class Line(NamedTuple):
    """A line of an outline, inside `depth` rules: a step with its number, or a rule's name without one."""

    number: int | None
    depth: int
    text: str


class Markup(NamedTuple):
    """How an outline writes the properties that the program reads, and all other text."""

    marked: Callable[[str], str] = str
    plain: Callable[[str], str] = str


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


def _property_texts(properties: Mapping[str, Value]) -> dict[str, str]:
    return {
        key: f"{name(key)}: {shortened(show(properties[key]), LONGEST_VALUE)}" for key in sorted(properties)
    }


def headline(witness: ShownPath, column: str = "") -> str:
    steps = "1 step" if witness.length == 1 else f"{witness.length:,} steps"
    ends = f"{name(witness.stops[0].key)} to {name(witness.stops[-1].key)}, {steps}"
    ends += "" if witness.cost is None else f", cost {to_text(witness.cost)}"
    return f"{name(column)}: {ends}" if column else ends


def row_headline(item: Item) -> str:
    """The node and value columns of a row, or nothing if it has none."""
    return ", ".join(f"{name(column)} = {name(key)}" for column, key in keys_of(item).items())


def more_paths(shown: int) -> str:
    return f"There are more paths than the {shown:,} shown. Raise --limit to see them."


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
    read = witness.reads.of(step.type)
    properties = ", ".join(
        markup.marked(text) if key in read else markup.plain(text)
        for key, text in _property_texts(step.relationship.properties).items()
    )
    tail, head = ("-", "->") if step.forward else ("<-", "-")
    before = markup.plain(f"{_node_text(witness, index)} {tail}[:{name(step.type)}")
    after = markup.plain(f"]{head} {_node_text(witness, index + 1)}")
    return f"{before} {{{properties}}}{after}" if properties else before + after


def _node_text(witness: ShownPath, index: int) -> str:
    stop = witness.stops[index]
    properties = ", ".join(_property_texts(witness.shown_at(stop)).values())
    return f"{name(stop.key)} {{{properties}}}" if properties else name(stop.key)


def _item_lines(item: Item) -> Iterator[str]:
    if row := row_headline(item):
        yield row
    for column, witness in paths_of(item).items():
        yield headline(witness, column)
        width = len(str(witness.length)) + 2
        for line in outline(witness):
            yield f"{line.number or '':>{width}}  {indent(line.depth)}{line.text}"


def _json_form(item: Item) -> dict[str, Any]:
    if isinstance(item, ShownPath):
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
