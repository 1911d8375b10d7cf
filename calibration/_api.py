"""The public names. Whatever is listed here stays in every later release."""

from calibration.firm.pricing import FirmResult, price_firm
from calibration.history.fitting import fit_history
from calibration.history.ranks import nearest_correlation, rank_correlations
from calibration.implied.base.bootstrap import base_correlations
from calibration.implied.compound import Roots, compound_correlations
from calibration.implied.copula.fitting import implied_copula
from calibration.implied.copula.ranges import PriceRange, price_ranges
from calibration.parametric.least_squares import fit, match
from calibration.quotes import Quote
from calibration.result import Fit
from calibration.storage import load_fit, save_fit

__all__ = [
    "FirmResult",
    "Fit",
    "PriceRange",
    "Quote",
    "Roots",
    "base_correlations",
    "compound_correlations",
    "fit",
    "fit_history",
    "implied_copula",
    "load_fit",
    "match",
    "nearest_correlation",
    "price_firm",
    "price_ranges",
    "rank_correlations",
    "save_fit",
]
