"""What a user can say about files that do not speak for themselves."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from ..errors import InputError
from .header import ALL_ROLES

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass
class FileFormat:
    """`None` leaves a choice to the file's content. An empty `quote` means that nothing quotes."""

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
