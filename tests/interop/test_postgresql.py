"""The recipe that loads PostgreSQL, on a real server on loopback."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import psycopg
import pyarrow.parquet as pq
import pytest
from conftest import BINARY, PROJECT, Simulated, free_port, leadlag, serving, wait_for
from test_readers import documented

NAMES = (f"load_{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def server():
    tools = Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))).resolve().parent
    # It refuses to run as root.
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "nobody")
        words = [tools / "initdb", "-D", f"{folder}/data", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(words, cwd=folder, capture_output=True, check=True, **user)
        words = [tools / "postgres", "-D", f"{folder}/data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with serving(words, port, cwd=folder, **user):
            wait_for(lambda: subprocess.call([tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]) == 0)
            yield f"postgresql://test@127.0.0.1:{port}"


@pytest.fixture
def database(server):
    name = next(NAMES)
    with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
    with psycopg.connect(f"{server}/{name}", autocommit=True) as connection:
        yield connection


def loader(warehouse, database, *flags, binary=BINARY):
    script = PROJECT / "recipes/load_postgresql.py"
    return [sys.executable, script, warehouse, database.info.dsn, "--binary", binary, *flags]


def load(warehouse, database, *flags, **options):
    return subprocess.run(
        loader(warehouse, database, *flags, **options), stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def assert_same(warehouse, database, folder, tables=None):
    for table in [*(tables or documented()), "usable_covariances"]:
        leadlag("sql", warehouse, f"SELECT * FROM {table}", "--output", folder / "rows.parquet")
        ours = Counter(tuple(row.values()) for row in pq.read_table(folder / "rows.parquet").to_pylist())
        assert Counter(database.execute(f"SELECT * FROM {table}")) == ours, table


def test_the_ddl_runs_and_every_table_arrives_as_it_is(everything, database, tmp_path):
    database.execute((PROJECT / "schemas/postgresql.sql").read_text())
    assert load(everything.warehouse, database) == "Days loaded: 8\n"
    assert_same(everything.warehouse, database, tmp_path)
    assert load(everything.warehouse, database) == "Days loaded: 0\n"


def test_an_older_view_is_replaced_and_the_flags_come_with_the_covariances(everything, database, tmp_path):
    ddl = (PROJECT / "schemas/postgresql.sql").read_text()
    database.execute(ddl[: ddl.index("CREATE VIEW")] + "CREATE VIEW usable_covariances AS SELECT * FROM covariances")
    load(everything.warehouse, database, "--tables", "fits,covariances,diagnostics")
    assert_same(everything.warehouse, database, tmp_path, ["day_flags"])


def test_only_what_is_new_or_corrected_is_loaded(database, tmp_path):
    days = Simulated(tmp_path, "days = 4\nsymbols = ['=A1', 'B \"x\", y']")
    trades = sorted((tmp_path / "trades").iterdir())
    trades[3].rename(tmp_path / "tomorrow")
    (tmp_path / "trades/2014-02-03.parquet").write_text("PAR1")
    run = ["run", "--input", tmp_path / "trades", "--output", days.warehouse]
    leadlag(*run, code=1)
    assert load(days.warehouse, database) == "Days loaded: 4\n"
    versions = "SELECT DISTINCT date, xmin::text FROM covariances"
    before = set(database.execute(versions))

    (tmp_path / "tomorrow").rename(trades[3])
    (tmp_path / "trades/2014-02-03.parquet").unlink()
    pq.write_table(pq.read_table(trades[1])[100:], trades[1])
    leadlag(*run)
    # The corrected day, the new one, the one that has gone, and the forecast of the day after the correction.
    assert load(days.warehouse, database) == "Days loaded: 4\n"
    assert sorted(str(day) for day, _ in set(database.execute(versions)) - before) == [trades[1].stem, trades[3].stem]
    assert_same(days.warehouse, database, tmp_path)

    # Damage in the warehouse never takes rows from the database.
    leadlag(*run, "--force", "--symbols", "=A1")
    damaged = days.warehouse / f"parameters/year=2014/{trades[0].name}"
    damaged.write_bytes(damaged.read_bytes()[:100])
    before = set(database.execute(versions))
    assert subprocess.call(loader(days.warehouse, database)) == 1
    assert set(database.execute(versions)) == before


def test_a_load_can_be_killed_at_any_step_and_can_meet_a_run(database, tmp_path):
    days = Simulated(tmp_path, "days = 3\nsymbols = ['A', 'B']").run("")
    # Stands in for the binary, and acts before its Nth call.
    hook = tmp_path / "hook"

    def before_call(number, action):
        (tmp_path / "calls").write_text("")
        hook.write_text(
            f'#!/bin/sh\necho >> {tmp_path}/calls\n[ $(wc -l < {tmp_path}/calls) = {number} ] && {{ {action}; }}\nexec {BINARY} "$@"\n'
        )
        hook.chmod(0o755)

    tables = ["--tables", "fits,covariances,provenance", "--days", "1"]
    whole = "SELECT count(DISTINCT f.date), count(DISTINCT c.date), count(DISTINCT p.date) FROM fits f FULL JOIN covariances c USING (date) FULL JOIN provenance p USING (date)"
    counts = []
    for number in (1, 3, 5, 6, 7):
        before_call(number, "kill -9 $PPID; exit")
        assert subprocess.call(loader(days.warehouse, database, *tables, binary=hook)) == -9
        counts += database.execute(whole)
    assert counts == [(0, 0, 0)] * 3 + [(1, 1, 1), (2, 2, 2)]

    before_call(4, f"{BINARY} run {days.pipeline} --symbols A >&2")
    load(days.warehouse, database, binary=hook)
    assert database.execute("SELECT DISTINCT symbols FROM fits").fetchall() == [(1,)]
    assert_same(days.warehouse, database, tmp_path)
