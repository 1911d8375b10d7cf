"""Each published table beside ours, as Markdown."""

from collections.abc import Iterator
from typing import Any

from papers.cases import Case, error, recompute

_HEADINGS = ("Case", "Contract", "Published", "Ours", "Reference", "Published value")


def lines(cases: list[Case]) -> Iterator[str]:
    worst = 0.0
    for source in dict.fromkeys(case["source"] for case in cases):
        own = [case for case in cases if case["source"] == source]
        unit = "% of the tranche lost" if own[0]["product"].endswith("loss") else "spreads in bp"
        yield from (f"## {source or 'No published counterpart'} ({unit})", "")
        yield from (_row(_HEADINGS), _row(["---"] * len(_HEADINGS)))
        for case in own:
            found = recompute(case)
            worst = max(worst, error(found, case))
            published = case["published"] or [None] * len(found)
            verdict = {"reproduces": "agrees", "erratum": "in error", None: ""}[case["status"]]
            columns = (case["inputs"]["contracts"], published, found, case["reference"])
            for contract, theirs, ours, reference in zip(*columns, strict=True):
                figures = (
                    "" if theirs is None else f"{theirs:g}",
                    f"{ours:.4f}",
                    f"{reference:.4f}",
                )
                yield _row([case["id"], _contract(contract), *figures, verdict])
        yield ""
    yield f"{len(cases)} cases. The largest error against the reference values is {worst:.1e}."


def _contract(contract: Any) -> str:
    if isinstance(contract, list):
        return f"{100 * contract[0]:g}-{100 * contract[1]:g}%"
    return f"rank {contract}"


def _row(cells: Any) -> str:
    return "| " + " | ".join(cells) + " |"
