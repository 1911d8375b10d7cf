"""Every measure of `jaxcredit risk`, and `batch`, against editing the job and pricing again."""

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.market.pool import with_hazards
from jaxcredit.products.strips import with_schedule
from tests.risk.jobs import (
    GAUSSIAN,
    INDEX,
    MATURITY,
    POOLS,
    TENORS,
    TRANCHES,
    both_sides,
    built,
    by_scenario,
    inputs,
    values,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

LEVELS = {"recoveries": [0.1, 0.4, 0.7], "probabilities": [0.3, 0.4, 0.3]}
MIXTURE = {
    "type": "stochastic_correlation",
    "correlations": [0.1, 0.6],
    "probabilities": [0.7, 0.3],
}
CURVE = {"type": "base_correlation", "detachments": [0.1, 0.3], "correlations": [0.25, 0.45]}
SURFACE = CURVE | {"maturities_years": [3, 7], "correlations": [[0.2, 0.3], [0.3, 0.5]]}
POISSON = {"type": "multivariate_poisson", "asset_correlation": 0.2}
MODELS = {
    "gaussian": GAUSSIAN,
    "loadings": {"type": "gaussian", "loadings": [0.7, 0.5, -0.2, 0.4, 0.6]},
    "student_t": {"type": "student_t", "correlation": 0.3, "dof": 6},
    "clayton": {"type": "clayton", "theta": 0.4},
    "double_t": {"type": "double_t", "correlation": 0.3, "factor_dof": 4, "name_dof": 6},
    "mixture": MIXTURE,
    "random loading": {"type": "random_factor_loading", "loadings": [0.8, 0.4], "cutoffs": [-0.8]},
    "sectors": {"type": "sector_gaussian", "within": 0.5, "between": 0.2},
    "shock": {"type": "marshall_olkin", "intensity": 0.002},
    "jumps": {"type": "affine_jump_diffusion", "initial": 0.002, "reversion": 0.5, "level": 0.001}
    | {"volatility": 0.05, "jump_rate": 0.02, "jump_size": 0.04},
    "beta": GAUSSIAN | {"recovery": {"type": "beta", "deviation": 0.2}},
    "nested": MIXTURE | {"recovery": {"type": "discrete", **LEVELS}},
    "tied": GAUSSIAN | {"recovery": {"type": "factor", "strength": 0.8, **LEVELS}},
    "implied": {"type": "implied_copula", "levels": [0, 1, 3], "probabilities": [0.7, 0.27, 0.03]}
    | {"recoveries": [0.02, 0.9]},
    "curve": CURVE,
    "tied curve": CURVE | {"recovery": {"type": "factor", "strength": 0.8, **LEVELS}},
    "square surface": SURFACE,
    "oblong surface": SURFACE
    | {"maturities_years": [3, 4, 7], "correlations": [[0.2, 0.3], [0.22, 0.4], [0.3, 0.5]]},
    "poisson": POISSON,
    "matrix": {"type": "multivariate_poisson", "matrix": 0.1 + 0.9 * np.eye(5)},
}
TRADES = {
    "tranche": TRANCHES,
    "basket": both_sides("nth_to_default", {"rank": 1, "upfront_pct": 10}, {"rank": 3}),
    "first to default": both_sides("nth_to_default", {"rank": 1}),
    "cds": both_sides("cds", {"name": "A", "upfront_pct": -5}, {"name": "D"}),
    "index": both_sides("index", {"upfront_pct": -2}),
    "fixed forward": both_sides(
        "cds", {"name": "B", "fixed_recovery": 0.2, "start_date": "2026-06-22"}
    ),
    "first loss": both_sides("first_loss", {"detachment_amount": 8e6}),
    "first n": both_sides("first_n_of_m", {"count": 2}, {"count": 3}),
    "tranche note": both_sides("tranche_note", {"attachment": 0.1, "detachment": 0.9}),
    "basket note": both_sides("nth_to_default_note", {"rank": 2}),
    "first n note": both_sides("basket_note", {"count": 2}),
    "seller": both_sides("cds", {"name": "A", "seller": "D"}),
    "basket seller": both_sides("nth_to_default", {"rank": 1, "seller": "D"}),
}
QUICK = [("gaussian", "tranche"), ("gaussian", "cds"), ("gaussian", "index")]
SLOW = [
    *((model, "tranche") for model in list(MODELS)[1:-2]),
    *((model, "basket") for model in ("gaussian", "sectors", "shock", "nested", "tied")),
    *(("gaussian", trade) for trade in list(TRADES)[5:-2]),
    *(("poisson", trade) for trade in ("first to default", "seller", "basket seller")),
    ("matrix", "first to default"),
]
# A random recovery on five names takes minutes, so it gets the two pools that hold all the others.
DEAR_POOLS = ["seasoned", "scaled and floored"]
CASES = [
    pytest.param(model, trade, pool, marks=[pytest.mark.slow] * ((model, trade) in SLOW))
    for model, trade in QUICK + SLOW
    for pool in (DEAR_POOLS if MODELS[model].keys() & {"recovery", "recoveries"} else POOLS)
]
CORRELATIONS = ("correlation", "correlations", "within", "between", "asset_correlation")
MOVES = np.random.default_rng(0).uniform(0.5, 1.5, (5, 3))


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def by_name(report, key):
    """`[trades, names]`, or with a last axis of tenors."""
    cells = [[name[key] for name in trade["names"]] for trade in report]
    return np.array(
        [[list(c.values()) if isinstance(c, dict) else c for c in row] for row in cells], float
    )


def shifted(model, shift):
    """The job's model with `shift` added to every correlation."""
    moved = dict(model)
    for key in model.keys() & {*CORRELATIONS, "matrix"}:
        moved[key] = (
            np.array(model[key]) + shift * (1 - np.eye(5) if key == "matrix" else 1)
        ).tolist()
    if "loadings" in model:
        moved["loadings"] = np.sign(model["loadings"]) * np.sqrt(
            np.square(model["loadings"]) + shift
        )
    return moved


def unscaled(given, book):
    """The job that has the scaled curves' own spreads, and no index. Scaling bends every curve at
    3 years, so none is missing there. A floored quote stays well below its floor."""
    if "index" not in given["pool"]:
        return given
    swaps = [jc.CDS(jc.Schedule.standard(given["valuation_date"], tenor)) for tenor in TENORS]
    spreads = 1e4 * np.transpose([jc.price(swap, book.pool.market).par_spread for swap in swaps])
    spreads *= np.where(np.asarray(book.pool.market.pool.curve.hazards) == 0, 0.5, 1)
    pool = {key: value for key, value in given["pool"].items() if key != "index"}
    return inputs(given, spreads=spreads, pool=pool)


@pytest.mark.parametrize(("model", "trade", "pool"), CASES)
def test_every_measure(run, tmp_path, model, trade, pool):
    given = inputs(model=MODELS[model], trades=TRADES[trade], **POOLS[pool])
    given["columns"] = {"sector": list("xxyyy")}
    if pool == "seasoned" and trade in ("basket", "first to default", "basket seller"):
        given["trades"] = [t | {"rank": t["rank"] + (trade == "basket")} for t in given["trades"]]
    job = write(tmp_path, given)
    report, book = run("risk", job, "--format", "json").json()["trades"], built(job)
    market, bare = book.pool.market, unscaled(given, book)
    alive, hazards = np.asarray(market.pool.defaulted) == 0, np.asarray(market.pool.curve.hazards)

    def edited(base=given, **changes):
        return values(built(write(tmp_path, inputs(base, **changes))))

    def check(found, expected, within=2e-4, least=0.02):
        np.testing.assert_allclose(np.array(found, float), expected, rtol=within, atol=least)

    def total(key):
        return np.array([row[key] for row in report], float)

    check(total("pv"), values(book), 1e-12)
    moves = MOVES * (hazards > 0)
    expected = slope(lambda e: values(book, with_hazards(market, hazards + 1e-4 * e * moves)), 0.1)
    check(
        np.sum(by_name(report, "hazard_delta_by_tenor") * moves, axis=(1, 2), where=moves > 0),
        expected,
    )
    expected = slope(lambda e: edited(bare, spreads=bare["spreads"] + e * MOVES), 0.1)
    check(np.sum(by_name(report, "cs01_by_tenor") * MOVES, axis=(1, 2)), expected)
    up, down = (edited(bare, spreads=bare["spreads"] + e) for e in (2, -2))
    check(total("spread_gamma"), (up + down - 2 * values(book)) / 4, 0.01, 0.01)
    expected = slope(
        lambda e: edited(recovery=given["recovery"] + 0.01 * e * MOVES[:, 0] * alive), 0.001
    )
    check(by_name(report, "recovery01") @ MOVES[:, 0], expected, 2e-3, 2)
    expected = slope(lambda e: edited(rates=given["rates"] + 1e-4 * e * MOVES[0]), 1)
    check([row["rate01_by_quote"]["rate01"] @ MOVES[0] for row in report], expected)
    assert ("correlation_delta" in report[0]) == (
        model not in ("clayton", "shock", "jumps", "implied")
    )
    if "correlation_delta" in report[0]:
        expected = slope(lambda e: edited(model=shifted(given["model"], 0.01 * e)), 0.01)
        check(total("correlation_delta"), expected)
    for own in book.pool.model.parameters():
        value = np.asarray(own.of(book.pool.model))
        move = np.cos(np.arange(value.size) + 1.0).reshape(value.shape) * np.maximum(
            abs(value), 0.01
        )
        move = (move + move.T) * (1 - np.eye(5)) if own.kind == "matrix" else move
        move -= move.mean() * (own.kind == "weight")
        expected = slope(
            lambda e, own=own, at=value, move=move: values(
                book, model=own.put(book.pool.model, at + e * move)
            ),
            1e-4,
        )
        found = [np.sum(row["model_delta"][own.label] * move) for row in report]
        check(np.divide(found, 1 + (own.kind == "matrix")), expected, 2e-3, 20)

    if "index" in given["pool"]:
        expected = slope(lambda e: edited(spreads=given["spreads"] + e * MOVES), 0.1)
        check(np.sum(by_name(report, "quote01_by_tenor") * MOVES, axis=(1, 2)), expected)
        for k, key in enumerate(("spread_bp", "quoted_spread_bp")):

            def with_index(e, k=k, key=key):
                index = [q | {key: q[key] + e} if j == k else q for j, q in enumerate(INDEX)]
                return edited(pool=given["pool"] | {"index": index})

            check([row["index01_by_quote"]["index01"][k] for row in report], slope(with_index, 0.1))

    start = given["trades"][0].get("start_date")
    tomorrow = jc.Schedule.standard("2025-10-25", MATURITY, start_date=start)
    check(
        total("theta"),
        values(book, trades=[with_schedule(t, tomorrow) for t in book.trades]) - values(book),
    )

    for k in np.flatnonzero(alive):
        marks = np.arange(5) == k
        after = jc.Pool(
            market.pool.curve, market.pool.recovery, market.pool.notional, defaulted=marks | ~alive
        )
        expected = (
            values(book, jc.Market(after, market.discount)) - values(book) + paid(given, market, k)
        )
        check(by_name(report, "jump_to_default")[:, k], expected, 1e-3, 100)


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["seasoned", "scaled and floored"])
def test_a_simulated_matrix_is_the_flat_correlation_that_it_holds(run, tmp_path, pool):
    def report(model, *options):
        job = write(tmp_path, inputs(model=model, **POOLS[pool]))
        return run("risk", job, "--format", "json", *options).json()["trades"]

    matrix = {"type": "gaussian", "matrix": 0.3 + 0.7 * np.eye(5)}
    for exact, found in zip(report(GAUSSIAN), report(matrix, "--paths", 64_000), strict=True):
        for ours, theirs in ((found, exact), *zip(found["names"], exact["names"], strict=True)):
            for key, error in ours["stderr"].items():
                if isinstance(error, float):
                    assert abs(ours[key] - theirs[key]) <= 4.5 * error + 1e-6, key


def paid(given, market, k):
    """What each trade's side receives as name k defaults, from the contracts' terms."""
    recovery, size, gone = map(
        np.asarray, (market.pool.recovery, market.pool.notional, market.pool.defaulted)
    )
    share, count, name = size / size.sum(), gone.sum() + 1, given["names"][k]
    losses, recovered = (
        np.array([x @ gone, x @ gone + x[k]]) for x in (share * (1 - recovery), share * recovery)
    )

    def one(trade):
        notional, kind = trade.get("notional", trade.get("detachment_amount")), trade["type"]
        if kind in ("cds", "index"):
            retired = share[k] if kind == "index" else float(name == trade["name"])
            loss = (
                retired
                * (1 - trade.get("fixed_recovery", recovery[k]))
                * ("start_date" not in trade)
            )
        elif "rank" in trade or "count" in trade:
            retired = (
                float(count == trade["rank"])
                if "rank" in trade
                else (count <= trade["count"]) / trade["count"]
            )
            members = [other != trade.get("seller") for other in given["names"]]
            loss = retired * (1 - recovery[k]) * size[k] / size[members].mean()
        else:
            low, high = trade.get("attachment", 0), trade.get("detachment", notional / size.sum())
            loss, top = (
                np.diff(np.clip(x, low, high))[0] / (high - low) for x in (losses, 1 - recovered)
            )
            retired = loss - top * (kind != "first_loss")
        if name == trade.get("seller"):
            loss, retired = 0, (1 - recovery[k]) * (count <= trade.get("rank", count))
        flow = (
            retired - loss
            if kind.endswith("note")
            else loss - retired * trade.get("upfront_pct", 0) / 100
        )
        return notional * flow * (-1 if trade.get("side") == "sell" else 1)

    return np.array([one(trade) for trade in given["trades"]])


@pytest.mark.parametrize("pool", POOLS)
def test_scenarios(run, tmp_path, pool):
    given = inputs(trades=TRADES["cds"], **POOLS[pool])
    scenarios = [
        {"name": "recovery", "recovery_shift": -0.1, "names": ["A", "B", "D"]},
        {"name": "rates", "rate_shift_bp": 1},
        {"name": "spreads", "spread_shift_bp": 15},
    ]
    job = write(tmp_path, given | {"scenarios": scenarios})
    found, book = by_scenario(run("batch", job, "--format", "json").json(), "pnl"), built(job)
    pnl = {scenario["name"]: row for scenario, row in zip(scenarios, found[1:], strict=True)}

    def change(base, **changes):
        return values(built(write(tmp_path, inputs(base, **changes)))) - values(book)

    lower = given["recovery"] - 0.1 * np.isin(given["names"], list("ABD"))
    np.testing.assert_allclose(pnl["recovery"], change(given, recovery=lower), atol=1e-4)
    bare = unscaled(given, book)
    np.testing.assert_allclose(
        pnl["spreads"], change(bare, spreads=bare["spreads"] + 15), atol=1e-4
    )
    risk = run("risk", job, "--format", "json").json()["trades"]
    np.testing.assert_allclose(pnl["rates"], [row["ir01"] for row in risk], rtol=1e-3)
