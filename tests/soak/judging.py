"""One trial: its random choices, both solvers' runs, and the rules that they are held to."""

import math
import tracemalloc
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.linalg as spla

from scipy_sketch import History

#: We may err by this factor more than SciPy, take this factor more products, and this factor more memory.
ERROR, PRODUCTS, MEMORY = 30, 6, 10
#: What any call may take besides.
SPARE_PRODUCTS, SPARE_BYTES = 200, 48 * 2**20


class Counted(spla.LinearOperator):
    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.adjoint_matrix, self.products = matrix, matrix.conj().T, 0

    def _matvec(self, x):
        self.products += 1
        return self.matrix @ x

    def _rmatvec(self, x):
        self.products += 1
        return self.adjoint_matrix @ x


class Run(NamedTuple):
    result: Any
    #: The warning or the report of failure, if there was one.
    complaint: str
    products: int
    peak: int


def measured(solver, arguments, options, failures):
    counted = [each for each in arguments if isinstance(each, Counted)]
    for each in counted:
        each.products = 0
    tracemalloc.start()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = solver(*arguments, **options)
            complaint = str(caught[0].message) if caught else ""
    except failures as error:
        result, complaint = None, repr(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return Run(result, complaint, sum(each.products for each in counted), peak)


class Trial:
    def __init__(self, rng):
        self.rng, self.notes, self.plans = rng, [], []

    def pick(self, label, *choices):
        choice = choices[self.rng.integers(len(choices))]
        self.notes.append(f"{label}={getattr(choice, '__name__', choice)}")
        return choice

    def happens(self, label, chance):
        if does := self.rng.random() < chance:
            self.notes.append(label)
        return does

    def ours(self, solver, *arguments, **options):
        history = History()
        try:
            return measured(solver, arguments, {**options, "monitor": history}, spla.ArpackNoConvergence)
        finally:
            self.plans.append(history.plan)

    def theirs(self, solver, *arguments, **options):
        return measured(solver, arguments, options, Exception)

    def judge(self, ours, theirs, error_of, bound, may_complain=False):
        """Right or told; silent where SciPy is right; and never much dearer than SciPy is then."""
        error, their_error = (math.inf if run.result is None else error_of(run.result) for run in (ours, theirs))
        their_error = math.inf if np.isnan(their_error) else their_error
        figures = f"error {error:.1e}, SciPy's {their_error:.1e}, bound {bound:.1e}"
        # If SciPy misses the bound narrowly, the problem is worse conditioned than the bound assumes.
        excused = their_error * (ERROR if their_error < bound else their_error < ERROR**2 * bound)
        assert ours.complaint or error <= max(bound, excused), f"wrong: {figures}"
        if their_error <= bound and not theirs.complaint:
            assert may_complain or not ours.complaint, f"{ours.complaint[:90]}: {figures}"
            assert ours.peak <= MEMORY * theirs.peak + SPARE_BYTES, f"{ours.peak} bytes against {theirs.peak}"
            most = PRODUCTS * theirs.products + SPARE_PRODUCTS
            assert ours.products <= most, f"{ours.products} products against {theirs.products}"
