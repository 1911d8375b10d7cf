"""The fixed legs of the deposits and swaps that the ISDA model builds its discount curve from."""

from collections.abc import Collection, Mapping
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

from jaxcredit.dates.calendars import Calendar, CalendarLike
from jaxcredit.dates.day_counts import as_day_count, year_fraction
from jaxcredit.dates.tenors import Tenor, add_months, months_between_payments
from jaxcredit.errors import InputError

INSTRUMENTS = ("deposit", "swap", "ois")
BUSINESS_DAY_RULES = ("modified_following", "following", "preceding", "unadjusted")


class RateConventions(NamedTuple):
    """How a currency's rates are quoted. Frequencies are fixed payments a year."""

    spot_days: int
    calendar: CalendarLike
    deposit_day_count: str
    swap_day_count: str
    swap_frequency: int
    ois_day_count: str
    ois_frequency: int = 1
    business_day_rule: str = "modified_following"


# ISDA's rate files say ACT/365 wherever this table has ACT/ACT, which is how its model reads that.
CURRENCIES = {
    "USD": RateConventions(2, "weekends", "ACT/360", "30/360", 2, "ACT/360"),
    "EUR": RateConventions(2, "weekends", "ACT/360", "30/360", 1, "ACT/360"),
    "GBP": RateConventions(0, "weekends", "ACT/365F", "ACT/ACT", 2, "ACT/ACT"),
    "JPY": RateConventions(2, "TYO", "ACT/360", "ACT/ACT", 2, "ACT/ACT"),
    "CHF": RateConventions(2, "weekends", "ACT/360", "30/360", 1, "ACT/360"),
    "AUD": RateConventions(1, "weekends", "ACT/365F", "ACT/ACT", 2, "ACT/ACT"),
    "CAD": RateConventions(0, "weekends", "ACT/365F", "ACT/ACT", 2, "ACT/ACT"),
    "NZD": RateConventions(2, "weekends", "ACT/365F", "ACT/ACT", 2, "ACT/ACT"),
    "SGD": RateConventions(0, "weekends", "ACT/365F", "ACT/ACT", 2, "ACT/ACT"),
    "HKD": RateConventions(0, "weekends", "ACT/365F", "ACT/ACT", 4, "ACT/ACT"),
}


def rate_conventions(
    currency: str,
    instruments: Collection[str] = INSTRUMENTS,
    supplied: Mapping[str, Any] | None = None,
) -> RateConventions:
    """A currency's conventions for a curve of `instruments`, overridden by those `supplied`."""
    keys = for_instruments(supplied or {}, instruments)
    for key, value in keys.items():
        if key.endswith("day_count"):
            keys[key] = as_day_count(value, key)
        elif key.endswith("frequency"):
            months_between_payments(value, key)
    if keys.get("spot_days", 0) not in range(11):
        raise InputError(
            f"spot_days is {keys['spot_days']!r}, but must be a whole number from 0 to 10"
        )
    if (rule := keys.get("business_day_rule", "following")) not in BUSINESS_DAY_RULES:
        known = ", ".join(BUSINESS_DAY_RULES)
        raise InputError(f"business_day_rule is {rule!r}, but must be one of {known}")
    if (usual := CURRENCIES.get(str(currency).upper())) is None:
        needed = ["spot_days", *(k for k in RateConventions._fields if _owner(k) in instruments)]
        if absent := [key for key in needed if key not in keys and key != "ois_frequency"]:
            raise InputError(
                f"currency is {currency!r}; conventions are known for {', '.join(CURRENCIES)}, "
                f"so for this one give {', '.join(absent)}"
            )
        usual = CURRENCIES["USD"]  # none of what is left of it is particular to the dollar
    return usual._replace(**keys)


def for_instruments(supplied: Mapping[str, Any], instruments: Collection[str]) -> dict[str, Any]:
    """The conventions that are set. In a curve with no other swaps, `swap_` keys are the OIS's."""
    keys = {key: value for key, value in supplied.items() if value is not None}
    for key in list(keys):
        if (owner := _owner(key)) is None or owner in instruments:
            continue
        twin = key.replace("swap_", "ois_")
        if twin in keys or "ois" not in instruments or owner != "swap":
            raise InputError(f"{key} would have no effect, since no quote is of a {owner}")
        keys[twin] = keys.pop(key)
    return keys


def _owner(key: str) -> str | None:
    return next((kind for kind in INSTRUMENTS if key.startswith(f"{kind}_")), None)


def fixed_leg(
    spot: date, tenor: Tenor, instrument: str, conventions: RateConventions, calendar: Calendar
) -> dict[date, float]:
    """The accrual fraction paid on each payment date, in order. Any stub comes first."""
    day_count, months = {
        "deposit": (conventions.deposit_day_count, None),
        "swap": (conventions.swap_day_count, 12 // int(conventions.swap_frequency)),
        "ois": (conventions.ois_day_count, 12 // int(conventions.ois_frequency)),
    }[instrument]
    end = tenor.after(spot)
    days = [end]
    while months and (earlier := add_months(end, -months * len(days))) > spot:
        days.append(earlier)
    if conventions.business_day_rule != "unadjusted":
        days = list(map(getattr(calendar, conventions.business_day_rule), days))
    dates = sorted({spot, *days})
    return {last: year_fraction(first, last, day_count) for first, last in pairwise(dates)}
