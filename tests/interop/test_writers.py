"""Parquet from any writer gives one grid."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from conftest import Simulated, leadlag

NEW_YORK = "America/New_York"


def grid(path, settings=""):
    pipeline = path.parent / f"{path.name}.toml"
    pipeline.write_text(
        f"[input]\npaths = '{path.name}'\n{settings}\n[[fit]]\nmodel = 'previous_tick'\n[output]\npath = '{path.name}.out'\nextra = ['grid']"
    )
    leadlag("run", pipeline)
    return leadlag("sql", f"{path}.out", "SELECT * FROM grid", "--format", "csv").stdout


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = Simulated(
        tmp_path_factory.mktemp("writers"), "days = 2\nsymbols = ['A', 'B/C']\nmissing = 0.95\nbad_prints = 0.05"
    ).folder
    return pq.read_table(folder / "trades"), grid(folder / "trades")


def replaced(table, **columns):
    return pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **columns})


def local(table):
    return pc.local_timestamp(table["timestamp"].cast(pa.timestamp("us", NEW_YORK)))


def apart(table, time):
    return replaced(table.drop_columns("timestamp"), date=local(table).cast(pa.date32()), time=time)


def since_midnight(table):
    return local(table).cast(pa.time64("us"))


def with_duckdb(select, options="FORMAT parquet"):
    def write(trades, path):
        connection = duckdb.connect()
        connection.register("trades", trades)
        connection.sql(f"SET TimeZone = '{NEW_YORK}'")
        connection.sql(f"COPY (SELECT {select} FROM trades) TO '{path}' ({options})")

    return write


def with_pyarrow(change=lambda table: table, **options):
    return lambda table, path: pq.write_table(change(table), path, **options)


def hive(table, path):
    pq.write_to_dataset(apart(table, since_midnight(table)), path, partition_cols=["date", "symbol"])
    for marker in ["_SUCCESS", ".part-0.crc", "_temporary/0/part-1.parquet", "README.txt"]:
        (path / marker).parent.mkdir(parents=True, exist_ok=True)
        (path / marker).write_text("not trades")


def drifting(table, path):
    path.mkdir()
    old, new = table.slice(0, 3000), table.slice(3000)
    names = {"timestamp": "DT", "symbol": "SYMBOL", "price": "PRICE", "condition": "COND", "correction": "CORR"}
    pq.write_table(
        replaced(old, price=old["price"].cast(pa.float32())).select(list(names)).rename_columns(names),
        path / "old.parquet",
    )
    pq.write_table(
        replaced(new, timestamp=new["timestamp"].cast(pa.int64()), venue=pa.nulls(len(new))), path / "new.parquet"
    )


def listed(table, codes):
    return pa.array(
        [[codes.get(letter, letter) for letter in text.replace(" ", "")] for text in table["condition"].to_pylist()]
    )


def polygon(table):
    nanos = table["timestamp"].cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
    conditions = listed(table, {"@": 0, "F": 14, "I": 37, "T": 12, "Z": 33})
    return pa.table(
        {
            "ticker": table["symbol"],
            "conditions": conditions,
            "correction": table["correction"],
            "price": table["price"],
            "sip_timestamp": nanos,
        }
    )


def clean_rows(table):
    return table.filter(
        pc.and_(pc.equal(table["correction"], 0), pc.invert(pc.match_substring(table["condition"], "Z")))
    )


def databento(table):
    table = clean_rows(table)
    nanos = table["timestamp"].cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).cast(pa.uint64())
    return pa.table(
        {
            "ts_event": nanos,
            "price": pc.round(pc.multiply(table["price"], 1e9)).cast(pa.int64()),
            "symbol": table["symbol"],
        }
    )


def daily_taq(table, path):
    path.mkdir()
    frame = replaced(table, timestamp=local(table)).to_pandas()
    for date, day in frame.groupby(frame.timestamp.dt.strftime("%Y%m%d")):
        columns = {
            "Symbol": day.symbol,
            "Sale Condition": day.condition,
            "Trade Price": day.price,
            "Trade Correction Indicator": day.correction,
        }
        pd.DataFrame({"Time": day.timestamp.dt.strftime("%H%M%S%f").astype(int), **columns}).to_parquet(
            path / f"EQY_US_ALL_TRADE_{date}.parquet"
        )


WRITERS = {
    "pandas": lambda table, path: table.to_pandas().to_parquet(path),
    "pandas index and categories": lambda table, path: (
        table.to_pandas()
        .astype({"symbol": "category", "condition": "category"})
        .set_index(["symbol", "timestamp"])
        .to_parquet(path)
    ),
    "pandas unnamed index": lambda table, path: (
        replaced(table, timestamp=local(table)).to_pandas().set_index("timestamp").rename_axis(None).to_parquet(path)
    ),
    "pandas csv": lambda table, path: table.to_pandas().to_csv(path),
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "polars categories and decimals": lambda table, path: (
        pl.from_arrow(table)
        .cast({"symbol": pl.Categorical, "price": pl.Decimal(38, 18)})
        .with_columns(pl.col("price").round(2))
        .write_parquet(path)
    ),
    "polars time": lambda table, path: pl.from_arrow(apart(table, since_midnight(table))).write_parquet(path),
    "polars csv": lambda table, path: pl.from_arrow(table).write_csv(path),
    "duckdb": with_duckdb("*"),
    "duckdb decimals": with_duckdb(
        "* REPLACE (price::DECIMAL(9, 4) AS price, timestamp::TIMESTAMP::TIMESTAMP_NS AS timestamp)"
    ),
    "duckdb interval": with_duckdb(
        "* EXCLUDE (timestamp), timestamp::DATE AS date, timestamp - timestamp::DATE::TIMESTAMPTZ AS time"
    ),
    "duckdb csv": with_duckdb("*", "FORMAT csv, COMPRESSION gzip"),
    "int96": with_pyarrow(use_deprecated_int96_timestamps=True, store_schema=False),
    "views": with_pyarrow(
        lambda table: replaced(
            table, symbol=table["symbol"].cast(pa.string_view()), condition=table["condition"].cast(pa.large_string())
        )
    ),
    "bytes": with_pyarrow(lambda table: replaced(table, symbol=table["symbol"].cast(pa.binary()))),
    "milliseconds": with_pyarrow(
        lambda table: replaced(
            table,
            timestamp=pc.floor_temporal(table["timestamp"], unit="millisecond").cast(pa.timestamp("ms", "Asia/Tokyo")),
        )
    ),
    "float seconds": with_pyarrow(
        lambda table: replaced(table, timestamp=pc.divide(table["timestamp"].cast(pa.int64()).cast(pa.float64()), 1e6))
    ),
    "duration": with_pyarrow(
        lambda table: apart(table, since_midnight(table).cast(pa.int64()).cast(pa.duration("us")))
    ),
    "small row groups": with_pyarrow(
        lambda table: table.sort_by("symbol"), row_group_size=700, data_page_version="2.0"
    ),
    "hive": hive,
    "drifting": drifting,
    "polygon": with_pyarrow(polygon),
    "alpaca": with_pyarrow(
        lambda table: replaced(table.drop_columns("condition"), conditions=listed(table, {}), tape=table["venue"])
    ),
    "databento": with_pyarrow(databento),
    "daily taq": daily_taq,
    **{codec: with_pyarrow(compression=codec) for codec in ["none", "gzip", "brotli", "lz4", "zstd"]},
}


@pytest.mark.parametrize("writer", WRITERS)
def test_the_grid_is_the_same(simulated, tmp_path, writer):
    table, expected = simulated
    WRITERS[writer](table, tmp_path / "trades")
    assert expected.count("\n") > 4000
    assert grid(tmp_path / "trades").splitlines() == expected.splitlines()


def test_days_mixed_in_every_row_group_give_the_grid_of_daily_files(tmp_path):
    # The clocks change on 9 March.
    Simulated(tmp_path, "days = 8\nstart = '2014-03-05'\nsymbols = ['A', 'B']\nmissing = 0.97")
    table = pq.read_table(tmp_path / "trades")
    mixed = table.take(pc.sort_indices(since_midnight(table)))
    pq.write_table(mixed, tmp_path / "mixed.parquet", row_group_size=len(mixed) // 12)
    expected = grid(tmp_path / "trades").splitlines()
    assert len(expected) > 8000
    assert grid(tmp_path / "mixed.parquet").splitlines() == expected


def test_a_wrong_type_names_the_column(simulated, tmp_path):
    table, _ = simulated
    pq.write_table(replaced(table, price=pc.greater(table["price"], 0)), tmp_path / "flags.parquet")
    message = leadlag("run", "--input", tmp_path / "flags.parquet", "--output", tmp_path / "out", code=2).stderr
    assert "flags.parquet: column `price` cannot be the price: it holds Boolean" in message


def test_row_groups_of_other_symbols_and_days_are_never_read(simulated, tmp_path):
    table, _ = simulated
    first_day = pc.less(pc.day(table["timestamp"]), 3)
    groups = [
        table.filter(pc.and_(pc.equal(first_day, first), pc.equal(table["symbol"], symbol)))
        for symbol in ("A", "B/C")
        for first in (True, False)
    ]
    path = tmp_path / "trades.parquet"
    with pq.ParquetWriter(path, table.schema) as writer:
        for group in groups:
            writer.write_table(group)
    damaged, metadata = bytearray(path.read_bytes()), pq.read_metadata(path)
    for group in (1, 2, 3):
        start = metadata.row_group(group).column(2).dictionary_page_offset
        damaged[start : start + 64] = bytes(64)
    path.write_bytes(damaged)
    run = ["run", "--input", path, "--output", tmp_path / "out", "--symbols", "A"]
    leadlag(*run, "--to", "2014-01-02")
    assert "damaged" in leadlag(*run, code=1).stderr
