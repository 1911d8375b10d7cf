"""Correlations implied by tranche quotes."""
