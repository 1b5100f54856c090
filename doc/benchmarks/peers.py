"""Races against SciPy, pyamg, PRIMME and pyMOR in one process. Every answer is checked."""

import functools
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import models
import numpy as np
import problems
import pyamg
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from measuring import race
from problems import gaussian, relative_error

import scipy_sketch as ss

Row = list[str]
HEADER = ["Problem", "Peer", "Peer (s)", "Ours (s)", "Ratio"]


def compare(name: str, ours: Any, peers: dict[str, Any], error: Callable[[Any], float], limit: float) -> Iterator[Row]:
    """Yield a row for each peer. Ours must meet the limit; a peer that misses it by far is marked."""
    (our_time, result), *others = race(ours, *peers.values())
    if not error(result) <= limit:
        raise AssertionError(f"{name}: our error is {error(result):.1e}")
    for label, (seconds, result) in zip(peers, others, strict=True):
        missed = "" if result is None or error(result) <= 10 * limit else " (not converged)"
        yield [name, label + missed, f"{seconds:.3g}", f"{our_time:.3g}", f"{seconds / our_time:.2f}"]
        name = ""


def linear(name: str, A: Any, extra: Any = (), **options: Any) -> Iterator[Row]:
    """Solve to a residual of 1e-8."""
    b = A @ gaussian(A.shape[0])
    solvers = {"SciPy gmres": spla.gmres, **dict(extra)}
    peers = {label: functools.partial(solver, A, b, rtol=1e-8, **options) for label, solver in solvers.items()}
    ours = functools.partial(ss.sgmres, A, b, rtol=1e-8, **options)
    return compare(name, ours, peers, lambda out: relative_error(A @ out[0], b), 1e-8)


def linear_systems() -> Iterator[Row]:
    """Yield the rows for `sgmres` at a given restart."""
    A = problems.implicit_flow_step(400)
    plain = {"our accelerate=None": functools.partial(ss.sgmres, accelerate=None)}
    exact = {"our cgs2": functools.partial(ss.sgmres, orth="cgs2")}

    def by_pyamg(A: Any, b: Any, rtol: float, restart: int) -> Any:
        return pyamg.krylov.gmres(A, b, tol=rtol, restart=restart, maxiter=500, orthog="mgs")

    yield from linear("2-D flow, n = 160,000, restart 200", A, plain | exact, restart=200)
    yield from linear("2-D flow, n = 160,000, restart 20", A, {"pyamg gmres": by_pyamg}, restart=20)
    for name in ("wang4", "memplus"):
        if (matrix := problems.public_matrix(name)) is not None:
            yield from linear(f"{name}, restart 200", matrix, restart=200)
    A = problems.implicit_flow_step(400, 1.0)
    yield from linear("2-D flow, n = 160,000, AMG", A, M=pyamg.ruge_stuben_solver(A).aspreconditioner())


def eigen(name: str, solver: str, A: Any, k: int, which: str, plain: bool = False, **options: Any) -> Iterator[Row]:
    """Solve to residuals of 1e-10, relative to the eigenvalues."""
    theirs, ours = (
        functools.partial(f, A, k, which=which, tol=1e-10, rng=0, **options)
        for f in (getattr(spla, solver), getattr(ss, "s" + solver))
    )
    peers = {f"SciPy {solver}": theirs}
    if solver == "eigsh" and importlib.util.find_spec("primme"):
        # PRIMME's tolerance is relative to the norm. It gets the loosest that serves the least eigenvalue.
        tol = 1e-10 * abs(ours()[0]).min() / abs(spla.eigsh(A, 1, tol=1e-2)[0].item())
        peers["PRIMME"] = functools.partial(importlib.import_module("primme").eigsh, A, k, which=which, tol=tol)
    if plain:
        peers["our accelerate=None"] = functools.partial(ours, accelerate=None)
    return compare(
        name, ours, peers, lambda out: max(la.norm(A @ out[1] - out[1] * out[0], axis=0) / abs(out[0])), 2e-10
    )


def eigenproblems() -> Iterator[Row]:
    """Yield the rows for `seigs` and `seigsh`."""
    yield from eigen(
        "harmonic, n = 100,000, k = 40, ncv = 80", "eigs", problems.harmonic(100_000), 40, "SR", True, ncv=80
    )
    if (matrix := problems.public_matrix("af23560")) is not None:
        yield from eigen("af23560, k = 20, ncv = 60", "eigs", matrix, 20, "LM", ncv=60)
    yield from eigen("Anderson, n = 90,000, k = 20, ncv = 60", "eigsh", problems.anderson(300), 20, "SA", True, ncv=60)
    graph = models.csr(models.graph_laplacian(20_000) + 0.01 * sp.eye_array(20_000))
    yield from eigen("graph, n = 20,000, k = 5", "eigsh", graph, 5, "SA")
    yield from eigen("double well, n = 1,500, k = 4", "eigsh", models.double_well(1500), 4, "SA")


def exponential(name: str, A: Any, norm: float, *columns: int) -> Iterator[Row]:
    """Compare with SciPy's own result, at full precision."""
    A, B, expected = A * (norm / spla.norm(A, 1)), gaussian((A.shape[0], *columns)), {}
    peers = {"SciPy expm_multiply": lambda: expected.setdefault("y", spla.expm_multiply(A, B))}
    return compare(name, lambda: ss.sexpm_multiply(A, B), peers, lambda y: relative_error(y, expected["y"]), 1e-11)


def functions() -> Iterator[Row]:
    """Yield the rows for the matrix functions."""
    flow = -problems.recirculating_flow(400)
    yield from exponential("exp, 2-D flow, n = 160,000, ‖tA‖ = 2,000", flow, 2000)
    yield from exponential("exp, 2-D flow, n = 160,000, ‖tA‖ = 100", flow, 100)
    yield from exponential("exp, unitary, n = 160,000, ‖tA‖ = 180", -1j * problems.anderson(400), 180)
    if (A := problems.public_matrix("convdiff")) is not None:
        arguments, reference = (
            (lambda X: la.inv(la.sqrtm(X)), A, np.full(10_000, 0.01)),
            problems.public_matrix("convdiff_ref").ravel(),
        )
        theirs, ours = (
            functools.partial(f, *arguments, rtol=1e-10, max_restarts=60)
            for f in (spla.funm_multiply_krylov, ss.sfunm_multiply_krylov)
        )
        yield from compare(
            "inverse square root, convdiff",
            ours,
            {"SciPy funm_multiply_krylov": theirs},
            lambda y: relative_error(y, reference),
            1e-9,
        )


def lyapunov(name: str, A: Any, B: Any, E: Any, rtol: float) -> Iterator[Row]:
    """Solve for a Gramian."""
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    def adi() -> ss.LowRank:
        equation = LyapunovEquation.from_matrices(sp.csc_matrix(A), None if E is None else sp.csc_matrix(E), B)
        factor = equation.solve_lr(ADILyapunovSolver(adi_tol=rtol)).to_numpy()
        return ss.LowRank(factor, factor)

    set_log_levels({"pymor": "ERROR"})
    ours = functools.partial(ss.ssolve_continuous_lyapunov, A, (-B, B), e=E, rtol=rtol)
    return compare(name, ours, {"pyMOR ADI": adi}, lambda X: problems.sylvester_residual(A, A.T, -B, B, X, E), rtol)


def equations() -> Iterator[Row]:
    """Yield the rows for the Lyapunov solver."""
    yield from lyapunov("3-D flow, n = 8,000, to 1e-6", -problems.shear_flow(20), gaussian((20**3, 1)), None, 1e-6)
    A, B, E = (problems.public_matrix(f"rail_5177{part}") for part in ("", "_B", "_E"))
    if A is not None:
        yield from lyapunov("rail_5177, to 1e-8", A, B, E, 1e-8)


def factorizations() -> Iterator[Row]:
    """Yield the rows for `sqr` and `slstsq`."""
    W = np.asfortranarray(gaussian((500_000, 100)))
    for name, orthonormal in (("sketch-orthonormal", False), ("orthonormal", True)):
        ours, peers = (
            functools.partial(ss.sqr, W, orthonormal=orthonormal),
            {"SciPy qr": lambda: la.qr(W, mode="economic")},
        )
        yield from compare(
            f"QR, 500,000 x 100, {name}", ours, peers, lambda out: relative_error(out[0] @ out[1], W), 1e-14
        )
    A, b, expected = gaussian((100_000, 400)), gaussian(100_000, seed=1), {}
    peers = {"SciPy lstsq": lambda: expected.setdefault("x", la.lstsq(A, b))}
    yield from compare(
        "least squares, 100,000 x 400",
        lambda: ss.slstsq(A, b),
        peers,
        lambda out: relative_error(out[0], expected["x"][0]),
        1e-12,
    )
