"""recipes/write_calendar.py, whose file must give a run the exchange's sessions."""

import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
from conftest import PROJECT, leadlag


def write_calendar(folder, *words):
    command = [sys.executable, PROJECT / "recipes/write_calendar.py", *words, "calendar.csv"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_a_run_keeps_the_trades_of_hong_kongs_sessions(tmp_path):
    market = write_calendar(tmp_path, "XHKG", "2019-12-01", "2019-12-31").stdout
    # A full day with its lunch, Christmas Eve's morning, and the holiday. Each has a trade a minute.
    times = pd.date_range("2019-12-23 00:00:30", "2019-12-26", freq="min")
    prices = 50 * np.exp(1e-3 * np.random.default_rng(1).standard_normal(len(times)).cumsum())
    pd.DataFrame({"timestamp": times, "symbol": "A", "price": prices}).to_parquet(tmp_path / "trades.parquet")
    (tmp_path / "p.toml").write_text(f"[input]\npaths = 'trades.parquet'\n{market}[[fit]]\nmodel = 'risk'")
    leadlag("run", tmp_path / "p.toml", "--output", tmp_path / "w")
    query = f"SELECT date::TEXT, trades_kept FROM '{tmp_path}/w/coverage/**/*.parquet' WHERE trades_kept > 0 ORDER BY 1"
    assert duckdb.sql(query).fetchall() == [("2019-12-23", 330), ("2019-12-24", 150)]
    assert not (tmp_path / "w/day_flags").exists()


def test_an_unknown_exchange_is_named(tmp_path):
    ended = write_calendar(tmp_path, "XXXX", "2019-12-01", "2019-12-31")
    assert ended.returncode == 2 and "XXXX" in ended.stderr
