"""The estimators beside statsmodels, `lead-lag` and each other."""

import os
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lead_lag import LeadLag
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from timing import Ended, leadlag, line, medians, models, seconds

DAYS = range(1, 6)


def smoother_pass() -> Callable[[], float]:
    """Times statsmodels' smoother on the benchmark day, with the same state."""
    prices = np.full((23400, 10), np.nan)
    for series, (cells, values) in enumerate(models("prices", 10, 1)["prices"]):
        prices[cells, series] = np.array(values) * 1e4
    identity = np.eye(10)
    model = KalmanSmoother(10, 20, 10)
    model.bind(prices)
    model["design"], model["obs_cov"] = np.hstack([identity, 0 * identity]), identity
    model["transition"] = np.block([[identity, 0.1 * identity], [0 * identity, 0.1 * identity]])
    model["selection"], model["state_cov"] = np.vstack([identity, identity]), 0.4 * identity + 0.6
    model.initialize_approximate_diffuse()
    # A pass takes over 1 GB anew. After a pause a virtual machine can need longer for that than for the pass.
    return lambda: min(seconds(model.smooth) for _ in range(3))


def simd_paths() -> list[str]:
    """The processor's best path, and AVX2 alone if it has more."""
    flags = Path("/proc/cpuinfo")
    return ["best", "avx2"] if flags.exists() and "avx512f" in flags.read_text() else ["best"]


def pass_time(fit: dict[str, Any]) -> float:
    """A fit's time over its passes, so with the search's prices work."""
    return float(fit["seconds"] / fit["passes"])


def kernel(_: Path) -> None:
    peer = smoother_pass()
    for simd in simd_paths():
        for model, target in (("mla", 0.3), ("score_driven", 1.2)):
            pairs = [(peer(), models("fit", 10, day, model, LEADLAG_SIMD=simd)) for day in DAYS]
            theirs, fits = statistics.median(pair[0] for pair in pairs), [pair[1] for pair in pairs]
            ours, passes = (statistics.mean(fit[key] for fit in fits) for key in ("seconds", "passes"))
            memory, converged = max(fit["megabytes"] for fit in fits), all(fit["converged"] for fit in fits)
            measured = f"{ours / theirs:.2f} passes ({ours:.2f} s, {passes:.0f} of ours, {memory:.0f} MB)"
            line(
                f"a converged `{model}` fit, {simd}",
                measured,
                f"{target} statsmodels, 200 MB",
                converged and ours <= target * theirs and memory < 200,
            )
            if model == "mla":
                each = statistics.mean(map(pass_time, fits))
                measured = f"{theirs / each:.0f}× faster ({each * 1e3:.1f} ms against {theirs:.2f} s)"
                line(f"one of its passes, {simd}", measured, "100× a statsmodels pass", theirs / each >= 100)


def inference(folder: Path) -> None:
    def mean_time(*task: object, kind: str = "fit") -> float:
        return statistics.mean(models(kind, 10, day, *task)["seconds"] for day in DAYS[:3])

    fit, one_pass = mean_time("mla"), pass_time(models("fit", 10, 1, "mla"))
    each = (mean_time("mla", "standard_errors = 'hessian'") - fit) / one_pass / 165
    line("Hessian errors and tests, 10 symbols", f"{each:.2f} passes a parameter", "2", each <= 2)
    pairs = mean_time("mla", kind="pairs") / fit
    line("all 45 pairs", f"{pairs:.2f} fits of the basket", "2", pairs <= 2)
    regression = mean_time("de_jong_nijman", "max_lag = 15") / fit
    line("`de_jong_nijman`, 45 pairs, 15 lags", f"{regression:.2f} `mla` fits", "1", regression < 1)

    speeds = np.diag(np.linspace(-0.3, 0.7, 12)).tolist()
    (folder / "venues.toml").write_text(
        f"process = 'informed_traders'\ndays = 3\nmissing = 0.8\nsymbols = {[f'X@{venue}' for venue in 'ABCDEFGHIJKL']}\nlead_lag = {speeds}"
    )
    leadlag("simulate", folder / "venues.toml", "--output", folder)

    def run(min_observations: int) -> Ended:
        keys = f"model = 'price_discovery'\nmin_observations = {min_observations}"
        (folder / "pipeline.toml").write_text(f"[input]\npaths = 'trades'\n[baskets]\nx = ['X@*']\n[[fit]]\n{keys}")
        return leadlag("run", folder / "pipeline.toml", "--output", folder / str(min_observations), "--jobs", 1)

    # The second run fits nothing, which leaves the time to read and clean.
    fitted, read = run(100), run(100_000)
    venues = (fitted.seconds - read.seconds) / 3 / mean_time("mla")
    line("`price_discovery`, 12 venues", f"{venues:.2f} `mla` fits", "1", venues <= 1 and "3 converged" in fitted.out)


def large(_: Path) -> None:
    peer = smoother_pass()
    before, fit = peer(), models("fit", 50, 1, "mla")
    ratio = fit["seconds"] / statistics.median([before, peer(), peer()])
    measured = f"{ratio:.0f} passes ({fit['seconds']:.0f} s, {fit['passes']} of ours, {fit['megabytes']:.0f} MB)"
    met = fit["converged"] and ratio <= 60 and fit["megabytes"] < 600
    line("a converged `mla` fit of fifty simulated stocks", measured, "60 statsmodels, 600 MB", met)


def risk(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| `risk` on ten real stocks | needs LEADLAG_DATA | | |")
    trades = Path(os.environ["LEADLAG_DATA"]).resolve() / "sp500_2007.parquet"
    banks = "C,JPM,BAC,GS,MS,USB,MER,STI,WFC,WB"

    def run(model: str) -> Callable[[], float]:
        pipeline = folder / f"{model}.toml"
        pipeline.write_text(f"[[fit]]\nmodel = '{model}'\n[output]\npath = '{model}'")
        flags = ("--input", trades, "--symbols", banks, "--force", "--shard", "1/1", "--jobs", 1)
        return lambda: leadlag("run", pipeline, *flags).seconds

    mla, ours = medians(run("mla"), run("risk"), rounds=5)
    measured = f"{ours / mla:.2f} of `mla`'s time ({ours:.2f} s against {mla:.2f} s)"
    line("`risk` on ten real stocks, with reading", measured, "1", ours <= mla)


def lead_search(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| the lead search | needs LEADLAG_DATA | | |")
    files, lags = sorted(Path(os.environ["LEADLAG_DATA"]).resolve().glob("btc_*.csv")), 600
    (folder / "pipeline.toml").write_text(
        f"[input]\npaths = {[str(file) for file in files]}\nsymbol = '{{file}}'\n[clean]\nspike_threshold = 0\n[market]\ncalendar = 'none'\ntimezone = 'UTC'\nopen = '00:00'\nclose = '24:00'\n"
        f"[[fit]]\nmodel = 'hayashi_yoshida'\nmax_lag = {lags}\n[output]\npath = 'out'"
    )

    series = [pd.read_csv(file, parse_dates=["date"]).groupby("date")["last"].median() for file in files]
    peer = LeadLag(*(np.log(prices).set_axis(prices.index.as_unit("ns")) for prices in series), max_lag=lags)
    theirs = seconds(peer.run_inference)
    assert abs(peer.lead_lag) == 15
    (ours,) = medians(
        lambda: leadlag("run", folder / "pipeline.toml", "--force", "--shard", "1/1", "--jobs", 1).seconds
    )
    line(
        "the lead search on the bitcoin day, ±600 s; ours with reading",
        f"{theirs / ours:.0f}× faster ({ours * 1e3:.0f} ms)",
        "10× PyPI's `lead-lag`",
        theirs / ours >= 10,
    )


def thin(folder: Path) -> None:
    runs = []
    for trades in (76_000, 760_000):
        (folder / "thin.toml").write_text(f"process = 'thin_market'\ntrades = {trades}")
        leadlag("simulate", folder / "thin.toml", "--output", folder / str(trades))
        runs.append(leadlag("run", folder / str(trades) / "pipeline.toml", "--jobs", 2))
    paper, ratio = runs[0], runs[1].seconds / runs[0].seconds
    met = paper.seconds < 120 and paper.megabytes < 500 and all("1 converged" in run.out for run in runs)
    line(
        "`thin_trading`, 73 stocks, seven years",
        f"{paper.seconds:.0f} s, {paper.megabytes:.0f} MB",
        "120 s, 500 MB",
        met,
    )
    line("the same with ten times the trades", f"{ratio:.1f}× as long", "12×", ratio <= 12)
