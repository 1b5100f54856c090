"""The methods for exp(t A) B, the integration that they share, and the plan that chooses among them."""
