"""The cost model of the matrix equations."""

# Matrix equations: "equations" and "everyday". The unit is one stored entry in a sparse product.

#: Up to this order LAPACK is faster than any iteration, and up to the next it is a bearable last resort.
SMALL_EQUATION, MODERATE_EQUATION = 300, 3000
#: An array q is worth factorizing if its rank is at most this, and at most this share of its order.
WIDEST_RIGHT_SIDE, RIGHT_SIDE_SHARE = 64, 1 / 16
#: Beyond this many vectors the projected equation sets the pace. All spaces together may take this many bytes.
LONGEST_EQUATION_BASIS, EQUATION_BASES_BYTES = 800, 4 * 2**30
#: A cycle of fewer blocks makes no headway.
LEAST_EQUATION_BLOCKS = 6
#: A mass matrix is well conditioned, so inner iterations beat a factorization that takes longer than this.
COSTLY_MASS_FACTORIZATION = 8e9
#: The entries that a product with an opaque operator is taken to read in each row, and a solve for each of those.
OPAQUE_ROW_ENTRIES, OPAQUE_SOLVE_PRODUCTS = 10, 13
#: A space with inverses takes about this many blocks, so a polynomial one that is this close to its goal goes on.
BLOCKS_WITH_INVERSES = 25
#: A step costs this much in the interpreter, for each row, for each entry of the basis, and for each of its square.
EQUATION_STEP_WORK = 7e4, 5, 1 / 30, 3.3
