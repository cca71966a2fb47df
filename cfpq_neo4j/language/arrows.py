"""Grammars in the text form of CFPQ_Data and pyformlang, such as `S -> a S b_r | epsilon`."""

import re
from collections.abc import Iterator
from itertools import product

from ..budget import checkpoint
from ..errors import ProgramError
from ..values.conditions import quote_name
from .report import ProgramText

START = "S"
EMPTY = {"epsilon", "$", "ε", "ϵ", "Є"}
PRODUCTION = re.compile(r"\s*(?P<head>[^\s=;()\[\]]+?)\s*(?:->|→)(?P<body>.*)")
COMMENT = re.compile(r"\s*(?:#|//|$)")
# A step, a test or the end of a statement shows a program with a slip, and no grammar.
OUR_SYNTAX = re.compile(r"(?<![^\s(|>])[\^~]?[:@][\w`%!(]|\S;\s*$")
# Only where they touch a symbol are these operators. In `S -> ( S ) * S` they are labels.
OPERATORS = re.compile(r"[\w$)]\*|\$\.|^(?>.*?\([\w$]).*[\w$]\)")
SYMBOL = re.compile(r"[^\s|]+|\|")
SYMBOL_OR_OPERATOR = re.compile(r"[^\s|()*+?.]+|\S")
# A symbol that ends so stands for one symbol for each index, which the graph has in its fourth column.
INDEXED = re.compile(r"_i(?:_r)?$")
INDEX = "column4"
MEANINGS = {"(": "(", ")": ")", "*": "*", "?": "?", "|": "|", "+": "|", ".": ""}


def is_grammar(text: str) -> bool:
    lines = [line for line in text.split("\n") if not COMMENT.match(line)]
    return bool(lines and PRODUCTION.match(lines[0])) and not any(map(OUR_SYNTAX.search, lines))


def as_rules(written: ProgramText) -> str:
    """The same grammar as a program, with each rule on the line of its production.

    >>> print(as_rules(ProgramText("S -> a S b_r | epsilon")))
    S = :a S ^:b | ();
    """
    productions = _productions(written)
    heads = {_plain(head) for head, _ in filter(None, productions)}
    has_operators = any(OPERATORS.search(body) for _, body in filter(None, productions))
    if not has_operators:
        productions = _inlined(productions, written)
    return "\n".join(
        f"{quote_name(_plain(each[0]))} = {_expression(each[1], heads, has_operators)};" if each else ""
        for each in productions
    )


def _productions(written: ProgramText) -> list[tuple[str, str] | None]:
    """The head and body of each line that has them. A line that starts with | goes on from the one above."""
    productions: list[tuple[str, str] | None] = []
    head, offset = "", 0
    for line in written.text.split("\n"):
        if COMMENT.match(line):
            productions.append(None)
        elif head and line.lstrip().startswith("|"):
            productions.append((head, line.lstrip()[1:]))
        elif (production := PRODUCTION.match(line)) and not re.search(r"\s->\s", production["body"]):
            productions.append((head := production["head"], production["body"]))
        else:
            hint = "Each line of a grammar has one symbol, -> and its bodies, as in S -> a S b | epsilon."
            raise ProgramError("This is no production.", written.position(offset), hint)
        offset += len(line) + 1
    return productions


def _inlined(productions: list[tuple[str, str] | None], written: ProgramText) -> list[tuple[str, str] | None]:
    """With each indexed rule written out where it is used, since a variable does not leave a rule."""
    bodies: dict[str, list[str]] = {}
    for head, body in filter(None, productions):
        if INDEXED.search(head):
            bodies.setdefault(head, []).extend(body.split("|"))

    def written_out(body: str, within: tuple[str, ...]) -> Iterator[str]:
        checkpoint()
        if circle := set(body.split()).intersection(within):
            hint = "Write it as a rule with a parameter, as in Calls<i> = :call[column4 = i] Calls<i>?."
            raise ProgramError(f"The indexed symbol {min(circle)} uses itself.", written.position(0), hint)
        choices = (
            [text for own in bodies[symbol] for text in written_out(own, (*within, symbol))]
            if symbol in bodies
            else [symbol]
            for symbol in body.split()
        )
        return map(" ".join, product(*choices))

    return [
        each and (each[0], "|".join(text for body in each[1].split("|") for text in written_out(body, ())))
        for each in productions
    ]


def _expression(body: str, heads: set[str], has_operators: bool) -> str:
    tokens = [*(SYMBOL_OR_OPERATOR if has_operators else SYMBOL).findall(body), "|"]
    words: list[str] = []
    # For each open parenthesis, the places among the words of the indexed types that are in scope.
    indexed: list[list[int]] = [[]]
    for token in tokens:
        is_operator = token == "|" or (has_operators and token in MEANINGS)
        word = MEANINGS[token] if is_operator else _symbol(token, heads)
        if word in ("|", ")") and words[-1:] in ([], ["|"], ["("]):
            words.append("()")
        if word in ("|", ")") and (word == "|" or len(indexed) > 1):
            indexed.pop()
        if word in ("|", "("):
            indexed.append([])
        elif INDEXED.search(token) and token not in heads:
            word = _with_index(word, words, [at for own in indexed for at in own])
            indexed[-1].append(len(words))
        words += filter(None, [word])
    return " ".join(words[:-1])


def _with_index(step: str, words: list[str], earlier: list[int]) -> str:
    """The first indexed type of a body binds the index once another needs it, and the others match it."""
    if not earlier:
        return step
    words[earlier[0]] = f"{words[earlier[0]].removesuffix(f'[{INDEX} AS i]')}[{INDEX} AS i]"
    return f"{step}[{INDEX} = i]"


def _symbol(token: str, heads: set[str]) -> str:
    """What has a production is a rule, and anything else a type, whatever its case."""
    name = _plain(token)
    if name in heads and not token.startswith('"TER:'):
        return quote_name(name)
    if token in EMPTY:
        return "()"
    forwards = re.sub(r"(?<=.)_r(_i)?$", r"\1", name)
    return f"{'^' if forwards != name else ''}:{quote_name(forwards)}"


def _plain(token: str) -> str:
    """Without the mark by which pyformlang says what a symbol is."""
    return re.sub(r'^"(?:VAR|TER):(.+)"$', r"\1", token)
