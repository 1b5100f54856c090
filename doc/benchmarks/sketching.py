"""What sketching alone buys: our own solvers without any acceleration, with an exact basis and with a sketched one."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import problems
from measuring import race
from problems import gaussian, relative_error

import scipy_sketch as ss

HEADER = ["Call", "Basis", "cgs2 (s)", "Sketch", "Sketched (s)", "Ratio"]


def gains() -> Iterator[list[str]]:
    """Yield a row for each length of a basis. Both sides reach the same tolerance."""
    A, b = problems.implicit_flow_step(300), gaussian(300**2)
    for restart in (20, 50, 200):
        solve = functools.partial(ss.sgmres, A, b, rtol=1e-8, restart=restart)
        yield _row("sgmres, n = 90,000", restart, solve, "adaptive", lambda out: relative_error(A @ out[0], b))
    H = problems.harmonic(50_000)
    for k, ncv in ((6, 20), (40, 80)):
        solve = functools.partial(ss.seigs, H, k, which="SR", ncv=ncv, tol=1e-10)
        yield _row(
            f"seigs, n = 50,000, k = {k}", ncv, solve, "rgs", lambda out: relative_error(H @ out[1], out[1] * out[0])
        )
    small = problems.implicit_flow_step(40)
    solve = functools.partial(ss.sgmres, small, b[:1600], rtol=1e-8, restart=50)
    yield _row("sgmres, n = 1,600", 50, solve, "adaptive", lambda out: relative_error(small @ out[0], b[:1600]))


def _row(name: str, length: int, solve: Callable[..., Any], orth: str, error: Callable[[Any], float]) -> list[str]:
    (exact, first), (sketched, second) = race(
        *(functools.partial(solve, orth=each, workers=1) for each in ("cgs2", orth))
    )
    if not max(error(first), error(second)) <= 1e-8:
        raise AssertionError(f"{name}: a residual is too large")
    return [name, str(length), f"{exact:.3g}", orth, f"{sketched:.3g}", f"{exact / sketched:.2f}"]
