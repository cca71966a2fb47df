"""Path expressions that stand in a Cypher statement."""

from functools import lru_cache

from ..errors import Position
from ..values.conditions import quote_name
from . import syntax, tree
from .checker import check
from .program import read_statements
from .report import ProgramText, Report

FILE = "<statement>"


def position_in(statement: str, offset: int) -> Position:
    return ProgramText(statement, FILE).position(_tidied(statement, offset))


@lru_cache(64)
def with_patterns(
    program: tree.Program | None, statement: str, places: tuple[range, ...]
) -> tuple[tree.Program, list[str]]:
    """The program with a rule for the expression at each of these places, and the names of those rules."""
    written, report, rules = ProgramText(statement, FILE), Report(), []
    texts = [program.text] if program else []
    for number, place in enumerate(places, 1):
        start, end = _tidied(statement, place.start), _tidied(statement, place.stop)
        body = syntax.read(written, start, end, "expression")
        rules.append(tree.Rule(f"pattern {number}", (), body, position=written.position(start)))
        texts.append(f"{quote_name(rules[-1].name)} = {written.text[start:end]}")
    sources = program.texts if program else ()
    own = [each for source in sources for each in read_statements(ProgramText(*source), report, True)[0]]
    checked = check([*own, *rules], set(), report)
    if report.errors:
        raise report.errors[0]
    # The text tells this program from others, and the statement's places are a part of it.
    return tree.Program("\n;\n".join([*texts, f"// {statement!r}"]), checked), [rule.name for rule in rules]


def _tidied(statement: str, offset: int) -> int:
    """Where that place is once the ends of lines are plain."""
    return len(ProgramText(statement[:offset]).text)
