"""A standalone Spark cluster on loopback: the job, and Spark as a reader and a writer."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pyspark
import pytest
from bucket import variables, without_aws
from conftest import BINARY, PROJECT, Simulated, free_port, is_listening, is_repeatable, leadlag, table_files, wait_for
from proxy import Proxy
from pyspark.sql import SparkSession
from test_readers import documented, rows

TOOLS = Path(pyspark.__file__).parent / "bin"
LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost", "PYSPARK_PYTHON": sys.executable}
SETTINGS = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}


def end(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Cluster:
    """A master and two workers, which have none of AWS's settings or keys."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        port = free_port()
        self.master = f"spark://127.0.0.1:{port}"
        self.daemon("master", "master.Master", "--port", port)
        wait_for(lambda: is_listening(port))
        self.workers = [
            self.daemon(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", folder / name, self.master)
            for name in ("one", "two")
        ]

    def start(self, name, tool, *words, more=None):
        env = {**without_aws(), **LOOPBACK, **(more or {}), "SPARK_HOME": str(TOOLS.parent)}
        env["SPARK_MASTER_OPTS"] = "-Dspark.master.rest.enabled=false"
        log = self.stack.enter_context(open(self.folder / f"{name}.log", "w"))
        process = subprocess.Popen(
            [TOOLS / tool, *map(str, words)], env=env, stdout=log, stderr=log, cwd=self.folder, start_new_session=True
        )
        self.stack.callback(end, process)
        return process

    def daemon(self, name, role, *words):
        flags = ["--host", "127.0.0.1", "--webui-port", free_port()]
        return self.start(name, "spark-class", f"org.apache.spark.deploy.{role}", *flags, *words)

    def submit(self, *words, before=(), more=None):
        settings = {
            **SETTINGS,
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "90s",
        }
        flags = [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
        job = PROJECT / "spark/leadlag_job.py"
        return self.start("job", "spark-submit", "--master", self.master, *flags, *before, job, *words, more=more)

    def log(self):
        return (self.folder / "job.log").read_text()


@pytest.fixture
def cluster(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_the_job_survives_a_killed_worker(cluster, tmp_path):
    days = Simulated(tmp_path, "days = 24").run("")
    output = tmp_path / "spark"
    job = cluster.submit(days.pipeline, "--binary", BINARY, "--output", output)
    wait_for(lambda: len(list(output.glob("_state/days/*"))) >= 6 or job.poll() is not None, 240)
    assert len(list(output.glob("_state/days/*"))) < 20
    end(cluster.workers[0])
    assert job.wait(240) == 0, cluster.log()
    assert "Lost " in cluster.log()
    assert table_files(output) == table_files(days.warehouse)


def test_tasks_get_the_drivers_settings_and_files_and_fail_when_their_day_does(cluster, s3, tmp_path):
    days = Simulated(tmp_path, "days = 5\nsymbols = ['A', 'B']").run("")
    s3.upload(tmp_path / "trades", "spark trades/")
    pipeline = tmp_path / "shipped.toml"
    pipeline.write_text("[input]\npaths = 's3://market/spark trades'\n[output]\npath = 's3://market/spark'")
    # As in cluster mode, each process finds the files only in its own working folder.
    words = ["/nowhere/shipped.toml", "--binary", BINARY, "--force"]
    leadlag("run", pipeline, env=s3.env)
    with Proxy(s3.port) as proxy:
        passing = ["forbid"]

        def choose(_, path):
            if "trades/2014-01-07" in path and passing:
                return passing.pop()
            return "forbid" if "trades/2014-01-06" in path else None

        proxy.choose = choose
        job = cluster.submit(*words, before=["--files", pipeline], more=variables(proxy.server_port))
        assert job.wait(240) == 1, cluster.log()
    errors = [line for line in cluster.log().splitlines() if line.startswith("error: ")]
    assert errors and all("2014-01-06" in error for error in errors)
    # Three of the lasting failure's four attempts, and the passing one's first.
    assert cluster.log().count("Lost task") == 4
    stored = {path: data for path, data in s3.files("spark/").items() if is_repeatable(path)}
    assert stored == table_files(days.warehouse)
    query = "SELECT DISTINCT date FROM provenance WHERE run = 1"
    assert leadlag("sql", "s3://market/spark", query, "--format", "csv", env=s3.env).stdout == "date\n2014-01-06\n"


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in LOOPBACK.items():
            patch.setenv(name, value)
        settings = {**SETTINGS, "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("spark"))}
        with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as session:
            yield session


def test_spark_reads_every_table_and_we_read_its_files(spark, everything, warehouses, tmp_path):
    types = {"text": "string", "integer": "bigint", "number": "double", "date": "date", "timestamp": "timestamp"}
    for table, columns in documented().items():
        frame = spark.read.parquet(str(warehouses[table] / table))
        assert frame.dtypes[: len(columns)] == [(name, types[kind]) for name, kind in columns]
        assert frame.count() == rows(warehouses[table], table)
    # INT96 timestamps, Hive folders and marker files.
    spark.read.parquet(str(everything.folder / "trades")).write.partitionBy("symbol").parquet(str(tmp_path / "trades"))
    inputs = ["--input", tmp_path / "trades", "--input", everything.folder / "quotes.parquet"]
    leadlag("run", everything.pipeline, *inputs, "--output", tmp_path / "out", "--shard", "1/1")
    ours = table_files(everything.warehouse)
    assert table_files(tmp_path / "out" / "grid") == table_files(everything.warehouse / "grid") != {}
    fits = Path("fits/year=2013/2013-12-26.parquet")
    assert (tmp_path / "out" / fits).read_bytes() == ours[fits]


def test_format_1_takes_new_days_and_reads_as_one_table(spark, tmp_path):
    days = Simulated(tmp_path, "days = 2\nstart = '2015-01-05'\nsymbols = ['A', 'B']\nmissing = 0.2")
    shutil.copytree(PROJECT / "tests/fixtures/format-1", tmp_path, dirs_exist_ok=True)
    leadlag("run", days.pipeline)
    leadlag("verify", days.warehouse)
    for table in days.tables():
        duck = duckdb.sql(f"FROM '{days.warehouse}/{table}/**/*.parquet'")
        frame = spark.read.parquet(str(days.warehouse / table))
        assert len(duck.fetchnumpy()[duck.columns[0]]) == len(frame.collect()) == rows(days.warehouse, table)
        if "year" in frame.columns:
            # The old days have no rows in a table that format 1 lacked.
            years = (
                [2014, 2015]
                if (PROJECT / "tests/fixtures/format-1/warehouse" / table).exists() or table == "provenance"
                else [2015]
            )
            assert sorted(row.year for row in frame.select("year").distinct().collect()) == years, table
