"""A direct solve in a process of its own, since nothing else can stop a factorization."""

import faulthandler
import pickle
import subprocess
import sys
import time
import warnings
from typing import NamedTuple

from scipy.sparse.linalg import MatrixRankWarning, spsolve

from ..aliases import Array, Sparse
from ..linsolve import sspsolve

_MARK = b"\0result\0"


class DirectRun(NamedTuple):
    """The time and the solution, or else a remark on why there is none."""

    seconds: float
    x: Array | None
    remark: str = ""


def solve_within(seconds: float, A: Sparse, b: Array, is_ours: bool) -> DirectRun:
    """Run `sspsolve` or SciPy's ``spsolve``."""
    command = [sys.executable, "-c", f"from {__name__} import _serve; _serve()"]
    done = subprocess.run(command, input=pickle.dumps((seconds, A, b, is_ours)), capture_output=True, check=False)
    if not done.returncode:
        # SuperLU may have printed something before it.
        return pickle.loads(done.stdout.partition(_MARK)[2])
    complaint = done.stderr.decode(errors="replace").strip()
    if "Timeout (" in complaint:
        return DirectRun(seconds, None, f"stopped after {seconds:.3g} s")
    cause = complaint.rpartition("\n")[2] or f"its process ended with status {done.returncode}"
    return DirectRun(seconds, None, f"failed: {cause}")


def _serve() -> None:
    seconds, A, b, is_ours = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("error", MatrixRankWarning)
    faulthandler.dump_traceback_later(seconds, exit=True)
    start = time.perf_counter()
    x = (sspsolve if is_ours else spsolve)(A, b)
    run = DirectRun(time.perf_counter() - start, x)
    faulthandler.cancel_dump_traceback_later()
    sys.stdout.buffer.write(_MARK + pickle.dumps(run))
