"""From a data frame to figures: who leads, and how the stocks move together.

    python plot.py [TRADES.parquet]

It needs pandas and matplotlib. Without a file it simulates a day of five banks, in which GS leads.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import leadlag
import pandas as pd


def simulated_day() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.toml")
        scenario.write_text("days = 1")
        command = [sys.executable, "-m", "leadlag", "simulate", str(scenario), "--output", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return pd.read_parquet(Path(folder, "trades"))


def main() -> None:
    trades = pd.read_parquet(sys.argv[1]) if len(sys.argv) > 1 else simulated_day()
    leads = leadlag.fit(trades, "mla")
    risk = leadlag.fit(trades, "risk")
    print(leads, risk, sep="\n\n")

    leads.plot().savefig("correlograms.png")
    risk.plot().savefig("correlations.png")
    print(risk.to_pandas("correlation"))
    print("\nWrote correlograms.png and correlations.png")


if __name__ == "__main__":
    main()
