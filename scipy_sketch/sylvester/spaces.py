"""The Krylov space that the plan asks for, with its basis."""

import numpy as np

from ..aliases import Rows
from ..orthogonalization.basis import Basis, Purpose
from ..orthogonalization.cgs2 import TwiceClassicalBasis
from ..orthogonalization.registry import orthonormal_as_stored
from ..rounding import FEW_ROUNDINGS, epsilon
from ..session import Session
from ..sketches.drawing import SketchOptions
from .plan import Kind, Plan
from .polynomial import ExtendedSpace, PolynomialSpace
from .rational import RationalSpace
from .sides import Side

KrylovSpace = PolynomialSpace | RationalSpace

#: A sketch of this many rows gives the norm of a residual of low rank to about a tenth.
_RESIDUAL_SKETCH_ROWS = 256


def start_space(session: Session, plan: Plan, side: Side, factor: Rows) -> KrylovSpace:
    """Return the space of one side that starts from a factor of the right-hand side."""
    block = side.over_mass(side.scaling.apply(factor))
    eps = epsilon(side.dtype)
    sketches = session.sketches
    if side.space.sizes != session.space.sizes and sketches.given is not None:
        sketches = SketchOptions("auto", sketches.rows, session.generator)
    band = len(block) * (1 if plan.kind is Kind.POLYNOMIAL else 2)
    capacity = min(plan.capacity(band), side.space.dimension + 1)
    fields = {"space": side.space, "band": band, "sketches": sketches}

    def deflating(basis: Basis) -> Basis:
        basis.negligible = 4 * FEW_ROUNDINGS * eps
        return basis

    def orthonormal() -> Basis:
        return deflating(orthonormal_as_stored(session.basis(capacity, Purpose.ORTHONORMAL, **fields)))

    if plan.kind is Kind.POLYNOMIAL:
        # Restarts on the true residual make up for a loose basis.
        basis = session.basis(capacity, Purpose.PROJECTION, tolerance=eps**0.3, **fields)
        return PolynomialSpace(side, deflating(basis), block)
    if plan.kind is Kind.EXTENDED:
        return ExtendedSpace(side, orthonormal(), block)
    rows = np.empty((capacity, side.space.n), side.dtype)
    if plan.orth_is_free:
        basis = deflating(TwiceClassicalBasis(session.basis_spec(capacity, Purpose.ORTHONORMAL, **fields), rows))
    else:
        basis = orthonormal()
    return RationalSpace(side, basis, rows, sketches.draw_default(side.space, _RESIDUAL_SKETCH_ROWS), block)
