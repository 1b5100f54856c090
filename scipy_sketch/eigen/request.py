"""The arguments of `seigs` and `seigsh`, checked."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .. import validation as check
from ..aliases import DType, Matrix
from ..errors import warn
from ..krylov.starts import Certify, as_certify
from ..validation import complex_if, is_explicit, working_dtype

_GENERAL = ("LM", "SM", "LR", "SR", "LI", "SI")
_HERMITIAN = ("LM", "SM", "LA", "SA", "BE")


class Request(NamedTuple):
    """An eigenproblem. `checked` brings the fields into standard form."""

    hermitian: bool
    A: Matrix
    k: int
    M: Matrix
    sigma: complex | None
    which: str
    v0: Any = None
    ncv: int | None = None
    maxiter: int | None = None
    tol: float = 0.0
    return_eigenvectors: bool = True
    Minv: Matrix = None
    OPinv: Matrix = None
    part: str | None = None
    mode: str = "normal"
    method: str = "krylov-schur"
    block_size: int = 1
    accelerate: str | None = "auto"
    certify: Any = True
    #: ``subset_by_value``.
    interval: Any = None

    @property
    def dtype(self) -> DType:
        return complex_if(self.M is not None and self.M.dtype.kind == "c", working_dtype(self.A.dtype))

    @property
    def is_explicit(self) -> bool:
        return is_explicit(self.A) and (self.M is None or is_explicit(self.M))

    @property
    def shift(self) -> float:
        """The real part of ``sigma``, or zero."""
        return float(np.real(self.sigma or 0))

    @property
    def wants_nearest(self) -> bool:
        """Whether the values are ranked by how near they are to `shift`."""
        return self.sigma is not None or self.which == "SM"

    @property
    def may_be_warm(self) -> bool:
        """Whether the check for missed values is skipped if the answer is nearly the start."""
        return self.certify is Certify.UNLESS_WARM and self.k == 1 and self.v0 is not None

    def settings(self) -> tuple[object, ...]:
        """Return what all ranks must agree on."""
        arrays = ("A", "M", "v0", "Minv", "OPinv")
        return tuple(value is None if name in arrays else value for name, value in self._asdict().items())

    def basis_length(self, n: int) -> int:
        """Return ``ncv``, or SciPy's default, for a problem of order n."""
        default = max(2 * self.k + 1, 20) + 4 * (self.block_size - 1)
        ncv = min(self.ncv or default, n)
        least = self.k + (1 if self.hermitian else 2)
        if ncv < least:
            raise ValueError(f"ncv must be at least {least} for k={self.k}, and at most n; it is {ncv}.")
        return ncv


def checked(given: Request, distributed: bool) -> Request:
    """Raise what SciPy raises for bad arguments, and return the request in standard form."""
    A = check.as_square(given.A, "A", distributed=distributed)
    if A.dtype.char in "gG" and np.finfo(A.dtype).eps < np.finfo(float).eps:
        raise ValueError(f"A must be in single or double precision, not {A.dtype}.")
    n = A.shape[0]
    if given.interval is not None:
        given = given._replace(k=1, which="LM", interval=_checked_interval(given))
    others = {"M": given.M, "Minv": given.Minv, "OPinv": given.OPinv}
    request = given._replace(
        A=A,
        **{name: check.as_square(each, name, n, distributed) for name, each in others.items() if each is not None},
        k=check.as_count(given.k, "k"),
        block_size=check.as_count(given.block_size, "block_size"),
        ncv=check.optional_count(given.ncv, "ncv"),
        maxiter=check.optional_count(given.maxiter, "maxiter"),
        tol=check.as_tolerance(0 if isinstance(given.tol, numbers.Real) and given.tol < 0 else given.tol, "tol"),
        v0=None if given.v0 is None else check.as_vector(given.v0, "v0", n),
        return_eigenvectors=bool(given.return_eigenvectors),
        certify=as_certify(given.certify),
    )
    if request.M is not None and np.finfo(working_dtype(request.M.dtype)).eps != np.finfo(request.dtype).eps:
        warn(UserWarning("M does not have the same type precision as A. The precision of A is used."))
    if check.as_choice(request.method, "method", ["krylov-schur", "ira"]) == "ira" and request.block_size > 1:
        raise ValueError("block_size above 1 needs method='krylov-schur': exact shifts restart one vector only.")
    check.as_choice(request.accelerate, "accelerate", ["auto", None, "polynomial"])
    request = _with_checked_shift(request._replace(which=_checked_which(request)))
    _check_inverses(request, distributed)
    return request


def _checked_interval(request: Request) -> tuple[float, float]:
    if request.sigma is not None or request.OPinv is not None:
        raise ValueError("sigma and OPinv should not be specified with subset_by_value, which chooses its own shifts.")
    try:
        ends = np.asarray(request.interval)
    except ValueError:
        ends = np.empty(0)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] < ends[1]:
        raise ValueError(f"subset_by_value must be two real numbers low < high, not {request.interval!r}.")
    return float(ends[0]), float(ends[1])


def _checked_which(request: Request) -> str:
    if not (request.hermitian and request.dtype.kind == "c"):
        return check.as_choice(request.which, "which", _HERMITIAN if request.hermitian else _GENERAL)
    if request.mode != "normal":
        raise ValueError(f"mode={request.mode!r} cannot be used with a complex matrix A.")
    return check.as_choice({"LR": "LA", "SR": "SA"}.get(str(request.which), request.which), "which", _HERMITIAN[:-1])


def _with_checked_shift(request: Request) -> Request:
    part = request.part
    mode = request.mode
    is_complex = request.dtype.kind == "c"
    if request.sigma is None:
        if part is not None:
            raise ValueError("OPpart should not be specified with sigma=None.")
        return request._replace(mode="normal")
    value = np.asarray(request.sigma)
    if value.size != 1 or value.dtype.kind not in "biufc" or not np.isfinite(value).all():
        raise ValueError(f"sigma must be a finite number, not {request.sigma!r}.")
    sigma = complex(value.item())
    check.as_choice(mode, "mode", ["normal", "buckling", "cayley"])
    if request.hermitian and sigma.imag:
        raise ValueError(f"sigma must be real for a Hermitian problem, not {sigma}.")
    if mode != "normal" and not sigma:
        raise ValueError(f"sigma must not be zero with mode={mode!r}, which would map every eigenvalue to 1.")
    if part is not None:
        if is_complex:
            raise ValueError("OPpart should not be specified with a complex A.")
        part = check.as_choice(str(part).lower(), "OPpart", ["r", "i"])
        if part == "i" and not sigma.imag:
            raise ValueError("OPpart cannot be 'i' if sigma is real.")
    part = (part or "r") if sigma.imag and not is_complex else None
    return request._replace(sigma=sigma if sigma.imag else sigma.real, part=part)


def _check_inverses(request: Request, distributed: bool) -> None:
    if request.sigma is None and request.OPinv is not None:
        raise ValueError("OPinv should not be specified with sigma=None.")
    if request.Minv is not None and (request.M is None or request.sigma is not None):
        raise ValueError("Minv should be specified only with M and without sigma.")
    needed = "OPinv" if request.sigma is not None else "Minv" if request.M is not None else None
    if distributed and needed and request.OPinv is None and request.Minv is None:
        raise ValueError(
            f"A sparse LU factorization cannot run across ranks. Pass {needed}: a LinearOperator on the "
            "local rows that applies the inverse, for example by sgmres with the same comm."
        )
