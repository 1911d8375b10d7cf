"""A batch job's trades and scenarios. A bad trade is set aside, and nothing here starts JAX."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from jaxcredit.errors import InputError
from jaxcredit.io.job import scenarios, trade_specs
from jaxcredit.io.job.inputs import MarketInputs, TradeInput, checked_trade
from jaxcredit.io.job.loading import validate
from jaxcredit.io.job.scenarios import ScenarioSection
from jaxcredit.io.job.schema import PriceJob, TableFile, inline_or_file
from jaxcredit.io.tables import read_records
from jaxcredit.io.tables.fields import match
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.table import name_key

UncheckedTrades = inline_or_file(dict[str, Any])


class BatchJob(PriceJob):
    trades: UncheckedTrades  # type: ignore[valid-type]


@dataclass(frozen=True)
class Rejected:
    """A trade that cannot be priced. `message` starts with its place."""

    id: str
    message: str


def read_each_trade(market: MarketInputs) -> list[TradeInput | Rejected]:
    adapter: TypeAdapter[Any] = TypeAdapter(trade_specs.AnyTrade)
    trades: list[TradeInput | Rejected] = []
    seen: set[str] = set()
    for keys, place, fault in _trade_rows(market.job.spec.trades, str(market.job.path)):
        label = str(keys.get("id", ""))
        place += f" (trade {label!r})" * bool(label)
        try:
            if fault is not None:
                raise InputError(f"{fault}" + f" (trade {label!r})" * bool(label))
            if label and label in seen:
                raise InputError(f"{place}: an earlier trade has the same id")
            trades.append(checked_trade(validate(adapter, keys, place), place, market))
        except InputError as error:
            trades.append(Rejected(label, str(error)))
        seen.add(label)
    return trades


def read_scenarios(market: MarketInputs, trades: list[TradeInput | Rejected]) -> list[Any]:
    """The keywords of each `Scenario`, with names spelt as the pools spell them."""
    labels = [name for table in market.tables.values() for name in table.names]
    quoted = (t.spec for t in trades if isinstance(t, TradeInput) and t.pool is None)
    spellings: dict[str, set[str]] = {}
    for label in [*labels, *(getattr(spec, "name", None) or spec.id for spec in quoted)]:
        spellings.setdefault(name_key(label), set()).add(label)

    def spelt(names: list[str] | None, place: str) -> list[str]:
        for name in names or ():
            if name_key(name) not in spellings:
                near = difflib.get_close_matches(name, labels, n=1)
                hint = f"; did you mean {near[0]!r}?" if near else ""
                raise InputError(f"{place}: the name {name!r} is in no pool{hint}")
        return sorted({label for name in names or () for label in spellings[name_key(name)]})

    found: dict[str, Any] = {}
    for section, place in _scenario_sections(market.job.spec.scenarios, str(market.job.path)):
        names, defaults = spelt(section.names, place), spelt(section.defaults, place)
        for point in section.points():
            if point["name"] in found:
                raise InputError(f"{place}: there is already a scenario {point['name']!r}")
            found[point["name"]] = {**point, "names": names or None, "defaults": defaults}
    return list(found.values())


def _trade_rows(given: Any, job: str) -> Iterator[tuple[dict[str, Any], str, InputError | None]]:
    if isinstance(given, TableFile):
        records = read_records(given.file, trade_specs.COLUMNS, given, keep_errors=True)
        return ((record.values, record.place, record.error) for record in records)
    return ((keys, f"{job}: trades[{k}]", None) for k, keys in enumerate(given, 1))


def _scenario_sections(given: Any, job: str) -> Iterator[tuple[ScenarioSection, str]]:
    if not isinstance(given, TableFile):
        yield from ((section, f"{job}: scenarios[{section.name!r}]") for section in given or ())
        return
    # A move under a heading that is passed over would leave prices that look right.
    table = open_table(given.file, given, scenarios.COLUMNS)
    used = match(table, scenarios.COLUMNS).values()
    for column in (column for column in table.columns if column not in used):
        raise column.error(
            f"a scenario's columns are {', '.join(field.name for field in scenarios.COLUMNS)}; "
            f'rename this one, or set ignore_columns = ["{column.heading.text}"]'
        )
    adapter = TypeAdapter(ScenarioSection)
    for record in read_records(given.file, scenarios.COLUMNS, given):
        yield validate(adapter, record.values, record.place), record.place
