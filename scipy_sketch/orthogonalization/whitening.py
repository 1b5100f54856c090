"""Truncated Arnoldi, whitened through its sketch."""

from dataclasses import dataclass

from ..aliases import Rows
from ..parallel.space import Measurement, Source
from ..validation import as_count, as_tolerance
from .basis import Basis, BasisSpec, Mix
from .helpers.sketched import SketchedBasis
from .helpers.window import WindowedBasis


@dataclass(frozen=True, kw_only=True)
class TruncationOptions:
    """The options that all strategies with an implicit basis take."""

    truncation: int = 2
    max_condition: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "truncation", as_count(self.truncation, "truncation"))
        if self.max_condition is not None and as_tolerance(self.max_condition, "max_condition") < 2:
            raise ValueError(f"max_condition must be at least 2, not {self.max_condition}.")

    def _build(self, spec: BasisSpec) -> Basis:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Whitening(TruncationOptions):
    """Options of the strategy ``"whitening"``, to pass as ``orth``.

    Each vector is orthogonalized against the last few only, and the sketch makes the basis orthonormal
    implicitly. A step is as cheap as can be, but the basis soon becomes ill-conditioned, which ends the
    cycle.

    Parameters
    ----------
    truncation : int, optional
        How many earlier vectors, or blocks of them, take part. The default is 2.
    max_condition : float, optional
        The condition number at which a cycle ends. The default is ``eps**-0.75`` for linear systems,
        whose restarts correct errors, and lower for other problems.

    See Also
    --------
    Adaptive, Select

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import Whitening, sgmres
    >>> sgmres(np.diag(np.arange(1.0, 9)), np.ones(8), orth=Whitening(truncation=4))[1]
    0
    """

    def _build(self, spec: BasisSpec) -> Basis:
        return WhitenedBasis(spec, self)


class WhitenedBasis(SketchedBasis, WindowedBasis):
    """Unit vectors that are orthogonal to their neighbours, and orthonormal only through R."""

    name = "whitening"

    def __init__(self, spec: BasisSpec, options: TruncationOptions, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        self._open_window(options.truncation)
        self._max_growth = options.max_condition or self._max_growth

    def _remeasure(self, first: int, mix: Mix) -> Measurement:
        return self._resketch(first, mix)

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._project_locally(self._load(source, self._first))
        if measured is not None:
            measured = self._admit_or_end_cycle(measured, self._first)
        if measured is None:
            return False
        self._slide(measured)
        return True
