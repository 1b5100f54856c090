"""Randomized Krylov solvers that replace `scipy.sparse.linalg` calls by changing one import.

The names below are the whole public interface; the modules that hold them are private.
"""

from .eigen import seigs, seigsh
from .errors import ConvergenceWarning
from .krylov import sarnoldi
from .linsolve import sfom, sgmres
from .matfun import sexpm_multiply, sfunm_multiply_krylov
from .monitoring import History, ProgressBar, Record, Status
from .orthogonalization import Adaptive, Select, Whitening
from .parallel.distributed import DistributedMatrix
from .sketches import SRHT, Gaussian, SparseSign

__version__ = "0.1.0"
