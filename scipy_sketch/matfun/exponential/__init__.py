"""The methods for exp(t A) B, the march that they share, and the plan that chooses among them."""
