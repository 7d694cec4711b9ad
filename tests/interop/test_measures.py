"""The measures of `realized` against realized-library, arch, and the values that R's highfrequency publishes."""

import os
from pathlib import Path

import duckdb
import numpy as np
import pytest
from arch.covariance.kernel import Parzen
from conftest import Simulated, leadlag
from realized_library.estimators.variance import med_rv, multipower_variation, realized_variance
from scipy import stats
from statsmodels.api import OLS

DAY, SECONDS = "2014-01-02", 23400
END_TO_END = "[[fit]]\nmodel = 'realized'\nsubsample = false"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    scenario = "days = 1\nsymbols = ['A', 'B', 'C']\nmissing = 0.0\ntick = 0.0001"
    return Simulated(tmp_path_factory.mktemp("measures"), scenario).run(END_TO_END, ["grid"])


def measures(day, symbol):
    return dict(day.duck.sql(f"SELECT measure, value FROM measures WHERE symbol = '{symbol}'").fetchall())


def multipower(prices, terms, power):
    count = len(prices) - 1
    return multipower_variation.compute(prices, terms, power, correct_scaling_bias=False) * count / (count - terms + 1)


@pytest.mark.parametrize("symbol", "ABC")
def test_realized_library_gives_our_measures(day, symbol):
    seconds = np.exp(day.log_prices(DAY, SECONDS)[symbol].ffill().bfill().to_numpy())
    prices = np.r_[seconds[0], seconds[299::300]]
    count, ours = len(prices) - 1, measures(day, symbol)
    # Its small-sample factors count prices, and ours count returns.
    theirs = {
        "realized_variance": realized_variance.compute(prices),
        "bipower_variation": multipower(prices, 2, 2),
        "median_variation": med_rv.compute(prices) * (count - 1) / (count + 1) * count / (count - 2),
        "quarticity": multipower(prices, 1, 4),
        "open": seconds[0],
        "close": seconds[-1],
    }
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-9, abs=0)

    sizes, times = np.abs(np.diff(np.log(prices))), (np.arange(count) + 0.5) / count
    design = np.column_stack([np.ones(count), np.exp(-12 * times), np.exp(12 * (times - 1))])
    roots = np.maximum(OLS(np.sqrt(sizes), design).fit().fittedvalues, 0.7 * np.sqrt(sizes).mean())
    level = np.exp(np.r_[0, np.cumsum(sizes / roots**2)] * 1e-3)
    bipower = multipower(level, 2, 2) * (1 + (np.pi - 2) / count)
    tripower = multipower(level, 3, 4)
    spread = np.sqrt((np.pi**2 / 4 + np.pi - 5) / count * max(1, tripower / bipower**2))
    statistic = (1 - bipower / realized_variance.compute(level)) / spread
    # We also scale the first return, which is a second short.
    assert ours["jump_p_value"] == pytest.approx(stats.norm.sf(statistic), abs=1e-3)


def test_arch_gives_our_kernel(day):
    prices = day.log_prices(DAY, SECONDS)["A"].dropna().to_numpy()
    returns = np.diff(np.r_[prices[:2].mean(), prices[2:-2], prices[-2:].mean()])
    (bandwidth,) = day.column("SELECT value FROM diagnostics WHERE diagnostic = 'kernel_bandwidth' AND symbol = 'A'")
    theirs = Parzen(returns, bandwidth=bandwidth, center=False).cov.long_run.item() * len(returns)
    assert bandwidth > 10
    assert measures(day, "A")["realized_kernel"] == pytest.approx(theirs, rel=1e-9, abs=0)


@pytest.mark.skipif("LEADLAG_DATA" not in os.environ, reason="needs LEADLAG_DATA")
def test_highfrequency_publishes_our_values(tmp_path):
    """The values are those of rSVar and rMPVar on `sampleTData`, in that package's own tests."""
    trades = Path(os.environ["LEADLAG_DATA"]) / "nyse_2018_clean.parquet"
    # Its intervals hold their last instant and ours their first, and it takes last prices where we take medians.
    duckdb.sql(f"""COPY (SELECT DT - INTERVAL 1 MILLISECOND AS timestamp, SYMBOL, PRICE FROM '{trades}'
        QUALIFY DT = min(DT) OVER (PARTITION BY epoch_ms(DT) // 86400000)
            OR DT = max(DT) OVER (PARTITION BY (epoch_ms(DT) - 1) // 1000)) TO '{tmp_path}/trades.parquet'""")
    (tmp_path / "pipeline.toml").write_text(f"[clean]\nspike_threshold = 0\n{END_TO_END}\nstep = '10ms'")
    leadlag("run", tmp_path / "pipeline.toml", "--input", tmp_path / "trades.parquet", "--output", tmp_path / "out")

    def values(measure):
        query = f"SELECT value FROM '{tmp_path}/out/measures/*/*.parquet' WHERE measure = '{measure}' ORDER BY date"
        return duckdb.sql(query).df().value.to_numpy()

    both = values("semivariance_down").sum() + values("semivariance_up").sum()
    assert both == pytest.approx(0.0001657447672, rel=1e-8, abs=0)
    # It counts a first return of zero, which makes 79 of our 78.
    bipower = values("bipower_variation") * (77 / 78) * (79 / 78)
    assert bipower == pytest.approx([9.352083621e-05, 5.789397118e-05], rel=1e-8, abs=0)
