"""The cost model of the factorizations."""

from typing import NamedTuple

# Factorizations: "everyday", "eigen" and "equations". The unit is one stored entry in a sparse product.


class FactorWork(NamedTuple):
    """The time that a kind of factorization takes."""

    #: To factorize, for each row, each entry of the factors, and each floating-point operation.
    row: float
    entry: float
    operation: float
    #: To solve, for each row and each entry that is read.
    solve_row: float
    solve_entry: float


SUPERLU_WORK = FactorWork(600, 45, 0.14, 40, 1.6)
BAND_WORK = FactorWork(400, 10, 0.03, 25, 0.8)
DENSE_WORK = FactorWork(60, 6, 0.025, 20, 0.6)
TRIDIAGONAL_WORK = FactorWork(100, 0, 0, 12, 0)
#: The interpreter's time for one factorization with its check, and for one solve.
FACTORIZATION_OVERHEAD, SOLVE_OVERHEAD = 400_000, 4_000
#: Complex factors take this many times as long as real ones.
COMPLEX_FACTOR_SLOWDOWN = 2.2
#: An order that allows for any row exchange has this many times the fill of a symmetric one.
PIVOTING_FILL = 2.2
#: Up to this order a dense factorization is over before the structure has been analysed.
MOST_ROWS_FACTORIZED_DENSE = 150
#: A minimum-degree order leaves this much fill for each edge and each halving of the profile's width...
FILL_PER_EDGE_AND_LEVEL = 1.0
#: ...and this much for each squared width, which stands in for the largest separator.
FILL_PER_SQUARED_WIDTH = 12
#: Its operations, for each cubed width.
OPERATIONS_PER_CUBED_WIDTH = 18
#: SuperLU keeps indices with its entries, and grows its arrays by copying.
SUPERLU_BYTES_PER_INDEX, SUPERLU_HEADROOM = 4, 1.5
#: The forecast of the fill can be too high by this factor, so only what is further over the limit is refused.
FILL_UNCERTAINTY = 8
#: SuperLU's panels pay from this many operations for each entry of the factors.
OPERATIONS_WORTH_WIDE_PANELS = 150
NARROW_PANEL, WIDE_PANEL = 4, 16
