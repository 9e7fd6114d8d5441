"""With `directed`, a file gives its arcs, and a graph's components are the strong ones."""

import io

import networkx as nx
import numpy as np
import pytest

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import from_pairs, require_connected
from mgadsgd_jax.formats import graphs
from mgadsgd_jax.formats.graphs.options import parse

ONE_WAY = [[1, 0], [1, 2]]
MIXED = [[1, 0], [1, 2], [2, 1]]
BOTH_WAYS = [[0, 1], [1, 0], [1, 2], [2, 1]]
GML = "node [id 0] node [id 1] node [id 2] edge [source 1 target 0] edge [source 1 target 2]"
GRAPHML = (
    '<graphml><graph edgedefault="{}"><node id="0"/><node id="1"/><node id="2"/>'
    '<edge source="1" target="0" {}/><edge source="1" target="2" {}/></graph></graphml>'
)
MARKET = "%%MatrixMarket matrix coordinate pattern {} / 3 3 2 / 2 1 / 2 3"
ARCS = {
    "1 0 / 1 2 / 1 0 / 2 2": ONE_WAY,
    "1 0 / 1 2 / 2 1": MIXED,
    "target,source / a,b / c,b": ONE_WAY,
    "receiver,sender / a,b / c,b": ONE_WAY,
    "b -> a / b -- c": MIXED,
    "Source,Target,Type / 1,0,Directed / 1,2,Undirected": MIXED,
    "% asym unweighted / 2 1 / 2 3": ONE_WAY,
    "% sym unweighted / 2 1 / 2 3": BOTH_WAYS,
    "# Undirected graph: roads.txt / 1 0 / 1 2": BOTH_WAYS,
    "1 1 2 1 1 / 0 2 1 0 2": MIXED,
    "0: / 1: 0 2 / 2: 1": MIXED,
    "3 2 / 2 / 1 3 / 2": BOTH_WAYS,
    "p sp 3 2 / a 2 1 5 / a 2 3 5": ONE_WAY,
    "p edge 3 2 / e 2 1 / e 2 3": BOTH_WAYS,
    "*Vertices 3 / *Arcs / 2 1 / *Edges / 2 3": MIXED,
    "*Vertices 3 / *Arcslist / 2 1 3": ONE_WAY,
    "*Vertices 3 / *Matrix / 0 0 0 / 1 0 1 / 0 1 0": MIXED,
    f"graph [ directed 1 {GML} ]": ONE_WAY,
    f"graph [ {GML} ]": BOTH_WAYS,
    GRAPHML.format("directed", "", ""): ONE_WAY,
    GRAPHML.format("directed", "", 'directed="false"'): MIXED,
    GRAPHML.format("undirected", 'directed="true"', ""): MIXED,
    MARKET.format("general"): ONE_WAY,
    MARKET.format("symmetric"): BOTH_WAYS,
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        raw = content.replace(" / ", "\n").encode() if isinstance(content, str) else content
        (tmp_path / "graph").write_bytes(raw)
        return graphs.read(tmp_path / "graph", parse(**options))

    return read


@pytest.mark.parametrize("content", [text for text in ARCS if text.startswith(("*", "%%", "p "))])
def test_a_format_that_states_directions_says_when_they_are_ignored(read, content):
    assert ("ignored directions" in read(content).notes) == (ARCS[content] != BOTH_WAYS)


@pytest.mark.parametrize("text", ARCS, ids=lambda text: text[:50])
def test_a_file_gives_its_arcs_only_when_asked(read, text):
    arcs, edges = read(text, directed=True), read(text)
    assert (arcs.directed, arcs.edges.tolist()) == (True, ARCS[text])
    assert "ignored directions" not in arcs.notes
    assert (edges.directed, edges.edges.tolist()) == (False, [[0, 1], [1, 2]])


def test_an_array_of_edges_gives_arcs_and_a_matrix_stays_as_it_is(read):
    np.save(stream := io.BytesIO(), np.array(MIXED).T)
    assert read(stream.getvalue(), directed=True).edges.tolist() == MIXED
    assert read("0 1 0 / 0 0 1 / 1 0 0", directed=True).tolist() == np.eye(3)[[1, 2, 0]].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_the_largest_component_is_the_strong_one_that_networkx_finds(seed):
    digraph = nx.gnm_random_graph(30, 45, seed, directed=True)
    parts = nx.strongly_connected_components(digraph)
    largest = digraph.subgraph(max(parts, key=lambda part: (len(part), -min(part))))
    expected = nx.convert_node_labels_to_integers(largest, ordering="sorted")
    kept = from_pairs(30, list(digraph.edges), directed=True).largest_component()
    assert (kept.directed, kept.edges.tolist()) == (True, sorted(map(list, expected.edges)))


def test_a_graph_that_is_only_weakly_connected_is_refused():
    with pytest.raises(InputError, match="2 strong components, of sizes 2, 1"):
        require_connected(from_pairs(3, MIXED, directed=True), "the graph")
