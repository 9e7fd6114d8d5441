"""Which two columns of an edge list hold the ends of its edges, and if they number one set."""

import re

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats import Row, listing, numeral, quote, spell
from mgadsgd_jax.formats.graphs.options import which
from mgadsgd_jax.formats.header import Layout

# The surest come first, since "from" and "start" may as well head a time.
_PAIRS = (
    "source/target source/destination source/dest src/dst src/dest src/tgt origin/destination "
    "sender/receiver sender/recipient node1/node2 nodea/nodeb id1/id2 v1/v2 fbus/tbus u/v from/to "
    "i/j start/end"
)
_NODE = re.compile(r"node|vertex|bus|station|(id|name|index)$")
_ATTRIBUTE = re.compile(
    r"(?i)weight|length|distance|capacity|latency|bandwidth|stamp|rating"
    r"|(?<![a-z])(w|cost|len|dist|cap|km|delay|time|date|count|value|rate|type|sign)s?(?![a-z])"
)
_TWO_KINDS = re.compile(
    r"(?i)\b(user|author|actor|customer|student|person|member|drug|plant)\w*\W+"
    r"(item|movie|film|paper|book|song|artist|product|course|group|event|gene|pollinator)"
)
_CHOICE = spell("graph_columns", "A,B")


def named(cells: list[str]) -> tuple[int, int] | None:
    """Return the columns of a pair of names such as "source" and "target"."""
    plain = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells[:50]]
    for first, second in (pair.split("/") for pair in _PAIRS.split()):
        for names in plain, [_NODE.sub("", name) for name in plain]:
            if first in names and second in names:
                return names.index(first), names.index(second)
    return None


def chosen(keys: str, names: list[str]) -> tuple[int, int]:
    """Return the columns that the user gave, by name or by position from 1."""
    places = {str(j + 1): j for j in range(max(len(names), 50))}
    places |= {name: j for j, name in enumerate(names) if name and not name.isdigit()}
    found = [places.get(key.strip(), -1) for key in keys.split(",")]
    if len(found) != 2 or -1 in found or found[0] == found[1]:
        known = f" or names among {listing([quote(name) for name in names])}" if names else ""
        raise InputError(f"{_CHOICE} takes two different positions{known}; got {quote(keys)}")
    return found[0], found[1]


def find(layout: Layout, body: list[Row], width: int, literal: bool) -> tuple[int, int]:
    """Take the named columns, or else the first two, unless others could hold the nodes."""
    names, pair = layout.names, named(layout.names)
    if pair and (pair == (0, 1) or not layout.commented):
        return pair
    has_id = len(names) == 3 and names[0].lower() == "id" and "source" in map(str.lower, names)
    if has_id and not any(map(_ATTRIBUTE.search, names)):  # a weight is no node
        return 1, 2
    first = int(len(names) > 2 and names[0] in ("", "Unnamed: 0"))
    sample = [row.cells[first:] for row in body[:1000] if len(row.cells) == width]
    title = any(numeral(name) or name.endswith((",", ";", ":")) for name in names)
    headed = len(names) == width and not (layout.commented or (title and names[0] != "0"))
    if not sample or width - first < 3 or (literal and not (headed or pair)):
        return first, first + 1
    if all(re.match(r"[0-9]+:\S", cell) for cell in sample[0][1:]):
        raise InputError("it looks like a LIBSVM data set, not a graph; give it as the data")
    if pair or (_has_rivals(names[first:], sample) if headed else _labels_edges(sample)):
        among = listing([quote(name) for name in names]) or f"its {width} columns"
        raise InputError(f"it is ambiguous which two of {among} hold the nodes; pass {_CHOICE}")
    if not (headed or all(map(numeral, sample[0][:2])) or re.match(r"[-+.]?\d|\{", sample[0][2])):
        raise InputError(
            f"{quote(sample[0][2])} could be an attribute, a node or part of a name; quote names "
            f"that hold spaces, or pass {_CHOICE} with the two columns of nodes, "
            f"or {which('neighbours', 'edges')} between its first two cells"
        )
    return first, first + 1


def are_two_sets(wording: str, ends: list, asked: str | None) -> bool:
    """Whether each column numbers its own nodes, as KONECT's "% bip" declares."""
    if asked == "bipartite" or re.match(r"[%#]+ *bip\b", wording):
        return True
    kinds, worded = _TWO_KINDS.search(wording), re.search(r"(?i)bipartite|two.mode", wording)
    if not asked and (kinds or worded):
        left, right = set(ends[::2]), set(ends[1::2])
        if left & right and (kinds or (left & right & {0, 1} and (0 in left) == (0 in right))):
            cause = "its heading speaks of two kinds of nodes, but the two columns share some"
            raise InputError(f"{cause}; pass {which('bipartite', 'edges')} within one set of nodes")
    return False


def _has_rivals(names: list[str], sample: list[list[str]]) -> bool:
    """Whether, under unknown headings, a later column could hold nodes."""
    a, b = (name or " " for name in names[:2])
    paired = a[:-1] == b[:-1] and ord(b[-1]) - ord(a[-1]) == 1  # as in a and b, or bus0 and bus1
    left, right, *later = map(set, zip(*sample, strict=True))
    for name, cells in zip(names[2:], later, strict=True):
        fractions = any(float(numeral(cell) or 0) % 1 for cell in cells)
        apart = left & right and (len(cells) == 1 or not cells & (left | right))
        if not (_ATTRIBUTE.search(name) or fractions or apart):
            return not paired or _counts_edges(sample)
    return any(map(_ATTRIBUTE.fullmatch, (a, b)))


def _labels_edges(sample: list[list[str]]) -> bool:
    """Whether the first column holds ids, times or layers, and the next two hold nodes."""
    first, second, third = ({row[j] for row in sample} for j in range(3))
    shared = len(second & third) >= max(3, len(second | third) / 2)
    hub = len(first) == 1 and numeral(sample[0][0])
    loops = any(row[1] == row[2] for row in sample)
    layers = 2 * len(first) <= len(third) and any(row[0] == row[1] for row in sample)
    apart = layers or first.isdisjoint(second | third)
    return (apart and shared and not (hub or loops)) or _counts_edges(sample)


def _counts_edges(sample: list[list[str]]) -> bool:
    """Whether the first column counts the rows, and the next two make the sounder graph."""
    if [row[0] for row in sample] not in ([str(i + k) for i in range(len(sample))] for k in (0, 1)):
        return False
    links = [{frozenset(row[j : j + 2]) for row in sample if row[j] != row[j + 1]} for j in (0, 1)]
    return len(links[0]) < len(links[1]) == len(sample) and all(row[2].isdigit() for row in sample)
