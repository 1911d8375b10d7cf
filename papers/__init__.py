"""The source papers' tables and figures, recomputed. Run `python -m papers`."""
