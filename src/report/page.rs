//! The report's content, as the HTML template takes it. The template escapes all but the charts.

use arrow::array::{ArrayRef, RecordBatch};
use leadlag_core::error::{Error, Result};
use leadlag_warehouse::records::{Cell, Field};
use serde::Serialize;

use super::charts::{Line, colour_of};
use crate::output::aligned;

#[derive(Default, Serialize)]
pub struct Page {
    pub version: &'static str,
    /// The sentences under the title, which say what days are covered.
    pub span: String,
    pub sections: Vec<Section>,
}

#[derive(Default, Serialize)]
pub struct Section {
    pub title: String,
    /// The findings, in sentences, above the figures.
    pub verdicts: Vec<String>,
    pub figures: Vec<Figure>,
}

#[derive(Default, Serialize)]
pub struct Figure {
    pub title: String,
    pub note: String,
    /// Each line's name and colour.
    pub legend: Vec<(String, String)>,
    /// Each chart's caption and SVG.
    pub charts: Vec<(String, String)>,
    /// The header, then the rows.
    pub table: Vec<Vec<String>>,
    pub sql: String,
}

impl Section {
    pub fn figure(
        &mut self,
        title: impl ToString,
        note: impl ToString,
        sql: String,
    ) -> &mut Figure {
        self.figures.push_mut(Figure {
            title: title.to_string(),
            note: note.to_string(),
            sql,
            ..Figure::default()
        })
    }

    /// Adds a query's result as a table, unless it has no rows.
    pub fn table(&mut self, title: &str, note: &str, (sql, batch): (String, RecordBatch)) {
        let shown = |column: &ArrayRef| -> Vec<String> {
            let cells = (0..column.len()).map(|row| Cell::at(column, row));
            let numbers = cells
                .clone()
                .map(|cell| if let Cell::Number(number) = cell { number } else { f64::NAN });
            let text = |(cell, number): (Cell<'_>, String)| match cell {
                Cell::Null | Cell::Number(_) => number,
                Cell::Text(text) => text.to_owned(),
                Cell::Integer(integer) => integer.to_string(),
                Cell::Date(date) => date.to_string(),
            };
            cells.zip(aligned(numbers, 3)).map(text).collect()
        };
        if batch.num_rows() > 0 {
            let names =
                batch.schema_ref().fields().iter().map(|field| field.name().replace('_', " "));
            self.figure(title, note, sql).set_columns(names.zip(batch.columns().iter().map(shown)));
        }
    }
}

impl Figure {
    /// Appends columns, each with its heading, to the figure's table.
    pub fn set_columns<H: ToString>(
        &mut self,
        columns: impl IntoIterator<Item = (H, Vec<String>)>,
    ) {
        for (heading, cells) in columns {
            self.table.resize(cells.len() + 1, Vec::new());
            let cells = std::iter::once(heading.to_string()).chain(cells);
            self.table.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
        }
    }

    pub fn add_chart(&mut self, caption: impl ToString, svg: String, lines: &[Line]) {
        self.charts.push((caption.to_string(), svg));
        for line in lines {
            if self.legend.iter().all(|(name, _)| *name != line.name) {
                self.legend.push((line.name.clone(), colour_of(line.style)));
            }
        }
    }
}

impl Page {
    pub fn render(&self) -> Result<String> {
        let environment = minijinja::Environment::new();
        environment
            .render_named_str(
                "report.html",
                include_str!("report.html"),
                minijinja::value::Serde(self),
            )
            .map_err(Error::internal)
    }
}
