"""Options' volatilities, by expiry and strike: as results and as pictures."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxcredit.io.job.option_marks import MarkedSurface
from jaxcredit.io.results.base import Picture, Row

_MOST_PICTURES = 4


def surface_entries(surfaces: Iterable[MarkedSurface]) -> list[dict[str, Any]]:
    """A table of volatilities may serve several swaps, and is listed once."""
    return [
        {"surface": name, "quotes": own}
        for name, own in {s.name: s.points() for s in surfaces}.items()
    ]


def smile_pictures(entries: Sequence[Row], options: Sequence[tuple[str, Row]]) -> Iterator[Picture]:
    """Each surface with the options that take it, then the smiles of options that take none. Each
    of `options` is what it is on, and its row of the results."""
    groups: dict[tuple[str, str], tuple[Sequence[Row], list[Row]]] = {
        (entry["surface"], _strike_key(entry["quotes"][0])): (entry["quotes"], [])
        for entry in entries
    }
    for owner, row in options:
        groups.setdefault((row.get("surface", owner), _strike_key(row)), ((), []))[1].append(row)
    drawn = ((key, both) for key, both in groups.items() if both[0] or len(both[1]) > 2)
    for (name, key), (quotes, trades) in itertools.islice(drawn, _MOST_PICTURES):
        draw = functools.partial(
            smiles, quotes=quotes or trades, trades=trades if quotes else (), key=key
        )
        yield Picture(f"Volatility smile: {name}", draw)


def smiles(figure: Any, quotes: Sequence[Row], trades: Sequence[Row], key: str) -> None:
    axes = figure.subplots()
    points = sorted((row["expiry"], row[key], 100 * row["volatility"]) for row in quotes)
    for expiry, own in itertools.groupby(points, lambda point: point[0]):
        axes.plot(*list(zip(*own, strict=True))[1:], "o-", ms=3, label=expiry)
    if trades:
        marks = ([row[key] for row in trades], [100 * row["volatility"] for row in trades])
        axes.plot(*marks, "x", color="black", label="trades")
    axes.set(
        xlabel="strike (bp)" if key == "strike_bp" else "strike (price)", ylabel="volatility (%)"
    )
    axes.legend(title="expiry")


def _strike_key(row: Row) -> str:
    return "strike_bp" if "strike_bp" in row else "strike_price"
