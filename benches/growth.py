"""How time and memory grow when the work is ten times as large."""

import os
import shutil
from pathlib import Path

import text
from engine import baskets
from market import fit, write_market
from real_days import QUERIES, SECTORS, trades
from timing import Ended, leadlag


def show(work: str, small: Ended, large: Ended) -> None:
    time = f"{small.seconds:.2f} s to {large.seconds:.1f} s ({large.seconds / small.seconds:.1f}×)"
    print(f"| {work} | {time}, {small.megabytes:.0f} MB to {large.megabytes:.0f} MB | | |", flush=True)


def growth_of_text(folder: Path) -> None:
    def of_trades(rows: int) -> list[Ended]:
        plain = folder / "EQY_US_ALL_TRADE_20240305"
        paths = [plain, text.write_taq(plain, text.TRADES, rows, 500)]
        ended = [text.run(path, baskets(50, 10), "model = 'realized'") for path in paths]
        for path in paths:
            path.unlink()
        return ended

    def of_quotes(rows: int) -> Ended:
        packed = text.write_taq(folder / "SPLITS_US_ALL_BBO_S_20240305", text.QUOTES, rows, 100)
        return text.run(packed, baskets(10, 10), text.MID_QUOTE_GRIDS)

    works = ["7 to 70 million trades as Daily TAQ text", "the same, gzipped"]
    for work, small, large in zip(works, of_trades(7_000_000), of_trades(70_000_000), strict=True):
        show(work, small, large)
    show("10 to 100 million gzipped TAQ quotes", of_quotes(10_000_000), of_quotes(100_000_000))


def growth_of_markets(folder: Path) -> None:
    def of(size: int, keys: str) -> Ended:
        write_market(folder / "day.parquet", size, shares=(0.004, 0.26))
        return fit(folder, folder / "day.parquet", keys)

    risk = "model = 'risk'"
    show("`risk` and its forecast, from 1,200 to 12,000 symbols", of(1200, risk), of(12_000, risk))

    def self_join(size: int) -> Ended:
        write_market(folder / "day.parquet", size)
        shutil.rmtree(folder / "out")
        (folder / "grid.toml").write_text(
            "[baskets]\nmarket = ['*']\n[[fit]]\nmodel = 'risk'\nmin_observations = 100000\n"
            "[output]\npath = 'out'\nextra = ['grid']"
        )
        leadlag("run", folder / "grid.toml", "--input", folder / "day.parquet")
        return leadlag("sql", folder / "out", QUERIES["a self-join on time"].replace("'GE'", "'S0'"), "--jobs", 2)

    show("a self-join, from 1 to 10 million rows", self_join(200), self_join(2000))


def growth_of_fits(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| the growth of fits | needs LEADLAG_DATA | | |")
    stocks = ",".join(SECTORS[name] for name in ("oil", "insurers", "machines", "chips")).split(",")

    def of(size: int, keys: str) -> Ended:
        shutil.rmtree(folder / "out", ignore_errors=True)
        (folder / "p.toml").write_text(f"[[fit]]\n{keys}\n[output]\npath = 'out'")
        flags = ("--symbols", ",".join(stocks[:size]), "--shard", "1/1", "--jobs", 1)
        return leadlag("run", folder / "p.toml", "--input", trades(), *flags)

    mla, pairs = "model = 'mla'", "model = 'mla'\npairwise = true"
    show("`mla`, from 3 to 30 real stocks", of(3, mla), of(30, mla))
    show("`mla`, from 45 to 465 pairs", of(10, pairs), of(31, pairs))
    for model in ("mla", "score_driven"):
        keys = f"model = '{model}'"
        short = of(10, f"{keys}\nwindow = ['09:30', '10:09']")
        show(f"`{model}` on ten real stocks, from 39 to 390 minutes", short, of(10, keys))
