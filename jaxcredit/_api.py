"""The public names. Whatever is listed here stays in every later release."""

from jaxcredit.bootstrap.discount import bootstrap_discount
from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.bootstrap.quoted import hazard_from_spread, spread_from_upfront, upfront_from_spread
from jaxcredit.dates.cds import coupon_periods
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.products.schedule import Schedule

__all__ = [
    "DiscountCurve",
    "HazardCurve",
    "InputError",
    "Market",
    "ModelWarning",
    "Pool",
    "Schedule",
    "bootstrap_discount",
    "bootstrap_hazards",
    "coupon_periods",
    "hazard_from_spread",
    "spread_from_upfront",
    "upfront_from_spread",
]
