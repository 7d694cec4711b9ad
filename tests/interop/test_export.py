"""The exported files in pdfLaTeX, librsvg and pandas."""

import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from conftest import leadlag
from scipy.linalg import solve_discrete_lyapunov


def typeset(folder):
    """The text of the PDF that the folder's document compiles to."""
    for figure in folder.glob("*.svg"):
        assert ElementTree.parse(figure).getroot().tag == "{http://www.w3.org/2000/svg}svg"
        subprocess.run(["rsvg-convert", "--format", "pdf", "--output", figure.with_suffix(".pdf"), figure], check=True)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "leadlag.tex"]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert ended.returncode == 0, ended.stdout[-3000:]
    assert "Float too large" not in ended.stdout
    return subprocess.check_output(["pdftotext", folder / "leadlag.pdf", "-"], text=True)


def test_every_kind_of_figure_and_table_compiles(everything, tmp_path):
    leadlag("export", everything.warehouse, "--day", "2014-01-03", "--output", tmp_path)
    text = typeset(tmp_path)
    assert "<b>A&B" in text and "Convert" not in text
    assert text.count("Figure ") == len(list(tmp_path.glob("*.svg"))) > 5
    assert all(len(pd.read_csv(table)) > 0 for table in tmp_path.glob("*.csv"))


def test_the_correlogram_at_the_mean_f_is_scipys(everything, tmp_path):
    leadlag("export", everything.warehouse, "--fit", "mla", "--output", tmp_path)
    query = "SELECT mean FROM parameter_tests WHERE fit = 'mla' AND period = 'all' AND parameter = '{}' ORDER BY row_symbol, column_symbol"
    lead_lag, covariance = (
        everything.column(query.format(name)).reshape(3, 3) for name in ("lead_lag", "efficient_covariance")
    )
    adjustment = np.eye(3) - lead_lag
    stationary = solve_discrete_lyapunov(lead_lag, adjustment @ covariance @ adjustment.T)
    scales = np.sqrt(np.outer(np.diag(stationary), np.diag(stationary)))
    drawn = pd.read_csv(tmp_path / "basket-all-correlograms-data.csv").query("series == 'mla, at the mean F'")
    assert len(drawn) == 3 * 21 and (drawn.low <= drawn.y).all()
    for row in drawn.itertuples():
        first, second = (["<b>A&B", "C", "D"].index(name) for name in row.panel.split(" and "))
        lagged = np.linalg.matrix_power(lead_lag, abs(row.x)) @ stationary / scales
        assert row.y == pytest.approx(lagged[second, first] if row.x >= 0 else lagged[first, second], abs=1e-9)


def test_a_name_is_printed_and_never_obeyed(tmp_path):
    symbols = ["\\input{x}$#%", '[1]^~_"|--', "*Nestlé日本"]
    latin = "".join(map(chr, range(0xA1, 0x180)))
    times = pd.date_range("2024-01-16 09:30", "2024-01-16 16:00", freq="10s")
    generator = np.random.default_rng(1)
    frames = [
        pd.DataFrame({"time": times, "symbol": symbol, "price": 100 + generator.normal(0, 0.02, len(times)).cumsum()})
        for symbol in symbols
    ]
    pd.concat(frames).to_parquet(tmp_path / "day.parquet")
    pipeline = f"[baskets]\n'{latin}' = ['*']\n[[fit]]\nmodel = 'mla'\nstep = '10s'"
    (tmp_path / "p.toml").write_text(pipeline, encoding="utf-8")
    leadlag("run", tmp_path / "p.toml", "--input", tmp_path / "day.parquet", "--output", tmp_path / "w")
    leadlag("export", tmp_path / "w", "--output", tmp_path / "out")
    text = typeset(tmp_path / "out")
    assert "\\input{x}$#%" in text and "[U+65E5][U+672C]" in text
    assert set(pd.read_csv(tmp_path / "out/data-quality-coverage.csv").symbol) == set(symbols)
