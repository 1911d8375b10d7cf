"""Columns of a pool's table that the job names: loadings on factors, and groups."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcredit.io.tables.cells import as_text, listed
from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.options import PoolOptions
from jaxcredit.io.tables.readings import note
from jaxcredit.io.tables.table import Column, Table, name_key
from jaxcredit.io.tables.values import decimals, frozen, one_each

_LOADING = Field("loading", "fraction")
_MOST_FACTORS = 1000


class Extras(NamedTuple):
    """The column of each of the `factors` and of the `groups`, and any that names each row's one
    factor."""

    factors: dict[str, Column]
    factor_column: Column | None
    groups: dict[str, Column]

    @classmethod
    def find(
        cls, table: Table, options: PoolOptions, groups: Sequence[str], loading: Column | None
    ) -> Self:
        """Unless `factors` are given, they are the columns headed such as `loading_energy`."""
        factors = {text: table.named(text, "factors") for text in options.factors}
        if not factors:
            headed = [c for c in table.spare if "loading" in c.heading.words and c is not loading]
            factors = (
                {_factor_of(column): column for column in headed}
                if headed[1:] or (headed and loading)
                else {}
            )
        named = options.factor_column and table.named(options.factor_column, "factor_column")
        if named and loading is None:
            raise table.lacks("the loading that factor_column needs", "add one headed loading")
        if loading is not None and factors and not named:
            raise loading.error(
                "there are columns for several factors too; name this one's factor with "
                "factor_column, or list it in factors"
            )
        found = cls(factors, named or None, {text: table.named(text, "groups") for text in groups})
        for purpose, columns in (("loading", factors), ("group", found.groups)):
            for column in columns.values():
                table.uses.setdefault(column.position, purpose)
        if named:
            table.uses.setdefault(named.position, "factor")
        return found

    def read(
        self, names: Sequence[str], rows: Sequence[Sequence[int]], loading: np.ndarray | None
    ) -> dict[str, Any]:
        """The fields of a `PoolTable`, for `names` on their `rows`. A blank loading is 0."""
        by_factor = {
            factor: np.nan_to_num(one_each(column, decimals(column, _LOADING), names, rows))
            for factor, column in self.factors.items()
        }
        if self.factor_column is not None and loading is not None:
            labels = np.array(_labels(self.factor_column, names, rows))
            for at in np.flatnonzero((labels == "") & (loading != 0))[:1]:
                raise self.factor_column.error(f"{names[at]!r} has no factor", rows[at][0])
            if len(distinct := [x for x in dict.fromkeys(labels.tolist()) if x]) > _MOST_FACTORS:
                raise self.factor_column.error(
                    f"{len(distinct):,} factors is over {_MOST_FACTORS:,}"
                )
            _check_factors(self.factor_column, distinct, labels)
            by_factor |= {x: by_factor.get(x, 0) + loading * (labels == x) for x in distinct}
        groups = {text: _labels(column, names, rows) for text, column in self.groups.items()}
        loadings = frozen(np.transpose(list(by_factor.values()))) if by_factor else None
        return {"factors": tuple(by_factor) or None, "loadings": loadings, "groups": groups or None}


def _labels(column: Column, names: Sequence[str], rows: Sequence[Sequence[int]]) -> tuple[str, ...]:
    """Spellings that differ in case or spacing are one label."""
    spellings: dict[str, str] = {}
    texts = {c: spellings.setdefault(name_key(c), as_text(c)) for c in dict.fromkeys(column.cells)}
    return tuple(one_each(column, np.array([texts[c] for c in column.cells], object), names, rows))


def _check_factors(column: Column, factors: list[str], labels: np.ndarray) -> None:
    """A misspelt factor would be a new and independent one, which hides concentration."""
    spellings: dict[str, str] = {}
    for factor in factors:
        letters = unicodedata.normalize("NFKC", factor).casefold().strip(".,;: ")
        if (other := spellings.setdefault(letters, factor)) != factor:
            raise column.error(f"{other!r} and {factor!r} look like one factor; spell them alike")
    sizes = sorted((int(np.sum(labels == factor)), factor) for factor in factors)
    smallest = listed((f"{factor} ({size:,})" for size, factor in sizes), 5)
    note(f"{column.label} names {len(factors)} factors; from the fewest names up: {smallest}.")


def _factor_of(column: Column) -> str:
    return " ".join(word for word in column.heading.words if word not in ("loading", "on"))
