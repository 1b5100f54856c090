"""Reading the user's matrix and right-hand side."""

import codecs
import gzip
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..aliases import Array
from ..validation import as_array, as_square, dense, working_dtype

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_NUMBER = r"(?:-?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:-?nan|-?inf(?:inity)?))"
_VALUES = {
    "real": [_NUMBER],
    "double": [_NUMBER],
    "complex": [_NUMBER] * 2,
    "integer": [r"-?\d++"],
    "pattern": [],
}


class InputError(Exception):
    """A file or an option that cannot be used. The message is one line."""


def read_matrix(path: str) -> Any:
    """Return the square matrix in a Matrix Market or SciPy ``.npz`` file, as CSR."""
    try:
        matrix = sp.csr_array(as_square(_read(path), "the matrix"))
        matrix.check_format()
        if not matrix.shape[0]:
            raise ValueError("the matrix is empty")
        return matrix.astype(working_dtype(matrix.dtype), copy=False)
    except Exception as error:
        raise _input_error(path, error) from None


def read_vector(path: str, n: int) -> Array:
    """Return the vector of length n in a Matrix Market, NumPy or plain text file."""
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


def _read(path: str, plain_text: bool = False) -> Any:
    """Go by the content, since a file's name may not tell its format."""
    content = Path(path).expanduser().read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    if content.startswith(b"PK"):
        with np.load(io.BytesIO(content)) as archive:
            if "format" not in archive:
                raise ValueError("this archive holds no sparse matrix; write one with scipy.sparse.save_npz")
        return sp.load_npz(io.BytesIO(content))
    if content.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(content))
    text = _decode(content)
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return _read_matrix_market(text)
    if not plain_text:
        raise ValueError("not a .npz file, and the first line is not a %%MatrixMarket banner")
    return np.loadtxt(io.StringIO(text), complex if re.search(r"[\d.]j", text) else float, comments=("#", "%"), ndmin=1)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    # Only comments can hold letters beyond ASCII, so an unknown code page does no harm.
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


def _read_matrix_market(text: str) -> Any:
    """Check the entries and hand them to SciPy, whose reader would take 1,5 or 1D+05 for 1 without a word."""
    header = re.match(r"\s*%%\w+([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n?", text)
    words = header[1].lower().split() if header else []
    if header is None or len(words) != 4 or words[2] not in _VALUES:
        raise ValueError("the banner must read like '%%MatrixMarket matrix coordinate real general'")
    body = text[header.end() :] + "\n"
    if "%" in body:
        body = re.sub(r"%[^\n]*", "", body)
    if "D" in body or "d" in body:
        body = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", body)  # Fortran's exponents
    if " +" in body or "\t+" in body or "\n+" in body or body.startswith("+"):
        body = re.sub(r"(?<!\S)\+", "", body)
    fields = ([r"\d++"] * 2 if words[1] == "coordinate" else []) + _VALUES[words[2]]
    separator = r"[ \t]++"
    valid = re.match(rf"(?:[ \t]*+(?:{separator.join(fields)}[ \t]*+)?\n)*+", body, re.ASCII)
    end = valid.end() if valid else 0
    if end < len(body):
        number = text.count("\n", 0, header.end()) + body.count("\n", 0, end) + 1
        line = body[end : body.index("\n", end)].strip()[:60]
        raise ValueError(
            f"line {number}, {line!r}, is not {len(fields)} plain numbers of a {words[2]} entry, with '.' for decimals"
        )
    # Comment lines stand in for the original ones, so that SciPy's messages count lines as the user does.
    comments = "%\n" * (text.count("\n", 0, header.start(2)) - 1)
    clean = f"%%MatrixMarket {' '.join(words)}\n{comments}{header[2].strip()}\n{body}"
    return scipy.io.mmread(io.BytesIO(clean.encode()), spmatrix=False)
