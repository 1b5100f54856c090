"""From a table of numbers to a matrix: its entries in place, or one to a line with their indices."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit
from .archives import MOST_BYTES
from .spreadsheet import Table

LAYOUTS = ("table", "triplets")
#: A number for the line, two indices, and two parts of a value.
_MOST_NAMED_COLUMNS = 5


class Hints(NamedTuple):
    """What the user has said of a matrix in plain text, if anything."""

    layout: str | None = None
    index_base: int | None = None


def matrix_of(table: Table, hints: Hints, square: bool) -> tuple[Explicit, str]:
    """Return the matrix, and how the table was read."""
    layout = hints.layout or ("triplets" if hints.index_base is not None else None)
    if layout != "table" and (named := _named_triplets(table)) is not None:
        return _from_triplets(named, hints, square)
    values = table.values
    rows, columns = values.shape
    has_labels = table.begins_with_labels and (rows == columns + 1 or not square)
    if layout is None and _may_be_triplets(values) and (rows == columns or has_labels or not square):
        raise ValueError(f"the layout is ambiguous: it may be a {rows} x {columns} table or triplets. Pass --layout")
    if layout == "table" or (layout is None and not _may_be_triplets(values)):
        table.require_order()
        if has_labels:
            return values[1:], "a dense table, under the labels 0, 1, ..."
        if square and rows != columns:
            raise ValueError(f"its {rows} x {columns} numbers are no square table, nor triplets with whole indices")
        return values, "a dense table"
    if table.begins_with_labels and table.labels_stand_out:
        values = values[1:]
    elif table.begins_with_labels and hints.layout is None:
        raise ValueError(f"{table.lines[0]}, is ambiguous. Drop it if it is a header, or else pass --layout triplets")
    # No matrix worth a race has just one entry in each row.
    if columns == 4 and hints.layout is None and len(np.unique(values[:, 0])) == len(values):
        raise ValueError("the layout is ambiguous: the first column may number the lines. Drop it, or pass --layout")
    return _from_triplets(values, hints, square)


def _may_be_triplets(values: Array) -> bool:
    return values.shape[1] in (3, 4) and bool((values[:, :2] == abs(values[:, :2].real).round()).all())


def _named_triplets(table: Table) -> Array | None:
    """Return rows, columns and values in that order, if the header tells which are the first two."""
    names = [name.lower() for name in table.names]
    if len(names) > _MOST_NAMED_COLUMNS or table.values.shape[1] - len(names) not in (0, 1):
        return None
    columns = dict(zip(reversed(names), table.values.T[::-1], strict=False))  # an index may come first

    def take(pattern: str) -> list[Array]:
        return [columns.pop(name) for name in list(columns) if re.fullmatch(pattern, name)]

    indices = take("i|r|row.*"), take("j|c|col.*")
    if any(len(each) != 1 for each in indices):
        return None
    take("id|index|unnamed.*")
    parts = take("re|real.*") + take("im|imag.*") + list(columns.values())
    if len(parts) != 1 and (columns or len(parts) != 2):
        raise ValueError(f"the values are ambiguous: of {', '.join(table.names)}, one column must hold them")
    return np.column_stack([*indices[0], *indices[1], *parts])


def _from_triplets(values: Array, hints: Hints, square: bool) -> tuple[Explicit, str]:
    if not _may_be_triplets(values):
        raise ValueError("triplets are two whole indices that are not negative, and a value or its two parts")
    shape, base = None, hints.index_base
    first, count = values[0].real, len(values) - 1
    if len(first) == 3 and first[2].is_integer() and min(first[2], count) > 0 and (values[:, :2] <= first[:2]).all():
        if first[2] == count:
            shape, values = first[:2], values[1:]
        elif hints.layout is None:
            doubt = f"as a line of sizes it calls for {first[2]:.0f} entries, not {count}"
            raise ValueError(f"the first line is ambiguous: {doubt}. If it is an entry, pass --layout triplets")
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
