"""What the columns of a table mean, by their headings and by what the user says of them."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import chain, product

from ..errors import InputError, note

EDGE_ROLES = ("source", "type", "target")
NODE_ROLES = ("id",)
ALL_ROLES = (*EDGE_ROLES, *NODE_ROLES, "labels")

# A header of `neo4j-admin import`: name:TYPE[](id space){options}. Neptune's may say (single) before the [].
TYPED = re.compile(
    r"(?P<name>.*?)\s*:\s*(?P<type>\w+)(?:\((?:single|set)\))?(?P<list>\[\])?"
    r"(?:\((?P<space>[^()]*)\))?(?:\{(?P<options>[^{}]*)\})?"
)
ADMIN_ROLES = {"start_id": "source", "type": "type", "end_id": "target", "id": "id", "label": "labels"}
ADMIN_TYPES = {
    **dict.fromkeys(("byte", "short", "int", "integer", "long"), "int"),
    **dict.fromkeys(("float", "double", "vector"), "float"),
    **dict.fromkeys(("bool", "boolean"), "boolean"),
    **dict.fromkeys(("char", "string"), "string"),
    **{t: t for t in ("date", "datetime", "localdatetime", "time", "localtime", "duration", "point", "json")},
}
# For each role, a pattern for its headings.
Headings = Mapping[str, str]
# `dc:type` is no mark of `neo4j-admin`, but `:type` and `dc:TYPE` are.
ADMIN = {role: rf"(?::(?i:{mark})|.*:{mark.upper()})(?:[({{].*)?" for mark, role in ADMIN_ROLES.items()}
NEPTUNE = {"source": "~from", "type": "~label", "target": "~to", "id": "~id", "labels": "~label"}
APOC = {
    **{role: f"_{name}(?::id)?" for role, name in (("source", "start"), ("target", "end"), ("id", "id"))},
    **{role: f"_{role}(?::label)?" for role in ("type", "labels")},
}
# A heading in lower case goes before one in any other.
PLAIN: list[Headings] = [ADMIN, *({r: form % r for r in ALL_ROLES} for form in ("%s", "(?i)%s"))]
PLAIN += [{role: f"{role}:string" for role in ("source", "target", "id")}]

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")

MARKED_END = r"(?i)source|target|~from|~to|_start|_end|.*:(?:start|end)_id.*|.*\.id"
PARENT = "(?i)parent[_ ]?(?:id)?"
# An end that LDBC calls after its kind of node, which is its id space: Person.id, or Person1Id and Person2Id.
KIND_OF_END = re.compile(
    r"(?!Source|Target|From|To\b|Start|End|Parent|Child)([A-Z][A-Za-z]*)(?:\d?\.id|[12]Id)"
)


class Maker(Enum):
    """Whose rules hold for a table. Only a plain one may have been through a person's hands."""

    PLAIN = auto()
    ADMIN = auto()
    NEPTUNE = auto()
    APOC = auto()


@dataclass(frozen=True)
class Field:
    """A property column. Without a `type`, its content decides."""

    position: int = field(compare=False)
    name: str
    type: str | None = None
    is_list: bool = False
    options: tuple[tuple[str, str], ...] = ()
    maker: Maker = Maker.PLAIN
    # Whether it is a set, as in Neptune, to which each row of a node adds.
    unites: bool = False


@dataclass
class Header:
    """The columns of each role, of which an id may have several, and the id space, if any, that they name."""

    maker: Maker
    roles: dict[str, list[int]] = field(default_factory=dict)
    spaces: dict[str, str] = field(default_factory=dict)
    fixed_labels: list[str] = field(default_factory=list)
    properties: list[Field] = field(default_factory=list)
    # Whether the ends go by names of the file's own, as those of a table of children and parents do.
    may_have_roots: bool = False
    # The roles whose heading vouches for their cells, and the `id-type` of `neo4j-admin` with its property.
    declared: set[str] = field(default_factory=set)
    integer_id: str | None = None

    def positions(self, fields: Sequence[Field] = ()) -> list[int]:
        """Of the columns that have a role, and of these properties."""
        return [*chain(*self.roles.values()), *(each.position for each in fields)]

    @property
    def label_separator(self) -> str | None:
        return ";" if "labels" in self.declared else None


def read_header(
    names: Sequence[str], roles: tuple[str, ...], columns: Mapping[str, str], where: str, files: bool = True
) -> Header:
    """Raises `InputError` unless each of `roles` has a column. `columns` gives them other names."""
    names = [name.strip() for name in names]
    maker, found = recognise_headings(names, roles, columns)
    if missing := [role for role in roles if role not in found.values()]:
        wanted = " and no ".join(f"column {columns.get(role, role)!r}" for role in missing)
        shown = ", ".join(repr(name[:40]) for name in names[:12]) + (", …" if len(names) > 12 else "")
        fix = _way_out(names, missing, roles, columns, files)
        raise InputError(f"{where} has no {wanted}. Its columns are {shown or 'none'}. {fix}")
    ends = [names[position] for position, role in found.items() if role in ("source", "target")]
    header = Header(maker, may_have_roots=not any(re.fullmatch(MARKED_END, name) for name in ends))
    for position, name in enumerate(names):
        if position in found:
            _add_role(header, found[position], position, name)
        # pandas and R write their row numbers first, without a name.
        elif (name or position) and (own := _field(position, name or f"column{position + 1}", maker, where)):
            header.properties.append(own)
    _check_names(header, roles, where)
    return header


def _field(position: int, heading: str, maker: Maker, where: str) -> Field | None:
    typed = TYPED.fullmatch(heading)
    written = typed["type"].lower() if typed else None
    is_typed = maker in (Maker.ADMIN, Maker.NEPTUNE)
    own = Field(position, heading, "string" if is_typed else None, maker=maker)
    if written == "ignore":
        return None
    if is_typed and (heading == "~id" or written == "id"):
        # A relationship's own id.
        return replace(own, name=(typed and typed["name"]) or "id")
    if typed and typed["name"] and written in ADMIN_TYPES:
        is_list, options = bool(typed["list"]) or written == "vector", tuple(_options(typed).items())
        own = replace(own, name=typed["name"], type=ADMIN_TYPES[written], is_list=is_list, options=options)
    elif typed and maker is Maker.ADMIN:
        raise InputError(f"{where} has the column {heading!r}, which is no role or type that is known here.")
    if maker is not Maker.NEPTUNE:
        return own
    # Neptune's dates may have a time of day, so their content decides.
    type = None if own.type == "date" and not own.is_list else own.type
    return replace(own, name=own.name.replace("\\:", ":"), type=type, unites="(single)" not in heading)


def id_roles(roles: tuple[str, ...]) -> list[str]:
    return [role for role in roles if role != "type"]


def numbered(columns: Mapping[str, str], roles: tuple[str, ...], width: int) -> dict[str, int]:
    """The positions of the roles whose columns are given by their numbers, which count from 1."""
    positions = {str(at + 1): at for at in range(width)} if columns else {}
    own = (*roles, "labels") if roles == NODE_ROLES else roles
    return {role: positions[name] for role, name in columns.items() if role in own and name in positions}


def find_roles(names: Sequence[str], roles: tuple[str, ...], columns: Mapping[str, str]) -> dict[int, str]:
    """The role of each column that has one."""
    return recognise_headings(names, roles, columns)[1]


def recognise_headings(
    names: Sequence[str], roles: tuple[str, ...], columns: Mapping[str, str]
) -> tuple[Maker, dict[int, str]]:
    """The first maker whose headings give all the ids. The columns that the user names count for each."""
    names, own = [name.strip() for name in names], (*roles, "labels") if roles == NODE_ROLES else roles
    numbers = numbered(columns, roles, len(names))
    given: dict[int, str] = {}
    for role in (role for role in own if role in columns):
        # An exact name goes before one in another case, and that before a number.
        name = re.escape(columns[role])
        places = _headed(names, given, name) or _headed(names, given, f"(?i){name}")
        given |= dict.fromkeys(places[:1] or ([numbers[role]] if role in numbers else []), role)
    tries = [(maker, _completed(names, given, own, each)) for maker, each in _conventions(names)]
    whole = (each for each in tries if {*id_roles(roles)} <= {*each[1].values()})
    return next(whole, max(tries, key=lambda each: len(each[1])))


def _conventions(names: list[str]) -> Iterator[tuple[Maker, list[Headings]]]:
    """For each kind of file that these names may be from, the headings of its roles, the likeliest first."""
    if any(_headed(names, {}, ADMIN[role]) for role in ("source", "id")):
        yield Maker.ADMIN, [ADMIN]
    if "~id" in names or "~from" in names:
        yield Maker.NEPTUNE, [NEPTUNE]
    if _headed(names, {}, f"{APOC['source']}|{APOC['labels']}"):
        yield Maker.APOC, [APOC]
    yield Maker.PLAIN, PLAIN
    marks = {role: rf"(?i).*:{mark}(?:[({{].*)?" for mark, role in ADMIN_ROLES.items()}
    yield Maker.ADMIN, [marks]
    yield Maker.PLAIN, [*PLAIN, {"id": "_id"}]
    if len(ends := list(filter(KIND_OF_END.fullmatch, names))) == 2:
        yield Maker.PLAIN, [{"source": re.escape(ends[0]), "target": re.escape(ends[1])}, *PLAIN]
    child = re.escape(names[0]) if len(names) == 2 else "(?i)id|child[_ ]?(?:id)?"
    if _headed(names[1:], {}, PARENT):
        yield Maker.PLAIN, [*PLAIN, {"source": child, "target": PARENT}]


def _completed(
    names: list[str], given: Mapping[int, str], roles: Sequence[str], choices: list[Headings]
) -> dict[int, str]:
    found = dict(given)
    for role, headings in product(roles, choices):
        if role in headings and role not in found.values():
            places = _headed(names, found, headings[role])
            are_several = role == "labels" or (headings is ADMIN and role != "type")
            found |= dict.fromkeys(places if are_several else places[:1], role)
    return found


def _headed(names: list[str], taken: Mapping[int, str], pattern: str) -> list[int]:
    return [at for at, name in enumerate(names) if at not in taken and re.fullmatch(pattern, name)]


def _add_role(header: Header, role: str, position: int, name: str) -> None:
    typed = TYPED.fullmatch(name)
    if typed or header.maker is not Maker.PLAIN:
        header.declared.add(role)
    header.roles.setdefault(role, []).append(position)
    if role in ("source", "target") and (kind := KIND_OF_END.fullmatch(name)):
        header.spaces[role] = kind[1]
    is_id = role not in ("type", "labels")
    if typed and is_id and typed["type"].lower() in ADMIN_ROLES and header.maker is not Maker.APOC:
        options = _options(typed)
        header.spaces[role] = typed["space"] or ""
        type = ADMIN_TYPES.get(options.get("id-type", "").lower(), "string")
        header.integer_id = typed["name"] if type == "int" else header.integer_id
        if role == "id" and typed["name"] not in ("", "id"):
            header.properties.append(Field(position, typed["name"], type, maker=Maker.ADMIN))
        if "label" in options:
            header.fixed_labels.append(options["label"])


def _options(typed: re.Match[str]) -> dict[str, str]:
    pairs = (option.partition(":") for option in (typed["options"] or "").split(",") if option)
    return {name.strip().lower(): value.strip(" '\"") for name, _, value in pairs}


def _check_names(header: Header, roles: tuple[str, ...], where: str) -> None:
    names = [property.name for property in header.properties]
    if repeated := next((name for name, count in Counter(names).items() if count > 1), None):
        raise InputError(f"{where} has two columns named {repeated!r}. Rename one.")
    if roles == NODE_ROLES and "id" in names:
        if "original_id" in names:
            raise InputError(f"{where} has a column 'id' beside the one that holds the ids. Rename it.")
        note(f"{where} has a column 'id' beside the one that holds the ids. It becomes 'original_id'.")
        index = names.index("id")
        header.properties[index] = replace(header.properties[index], name="original_id")


def _way_out(
    names: list[str], missing: list[str], roles: tuple[str, ...], columns: Mapping[str, str], files: bool
) -> str:
    if roles == EDGE_ROLES and "id" in find_roles(names, NODE_ROLES, columns).values() and len(missing) > 1:
        return f"If it lists nodes, give it as {'--nodes' if files else 'nodes='}."
    if not files:
        return f"Rename one with frame.rename(columns={{NAME: {missing[0]!r}}})."
    fix = f"Name another with --column {missing[0]}=NAME"
    if missing[0] == "type":
        return f"{fix}, or give all rows one type with TYPE=FILE."
    numbers = " ".join(f"--column {role}={at}" for at, role in enumerate(id_roles(roles), 1))
    return f"{fix}. If the first line is a row, give the columns' numbers, as in {numbers}."


@dataclass
class FileFormat:
    """`columns` gives the heading of a role, as in `{"source": "from"}`.

    `None` leaves a choice to the file's content. An empty `quote` means that nothing quotes.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    quote: str | None = None
    array_delimiter: str | None = None

    def __post_init__(self) -> None:
        if unknown := [key for key in self.columns if key.rpartition(":")[2] not in ALL_ROLES]:
            raise InputError(f"--column takes {', '.join(ALL_ROLES)} before the =, not {unknown[0]!r}.")
        if self.quote is not None:
            is_none = self.quote.lower() in ("", "none")
            self.quote = "" if is_none else _character(self.quote, "--quote", "none", ",;|\t \\")
        if self.delimiter is not None:
            self.delimiter = _character(self.delimiter, "--delimiter", "tab", but=self.quote_mark)
        if self.array_delimiter is not None:
            self.array_delimiter = _character(self.array_delimiter, "--array-delimiter", "tab")
        if self.decimal is not None:
            if self.decimal.lower() not in DECIMAL_NAMES:
                raise InputError(f"--decimal takes 'point' or 'comma', not {self.decimal!r}.")
            self.decimal = DECIMAL_NAMES[self.decimal.lower()]
        if self.date_order is not None:
            self.date_order = self.date_order.lower()
            if self.date_order not in DATE_ORDERS:
                raise InputError(f"--date-order takes dmy, mdy or ymd, not {self.date_order!r}.")

    @property
    def quote_mark(self) -> str:
        return '"' if self.quote is None else self.quote

    @property
    def headings(self) -> dict[str, str]:
        """The columns that are given by a name, and not by a number."""
        return {role: name for role, name in self.columns.items() if not name.isdecimal()}

    def for_file(self, names: Collection[str]) -> "FileFormat":
        """With the columns for all files, and those such as `knows.csv:source` for one of these names."""
        keys = {key: key.rpartition(":") for key in sorted(self.columns, key=lambda key: ":" in key)}
        own = {
            role: key for key, (file, _, role) in keys.items() if not file or os.path.normpath(file) in names
        }
        return replace(self, columns={role: self.columns[key].strip() for role, key in own.items()})

    def require_files(self, names: Collection[str]) -> None:
        for key in self.columns:
            if (file := key.rpartition(":")[0]) and os.path.normpath(file) not in names:
                raise InputError(f"--column {key}=… is for {file!r}, which is not among the files.")


def names_of(prefix: str | None, paths: list[str]) -> set[str]:
    """What `--column` may call an argument: its type or label, or a file of it, with or without folders."""
    return {*filter(None, [prefix]), *map(os.path.normpath, paths), *map(os.path.basename, paths)}


def _character(text: str, option: str, word: str, but: str = "") -> str:
    character = DELIMITER_NAMES.get(text.lower(), text)
    if len(character) != 1 or not character.isascii() or character in f"\r\n\0{but}":
        raise InputError(f"{option} takes one ASCII character or {word!r}, not {text!r}.")
    return character
