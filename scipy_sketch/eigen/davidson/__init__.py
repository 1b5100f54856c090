"""The preconditioned eigensolver, for one end of a Hermitian spectrum."""
