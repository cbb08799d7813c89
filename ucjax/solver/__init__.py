"""The solver as pure JAX functions."""
