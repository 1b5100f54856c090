"""Reading the user's matrix and right-hand side. It goes by the content, since a name may not tell the format."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Sparse
from ..validation import as_array, as_matrix, as_square, dense, working_dtype
from .archives import decompressed, is_matlab, is_sparse_npz, matlab_variables, members
from .harwell_boeing import is_harwell_boeing, parse_harwell_boeing
from .layouts import Hints, matrix_of
from .matrix_market import parse_matrix_market
from .spreadsheet import NoNumbers, Table, parse_list_of_numbers, parse_table

FORMATS = (
    "Matrix Market, Harwell-Boeing, MATLAB .mat, .npz, .npy, and text with triplets or a dense table; "
    "each also as .gz, .bz2 or .xz, or in a .tar.gz or .zip"
)
_NUMPY_MARK = b"\x93NUMPY"
_MOST_NAMES_LISTED = 12
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class InputError(Exception):
    """A file or an option that cannot be used. The message is one line."""


class Reader:
    """Reads ``FILE``, or the variable or member ``FILE:NAME``. Its ``remarks`` tell of each choice that it has made."""

    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self.remarks: list[str] = []

    def matrix(self, place: str, square: bool = True) -> Sparse:
        """Return a matrix as CSR."""

        def from_table(table: Table) -> Explicit:
            matrix, layout = matrix_of(table, self._hints, square)
            self.remarks.append(f"{place} is read as {layout}")
            return matrix

        try:
            found = self._read(place, "A", _is_matrix_shape, lambda text: from_table(parse_table(text)))
            if self._hints.layout == "triplets" and isinstance(found, np.ndarray) and found.ndim == 2:
                found = from_table(Table(found))
            matrix = sp.csr_array((as_square if square else as_matrix)(found, "the matrix"))
            if not min(matrix.shape):
                raise ValueError("the matrix is empty")
            return matrix.astype(working_dtype(matrix.dtype), copy=False)
        except Exception as error:
            raise _input_error(place, error) from None

    def vector(self, place: str, n: int) -> Array:
        """Return a vector of length n."""
        shapes = (n,), (n, 1), (1, n)
        try:
            values = self._read(place, "b", shapes.__contains__, lambda text: parse_list_of_numbers(text, n))
            if values.shape not in shapes:
                raise ValueError(f"the right-hand side must have {n} entries, but its shape is {values.shape}")
            return as_array(dense(values), "the right-hand side").ravel()
        except Exception as error:
            raise _input_error(place, error) from None

    def _read(
        self, place: str, role: str, fits: Callable[[tuple[int, ...]], bool], from_text: Callable[[str], Explicit]
    ) -> Explicit:
        """Return the array of a ``role``, A or b, which are also its usual names."""
        path, name = os.path.expanduser(place), ""
        if not os.path.exists(path):
            cuts = (mark.start() for mark in re.finditer(":", path))
            path, name = next(((path[:cut], path[cut + 1 :]) for cut in cuts if os.path.isfile(path[:cut])), (path, ""))
        content = decompressed(Path(path).read_bytes())
        if (files := members(content)) is not None:
            if "[Content_Types].xml" in files:
                raise ValueError(f"it is an office document. The formats that are read: {FORMATS}")
            member, _, name = name.partition(":")
            path, content = self._member(place, files, member, role, fits)
        found = _parsed(content, path, from_text)
        if isinstance(found, dict):
            suited = [each for each, value in found.items() if fits(value.shape)]
            # SuiteSparse's struct has solutions and coordinates too, which only their names tell apart.
            if "Problem.A" in found:
                suited = [each for each in found if each == f"Problem.{role}"]
            found = found[self._choice(place, found, name, suited)]
        elif name:
            raise ValueError(f"the file holds one array only, and nothing by the name {name!r}")
        return _with_sound_indices(found) if sp.issparse(found) else found

    def _member(
        self, place: str, files: dict[str, bytes], name: str, role: str, fits: Callable[[tuple[int, ...]], bool]
    ) -> tuple[str, bytes]:
        """The SuiteSparse collection keeps the matrix x in x/x.mtx or x/x.rb, and its right-hand side in x/x_b.mtx."""
        paths = {each: path for each in files if not (path := PurePosixPath(each)).name.startswith(".")}
        ending = "" if role == "A" else f"_{role}"
        suited = [each for each, path in paths.items() if path.suffix != ".txt"] or list(paths)
        usual = [each for each in suited if paths[each].stem == paths[each].parent.name + ending]
        if all(content.startswith(_NUMPY_MARK) for content in files.values()):
            suited = [each for each in suited if fits(np.load(io.BytesIO(files[each])).shape)]
        choice = self._choice(place, paths, name, usual or suited)
        return choice, decompressed(files[choice])

    def _choice(self, place: str, names: Iterable[str], wanted: str, suited: list[str]) -> str:
        names = list(names)
        if wanted:
            # The folder, the struct and the suffix may be left out.
            pattern = re.compile(rf"(.*[./])?{re.escape(wanted)}(\.[a-z]\w+)?")
            suited = [wanted] if wanted in names else list(filter(pattern.fullmatch, names))
        if len(suited) != 1:
            fault = f"nothing in it {f'is called {wanted!r}' if wanted else 'suits'}"
            listing = ", ".join(names[:_MOST_NAMES_LISTED]) + ", ..." * (len(names) > _MOST_NAMES_LISTED)
            advice = f"It holds {listing}. Name one as FILE:NAME" if names else "It holds no array"
            raise ValueError(f"{'the choice is ambiguous' if suited else fault}. {advice}")
        if len(names) > 1 and not wanted:
            self.remarks.append(f"{place} is read as {place}:{suited[0]}")
        return suited[0]


def _is_matrix_shape(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and min(shape) > 1


def _parsed(content: bytes, name: str, from_text: Callable[[str], Explicit]) -> Explicit | dict[str, Explicit]:
    if is_sparse_npz(content):
        return sp.load_npz(io.BytesIO(content))
    if content.startswith(_NUMPY_MARK):
        return np.load(io.BytesIO(content))
    if is_matlab(content, name):
        return matlab_variables(content)
    text = _decode(content)
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return parse_matrix_market(text)
    if is_harwell_boeing(text):
        return parse_harwell_boeing(text)
    if re.search(r"[\0-\x08]|\A\s*[{<]", text):
        raise ValueError(f"its format is none of those that are read: {FORMATS}")
    if len(re.findall(r"^# name: ", text, re.MULTILINE)) > 1:
        raise ValueError("it holds several variables in Octave's text format; save them with -v7")
    if re.search(r"(?im)^ *%+ *matrix *market +(matrix|vector) +(coordinate|array)", text):
        raise ValueError("the banner must be the first line, and begin with %%MatrixMarket")
    try:
        return from_text(text)
    except NoNumbers as error:
        raise ValueError(f"{error}. The formats that are read: {FORMATS}") from None


def _input_error(path: str, error: Exception) -> InputError:
    # SciPy's readers raise many types on a damaged file, and a user needs the same one line for each.
    cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error) or type(error).__name__
    return InputError(f"{path}: {' '.join(cause.split())}")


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
