"""Problems with the same eigenvalues that the entries show to be easier: a Hermitian one, or a balanced one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..aliases import Explicit, Sparse
from ..operators.balancing import balancing
from ..operators.entries import entries
from ..operators.scaling import Scaling
from ..operators.symmetrizing import LEAST_DRIFT, Mirrors, hermitian_form, symmetrizing
from ..operators.traits import Traits
from ..rounding import epsilon
from ..session import Session
from .plan import may_take_shortcuts
from .request import Request


class Formulation(NamedTuple):
    """A problem whose eigenvectors are the caller's under ``scaling``."""

    name: str | None
    request: Request
    traits: Traits
    scaling: Scaling = Scaling()


def formulations(session: Session, request: Request) -> Iterator[Formulation]:
    """Yield what to solve, the most promising first. Most problems are only solved as they are given."""
    traits = session.traits
    if not request.hermitian and request.is_explicit and traits.is_local:
        may_be_hermitian = may_take_shortcuts(session, request) and _suits_seigsh(request)
        hermitian = request._replace(hermitian=True, which=request.which.replace("R", "A"))
        if may_be_hermitian and traits.is_hermitian:
            yield Formulation("A is Hermitian", hermitian, traits)
            return
        mirrors = Mirrors.of(request.A)
        if may_be_hermitian and (form := _hermitian_form(request, traits, mirrors)):
            yield _scaled("A is similar to a Hermitian matrix", session, hermitian, *form)
        for scaling in _scalings(traits, mirrors) if request.OPinv is None and request.Minv is None else ():
            M = scaling.matrix(request.M)
            if scaling and (M is None or abs(entries(M)).max(initial=0) <= 4 * abs(entries(request.M)).max(initial=0)):
                yield _scaled("balancing", session, request._replace(M=M), scaling.matrix(request.A), scaling)
    if traits.is_local and (balanced := in_even_units(request)):
        yield Formulation("balancing", balanced[0], Traits(balanced[0].A, dtype=session.dtype), balanced[1])
    yield Formulation(None, request, traits)


def in_even_units(request: Request) -> tuple[Request, Scaling] | None:
    """Return the Hermitian pencil D A D, D M D, if the diagonals of both show the unknowns to be in very uneven units.

    In those, M could not be told from a singular matrix, and its inner product would be given up.
    """
    has_inverse = request.OPinv is not None or request.Minv is not None
    if not (request.hermitian and request.is_explicit and request.mode == "normal") or request.M is None or has_inverse:
        return None
    stiff, heavy = (np.log2(abs(each.diagonal()), dtype=float) for each in (request.A, request.M))
    both = np.isfinite(stiff + heavy)
    if not both.any() or np.ptp(heavy[both]) < -np.log2(epsilon(request.dtype)) / 2:
        return None
    ratios = (stiff - heavy)[both]
    if ratios.std() > stiff[both].std():
        return None  # the masses differ, and not the units
    massless = np.where(np.isfinite(stiff), stiff - np.median(ratios), heavy[both].mean())
    units = np.where(np.isfinite(heavy), heavy, massless)
    scaling = Scaling.nearest(-units / 2, request.A)
    A, M = (scaling.congruent(each) for each in (request.A, request.M))
    v0 = None if request.v0 is None else scaling.apply(request.v0.astype(request.dtype))
    return (request._replace(A=A, M=M, v0=v0), scaling) if scaling else None


def _suits_seigsh(request: Request) -> bool:
    return request.M is None and request.OPinv is None and request.which[1] != "I" and not np.imag(request.sigma or 0)


def _scaled(name: str, session: Session, request: Request, A: Explicit, scaling: Scaling) -> Formulation:
    v0 = None if request.v0 is None else scaling.apply(request.v0.astype(session.dtype))
    scaled = request._replace(A=A, v0=v0, tol=request.tol / scaling.spread)
    return Formulation(name, scaled, Traits(A, dtype=session.dtype), scaling)


def _hermitian_form(request: Request, traits: Traits, mirrors: Mirrors) -> tuple[Sparse, Scaling] | None:
    form = hermitian_form(request.A) if not traits.is_dense and mirrors.agree_in_sign else None
    if form is None or not request.return_eigenvectors or form[1].spread <= LEAST_DRIFT:
        return form
    # Errors grow by up to the spread on their way back, which only a matrix that needs scaling anyway makes up for.
    return form if mirrors.drift or traits.balancing else None


def _scalings(traits: Traits, mirrors: Mirrors) -> list[Scaling]:
    A, osborne = traits.matrix, traits.balancing
    is_sparse = not traits.is_dense or np.count_nonzero(A) < A.size / 4
    if not (is_sparse and (osborne or mirrors.drift)):
        return [osborne]
    symmetrized = symmetrizing(A)
    if symmetrized and osborne:
        symmetrized = symmetrized.then(balancing(symmetrized.matrix(A)))  # entries without a mirror image
    return [symmetrized, osborne]
