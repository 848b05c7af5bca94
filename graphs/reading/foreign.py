"""Formats that are known but not read, so that they are refused by name and never taken for a table."""

from __future__ import annotations

import os
import re

_UNPACK = "Unpack it first."
_AS_CSV = "Save it as CSV."
_AS_SHEET = "Save it as .xlsx or CSV."
_AS_GRAPH = "Export it as GraphML, or as a list of edges."

_BINARY = (
    (rb"PK\x03\x04|\x1f\x8b", "packed twice", _UNPACK),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"(?s).{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password", _AS_SHEET),
    (rb"MATLAB 7\.3", "in MATLAB's -v7.3 format", "Save it again with save -v7."),
    (rb"# Created by Octave|Octave-1-[LB]", "in Octave's own format", "Save it again with save -v7."),
    (rb"\x89HDF\r\n", "an HDF5 file", "Save the arrays with numpy.savez."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", _AS_GRAPH),
    (rb"PAR1\x15", "a Parquet file", _AS_CSV),
    (rb"ARROW1\0|FEA1\0", "a Feather file", _AS_CSV),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file", _AS_CSV),
    (rb"<stata_dta>", "a Stata file", _AS_CSV),
    (rb"\$FL[23]@", "an SPSS file", _AS_CSV),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb"\0\0\x27\x0a", "a shapefile", _AS_GRAPH),
    (rb"\xe2\x9b\xbe gt", "a graph-tool file", _AS_GRAPH),
    (rb"%PDF-", "a PDF document", _AS_GRAPH),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _AS_GRAPH),
)
_ZIP_MEMBERS = {
    "content.xml": ("an OpenDocument file", _AS_SHEET),
    "xl/workbook.bin": ("an .xlsb workbook", _AS_SHEET),
    "Index/Document.iwa": ("a Numbers file", _AS_SHEET),
    "word/document.xml": ("a Word document", _AS_CSV),
    "Project_xml": ("a Gephi project", _AS_GRAPH),
}
_XML_ROOT = r"(<[?!][^>]*>\s*)*<(\w+:)?"
_TEXT = (
    (
        r'((//|#)[^\n]*\n\s*|/\*([^*]|\*(?!/))*\*/\s*)*(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{',
        "Graphviz DOT",
    ),
    (r"dl\b[\s,]*(n[rcm]?\s*[=\s]\s*\d+\s*(,|\n|$|format|n[rcm]|labels|data)|format\s*=)", "UCINET DL"),
    (r"nodedef>", "GUESS GDF"),
    (r"\*(node|tie) (data|properties)", "Netdraw VNA"),
    (r"(#[^\n]*\n\s*)*\*nodes\b", "Network Workbench"),
    (r"(#[^\n]*\n\s*)*LEDA\.GRAPH", "LEDA"),
    (r"\(tlp\b", "Tulip"),
    (r"(c\b[^\n]*\n\s*)*p (edges?|sp|col|max|min|asn|tw) +\d+ +\d+", "DIMACS"),
    (r">>(di)?(graph|sparse)6<<", "graph6"),
    (r"[^\n]*\n[ \d]+\n[rcpi][suhzr][ae] +\d+ +\d+ +\d+", "Harwell-Boeing"),
    (r"[^\n]*\nBUS DATA FOLLOWS", "IEEE Common Data"),
    (r".*?\n\s*0 */ *END OF (BUS|SYSTEM-WIDE) DATA", "PSS/E"),
    (r"(?=[\[;]).*?\[(CONDUITS|SUBCATCHMENTS)\]", "SWMM"),
    (r'\{.{0,200}?"type"\s*:\s*"FeatureCollection"', "GeoJSON"),
    (r'\[\s*\{\s*"(numberVerification|CXVersion)"', "Cytoscape CX"),
    (_XML_ROOT + r"graph\b[^>]*xgmml", "XGMML"),
    (_XML_ROOT + r"gxl\b", "GXL"),
    (_XML_ROOT + r"osm\b", "OpenStreetMap"),
    (_XML_ROOT + r"sbml\b", "SBML"),
    (_XML_ROOT + r"svg\b", "SVG"),
    (_XML_ROOT + r"workbook\b", "Excel 2003 XML"),
    (_XML_ROOT + r"html\b", "HTML"),
    (r"\{\\rtf", "RTF"),
)
# Nothing in the text of these tells them from a table.
_SUFFIXES = {
    ".tgf": "Trivial Graph",
    ".adjlist": "adjacency list",
    ".lgl": "LGL",
    ".metis": "METIS",
    ".g6": "graph6",
    ".s6": "sparse6",
    ".dot": "Graphviz DOT",
    ".gv": "Graphviz DOT",
    ".yaml": "YAML",
    ".yml": "YAML",
}


def binary_refusal(data: bytes) -> str | None:
    return next((f"it is {kind}. {remedy}" for mark, kind, remedy in _BINARY if re.match(mark, data)), None)


def zip_refusal(members: list[str]) -> str | None:
    return next(
        (f"it is {kind}. {cure}" for name, (kind, cure) in _ZIP_MEMBERS.items() if name in members), None
    )


def text_refusal(name: str, opening: str) -> str | None:
    marked = (kind for mark, kind in _TEXT if re.match(mark, opening, re.IGNORECASE | re.DOTALL))
    suffix = os.path.splitext(name)[1]
    kind = next(marked, _SUFFIXES.get(suffix))
    if suffix == ".graph" and _is_metis(opening):
        kind = "METIS"
    return (
        kind
        and f"it is in the {kind} format, which is not read. {_AS_GRAPH} If it is a table, give --format."
    )


def _is_metis(opening: str) -> bool:
    """Its lines list each node's neighbours, and so differ in length."""
    rows = [line.split() for line in opening.split("\n")[:-1] if line[:1] not in "%#"]
    return len({len(row) for row in rows}) > 1 and all(cell.isdecimal() for row in rows for cell in row)
