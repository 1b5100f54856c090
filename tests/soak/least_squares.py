"""`slstsq`, against SciPy's solution in double precision."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import eps, gaussian, relative_error, with_singular_values

from scipy_sketch import slstsq

from .judging import Counted

METHODS = ["LAPACK", "refined normal equations", "sketch and precondition"]


def run(trial):
    rng, (n, m) = trial.rng, trial.pick("shape", (60, 50), (2000, 4), (3000, 30), (9000, 40))
    dtype, seed = trial.pick("dtype", float, complex, np.float32), int(trial.rng.integers(999))
    condition, cond, units = trial.pick("condition", 3, eps(dtype) ** -0.4), None, np.ones(m)
    values, spoiler = np.geomspace(1, 1 / condition, m), trial.pick("spoiler", None, "cond", "twin", "unit")
    if spoiler == "cond":
        values[m // 2 :] /= 1.5
        cond = (values[m // 2 - 1] * values[m // 2]) ** 0.5
    A = with_singular_values(n, values, dtype, seed)
    if spoiler == "twin":
        A[:, -1] = A[:, 0]
    b = (A @ gaussian(m, dtype, seed) + trial.pick("noise", 0, 1e-3) * values[-1] * rng.standard_normal(n)).astype(
        dtype
    )
    wide = np.result_type(dtype, float)
    exact = la.lstsq(A.astype(wide), b.astype(wide), cond or 30 * eps(dtype))[0]
    if spoiler == "unit":
        units[0] = trial.pick("unit", 0.03, 0.3) / eps(dtype) / condition
        A = (A * units).astype(dtype)
    given = trial.pick("form", np.asarray, np.asarray, sp.csr_array, Counted)(A)
    ours, theirs = trial.ours(slstsq, given, b, cond), trial.theirs(la.lstsq, A, b, cond)
    theirs = theirs._replace(products=2 * m)

    def error_of(result):
        return relative_error(result[0] * units, exact)

    # Uneven units or a cutoff at eps may spoil an SVD, and we only promise to lose no more than SciPy.
    loss = error_of(theirs.result) if spoiler in ("unit", "twin") else 0
    trial.judge(ours, theirs, error_of, 300 * eps(dtype) * condition + 2 * loss)
