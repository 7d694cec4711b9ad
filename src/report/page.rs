//! The report's content. The HTML page and the exported files are both made from it.

use arrow::array::RecordBatch;
use leadlag_core::error::{Error, Result};
use serde::Serialize;

use super::charts::{Drawing, Line, Stroke};
use super::table::Column;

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

/// Some charts, a table, or both.
#[derive(Default, Serialize)]
pub struct Figure {
    pub title: String,
    pub note: String,
    /// Each line's name and stroke.
    pub legend: Vec<(String, Stroke)>,
    /// Each chart, after its caption.
    pub charts: Vec<(String, Drawing)>,
    pub table: Vec<Column>,
    pub sql: String,
}

impl Section {
    pub fn new(title: impl ToString) -> Self {
        Self { title: title.to_string(), ..Self::default() }
    }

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
        if batch.num_rows() > 0 {
            self.figure(title, note, sql).set_columns(Column::all_of(&batch));
        }
    }
}

impl Figure {
    pub fn set_columns(&mut self, columns: impl IntoIterator<Item = Column>) {
        self.table = columns.into_iter().collect();
    }

    /// Adds a chart, and those of `lines` that the legend lacks.
    pub fn add_chart(&mut self, caption: impl ToString, drawing: Drawing, lines: &[Line]) {
        self.charts.push((caption.to_string(), drawing));
        for line in lines {
            if self.legend.iter().all(|(name, _)| *name != line.name) {
                self.legend.push((line.name.clone(), Stroke::of(line.style)));
            }
        }
    }
}

/// Fills in a template. If `name` ends in `.html` or `.xml`, values are escaped unless marked `safe`.
pub fn render(name: &str, template: &str, values: impl Serialize) -> Result<String> {
    minijinja::Environment::new()
        .render_named_str(name, template, minijinja::value::Serde(values))
        .map_err(Error::internal)
}

impl Page {
    /// One HTML page, with inline SVG and nothing loaded from elsewhere.
    pub fn html(&self) -> Result<String> {
        render("report.html", include_str!("report.html"), self)
    }
}
