"""Base correlations from a capital structure of quotes."""
