import json
import shutil
import subprocess
import sys
from pathlib import Path

import leadlag
import pytest
from conftest import command


def tables(warehouse):
    """All but `provenance`, which holds the time of writing."""
    files = {path.relative_to(warehouse): path for path in warehouse.glob("[!_]*/**/*.parquet")}
    return {name: path.read_bytes() for name, path in files.items() if name.parts[0] != "provenance"}


def test_run_writes_the_command_lines_tables(folder, tmp_path):
    printed = command("run", folder / "pipeline.toml", "--output", "theirs", "--format", "json", cwd=tmp_path).stdout
    outcome = leadlag.run(folder / "pipeline.toml", output=tmp_path / "ours")
    assert outcome.keys() == json.loads(printed).keys() and outcome["fits"] == {"converged": 8}
    assert tables(tmp_path / "ours") == tables(tmp_path / "theirs") != {}
    assert leadlag.run(folder / "pipeline.toml", output=tmp_path / "ours", last="2014-01-02")["days_up_to_date"] == 1
    assert leadlag.sql(tmp_path / "ours", "SELECT count(*) AS fits FROM fits").to_pylist() == [{"fits": 8}]
    verdicts = leadlag.verdicts(tmp_path / "ours").to_pandas()
    assert next(iter(outcome)) == "verdicts" and sorted(verdicts.symbol) == ["BAC", "C", "GS", "JPM", "MS"]
    assert verdicts.seconds_ahead.is_monotonic_decreasing and len(leadlag.verdicts(tmp_path / "ours", "2013")) == 0
    with pytest.raises(leadlag.UsageError, match="did you mean"):
        leadlag.sql(tmp_path / "ours", "SELECT * FROM leader")


def test_a_bad_file_raises_after_the_rest_is_written(day_file, tmp_path):
    (tmp_path / "trades").mkdir()
    shutil.copy(day_file, tmp_path / "trades")
    (tmp_path / "trades" / "2014-01-03.parquet").write_bytes(day_file.read_bytes()[:5000])
    with pytest.raises(leadlag.RunError, match="2014-01-03.parquet.*damaged") as raised:
        leadlag.run(input=tmp_path / "trades", output=tmp_path / "w", symbols=["C", "GS"])
    assert raised.value.outcome["fits"]["converged"] == 4


def test_the_demo_runs(tmp_path):
    assert "GS leads" in command("demo", cwd=tmp_path).stdout
    assert (tmp_path / "leadlag-demo" / "report.html").exists()


def test_the_example_draws_its_plot(tmp_path):
    subprocess.run([sys.executable, Path(__file__).parents[1] / "examples/plot.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "correlograms.png").read_bytes().startswith(b"\x89PNG")
