"""Every DDL file, parsed in its dialect and held against a warehouse's files."""

import pyarrow.parquet as pq
import pytest
import sqlglot
from conftest import PROJECT
from sqlglot import exp
from sqlglot.optimizer.qualify import qualify

DIALECTS = {
    "athena": "athena",
    "bigquery": "bigquery",
    "postgresql": "postgres",
    "snowflake": "snowflake",
    "trino": "trino",
}


def test_every_file_has_a_dialect():
    assert {path.stem for path in (PROJECT / "schemas").glob("*.sql")} == {*DIALECTS, "duckdb"}


@pytest.mark.parametrize("engine", DIALECTS)
def test_the_ddl_describes_the_files(warehouses, engine):
    *tables, usable, forecasts = sqlglot.parse(
        (PROJECT / "schemas" / f"{engine}.sql").read_text(), read=DIALECTS[engine]
    )
    # What sqlglot cannot read, it passes on as a bare command.
    assert all(isinstance(table, exp.Create) and table.kind == "TABLE" for table in tables)
    columns = {
        table.this.this.name.lower(): [column.name.lower() for column in table.this.expressions] for table in tables
    }
    assert sorted(columns) == sorted(warehouses)

    for table in tables:
        name = table.this.this.name.lower()
        file = next((warehouses[name] / name).glob("**/*.parquet"))
        partition = table.find(exp.PartitionedByProperty)
        has_year = engine in ("athena", "trino") and file.parent.name.startswith("year=")
        assert (partition is not None and "year" in partition.sql()) == has_year, name
        assert columns[name] == pq.read_schema(file).names + ["year"] * (has_year and engine == "trino")

    for view in (usable, forecasts):
        assert isinstance(view, exp.Create) and view.kind == "VIEW"
        query = view.expression.transform(
            lambda node: (
                exp.to_identifier(node.name.lower().removeprefix("dataset."))
                if isinstance(node, exp.Identifier)
                else node
            )
        )
        for table in query.find_all(exp.Table):
            table.set("db", None)
        schema = {name: dict.fromkeys(names, "text") for name, names in columns.items()}
        assert (
            qualify(query, schema=schema).named_selects
            == pq.read_schema(next((warehouses["covariances"] / "covariances").glob("**/*.parquet"))).names
        )
