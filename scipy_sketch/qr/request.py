"""The checked arguments of QR and of least squares."""

from typing import NamedTuple

from ..aliases import Array, Matrix


class Factorization(NamedTuple):
    """One call of `sqr`. All ranks must agree on the fields after the first."""

    W: Array
    method: str
    orthonormal: bool
    pivoting: bool
    block_size: int | None
    mixed_precision: bool


class LeastSquares(NamedTuple):
    """One call of `slstsq`. All ranks must agree on the fields after the first two."""

    A: Matrix
    b: Array
    cond: float | None
    method: str
