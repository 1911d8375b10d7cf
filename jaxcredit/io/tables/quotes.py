"""The quotes of a pool file: tenors across the columns (wide) or down the rows (long)."""

import dataclasses
import itertools
import re
from dataclasses import dataclass

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits, tenors
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, as_text, is_gap, listed, quoted
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.fields import Field, mapping
from jaxcredit.io.tables.headings import Heading, key_of, parse_heading
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import PoolOptions, QuoteKind
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.tenors import parse_tenor, tenor_of_years
from jaxcredit.io.tables.titles import kinds_in
from jaxcredit.io.tables.values import complete, outcomes, read_dates, strict

_STEMS = ("maturity", "tenor", "term", "time")
TENOR = Field("tenor", "date_or_tenor", ("term", "pillar"))
MATURITY = Field("maturity", "date_or_tenor", ("maturity date", "pillar date", "end date"))
YEARS = Field(
    "years",
    "number",
    (
        *(f"{stem} {unit}" for stem in _STEMS for unit in ("years", "in years", "yrs", "yr", "y")),
        "yrs",
    ),
    low=0,
    high=100,
)
QUOTES: dict[QuoteKind, Field] = {
    "spread": Field(
        "spread",
        "bp",
        ("par spread", "cds spread", "mid spread", "sprd", "cds", "mid"),
        low=0,
        high=10,
    ),
    "upfront": Field("upfront", "percent", ("points upfront", "puf"), low=-1, high=1),
    "hazard": Field("hazard", "hazard", ("hazard rate", "intensity", "default intensity"), low=0),
}
FLAT_TENOR = "5Y"  # one hazard with no tenor is a flat curve, whichever pillar it is given

_KINDS = {key: kind for kind, field in QUOTES.items() for key in field.keys}
_KINDS["pointupfront"] = "upfront"  # as a heading's words are once their plurals are dropped
_FILLERS = ("cds", "mid", "par", "quote")


@dataclass(frozen=True)
class Layout:
    kind: QuoteKind
    columns: list[Column]
    tenors: list[list[str]]  # of each column's cell in each row; a maturity date is in ISO form
    long: bool


def tenor_heading(cell: Cell) -> tuple[str, str, Heading] | None:
    """The tenor in a heading such as `Spread5y`, its other words, and the heading with its unit."""
    text = as_text(cell)
    # 5YSpread has no gap between the tenor and the next word.
    spaced = re.sub(r"(?i)(?<=\d[ym])(?=spr|cds|upf|haz|par|mid|bp)", " ", text).lower()
    found = list(tenors.PATTERN.finditer(spaced))
    tenor = parse_tenor(found[0][0].strip()) if len(found) == 1 else None
    if tenor is None:
        return None
    return tenor, *_other_words(f"{spaced[: found[0].start()]} {spaced[found[0].end() :]}", text)


def dated_heading(cell: Cell) -> tuple[str, str, Heading] | None:
    """The same for a heading such as `Spread 20-Jun-19`, with the date as it is written."""
    text = as_text(cell)
    parts = re.split(r"([ _]+)", text)[:15]
    spans = itertools.combinations(range(0, len(parts) + 2, 2), 2)
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        if date_readings(date := "".join(parts[start : end - 1])):
            return date, *_other_words(" ".join(parts[:start] + parts[end:]), text)
    return None


def is_pillar_heading(cell: Cell) -> bool:
    if tenor_heading(cell):
        return True
    # A bare number that could count days is more likely an amount in a row of data.
    return not is_number(cell) and dated_heading(cell) is not None


def _other_words(rest: str, text: str) -> tuple[str, Heading]:
    heading = parse_heading(f"cds {rest}")
    words = "".join(word.removesuffix("s") for word in heading.words if word not in _FILLERS)
    return words, dataclasses.replace(heading, text=text)


def _pillar_headings(table: Table) -> dict[Column, tuple[str, str, Heading]]:
    """Each heading that names a tenor or, in a table where none does, a maturity date."""
    found = {c: parsed for c in table.columns if (parsed := tenor_heading(c.heading.text))}
    dated = {c: parsed for c in table.columns if (parsed := dated_heading(c.heading.text))}
    if found or not dated:
        return found
    # As a column of their own, the dates settle each other's order of day and month.
    rows = [Row(table.header, [parsed[0]]) for parsed in dated.values()]
    dates = Table(CellGrid(table.source, rows), table.options, [parse_heading("headings")], rows)
    days = strict(read_dates(dates.columns[0]))
    return {c: (str(day), *dated[c][1:]) for c, day in zip(dated, days, strict=True)}


def pillar_key(key: str) -> str | None:
    """The tenor or maturity date that a key of `columns` names."""
    return key if re.fullmatch(r"\d{4}-\d\d-\d\d", key) and date_readings(key) else parse_tenor(key)


def find_layout(table: Table, found: dict[str, Column], options: PoolOptions) -> Layout:
    wide = _wide_columns(table, found, options)
    kinds = [kind for kind in QUOTES if kind in found]
    pillar = _pillar_field(found, options)
    if wide and pillar and kinds:
        raise table.error(
            f"there are quotes both under tenor headings and beside the column "
            f"{found[pillar.name].heading.text!r}; leave one set out with ignore_columns"
        )
    if wide:
        kind = _one_kind(table, list(wide), options)
        return Layout(
            kind, [*wide[kind].values()], [[t] * len(table.rows) for t in wide[kind]], False
        )
    if not kinds and all(parse_tenor(as_text(cell)) for cell in table.columns[0].cells[-2:]):
        raise table.lacks(
            "quotes",
            "if names run across, set transpose = true; or else name the quotes with "
            + mapping("spread", "<heading>"),
        )
    if not kinds:
        raise table.lacks(
            "quotes",
            f"head them with tenors such as 5Y, or name them with {mapping('5Y', '<heading>')}, "
            f"or with {mapping('spread', '<heading>')} beside a column of tenors",
        )
    kind = _one_kind(table, kinds, options)
    column = found[kind]
    if pillar:
        return Layout(kind, [column], [_row_tenors(found[pillar.name], pillar)], True)
    if kind != "hazard":
        raise column.error(f"no tenor; give it, as in {mapping('5Y', column.heading.text)}")
    return Layout(kind, [column], [[FLAT_TENOR] * len(table.rows)], False)


def _pillar_field(found: dict[str, Column], options: PoolOptions) -> Field | None:
    """Maturity dates outrank tenors, since an old series' 5Y does not end when today's does."""
    present = [field for field in (MATURITY, TENOR, YEARS) if field.name in found]
    mapped = [field for field in present if field.name in map(key_of, options.columns)]
    if not mapped and len(present) > 1 and present[0] is MATURITY:
        dates, others = (set(found[field.name].cells) for field in present[:2])
        if len(dates) < len(others) or not all(map(date_readings, dates)):
            return present[1]
    return next(iter(mapped + present), None)


def check_years(column: Column) -> None:
    """A bare 6 among tenors could be months or years."""
    if all(is_number(cell) and not date_readings(cell) for cell in column.cells):
        raise column.error(
            f"{quoted(column.cells[0])} has no unit; write tenors such as 6M and 5Y, or if these "
            f"are years set {mapping('years', column.heading.text)}",
            0,
        )


def _row_tenors(column: Column, field: Field) -> list[str]:
    if field is not YEARS:
        if column.table.options.date_format is None:
            check_years(column)
        return [str(pillar) for pillar in complete(column, outcomes(column, field))]
    spelled = []
    for index, years in enumerate(complete(column, outcomes(column, field))):
        tenor = tenor_of_years(years)
        if tenor is None:
            raise column.error(f"{years:g} years is not a whole, positive number of months", index)
        spelled.append(tenor)
    return spelled


def _one_kind(table: Table, kinds: list[QuoteKind], options: PoolOptions) -> QuoteKind:
    if options.quote is None and len(kinds) > 1:
        raise table.error(f'there are {listed(kinds)} quotes; choose, as in quote = "{kinds[0]}"')
    if options.quote not in (None, *kinds):
        raise table.error(f'quote = "{options.quote}", but the headings say {listed(kinds)}')
    return options.quote or kinds[0]


def _kind_above(column: Column) -> QuoteKind | None:
    """What an upper row of the header says that a column holds."""
    kinds = kinds_in(" ".join(column.heading.layers[:-1]))
    return next((kind for kind in QUOTES if kinds == [kind]), None)


def check_kind(table: Table, layout: Layout, options: PoolOptions) -> None:
    """Stop if no heading says what the quotes are, and a title gives another kind."""
    named = any(re.search("spr|up|puf|haz|intens", c.heading.key) for c in layout.columns)
    if options.quote or named or any(map(_kind_above, layout.columns)):
        return
    for title in table.titles:
        place = f"{table.citing(title)}, but the quotes"
        kinds = kinds_in(title.text)
        if re.search(r"(conventional|flat|quoted) spread", title.text, re.IGNORECASE):
            warn(f'{place} are read as par spreads; quote = "spread" confirms that')
        if kinds and layout.kind not in kinds:
            choice = f'set quote = "{kinds[0]}"' if kinds[0] in QUOTES else "convert them"
            raise InputError(
                f"{place} would be read as {layout.kind}s; {choice}, "
                f'or set quote = "{layout.kind}" if that is right'
            )


def _wide_columns(
    table: Table, found: dict[str, Column], options: PoolOptions
) -> dict[QuoteKind, dict[str, Column]]:
    # A bare 5Y holds the quotes asked for, unless other headings name them.
    pillars = _pillar_headings(table)
    headed = {_KINDS.get(words) or _kind_above(c) for c, (_, words, _) in pillars.items()}
    default = options.quote if options.quote and options.quote not in headed else "spread"
    wide: dict[QuoteKind, dict[str, Column]] = {}
    for key, text in options.columns.items():
        if tenor := pillar_key(key):
            column = table.named(text, f"columns.{key}")
            parsed = pillars.get(column)
            words = parsed[1] if parsed else column.heading.key
            kind = options.quote or _KINDS.get(words, default)
            wide.setdefault(kind, {})[tenor] = column
    mapped = {tenor: column for columns in wide.values() for tenor, column in columns.items()}
    doubtful = []
    for column in table.columns:
        cells = [cell for cell in column.cells if not is_gap(cell)]
        if column in (*found.values(), *mapped.values()) or not cells:
            continue
        parsed = pillars.get(column)
        if parsed and (not parsed[1] or parsed[1] in _KINDS):
            tenor, words, heading = parsed
            # A column of tenors under a tenor is part of some other table pasted alongside.
            if tenor in mapped or all(parse_tenor(as_text(cell)) for cell in cells):
                continue
            columns = wide.setdefault(_KINDS.get(words) or _kind_above(column) or default, {})
            if tenor in columns:
                remedy = "remove one, or leave it out with ignore_columns"
                twice = f"{columns[tenor].heading.text!r} is {tenor} too"
                table.faults.add(column.error(f"{twice}; {remedy}"))
                continue
            own = column.heading
            column.heading = dataclasses.replace(
                own, words=heading.words, unit=heading.unit or own.unit
            )
            columns[tenor] = column
        elif (parsed or column.heading.text[:1].isdigit()) and any(map(is_number, cells)):
            doubtful.append((parsed[0] if parsed else None, column))
    for tenor, column in doubtful:
        if not any(tenor in columns for columns in wide.values()) and not {
            "tenor",
            "maturity",
        } & set(found):
            remedy = f"give a tenor of up to {limits.TENOR_YEARS} years, as in"
            column.ask("are these quotes", f"{remedy} {mapping(tenor or '5Y', column.label)}")
    return wide
