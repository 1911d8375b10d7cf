"""Each name's qualifier and bucket in a CRIF file, from the pools' tables. No JAX starts here."""

import re
from typing import NamedTuple

from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import MarketInputs
from jaxcredit.io.tables import PoolTable
from jaxcredit.io.tables.faults import Faults

RESIDUAL = "Residual"
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")


class CrifLabel(NamedTuple):
    """Either is blank if the table does not give it."""

    qualifier: str
    bucket: str


def crif_labels(market: MarketInputs) -> dict[str, list[CrifLabel]]:
    """For each pool, in the order of its names."""
    faults, found = Faults(), {}
    for pool, table in market.tables.items():
        blank = [""] * len(table.names)
        rows = zip(table.names, table.qualifiers or blank, table.buckets or blank, strict=True)
        found[pool] = [
            CrifLabel(
                "ISIN:" * bool(_ISIN.fullmatch(qualifier)) + qualifier,
                faults.attempt(_bucket, table, name, bucket),
            )
            for name, qualifier, bucket in rows
        ]
    faults.raise_any()
    buckets: dict[str, str] = {}
    for qualifier, bucket in (label for labels in found.values() for label in labels if all(label)):
        if buckets.setdefault(qualifier, bucket) != bucket:
            raise InputError(
                f"{market.job.path}: the qualifier {qualifier} is in both bucket "
                f"{buckets[qualifier]} and bucket {bucket}"
            )
    return found


def _bucket(table: PoolTable, name: str, text: str) -> str:
    if re.fullmatch(r"0?([1-9]|1[0-2])(\.0+)?", text):
        return str(int(float(text)))
    if text.lower() in ("", "residual", "res"):
        return RESIDUAL if text else ""
    raise InputError(
        f"{table.origin.source}: the bucket of {name!r} is {text!r}, but must be 1 to 12 or "
        f'Residual; if SIMM\'s are in another column, set columns = {{ bucket = "<heading>" }}'
    )
