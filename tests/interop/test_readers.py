"""Other engines read every table with the types that schemas/ gives."""

import re
import shutil

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from conftest import PROJECT, leadlag


def documented():
    """Each table's (column, type)."""
    sections = (PROJECT / "schemas/README.md").read_text().split("\n## ")[1:]
    return {
        section.split("\n")[0]: re.findall(r"^\| `(\w+)` \| (\w+) \|", section, re.MULTILINE) for section in sections
    }


def rows(warehouse, table):
    return int(leadlag("sql", warehouse, f"SELECT count(*) FROM {table}", "--format", "csv").stdout.split()[1])


def test_duckdb_polars_and_pyarrow(warehouses):
    assert sorted(warehouses) == sorted(documented())
    types = {
        "text": ("VARCHAR", pl.String, pa.string()),
        "integer": ("BIGINT", pl.Int64, pa.int64()),
        "number": ("DOUBLE", pl.Float64, pa.float64()),
        "date": ("DATE", pl.Date, pa.date32()),
        "timestamp": ("TIMESTAMP WITH TIME ZONE", pl.Datetime("us", "UTC"), pa.timestamp("us", "UTC")),
    }
    for table, columns in documented().items():
        folder = warehouses[table] / table
        duck, polars, arrow = (
            duckdb.sql(f"FROM '{folder}/**/*.parquet'"),
            pl.read_parquet(folder),
            pq.read_table(folder),
        )
        assert len(duck) == len(polars) == len(arrow) == rows(warehouses[table], table) > 0
        for place, (name, kind) in enumerate(columns):
            assert duck.columns[place] == polars.columns[place] == arrow.column_names[place] == name
            assert (str(duck.types[place]), polars.dtypes[place], arrow.schema.types[place]) == types[kind]
            assert kind != "number" or polars[name].is_finite().all()


def test_the_documented_queries_select_whole_days(everything, tmp_path):
    warehouse = shutil.copytree(everything.warehouse, tmp_path / "warehouse")
    section = (PROJECT / "docs/downstream.md").read_text().split("## Whole days")[1].split("\n## ")[0]
    queries = re.findall(r"```sql\n(.*?)```", section.replace("'warehouse/", f"'{warehouse}/"), re.DOTALL)

    def days():
        return [len(duckdb.sql(query).select("date").distinct()) for query in queries]

    assert days() == [8, 8]
    (warehouse / "fits/year=2014/2014-01-02.parquet").unlink()
    (warehouse / "_state/days/2014-01-03.json").rename(warehouse / "_state/pending/2014-01-03.json")
    assert days() == [7, 6]


def test_the_postgresql_ddl_takes_our_csv_and_parquet(everything, tmp_path):
    connection = duckdb.connect()
    connection.execute((PROJECT / "schemas/postgresql.sql").read_text())
    for table in documented():
        for ending in ("csv", "parquet"):
            leadlag("sql", everything.warehouse, f"SELECT * FROM {table}", "--output", tmp_path / f"{table}.{ending}")
            connection.sql(f"COPY {table} FROM '{tmp_path}/{table}.{ending}'" + " (HEADER)" * (ending == "csv"))
        assert len(connection.table(table)) == 2 * rows(everything.warehouse, table)
    usable = connection.sql("SELECT DISTINCT * FROM usable_covariances")
    assert len(usable) == rows(everything.warehouse, "usable_covariances") > 0
