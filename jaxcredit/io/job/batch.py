"""A batch job's trades and scenarios. A bad trade is set aside, and nothing here starts JAX."""

from dataclasses import dataclass
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.job import scenarios
from jaxcredit.io.job.inputs import MarketInputs, TradeInput, trade_of, warn_of_ended
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.scenarios import ScenarioSection
from jaxcredit.io.job.schema import PriceJob, TableFile, TradeFile, inline_or_file
from jaxcredit.io.job.trade_table import TradeRow, note_defaults, trade_rows
from jaxcredit.io.tables.faults import ALSO
from jaxcredit.io.tables.fields import lacks, match
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.records import records_of
from jaxcredit.io.tables.table import name_key
from jaxcredit.labels import did_you_mean

UncheckedTrades = inline_or_file(dict[str, Any], TradeFile)


class BatchJob(PriceJob):
    trades: UncheckedTrades  # type: ignore[valid-type]


@dataclass(frozen=True)
class Rejected:
    """A trade that cannot be priced. `message` starts with its place."""

    id: str
    message: str


def read_each_trade(market: MarketInputs) -> list[TradeInput | Rejected]:
    trades: list[TradeInput | Rejected] = []
    seen: set[str] = set()
    for row in _trade_rows(market.job):
        label = str(row.keys.get("id", ""))
        try:
            if row.error is not None:
                raise InputError(f"{str(row.error).replace(ALSO, '; also ')} (trade {label!r})")
            if label and label in seen:
                raise InputError(f"{row.place}: an earlier trade has the same id")
            trades.append(trade_of(row, market))
        except InputError as error:
            trades.append(Rejected(label, str(error)))
        seen.add(label)
    warn_of_ended(trade for trade in trades if isinstance(trade, TradeInput))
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
                hint = did_you_mean(name, labels)
                raise InputError(f"{place}: the name {name!r} is in no pool{hint}")
        return sorted({label for name in names or () for label in spellings[name_key(name)]})

    found: dict[str, Any] = {}
    sections, most = _scenario_sections(market.job), scenarios.MOST_SCENARIOS
    if (count := sum(section.size for section, _ in sections)) > most:
        raise InputError(
            f"{market.job.path}: there are {count:,} scenarios, but the most is {most:,}"
        )
    for section, place in sections:
        names, defaults = spelt(section.names, place), spelt(section.defaults, place)
        for point in section.points():
            if point["name"] in found:
                raise InputError(f"{place}: there is already a scenario {point['name']!r}")
            found[point["name"]] = {**point, "names": names or None, "defaults": defaults}
    return list(found.values())


def _trade_rows(job: Job[Any]) -> list[TradeRow]:
    if isinstance(trades := job.spec.trades, TradeFile):
        return trade_rows(trades, job.spec)
    note_defaults(trades)
    labels = (f" (trade {str(keys['id'])!r})" if "id" in keys else "" for keys in trades)
    each = enumerate(zip(trades, labels, strict=True), 1)
    return [TradeRow(keys, f"{job.path}: trades[{k}]{label}") for k, (keys, label) in each]


def _scenario_sections(job: Job[Any]) -> list[tuple[ScenarioSection, str]]:
    if not isinstance(entries := job.spec.scenarios, TableFile):
        return [(section, f"{job.path}: scenarios[{section.name!r}]") for section in entries or ()]
    table = open_table(
        entries.file, entries, scenarios.COLUMNS, keep_ragged=True, job=job.spec.terms
    )
    found, faults = match(table, scenarios.COLUMNS), table.faults
    # A move under a heading that is passed over would leave prices that look right.
    for column in (c for c in table.columns if c not in found.values() and not c.is_used):
        if column.heading.text or column.filled:
            known = ", ".join(field.name for field in scenarios.COLUMNS)
            remedy = f"rename this one, or set {column.ignoring}"
            faults.add(column.error(f"a scenario's columns are {known}; {remedy}"))
    if "name" not in found:
        faults.add(lacks(table, "name"))
    sections = []
    for record in faults.need(records_of, table, scenarios.COLUMNS, found):
        if record.error is not None:
            faults.add(record.error)
        elif "name" in found:
            sections.append(
                (
                    faults.attempt(validate, ScenarioSection, record.values, record.place),
                    record.place,
                )
            )
    table.close()
    return sections
