//! What the template is given. It escapes everything but the charts.

use arrow::array::RecordBatch;
use serde::Serialize;

use super::charts::{Line, colour_of};
use crate::engine::warehouse::output::rounded;
use crate::engine::warehouse::records::Field;
use crate::engine::warehouse::rows::Cell;
use crate::error::{Error, Result};

#[derive(Default, Serialize)]
pub struct Page {
    pub version: &'static str,
    pub span: String,
    pub sections: Vec<Section>,
}

#[derive(Default, Serialize)]
pub struct Section {
    pub title: String,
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

    /// A query's result as a table, unless it has no rows.
    pub fn table(&mut self, title: &str, note: &str, (sql, batch): (String, RecordBatch)) {
        let shown = |cell: Cell<'_>| match cell {
            Cell::Null => String::new(),
            Cell::Text(text) => text.to_owned(),
            Cell::Integer(integer) => integer.to_string(),
            Cell::Number(number) => rounded(number, 4),
            Cell::Date(date) => date.to_string(),
        };
        if batch.num_rows() > 0 {
            let header = batch
                .schema_ref()
                .fields()
                .iter()
                .map(|field| field.name().replace('_', " "))
                .collect();
            let rows = (0..batch.num_rows()).map(|row| {
                batch.columns().iter().map(|column| shown(Cell::at(column, row))).collect()
            });
            self.figure(title, note, sql).table = std::iter::once(header).chain(rows).collect();
        }
    }
}

impl Figure {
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
