import subprocess
import sys
from pathlib import Path

import leadlag
import numpy as np
import pytest


def test_covariance_is_the_view_in_the_order_asked_for(folder, tmp_path):
    (tmp_path / "risk.toml").write_text("[[fit]]\nmodel = 'risk'")
    leadlag.run(tmp_path / "risk.toml", input=folder / "trades", output=tmp_path / "w")
    symbols = ["MS", "C", "GS"]
    forecast = leadlag.covariance(tmp_path / "w", basket="all", symbols=symbols)
    rows = leadlag.sql(tmp_path / "w", "SELECT * FROM forecasts WHERE date = '2014-01-03'").to_pandas()
    expected = rows.pivot(index="symbol_a", columns="symbol_b", values="covariance").loc[symbols, symbols]
    np.testing.assert_allclose(forecast, expected, rtol=1e-12)
    assert forecast.symbols == list(forecast.to_pandas().columns) == symbols
    assert leadlag.covariance(tmp_path / "w", date="2014-01-02").days.tolist() == [1] * 5
    with pytest.raises(leadlag.UsageError, match="lacks XYZ"):
        leadlag.covariance(tmp_path / "w", symbols=["C", "XYZ"])


def test_forecast_finds_the_matrix_of_the_returns():
    truth = 1e-4 * np.array([[1, 0.5, 0.2], [0.5, 2, 0.6], [0.2, 0.6, 3]])
    moves = np.random.default_rng(1).multivariate_normal(np.zeros(3), truth / 100, (2000, 100))
    # The matrices see only half of each day.
    matrices = np.einsum("tki,tkj->tij", moves[:, :50], moves[:, :50])
    np.testing.assert_allclose(leadlag.forecast(matrices, moves.sum(1))[200:].mean(0), truth, atol=3e-5)
    np.testing.assert_allclose(leadlag.forecast(matrices)[200:].mean(0), truth / 2, atol=3e-6)
    with pytest.raises(leadlag.UsageError, match="shape"):
        leadlag.forecast(matrices, moves.sum(1)[1:])


def test_a_fit_keeps_the_order_of_its_symbols(day):
    asked, ordered = (leadlag.fit(day, "mla", symbols=symbols) for symbols in (["MS", "C"], ["C", "MS"]))
    assert asked.symbols == asked.covariance_symbols == ["MS", "C"]
    np.testing.assert_array_equal(asked.covariance, ordered.covariance[::-1, ::-1])
    np.testing.assert_array_equal(asked.parameter("net_lead"), ordered.parameter("net_lead")[::-1, ::-1])


def test_the_example_ends_in_a_portfolio():
    example = Path(__file__).parents[1] / "examples/optimise.py"
    assert "a year" in subprocess.run([sys.executable, example], check=True, capture_output=True, text=True).stdout
