//! A table's columns, each rounded for reading and at full precision for CSV.

use arrow::array::{ArrayRef, RecordBatch};
use leadlag_warehouse::records::{Cell, Field};
use serde::Serialize;

use crate::output::aligned;

/// What a column holds, which decides how it is aligned and escaped.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub enum Kind {
    Text,
    Number,
    /// The significance of the column before it.
    Stars,
}

#[derive(Clone, Serialize)]
pub struct Column {
    pub heading: String,
    pub kind: Kind,
    /// The cells as the page and LaTeX show them.
    pub shown: Vec<String>,
    /// The names and cells of its columns in CSV. An interval has two.
    #[serde(skip)]
    pub exact: Vec<(String, Vec<String>)>,
}

/// Every digit of each number. NaN is blank.
fn in_full(values: impl Iterator<Item = f64>) -> Vec<String> {
    let text = |value: f64| match value.abs() {
        size if !size.is_finite() => String::new(),
        size if size > 0.0 && size < 1e-5 => format!("{value:e}"),
        _ => value.to_string(),
    };
    values.map(text).collect()
}

impl Column {
    fn new(heading: &str, kind: Kind, shown: Vec<String>, exact: Vec<String>) -> Self {
        let exact = vec![(heading.replace(' ', "_"), exact)];
        Self { heading: heading.to_owned(), kind, shown, exact }
    }

    fn verbatim(heading: &str, kind: Kind, cells: impl IntoIterator<Item = impl ToString>) -> Self {
        let cells: Vec<String> = cells.into_iter().map(|cell| cell.to_string()).collect();
        Self::new(heading, kind, cells.clone(), cells)
    }

    pub fn text(heading: &str, cells: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::verbatim(heading, Kind::Text, cells)
    }

    pub fn counts(heading: &str, cells: impl IntoIterator<Item = usize>) -> Self {
        Self::verbatim(heading, Kind::Number, cells)
    }

    /// Numbers with the same decimals, enough for `digits` significant digits of the largest.
    pub fn numbers(heading: &str, values: impl Iterator<Item = f64> + Clone, digits: i32) -> Self {
        Self::new(heading, Kind::Number, aligned(values.clone(), digits), in_full(values))
    }

    /// Numbers with four decimals, as p-values are printed.
    pub fn decimals(heading: &str, values: impl Iterator<Item = f64> + Clone) -> Self {
        let shown = |value: f64| if value.is_finite() { format!("{value:.4}") } else { "".into() };
        Self::new(heading, Kind::Number, values.clone().map(shown).collect(), in_full(values))
    }

    pub fn stars(cells: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { heading: String::new(), ..Self::verbatim("stars", Kind::Stars, cells) }
    }

    /// Two columns with the same decimals: the estimates, and their 95% intervals.
    pub fn with_interval(heading: &str, rows: impl Iterator<Item = [f64; 3]> + Clone) -> [Self; 2] {
        let rounded = aligned(rows.clone().flatten(), 2);
        let part = |index: usize| in_full(rows.clone().map(|row| row[index]));
        let interval = |row: &[String]| {
            if row[1].is_empty() { String::new() } else { format!("{} to {}", row[1], row[2]) }
        };
        let estimates = rounded.iter().step_by(3).cloned().collect();
        let intervals = Self {
            heading: "95% interval".to_owned(),
            kind: Kind::Number,
            shown: rounded.chunks(3).map(interval).collect(),
            exact: vec![("ci_low".to_owned(), part(1)), ("ci_high".to_owned(), part(2))],
        };
        [Self::new(heading, Kind::Number, estimates, part(0)), intervals]
    }

    /// The same column under another name in CSV.
    pub fn named(mut self, name: impl ToString) -> Self {
        self.exact[0].0 = name.to_string();
        self
    }

    /// The columns of a query's result. One that is named `stars` holds stars.
    pub fn all_of(batch: &RecordBatch) -> Vec<Self> {
        let fields = batch.schema_ref().fields().iter();
        fields.zip(batch.columns()).map(|(field, cells)| Self::read(field.name(), cells)).collect()
    }

    fn read(name: &str, column: &ArrayRef) -> Self {
        let heading = name.replace('_', " ");
        let cells = (0..column.len()).map(|row| Cell::at(column, row));
        let text = |cell: Cell<'_>| match cell {
            Cell::Null | Cell::Number(_) => String::new(),
            Cell::Text(text) => text.to_owned(),
            Cell::Integer(integer) => integer.to_string(),
            Cell::Date(date) => date.to_string(),
        };
        let number = |cell| if let Cell::Number(number) = cell { number } else { f64::NAN };
        match column.data_type() {
            _ if name == "stars" => Self::stars(cells.map(text)),
            kind if kind.is_floating() => Self::numbers(&heading, cells.map(number), 3),
            kind if kind.is_integer() => Self::verbatim(&heading, Kind::Number, cells.map(text)),
            _ => Self::text(&heading, cells.map(text)),
        }
    }
}

/// The number of rows in a table.
pub fn row_count(columns: &[Column]) -> usize {
    columns.first().map_or(0, |column| column.shown.len())
}
