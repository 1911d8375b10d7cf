"""The terms of each name in a pool's table: all but its quotes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import plausible, suspects
from jaxcredit.io.tables.cells import is_gap, listed
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import Field, mapping
from jaxcredit.io.tables.quotes import Layout
from jaxcredit.io.tables.readings import remark, warn
from jaxcredit.io.tables.table import Column, name_key
from jaxcredit.io.tables.values import frozen, one_each, outcomes, strict

NAME = Field(
    "name",
    "text",
    (
        *("ticker", "company", "company name", "issuer", "issuer name", "reference entity"),
        *("entity", "entity name", "ref entity", "short name", "obligor", "constituent", "symbol"),
    ),
)
RECOVERY = Field(
    "recovery", "fraction", ("recovery rate", "rec", "rec rate", "rr", "assumed recovery"), low=0
)
NOTIONAL = Field(
    "notional",
    "number",
    ("notional amount", "nominal", "weight", "index weight", "wgt", "amount", "exposure"),
    low=0,
    suspect=suspects.weight,
)
DEFAULTED = Field("defaulted", "bool", ("default", "is defaulted", "in default", "has defaulted"))
SECTOR = Field("sector", "text", ("industry",))
LOADING = Field("loading", "fraction", ("factor loading",))
COUPON = Field("coupon", "bp", ("running spread", "running coupon", "running"), low=0, high=1)
QUALIFIER = Field("qualifier", "text", ("crif qualifier", "simm qualifier", "isin", "issuer isin"))
BUCKET = Field("bucket", "text", ("crif bucket", "simm bucket"))
_NOT_A_NAME = re.compile(r"((grand |sub ?)?totals?|sum|average|avg|mean|median):?|#.*")


def as_a_total(column: Column, index: int) -> InputError | None:
    """TOTAL is also an oil company, so a mapping that names the column vouches for it."""
    label, table = column.cells[index], column.table
    if "name" in table.options.columns or not _NOT_A_NAME.fullmatch(name_key(label)):
        return None
    return column.error(
        f"{label!r} does not look like a name; leave it out with skip_rows = "
        f"[{table.rows[index].number}], or confirm it with {mapping('name', column.heading.text)}",
        index,
    )


class Members:
    """`groups` has each name's rows. A name is `defaulted` if the table says so, and `gone` if
    either the table or the job does."""

    def __init__(
        self,
        found: dict[str, Column],
        layout: Layout,
        names: list[str],
        groups: list[list[int]],
        settled: Mapping[str, float],
    ) -> None:
        self.found, self.layout, self.names, self.groups = found, layout, names, groups
        known = {name_key(name): recovery for name, recovery in settled.items()}
        self.settled = [known.get(name_key(name)) for name in names]
        attempt, blank = layout.columns[0].table.faults.attempt, [None] * len(names)
        self.defaulted = list(map(bool, attempt(self._each, DEFAULTED) or blank))
        self.weights = attempt(self._each, NOTIONAL)
        for at, weight in enumerate(self.weights or ()):
            quotes = (column.cells[index] for column in layout.columns for index in groups[at])
            unmarked = not self.defaulted[at] and self.settled[at] is None
            if weight == 0 and unmarked and all(map(is_gap, quotes)):
                self.defaulted[at] = True
                warn(
                    f"{found['notional'].table.source}: {names[at]!r} has a weight of 0 and no "
                    "quote, so is taken to have defaulted; confirm that and what it recovered "
                    f'with defaulted = {{ "{names[at]}" = <recovery> }}'
                )
        self.gone = [d or s is not None for d, s in zip(self.defaulted, self.settled, strict=True)]

    def recoveries(self) -> np.ndarray | None:
        if (column := self.found.get("recovery")) is None:
            return None
        pairs = zip(self._each(RECOVERY), self.settled, strict=True)
        values, faults = [settled if own is None else own for own, settled in pairs], Faults()
        for value, group, gone in zip(values, self.groups, self.gone, strict=True):
            if value is not None and not gone:
                quoted = self.layout.kind != "hazard"
                faults.attempt(plausible.check_recovery, column, group[0], value, quoted)
        recoveries = faults.attempt(self._complete, RECOVERY, values)
        faults.raise_any()
        return recoveries

    def notionals(self) -> np.ndarray | None:
        """An index's list gives a defaulted name no weight, but tranches need the one it had."""
        if (column := self.found.get("notional")) is None or self.weights is None:
            return None
        weights = list(self.weights)
        strict(
            column.error("a notional must be above zero, unless the name is marked defaulted", g[0])
            for weight, gone, g in zip(weights, self.gone, self.groups, strict=True)
            if weight == 0 and not gone
        )
        if lost := [at for at, weight in enumerate(weights) if not weight and self.gone[at]]:
            names = listed(self.names[at] for at in lost)
            if (weight := _original_weight(list(filter(None, weights)), len(lost))) is None:
                cause = (
                    f"the weight that {names} had before defaulting cannot be told from the rest"
                )
                raise column.error(f"{cause}; fill it in", self.groups[lost[0]][0])
            remark(
                f"{column.table.source}: took the weight of {names} before default as {weight:g}"
            )
            weights = [weight if at in lost else own for at, own in enumerate(weights)]
        return self._complete(NOTIONAL, weights)

    def texts(self, field: Field) -> tuple[str, ...] | None:
        return tuple(text or "" for text in self._each(field)) if field.name in self.found else None

    def loadings(self) -> np.ndarray | None:
        return self._of_the_living(LOADING)

    def coupons(self) -> np.ndarray | None:
        if self.layout.kind == "upfront":
            return self._of_the_living(COUPON)
        # Beside par spreads a coupon is only a remark, so one with blanks is no fault.
        values = self._each(COUPON)
        if "coupon" in self.found:
            self.found["coupon"].use("")
        return None if None in values else frozen(values)

    def _of_the_living(self, field: Field) -> np.ndarray | None:
        if field.name not in self.found:
            return None
        pairs = zip(self._each(field), self.gone, strict=True)
        return self._complete(field, [0.0 if own is None and gone else own for own, gone in pairs])

    def _complete(self, field: Field, values: list[Any]) -> np.ndarray:
        strict(
            self.found[field.name].error(f"{name!r} has no {field.name}", group[0])
            for name, group, value in zip(self.names, self.groups, values, strict=True)
            if value is None
        )
        return frozen(values)

    def _each(self, field: Field) -> list[Any]:
        """One value for each name. In the long layout, any one of its rows may give it."""
        if (column := self.found.get(field.name)) is None:
            return [None] * len(self.names)
        values = np.array(strict(outcomes(column, field)), object)
        return list(one_each(column, values, self.names, self.groups, field.name))


def _original_weight(others: list[float], count: int) -> float | None:
    """That of the others if they are alike, or else a share of what they leave of 1 or 100."""
    if not others:
        return None
    if max(others) <= 1.01 * min(others):  # rounded so as to add up
        return sum(others) / len(others)
    shares = ((whole - sum(others)) / count for whole in (1, 100))
    return next((share for share in shares if min(others) / 2 <= share <= 2 * max(others)), None)
