"""Harwell-Boeing and Rutherford-Boeing text.

SciPy's reader refuses most files of those collections: any that is symmetric, complex or a pattern, or that holds a
right-hand side. It also stops without a word at numbers that touch, as Fortran's fixed fields allow.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..aliases import Explicit, Reals
from .matrix_market import mirrored

_HEADER = re.compile(
    r"[^\n]*\n(?P<cards>(?:[ \t]*\d++){4,5})[ \t]*\n[ \t]*(?P<kind>[rcpiq][suhzr][ae])(?P<size>(?:[ \t]+\d++){3,4})"
    r"[ \t]*\n(?P<formats>[ \t]*\([^\n]*)\n",
    re.IGNORECASE,
)
#: One field, with any scale factor, repeats and blanks before it.
_FORMAT = re.compile(r"(?:\(|\d+\(|([-+]?\d+)P,?|(\d+)X,)+\d*[IEDFG][SN]?(\d+)(?:\.(\d+))?(?:E\d+)?\)+")
_SYMMETRIES = {"s": "symmetric", "z": "skew-symmetric", "h": "hermitian"}


def is_harwell_boeing(text: str) -> bool:
    return bool(_HEADER.match(text))


def parse_harwell_boeing(text: str) -> dict[str, Explicit]:
    """Return the matrix as ``A``, and any full right-hand sides as ``b``, or raise ValueError with the cause."""
    header = _HEADER.match(text)
    assert header is not None
    field, symmetry, storage = tuple(header["kind"].lower())
    if storage == "e" or field == "q":
        raise ValueError(f"a matrix of type {header['kind']} is not assembled, or has its values in another file")
    rows, columns, count = map(int, header["size"].split()[:3])
    _, *cards = map(int, header["cards"].split())
    formats = re.findall(r"\([^)]*\)+", header["formats"].upper().replace(" ", "")) + [""] * 3
    lines = iter(text[header.end() :].split("\n"))
    sides = next(lines, "").upper().split() if sum(cards[3:]) else [""]
    parts = 2 if field == "c" else 1

    starts = _section(lines, cards[0], formats[0], columns + 1, "column pointers") - 1
    indices = _section(lines, cards[1], formats[1], count, "row indices") - 1
    values = np.ones(count) if field == "p" else _section(lines, cards[2], formats[2], parts * count, "values")
    if starts[0] or starts[-1] != count or (np.diff(starts) < 0).any():
        raise ValueError(f"the column pointers must rise from 1 to {count + 1}")
    if not ((indices >= 0) & (indices < rows)).all():
        raise ValueError(f"a row index is not one of 1 to {rows}")
    dtype = complex if field == "c" else float
    A = sp.csc_array((values.view(dtype), indices.astype(int), starts.astype(int)), (rows, columns))
    found = {"A": mirrored(A.tocoo(), _SYMMETRIES[symmetry]) if symmetry in _SYMMETRIES else A}
    if sides[0].startswith("F"):
        # Guesses and solutions may follow them.
        numbers = _numbers(list(lines), formats[3], "right-hand sides")
        found["b"] = numbers[: parts * rows * int(sides[1])].view(dtype).reshape(int(sides[1]), -1).T
    return found


def _section(lines: Iterator[str], cards: int, form: str, count: int, what: str) -> Reals:
    numbers = _numbers(list(itertools.islice(lines, cards)), form, what)
    if len(numbers) < count:
        raise ValueError(f"Truncated file: it is cut short after {len(numbers)} of {count} {what}")
    if numbers[count:].any():
        raise ValueError(f"there are {len(numbers)} {what} where the header calls for {count}")
    return numbers[:count]


def _numbers(lines: list[str], form: str, what: str) -> Reals:
    """Read the fields of a Fortran format, by their width where blanks do not part them."""
    if (parsed := _FORMAT.fullmatch(form)) is None:
        raise ValueError(f"the {what} have the format {form!r}, which is not a plain one such as (4E20.12)")
    scale, blanks, width, decimals = (int(each or 0) for each in parsed.groups())
    width += blanks
    fields = []
    for line in lines:
        line = re.sub(r"(?<=[EeDd]) ", "+", line)
        words = line.split()
        if any(len(word) > width for word in words):
            words = [line[start : start + width].strip() for start in range(0, len(line.rstrip()), width)]
        fields += words
    try:
        return np.array([_number(each, scale, decimals) for each in fields], float)
    except ValueError as error:
        raise ValueError(f"among the {what}, {error}") from None


def _number(field: str, scale: int, decimals: int) -> float:
    if not (parsed := re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d+))?", field, re.ASCII)):
        raise ValueError(f"{field[:30]!r} is not a plain number")
    if decimals and "." not in field and float(parsed[1]):
        raise ValueError(f"{field!r} is ambiguous: without a point, Fortran takes {decimals} digits for decimals")
    # A scale factor only counts where there is no exponent.
    return float(f"{parsed[1]}e{parsed[2] or parsed[3] or -scale}")
