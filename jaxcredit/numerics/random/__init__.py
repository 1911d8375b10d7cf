"""Random and quasi-random draws, and their running moments."""
