"""Reading the user's matrix and right-hand side."""

import codecs
import gzip
import io
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Sparse
from ..validation import as_array, as_matrix, as_square, dense, working_dtype
from .matrix_market import parse_matrix_market
from .spreadsheet import parse_list_of_numbers

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class InputError(Exception):
    """A file or an option that cannot be used. The message is one line."""


def read_matrix(path: str, square: bool = True) -> Sparse:
    """Return the matrix in a Matrix Market or SciPy ``.npz`` file, as CSR."""
    try:
        matrix = sp.csr_array((as_square if square else as_matrix)(_read(path), "the matrix"))
        if not min(matrix.shape):
            raise ValueError("the matrix is empty")
        return matrix.astype(working_dtype(matrix.dtype), copy=False)
    except Exception as error:
        raise _input_error(path, error) from None


def read_vector(path: str, n: int) -> Array:
    """Return the vector of length n in a Matrix Market, NumPy, spreadsheet or plain text file."""
    try:
        values = _read(path, plain_text=True)
        if values.shape not in ((n,), (n, 1), (1, n)):
            raise ValueError(f"the right-hand side must have {n} entries, but its shape is {values.shape}")
        return as_array(dense(values), "the right-hand side").ravel()
    except Exception as error:
        raise _input_error(path, error) from None


def _input_error(path: str, error: Exception) -> InputError:
    # SciPy's readers raise many types on a damaged file, and a user needs the same one line for each.
    cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error) or type(error).__name__
    return InputError(f"{path}: {' '.join(cause.split())}")


def _read(path: str, plain_text: bool = False) -> Explicit:
    """Go by the content, since a file's name may not tell its format."""
    content = Path(path).expanduser().read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    if content.startswith(b"PK"):
        with np.load(io.BytesIO(content)) as archive:
            if "format" not in archive:
                raise ValueError("this archive holds no sparse matrix; write one with scipy.sparse.save_npz")
        return _with_sound_indices(sp.load_npz(io.BytesIO(content)))
    if content.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(content))
    text = _decode(content)
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return parse_matrix_market(text)
    if not plain_text:
        raise ValueError("not a .npz file, and the first line is not a %%MatrixMarket banner")
    return parse_list_of_numbers(text)


def _with_sound_indices(matrix: Sparse) -> Sparse:
    """SciPy loads compressed indices unchecked, and its conversions then write out of bounds."""
    if matrix.format in ("csr", "csc", "bsr"):
        try:
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("indptr must not decrease")
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"an index is out of range: {error}") from None
    return matrix


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    # Only comments and headers can hold letters beyond ASCII, so an unknown code page does no harm.
    text = content.decode(encoding, errors="replace")
    for odd, plain in (
        ("\r\n", "\n"),
        ("\r", "\n"),
        ("\N{NO-BREAK SPACE}", " "),
        ("\N{MINUS SIGN}", "-"),
        ("\x1a", ""),
    ):
        text = text.replace(odd, plain)
    return text
