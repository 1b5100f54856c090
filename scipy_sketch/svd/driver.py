"""From a checked request to SciPy's results, warnings and exceptions."""

import functools
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Rows, Vector
from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..operators.inverses import Forecast
from ..operators.rectangular import Rectangular, bind_rectangular
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space
from ..session import Session
from ..validation import dense, double, epsilon, is_explicit, working_dtype
from . import plan as planning
from .extraction import Triplets, extract, thin_svd
from .filtered import Filtered
from .gram import gram_vectors
from .inverse import Inverter
from .iteration import Outcome, Search
from .left_vectors import Projection, by_iteration, mend_left_vectors
from .plan import Method, Progress
from .request import Request
from .stage import Found


def solve(session: Session, request: Request) -> Any:
    """Return what `ssvds` returns."""
    long = session.start(planning.stand_in(request), working_dtype(request.A.dtype), request.settings())
    if long.dimension < request.columns:
        raise ValueError(f"Across ranks A must not be wide, but it is {long.dimension} x {request.columns} in all.")
    if request.solver == "lobpcg" and request.columns < 5 * request.k:
        warn(UserWarning(f"The problem size, {request.columns}, is too small for LOBPCG to find k={request.k} values."))
    matrix = bind_rectangular(request.A, long, _short_space(session, request), session.dtype)
    triplets = _Solve(session, request, matrix).triplets()

    values = (matrix.scale * triplets.values).astype(np.finfo(session.dtype).dtype)
    if not request.vectors:
        return values
    left, right = triplets.left, _whole_rows(matrix, triplets.right).conj()
    u, vh = (right.T, left) if request.flipped else (left.T, right)
    return None if request.vectors == "vh" else u, values, None if request.vectors == "u" else vh


class _Solve:
    """The methods of a plan in turn, until k triplets are known."""

    def __init__(self, session: Session, request: Request, matrix: Rectangular) -> None:
        self._session, self._request, self._matrix = session, request, matrix
        # A given v0 overrules rng.
        generator = session.generator() if request.v0 is None else np.random.default_rng([matrix.short.offset, 0xA11CE])
        self._noise = matrix.short.random(generator, matrix.dtype)
        matrix.normalize(self._noise)
        self._plan = planning.choose(session, request)
        self._search = Search(session, request, self._plan, matrix)
        self._nothing = Found(np.empty(0), np.empty((0, matrix.short.n), matrix.dtype))
        self._method = self._plan.method
        self._inverter: Inverter | None = None
        self._forecast: Forecast | None = None

    def triplets(self) -> Triplets:
        """Run the plan, and tell the monitors how it ended."""
        request, matrix, found, start = self._request, self._matrix, self._nothing, self._start_vector()
        if self._plan.gram_passes:
            self._session.note_method(Method.GRAM)
            found = gram_vectors(self._session, request.A, matrix, request.k, self._plan.gram_passes)
            if len(found.values) == request.k:
                return self._ended(extract(matrix, found.rows), Status.CONVERGED, 0.0)
        if self._method is Method.PLAIN:
            self._session.note_method(f"{'two' if self._plan.two_sided else 'one'}-sided {Method.PLAIN}")
            outcome = self._search.run(matrix, found, start, self._gives_up)
            if self._method is Method.INVERSE:
                return self._by_inverse(outcome)
            if self._method is Method.FILTERED:
                return self._by_filter(outcome)
            if self._method is Method.PLAIN:
                return self._finished(self._extracted(outcome), outcome)
        return self._by_lapack()

    def _gives_up(self, progress: Progress) -> bool:
        if self._inverter is None and self._plan.wants_forecast(progress):
            self._inverter = Inverter(self._session, self._request.A, self._matrix, self._search.norm)
            self._forecast = self._inverter.forecast()
        self._method = self._plan.revise(progress, self._search.norm, self._forecast)
        return self._method is not Method.PLAIN

    def _by_lapack(self) -> Triplets:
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
        return self._ended(triplets, Status.CONVERGED, 0.0)

    def _by_inverse(self, slow: Outcome) -> Triplets:
        inverter, search = self._inverter, self._search
        assert inverter is not None
        plain = inverter.plain()
        if plain is None and isinstance(self._request.A, np.ndarray):
            return self._by_lapack()
        inverse, steps = plain or inverter.regularized(), search.steps
        is_crowded = functools.partial(self._plan.is_crowded, steps_before=steps, shift=inverse.shift)
        outcome = search.run(inverse, self._nothing, self._blend(slow), is_crowded)
        if outcome.status is Status.STAGNATED:
            inverse = inverter.barely_regularized()
            outcome = search.run(inverse, self._nothing, self._blend(outcome))
            inverse.purify(outcome.found.rows)
        return self._finished(self._extracted(outcome, inverse), outcome, inverse.project)

    def _by_filter(self, slow: Outcome) -> Triplets:
        choice = self._plan.choose_filter(slow.progress, self._search.norm)
        assert choice is not None
        self._session.note_method(f"{Method.FILTERED} of degree {choice.degree}")
        pair = Filtered(self._matrix, *choice)
        outcome = self._search.run(pair, self._nothing, self._blend(slow))
        triplets = self._extracted(outcome, pair)
        if self._request.smallest and triplets.values[-1] > choice.far:
            # The norm was underrated, so the filter has raised the largest values too.
            outcome = self._search.run(self._matrix, self._nothing, self._blend(slow))
            triplets = self._extracted(outcome)
        return self._finished(triplets, outcome)

    def _start_vector(self) -> Vector:
        request, matrix, short = self._request, self._matrix, self._matrix.short
        if request.v0 is None:
            return self._noise
        v0 = request.v0.conj() if request.flipped else request.v0
        v0 = v0 if matrix.dtype.kind == "c" else v0.real + v0.imag
        if not request.starts_on_long_side and not isinstance(request.A, DistributedMatrix):
            v0 = v0[short.offset : short.offset + short.n]
        largest = short.largest(v0)
        if not largest:
            raise ArpackError(-9, {-9: "Starting vector v0 is zero."})
        v0 = (v0 / largest).astype(matrix.dtype)
        v0 = matrix.adjoint(v0) if request.starts_on_long_side else v0
        # A trace of every direction keeps a start that is orthogonal to a wanted vector from hiding it.
        return v0 + epsilon(matrix.dtype) ** 0.5 * short.largest(v0) * self._noise

    def _blend(self, slow: Outcome) -> Vector:
        """Return a start with a fair share of every wanted Ritz vector, and a trace of all other directions."""
        noise = self._matrix.short.random(self._session.generator(), self._matrix.dtype)
        return slow.found.rows.sum(axis=0) + self._matrix.short.dimension**-0.5 / 100 * noise

    def _extracted(self, outcome: Outcome, pair: Rectangular | None = None) -> Triplets:
        if outcome.status is Status.MAX_ITERATIONS:
            self._give_notice(outcome, pair or self._matrix)
        return extract(self._matrix, outcome.found.rows.astype(self._matrix.dtype, copy=False))

    def _finished(self, triplets: Triplets, outcome: Outcome, project: Projection | None = None) -> Triplets:
        """Mend the left vectors of small values, and test a blend of the true residuals, which costs one product."""
        matrix, request, (left, values, right) = self._matrix, self._request, triplets
        norm = max(self._search.norm, float(values[-1]))
        if outcome.status is not Status.CONVERGED or not norm:
            return self._ended(triplets, outcome.status, outcome.residual)
        weights = np.cos(np.arange(len(values)))
        if request.smallest and request.vectors:
            project = project or by_iteration(matrix, norm, 2 * matrix.count)
            mend_left_vectors(matrix, triplets, norm, project, self._session.generator())
        elif request.smallest:
            weights *= values / norm
        real = np.finfo(matrix.dtype).dtype
        blend = matrix.adjoint(weights.astype(real) @ left) - (weights * values).astype(real) @ right
        residual = matrix.short.norm(blend) / norm / len(values) ** 0.5
        if residual <= 100 * self._request.tolerance + epsilon(matrix.dtype) ** 0.5:
            return self._ended(triplets, Status.CONVERGED, outcome.residual)
        if Method.DENSE in self._plan.rescues:
            return self._by_lapack()
        advice = "" if is_explicit(request.A) else " Check that A is linear, and that rmatvec is its adjoint."
        if request.smallest and self._method is not Method.INVERSE:
            advice += " The left vectors of tiny values may need a factorization."
        self._ended(triplets, Status.STAGNATED, residual)
        warn(ConvergenceWarning(f"The singular triplets have a relative residual of {residual:.1e}.{advice}", residual))
        return triplets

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
