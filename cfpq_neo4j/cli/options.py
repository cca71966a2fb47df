"""Groups of options that several commands share. See `command` in `app.py` for how a command takes one."""

import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from typer import Argument, Option

from ..errors import InputError

if TYPE_CHECKING:
    from ..language.tree import Program
    from ..values import Value

TableFormat = Literal["table", "csv", "json"]

Format = Annotated[
    TableFormat | None, Option("--format", help="By default a table on a terminal, and CSV elsewhere.")
]
TextOrJson = Annotated[Literal["text", "json"], Option("--format", help="Text to read, or its JSON form.")]


def last_plain_key(keys: list[str] | None) -> list[str] | None:
    """Of the keys without a label, the last counts."""
    return keys and [key for key in keys if "." in key] + [key for key in keys if "." not in key][-1:]


Key = Annotated[
    list[str] | None,
    Option(
        "--key",
        callback=last_plain_key,
        metavar="[LABEL.]PROPERTY",
        help="What names a node. By default id, else name, else the element id. May be repeated for labels.",
    ),
]
UniqueKeys = Annotated[
    bool,
    Option("--unique-keys", help="Name the nodes of a label by its uniqueness constraint, if it has one."),
]
Strict = Annotated[bool, Option("--strict", help="Make each warning an error.")]
Params = Annotated[
    list[str] | None, Option("--param", metavar="NAME=VALUE", help="Set $NAME. May be repeated.")
]
MaxLength = Annotated[
    int | None,
    Option("--max-length", metavar="L", min=0, help="The most steps of a rule's path or a named one."),
]
MayBeEmpty = Annotated[
    list[str] | None,
    Option(
        "--may-be-empty",
        metavar="NAME",
        help="A type, label or property that may be absent. May be repeated.",
    ),
]
Limit = Annotated[int | None, Option("--limit", metavar="K", min=0, help="Stop after K rows.")]
Show = Annotated[
    list[str] | None, Option("--show", metavar="A,B", help="Also print these properties of the nodes.")
]


def shown(show: list[str] | None) -> list[str]:
    return [part.strip() for names in show or () for part in names.split(",") if part.strip()]


def chosen_format(asked: TableFormat | None) -> TableFormat:
    return asked or ("table" if sys.stdout.isatty() else "csv")


def assignments(items: Iterable[str] | None, option: str, shape: str) -> list[tuple[str, str]]:
    """The two sides of each `name=value` of a repeated option."""
    pairs = []
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{option} takes {shape}, not {item!r}.")
        pairs.append((name.strip(), value))
    return pairs


@dataclass(frozen=True)
class ProgramOptions:
    """`PROGRAM` or `-e TEXT`, and `--param`."""

    program_file: Annotated[
        str | None, Argument(metavar="PROGRAM", help="A program's file, unless -e gives its text.")
    ] = None
    program_text: Annotated[
        str | None, Option("-e", metavar="TEXT", help="The program itself, in place of PROGRAM.")
    ] = None
    param: Params = None

    @property
    def given(self) -> bool:
        return self.program_file is not None or self.program_text is not None

    def before(self, *arguments: str | None) -> tuple[Self, tuple[str | None, ...]]:
        """These options, and the arguments after `PROGRAM`, which come one place early with `-e`."""
        if self.program_text is None or arguments[-1] is not None:
            return self, arguments
        return replace(self, program_file=None), (self.program_file, *arguments[:-1])

    def source(self) -> str | Path:
        """The text, or the file."""
        if self.program_text is None:
            if self.program_file is None:
                raise InputError("Give a program: the name of its file, or its text after -e.")
            if re.search("=|:-|->", self.program_file) and not os.path.exists(self.program_file):
                raise InputError(f"There is no file {self.program_file!r}. A program's text goes after -e.")
            return Path(self.program_file)
        if self.program_file is not None:
            raise InputError(
                f"-e takes the place of PROGRAM, so {self.program_file!r} is one argument too many."
            )
        return self.program_text

    def parse(self, name: str | None = None) -> "Program":
        """The checked program, which is called `name` or else after its file."""
        from ..language import parse, parse_file

        source = self.source()
        return parse(source, name) if isinstance(source, str) else parse_file(str(self.program_file), name)

    def params(self) -> "dict[str, Value]":
        from ..language import parse_parameter

        pairs = assignments(self.param, "--param", "NAME=VALUE")
        return {name.removeprefix("$"): parse_parameter(value) for name, value in pairs}

    def selector(self, text: str) -> object:
        """A pattern takes its parameters from --param."""
        from ..language import parse_selector

        return parse_selector(text, self.params())


@dataclass(frozen=True)
class QuestionOptions(ProgramOptions):
    """`PROGRAM [NAME]`, and the nodes that are asked about."""

    rule_name: Annotated[
        str | None,
        Argument(metavar="NAME", help="A rule or query. By default, the first without parameters."),
    ] = None
    sources: Annotated[
        list[str] | None,
        Option(
            "--from", metavar="S", help="Start at a key, property=value or ':Label {…}'. May be repeated."
        ),
    ] = None
    targets: Annotated[
        list[str] | None, Option("--to", metavar="S", help="End at these nodes, likewise.")
    ] = None
    bind: Annotated[
        list[str] | None, Option("--bind", metavar="COLUMN=S", help="Fix a column of a query, likewise.")
    ] = None
    key: Key = None
    unique_keys: UniqueKeys = False
    max_length: MaxLength = None
    may_be_empty: MayBeEmpty = None

    def question(self) -> "tuple[Program, str, dict[str, Any]]":
        """The program, the name that is asked for, and the other arguments of the API's questions."""
        from ..language import choose_name

        options, (name,) = self.before(self.rule_name)
        bind: dict[str, list[object]] = {}
        for column, selector in assignments(self.bind, "--bind", "COLUMN=SELECTOR"):
            bind.setdefault(column, []).append(self.selector(selector))
        program = options.parse()
        arguments = {
            "params": self.params(),
            "sources": list(map(self.selector, self.sources)) if self.sources else None,
            "targets": list(map(self.selector, self.targets)) if self.targets else None,
            "bind": bind,
            "key": self.key,
            "unique_keys": self.unique_keys,
            "max_length": self.max_length,
            "may_be_empty": self.may_be_empty,
        }
        return program, choose_name(program, name), arguments
