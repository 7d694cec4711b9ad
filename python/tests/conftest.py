"""These run on the installed wheel, with its own `leadlag` command."""

import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

COMMAND = Path(sys.executable).with_name("leadlag")


def command(*words, cwd, code=0):
    ended = subprocess.run([COMMAND, *map(str, words)], cwd=cwd, capture_output=True, text=True, check=False)
    assert ended.returncode == code, ended.stderr
    return ended


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Two simulated days of five banks, with bad prints."""
    folder = tmp_path_factory.mktemp("days")
    (folder / "scenario.toml").write_text("days = 2")
    command("simulate", "scenario.toml", "--output", ".", cwd=folder)
    return folder


@pytest.fixture(scope="session")
def day_file(folder):
    return folder / "trades" / "2014-01-02.parquet"


@pytest.fixture(scope="session")
def day(day_file):
    return pq.read_table(day_file).to_pandas()
