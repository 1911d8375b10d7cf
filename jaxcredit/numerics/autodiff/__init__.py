"""Loops and guards that shape how JAX differentiates and compiles."""
