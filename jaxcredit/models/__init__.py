"""Dependence between defaults, one model a file."""
