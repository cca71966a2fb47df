"""From text to a checked program, and the choice of what to evaluate in it."""

import re
from functools import lru_cache
from pathlib import PurePath

from ..digraphs import reachable
from ..errors import CfpqError, ProgramError, warn
from ..values.conditions import quote_name
from . import arrows, limits, syntax, tree
from .checker import check, no_single_path, unanswerable
from .definitions import Definitions, Statement
from .hints import MissingSemicolon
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
    read = _recently_read if len(text) <= REMEMBERED_CHARACTERS else read_program
    program, report = read(text, name, file)
    if report.errors:
        raise report.errors[0].with_traceback(None)
    for warning in report.warnings:
        warn(str(warning))
    return program


def read_program(text: str, name: str | None, file: str | None) -> tuple[tree.Program, Report]:
    """The program, which is of use only if the report has no errors."""
    report = Report()
    if len(text) > limits.CHARACTERS:
        report.exceeded(f"A program may have at most {limits.CHARACTERS:,} characters.", None)
        return tree.Program(text, ()), report
    written = ProgramText(text, file)
    read = _read_grammar if arrows.is_grammar(written.text) else _read_statements
    statements, broken = read(written, report)
    checked = check(statements, broken, report)
    report.errors.sort(key=_place)
    report.warnings.sort(key=_place)
    return tree.Program(written.text, checked, name or (PurePath(file).stem if file else None), file), report


_recently_read = lru_cache(64)(read_program)


def _read_statements(written: ProgramText, report: Report) -> tuple[list[Statement], set[str]]:
    """Those that parse, and the names that the others seem to define."""
    statements: list[Statement] = []
    broken: set[str] = set()
    pending = list(written.statements())[::-1]
    while pending and not report.full:
        start, end = pending.pop()
        try:
            statements.append(syntax.read(written, start, end, "statement"))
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
    statements, broken = _read_statements(rules, report)
    # The first rule is the one that is asked for by default.
    statements.sort(key=lambda rule: not (isinstance(rule, tree.Rule) and rule.name == arrows.START))
    return statements, broken


def _heads(text: str) -> list[str]:
    """The names that a statement which does not parse seems to define. Using them is no new mistake."""
    spans = [head.span(1 if head[1] else 0) for head in _HEAD.finditer(skeleton(text[:10_000]))]
    return [text[start:end].strip("`") for start, end in spans]


def _place(error: CfpqError) -> tuple[int, int]:
    position = error.position if isinstance(error, ProgramError) else None
    return (position.line, position.column) if position else (0, 0)


def default_name(program: tree.Program) -> str:
    """The first query, or path rule without parameters. Raises `ProgramError` if none will do."""
    names = Definitions(program.statements)
    sizes = tuple_sizes(names)
    for statement in program.statements:
        if not isinstance(statement, tree.Derive) and not unanswerable(statement.name, names, sizes):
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


def require_single_path(program: tree.Program, name: str) -> None:
    """Raise `ProgramError` if `name` is a query, or a rule that uses one as a hop."""
    names = Definitions(program.statements)
    if error := no_single_path(name, names, next((s.position for s in names.of(name)), None)):
        raise error
