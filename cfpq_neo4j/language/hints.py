"""What to say about text that does not parse: where it went wrong, and the likely fix."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from lark import Lark, UnexpectedInput, UnexpectedToken

from ..errors import ProgramError, nearest
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions
from .report import COLUMNS, ProgramText, did_you_mean, skeleton

_CLOSERS = {"(": ")", "[": "]", "{": "}", "-/": "/->"}
_BRACKET = re.compile(r"-/|/->|[()\[\]{}]")
_WORD = re.compile(r"\w{1,40}|/->|-/|:-|<>|.", re.DOTALL)
_NAME = r"(?:[^\W\d]\w*|`x*`)"
_HEAD = rf"{_NAME}\s*(?:<[\w\s,`]*>|{COLUMNS})?"
_NEXT_STATEMENT = re.compile(
    rf"(?i)(?<=\s)(?:DERIVE\s+(?:(?:LABEL\s*)?:\s*{_NAME}|PROPERTIES)\s+FROM\s+{_NAME}\s*|IMPORT\s*['\"]"
    rf"|{_HEAD}\s*(?:=(?![=>~])|:-))"
)
# Hints look only this far to either side of the mistake.
_NEAR = 200

_EMPTY_PATHS = ("epsilon", "eps", "empty", "\u03b5", "\u03f5", "\u03bb")


class MissingSemicolon(ProgramError):
    """The statements before and after `offset` can still be read."""

    offset = 0


class Hint(NamedTuple):
    """Applies where the text before the mistake ends with `before`, and the rest starts with `after`.

    `inside` is the innermost open bracket that it asks for, if any.
    """

    before: str
    after: str
    text: str
    inside: str | None = None


_PATTERN = "A pattern is written (x)-[r:TYPE]->(y) for one relationship, or (x)-/ :TYPE+ /->(y) for a path."
_BOTH = "A rule matches one path. For two, write a query: Both(x, y) :- (x)-/ :A /->(y), (x)-/ :B /->(y);"
# The first that applies is given.
_HINTS = (
    Hint(
        "",
        "[\u2018-\u201f\u00ab\u00bb\u00b4]",
        "Write straight quotes, ' or \". A word processor curls them.",
    ),
    Hint("", "[\u2010-\u2015\u2212]", "Write a plain hyphen, -."),
    Hint("", "[\u03b5\u03f5\u03bb]", "The empty path is written ()."),
    Hint("", "#", "A comment starts with //."),
    Hint(r"(?i)^(MATCH|RETURN|WITH|CALL)\b.*", "", "This looks like Cypher. A rule reads: Name = :TYPE+;"),
    Hint(rf"^{_HEAD}", "->|\u2192|::=|:=|<-", "Write = after a rule's name, and :- after a query's head."),
    Hint(rf"^{_NAME}\s*(<.*>)?", ":-", "A query lists its columns, as in Name(x, y) :- …; a rule uses =."),
    Hint(rf"^{_NAME}\s*\([^()]*\)", "=", "A query uses :- here. A rule's parameters stand in <…>."),
    Hint(
        r"(?i)^DERIVE",
        r"(?i)property|labels",
        "Write DERIVE LABEL :Label FROM Q; or DERIVE PROPERTIES FROM Q;",
    ),
    Hint(r"(?i)^DERIVE\s+LABEL", r"\w", "Write the label with a colon: DERIVE LABEL :Label FROM Name;"),
    Hint(r"(?i)^DERIVE", r"\w", "Write the type with a colon: DERIVE :TYPE FROM Name;"),
    Hint(
        r"(?i)^DERIVE\b.*\bFROM\s*\w*",
        r"[:(<^~@*+?|]",
        "DERIVE takes a name. Define a rule, and name it here.",
    ),
    Hint(r"[:@!]\w+", r"-\w|\.\w", "A name with other characters goes in backticks, as in :`HAS-PART`."),
    Hint("[:@]", r"\d", "A name that starts with a digit goes in backticks."),
    Hint(":", r"\*|\.", "A step of any type is written :%."),
    Hint(":", r"[\^~]", "Put the direction before the colon, as in ^:TYPE."),
    Hint(r":!?\([\w\s|`]*", ":", "Write the colon only once, as in :(A|B).", "("),
    Hint(r"\*", r"\d|\.\.", "Write bounds in braces, as in :TYPE{1,3}."),
    Hint(r"\{\s*\d*", r"\.\.|-", "Write bounds with a comma, as in {1,3}.", "{"),
    Hint(r"(?i)\bduration\s*\(", r"\{", "Write a duration as text, as in duration('PT45M') for 45 minutes."),
    Hint(
        r"(?i)\bduration\s*\.\s*\w+",
        r"\(",
        "Add a duration instead, as in [departs >= t + duration('PT45M')].",
    ),
    Hint(r"\w|\)", r"\{\s*\w+\s*:", "Write properties as a condition, as in [name = 'x'] or x.name = 'x'."),
    Hint(r"\w\s*:", r"\w", "Text goes in quotes, as in {name: 'Ann'}.", "{"),
    Hint(r"\{", r"\w+\s*:", "Write properties as a condition, as in [name = 'x']."),
    Hint(r"\)", r"<?--?[\[(>]|<-/", _PATTERN),
    Hint(r"\)\s*<?--?\s*(\[[\w:|]*(\]-)?)?", "[:>*]", _PATTERN),
    Hint(r"\)\s*<", "-/", _PATTERN),
    Hint("", r"/-(?!>)|-?->", "A pattern ends with /->(y).", "-/"),
    Hint("", "!=", "Write <> for 'not equal'."),
    Hint("=", "=", "Write a single =."),
    Hint("=", "~", "Write =~ without a space."),
    Hint(r"\{\s*(\S+\s*,\s*)?|\{\s*,", r"[^\W\d]", "A count is a whole number or a $parameter.", "{"),
    Hint("", "&", "Write AND.", "["),
    Hint("", "&", _BOTH, "-/"),
    Hint(rf"^{_NAME}\s*(<[^>]*>)?\s*=.*", "&", _BOTH),
    Hint("", "&", "Write AND."),
    Hint("", r"\|", "In a condition, write OR.", "["),
    Hint("", r"(?i)NOT\s+IN\b", "Put NOT first, as in NOT kind IN [1, 2]."),
    Hint(r"(?i)\b(STARTS|ENDS)", "", "Write STARTS WITH or ENDS WITH."),
    Hint("", r"(?i)AS\b", "A binding is an item of its own: [time > t, time AS u].", "["),
    Hint(r"(?i)\bAS\s+\w+", r"(?i)(AND|OR)\b", "Put a comma after a binding.", "["),
    Hint(r"[\[,]\s*\w+", ":", "Compare with =, as in [name = 'x'].", "["),
    Hint(r"\[", ":", "Write a step without square brackets, as in :TYPE.", "["),
    Hint(
        r"(?i)(\[|,|\bAND|\bOR|\bNOT)\s*\w+",
        r"(?i)\]|,|AND\b|OR\b",
        "Compare it, as in [active = true].",
        "[",
    ),
    Hint("", r"\^", "The arithmetic operators are +, -, *, / and %.", "["),
    Hint(r"[*+?})]", r"\[", "A condition stands directly after its step, as in :TYPE[v > 1]*."),
    Hint(r"\]", r"\[", "Put all conditions in one bracket, with commas between them."),
    Hint(r"(?i)\b(EXISTS|FORALL)\b[\w\s,]*", "", "Write it as EXISTS x, y (formula)."),
    Hint(r"^[^:]*=[^=]*", r"[/.,]", "A sequence needs no operator: write its parts one after the other."),
    Hint(r"[=|]", r"\||$", "An expression is missing. The empty path is written ()."),
)

_UNWRITTEN = re.compile("IGNORE|_VALUE|_ARGUMENTS")
# What Lark's terminals are called in a message.
_SPELLINGS = {
    "$END": "';'",
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a string",
    "PARAMETER": "a $parameter",
    "FUNCTION": "a date",
    "_PATH_START": "'-/'",
    "ARROW_START": "'-['",
    "ARROW_END": "'->'",
}


def syntax_error(
    problem: UnexpectedInput, parser: Lark, written: ProgramText, start: int, end: int
) -> ProgramError:
    """The error for `written.text[start:end]`, on which Lark raised `problem`."""
    text = written.text[start:end]
    bare = skeleton(text)
    at_end = isinstance(problem, UnexpectedToken) and problem.token.type == "$END"
    at = len(bare.rstrip()) if at_end else problem.pos_in_stream or 0
    found = _WORD.match(text, at)
    if not at_end and text.startswith(("'", '"', "`", "/*"), at) and _never_closed(text, at):
        what = {"`": "name", "/": "comment"}.get(text[at], "string")
        return ProgramError(f"This {what} is never closed.", written.position(start + at))
    if gap := _missing_semicolon(bare, at):
        error = MissingSemicolon(
            "A ';' is missing.", written.position(start + gap), "End each statement with ;"
        )
        error.offset = start + gap
        return error

    opened = _open_brackets(bare[:at])
    message = (
        f"Unexpected {_describe(found[0])}." if found and not at_end else "The statement ends too early."
    )
    hint = (
        _known_mistake(bare, at, opened[-1][0] if opened else None)
        or _unbalanced(bare[at:], opened, written, start)
        or _expected(problem, parser)
    )
    return ProgramError(message, written.position(start + at), hint)


def _never_closed(text: str, at: int) -> bool:
    if text[at] == "/":
        return "*/" not in text[at + 2 :]
    return text[at] not in re.sub(r"\\.", "", text[at + 1 :])


def _describe(word: str) -> str:
    if word.isprintable() and (word.isascii() or len(word) > 1):
        return "string" if word in "'\"" else f"'{word}'"
    return f"character U+{ord(word[0]):04X} {unicodedata.name(word[0], '')}".rstrip()


def _missing_semicolon(bare: str, at: int) -> int | None:
    """Where the statement should have ended, if the next one starts around `at`."""
    for head in _NEXT_STATEMENT.finditer(bare, max(0, at - _NEAR), at + _NEAR):
        if not head.start() <= at <= head.end():
            continue
        before = bare[: head.start()].rstrip()
        whole = re.search(r"(?i)=|:-|\bFROM\b", before) and not _open_brackets(before)
        continued = re.search(r"(?i)(,|:-|\bAND|\bOR|\bNOT)$", before[-4:])
        # In a formula, `p = …` after a forgotten comma looks the same, but does not start a line.
        comparison = ":-" in before and head[0].endswith("=") and bare[head.start() - 1] != "\n"
        if whole and not continued and not comparison:
            return len(before)
    return None


def _open_brackets(bare: str) -> list[tuple[str, int]]:
    opened = []
    for bracket in _BRACKET.finditer(bare):
        if bracket[0] in _CLOSERS:
            opened.append((bracket[0], bracket.start()))
        elif opened:
            opened.pop()
    return opened


def _known_mistake(bare: str, at: int, inside: str | None) -> str | None:
    before, after = bare[max(0, at - _NEAR) : at].rstrip(), bare[at : at + _NEAR].strip()
    for hint in _HINTS:
        if hint.inside in (None, inside) and re.match(hint.after, after):
            flags = "(?is)" if hint.before.startswith("(?i)") else "(?s)"
            if re.search(rf"{flags}(?:{hint.before.removeprefix('(?i)')})\Z", before):
                return hint.text
    return None


def _unbalanced(rest: str, opened: list[tuple[str, int]], written: ProgramText, start: int) -> str | None:
    closer = next((closer for closer in _CLOSERS.values() if rest.startswith(closer)), None)
    if not opened:
        return f"Nothing is open that this '{closer}' could close." if closer else None
    opener, offset = opened[-1]
    if _CLOSERS[opener] in rest and closer in (None, _CLOSERS[opener]):
        return None
    place = written.position(start + offset)
    return (
        f"A '{_CLOSERS[opener]}' is missing for the '{opener}' at line {place.line}, column {place.column}."
    )


def _expected(problem: UnexpectedInput, parser: Lark) -> str | None:
    """What the parser could have taken, if that is short enough to help."""
    names = problem.expected if isinstance(problem, UnexpectedToken) else getattr(problem, "allowed", ())
    words = sorted(_spelling(name, parser) for name in names or () if not _UNWRITTEN.search(name))
    if not 0 < len(words) <= 14:
        return None
    return f"Expected {' or '.join(filter(None, [', '.join(words[:-1]), words[-1]]))}."


def _spelling(terminal: str, parser: Lark) -> str:
    if terminal in _SPELLINGS:
        return _SPELLINGS[terminal]
    pattern = parser.get_terminal(terminal).pattern
    return f"'{pattern.value}'" if pattern.type == "str" else terminal.lstrip("_")


def suggest_variable(name: str, scope: Iterable[str], statement: tree.Rule | tree.Query) -> str:
    if name in _bound_in(statement):
        return (
            "A binding holds from after its bracket to the end of its sequence. "
            "Parentheses, repetition and | end it."
        )
    quoted = quote_name(name)
    return did_you_mean(name, scope) or (
        f"Write {c.show_condition(c.Literal(name))} for text, ${quoted} for the caller's parameter, and "
        f"THIS.{quoted} for a property. A rule sees its caller's variable only as an argument: "
        f"Rule<{quoted}>."
    )


def suggest_rule(
    call: tree.Call, scope: Iterable[str], statement: tree.Rule | tree.Query, names: Definitions
) -> str:
    if call.name.lower() in _EMPTY_PATHS:
        return "The empty path is written ()."
    if call.name.upper() == "AND":
        return _BOTH
    if call.name.upper() == "OR":
        return "In a path, a choice is written with |."
    if call.name == "_":
        return "_ stands only in a tuple, as in (:A, _). A step of any type is written :%."
    if either := _meant_as_names(statement.body, call):
        return f"For either of them, write {either}."
    as_type = f"For a relationship of that type, write :{quote_name(call.name)}."
    other = nearest(call.name, [*scope, *names.uses])
    if other == statement.name and other.lower() == call.name.lower():  # As in `Knows = KNOWS+;`
        return as_type
    return f"Did you mean {quote_name(other)}? {as_type}" if other else as_type


def _bound_in(statement: tree.Rule | tree.Query) -> set[str | None]:
    symbols = [node for node in tree.walk(statement.body) if isinstance(node, tree.Step | tree.NodeTest)]
    types = {node.type_variable for node in symbols if isinstance(node, tree.Step)}
    return types | {binding.variable for node in symbols for binding in node.bindings}


def _meant_as_names(body: tree.Expression | tree.Formula, call: tree.Call) -> str | None:
    """`:(A|B)`, if `call` is the `B` of `:A|B`."""
    for node in tree.walk(body):
        if not isinstance(node, tree.Choice):
            continue
        symbol, names = "", list[str]()
        for option in node.options:
            if names and isinstance(first := _edge(option, 0), tree.Call):
                names.append(first.name)
                if first is call:
                    return symbol + c.show_names(c.Names(tuple(names)))
                if first is option:
                    continue
            last = _edge(option, -1)
            symbol = "@" if isinstance(last, tree.NodeTest) else ":"
            match last:
                case tree.Step(c.Names(earlier, False)) | tree.NodeTest(c.Names(earlier, False)):
                    names = list(earlier)
                case _:
                    names = []
    return None


def _edge(node: tree.Expression, side: int) -> tree.Expression:
    """The first (0) or last (-1) thing in the text of an expression."""
    while True:
        if isinstance(node, tree.Sequence):
            node = node.items[side]
        elif isinstance(node, tree.Repeat if side == 0 else tree.Reversed | tree.EitherWay):
            node = node.inner
        else:
            return node
