import gzip
import io
import itertools
import json
import logging
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from mgadsgd_jax import networks
from mgadsgd_jax.base.errors import InputError

# A triangle with a tail: nodes 1, 2, 3 and 10, or a, b, c and d.
EDGES = [[0, 1], [0, 2], [1, 2], [2, 3]]
PAIRS = [(3, 10), (1, 2), (2, 3), (3, 1)]
W = networks.from_graph(nx.Graph(EDGES)).matrix()
GML = "graph [ node [ id 0 ] node [ id 1 ] %s ]"
GRAPHML = '<graphml><graph><node id="0"/><node id="1"/>%s</graph></graphml>'
MARKET = "%%MatrixMarket matrix coordinate "


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Write under a name that tells nothing of the format."""
    path = tmp_path_factory.mktemp("graphs") / "graph.dat"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def lines(form, pairs=PAIRS):
    return "".join(form.format(*pair, i=i) + "\n" for i, pair in enumerate(pairs, 1))


def written(writer, value, **options):
    stream = io.BytesIO()
    if writer.__module__.startswith("networkx"):
        writer(value, stream, **options)
    else:
        writer(stream, value, **options)
    return stream.getvalue()


NAMES = [("c", "d é"), ("a", "b"), ("b", "c"), ("c", "a")]
EDGE_LISTS = {
    **{form: lines(form) for form in ["{} {}", "{}\t{}", "{},{}", "{};{}", "{}|{}", "{}, {}"]},
    **{
        form: lines(form)
        for form in ["  {}   {} ", "{} -> {}", '"{}","{}"', ",{},,{},", "{}.0 0{}"]
    },
    **{
        form: lines(form) for form in ["{} {} 0.5", "{} {} 0,5", "{};{};0,5", "{}\t\t{}", "{},\t{}"]
    },
    "comments": "# one\n% two\n\n" + lines("{} {} # link, fast"),
    "networkx attributes": lines("{} {} {{'weight': 1, 'a': 2}}") + "1 2 {}\n",
    "both directions and loops": lines("{0} {1}\n{1} {0}\n{0} {0}"),
    "weights and times": lines("{} {} 1 1700000000") + "1 2 1 1700000001\n",
    "header": "left,right\n" + lines("{},{}"),
    "title": "My network\n\nsource,target\n" + lines("{},{}"),
    "columns by name": "Id,Target,Source\n" + lines("{i},{},{}"),
    "an id and a source": "Id,Site,Source\n" + lines("{i},{},{}"),
    "an id that is a node": "id,source,weight\n" + lines("{},{},7"),
    "pandas index": pd.DataFrame(PAIRS).to_csv(),
    "R row numbers": '"from" "to"\n' + lines('"{i}" {} {}'),
    "R without names": '"V1","V2"\n' + lines("{},{}"),
    "spreadsheet": "sep=;\nfrom;to;\n" + lines("{};{};") + ";;\n",
    "joined files": "src dst\n" + lines("{} {}\nsrc dst"),
    "names": lines("{},{}", NAMES),
    "names with a header": "source\ttarget\n" + lines("{}\t{}", NAMES),
    "quoted names": lines('"{}" "{}"', NAMES),
    "code page": lines("{},{}", NAMES).encode("cp1252"),
    "utf-16": lines("{}\t{}", NAMES).encode("utf-16"),
    "mark and CRLF": lines("{} {}\r").encode("utf-8-sig"),
    "gzip": gzip.compress(lines("{} {}").encode()),
}


@pytest.mark.parametrize("form", EDGE_LISTS)
def test_ways_of_saving_an_edge_list(save, form):
    assert networks.load(save(EDGE_LISTS[form])).edges.tolist() == EDGES


@pytest.mark.parametrize("form", ["{} {}", "{} {} 1", "{},{},0.5", "{} {} {i}"])
def test_a_tiny_edge_list_is_never_taken_for_a_matrix(save, form):
    for length in (1, 2, 3):
        for pairs in itertools.permutations([(0, 1), (1, 2), (2, 0), (2, 1)], length):
            try:
                network = networks.load(save(lines(form, pairs)))
            except InputError as error:
                assert "graph_format" in str(error)
            else:
                np.testing.assert_array_equal(network.matrix(), mixing(nx.Graph(pairs)))


LABELLED = pd.DataFrame(W, index=[1, 2, 3, 10], columns=[1, 2, 3, 10])
MATRICES = {
    "savetxt": written(np.savetxt, W),
    "six digits": written(np.savetxt, W, fmt="%g", delimiter=","),
    "decimal commas": pd.DataFrame(W).to_csv(sep=";", decimal=",", header=False, index=False),
    "numbered columns": pd.DataFrame(W).to_csv(index=False),
    "R columns": pd.DataFrame(W, columns=["V1", "V2", "V3", "V4"]).to_csv(index=False),
    "title": "The matrix\n" + pd.DataFrame(W).to_csv(),
    "shuffled labels": LABELLED.iloc[[2, 0, 3, 1], [3, 2, 1, 0]].to_csv(),
    "named corner": LABELLED.to_csv(index_label="node"),
    "printed frame": LABELLED.to_string(),
    "npy": written(np.save, W),
    "npz": written(np.savez, W, n=4, degrees=np.ones(4)),
    **{
        layout: written(scipy.sparse.save_npz, scipy.sparse.coo_array(W).asformat(layout))
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
    "market array": written(scipy.io.mmwrite, W),
    "adjacency": written(np.savetxt, nx.to_numpy_array(nx.Graph(EDGES)), fmt="%d"),
    "adjacency npy": written(np.save, nx.to_numpy_array(nx.Graph(EDGES)) > 0),
}


@pytest.mark.parametrize("form", MATRICES)
def test_ways_of_saving_a_matrix(save, form):
    np.testing.assert_allclose(networks.load(save(MATRICES[form])).matrix(), W, atol=2e-6)


@pytest.mark.parametrize(
    ("content", "message", "options", "edges"),
    [
        ("left right\na b\nb c", "header or an edge", {"graph_header": "yes"}, 2),
        ("4 4\n" + lines("{} {}"), "counts of nodes and edges", {"graph_header": "yes"}, 4),
        ("3 2\n2 1\n1 3", "counts of nodes and edges", {"graph_header": "no"}, 3),
        ("4\n" + lines("{} {}"), "line 1, column 2", {"graph_header": "yes"}, 4),
        ("0 1\n1 0", "edge list or a matrix", {"graph_format": "edges"}, 1),
        ("1 2\n2 3\n3 hub", "line 3, column 2: 'hub'", {"graph_format": "edges"}, 3),
        ("a,b\nb,c\nC,a", "one node or two", {"graph_format": "edges"}, 3),
        ("a b x\nb c y", "part of a name", {"graph_format": "edges"}, 2),
        ("1,2\n2,3\n#N/A,4\n3,\n1,3,7", "line 3, column 1", {"drop_bad_edges": True}, 2),
        ("1 2\n2 3\n7 8\n3 1", "sizes 3, 2", {"largest_component": True}, 3),
        (".5,.5,0\n.5,.5,0\n0,0,1", "sizes 2, 1", {"largest_component": True}, 1),
        ("0,.2,.7\n.2,0,0\n.7,0,0", "not doubly stochastic", {"graph_format": "adjacency"}, 2),
        ("0,1,1\n0,0,1\n0,0,0", "not symmetric", {"graph_format": "adjacency"}, 3),
        (written(np.save, 1 - np.eye(2)), "beta = 1", {"graph_format": "adjacency"}, 1),
        ("я,ю\nю,Ѓ".encode("cp1251"), "not valid", {"graph_encoding": "cp1251"}, 2),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(save, content, message, options, edges):
    with pytest.raises(InputError, match=message) as refusal:
        networks.load(save(content))
    (option,) = options
    assert f"{option}=" in str(refusal.value)
    assert f"--{option.replace('_', '-')}" in str(refusal.value)
    assert len(networks.load(save(content), **options).edges) == edges


BAD_FILES = {
    "line 2, column 2: a node is missing": "1 2\n3\n2 3",
    "line 3, column 3: 3 cells where other rows have 2": "1 2\n2 3\n3 4 5\n1 4",
    "line 2, column 2: '2.5' is not a whole number": "1 2\n2 2.5\n2 3\n1 3",
    "line 2, column 2: 'NA' marks a missing node": "a,b\nb,NA\nb,c",
    "unmatched bracket": "(1, 2)\n(2, 3)\n(1, 3)",
    "line 2: a quotation mark": 'a,b\nb,"c\nc,a',
    "only comments": "# nothing",
    "header but no edges": "source,target",
    "LIBSVM": "+1 1:1 2:1\n-1 1:1 3:1",
    "line 1, column 1: 'NaN' is not a number": "NaN,.25,.5\n.25,.5,.25\n.5,.25,.25",
    "line 2, column 2: a value is missing": ".5,.25,.25\n.25,,.25\n.25,.25,.5",
    "2 rows of 3 values": ".5,.25,.25\n.25,.5,.25",
    "pickle, which is never loaded": pickle.dumps(nx.path_graph(2)),
    "pickled": written(np.save, np.array([{}])),
    "name the graph with graph_variable": written(np.savez, W, other=W),
    "damaged or cut-off sparse": written(
        np.savez, 0, format="csr", shape=[2, 2], data=[1, 1], indices=[0, 9], indptr=[0, 1, 2]
    ),
    r"sums to 0\.99,": ".33 .33 .33\n" * 3,
    r"sums to 0\.998,": ".333 .333 .333\n.333 .333 .333\n.333 .333 .332",
    "swing between two halves": written(np.savetxt, np.kron(1 - np.eye(2), np.full((3, 3), 0.333))),
    "Graphviz DOT": "graph G {\n a -- b\n}",
    "JSON": '{"nodes": [1, 2]}',
    "XML other than GraphML": '<?xml version="1.0"?>\n<gexf></gexf>',
    "an edge names '7'": GML % "edge [ source 0 target 7 ]",
    "lacks its source or target": GML % "edge [ source 0 ]",
    "target is given twice": GML % "edge [ source 0 target 0 target 1 ]",
    "id '1' was used before": GML % "node [ id 1 ]",
    "never closed": GML % "node [ id 2",
    "a second graph": GML % "" + "graph [ ]",
    "line 1: nested past the limit": GML % ("a [ " * 100_000),
    "nested past the limit of 100": GRAPHML % ("<a>" * 100_000),
    "entities, which are never expanded": '<!DOCTYPE g [<!ENTITY e "x">]>' + GRAPHML % "&e;",
    "line 1, column .*faulty XML": GRAPHML % "<edge",
    "hyperedges": GRAPHML % "<hyperedge/>",
    "limit of 5,000,000": MARKET + "pattern general\n9999999999 9999999999 0",
    "9,999,999,999 entries are announced": MARKET + "pattern general\n2 2 9999999999\n1 2",
    "line 3, column 2: an index must lie": MARKET + "pattern general\n2 2 1\n1 3",
    "line 3, column 3: '1x'": MARKET + "real general\n2 2 1\n1 2 1x",
    "line 4, column 1: this entry was given": MARKET + "real symmetric\n2 2 2\n1 2 1\n2 1 1",
    "cannot be a network": MARKET + "complex general\n1 1 0",
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_bad_files(save, message):
    with pytest.raises(InputError, match=rf"graph\.dat.*{message}"):
        networks.load(save(BAD_FILES[message]))


def test_a_mixing_matrix_takes_no_weight_rule(save):
    with pytest.raises(InputError, match="its own weights"):
        networks.load(save(MATRICES["npy"]), weights="max-degree")


def test_an_array_of_edges(save):
    path = save(written(np.save, np.array(PAIRS)))
    assert networks.load(path, graph_format="edges").edges.tolist() == EDGES


def test_the_load_says_what_it_changed(save, caplog):
    with caplog.at_level(logging.INFO, "mgadsgd_jax"):
        networks.load(save("from,to,km\n1,2,5\n2,1,5\n2,2,0\n2,x,1\n2,3,"), drop_bad_edges=True)
    assert caplog.messages == [
        "graph.dat: 3 nodes, 2 edges, metropolis weights; skipped 1 header row; ignored 1 other "
        "column; dropped 1 faulty row; merged 1 repeated or reversed edge; dropped 1 self-loop"
    ]


def test_gml_with_repeated_edges_and_labels(save):
    nodes = "".join(f'node\n[ id {i} label "None ] #" graphics [ id 5 ] ]\n' for i in (10, 3, 2, 1))
    edges = lines('edge [ source {} target {} id "e1" ] # link', PAIRS * 2)
    network = networks.load(save(f'Creator "x"\ngraph\n[\n{nodes}{edges}]'))
    assert network.edges.tolist() == EDGES
    assert "merged 4 repeated" in network.description


def test_graphml_in_its_declared_code_page(save):
    graph = nx.relabel_nodes(nx.Graph(EDGES), dict(enumerate("ЃЉЖЯ")))
    path = save(written(nx.write_graphml_xml, graph, encoding="windows-1251"))
    assert networks.load(path).edges.tolist() == EDGES


def mixing(graph):
    return networks.from_graph(graph).matrix()


WRITERS = {
    "edges": lambda graph: written(nx.write_edgelist, graph),
    "table": lambda graph: nx.to_pandas_edgelist(graph).to_csv().encode(),
    "gml": lambda graph: written(nx.write_gml, graph),
    "graphml": lambda graph: written(nx.write_graphml_xml, graph),
    "pattern": lambda graph: written(scipy.io.mmwrite, nx.adjacency_matrix(graph), field="pattern"),
    "market": lambda graph: written(scipy.io.mmwrite, scipy.sparse.coo_array(mixing(graph))),
    "csv": lambda graph: written(np.savetxt, mixing(graph), delimiter=","),
    "npy": lambda graph: written(np.save, mixing(graph)),
}


@st.composite
def connected_graphs(draw):
    ids = sorted(draw(st.sets(st.integers(20, 10**12), min_size=2, max_size=9)))
    graph = nx.empty_graph(ids)
    nx.add_path(graph, draw(st.permutations(ids)))
    graph.add_edges_from(pair[:2] for pair in draw(st.lists(st.permutations(ids), max_size=6)))
    return graph


@pytest.mark.parametrize("form", WRITERS)
@given(graph=connected_graphs())
def test_round_trip(save, form, graph):
    network = networks.load(save(WRITERS[form](graph)))
    np.testing.assert_allclose(network.matrix(), mixing(graph), atol=1e-15)


@given(
    graph=connected_graphs(),
    digits=st.integers(3, 5),
    style=st.sampled_from("fg"),
    directed=st.booleans(),
)
def test_a_matrix_saved_with_few_digits_is_mended(save, graph, digits, style, directed):
    exact = mixing(graph)
    exact = (exact > 0) / (exact > 0).sum(axis=0) if directed else exact
    path = save(written(np.savetxt, exact, fmt=f"%.{digits}{style}"))
    network = networks.load(path, directed=directed)
    np.testing.assert_allclose(network.matrix(), exact, atol=len(exact) * 10.0**-digits)
    np.testing.assert_allclose(network.matrix().sum(axis=0), 1, rtol=1e-12)
    assert len(network.edges) == len(graph.edges) * (1 + directed)
    changed = abs(network.matrix() - np.loadtxt(path)).max() > 1e-12
    assert ("mended rounding" in network.description) == changed


SCRAPS = [b"", b"\n", b",", b" ", b'"', b"[", b"]", b"<", b"-", b"9" * 30, b"e999", b"\xff", b"#"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=60)
@given(
    cuts=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(SCRAPS)), max_size=4
    )
)
def test_damage_gives_a_sound_network_or_one_clear_line(save, form, cuts):
    raw = WRITERS[form](nx.Graph(EDGES))
    for where, length, scrap in cuts:
        start = int(where * len(raw))
        raw = raw[:start] + scrap + raw[start + length :]
    try:
        network = networks.load(save(raw))
    except InputError as error:
        assert "graph.dat" in str(error) and "\n" not in str(error)
    else:
        np.testing.assert_allclose(network.matrix().sum(axis=0), 1)
        assert network.beta < 1


@pytest.mark.parametrize("form", WRITERS)
def test_only_unmistakable_formats_look_like_graphs(save, form):
    path = save(WRITERS[form](nx.Graph(EDGES)))
    assert networks.looks_like_graph(path) == (form in ("gml", "graphml", "pattern", "market"))


@pytest.mark.parametrize(
    ("name", "largest", "sizes", "edges", "degree", "beta", "smallest"),
    [
        ("karate.mtx", False, [34], 78, 17, 0.968763582053, -0.079893),
        ("Geant2012.graphml", False, [40], 61, 10, 0.978834396481, -0.197265),
        ("DeutscheTelekom.gml", False, [30, 7, 1, 1], 62, 10, 1, -0.203763),
        ("DeutscheTelekom.gml", True, [30], 55, 10, 0.968827004181, -0.203763),
        ("Cogentco.gml", False, [197], 243, 9, 0.998327010037, -0.384643),
        ("power.gml", False, [4941], 6594, 19, 0.999880762621, -0.327594),
        ("as20graph.txt", False, [6474], 12572, 1458, 0.999863032195, -0.107510),
    ],
)
def test_public_graphs(real_data, name, largest, sizes, edges, degree, beta, smallest):
    facts = networks.facts(real_data / "graphs" / name, largest_component=largest)
    assert json.loads(json.dumps(facts)) == {
        "nodes": sum(sizes),
        "edges": edges,
        "components": len(sizes),
        "component_sizes": sizes,
        "max_degree": degree,
        "beta": pytest.approx(beta, abs=1e-11),
        "lambda_min": pytest.approx(smallest, abs=1e-6),
        "description": facts["description"],
    }


def test_facts_of_a_large_disconnected_graph(save):
    pairs = [(i, i + 1) for i in range(2999) if i != 1999]
    facts = networks.facts(save(lines("{} {}", pairs)))
    assert (facts["component_sizes"], facts["beta"]) == ([2000, 1000], 1)
    assert facts["lambda_min"] == pytest.approx((1 - 2 * np.cos(np.pi / 2000)) / 3, abs=1e-10)
