"""`leads` on real days: its time beside DuckDB, and how well its delays repeat beside `mla`'s."""

import os
import subprocess
from pathlib import Path

import duckdb
from engine import connect
from market import fit
from timing import leadlag, line, medians, seconds

INDIA = "calendar = 'none'\ntimezone = 'Asia/Kolkata'\nopen = '09:15'\nclose = '15:30'"
MODELS = ("leads", "mla")


def leads(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| `leads` on the real S&P 500 day | needs LEADLAG_DATA | | |")
    trades = Path(os.environ["LEADLAG_DATA"]).resolve() / "sp500_2007.parquet"
    query = f"CREATE TABLE medians AS SELECT symbol, date_trunc('second', timestamp), median(price) FROM '{trades}' GROUP BY ALL"
    peaks: dict[str, float] = {}

    def timed(keys: str) -> float:
        ended = fit(folder, trades, f"model = 'leads'\n{keys}")
        peaks[keys] = ended.megabytes
        return ended.seconds

    curves = "against = '*'"
    theirs, *ours = medians(lambda: seconds(lambda: connect().sql(query)), lambda: timed(curves), lambda: timed(""))
    fits = [(curves, "every stock's curve, by `leads`", 2), ("", "the same with all their pairs", 5)]
    for (keys, work, most), taken in zip(fits, ours, strict=True):
        measured = f"{taken / theirs:.1f}× DuckDB's bare median ({taken:.1f} s, {peaks[keys]:.0f} MB)"
        line(f"the real S&P 500 day: {work}", measured, f"{most}×, 2 GB", taken <= most * theirs and peaks[keys] < 2000)


def repeats(work: str, folder: Path, files: list[Path], market: str, symbols: str, fits: dict[str, str]) -> None:
    """The rank correlation of the stocks' delays against their index, from each fit or day to the next."""
    names = [name for (name,) in duckdb.sql(symbols).fetchall()]
    sections = [
        f"[[fit]]\nmodel = '{model}'\nname = '{model} {name}'\nagainst = '*'\n{keys}"
        for model in MODELS
        for name, keys in fits.items()
    ]
    pipeline = folder / f"{len(list(folder.iterdir()))}.toml"
    pipeline.write_text(
        f"[input]\npaths = {[str(file) for file in files]}\n[market]\n{market}\n[baskets]\nall = {names}\n"
        + "\n".join(sections)
    )
    run = [os.environ["LEADLAG"], "run", str(pipeline), "--output", str(pipeline.with_suffix(""))]
    # The run that first flags a day exits with 1, and the next one must not.
    subprocess.run(run, capture_output=True, check=False)
    leadlag(*run[1:])
    correlations = duckdb.sql(f"""
        WITH delays AS (
            SELECT split_part(fit, ' ', 1) AS model, dense_rank() OVER (PARTITION BY model ORDER BY date, fit) AS turn, row_symbol, estimate
            FROM '{pipeline.with_suffix("")}/parameters/*/*.parquet' WHERE parameter = 'delay_seconds' AND estimate IS NOT NULL
        ), ranks AS (
            SELECT a.model, a.turn, rank() OVER (PARTITION BY a.model, a.turn ORDER BY a.estimate) AS x,
                rank() OVER (PARTITION BY a.model, a.turn ORDER BY b.estimate) AS y
            FROM delays a JOIN delays b ON (a.model, a.row_symbol, a.turn + 1) = (b.model, b.row_symbol, b.turn)
        )
        SELECT avg(value) FROM (SELECT model, corr(x, y) AS value FROM ranks GROUP BY model, turn) GROUP BY model ORDER BY model""")
    (ours,), (theirs,) = correlations.fetchall()
    line(f"rank correlation of delays: {work}", f"{ours:.3f}", f"`mla`'s {theirs:.3f}", ours >= theirs)


def repeatability(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| how well delays repeat | needs LEADLAG_DATA | | |")
    data = Path(os.environ["LEADLAG_DATA"]).resolve()
    india, trades, quotes = (data / f"{name}.parquet" for name in ("nse_2021", "sp500_2007", "sp500_2007_quotes"))
    stocks = f"SELECT DISTINCT symbol FROM '{india}' WHERE symbol NOT LIKE 'NIFTY%' ORDER BY 1"
    repeats("Indian stocks, one day with the next", folder, [india], INDIA, stocks, {"day": ""})
    halves = {"am": "window = ['09:30', '12:45']", "pm": "window = ['12:45', '16:00']"}
    for count in (100, 400):
        busiest = f"SELECT symbol FROM '{trades}' GROUP BY 1 ORDER BY count(DISTINCT timestamp) DESC, 1 LIMIT {count}"
        repeats(f"the {count} busiest US stocks, morning with afternoon", folder, [trades], "", busiest, halves)
    prices = {"mid": "price = 'mid'", "trade": "price = 'trade'\nspread = 'none'"}
    quoted = f"SELECT DISTINCT symbol FROM '{quotes}' ORDER BY 1"
    repeats("20 US stocks, trades with mid-quotes", folder, [trades, quotes], "", quoted, prices)
