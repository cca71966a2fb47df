"""Text to an unchecked syntax tree, with Lark's LALR(1) parser."""

from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, UnexpectedInput

from .build import Builder
from .hints import syntax_error
from .source import Source


@cache
def _parser() -> Lark:
    return Lark(
        Path(__file__).with_name("cfpq.lark").read_text(encoding="utf-8"),
        parser="lalr",
        start=["statement", "selector", "constant"],
        propagate_positions=True,
    )


def read(source: Source, start: int, end: int, symbol: str) -> Any:
    """Parse this part of the source as a "statement", a "selector" or a "constant"."""
    try:
        parsed = _parser().parse(source.text[start:end], start=symbol)
    except UnexpectedInput as problem:
        raise syntax_error(problem, _parser(), source, start, end) from None
    return Builder(source, start).build(parsed)
