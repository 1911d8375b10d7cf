"""The simulation engine: paths, estimators and importance sampling."""
