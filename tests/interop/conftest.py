import contextlib
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import duckdb
import numpy as np
import pytest
from bucket import KEY, SECRET, Bucket

PROJECT = Path(__file__).resolve().parents[2]
BINARY = os.environ["LEADLAG"]


def leadlag(*words, code=0, env=None):
    ended = subprocess.run([BINARY, *map(str, words)], capture_output=True, text=True, env=env, check=False)
    assert ended.returncode == code, ended.stderr
    return ended


class Simulated:
    """Simulated trades in a folder, and DuckDB over the warehouse that a pipeline makes of them."""

    def __init__(self, folder, scenario):
        self.folder, self.warehouse = folder, folder / "warehouse"
        (folder / "scenario.toml").write_text(scenario)
        leadlag("simulate", folder / "scenario.toml", "--output", folder)
        self.pipeline = folder / "pipeline.toml"
        self.duck = duckdb.connect()
        self.duck.sql("SET TimeZone = 'UTC'")

    def run(self, sections, extra=(), paths=("trades",)):
        self.pipeline.write_text(
            f"[input]\npaths = {list(paths)}\n{sections}\n[output]\npath = 'warehouse'\nextra = {list(extra)}"
        )
        leadlag("run", self.pipeline)
        for table in self.tables():
            files = f"{self.warehouse}/{table}/**/*.parquet"
            self.duck.sql(f"CREATE OR REPLACE VIEW {table} AS FROM read_parquet('{files}', hive_partitioning = false)")
        return self

    def tables(self):
        return sorted(path.name for path in self.warehouse.iterdir() if path.name != "_state")

    def frame(self, query):
        return self.duck.sql(query).df()

    def column(self, query):
        return self.frame(query).iloc[:, 0].to_numpy()

    def matrix(self, fit, parameter):
        query = f"SELECT estimate FROM parameters WHERE fit = '{fit}' AND parameter = '{parameter}' ORDER BY row_symbol, column_symbol"
        return self.column(query)

    def log_prices(self, date, seconds):
        """A winter day's grid, a row a second, with NaN where there is no trade."""
        cells = self.frame(
            f"SELECT symbol, epoch(timestamp - TIMESTAMPTZ '{date} 14:30:00Z')::INT AS second, ln(price) AS value FROM grid WHERE date = '{date}'"
        )
        return cells.pivot(index="second", columns="symbol", values="value").reindex(np.arange(seconds))


def is_repeatable(path):
    """Whether a warehouse's file is the same whenever it is written."""
    return path.parts[0] not in ("_state", "provenance")


def table_files(warehouse):
    files = {path.relative_to(warehouse): path for path in warehouse.glob("[!_]*/**/*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if is_repeatable(name)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def serving(words, port, **options):
    server = subprocess.Popen([*map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    try:
        wait_for(lambda: is_listening(port) or server.poll() is not None)
        assert server.poll() is None, words
        yield server
    finally:
        server.terminate()
        server.wait()


def minio(folder, port, key, secret, *flags):
    quiet = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    env = {"HOME": str(folder.parent), "MINIO_ROOT_USER": key, "MINIO_ROOT_PASSWORD": secret, **quiet}
    return serving([shutil.which("minio"), "server", folder, "--address", f"127.0.0.1:{port}", *flags], port, env=env)


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """A MinIO server with the bucket `market`."""
    port = free_port()
    with minio(tmp_path_factory.mktemp("minio") / "data", port, KEY, SECRET):
        yield Bucket(port)


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    """A warehouse with rows in every table that a small basket can have."""
    days = Simulated(
        tmp_path_factory.mktemp("everything"),
        "days = 8\nstart = '2013-12-26'\nsymbols = ['<b>A&B', 'C', 'D']\nmissing = 0.5",
    )
    fits = """
        [market]
        close = '10:00'
        [[fit]]
        model = 'mla'
        standard_errors = 'hessian'
        [[fit]]
        model = 'risk'
        [[fit]]
        model = 'realized'
        [[fit]]
        model = 'de_jong_nijman'
        [[fit]]
        model = 'score_driven'
        [[fit]]
        model = 'ewma'
        [[fit]]
        model = 'thin_trading'
        [[fit]]
        model = 'local_level'
        price = 'mid'
        [[fit]]
        model = 'previous_tick'
        against = '*'
        min_observations = 900
        [[fit]]
        model = 'leads'
        [summary]
        calibrate = true
        events = 'events.csv'
        [[compare]]
        fits = ['mla', 'de_jong_nijman']
        [portfolios]
        fits = ['score_driven', 'ewma']
    """
    (days.folder / "events.csv").write_text("date,event\n2014-01-02,<i>news\n2014-01-06,<i>news\n")
    leadlag("study", "mla-asynchrony", "--replications", 2, "--output", days.warehouse)
    # One symbol's quotes change their unit on one day, for `day_flags`.
    wrong = "symbol = 'D' AND timestamp BETWEEN '2013-12-27 14:45:00Z' AND '2013-12-28 00:00:00Z'"
    prices = f"SELECT timestamp, symbol, price * if({wrong}, 100, 1) AS price FROM '{days.folder}/trades/*.parquet'"
    quotes = f"SELECT timestamp, symbol, price - 0.01 AS bid, price + 0.01 AS ask FROM ({prices})"
    days.duck.sql(quotes).write_parquet(str(days.folder / "quotes.parquet"))
    days.run(fits, ["grid", "quote_grid", "prices", "weights"], ["trades", "quotes.parquet"])
    # One day under other settings, for `days_left_out`.
    other = days.folder / "other.toml"
    other.write_text(days.pipeline.read_text().replace("model = 'risk'", "model = 'risk'\nmin_observations = 99"))
    leadlag("run", other, "--to", "2013-12-26")
    leadlag("summarise", days.pipeline)
    return days


@pytest.fixture(scope="session")
def warehouses(everything, tmp_path_factory):
    """For each table, a warehouse that has it. Only a basket of over 3,000 symbols has the daily factor form."""
    wide = Simulated(tmp_path_factory.mktemp("wide"), "days = 1")
    wide.duck.sql("""
        SELECT TIMESTAMP '2014-01-02 09:30:00' + to_seconds(second) AS timestamp, 'S' || symbol AS symbol,
            50 + (hash(second // 4) % 9 + hash(second, symbol) % 5)::DOUBLE / 100 AS price
        FROM range(60) AS seconds(second), range(3001) AS symbols(symbol)
    """).write_parquet(str(wide.folder / "wide.parquet"))
    fit = "[[fit]]\nmodel = 'risk'\nmin_observations = 10"
    wide.run(f"[market]\nclose = '09:31'\n[baskets]\nall = ['*']\n{fit}", paths=["wide.parquet"])
    return {table: days.warehouse for days in (wide, everything) for table in days.tables()}
