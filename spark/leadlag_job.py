"""Runs a leadlag pipeline on Spark: each day is one task, which runs the binary.

    spark-submit spark/leadlag_job.py /shared/pipeline.toml [--binary PATH] [--output DIR]

Spark does the scheduling and the retries. The input and the warehouse must be on S3, or at the
same paths on every machine. So must the binary and the pipeline file, unless --files ships them.
The exit code is leadlag's. It needs Python 3.9 or later.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyspark import SparkContext, SparkFiles, TaskContext

PARTLY_FAILED = 1
# The driver's variables that tasks get, where their executor has none of its own.
SETTINGS = re.compile(
    r"LEADLAG_S3_.*|AWS_((DEFAULT_)?REGION|ENDPOINT.*|ALLOW_HTTP|VIRTUAL_HOSTED.*|SERVER_SIDE.*|SSE_.*)"
)
CREDENTIALS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_PROFILE")


def on_this_machine(path: str) -> str:
    """A file of the driver's, or else the copy that --files has shipped."""
    name = Path(path).name
    shipped = [name, SparkFiles.get(name)] if TaskContext.get() else [name]
    found = next((place for place in [path, *shipped] if Path(place).is_file()), None)
    if found is None:
        raise FileNotFoundError(f"{path} is not on this machine; put it on a shared disk, or ship it with --files")
    return str(Path(found).absolute())


@dataclass(frozen=True)
class Leadlag:
    binary: str
    pipeline: str
    flags: list[str]
    variables: dict[str, str]

    def call(self, command: str, *flags: str) -> subprocess.CompletedProcess[str]:
        binary = shutil.which(self.binary) or on_this_machine(self.binary)
        if not os.access(binary, os.X_OK):
            os.chmod(binary, 0o755)
        # Half of one set of credentials must not meet half of another.
        has_credentials = any(name in os.environ for name in CREDENTIALS)
        given = {name: value for name, value in self.variables.items() if not (has_credentials and name in CREDENTIALS)}
        words = [binary, command, on_this_machine(self.pipeline), *self.flags, *flags]
        return subprocess.run(words, stdout=subprocess.PIPE, text=True, env={**given, **os.environ}, check=False)

    def run(self, *flags: str) -> dict[str, Any] | None:
        """A run's summary; None if it could not start."""
        ended = self.call("run", *flags, "--format", "json")
        return json.loads(ended.stdout) if ended.returncode in (0, PARTLY_FAILED) else None

    def run_day(self, day: str, flags: list[str]) -> list[str]:
        # With --shard a run does not summarise.
        summary = self.run("--from", day, "--to", day, "--shard", "1/1", "--jobs", "1", *flags)
        return summary["errors"] if summary else [f"{day}: leadlag could not run; its log says why"]


def task(leadlag: Leadlag, day: str, flags: list[str], known: list[str], attempts: int) -> list[str]:
    """A day's errors. It fails for a new one, so that Spark tries again, but not on its last attempt,
    which would end all the other days too."""
    errors = leadlag.run_day(day, flags)
    context = TaskContext.get()
    if set(errors) - set(known) and context and context.attemptNumber() + 1 < attempts:
        raise RuntimeError("; ".join(errors))
    return errors


def attempts_of(spark: SparkContext) -> int:
    if local := re.fullmatch(r"local(?:\[[^,]*(?:,\s*(\d+))?\])?", spark.master or ""):
        return int(local[1] or 1)
    return int(spark.getConf().get("spark.task.maxFailures", "4"))


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Run a leadlag pipeline on Spark.")
    parser.add_argument("pipeline", type=Path)
    parser.add_argument("--binary", default="leadlag", help="the leadlag binary")
    parser.add_argument("--output", help="the warehouse, in place of the pipeline file's")
    parser.add_argument("--force", action="store_true", help="fit again what is up to date")
    parser.add_argument("--from", dest="first", metavar="DATE")
    parser.add_argument("--to", dest="last", metavar="DATE")
    parser.add_argument("--keep-credentials", action="store_true", help="do not send the driver's AWS keys to tasks")
    return parser.parse_args()


def work(spark: SparkContext, arguments: argparse.Namespace) -> int:
    output = arguments.output
    leadlag = Leadlag(
        binary=os.path.abspath(arguments.binary) if os.sep in arguments.binary else arguments.binary,
        pipeline=str(arguments.pipeline.absolute()),
        flags=["--output", output if "://" in output else os.path.abspath(output)] if output else [],
        variables={},
    )
    ends = (("--from", arguments.first), ("--to", arguments.last))
    span = [word for flag, date in ends if date for word in (flag, date)]
    force = ["--force"] if arguments.force else []
    plan = leadlag.run(*span, *force, "--dry-run")
    if plan is None:
        return 2
    days = sorted([*plan.get("planned", {}), *plan.get("to_tidy", [])])
    known: list[str] = plan["errors"]
    errors = list(known)
    if days:
        # The first day runs here and saves the index of the input, so that no task builds it again.
        first_errors = leadlag.run_day(days[0], force)
        days = days if set(first_errors) - set(known) else days[1:]
    if days:
        credentials = () if arguments.keep_credentials else CREDENTIALS
        sent = {name: value for name, value in os.environ.items() if SETTINGS.fullmatch(name) or name in credentials}
        remote = replace(leadlag, variables=sent)
        attempts = attempts_of(spark)
        results = (
            spark.parallelize(days, len(days)).map(lambda day: task(remote, day, force, known, attempts)).collect()
        )
        errors += [error for result in results for error in result]
        # An executor that has its own disk at the warehouse's path reports success, and writes there.
        left = (leadlag.run(*span, "--dry-run") or {}).get("planned", {})
        if lost := [day for day, result in zip(days, results) if day in left and not result]:
            errors.append(
                f"{len(lost)} days from {lost[0]} on are not in the warehouse; do all machines see the same one?"
            )

    for error in sorted(set(errors)):
        print(f"error: {error}", file=sys.stderr)
    summarised = leadlag.call("summarise")
    print(summarised.stdout, end="")
    return max(summarised.returncode, PARTLY_FAILED if errors else 0)


def main() -> int:
    arguments = read_arguments()
    # Also on a night with nothing to do: YARN fails a job that never starts a context.
    with SparkContext(appName="leadlag") as spark:
        return work(spark, arguments)


if __name__ == "__main__":
    sys.exit(main())
