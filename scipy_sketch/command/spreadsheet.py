"""Rows of numbers, as people type them or a spreadsheet or pandas saves them."""

import contextlib
import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from .matrix_market import UNSIGNED_NUMBER, with_plain_exponents

_COMPLEX = rf"[-+]?{UNSIGNED_NUMBER}(?:[-+]{UNSIGNED_NUMBER})?j"
# NumPy puts complex numbers in brackets. Around a real one they may be an accountant's minus sign.
_CELL = re.compile(rf"[-+]?{UNSIGNED_NUMBER}|{_COMPLEX}|\({_COMPLEX}\)", re.ASCII)
_LINES_READ_WITH_CARE = 200
_COMMA_ADVICE = "is ambiguous: it may be a decimal comma or a separator. Use '.' for decimals, and no thousands marks"


class NoNumbers(ValueError):
    """The text is of some other kind."""


class Line(NamedTuple):
    """One that is not blank. It is ``indented`` if its first cell is empty."""

    number: int
    text: str
    cells: list[str]
    delimiter: str
    indented: bool

    def __str__(self) -> str:
        return f"line {self.number}, {self.text[:60]!r}"


class Table(NamedTuple):
    """The numbers under any title and header, and apart from them any index that the header leaves unnamed."""

    values: Array
    names: Sequence[str] = ()
    lines: Sequence[Line] = ()
    row_labels: Array | None = None

    @property
    def begins_with_labels(self) -> bool:
        """Whether the first row is 0, 1, 2 and so on, which is what pandas calls columns that have no names."""
        labels = [str(index) for index in range(self.values.shape[1])]
        return not self.names and any(line.cells == labels for line in self.lines[:1])

    @property
    def labels_stand_out(self) -> bool:
        """Whether all later lines end in a number with a point or an exponent, as pandas writes them."""
        return not any(line.cells[-1].lstrip("-").isdecimal() for line in self.lines[1:])

    def require_order(self) -> None:
        if self.row_labels is not None and not is_index(self.row_labels):
            raise ValueError("its index does not count up from 0 or 1, so the order of the rows is ambiguous")


def parse_table(text: str) -> Table:
    """Return a table, or raise ValueError with the line and the cause."""
    lines = text.split("\n")
    # NumPy is twenty times as fast on plain real numbers, but cannot tell what is wrong with others.
    with contextlib.suppress(ValueError):
        if any(map(str.strip, rest := lines[_LINES_READ_WITH_CARE:])):
            return _parse_lines(lines[:_LINES_READ_WITH_CARE], rest)
    return _parse_lines(lines, [])


def _parse_lines(careful: list[str], plain: list[str]) -> Table:
    stripped = enumerate((re.sub(r"#.*|^\s*%.*", "", line).strip(" ") for line in careful), 1)
    lines = [line for number, each in stripped if (line := _split(number, each)).cells]
    first = next((index for index in range(len(lines)) if not _is_header(lines[index : index + 2])), None)
    if first is None:
        raise NoNumbers(f"{lines[0]}, is not a plain number or a row of them" if lines else "it holds no numbers")
    header, lines = lines[first - 1], lines[first:]
    names = header.cells if first and header.delimiter == lines[0].delimiter else []
    has_corner = bool(names) and header.indented
    for line in lines:
        _check(line, lines[0])
    values = np.array([[complex(cell) for cell in line.cells] for line in lines])
    if plain:
        delimiter = lines[0].delimiter.strip(" ") or None
        values = np.vstack([values, np.loadtxt(plain, comments=None, delimiter=delimiter, ndmin=2)])
    if has_corner and len(names) == values.shape[1] and lines[0].text.endswith((",", ";")) and not lines[0].indented:
        raise ValueError(f"{lines[0]}, lacks a value for the column {names[-1]!r}")
    values = values if values.imag.any() else values.real.copy()
    if has_corner and len(names) == values.shape[1] - 1:
        return Table(values[:, 1:], names, lines, values[:, 0])
    return Table(values, names, lines)


def parse_list_of_numbers(text: str, n: int) -> Array:
    """Return one column or one row, which should have n entries. A column may have an index beside it."""
    table = parse_table(text)
    table.require_order()
    values, lines = table.values, table.lines
    if min(values.shape) == 1:
        has_label = len(values) == n + 1 and table.begins_with_labels
        if has_label and not table.labels_stand_out:
            raise ValueError(f"{lines[0]}, is ambiguous: it may be a header, or one more than the {n} entries needed")
        return values[int(has_label) :].ravel()
    for line in lines if len(table.names) != 2 else ():
        _refuse_decimal_comma(line)
    if values.shape[1] != 2 or not is_index(values[:, 0]):
        demand = "one column or one row, with at most an index beside them that counts up from 0 or 1"
        raise ValueError(f"{lines[0]}, has {len(lines[0].cells)} cells; the numbers must be {demand}")
    return values[:, 1]


def _split(number: int, text: str) -> Line:
    """Split at the one separator that the line uses, and drop the empty cells at its ends."""
    delimiter = next((mark for mark in (";", "\t") if mark in text.strip()), None)
    if delimiter is None:
        # Beside blanks between numbers, as in "1,5 2,5", a comma does not separate.
        delimiter = "," if "," in text and not re.search(r"\d +[-+]?\d", text) else " "
    plain = with_plain_exponents(text.strip(delimiter + " \t"))
    cells = [cell.strip() for cell in next(csv.reader([plain], delimiter=delimiter, skipinitialspace=True), [])]
    has_quoted_corner = cells[:1] == [""]
    if text.startswith("\t") and len(cells) == 1:
        delimiter = "\t"
    indented = has_quoted_corner or text.startswith(delimiter)
    return Line(number, text.strip(), cells[has_quoted_corner:] if any(cells) else [], delimiter, indented)


def _is_header(lines: list[Line]) -> bool:
    """Tell whether the first of two lines holds words, or labels that leave room for an index below."""
    line, following = lines[0], lines[-1]
    if line.indented and not following.indented and len(following.cells) == len(line.cells) + 1:
        return True
    are_words = [not _CELL.fullmatch(cell) and not re.match(r"[-+(]?[\d.]|$", cell) for cell in line.cells]
    # A row of numbers with one bad cell must not be passed over.
    is_like_a_row = 2 * sum(are_words) < len(are_words) + (not are_words[0])
    return any(are_words) and not (is_like_a_row and len(following.cells) == len(line.cells))


def _check(line: Line, first: Line) -> None:
    # A single column in which only some numbers have decimals looks like one cell beside two.
    is_column = {len(line.cells), len(first.cells)} == {1, 2}
    for each in (line, first) if is_column or any("," in cell for cell in line.cells) else ():
        _refuse_decimal_comma(each)
    for cell in line.cells:
        if not _CELL.fullmatch(cell):
            raise ValueError(f"{line}: {cell[:30]!r} is not a plain number, with '.' for decimals")
    if len(line.cells) != len(first.cells):
        raise ValueError(f"{line}, has {len(line.cells)} cells where {first}, has {len(first.cells)}")


def _refuse_decimal_comma(line: Line) -> None:
    if re.search(r"\d,\d", line.text) and "." not in line.text[line.text.index(",") :]:
        raise ValueError(f"the comma in {line}, {_COMMA_ADVICE}")


def is_index(column: Array) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())
