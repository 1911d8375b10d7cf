"""Job files. `schema` and what it imports check a job without starting JAX."""
