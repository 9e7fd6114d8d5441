"""Files of arrays: .npy and .npz, never unpickled, MATLAB's versions 5 to 7, and MNIST's IDX."""

import io
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats.faults import damaged, naming, quote
from mgadsgd_jax.formats.packing import open_zip

# One wrong byte can crash SciPy's reader, so it gets a process of its own.
_MATLAB_READER = """
import io, pickle, sys, scipy.io
pickle.dump(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""
_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def load_npy(raw: bytes) -> np.ndarray:
    if b"'|O'" in raw[: raw.find(b"\n")]:
        remedy = "save plain arrays, with .astype(float) or .astype(str)"
        raise InputError(f"it holds pickled objects, which are never loaded; {remedy}")
    with damaged(".npy"):
        array = np.lib.format.read_array(stream := io.BytesIO(raw), allow_pickle=False)
        if stream.read(1) or array.size > len(raw) or not _is_unicode(array.ravel()):
            raise ValueError("the header does not fit the content")
    return array


def load_npz(raw: bytes) -> dict[str, Any]:
    """Return the arrays by name, or the one matrix of `scipy.sparse.save_npz`."""
    from scipy import sparse

    archive, arrays = open_zip(raw), {}
    for member in (each for each in archive.infolist() if each.filename.endswith(".npy")):
        key = member.filename.removesuffix(".npy")
        with naming(f"array {quote(key)}"), damaged(".npz"), archive.open(member) as stream:
            arrays[key] = load_npy(stream.read(member.file_size))
    if not arrays:
        raise InputError("it is a zip archive with no NumPy array in it; unpack it first")
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays
    with damaged("sparse .npz"):
        if hasattr(matrix := sparse.load_npz(io.BytesIO(raw)), "check_format"):
            matrix.check_format(full_check=True)  # SciPy trusts the indices
    return {"matrix": matrix}


def load_idx(raw: bytes) -> np.ndarray:
    with damaged("IDX"):
        shape = np.frombuffer(raw, ">u4", count=raw[3], offset=4)
        return np.frombuffer(raw, _IDX_TYPES[raw[2]], offset=4 + shape.nbytes).reshape(shape)


def load_mat(raw: bytes) -> dict[str, Any]:
    """Return the dense and sparse arrays by name; a struct's field is named "struct.field"."""
    command, seconds = [sys.executable, "-P", "-c", _MATLAB_READER], 30 + len(raw) / 1e6
    with damaged("MATLAB"):
        child = subprocess.run(command, input=raw, capture_output=True, check=True, timeout=seconds)
        variables = pickle.loads(child.stdout)  # written by the reader above, not by the file
        return dict(pair for key, value in variables.items() for pair in _arrays(key, value))


def _is_unicode(flat: np.ndarray) -> bool:
    """NumPy keeps any four bytes as a character, and fails only when that is looked at."""
    if flat.dtype.names:
        return all(_is_unicode(flat[field].ravel()) for field in flat.dtype.names)
    if flat.dtype.kind != "U" or not flat.nbytes:
        return True
    return bool(flat.view(flat.dtype.byteorder + "u4").max() <= sys.maxunicode)


def _arrays(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "tocsc"):  # the kind of sparse matrix depends on SciPy's version
        (value := value.tocsc()).check_format(full_check=True)  # SciPy trusts the indices
        yield from _arrays(key, value.toarray()) if 1 in value.shape else [(key, value)]
    elif not isinstance(value, np.ndarray) or key.startswith("__"):
        return
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{key}.{field}", value.flat[0][field])
    elif value.dtype == object and all(np.shape(cell) == (1,) for cell in value.flat):
        yield key, np.array([str(cell[0]) for cell in value.flat])  # a cell array of words
    elif value.size > 1 and value.dtype.kind in "biufcU":
        yield key, value.ravel() if len(value) == 1 else value  # SciPy saves a vector as a row
