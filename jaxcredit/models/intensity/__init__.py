"""Shock and affine intensity models, which draw default times directly."""
