import datetime
import os
import signal
import threading
import time

import duckdb
import leadlag
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from conftest import command

FITS = {
    "mla": {"standard_errors": "hessian", "max_lag": 4},
    "risk": {},
    "realized": {"horizon": "10m"},
    "hayashi_yoshida": {"window": ["10:00", "12:00"]},
    "dcc": {"step": "30s"},
}
TABLES = ["fits", "parameters", "covariances", "correlograms", "tests", "diagnostics", "measures", "intraday"]
FRAMES = {
    "pandas": pd.read_parquet,
    "pandas with an index": lambda path: pd.read_parquet(path).astype({"symbol": "category"}).set_index("timestamp"),
    "polars": pl.read_parquet,
    "polars with categories": lambda path: pl.read_parquet(path).cast({"symbol": pl.Categorical}),
    "pyarrow": pq.read_table,
    "duckdb": lambda path: duckdb.read_parquet(str(path)),
    "duckdb over pandas": lambda path: duckdb.from_df(pd.read_parquet(path)),
}


@pytest.fixture(scope="module")
def warehouse(day_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("warehouse")
    sections = (
        f"[[fit]]\nmodel = '{model}'\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())
        for model, keys in FITS.items()
    )
    (folder / "p.toml").write_text("".join(sections))
    command("run", "p.toml", "--input", day_file, "--output", "w", cwd=folder)
    return folder / "w"


@pytest.mark.parametrize("model", FITS)
@pytest.mark.parametrize("frame", FRAMES)
def test_every_frame_gives_the_command_lines_numbers(warehouse, day_file, frame, model):
    fit = leadlag.fit(FRAMES[frame](day_file), model, **FITS[model])
    for table in TABLES:
        stored = leadlag.sql(warehouse, f"SELECT * FROM {table} WHERE fit = '{model}'")
        assert fit.table(table).to_pylist() == stored.to_pylist()
    assert fit.table("cleaning").to_pylist() == leadlag.sql(warehouse, "SELECT * FROM cleaning").to_pylist()
    assert fit.converged and fit.symbols == fit.covariance_symbols == ["BAC", "C", "GS", "JPM", "MS"]
    assert fit.covariance.ravel().tolist() == fit.table("covariances")["covariance"].to_pylist()


def test_a_fit_gives_arrays_and_prints_a_summary(day):
    fit = leadlag.fit(day, "mla", symbols=["GS", "C"], step=datetime.timedelta(seconds=2), standard_errors="hessian")
    rows = fit.table("parameters").to_pandas().set_index(["parameter", "row_symbol", "column_symbol"])
    assert fit.date == datetime.date(2014, 1, 2)
    assert fit.parameter("net_lead")[1, 0] == rows.estimate["net_lead", "C", "GS"]
    assert fit.std_error("lead_lag")[0, 1] == rows.std_error["lead_lag", "GS", "C"]
    assert fit.correlation[0, 1] == pytest.approx(0.6, abs=0.1)
    assert "mla, converged" in repr(fit) and "net lead" in repr(fit)
    with pytest.raises(leadlag.UsageError, match="it has .*net_lead"):
        fit.parameter("lead")
    with pytest.raises(leadlag.UsageError, match="did you mean `correlograms`"):
        fit.table("correlogram")


def test_a_wrong_column_gets_the_command_lines_message(day, tmp_path):
    renamed = day.rename(columns={"price": "prize"})
    renamed.to_parquet(tmp_path / "day.parquet")
    printed = command("run", "--input", "day.parquet", "--output", "w", cwd=tmp_path, code=2).stderr
    with pytest.raises(leadlag.InputError) as raised:
        leadlag.fit(renamed)
    assert f"error: {raised.value}\n" == printed.replace("day.parquet", "the data frame")
    mapped = leadlag.fit(renamed, "risk", input={"columns": {"price": "prize"}})
    np.testing.assert_array_equal(mapped.covariance, leadlag.fit(day, "risk").covariance)


def test_times_without_a_zone_are_the_markets_unless_told(day):
    expected = leadlag.fit(day, "risk").covariance
    local = day.assign(timestamp=day.timestamp.dt.tz_convert("America/New_York").dt.tz_localize(None))
    np.testing.assert_array_equal(leadlag.fit(local, "risk").covariance, expected)
    utc = day.assign(timestamp=day.timestamp.dt.tz_localize(None))
    with pytest.warns(leadlag.DataWarning, match="set `timezone`"):
        leadlag.fit(utc, "risk")
    np.testing.assert_array_equal(leadlag.fit(utc, "risk", input={"timezone": "UTC"}).covariance, expected)


def test_row_numbers_in_the_index_are_not_times(day):
    named_date = day.rename(columns={"timestamp": "date"}).sample(frac=1, random_state=1)
    np.testing.assert_array_equal(leadlag.fit(named_date, "risk").covariance, leadlag.fit(day, "risk").covariance)


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: pl.from_pandas(frame).fill_null(np.nan)])
def test_nan_prices_are_dropped_and_counted(day, convert):
    sound = day[(day.price > 0) & (day.condition == "@") & (day.correction == 0)].reset_index(drop=True)
    holed = sound.assign(price=sound.price.where(sound.index % 100 != 0))
    fit = leadlag.fit(convert(holed), "risk")
    assert fit.table("cleaning").to_pandas().query("rule == 'price'").dropped.sum() == holed.price.isna().sum()
    np.testing.assert_array_equal(fit.covariance, leadlag.fit(holed.dropna(), "risk").covariance)


def test_what_cannot_be_fitted_says_why(day):
    for error, message, trades, options in [
        (leadlag.InputError, "no trades were found", day[:0], {}),
        (leadlag.InputError, "GS left out: .* 100 are needed", day[:200], {}),
        (leadlag.UsageError, "^the options: unknown key `stepp`; did you mean `step`", day, {"stepp": "1s"}),
        (leadlag.UsageError, "did you mean `risk`", day, {"model": "risc"}),
        (leadlag.UsageError, "`tolerance` must be above 0", day, {"tolerance": -1.0}),
        (leadlag.UsageError, "XOM never trades", day, {"symbols": ["C", "XOM"]}),
        (leadlag.UsageError, "run it in a pipeline", day, {"pairwise": True}),
        (leadlag.UsageError, "is not text", day, {"step": object()}),
        (TypeError, "not str", "trades.csv", {}),
    ]:
        with pytest.raises(error, match=message):
            leadlag.fit(trades, **options)
    with pytest.warns(leadlag.DataWarning, match="did not converge"):
        assert not leadlag.fit(day, max_passes=2).converged


def assert_interrupted(work):
    # A shell's background job starts with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread can only fire if the call has let go of the GIL.
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        work()
    for _ in range(100):
        used = time.process_time()
        time.sleep(0.3)
        if time.process_time() - used < 0.01:
            return
    pytest.fail("the work is still running")


def test_ctrl_c_stops_a_long_fit_while_other_threads_run(day):
    assert_interrupted(lambda: leadlag.fit(day, standard_errors="bootstrap", replications=100_000))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT max(sin(value)) FROM range(1000000000000)",
        "SELECT max(sin(a.value + b.value)) FROM range(500000) a, range(500000) b",
        "SELECT count(*) FROM range(500000) a JOIN range(500000) b ON sin(a.value + b.value) > 2",
        "SET max_recursion = 1000000000; WITH RECURSIVE n AS (SELECT 1 AS x UNION ALL SELECT x FROM n) SELECT max(x) FROM n",
    ],
)
def test_ctrl_c_stops_a_long_query(warehouse, query):
    assert_interrupted(lambda: leadlag.sql(warehouse, query))
