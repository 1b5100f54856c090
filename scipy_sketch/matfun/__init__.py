"""Functions of a matrix, applied to vectors."""

from .expm_front import sexpm_multiply
from .funm_front import sfunm_multiply_krylov

__all__ = ["sexpm_multiply", "sfunm_multiply_krylov"]
