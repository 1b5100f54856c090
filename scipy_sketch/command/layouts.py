"""From a table of numbers to a matrix: its entries in place, or one to a line with their indices."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit
from .archives import MOST_BYTES
from .spreadsheet import Table, is_index

LAYOUTS = ("table", "triplets")
_INDEX_NAMES = "i|r|row.*", "j|c|col.*"


class Hints(NamedTuple):
    """What the user has said of a matrix in plain text, if anything."""

    layout: str | None = None
    index_base: int | None = None


def matrix_of(table: Table, hints: Hints, square: bool) -> tuple[Explicit, str]:
    """Return the matrix, and how the table was read."""
    order = _order_by_names(table)
    values = table.values if order is None or hints.layout == "table" else table.values[:, order]
    rows, columns = values.shape
    indices = values[:, :2]
    may_be_triplets = columns in (3, 4) and bool((indices == abs(indices.real).round()).all())
    layout = hints.layout or ("triplets" if hints.index_base is not None else None)
    has_labels = table.begins_with_labels and (rows == columns + 1 or not square)
    if layout is None and may_be_triplets and (rows == columns or has_labels or not square) and order is None:
        raise ValueError(f"the layout is ambiguous: it may be a {rows} x {columns} table or triplets. Pass --layout")
    if layout == "table" or (layout is None and not may_be_triplets):
        if has_labels:
            return values[1:], "a dense table, under the labels 0, 1, ..."
        if square and rows != columns:
            raise ValueError(f"its {rows} x {columns} numbers are no square table, nor triplets with whole indices")
        return values, "a dense table"
    if not may_be_triplets:
        raise ValueError("triplets are two whole indices that are not negative, and a value or its two parts")
    # No matrix worth a race has just one entry in each row.
    if columns == 4 and order is None and hints.layout is None and is_index(values[:, 0]):
        raise ValueError("the layout is ambiguous: the first column may number the lines. Drop it, or pass --layout")
    return _from_triplets(values, hints.index_base, square)


def _order_by_names(table: Table) -> list[int] | None:
    """Return the columns with the two indices in front, if the header tells which they are."""
    names = table.names if len(table.names) == table.values.shape[1] else []
    found = [[place for place, name in enumerate(names) if re.fullmatch(each, name.lower())] for each in _INDEX_NAMES]
    if any(len(places) != 1 for places in found):
        return None
    indices = found[0] + found[1]
    return indices + [place for place in range(len(names)) if place not in indices]


def _from_triplets(values: Array, base: int | None, square: bool) -> tuple[Explicit, str]:
    shape, first = None, values[0].real
    if len(first) == 3 and first[2] == len(values) - 1 > 0 and (values[:, :2].real <= first[:2]).all():
        shape, values = first[:2], values[1:]
    indices = values[:, :2].real
    least = indices.min()
    remarks = ["a line of sizes"] * (shape is not None) + ["triplets" if values.shape[1] == 3 else "complex triplets"]
    if base is None and least > 1:
        raise ValueError("the index base is ambiguous, since no index is 0 or 1. Pass --index-base")
    if base is not None and least < base:
        raise ValueError("an index is 0, but --index-base is 1")
    is_guess = base is None and bool(least)
    base = int(least) if base is None else base
    remarks.append(f"counted from {base}" + ", since no index is 0 (or pass --index-base 0)" * is_guess)
    if shape is None:
        shape = np.full(2, indices.max() + 1 - base) if square else indices.max(axis=0) + 1 - base
    if shape.max() > MOST_BYTES / indices.itemsize:
        raise ValueError(f"an index of {shape.max():.3g} is too large to be one")
    if len(np.unique(np.sign(indices[:, 0] - indices[:, 1]))) == 2 and (indices[:, 0] == indices[:, 1]).any():
        remarks.append("in one triangle, which is not mirrored")
    entries = values[:, 2] + 1j * values[:, 3] if values.shape[1] == 4 else values[:, 2]
    matrix = sp.coo_array((entries, tuple((indices - base).astype(int).T)), tuple(shape.astype(int)))
    return matrix, ", ".join(remarks)
