"""Davidson with multigrid in `seigsh`, and shifts that mean an end of the spectrum."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import orthogonality, residual
from problems import DTYPES, eps, gaussian, grid, grid_values, lattice, rock, solid, twisted

from scipy_sketch import History, Status, seigs, seigsh
from scipy_sketch.eigen.davidson.iteration import DavidsonIteration
from scipy_sketch.eigen.davidson.plan import DavidsonPlan
from scipy_sketch.preconditioners.multigrid import VCycle

ALONE = "Davidson with multigrid;"


def modes(A, k, M=None, solver=seigsh, **options):
    """Return the values and the plan, for pairs that are orthonormal and as accurate as those of factors."""
    history = History()
    w, v = solver(A, k, M=M, monitor=history, **options)
    assert residual(A, w, v / la.norm(v, axis=0), M) <= 100 * eps(v.dtype) * spla.norm(A, 1)
    assert orthogonality(v, M) <= 200 * eps(v.dtype)
    return w, history.plan


def lowest(A, k, M=None):
    return la.eigvalsh(A.toarray(), None if M is None else M.toarray(), subset_by_index=(0, k - 1))


@pytest.mark.parametrize(("dtype", "unit", "rng"), [*zip(DTYPES, (1e9, 1e-100, 1e-9, 1.0), range(4), strict=True)])
def test_a_large_solid_is_not_factorized(dtype, unit, rng):
    K, M, values = solid(28, 27, 27)
    w, plan = modes(twisted(unit * K, dtype), 3, twisted(M, dtype), sigma=0, rng=rng)
    assert plan.startswith(ALONE)
    assert abs(w / unit - values[:3]).max() <= 20 * eps(dtype) * values[-1]


@pytest.mark.parametrize("options", [{"sigma": 0}, {"which": "SM"}, {"which": "SA"}])
def test_it_takes_over_from_a_slow_filter(options):
    _, plan = modes(rock(28, 27, 27, decades=6), 2, **options)
    assert "Chebyshev" in plan
    assert ALONE in plan


def test_a_shift_below_the_spectrum_may_be_served_by_a_filter():
    w, plan = modes(grid(28, 27, 27), 4, sigma=-1.0)
    assert "Chebyshev" in plan
    assert "shift-invert" not in plan
    np.testing.assert_allclose(w, grid_values(28, 27, 27)[:4], rtol=1e-12)


def test_plane_models_and_named_options_keep_their_factors():
    assert modes(grid(70, 71), 4, sigma=0)[1].startswith("krylov-schur with shift-invert")
    assert modes(grid(20, 19, 18), 2, sigma=0, accelerate=None)[1].startswith("krylov-schur with shift-invert")


@pytest.mark.parametrize("method", [None, "Davidson"])
@pytest.mark.parametrize("place", [2, 40])
def test_a_shift_inside_the_spectrum_goes_on_to_factors(force, method, place):
    values = grid_values(21, 20, 19)
    sigma = 0.7 * values[place] + 0.3 * values[place + 1]
    force(method)
    w, plan = modes(grid(21, 20, 19), 3, sigma=sigma)
    assert ", then krylov-schur with shift-invert" in plan
    np.testing.assert_allclose(w, np.sort(values[np.argsort(abs(values - sigma))[:3]]), rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{"sigma": 0.1}, {"sigma": -3.0}, {"sigma": 0, "which": "LA"}, {"sigma": 0, "ncv": 17}, {"which": "SM"}],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_every_way_to_ask_for_an_end(force, options, sign):
    force("Davidson")
    options = options | ({"sigma": sign * options["sigma"]} if "sigma" in options else {})
    options |= {"which": "SA"} if sign < 0 and options.get("which") == "LA" else {}
    w, plan = modes(sign * grid(10, 11, 12), 5, **options)
    assert plan.startswith(ALONE)
    np.testing.assert_allclose(w, np.sort(sign * grid_values(10, 11, 12)[:5]), rtol=1e-13)


def test_seigs_gets_it_for_a_hermitian_matrix(force):
    force("Davidson")
    w, plan = modes(grid(10, 11, 12), 3, solver=seigs, which="SR")
    assert ALONE in plan
    np.testing.assert_allclose(w, grid_values(10, 11, 12)[:3], rtol=1e-13)


def pieces(count):
    islands = [rock(3, 4, decades=1, seed=seed, is_sealed=True) for seed in range(count)]
    return sp.block_diag([rock(8, 8, 8, decades=1, is_sealed=True), *islands, sp.csr_array((2, 2))], "csr")


MODELS = {
    "copies": lambda: (grid(9, 9, 9), None),
    "free body": lambda: (lattice(7, 6, 5, is_free=True), sp.diags_array(1 + gaussian(630) ** 2)),
    "three pieces and two points": lambda: (pieces(2), None),
    "more pieces than pairs": lambda: (pieces(40), None),
    "contrast": lambda: (rock(9, 9, 8, decades=6), None),
}


@pytest.mark.parametrize("k", [3, 8, 23])
@pytest.mark.parametrize("model", MODELS)
def test_copies_and_null_vectors(force, model, k):
    A, M = MODELS[model]()
    force("Davidson")
    w, plan = modes(A, k, M, sigma=0, rng=k)
    assert plan.startswith(ALONE)
    assert abs(w - lowest(A, k, M)).max() <= 100 * eps(float) * spla.norm(A, 1)


@pytest.mark.parametrize("fault", ["penalties", "single precision"])
def test_a_large_norm_does_not_hide_that_the_shift_is_inside(force, fault):
    if fault == "penalties":
        A, values, sigma = (
            grid(21, 20, 19) + sp.diags_array(1e15 * (np.arange(7980) < 420)),
            grid_values(21, 20, 18),
            0.3,
        )
    else:
        force("Davidson")
        A, values, sigma = (
            sp.block_diag([grid(9, 9), 1e-4 * grid(5, 5, 5)], dtype="f"),
            1e-4 * grid_values(5, 5, 5),
            2.6e-4,
        )
    w = seigsh(A, 4, sigma=sigma)[0]
    np.testing.assert_allclose(w, np.sort(values[np.argsort(abs(values - sigma))[:4]]), rtol=1e-5)


@pytest.mark.parametrize("method", [None, "Davidson"])
@pytest.mark.parametrize("softness", [1e-7, 1e-14])
def test_a_soft_part_keeps_its_digits(force, method, softness):
    force(method)
    w = seigsh(sp.block_diag([grid(21, 20, 19), softness * grid(6)]), 2, sigma=0)[0]
    np.testing.assert_allclose(w, softness * grid_values(6)[:2], rtol=1e-13)


def test_converged_pairs_are_locked(force):
    force("Davidson")
    history = History()
    seigsh(grid(10, 11, 12), 30, sigma=0, monitor=history)
    assert len({tuple(record.ritz_values[:5]) for record in history.records[-8:-1]}) == 1


def test_an_indefinite_matrix_gets_multigrid_beyond_its_discs(force):
    force("Davidson")
    w, plan = modes(grid(10, 11, 12, shift=5.5), 4, which="SA")
    assert plan.startswith(ALONE)
    np.testing.assert_allclose(w, grid_values(10, 11, 12)[:4] - 5.5, rtol=1e-13)


def test_a_search_without_the_shift_ends_once_that_is_inside():
    history = History()
    seigsh(grid(21, 20, 19), 3, sigma=2.51, monitor=history)
    assert history.plan.startswith("krylov-schur, then krylov-schur with shift-invert")


def test_penalties_and_unknowns_without_mass(force):
    A, walls, masses = grid(8, 9, 10), np.arange(720) < 72, (np.arange(720) % 3 > 0) * 1.0
    force("Davidson")
    w, plan = modes(sp.csr_array(A + sp.diags_array(1e30 * walls)), 4, sp.diags_array(masses), sigma=0)
    assert plan.startswith(ALONE)
    np.testing.assert_allclose(w, 1 / la.eigvalsh(np.diag(masses[72:]), A.toarray()[72:, 72:])[:-5:-1], rtol=1e-12)


@pytest.mark.parametrize("certify", [True, False])
def test_the_check_finds_what_the_start_lacks(force, monkeypatch, certify):
    """Multigrid never couples two pieces, so a start that is zero on one keeps the iteration out of it."""
    A, honest = sp.block_diag([grid(8, 8, 9), grid(9, 9, 9)], "csr"), DavidsonIteration._random_block
    monkeypatch.setattr(DavidsonIteration, "_random_block", lambda *given: honest(*given) * (np.arange(1305) < 576))
    force("Davidson")
    w, plan = modes(A, 5, sigma=0, certify=certify)
    assert plan.startswith(ALONE)
    assert np.allclose(w, np.sort(np.append(grid_values(8, 8, 9), grid_values(9, 9, 9)))[:5], rtol=1e-12) == certify


@pytest.mark.parametrize("fault", ["useless", "unbuildable"])
def test_failing_multigrid_makes_way_for_factors(force, monkeypatch, fault):
    def cycle(self, levels, right):
        if fault == "unbuildable":
            raise la.LinAlgError
        return gaussian(len(right), right.dtype, seed=int(1e6 * abs(right[0])))

    monkeypatch.setattr(VCycle, "_cycle", cycle)
    force("Davidson")
    w, plan = modes(grid(9, 10, 11), 3, sigma=0)
    assert plan.startswith("Davidson with multigrid, then krylov-schur with shift-invert")
    np.testing.assert_allclose(w, grid_values(9, 10, 11)[:3], rtol=1e-13)


def test_it_is_given_up_when_it_overruns_the_factors(monkeypatch):
    """In units that change from row to row, constants are no smooth vectors, and multigrid is weak."""
    K, M, values = solid(14, 13, 12)
    units = sp.diags_array(np.exp(gaussian(K.shape[0])))
    monkeypatch.setattr(
        DavidsonPlan, "choose", lambda self, k, rival, tried: None if tried else (self.proposals[0], rival)
    )
    history = History()
    w = seigsh(units @ K @ units, 3, units @ M @ units, sigma=0, return_eigenvectors=False, monitor=history)
    assert history.plan.startswith("Davidson with multigrid, then krylov-schur with shift-invert")
    assert history.records[-1].matvecs < 200
    np.testing.assert_allclose(w, values[:3], rtol=1e-12)


def test_tolerance_monitors_and_memory(force, peak_bytes):
    force("Davidson")
    A, tight, loose = grid(28, 27, 27), History(), History()
    assert peak_bytes(lambda: seigsh(A, 8, sigma=0, monitor=tight)) < 200 * 8 * A.shape[0]
    w = seigsh(A, 8, sigma=0, tol=1e-4, monitor=loose)[0]
    assert loose.records[-1].matvecs < 0.6 * tight.records[-1].matvecs
    np.testing.assert_allclose(w, grid_values(28, 27, 27)[:8], rtol=1e-4)

    def stop(record):
        raise StopIteration

    assert seigsh(A, 2, sigma=0, monitor=[loose, stop])[1].shape == (A.shape[0], 2)
    assert loose.status is Status.STOPPED
