"""ARFF, MATLAB and Parquet."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from mgadsgd_jax.base.errors import InputError

X = np.array([[1.5, 0], [0, 0], [3, 1]])
HEAD = (
    "@RELATION 'a test'\n@attribute 'the size' REAL\n"
    "@attribute flag {0,1}\n@attribute y {no, 'oh, yes'} % the class\n@DATA\n"
)
DENSE = "1.5,0,'oh, yes'\n% a remark\n0, 0, no\n3,1,\"oh, yes\"\n"
SPARSE = "{0 1.5, 2 'oh, yes'}\n{}\n{0 3,1 1,2 'oh, yes'}\n"


def matlab(**variables):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables)
    return buffer.getvalue()


@pytest.mark.parametrize("comments", [0, 9000])
@pytest.mark.parametrize("rows", [DENSE, SPARSE])
@pytest.mark.parametrize("options", [{}, {"drop_bad_rows": True, "format": "table"}])
def test_arff(read, comments, rows, options):
    data = read("% one, two, three\n" * comments + HEAD + rows, **options)
    np.testing.assert_array_equal(data.features, X)
    assert data.labels.tolist() == ["oh, yes", "no", "oh, yes"]


def test_a_nominal_attribute_is_a_category_even_if_numbered(read):
    text = "@relation r\n@attribute c {1,2,5}\n@attribute y {-1,1}\n@data\n{1 1}\n{0 5}\n{0 ?}\n1,1"
    data = read(text, fill_missing=True)
    assert data.features.tolist() == [[1, 0], [0, 1], [1, 0], [1, 0]]
    assert data.labels.tolist() == [1, -1, -1, 1]


@pytest.mark.parametrize("line", ["1,0,no,7", "1,0,maybe", "{3 1}", "{0 1, 0 2}", "1,0,no,{2}"])
def test_a_bad_arff_row_is_located_or_dropped(read, line):
    with pytest.raises(InputError, match=r"line 10, .*--drop-bad-rows"):
        read(HEAD + DENSE + line)
    np.testing.assert_array_equal(read(HEAD + DENSE + line, drop_bad_rows=True).features, X)


BASKET = "@relation r\n@attribute a {t}\n@attribute b {t}\n@attribute y {no,yes}\n@data\n"


@pytest.mark.parametrize(
    "rows",
    ["t,?,no\n?,t,yes\n?,?,no", "{0 t}\n{1 t,2 yes}\n{}", "{1 ?}\n{0 ?,2 yes}\n{0 ?,1 ?}"],
    ids=["dense", "present items listed", "absent items listed"],
)
@pytest.mark.parametrize("fill", [False, True])
def test_a_basket(read, rows, fill):
    data = read(BASKET + rows, fill_missing=fill)
    assert data.features.tolist() == [[1, 0], [0, 1], [0, 0]]
    assert data.labels.tolist() == ["no", "yes", "no"]
    assert read(BASKET + "t,t,no", like=data).features.tolist() == [[1, 1]]


def test_matlab(read):
    words = np.array(["a", "bb", "a"], dtype=object)
    data = read(matlab(data={"X": sparse.csc_array(X), "y": words}, rows=3))
    np.testing.assert_array_equal(data.features, X)
    assert data.labels.tolist() == ["a", "bb", "a"]


def test_a_matlab_file_that_crashes_scipy_is_refused(read):
    raw = bytearray(matlab(X=X))
    raw[-8 * X.size - 8] = 14  # the type of the numbers, which SciPy looks up unchecked
    with pytest.raises(InputError, match="damaged"):
        read(bytes(raw))


def test_parquet(read):
    pytest.importorskip("pyarrow")
    raw = pd.DataFrame({"y": list("aba"), "u": X[:, 0], "v": X[:, 1]}, index=[7, 3, 9]).to_parquet()
    data = read(raw, label="y")
    np.testing.assert_array_equal(data.features, X)
    assert data.labels.tolist() == ["a", "b", "a"]
    with pytest.raises(InputError, match="cut-off"):
        read(raw[:-9])


def test_parquet_without_its_library_names_the_extra(read, monkeypatch):
    for engine in "pyarrow", "pyarrow.parquet", "fastparquet":
        monkeypatch.setitem(sys.modules, engine, None)
    with pytest.raises(InputError, match=r"mgadsgd-jax\[parquet\]"):
        read(b"PAR1\x15")
