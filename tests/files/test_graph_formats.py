"""Each kind of graph file gives its graph or a question, and the question's advice is right."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

from mgadsgd_jax import networks
from mgadsgd_jax.base.errors import InputError

RING4, RING5, PATH3, PATH4 = (
    nx.cycle_graph(4),
    nx.cycle_graph(5),
    nx.path_graph(3),
    nx.path_graph(4),
)
CHORD = nx.Graph([*RING4.edges, (0, 2)])
TWO_SETS = nx.Graph([(0, 2), (0, 3), (1, 3), (1, 4)])
HASH_RING = nx.cycle_graph(["ann", "bob", "cy", "#ops"])
KARATE = nx.karate_club_graph()
MARKET = "%%MatrixMarket matrix coordinate "
BY_NETWORKX = "#save.py / # GMT Mon Jan  1 00:00:00 2024 / #  / "


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Load bytes, or text in which " / " is a line break."""
    path = tmp_path_factory.mktemp("formats") / "graph"

    def load(content, **options):
        raw = (
            (content.replace(" / ", "\n") + "\n").encode() if isinstance(content, str) else content
        )
        path.write_bytes(raw)
        return networks.load(path, **options)

    return load


def edges(graph):
    return networks.from_graph(graph).edges.tolist()


def saved(write, *args, **options):
    stream = io.BytesIO()
    write(stream, *args, **options)
    return stream.getvalue()


READ = {
    "% bip unweighted / 1 1 / 1 2 / 2 2 / 2 3": TWO_SETS,
    "% bip positive / % 4 2 3 / 1 1 5 100 / 1 2 3 101 / 2 2 1 102 / 2 3 4 103": TWO_SETS,
    "%% bip / 1 1 / 1 2 / 2 2 / 2 3": TWO_SETS,
    "source target / 0 1 5 / 1 2 7": PATH3,
    "% sym positive / 1 2 5 100 / 2 3 3 101 / 3 4 1 102 / 4 1 4 103": RING4,
    "# a bipartite graph / 0 1 / 1 2 / 2 3": PATH4,
    "id,from_bus,to_bus / 1,2,3 / 2,3,4 / 3,4,1 / 4,2,1": RING4,
    "u,v,start,end / 0,1,5,6 / 1,2,6,9": PATH3,
    "bus0,bus1,circuits / 0,1,2 / 1,2,1": PATH3,
    "left,right,weight / 0,1,2 / 1,2,1": PATH3,
    "left,right,x / 0,1,0.5 / 1,2,1": PATH3,
    '"a" "b" / "1" 7 8 / "2" 8 9': PATH3,
    "0 1 3 / 1 0 2 / 2 1 3 / 3 0 2": RING4,
    "a b d / b a c / c b d / d a c": RING4,
    "0: 1 3 / 1: 2 / 2: 3 / 3:": RING4,
    "Ring / node,neighbours / 0,1,3 / 1,2 / 2,3 / 3": RING4,
    "0 2 1 3 / 1 2 0 2 / 2 2 1 3 / 3 2 0 2": RING4,
    "source,target,note / a,b,x / b,c": PATH3,
    "#nodes #edges / 0,1 / 1,2": PATH3,
    "0 1 2 3 / 1 0 2 3 / 2 0 1 3 / 3 0 1 2": nx.complete_graph(4),
    "1 2 3 / 0 2 3 / 0 1 3 / 0 1 2": nx.complete_graph(4),
    "5 / 1 4 / 0 2 / 1 3 / 2 4 / 0 3": RING5,
    BY_NETWORKX + "0 1 / 1 2 / 2": PATH3,
    " / ".join(nx.generate_adjlist(KARATE)): KARATE,
    "0 1 7 / 1 2 3 / 2 3 1 / 3 0 2": RING4,
    "% METIS / 4 4 / 2 4 / 1 3 / 2 4 / 1 3": RING4,
    "3 2 / 2 / % the middle / 1 3 / 2": PATH3,
    "3 2 1 / 2 9 / 1 9 3 7 / 2 7": PATH3,
    "3 2 111 2 / 1 5 5 2 9 / 1 0 5 1 9 3 7 / 1 5 5 2 7": PATH3,
    "p edge 4 3 / e 1 2 / e 2 3 / e 3 4": PATH4,
    'c a 5" map / p sp 3 4 / a 1 2 7 / a 2 1 7 / c / a 2 3 1 / a 3 2 1': PATH3,
    "*Vertices 3 / *Edges / 1 2 / 2 3": PATH3,
    '*Network x / *Vertices 3 / 1 "b b" / 2 "a" / 3 "c" / *Arcs / 1 2 1 / *Edges / 1 3': PATH3,
    '*Vertices 4 / 1 "x" / 2 "x" / 3 "y" / 4 "z" / *Edgeslist / 1 2 4 / 3 2 4': RING4,
    "*Vertices 5 2 / *Matrix / 1 1 0 / 0 1 1": TWO_SETS,
    "The matrix / ,0,1,2 / 0,0,1,0 / 1,1,0,1 / 2,0,1,0": PATH3,
    "3 / 0 1 / 1 2": PATH3,
    "4 / 3 / 0 1 / 1 2 / 2 3": PATH4,
    "4 / 0 1 3 / 1 0 2 / 2 1 3 / 3 0 2": RING4,
    "0: [1, 3] / 1: [0, 2] / 2: [1, 3] / 3: [0, 2]": RING4,
    'node,neighbours / 0,"1,3" / 1,"0,2" / 2,"1,3" / 3,"0,2"': RING4,
    ",0,1,2,3,4 / 0,0,1,2,3,4 / 1,1,2,3,4,0": RING5,
    "| source | target | / |---|---| / | a | b | / | b | c |": PATH3,
    "Survey,2024 / 0 1 0,66 / 1 2 0,26 / 2 3 0,31": PATH4,
    "Survey, second wave / 0 3 1 / 0 2 1 / 0 1 1": nx.star_graph(3),
    "0 1 8 / 1 2 2 / 2 3 5": PATH4,
    "3 / 0 1 / 1 0 / 1 2 / 2 1": PATH3,
    "0 1 2 3 4 / 1 2 3 4 0": RING5,
    "0 1 5 / 1 2 7": PATH3,
    "(0, 0) (1, 0)": nx.path_graph(2),
    "(2, 0),(9, 0) / (9, 0),(10, 0)": nx.path_graph(["(2, 0)", "(9, 0)", "(10, 0)"]),
    "('a', 1) ('a', 2) {} / ('a', 2) ('b', (1, 2)) {'weight': (1, 2)}": PATH3,
    'source,target,note / a,b,"two / lines" / b,c,x': PATH3,
    'source,target / "a / # b",c / c,d': PATH3,
    "a,b / #b,x / b,c": PATH3,
    "graph [ node [ id 0 ID 5 ] node [ ID 5 id 1 ] edge [ source 0 target 1 Source 9 ] ]": (
        nx.path_graph(2)
    ),
    "Graph [ Node [ ID 0 ] Node [ ID 1 ] Edge [ Source 0 Target 1 ] ]": nx.path_graph(2),
}


@pytest.mark.parametrize("text", READ, ids=lambda text: text[:50])
def test_a_file_gives_its_graph(load, text):
    assert load(text).edges.tolist() == edges(READ[text])


HASH = "source,target / ann,bob / bob,cy / cy,#ops / #ops,ann"
ASKED = [
    ("line,x,y / 1,2,3 / 2,3,4 / 3,4,1 / 4,2,1", "two columns", {"graph_columns": "x,y"}, RING4),
    ("1,2,3 / 2,3,4 / 3,4,1 / 4,2,1 / 5,1,3", "two columns", {"graph_columns": (2, 3)}, CHORD),
    ("line,x,y / 1,1,2 / 2,2,3 / 3,3,4", "which two", {"graph_columns": "x,y"}, PATH4),
    ("1,1,2 / 2,2,3 / 3,3,4", "which two", {"graph_columns": "2,3"}, PATH4),
    ("# id src dst / 7 0 1 / 8 1 2 / 9 2 3", "which two", {"graph_columns": "2,3"}, PATH4),
    ("1,ann,bob / 2,bob,cy", "attribute, a node", {"graph_columns": "2,3"}, PATH3),
    ("0 1 2 / 1 2 3 / 2 3 4 / 3 4 0 / 4 0 1", "neighbour lists", {"graph_format": "neighbours"},
     nx.complete_graph(5)),
    ("0 1 3 / 1 2 / 2 3", "neighbour lists", {"graph_format": "neighbours"}, RING4),
    ("0 1 3 / 1 2 / 2 3", "neighbour lists", {"graph_columns": "1,2"}, PATH4),
    ("0\t1,3 / 1\t2 / 2\t3", "neighbour lists", {"graph_format": "neighbours"}, RING4),
    ("0 1 2 / 1 3 4 / 2 5 6", "neighbour lists", {"graph_format": "neighbours"},
     nx.balanced_tree(2, 2)),
    ("1 1 2 / 1 2 3 / 1 3 4 / 2 4 1 / 2 1 3", "which two", {"graph_columns": "2,3"}, CHORD),
    ("# UserId ItemId / 1 2 / 1 3 / 2 3 / 2 4", "two kinds", {"graph_format": "bipartite"},
     TWO_SETS),
    (HASH, "'#ops' begins as a comment", {"graph_format": "edges"}, HASH_RING),
    ("a #b / #b #c / #c a", "begins as a comment", {"graph_format": "edges"}, nx.cycle_graph(3)),
    ("0,1,2 / 0,2,0.5 / 2,1,0.25 / 1,3,0.5", "header or", {"graph_header": "yes"},
     nx.path_graph([0, 2, 1, 3])),
    ("0,1,2 / 0,2,5 / 2,1,5 / 1,3,5", "header or", {"graph_header": "yes"},
     nx.path_graph([0, 2, 1, 3])),
    ("0,1 / 1,2 / 2,3 / 3,4 / 4,1", "header or", {"graph_header": "yes"}, RING4),
    ("id,county1,county2 / 1,1,2 / 2,2,3", "which two", {"graph_columns": "2,3"}, PATH3),
    ("n0 n1 / n1 #ops", "begins as a comment", {"graph_format": "edges"}, nx.path_graph([1, 2, 0])),
    ("0,1 / a,b / b,c", "header or", {"graph_header": "yes"}, PATH3),
    ("from,to / a,to / to,z", "header or", {"graph_header": "yes"}, PATH3),
    ("3 2 / 0 1 / 1 0 / 1 2 / 2 1", "counts of nodes", {"graph_header": "yes"}, PATH3),
    ("4 3 / 1 2 5 / 2 3 5 / 3 4 5", "counts of nodes", {"graph_header": "yes"}, PATH4),
    ("hub 1 2 / 1 2 / 2", "'hub' is not", {"graph_format": "neighbours"}, nx.cycle_graph(3)),
    ("user,item / 1,1 / 1,2 / 2,2 / 2,3", "two kinds", {"graph_format": "bipartite"}, TWO_SETS),
    ("0 1 2 3 / 1 2 3 0", "2 rows", {"graph_format": "edge-index"}, RING4),
    ("1 2 1 70 / 2 3 1 71 / 3 4 1 72 / 4 1 1 73", "or a matrix", {"graph_format": "edges"}, RING4),
    ("0 2 0 / 0 0 3 / 0 0 0", "or a matrix", {"graph_format": "adjacency"}, PATH3),
]  # fmt: skip


@pytest.mark.parametrize(("text", "question", "options", "graph"), ASKED)
def test_a_question_names_an_option_that_gives_the_graph(load, text, question, options, graph):
    ((option, value),) = options.items()
    with pytest.raises(InputError, match=question) as refusal:
        load(text)
    advice = f"--graph-format {value}" if option == "graph_format" else option.replace("_", "-")
    assert advice in str(refusal.value)
    assert load(text, **options).edges.tolist() == edges(graph)


REFUSED = {
    "sizes 3, 1": ["4 / 0 1 / 1 2", "4 2 / 3 /  / 1 4 / 3"],
    "neighbour lists": [" / ".join(x for x in nx.generate_adjlist(KARATE) if " " in x)],
    "must be square": ["1,0,1,0 / 2,1,0,1 / 3,0,1,0", "0 1 2 3 4 / 1 2 3 4 0 / 5 5 5 5 5"],
    "has no row": [BY_NETWORKX + "0 1 2 / 1 2"],
    "multi-line adjacency list": [" / ".join(nx.generate_multiline_adjlist(RING4))],
    "announced": [
        "p edge 4 3 / e 1 2 / e 2 3",
        "5 4 / 2 / 1 3 / 2 4",
        "*Vertices 2 / *Matrix / 0 1",
    ],
    "at both ends": ["4 3 / 2 / 1 3 / 2 4 / 2"],
    "between 1 and 2": ["*Vertices 2 / *Edges / 1 3", "p edge 2 1 / e 0 1"],
    "limit of 5,000,000": ["*Vertices 999999999999", "999999999999 / 0 1 / 1 2"],
    "or a comment may give the sizes": [MARKET + "integer general / %3 3 2 / 2 2 1 / 2 1 1"],
    "3 entries are announced but 2": [MARKET + "pattern symmetric / % 3 3 3 / 2 1 / 3 2"],
    "format is probably wrong": ["1 2 / 1 3 4 / 2 4 5 6 / 2 5 6 7 8 / 3 1 4 5 6 7"],
    "never closed": ['a,b / b,"c / c,d / d,"e'],
}


@pytest.mark.parametrize(("cause", "text"), [(k, text) for k in REFUSED for text in REFUSED[k]])
@pytest.mark.parametrize("drop", [False, True])
def test_dropping_rows_is_no_way_around_a_wrong_format(load, cause, text, drop):
    with pytest.raises(InputError, match=cause) as refusal:
        load(text, drop_bad_edges=drop)
    assert "drop_bad_edges" not in str(refusal.value)


def test_a_matlab_file_gives_its_only_square_matrix_or_the_chosen_one(load):
    links = nx.adjacency_matrix(RING5).astype(float)
    raw = saved(scipy.io.savemat, {"Problem": {"A": links, "name": "ring"}, "xy": np.ones((5, 2))})
    assert load(raw).edges.tolist() == edges(RING5)
    W = networks.path(4).matrix()
    raw = saved(scipy.io.savemat, {"A": links, "W": W}, do_compression=True)
    with pytest.raises(InputError, match=r"'A' \(5, 5\), 'W' \(4, 4\).*--graph-variable"):
        load(raw)
    np.testing.assert_allclose(load(raw, graph_variable="W").matrix(), W)


def by_networkx(write, **options):
    return lambda graph: saved(lambda stream: write(graph, stream, **options))


def frame(graph):
    return pd.DataFrame(graph.edges.data("weight"))


def adjacency(graph):
    return nx.to_scipy_sparse_array(graph, sorted(graph), weight=None)


def numbered(graph):
    return np.array(nx.convert_node_labels_to_integers(graph, ordering="sorted").edges)


def in_order(graph):
    """NetworkX gives GML's ids in the order in which the nodes were added."""
    return nx.compose(nx.empty_graph(sorted(graph)), graph)


WRITERS = {
    "edgelist": by_networkx(nx.write_edgelist),
    "bare edgelist": by_networkx(nx.write_edgelist, data=False),
    "comma edgelist": by_networkx(nx.write_edgelist, delimiter=","),
    "weighted edgelist": by_networkx(nx.write_weighted_edgelist),
    "adjlist": by_networkx(nx.write_adjlist),
    "comma adjlist": by_networkx(nx.write_adjlist, delimiter=","),
    "directed adjlist": lambda graph: by_networkx(nx.write_adjlist)(graph.to_directed()),
    "adjlist without its comments": lambda graph: " / ".join(nx.generate_adjlist(graph)),
    "full lists": lambda graph: " / ".join(nx.generate_adjlist(graph.to_directed())),
    "gml": lambda graph: by_networkx(nx.write_gml, stringizer=str)(in_order(graph)),
    "graphml": by_networkx(nx.write_graphml_xml),
    "pajek": by_networkx(nx.write_pajek),
    "pandas edges": lambda graph: nx.to_pandas_edgelist(graph).to_csv(),
    "pandas printed": lambda graph: nx.to_pandas_edgelist(graph).to_string(),
    "pandas tabs": lambda graph: nx.to_pandas_edgelist(graph).to_csv(sep="\t", index=False),
    "pandas unnamed": lambda graph: frame(graph).to_csv(),
    "pandas unnamed, no index": lambda graph: frame(graph).to_csv(index=False),
    "pandas bare": lambda graph: frame(graph).to_csv(index=False, header=False),
    "pandas adjacency": lambda graph: pd.DataFrame(adjacency(graph).toarray()).to_csv(),
    "pandas labelled": lambda graph: nx.to_pandas_adjacency(graph, weight=None).to_csv(),
    "market": lambda graph: saved(scipy.io.mmwrite, adjacency(graph)),
    "market pattern": lambda graph: saved(scipy.io.mmwrite, adjacency(graph), field="pattern"),
    "market array": lambda graph: saved(scipy.io.mmwrite, adjacency(graph).toarray()),
    "matlab": lambda graph: saved(scipy.io.savemat, {"A": adjacency(graph)}),
    "edge index": lambda graph: saved(np.savetxt, numbered(graph).T, fmt="%d"),
    "edge index npy": lambda graph: saved(np.save, numbered(graph).T),
}


def random_graphs(seed, count):
    """Regular and other connected graphs, variously named, ordered and weighted."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        n, key = int(rng.integers(2, 7)) * 2, int(rng.integers(1 << 30))
        graph = [
            nx.random_regular_graph(3, n, key),
            nx.cycle_graph(n - 1),
            nx.complete_graph(n // 2 + 1),
            nx.circulant_graph(n + 1, [1, 2]),
            nx.random_labeled_tree(n, seed=key),
            nx.connected_watts_strogatz_graph(n + 1, 4, 0.5, seed=key),
        ][k % 6]
        if nx.is_connected(graph):
            name = [int, lambda i: i + 1, lambda i: 7 * i + 20, "n{}".format][rng.integers(4)]
            pairs = rng.permutation(graph.edges) if rng.integers(2) else graph.edges
            weights = [[1], [1, 2, 3, 4], [0.5, 0.25]][rng.integers(3)]
            yield nx.Graph(
                (name(int(u)), name(int(v)), {"weight": rng.choice(weights).item()})
                for u, v in pairs
            )


@pytest.mark.parametrize("form", WRITERS)
def test_every_writer_gives_the_same_graph_or_a_question(load, form):
    graphs = list(random_graphs(0, 1 if form == "matlab" else 24))  # each starts a process
    questions = 0
    for graph in graphs:
        try:
            network = load(WRITERS[form](graph))
        except InputError as error:
            assert "--graph-" in str(error)
            questions += 1
        else:
            assert network.edges.tolist() == edges(graph)
    assert questions <= len(graphs) / 4 or form == "pandas unnamed, no index"


@pytest.mark.parametrize("form", ["edgelist", "weighted edgelist", "adjlist", "pandas edges"])
def test_tuples_sort_as_text_as_in_the_first_release(load, form):
    grid = nx.grid_2d_graph(11, 2)
    nx.set_edge_attributes(grid, 0.5, "weight")
    assert load(WRITERS[form](grid)).edges.tolist() == edges(nx.relabel_nodes(grid, str))


@pytest.mark.parametrize(
    "text",
    [
        MARKET + "pattern symmetric / % 2020 01 01 / % 3 3 2 / 2 1 / 3 2",
        MARKET + "integer symmetric / %3 3 2 / 2 1 1 / 3 2 1",
        MARKET + "real symmetric / %3 3 4 / 3 3 .5 / 1 1 .5 / 2 1 .5 / 3 2 .5",
        MARKET + "pattern symmetric / % 9 9 9 / 3 3 2 / 2 1 / 3 2",
        "%%MatrixMarket matrix array integer symmetric / %% 3 3 / 0 / 1 / 0 / 0 / 1 / 0",
        '*Network a / *Description "three sites" / *Vertices 3 / *Edges / 1 2 / 2 3',
        '*DESCRIPTION a 5" disk / *Vertices 3 / *Edges / 1 2 / *description more / 2 3',
    ],
)
def test_commented_sizes_and_descriptions(load, text):
    assert load(text).edges.tolist() == [[0, 1], [1, 2]]
