"""What the strategies are built from, and the bases that plans pick without an ``orth`` name of their own."""
