//! The report as files for a paper: each figure as SVG, and each table as CSV and LaTeX.

mod latex;
mod svg;

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::error::{Error, Result};

use super::page::{Figure, Page};
use super::table::{Column, Kind, row_count};

/// The LaTeX document that takes in all the other files.
pub const DOCUMENT: &str = "leadlag.tex";
/// The most characters that a section's or a figure's title adds to a file's name.
const LONGEST_PART: usize = 60;

/// Each file's name and contents.
pub fn files(page: &Page) -> Result<BTreeMap<String, String>> {
    let mut files = BTreeMap::new();
    let mut stems = Stems::default();
    let mut document = latex::Document::new(page);
    for section in &page.sections {
        document.add_section(section);
        for figure in &section.figures {
            let stem = stems.unique(&format!("{}-{}", slug(&section.title), slug(&figure.title)));
            let title = format!("{}: {}", section.title, figure.title);
            if !figure.charts.is_empty() {
                files.insert(format!("{stem}.svg"), svg::figure(&title, figure)?);
                document.add_figure(&stem, &title, &figure.note);
                for rows in plotted_values(figure).values() {
                    files.insert(stems.unique(&format!("{stem}-data")) + ".csv", csv(rows)?);
                }
            }
            if let Some(table) = table_of(figure) {
                files.insert(format!("{stem}.csv"), csv(&csv_rows(table))?);
                files.insert(
                    format!("{stem}.tex"),
                    latex::table(&stem, &title, &figure.note, table),
                );
                document.add_table(&stem);
            }
        }
    }
    files.insert(DOCUMENT.to_owned(), document.finish());
    Ok(files)
}

/// A title's ASCII letters and digits, which are safe in any file system, shell and LaTeX command.
fn slug(title: &str) -> String {
    let words = title.split(|letter: char| !letter.is_ascii_alphanumeric());
    let mut slug = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
    slug.truncate(LONGEST_PART);
    slug.trim_end_matches('-').to_lowercase()
}

/// The file names that are taken, without their extensions.
#[derive(Default)]
struct Stems(BTreeSet<String>);

impl Stems {
    fn unique(&mut self, wanted: &str) -> String {
        // A leading hyphen would be read as a command's option.
        let wanted = wanted.trim_matches('-');
        let (mut stem, mut number) = (wanted.to_owned(), 1);
        while !self.0.insert(stem.clone()) {
            number += 1;
            stem = format!("{wanted}-{number}");
        }
        stem
    }
}

/// The figure's own table, or else the matrix of its heat map.
fn table_of(figure: &Figure) -> Option<&[Column]> {
    let matrices = figure.charts.iter().map(|(_, drawing)| &drawing.matrix);
    let mut tables = [&figure.table].into_iter().chain(matrices);
    tables.find(|table| row_count(table) > 0).map(Vec::as_slice)
}

type Rows = Vec<Vec<String>>;

/// The values that a figure's charts draw, by their header. Charts of one kind share a file.
fn plotted_values(figure: &Figure) -> BTreeMap<Vec<String>, Rows> {
    let mut files = BTreeMap::<_, Rows>::new();
    for (caption, drawing) in figure.charts.iter().filter(|(_, chart)| !chart.data.is_empty()) {
        let mut columns = drawing.data.clone();
        if !caption.is_empty() {
            columns.insert(0, Column::text("panel", vec![caption; row_count(&columns)]));
        }
        let rows = csv_rows(&columns);
        let file = files.entry(rows[0].clone()).or_default();
        let has_header = !file.is_empty();
        file.extend(rows.into_iter().skip(usize::from(has_header)));
    }
    files
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r']);
    format!("{}{cell}", if is_formula { "'" } else { "" })
}

/// The header, and then the rows.
fn csv_rows(columns: &[Column]) -> Rows {
    let mut rows = vec![Vec::new(); 1 + row_count(columns)];
    for column in columns {
        for (name, cells) in &column.exact {
            rows[0].push(as_text(name));
            for (row, cell) in rows[1..].iter_mut().zip(cells) {
                row.push(if column.kind == Kind::Text { as_text(cell) } else { cell.clone() });
            }
        }
    }
    rows
}

fn csv(rows: &Rows) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| writer.write_record(row)).map_err(Error::internal)?;
    String::from_utf8(writer.into_inner().map_err(Error::internal)?).map_err(Error::internal)
}
