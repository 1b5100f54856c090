"""The cost model: every measured threshold. Only plan modules read it.

Each heading names the sections of ``doc/benchmarks/run.py`` that show the effect of the values under it.
"""

from typing import NamedTuple

# Memory. These are allowances, not measurements.

#: What a basis may take when the caller does not choose its length.
DEFAULT_BASIS_BYTES = 2**30

# Threads: "step", "linear" and "sizes". A load is a number of rows of a five-point stencil.

#: From this load, idle BLAS threads that spin cost more than holding them back does.
LOAD_WORTH_HOLDING_BLAS = 2_000
#: From this load heavy dense work is shared among threads, and from the next all work is.
LOAD_WORTH_SHARING, LOAD_WORTH_SPLITTING = 4_000, 40_000
#: Threads take turns with the interpreter, so t of them need t² times this load.
LOAD_PER_SQUARED_THREAD = 10_000
#: A pass over fewer entries than this is over before a second thread would wake.
ENTRIES_WORTH_A_THREAD = 400_000

# Storage of explicit matrices: "step" and "linear".

#: Another storage costs about this many products to set up.
PRODUCTS_BEFORE_REPACKING = 30
#: Up to this many rows, a dense product is over before SciPy has dispatched a sparse one.
MOST_ROWS_STORED_DENSE = 128
#: Storage by diagonals halves the time of a stencil's product, from this many rows and up to this many diagonals.
LEAST_ROWS_FOR_DIAGONALS, MOST_DIAGONALS = 2_000, 9

# Sketches and orthogonalization: "step", "linear" and "eigen". The unit is one entry read from the basis.

#: The rows of a sketch for each vector that it embeds, and in all.
SKETCH_ROWS_PER_VECTOR, LEAST_SKETCH_ROWS = 4, 64
#: A dense fold in front of a sketch pays if it shortens a vector by this factor.
FOLD_PAYS_FROM = 2.5
#: A basis of this many entries repays the recurrence that foresees its loss of orthogonality.
ENTRIES_WORTH_FORESEEING = 60_000
#: Sparing a pass over this many entries repays a projection on the last vectors alone.
ENTRIES_WORTH_A_LOCAL_PASS = 120_000
#: A cycle this short ends before a sketch has repaid its drawing.
SHORTEST_SKETCHED_CYCLE = 32
#: The passes over one vector that a change to a sketch costs, for each vector of the basis.
PASSES_TO_ADOPT_A_VECTOR = 50


class SketchedStep(NamedTuple):
    """A sketched step against an exact one."""

    #: Passes over the basis that it saves, and over the sketch of the basis that it adds.
    passes_saved: float
    passes_over_sketch: float
    #: Passes over one vector that it adds, and its time in the interpreter.
    passes_spent: float
    overhead: float


ADAPTIVE_STEP = SketchedStep(1.9, 4, 20, 750_000)
RANDOMIZED_STEP = SketchedStep(1, 6, 14, 1_500_000)
