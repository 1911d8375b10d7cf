"""Credit-spread, base-correlation and volatility sensitivities, as rows of ISDA's CRIF."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.job.crif_labels import RESIDUAL, CrifLabel
from jaxcredit.io.job.inputs import MarketInputs
from jaxcredit.io.output.export import to_csv
from jaxcredit.io.results.risk import PoolRisk
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.table import name_key
from jaxcredit.models.base_correlation import BaseCorrelation
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.products.options.base import Option
from jaxcredit.products.options.single_name import CDSOption
from jaxcredit.products.schedule import Schedule, years_of
from jaxcredit.products.tranche import Tranche

COLUMNS = (
    *("TradeID", "ProductClass", "RiskType", "Qualifier", "Bucket", "Label1", "Label2"),
    *("Amount", "AmountCurrency", "AmountUSD", "PortfolioID"),
)
_VERTICES = (1, 2, 3, 5, 10)

Sensitivity = tuple[str, str, str, str, str, str, float]
"""The columns from TradeID to Amount, but for ProductClass."""


def crif_text(
    inputs: MarketInputs,
    pools: list[PoolRisk],
    labels: dict[str, list[CrifLabel]],
    usd_rate: float | None,
) -> str:
    """`usd_rate` is the dollars that one unit of the job's currency is worth."""
    currency, rows = inputs.job.spec.currency.upper(), list[Sensitivity]()
    rate = 1.0 if currency == "USD" else usd_rate
    if rate is None:
        warn(f"the CRIF file's AmountUSD is blank; --usd-rate gives the dollars to one {currency}")
    for risk, own in zip(pools, _labels(inputs, pools, labels), strict=True):
        rows += [*_spreads(risk, own, currency), *_base_correlations(risk, inputs)]
        rows += _volatilities(risk, own, inputs, currency)
    alone = [risk.inputs[0] for risk in pools if risk.inputs[0].pool is None]
    if whole := listed(
        (entry.spec.id for entry in alone if entry.spec.type.startswith("index")), 5
    ):
        warn(f"SIMM takes an index name by name, but there is no pool for {whole}")
    for trade, kind, *_ in (row for row in rows if not np.isfinite(row[-1])):
        raise InputError(f"--crif: the {kind} of {trade!r} does not exist at these inputs")
    cells = [
        (trade, "Credit", *rest, amount, currency, rate and rate * amount, inputs.job.path.stem)
        for trade, *rest, amount in rows
    ]
    return to_csv({column: [row[k] for row in cells] for k, column in enumerate(COLUMNS)})


def _labels(
    inputs: MarketInputs, pools: list[PoolRisk], labels: dict[str, list[CrifLabel]]
) -> list[list[CrifLabel]]:
    """With blanks filled. A trade with its own quote takes its name's label from any pool."""
    known = {
        name_key(name): label
        for pool, table in inputs.tables.items()
        for name, label in zip(table.names, labels[pool], strict=True)
    }
    found, no_qualifier, no_bucket = [], dict[str, None](), dict[str, None]()
    for risk in pools:
        pool, shared = risk.pool.market.pool, risk.inputs[0].pool
        names = pool.names or ()
        own = labels[shared] if shared else [known.get(name_key(names[0]), CrifLabel("", ""))]
        for row in np.flatnonzero(np.asarray(pool.defaulted) == 0):
            no_qualifier |= {} if own[row].qualifier else {names[row]: None}
            no_bucket |= {} if own[row].bucket else {names[row]: None}
        pairs = zip(names, own, strict=True)
        found.append([CrifLabel(q or name, b or RESIDUAL) for name, (q, b) in pairs])
    if no_qualifier:
        warn(f"no qualifier column has {listed(no_qualifier, 5)}, so the CRIF file has the name")
    if no_bucket:
        warn(f"no bucket column has {listed(no_bucket, 5)}, so the CRIF file has {RESIDUAL}")
    return found


def _spreads(risk: PoolRisk, labels: list[CrifLabel], currency: str) -> Iterator[Sensitivity]:
    years = [_years(*pair) for pair in risk.pool.quoted.pillars.items()]
    shares = _shares(years)
    for entry, amounts in zip(
        risk.inputs, risk.samples.trades.cs01.mean(axis=0) @ shares.T, strict=True
    ):
        felt = ~(np.abs(amounts) <= 1e-12 * np.abs(amounts).max())
        for name, vertex in np.argwhere(felt):
            tenor, amount = f"{_VERTICES[vertex]}y", float(amounts[name, vertex])
            qualifier, bucket = labels[name]
            yield entry.spec.id, "Risk_CreditQ", qualifier, bucket, tenor, currency, amount


def _base_correlations(risk: PoolRisk, inputs: MarketInputs) -> Iterator[Sensitivity]:
    """One Gaussian correlation is a flat curve of base correlations."""
    rows = [k for k, trade in enumerate(risk.trades) if isinstance(trade.swap, Tranche)]
    if not rows or risk.pool.model is None:
        return
    model = risk.pool.model.default_model
    if not (
        isinstance(model, BaseCorrelation) or (isinstance(model, Gaussian) and not model.by_name)
    ):
        warn(f"the model of {risk.name!r} has no base correlation for the CRIF file")
        return
    family = _family(risk, inputs)
    for k in rows:
        amount = float(risk.samples.trades.correlation_delta[:, k].mean())
        yield risk.inputs[k].spec.id, "Risk_BaseCorr", family, "", "", "", amount


def _volatilities(
    risk: PoolRisk, labels: list[CrifLabel], inputs: MarketInputs, currency: str
) -> Iterator[Sensitivity]:
    """Vega times the volatility, by expiry. An index's is not split among its names."""
    for k, (entry, trade) in enumerate(zip(risk.inputs, risk.trades, strict=True)):
        if not isinstance(trade, Option):
            continue
        if isinstance(trade, CDSOption):
            qualifier, bucket = labels[int(np.asarray(trade.name))]
        else:
            qualifier, bucket = _family(risk, inputs), RESIDUAL
        vega = 100 * risk.samples.trades.vega[:, k].mean() * np.asarray(trade.volatility)
        for vertex, share in zip(_VERTICES, _shares(float(trade.exercise.expiry)), strict=True):
            if share:
                label = (qualifier, bucket, f"{vertex}y", currency)
                yield entry.spec.id, "Risk_CreditVol", *label, float(share * vega)


def _family(risk: PoolRisk, inputs: MarketInputs) -> str:
    if (pool := risk.inputs[0].pool) is None:
        return (risk.pool.market.pool.names or (risk.name,))[0]
    if (family := inputs.sections[pool].index_family) is None:
        warn(
            f"the CRIF file has {risk.name!r} for the index family of that pool; give it "
            'index_family = "CDX IG" or the like'
        )
    return family or risk.name


def _shares(years: Any) -> np.ndarray:
    """A time between two of SIMM's tenors is shared between them linearly."""
    return np.array([np.interp(years, _VERTICES, vertex) for vertex in np.eye(len(_VERTICES))])


def _years(label: str, schedule: Schedule) -> float:
    """A 5Y quote is at five years, however far its standard maturity has rolled."""
    if tenor := re.fullmatch(r"([\d.]+)([YM])( index)?", label):
        return float(tenor[1]) / (12 if tenor[2] == "M" else 1)
    return years_of(schedule)
