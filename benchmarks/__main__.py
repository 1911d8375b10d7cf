"""Print the benchmark table, as Markdown."""

import os
import platform
import sys

import jaxcredit  # isort: skip
import jax

from benchmarks import batch, calibration, models, options, pricing, risk, startup, tails
from benchmarks.timing import HEADINGS

GROUPS = {
    "tranches": pricing.tranches,
    "pools": pricing.large_pools,
    "simulation": pricing.simulation,
    "bootstrap": pricing.bootstrap,
    "calibration": calibration.base_correlations,
    "implied": calibration.implied_copulas,
    "tails": tails.tails,
    "options": options.options,
    "deltas": risk.deltas,
    "reports": risk.reports,
    "models": models.models,
    "variance": models.variance_reduction,
    "books": batch.books,
    "scaling": batch.scaling,
    "memory": batch.memory,
    "startup": startup.startup,
}


def main() -> None:
    chosen = sys.argv[1:] or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"unknown group {unknown.pop()!r}; the groups are {', '.join(GROUPS)}")
    jax.config.update("jax_enable_compilation_cache", False)
    print(
        f"jaxcredit {jaxcredit.__version__}, jax {jax.__version__}, "
        f"Python {platform.python_version()}, {jax.devices()[0].device_kind}, "
        f"{os.cpu_count()} cores, {64 if jax.config.jax_enable_x64 else 32}-bit\n"
    )
    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for name in chosen:
        for row in GROUPS[name]():
            print("| " + " | ".join(row.cells()) + " |", flush=True)


main()
