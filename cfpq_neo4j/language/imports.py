"""`IMPORT "file";`, which makes one program of several files."""

import os
import re
from collections.abc import Iterator, Sequence

from ..errors import InputError, ProgramError
from ..text import read_text
from . import arrows, limits, syntax
from .report import ProgramText, skeleton
from .tree import Source

# The word is not reserved, so it may also begin the head of a rule or a query.
_IMPORT = re.compile(r"import\b\s*+(?![=(<])", re.IGNORECASE)
_FILE = re.compile(r"""(['"])x+\1\s*""")


def is_import(written: ProgramText, start: int, end: int) -> bool:
    return written.text[start : start + 6].lower() == "import" and bool(
        _IMPORT.match(skeleton(written.text[start:end]))
    )


def sources_of(first: Source) -> tuple[Source, ...]:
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
                    sources.append(Source(read_text(file), file))
                    size += len(sources[-1].text)
            except ProgramError:
                raise
            except (InputError, ValueError) as error:
                hint = "The path of an import is relative to the file that it stands in."
                raise ProgramError(str(error), written.position(start), hint) from None
    return tuple(sources)


def as_one_text(texts: Sequence[ProgramText]) -> str:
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
    return (place for place in places if is_import(written, *place))


def _file_in(written: ProgramText, start: int, end: int) -> str:
    first = written.skip_blank(start + len("import"), end)
    if not _FILE.fullmatch(skeleton(written.text[first:end])):
        hint = 'Write IMPORT "common.cfpq";'
        raise ProgramError("IMPORT takes one file in quotes, and ends with ;", written.position(start), hint)
    return str(syntax.read(written, first, end, "constant").value)
