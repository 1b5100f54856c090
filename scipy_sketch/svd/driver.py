"""From a checked request to SciPy's results, warnings and exceptions."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Rows, Vector
from ..errors import ConvergenceWarning, require_memory, warn
from ..krylov.signs import standard_phases
from ..krylov.starts import has_zeros, lies_outside, warn_of_sector
from ..monitoring import Status
from ..operators.inverses import Forecast
from ..operators.rectangular import Rectangular, bind_rectangular
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space
from ..session import Session
from ..validation import dense, double, epsilon, is_explicit, working_dtype
from . import gate
from . import plan as planning
from .extraction import Triplets, extract, thin_svd
from .filtered import Filtered
from .gram import gram_vectors
from .inverse import Inverse, Inverter
from .iteration import Outcome, Search
from .left_vectors import Projection, by_iteration, mend_left_vectors
from .plan import Method, Plan, Progress
from .request import Request
from .stage import Found


def solve(session: Session, request: Request) -> Any:
    """Return what `ssvds` returns."""
    dtype, basis = working_dtype(request.A.dtype), request.ncv or 3 * request.k
    long = session.start(planning.stand_in(request), dtype, request.settings(), basis=basis)
    if long.dimension < request.columns:
        raise ValueError(f"Across ranks A must not be wide, but it is {long.dimension} x {request.columns} in all.")
    if request.solver == "lobpcg" and request.columns < 5 * request.k:
        warn(UserWarning(f"The problem size, {request.columns}, is too small for LOBPCG to find k={request.k} values."))
    matrix = bind_rectangular(request.A, long, _short_space(session, request), session.dtype)
    left, values, right = _Solve(session, request, matrix).triplets()

    values = (matrix.scale * values).astype(np.finfo(session.dtype).dtype)
    if not request.vectors:
        return values
    phases = standard_phases(matrix.short, right)[:, None]
    left *= phases
    right = _whole_rows(matrix, right * phases).conj()
    u, vh = (right.T, left) if request.flipped else (left.T, right)
    return None if request.vectors == "vh" else u, values, None if request.vectors == "u" else vh


class _Candidate(NamedTuple):
    """What a method offers. If it was an iteration, that ended with ``outcome``, on the map ``pair``."""

    triplets: Triplets
    outcome: Outcome | None = None
    pair: Rectangular | None = None

    @property
    def status(self) -> Status:
        return Status.CONVERGED if self.outcome is None else self.outcome.status


class _Solve:
    """The methods of a plan in turn, until k triplets pass the gate."""

    def __init__(self, session: Session, request: Request, matrix: Rectangular) -> None:
        self._session, self._request, self._matrix = session, request, matrix
        # A given v0 overrules rng.
        generator = session.generator() if request.v0 is None else np.random.default_rng([matrix.short.offset, 0xA11CE])
        self._noise = matrix.short.random(generator, matrix.dtype)
        matrix.normalize(self._noise)
        self._plan, self._v0 = planning.choose(session, request), self._given_start()
        self._search = Search(session, request, self._plan, matrix)
        self._nothing = Found(np.empty(0), np.empty((0, matrix.short.n), matrix.dtype))
        self._method = self._plan.method
        self._inverter: Inverter | None = None
        self._inverse: Inverse | None = None
        self._forecast: Forecast | None = None

    def triplets(self) -> Triplets:
        """Run the plan and its fallbacks, and tell the monitors and the caller how it ended."""
        request, matrix = self._request, self._matrix
        triplets, outcome, pair = first = self._attempt(self._plan)
        if outcome is not None and first.status is not Status.CONVERGED:
            if outcome.status is Status.MAX_ITERATIONS:
                self._give_notice(outcome, pair or matrix)
            return self._ended(triplets, outcome.status, outcome.residual)

        misfit = gate.misfit(request, matrix, triplets)
        for plan in self._plan.fallbacks(self._method, self._search.steps, matrix.count):
            if misfit <= gate.allowance(request, matrix, is_last_word=False) or self._session.stopped:
                break
            other = self._attempt(plan)
            if other.status is Status.CONVERGED and (own := gate.misfit(request, matrix, other.triplets)) < misfit:
                triplets, misfit = other.triplets, own
        if misfit > gate.allowance(request, matrix, is_last_word=True):
            self._ended(triplets, Status.STAGNATED, misfit)
            self._warn_of_misfit(misfit)
            return triplets
        self._ended(triplets, Status.CONVERGED, misfit)
        if self._has_left_sector(triplets.right):
            warn_of_sector()
        return triplets

    def _attempt(self, plan: Plan) -> _Candidate:
        request, matrix, found = self._request, self._matrix, self._nothing
        self._plan = self._search.plan = plan
        self._method, self._inverter, self._inverse, self._forecast = plan.method, None, None, None
        if plan.gram_passes:
            self._session.note_method(Method.GRAM)
            found = gram_vectors(self._session, request.A, matrix, request.k, plan.gram_passes)
            if len(found.values) == request.k:
                self._method = Method.GRAM
                return _Candidate(extract(matrix, found.rows))
        if self._method is Method.PLAIN:
            self._session.note_method(f"{'two' if plan.two_sided else 'one'}-sided {Method.PLAIN}")
            outcome = self._search.run(matrix, found, self._start_vector(), self._gives_up)
            if self._method is Method.INVERSE:
                return self._by_inverse(outcome)
            if self._method is Method.FILTERED:
                return self._by_filter(outcome)
            if self._method is Method.PLAIN:
                return self._candidate(outcome)
        return self._by_lapack()

    def _gives_up(self, progress: Progress) -> bool:
        if self._inverter is None and self._plan.wants_forecast(progress):
            self._inverter = Inverter(self._session, self._request.A, self._matrix, self._search.norm)
            self._forecast = self._inverter.forecast()
        self._method = self._plan.revise(progress, self._search.norm, self._forecast)
        if self._method is Method.INVERSE and self._inverse is None:
            assert self._inverter is not None and self._forecast is not None
            plain = self._inverter.plain()
            if plain is None and isinstance(self._request.A, np.ndarray):
                self._method = Method.DENSE
                return True
            # Factors that needed pivots or refinement are slower than forecast, and have to make their case again.
            self._inverse = plain or self._inverter.regularized()
            self._forecast = self._forecast._replace(setup=0, solve=self._inverse.solve_time, bytes=0)
            self._method = self._plan.revise(progress, self._search.norm, self._forecast)
        return self._method is not Method.PLAIN

    def _by_lapack(self) -> _Candidate:
        A, matrix, short = self._request.A, self._matrix, self._matrix.short
        self._session.note_method(Method.DENSE)
        size = 4 * 16 * matrix.long.n * short.dimension
        self._session.ranks.together(require_memory, size, "A dense SVD", "Pass ncv or accelerate=None to iterate.")
        own = slice(short.offset, short.offset + short.n)
        if all(self._session.ranks.gather(is_explicit(A))):
            entries = dense(A).astype(double(matrix.dtype)) * (1 / matrix.scale)
        else:
            entries = matrix.images(np.eye(short.dimension, short.n, -short.offset, matrix.dtype))
        with self._session.blas_threads():
            left, values, right = thin_svd(matrix.long, entries, self._request.k, self._request.smallest)
        triplets = Triplets(left.astype(matrix.dtype, copy=False), values, right[own].T.astype(matrix.dtype))
        return _Candidate(triplets)

    def _by_inverse(self, slow: Outcome) -> _Candidate:
        inverter, inverse, search = self._inverter, self._inverse, self._search
        assert inverter is not None and inverse is not None
        is_crowded = functools.partial(self._plan.is_crowded, steps_before=search.steps, shift=inverse.shift)
        outcome = search.run(inverse, self._nothing, self._blend(slow), is_crowded)
        if outcome.status is Status.STAGNATED:
            inverse = self._inverse = inverter.barely_regularized()
            outcome = search.run(inverse, self._nothing, self._blend(outcome))
            inverse.purify(outcome.found.rows)
        return self._candidate(outcome, inverse, inverse.project)

    def _by_filter(self, slow: Outcome) -> _Candidate:
        choice = self._plan.choose_filter(slow.progress, self._search.norm)
        assert choice is not None
        self._session.note_method(f"{Method.FILTERED} of degree {choice.degree}")
        pair = Filtered(self._matrix, *choice)
        candidate = self._candidate(self._search.run(pair, self._nothing, self._blend(slow)), pair)
        if self._request.smallest and candidate.triplets.values[-1] > choice.far:
            # The norm was underrated, so the filter has raised the largest values too.
            return self._candidate(self._search.run(self._matrix, self._nothing, self._blend(slow)))
        return candidate

    def _given_start(self) -> Vector | None:
        """Return this rank's part of v0 as a vector of the short side."""
        request, matrix, short = self._request, self._matrix, self._matrix.short
        if request.v0 is None:
            return None
        v0 = request.v0.conj() if request.flipped else request.v0
        v0 = v0 if matrix.dtype.kind == "c" else v0.real + v0.imag
        if not request.starts_on_long_side and not isinstance(request.A, DistributedMatrix):
            v0 = v0[short.offset : short.offset + short.n]
        largest = short.largest(v0)
        if not largest:
            raise ArpackError(-9, {-9: "Starting vector v0 is zero."})
        v0 = (v0 / largest).astype(matrix.dtype)
        return matrix.adjoint(v0) if request.starts_on_long_side else v0

    def _start_vector(self) -> Vector:
        if self._v0 is None or self._request.keeps_to_start:
            return self._noise if self._v0 is None else self._v0
        # A trace of every direction keeps a start that is orthogonal to a wanted vector from hiding it.
        return self._v0 + epsilon(self._matrix.dtype) ** 0.5 * self._matrix.short.largest(self._v0) * self._noise

    def _has_left_sector(self, right: Rows) -> bool:
        short, v0, tolerance = self._matrix.short, self._v0, self._request.tolerance
        if v0 is None or self._request.starts_on_long_side or not self._request.certify or not has_zeros(short, v0):
            return False
        return any(lies_outside(short, v0, vector, tolerance) for vector in right)

    def _blend(self, slow: Outcome) -> Vector:
        """Return a start with a fair share of every wanted Ritz vector, and a trace of all other directions."""
        short = self._matrix.short
        others = self._start_vector() if self._request.keeps_to_start else None
        others = short.random(self._session.generator(), self._matrix.dtype) if others is None else others
        return slow.found.rows.sum(axis=0) + short.dimension**-0.5 / 100 * others

    def _candidate(
        self, outcome: Outcome, pair: Rectangular | None = None, project: Projection | None = None
    ) -> _Candidate:
        """Make triplets of the right vectors, and mend the left vectors of small values."""
        matrix, request = self._matrix, self._request
        triplets = extract(matrix, outcome.found.rows.astype(matrix.dtype, copy=outcome.status is not Status.CONVERGED))
        norm = max(self._search.norm, float(triplets.values[-1]))
        if outcome.status is Status.CONVERGED and norm and request.smallest and request.vectors:
            project = project or by_iteration(matrix, norm, 2 * matrix.count)
            mend_left_vectors(matrix, triplets, norm, project, self._session.generator())
        return _Candidate(triplets, outcome, pair)

    def _warn_of_misfit(self, misfit: float) -> None:
        advice = "" if is_explicit(self._request.A) else " Check that A is linear, and that rmatvec is its adjoint."
        if self._request.smallest and self._method is not Method.INVERSE:
            advice += " The left vectors of tiny values may need a factorization."
        warn(ConvergenceWarning(f"The singular triplets have a relative residual of {misfit:.1e}.{advice}", misfit))

    def _ended(self, triplets: Triplets, status: Status, residual: float) -> Triplets:
        values = self._matrix.singular_values(triplets.values)
        self._session.report(self._search.steps, self._matrix.count, residual, status, ritz_values=values)
        return triplets

    def _give_notice(self, outcome: Outcome, pair: Rectangular) -> None:
        """Report failure in the manner of the solver that the caller has named."""
        request, search, good = self._request, self._search, outcome.converged
        facts = f"{len(good.values)}/{request.k} triplets converged, largest residual {outcome.residual:.1e}"
        advice = "Try a larger maxiter or ncv, or a looser tol."
        if request.smallest and self._method is not Method.INVERSE:
            advice += f" Small values converge slowly without a factorization, {self._why_not_factorized()}."
        if request.solver == "lobpcg":
            warn(UserWarning(f"Exited at iteration {request.maxiter or search.cycles} with {facts}. {advice}"))
            return
        self._session.report(search.steps, self._matrix.count, outcome.residual, outcome.status)
        if request.solver == "propack":
            failure = f"k={request.k} singular triplets did not converge within {search.steps} steps"
            raise np.linalg.LinAlgError(f"{failure} ({facts}). {advice}")
        vectors = _whole_rows(self._matrix, good.rows).T
        raise ArpackNoConvergence(
            f"No convergence ({search.cycles} iterations, {facts}). {advice}",
            pair.singular_values(good.values) ** 2,
            vectors.conj() if request.flipped else vectors,
        )

    def _why_not_factorized(self) -> str:
        if self._forecast is not None:
            return "which maxiter came before" if self._forecast.fits else "whose factors would not fit in memory"
        return "which needs an explicit matrix in one process, and the defaults of accelerate, orth and sketch"


def _short_space(session: Session, request: Request) -> Space:
    if isinstance(request.A, DistributedMatrix):
        return session.space
    edges = np.arange(session.ranks.size + 1) * request.columns // session.ranks.size
    return session.space_of(np.diff(edges).tolist(), split=planning.splits_short_side(request))


def _whole_rows(matrix: Rectangular, rows: Rows) -> Rows:
    """Give all ranks all of some short vectors, unless the caller has distributed those too."""
    short = matrix.short
    return short.collect(rows.T).T if short.ranks.distributed and short is not matrix.long else rows
