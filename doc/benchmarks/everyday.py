"""Calls as people write them, nearly all at SciPy's defaults. Each of our answers is checked."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import models
import numpy as np
import problems
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from measuring import race
from problems import gaussian, relative_error

import scipy_sketch as ss

HEADER = ["Function", "Problem", "SciPy (s)", "Ours (s)", "Ratio"]
#: A function of SciPy's, its arguments, and a measure of our error that is at most 1, from both answers.
Call = tuple[str, tuple[Any, ...], dict[str, Any], Callable[[Any, Any], float]]


def solve(A: Any, **options: Any) -> Call:
    """To a residual of 1e-8."""
    b = gaussian(A.shape[0])
    return "gmres", (A, b), {"rtol": 1e-8, **options}, lambda ours, _: relative_error(A @ ours[0], b) / 1e-8


def eigen(name: str, A: Any, k: int, **options: Any) -> Call:
    """To machine precision, and with the values that ARPACK finds."""

    def error(ours: Any, theirs: Any) -> float:
        (values, vectors), M, probe = ours, options.get("M"), gaussian(A.shape[0])
        size = max(la.norm(A @ probe) / la.norm(probe), abs(values).max())
        residual = la.norm(A @ vectors - (vectors if M is None else M @ vectors) * values) / la.norm(vectors)
        return max(residual / size / 1e-12, relative_error(np.sort(abs(values)), np.sort(abs(theirs[0]))) / 1e-7)

    return name, (A, k), options, error


def triplets(A: Any, k: int) -> Call:
    """To machine precision."""

    def error(ours: Any, theirs: Any) -> float:
        left, values, right = ours
        return max(relative_error(A @ right.T, left * values), relative_error(values, np.sort(theirs[1]))) / 1e-11

    return "svds", (A, k), {}, error


def direct(name: str, *arguments: Any, **options: Any) -> Call:
    """To agree with SciPy's result."""
    pick = (lambda answer: answer[0]) if name == "lstsq" else np.asarray
    return name, arguments, options, lambda ours, theirs: relative_error(pick(ours), pick(theirs)) / 1e-10


def evolve(A: Any, *columns: int, **grid: Any) -> Call:
    """From a random start."""
    return direct("expm_multiply", A, gaussian((A.shape[0], *columns)), **grid)


def modes(*shape: int) -> Call:
    """The ten lowest, by shift-invert."""
    K, M = map(models.csr, problems.solid(*shape)[:2])
    return eigen("eigsh", K, 10, M=M, sigma=0)


def with_ilu(A: Any) -> Call:
    """With a rough incomplete factorization."""
    return solve(A, M=spla.LinearOperator(A.shape, spla.spilu(A.tocsc(), 0.05).solve))


def with_jacobi(A: Any) -> Call:
    """With unequal rows, and the diagonal as preconditioner."""
    A = models.csr(sp.diags_array(np.geomspace(1, 100, A.shape[0])) @ A)
    return solve(A, M=sp.diags_array(1 / A.diagonal()))


CALLS: dict[str, Callable[[], Call]] = {
    "implicit step, n = 625": lambda: solve(problems.implicit_flow_step(25)),
    "short implicit step, n = 122,500": lambda: solve(problems.implicit_flow_step(350, 0.002)),
    "2-D flow, n = 10,000": lambda: solve(problems.recirculating_flow(100)),
    "3-D flow, n = 91,125": lambda: solve(problems.shear_flow(45)),
    "Jacobi, n = 40,000": lambda: with_jacobi(problems.implicit_flow_step(200, 0.5)),
    "ILU, n = 40,000": lambda: with_ilu(problems.implicit_flow_step(200, 1.0)),
    "dense, n = 1,500": lambda: solve(np.eye(1500) + models.covariance(1500) * np.linspace(0.1, 1, 1500)),
    "FFT operator, n = 32,768": lambda: solve(models.blur(2**15)),
    "Anderson, n = 144": lambda: eigen("eigsh", problems.anderson(12), 6),
    "Anderson, n = 32,400, SA": lambda: eigen("eigsh", problems.anderson(180), 6, which="SA"),
    "Anderson, n = 10,000, k = 80, SA": lambda: eigen("eigsh", problems.anderson(100), 80, which="SA"),
    "double well, n = 1,500, SA": lambda: eigen("eigsh", models.double_well(1500), 4, which="SA"),
    "Ising ground state, n = 65,536": lambda: eigen("eigsh", models.ising(16), 1, which="SA"),
    "Ising operator, n = 4,096, SA": lambda: eigen("eigsh", models.Counted(models.ising(12)), 4, which="SA"),
    "Ising, n = 1,024, SA": lambda: eigen("eigsh", models.ising(10), 4, which="SA"),
    "graph, n = 20,000, SA": lambda: eigen("eigsh", models.graph_laplacian(20_000), 5, which="SA"),
    "membrane, n = 36,000, sigma": lambda: modes(200, 180),
    "solid, n = 11,040, sigma": lambda: modes(24, 23, 20),
    "dense covariance, n = 2,500": lambda: eigen("eigsh", models.covariance(2500), 10),
    "harmonic, n = 80": lambda: eigen("eigs", problems.harmonic(80), 6),
    "harmonic, n = 1,500, SR": lambda: eigen("eigs", problems.harmonic(1500), 6, which="SR"),
    "harmonic, n = 80,000, SR": lambda: eigen("eigs", problems.harmonic(80_000), 6, which="SR"),
    "web graph, n = 50,000, k = 1": lambda: eigen("eigs", models.web_graph(50_000), 1),
    "walk on a graph, n = 20,000": lambda: eigen("eigs", models.random_walk(20_000), 6),
    "Brusselator, n = 5,300, LR": lambda: eigen("eigs", models.brusselator(50), 6, which="LR"),
    "2-D flow, n = 40,000, sigma": lambda: eigen("eigs", problems.recirculating_flow(200), 6, sigma=0),
    "ratings, 600 x 250": lambda: triplets(models.ratings(600, 250, 15), 6),
    "ratings, 50,000 x 12,000, k = 40": lambda: triplets(models.ratings(50_000, 12_000, 40), 40),
    "centred ratings as an operator, k = 10": lambda: triplets(models.centred(models.ratings(30_000, 6000, 30)), 10),
    "dense, 5,000 x 800, k = 15": lambda: triplets(models.measurements(5000, 800), 15),
    "diffusion, n = 25": lambda: evolve(-models.laplacian(5, 5)),
    "one short quantum step, n = 2,048": lambda: evolve(-0.01j * models.ising(11)),
    "quench at 60 times, n = 16,384": lambda: evolve(-1j * models.ising(14), start=0, stop=6, num=60),
    "stiff diffusion, n = 1,500": lambda: evolve(-0.3 * models.double_well(1500)),
    "master equation, n = 14,400": lambda: evolve(2 * models.birth_and_death(120)),
    "2-D flow, n = 3,600, 40 vectors": lambda: evolve(-0.1 * problems.recirculating_flow(60), 40),
    "heat on a graph, n = 15,000, 16 vectors": lambda: evolve(-8 * models.graph_laplacian(15_000), 16),
    "n = 16": lambda: direct("solve_sylvester", models.stable(16), models.stable(16, 1), gaussian((16, 16))),
    "n = 700": lambda: direct("solve_sylvester", models.stable(700), models.stable(700, 1), gaussian((700, 700))),
    "n = 600": lambda: direct("solve_continuous_lyapunov", models.stable(600), -np.eye(600)),
    "800 x 8": lambda: direct("lstsq", gaussian((800, 8)), gaussian(800, seed=1)),
    "60,000 x 120": lambda: direct("lstsq", gaussian((60_000, 120)), gaussian(60_000, seed=1)),
}


def calls() -> Iterator[list[str]]:
    """Yield a row for each call."""
    for problem, make in CALLS.items():
        name, arguments, options, error = make()
        solvers = getattr(spla, name, None) or getattr(la, name), getattr(ss, "s" + name)
        sides = (functools.partial(solver, *arguments, **options) for solver in solvers)
        (their_time, theirs), (our_time, ours) = race(*sides, budget=1.0)
        if not error(ours, theirs) <= 1:
            raise AssertionError(f"{name}, {problem}: our error is {error(ours, theirs):.2g} times the limit")
        yield [name, problem, f"{their_time:.3g}", f"{our_time:.3g}", f"{their_time / our_time:.2f}"]
