"""The public names. Whatever is listed here stays in every later release."""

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
]
