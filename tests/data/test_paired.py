"""Features and labels that a file keeps apart, and tables whose label may be elsewhere."""

import gzip
import json

import numpy as np
import pytest
from scipy import sparse

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.cli.entry import main
from mgadsgd_jax.data import load
from mgadsgd_jax.formats.tables.options import Options
from mgadsgd_jax.formats.tables.paired import read_named
from tests.data.test_formats import matlab

X = np.arange(24.0).reshape(6, 4) * 10
Y = np.array([0, 1, 2, 2, 1, 0])
HOT = np.eye(3)[Y]


def assert_read(data, features=X):
    np.testing.assert_array_equal(sparse.csr_array(data.features).toarray(), features)
    np.testing.assert_array_equal(data.labels, Y)


@pytest.mark.parametrize(
    "arrays",
    [
        {"fea": X.T, "gnd": Y[:, None]},
        {"X": sparse.csc_array(X.T), "y": Y[None]},
        {"inputs": X.T, "t": HOT.T},
        {"inputs": X, "t": HOT.T, "names": np.array(list("abc"))},
        {"X": X.T, "Y": 2 * HOT - 1, "ids": np.arange(6)},
        {"X": X, "T": sparse.csc_matrix(HOT)},
        {"X": X, "y": Y, "Y": HOT.T},
        {"images": X.reshape(6, 2, 2), "y": Y},
        {"images": X.T.reshape(2, 2, 6), "y": Y},
    ],
)
def test_samples_and_labels_lie_either_way(arrays):
    assert_read(read_named(arrays, "MATLAB", Options()))


def test_a_matlab_file_with_a_sample_in_each_column(read):
    data = read(matlab(X=X.T, y=sparse.csc_array(Y[None].astype(float))))
    assert_read(data)
    assert "a sample in each column" in data.description


@pytest.mark.parametrize(
    ("labels", "turned", "warns"),
    [(Y[:, None], False, False), (HOT, False, False), (Y, False, True), (HOT.T, True, True)],
)
def test_a_square_matrix_is_read_aloud(caplog, labels, turned, warns):
    square = np.arange(36.0).reshape(6, 6)
    data = read_named({"X": square, "y": labels}, "MATLAB", Options())
    assert_read(data, square.T if turned else square)
    assert ("square" in caplog.text) == warns


@pytest.mark.parametrize("labels", [HOT / 2, HOT + np.eye(6, 3, 1), np.eye(6)])
def test_other_matrices_are_no_labels(labels):
    with pytest.raises(InputError, match="ambiguous"):
        read_named({"X": X, "Y": labels}, "MATLAB", Options())


def test_one_hot_features_are_no_labels():
    wide = np.eye(6, 8)
    assert_read(
        read_named({"fea": wide, "gnd": Y, "test": np.ones((9, 8))}, "npz", Options()), wide
    )


def test_the_names_of_columns_are_not_taken_for_labels():
    with pytest.raises(InputError, match="or only name them"):
        read_named({"data": X, "names": np.array(list("abcd"))}, "MATLAB", Options())


def save_idx(path, array, code=8, dtype="u1"):
    raw = bytes([0, 0, code, array.ndim]) + np.array(array.shape, ">u4").tobytes()
    raw += array.astype(dtype).tobytes()
    path.write_bytes(gzip.compress(raw) if path.suffix == ".gz" else raw)
    return path


@pytest.mark.parametrize(
    ("images", "labels", "kind"),
    [
        ("train-images-idx3-ubyte.gz", "train-labels-idx1-ubyte.gz", ()),
        ("t10k-images.idx3-ubyte", "t10k-labels-idx1-ubyte.gz", ()),
        ("emnist-train-images-idx3-ubyte.gz", "emnist-train-labels.idx1-ubyte", ()),
        ("Images.idx", "Labels.idx", (13, ">f4")),
    ],
)
def test_idx(tmp_path, images, labels, kind):
    path = save_idx(tmp_path / images, X.reshape(6, 2, 2), *kind)
    save_idx(tmp_path / "other-labels-idx1-ubyte", Y[::-1] + 1)
    with pytest.raises(InputError, match=r"beside it; .*labels"):
        load(path)
    with pytest.raises(InputError, match="give the file of images"):
        load(save_idx(tmp_path / labels, Y))
    assert_read(load(path))
    save_idx(tmp_path / labels, Y[1:])
    with pytest.raises(InputError, match="6 rows but the labels"):
        load(path)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut-off"):
        load(path)


def leaf(x=X, y=Y, **changes):
    parts = {"10": slice(4), "9": slice(4, 6), "idle": slice(0)}
    data = {user: {"x": x[at].tolist(), "y": y[at].tolist()} for user, at in parts.items()}
    content = {"users": list(parts), "num_samples": [4, 2, 0], "user_data": data} | changes
    return json.dumps({key: value for key, value in content.items() if value}, indent=1)


@pytest.mark.parametrize(
    "text",
    [
        leaf(hierarchies=["a", "b", "c"]),
        leaf(X.reshape(6, 1, 2, 2), HOT),
        leaf(y=Y[:, None], users=None, num_samples=None),
    ],
    ids=["flat", "images and one-hot", "bare"],
)
def test_leaf(read, text):
    assert_read(data := read(text))
    assert data.owners.tolist() == [10, 10, 10, 10, 9, 9]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (leaf(num_samples=[3, 3, 0]), "differ in length"),
        (leaf(users=["10"], num_samples=[4]), "differ in length"),
        (leaf(y=Y[1:]), "differ in length"),
        (leaf(np.array(["to be or"] * 6)), "pass arrays"),
        (leaf()[:-9], "cut-off"),
    ],
    ids=["counts", "users", "labels", "text", "cut"],
)
def test_faulty_leaf(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.exhaustive
@pytest.mark.parametrize("flags", ["--graph ring:2", "--graph ring:3 --split iid"])
def test_leafs_users_are_the_nodes_unless_a_split_is_given(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "leaf.json").write_text(leaf(X / 100))
    assert main(f"run --data leaf.json --method dsgd --rounds 4 {flags}".split()) == 0


def table(*columns, header=""):
    return header + "".join(f"{','.join(map(str, row))}\n" for row in zip(*columns, strict=True))


REAL, SIGNS = np.arange(6) / 8 + 0.25, [1, -1, -1, 1, 1, -1]


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        (table(SIGNS, REAL, REAL), {}, "label=1"),
        (table(Y, REAL, 0 * Y), {}, "label=1"),
        (table(SIGNS, Y // 2, Y % 2), {}, "label=1"),
        (table(range(6), Y, REAL, REAL), {"ignore": 1}, "label=2"),
        (table(REAL, Y, Y % 2, header="a,Class,b\n"), {}, "label=2"),
        (table(SIGNS, REAL, REAL), {"label": -1}, None),
        (table(SIGNS, REAL, REAL, header="a,b,target\n"), {}, None),
        (table(Y % 2, REAL, Y), {}, None),
        (table(range(6), Y, REAL), {}, None),
        ("a,b,y\nt,1,0\n,2,1\nt,3,1", {"one_hot": True, "fill_missing": True}, "constant"),
    ],
)
def test_a_doubtful_table_gets_a_warning(read, caplog, text, options, advice):
    read(text, **options)
    assert advice in caplog.text if advice else not caplog.text
