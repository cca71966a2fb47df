"""The one place that knows the earlier stored formats. The next sync writes an entry in the newest.

Formats 1 to 3 list nothing about nodes or earlier texts. Formats 1 and 2 have the parameters as readable
JSON, and in place of `inputs` a list `absent` of the types that had no relationships. Format 1 has no
`properties`.
"""

from collections.abc import Mapping
from dataclasses import replace

from ..adapter.catalogue import FORMAT, LENGTH, WRITING, Entry, Properties
from ..language.definitions import Definitions
from ..language.mentions import read_of_nodes
from ..language.program import read_program
from ..language.tree import Program
from ..values.conditions import quote_name
from .planning import NONE


def migrated(catalogue: Mapping[str, Entry]) -> dict[str, Entry]:
    """Each entry as the newest format would have it."""
    return {name: _migrated(entry) for name, entry in catalogue.items()}


def entry_in(catalogue: Mapping[str, Entry], name: str) -> Entry:
    """The program's entry in the newest format, or an empty one."""
    return _migrated(catalogue.get(name, Entry(name)))


def _migrated(entry: Entry) -> Entry:
    if entry.format == FORMAT:
        return entry
    # Before format 4, an entry lists only the types that it reads.
    program = read_program(entry.text or "", None, None)[0]
    names = Definitions(program.statements)
    used = (statement for derive in program.derives for statement in names.reached_from(derive.name))
    entry = replace(
        entry, reads=entry.reads.union(name for each in used for name, _ in read_of_nodes(each, names))
    )
    if entry.format == 3:
        return entry
    # Formats 1 and 2 have the parameters as text, and of the inputs only the types that were absent.
    inputs = {f":{quote_name(type_)}": NONE for type_ in entry.absent}
    properties = _lengths(entry, program) if entry.format == 1 else entry.properties
    return replace(entry, params=None, inputs=inputs, properties=properties)


def _lengths(entry: Entry, program: Program) -> Properties:
    """Format 1 lists no properties. Its only one was `length`, and its text says on which types."""
    if entry.state == WRITING:
        # The text before the interrupted sync is lost, and may have derived lengths on any type.
        return dict.fromkeys(entry.named("type"), (LENGTH,))
    return {derive.type: (LENGTH,) for derive in program.derives if derive.length}
