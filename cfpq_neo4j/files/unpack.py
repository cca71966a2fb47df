"""From a name on the command line to the bytes of its files."""

import fnmatch
import io
import os
import re
import sys
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

import pyarrow as pa

from ..budget import checkpoint
from ..errors import InputError
from ..text import decode, opened

PARQUET = b"PAR1"
BLOCK_BYTES = 1 << 20
# How a file starts, by Arrow's name for its compression.
CODECS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(?:1AY&SY|\x17rE8P)", "zstd": rb"\x28\xb5\x2f\xfd"}


@dataclass(frozen=True)
class Part:
    """With `on_disk`, it is a Parquet file whose columns can be read singly, and `data` is only its start."""

    name: str
    data: bytes
    on_disk: bool = False

    def text(self, encoding: str | None) -> str:
        # One character beyond ASCII can make Python take four bytes for each.
        checkpoint(len(self.data) * (3 if self.data.isascii() else 9))
        fix = "Name its encoding with --encoding, which is usually cp1252 for a file from Windows."
        return decode(self.data, self.name, encoding, fix)


def split_argument(argument: str) -> tuple[str | None, list[str]]:
    """The prefix and paths of `[PREFIX=]header.csv,data.csv`. A file of that very name goes first."""
    if os.path.exists(argument):
        return None, [argument]
    prefix, equals, rest = argument.partition("=")
    if not (prefix and equals and rest) or os.path.exists(argument.partition(",")[0]):
        prefix, rest = "", argument
    paths = [rest] if os.path.exists(rest) else [path for each in rest.split(",") for path in _matching(each)]
    return (prefix or None, paths) if paths[0] == "-" or os.path.exists(paths[0]) else (None, [argument])


def _matching(path: str) -> list[str]:
    """The files that a name with wildcards stands for, or a regular expression as `neo4j-admin` takes it."""
    folder, pattern = os.path.split(path)
    if os.path.exists(path) or not re.search(r"[*?+\[]", pattern):
        return [path]
    for expression in fnmatch.translate(pattern), pattern:
        with suppress(OSError, ValueError, re.error):
            if names := [name for name in os.listdir(folder or ".") if re.fullmatch(expression, name)]:
                # By length first, so that part 10 follows part 9.
                return [os.path.join(folder, name) for name in sorted(names, key=lambda n: (len(n), n))]
    return [path]


def read_parts(path: str) -> list[Part]:
    """The file unpacked, or the parts of a Parquet table that was saved as a folder."""
    if path == "-":
        return [Part("standard input", _unpack(_read_all(sys.stdin.buffer), "Standard input"))]
    return list(map(_read_part, files_at(path)))


def files_at(path: str) -> list[str]:
    """The Parquet files in a folder, else just the path."""
    names = sorted(os.listdir(path)) if os.path.isdir(path) and os.access(path, os.R_OK) else []
    # On other systems' disks, macOS puts a hidden ._part.parquet beside each part.parquet.
    return [os.path.join(path, name) for name in names if re.fullmatch(r"[^.].*\.parquet", name)] or [path]


def _read_part(path: str) -> Part:
    with opened(path) as file:
        if os.path.isfile(path):
            if file.read(len(PARQUET)) == PARQUET:
                return Part(path, PARQUET, on_disk=True)
            file.seek(0)
        data = _read_all(file)
    return Part(path, _unpack(data, path))


def _read_all(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """A block at a time, since a pipe or a packed file does not tell how much it holds."""
    whole = io.BytesIO()
    while block := stream.read(BLOCK_BYTES):
        whole.write(block)
        # The buffer is copied when it grows, unless the system can move it.
        checkpoint(whole.tell())
    return whole.getvalue()


def _unpack(data: bytes, name: str) -> bytes:
    """The first bytes tell the compression, since names are often wrong."""
    try:
        if codec := next((codec for codec, start in CODECS.items() if re.match(start, data)), None):
            return _read_all(pa.input_stream(pa.py_buffer(data), compression=codec))
        return _unzip(data, name) if data.startswith(b"PK\x03\x04") else data
    except (OSError, zipfile.BadZipFile, RuntimeError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is damaged, and cannot be unpacked: {error}.") from None


def _unzip(data: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise InputError(f"{name} is a workbook or office document. Save the sheet as CSV.")
        if len(members) != 1:
            raise InputError(f"{name} is a zip archive of {len(members)} files. Unpack it, and name them.")
        checkpoint(2 * archive.getinfo(members[0]).file_size)
        return archive.read(members[0])
