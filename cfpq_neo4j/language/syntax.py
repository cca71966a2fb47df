"""Text to an unchecked syntax tree, with Lark's LALR(1) parser."""

import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from lark import Lark, Token, UnexpectedInput

from ..budget import checkpoint
from .build import Builder
from .hints import syntax_error
from .report import ProgramText, skeleton

_ANGLES = re.compile(r"/->|<-(?=\[)|\]\s*->|<>|[<>]=|[<>()\[\]]")
_VARIABLES = re.compile(r"\s*+\([\w\s,`]*+\)")
_PATH_SIGN = re.compile(r"\s*+[:@^~]")
_IN_ARGUMENT = re.compile(
    r"(?P<path>[:@^~?|{<]|(?<=[\w`])(?<!\b[Ii][Nn])\[)"
    r"|(?P<value>[-/%.$'\"]|\b(?:\d|(?i:true|false|null)\b))|,(?P<waits>\s*+_\b)?|[>()\[\]]"
)


@cache
def _parser() -> Lark:
    return Lark(
        Path(__file__).with_name("cfpq.lark").read_text(encoding="utf-8"),
        parser="lalr",
        start=["statement", "selector", "constant", "expression"],
        propagate_positions=True,
        cache=_cache_file() or False,
    )


def _cache_file() -> str | None:
    """Where the tables are kept, since building them would be a quarter of the time of `check`.

    Lark builds them again if the file is stale or damaged. It is a pickle, so its folder must be one that
    only this user can write to.
    """
    try:
        folder = platformdirs.user_cache_path("cfpq-neo4j", appauthor=False) / "parser"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # No home, or a read-only one.
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return str(folder / f"tables-{sys.implementation.cache_tag}")


def read(written: ProgramText, start: int, end: int, symbol: str) -> Any:
    """Parse this part of the text as a "statement", a "selector", a "constant" or an "expression"."""
    try:
        parsed = _parse(written.text[start:end], symbol)
    except UnexpectedInput as problem:
        raise syntax_error(problem, _parser(), written, start, end) from None
    return Builder(written, start).build(parsed)


def _parse(text: str, symbol: str) -> Any:
    """Token by token, to tell the parser what lies further ahead where it has a choice."""
    bare = skeleton(text) if "<" in text else ""
    openings = argument_lists(bare)
    parser: Any = _parser().parse_interactive(text, start=symbol)
    token = None
    for token in parser.lexer_thread.lex(parser.parser_state):
        checkpoint()
        if token.start_pos in openings and "_ARGUMENTS" in parser.choices():
            token.type = "_ARGUMENTS"
        parser.feed_token(token)
        if "_VALUE" in parser.choices() and is_value(bare, token.end_pos):
            parser.feed_token(Token.new_borrow_pos("_VALUE", "", token))
    return parser.feed_eof(token)


def argument_lists(bare: str) -> set[int]:
    """Where `<` starts the arguments of an atom, as in `Rule<500>(x, y)` and not in `price < 500`."""
    found = set()
    opened: list[re.Match[str]] = []
    for sign in _ANGLES.finditer(bare):
        if sign[0] in ("<", "(", "["):
            opened.append(sign)
            if sign[0] == "<" and _PATH_SIGN.match(bare, sign.end()):
                found.add(sign.start())
        elif sign[0] == ">" and opened and opened[-1][0] == "<":
            start = opened.pop().start()
            if _VARIABLES.match(bare, sign.end()):
                found.add(start)
        elif sign[0][0] in ")]":
            while opened and opened.pop()[0] == "<":
                pass
    return found


def is_value(bare: str, start: int) -> bool:
    """Whether the argument at `start` can only be a value. `r * s` can be a path too, and is read as one."""
    depth, found = 0, False
    for sign in _IN_ARGUMENT.finditer(bare, start):
        first = sign[0][0]
        if sign["path"]:
            return False
        if first == ">" or (first == "," and not depth):
            break
        depth += (first in "([") - (first in ")]")
        found |= bool(sign["value"]) or first == "[" or (first == "," and not sign["waits"])
    return found
