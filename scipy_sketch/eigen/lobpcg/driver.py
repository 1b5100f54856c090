"""From a checked request of `slobpcg` to SciPy's results, histories and warnings."""

import contextlib
import math

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import lobpcg

from ...aliases import Array, Reals, Rows
from ...errors import ConvergenceWarning, warn
from ...krylov.signs import standard_phases
from ...monitoring import Status
from ...operators.products import Operator, bind_blockwise
from ...orthogonalization.helpers.weighted import IndefiniteWeight
from ...parallel.space import Space
from ...rounding import FEW_ROUNDINGS, epsilon
from ...session import Session
from ...validation import double
from ..davidson.iteration import DavidsonIteration, Tolerance
from ..davidson.plan import DAVIDSON
from ..davidson.subspace import Subspace, normalize_rows
from ..iteration import Work
from ..selection import Selection
from . import plan
from .gate import BlockVerdict, judge
from .request import Request

Histories = tuple[list[Array], list[Array]]


class ToleranceWarning(ConvergenceWarning, UserWarning):
    """A missed tolerance, of the category that programs for SciPy's `lobpcg` filter by."""


def solve(session: Session, request: Request) -> tuple[Array, Array, Histories | None]:
    """Return the values, the vectors, and the histories of values and residuals, of which LAPACK has none."""
    space = session.start(request.A, request.dtype, request.settings(), basis=plan.LEAST_ROWS_PER_PAIR * request.k)
    if request.verbose:
        _introduce(session, request)
    if space.dimension - request.constraints < plan.LEAST_ROWS_PER_PAIR * request.k:
        if session.ranks.distributed:
            raise ValueError(f"X has too many columns: {plan.LEAST_ROWS_PER_PAIR} free unknowns are needed for each.")
        session.report(0, 0, 0.0, Status.CONVERGED)
        values, vectors = space.call(lambda: lobpcg(*request[:5], largest=request.largest))
        return values, vectors, None
    try:
        return BlockRun(session, request).finish()
    except (IndefiniteWeight, la.LinAlgError):
        if request.B is None:
            raise
        raise ValueError("B is not positive definite.") from None


class BlockRun:
    """The iteration, with its record."""

    def __init__(self, session: Session, request: Request) -> None:
        self._session, self._request = session, request
        space, dtype = session.space, session.dtype
        self._tol = request.tolerance(space.dimension)
        # SciPy takes one step more than maxiter, too.
        self._work = work = Work(math.inf, request.maxiter + 1)
        self._histories: Histories = [], []
        self._plan = plan.Plan(session, request)
        self._has_tried_multigrid = False

        def bound(name: str) -> Operator | None:
            matrix = getattr(request, name)
            return None if matrix is None else bind_blockwise(matrix, space, dtype, name)

        A = bind_blockwise(request.A, space, dtype, "A").counted_by(work)
        constraints = (
            None if request.Y is None else _independent(space, request.Y.astype(dtype), "constraints Y", FEW_ROUNDINGS)
        )
        sizes = plan.sizes(session, request)
        subspace = Subspace(A, bound("B"), sizes.length, constraints)
        selection = Selection("LA" if request.largest else "SA", request.k, dtype.kind != "c")
        self._iteration = DavidsonIteration(session, work, subspace, selection, sizes, Tolerance(self._tol), bound("M"))
        self._iteration.observer = self._note
        session.note_method(DAVIDSON + ("" if request.M is None else " with M"))

    def finish(self) -> tuple[Array, Array, Histories]:
        session, iteration, subspace = self._session, self._iteration, self._iteration.subspace
        rows = _independent(session.space, self._request.X.astype(session.dtype), "initial approximations X", 1)
        least = math.inf
        while True:
            # A new start sheds the rounding errors that have gathered in the images of the basis.
            iteration.start(rows)
            status = self._iterate()
            values, rows = iteration.pairs()
            verdict = judge(subspace.A, subspace.M, subspace.constraints, values, rows)
            largest = float(verdict.residuals.max())
            if status is not Status.CONVERGED or self._work.is_spent or not self._tol < largest < least:
                break
            least = largest
            self._work.steps += 1
        self._conclude(status, values, verdict)
        rows *= standard_phases(session.space, rows)[:, None]
        return values.astype(rows.real.dtype), rows.T, self._histories

    def _iterate(self) -> Status:
        iteration = self._iteration
        while (status := iteration.cycle()) is Status.RUNNING:
            if plan.has_reached_rounding(iteration):
                return Status.STAGNATED
            if not self._has_tried_multigrid and (recipe := self._plan.multigrid_if_due(iteration)):
                self._has_tried_multigrid = True
                with contextlib.suppress(la.LinAlgError, MemoryError):
                    iteration.preconditioner = recipe.build(self._session).operator(self._session)
                    self._session.note_method(f"{DAVIDSON} with multigrid")
        return status

    def _note(self, values: Reals, residuals: Reals, status: Status = Status.RUNNING) -> None:
        session, work = self._session, self._work
        for history, row in zip(self._histories, (values, residuals), strict=True):
            history.append(np.squeeze(row.astype(np.finfo(session.dtype).dtype)))
        if self._request.verbose and not session.ranks.rank:
            label = f"step {work.steps}" if status is Status.RUNNING else "result"
            print(f"{label}: values {values}, residuals {residuals}")
        details = {"ritz_values": values, "ritz_residuals": residuals}
        session.report(work.steps, work.products, residuals.max(), status, **details)

    def _conclude(self, status: Status, values: Reals, verdict: BlockVerdict) -> None:
        largest = float(verdict.residuals.max())
        ending = Status.STAGNATED if status is Status.CONVERGED else status
        self._note(values, verdict.residuals, Status.CONVERGED if largest <= self._tol else ending)
        if self._request.verbose and verdict.asymmetry > epsilon(self._session.dtype) ** 0.5:
            warn(UserWarning(f"Matrix gramA, the projection of A, is not Hermitian, by {verdict.asymmetry:.0e}."))
        if largest <= self._tol or status is Status.STOPPED:
            return
        missed = f"with accuracies {verdict.residuals}, where tol is {self._tol:.3g}."
        if status is Status.MAX_ITERATIONS:
            advice = "Try a larger maxiter, or a preconditioner M."
            warn(ToleranceWarning(f"Exited at iteration {self._request.maxiter} {missed} {advice}", largest))
        else:
            advice = "Rounding errors allow no less, or A is not Hermitian."
            warn(ToleranceWarning(f"Exited postprocessing {missed} {advice}", largest))


def _independent(space: Space, columns: Array, name: str, roundings: int) -> Rows:
    """Return some columns as unit rows, or raise if their inner products show them to be dependent."""
    rows = np.array(columns.T, double(columns.dtype), order="C")
    normalize_rows(space, rows)
    if np.linalg.eigvalsh(space.inner(rows, rows))[0] <= roundings * epsilon(float):
        raise ValueError(f"Linearly dependent {name}.")
    return rows.astype(columns.dtype, copy=False)


def _introduce(session: Session, request: Request) -> None:
    if not session.ranks.rank:
        kind = "standard" if request.B is None else "generalized"
        sizes = f"{request.k} pairs of order {session.space.dimension}, under {request.constraints} constraints"
        print(f"Solving {kind} eigenvalue problem with{'out' * (request.M is None)} preconditioning: {sizes}")
    if not np.can_cast(session.dtype, request.X.dtype, "same_kind"):
        warn(UserWarning("Inplace update in the type of X is not possible: it is real, and the problem is complex."))
