"""Sensitivities by automatic differentiation."""
