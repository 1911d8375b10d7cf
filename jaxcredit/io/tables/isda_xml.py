"""The XML file in which the ISDA model's rates are published, as a table with its conventions."""

from typing import Any
from xml.etree import ElementTree

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, clean
from jaxcredit.io.tables.suspects import payments_a_year

_SECTIONS = {"deposits": "deposit", "swaps": "swap", "ois": "ois"}
_RULES = {"M": "modified_following", "F": "following", "P": "preceding", "N": "unadjusted"}
_HEADER: list[Cell] = ["as of", "currency", "spot date", "instrument", "tenor", "rate (decimal)"]


def read_curve(text: str, source: str) -> CellGrid:
    """Rows are numbered by the order of the curve's points."""
    if "<!DOCTYPE" in text.upper():  # its entities could expand without end
        raise InputError(f"{source}: a web page or XML with a DOCTYPE; save it as CSV or xlsx")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not well-formed XML: {error}") from None
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2].lower()
    curves = list(root.iter("interestratecurve"))
    if len(curves) != 1:
        raise InputError(
            f"{source}: XML is read only as ISDA's rate file, with one interestRateCurve; "
            "save any other table as CSV or xlsx"
        )
    curve, rows = curves[0], [Row(0, _HEADER)]
    stated: dict[str, Any] = {}
    if rule := _text(curve, "baddayconvention"):
        stated["business_day_rule"] = _RULES.get(rule.upper(), rule)
    for section in curve:
        if not (points := section.findall("curvepoint")):
            continue
        instrument = _SECTIONS.get(section.tag, section.tag)
        shared = [_text(curve, "effectiveasof")[:10], _text(curve, "currency")]
        shared += [_text(section, "spotdate")[:10], instrument]
        for point in points:
            rows.append(Row(len(rows), [*shared, _text(point, "tenor"), _text(point, "parrate")]))
        stated |= _conventions(section, instrument)
    return CellGrid(source, rows, conventions=stated)


def _conventions(section: ElementTree.Element, instrument: str) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    basis = _text(section, "fixeddaycountconvention") or _text(section, "daycountconvention")
    if basis.upper() == "ACT/365":  # see the table of conventions
        basis = "ACT/365F" if instrument == "deposit" else "ACT/ACT"
    if basis:
        stated[f"{instrument}_day_count"] = basis
    if period := _text(section, "fixedpaymentfrequency"):
        stated[f"{instrument}_frequency"] = payments_a_year(period) or period
    if names := [clean(node.text or "") for node in section.iter("calendar")]:
        stated["calendar"] = "+".join("weekends" if n.lower() in ("none", "") else n for n in names)
    return stated


def _text(node: ElementTree.Element, tag: str) -> str:
    return clean(node.findtext(tag) or "")
