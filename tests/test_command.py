import gzip
import re
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from problems import drift

from scipy_sketch.command import race
from scipy_sketch.command.reading import read_matrix

TEXT = "%%MatrixMarket matrix coordinate real general\n% café\n2 2 3\n1 1 1.5\n2 1 -2e1\n2 2 4\n"


def residuals(output):
    return [float(value) for value in re.findall(r"gmres +[\d.]+ +\d+ +(\S+)", output)]


@pytest.fixture
def matrix_file(tmp_path):
    sp.save_npz(tmp_path / "A.npz", drift(300))
    return str(tmp_path / "A.npz")


def test_the_built_in_problem(capsys, monkeypatch):
    monkeypatch.setattr(race, "_BUILT_IN_POINTS", 20)
    assert race.main([]) == 0
    output = capsys.readouterr().out
    assert "ratio: " in output
    assert [value <= 1e-8 for value in residuals(output)] == [True, True]


@pytest.mark.parametrize("preconditioner", ["jacobi", "ilu", "amg"])
def test_options(matrix_file, tmp_path, capsys, preconditioner):
    np.savetxt(tmp_path / "b.txt", np.arange(300))
    options = [
        "--rhs",
        str(tmp_path / "b.txt"),
        "--restart",
        "30",
        "--rtol",
        "1e-11",
        "--preconditioner",
        preconditioner,
    ]
    assert race.main([matrix_file, *options]) == 0
    assert max(residuals(capsys.readouterr().out)) <= 1e-11


def test_non_convergence_is_shown(matrix_file, capsys):
    assert race.main([matrix_file, "--restart", "2", "--maxiter", "1"]) == 1
    assert "not converged" in capsys.readouterr().out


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
    "matrix", [drift(5, complex), drift(5).toarray(), drift(5) + drift(5).T, sp.eye_array(3, dtype=int)]
)
def test_what_scipy_writes_is_read_back(tmp_path, matrix):
    scipy.io.mmwrite(tmp_path / "A.mtx", matrix)
    assert abs(read_matrix(str(tmp_path / "A.mtx")) - matrix).max() < 1e-15


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"1,2\n3,4\n", "banner"),
        (b"PK\x03\x04 damaged", "zip"),
        (gzip.compress(TEXT.encode(), mtime=0)[:30], "ended before"),
        (TEXT.replace("1.5", "1,5").encode(), "line 4, '1 1 1,5'"),
        (TEXT.replace("1.5", "nan").encode(), "NaN"),
        (TEXT.replace("2 2 3", "2 3 3").encode(), "square"),
        (TEXT.replace("2 2 3", "2 2 4").encode(), "Truncated"),
    ],
)
def test_a_bad_file_gives_one_line(tmp_path, capsys, content, cause):
    if content is not None:
        (tmp_path / "A.mtx").write_bytes(content)
    assert race.main([str(tmp_path / "A.mtx")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "A.mtx" in line
    assert cause in line


def test_amg_without_pyamg_names_the_extra(matrix_file, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    assert race.main([matrix_file, "--preconditioner", "amg"]) == 2
    assert "scipy-sketch[amg]" in capsys.readouterr().err
