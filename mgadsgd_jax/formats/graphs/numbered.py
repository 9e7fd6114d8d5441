"""Matrix Market, DIMACS and Pajek, which state n and then number the nodes from 1 to n."""

import io
import re
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import NUMBER, Graph, check_size, from_ids, from_pairs
from mgadsgd_jax.formats import Row, numeral, quote, signatures, split
from mgadsgd_jax.formats.graphs.nodes import as_count

_KINDS = r"matrix (coordinate|array(?! pattern)) (pattern|real|double|(?:unsigned-)?integer) (\w+)"


def read_market(text: str, directed: bool) -> Any:
    """Return a pattern's graph, or a matrix. SciPy reads "1,5" as 1, so each line is checked."""
    from scipy.io import mmread

    kind = " ".join(signatures.MARKET_BANNER.findall(text)[0].lower().split())
    if not (words := re.fullmatch(_KINDS, kind)) or words[3] not in ("general", "symmetric"):
        raise InputError(f"a {quote(kind)} cannot be a network; save a real, general matrix")
    dense, pattern, symmetric = words[1] == "array", words[2] == "pattern", words[3] == "symmetric"
    rows = list(split(line.partition("%")[0] for line in text.split("\n")))
    sizes = rows[0].cells if rows else []
    sound = len(sizes) == 3 - dense and sizes[0] == sizes[1]
    # Some collections write the line of sizes as a comment.
    remark = re.search(rf"(?m)^%[% \t]*((\d+)[ \t]+\2([ \t]+\d+){{{1 - dense}}})[ \t]*$", text)
    if remark and (not sound or remark[1].split()[2:] == [str(len(rows))]):
        if sound and sizes[2] == str(len(rows) - 1):
            raise InputError(f"line {rows[0].line} or a comment may give the sizes; keep only one")
        rows.insert(0, Row(text.count("\n", 0, remark.start()) + 1, remark[1].split()))
    elif not sound:
        raise InputError(
            f"it must begin with the sizes of a square matrix; got {quote(' '.join(sizes))}"
        )
    n, body, seen = whole(rows[0], 0), rows[1:], set()
    check_size(n, 0)
    expected = whole(rows[0], 2) if not dense else n * (n + 1) // 2 if symmetric else n * n
    check_count(rows[0], expected, len(body), "entries")
    for row in body:
        if len(row.cells) != (width := 1 if dense else 3 - pattern):
            raise row.fault(min(width, len(row.cells)), f"each line must have {width} numbers")
        if not (pattern or NUMBER.fullmatch(row.cells[-1])):
            raise row.fault(width - 1, f"{quote(row.cells[-1])} is not a number")
        pair = [row.line] if dense else indices(row, n)
        if (entry := tuple(sorted(pair) if symmetric else pair)) in seen and not pattern:
            raise row.fault(0, "this entry was given before")
        seen.add(entry)
    if pattern or not body:
        pairs = [indices(row, n) for row in body]
        notes = ["ignored directions"] * (not (directed or symmetric) and _has_one_way(pairs))
        return from_pairs(n, pairs, notes, directed, symmetric)
    lines = "".join(" ".join(cell.lstrip("+") for cell in row.cells) + "\n" for row in rows)
    checked = io.StringIO(f"%%MatrixMarket matrix {words[1]} real {words[3]}\n{lines}")
    return mmread(checked, spmatrix=False)


def _has_one_way(pairs: list[list[int]]) -> bool:
    return {(u, v) for u, v in pairs} != {(v, u) for u, v in pairs}


def whole(row: Row, column: int) -> int:
    cell = "".join(row.cells[column : column + 1])
    if not (cell.isascii() and as_count(cell) >= 0):
        raise row.fault(column, f"{quote(cell)} is not a whole number")
    return int(cell)


def indices(row: Row, n: int, start: int = 0, stop: int | None = 2) -> list[int]:
    """Return the nodes in a slice of the row's columns, counted from 0."""
    found = [whole(row, column) - 1 for column in range(start, stop or len(row.cells))]
    if outside := [column for column, index in enumerate(found, start) if not 0 <= index < n]:
        raise row.fault(outside[0], f"an index must lie between 1 and {n}")
    return found


def check_count(row: Row, announced: int, found: int, what: str) -> None:
    if announced != found:
        cause = f"{announced:,} {what} are announced but {found:,} follow"
        raise InputError(f"line {row.line}: {cause}; check that it was saved in full")


def read_dimacs(text: str, directed: bool) -> Graph:
    lines = text.replace('"', "").split("\n")
    rows = [row for row in split(lines) if row.cells[0][0] not in "cnvdx#%/"]
    n, m = whole(rows[0], 2), whole(rows[0], 3)
    pairs = [indices(row, n, 1, 3) if row.cells[0] in "ea" else indices(row, n) for row in rows[1:]]
    # Published files list each edge once or both ways, and count either.
    distinct = len(set(map(frozenset, pairs)))
    if m != distinct and not m == 2 * distinct == 2 * len(pairs):
        check_count(rows[0], m, len(pairs), "edges")
    two_way = [row.cells[0] != "a" for row in rows[1:]]
    ignored = [] if directed or all(two_way) else ["ignored directions"]
    return from_pairs(n, pairs, ["read as DIMACS", *ignored], directed, two_way)


def read_pajek(text: str, directed: bool) -> Graph:
    """NetworkX's reader skips lists of edges, and merges the nodes that share a label."""
    n, left, place, section, notes = 0, 0, 0, "", ["read as Pajek"]
    labels: dict[int, str] = {}
    pairs: list[list[int]] = []
    two_way: list[bool] = []
    for row in split(re.sub(r"(?im)^[ \t]*(?:[%#]|\*description\b).*", "", text).split("\n")):
        if row.cells[0].startswith("*"):
            section, place = row.cells[0].lower(), 0
            if section == "*vertices" and not n:
                n, left = whole(row, 1), whole(row, 2) if row.cells[2:] else 0
                check_size(n, 0)
            elif section.removesuffix("list") not in ("*network", "*arcs", "*edges", "*matrix"):
                raise InputError(f"line {row.line}: {quote(section)} is not read; save one network")
        elif section == "*vertices":
            labels[indices(row, n, 0, 1)[0]] = "".join(row.cells[1:2])
        elif section == "*matrix":  # a two-mode matrix has the first set as its rows
            place, values = place + 1, [numeral(cell) for cell in row.cells]
            if place > (left or n) or len(values) != n - left or None in values:
                raise InputError(f"line {row.line}: this row does not fit the matrix; correct it")
            pairs += [[place - 1, j] for j, value in enumerate(values, left) if float(value or 0)]
        else:
            head, *others = indices(row, n, 0, None if section.endswith("list") else 2)
            pairs += [[head, other] for other in others]
        one_way = section.startswith("*arcs") or (section == "*matrix" and not left)
        two_way += [not one_way] * (len(pairs) - len(two_way))
        if section.startswith("*arcs") and not directed:
            notes[1:] = ["ignored directions"]
    if section == "*matrix":
        check_count(row, left or n, place, "rows of the matrix")
        if not (directed or left) and _has_one_way(pairs):
            notes[1:] = ["ignored directions"]
    if len(set(labels.values())) < n:
        return from_pairs(n, pairs, notes, directed, two_way)
    ends = [labels[end] for pair in pairs for end in pair]
    return from_ids(labels.values(), ends, notes, directed, two_way)
