"""From a checked request with ``subset_by_value`` to its pairs."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ...aliases import Array, Matrix, Rows
from ...errors import ConvergenceWarning, warn
from ...krylov.signs import standard_phases
from ...monitoring import Status
from ...operators.products import bind
from ...operators.scaling import Scaling
from ...rounding import MANY_ROUNDINGS, epsilon
from ...session import Session
from ...validation import dense, double, is_explicit
from ..attempt import Bet, Evidence
from ..davidson.solver import Candidates, Davidson
from ..direct import all_pairs
from ..driver import Result, complaint_about_residuals, no_convergence, require_start, want_of_symmetry
from ..formulations import in_even_units
from ..iteration import Work
from ..request import Request
from ..search import LostBet, Search
from ..transformations import SingularMass
from .growth import grow
from .harvest import Harvest
from .plan import TYPICAL_BASIS, Plan, Way
from .slicing import INDEFINITE_MASS, Slicing


def solve_interval(session: Session, request: Request) -> Result:
    dtype = request.dtype
    # Counts and the ends of the interval are too uncertain in single precision.
    if request.is_explicit:
        request = request._replace(A=_in_double(request.A), M=None if request.M is None else _in_double(request.M))
    request, scaling = (not session.ranks.distributed and in_even_units(request)) or (request, Scaling())
    space = session.start(request.A, request.dtype, request.settings(), basis=request.ncv or TYPICAL_BASIS)
    require_start(session, request)
    if misuse := want_of_symmetry(session, request):
        raise ValueError(misuse)
    if request.is_explicit and request.M is not None and (request.M.diagonal().real < 0).any():
        raise ValueError(INDEFINITE_MASS)
    work = Work(request.maxiter or 10 * space.dimension)
    harvest = Methods(session, request, work).run()
    verdict, status = harvest.verdict, harvest.status
    ending = Status.STAGNATED if status is Status.CONVERGED and not verdict.usable.all() else status
    session.report(work.steps, work.products, verdict.residuals.max(), ending, ritz_values=harvest.values)
    if status is not Status.STOPPED and (complaint := _complaint(request, harvest)):
        warn(complaint)
    dtype = dtype if request.is_explicit else session.dtype
    values = harvest.values.astype(np.finfo(dtype).dtype)
    if not request.return_eigenvectors:
        return values
    vectors = scaling.undo(harvest.vectors, out=harvest.vectors)
    vectors *= standard_phases(space, vectors)[:, None]
    return values, vectors.astype(dtype, copy=False).T


class Methods:
    """Runs those that the plan names, until the pairs of one pass the gate. One that gives up returns None."""

    def __init__(self, session: Session, request: Request, work: Work) -> None:
        self._session, self._request, self._work = session, request, work
        self._plan = Plan(session, request, work)
        self._has_tried_lapack = False

    def run(self) -> Harvest:
        methods: dict[Way, Callable[[], Harvest | None]] = {
            Way.LAPACK: self._by_lapack,
            Way.MULTIGRID: self._by_multigrid,
            Way.TRIAL: functools.partial(self._by_growth, is_trial=True),
            Way.SLICES: self._by_slices,
            Way.GROWTH: self._by_growth,
        }
        best = None
        for way in self._plan.methods():
            try:
                harvest = methods[way]()
            except SingularMass:
                continue
            # Only a shortcut is worth a second run for the last digits.
            if harvest and (harvest.is_sound or way in (Way.SLICES, Way.GROWTH)):
                return harvest
            best = harvest or best
        if best is None:
            raise ValueError(
                "The eigenvalues in subset_by_value could not be counted, which takes explicit matrices in one "
                "process, factors that fit, and stable pivots on the diagonal. Without a count it must lie at an end "
                "of the spectrum, and M must be invertible. Pass k and sigma instead."
            )
        return best

    def _harvest(self) -> Harvest:
        return Harvest(self._session, self._request, self._work)

    def _by_lapack(self) -> Harvest | None:
        session, request, plan = self._session, self._request, self._plan
        if self._has_tried_lapack:
            return None
        self._has_tried_lapack = True
        session.note_method(Way.LAPACK)
        A, M = self._as_array(request.A, "A"), None if request.M is None else self._as_array(request.M, "M")
        try:
            with session.blas_threads(plan.lapack_needs_threads):
                values, vectors = all_pairs(A, M, True)
        except la.LinAlgError:
            return None
        # It errs by a rounding of the largest value, so the gate must see all that may belong inside.
        doubt = MANY_ROUNDINGS * epsilon(session.dtype) * abs(values).max()
        is_near = (request.interval[0] - doubt <= values) & (values <= request.interval[1] + doubt)
        harvest = self._harvest()
        harvest.reserve(int(is_near.sum()))
        harvest.add(np.ascontiguousarray(vectors.T[is_near], session.dtype))
        return harvest

    def _by_slices(self) -> Harvest | None:
        self._session.note_method(Way.SLICES)
        slicing = Slicing(self._session, self._request, self._work, self._plan)
        if (ends := slicing.ends()) is None:
            return None
        count = ends[1].below - ends[0].below
        if self._request.return_eigenvectors:
            self._plan.require_room(count)
        if self._plan.prefers_lapack(count) and (harvest := self._by_lapack()) and harvest.is_sound:
            return harvest
        return slicing.run(*ends, self._harvest())

    def _by_multigrid(self) -> Harvest | None:
        plan = self._plan
        if (first := plan.proposal(plan.first_count)) is None:
            return None
        davidson = Davidson(self._session, plan.request_for_end(plan.first_count), self._work, plan.davidson, first[0])

        def method(k: int, expected: float, start: Rows | None) -> Candidates | None:
            self._work.renew()
            found = davidson.run(k, start, choice[1]) if (choice := plan.proposal(expected)) else None
            return found if found and found.status in (Status.CONVERGED, Status.STOPPED) else None

        return grow(plan, method, self._harvest())

    def _by_growth(self, is_trial: bool = False) -> Harvest | None:
        session, plan, work = self._session, self._plan, self._work
        session.note_method(Way.TRIAL if is_trial else Way.GROWTH)

        def method(k: int, expected: float, start: Rows | None) -> Candidates | None:
            request = plan.request_for_end(k)
            bet = Bet(request, plan.time_of_slices(expected)) if is_trial else None
            work.renew()
            try:
                found = Search(session, request, session.traits, Evidence(work, bet=bet)).run()
            except LostBet:
                return None
            if is_trial and found.failure:
                return None
            if found.status is not Status.STOPPED and not found.converged.all():
                raise no_convergence(request, work, found)
            assert found.vectors is not None
            return Candidates(found.status, found.values.real, found.vectors, found.converged)

        return grow(plan, method, self._harvest())

    def _as_array(self, matrix: Matrix, name: str) -> Array:
        space, dtype = self._session.space, self._session.dtype
        if is_explicit(matrix):
            return np.asarray(dense(matrix), double(dtype))
        return bind(matrix, space, dtype, name).on_rows(np.eye(space.n, dtype=dtype)).T.astype(double(dtype))


def _in_double(matrix: Matrix) -> Matrix:
    return matrix.astype(double(matrix.dtype), copy=False)


def _complaint(request: Request, harvest: Harvest) -> ConvergenceWarning | None:
    if complaint := complaint_about_residuals(request, harvest.verdict):
        return complaint
    text = "The pairs have converged, but it could not be shown that they are all that subset_by_value holds."
    return None if harvest.status is Status.CONVERGED else ConvergenceWarning(text, harvest.verdict.residuals.max())
