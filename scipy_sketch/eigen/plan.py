"""Which operator is iterated, in what basis, and when to change to another."""

import enum
import math
from typing import NamedTuple

from ..operators.inverses import Factorizer
from ..plan import orth_is_free
from ..session import Session
from . import costs
from .pairs import Pairs
from .request import Request
from .ritz import Ritz
from .watch import ConvergenceWatch


class Geometry(enum.Enum):
    """The basis: the one that ``orth`` names, or one that only a Hermitian problem can use."""

    AS_NAMED = enum.auto()
    WEIGHTED = enum.auto()
    LANCZOS = enum.auto()


class Plan(NamedTuple):
    """One run of the restarted iteration, on A or with a shift ``sigma`` on an inverse."""

    sigma: complex | None
    which: str
    ncv: int
    geometry: Geometry
    #: Whether the basis is one whose residual estimates need checking.
    verifies: bool


def choose(session: Session, request: Request) -> Plan:
    """Return the first plan for a request."""
    n, free, geometry = session.space.dimension, orth_is_free(session.options), Geometry.AS_NAMED
    if free and request.hermitian and (request.M is not None or request.mode == "buckling"):
        geometry = Geometry.WEIGHTED  # solves with a second matrix outweigh what a sketch could save
    elif free and request.hermitian and request.block_size == 1 and n >= costs.LANCZOS_PAYS_FROM:
        geometry = Geometry.LANCZOS
    verifies = not free or geometry is not Geometry.AS_NAMED
    return Plan(request.sigma, request.which, request.basis_length(n), geometry, verifies)


def revise(session: Session, request: Request, plan: Plan, ritz: Ritz, watch: ConvergenceWatch) -> Plan | None:
    """Return a better plan, if the cycles so far show one."""
    if plan.which != "SM" or plan.sigma is not None or not request.is_explicit or session.ranks.distributed:
        return None
    near_origin = abs(ritz.values[ritz.wanted]).max() < costs.NEAR_ORIGIN * abs(ritz.values).max()
    due = len(watch.worst) % costs.STALLED_RESTARTS == 1 and watch.stalled(costs.STALLED_RESTARTS)
    fits = near_origin and due and Factorizer(request.A, request.M).forecast().fits
    return plan._replace(sigma=0.0, which="LM") if fits else None


def move_shift(request: Request, plan: Plan, sigma: complex, pairs: Pairs) -> Plan | None:
    """Step away from an eigenvalue that has spoilt the other pairs, by little enough to select the same ones."""
    first, widest = pairs.theta[0], costs.MOST_SPREAD_OF_INVERSE * abs(pairs.theta[-1])
    if abs(first) > widest > 0 and (pairs.residuals > request.tol + pairs.floors / 10).any():
        return plan._replace(sigma=sigma - math.copysign(1 / widest, first.real))
    return None
