"""A job's options, given their forwards and volatilities."""

import datetime
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.bootstrap.volatility import (
    Smile,
    arbitrage,
    implied_volatility,
    smile_of,
    surface_of,
)
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.inputs import TradeInput
from jaxcredit.io.job.market import Markets
from jaxcredit.io.job.option_specs import OptionSection
from jaxcredit.io.job.surface_table import SurfaceQuote, SurfaceTable
from jaxcredit.io.job.terms import QUOTE_KEYS
from jaxcredit.io.tables.readings import warn
from jaxcredit.market.pool import Market
from jaxcredit.market.volatility import VolatilitySurface
from jaxcredit.products.options.base import Option
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import Group, filled, joined, rounded

_UNITS = {"strike_bp": 1e4, "strike_price": 100.0}
_REFERENCE = {"type", "name", *QUOTE_KEYS}
_CONTRACT = {"frequency", "coupon_bp", "recovery", "method"}


class MarkedSurface(NamedTuple):
    """A table's quotes on one underlying, with a smile for each of the `expiries`."""

    name: str
    strike_key: str
    expiries: list[datetime.date]
    smiles: list[Smile]
    surface: VolatilitySurface

    def points(self) -> list[dict[str, Any]]:
        unit = _UNITS[self.strike_key]
        return [
            {"expiry": str(day), self.strike_key: round(unit * strike, 9), "volatility": volatility}
            for day, smile in zip(self.expiries, self.smiles, strict=True)
            for strike, volatility in zip(
                smile.strikes.tolist(), smile.volatilities.tolist(), strict=True
            )
        ]


class OptionMarks:
    """Builds each surface when an option first asks for it."""

    def __init__(self, markets: Markets) -> None:
        self.markets = markets
        self.surfaces: dict[tuple[str, str], MarkedSurface] = {}
        self._first_takers: dict[str, tuple[Any, str]] = {}

    def marked(self, entry: TradeInput, option: Any, market: Market) -> Option:
        spec = entry.spec
        assert isinstance(spec, OptionSection)
        if (forward := getattr(spec, "forward", None)) is not None:
            option = option.with_forward(market, forward)
        if spec.premium_bp is not None:
            return option.with_volatility(implied_volatility(option, market, spec.premium_bp / 1e4))
        if spec.surface is None:
            return option
        found = self._surface(spec.surface, spec, entry.pool, market)
        expiry, strike = float(option.exercise.expiry), float(option.quoted_strike)
        if expiry > 0 and not _is_within(found.smiles, expiry, strike):
            warn(f"{spec.id!r} lies beyond the quotes of {found.name}, where volatility is flat")
        return option.with_volatility(found.surface.volatility(expiry, strike))

    def _surface(self, name: str, spec: Any, pool: str | None, market: Market) -> MarkedSurface:
        table = self.markets.inputs.surfaces[name]
        reference = (pool, spec.model_dump(include=_REFERENCE))
        contract = (spec.model_dump(include=_CONTRACT), years_of(self.markets.schedule(spec)))
        key = (name, repr((reference, contract, spec.kind_of_volatility)))
        if key in self.surfaces:
            return self.surfaces[key]
        if table.has_premiums and any(name == other for other, _ in self.surfaces):
            raise InputError(
                f"the premiums of {table.source} are for one swap, but an earlier option that "
                "takes them is on another; give each a section of [surfaces]"
            )
        if table.has_premiums and pool is None and not spec.quoted:
            raise InputError(f"the premiums of {table.source} need a pool or the index's quote")
        theirs, first = self._first_takers.setdefault(name, (reference, spec.id))
        if reference != theirs:
            warn(f"{spec.id!r} takes the volatilities that {first!r} does, but is on other names")
        quotes = sorted(table.quotes.items(), key=lambda pair: (pair[1].expiry, pair[1].strike))
        groups = itertools.groupby(quotes, lambda pair: pair[1].expiry)
        smiles = {day: self._smile(spec, table, dict(rows), market) for day, rows in groups}
        surface = surface_of(own := list(smiles.values()))
        if faults := arbitrage(own, surface, list(map(str, smiles)), _UNITS[table.strike_key]):
            warn(f"{table.source} allows arbitrage: {faults}")
        self.surfaces[key] = MarkedSurface(name, table.strike_key, list(smiles), own, surface)
        return self.surfaces[key]

    def _smile(
        self, spec: Any, table: SurfaceTable, quotes: dict[str, SurfaceQuote], market: Market
    ) -> Smile:
        """The quotes are for new options, so no past default is in them."""
        gone = np.flatnonzero(np.asarray(market.pool.defaulted)).tolist()
        fresh = {"defaulted_before": gone, "defaulted_fraction": 0.0, "knock_out": True}
        options: dict[float, Any] = {}
        by_cost = sorted(quotes.items(), key=lambda pair: pair[1].premium_bp or 0.0)
        for place, quote in by_cost:
            if quote.strike in options:  # the option out of the money says most of the volatility
                continue
            own = spec.model_copy(update=fresh | quote.model_dump(exclude_none=True))
            with located(place):
                option = own.build(self.markets.schedule(own)).bind(market.pool)
                if quote.volatility is None:
                    implied = implied_volatility(option, market, (quote.premium_bp or 0.0) / 1e4)
                    option = option.with_volatility(implied)
            options[quote.strike] = option
        with located(table.source):
            smile = smile_of(_strip(list(options.values())), market)
        distinct = np.unique(smile.strikes, return_index=True)[1]
        return jax.tree.map(lambda x: x[distinct] if np.ndim(x) else x, smile)


def _strip(options: list[Option]) -> Any:
    """Padded, so that expiries share a program."""
    (group,) = joined([Group.of(option, k) for k, option in enumerate(options)])
    return group.trade(filled(np.arange(len(options)), rounded(len(options), 8, 8)))


def _is_within(smiles: list[Smile], expiry: float, strike: float) -> bool:
    """Whether the smiles on either side of `expiry` both span `strike`."""
    earlier = [smile for smile in smiles if smile.expiry <= expiry][-1:]
    later = [smile for smile in smiles if smile.expiry >= expiry][:1]
    spans = (smile.strikes[0] <= strike <= smile.strikes[-1] for smile in earlier + later)
    return bool(earlier and later) and all(spans)
