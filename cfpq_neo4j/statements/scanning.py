"""Finds the patterns `-/ … /->` in a Cypher statement, and the clauses that they stand in.

It knows only strings, comments, brackets and the words that begin a clause. The rest is left to the server.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ..errors import ProgramError
from ..language import position_in

_BACKTICKS = r"(?:`[^`]*`?)+"
LEXEME = re.compile(
    rf"""(?P<blank>\s+|//[^\n\r]*|/\*.*?(?:\*/|\Z))
    |(?P<text>'(?:[^'\\]|\\.)*+'?|"(?:[^"\\]|\\.)*+"?)
    |(?P<parameter>\$(?:\w+|{_BACKTICKS}))
    |(?P<name>{_BACKTICKS})
    |(?P<word>\w+)
    |(?P<arrow><?-/(?![*/]))
    |(?P<sign>.)""",
    re.DOTALL | re.VERBOSE,
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
DEEPEST = 200


def _words(text: str) -> set[str]:
    return set(text.split())


_COMMON_CLAUSES = _words("MATCH OPTIONAL RETURN WITH")
_WRITING_CLAUSES = _words("CREATE DELETE DETACH FOREACH INSERT MERGE NODETACH REMOVE SET")
_OTHER_CLAUSES = _words("CALL FILTER FINISH LET LIMIT LOAD NEXT OFFSET ORDER SKIP UNION UNWIND USE ;")
_CLAUSES = _COMMON_CLAUSES | _WRITING_CLAUSES | _OTHER_CLAUSES
_OPERATORS = _words("AND AS BY CASE CONTAINS DISTINCT ELSE ENDS IN NOT OR STARTS THEN WHEN WHERE XOR YIELD")
# After one of these, a word such as `limit` is a variable.
_WANT_MORE = _OPERATORS | (_CLAUSES - _words("UNION NEXT FINISH"))


class Token(NamedTuple):
    """A group in brackets has its opening bracket as its `key`, and the tokens `inside` it.

    Otherwise `key` is a sign, or a word in capitals. `name` is the variable that it could be. An arrow is one
    token, from `-/` to `/->`.
    """

    span: range
    key: str
    name: str | None = None
    inside: tuple["Token", ...] = ()


ARROWS = ("-/", "<-/")


@dataclass(frozen=True)
class Arrow:
    """A pattern between the chains `left` and `left + 1` of its clause. `path` is the variable before it."""

    span: range
    left: int
    points_right: bool
    path: str | None

    @property
    def expression(self) -> range:
        before, after = ("-/", "/->") if self.points_right else ("<-/", "/-")
        return range(self.span.start + len(before), self.span.stop - len(after))


@dataclass(frozen=True)
class Clause:
    """A `MATCH` with arrows. Its `chains` are the plain patterns between its commas and its arrows.

    `conditions` are the parts of its `WHERE` that must all hold. Its part of a `UNION` begins at `arm`.
    """

    span: range
    is_optional: bool
    chains: list[Sequence[Token]]
    arrows: list[Arrow]
    conditions: list[Sequence[Token]]
    arm: int


@dataclass(frozen=True)
class Statement:
    """Options such as `CYPHER 25` come before `body`. `unions` has the place of each `UNION`."""

    text: str
    body: int
    clauses: list[Clause]
    unions: list[int]

    def refusal(self, message: str, offset: int) -> ProgramError:
        return ProgramError(message, position_in(self.text, offset))


def scan(text: str) -> Statement:
    """Raises `ProgramError` for an arrow that is not supported where it stands."""
    statement = Statement(text, 0, [], [])
    if not any(each.lastgroup == "arrow" for each in LEXEME.finditer(text)):
        return statement
    tokens = _Reader(statement).tokens()
    starts = [at for at in range(len(tokens)) if _begins_clause(tokens, at)] or [0]
    statement = Statement(text, arm := tokens[starts[0]].span.start, [], [])
    _check_form(statement, tokens, starts)
    for start, end in pairwise([*starts, len(tokens)]):
        own = tokens[start:end]
        if own[0].key == "UNION":
            statement.unions.append(own[0].span.start)
            arm = own[-1].span.stop
        elif any(each.key in ARROWS for each in flattened(own)):
            statement.clauses.append(_clause(statement, own, arm))
            if end == len(tokens) or tokens[end].key in (";", "UNION"):
                raise statement.refusal("A query cannot end with MATCH. Add a RETURN.", own[0].span.start)
    return statement


def flattened(tokens: Sequence[Token]) -> Iterator[Token]:
    for token in tokens:
        yield token
        yield from flattened(token.inside)


def names_in(tokens: Sequence[Token]) -> set[str]:
    """At least the variables that they use."""
    return {each.name for each in flattened(tokens) if each.name is not None}


def variable_of(node: Token) -> str | None:
    first = node.inside[0] if node.inside else None
    is_keyword = first and first.key in ("WHERE", "IS") and len(node.inside) > 1
    return first.name if first and not is_keyword else None


def unquoted(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


class _Reader:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._text = statement.text
        self._offset = 0

    def tokens(self, opened: re.Match[str] | None = None, depth: int = 0) -> tuple[Token, ...]:
        """Up to the bracket that closes `opened`, or the end of the arrow that it begins."""
        if opened and depth > DEEPEST:
            raise self._statement.refusal(f"Brackets may be nested {DEEPEST} deep.", opened.start())
        closing, found = opened and _CLOSING.get(opened[0], "/-"), list[Token]()
        while lexeme := LEXEME.match(self._text, self._offset):
            if closing and self._text.startswith(closing, self._offset):
                self._offset += len(closing) + self._text.startswith("/->", self._offset)
                return tuple(found)
            self._offset = lexeme.end()
            if lexeme.lastgroup != "blank":
                found.append(self._token(lexeme, found[-1].key if found else "", depth))
        if opened:
            raise self._statement.refusal(f"This {opened[0]} is never closed.", opened.start())
        return tuple(found)

    def _token(self, lexeme: re.Match[str], after: str, depth: int) -> Token:
        kind, text, span = lexeme.lastgroup, lexeme[0], range(*lexeme.span())
        if kind == "arrow" or text in _CLOSING:
            inside = self.tokens(lexeme, depth + 1)
            return Token(range(span.start, self._offset), text, None, inside if text in _CLOSING else ())
        if kind == "sign":
            return Token(span, text)
        name = unquoted(text) if kind in ("word", "name") and after != "." else None
        return Token(span, text.upper() if kind == "word" and after not in (".", ":") else "", name)


def _begins_clause(tokens: Sequence[Token], at: int) -> bool:
    key, before = tokens[at].key, tokens[at - 1].key if at else ""
    if key not in _CLAUSES or key == ";":
        return key == ";"
    # These may end a clause, as in `WITH *`, or ask for more, as in `x > limit`.
    if before in ("*", ">", "%", "!", "DISTINCT"):
        return key in _COMMON_CLAUSES and [each.key for each in tokens[at + 1 : at + 2]] != ["."]
    is_sign = len(before) == 1 and not before.isalnum() and before not in ("_", *_CLOSING)
    return not is_sign and before not in _WANT_MORE


def _check_form(statement: Statement, tokens: Sequence[Token], starts: Sequence[int]) -> None:
    heads = [tokens[at] for at in starts]
    has_union = any(each.key == "UNION" for each in heads)
    refused = [
        each for each in tokens[: starts[0]] if each.key in ("EXPLAIN", "PROFILE", "WHEN", "{", *ARROWS)
    ]
    refused += [each for each in heads if each.key == "USE" or (each.key == "NEXT" and has_union)]
    # Its batches would stay if the statement had to start anew.
    refused += [
        each
        for word, each in pairwise(tokens)
        if word.key in ("IN", "CONCURRENT") and each.key == "TRANSACTIONS"
    ]
    if refused:
        what = {"TRANSACTIONS": "IN TRANSACTIONS", "NEXT": "NEXT beside UNION", "{": "A query in braces"}.get(
            refused[0].key, refused[0].key
        )
        raise statement.refusal(f"{what} is not supported in a statement with a rule.", refused[0].span.start)


def _clause(statement: Statement, tokens: Sequence[Token], arm: int) -> Clause:
    is_optional = tokens[0].key == "OPTIONAL"
    keys = [each.key for each in tokens]
    where = keys.index("WHERE") if "WHERE" in keys else len(tokens)
    pattern = tokens[1 + is_optional : where] if keys[is_optional] == "MATCH" else ()
    if stray := next(
        (each for each in flattened(tokens) if each.key in ARROWS and each not in pattern), None
    ):
        raise statement.refusal(
            "A rule can stand only in the pattern of a top-level MATCH or OPTIONAL MATCH. It is not "
            "supported in a subquery, an expression, a WHERE, or a path in parentheses.",
            stray.span.start,
        )
    if hint := next((each for each in pattern if each.key == "USING"), None):
        raise statement.refusal("A hint is not supported in a MATCH with a rule.", hint.span.start)
    span, conditions = range(tokens[0].span.start, tokens[-1].span.stop), _conjuncts(tokens[where + 1 :])
    if where < len(tokens) and not (conditions and all(conditions)):
        raise statement.refusal("This WHERE lacks a condition.", tokens[where].span.start)
    clause = Clause(span, is_optional, [], [], conditions, arm)
    for path in _split(pattern, {","}):
        if not path:
            raise statement.refusal("This MATCH has a comma too many.", span.start)
        _add_path(statement, clause, path)
    return clause


def _add_path(statement: Statement, clause: Clause, path: Sequence[Token]) -> None:
    arrows = [each for each in path if each.key in ARROWS]
    name = path[0].name if arrows and path[1:] and path[1].key == "=" else None
    chains = _split(path[2:] if name else path, set(ARROWS))
    if arrows and chains[0] and chains[0][0].key != "(":
        what = "A selector or match mode, such as SHORTEST,"
        raise statement.refusal(f"{what} is not supported before a rule.", chains[0][0].span.start)
    if name and list(map(len, chains)) != [1, 1]:
        message = "A path variable is supported for a rule between two nodes, as in p = (a)-/ Rule /->(b)."
        raise statement.refusal(message, path[0].span.start)
    for at, arrow in enumerate(arrows):
        points_right = statement.text[arrow.span.stop - 1] == ">"
        if points_right == (arrow.key == "<-/"):
            message = "A rule needs one arrowhead. For either direction, write -/ ~Rule /->."
            raise statement.refusal(message, arrow.span.start)
        ends = [*chains[at][-1:], *chains[at + 1][:1]]
        if len(ends) < 2 or not all(map(_is_node, ends)):
            message = "A rule needs a node on each side. A quantifier belongs inside it, as in -/ Rule+ /->."
            raise statement.refusal(message, arrow.span.start)
        clause.arrows.append(Arrow(arrow.span, len(clause.chains) + at, points_right, name))
    clause.chains.extend(chains)


def _is_node(token: Token) -> bool:
    first = [each.key for each in token.inside[:2]]
    return token.key == "(" and first[:1] != ["("] and first[1:] != ["="]


def _split(tokens: Sequence[Token], keys: set[str]) -> list[Sequence[Token]]:
    cuts = [-1, *(at for at, each in enumerate(tokens) if each.key in keys), len(tokens)]
    return [tokens[start + 1 : end] for start, end in pairwise(cuts)]


def _conjuncts(tokens: Sequence[Token]) -> list[Sequence[Token]]:
    if not tokens:
        return []
    return [tokens] if any(each.key in ("OR", "XOR", "CASE") for each in tokens) else _split(tokens, {"AND"})
