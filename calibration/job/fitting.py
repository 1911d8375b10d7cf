"""Each of a job's fits on one date, as plain values."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np

import jaxcredit as jc
from calibration.implied.base.bootstrap import base_correlations
from calibration.implied.compound import compound_correlations
from calibration.implied.copula.fitting import prior_model, solve
from calibration.implied.copula.pricer import state_losses
from calibration.implied.copula.ranges import ranges_of
from calibration.job.inputs import DateInput, QuoteInput
from calibration.job.schema import BaseFit, CompoundFit, ImpliedCopulaFit, ModelFit
from calibration.parametric.least_squares import compile_fit_ahead, fit, match
from calibration.quotes import Quote, arrange
from calibration.result import Fit
from calibration.storage import entry_of
from jaxcredit.errors import InputError, ModelWarning, located
from jaxcredit.io.job.inputs import MAIN_POOL
from jaxcredit.io.job.market import Markets, build_engine
from jaxcredit.io.results.base import plain
from jaxcredit.market.pool import unlabelled
from jaxcredit.products.schedule import years_of

Entry = dict[str, Any]


class _Day(NamedTuple):
    inputs: DateInput
    markets: Markets
    market: jc.Market
    quotes: list[Quote]

    def engine(self, model: Any) -> Any:
        needs = (q.trade for q in self.quotes if model.only_simulates(q.trade))
        return build_engine(self.markets.spec.engine, model, next(needs, self.quotes[0].trade))

    def exact_engine(self) -> Any:
        """For implied correlations, which are never simulated."""
        engine = self.engine(jc.Gaussian(0.0))
        return None if isinstance(engine, jc.MonteCarlo) else engine


def fit_date(date: DateInput, fits: list[Any]) -> list[Entry]:
    """An entry of the fit file for each of `fits`. Bad input becomes a fit marked `refused`."""
    try:
        day = _day(date)
    except InputError as error:
        return [_refused(spec, date, error) for spec in fits]
    for spec in fits[1:]:
        _compile_ahead(spec, day)
    entries = []
    for spec in fits:
        try:
            with warnings.catch_warnings():  # a fit reports its own
                warnings.simplefilter("ignore", ModelWarning)
                entries.append(_dated(_FITS[spec.type](spec, day), spec, date))
        except InputError as error:
            entries.append(_refused(spec, date, error))
    return entries


def _compile_ahead(spec: Any, day: _Day) -> None:
    if spec.type == "model" and spec.match is None:
        with contextlib.suppress(InputError):  # the fit itself reports it
            start = spec.start.resolve(day.markets.inputs.tables[MAIN_POOL])
            compile_fit_ahead(start, day.quotes, day.market, spec.fixed, day.engine(start))


def _day(date: DateInput) -> _Day:
    if date.market is None:
        raise InputError(date.fault)
    markets = Markets(date.market)
    market = markets.pool(MAIN_POOL).market
    return _Day(date, markets, market, [_quote(quote, markets) for quote in date.quotes])


def _quote(quote: QuoteInput, markets: Markets) -> Quote:
    spec, sides = quote.spec, {}
    for side in ("bid", "ask"):
        for kind, unit, scale in (("spread", "bp", 1e4), ("upfront", "pct", 100)):
            value = getattr(spec, f"{side}_{kind}_{unit}")
            sides[f"{side}_{kind}"] = None if value is None else value / scale
    with located(quote.place):
        trade = quote.trade.build(markets.schedule(quote.trade))
        return Quote(trade, spec.level()[1] / 100, label=spec.label, **sides)


def _compound(spec: CompoundFit, day: _Day) -> Entry:
    """A quote with no root is a finding about the quote, and no failure of the search."""
    found = compound_correlations(day.quotes, day.market, engine=day.exact_engine())
    message = f"{sum(map(bool, found))} of {len(found)} quotes have a compound correlation"
    notes = tuple(roots.message for roots in found if not roots)
    steps = max(roots.prices for roots in found)
    rows = [
        {
            "correlations": list(roots),
            "reachable_upfront_pct": [100 * value for value in roots.upfronts],
            "reachable_spread_bp": [1e4 * value for value in roots.spreads],
        }
        for roots in found
    ]
    return entry_of(Fit(None, True, steps, message, notes), spec.id) | {"quotes": rows}


def _base(spec: BaseFit, day: _Day) -> Entry:
    options: dict[str, Any] = {"method": spec.method, "interpolation": spec.interpolation}
    options["recovery"] = spec.recovery and spec.recovery.wrap
    found = base_correlations(day.quotes, day.market, engine=day.exact_engine(), **options)
    entry, curve = entry_of(found, spec.id, day.market), found.model.default_model
    table = np.atleast_2d(curve.correlations)
    for row, quote in zip(entry["quotes"], day.quotes, strict=True):
        term = np.abs(np.asarray(curve.maturities) - years_of(quote.trade.schedule))
        strike = float(quote.trade.detachment)
        ends = [float(other.trade.detachment) for other in day.quotes]
        if strike == 1 and not np.isclose(ends, low := float(quote.trade.attachment)).any():
            strike = low  # the quote itself gave the correlation there
        gaps = np.abs(np.asarray(curve.detachments) - strike)
        on_curve = gaps.min() < 1e-6
        row["base_correlation"] = plain(table[term.argmin(), gaps.argmin()]) if on_curve else None
    return entry


def _model(spec: ModelFit, day: _Day) -> Entry:
    table = day.markets.inputs.tables[MAIN_POOL]
    start = spec.start.resolve(table)
    options = spec.model_dump(include={"fixed", "measure", "starts", "max_steps"})
    options["weights"] = [quote.spec.weight for quote in day.inputs.quotes]
    options["engine"] = day.engine(start)
    if spec.match is None:
        return entry_of(fit(start, day.quotes, day.market, **options), spec.id, day.market)
    target, trades = spec.match.resolve(table), [quote.trade for quote in day.quotes]
    if any(map(target.only_simulates, trades)):
        options["engine"] = day.engine(target)
    found = match(start, target, trades, day.market, **options)
    entry = entry_of(found, spec.id, day.market)
    for row, trade in zip(entry["quotes"], trades, strict=True):
        spread = jc.price(trade, day.market, target, options["engine"]).par_spread
        row |= {"running_bp": 1e4 * float(spread), "upfront_pct": 0.0}
    return entry


def _implied_copula(spec: ImpliedCopulaFit, day: _Day) -> Entry:
    start = prior_model(None if spec.recoveries == "fixed" else spec.recoveries, spec.strength)  # type: ignore[arg-type]
    weights = [quote.spec.weight for quote in day.inputs.quotes]
    sheet = arrange(day.quotes, day.market.pool)
    solution = solve(start, sheet, day.market, weights, spec.max_steps, day.exact_engine())
    entry = entry_of(solution.fit, spec.id, day.market)
    trades = [
        jc.Tranche(
            day.markets.schedule(t), t.attachment, t.detachment, t.coupon_bp / 1e4, t.amortize
        )
        for t in spec.ranges
    ]
    found = ranges_of(solution, trades, day.market) if trades and solution.fit.converged else []
    entry["ranges"] = [
        {"tranche": span.label, "coupon_bp": tranche.coupon_bp}
        | {f"{key}_upfront_pct": 100 * x for key, x in zip(_ENDS, span.upfronts, strict=True)}
        | {f"{key}_spread_bp": 1e4 * x for key, x in zip(_ENDS, span.par_spreads, strict=True)}
        for span, tranche in zip(found, spec.ranges, strict=False)
    ]
    levels, law = np.asarray(start.levels), np.asarray(solution.fit.model.probabilities)
    longest = max(years_of(quote.trade.schedule) for quote in day.quotes)
    losses = np.asarray(state_losses(solution.fit.model, unlabelled(day.market), longest))
    entry["states"] = [
        {"level": level, "probability": p, "expected_loss_pct": 100 * loss}
        for level, p, loss in zip(levels.tolist(), law.tolist(), losses.tolist(), strict=True)
    ]
    return entry


_ENDS = ("low", "fitted", "high")
_FITS: dict[str, Any] = {
    "compound": _compound,
    "base": _base,
    "implied_copula": _implied_copula,
    "model": _model,
}


def _dated(entry: Entry, spec: Any, date: DateInput) -> Entry:
    """With the date and the index, and each quote's terms beside what was found for it."""
    rows = []
    for found, (quote, *_) in zip(entry["quotes"], date.quotes, strict=False):
        row = {"quote": quote.label, "maturity": quote.term}
        row |= quote.model_dump(include={"attachment", "detachment", "rank"}, exclude_none=True)
        row |= dict(zip(("running_bp", "upfront_pct"), quote.level(), strict=True))  # type: ignore[arg-type]
        rows.append(row | found | {"quote": quote.label})
    index = date.market and [quote.stated() for quote in date.market.sections[MAIN_POOL].index]
    return {
        "id": spec.id,
        "type": spec.type,
        "date": str(date.date),
        **entry,
        "quotes": rows,
        "index": index,
    }


def _refused(spec: Any, date: DateInput, error: InputError) -> Entry:
    return _dated(entry_of(Fit(None, False, 0, str(error)), spec.id), spec, date) | {
        "refused": True
    }
