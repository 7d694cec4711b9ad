//! A user's CSV or Parquet file, as a table of `leadlag sql`.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, SchemaRef};
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{quoted, read_file};
use leadlag_warehouse::sql::Sql;
use leadlag_warehouse::{rows, tables};

use super::output_file::extension;

pub struct UserTable {
    name: String,
    rows: RecordBatch,
}

impl UserTable {
    /// Reads the tables that arguments of the form NAME=FILE give.
    pub fn read_all(arguments: &[String]) -> Result<Vec<Self>> {
        let mut all: Vec<Self> = Vec::new();
        for argument in arguments {
            let wrong =
                |problem: &str| Error::usage(format!("--table {}: {problem}", quoted(argument)));
            let is_name = |name: &str| {
                name.starts_with(|letter: char| letter.is_ascii_alphabetic())
                    && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
            };
            let Some((name, file)) = argument.split_once('=').filter(|(name, _)| is_name(name))
            else {
                return Err(wrong("write NAME=FILE, with letters, digits and _ in the name"));
            };
            let name = name.to_lowercase();
            let mut ours =
                tables::public().map(|table| table.name).chain(tables::VIEWS.map(|view| view.name));
            if ours.any(|taken| taken == name) || all.iter().any(|table| table.name == name) {
                return Err(wrong("another table has that name; take a new one"));
            }
            let path = Path::new(file);
            let rows = match extension(path).as_str() {
                "parquet" => read_parquet(path),
                "csv" => read_text(path, b','),
                "tsv" => read_text(path, b'\t'),
                _ => Err(wrong("the file's name must end in .csv, .tsv or .parquet")),
            }?;
            all.push(Self { name, rows });
        }
        Ok(all)
    }

    pub fn register(&self, sql: &Sql) -> Result<()> {
        let batch = self.rows.clone();
        let read = move |_, schema: &SchemaRef| rows::project(&batch, schema).map(rows::one_part);
        sql.register(&self.name, self.rows.schema(), vec![None], Arc::new(read))
    }
}

fn unreadable(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::usage(format!("{}: {problem}", path.display()))
}

fn read_parquet(path: &Path) -> Result<RecordBatch> {
    let bytes = std::fs::read(path).map_err(|cause| unreadable(path, cause))?;
    rows::decode("", bytes.into(), None)
        .map_err(|_| unreadable(path, "it is not a whole Parquet file; export it again"))
}

/// The header's names are put in lower case, so that a query need not quote them.
fn read_text(path: &Path, delimiter: u8) -> Result<RecordBatch> {
    let text = read_file(path)?;
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let header = reader.headers().map_err(|cause| unreadable(path, cause))?;
    let names: Vec<String> = header.iter().map(str::to_lowercase).collect();
    if names.len() == 1 && names[0].contains([';', '\t']) {
        return Err(unreadable(
            path,
            "its columns are not separated by commas; save it with commas",
        ));
    } else if names.is_empty()
        || (1..names.len()).any(|index| names[..index].contains(&names[index]))
    {
        return Err(unreadable(path, "its first line must give each column a name of its own"));
    }
    let records = reader.records().collect::<Result<Vec<_>, _>>();
    let records = records.map_err(|cause| unreadable(path, cause))?;
    let column = |(index, name): (usize, &String)| {
        let fields =
            records.iter().map(|record| Some(&record[index]).filter(|field| !field.is_empty()));
        (name.clone(), typed(name, fields.collect()), true)
    };
    RecordBatch::try_from_iter_with_nullable(names.iter().enumerate().map(column))
        .map_err(|cause| unreadable(path, cause))
}

/// A column as integers, numbers or dates, if all its fields are. Symbols and codes such as 0005 stay text.
fn typed(name: &str, texts: StringArray) -> ArrayRef {
    let is_code = |text: &str| matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]);
    let is_text = name.contains("symbol") || texts.iter().flatten().any(is_code);
    let has_times = texts.iter().flatten().any(|text| text.contains(':'));
    let strictly = CastOptions { safe: false, ..CastOptions::default() };
    let kinds = [DataType::Int64, DataType::Float64, DataType::Date32];
    let mut kinds = kinds.iter().filter(|_| !is_text && !has_times);
    let cast = kinds.find_map(|kind| cast_with_options(&texts, kind, &strictly).ok());
    cast.unwrap_or_else(|| Arc::new(texts))
}
