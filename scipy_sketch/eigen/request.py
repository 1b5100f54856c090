"""The arguments of `seigs` and `seigsh`, checked."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import warn
from ..validation import (
    as_choice,
    as_count,
    as_square,
    as_tolerance,
    as_vector,
    complex_if,
    optional_count,
    working_dtype,
)

_GENERAL = ("LM", "SM", "LR", "SR", "LI", "SI")
_HERMITIAN = ("LM", "SM", "LA", "SA", "BE")


@dataclass
class Request:
    """An eigenproblem as the caller poses it. `check` brings the fields into standard form."""

    hermitian: bool
    A: Any
    k: int
    M: Any
    sigma: Any
    which: str
    v0: Any
    ncv: int | None
    maxiter: int | None
    tol: float
    return_eigenvectors: bool
    Minv: Any
    OPinv: Any
    part: str | None
    mode: str
    method: str
    block_size: int

    def check(self, distributed: bool) -> np.dtype[Any]:
        """Raise what SciPy raises for bad arguments, and return the type to work in."""
        self.A = as_square(self.A, "A", distributed=distributed)
        n = self.A.shape[0]
        if self.A.dtype.char in "gG" and np.finfo(self.A.dtype).eps < np.finfo(float).eps:
            raise ValueError(f"A must be in single or double precision, not {self.A.dtype}.")
        for name in ("M", "Minv", "OPinv"):
            if getattr(self, name) is not None:
                setattr(self, name, as_square(getattr(self, name), name, n, distributed))
        dtype = working_dtype(self.A.dtype)
        if self.M is not None:
            if np.finfo(working_dtype(self.M.dtype)).eps != np.finfo(dtype).eps:
                warn(UserWarning("M does not have the same type precision as A. The precision of A is used."))
            dtype = complex_if(self.M.dtype.kind == "c", dtype)
        self.k, self.block_size = as_count(self.k, "k"), as_count(self.block_size, "block_size")
        self.ncv, self.maxiter = optional_count(self.ncv, "ncv"), optional_count(self.maxiter, "maxiter")
        self.tol = as_tolerance(0 if isinstance(self.tol, numbers.Real) and self.tol < 0 else self.tol, "tol")
        self.v0 = None if self.v0 is None else as_vector(self.v0, "v0", n)
        self.return_eigenvectors = bool(self.return_eigenvectors)
        if as_choice(self.method, "method", ["krylov-schur", "ira"]) == "ira" and self.block_size > 1:
            raise ValueError("block_size above 1 needs method='krylov-schur': exact shifts restart one vector only.")
        self._check_selection(dtype.kind == "c")
        self._check_shift(dtype.kind == "c")
        self._check_inverses(distributed)
        return dtype

    def settings(self) -> tuple[Any, ...]:
        """Return what all ranks must agree on."""
        arrays = (self.A, self.M, self.v0, self.Minv, self.OPinv)
        return tuple(value is None if any(value is a for a in arrays) else value for value in vars(self).values())

    def basis_length(self, n: int) -> int:
        """Return ``ncv``, or its default, for a problem of order n."""
        default = max(2 * self.k + 1, 20) + 4 * (self.block_size - 1)
        ncv, least = min(self.ncv or default, n), self.k + (1 if self.hermitian else 2)
        if ncv < least:
            raise ValueError(f"ncv must be at least {least} for k={self.k}, and at most n; it is {ncv}.")
        return ncv

    def start_vector(self, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        """Return ``v0`` in the working type."""
        return None if self.v0 is None else self.v0.astype(dtype)

    def _check_selection(self, is_complex: bool) -> None:
        if self.hermitian and is_complex:
            if self.mode != "normal":
                raise ValueError(f"mode={self.mode!r} cannot be used with a complex matrix A.")
            self.which = {"LR": "LA", "SR": "SA"}.get(str(self.which), self.which)
            as_choice(self.which, "which", _HERMITIAN[:-1])
        else:
            as_choice(self.which, "which", _HERMITIAN if self.hermitian else _GENERAL)

    def _check_shift(self, is_complex: bool) -> None:
        if self.sigma is None:
            if self.part is not None:
                raise ValueError("OPpart should not be specified with sigma=None.")
            self.mode = "normal"
            return
        value = np.asarray(self.sigma)
        if value.size != 1 or value.dtype.kind not in "biufc" or not np.isfinite(value).all():
            raise ValueError(f"sigma must be a finite number, not {self.sigma!r}.")
        sigma = complex(value.item())
        self.sigma = sigma if sigma.imag else sigma.real
        as_choice(self.mode, "mode", ["normal", "buckling", "cayley"])
        if self.hermitian and sigma.imag:
            raise ValueError(f"sigma must be real for a Hermitian problem, not {sigma}.")
        if self.mode != "normal" and not sigma:
            raise ValueError(f"sigma must not be zero with mode={self.mode!r}, which would map every eigenvalue to 1.")
        if self.part is not None:
            if is_complex:
                raise ValueError("OPpart should not be specified with a complex A.")
            self.part = as_choice(str(self.part).lower(), "OPpart", ["r", "i"])
            if self.part == "i" and not sigma.imag:
                raise ValueError("OPpart cannot be 'i' if sigma is real.")
        self.part = (self.part or "r") if sigma.imag and not is_complex else None

    def _check_inverses(self, distributed: bool) -> None:
        if self.sigma is None and self.OPinv is not None:
            raise ValueError("OPinv should not be specified with sigma=None.")
        if self.Minv is not None and (self.M is None or self.sigma is not None):
            raise ValueError("Minv should be specified only with M and without sigma.")
        needed = "OPinv" if self.sigma is not None else "Minv" if self.M is not None else None
        if distributed and needed and getattr(self, needed) is None:
            raise ValueError(
                f"A sparse LU factorization cannot run across ranks. Pass {needed}: a LinearOperator on the "
                "local rows that applies the inverse, for example by sgmres with the same comm."
            )
