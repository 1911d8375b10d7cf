"""A firm's history: the quarters that have every value the job needs. No JAX here."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.firm.columns import FirmColumn, spans
from calibration.firm.schema import FirmSettings
from jaxcredit.errors import InputError

FEWEST_QUARTERS = 12


@dataclass(frozen=True)
class FirmHistory:
    """Each array has a row for each quarter. Amounts are NaN if `probability` replaces them."""

    quarters: np.ndarray
    cash_flow: np.ndarray
    shock: np.ndarray  # the cash flow or its change, whose deviation is the volatility; or NaN
    volatility: np.ndarray  # where it is given, or comes from a window; else NaN
    cash: np.ndarray
    debt_service: np.ndarray
    probability: np.ndarray  # the user's own default probabilities, or NaN
    risk_free: np.ndarray
    bond_coupon: np.ndarray
    variables: np.ndarray  # [quarters, variables]

    def __len__(self) -> int:
        return len(self.quarters)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))


def signed(text: str) -> tuple[int, str]:
    """A minus before a column's name changes its sign."""
    return (-1, text[1:].strip()) if text.startswith("-") else (1, text)


def require_enough(
    history: FirmHistory, settings: FirmSettings, source: str, drop_notes: list[str]
) -> None:
    needed = max(FEWEST_QUARTERS, 4 * len(settings.labels))
    if len(history) < needed:
        why = f" for {len(settings.variables)} variables" if needed > FEWEST_QUARTERS else ""
        raise InputError(
            f"{source}: too few quarters: {len(history)} have every value, but {needed} are "
            f"needed{why}. {' '.join(drop_notes)[:600]}".strip()
        )
    if settings.resamples and settings.block_quarters > len(history) / 3:
        raise InputError(
            f"block_quarters is {settings.block_quarters}, but must be at most a third of the "
            f"{len(history)} quarters"
        )


def require_usable(
    history: FirmHistory, settings: FirmSettings, columns: dict[str, FirmColumn]
) -> None:
    for variable, values in zip(settings.variables, history.variables.T, strict=True):
        if is_constant(values):
            raise InputError(
                f"{columns[variable.column].place()}: {variable.label} is constant at "
                f"{values[0]:g}, so it has no distribution; leave it out of variables"
            )
    if settings.cash_flow is None:
        return
    for sign, name in map(signed, [*(settings.debt_service or ()), *(settings.cash or ())]):
        if sign > 0 and columns[name].at(history.quarters).sum() < 0:
            raise InputError(
                f"{columns[name].place()}: the amounts are mostly negative; if that stands for "
                f'money paid out, name the column as "-{name}"'
            )
    flow = columns[signed(settings.cash_flow[0])[1]].place()
    if history.debt_service.max() <= 0:
        raise InputError("debt_service is never above 0, so there is nothing to default on")
    changes = history.shock[~np.isnan(history.shock)]
    if isinstance(settings.volatility, str) and is_constant(history.cash_flow):
        raise InputError(f"{flow}: the cash flow is constant, so it has no volatility")
    if settings.volatility == "changes" and changes.size < FEWEST_QUARTERS - 1:
        raise InputError(
            f"{flow}: only {changes.size} quarters follow one whose cash flow is known, too few "
            'for a volatility of changes; set volatility = "levels"'
        )
    if settings.volatility == "changes" and is_constant(changes):
        raise InputError(f"{flow}: the cash flow's change is constant, so it has no volatility")
    if (still := history.volatility <= 1e-10 * np.abs(history.cash_flow).max()).any():
        raise InputError(
            f"{flow}: the cash flow has no volatility in the window of "
            f"{spans(history.quarters[still])}; raise volatility_quarters"
        )
    asset = "cash flow plus cash" if settings.cash else "cash flow"
    amounts = {asset: history.cash_flow + history.cash, "debt service": history.debt_service}
    for what, amount in amounts.items():
        if settings.form == "lognormal" and amount.min() <= 0:
            other = ", or count cash on hand with the key cash" if what == "cash flow" else ""
            raise InputError(
                f"the lognormal form is undefined in {spans(history.quarters[amount <= 0])}, where "
                f'{what} is not above 0; set form = "normal"{other}'
            )


def is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-10 * np.abs(values).max())
