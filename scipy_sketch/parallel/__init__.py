"""Every operation on long vectors: serial, on threads, and across MPI ranks."""
