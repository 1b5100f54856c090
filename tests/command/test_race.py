import re
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from problems import drift, grid, tridiagonal

from scipy_sketch.command import race, tasks
from scipy_sketch.command.arguments import TASKS
from scipy_sketch.command.direct import DirectRun, solve_within


def residuals(output):
    return [float(value) for value in re.findall(r"^(?:s|SciPy )\w+ +[\d.]+ +[\d-]+ +(\S+)", output, re.MULTILINE)]


@pytest.fixture(autouse=True)
def one_turn_each(monkeypatch):
    monkeypatch.setattr(race, "_MOST_REPEATS", 1)
    monkeypatch.setattr(race, "solve_within", lambda *_: DirectRun(1.0, None, "skipped"))  # each takes an interpreter


@pytest.fixture
def matrix_file(tmp_path):
    sp.save_npz(tmp_path / "A.npz", drift(300))
    return str(tmp_path / "A.npz")


@pytest.mark.parametrize("task", TASKS)
def test_the_built_in_problems(capsys, monkeypatch, task):
    monkeypatch.setitem(tasks._BUILT_IN_POINTS, task, 12)
    assert race.main([] if task == "solve" else ["--task", task]) == 0
    output = capsys.readouterr().out
    assert re.search(r"plan: \w.*thread.*\nratio: ", output)
    assert ("fastest other solver" in output) == (task == "solve")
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


def test_amg_without_pyamg_names_the_extra(matrix_file, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    assert race.main([matrix_file, "--preconditioner", "amg"]) == 2
    assert "scipy-sketch[amg]" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        "K.npz --task eigsh -k 3 --sigma -1e-3 --mass M.npz",
        "K.npz --task eigsh --which sa --tol 1e-12",
        "K.npz --task eigs -k 2 --sigma 1+0.01j",
        "tall.npz --task svds -k 2",
        "K.npz --task expm --time -2e0j --rhs b.npy",
    ],
)
def test_tasks_on_files(tmp_path, monkeypatch, capsys, options):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("K.npz", tridiagonal(60))
    sp.save_npz("M.npz", tridiagonal(60, 1, 4, 1))
    sp.save_npz("tall.npz", drift(60)[:, :25])
    np.save("b.npy", np.ones(60))
    assert race.main(options.split()) == 0
    output = capsys.readouterr().out
    assert [value < 1e-11 for value in residuals(output)] == [True, True]
    assert float(re.search(r"differ by (\S+)", output)[1]) < 1e-10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-k 3", "-k does not apply to --task solve"),
        ("--task eigs --restart 200", "--restart does not apply"),
        ("--task svds --sigma 1", "--sigma does not apply"),
        ("--task expm --tol 1e-3", "--rtol does not apply"),
        ("--task eigsh --time 1", "--time does not apply"),
        ("--task eigsh", "not Hermitian"),
        ("--task eigs --which SA", "--which must be one of"),
        ("--task eigs -k 299", "-k must be at most 298"),
        ("--task eigs -k 0", "'-k' must be positive"),
        ("--task expm --time nan", "--time contains NaN"),
    ],
)
def test_an_option_that_does_not_fit_is_an_error(matrix_file, capsys, options, cause):
    assert race.main([matrix_file, *options.split()]) == 2
    assert cause in capsys.readouterr().err


def test_an_eigensolver_that_gives_up_is_shown(matrix_file, capsys):
    assert race.main([matrix_file, "--task", "eigs", "--maxiter", "1"]) == 1
    assert capsys.readouterr().out.count("not converged") == 2


def test_released_abbreviations_still_work(matrix_file, capsys):
    assert race.main([matrix_file, "--t", "1e-3", "--ma=7"]) == 0
    assert "rtol 0.001" in capsys.readouterr().out


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_on_a_terminal_only(matrix_file, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    race.main([matrix_file])
    assert ("SciPy gmres: running" in capsys.readouterr().err) == terminal


def test_the_direct_solvers_are_shown(matrix_file, capsys, monkeypatch):
    monkeypatch.setattr(race, "solve_within", solve_within)
    assert race.main([matrix_file]) == 0
    found = re.findall(r"^(SciPy's spsolve|sspsolve): [\d.]+ s, true residual ([^,\s]+)", capsys.readouterr().out, re.M)
    assert [(name, float(value) < 1e-13) for name, value in found] == [("SciPy's spsolve", True), ("sspsolve", True)]


def test_a_factorization_is_stopped_at_its_limit():
    assert solve_within(0.05, grid(50, 50, 50), np.ones(50**3), False)[1:] == (None, "stopped after 0.05 s")


def test_a_singular_matrix_is_a_remark():
    assert "singular" in solve_within(10, sp.csr_array(np.ones((2, 2))), np.ones(2), False).remark


def test_the_choices_of_the_reader_are_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A = sp.coo_array(drift(30))
    np.savetxt("A.txt", np.c_[A.row + 1, A.col + 1, A.data])
    assert race.main(["A.txt"]) == 0
    assert "A.txt is read as triplets, counted from 1, since no index is 0" in capsys.readouterr().out
    race.main(["A.txt", "--index-base", "0", "--layout", "triplets", "--maxiter", "1"])
    assert "n = 31" in capsys.readouterr().out
