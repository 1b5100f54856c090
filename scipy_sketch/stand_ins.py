"""The solvers as `patch_scipy` puts them in, for programs that were written for SciPy's habits."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.sparse.linalg import factorized, splu, spsolve

from . import eigen, linsolve
from .errors import NonFiniteError
from .krylov.starts import Certify
from .linsolve.direct.front import factorize_like_splu, solve_like_spsolve
from .linsolve.direct.repeats import LastFactors, LastMatrix
from .options import Options

Function = Callable[..., Any]


class Repeats(NamedTuple):
    """Where time loops keep the work on their matrix, while a patch lasts."""

    matrix: LastMatrix | None = None
    factors: LastFactors | None = None


repeats = Repeats()


def _in_place_of(solver: Function) -> Callable[[Function], Function]:
    def decorate(stand_in: Function) -> Function:
        functools.update_wrapper(stand_in, solver)
        stand_in.__module__ = __name__  # where a pickle will look for it
        return stand_in

    return decorate


def _trusting_warm_starts(solver: Function) -> Function:
    @_in_place_of(solver)
    def stand_in(*arguments: Any, certify: object = Certify.UNLESS_WARM, **keywords: Any) -> Any:
        return solver(*arguments, certify=certify, **keywords)

    return stand_in


def _passing_on_nan(solver: Function, scipys: Function) -> Function:
    """A line search or a loop over data with gaps may count on SciPy to take NaN, and to give it back."""

    @_in_place_of(solver)
    def stand_in(*arguments: Any, **keywords: Any) -> Any:
        try:
            return solver(*arguments, **keywords)
        except NonFiniteError:
            ours = ("recycle", "monitor", "workers")
        return scipys(*arguments, **{name: value for name, value in keywords.items() if name not in ours})

    return stand_in


@functools.wraps(linsolve.sspsolve)
def _remembering_spsolve(
    A: Any,
    b: Any,
    permc_spec: Any = None,
    use_umfpack: bool = True,
    *,
    recycle: Any = None,
    monitor: Any = None,
    workers: Any = None,
) -> Any:
    return solve_like_spsolve(A, b, permc_spec, recycle, Options(monitor=monitor, workers=workers), repeats.matrix)


@functools.wraps(linsolve.ssplu)
def _remembering_splu(
    A: Any,
    permc_spec: Any = None,
    diag_pivot_thresh: Any = None,
    relax: Any = None,
    panel_size: Any = None,
    options: Any = None,
) -> Any:
    return factorize_like_splu(A, (permc_spec, diag_pivot_thresh, relax, panel_size, options), repeats.factors)


@functools.wraps(linsolve.sfactorized)
def _remembering_factorized(A: Any) -> Any:
    return _remembering_splu(A).solve


seigs = _trusting_warm_starts(eigen.seigs)
seigsh = _trusting_warm_starts(eigen.seigsh)
sspsolve = _passing_on_nan(_remembering_spsolve, spsolve)
ssplu = _passing_on_nan(_remembering_splu, splu)
sfactorized = _passing_on_nan(_remembering_factorized, factorized)
