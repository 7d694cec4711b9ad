"""From a warehouse to an optimiser: tomorrow's long-only portfolio of least variance.

    python optimise.py [WAREHOUSE [BASKET]]

It needs SciPy. Without a warehouse it simulates ten days of five banks.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import leadlag
import numpy as np
from scipy.optimize import nnls  # type: ignore[import-untyped]


def simulated_forecast() -> leadlag.Covariance:
    with tempfile.TemporaryDirectory() as folder:
        scenario, pipeline = Path(folder, "scenario.toml"), Path(folder, "risk.toml")
        scenario.write_text("days = 10")
        command = [sys.executable, "-m", "leadlag", "simulate", str(scenario), "--output", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        pipeline.write_text("[[fit]]\nmodel = 'risk'")
        leadlag.run(pipeline, input=Path(folder, "trades"), output=Path(folder, "warehouse"))
        return leadlag.covariance(Path(folder, "warehouse"))


def main() -> None:
    forecast = leadlag.covariance(sys.argv[1], next(iter(sys.argv[2:]), None)) if sys.argv[1:] else simulated_forecast()
    # With the matrix as R'R, the x >= 0 that minimises |Rx - R'^-1 1| is a multiple of the weights.
    root = np.linalg.cholesky(forecast.matrix).T
    solution, _ = nnls(root, np.linalg.solve(root.T, np.ones(len(root))))
    weights = solution / solution.sum()
    for symbol, weight in zip(forecast.symbols, weights, strict=True):
        print(f"{symbol:12} {weight:6.1%}")
    print(f"Volatility after {forecast.date}: {np.sqrt(252 * weights @ forecast.matrix @ weights):.1%} a year")


if __name__ == "__main__":
    main()
