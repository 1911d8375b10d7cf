"""Pictures of risk. Each function draws on a matplotlib figure."""

from typing import Any

from jaxcredit.io.results.price_plots import ACCENT, INK

_MOST_NAMES = 25


def by_name(figure: Any, names: list[dict[str, Any]]) -> None:
    """CS01 and jump to default of the names with the most CS01."""
    chosen = sorted(names, key=lambda name: abs(name["cs01"] or 0))[-_MOST_NAMES:]
    figure.set_figheight(1.2 + 0.2 * max(len(chosen), 8))
    panels = (("cs01", "CS01 (per +1 bp)", INK), ("jump_to_default", "jump to default", ACCENT))
    for axes, (key, label, colour) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        errors = (
            [2 * (name["stderr"][key] or 0) for name in chosen] if "stderr" in chosen[0] else None
        )
        axes.barh(
            range(len(chosen)), [name[key] or 0 for name in chosen], color=colour, xerr=errors
        )
        axes.set_yticks(range(len(chosen)), [name["name"][:40] for name in chosen])
        axes.set_xlabel(label + (", with two standard errors" if errors else ""))
        axes.xaxis.set_major_formatter("{x:,.6g}")
        axes.locator_params(axis="x", nbins=5)


def by_tenor(figure: Any, names: list[dict[str, Any]]) -> None:
    axes, tenors = figure.subplots(), list(names[0]["cs01_by_tenor"])
    figure.set_figheight(2.8)
    totals = [sum(name["cs01_by_tenor"][tenor] or 0 for name in names) for tenor in tenors]
    axes.bar(tenors, totals, color=INK, width=0.6)
    axes.set(xlabel="quoted tenor", ylabel="CS01 (per +1 bp)")
