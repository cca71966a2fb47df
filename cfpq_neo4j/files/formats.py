"""From a name on the command line to the bytes of its files, and the format that those show."""

import fnmatch
import io
import os
import re
import sys
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import IO

import pyarrow as pa

from ..budget import checkpoint
from ..errors import InputError
from ..text import decode, opened

PARQUET = b"PAR1"
BLOCK_BYTES = 1 << 20
# How a file starts, by Arrow's name for its compression.
CODECS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(?:1AY&SY|\x17rE8P)", "zstd": rb"\x28\xb5\x2f\xfd"}

HEAD_BYTES = 1 << 16
TERM = r"(?:<[^\s<>]*:[^\s<>]*>|_:\S+)"
LITERAL = r'"(?:[^"\\\n]|\\.)*"\S*'
XML_PROLOG = r"(?s:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>\s*)*+"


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


class Format(Enum):
    TABLE = "a table of text"
    PARQUET = "Parquet"
    GRAPHML = "GraphML"
    LINES = "N-Triples or N-Quads"
    TURTLE = "Turtle"
    RDF_XML = "RDF/XML"
    ATTRIBUTES = "an edge list of networkx"


# Each pattern is for the start of a file, after any lines of comment.
READ = {
    Format.GRAPHML: rf"{XML_PROLOG}<(?:\w+:)?graphml\b",
    Format.RDF_XML: rf"{XML_PROLOG}<(?:\w+:)?RDF\b",
    Format.LINES: rf"{TERM}[ \t]*{TERM}[ \t]*(?:{TERM}|{LITERAL})[ \t]*{TERM}?[ \t]*\.[ \t]*(?:#.*)?$",
    Format.TURTLE: rf"(?i:@?prefix) +[\w.-]*: *<|(?i:@?base) +<|{TERM}\s+(?:a|{TERM})\s.* [;,.]$",
    Format.ATTRIBUTES: r"[^\s,{]+[ \t,][^\s,{]+[ \t,]\{(?:'.*)?\}$",
}
AS_RDF = "Convert it to Turtle or RDF/XML."
UNPACK = "Unpack it, and name the files that it holds."
AS_GRAPHML = "Save it as GraphML or as an edge list, as networkx and Gephi can."
AS_TABLE = "Save its relationships as CSV or Parquet."
REFUSED = (
    ("GEXF", rf"{XML_PROLOG}<gexf\b", AS_GRAPHML),
    ("OWL/XML", rf"{XML_PROLOG}<Ontology\b", AS_RDF),
    (
        "HTML",
        rf"(?i:<!doctype html|{XML_PROLOG}<html\b)",
        "It may be a page that was saved in place of the file.",
    ),
    ("XML, but not GraphML", r"<\?xml\s", AS_GRAPHML),
    ("GML", r"(?:(?:Creator|Version) .*\n)*graph\s*\[", AS_GRAPHML),
    ("DOT", r'(?:strict +)?(?:di)?graph(?: +(?:\w+|"[^"]*"))?\s*\{', AS_GRAPHML),
    ("Pajek", r"(?i:\*(?:vertices +\d|network\b))", AS_GRAPHML),
    ("GDF", r"nodedef>", AS_GRAPHML),
    ("DIMACS", r"(?:c(?: .*)?\n)*p (?:edge|col|sp|max|min|tw) +\d+ +\d+ *$", AS_TABLE),
    ("OBO", r"format-version: ", AS_RDF),
    ("JSON", r'(?:\[\s*)*\{\s*"[^"\n]*"\s*:|\[\s*\[\s*["\d]', AS_TABLE),
    (
        "Cypher",
        r":begin$|(?:CREATE|MERGE) *\(|CREATE (?:\w+ )?(?:CONSTRAINT|INDEX) |UNWIND \[",
        "Run it in Neo4j.",
    ),
    ("a pointer of Git LFS", r"version https://git-lfs", "Fetch the file itself with git lfs pull."),
)
SIGNATURES = (
    ("Matrix Market", rb"%%MatrixMarket", AS_TABLE),
    ("an Arrow or Feather file", rb"ARROW1", "Save it as Parquet, or give its table to from_arrow."),
    ("an SQLite database", rb"SQLite format 3\0", AS_TABLE),
    ("a dump of Neo4j", rb"DZV1", "Load it with neo4j-admin, and connect to that database."),
    ("HDF5", rb"\x89HDF", AS_TABLE),
    ("an array of NumPy", rb"\x93NUMPY", AS_TABLE),
    ("a workbook or office document", rb"\xd0\xcf\x11\xe0", "Save the sheet as CSV."),
    ("a PDF document", rb"%PDF-", AS_TABLE),
    ("a tar archive", rb"(?s).{257}ustar[\0 ]", UNPACK),
    ("a 7z archive", rb"7z\xbc\xaf", UNPACK),
    ("a RAR archive", rb"Rar!\x1a", UNPACK),
    ("an archive within an archive", rb"\x1f\x8b|PK\x03\x04", UNPACK),
    ("packed with xz", rb"\xfd7zXZ", UNPACK),
    ("packed with LZ4", rb"\x04\x22\x4d\x18", UNPACK),
)


def recognise(part: Part) -> Format:
    """Raises `InputError` for a format that is known and not read."""
    if part.data.startswith(PARQUET):
        return Format.PARQUET
    # A Turtle file may start with a line that is N-Triples too.
    if re.search(r"\.ttl(?:\.\w+)?$", part.name):
        return Format.TURTLE
    # Without its zeros, the ASCII of UTF-16 is that of UTF-8.
    head = part.data[:HEAD_BYTES].replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe")
    start = re.sub(r"\A(?:\s+|(?:#|// ).*)*+", "", re.sub(r"\r\n?", "\n", head))
    for format, pattern in READ.items():
        if re.match(pattern, start, re.MULTILINE):
            return format
    refusals = [(name, fix) for name, pattern, fix in SIGNATURES if re.match(pattern, part.data)]
    refusals += [(name, fix) for name, pattern, fix in REFUSED if re.match(pattern, start, re.MULTILINE)]
    for name, fix in refusals:
        raise InputError(f"{part.name} is {name}, which is not read here. {fix}")
    return Format.TABLE
