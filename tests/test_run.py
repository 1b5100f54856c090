"""``python -m scipy_sketch.run``, against plain ``python``."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import scipy_sketch

FAILING = """
import atexit, pickle, sys
class Own: pass
atexit.register(lambda: print(pickle.loads(pickle.dumps(Own)) is Own))
print(__name__, __file__, sys.argv, sys.path[0], sorted(globals()))
def fail(): raise KeyError(1)
fail()
"""
SOLVING = """
import pickle, sys, warnings
import numpy as np, scipy.linalg as la, scipy.sparse as sp
from scipy.sparse.linalg import eigsh, gmres
A = sp.diags_array(np.arange(1.0, 401))
print(pickle.loads(pickle.dumps(eigsh))(A, 1)[0].round(6), [eigsh(A, 1)[0].round(6) for _ in range(2)][1])
gmres(A, np.ones(400), maxiter=1, restart=2)
warnings.simplefilter("ignore")
la.solve_sylvester(np.eye(2), -np.eye(2), np.eye(2))
sys.exit(7)
"""


def python(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(Path(scipy_sketch.__file__).parents[1])}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("program", [["tools/__main__.py"], ["-m", "tools"], ["tools"]], ids=" ".join)
def test_a_program_cannot_tell(tmp_path, program):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "__main__.py").write_text(FAILING)
    plain = python(tmp_path, *program, "--report", "-h")
    assert plain[0] == 1
    assert python(tmp_path, "-m", "scipy_sketch.run", *program, "--report", "-h") == plain


def test_the_report_tells_what_was_taken_over(tmp_path):
    (tmp_path / "solve.py").write_text(SOLVING)
    status, output, report = python(tmp_path, "-m", "scipy_sketch.run", "--report", "solve.py")
    assert (status, output) == (7, "[400.] [400.]\n")
    assert re.search(r"eigsh: 2 calls, [\d.e-]+ s\n  size: 400 x 400, 400 nonzeros.*\n  plan: .*thread", report)
    assert re.search(r"gmres: 1 call.*\n.*\n.*\n  warning: did not converge", report)
    assert re.search(r"warning: \w+Warning: .*singular", report)


def test_the_report_says_if_nothing_was_taken_over(tmp_path):
    (tmp_path / "idle.py").write_text("def broken(:")
    status, _, report = python(tmp_path, "-m", "scipy_sketch.run", "--report", "idle.py")
    assert status == 1
    assert report.startswith(python(tmp_path, "idle.py")[2] + "scipy_sketch: nothing was taken over")


@pytest.mark.parametrize(("arguments", "cause"), [([], "no program"), (["-x"], "unknown option"), (["gone"], "open")])
def test_bad_usage_is_status_two(capsys, arguments, cause):
    from scipy_sketch.run import main

    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert cause in capsys.readouterr().err
