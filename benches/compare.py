"""Prints the table of docs/performance.md. Run it through benches/compare."""

import os
import platform
import sys
import tempfile
from pathlib import Path

import bindings
import engine
import estimators
import growth
import leads
import market
import real_days
import text

GROUPS = {
    group.__name__: group
    for group in (
        real_days.real_fits,
        estimators.kernel,
        estimators.inference,
        estimators.risk,
        estimators.lead_search,
        bindings.python,
        engine.reading,
        engine.quotes,
        text.text,
        market.market,
        market.bars,
        market.forecasts,
        market.tape,
        leads.leads,
        leads.repeatability,
        real_days.real_sql,
        engine.sharding,
        engine.nightly,
        estimators.thin,
        engine.report,
        estimators.large,
        growth.growth_of_text,
        growth.growth_of_markets,
        growth.growth_of_fits,
    )
}


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())


def main() -> None:
    chosen = sys.argv[1:] or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"unknown group {unknown.pop()}; the groups are {', '.join(GROUPS)}")
    print(f"{processor()}, {os.cpu_count()} cores\n")
    print("| work | measured | target | met |\n|---|---|---|---|")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            GROUPS[name](Path(folder))


if __name__ == "__main__":
    main()
