"""Probability distributions, differentiable in their parameters."""
