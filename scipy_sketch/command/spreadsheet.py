"""One column or one row of numbers, as people type it or a spreadsheet saves it."""

import csv
import re

import numpy as np

from ..aliases import Array
from .matrix_market import UNSIGNED_NUMBER, with_plain_exponents

_COMPLEX = rf"[-+]?{UNSIGNED_NUMBER}(?:[-+]{UNSIGNED_NUMBER})?j"
# NumPy puts complex numbers in brackets. Around a real one they may be an accountant's minus sign.
_CELL = re.compile(rf"[-+]?{UNSIGNED_NUMBER}|{_COMPLEX}|\({_COMPLEX}\)", re.ASCII)
_COMMA_ADVICE = "is ambiguous: it may be a decimal comma or a separator. Use '.' for decimals, and no thousands marks"


def parse_list_of_numbers(text: str) -> Array:
    """Return the numbers under any title and header, or raise ValueError with the line and the cause."""
    lines = enumerate((re.sub(r"#.*|^\s*%.*", "", line).strip() for line in text.split("\n")), 1)
    rows = [(number, line, cells) for number, line in lines if (cells := _cells(line))]
    if not rows:
        raise ValueError("the file holds no numbers")
    # If all lines look like headers, the first one's fault is reported below.
    rows = rows[next((index for index, row in enumerate(rows) if not _is_header(row[2])), 0) :]
    for number, line, cells in rows:
        where = f"line {number}, {line[:60]!r}"
        splits_a_number = any("," in cell for cell in cells) or (len(rows) > 1 and len(cells) > 1)
        if splits_a_number and re.search(r"\d,\d", line) and "." not in line[line.index(",") :]:
            raise ValueError(f"the comma in {where}, {_COMMA_ADVICE}")
        if len(rows) > 1 and len(cells) > 1:
            raise ValueError(f"{where}, has {len(cells)} cells; the numbers must be one column or one row")
        for cell in cells:
            if not _CELL.fullmatch(cell):
                raise ValueError(f"{where}: {cell[:30]!r} is not a plain number, with '.' for decimals")
    values = np.array([complex(cell) for _, _, cells in rows for cell in cells])
    return values if values.imag.any() else values.real.copy()


def _cells(line: str) -> list[str]:
    """Split at the one separator that the line uses, and drop the empty cells at its ends."""
    delimiter = next((mark for mark in (";", "\t") if mark in line), None)
    if delimiter is None:
        # Beside blanks between numbers, as in "1,5 2,5", a comma does not separate.
        delimiter = "," if "," in line and not re.search(r"\d +[-+]?\d", line) else " "
    line = with_plain_exponents(line.strip(delimiter + " "))
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    return cells if any(cells) else []


def _is_header(cells: list[str]) -> bool:
    return any(not _CELL.fullmatch(cell) and not re.match(r"[-+(]?[\d.]", cell) for cell in cells)
