import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_solver_under_mpiexec(ranks):
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if not (mpiexec and importlib.util.find_spec("mpi4py")):
        pytest.skip("needs the mpi extra and mpiexec")
    # With "-m mpi4py" a failing rank aborts the others, and the launcher's own time-out ends a hang.
    command = [
        mpiexec,
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        str(Path(__file__).parents[1] / "across_ranks" / "run.py"),
    ]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "180"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200, check=False)
    assert result.returncode == 0, result.stderr
    assert "all checks passed" in result.stdout
