"""PETSc and SLEPc, growing problems, and MPI ranks."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import problems
from measuring import HERE, in_fresh_process, petsc_environment, race, with_petsc
from peers import Row

import scipy_sketch as ss

GIB = 2**30
#: Assumed cost of one level of a reduction tree on a cluster's network, in seconds.
NETWORK_HOP = 5e-6


def against_petsc() -> Iterator[Row]:
    """Yield a row for each setting, and one that takes each side's best."""
    if petsc_environment() is None:
        return
    flow, harmonic = problems.implicit_flow_step(400), problems.harmonic(100_000)
    b = flow @ problems.gaussian(160_000)

    def gmres(restart: int) -> tuple[Any, ...]:
        return (
            functools.partial(ss.sgmres, flow, b, rtol=1e-8, restart=restart),
            (flow, b, "gmres", restart),
            1e-8,
        )

    def eigs(ncv: int) -> tuple[Any, ...]:
        ours = functools.partial(ss.seigs, harmonic, 40, ncv=ncv, which="SR", tol=1e-10)
        return ours, (harmonic, b[:100_000], "eigs", 40, ncv), 1e-10

    for name, make, lengths in (
        ("PETSc GMRES, restart", gmres, (10, 20, 200)),
        ("SLEPc Krylov-Schur, ncv", eigs, (60, 80)),
    ):
        table = []
        for length in lengths:
            ours, arguments, tolerance = make(length)
            rounds = []
            for _ in range(2):
                theirs = [with_petsc(*arguments, ranks=ranks) for ranks in ((2,) if rounds else (1, 2))]
                assert all(run["error"] < 2 * tolerance for run in theirs)
                rounds.append(
                    [
                        theirs[0]["seconds"] if not rounds else math.inf,
                        theirs[-1]["seconds"],
                        race(ours, budget=1e-9)[0][0],
                    ]
                )
            table.append([min(column) for column in zip(*rounds, strict=True)])
            yield _petsc_row(f"{name} {length}", *table[-1])
        yield _petsc_row(f"{name}: each side's best", *map(min, zip(*table, strict=True)))


def _petsc_row(name: str, one: float, two: float, ours: float) -> Row:
    return [name, f"{one:.3g}", f"{two:.3g}", f"{ours:.3g}", f"{two / ours:.2f}"]


def sizes() -> Iterator[Row]:
    """Yield and plot the time and peak memory of one long cycle."""
    solvers = {"scipy": "SciPy gmres", "cgs2": "our cgs2", "auto": "sgmres"}
    grids, runs = (200, 400, 800), {}
    for points in grids:
        runs[points] = [in_fresh_process("cycle", solver, points) for solver in solvers]
        assert runs[points][-1]["error"] < 1.5 * runs[points][0]["error"]
        yield [
            f"{points**2:,}",
            *(f"{run['seconds']:.3g} s, {run['peak'] / GIB:.2f} GiB" for run in runs[points]),
        ]
    fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for ax, key, unit, label in zip(axes, ("seconds", "peak"), (1, GIB), ("seconds", "peak memory (GiB)"), strict=True):
        for index, name in enumerate(solvers.values()):
            ax.loglog([p**2 for p in grids], [runs[p][index][key] / unit for p in grids], "o-", label=name)
        ax.set(xlabel="n", ylabel=label)
    axes[0].legend()
    fig.savefig(HERE / "results" / "sizes.png", dpi=100)


def million() -> Iterator[Row]:
    """Yield the matrix equations of order one million."""
    for kind in ("Lyapunov", "Sylvester"):
        for two_pass in (False, True):
            run = in_fresh_process("equation", kind, two_pass)
            yield [
                kind,
                str(two_pass),
                f"{run['seconds']:.1f}",
                f"{run['peak'] / GIB:.1f}",
                str(run["rank"]),
                f"{run['error']:.1e}",
            ]


def ranks() -> Iterator[Row]:
    """Yield the gain from a second rank, at n = 490,000."""
    for restart in (20, 200):
        rounds = [
            [in_fresh_process("ranks", "auto", restart, 700, ranks=count)["seconds"] for count in (1, 2)]
            for _ in range(2)
        ]
        one, two = map(min, zip(*rounds, strict=True))
        yield [str(restart), f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}"]


def projection() -> Iterator[Row]:
    """Yield a model of one step on many ranks: measured local work, and a tree for each counted reduction."""
    for orth in ("auto", "rgs", "cgs2", "mgs"):
        run = in_fresh_process("ranks", orth, 200, 316, ranks=2)
        local = run["seconds"] / 200 - run["reductions"] * run["latency"]
        steps = [
            local + run["reductions"] * math.log2(count) * (run["latency"] + NETWORK_HOP)
            for count in (64, 1024, 16_384)
        ]
        yield [
            orth,
            f"{run['reductions']:.2f}",
            f"{1e6 * run['latency']:.0f}",
            *(f"{1e3 * t:.2f}" for t in (local, *steps)),
        ]
