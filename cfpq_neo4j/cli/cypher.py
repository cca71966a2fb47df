"""The command `cypher`."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

from ..errors import strictly
from .graphs import ConnectionOptions
from .limits import Limits
from .options import Params, ProgramOptions, Strict
from .output import OutputFile, opened
from .sync import MaxLength


def cypher(
    statement: Annotated[
        str, Argument(metavar="STATEMENT", help="Cypher, with -/ expression /-> for a relationship.")
    ],
    program_file: Annotated[
        str | None, Option("--rules", metavar="PROGRAM", help="The file with the rules that it uses.")
    ] = None,
    program_text: Annotated[
        str | None, Option("-e", metavar="TEXT", help="The rules themselves, in place of --rules.")
    ] = None,
    param: Params = None,
    write: Annotated[bool, Option("--write", help="Let the statement write, after its last rule.")] = False,
    strict: Strict = False,
    max_length: MaxLength = None,
    may_be_empty: Annotated[
        list[str] | None,
        Option("--may-be-empty", metavar="NAME", help="A name in the rules that the graph may lack."),
    ] = None,
    format: Annotated[
        Literal["table", "csv", "json", "cypher", "link"] | None,
        Option("--format", metavar="FORMAT", help="table, csv or json. For Browser: cypher or link."),
    ] = None,
    output: OutputFile = None,
    *,
    connection: ConnectionOptions,
    limits: Limits,
) -> None:
    """Run a Cypher statement with rules in it."""
    from ..values import to_python

    budget, rules = limits.budget(), ProgramOptions(program_file, program_text, param)
    address = connection.address(careful=write)
    params = {name: to_python(value) for name, value in rules.params().items()}
    options: dict[str, Any] = {"max_length": max_length, "may_be_empty": may_be_empty}
    with strictly(strict), opened(output, is_table=True, format=format) as out:
        program = rules.parse() if rules.given else None
        with address.connect(budget) as database:
            if format == "cypher" or format == "link":
                plain = database.plain_cypher(statement, program, params, **options)
                out.write([plain if format == "cypher" else address.link(plain), "\n"])
            else:
                options |= {"write": write, "format": out.table_format(format)}
                out.write(database.export_cypher(statement, program, params, **options))
