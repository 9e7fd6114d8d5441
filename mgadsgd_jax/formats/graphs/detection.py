"""Hand a graph file to the reader of its format."""

import os
import re
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import Graph
from mgadsgd_jax.formats import decode, listing, naming, quote, read_bytes, signatures, spell
from mgadsgd_jax.formats.array_files import load_mat, load_npy, load_npz
from mgadsgd_jax.formats.graphs import edge_index, edge_list, markup, matrix_table, neighbours, rows
from mgadsgd_jax.formats.graphs.numbered import read_dimacs, read_market, read_pajek
from mgadsgd_jax.formats.graphs.options import Options, as_format

_READERS = {
    signatures.GRAPHML: lambda text, directed: markup.build(markup.graphml(text), directed),
    signatures.GML: lambda text, directed: markup.build(markup.gml(text), directed),
    signatures.MARKET: read_market,
    signatures.DIMACS: read_dimacs,
    signatures.PAJEK: read_pajek,
}
# Each returns None unless it is asked for, or the rows prove to be of its kind.
_OTHER_LISTS = neighbours.read_metis, neighbours.read_unnamed, edge_index.read, neighbours.read
_ELSEWHERE = "save an edge list or GraphML, or read it with NetworkX and call from_graph"


def read(path: str | os.PathLike[str], options: Options) -> Any:
    """Return the `Graph`, or the dense or sparse matrix, that a file holds."""
    if not isinstance(path, str | os.PathLike):
        cause = f"expected a topology or a file's path, not {type(path).__name__}"
        raise InputError(f"{cause}; from_graph takes a NetworkX graph, and from_matrix a matrix")
    name, raw, asked = os.fspath(path), read_bytes(path), options.graph_format
    with naming(name):
        if (kind := signatures.of_bytes(raw)) is None:
            text = decode(raw, name, options.graph_encoding, "graph_encoding")
            forced = {"gml": signatures.GML, "graphml": signatures.GRAPHML}
            kind = forced.get(asked or "") or signatures.of_text(text)
            kind = None if asked and kind not in _READERS else kind
        if kind is None:
            content = _read_rows(rows.cut(text), options)
        elif kind in _READERS:
            content = _READERS[kind](text, options.directed)
        elif kind in (signatures.NPY, signatures.MATLAB, signatures.NPZ):
            named = load_mat if kind == signatures.MATLAB else load_npz
            array = load_npy(raw) if kind == signatures.NPY else _variable(named(raw), options)
            listed = asked in ("edges", "edge-index") or (not asked and array.shape.count(2) == 1)
            content = edge_index.read_array(array, options) if listed else array
        else:
            raise InputError(f"it is {kind}; {_ELSEWHERE}")
        is_graph = isinstance(content, Graph)
        unheeded = asked == "bipartite" and kind is not None
        if unheeded or (asked not in (None, "adjacency") and is_graph == (asked == "mixing")):
            held = (kind or "a list of edges") if is_graph else "a matrix"
            raise InputError(f"it is {held}, so {as_format(str(asked))} does not fit; leave it out")
    return content


def looks_like_graph(path: str | os.PathLike[str]) -> bool:
    """Whether a file's format is one for graphs only. An edge list could as well be a table."""
    try:
        head = read_bytes(path)[: 1 << 16]
    except InputError:
        return False
    # The signatures are ASCII, so this serves every encoding and warns of none.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    return signatures.of_text(text) in signatures.GRAPHS


def _read_rows(page: rows.Page, options: Options) -> Any:
    """Tell the formats of plain rows apart. Rows that are nothing else are an edge list."""
    if options.graph_format in ("adjacency", "mixing"):
        return matrix_table.read(page.rows)
    konect = re.match(r"[%#]+ *(sym|asym|bip)\b", page.remarks)  # it says that edges follow
    if options.graph_format not in ("edges", "bipartite") and not (options.graph_columns or konect):
        for reader in _OTHER_LISTS:
            if graph := reader(page, options):
                return graph
        if matrix_table.is_matrix(page.rows):
            return matrix_table.read(page.rows)
    return edge_list.read(page, options)


def _variable(arrays: dict[str, Any], options: Options) -> Any:
    """The array that was asked for, or the only one, or the only square one."""
    squares = [key for key, x in arrays.items() if x.ndim == 2 and x.shape[0] == x.shape[1] > 1]
    found = [options.graph_variable] if options.graph_variable else squares or list(arrays)
    if len(found) != 1 or found[0] not in arrays:
        held = listing([f"{quote(key)} {array.shape}" for key, array in arrays.items()])
        choice = spell("graph_variable", "NAME")
        raise InputError(f"it holds {held or 'no matrix'}; name the graph with {choice}")
    return arrays[found[0]]
