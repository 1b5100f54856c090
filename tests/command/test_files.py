"""The command's readers."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from problems import drift

from scipy_sketch.command import race
from scipy_sketch.command.layouts import Hints
from scipy_sketch.command.reading import InputError, Reader

TEXT = "%%MatrixMarket matrix coordinate real general\n% café\n2 2 3\n1 1 1.5\n2 1 -2e1\n2 2 4\n"


def read_matrix(path, square=True, **hints):
    return Reader(Hints(**hints)).matrix(str(path), square)


def read_vector(path, n):
    return Reader(Hints()).vector(str(path), n)


def market(words, *lines):
    return "\n".join([f"%%MatrixMarket matrix {words}", *lines]).encode()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        ("\n" + TEXT.upper().replace("1.5", "+0.15D+01").replace(" ", "\t").strip()).encode(),
    ],
)
def test_matrix_market_files_as_people_save_them(tmp_path, content):
    (tmp_path / "A.mtx").write_bytes(content)
    np.testing.assert_array_equal(read_matrix(str(tmp_path / "A.mtx")).toarray(), [[1.5, 0], [-20, 4]])


@pytest.mark.parametrize(
    "matrix",
    [
        drift(5, complex),
        drift(5).toarray(),
        drift(5) + drift(5).T,
        sp.eye_array(3, dtype=int),
        sp.eye_array(3, dtype=np.uint32),
        np.eye(3, dtype=np.uint64),
        drift(5) - drift(5).T,
        (1j * (drift(5) - drift(5).T)).toarray(),
        1j * (drift(5) - drift(5).T),
    ],
)
def test_what_scipy_writes_is_read_back(tmp_path, matrix):
    scipy.io.mmwrite(tmp_path / "A.mtx", matrix)
    assert abs(read_matrix(str(tmp_path / "A.mtx")) - matrix).max() < 1e-15


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"1,2\n3,4\n5,6\n", "no square table"),
        (b"PK\x03\x04 damaged", "zip"),
        (gzip.compress(TEXT.encode(), mtime=0)[:30], "ended before"),
        (TEXT.replace("1.5", "1,5").encode(), "line 4, '1 1 1,5'"),
        (TEXT.replace("1.5", "nan").encode(), "NaN"),
        (TEXT.replace("2 2 3", "2 3 3").encode(), "square"),
        (TEXT.replace("2 2 3", "2 2 4").encode(), "cut short after 3 of 4"),
        (market("array real symmetric", "3 3", "1", "2", "3", "4"), "cut short after 4 of 6"),
        (market("array real skew-symmetric", "3 3", "1", "2"), "cut short after 2 of 3"),
        (market("array real symmetric", "2 2", "1", "2", "2", "4"), "one triangle only"),
        (market("array real symmetric", "2 3", "1", "2", "3"), "must be square"),
        (market("array real general", "0 0"), "empty"),
        (market("array complex general", "0 3"), "empty"),
        (market("array real general"), "banner"),
        (market("array real general", "2 two"), "numbers of rows, columns"),
        (market("coordinate real symmetric", "2 2 3", "1 1 2", "2 1 1", "1 2 1"), "both triangles"),
        (market("coordinate pattern symmetric", "2 2 2", "2 1", "1 2"), "both triangles"),
        (market("coordinate real skew-symmetric", "2 2 1", "1 1 2"), "diagonal is not zero"),
        (market("coordinate real general", "2 2 1", "3 1 2"), "out of bounds"),
    ],
)
def test_a_bad_file_gives_one_line(tmp_path, capsys, content, cause):
    if content is not None:
        (tmp_path / "A.mtx").write_bytes(content)
    assert race.main([str(tmp_path / "A.mtx")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "A.mtx" in line
    assert cause in line


def test_a_symmetric_file_may_list_either_triangle(tmp_path):
    (tmp_path / "A.mtx").write_bytes(market("coordinate real symmetric", "3 3 3", "1 1 2", "1 2 5", "3 2 7"))
    np.testing.assert_array_equal(read_matrix(str(tmp_path / "A.mtx")).toarray(), [[2, 5, 0], [5, 0, 7], [0, 7, 0]])


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("indices", "indptr"), [([0, 10**8], [0, 1, 2]), ([0, -7], [0, 1, 2]), ([0, 1], [0, 10**8, 0])]
)
def test_an_index_out_of_range_is_refused(tmp_path, layout, indices, indptr):
    data = np.ones((2, 1, 1) if layout == "bsr" else 2)
    np.savez(tmp_path / "A.npz", format=layout, shape=[2, 2], data=data, indices=indices, indptr=indptr)
    with pytest.raises(InputError, match="out of range"):
        read_matrix(str(tmp_path / "A.npz"))


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n30\n",
        "# b\n1.5 -2  3e1 # last\n",
        "load\r\n1.5\r\n-2\r\n30\r\n",
        'Table 1,,\n,,\n"load, in N",,\n"1.5",,\n-2,,\n\n+3D1,,\n',
        "1.5,-2,30",
        "2024 load case\n1.5 -2 30",
        "\tload vector\n1.5 -2 30",
        "% Matrix Market export\n1.5\n-2\n30",
        "1.5, -2, 30,\n",
        "sep=;\nx;y;z\n1.5;-2;30\n",
        "1.5\t-2\t30\n",
    ],
)
def test_right_hand_sides_as_people_save_them(tmp_path, text):
    (tmp_path / "b.csv").write_bytes(text.encode())
    np.testing.assert_array_equal(read_vector(str(tmp_path / "b.csv"), 3), [1.5, -2, 30])


def test_a_complex_right_hand_side_as_numpy_saves_it(tmp_path):
    np.savetxt(tmp_path / "b.txt", b := np.array([1 - 2j, 0.5, -3e-9j]))
    np.testing.assert_array_equal(read_vector(str(tmp_path / "b.txt"), 3), b)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2\n3\n", "line 1, '1,5', is ambiguous: it may be a decimal comma"),
        ("1,5;2;3\n", "decimal comma"),
        ("1,5 2,5 3,5\n", "decimal comma"),
        ('load\n"1,500"\n2\n3\n', "line 2.*decimal comma"),
        ("0,1.5\n2,2.5\n1,3.5\n", "one column or one row"),
        ("1;;2;3\n", "'' is not a plain number"),
        ("1\ntwo\n3\n", "line 2.*'two' is not a plain number"),
        ("1\n(2.5)\n3\n", "line 2.*not a plain number"),
        ("1.5 N\n2 N\n3 N\n", "line 1"),
        ("load\n", "not a plain number"),
        ("1\n2\n", "must have 3 entries"),
        ("1\nnan\n3\n", "NaN"),
    ],
)
def test_an_ambiguous_right_hand_side_is_refused(tmp_path, text, cause):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_vector(str(tmp_path / "b.csv"), 3)
