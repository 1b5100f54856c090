"""f(t A) b: the Krylov iteration, and what is tried next if rounding errors spoil it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..aliases import Vector
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..operators.entries import affine
from ..operators.products import bind
from ..operators.scaling import Scaling
from ..operators.traits import Traits
from ..orthogonalization.basis import Purpose
from ..rounding import epsilon
from ..session import Session
from ..validation import complex_if, is_explicit
from . import plan
from .closed_form import ClosedForm
from .exponential.evolution import ALARM, evolve
from .exponential.plan import Plan
from .functions import NAMED, on_numbers
from .funm_gate import breach
from .progress import Progress
from .quadrature import INTEGRALS, Quadrature
from .request import ExpmRequest, FunmRequest
from .restarted import NotFinite, RestartedFunction, attainable
from .singularity import Singularity


class Approximant(NamedTuple):
    """An approximation with its relative error estimate."""

    y: Vector
    estimate: float
    status: Status


def apply_function(session: Session, request: FunmRequest) -> Approximant:
    """Return the best result of the attempts, which end as soon as one is not spoilt by rounding."""
    progress = Progress(session, request.rtol, request.t)
    results = []
    for attempt in plan.attempts(session, request) if session.space.norm(request.b) else ():
        if attempt.as_exponential:
            results.append(_evolve(progress, request))
        elif attempt.scaling:
            results.append(_judged(session, request, _iterate_scaled(progress, request, attempt.scaling)))
        else:
            results.append(_judged(session, request, _iterate(progress, request)))
        if min(results, key=_demerit).status is not Status.STAGNATED:
            break
    best = min(results, key=_demerit, default=Approximant(request.b, 0.0, Status.CONVERGED))
    if not session.space.norm(best.y) < math.inf:
        best = Approximant(best.y, math.inf, Status.STAGNATED)
    progress.time = request.t
    progress.error = best.estimate
    progress.report(status=Status.STOPPED if session.stopped else best.status)
    return best


def _judged(session: Session, request: FunmRequest, result: Approximant) -> Approximant:
    """Overrule a success that the gate shows to be false."""
    if result.status is not Status.CONVERGED:
        return result
    error = breach(session, request, result.y)
    allowed = attainable(request, session.space.norm(result.y), epsilon(session.dtype))
    return result if error <= ALARM * allowed else Approximant(result.y, error, Status.STAGNATED)


def _iterate(progress: Progress, request: FunmRequest) -> Approximant:
    session = progress.session
    f, A, b, t = request[:4]
    length, steps, stacked_steps = plan.function_cycles(session, request)
    operator = progress.counted(bind(A, session.space, session.dtype, "A"))
    arnoldi = Arnoldi(operator, session.basis(length + 1, Purpose.FUNCTION, tolerance=request.rtol))
    evaluator: ClosedForm | Quadrature
    if callable(f):
        evaluator = ClosedForm(functools.partial(session.ranks.together, f), t)
    elif request.method == "gmres":
        evaluator = Quadrature(f, t, request.rtol, minimal_residual=True)
        root = INTEGRALS[f][1]
        b = b if root is None else t * operator(b) - root * b
    else:
        evaluator = ClosedForm(NAMED[f], t, Quadrature(f, t, request.rtol, minimal_residual=False), stacked_steps)
    scalar = on_numbers(f, t, INTEGRALS[str(f)][1] if request.method == "gmres" else None)
    singularity = None if scalar is None else Singularity(scalar, progress.eps)
    session.note_method(f"restarted Krylov ({request.method})")
    iteration = RestartedFunction(progress, request, progress.stepping(arnoldi), evaluator, singularity, steps)
    try:
        y, status = iteration.run(b)
    except NotFinite:
        if all(session.ranks.gather(is_explicit(A))):
            raise
        # An operator cannot be rescaled, so its units may be to blame rather than f.
        return Approximant(np.full_like(b, np.nan), math.inf, Status.STAGNATED)
    return Approximant(y, iteration.estimate, status)


def _iterate_scaled(progress: Progress, request: FunmRequest, scaling: Scaling) -> Approximant:
    """Solve for the scaled y, and again if its error may grow too much on the way back."""
    session = progress.session
    session.note_method("scaling")
    assert scaling.diagonal is not None
    atol = request.atol / float(scaling.diagonal.max())
    scaled = request._replace(A=scaling.matrix(request.A), b=scaling.apply(request.b), atol=atol)
    for _ in range(2):
        inner, estimate, status = _iterate(progress, scaled)
        y = scaling.undo(inner)
        norm = session.space.norm(y)
        loss = scaling.loss(session.space, inner[None])
        if status is not Status.CONVERGED:
            break
        if estimate * loss <= attainable(request, norm, epsilon(session.dtype)):
            return Approximant(y, estimate * loss, status)
        scaled = scaled._replace(rtol=request.rtol / loss / 2)
        status = Status.STAGNATED
    return Approximant(y, estimate * loss, status)


def _evolve(progress: Progress, request: FunmRequest) -> Approximant:
    """Use the methods of `sexpm_multiply`, the last of which is indifferent to units."""
    session = progress.session
    is_complex = isinstance(request.t, complex)
    session.dtype = complex_if(is_complex, session.dtype)
    traits, time = session.traits, request.t
    if is_complex:
        traits = Traits(affine(request.A, request.t, 0))
        time = 1.0
    problem = ExpmRequest(traits, request.b[:, None].astype(session.dtype), np.array([time]), request.rtol, None)
    result, (error, excused) = evolve(progress, problem, Plan(progress, problem))
    status = Status.CONVERGED if error <= max(request.rtol, excused) else Status.STAGNATED
    return Approximant(result[0, :, 0], error, status)


def _demerit(result: Approximant) -> tuple[bool, float]:
    return result.status is not Status.CONVERGED, result.estimate
