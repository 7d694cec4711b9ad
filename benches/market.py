"""The whole market in one matrix and against its index, beside DuckDB and beside a smaller market."""

import os
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from engine import connect
from timing import Ended, leadlag, line, medians, seconds

DAY = 23_400


def fit(folder: Path, trades: Path, keys: str) -> Ended:
    shutil.rmtree(folder / "out", ignore_errors=True)
    (folder / "market.toml").write_text(
        f"[input]\npaths = '{trades}'\n[baskets]\nmarket = ['*']\n[[fit]]\n{keys}\n[output]\npath = 'out'"
    )
    return leadlag("run", folder / "market.toml", "--jobs", 2)


def write_market(path: Path, size: int) -> None:
    """A day with sectors of twenty, and as many trades and seconds a symbol as the real day has."""
    random = np.random.default_rng(1)
    market = random.standard_normal(DAY)
    schema = pa.schema({"timestamp": pa.timestamp("ms"), "symbol": pa.string(), "price": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, size, 20):
            news = 0.55 * market + 0.4 * random.standard_normal(DAY)
            tables = []
            for stock in range(first, first + 20):
                walk = np.cumsum(news + 0.7 * random.standard_normal(DAY))
                traded = np.flatnonzero(random.random(DAY) < random.uniform(0.08, 0.36))
                cells = np.repeat(traded, random.geometric(1 / 2.7, len(traded)))
                prices = np.round(50 * np.exp(1e-4 * (walk[cells] + random.standard_normal(len(cells)))), 2)
                times = np.datetime64("2024-06-03T09:30:00.000") + 1000 * cells.astype("timedelta64[ms]")
                tables.append(pa.table([times, pa.repeat(f"S{stock}", len(cells)), prices], schema=schema))
            writer.write_table(pa.concat_tables(tables))


def real_day(folder: Path) -> None:
    trades = Path(os.environ["LEADLAG_DATA"]) / "sp500_2007.parquet"
    query = f"CREATE TABLE medians AS SELECT symbol, date_trunc('second', timestamp), median(price) FROM '{trades}' GROUP BY ALL"
    peaks: dict[str, float] = {}

    def timed(keys: str) -> float:
        ended = fit(folder, trades, keys)
        peaks[keys] = ended.megabytes
        return ended.seconds

    fits = [
        ("model = 'risk'", "from raw trades to the `covariances` of `risk`", 10),
        ("model = 'realized'", "the same with `realized`", 10),
        ("model = 'mla'\nagainst = '*'", "the same to every stock's delay, by `mla` against the index", 25),
    ]
    theirs, *ours = medians(
        lambda: seconds(lambda: connect().sql(query)), *(lambda keys=keys: timed(keys) for keys, _, _ in fits)
    )
    for (keys, work, most), taken in zip(fits, ours, strict=True):
        measured = f"{taken / theirs:.1f}× DuckDB's bare median ({taken:.1f} s, {peaks[keys]:.0f} MB)"
        line(f"the real S&P 500 day: {work}", measured, f"{most}×, 1 GB", taken <= most * theirs and peaks[keys] < 1000)


def bars(folder: Path) -> None:
    """A year of Hong Kong's minute bars, beside DuckDB's five-minute returns and their products."""
    if "LEADLAG_DATA" not in os.environ:
        return print("| a year of bars | needs LEADLAG_DATA | | |")
    data = Path(os.environ["LEADLAG_DATA"]).resolve()
    source = data / "hk_2019_bars.parquet"
    query = f"""CREATE TABLE products AS
        WITH closes AS (
            SELECT symbol, time_bucket(INTERVAL 5 MINUTE, timestamp) AS time, arg_max(close, timestamp) AS close
            FROM '{source}' WHERE volume > 0 GROUP BY ALL
        ), returns AS (
            SELECT symbol, time, ln(close / lag(close) OVER (PARTITION BY symbol, time::DATE ORDER BY time)) AS value FROM closes
        )
        SELECT time::DATE, a.symbol, b.symbol, sum(a.value * b.value) FROM returns a JOIN returns b USING (time) GROUP BY ALL"""
    (folder / "bars.toml").write_text(
        f"[input]\npaths = '{source}'\n[market]\ntimezone = 'Asia/Hong_Kong'\ncalendar = '{data / 'hk_2019_sessions.csv'}'\n"
        "[baskets]\nmarket = ['*']\n[[fit]]\nmodel = 'risk'\n[output]\npath = 'out'"
    )

    def timed(*flags: str) -> float:
        shutil.rmtree(folder / "out", ignore_errors=True)
        return leadlag("run", folder / "bars.toml", "--jobs", 2, *flags).seconds

    # A sharded run stops after the daily tables.
    theirs, daily, whole = medians(
        lambda: seconds(lambda: connect().sql(query)), lambda: timed("--shard", "1/1"), timed
    )
    for work, taken in (("to `covariances`", daily), ("the same, with returns, forecasts and backtests", whole)):
        measured = f"{taken / theirs:.1f}× DuckDB's five-minute products ({taken:.1f} s)"
        line(f"a year of Hong Kong's bars: {work}", measured, "5×", taken <= 5 * theirs)


def market(folder: Path) -> None:
    if "LEADLAG_DATA" in os.environ:
        real_day(folder)
    for size in (500, 3000):
        write_market(folder / f"{size}.parquet", size)
    for model in ("realized", "risk"):
        small, large = (fit(folder, folder / f"{size}.parquet", f"model = '{model}'") for size in (500, 3000))
        line(
            f"`{model}` on 3,000 simulated symbols",
            f"{large.seconds:.0f} s, {large.megabytes:.0f} MB: {large.seconds / small.seconds:.0f}× the time of 500",
            "4 GB, 40×",
            large.megabytes < 4000 and large.seconds <= 40 * small.seconds,
        )
    report = leadlag("report", folder / "out", "--output", folder / "report.html")
    megabytes = (folder / "report.html").stat().st_size / 1e6
    measured = f"{report.seconds:.1f} s, {megabytes:.1f} MB"
    line("the report on that matrix", measured, "30 s, 1 MB", report.seconds < 30 and megabytes < 1)
