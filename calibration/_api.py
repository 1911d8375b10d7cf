"""The public names. Whatever is listed here stays in every later release."""

from calibration.history.fitting import fit_history
from calibration.history.ranks import nearest_correlation, rank_correlations
from calibration.result import Fit

__all__ = ["Fit", "fit_history", "nearest_correlation", "rank_correlations"]
