"""schemas/duckdb.sql on real warehouses."""

import duckdb
import pyarrow.parquet as pq
import pytest
from conftest import PROJECT, Simulated, leadlag
from test_readers import documented


def connect(warehouse):
    connection = duckdb.connect()
    connection.execute((PROJECT / "schemas/duckdb.sql").read_text().replace("WAREHOUSE", str(warehouse)))
    return connection


def assert_same(connection, warehouse, folder):
    for table in [*documented(), "usable_covariances"]:
        leadlag("sql", warehouse, f"SELECT * FROM {table}", "--output", folder / "rows.parquet")
        ours, theirs = connection.read_parquet(str(folder / "rows.parquet")), connection.table(table)
        assert (theirs.columns, theirs.types) == (ours.columns, ours.types), table
        assert len(theirs) == len(ours) and len(theirs.except_(ours)) == 0, table


def test_every_table_is_as_leadlag_sql_gives_it(everything, tmp_path):
    connection = connect(everything.warehouse)
    assert_same(connection, everything.warehouse, tmp_path)
    symbols = "SELECT count(DISTINCT symbol_a) FROM usable_covariances WHERE fit = 'risk' GROUP BY date ORDER BY date"
    assert [count for (count,) in connection.sql(symbols).fetchall()] == [3, 2, 3, 3, 3, 3, 3, 3]


def test_a_table_without_files_is_empty_until_it_has_some(tmp_path):
    days = Simulated(tmp_path, "days = 2\nsymbols = ['A', 'B']")
    second = max((tmp_path / "trades").iterdir())
    trades = pq.read_table(second)
    second.unlink()
    days.run("[[fit]]\nmodel = 'risk'")
    assert "day_flags" not in days.tables()
    connection = connect(days.warehouse)
    assert_same(connection, days.warehouse, tmp_path)

    pq.write_table(trades.sort_by("timestamp")[: len(trades) // 2], second)
    leadlag("run", days.pipeline, code=1)
    assert_same(connection, days.warehouse, tmp_path)
    assert [len(connection.table(name)) for name in ("day_flags", "covariances", "usable_covariances")] == [1, 8, 4]


def test_a_mistyped_path_is_an_error(tmp_path):
    with pytest.raises(duckdb.IOException):
        connect(tmp_path)
