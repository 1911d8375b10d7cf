"""Nodes and weights for expectations over a factor."""
