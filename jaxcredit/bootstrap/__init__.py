"""Curves from quotes."""
