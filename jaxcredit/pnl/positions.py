"""Some trades of a book, to be measured in many markets."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcredit.batch.book import Book
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import price_prepared
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.products.trade import Trade
from jaxcredit.risk.batches import Progress, by_strip


@dataclasses.dataclass(frozen=True)
class Positions:
    """Results lead by batch of paths and then by trade, as those of `by_strip` do."""

    book: Book
    trades: Sequence[Trade]
    engines: Sequence[Engine | None]
    progress: Progress

    def each(
        self, step: str, market: Market, model: Model | None, measure: Callable[..., Any]
    ) -> Any:
        def tell(done: str) -> None:
            self.progress(f"{self.book.name}, {step}: {done}")

        return by_strip(self.trades, market, model, self.engines, measure, tell)

    def values(self, step: str, market: Market, model: Model | None) -> np.ndarray:
        return self.each(step, market, model, value_of)

    def own_values(self) -> np.ndarray:
        return self.values("values", self.book.market, self.book.model)


def value_of(strip: Trade, market: Market, model: Any, engine: Any) -> Any:
    return price_prepared(strip, market, model, engine).pv
