"""`risk` on a whole market beside its rivals, and `against` on real stocks. `pytest -s` prints the manual's figures."""

import os
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from conftest import leadlag
from scipy.signal import lfilter
from sklearn.covariance import ledoit_wolf

DAY = 23400
HALVES = {"morning": ("09:30", "12:45"), "afternoon": ("12:45", "16:00")}
REAL = Path(os.environ.get("LEADLAG_DATA", "")) / "sp500_2007.parquet"
needs_data = pytest.mark.skipif(not REAL.exists(), reason="needs LEADLAG_DATA")


def run(folder, trades, fits):
    folder.mkdir(exist_ok=True)
    text = f"[input]\npaths = '{trades}'\n[baskets]\nmarket = ['*']\n{fits}\n[output]\npath = 'w'\nextra = ['grid']"
    (folder / "p.toml").write_text(text)
    leadlag("run", folder / "p.toml")
    return lambda table, columns, rest="": duckdb.sql(
        f"SELECT {columns} FROM '{folder}/w/{table}/**/*.parquet' {rest}"
    ).df()


def matrix(select, fit):
    rows = select("covariances", "*", f"WHERE fit = '{fit}'")
    return rows.pivot(index="symbol_a", columns="symbol_b", values="covariance")


def log_prices(select):
    """The latest price in each second of a summer day."""
    cells = select("grid", "symbol, (epoch(timestamp) % 86400 - 48600)::INT AS second, ln(price) AS value")
    return cells.pivot(index="second", columns="symbol", values="value").reindex(np.arange(DAY)).ffill().bfill()


def realized(prices, seconds):
    """From returns that start every five seconds, and are cut at the ends of the window."""
    padded = np.pad(prices, [(seconds, seconds), (0, 0)], mode="edge")
    returns = (padded[seconds:] - padded[:-seconds])[::5]
    return returns.T @ returns * 5 / seconds


def correlations(covariance):
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def rivals(prices):
    sample = realized(prices, 300)
    scales = np.sqrt(np.outer(np.diag(sample), np.diag(sample)))
    values, vectors = np.linalg.eigh(correlations(sample))

    def components(count):
        common = vectors[:, -count:] * values[-count:] @ vectors[:, -count:].T
        np.fill_diagonal(common, 1)
        return common * scales

    found = {"5 minutes, shrunk 30% toward one factor": 0.7 * sample + 0.3 * components(1)}
    found |= {f"{count} principal components": components(count) for count in (1, 5, 20)}
    for seconds in (60, 300):
        returns = np.diff(prices[::seconds], axis=0)
        found[f"Ledoit-Wolf, {seconds} s"] = ledoit_wolf(returns, assume_centered=True)[0] * len(prices) / seconds
    return found


def least_risky(covariance):
    weights = np.linalg.solve(covariance, np.ones(len(covariance)))
    return weights / weights.sum()


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    halves = "".join(
        f"[[fit]]\nmodel = 'risk'\nname = '{name}'\nwindow = {list(ends)}\n" for name, ends in HALVES.items()
    )
    select = run(tmp_path_factory.mktemp("market"), REAL, f"{halves}[[fit]]\nmodel = 'risk'")
    return select, log_prices(select)


@needs_data
def test_the_real_market_is_positive_definite_and_level(real):
    select, prices = real
    ours = matrix(select, "risk")
    smallest = np.linalg.eigvalsh(correlations(ours.to_numpy()))[0]
    ratio = ours.to_numpy().mean() / realized(prices[ours.index].to_numpy(), 900).mean()
    print(f"\n{len(ours)} symbols, smallest eigenvalue {smallest:.2f}, portfolio ratio {ratio:.2f}")
    assert smallest > 0.02
    assert ratio == pytest.approx(1, abs=0.12)
    assert len(ours) + len(select("symbols_left_out", "*", "WHERE fit = 'risk'")) == 506


@needs_data
@pytest.mark.parametrize("half", [0, 1])
def test_its_portfolio_is_a_tenth_less_volatile_than_any_rivals_in_the_other_half(real, half):
    select, prices = real
    ours = [matrix(select, name) for name in HALVES]
    symbols = ours[0].index.intersection(ours[1].index)
    parts = np.split(prices[symbols].to_numpy(), 2)
    judge = realized(parts[1 - half], 900)
    outcomes = {}
    print(f"\n{len(symbols)} symbols, fitted on the {list(HALVES)[half]}: % a year predicted, and realized")
    for name, covariance in {"risk": ours[half].loc[symbols, symbols].to_numpy(), **rivals(parts[half])}.items():
        weights = least_risky(covariance)
        predicted, outcomes[name] = (
            100 * np.sqrt(2 * 252 * weights @ truth @ weights) for truth in (covariance, judge)
        )
        print(f"| {name} | {predicted:.1f} | {outcomes[name]:.1f} |")
    assert outcomes.pop("risk") < 0.9 * min(outcomes.values())


def slow_market(path, size):
    """Writes a day of 25 sectors in 5 industries, with slow news and lasting errors. Returns its covariance."""
    random = np.random.default_rng(1)
    stocks, sectors = np.arange(size), random.integers(25, size=size)
    loadings = np.zeros((size, 31))
    loadings[:, 0] = random.uniform(0.35, 0.7, size)
    loadings[stocks, 1 + sectors] = random.uniform(0.2, 0.55, 25)[sectors] * random.uniform(0.7, 1.1, size)
    loadings[stocks, 26 + sectors % 5] = random.uniform(0.1, 0.25, size)
    own = np.sqrt(1 - (loadings**2).sum(axis=1))
    scales = 1e-4 * np.exp(0.35 * random.standard_normal(size))
    factors = random.standard_normal((DAY, 31))
    frames = []
    for stock in stocks:
        news, kept = factors @ loadings[stock], 1 - 1 / random.uniform(20, 100)
        shocks, errors, noise = random.standard_normal((3, DAY))
        unseen = lfilter([0.5], [1, -0.5], 0.7 * news) + lfilter([kept], [1, -kept], 0.3 * news)
        price = np.cumsum(news + own[stock] * shocks) - unseen + lfilter([0.55], [1, -0.975], errors) + noise
        seconds = np.flatnonzero(random.random(DAY) < random.uniform(0.08, 0.5))
        times = np.datetime64("2024-06-03T09:30:00") + seconds.astype("timedelta64[s]")
        prices = 50 * np.exp(scales[stock] * price[seconds])
        frames.append(pd.DataFrame({"timestamp": times, "symbol": f"S{stock:04}", "price": prices}))
    pd.concat(frames).to_parquet(path, index=False)
    return (loadings @ loadings.T + np.diag(own**2)) * np.outer(scales, scales) * DAY


def test_in_a_simulated_market_of_500_it_is_nearer_the_truth_than_any_rival(tmp_path):
    truth = slow_market(tmp_path / "trades.parquet", 500)
    select = run(tmp_path, "trades.parquet", "[[fit]]\nmodel = 'risk'")
    best = least_risky(truth)
    errors = {}
    print(
        "\nrmse of correlations, relative error of the matrix, its portfolio's risk over the least, predicted over true"
    )
    for name, found in {"risk": matrix(select, "risk").to_numpy(), **rivals(log_prices(select).to_numpy())}.items():
        weights = least_risky(found)
        errors[name] = [
            np.sqrt(np.mean((correlations(found) - correlations(truth)) ** 2)),
            np.linalg.norm(found - truth) / np.linalg.norm(truth),
            np.sqrt(weights @ truth @ weights / (best @ truth @ best)),
        ]
        predicted = np.sqrt(weights @ found @ weights / (weights @ truth @ weights))
        print(f"| {name} |", " | ".join(f"{value:.3f}" for value in [*errors[name], predicted]), "|")
    assert np.all(np.array(errors.pop("risk")) < np.min(list(errors.values()), axis=0))


@needs_data
def test_ten_real_stocks_made_three_seconds_late_come_out_so(tmp_path):
    late = ("C", "XOM", "SLB", "INTC", "PFE", "WMT", "EXC", "AIG", "GE", "PG")
    moved = f"timestamp + INTERVAL (CASE WHEN symbol IN {late} THEN 3 ELSE 0 END) SECOND AS timestamp"
    duckdb.sql(f"COPY (SELECT * REPLACE ({moved}) FROM '{REAL}') TO '{tmp_path}/late.parquet'")
    delays = []
    for name, trades in (("before", REAL), ("after", tmp_path / "late.parquet")):
        select = run(tmp_path / name, trades, "[[fit]]\nmodel = 'mla'\nagainst = '*'")
        rows = select("parameters", "*", "WHERE parameter = 'delay_seconds' AND column_symbol = '*'")
        delays.append(rows.set_index("row_symbol").estimate)
    change = delays[1] - delays[0]
    others = change.drop(list(late)).abs()
    print(f"\n{delays[0].describe()}\n{change[list(late)]}\n{others.describe([0.5, 0.95])}")
    assert change[list(late)].between(2, 4).all()
    assert others.median() < 0.1
