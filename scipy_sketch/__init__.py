"""Randomized Krylov solvers that replace `scipy.sparse.linalg` calls by changing one import.

The names below are the whole public interface; the modules that hold them are private.
"""

from .startup.sitecustomize import runner_is_starting as _runner_is_starting

# The runner leaves it to its program when NumPy is loaded, and with what path and variables.
if not _runner_is_starting():
    from .eigen import seigs, seigsh, slobpcg
    from .errors import ConvergenceWarning
    from .krylov import sarnoldi
    from .linsolve import (
        RecycledSpace,
        sbicgstab,
        scg,
        sfactorized,
        sfom,
        sgcrotmk,
        sgmres,
        slgmres,
        sminres,
        ssplu,
        sspsolve,
    )
    from .matfun import sexpm_multiply, sfunm_multiply_krylov
    from .monitoring import History, ProgressBar, Record, Status
    from .orthogonalization import Adaptive, Select, Whitening
    from .parallel.distributed import DistributedMatrix
    from .patching import patch_scipy
    from .qr import sbiorthogonalize, slstsq, sqr
    from .sketches import SRHT, Gaussian, SparseSign
    from .svd import ssvds
    from .sylvester import LowRank, ssolve_continuous_lyapunov, ssolve_sylvester

__version__ = "0.1.0"

__all__ = [
    "SRHT",
    "Adaptive",
    "ConvergenceWarning",
    "DistributedMatrix",
    "Gaussian",
    "History",
    "LowRank",
    "ProgressBar",
    "Record",
    "RecycledSpace",
    "Select",
    "SparseSign",
    "Status",
    "Whitening",
    "patch_scipy",
    "sarnoldi",
    "sbicgstab",
    "sbiorthogonalize",
    "scg",
    "seigs",
    "seigsh",
    "sexpm_multiply",
    "sfactorized",
    "sfom",
    "sfunm_multiply_krylov",
    "sgcrotmk",
    "sgmres",
    "slgmres",
    "slobpcg",
    "slstsq",
    "sminres",
    "sqr",
    "ssolve_continuous_lyapunov",
    "ssolve_sylvester",
    "ssplu",
    "sspsolve",
    "ssvds",
]
