"""Discount curves, hazard curves and pools."""
