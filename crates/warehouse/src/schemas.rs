//! Generates `schemas/`. `UPDATE_SCHEMAS=1 cargo test --release schemas` rewrites it.

use std::path::Path;

use super::columns::Column;
use super::tables::{self, Layout, Table, View};

struct Dialect {
    file: &'static str,
    quote: char,
    /// The engine's names for text, integer, number, date and timestamp.
    types: [&'static str; 5],
    create: &'static str,
    /// What follows the columns; TABLE stands for the table's name.
    ending: &'static str,
    /// Where the engine reads the `year=` folders: the last column and the ending of a daily table.
    partitioned: Option<[&'static str; 2]>,
    note: &'static str,
}

const DIALECTS: [Dialect; 5] = [
    Dialect {
        file: "athena.sql",
        quote: '`',
        types: ["string", "bigint", "double", "date", "timestamp"],
        create: "CREATE EXTERNAL TABLE",
        ending: "\nSTORED AS PARQUET\nLOCATION 's3://BUCKET/WAREHOUSE/TABLE/'",
        partitioned: Some([
            "",
            "\nPARTITIONED BY (`year` int)\nSTORED AS PARQUET\nLOCATION 's3://BUCKET/WAREHOUSE/TABLE/'\n\
            TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099')",
        ]),
        note: "Athena. Put in your bucket and folder. Timestamps are in UTC. Projection finds the years by itself.",
    },
    Dialect {
        file: "trino.sql",
        quote: '"',
        types: ["varchar", "bigint", "double", "date", "timestamp(6)"],
        create: "CREATE TABLE",
        ending: "\nWITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/TABLE/')",
        partitioned: Some([
            ",\n  \"year\" integer",
            "\nWITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/TABLE/')",
        ]),
        note: "Trino's Hive connector, with hive.timestamp-precision=MICROSECONDS and hive.parquet.time-zone=UTC; without the second,\n\
            -- timestamps are shifted to the server's zone. Put in your bucket and folder.\n\
            -- At first and in each new year, CALL system.sync_partition_metadata(schema, table, 'ADD') for each daily table.",
    },
    Dialect {
        file: "bigquery.sql",
        quote: '`',
        types: ["STRING", "INT64", "FLOAT64", "DATE", "TIMESTAMP"],
        create: "CREATE TABLE",
        ending: "",
        partitioned: None,
        note: "BigQuery. Set a default dataset, put its name in the views, and load each table's folder as Parquet.",
    },
    Dialect {
        file: "snowflake.sql",
        quote: '"',
        types: ["VARCHAR", "BIGINT", "DOUBLE", "DATE", "TIMESTAMP_LTZ"],
        create: "CREATE TABLE",
        ending: "",
        partitioned: None,
        note: "Snowflake. COPY with USE_LOGICAL_TYPE = TRUE and MATCH_BY_COLUMN_NAME = CASE_INSENSITIVE.",
    },
    Dialect {
        file: "postgresql.sql",
        quote: '"',
        types: ["text", "bigint", "double precision", "date", "timestamptz"],
        create: "CREATE TABLE",
        ending: "",
        partitioned: None,
        note: "PostgreSQL. recipes/load_postgresql.py makes these tables and keeps them up to date.",
    },
];

impl Dialect {
    fn quoted(&self, name: &str, quote: char) -> String {
        let name = if self.file == "snowflake.sql" { name.to_uppercase() } else { name.to_owned() };
        format!("{quote}{name}{quote}")
    }

    fn view(&self, view: &View) -> String {
        // Athena takes backticks in CREATE TABLE, and double quotes everywhere else.
        let quote = if self.file == "athena.sql" { '"' } else { self.quote };
        let quoted = |name: &str| self.quoted(name, quote);
        let query = (view.query)(&quoted);
        // A BigQuery view does not know the default dataset.
        let query = match self.file {
            "bigquery.sql" => {
                query.replace("FROM `", "FROM `DATASET.").replace("JOIN `", "JOIN `DATASET.")
            }
            _ => query,
        };
        format!("\nCREATE VIEW {} AS\n{query};\n", quoted(view.name))
    }

    fn statement(&self, table: &Table) -> String {
        let quoted = |name: &str| self.quoted(name, self.quote);
        let columns: Vec<_> = table
            .columns()
            .iter()
            .map(|column| format!("  {} {}", quoted(column.name), self.types[column.kind as usize]))
            .collect();
        let partitioned = self.partitioned.filter(|_| table.layout == Layout::Daily);
        let [year, ending] = partitioned.unwrap_or(["", self.ending]);
        format!(
            "\n{} {} (\n{}{year}\n){};\n",
            self.create,
            quoted(table.name),
            columns.join(",\n"),
            ending.replace("TABLE", table.name)
        )
    }

    fn text(&self) -> String {
        format!(
            "-- {}\n{}{}",
            self.note,
            tables::public().map(|table| self.statement(table)).collect::<String>(),
            tables::VIEWS.iter().map(|view| self.view(view)).collect::<String>()
        )
    }
}

/// DuckDB reads the files in place, so each table is a view of its folder.
fn duckdb() -> String {
    let view = |table: &Table| {
        let typed = |column: &Column| {
            let kind = ["VARCHAR", "BIGINT", "DOUBLE", "DATE", "TIMESTAMPTZ"][column.kind as usize];
            format!("  NULL::{kind} AS \"{}\"", column.name)
        };
        let names: Vec<_> = table.columns().iter().map(|x| format!("\"{}\"", x.name)).collect();
        // The query without rows gives the columns to a table without files.
        format!(
            "\nCREATE OR REPLACE VIEW \"{0}\" AS SELECT {1} FROM (SELECT\n{2}\nWHERE false UNION ALL BY NAME \
            FROM read_parquet('WAREHOUSE/{0}/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = {3}));\n",
            table.name,
            names.join(", "),
            table.columns().iter().map(typed).collect::<Vec<_>>().join(",\n"),
            table.name != tables::FITS.name
        )
    };
    let derived = |view: View| {
        let query = (view.query)(&|name| format!("\"{name}\""));
        format!("\nCREATE OR REPLACE VIEW \"{}\" AS\n{query};\n", view.name)
    };
    format!(
        "-- DuckDB 2. Put in your warehouse's folder or URL. The views find new files by themselves, and a table without\n\
        -- files is empty. Only `fits` must have some, so that a mistyped path is an error.\n{}{}",
        tables::public().map(view).collect::<String>(),
        tables::VIEWS.map(derived).concat()
    )
}

fn reference() -> String {
    let section = |table: &Table| {
        let files = if table.layout == Layout::Daily { "A file a day." } else { "One file." };
        let row = |column: &Column| {
            format!(
                "| `{}` | {} | {} |\n",
                column.name,
                format!("{:?}", column.kind).to_lowercase(),
                column.about
            )
        };
        let rows: String = table.columns().iter().map(row).collect();
        format!(
            "\n## {}\n\n{} {files}\n\n| column | type | meaning |\n|---|---|---|\n{rows}",
            table.name, table.about
        )
    };
    let start = "# Columns\n\nGenerated from `crates/warehouse/src/tables`, like the DDL beside it. [docs/tables.md](../docs/tables.md) \
        explains the layout, the parameters and the views `usable_covariances` and `forecasts`.\n";
    start.to_owned() + &tables::public().map(section).collect::<String>()
}

#[test]
fn the_schemas_folder_is_up_to_date() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../schemas");
    for (file, text) in DIALECTS
        .iter()
        .map(|dialect| (dialect.file, dialect.text()))
        .chain([("duckdb.sql", duckdb()), ("README.md", reference())])
    {
        if std::env::var_os("UPDATE_SCHEMAS").is_some() {
            std::fs::write(folder.join(file), &text).unwrap();
        }
        assert!(
            std::fs::read_to_string(folder.join(file)).unwrap() == text,
            "schemas/{file} is stale; test with UPDATE_SCHEMAS=1"
        );
    }
}
