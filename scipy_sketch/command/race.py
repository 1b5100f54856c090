"""Run one problem with SciPy and with us, and compare."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..monitoring import History, Status
from .arguments import parse
from .direct import solve_within
from .progress import showing_progress
from .reading import InputError
from .tasks import Contest, Solver, prepare

# A first call pays for loading libraries, so a short one is repeated.
_REPEAT_SECONDS = 0.5
_MOST_REPEATS = 5
_LEAST_PATIENCE_SECONDS = 1.0
_LEAST_DIRECT_SECONDS = 10.0
_INTERRUPTED = 130


class Run(NamedTuple):
    """One solver's result. If it raised, there is no answer, and the remark tells why."""

    seconds: float
    answer: Any
    remark: str


class OutOfTime(Exception):
    """Another solver has been faster."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if our solver converged, 1 if not, and 2 for bad input."""
    try:
        description, contest = prepare(parse(sys.argv[1:] if arguments is None else arguments))
        print(f"{description}\n{contest.settings}\n")
        return _race(contest)
    except (InputError, ImportError, MemoryError, ValueError) as error:
        print(f"scipy_sketch: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED


def _race(contest: Contest) -> int:
    history = History()
    steps: list[float] = []
    width = max(len(contest.name) + 7, 14)

    def show(name: str, run: Run, solver: Solver, count: object) -> None:
        with showing_progress(f"checking {name}"), warnings.catch_warnings(action="ignore"):
            residual = math.nan if run.answer is None else contest.residual(run.answer, solver)
        print(f"{name:{width}}{run.seconds:10.3f}{count:>8}{residual:15.2e}  {run.remark}".rstrip(), flush=True)

    def counted() -> Any:
        steps.clear()
        return contest.theirs(callback=steps.append)

    print(f"{'solver':{width}}{'time (s)':>10}{'steps':>8}{'true residual':>15}", flush=True)
    with showing_progress(f"s{contest.name}", lambda: _latest(history)):
        ours = _timed(lambda: contest.ours(monitor=history), RuntimeError)
    show(f"s{contest.name}", ours, contest.ours, history.iterations)
    with showing_progress(f"SciPy {contest.name}", lambda: f", step {len(steps)}" if steps else ""):
        theirs = _timed(counted if contest.rivals else contest.theirs, Exception)
    show(f"SciPy {contest.name}", theirs, contest.theirs, len(steps) if contest.rivals else "-")

    print(f"\nplan: {history.plan}")
    print(f"ratio: {theirs.seconds / ours.seconds:.2f}x (SciPy's time over ours)")
    converged = ours.answer is not None and history.status is Status.CONVERGED
    if theirs.remark or not converged:
        advice = "--preconditioner, or a larger --restart or --maxiter" if contest.rivals else "other settings"
        print(f"The accuracies may differ, so the ratio says little. Try {advice}.")
    if contest.essence and ours.answer is not None and theirs.answer is not None:
        mine, other = contest.essence(ours.answer), contest.essence(theirs.answer)
        print(f"the results differ by {abs(mine - other).max() / (abs(mine).max() or 1):.1e} of the largest value")
    if contest.rivals:
        patience = max(2 * ours.seconds, theirs.seconds, _LEAST_PATIENCE_SECONDS)
        print(_fastest_rival(contest, ours.seconds, patience), flush=True)
        _race_direct_solvers(contest, max(patience, _LEAST_DIRECT_SECONDS))
    return 0 if converged else 1


def _latest(history: History) -> str:
    return "".join(f", step {record.iteration}, residual {record.residual:.1e}" for record in history.records[-1:])


def _timed(call: Callable[[], Any], failure: type[Exception]) -> Run:
    """Time a call, and turn its failure to converge, however it is told, into a remark."""
    seconds: list[float] = []
    while sum(seconds) < _REPEAT_SECONDS and len(seconds) < _MOST_REPEATS:
        with warnings.catch_warnings(record=True, action="always") as caught:
            start = time.perf_counter()
            try:
                answer = call()
            except failure as error:
                return Run(time.perf_counter() - start, None, f"not converged: {' '.join(str(error).split())}")
            seconds.append(time.perf_counter() - start)
    has_info = isinstance(answer, tuple) and np.ndim(answer[1]) == 0
    remarks = [f"warning: {each.message}" for each in caught if issubclass(each.category, RuntimeWarning)]
    return Run(min(seconds), answer, "not converged" if has_info and answer[1] else "".join(remarks[:1]))


def _fastest_rival(contest: Contest, our_seconds: float, patience: float) -> str:
    """Give each of SciPy's other solvers as long as the best so far has taken."""
    line = f"none of SciPy's {', '.join(contest.rivals)} converged within {patience:.3g} s"
    for name, rival in contest.rivals.items():
        with showing_progress(f"SciPy {name}"):
            run = _timed(_with_deadline(rival, patience), Exception)
        if run.remark or run.seconds > patience:
            continue
        residual = contest.residual(run.answer, rival)
        # BiCGStab trusts a recurrence, which may have drifted from the true residual.
        if residual <= 1.05 * contest.tolerance:
            patience = run.seconds
            ratio = run.seconds / our_seconds
            line = f"SciPy's fastest other solver: {name}, {patience:.3f} s, true residual {residual:.2e}, {ratio:.2f}x"
    return line


def _race_direct_solvers(contest: Contest, patience: float) -> None:
    runs = []
    for name, is_ours in (("SciPy's spsolve", False), ("sspsolve", True)):
        with showing_progress(name):
            runs.append(run := solve_within(patience, *contest.system, is_ours))
        line = run.remark or f"{run.seconds:.3f} s, true residual {contest.residual((run.x,), contest.ours):.2e}"
        has_ratio = is_ours and not any(each.remark for each in runs)
        print(f"{name}: {line}" + f", {runs[0].seconds / run.seconds:.2f}x" * has_ratio, flush=True)


def _with_deadline(rival: Solver, seconds: float) -> Callable[[], Any]:
    def call() -> Any:
        deadline = time.perf_counter() + seconds

        def watch(_: object) -> None:
            if time.perf_counter() > deadline:
                raise OutOfTime

        return rival(callback=watch)

    return call
