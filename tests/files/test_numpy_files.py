import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats.array_files import load_npy, load_npz


def saved(save, *args, **named):
    buffer = io.BytesIO()
    save(buffer, *args, **named)
    return buffer.getvalue()


@given(arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)))
def test_arrays_round_trip(array):
    both = load_npz(saved(np.savez_compressed, a=array, t=array.T))
    np.testing.assert_array_equal(both["a"], array, strict=True)
    np.testing.assert_array_equal(both["t"], array.T, strict=True)


def test_objects_are_never_unpickled():
    objects = np.array([{}], dtype=object)
    with pytest.raises(InputError, match="pickled"):
        load_npy(saved(np.save, objects))
    with pytest.raises(InputError, match=r"'y'.* pickled"):
        load_npz(saved(np.savez, y=objects))


def test_a_declared_shape_is_not_trusted():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with pytest.raises(InputError, match="cut-off"):
        load_npy(saved(np.lib.format.write_array_header_1_0, header) + bytes(80))


@pytest.mark.parametrize("dtype", ["<U1", ">U1", [("word", "U1")]])
def test_characters_past_unicode_are_damage(dtype):
    raw = saved(np.save, np.array(["a"]).astype(dtype))
    assert load_npy(raw).astype(str).tolist() == ["a"]
    with pytest.raises(InputError, match="damaged"):
        load_npy(raw[:-4] + b"\xff" * 4)
