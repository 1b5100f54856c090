"""The cost model of the matrix equations."""

# Matrix equations: "equations" and "everyday". The unit is one stored entry in a sparse product.

#: Up to this order LAPACK is faster than any iteration, and up to the next it is a bearable last resort.
SMALL_EQUATION, MODERATE_EQUATION = 300, 3000
#: Up to this order a session costs a good part of a dense solve, and from the next SciPy's BLAS threads pay.
BRIEF_EQUATION, LEAST_ORDER_FOR_THREADED_SCHUR = 64, 600
#: An array q is worth factorizing if its rank is at most this, and at most this share of its order.
WIDEST_RIGHT_SIDE, RIGHT_SIDE_SHARE = 64, 1 / 16
#: Beyond this many vectors the projected equation sets the pace. All spaces together may take this many bytes.
LONGEST_EQUATION_BASIS, EQUATION_BASES_BYTES = 800, 4 * 2**30
#: A cycle of fewer blocks makes no headway.
LEAST_EQUATION_BLOCKS = 6
#: The blocks before the first projected equation, and the least and most growth before each later one.
FIRST_EQUATION_BLOCKS, GROWTH_BETWEEN_PROJECTIONS = 4, (1 / 12, 0.6)
#: A forecast of the steps ahead is exceeded by this factor, and believed up to this multiple of the steps so far.
FORECAST_OVERSHOOT, FORECAST_HORIZON = 1.05, 20.0
#: A residual that stalls within this factor of the estimated effect of rounding is down to it.
STALL_ROUNDINGS = 100
#: A mass matrix is well conditioned, so inner iterations beat a factorization that takes longer than this.
COSTLY_MASS_FACTORIZATION = 8e9
#: The entries that a product with an opaque operator is taken to read in each row, and a solve for each of those.
OPAQUE_ROW_ENTRIES, OPAQUE_SOLVE_PRODUCTS = 10, 13
#: A space with inverses takes about this many blocks, so a polynomial one that is this close to its goal goes on.
BLOCKS_WITH_INVERSES = 25
#: A step costs this much in the interpreter, for each row, for each entry of the basis, and for each of its square.
EQUATION_STEP_WORK = 7e4, 5, 1 / 30, 15
#: So many cycles in a row that bring nothing end a solve, and so many poles end a cycle at the level of rounding.
IDLE_EQUATION_CYCLES, IDLE_POLES = 3, 2
#: Adaptive poles end a solve in about the time of this many factorizations.
TYPICAL_POLES = 5
#: Poles are cheap enough to start with if a factorization costs less than this many solves.
SOLVES_WORTH_A_POLE = 60
#: A projected equation costs this much for each cubed vector, and a rational step for each row beside its solve.
PROJECTED_EQUATION_WORK, RATIONAL_STEP_WORK = 1, 100
#: A pole serves this many blocks times the root of its cost in blocks, up to the number at which it stops helping.
POLE_REPEAT_FACTOR, MOST_POLE_REPEATS = 2.4, 8
#: From this order doubling beats Schur forms, if the Hermitian parts are definite by this share of a typical row.
LEAST_ORDER_FOR_DOUBLING, MARGIN_FOR_DOUBLING = 16, 0.03
#: So many doublings cost what the Schur forms do.
MOST_DOUBLINGS = 12
