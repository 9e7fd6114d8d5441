"""Hand a data file to the reader of its format."""

import io
from pathlib import Path

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats import damaged, decode, naming, open_zip, read_bytes, signatures
from mgadsgd_jax.formats.array_files import load_mat, load_npy, load_npz
from mgadsgd_jax.formats.tables import arff, arrays, delimited, libsvm, paired, spreadsheet
from mgadsgd_jax.formats.tables.options import Options
from mgadsgd_jax.formats.tables.table import Reading


def read_file(name: str, options: Options) -> Reading:
    raw = read_bytes(name)
    with naming(name):
        if (kind := signatures.of_bytes(raw)) is None:
            text = decode(raw, name, options.encoding)
            kind = signatures.of_text(text)
            if kind == signatures.ARFF and not (options.format and options.skip_rows):
                return arff.read_arff(text, options)
            if options.format or not kind:
                pairs = options.format == "libsvm" if options.format else libsvm.is_libsvm(text)
                return (libsvm.read_libsvm if pairs else delimited.read_delimited)(text, options)
        match kind:
            case signatures.NPY:
                return arrays.read_grid(load_npy(raw), options)
            case signatures.MATLAB:
                return paired.read_named(load_mat(raw), "MATLAB", options)
            case signatures.PARQUET:
                return _read_parquet(raw, options)
            case signatures.ZIP if "[Content_Types].xml" in open_zip(raw).namelist():
                return spreadsheet.read_xlsx(raw, options)
            case signatures.ZIP | signatures.NPZ:
                return paired.read_named(load_npz(raw), "npz", options)
            case signatures.IDX:
                return paired.read_idx(raw, Path(name).expanduser(), options)
            case signatures.JSON:
                return paired.read_leaf(text, options)
        if kind in signatures.GRAPHS:
            raise InputError(f"it is {kind}; give it as the graph (--graph), not as data")
        raise InputError(f"it is {kind}; {paired.ELSEWHERE}")


def _read_parquet(raw: bytes, options: Options) -> Reading:
    import pandas as pd

    with damaged("Parquet"):
        try:
            frame = pd.read_parquet(io.BytesIO(raw))
        except ImportError:
            raise InputError("Parquet needs an extra; pip install 'mgadsgd-jax[parquet]'") from None
    return arrays.read_grid(frame, options)._replace(form="Parquet table")
