"""A fit from Python beside the same fit in Rust."""

import subprocess
import sys
from pathlib import Path

from timing import leadlag, line, measure, medians, models

FROM_PYTHON = """
import sys, time, leadlag, pyarrow.parquet
trades = pyarrow.parquet.read_table(sys.argv[1])
start = time.perf_counter()
leadlag.fit(trades, sys.argv[2], jobs=1)
print(time.perf_counter() - start)
"""


def python(folder: Path) -> None:
    project = Path(__file__).parents[1]
    subprocess.run([project / "python/build"], check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "site"]
    subprocess.run([*install, *project.glob("dist/leadlag-*.whl")], check=True, capture_output=True)
    (folder / "day.toml").write_text(f"days = 1\nsymbols = {list('ABCDEFGHIJ')}")
    leadlag("simulate", folder / "day.toml", "--output", folder)
    (day,) = folder.glob("trades/*.parquet")
    for model in ("mla", "risk"):
        rust, ours = medians(
            lambda model=model: models("frame", day, f"[[fit]]\nmodel = '{model}'")["seconds"],
            lambda model=model: float(
                measure(sys.executable, "-c", FROM_PYTHON, day, model, PYTHONPATH=str(folder / "site")).out
            ),
            rounds=15,
        )
        measured = f"{ours / rust:.2f}× the same in Rust ({ours * 1e3:.0f} ms)"
        line(f"`{model}` on ten symbols from Python", measured, "1.1×", ours <= 1.1 * rust)
