"""Matrices from MATLAB, the Harwell-Boeing collection, archives and plain text, and right-hand sides from pandas."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from scipy_sketch.command import archives
from scipy_sketch.command.layouts import Hints
from scipy_sketch.command.reading import InputError, Reader

A = sp.csc_array([[1.5, 0, 0, 2, 0], [-20, 4, 0, 0, 0], [0, 0, 3, 0, 1e-3], [0, 7, 0, 5, 0], [0, 0, 0, 0, 6]])
B = np.array([0.0, -2.5, 30, 4, 5])
ENTRIES = A.tocoo()


@pytest.fixture
def read(tmp_path):
    def reading(content, name="", n=None, square=True, **hints):
        (tmp_path / "f.mat").write_bytes(content.encode() if isinstance(content, str) else content)
        reader, place = Reader(Hints(**hints)), str(tmp_path / "f.mat") + (name and f":{name}")
        return reader.matrix(place, square).toarray() if n is None else reader.vector(place, n)

    return reading


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def matlab(format="5", **variables):
    return written(scipy.io.savemat, variables, format=format, do_compression=True)


def tar(files):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.mtx", content)
        archive.writestr("__MACOSX/._A.mtx", b"\0\5")
    return file.getvalue()


def by_scipy_as_harwell_boeing():
    scipy.io.hb_write(file := io.StringIO(), A)
    return file.getvalue()


def triplets(form, base=0, header=""):
    lines = zip(range(A.nnz), ENTRIES.row + base, ENTRIES.col + base, ENTRIES.data, strict=True)
    return header + "".join(form.format(*each) + "\n" for each in lines)


def table(index, header):
    rows = (",".join([str(number)] * index + [str(each) for each in row]) for number, row in enumerate(A.toarray()))
    return "\n".join([header, *rows])


MARKET, COLUMN = written(scipy.io.mmwrite, A), written(scipy.io.mmwrite, B[:, None])
PROBLEM = matlab(Problem={"name": "x/y", "A": A, "Zeros": 0 * A, "b": B[:, None], "x": B + 1, "aux": {"M": 2 * A}})
COLLECTION = tar({"y/y_b.mtx": COLUMN, "y/y_x.mtx": MARKET, "y/y.mtx": MARKET, "y/y_notes.txt": b"words"})
FORMS = {
    "bz2": bz2.compress(MARKET),
    "xz": lzma.compress(MARKET),
    "zip": zipped(MARKET),
    "collection": COLLECTION,
    "tar": tar({"README.txt": b"words", "A.rua": by_scipy_as_harwell_boeing().encode()}),
    "matlab": matlab(K=A, b=B, n=5, title="words"),
    "matlab 4": matlab("4", K=A),
    "dense matlab": matlab(K=A.toarray()),
    "problem": PROBLEM,
    "savez": written(np.savez, K=A.toarray(), f=B),
    "harwell-boeing": by_scipy_as_harwell_boeing(),
    "from 0": triplets("{1} {2} {3}"),
    "from 1": triplets("{1:e}\t{2:e}\t{3}", 1),
    "sizes": triplets("{1} {2} {3}", 1, f"5 5 {A.nnz}\n"),
    "named": triplets("{1};{2};{3}", 1, "title\n\nrow;column;value\n"),
    "reordered": triplets("{3},{2},{1}", 0, "value,col,row\n"),
    "numbered": triplets("{0},{1},{2},{3}", 0, "id,row,col,data\n"),
    "unsorted index": triplets("1{2}{1} {1} {2} {3}", 0, " row col data\n"),
    "labelled": triplets("{1},{2},{3}", 0, "0,1,2\n"),
    "indexed": triplets("{0},{1},{2},{3}", 0, ",row,col,data\n"),
    "table": table(False, "# words"),
    "frame": table(True, ",0,1,2,3,4"),
    "frame without index": table(False, "0,1,2,3,4"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_matrix(read, form):
    np.testing.assert_array_equal(read(FORMS[form]), A.toarray())


@pytest.mark.parametrize(
    "content",
    [
        PROBLEM,
        COLLECTION,
        FORMS["matlab"],
        FORMS["savez"],
        ",0\n0,0.0\n1,-2.5\n2,30.0\n3,4.0\n4,5.0\n",
        ",load\r\n0,0\r\n1,-2.5\r\n2,30\r\n3,4\r\n4,5\r\n",
        "\t0\n0\t0.0\n1\t-2.5\n2\t30.0\n3\t4.0\n4\t5.0\n",
        '"","x"\n"1",0\n"2",-2.5\n"3",30\n"4",4\n"5",5\n',
        "node,load\n1,0\n2,-2.5\n3,30\n4,4\n5,5\n",
        "0,0.0\n1,-2.5\n2,30.0\n3,4.0\n4,5.0\n",
        "0\n0.0\n-2.5\n30.0\n4.0\n5.0\n",
    ],
    ids=range(11),
)
def test_each_form_gives_the_right_hand_side(read, content):
    np.testing.assert_array_equal(read(content, n=5), B)


def test_variables_and_members_can_be_named(read):
    np.testing.assert_array_equal(read(matlab(K=A, M=1j * A), "M"), 1j * A.toarray())
    for name in ("M", "Problem.aux.M"):
        np.testing.assert_array_equal(read(PROBLEM, name), 2 * A.toarray())
    np.testing.assert_array_equal(read(COLLECTION, "y_x"), A.toarray())
    np.testing.assert_array_equal(read(tar({"a.mat": matlab(K=A, M=2 * A)}), "a:K"), A.toarray())


def harwell_boeing(kind, formats, *sections, sides=""):
    cards = [each.count("\n") + 1 for each in sections] + [0, 0]
    counts = "".join(f"{each:14}" for each in [sum(cards), *cards[:4]])
    return "\n".join(["title", counts, f"{kind}{2:25}{2:14}{3:14}", formats, *[sides] * bool(sides), *sections])


@pytest.mark.parametrize(
    ("kind", "form", "values", "expected"),
    [
        ("RSA", "(1P,2D9.2)", " 1.50D+00-2.00D+01\n 4.00-100", [[1.5, -20], [-20, 4e-100]]),
        ("rua", "(1P3F6.1)", "  15.0-200.0  40.0", [[1.5, 0], [-20, 4]]),
        ("RUA", "(3(1X,E7.1))", " 0.1E 01-0.2E 01 0.4E-01", [[1, 0], [-2, 0.04]]),
        ("isa", "(3I2)", " 1-2 4", [[1, -2], [-2, 4]]),
        ("CHA", "(6F4.1)", " 1.0 0.0 2.0-3.0 4.0 0.0", [[1, 2 + 3j], [2 - 3j, 4]]),
        ("PSA", "", "", [[1, 1], [1, 1]]),
    ],
)
def test_the_kinds_and_fields_of_harwell_boeing(read, kind, form, values, expected):
    np.testing.assert_array_equal(read(harwell_boeing(kind, f"(3I1)  (3I5)  {form}", "134", "1 2 2", values)), expected)


def test_harwell_boeing_with_a_right_hand_side_and_its_solution(read):
    text = harwell_boeing(
        "RUA", "(3I2)(3I2)(3F4.1)(2F4.1)", "1 3 4", "1 2 2", "1. 2. 3.", "7. 8.\n7. -2.", sides="FNX 1 0"
    )
    np.testing.assert_array_equal(read(text), [[1, 0], [2, 3]])
    np.testing.assert_array_equal(read(text, n=2), [7, 8])


def test_hints_settle_what_is_ambiguous(read):
    text = "1 1 5\n2 2 6\n1 2 7\n"
    np.testing.assert_array_equal(read(text, layout="table"), [[1, 1, 5], [2, 2, 6], [1, 2, 7]])
    np.testing.assert_array_equal(read(text, layout="triplets"), [[5, 7], [0, 6]])
    stored = written(np.save, np.loadtxt(io.StringIO(text)))
    np.testing.assert_array_equal(read(stored, layout="triplets"), [[5, 7], [0, 6]])
    np.testing.assert_array_equal(read(text, index_base=0), [[0, 0, 0], [0, 5, 7], [0, 0, 6]])
    np.testing.assert_array_equal(read("i j re im\n0 2 1 -1\n", square=False), [[0, 0, 1 - 1j]])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (matlab(K=A, M=A), {}, "ambiguous. It holds K, M. Name one as FILE:NAME"),
        (matlab(K=A), {"name": "M"}, "nothing in it is called 'M'"),
        (matlab(K=A), {"n": 5}, "nothing in it suits"),
        (matlab(K=A)[:-9], {}, "cut short"),
        (b"MATLAB 7.3 MAT-file".ljust(600), {}, "-v7"),
        (MARKET, {"name": "A"}, "one array only"),
        (tar({"a.mtx": MARKET, "b.mtx": MARKET}), {}, "ambiguous. It holds a.mtx, b.mtx"),
        (b"\x89HDF\r\n\x1a\n\0\0", {}, "Matrix Market, Harwell-Boeing, MATLAB"),
        ('{"A": "words"}', {}, "Matrix Market, Harwell-Boeing, MATLAB"),
        ("# name: A\n1 1 1\n# name: B\n2 2 2\n", {}, "Octave"),
        (MARKET[1:], {}, "banner"),
        ("1 1 5\n2 2 6\n1 2 7\n", {}, "layout is ambiguous"),
        (FORMS["from 0"], {"square": False}, "layout is ambiguous"),
        (triplets("{1} {2} {3}", 2), {}, "index base is ambiguous"),
        (FORMS["from 0"], {"index_base": 1}, "an index is 0"),
        (FORMS["from 0"] + "1e12 1 1", {}, "too large"),
        (FORMS["from 0"] + "1.5 1 1", {}, "no square table, nor triplets"),
        (FORMS["from 0"] + "1 1", {}, "line 10, '1 1', has 2 cells"),
        ("0,0,n/a\n" + triplets("{1},{2},{3}"), {}, "line 1.*'n/a' is not a plain number"),
        (triplets("{0},{1},{2},{3}"), {}, "may number the lines"),
        (triplets("{1},{2},{3},{3}", 0, "row,col,K,M\n"), {}, "values are ambiguous"),
        (triplets("{1},{2},7", 0, "0,1,2\n"), {}, "if it is a header"),
        (triplets("{1} {2} {3}", 1, "5 5 12\n"), {}, "calls for 12 entries"),
        (b"% words\n" + MARKET, {}, "banner must be the first line"),
        (matlab(Problem={"A": A, "x": B}), {"n": 5}, "nothing in it suits"),
        ("Load vector\n1,5\n2,25\n", {"n": 2}, "decimal comma"),
        (",b\n0,\n1,\n", {"n": 2}, "lacks a value"),
        (FORMS["named"].replace(".", ","), {}, "decimal comma"),
        (FORMS["harwell-boeing"][:-40], {}, "cut short"),
        (harwell_boeing("RUE", "(3I2)(3I2)(3F4.1)", "1 3 4", "1 2 2", "1. 2. 3."), {}, "not assembled"),
        (harwell_boeing("RUA", "(3I2)(3I2)(3F4.1)", "1 3 4", "1 2 3", "1. 2. 3."), {}, "row index"),
        (harwell_boeing("RUA", "(3I2)(3I2)(3F4.1)", "1 5 4", "1 2 2", "1. 2. 3."), {}, "pointers must rise"),
        (harwell_boeing("RUA", "(3I2)(3I2)(3F4.1)", "1 3 4", "1 2 2", "1. 2. 30"), {}, "'30' is ambiguous"),
        (",b\n1,1.5\n0,2.5\n", {"n": 2}, "order of the rows is ambiguous"),
        ("0,5\n1,5\n", {"n": 2}, "decimal comma"),
        ("0\n1\n2\n", {"n": 2}, "may be a header"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_what_cannot_be_read_is_named(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    "content", [gzip.compress(MARKET), FORMS["bz2"], FORMS["zip"], COLLECTION, PROBLEM], ids=range(5)
)
def test_no_file_unpacks_beyond_the_limit(read, monkeypatch, content):
    monkeypatch.setattr(archives, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="more than the limit"):
        read(content)


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_a_long_file_is_read_whole_and_its_faults_are_found(read, delimiter):
    text = "".join(delimiter.join([str(row), str(row), f"{row}.5"]) + "\n" for row in range(300))
    for ending in ("", "\n# the end"):
        np.testing.assert_array_equal(read(text + ending), np.diag(np.arange(300) + 0.5))
    with pytest.raises(InputError, match=r"line 291.*'2O'"):
        read(text.replace("290.5", "2O"))
