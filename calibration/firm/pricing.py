"""`price_firm`: from statements to spreads."""

import functools
import typing
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from calibration.firm.columns import quarter_name, spans
from calibration.firm.copulas import FittedCopula
from calibration.firm.current.results import assumptions
from calibration.firm.current.spreads import (
    Current,
    CurrentSpread,
    PastSpread,
    past_spreads,
    price_current,
)
from calibration.firm.diagnostics import (
    model_diagnostics,
    spread_diagnostics,
    term_structure_diagnostics,
)
from calibration.firm.history import FirmHistory
from calibration.firm.marginals import Marginal
from calibration.firm.model import QUARTER, fit_firm, volatility
from calibration.firm.reading import Dropped, Statements, read_firm
from calibration.firm.resampling import bootstrap_interval
from calibration.firm.schema import OVERALL, FirmSettings, TermStructure
from calibration.firm.simulation import estimate, observe, simulate
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.frames import TableSource
from jaxcredit.io.job.loading import validate
from jaxcredit.io.job.sections import table_section
from jaxcredit.market.hazard import HazardCurve

_KEPT_DRAWS = 2000


@dataclass(frozen=True)
class FirmSpread:
    """One scenario's spread at one recovery, in decimals a year.

    Attributes:
        spread, stderr: the estimate, and its error from simulation alone.
        low, high: the bootstrap interval for the short history, if there is one.
        observed: the spread from the scenario's observed `quarters`, with no fit, if it has any.
        draws: how many fell in the scenario.
        reliable: false if one of the result's `warnings` casts doubt on it.
    """

    scenario: str
    recovery: float
    spread: float
    stderr: float
    low: float | None
    high: float | None
    observed: float | None
    quarters: int
    draws: int
    reliable: bool


@dataclass(frozen=True, eq=False)
class FirmResult:
    """What `price_firm` found.

    Attributes:
        current: as of the latest quarter: "overall" and then each stress, at each recovery. It
            is empty if the job gives default probabilities in place of cash flows.
        spreads: the same by the paper's method, which averages over the whole history.
        term_structures: the overall spread at each recovery, under each term structure.
        quarters: those used, such as "2020Q1".
        default_probability: of each of them, over the quarter that follows.
        volatility: of the cash flow over that quarter, as an amount; None without Merton.
        marginals: for each variable, every family that was fitted, the chosen one first.
        copulas: the same; empty with no key variable.
        simulated: the first 2,000 draws of each variable.
        dropped: the quarters left out, each with its row and reason.
        notes: how the tables were read, and what `current` assumes.
        warnings: what is doubtful, with every reason for a spread that is not `reliable`.

    Examples:
        >>> import calibration, jaxcredit as jc, pathlib
        >>> folder = pathlib.Path(jc.__file__).with_name("examples") / "firm"
        >>> firm = calibration.price_firm(
        ...     folder / "statements.csv", cash_flow="operating_cash_flow",
        ...     debt_service="interest", risk_free=0.03, resamples=0)
        >>> firm.curve.size
        1
    """

    spreads: list[FirmSpread]
    term_structures: dict[str, list[float]]
    quarters: list[str] = field(repr=False)
    default_probability: np.ndarray = field(repr=False)
    volatility: np.ndarray | None = field(repr=False)
    marginals: dict[str, list[Marginal]] = field(repr=False)
    copulas: list[FittedCopula] = field(repr=False)
    simulated: dict[str, np.ndarray] = field(repr=False)
    dropped: list[Dropped]
    notes: list[str]
    warnings: list[str]
    current: list[CurrentSpread] = field(default_factory=list)
    _past: Callable[[], Iterable[PastSpread]] = field(default=tuple, repr=False)

    @property
    def curve(self) -> HazardCurve:
        """The overall default curve of `current`. `HazardCurve.stack` joins it to other names'."""
        if not self.current:
            raise InputError("a current curve needs cash_flow and debt_service")
        return self.current[0].curve

    @functools.cached_property
    def through_time(self) -> list[PastSpread]:
        """The current spread as of each of the last 80 quarters, from the twelfth on."""
        return list(self._past())


def price_firm(
    statements: TableSource, macro: TableSource | Sequence[TableSource] = (), **settings: object
) -> FirmResult:
    """CDS spreads of a firm from its quarterly statements.

    Beside the paper's averages over the whole history, the result's `current` has those as of the
    latest quarter. Both rest on historical default probabilities, not market-implied ones. Reasons
    to distrust them are `ModelWarning`s.

    Args:
        statements: a path, or a pandas or polars frame, with a row for each quarter.
        macro: likewise, tables of macroeconomic series.
        **settings: the keys of a `jaxcredit firm` job. The required ones name columns: `cash_flow`,
            `debt_service`, and `risk_free`, which may be a number instead.

    Returns:
        A `FirmResult`.

    References:
        García Ruiz, López-Herrera and Cruz-Ake (2017).

    Examples:
        >>> import calibration, jaxcredit as jc, pathlib
        >>> folder = pathlib.Path(jc.__file__).with_name("examples") / "firm"
        >>> firm = calibration.price_firm(
        ...     folder / "statements.csv", cash_flow="operating_cash_flow",
        ...     debt_service="interest", risk_free=0.03, resamples=0)
        >>> firm.current[0].scenario
        'overall'
    """
    others = (
        [table_section(macro, "macro")]
        if not isinstance(macro, list | tuple)
        else [table_section(table, f"macro[{k}]") for k, table in enumerate(macro)]
    )
    keys = {"statements": table_section(statements, "statements"), "macro": others, **settings}
    checked = validate(FirmSettings, keys, "price_firm")
    reading = read_firm(checked)
    if reading.dropped:
        warnings.warn(" ".join(reading.drop_notes), ModelWarning, stacklevel=2)
    return price_history(reading, checked)[0]


def price_history(reading: Statements, settings: FirmSettings) -> tuple[FirmResult, Current | None]:
    history, accounts = reading.history, reading.accounts
    coupons = [*history.bond_coupon, *(() if accounts is None else accounts.bond_coupon[-1:])]
    _require_a_loss(max(coupons), settings)
    model = fit_firm(history, settings)
    draws = simulate(model, history, settings, settings.draws)
    quarters = observe(model, history, settings)
    estimates = {name: estimate(draws, settings, name) for name in typing.get_args(TermStructure)}
    simulated = estimates[settings.term_structure]
    if not np.isfinite(simulated).all():
        raise FloatingPointError("the simulated spread is not a finite number")
    observed = estimate(quarters, settings, settings.term_structure)
    interval = bootstrap_interval(model, history, settings)
    counts = quarters.within.sum(axis=1)
    current = None if accounts is None else price_current(accounts, history, model, settings)
    diagnostics = [
        *model_diagnostics(model, history, settings, current.forecast if current else None),
        *spread_diagnostics(settings, simulated, observed, counts, interval),
        *term_structure_diagnostics(estimates),
    ]
    texts = [
        diagnostic.text for diagnostic in (*diagnostics, *(current.diagnostics if current else ()))
    ]
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=3)
    spreads = [
        FirmSpread(
            scenario,
            recovery,
            float(simulated.spread[row, k]),
            float(simulated.stderr[row, k]),
            _if_known(interval.low[row, k]),
            _if_known(interval.high[row, k]),
            _if_known(observed.spread[row, k]),
            int(counts[row]),
            int(draws.within[row].sum()),
            not any(scenario in diagnostic.scenarios for diagnostic in diagnostics),
        )
        for row, scenario in enumerate([OVERALL, *(s.label for s in settings.scenarios)])
        for k, recovery in enumerate(settings.recoveries)
    ]
    kept = model.uniforms(settings.draws, settings.seed)[:_KEPT_DRAWS].T
    assumed = () if accounts is None else assumptions(accounts, settings)
    result = FirmResult(
        spreads,
        {name: found.spread[0].tolist() for name, found in estimates.items()},
        [quarter_name(quarter) for quarter in history.quarters],
        model.probability.observed,
        volatility(history) if settings.cash_flow else None,
        {fits[0].variable: fits for fits in model.marginals},
        model.copulas,
        {m.variable: m.quantile(u) for (m, *_), u in zip(model.marginals, kept, strict=True)},
        reading.dropped,
        [*reading.drop_notes, *reading.notes, *_negative_amounts(history), *assumed],
        texts,
        current.spreads if current else [],
        tuple if accounts is None else functools.partial(past_spreads, accounts, settings),
    )
    return result, current


def _require_a_loss(bond_coupon: float, settings: FirmSettings) -> None:
    accrued = bond_coupon * (1 / settings.frequency - QUARTER / 2)
    if (recovery := max(settings.recoveries)) * (1 + accrued) > 1:
        raise InputError(
            f"recoveries has {recovery:g}, but with accrued interest of up to {accrued:.1%} in the "
            f"claim, more than {1 / (1 + accrued):.3f} would recover more than the face value"
        )


def _negative_amounts(history: FirmHistory) -> list[str]:
    amounts = {"Cash flow": history.cash_flow, "Debt service": history.debt_service}
    return [
        f"{what} is negative in {spans(history.quarters[amount < 0])}, and is used as it is."
        for what, amount in amounts.items()
        if (amount < 0).any()
    ]


def _if_known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
