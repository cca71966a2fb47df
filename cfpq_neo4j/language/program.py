"""From text to a checked program, with the files that it imports."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import PurePath

from ..errors import CfpqError, InputError, Position, ProgramError, warn
from ..text import read_text
from ..values.conditions import quote_name
from . import arrows, limits, syntax, tree
from .checker import check
from .definitions import Statement
from .hints import MissingSemicolon
from .report import COLUMNS, ProgramText, Report, skeleton

REMEMBERED_CHARACTERS = 20_000
_STATEMENT = "<statement>"
_HEAD = re.compile(rf"(?:^|(?<=\s))(\w+|`x+`)\s*+(?:<[^<>]*>|{COLUMNS})?\s*(?:=|:-)|^\w+")
# The word is not reserved, so it may also begin the head of a rule or a query.
_IMPORT = re.compile(r"import\b\s*+(?![=(<])", re.IGNORECASE)
_FILE = re.compile(r"""(['"])x+\1\s*""")


def parse(text: str, name: str | None = None, file: str | None = None) -> tree.Program:
    """The checked program. Its name is `name`, else the stem of `file`.

    Raises the first mistake as a `ProgramError`, or a `LimitError` for a program that is too large.

    >>> [rule.name for rule in parse("Peer = :PARENT Peer? ^:PARENT;").statements]
    ['Peer']
    """
    return _accepted(*read_program(text, name, file))


def parse_file(file: str, name: str | None = None) -> tree.Program:
    """As `parse`. Only a program that is read in this way may import other files."""
    return _accepted(*read_file(file, name))


def _accepted(program: tree.Program, report: Report) -> tree.Program:
    if report.errors:
        raise report.errors[0].with_traceback(None)
    for warning in report.warnings:
        warn(str(warning))
    return program


def read_program(text: str, name: str | None, file: str | None) -> tuple[tree.Program, Report]:
    """The program, which is of use only if the report has no errors."""
    return read_sources((tree.Source(text, file),), name, False)


def read_file(file: str, name: str | None) -> tuple[tree.Program, Report]:
    source = tree.Source(read_text(file), file)
    try:
        return read_sources(_sources_of(source), name, True)
    except ProgramError as error:
        report = Report()
        report.add(error)
        return tree.Program(source.text, ()), report


def read_sources(
    sources: tuple[tree.Source, ...], name: str | None, are_files: bool
) -> tuple[tree.Program, Report]:
    size = sum(len(source.text) for source in sources)
    if size > limits.CHARACTERS:
        report = Report()
        report.exceeded(f"A program may have at most {limits.CHARACTERS:,} characters.", None)
        return tree.Program(sources[0].text, ()), report
    return (_recently_read if size <= REMEMBERED_CHARACTERS else _read)(sources, name, are_files)


def _read(sources: tuple[tree.Source, ...], name: str | None, are_files: bool) -> tuple[tree.Program, Report]:
    report, texts = Report(), [ProgramText(*source) for source in sources]
    parts = [_read_statements(each, report, are_files) for each in texts]
    checked = check(
        [each for own, _ in parts for each in own], {each for _, own in parts for each in own}, report
    )
    in_order = partial(_place, [each.file for each in texts])
    report.errors.sort(key=in_order)
    report.warnings.sort(key=in_order)
    text, file = texts[0].text if report.errors else _as_one_text(texts), sources[0].file
    name = name or (PurePath(file).stem if file else None)
    return tree.Program(text, checked, name, file, sources if are_files else ()), report


_recently_read = lru_cache(64)(_read)


def _read_statements(written: ProgramText, report: Report, is_file: bool) -> tuple[list[Statement], set[str]]:
    if not arrows.is_grammar(written.text):
        return _read_rules(written, report, is_file)
    try:
        rules = ProgramText(arrows.as_rules(written), written.file)
    except ProgramError as error:
        report.add(error)
        return [], {arrows.START}
    statements, broken = _read_rules(rules, report, False)
    # The first rule is the one that is asked for by default.
    statements.sort(key=lambda rule: not (isinstance(rule, tree.Rule) and rule.name == arrows.START))
    return statements, broken


def _read_rules(written: ProgramText, report: Report, is_file: bool) -> tuple[list[Statement], set[str]]:
    """Those that parse, and the names that the others seem to define."""
    statements: list[Statement] = []
    broken: set[str] = set()
    pending = list(written.statements())[::-1]
    while pending and not report.full:
        start, end = pending.pop()
        try:
            if not _is_import(written, start, end):
                statements.append(syntax.read(written, start, end, "statement"))
            elif not is_file:
                hint = "Put the program into a file, and give that file: in Python, as a pathlib.Path."
                report.error(
                    "Only a program that came from a file may import.", written.position(start), hint
                )
        except MissingSemicolon as error:
            report.add(error)
            pending += [(written.skip_blank(error.offset, end), end), (start, error.offset)]
        except (ProgramError, limits.TooLarge) as error:
            report.add(error)
            broken.update(_heads(written.text[start:end]))
    return statements, broken


def _heads(text: str) -> list[str]:
    """The names that a statement which does not parse seems to define. Using them is no new mistake."""
    spans = [head.span(1 if head[1] else 0) for head in _HEAD.finditer(skeleton(text[:10_000]))]
    return [text[start:end].strip("`") for start, end in spans]


def _place(files: list[str], error: CfpqError) -> tuple[int, int, int]:
    position = error.position if isinstance(error, ProgramError) else None
    return (files.index(position.file), position.line, position.column) if position else (0, 0, 0)


# `IMPORT "file";`, which makes one program of several files.


def _is_import(written: ProgramText, start: int, end: int) -> bool:
    return written.text[start : start + 6].lower() == "import" and bool(
        _IMPORT.match(skeleton(written.text[start:end]))
    )


def _sources_of(first: tree.Source) -> tuple[tree.Source, ...]:
    """A file and all that it imports, each once. Raises `ProgramError` at an import that cannot be read."""
    sources, seen, size = [first], {os.path.realpath(first.file or "")}, len(first.text)
    for source in sources:
        written = ProgramText(*source)
        # A program that is too large is refused once it is read, and need not grow any further.
        for start, end in _imports(written) if size <= limits.CHARACTERS else ():
            try:
                file = os.path.join(os.path.dirname(written.file), _file_in(written, start, end))
                if size <= limits.CHARACTERS and (real := os.path.realpath(file)) not in seen:
                    seen.add(real)
                    sources.append(tree.Source(read_text(file), file))
                    size += len(sources[-1].text)
            except ProgramError:
                raise
            except (InputError, ValueError) as error:
                hint = "The path of an import is relative to the file that it stands in."
                raise ProgramError(str(error), written.position(start), hint) from None
    return tuple(sources)


def _as_one_text(texts: Sequence[ProgramText]) -> str:
    """The program without its files. Each import becomes a comment, and what it added comes at the end."""
    if len(texts) == 1 and not any(_imports(texts[0])):
        return texts[0].text
    return "\n;\n".join(map(_without_imports, texts))


def _without_imports(written: ProgramText) -> str:
    if arrows.is_grammar(written.text):
        return arrows.as_rules(written)
    text = written.text
    for start, end in reversed(list(_imports(written))):
        statement = " ".join(text[start:end].replace("*/", "* /").split())
        text = f"{text[:start]}/* {statement} */{text[end:]}"
    return text


def _imports(written: ProgramText) -> Iterator[tuple[int, int]]:
    places = () if arrows.is_grammar(written.text) else written.statements()
    return (place for place in places if _is_import(written, *place))


def _file_in(written: ProgramText, start: int, end: int) -> str:
    first = written.skip_blank(start + len("import"), end)
    if not _FILE.fullmatch(skeleton(written.text[first:end])):
        hint = 'Write IMPORT "common.cfpq";'
        raise ProgramError("IMPORT takes one file in quotes, and ends with ;", written.position(start), hint)
    return str(syntax.read(written, first, end, "constant").value)


# Path expressions that stand in a Cypher statement.


def position_in(statement: str, offset: int) -> Position:
    return ProgramText(statement, _STATEMENT).position(_tidied(statement, offset))


@lru_cache(64)
def with_patterns(
    program: tree.Program | None, statement: str, places: tuple[range, ...]
) -> tuple[tree.Program, list[str]]:
    """The program with a rule for the expression at each of these places, and the names of those rules."""
    written, report, rules = ProgramText(statement, _STATEMENT), Report(), []
    texts = [program.text] if program else []
    for number, place in enumerate(places, 1):
        start, end = _tidied(statement, place.start), _tidied(statement, place.stop)
        body = syntax.read(written, start, end, "expression")
        rules.append(tree.Rule(f"pattern {number}", (), body, position=written.position(start)))
        texts.append(f"{quote_name(rules[-1].name)} = {written.text[start:end]}")
    sources = program.texts if program else ()
    own = [each for source in sources for each in _read_statements(ProgramText(*source), report, True)[0]]
    checked = check([*own, *rules], set(), report)
    if report.errors:
        raise report.errors[0]
    # The text tells this program from others, and the statement's places are a part of it.
    return tree.Program("\n;\n".join([*texts, f"// {statement!r}"]), checked), [rule.name for rule in rules]


def _tidied(statement: str, offset: int) -> int:
    """Where that place is once the ends of lines are plain."""
    return len(ProgramText(statement[:offset]).text)
