"""From a name on the command line to the bytes of its files."""

import io
import os
import sys
import zlib
from dataclasses import dataclass

from ...errors import InputError
from ...text import read_bytes

PARQUET = b"PAR1"


@dataclass(frozen=True)
class Part:
    name: str
    data: bytes


def split_argument(argument: str) -> tuple[str | None, list[str]]:
    """The prefix and paths of `[PREFIX=]header.csv,data.csv`. A file of that very name goes first."""
    if os.path.exists(argument):
        return None, [argument]
    prefix, equals, rest = argument.partition("=")
    if not (prefix and equals and rest) or os.path.exists(argument.partition(",")[0]):
        prefix, rest = "", argument
    paths = [rest] if os.path.exists(rest) else rest.split(",")
    return (prefix or None, paths) if os.path.exists(paths[0]) else (None, [argument])


def read_parts(path: str) -> list[Part]:
    """The file unpacked, or the parts of a Parquet table that was saved as a folder."""
    if path == "-":
        return [Part("standard input", _unpack(sys.stdin.buffer.read(), "Standard input"))]
    names = sorted(os.listdir(path)) if os.path.isdir(path) and os.access(path, os.R_OK) else []
    paths = [os.path.join(path, name) for name in names if name.endswith(".parquet")] or [path]
    return [Part(path, _unpack(read_bytes(path), path)) for path in paths]


def _unpack(data: bytes, name: str) -> bytes:
    """The first bytes tell the format, since names are often wrong."""
    if data.startswith(b"\x1f\x8b"):
        import gzip

        try:
            return gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file: {error}.") from None
    if data.startswith(b"PK\x03\x04"):
        return _unzip(data, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise _workbook(name)
    if data.startswith((b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")) or (data[:3], data[4:10]) == (b"BZh", b"1AY&SY"):
        raise InputError(f"{name} is packed with xz, zstd or bzip2. Unpack it, or pack it with gzip.")
    return data


def _unzip(data: bytes, name: str) -> bytes:
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
            if "[Content_Types].xml" in members or "mimetype" in members:
                raise _workbook(name)
            if len(members) != 1:
                raise InputError(
                    f"{name} is a zip archive of {len(members)} files. Unpack it, and name them."
                )
            return archive.read(members[0])
    except (zipfile.BadZipFile, RuntimeError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot unpack {name}: {error}.") from None


def _workbook(name: str) -> InputError:
    return InputError(f"{name} is a workbook or office document. Save the sheet as CSV.")
