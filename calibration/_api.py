"""The public names. Whatever is listed here stays in every later release."""

from calibration.base.bootstrap import base_correlations
from calibration.compound import compound_correlations
from calibration.history.fitting import fit_history
from calibration.history.ranks import nearest_correlation, rank_correlations
from calibration.least_squares import fit, match
from calibration.quotes import Quote
from calibration.result import Fit

__all__ = [
    "Fit",
    "Quote",
    "base_correlations",
    "compound_correlations",
    "fit",
    "fit_history",
    "match",
    "nearest_correlation",
    "rank_correlations",
]
