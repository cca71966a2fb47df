"""What kind of file this is. Its start tells, since names are often wrong."""

import re
from enum import Enum

from ..errors import InputError
from .unpack import PARQUET, Part

HEAD_BYTES = 1 << 16
TERM = r"(?:<[^\s<>]*:[^\s<>]*>|_:\S+)"
LITERAL = r'"(?:[^"\\\n]|\\.)*"\S*'
XML_PROLOG = r"(?s:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>\s*)*+"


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
