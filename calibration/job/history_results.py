"""The results of a job that fits a history."""

import functools
import warnings
from typing import Any

import numpy as np

from calibration.history.fitting import fit_history
from calibration.history.ranks import nearest_correlation, rank_correlations
from calibration.job import plots
from calibration.job.returns import Returns
from calibration.job.schema import HistoryJob
from calibration.result import Fit
from calibration.storage import entry_of
from jaxcredit.errors import InputError, ModelWarning, located
from jaxcredit.io.fit_file import FIT_VERSION
from jaxcredit.io.job.loading import Job
from jaxcredit.io.results.base import Picture, Results, ResultTable

_WIDEST = 12  # names, for a matrix to be shown in a terminal
_TITLES = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "nearest_correlation": "Nearest correlation to tau's",
}


def history_job(job: Job[HistoryJob], returns: Returns) -> Results:
    names, section = returns.names, job.spec.history
    with located(f"{job.path}: history"):
        tau, rho = (
            rank_correlations(returns.values, method, names=names)
            for method in ("kendall", "spearman")
        )
    matrices = dict(
        zip(_TITLES, (tau, rho, nearest_correlation(np.sin(np.pi / 2 * tau))), strict=True)
    )
    entries = [_entry(family, returns) for family in dict.fromkeys(section.families)]
    entries.sort(key=lambda entry: (not entry["converged"], entry["aic"] or 0))
    shown = {_TITLES[key]: matrix for key, matrix in matrices.items()}
    for entry in entries:
        if "correlation" in (entry["model"] or ()):
            shown[f"Correlation of {entry['id']}"] = np.array(entry["model"]["correlation"])
    tables = [ResultTable("Fits", [_summary(entry, entries[0]) for entry in entries])]
    tables += [_matrix_table(title, matrix, names) for title, matrix in shown.items()]
    first, last = (str(returns.dates[k]) for k in (0, -1))
    document = {"fits": entries, "names": list(names), "first_date": first, "last_date": last}
    document |= {key: matrix.tolist() for key, matrix in matrices.items()}
    pictures = [
        Picture("Kendall's tau", functools.partial(plots.matrix, values=tau, names=names)),
        Picture(
            "Ranks of the closest pairs; low ranks stand for early defaults",
            functools.partial(plots.closest_pairs, returns=returns.values, tau=tau, names=names),
        ),
    ]
    return Results(
        f"Copulas fitted to {section.kind} from {first} to {last}",
        document,
        tables,
        ["The lowest AIC is the best fit, and a pricing job's default."],
        lambda: pictures,
        [f"{entry['id']}: {entry['message']}" for entry in entries if not entry["converged"]],
        version=FIT_VERSION,
    )


def _entry(family: str, returns: Returns) -> dict[str, Any]:
    try:
        fit = fit_history(returns.values, family, names=returns.names)
    except InputError as error:
        fit = Fit(None, False, 0, str(error))
    for note in fit.warnings:
        warnings.warn(f"{family}: {note}", ModelWarning, stacklevel=1)
    return {
        "id": family,
        "type": "history",
        **entry_of(fit, family),
        "date": str(returns.dates[-1]),
    }


def _summary(entry: dict[str, Any], best: dict[str, Any]) -> dict[str, Any]:
    keys = ("converged", "iterations", "observations", "log_likelihood", "aic")
    row = {"fit": entry["id"], **{key: entry[key] for key in keys}}
    row["aic_above_best"] = entry["aic"] - best["aic"] if entry["converged"] else None
    return row | {key: x for key, x in (entry["model"] or {}).items() if isinstance(x, float)}


def _matrix_table(title: str, matrix: np.ndarray, names: tuple[str, ...]) -> ResultTable:
    corner = "name" if "name" not in names else "name of the row"
    rows: list[Any] = [
        {corner: name, **dict(zip(names, row, strict=True))}
        for name, row in zip(names, matrix.tolist(), strict=True)
    ]
    return ResultTable(title, rows, None if len(names) <= _WIDEST else ())
