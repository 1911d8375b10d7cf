import shutil
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from calibration.job import inputs as calibration_inputs
from calibration.job.returns import read_returns
from calibration.job.schema import CalibrateJob
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob
from jaxcredit.io.tables.readings import logged
from tests.cli.conftest import example, run  # noqa: F401

CASES = Path(__file__).with_name("cases")
NAMES = "Ticker,Recovery,3Y,5Y\nA,0.4,200,300\nB,0.4,250,400\n"
INDEX = "id,type,maturity,coupon_bp,notional,side\nt,index,5Y,100,1e7,buy\n"


class Read(NamedTuple):
    """A job's inputs, and all that a command would say about them."""

    market: Any
    items: Any  # trades, the dates of a calibration, or returns
    said: str

    @property
    def pool(self):
        return self.market.tables["pool"]

    def terms(self, *keys):
        return [tuple(getattr(trade.spec, key) for key in keys) for trade in self.items]


def read_job(path):
    """As a command does, up to the point where it would start JAX."""
    market, text = None, path.read_text()
    with logged() as log, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if "history" in text:
            items = read_returns(load_job(path, CalibrateJob))
        elif "\nquotes" in text:
            items = calibration_inputs.read_dates(load_job(path, CalibrateJob))
        else:
            items = read_trades(market := read_market(load_job(path, PriceJob)))
    said = [*log.unread(), *log.remarks, *log.notes, *(str(w.message) for w in caught)]
    return Read(market, items, "\n".join(said))


def write_job(folder, *, top="", pool="", discount=None, keys="", date="2025-10-23", **files):
    """A job on `names`, `trades` or `quotes`, and perhaps `rates`, with keys beside each file."""
    files = {"names": NAMES, **({} if "quotes" in files else {"trades": INDEX}), **files}
    for stem, text in files.items():
        (folder / f"{stem}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())

    def section(stem, more):
        return f'{{ file = "{stem}.csv"{", " * bool(more)}{more} }}'

    kind = "quotes" if "quotes" in files else "trades"
    lines = ["version = 1", f"valuation_date = {date}" * bool(date), top]
    lines += [
        f"discount = {section('rates', discount or '') if 'rates' in files else '{ rate = 0.035 }'}"
    ]
    lines += [f"pool = {section('names', pool)}", f"{kind} = {section(kind, keys)}"]
    (folder / "job.toml").write_text("\n".join(lines) + "\n")
    return folder / "job.toml"


@pytest.fixture
def job(tmp_path):
    return lambda **parts: write_job(tmp_path, **parts)


@pytest.fixture
def read(job):
    return lambda **parts: read_job(job(**parts))


@pytest.fixture
def case(tmp_path):
    """A stored case's job file, with each old text replaced by the new."""

    def copy(name, changes=(), file="job.toml"):
        folder = shutil.copytree(CASES / name, tmp_path / name, dirs_exist_ok=True)
        for old, new in dict(changes).items():
            assert old in (folder / file).read_text()
            (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
        return folder / file

    return copy
