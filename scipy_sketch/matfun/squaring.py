"""The exponential of a small dense matrix, by scaling and squaring (Moler and Van Loan, 1978).

It takes matrix products alone, and keeps every square, so that any time up to the horizon is a few products away.
"""

import math

import numpy as np

from ..aliases import Reals, Small

# At norm 1 the series is exact after this many terms. They are summed in groups of four powers, without the first.
_TERMS = 20
_GROUPS = np.array([0] + [1 / math.factorial(k) for k in range(1, _TERMS)]).reshape(-1, 4)
# Each squaring doubles the error of a slow mode, which is worth preventing from this many on.
_MANY_SQUARINGS = 9
_STACKED_ENTRIES = 2**16
#: Smaller entries are dropped, because subnormal products are very slow on some processors.
NEGLIGIBLE = 1e-150


class ScalingAndSquaring:
    """exp(2**level * unit * G) for level = 0, 1, ..., ``levels``, the last of which is at the horizon.

    No system is solved, so a diagonal scaling of G changes the rounding errors only as it changes the result.
    """

    def __init__(self, G: Small, horizon: float, least_levels: int = 0) -> None:
        self.norm = float(abs(G).sum(axis=0).max())
        needed = math.ceil(math.log2(self.norm) + math.log2(horizon)) if 0 < self.norm < math.inf and horizon else 0
        self.levels = max(needed, least_levels)
        self.unit = math.ldexp(horizon, -self.levels)
        self._step = G * self.unit
        first = _exponential_less_identity(self._step)
        self._excess = first.diagonal().copy()
        _diagonal(first)[...] += 1
        self._powers = [first]

    def power(self, level: int) -> Small:
        """Return the exponential at 2**level units."""
        while len(self._powers) <= level:
            self._powers.append(self._square(self._powers[-1]))
        return self._powers[level]

    def top(self) -> Small:
        """Return the exponential at the horizon, and keep none of the squares. Nothing can be asked after it."""
        power = self._powers.pop()
        for _ in range(self.levels):
            power = self._square(power)
        return power

    def apply(self, times: Reals, start: Small) -> Small:
        """Return exp(t G) times the columns of ``start`` at each time, with shape (order, times, columns)."""
        order, columns = start.shape
        units = np.repeat(times / self.unit, columns)
        whole = np.floor(units)
        # The fraction of a unit goes by Taylor's series, and the whole units digit by binary digit.
        term = np.tile(start.astype(np.result_type(start, self._step)), len(times))
        states = term.copy()
        fraction = units - whole
        for k in range(1, _TERMS if fraction.any() else 0):
            term = (self._step @ term) * (fraction / k)
            states += term
        digits = np.floor(np.ldexp(whole, -np.arange(int(whole.max()).bit_length())[:, None])) % 2 == 1
        for level in np.flatnonzero(digits.any(axis=1)).tolist():
            states[:, digits[level]] = self.power(level) @ states[:, digits[level]]
        return states.reshape(order, len(times), columns)

    def gains(self, first: int = 0) -> Reals:
        """Estimate the 2-norms of the powers made so far, by a step of the power method from the longest column."""
        gains = []
        count = max(_STACKED_ENTRIES // self._step.size, 1)
        for start in range(first, len(self._powers), count):
            powers = np.array(self._powers[start : start + count])
            longest = powers[np.arange(len(powers)), :, np.vecdot(powers.mT, powers.mT).real.argmax(axis=1)]
            images = ((longest.conj() / np.maximum(lengths(longest.T), NEGLIGIBLE)[:, None])[:, None] @ powers)[:, 0]
            gains.append(lengths(images.T))
        return np.maximum(np.concatenate(gains), NEGLIGIBLE)

    def natural_norm(self, gains: Reals) -> float:
        """Return about the norm that G would have once balanced. Imbalance shows as growth that does not last."""
        return self.norm / float(np.nanmax(gains[:-1] ** 2 / gains[1:], initial=1))

    def _square(self, power: Small) -> Small:
        """Square, with the diagonal carried also as its distance from 1, which keeps the digits of slow rates."""
        if self.levels < _MANY_SQUARINGS:
            return power @ power
        power[abs(power) < NEGLIGIBLE] = 0
        square = power @ power
        round_trips = np.multiply(power, power.T, order="C")
        _diagonal(round_trips)[...] = 0
        self._excess = self._excess * (2 + self._excess) + round_trips.sum(axis=1)
        np.copyto(_diagonal(square), 1 + self._excess, where=abs(self._excess) < 0.5)
        return square


def lengths(columns: Small) -> Reals:
    """Return the 2-norms of columns of moderate scale."""
    return np.sqrt(np.vecdot(columns.T, columns.T).real)


def exponential(matrix: Small) -> Small:
    return ScalingAndSquaring(matrix, 1.0).top()


def _exponential_less_identity(X: Small) -> Small:
    """Sum Taylor's series in seven products, by Paterson and Stockmeyer's scheme."""
    powers = np.empty((3, *X.shape), X.dtype)
    powers[0] = X
    np.matmul(X, X, out=powers[1])
    np.matmul(X, powers[1], out=powers[2])
    fourth = X @ powers[2]
    flat = powers.reshape(3, -1).view(np.float64)

    def group(weights: Reals) -> Small:
        part = (weights[1:] @ flat).view(X.dtype).reshape(X.shape)
        _diagonal(part)[...] += weights[0]
        return part

    total = group(_GROUPS[-1])
    for weights in _GROUPS[-2::-1]:
        total = total @ fourth
        total += group(weights)
    return total


def _diagonal(matrix: Small) -> Small:
    """Return a writable view of the diagonal of a C-ordered matrix."""
    return matrix.ravel()[:: len(matrix) + 1]
