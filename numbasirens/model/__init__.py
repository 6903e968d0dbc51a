"""The physics: one module for each factor of the posterior."""
