"""Runs a leadlag pipeline on Spark: each day is one task, which runs the binary.

    spark-submit spark/leadlag_job.py /shared/pipeline.toml [--binary PATH] [--output DIR]

Spark does the scheduling and the retries. The binary, the pipeline file, the input and the
warehouse must be at the same paths on every executor, or on S3. The exit code is leadlag's.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from pyspark.sql import SparkSession

PARTLY_FAILED = 1


def run_day(command: list[str], day: str) -> list[str]:
    """Fits one day and returns its errors. It raises, so that Spark retries, if the day was not written."""
    # With --shard a run does not summarise.
    flags = ["--from", day, "--to", day, "--shard", "1/1", "--jobs", "1", "--format", "json"]
    ended = subprocess.run([*command, *flags], stdout=subprocess.PIPE, text=True, check=False)
    if ended.returncode not in (0, PARTLY_FAILED):
        raise RuntimeError(f"leadlag ended with {ended.returncode} on {day}")
    summary = json.loads(ended.stdout)
    errors: list[str] = summary["errors"]
    if summary["days_run"] + summary["days_up_to_date"] == 0:
        raise RuntimeError(f"{day} was not written: {errors}")
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description="Run a leadlag pipeline on Spark.")
    parser.add_argument("pipeline", type=Path)
    parser.add_argument("--binary", default="leadlag", help="the leadlag binary, on every machine")
    parser.add_argument("--output", help="the warehouse, in place of the pipeline file's")
    parser.add_argument("--force", action="store_true", help="fit again what is up to date")
    parser.add_argument("--from", dest="first", metavar="DATE")
    parser.add_argument("--to", dest="last", metavar="DATE")
    arguments = parser.parse_args()

    target = [str(arguments.pipeline.resolve())]
    if arguments.output:
        is_remote = "://" in arguments.output
        target += ["--output", arguments.output if is_remote else str(Path(arguments.output).resolve())]
    command = [arguments.binary, "run", *target, *(["--force"] if arguments.force else [])]
    span = [
        word for flag, date in (("--from", arguments.first), ("--to", arguments.last)) if date for word in (flag, date)
    ]

    plan = subprocess.run(
        [*command, *span, "--dry-run", "--format", "json"], stdout=subprocess.PIPE, text=True, check=False
    )
    if plan.returncode != 0:
        return plan.returncode
    planned = json.loads(plan.stdout)
    days = sorted(planned.get("planned", {}))
    errors: list[str] = planned["errors"]
    if days:
        # The first day runs here and saves the index of the input, so that no task builds it again.
        errors += run_day(command, days.pop(0))
    if days:
        spark = SparkSession.builder.appName("leadlag").getOrCreate()
        errors += spark.sparkContext.parallelize(days, len(days)).flatMap(lambda day: run_day(command, day)).collect()
        spark.stop()

    for error in sorted(set(errors)):
        print(f"error: {error}", file=sys.stderr)
    summarised = subprocess.run([arguments.binary, "summarise", *target], check=False)
    return max(summarised.returncode, PARTLY_FAILED if errors else 0)


if __name__ == "__main__":
    sys.exit(main())
