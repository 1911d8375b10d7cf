"""Copulas fitted to the history of prices or spreads."""
