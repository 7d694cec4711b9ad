"""From a data frame to a plot: who leads, and how the stocks move together.

    python plot.py [DAY.parquet]

It needs pandas and matplotlib. Without a file it simulates a day of five banks, in which GS leads.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import leadlag
import matplotlib.pyplot as plt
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

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    lags = leads.table("correlograms").to_pandas()
    for (leader, follower), rows in lags[lags.leader == leads.symbols[0]].groupby(["leader", "follower"]):
        if leader != follower:
            left.plot(rows.lag_seconds, rows.correlation, label=follower)
    left.set(title=f"After a move of {leads.symbols[0]}", xlabel="seconds later", ylabel="correlation")
    left.legend()
    figure.colorbar(right.imshow(risk.correlation, vmin=-1, vmax=1, cmap="RdBu"))
    right.set_xticks(range(len(risk.symbols)), risk.symbols)
    right.set_yticks(range(len(risk.symbols)), risk.symbols)
    right.set_title("Correlations")
    figure.savefig("leadlag.png")
    print("\nWrote leadlag.png")


if __name__ == "__main__":
    main()
