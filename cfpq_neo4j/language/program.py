"""From text to a checked program, and the choice of what to evaluate in it."""

import re
from functools import lru_cache, partial
from pathlib import PurePath

from ..digraphs import reachable
from ..errors import CfpqError, ProgramError, warn
from ..text import read_text
from ..values.conditions import Parameter, quote_name
from . import arrows, limits, syntax, tree
from .checker import check
from .definitions import Definitions, Statement
from .derives import no_single_path, unanswerable
from .hints import MissingSemicolon
from .imports import as_one_text, is_import, sources_of
from .report import COLUMNS, ProgramText, Report, skeleton
from .tuples import tuple_sizes

REMEMBERED_CHARACTERS = 20_000
_HEAD = re.compile(rf"(?:^|(?<=\s))(\w+|`x+`)\s*+(?:<[^<>]*>|{COLUMNS})?\s*(?:=|:-)|^\w+")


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
        return read_sources(sources_of(source), name, True)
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
    parts = [read_statements(each, report, are_files) for each in texts]
    checked = check(
        [each for own, _ in parts for each in own], {each for _, own in parts for each in own}, report
    )
    in_order = partial(_place, [each.file for each in texts])
    report.errors.sort(key=in_order)
    report.warnings.sort(key=in_order)
    text, file = texts[0].text if report.errors else as_one_text(texts), sources[0].file
    name = name or (PurePath(file).stem if file else None)
    return tree.Program(text, checked, name, file, sources if are_files else ()), report


_recently_read = lru_cache(64)(_read)


def read_statements(written: ProgramText, report: Report, is_file: bool) -> tuple[list[Statement], set[str]]:
    is_grammar = arrows.is_grammar(written.text)
    return _read_grammar(written, report) if is_grammar else _read_rules(written, report, is_file)


def _read_rules(
    written: ProgramText, report: Report, is_file: bool = False
) -> tuple[list[Statement], set[str]]:
    """Those that parse, and the names that the others seem to define."""
    statements: list[Statement] = []
    broken: set[str] = set()
    pending = list(written.statements())[::-1]
    while pending and not report.full:
        start, end = pending.pop()
        try:
            if not is_import(written, start, end):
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


def _read_grammar(written: ProgramText, report: Report) -> tuple[list[Statement], set[str]]:
    try:
        rules = ProgramText(arrows.as_rules(written), written.file)
    except ProgramError as error:
        report.add(error)
        return [], {arrows.START}
    statements, broken = _read_rules(rules, report)
    # The first rule is the one that is asked for by default.
    statements.sort(key=lambda rule: not (isinstance(rule, tree.Rule) and rule.name == arrows.START))
    return statements, broken


def _heads(text: str) -> list[str]:
    """The names that a statement which does not parse seems to define. Using them is no new mistake."""
    spans = [head.span(1 if head[1] else 0) for head in _HEAD.finditer(skeleton(text[:10_000]))]
    return [text[start:end].strip("`") for start, end in spans]


def _place(files: list[str], error: CfpqError) -> tuple[int, int, int]:
    position = error.position if isinstance(error, ProgramError) else None
    return (files.index(position.file), position.line, position.column) if position else (0, 0, 0)


def default_name(program: tree.Program) -> str:
    """The first query, or path rule without parameters. Raises `ProgramError` if none will do."""
    names = Definitions(program.statements)
    sizes = tuple_sizes(names)
    for statement in program.definitions:
        if not unanswerable(statement.name, names, sizes):
            _refuse_helper(statement, program, names)
            return statement.name
    raise ProgramError("The program has no query, and no path rule without parameters.")


def _refuse_helper(first: tree.Rule | tree.Query, program: tree.Program, names: Definitions) -> None:
    derived = dict.fromkeys(derive.name for derive in program.derives)
    helped = [quote_name(name) for name in derived if first.name in reachable([name], names.uses)]
    if helped and first.name not in derived:
        name, choices = quote_name(first.name), ", ".join(map(quote_name, derived))
        raise ProgramError(
            f"{name} is only a helper of {helped[0]}, so name the rule or query to answer.",
            first.position,
            f"After the program, give one that it derives ({choices}), or {name}.",
        )


@lru_cache(64)
def choose_name(program: tree.Program, name: str | None) -> str:
    """`name`, or the default. Raises `ProgramError` unless it can be evaluated."""
    if name is None:
        return default_name(program)
    names = Definitions(program.statements)
    if error := unanswerable(name, names, tuple_sizes(names)):
        raise error
    return name


@lru_cache(64)
def parameters_of(program: tree.Program, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that these rules or queries depend on."""
    definitions = Definitions(program.statements)
    used = (each for name in names for each in definitions.reached_from(name))
    return tuple(sorted({part.name for part in tree.everything_in(used) if isinstance(part, Parameter)}))


def require_single_path(program: tree.Program, name: str) -> None:
    """Raise `ProgramError` if `name` is a query, or a rule that uses one as a hop."""
    names = Definitions(program.statements)
    if error := no_single_path(name, names, next((s.position for s in names.of(name)), None)):
        raise error
