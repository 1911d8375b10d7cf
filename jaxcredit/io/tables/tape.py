"""A loan tape: obligors with an exposure, a default probability and a loss given default."""

import re
from collections.abc import Sequence

import numpy as np

from jaxcredit.io.tables import limits, stamps
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.extras import Extras
from jaxcredit.io.tables.fields import Field, check_unmatched, mapping, match
from jaxcredit.io.tables.headings import parse_heading
from jaxcredit.io.tables.members import DEFAULTED, LOADING, NAME, RECOVERY, SECTOR, as_a_total
from jaxcredit.io.tables.options import PoolOptions
from jaxcredit.io.tables.pool_table import PoolTable
from jaxcredit.io.tables.quotes import FLAT_TENOR, QUOTES, is_pillar_heading, pillar_key
from jaxcredit.io.tables.readings import remark, warn
from jaxcredit.io.tables.table import Column, Table, name_key
from jaxcredit.io.tables.values import complete, decimals, frozen, one_each, outcomes, strict

PROBABILITY = Field(
    "default_probability", "fraction", ("pd", "probability of default", "default prob"), low=0
)
LOSS = Field("loss_given_default", "fraction", ("lgd",), low=0)
FIELDS = (PROBABILITY, LOSS)

_OBLIGOR = Field(
    "name",
    "text",
    (*NAME.aliases, "obligor id", "borrower", "borrower id", "counterparty", "customer", "id"),
)
_EXPOSURE = Field(
    "notional",
    "number",
    ("exposure", "ead", "exposure at default", "balance", "outstanding", "amount", "weight"),
    low=0,
)
_TERM = re.compile(r"(?<![a-z\d])([1-9]\d?)[- _]?(y|yr|year|m|mo|month)s?(?![a-z])", re.IGNORECASE)
_TERMS = (_OBLIGOR, PROBABILITY, _EXPOSURE, LOSS, RECOVERY, DEFAULTED, SECTOR, LOADING)


def is_tape(table: Table) -> bool:
    """Whether it has default probabilities, and no quotes that could give them instead."""
    mapped, quotes = table.options.columns, {key for x in QUOTES.values() for key in x.keys}
    if PROBABILITY.name in mapped:
        return True
    headings = [column.heading for column in table.columns if not _holds_probabilities(column)]
    quoted = any(x.key in quotes or is_pillar_heading(x.text) for x in headings)
    quoted |= any(key in QUOTES or pillar_key(key) for key in mapped)
    return not quoted and len(headings) < len(table.columns)


def _holds_probabilities(column: Column) -> bool:
    return parse_heading(_TERM.sub(" ", column.heading.text)).key in PROBABILITY.keys


def _horizon(column: Column, options: PoolOptions) -> float:
    """In years. A heading such as `PD 5Y` may give it."""
    if (term := _TERM.search(column.heading.text)) is None:
        return options.probability_years or 1.0
    years = int(term[1]) / (12 if term[2].lower().startswith("m") else 1)
    if options.probability_years not in (None, years):
        stated = f"probability_years is {options.probability_years:g}"
        raise column.error(f"the heading says {term[0]}, but {stated}; correct one")
    return years


def read_tape(
    table: Table, options: PoolOptions, groups: Sequence[str], has_recovery: bool
) -> PoolTable:
    """An obligor's rows are its loans, which default together. A probability of 1 marks one that
    has defaulted. The hazard is flat."""
    faults = table.faults
    if options.quote or options.name:
        raise table.error("quote and name do not apply to a table of default probabilities")
    found = faults.need(match, table, _TERMS)
    if PROBABILITY.name not in found:
        found[PROBABILITY.name], *others = filter(_holds_probabilities, table.columns)
        if others:
            remedy = mapping(PROBABILITY.name, others[0].heading.text)
            raise table.error(f"several columns hold default probabilities; choose, as in {remedy}")
    years = faults.need(_horizon, found[PROBABILITY.name], options)
    extras = faults.need(Extras.find, table, options, groups, found.get("loading"))
    faults.need(stamps.check_currency, table, [], "currencies")
    losses = [field for field in (LOSS, RECOVERY) if field.name in found]
    check_unmatched(table, [f for f in _TERMS if not (losses and f in (LOSS, RECOVERY))], found)
    if not (losses or has_recovery):
        remedy = "add one headed lgd, or set recovery = 0.55 beside the file"
        faults.add(table.lacks("the loss given default", remedy))
    steps = (PROBABILITY, _EXPOSURE, LOSS, RECOVERY, LOADING)
    probability, exposure, loss, recovery, loading = (
        faults.attempt(_numbers, found[field.name], field) if field.name in found else None
        for field in steps
    )
    marked = (
        faults.attempt(strict, outcomes(found["defaulted"], DEFAULTED))
        if "defaulted" in found
        else None
    )
    names, rows = faults.need(_obligors, table, found.get("name"), exposure)
    faults.raise_any()
    if loss is not None and recovery is not None:
        for index in np.flatnonzero(np.abs(loss + recovery - 1) > 1e-6)[:1].tolist():
            cause = (
                f"it is not 1 less the recovery; correct one, or set {found['recovery'].ignoring}"
            )
            raise found[LOSS.name].error(cause, index)
    recovery = recovery if loss is None else 1 - loss

    def each(field: Field, values: np.ndarray) -> np.ndarray:
        return one_each(found[field.name], values, names, rows)

    assert probability is not None
    probability = each(PROBABILITY, np.where(np.array(marked or False, bool), 1.0, probability))
    order, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])[:-1]
    sizes = np.ones(len(table.rows)) if exposure is None else exposure
    totals, gone = np.add.reduceat(sizes[order], starts), probability == 1
    if recovery is not None and len(rows) < order.size:
        recovery = np.minimum(np.add.reduceat((sizes * recovery)[order], starts) / totals, 1)
    elif recovery is not None:
        recovery = recovery[order]
    loading = None if loading is None else frozen(each(LOADING, loading))
    sectors = None
    if "sector" in found:
        texts = [text or "" for text in strict(outcomes(found["sector"], SECTOR))]
        sectors = tuple(each(SECTOR, np.array(texts, object)))
    more = extras.read(names, rows, loading)
    stamps.warn_of_other_days(table)
    stated = options.probability_years or _TERM.search(found[PROBABILITY.name].heading.text)
    defaults = {} if stated else {"probability_years": "1"}
    table.close(defaults | ({"exposure": "equal"} if exposure is None else {}))
    hazards = -np.log1p(-np.where(gone, np.nan, probability))[:, None] / years
    return PoolTable(
        names=tuple(names),
        quote="hazard",
        tenors=(FLAT_TENOR,),
        quotes=frozen(hazards),
        missing=frozen(gone[:, None], bool),
        defaulted=frozen(gone, bool),
        recovery=None if recovery is None else frozen(recovery),
        notional=frozen(totals),
        sectors=sectors,
        loading=loading,
        coupon=None,
        origin=table.origin([own[0] for own in rows]),
        probability_years=years,
        **more,
    )


def _numbers(column: Column, field: Field) -> np.ndarray:
    values = decimals(column, field)
    if np.isnan(values).any():
        complete(column, (None if x != x else x for x in values.tolist()))
    return np.minimum(values, 1) if field.kind == "fraction" else values


def _obligors(
    table: Table, column: Column | None, exposure: np.ndarray | None
) -> tuple[list[str], list[list[int]]]:
    """The names, and the rows of each that have any exposure."""
    if column is None:
        labels = [f"row {row.number}" for row in table.rows]
        remark(f"{table.source}: no column names the obligors, so each row is taken for one")
    else:
        labels = complete(column, outcomes(column, _OBLIGOR))
        strict(filter(None, (as_a_total(column, index) for index in range(len(labels)))))
    rows: dict[str, list[int]] = {}
    empty = np.zeros(len(labels), bool) if exposure is None else exposure == 0
    for index in np.flatnonzero(~empty).tolist():
        rows.setdefault(name_key(labels[index]), []).append(index)
    if not rows:
        raise table.error("no row has any exposure")
    if empty.any():
        left = listed((labels[index] for index in np.flatnonzero(empty)), 5)
        warn(f"{table.source}: left out {empty.sum():,} rows with no exposure, those of {left}")
    if len(rows) < (loans := int(np.sum(~empty))):
        remark(f"{table.source}: added up {loans:,} loans to {len(rows):,} obligors")
    limits.check(table.source, len(rows), limits.NAMES, "names")
    return [labels[own[0]] for own in rows.values()], list(rows.values())
