import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.io.tables import read_pool
from tests.losses.books import enumerated

TAPE = """obligor,rating,exposure,default_probability,lgd,loading_europe,loading_energy
A,BB,500,0.01,0.6,0.5,
B,A,300,0,0.6,0.4,0.3
C,B,200,0.04,0.75,,0.6
D,b,100,1,0.3,0.2,0.2
"""
JOB = """version = 1
valuation_date = 2025-12-31
[pool]
file = "tape.csv"
[model]
type = "gaussian"
correlation = 0.3
[losses]
levels = [0.999]
contributions = true
groups = "rating"
"""


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "tape.csv").write_text(text)
        return read_pool(tmp_path / "tape.csv", **options)

    return call


@pytest.fixture
def job(tmp_path):
    def write(text=JOB, tape=TAPE):
        (tmp_path / "tape.csv").write_text(tape)
        (tmp_path / "job.toml").write_text(text)
        return tmp_path / "job.toml"

    return write


@pytest.mark.parametrize(
    "text",
    [
        TAPE,
        "Borrower;Rating;EAD;PD (%);LGD (%);Europe loading;Energy loading\n"
        "A;BB;500;1;60;0,5;\nB;A;300;0;60;0,4;0,3\nC;B;200;4;75;;0,6\nD;b;100;100;30;0,2;0,2\n",
        "Loan book\n\nCustomer,rating,Balance,1Y PD,Recovery,Defaulted,"
        "Loading on Europe,Loading on Energy\n"
        "A,BB,200,1%,55%,no,0.5,\nB,A,300,0%,40%,no,0.4,0.3\nC,B,200,4%,25%,no,,0.6\n"
        "a,BB,300,1%,30%,no,,\nD,b,100,9%,70%,yes,0.2,0.2\nE,A,0,1%,40%,no,0.1,0.1\n",
    ],
)
@pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")
def test_a_tape_as_banks_save_it(read, text):
    table = read(text, groups=["rating"])
    assert (table.names, table.factors) == (tuple("ABCD"), ("europe", "energy"))
    assert table.groups == {"rating": ("BB", "A", "B", "B")}
    assert_allclose(-np.expm1(-table.quotes[:3, 0]), [0.01, 0, 0.04])
    assert_allclose(table.recovery, [0.4, 0.4, 0.25, 0.7])
    assert_allclose(table.loadings, [[0.5, 0], [0.4, 0.3], [0, 0.6], [0.2, 0.2]])
    assert table.notional.tolist() == [500, 300, 200, 100] and table.defaulted.tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_a_probabilitys_horizon(read):
    assert_allclose(read(TAPE, probability_years=4).quotes[0], -np.log(0.99) / 4)
    five = TAPE.replace("default_probability", "PD 5Y")
    assert_allclose(read(five).quotes[0], -np.log(0.99) / 5)
    with pytest.raises(jc.InputError, match="says 5Y, but probability_years is 2"):
        read(five, probability_years=2)


def test_quotes_outrank_a_column_of_probabilities(read):
    table = read(
        "name,pd,5Y,desk,loading\nA,0.01,120,x,0.5\nB,0.02,90,y,0.4\n", factor_column="desk"
    )
    with pytest.raises(jc.InputError, match=r"'x' and 'X\.' look like one factor"):
        read("name,pd,desk,loading\nA,0.01,x,0.5\nB,0.02,X.,0.4\n", factor_column="desk")
    assert table.quote == "spread" and table.loadings.tolist() == [[0.5, 0], [0, 0.4]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.04,", "4,", "row 4, column 'default_probability': .* if it is in percent"),
        ("0.04,", ",", "row 4, column 'default_probability': no value"),
        ("0.04,", "nan,", "row 4, column 'default_probability'"),
        (",200,", ",-200,", "row 4, column 'exposure'"),
        ("0.75", "-0.1", "row 4, column 'lgd'"),
        ("C,B", "A,BB", "row 4, column 'default_probability': 'A' has another value on row 2"),
        ("D,b", "Total,b", "'Total' does not look like a name"),
        ("exposure", "exposur", "is this notional"),
        ("loading_energy", "loading", "name this one's factor"),
    ],
)
def test_a_bad_tape(read, old, new, message):
    with pytest.raises(jc.InputError, match=message):
        read(TAPE.replace(old, new))


def test_a_job_with_no_trades(run, job, tmp_path):
    (entry,) = run("price", job(), "--format", "json").json()["losses"]
    (level,), (measure,) = entry["contributions"], entry["measures"]
    wanted = np.array(enumerated(np.array([0.01, 0, 0.04]), np.array([300, 180, 150]), 0.3, 0.999))
    found = [
        [row[key] for row in level["names"]] for key in ("value_at_risk", "expected_shortfall")
    ]
    assert_allclose(found, np.c_[wanted, [30, 30]], atol=1e-5)
    assert measure["expected_shortfall"] == pytest.approx(wanted[1].sum() + 30)
    groups = {row["group"]: row["expected_shortfall"] for row in level["groups"]["rating"]}
    assert groups == pytest.approx({"BB": wanted[1, 0], "A": 0, "B": wanted[1, 2] + 30})
    text = run("price", job(), "--format", "csv", "--report", tmp_path / "a.html").out
    assert [row["name"] for row in csv.DictReader(io.StringIO(text))] == list("ABCD")
    assert (tmp_path / "a.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("change", "tape", "message"),
    [
        (('"rating"', '"country"'), TAPE, "no column for 'country'"),
        (("contributions = true", ""), TAPE, "groups has no use"),
        ((JOB[JOB.index("[losses]") :], ""), TAPE, "trades is missing"),
        (
            ("correlation = 0.3", 'loadings = "pool"'),
            TAPE.replace("0.4,0.3", "0.9,0.8"),
            "row 3: the factors explain 145.0%",
        ),
        (("", ""), "name,rating,recovery,5Y\nA,B,0.4,100\n", "discount is missing"),
    ],
)
def test_a_bad_job(run, job, change, tape, message):
    outcome = run("price", job(JOB.replace(*change), tape))
    assert outcome.code == 2 and message in outcome.err, outcome.err


@pytest.mark.slow
@pytest.mark.optimised
def test_the_example_is_the_same_in_python(run, example):
    path = example("loans")
    (entry,) = run("price", path, "--format", "json").json()["losses"]
    rows = list(csv.DictReader(path.with_name("loans.csv").open()))
    p, exposure, lgd, loading = (
        np.array([float(row[key]) for row in rows])
        for key in ("default_probability", "exposure", "lgd", "loading")
    )
    between = list(csv.reader(path.with_name("industries.csv").open()))
    own = np.array([row["industry"] for row in rows])[:, None] == between[0][1:]
    model = jc.Gaussian.from_loadings(
        loading[:, None] * own, np.array(between)[1:, 1:].astype(float)
    )
    pool = jc.Pool(jc.HazardCurve.flat(-np.log1p(-p)), 1 - lgd, exposure)
    plain = jc.MonteCarlo(1_000_000, 1)
    law = jc.loss_distribution(jc.Market(pool, jc.DiscountCurve.flat(0.0)), model, 1.0, plain)
    for measure in entry["measures"]:
        level = measure["level_pct"] / 100
        error = np.hypot(
            100 * law.stderr.expected_shortfall(level), measure["stderr"]["expected_shortfall_pct"]
        )
        assert (
            abs(measure["expected_shortfall_pct"] - 100 * law.expected_shortfall(level)) < 4 * error
        )
