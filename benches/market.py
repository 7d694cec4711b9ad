"""The whole market in one matrix and against its index, beside DuckDB and beside a smaller market."""

import os
import shutil
from datetime import date, timedelta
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


def write_market(
    path: Path, size: int, day: date = date(2024, 6, 3), shares: tuple[float, float] = (0.08, 0.36), seed: int = 1
) -> None:
    """A day with sectors of twenty. Each symbol trades in a share of the seconds, by default as on the real day."""
    random = np.random.default_rng(seed)
    market = random.standard_normal(DAY)
    schema = pa.schema({"timestamp": pa.timestamp("ms"), "symbol": pa.string(), "price": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, size, 20):
            news = 0.55 * market + 0.4 * random.standard_normal(DAY)
            tables = []
            for stock in range(first, first + 20):
                walk = np.cumsum(news + 0.7 * random.standard_normal(DAY))
                traded = np.flatnonzero(random.random(DAY) < random.uniform(*shares))
                cells = np.repeat(traded, random.geometric(1 / 2.7, len(traded)))
                prices = np.round(50 * np.exp(1e-4 * (walk[cells] + random.standard_normal(len(cells)))), 2)
                times = np.datetime64(f"{day}T09:30:00.000") + 1000 * cells.astype("timedelta64[ms]")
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


def write_history(folder: Path, first: date, days: int) -> None:
    """A trade every five minutes of ten symbols, in a file a day."""
    connect().sql(f"""
        COPY (SELECT DATE '{first}' + day::INT AS date, date + TIME '09:32:30' + to_minutes(5 * bar) AS timestamp, 'S' || symbol AS symbol,
            50 + sum((hash(day, bar) % 9 + hash(day, bar, symbol) % 9)::DOUBLE - 8) OVER (PARTITION BY day, symbol ORDER BY bar) / 100 AS price
        FROM range({days}) AS days(day), range(78) AS bars(bar), range(10) AS symbols(symbol))
        TO '{folder}' (FORMAT parquet, PARTITION_BY date)""")


def megabytes_of(warehouse: Path, day: date, tables: tuple[str, ...] = ("",)) -> float:
    """The size of a day's files, in the tables whose names start so."""
    files = (path for path in warehouse.rglob(f"{day}.*") if path.parents[1].name.startswith(tables))
    return sum(path.stat().st_size for path in files) / 1e6


def forecasts(folder: Path) -> None:
    """A night's forecast for 3,000 symbols. Only the last days have so many, which gives the state its full size."""
    large = [date(2024, 6, 3) + timedelta(days) for days in range(5)]
    (folder / "days").mkdir()
    for seed, day in enumerate(large):
        write_market(folder / "days" / f"{day}.parquet", 3000, day, (0.01, 0.03), seed)
    pipeline, out = folder / "forecasts.toml", folder / "out"
    pipeline.write_text(
        "[input]\npaths = 'days'\n[market]\ncalendar = 'none'\n[baskets]\nmarket = ['*']\n"
        "[[fit]]\nmodel = 'risk'\nmin_observations = 50\n[output]\npath = 'out'\nskip = ['covariances']"
    )
    # The second history adds nine years before the first.
    for years, back, days, last in (("one year", 252, 252, large[3]), ("ten years", 2520, 2268, large[4])):
        write_history(folder / "days" / years, large[0] - timedelta(back), days)
        leadlag("run", pipeline, "--to", last - timedelta(1), "--jobs", 2)
        # A sharded run stops after the daily tables.
        leadlag("run", pipeline, "--from", last, "--to", last, "--shard", "1/1", "--jobs", 2)
        night = leadlag("summarise", pipeline, "--jobs", 2)
        disk = megabytes_of(out, last, ("forecast", "portfolio", "risk_contributions"))
        line(
            f"a night's forecast for 3,000 symbols, after {years}",
            f"{night.seconds:.1f} s, {night.megabytes:.0f} MB, {disk:.1f} MB on disk",
            "30 s, 2 GB, 5 MB",
            night.seconds < 30 and night.megabytes < 2000 and disk < 5,
        )
    decade = 2520 * megabytes_of(out, last) / 1000
    line("all tables of 2,520 such days, with `skip`", f"{decade:.0f} GB", "30 GB", decade < 30)


def tape(folder: Path) -> None:
    """The second night of 12,000 symbols and 100 million trades, so that the forecast has a state to go on from."""
    (folder / "days").mkdir()
    (folder / "tape.toml").write_text(
        "[input]\npaths = 'days'\n[baskets]\nmarket = ['*']\n[[fit]]\nmodel = 'risk'\n[output]\npath = 'out'"
    )
    for seed, (day, shares) in enumerate([(date(2024, 6, 3), (0.01, 0.02)), (date(2024, 6, 4), (0.004, 0.26))]):
        write_market(folder / "days" / f"{day}.parquet", 12_000, day, shares, seed)
        night = leadlag("run", folder / "tape.toml", "--jobs", 2)
    line(
        "`risk` and its forecast on 12,000 symbols and 100 million trades",
        f"{night.seconds:.0f} s, {night.megabytes:.0f} MB, {megabytes_of(folder / 'out', day):.0f} MB on disk",
        "10 minutes, 8 GB",
        night.seconds < 600 and night.megabytes < 8000,
    )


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
