import pytest

from tests.cli.test_price import EXACT


def book_pv(run, job):
    return sum(trade["pv"] for trade in run("price", job, "--format", "json").json()["trades"])


@pytest.mark.slow
def test_the_books_risk_is_what_editing_the_files_gives(run, example, tmp_path):
    page = tmp_path / "risk.html"
    book = run("risk", example("basket", EXACT), "--format", "json", "--report", page).json()[
        "book"
    ]

    def change(old, up, down):
        moved = (book_pv(run, example("basket", {**EXACT, old: new})) for new in (up, down))
        return (next(moved) - next(moved)) / 2

    alder = book["pools"][0]["names"][0]
    assert alder["name"] == "Alder Rail"
    bumped = {
        "3Y": change("28,46,65", "28,46.1,65", "28,45.9,65") * 10,
        "5Y": change("28,46,65", "28,46,65.1", "28,46,64.9") * 10,
        "recovery01": change("Rail,0.40", "Rail,0.401", "Rail,0.399") * 10,
        "correlation_delta": change(
            "correlation = 0.3", "correlation = 0.301", "correlation = 0.299"
        )
        * 10,
        "ir01": change("rate = 0.035", "rate = 0.0351", "rate = 0.0349"),
    }
    found = {**book, **alder["cs01_by_tenor"], "recovery01": alder["recovery01"]}
    assert {key: found[key] for key in bumped} == pytest.approx(bumped, rel=1e-4)
    assert page.read_text().count("<img") == 2


@pytest.mark.slow
def test_simulated_risk_agrees_within_its_errors(run, example):
    job = example("basket", EXACT)
    exact = run("risk", job, "--format", "json").json()["book"]
    simulated = run("risk", job, "--format", "json", "--paths", 50_000).json()["book"]
    for key in ("pv", "cs01", "spread_gamma", "correlation_delta", "recovery01", "ir01", "theta"):
        assert abs(simulated[key] - exact[key]) < 4 * simulated["stderr"][key], key
