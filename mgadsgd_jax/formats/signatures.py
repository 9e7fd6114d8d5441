"""What kind of file this is, told from how it starts. A kind is named as a message would say it."""

import re

MATLAB, PARQUET, NPY, ZIP = "a MATLAB file", "a Parquet file", "a .npy file", "a zip archive"
GRAPHML, GML, PAJEK = "a GraphML graph", "a GML graph", "a Pajek graph"
DIMACS, MARKET, ARFF = "a DIMACS graph", "a Matrix Market file", "an ARFF file"
NPZ, IDX, JSON = "an .npz file", "an IDX file", "JSON"
GRAPHS = (GRAPHML, GML, PAJEK, DIMACS, MARKET)

# Some collections write the banner with one percent sign.
MARKET_BANNER = re.compile(r"\A\s*%%? ?MatrixMarket\b(.*)", re.IGNORECASE)

_BINARY = {
    NPY: rb"\x93NUMPY",
    "an OpenDocument file": rb"(?s)PK\x03\x04.{26}mimetype",
    NPZ: rb"(?s)PK\x03\x04.{26}[^\0]{1,255}?\.npy",
    ZIP: rb"PK\x03\x04|PK\x05\x06",
    IDX: rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04]",
    PARQUET: rb"PAR1\x15",
    "an HDF5 file (in MATLAB, save with -v7)": rb"\x89HDF|MATLAB 7\.3",
    MATLAB: rb"MATLAB \d\.\d MAT",
    "an old or password-protected Excel file": rb"\xd0\xcf\x11\xe0",
    "a PDF file": rb"%PDF",
    "a pickle, which is never loaded": rb"\x80[\x02-\x05]",
    "a tar archive (unpack it first)": rb"(?s).{257}ustar[\0 ]",
    "packed by zstd, 7-Zip or RAR (unpack it first)": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
}
# Tried in order on the start of the text, without its comment lines.
_TEXT = {
    GRAPHML: r"\A<(?:[?!][\s\S]*?<)?(?:\w+:)?graphml[\s>]",
    GML: r"(?im)^[ \t]*graph\s*\[\s*(?:\]|\w+(?!\w|\s*=))",
    PAJEK: r"(?i)\A\*(?:vertices|network|description)\b",
    DIMACS: r"\A(?:c.*\n\s*+)*p[ \t]+(?:edges?|col|sp|max|min|asn|tw|td|ds|cep)[ \t]+\d+[ \t]+\d+",
    ARFF: r"(?im)^[ \t]*@(?:relation|attribute)\s",
    "a web page, or XML other than GraphML": r"(?i)\A(?:<[?!a-z][^>\s=]*[\s=][^>]*>|<html)",
    "Graphviz DOT": r"(?i)\A(?:strict\s+)?(?:di)?graph\b[^\n{]*+\s*\{",
    JSON: r"\A(?:\{\s*\"|\[\s*[\[{])",
    "a multi-line adjacency list": r"(?m)\A[^\n{]+\W\d+\n(?:\([^{]*?\)|[^\s,;]+)\W\{(?:'.*)?\}$",
}
_HEAD = 1 << 16


def of_bytes(raw: bytes) -> str | None:
    return next((kind for kind, mark in _BINARY.items() if re.match(mark, raw)), None)


def of_text(text: str) -> str | None:
    if MARKET_BANNER.match(text):
        return MARKET
    first = re.search(r"(?m)^[ \t]*+(?!//|c\s)[^\s#%]", text)
    start = first.start() if first else 0
    head = re.sub(r"(?m)^[ \t]*(?:[#%]|//).*", "", text[start : start + _HEAD]).lstrip()
    return next((kind for kind, mark in _TEXT.items() if re.search(mark, head)), None)
