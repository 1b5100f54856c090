"""Every eigenvalue of a Hermitian problem in an interval."""
