"""Whether a call climbs the ladder, and which method has the last word."""

import math

from .. import costs
from ..aliases import DType
from ..operators.inverses import Forecast
from ..operators.traits import Traits
from ..plan import forced_method, method_is_free
from ..preconditioners.plan import of_multigrid, suits_multigrid
from ..rounding import epsilon
from ..session import Session
from ..validation import is_explicit
from .request import SCIPYS_ROUTINES, Request, Routine

#: An inverse that another family applies by `sspsolve`, in `History.plan`.
LADDER = "inner solves with multigrid"


def most_products(session: Session, request: Request) -> int:
    """Return the products that ``maxiter`` allows each right-hand side."""
    return request.iterations(session.space.dimension) * min(session.ranks.gather(request.products_per_iteration))


def climbs(session: Session, request: Request) -> bool:
    """Tell whether the ladder comes before the method that was named."""
    n = session.space.dimension
    if request.accelerate == "preconditioner":
        return request.maxiter != 1
    is_free = request.accelerate == "auto" and method_is_free(session.options) and not forced_method([request.routine])
    if not (is_free and session.traits.is_transparent and request.M is None and n >= costs.LEAST_ROWS_ACCELERATED):
        return False
    wants_iterates = any(session.ranks.gather(request.callback is not None)) or request.keeps_vectors
    is_tight = most_products(session, request) < min(costs.LEAST_PRODUCTS_OF_A_SAFEGUARD, 2 * n)
    has_few_cycles = request.routine is Routine.GMRES and request.iterations(n) < costs.FEW_CYCLES
    return not (wants_iterates or is_tight or has_few_cycles or request.galerkin or request.acceptable)


def splits_vectors(session: Session, request: Request, has_ladder: bool) -> bool:
    """Tell whether the threads of the session should share every operation, as they do for GMRES."""
    traits = session.traits
    is_settled = len(session.space.blocks) == 1 or session.options.workers is not None
    if is_settled or traits.load >= costs.LOAD_OF_A_THREADED_RECURRENCE:
        return True
    is_hermitian = has_ladder and traits.is_local and not traits.has_skew_pair and traits.is_hermitian
    return not (is_hermitian or request.routine in (Routine.CG, Routine.MINRES))


def is_left_to_scipy(session: Session, request: Request) -> bool:
    """Tell whether the named method is best run by SciPy. Our CG gains only on explicit matrices."""
    if request.routine is not Routine.CG:
        return request.routine in SCIPYS_ROUTINES
    is_opaque = not (session.traits.is_transparent and (request.M is None or is_explicit(request.M)))
    return is_opaque and not session.ranks.distributed and not forced_method([Routine.CG])


def ends_with_gmres(session: Session, request: Request) -> bool:
    """Tell whether the plain method is our GMRES. SciPy's routines cannot run across ranks."""
    return request.routine is Routine.GMRES or (session.ranks.distributed and request.routine in SCIPYS_ROUTINES)


def ladder_in_place_of(factors: Forecast, traits: Traits, dtype: DType, solves: float) -> Forecast | None:
    """Return the cost of solves with multigrid to full precision, if that is below that of factors."""
    digits = -math.log10(epsilon(dtype))
    rival = factors.time(solves) if factors.fits else math.inf
    least = solves * digits * costs.CYCLE_WORK.entry * traits.product_time
    if not (forced_method([LADDER]) or least < rival) or not suits_multigrid(traits):
        return None
    estimate = of_multigrid(traits, dtype)
    solve = digits * estimate.steps_per_digit * (estimate.application + traits.product_time)
    forecast = factors._replace(setup=estimate.setup, solve=solve, bytes=estimate.bytes)
    return forecast if forced_method([LADDER]) or forecast.time(solves) < rival else None
