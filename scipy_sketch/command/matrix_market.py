"""Matrix Market text, checked before SciPy's reader sees it.

That reader takes 1,5 or 1D+05 for 1, fills a short symmetric array with zeros, doubles entries that are listed in
both triangles, and crashes on an empty array.
"""

import io
import re

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..aliases import Explicit, Sparse

UNSIGNED_NUMBER = r"(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"
_NUMBER = f"-?{UNSIGNED_NUMBER}"
_VALUES = {
    "real": [_NUMBER],
    "double": [_NUMBER],
    "complex": [_NUMBER] * 2,
    "integer": [r"-?\d++"],
    "unsigned-integer": [r"\d++"],
    "pattern": [],
}
_BANNER = rf"(matrix|vector) (coordinate|array) ({'|'.join(_VALUES)}) (general|symmetric|skew-symmetric|hermitian)"


def parse_matrix_market(text: str) -> Explicit:
    """Return a dense or sparse array, or raise ValueError with the cause."""
    header = re.match(r"\s*%%\w+([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n?", text)
    banner = re.fullmatch(_BANNER, " ".join(header[1].lower().split())) if header else None
    if header is None or banner is None or banner.group(2, 3) == ("array", "pattern"):
        raise ValueError("the banner must read like '%%MatrixMarket matrix coordinate real general'")
    kind, layout, field, symmetry = banner.groups()
    size_line = text.count("\n", 0, header.start(2)) + 1
    body = _normalized(text[header.end() :] + "\n")
    _check_entries(body, ([r"\d++"] * 2 if layout == "coordinate" else []) + _VALUES[field], field, size_line + 1)
    _check_size(header[2].partition("%")[0].split(), layout, symmetry, len(re.findall(r"\S *\n", body)), size_line)

    # Integers are read as real, since their sums may overflow.
    field = field if field in ("complex", "pattern") else "real"
    banner_line = f"%%MatrixMarket {kind} {layout} {field} {symmetry if layout == 'array' else 'general'}\n"
    # Comment lines stand in for the original ones, so that SciPy's messages count lines as the user does.
    clean = banner_line + "%\n" * (size_line - 2) + f"{header[2].partition('%')[0].strip()}\n{body}"
    matrix = scipy.io.mmread(io.BytesIO(clean.encode()), spmatrix=False)
    return matrix if layout == "array" or symmetry == "general" else mirrored(matrix, symmetry)


def with_plain_exponents(text: str) -> str:
    """Replace Fortran's D by e."""
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text) if "D" in text or "d" in text else text


def _normalized(body: str) -> str:
    body = with_plain_exponents(re.sub(r"%[^\n]*", "", body) if "%" in body else body).replace("\t", " ")
    if " +" in body or "\n+" in body or body.startswith("+"):
        body = re.sub(r"(?<!\S)\+", "", body)
    return body


def _check_entries(body: str, fields: list[str], field: str, first_line: int) -> None:
    valid = re.match(rf"(?: *+(?:{' ++'.join(fields)} *+)?\n)*+", body, re.ASCII)
    end = valid.end() if valid else 0
    if end < len(body):
        number = first_line + body.count("\n", 0, end)
        line = body[end : body.index("\n", end)].strip()[:60]
        raise ValueError(
            f"line {number}, {line!r}, is not {len(fields)} plain numbers of a {field} entry, with '.' for decimals"
        )


def _check_size(words: list[str], layout: str, symmetry: str, found: int, line: int) -> None:
    names = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(words) != len(names) or not all(word.isdecimal() for word in words):
        raise ValueError(f"line {line}, {' '.join(words)[:60]!r}, must give the numbers of {', '.join(names)}")
    rows, columns, *listed = map(int, words)
    if not rows * columns:
        raise ValueError(f"the matrix is empty: its size is {rows} x {columns}")
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, but its size is {rows} x {columns}")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    expected = listed[0] if listed else rows * columns if symmetry == "general" else triangle
    if found < expected:
        raise ValueError(f"Truncated file: it is cut short after {found} of {expected} entries")
    if found > expected:
        advice = "" if symmetry == "general" else f"; a {symmetry} file lists one triangle only"
        raise ValueError(f"there are {found} entries where line {line} calls for {expected}{advice}")


def mirrored(listed: Sparse, symmetry: str) -> Sparse:
    """Return the matrix of which each pair of off-diagonal entries is listed once, on either side."""
    off = listed.row != listed.col
    rows = listed.row[off]
    columns = listed.col[off]
    values = listed.data[off]
    pattern = sp.csr_array((np.ones(len(rows), bool), (rows, columns)), listed.shape)
    twice = sp.coo_array(pattern.multiply(pattern.T))
    if twice.nnz:
        i, j = twice.row[0] + 1, twice.col[0] + 1
        raise ValueError(
            f"both triangles are listed, as ({i}, {j}) and ({j}, {i}), but the header says {symmetry}; "
            "list one, or call the matrix general"
        )
    if symmetry == "skew-symmetric" and listed.data[~off].any():
        raise ValueError("the diagonal is not zero, but the header says skew-symmetric")
    images = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[symmetry]
    return listed + sp.coo_array((images, (columns, rows)), listed.shape)
