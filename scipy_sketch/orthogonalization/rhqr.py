"""Randomized Householder QR (Grigori and Timsit, 2024), in compact form. Its sketch is orthonormal on any input."""

import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ..aliases import Array, Explicit, Rows, Small, Vector
from ..parallel.space import Embedding, Source, Space, is_safe_norm
from ..rounding import MANY_ROUNDINGS
from ..sketches.drawing import MAX_DISTORTION
from ..validation import complex_if
from .basis import Basis, BasisSpec
from .helpers.factors import cholesky_factor, invert_triangular, length, positive_qr, r_factor, scaled_condition
from .helpers.sketched import TYPICAL_DISTORTION, check_distortion, draw_embedding
from .rgs import MAX_BLOCK_CONDITION


class HeadAndTail:
    """The map Ψ: the first entries of a vector as they are, and a sketch of the rest.

    Applying it moves the head out of the vector, leaving zeros: heads live with the small factors.
    """

    def __init__(self, space: Space, head: int, tail: Embedding) -> None:
        self.head, self.tail = head, tail
        self.rows = head + tail.rows
        self.foreign = tail.foreign
        self._starts = [space.offset + block.start for block in space.blocks]

    def apply(self, block: int, vectors: Explicit) -> Small:
        start = self._starts[block]
        own = vectors[..., : max(self.head - start, 0)]
        head = np.zeros((*vectors.shape[:-1], self.head), vectors.dtype)
        head[..., start : start + own.shape[-1]] = own
        own[...] = 0
        return np.concatenate((head, self.tail.apply(block, vectors)), axis=-1)


class HouseholderBasis(Basis):
    """RHQR: W = (I - U T Sᴴ Ψ) [F; 0], with S = ΨU. Sketch-orthonormal whatever the input.

    Only the reflectors U are stored, so reading a vector of W costs a pass over them.
    """

    name = "rhqr"
    distortion = TYPICAL_DISTORTION
    restartable = True
    _embedding: HeadAndTail

    def __init__(self, spec: BasisSpec, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        self._head = min(spec.capacity, spec.space.dimension)
        self._T = np.zeros((spec.capacity, spec.capacity), self._small)
        self._F = np.zeros_like(self._T)
        self._use(draw_embedding(spec))

    def vector(self, index: int) -> Vector:
        return self.combine(np.eye(1, index + 1, index)[0])

    def combine(self, weights: Small, out: Array | None = None) -> Array:
        tails, heads = self._in_reflectors(weights)
        if out is None:
            out = np.empty((*weights.shape[1:], self.space.n), complex_if(weights.dtype.kind == "c", self.spec.dtype))
        super().combine(tails, out)
        own = out[..., : max(self._head - self.space.offset, 0)]
        own[...] = heads.T[..., self.space.offset : self.space.offset + own.shape[-1]]
        return out

    def accumulate(self, weights: Small, out: Rows) -> None:
        tails, heads = self._in_reflectors(weights)
        super().accumulate(tails, out)
        own = out[:, : max(self._head - self.space.offset, 0)]
        own += heads.T[:, self.space.offset : self.space.offset + own.shape[1]]

    def factor(self) -> Small:
        return self._F[: self.size, : self.size]

    def coordinates(self, column: Small) -> Small:
        return self._F[: len(column), : len(column)] @ column

    def true_factor(self) -> Small | None:
        tails, heads = self._in_reflectors(np.eye(self.size))
        rows = self._rows[: self.size]
        gram = tails.conj().T @ self.space.inner(rows, rows) @ tails + heads.conj().T @ heads
        return cholesky_factor(gram, self._eps)

    def express(self, block: Rows) -> Small:
        _, reflected = self._reflect(self.space.sketch(self._embedding, block.copy()))
        return solve_triangular(self.factor(), reflected[:, : self.size].T)

    def rotate(self, matrix: Small, fixed: int = 0) -> None:
        self.combine(matrix, self._rows[: matrix.shape[1]])
        self._factorize_storage(matrix.shape[1])

    def growth(self) -> float:
        return scaled_condition(self.factor())

    def release(self) -> tuple[Rows, Small]:
        # The diagonal of F holds the reflectors' signs; without them the result is Gram-Schmidt's.
        factor = self.factor() * (abs(self.factor().diagonal()) / self.factor().diagonal())[:, None]
        rows = self.combine(invert_triangular(factor), self._rows[: self.size])
        if self._embedding.foreign:
            # The caller expects orthonormality in their own sketch, which is not quite Ψ.
            correction = positive_qr(self.space.sketch(self._embedding.tail, rows).T)[1]
            if scaled_condition(correction) < MAX_BLOCK_CONDITION:
                self.space.transform(invert_triangular(correction).T, rows, rows)
                factor = correction @ factor
        return rows, factor

    def _use(self, tail: Embedding) -> None:
        self._embedding = HeadAndTail(self.space, self._head, tail)
        self._S = np.zeros((self.capacity, self._embedding.rows), self._small)
        self.metric_token = object()

    def _recover(self) -> None:
        size = self.size
        self.combine(np.eye(size), self._rows[:size])
        self._use(draw_embedding(self.spec, self._embedding.tail))
        self._factorize_storage(size)

    def _factorize_storage(self, count: int) -> None:
        """Turn well-conditioned explicit vectors in the storage into reflectors."""
        self.size = 0
        if count:
            sketches = self.space.sketch(self._embedding, self._rows[:count]).astype(self._small)
            self._F[:count, :count] = self._reflectors_from_sketches(sketches)
        self.size = count

    def _in_reflectors(self, weights: Small) -> tuple[Small, Small]:
        """Return the weights of the stored rows in the tail of W @ weights, and its head."""
        count = len(weights)
        coordinates = self._F[:count, :count] @ weights
        tails = -self._T[:count, :count] @ (self._S[:count, :count].conj() @ coordinates)
        heads = self._S[:count, : self._head].T @ tails
        heads[:count] += coordinates
        return tails, heads

    def _reflect(self, sketches: Small) -> tuple[Small, Small]:
        """Return the weights of U that apply all reflectors to vectors, and the sketches of the results."""
        S = self._S[: self.size]
        sketches = sketches.astype(self._small, copy=False)
        weights = (sketches.conj() @ S.T @ self._T[: self.size, : self.size]).conj()
        return weights, sketches - weights @ S

    def _add_reflector(self, index: int, sketch: Small) -> Any:
        """Store the reflector that maps a sketch to a multiple of a coordinate vector; return the multiple."""
        pivot = sketch[index]
        norm = length(sketch)
        image = -norm * np.exp(1j * np.angle(pivot)) if sketch.dtype.kind == "c" else -math.copysign(norm, pivot)
        self._S[index] = sketch
        self._S[index, index] -= image
        beta = 1 / (norm * (norm + abs(pivot)))
        self._T[:index, index] = -beta * (self._T[:index, :index] @ (self._S[:index] @ self._S[index].conj()).conj())
        self._T[index, index] = beta
        return image

    def _orthogonalize(self, source: Source) -> bool:
        size, head = self.size, self._head
        loaded = self._load(source, size, self._embedding)
        check_distortion(loaded.norm, length(loaded.sketch))
        weights, reflected = self._reflect(loaded.sketch)
        if size:
            self._column[:-1] = self._scale * solve_triangular(self.factor(), reflected[:size], check_finite=False)
        if size == head or not loaded.norm:
            return False
        reflected[:size] = 0
        divisor = max(length(reflected), self._eps * loaded.norm)
        measured = self._measure(size, (np.append(-weights, 1) / divisor, self._span(0)), self._embedding)
        sketch = np.concatenate((reflected[:head] / divisor, measured.sketch[head:]))
        norm = math.hypot(length(sketch[:head]), measured.norm)
        self._scale *= divisor
        if self._vanished(norm):
            return False
        check_distortion(norm, length(sketch))
        image = self._add_reflector(size, sketch)
        self._F[:size, size] = 0
        self._F[size, size] = image / abs(image)
        self._scale *= float(abs(image))
        return True

    def _orthogonalize_block(self, block: Rows) -> Small | None:
        size = self.size
        end = self.size + len(block)
        head = self._head
        new = self.space.load(block, self._rows[size:end])
        sketches = self.space.sketch(self._embedding, new)
        if not all(is_safe_norm(peak, new.dtype) for peak in abs(sketches).max(axis=1)):
            return None
        weights, reflected = self._reflect(sketches)
        if size:
            self.space.transform(-weights, self._rows[:size], new, add=True)
            reflected[:, head:] = self.space.sketch(self._embedding, new)[:, head:]
        above = reflected[:, :size].T.copy()
        reflected[:, :size] = 0
        factor = r_factor(reflected.T)
        cancelled = abs(factor.diagonal()) < MANY_ROUNDINGS * self.negligible * np.linalg.norm(sketches, axis=1)
        if cancelled.any() or scaled_condition(factor) > MAX_BLOCK_CONDITION:
            return None
        below = self._reflectors_from_sketches(reflected)
        if (self.space.row_norms(new) > MAX_DISTORTION * np.linalg.norm(self._S[size:end], axis=1)).any():
            return None
        self._F[:end, size:end] = 0
        self._F[size:end, size:end] = np.diag(below.diagonal() / abs(below.diagonal()))
        return solve_triangular(self._F[:end, :end], np.vstack([above, below]))

    def _reflectors_from_sketches(self, sketches: Small) -> Small:
        """Run Householder QR on the sketches of the free rows, then on the rows in one product; return R."""
        size = self.size
        count = len(sketches)
        factor = np.zeros((count, count), self._small)
        mixes = np.eye(count, dtype=self._small)
        for row in range(count):
            index = size + row
            divisor = length(sketches[row, index:])
            factor[:row, row] = sketches[row, size:index]
            sketches[row, size:index] = 0
            mixes[row] /= divisor
            factor[row, row] = divisor * self._add_reflector(index, sketches[row] / divisor)
            weights = self._T[index, index] * (sketches[row + 1 :] @ self._S[index].conj())[:, None]
            sketches[row + 1 :] -= weights * self._S[index]
            mixes[row + 1 :] -= weights * mixes[row]
        new = self._rows[size : size + count]
        self.space.transform(mixes, new, new)
        return factor
