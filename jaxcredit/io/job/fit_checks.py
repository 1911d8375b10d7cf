"""Whether a saved fit belongs with the job that prices with it."""

import json
from collections.abc import Sequence
from typing import Any

from jaxcredit.io.fit_file import read_fit
from jaxcredit.io.job.schema import MarketJob, PoolSection
from jaxcredit.io.tables.readings import note, warn
from jaxcredit.io.tables.table import name_key


def review_fit(spec: MarketJob, pool: str, section: PoolSection, names: Sequence[str]) -> None:
    model: Any = section.model or spec.model
    if model is None or model.type != "fitted":
        return
    fit, today = read_fit(model.file, model.id, model.date), spec.valuation_date
    if fit.date is not None and fit.date > today and model.date is None:
        warn(
            f"{model.file}: the fit is dated {fit.date}, after the job's {today}; "
            f"date = {fit.date} in the model confirms that"
        )
    elif fit.date not in (None, today, model.date):
        note(f"The fit in {model.file.name} is dated {fit.date}.")
    # Another pool is a bespoke one, which has no reason to be scaled as the index was.
    if fit.index is None or set(map(name_key, fit.names or names)) != set(map(name_key, names)):
        return
    ours, same_day = [quote.stated() for quote in section.index], fit.date in (None, today)
    if bool(ours) == bool(fit.index) and (not same_day or _in_toml(ours) == _in_toml(fit.index)):
        return
    if not fit.index:
        warn(f"{model.file}: the pool {pool!r} is scaled to an index, but the fit's pool was not")
        return
    this = "is scaled to other quotes" if ours else "is not"
    remedy = f"index = {_in_toml(fit.index)}" + ", with today's levels" * (not same_day)
    warn(
        f"{model.file}: the fit's pool was scaled to an index, and {pool!r} {this}, so it will "
        f"not reprice the quotes that were fitted; give it {remedy}"
    )


def _in_toml(quotes: list[dict[str, Any]]) -> str:
    tables = (", ".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()) for keys in quotes)
    return f"[{', '.join(sorted(f'{{ {table} }}' for table in tables))}]"
