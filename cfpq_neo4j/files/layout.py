"""Where the rows of a text start, and what their columns are called, with a header or without."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..errors import InputError, note
from .delimited import BLANKS, COMMENT, LINE, Dialect
from .header import EDGE_ROLES, FileFormat, find_roles, id_roles, numbered

DELIMITERS = ",;\t| "
# How far down the header may stand, below titles and notes.
TITLE_LINES = 100
# How much of a text shows what its rows are like.
SAMPLE_LINES, SAMPLE_CHARACTERS = 1000, 1 << 18
NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
HEADINGS = {
    *("from", "to", "src", "dst", "dest", "destination", "source", "target", "start", "end", "head", "tail"),
    *("subject", "predicate", "object", "parent", "child", "type", "label", "relation", "weight"),
    *("name", "node", "id"),
}
# The fence around text from Markdown, and the hint that Excel takes.
FRAMING = r"```\w*|sep=."
Row = Sequence[str]


class Line(NamedTuple):
    number: int
    text: str
    start: int
    end: int


@dataclass(frozen=True)
class Layout:
    """The rows start after `lines_before` lines, at the character `start`."""

    dialect: Dialect
    names: list[str]
    lines_before: int
    start: int
    has_header: bool = True


def find_layout(text: str, name: str, roles: tuple[str, ...], options: FileFormat) -> Layout:
    headed = _best_header(text, roles, options)
    if headed is None:
        raise InputError(f"{name} is empty. It needs a header with the columns {', '.join(roles)}.")
    has_ends = _ends(headed.names, roles, options.headings)
    if not has_ends and (bare := _without_header(text, name, roles, options)):
        return bare
    if _ends(headed.names, roles, options.columns):
        _check_header(text, name, headed, list(find_roles(headed.names, roles, options.columns)), options)
    return headed


def own_header(text: str, name: str, layout: Layout, places: Sequence[int]) -> tuple[int, int]:
    """The lines and characters of a header that a later part brings along, with the roles at `places`."""
    lines = _sample(text)
    first, *rest = _rows(lines, layout.dialect, places) or [()]
    # A header with the same names is looked for in every row, and checked there for its order.
    if not first or _familiar(first, rest) or {c.lower() for c in first} <= {n.lower() for n in layout.names}:
        return 0, 0
    foreign = _foreign(first, rest) == len(first)
    # One word is no proof, since a node may be called `start`.
    if all(map(_is_heading, first)) and (foreign or len(first) > 1 or _words(first[0])[-1] == "id"):
        return lines[0].number, lines[0].end
    if foreign and len(rest) > 1:
        raise InputError(
            f"{name}, line {lines[0].number} is unlike the rows below it. "
            "If it is a header, delete it. If it is a row, move it down."
        )
    return 0, 0


def _lines(text: str, start: int = 0) -> Iterator[Line]:
    for number, line in enumerate(LINE.finditer(text, start), 1):
        yield Line(number, line[1], *line.span())


def _sample(text: str, start: int = 0, most: int = SAMPLE_LINES) -> list[Line]:
    """The first lines that are neither blank nor comments."""
    lines: list[Line] = []
    for line in _lines(text, start):
        if len(lines) == most or (lines and line.end > lines[0].start + SAMPLE_CHARACTERS):
            break
        if line.text.strip(BLANKS) and not re.match(COMMENT, line.text):
            lines.append(line)
    return lines


def _rows(lines: Sequence[Line], dialect: Dialect, places: Sequence[int]) -> list[Row]:
    rows = (dialect.split(line.text) for line in lines)
    return [[row[at] if at < len(row) else "" for at in places] for row in rows]


def _ends(names: Row, roles: tuple[str, ...], columns: Mapping[str, str]) -> list[int]:
    """The columns that hold ids, or none unless all are there."""
    found = {at: role for at, role in find_roles(names, roles, columns).items() if role in id_roles(roles)}
    return list(found) if set(found.values()) == set(id_roles(roles)) else []


def _best_header(text: str, roles: tuple[str, ...], options: FileFormat) -> Layout | None:
    """The line that, split at some delimiter, names the most roles.

    Knowing the names makes this surer than any sniffer, which titles and decimal commas mislead.
    """
    best, most = None, (-1, False, 0)
    for line in islice(_lines(text), TITLE_LINES):
        for delimiter in options.delimiter or DELIMITERS:
            dialect = Dialect(delimiter, options.quote_mark)
            cells = dialect.split(line.text)
            columns = options.headings | {r: name for r, name in options.columns.items() if name in cells}
            found = len(set(find_roles(cells, roles, columns).values()) & set(roles))
            is_comment = bool(re.match(COMMENT, line.text))
            # Words of a title are no header: blanks part cells only where the rows agree.
            if delimiter == " " and (is_comment or not (options.delimiter or found == 3)):
                below = _sample(text, line.end, 1) if found == 2 and not is_comment else []
                cells = cells if below and len(dialect.split(below[0].text)) == len(cells) else []
            score = found, not is_comment, len(cells) if found < len(roles) else 0
            if any(cells) and score > most:
                best, most = Layout(dialect, cells, line.number, line.end), score
        if most[:2] == (len(roles), True):
            break
    return best


def _check_header(text: str, name: str, layout: Layout, places: list[int], options: FileFormat) -> None:
    """Rows must not get lost as titles, nor one of them as the header. The roles are at `places`."""
    if not options.columns and layout.lines_before == 1:
        return
    below = _rows(_sample(text, layout.start), layout.dialect, places)
    headings = [layout.names[at] for at in places]
    if not any(map(_is_heading, headings)) and _familiar(headings, below):
        raise InputError(
            f"{name}, line {layout.lines_before} would be the header, but it looks like a row. Without a "
            "header, give the numbers of the columns, from 1, as in --column source=1. Else rename them."
        )
    # A title seldom has three cells, unless blanks part them.
    is_telling = len(places) > 2 and layout.dialect.delimiter != " "
    for line in _sample(text[: layout.start])[:-1]:
        cells = layout.dialect.split(line.text)
        own = [cells[at] for at in places] if len(cells) == len(layout.names) else [""]
        if all(own) and (_familiar(own, below) or (is_telling and not any(map(_is_heading, own)))):
            raise InputError(
                f"{name}, line {line.number} looks like a row, but stands above the header. "
                "Move it below the header, or start it with '# ' to make it a comment."
            )


def _without_header(text: str, name: str, roles: tuple[str, ...], options: FileFormat) -> Layout | None:
    """The layout of a bare list, as from SNAP, KONECT or CFPQ_Data. `None` if the first row is a header."""
    skipped, lines = _below_marks(_sample(text), roles, options)
    if not lines:
        return None
    dialect = Dialect(options.delimiter or _delimiter(lines, options.quote_mark), options.quote_mark)
    width = max(len(dialect.split(line.text)) for line in lines)
    if width == 3 and "_i" in text and re.search(r"_i[ \t,]+[^\s,]", text):
        # In a graph of CFPQ_Data only some types have an index, and the first may come late.
        width = 4
    rows = _rows(lines, dialect, range(width))
    comments = (_comment_names(line.text, roles, options) for line in _lines(text[: lines[0].start]))
    names = next((names for names in comments if len(names) == width), None)
    names = names or _bare_names(rows, f"{name}, line {lines[0].number}", roles, options)
    if not names:
        return None
    _check_sizes(text, name, lines[0], rows)
    for line in skipped:
        if len(cells := dialect.split(line.text)) == width and NUMBER.fullmatch(cells[-1]):
            raise InputError(
                f"{name}, line {line.number} may be a comment or a row. "
                "For a comment, put a blank after its mark. For a row, quote its first cell."
            )
    return Layout(dialect, names, lines[0].number - 1, lines[0].start, has_header=False)


def _below_marks(
    lines: list[Line], roles: tuple[str, ...], options: FileFormat
) -> tuple[list[Line], list[Line]]:
    """The first lines that are comments even without a blank after their mark, and the others."""
    lines = [line for line in lines if not re.fullmatch(FRAMING, line.text)]
    first = next((at for at, line in enumerate(lines) if line.text[0] not in "#%"), 0)
    if first and (lines[first].text[0].isdecimal() or _comment_names(lines[first - 1].text, roles, options)):
        return lines[:first], lines[first:]
    return [], lines


def _bare_names(rows: Sequence[Row], where: str, roles: tuple[str, ...], options: FileFormat) -> list[str]:
    """Names for the columns, or none if the first row may be a header."""
    given, is_row = numbered(options.columns, roles, len(rows[0])), _is_row(rows[0], rows[1:])
    if is_row is not False and all(role in given for role in id_roles(roles)):
        if is_row is None:
            note(f"{where} is read as a row. If it is a header, give its names to --column.")
        return _names(given, rows)
    are_ends_open = roles == EDGE_ROLES and set(id_roles(roles)).isdisjoint(options.columns)
    may_guess = is_row and are_ends_open and len(rows[0]) > 1
    return _names(_guess_roles(rows, given, where), rows) if may_guess else []


def _delimiter(lines: Sequence[Line], quote: str) -> str:
    """The first that parts the most lines. Between numbers, blanks and tabs may take turns."""
    words = lines[0].text.split()
    if " " in lines[0].text.strip() and all(map(NUMBER.fullmatch, words)):
        return " "
    return max(
        "\t,;| ", key=lambda d: sum(len(Dialect(d, quote).split(line.text)) > 1 for line in lines[:20])
    )


def _comment_names(comment: str, roles: tuple[str, ...], options: FileFormat) -> list[str]:
    """The names in a comment such as `# source target`, or none."""
    for delimiter in DELIMITERS:
        names = Dialect(delimiter, options.quote_mark).split(comment.lstrip("#%/"))
        if _ends(names, roles, options.headings):
            return names
    return []


def _is_row(first: Row, rest: Sequence[Row]) -> bool | None:
    """Whether the first line is a row and no header, or `None` if that is in doubt."""
    if _foreign(first, rest) or not first[0]:
        return False
    # Columns are numbered as nodes may be, as in gene1,gene2.
    pair = re.fullmatch(r"(\D+)([01]) \1([12])", " ".join(first[:2]))
    if pair and pair[2] < pair[3] and not any(set(first[:2]) & set(row) for row in rest):
        return None
    familiar, headings = _familiar(first, rest), sum(cell.casefold() in HEADINGS for cell in first)
    if familiar:
        return True if headings < 2 else None
    return False if sum(map(_is_heading, first)) > 1 else None


def _familiar(row: Row, others: Sequence[Row]) -> bool:
    """Whether a cell comes again, or all are numbered as the cells of another row are."""
    others = [other for other in others if list(other) != list(row)]
    if set(filter(None, row)) & {cell for other in others for cell in other}:
        return True
    if sum(bool(NUMBER.fullmatch(cell)) for cell in row) >= min(2, len(row)):
        return not _foreign(row, others)
    shape = _shape(row)
    return any("0" in cell for cell in shape) and any(_shape(other) == shape for other in others)


def _shape(row: Row) -> list[str]:
    return [re.sub(r"\d+", "0", cell) for cell in row]


def _foreign(first: Row, rest: Sequence[Row]) -> int:
    """How many cells are words above numbers. If all are numbers above words, all are."""
    columns = [[cell for cell in column if cell] for column in zip(*rest, strict=True)]
    if columns and _are_numbers(first) and not any(NUMBER.fullmatch(c) for column in columns for c in column):
        return len(first)
    pairs = zip(first, columns, strict=False)
    return sum(bool(cell) and not NUMBER.fullmatch(cell) and _are_numbers(column) for cell, column in pairs)


def _are_numbers(cells: Row) -> bool:
    return any(cells) and all(map(NUMBER.fullmatch, filter(None, cells)))


def _words(cell: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", cell)]


def _is_heading(cell: str) -> bool:
    return not HEADINGS.isdisjoint(_words(cell))


def _check_sizes(text: str, name: str, first: Line, rows: Sequence[Row]) -> None:
    """Some edge lists start with their numbers of nodes and relationships."""
    numbers = [[int(cell) for cell in row[:2] if cell.isdecimal() and len(cell) < 19] for row in rows]
    if len(rows) > 3 and all(len(pair) == 2 for pair in numbers):
        (nodes, edges), *pairs = numbers
        if nodes >= max(map(max, pairs)) and edges == text[first.end :].rstrip().count("\n") + 1:
            raise InputError(
                f"{name}, line {first.number} may be the graph's size. If so, delete it. "
                "If it is a row, move it down."
            )


def _guess_roles(rows: Sequence[Row], given: Mapping[str, int], where: str) -> dict[str, int]:
    """The target is the second or third column, whichever is like the first. Other text there is the type."""
    columns = list(zip(*rows, strict=True))
    if "type" in given and len(columns) > 2:
        source, target, *_ = (at for at in range(len(columns)) if at != given["type"])
        return {"source": source, "target": target, **given}
    if len(columns) == 2 or not any(columns[2]):
        return {"source": 0, "target": 1}
    numeric = [_are_numbers(column) for column in columns[:3]]
    shared = [len(set(columns[0]) & set(column)) for column in columns[:3]]
    alike = [at for at in (1, 2) if numeric[at] == numeric[0]]
    if len(alike) == 2 and numeric[0]:
        alike = [1] if shared[1] >= shared[2] or len(set(columns[1])) >= len(set(columns[2])) else []
    elif len(alike) == 2:
        alike = [at for at in alike if shared[at]]
    if alike == [1]:
        return {"source": 0, "target": 1} | ({} if numeric[2] else {"type": 2})
    if alike == [2] and not numeric[1]:
        return {"source": 0, "type": 1, "target": 2}
    raise InputError(
        f"{where}: there is no header, and the rows do not show which column holds the type. Give "
        "--column type=2 or --column type=3. If none does, give --column source=1 --column target=2."
    )


def _names(places: Mapping[str, int], rows: Sequence[Row]) -> list[str]:
    """After two ends, numbers are a weight and a time, as in KONECT."""
    roles = {at: role for role, at in places.items()}
    customary = {2: "weight", 3: "time"} if sorted(roles) == [0, 1] and "source" in places else {}
    return [
        roles.get(at) or (_are_numbers(column) and customary.get(at)) or f"column{at + 1}"
        for at, column in enumerate(zip(*rows, strict=True))
    ]
