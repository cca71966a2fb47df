"""What the columns of a table mean."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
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
    labels: list[int] = field(default_factory=list)
    label_separator: str | None = None
    fixed_labels: list[str] = field(default_factory=list)
    properties: list[Field] = field(default_factory=list)
    # Whether the ends go by names of the file's own, as those of a table of children and parents do.
    may_have_roots: bool = False
    # The roles whose heading vouches for their cells, and the `id-type` of `neo4j-admin` with its property.
    declared: set[str] = field(default_factory=set)
    integer_id: str | None = None

    @property
    def positions(self) -> list[int]:
        """Of the columns that are no properties."""
        return [*chain(*self.roles.values()), *self.labels]


def read_header(
    names: Sequence[str], roles: tuple[str, ...], columns: Mapping[str, str], where: str, files: bool = True
) -> Header:
    """Raises `InputError` unless each of `roles` has a column. `columns` gives them other names."""
    names = [name.strip() for name in names]
    maker, found = _recognise(names, roles, columns)
    if missing := [role for role in roles if role not in found.values()]:
        raise InputError(_lacks(names, missing, roles, columns, where, files))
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
    return _recognise(names, roles, columns)[1]


def maker_of(names: Sequence[str], roles: tuple[str, ...], columns: Mapping[str, str]) -> Maker:
    return _recognise(names, roles, columns)[0]


def _recognise(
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
    if role == "labels":
        header.labels.append(position)
        header.label_separator = ";" if role in header.declared else None
        return
    header.roles.setdefault(role, []).append(position)
    if role in ("source", "target") and (kind := KIND_OF_END.fullmatch(name)):
        header.spaces[role] = kind[1]
    if typed and role != "type" and typed["type"].lower() in ADMIN_ROLES and header.maker is not Maker.APOC:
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


def _lacks(
    names: list[str],
    missing: list[str],
    roles: tuple[str, ...],
    columns: Mapping[str, str],
    where: str,
    files: bool,
) -> str:
    wanted = " and no ".join(f"column {columns.get(role, role)!r}" for role in missing)
    shown = ", ".join(repr(name[:40]) for name in names[:12]) + (", …" if len(names) > 12 else "")
    if roles == EDGE_ROLES and "id" in find_roles(names, NODE_ROLES, columns).values() and len(missing) > 1:
        fix = f"If it lists nodes, give it as {'--nodes' if files else 'nodes='}."
    elif files and missing == ["type"] and "type" not in columns:
        fix = "Name another with --column type=NAME, or give all rows one type with TYPE=FILE."
    elif files:
        fix = f"Name another with --column {missing[0]}=NAME."
        if missing[0] != "type":
            numbers = " ".join(f"--column {role}={at}" for at, role in enumerate(id_roles(roles), 1))
            fix += f" If the first line is a row, give the columns' numbers, as in {numbers}."
    else:
        fix = f"Rename one with frame.rename(columns={{NAME: {missing[0]!r}}})."
    return f"{where} has no {wanted}. Its columns are {shown or 'none'}. {fix}"
