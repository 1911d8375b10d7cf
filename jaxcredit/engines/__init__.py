"""Expectations over defaults, and the price that follows from them."""
