"""A standalone Spark cluster on loopback: the job, and Spark as a reader and a writer."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pyspark
from conftest import BINARY, PROJECT, Simulated, free_port, is_listening, leadlag, table_files, wait_for
from pyspark.sql import SparkSession
from test_readers import documented, rows

TOOLS = Path(pyspark.__file__).parent / "bin"
LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost", "PYSPARK_PYTHON": sys.executable}
SETTINGS = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}


def end(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def test_the_job_survives_a_killed_worker(tmp_path):
    days = Simulated(tmp_path, "days = 24").run("")
    env = {
        **os.environ,
        **LOOPBACK,
        "SPARK_HOME": str(TOOLS.parent),
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    port = free_port()
    master = f"spark://127.0.0.1:{port}"
    with contextlib.ExitStack() as stack:

        def start(name, tool, *words):
            log = stack.enter_context(open(tmp_path / f"{name}.log", "w"))
            process = subprocess.Popen(
                [TOOLS / tool, *map(str, words)], env=env, stdout=log, stderr=log, cwd=tmp_path, start_new_session=True
            )
            stack.callback(end, process)
            return process

        def daemon(name, role, *words):
            return start(
                name,
                "spark-class",
                f"org.apache.spark.deploy.{role}",
                "--host",
                "127.0.0.1",
                "--webui-port",
                free_port(),
                *words,
            )

        daemon("master", "master.Master", "--port", port)
        wait_for(lambda: is_listening(port))
        workers = [
            daemon(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", tmp_path / name, master)
            for name in ("one", "two")
        ]
        settings = {
            **SETTINGS,
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "90s",
        }
        flags = [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
        output = tmp_path / "spark"
        job = start(
            "job",
            "spark-submit",
            "--master",
            master,
            *flags,
            PROJECT / "spark/leadlag_job.py",
            days.pipeline,
            "--binary",
            BINARY,
            "--output",
            output,
        )

        wait_for(lambda: len(list(output.glob("_state/days/*"))) >= 6 or job.poll() is not None, 240)
        assert len(list(output.glob("_state/days/*"))) < 20
        end(workers[0])
        assert job.wait(240) == 0, (tmp_path / "job.log").read_text()
    assert "Lost " in (tmp_path / "job.log").read_text()
    assert table_files(output) == table_files(days.warehouse)


def test_spark_reads_every_table_and_we_read_its_files(everything, tmp_path, monkeypatch):
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)
    types = {"text": "string", "integer": "bigint", "number": "double", "date": "date", "timestamp": "timestamp"}
    builder = SparkSession.builder.master("local[2]").config(map={**SETTINGS, "spark.sql.warehouse.dir": str(tmp_path)})
    with builder.getOrCreate() as spark:
        for table, columns in documented().items():
            frame = spark.read.parquet(str(everything.warehouse / table))
            assert frame.dtypes[: len(columns)] == [(name, types[kind]) for name, kind in columns]
            assert frame.count() == rows(everything.warehouse, table)
        # INT96 timestamps, Hive folders and marker files.
        spark.read.parquet(str(everything.folder / "trades")).write.partitionBy("symbol").parquet(
            str(tmp_path / "trades")
        )
    leadlag("run", everything.pipeline, "--input", tmp_path / "trades", "--output", tmp_path / "out", "--shard", "1/1")
    ours = table_files(everything.warehouse)
    assert table_files(tmp_path / "out" / "grid") == table_files(everything.warehouse / "grid") != {}
    assert (tmp_path / "out/fits/year=2013/2013-12-26.parquet").read_bytes() == ours[
        Path("fits/year=2013/2013-12-26.parquet")
    ]
