"""What a job's keys may look like, and what a run says about its input."""

import re
from html.parser import HTMLParser

import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob
from tests.io.job.conftest import INDEX, NAMES, read_job


@pytest.mark.parametrize(
    ("parts", "own", "other"),
    [
        ({"top": "zzz = 1"}, "valuation_date", "file"),
        ({"top": "engine = { zzz = 1 }"}, "paths", "file"),
        ({"top": "losses = { zzz = 1 }"}, "horizons", "file"),
        ({"top": 'model = { type = "Clayton", zzz = 1 }'}, "theta", "dof"),
        (
            {"top": 'model = { type = "gaussian", recovery = { type = "beta", zzz = 1 } }'},
            "deviation",
            "matrix",
        ),
        ({"top": 'model = { type = "gaussian", matrix = { zzz = 1 } }'}, "sheet", "recovery"),
        ({"top": "scenarios = [{ zzz = 1 }]"}, "spread_scale", "file"),
        ({"top": "pools = { file = { zzz = 1 } }"}, "floor_negative_hazards", "compounding"),
        ({"pool": "index = [{ zzz = 1 }]"}, "quoted_price", "notional"),
        ({"keys": "zzz = 1"}, "sides", "defaulted"),
        ({"rates": "", "discount": "zzz = 1"}, "spot_days", "defaulted"),
    ],
)
def test_an_unknown_key_lists_its_own_sections(job, parts, own, other):
    with pytest.raises(InputError, match="unknown key 'zzz'; the keys are") as error:
        load_job(job(**parts), PriceJob)
    keys = str(error.value).partition("the keys are ")[2].split(", ")
    assert own in keys and other not in keys


@pytest.mark.parametrize(
    "path", [r'"C:\Users\me\names.csv"', r'"data\names.csv"', r"'data\pool.csv'"]
)
def test_a_backslash_gets_a_hint(job, path):
    file = job()
    file.write_text(file.read_text().replace('"names.csv"', path))
    with pytest.raises(InputError, match=r'write a path as "data/names\.csv"'):
        load_job(file, PriceJob)


def test_a_million_and_words_in_any_case(job):
    top = 'roll = "Pre-2009"\nengine = { paths = 1e6, sampling = "Sobol" }'
    rates = {
        "rates": "tenor,zero\n1Y,3\n",
        "discount": 'compounding = "Semi-Annual", units = { zero_rate = "%" }',
    }
    spec = read_job(job(top=top, pool='units = { spread = "BPS" }', **rates)).market.job.spec
    assert (spec.engine.paths, spec.roll, spec.discount.compounding) == (
        10**6,
        "pre-2009",
        "semiannual",
    )
    with pytest.raises(InputError, match=r"paths is 1000\.5"):
        load_job(job(top="engine = { paths = 1000.5 }"), PriceJob)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"names": "A remark\n" * 60 + NAMES}, "limit of 50 title rows; set header_row = 61"),
        (
            {"top": 'scenarios = [{ name = "s", recovery = { from = 0, to = 1, count = 2e6 } }]'},
            "limit of 1,000,000",
        ),
        ({"top": "engine = { paths = 1e10 }"}, "2000000000"),
        ({"names": "name,tenor,spread\nA,200Y,90\n"}, "up to 100 years"),
        ({"names": "name,5Y,200Y\nA,80,90\n", "pool": "recovery = 0.4"}, "up to 100 years"),
    ],
)
def test_a_limit_that_is_passed_is_named(read, parts, message):
    with pytest.raises(InputError, match=message):
        read(**parts)


def test_a_run_says_how_each_table_was_read(run, job, tmp_path):
    path = job(trades=INDEX.replace("side\n", "Desk\n").replace("buy", "Flow"))
    outcome = run("price", path, "--format", "JSON", "--report", tmp_path / "r.html")
    pool, trades = outcome.json()["tables"]
    assert (pool["file"], pool["rows"], pool["defaults"]) == ("names.csv", 2, {"notional": "equal"})
    assert pool["columns"][-1] == {"heading": "5Y", "read_as": "5Y spread", "unit": "bp"}
    assert (trades["unread"], trades["defaults"]) == (
        ["Desk"],
        {"upfront_pct": "0", "side": '"buy"'},
    )
    assert "did not read 'Desk'" in outcome.err and 'took the default side = "buy"' in outcome.err
    assert "<td>Desk</td><td>not read</td>" in (tmp_path / "r.html").read_text()
    quiet = job(
        trades=path.with_name("trades.csv").read_text(),
        keys='ignore_columns = ["desk"], side = "buy"',
    )
    assert run("price", quiet).err == ""


class Tables(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tables, self.inside = [], False
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.inside = tag in ("td", "th")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif self.inside:
            self.tables[-1][-1].append("")

    def handle_data(self, text):
        if self.inside and text.strip():
            self.tables[-1][-1][-1] += text


@pytest.mark.slow
def test_the_report_shows_terms_and_the_model_within_the_page(run, example, tmp_path):
    """The page has room for about 120 characters, of which a cell's padding takes 3."""
    job, page = example("basket"), tmp_path / "r.html"
    outcome = run("price", job, "--paths", "2e4", "--report", page)
    assert re.search(r"third +nth_to_default +rank 3", outcome.out)
    for text in (outcome.out, page.read_text()):
        assert "Model: student_t with correlation = 0.3, dof = 6." in text
    tables = Tables(page.read_text()).tables
    assert tables[0][0][:3] == ["id", "type", "terms"] and tables[0][3][2] == "rank 3"
    assert {"model", "rank", "protection"} < {heading for table in tables for heading in table[0]}
    for headings, *rows in tables:
        words = [max(map(len, heading.split())) for heading in headings]
        cells = [min(max(map(len, column)), 24) for column in zip(*rows, strict=True)]
        assert sum(map(max, words, cells)) + 3 * len(headings) <= 120
    assert "overflow-x" not in page.read_text()


def test_the_blotter_example(run, example):
    trades = run("price", example("blotter"), "--format", "json").json()["trades"]
    assert [trade["par_spread_bp"] for trade in trades[::3]] == pytest.approx([52.5, 480])
    assert trades[1]["cash_settlement"] == pytest.approx(2e7 * 0.99 * (0.0725 + 0.05 * 32 / 360))
    assert (trades[2]["start_date"], trades[2]["accrued"]) == ("2026-03-20", 0)
