"""Loads what is new or corrected in a leadlag warehouse into PostgreSQL.

    pip install "psycopg[binary]" pyarrow
    python recipes/load_postgresql.py warehouse/ postgresql://risk@db/markets

The table `leadlag_loaded` holds the checksum of each file that is in the database. A day's rows and
its checksums change in one transaction, so this is safe to repeat, to interrupt, and to start while
a run is writing. It needs Python 3.9 or later.
"""

from __future__ import annotations

import argparse
import io
import json
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Optional

import psycopg
import pyarrow.csv
import pyarrow.parquet
from psycopg.rows import TupleRow
from psycopg.sql import SQL, Identifier

DDL = Path(__file__).resolve().parents[1] / "schemas/postgresql.sql"
# Any number, as long as every loader takes the same.
LOCK = 0x1EAD1A6
# Times that days are tried while a run keeps changing them.
ROUNDS = 3

Connection = psycopg.Connection[TupleRow]
# None stands for the summary tables.
Day = Optional[date]
Checksums = dict[Day, dict[str, str]]


class Warehouse:
    def __init__(self, binary: str, place: str) -> None:
        self.command = [binary, "sql", place]

    def sql(self, query: str, *flags: str) -> str:
        return subprocess.run([*self.command, query, *flags], stdout=subprocess.PIPE, text=True, check=True).stdout

    def checksums(self, days: list[Day] | None = None) -> Checksums:
        """The checksums of each day's files."""
        found: Checksums = defaultdict(dict)
        query = "SELECT * FROM checksums()" + (f" WHERE {among(days)}" if days else "")
        for row in json.loads(self.sql(query, "--format", "json")):
            day = row["date"] and date.fromisoformat(row["date"])
            found[day][row["table_name"]] = row["checksum"]
        return found


def among(days: list[Day]) -> str:
    return "date IS NULL" if days == [None] else "date IN ({})".format(", ".join(f"'{day}'" for day in days))


def create_tables(database: Connection) -> list[str]:
    """Makes the tables and columns that are not there yet, and returns the tables' names."""
    text = DDL.read_text()
    tables = re.findall(r'CREATE TABLE "(\w+)" \((.*?)\n\);', text, re.DOTALL)
    query = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = current_schema()"
    with database.transaction():
        present = set(database.execute(query))
        for table, columns in tables:
            database.execute(f'CREATE TABLE IF NOT EXISTS "{table}" ()')
            for column, kind in re.findall(r'"(\w+)" ([\w ]+)', columns):
                if (table, column) not in present:
                    database.execute(f'ALTER TABLE "{table}" ADD "{column}" {kind}')
                    if column == "date":
                        database.execute(f'CREATE INDEX ON "{table}" (date)')
        # A view's comment holds its definition, so that it is replaced only when a release changes it.
        for view, name in re.findall(r'(CREATE VIEW "(\w+)".*?;)', text, re.DOTALL):
            if database.execute("SELECT obj_description(to_regclass(%s))", [name]).fetchone() != (view,):
                database.execute(view.replace("CREATE VIEW", "CREATE OR REPLACE VIEW"))
                database.execute(SQL("COMMENT ON VIEW {} IS {}").format(Identifier(name), view))
        database.execute(
            "CREATE TABLE IF NOT EXISTS leadlag_loaded (date date, table_name text, checksum text, UNIQUE (date, table_name))"
        )
    return [table for table, _ in tables]


def copy(warehouse: Warehouse, database: Connection, table: str, condition: str) -> None:
    # Through Parquet, since `leadlag sql` writes CSV for spreadsheets, and would change a symbol such as =A1.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        warehouse.sql(f"SELECT * FROM {table} WHERE {condition}", "--output", str(path))
        with pyarrow.parquet.ParquetFile(path) as rows:
            columns = SQL(", ").join(map(Identifier, rows.schema_arrow.names))
            statement = SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(Identifier(table), columns)
            with database.cursor().copy(statement) as stream:
                for batch in rows.iter_batches():
                    text = io.BytesIO()
                    pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
                    stream.write(text.getvalue())


def load(warehouse: Warehouse, database: Connection, changes: dict[Day, set[str]], stored: Checksums) -> bool:
    """Replaces some days' tables together. It returns False, and changes nothing, if a run changed them meanwhile."""
    with database.transaction():
        for table in sorted(set().union(*changes.values())):
            days = [day for day, tables in changes.items() if table in tables]
            condition = "true" if days == [None] else among(days)
            database.execute(f'DELETE FROM "{table}" WHERE {condition}')
            database.execute(f"DELETE FROM leadlag_loaded WHERE table_name = %s AND {among(days)}", [table])
            copy(warehouse, database, table, condition)
            marks = [(day, table, stored[day][table]) for day in days if table in stored[day]]
            database.cursor().executemany("INSERT INTO leadlag_loaded VALUES (%s, %s, %s)", marks)
        now = warehouse.checksums(list(changes))
        if any(now[day] != stored[day] for day in changes):
            raise psycopg.Rollback
        return True
    return False


def differences(warehouse: Warehouse, database: Connection, tables: list[str]) -> tuple[dict[Day, set[str]], Checksums]:
    """For each day the tables to replace, and the warehouse's checksums."""
    stored = warehouse.checksums()
    loaded: Checksums = defaultdict(dict)
    for day, table, checksum in database.execute("SELECT date, table_name, checksum FROM leadlag_loaded"):
        loaded[day][table] = checksum
    # A day that the warehouse has lost stays here, unless it was only a record of failure.
    failed = {day for (day,) in database.execute("SELECT date FROM fits GROUP BY 1 HAVING every(status = 'failed')")}
    changes = {
        day: {table for table in tables if stored[day].get(table) != loaded[day].get(table)}
        for day in sorted({None, *stored} | failed, key=lambda day: day or date.max)
    }
    return {day: changed for day, changed in changes.items() if changed}, stored


def main() -> int:
    parser = argparse.ArgumentParser(description="Load what is new or corrected in a warehouse into PostgreSQL.")
    parser.add_argument("warehouse", help="a folder or an s3:// URL")
    parser.add_argument("database", nargs="?", default="", help="as psql takes it; the default is its PG variables")
    parser.add_argument("--binary", default="leadlag", help="the leadlag command")
    parser.add_argument("--tables", help="the tables to load, separated by commas; the default is all")
    parser.add_argument("--days", type=int, default=20, help="days in one transaction")
    arguments = parser.parse_args()
    if arguments.days < 1:
        parser.error("--days must be 1 or more")
    warehouse = Warehouse(arguments.binary, arguments.warehouse)

    with psycopg.connect(arguments.database, autocommit=True) as database:
        database.execute("SELECT pg_advisory_lock(%s)", [LOCK])
        known = create_tables(database)
        tables = arguments.tables.split(",") if arguments.tables else known
        if unknown := set(tables) - set(known):
            parser.error(f"no table {unknown.pop()}; the tables are {', '.join(known)}")
        if "covariances" in tables:
            # Without the flags, `usable_covariances` would serve the flagged days.
            tables.append("day_flags")
        count = 0
        for _ in range(ROUNDS):
            changes, stored = differences(warehouse, database, tables)
            dates: list[Day] = [day for day in changes if day]
            batches = [dates[first : first + arguments.days] for first in range(0, len(dates), arguments.days)]
            is_whole = True
            for days in batches + [[None]] * (None in changes):
                if load(warehouse, database, {day: changes[day] for day in days}, stored):
                    count += sum(day is not None for day in days)
                else:
                    is_whole = False
            if is_whole:
                print(f"Days loaded: {count}")
                return 0
    print("error: a run keeps changing the warehouse; load again when it has finished", file=sys.stderr)
    return 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, psycopg.Error) as error:
        sys.exit(f"error: {error}")
    except subprocess.CalledProcessError:
        # leadlag has said why.
        sys.exit(1)
