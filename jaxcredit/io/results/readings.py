"""How a job's tables were read, as part of any command's results."""

import os
from typing import Any

from jaxcredit.io.job.loading import Job
from jaxcredit.io.results.base import Results, ResultTable
from jaxcredit.io.tables.readings import Log, Reading

_SEPARATORS = {"\t": "tab", " ": "space"}


def account_for(results: Results, log: Log, job: Job[Any]) -> list[str]:
    """Add the readings and notes to `results`, and return the remarks that are to be said aloud."""
    folder = os.path.join(job.path.parent, "")

    def local(text: str) -> str:
        """Results are the same wherever the job's folder is."""
        return text.removeprefix(folder)

    remarks = [*log.unread(), *log.remarks]
    notes = [*_job_defaults(job.spec), *map(local, log.notes)]
    entries = [{"file": local(table.source), **_entry(table)} for table in log.tables]
    results.document.update(tables=entries, notes=[*map(local, remarks), *notes])
    results.notes[-1:-1] = notes
    if rows := [row for entry in entries for row in _rows(entry)]:
        results.tables.append(ResultTable("How the tables were read", rows, ()))
    return remarks


def _job_defaults(spec: Any) -> list[str]:
    if not hasattr(spec, "roll"):
        return []
    values = {"currency": spec.currency, "roll": spec.roll}
    values["calendar"] = spec.cds_calendar if spec.valuation_date else "the ISDA model's"
    said = [
        f'{key} = "{value}"' for key, value in values.items() if key not in spec.model_fields_set
    ]
    return [f"The job took the default {', '.join(said)}."] if said else []


def _entry(table: Reading) -> dict[str, Any]:
    return {
        "header_row": table.header_row,
        "separator": _SEPARATORS.get(table.separator or "", table.separator),
        "rows": len(table.rows),
        "columns": table.columns,
        "unread": table.unread,
        "ignored": table.ignored,
        "defaults": table.defaults,
    }


def _rows(entry: dict[str, Any]) -> list[dict[str, Any]]:
    lines = [(column["heading"], column["read_as"], column["unit"]) for column in entry["columns"]]
    lines += [(heading, "not read", None) for heading in entry["unread"]]
    lines += [(heading, "ignored", None) for heading in entry["ignored"]]
    lines += [
        (None, f"{term}, by default {value}", None) for term, value in entry["defaults"].items()
    ]
    keys = ("column", "read_as", "unit")
    return [{"file": entry["file"], **dict(zip(keys, line, strict=True))} for line in lines]
