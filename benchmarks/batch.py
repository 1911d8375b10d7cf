"""Books and scenarios: what sharing saves, how the cost grows, and peak memory."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.startup import index_job, process
from benchmarks.timing import Race, Row, race, relative_error

MODEL = jc.Gaussian(cases.CORRELATION)
MEMORY_MB = 2000


def tranches(count: int) -> jc.Tranche:
    """All different, and within the span of the six."""
    low = np.linspace(0, 0.57, count)
    return jc.Tranche(cases.SCHEDULE, low, low + 0.03, 0.01, amortize=False)


def books() -> Iterator[Row]:
    market, many = cases.market(cases.INDEX_HAZARDS), tranches(1000)
    large, six = jc.Book(many, market, MODEL), jc.Book(cases.TRANCHES, market, MODEL)
    timed = race(
        lambda: jc.price_book(large).par_spread[:, 0],
        lambda: jc.price_book(six).par_spread[:, 0],
    )
    exact = jc.price(many, market, MODEL, jc.SemiAnalytic(fineness=3)).par_spread
    error = relative_error(timed.our_result, exact)
    yield Row("A book of 1,000 tranches", "a book of six", timed, 3, False, error)

    # Narrow sweeps, so that each scenario is as hard as the single call.
    sweep = jc.Scenario.sweep(correlation_shift=np.linspace(-0.01, 0.01, 999))
    timed = race(
        lambda: jc.price_book(six, sweep).par_spread[:, 0],
        lambda: jc.price(cases.TRANCHES, market, MODEL).par_spread,
        (1000, 1),
    )
    error = relative_error(*timed[-2:])
    yield Row("1,000 correlation scenarios, each", "one price", timed, 1, False, error)

    tenors = [jc.Schedule.standard(cases.TODAY, tenor) for tenor in cases.TENORS]

    def quoted() -> jc.Market:
        curve = jc.bootstrap_hazards(tenors, market.discount, cases.RECOVERY, spreads=cases.SPREADS)
        return jc.Market(jc.Pool(curve, cases.RECOVERY), market.discount)

    book = jc.Book(cases.TRANCHES, quoted(), MODEL, tenors=tenors)
    shifts = jc.Scenario.sweep(spread_shift=np.linspace(-1e-4, 1e-4, 999))
    timed = race(
        lambda: jc.price_book(book, shifts).par_spread[:, 500],
        lambda: jc.price(cases.TRANCHES, quoted(), MODEL).par_spread,
        (1000, 1),
    )
    error = relative_error(*timed[-2:])
    yield Row("1,000 spread scenarios, each", "one bootstrap and price", timed, 1, False, error)


def scaling() -> Iterator[Row]:
    market = cases.market(cases.INDEX_HAZARDS)

    def tenfold(work: str, trades: int, scenarios: int, paths: int, grown: int) -> Row:
        def call(factor: int) -> object:
            sizes = [n * factor ** (k == grown) for k, n in enumerate((trades, scenarios, paths))]
            engine = jc.MonteCarlo(sizes[2], 1) if paths else None
            book = jc.Book(tranches(sizes[0]), market, MODEL, engine)
            sweep = [jc.Scenario(str(k), correlation_shift=k * 1e-5) for k in range(1, sizes[1])]
            return lambda: jc.price_book(book, sweep).pv

        return Row(work, "a tenth as many", race(call(10), call(1)), 12, False)  # type: ignore[arg-type]

    yield tenfold("10,000 tranches", 1000, 1, 0, grown=0)
    yield tenfold("80 tranches simulated", 8, 1, 20_000, grown=0)
    yield tenfold("500 scenarios", 6, 50, 0, grown=1)
    yield tenfold("A million paths", 6, 1, 100_000, grown=2)

    book = jc.Book(cases.TRANCHES, cases.market(np.linspace(0.003, 0.03, 1250)), MODEL)
    timed = race(lambda: jc.price_book(book, deltas=True).pv, lambda: jc.price_book(book).pv)
    yield Row("1,250 names, price and deltas", "the price", timed, None, False)


def memory() -> Iterator[Row]:
    """Whole processes with nothing cached, so compilation is in both the time and the peak."""
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ("-m", "jaxcredit", "batch")
        large = process(folder, *command, _large_job(folder), "--output", folder / "values.csv")
        rows = (folder / "values.csv").read_bytes().count(b"\n") - 1
        job = index_job(folder, "[engine]\npaths = 10_000_000\n")
        long = process(folder, *command, job, "--format", "json")
        exact = process(folder, *command, index_job(folder), "--format", "json")
    sampled, wanted = (json.loads(run.output)["trades"] for run in (long, exact))
    pairs = zip(sampled, wanted, strict=True)
    gap = max(abs(a["pv"][0] - b["pv"][0]) / a["stderr_pv"][0] for a, b in pairs)
    for work, run, check in (
        ("10,000 trades, 20 pools, 100 scenarios", large, f"{rows:,} rows"),
        ("Ten million paths, 125 names", long, f"{gap:.1f} s.e."),
    ):
        verdict = f"{run.peak_mb:,.0f} MB of {MEMORY_MB:,}" + " MISSED" * (run.peak_mb > MEMORY_MB)
        timed = Race(run.seconds, exact.seconds, 0.0, None, None)
        yield Row(
            f"`jaxcredit batch`, {work}: peak {verdict}", "six tranches", timed, None, False, check
        )


def _large_job(folder: Path) -> Path:
    """Tranches, indices and CDS of three maturities, on pools of 106 to 125 names."""
    random, sections = np.random.default_rng(0), []
    for pool in range(20):
        spreads = np.outer(random.uniform(30, 200, 125 - pool), [0.6, 0.8, 1.0, 1.1]).round(1)
        names = [f"N{k},0.4," + ",".join(map(str, row)) for k, row in enumerate(spreads)]
        (folder / f"{pool}.csv").write_text("\n".join(["name,recovery,1Y,3Y,5Y,7Y", *names]))
        sections.append(f'[pools.p{pool}]\nfile = "{pool}.csv"\n')
    trades = ["id,pool,maturity,coupon_bp,notional,type,attachment,detachment,name"]
    for k in range(10_000):
        low = round(random.uniform(0, 0.3), 3)
        kinds = [f"tranche,{low},{low + 0.03:.3f},", "index,,,", f"cds,,,N{k % 100}"]
        kind, years = random.choice(kinds, p=[0.8, 0.05, 0.15]), random.choice([3, 5, 7])
        trades.append(f"t{k},p{k % 20},{years}Y,100,10000000,{kind}")
    (folder / "trades.csv").write_text("\n".join(trades))
    (folder / "large.toml").write_text(
        f'version = 1\nvaluation_date = {cases.TODAY}\ntrades = "trades.csv"\n'
        f'[discount]\nrate = {cases.RATE}\n[model]\ntype = "gaussian"\ncorrelation = 0.3\n'
        '[[scenarios]]\nname = "grid"\nspread_scale = { from = 0.6, to = 2.4, count = 10 }\n'
        "correlation = { from = 0.1, to = 0.55, count = 10 }\n" + "".join(sections)
    )
    return folder / "large.toml"
