"""Vendors' text, plain and gzipped, beside DuckDB reading the same file."""

import gzip
import shutil
from pathlib import Path

from engine import baskets, connect
from timing import Ended, leadlag, line, medians, seconds

# The time of a row as Daily TAQ writes it, from its nanoseconds after midnight.
CLOCK = "printf('%02d%02d%02d%09d', t // 3600000000000, t // 60000000000 % 60, t // 1000000000 % 60, t % 1000000000)"
WALK = "50 + sin(t / 1e12 + symbol)"
TRADES = f"""
    {CLOCK} AS "Time", chr(65 + (hash(row + 3) % 14)::INT) AS "Exchange", 'S' || symbol AS "Symbol",
    ['@   ', '@  I', '@F I', '@F  ', '@  I', '@ Z '][1 + (hash(row + 2) % 51 // 10)::INT] AS "Sale Condition",
    1 + hash(row + 4) % 300 AS "Trade Volume", round({WALK} + hash(row + 1) % 3 / 100, 2)::DOUBLE AS "Trade Price",
    'N' AS "Trade Stop Stock Indicator", '00' AS "Trade Correction Indicator", row AS "Sequence Number",
    hash(row + 5) % 100000 AS "Trade Id", 'C' AS "Source of Trade", NULL AS "Trade Reporting Facility",
    {CLOCK.replace("t %", "(t - t % 1000) %")} AS "Participant Timestamp",
    NULL AS "Trade Reporting Facility TRF Timestamp", hash(row + 6) % 2 AS "Trade Through Exempt Indicator" """
QUOTES = f"""
    {CLOCK} AS "Time", chr(65 + (hash(row + 3) % 8)::INT) AS "Exchange", 'S' || symbol AS "Symbol",
    round({WALK} - hash(row + 1) % 3 / 100, 2)::DOUBLE AS "Bid_Price", 1 + hash(row + 4) % 9 AS "Bid_Size",
    round({WALK} + 0.01 + hash(row + 2) % 3 / 100, 2)::DOUBLE AS "Offer_Price", 1 + hash(row + 5) % 9 AS "Offer_Size",
    'R' AS "Quote_Condition", row AS "Sequence_Number", 'A' AS "National_BBO_Ind", NULL AS "FINRA_BBO_Indicator",
    NULL AS "FINRA_ADF_MPID_Indicator", NULL AS "Quote_Cancel_Correction", 'C' AS "Source_Of_Quote",
    NULL AS "Retail_Interest_Indicator", 0 AS "Short_Sale_Restriction_Indicator", NULL AS "LULD_BBO_Indicator",
    NULL AS "SIP_Generated_Message_Identifier", NULL AS "NBBO_LULD_Indicator",
    {CLOCK.replace("t %", "(t - t % 1000) %")} AS "Participant_Timestamp", NULL AS "FINRA_ADF_Timestamp",
    NULL AS "FINRA_ADF_Market_Participant_Quote_Indicator", NULL AS "Security_Status_Indicator" """
# No series has enough prices to be fitted.
MID_QUOTE_GRIDS = "model = 'local_level'\nprice = 'mid'\nmin_observations = 100000"


def write_taq(path: Path, columns: str, rows: int, symbols: int) -> Path:
    """Writes a day in the order of symbol and time, with its trailer, and returns a gzipped copy."""
    each = rows // symbols
    step = 23_400 * 10**9 // each
    connect().sql(f"""
        COPY (SELECT {columns} FROM (
            SELECT row, row // {each} AS symbol, 34200000000000 + row % {each} * {step} + (hash(row) % {step})::BIGINT AS t
            FROM range({rows}) AS rows(row)))
        TO '{path}' (FORMAT csv, DELIMITER '|')""")
    with path.open("r+") as file:
        separators = file.readline().count("|")
        file.seek(0, 2)
        file.write(f"END|20240305|{rows}{'|' * (separators - 2)}\n")
    packed = path.with_suffix(".gz")
    with path.open("rb") as source, gzip.open(packed, "wb", compresslevel=4) as target:
        shutil.copyfileobj(source, target)
    return packed


def run(path: Path, members: list[list[str]], fit: str) -> Ended:
    """The whole command, from an empty warehouse."""
    shutil.rmtree(path.parent / "out", ignore_errors=True)
    listed = "\n".join(f"basket_{number} = {basket}" for number, basket in enumerate(members))
    pipeline = path.parent / "text.toml"
    pipeline.write_text(f"[input]\npaths = '{path.name}'\n[baskets]\n{listed}\n[[fit]]\n{fit}\n[output]\npath = 'out'")
    return leadlag("run", pipeline, "--jobs", 2)


def beside_duckdb(work: str, path: Path, value: str, members: list[list[str]], fit: str) -> None:
    table = f"read_csv('{path}', delim = '|', header = true, types = {{'Time': 'BIGINT'}}, ignore_errors = true)"
    query = f"CREATE TABLE cells AS SELECT Symbol, Time // 1000000000, {value} FROM {table} GROUP BY ALL"
    theirs, ours = medians(lambda: seconds(lambda: connect().sql(query)), lambda: run(path, members, fit).seconds)
    line(work, f"{ours / theirs:.2f}× DuckDB's time ({ours:.2f} s)", "1×", ours <= theirs)


def text(folder: Path) -> None:
    plain = folder / "EQY_US_ALL_TRADE_20240305"
    packed = write_taq(plain, TRADES, 7_000_000, 500)
    for work, path in (("7 million trades as Daily TAQ text, to `realized`", plain), ("the same, gzipped", packed)):
        beside_duckdb(work, path, 'median("Trade Price")', baskets(50, 10), "model = 'realized'")

    packed = write_taq(folder / "SPLITS_US_ALL_BBO_S_20240305", QUOTES, 10_000_000, 100)
    last = "arg_max((Bid_Price + Offer_Price) / 2, Time)"
    beside_duckdb(
        "10 million gzipped TAQ quotes on 8 venues to mid-quote grids", packed, last, baskets(10, 10), MID_QUOTE_GRIDS
    )
