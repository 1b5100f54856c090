"""How long a sketch is by default."""

from .. import costs


def default_rows(vectors: int, rows_per_vector: int | None = None) -> int:
    """Return the length of a sketch that embeds this many vectors well."""
    return max((rows_per_vector or costs.SKETCH_ROWS_PER_VECTOR) * vectors, costs.LEAST_SKETCH_ROWS)


def well_embedded(rows: int) -> int:
    """Return how many vectors a sketch of this length embeds well."""
    return rows // costs.SKETCH_ROWS_PER_VECTOR
