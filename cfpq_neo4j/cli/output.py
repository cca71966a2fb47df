"""Where results go: standard output, or a file that appears only once it is whole."""

import gzip
import os
import secrets
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from typer import Option

from ..errors import InputError
from . import limits, terminal
from .options import chosen_format

OutputFile = Annotated[
    Path | None,
    Option("-o", "--output", metavar="FILE", help="Write to a file, such as rows.csv or rows.parquet."),
]

_TABLE_FORMATS = {".parquet": "parquet", ".json": "json"}
_PATH_FORMATS = {".json": "json", ".cypher": "cypher", ".html": "html"}

# Those of the running command, which name its inputs.
command_options: ContextVar[Mapping[str, Any]] = ContextVar("command_options")


@dataclass(frozen=True)
class Output:
    """An open file, or standard output, and the format that it is to get."""

    format: str
    file: BinaryIO | None = None

    def write(self, pieces: Iterable[str | bytes]) -> None:
        to_terminal = self.file is None and sys.stdout.isatty()
        try:
            for piece in pieces:
                if isinstance(piece, str) and to_terminal:
                    terminal.progress.clear()
                    print(terminal.printable(piece), end="", flush=True)
                else:
                    data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
                    (self.file or sys.stdout.buffer).write(data)
        except OSError as error:
            # A reader that leaves early, such as `head`, has all it wants and must not hide the exit code.
            if not terminal.is_closed_pipe(error):
                raise


@contextmanager
def opened(path: Path | None, *, is_table: bool, format: str | None) -> Iterator[Output]:
    """Open the output before the work starts, so that a bad path wastes none of it."""
    if path is None or str(path) == "-":
        yield Output(format or (chosen_format(None) if is_table else "text"))
        return
    if _kind(path) == ".parquet" and (format or not is_table):
        raise InputError(f"{path} would not hold Parquet, which is for rows and takes no --format.")
    if is_table:
        format = format or _TABLE_FORMATS.get(_kind(path), "csv")
    else:
        format = format or _PATH_FORMATS.get(path.suffix.lower(), "text")
    with _replacing(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile(path.stem, "wb", compresslevel=3, fileobj=file) as packed:
                yield Output(format, packed)  # type: ignore[arg-type]
        else:
            yield Output(format, file)


def save(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write these files into a folder. If one of them is refused, none is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out takes a folder, and {folder} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as drafts:
        for name, data in files.items():
            drafts.enter_context(_replacing(folder / name)).write(data)


def _kind(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if all goes well, and is removed if not."""
    if path.exists() and not path.is_file():
        # A pipe or a device is written in place.
        with _create(path, "wb", path) as file:
            yield file
        return
    if path.exists():
        _refuse_input(path)
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    limits.drafts.add(draft)
    try:
        with _create(draft, "xb", path) as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield file
        os.replace(draft, target)
    finally:
        if draft.exists():
            draft.unlink()
        limits.drafts.discard(draft)


def _refuse_input(path: Path) -> None:
    for file in _inputs(command_options.get()):
        # An input that is missing is reported where it is read.
        with suppress(OSError, ValueError):
            if os.path.samestat(os.fstat(sys.stdin.fileno()) if file == "-" else os.stat(file), path.stat()):
                raise InputError(f"Writing {path} would replace an input of this command. Write elsewhere.")


def _inputs(options: Mapping[str, Any]) -> Iterator[str | Path]:
    # After -e, the first argument is no file.
    program = options.get("program_file") if options.get("program_text") is None else None
    settings = options.get("env_file"), options.get("ca_file"), os.environ.get("NEO4J_CA_FILE")
    yield from filter(None, settings)
    for file in filter(None, (program, options.get("against"))):
        from ..language.program import read_file

        yield file
        # A pipe has been read already, and a second read would wait for ever.
        sources = read_file(str(file), None)[0].sources if os.path.isfile(file) else ()
        yield from (source.file for source in sources if source.file)
    for argument in (*(options.get("graph") or ()), *(options.get("nodes") or ())):
        from ..api.local import files_read

        yield from files_read(argument)


def _create(path: Path, mode: str, shown: Path) -> BinaryIO:
    try:
        return open(path, mode)  # type: ignore[return-value]
    except OSError as error:
        raise InputError(f"Cannot write {shown}: {error.strerror}.") from None
