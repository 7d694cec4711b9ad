"""Whole commands on the real S&P 500 day: `mla` on one thread beside statsmodels, and SQL beside DuckDB."""

import os
import statistics
from pathlib import Path

from engine import connect
from estimators import smoother_pass
from timing import leadlag, line, medians, seconds

SECTORS = {
    "banks": "C,JPM,BAC,GS,MS,USB,MER,STI,WFC,WB",
    "oil": "XOM,CVX,COP,OXY,MRO,VLO,HES,DVN,APA,APC",
    "chips": "INTC,TXN,AMAT,ADI,LLTC,BRCM,KLAC,XLNX,ALTR,NSM",
    "insurers": "AIG,MET,PRU,ALL,TRV,HIG,CB,AFL,LNC,PGR",
    "machines": "GE,UTX,BA,CAT,DE,HON,MMM,EMR,ITW,LMT",
}
QUERIES = {
    "a self-join on time": "SELECT b.symbol, corr(a.price, b.price) FROM grid a JOIN grid b ON a.timestamp = b.timestamp WHERE a.symbol = 'GE' GROUP BY 1",
    "`lag` over a window": "SELECT symbol, sum(r * r) FROM (SELECT symbol, ln(price / lag(price) OVER (PARTITION BY symbol ORDER BY timestamp)) AS r FROM grid) GROUP BY 1",
}


def trades() -> Path:
    return Path(os.environ["LEADLAG_DATA"]).resolve() / "sp500_2007.parquet"


def real_fits(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| `mla` on real stocks | needs LEADLAG_DATA | | |")
    peer = smoother_pass()
    thirty = ",".join(SECTORS[name] for name in ("banks", "insurers", "machines"))
    for work, baskets, keys, target in (
        ("a real sector of ten", SECTORS.values(), "", 0.45),
        ("its 45 pairs", SECTORS.values(), "pairwise = true", 0.6),
        ("thirty real stocks, of which one hardly trades", [thirty], "", 12),
    ):
        (folder / "p.toml").write_text(f"[[fit]]\nmodel = 'mla'\n{keys}\n[output]\npath = 'out'")
        flags = ("--input", trades(), "--force", "--shard", "1/1", "--jobs", 1)
        theirs, ours, passes = [peer(), peer()], [], []
        for symbols in baskets:
            ours.append(leadlag("run", folder / "p.toml", "--symbols", symbols, *flags).seconds)
            passes.append(connect().sql(f"SELECT sum(passes) FROM '{folder}/out/fits/*/*.parquet'").fetchall()[0][0])
            theirs.append(peer())
        taken = statistics.median(ours)
        ratio = taken / statistics.median(theirs)
        each = statistics.median(time / count for time, count in zip(ours, passes, strict=True))
        measured = (
            f"{ratio:.2f} passes of {statistics.median(theirs):.2f} s "
            f"({taken:.2f} s; {statistics.median(passes):.0f} of ours, of {each * 1e3:.1f} ms)"
        )
        line(f"`mla`, {work}", measured, f"{target} statsmodels", ratio <= target)


def real_sql(folder: Path) -> None:
    if "LEADLAG_DATA" not in os.environ:
        return print("| SQL over real prices | needs LEADLAG_DATA | | |")
    # The busiest symbols have a million cells among them.
    busiest = connect().sql(f"SELECT symbol FROM '{trades()}' GROUP BY 1 ORDER BY count(*) DESC LIMIT 120").fetchall()
    (folder / "p.toml").write_text("[[fit]]\nmodel = 'risk'\n[output]\npath = 'out'\nextra = ['grid']")
    leadlag("run", folder / "p.toml", "--input", trades(), "--symbols", ",".join(row[0] for row in busiest))
    duck = connect()
    duck.sql(f"CREATE VIEW grid AS FROM '{folder}/out/grid/*/*.parquet'")
    rows = duck.sql("SELECT count(*) FROM grid").fetchall()[0][0]
    for work, query in QUERIES.items():
        theirs, ours = medians(
            lambda query=query: seconds(lambda: duck.sql(query).fetchall()),
            lambda query=query: leadlag("sql", folder / "out", query, "--jobs", 2).seconds,
        )
        measured = f"{ours / theirs:.1f}× DuckDB's time ({ours:.2f} s)"
        line(f"SQL over {rows / 1e6:.1f} million rows of `grid`: {work}", measured, "2×", ours <= 2 * theirs)
