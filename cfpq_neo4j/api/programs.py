"""Programs and selectors, from the text that a caller has."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import language
from ..errors import InputError
from ..language.tree import Program
from ..plan.needs import ELEMENT_ID, Selector
from ..values import as_params
from .arguments import checked, instance

# A parsed program, its text, or its file.
ProgramLike = Program | str | os.PathLike[str]


@checked(text=instance("the text of a program, or the Path of its file", str | os.PathLike))
def parse(text: str | os.PathLike[str], name: str | None = None) -> Program:
    """Check a program, given as text or as the `Path` of its file.

    Only a file may import others. `sync` keeps the program under `name`, which for a file is its stem by
    default. Raises `ProgramError`, with the place of the first mistake.

    >>> parse("Peer = :PARENT Peer? ^:PARENT;", name="peers")
    <Program peers: Peer>
    """
    if isinstance(text, str):
        if re.fullmatch(r"[^=;\n]*\.cfpq", text):
            raise InputError(f"Text is read as the program itself. For a file, pass pathlib.Path({text!r}).")
        return language.parse(text, name=name)
    return language.parse_file(str(Path(text)), name)


def select(selector: str | None = None, *, element_id: str | None = None, **params: Any) -> Selector:
    """Choose nodes as `--from` does: by a key, by `property=value`, or by a node pattern.

    A pattern takes its `$parameters` from the keywords, so that no user's input is read as a selector.
    `element_id` takes the place of all that.

    >>> select(":Person {email: $mail}", mail="a@example.org").properties
    (('email', 'a@example.org'),)
    """
    name, text = ("selector", selector) if element_id is None else ("element_id", element_id)
    if not isinstance(text, str):
        raise InputError(f"`{name}` must be text, not {type(text).__name__}.")
    if element_id is None:
        if unused := [name for name in params if f"${name}" not in text or "{" not in text]:
            raise InputError(
                f"The selector has no parameter ${unused[0]}, as ':Person {{name: ${unused[0]}}}' would."
            )
        return language.parse_selector(text, as_params(params))
    if selector is not None or params:
        raise InputError("An element id names one node, so it takes no selector beside it.")
    return Selector(properties=((ELEMENT_ID, element_id),))


def as_program(program: ProgramLike, name: str | None = None) -> Program:
    """The parsed program, under `name` if one is given."""
    if not isinstance(program, Program):
        return parse(program, name)
    return program if name is None else replace(program, name=name)
