"""Model problems and independent references, for the tests and the benchmarks."""

import functools
import os
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dst
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
LARGE = 20_000


def public_matrix(name):
    """Load a public test matrix or its dense companion from $SCIPY_SKETCH_MATRICES; None if it is not there."""
    folder = os.environ.get("SCIPY_SKETCH_MATRICES")
    if folder and (Path(folder) / f"{name}.npz").exists():
        return sp.csr_array(sp.load_npz(Path(folder) / f"{name}.npz"))
    if folder and (Path(folder) / f"{name}.npy").exists():
        return np.load(Path(folder) / f"{name}.npy")
    return None


def eps(dtype):
    return float(np.finfo(dtype).eps)


def is_complex(dtype):
    return np.dtype(dtype).kind == "c"


def gaussian(shape, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if is_complex(dtype) else values).astype(dtype)


def relative_error(got, expected):
    return la.norm((got - expected).ravel()) / la.norm(np.ravel(expected))


def tridiagonal(n, below=-1.0, diagonal=2.0, above=-1.0, dtype=float):
    bands = [np.broadcast_to(band, max(n - abs(k), 0)) for k, band in ((-1, below), (0, diagonal), (1, above))]
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), dtype=dtype, format="csr")


def drift(n, dtype=float, diagonal=2.2):
    """A non-normal tridiagonal matrix; complex types get a complex spectrum."""
    return tridiagonal(n, -1.2, diagonal + 0.1j if is_complex(dtype) else diagonal, -0.8, dtype)


def path_laplacian(weights):
    degrees = np.append(weights, 0) + np.append(0, weights)
    return tridiagonal(len(degrees), -weights, degrees, -weights)


def function_of_second_difference(f, b):
    """Return f(T) b for T = tridiag(-1, 2, -1), which the sine transform diagonalizes."""
    eigenvalues = 4 * np.sin(np.pi * np.arange(1, len(b) + 1) / (2 * len(b) + 2)) ** 2
    return dst(f(eigenvalues) * dst(b.astype(np.result_type(b, float)), 1, norm="ortho"), 1, norm="ortho")


def with_singular_values(n, values, dtype=float, seed=0):
    left, right = (
        la.qr(gaussian((k, len(values)), np.result_type(dtype, float), seed + k), mode="economic")[0]
        for k in (n, len(values))
    )
    return ((left * values) @ right.conj().T).astype(dtype)


def _upwind(shape, step, viscosity, winds):
    """Diffusion and upwind convection on a grid, with one array of wind speeds for each axis."""
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    rows, columns, values = [], [], []
    for axis, wind in enumerate(winds):
        for direction in (1, -1):
            weight = np.broadcast_to(viscosity / step**2 + np.maximum(direction * wind, 0) / step, shape)
            inside = np.arange(1, shape[axis]) - (direction < 0)
            rows += [index.ravel(), index.take(inside, axis).ravel()]
            columns += [index.ravel(), index.take(inside - direction, axis).ravel()]
            values += [weight.ravel(), -weight.take(inside, axis).ravel()]
    return sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))


def recirculating_flow(points, viscosity=0.01):
    """Convection-diffusion on [-1, 1]², of order points²."""
    line = np.linspace(-1, 1, points + 2)[1:-1]
    y, x = line[:, None], line[None, :]
    return _upwind((points, points), 2 / (points + 1), viscosity, [-2 * x * (1 - y**2), 2 * y * (1 - x**2)])


def implicit_flow_step(points, time_step=0.2):
    return sp.csr_array(sp.eye_array(points**2, format="csr") + time_step * recirculating_flow(points))


def shear_flow(points, viscosity=0.05):
    """Convection-diffusion on the unit cube, of order points³."""
    line = np.linspace(0, 1, points + 2)[1:-1]
    winds = [line[None, :, None], line[None, None, :], line[:, None, None]]
    return _upwind(3 * (points,), 1 / (points + 1), viscosity, winds)


def harmonic(n, seed=0):
    """The diagonal 1 + 1/i² between bands of noise, after de Damas, Grigori, Simunec and Timsit."""
    below, above = 0.01 * gaussian((2, n - 1), seed=seed)
    return tridiagonal(n, below, 1 + np.arange(1.0, n + 1) ** -2, above)


def anderson(points, seed=0):
    """The five-point Laplacian with a random potential."""
    potential = np.random.default_rng(seed).random(points**2)
    return sp.csr_array(sp.kronsum(tridiagonal(points), tridiagonal(points)) + sp.diags_array(potential))


def sylvester_residual(A, B, C1, C2, X, E=None):
    """Return the relative residual of A X Eᴴ + E X B = C1 C2ᴴ, from the factors."""

    def norm_of_product(left, right):
        return la.norm(np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").conj().T)

    left, right = (factor.astype(np.result_type(factor, float)) for factor in (X.left, X.right))
    mass_left, mass_right = (left, right) if E is None else (E @ left, E @ right)
    terms = np.hstack([A @ left, mass_left, -C1]), np.hstack([mass_right, B.conj().T @ right, C2])
    return norm_of_product(*terms) / norm_of_product(C1, C2)


def grid(*points, shift=0.0):
    """The Laplacian of a box with fixed walls, less a multiple of the identity."""
    laplacian = functools.reduce(sp.kronsum, map(tridiagonal, points))
    return sp.csr_array(laplacian - shift * sp.eye_array(laplacian.shape[0]))


def rock(*points, decades=4, anisotropy=1.0, seed=0, is_sealed=False):
    """Diffusion through cells whose conductivity varies smoothly over some decades. One wall is open, unless sealed."""
    noise = gaussian_filter(gaussian(points, seed=seed), 2)
    resistance = (10 ** (decades * (noise - noise.min()) / np.ptp(noise))).ravel()
    A = sp.diags_array((not is_sealed) * (np.arange(len(resistance)) % points[-1] == 0) / resistance)
    for axis in range(len(points)):
        factors = [sp.eye_array(count) for count in points]
        factors[axis] = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(points[axis] - 1, points[axis]))
        gradient = sp.csr_array(functools.reduce(lambda left, right: sp.kron(left, right, "csr"), factors))
        A = A + gradient.T @ sp.diags_array(anisotropy ** (axis == 0) / (abs(gradient) @ resistance)) @ gradient
    return sp.csr_array(A)


def lattice(*joints, is_free=False):
    """The stiffness of unit springs along the edges and diagonals of a lattice, held at one end unless it is free."""
    places = np.indices(joints).reshape(len(joints), -1).T
    first, second = KDTree(places).query_pairs(1.5, output_type="ndarray").T
    along = (places[second] - places[first]) / la.norm(places[second] - places[first], axis=1)[:, None]
    unknowns = np.arange(places.size).reshape(places.shape)
    springs = np.arange(len(first)).repeat(2 * len(joints))
    stretch = sp.csc_array((np.c_[-along, along].ravel(), (springs, np.c_[unknowns[first], unknowns[second]].ravel())))
    stretch = stretch if is_free else stretch[:, places.size // joints[0] :]
    return sp.csr_array(stretch.T @ stretch)


def saddle_point(cells):
    """Stokes flow on a staggered square grid, with the last pressure left out."""
    jump = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(cells - 1, cells))
    gradient = sp.vstack([sp.kron(sp.eye_array(cells), jump), sp.kron(jump, sp.eye_array(cells))], "csc")[:, :-1]
    viscosity = sp.block_diag([grid(cells - 1, cells), grid(cells, cells - 1)])
    return sp.block_array([[viscosity, gradient], [gradient.T, None]], format="csr")


def backward_error(A, x, b):
    """The componentwise one, in double precision. Entries of x that underflow have no digits to lose."""
    least = np.finfo(x.dtype).tiny / eps(x.dtype)
    x, A = x.astype(np.result_type(x, float)), A.astype(np.result_type(A.dtype, float))
    return (abs(b - A @ x) / (abs(A) @ (abs(x) + least) + abs(b) + least)).max()


def grid_values(*points):
    """The ascending eigenvalues of `grid`."""
    lines = (4 * np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2 for count in points)
    return np.sort(sum(np.ix_(*lines)), axis=None)


def solid(*points):
    """Stiffness and mass of multilinear elements in a box with fixed walls, and their ascending eigenvalues."""
    K, M, lines = sp.csr_array((1, 1)), sp.eye_array(1), []
    for count in points:
        mass, cosines = tridiagonal(count, 1, 4, 1) / 6, np.cos(np.pi * np.arange(1, count + 1) / (count + 1))
        K, M = sp.kron(K, mass) + sp.kron(M, tridiagonal(count)), sp.kron(M, mass)
        lines.append(6 * (1 - cosines) / (2 + cosines))
    return sp.csr_array(K), sp.csr_array(M), np.sort(sum(np.ix_(*lines)), axis=None)


def twisted(A, dtype):
    """Return a Hermitian matrix in a type, and if that is complex, under a unitary similarity that varies slowly."""
    phases = sp.diags_array(np.exp(1e-4j * np.arange(A.shape[0])) if is_complex(dtype) else np.ones(A.shape[0]))
    return sp.csr_array(phases @ A @ phases.conj()).astype(dtype)
