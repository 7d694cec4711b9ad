//! Small CSV files that people keep by hand: calendars, event windows and baskets' members.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{self, quoted, simplified};
use leadlag_core::time::calendar::{Calendar, signed};
use leadlag_core::time::zone::{DAY, date_of};
use serde::Serialize;

use super::parse::{self, DateOrder, Moment};

pub struct List {
    name: String,
    header: Vec<String>,
    /// Each row with its line.
    rows: Vec<(usize, Vec<String>)>,
}

#[derive(Clone, Copy)]
pub struct ListRow<'a> {
    list: &'a List,
    line: usize,
    fields: &'a [String],
}

/// A field without what keeps a spreadsheet from changing it: ="…".
fn unwrapped(field: &str) -> &str {
    let field = field.trim();
    let inner = field.strip_prefix("=\"").or(field.strip_prefix('"'));
    inner.and_then(|rest| rest.strip_suffix('"')).unwrap_or(field)
}

fn fields(line: &str, delimiter: u8) -> Vec<String> {
    let squeezed = || line.split_whitespace().collect::<Vec<_>>().join(" ");
    let line = if delimiter == b' ' { &squeezed() } else { line };
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(delimiter)
        .from_reader(line.as_bytes());
    reader
        .records()
        .flatten()
        .take(1)
        .flat_map(|record| {
            record.iter().map(|field| unwrapped(field).to_owned()).collect::<Vec<_>>()
        })
        .collect()
}

/// Whether a date is in the year 9999, which databases write for "no end", or is a spreadsheet's number
/// for its last day.
fn is_endless(text: &str) -> bool {
    let mut numbers = text.split(|letter: char| !letter.is_ascii_digit()).take(3);
    numbers.any(|number| ["9999", "99991231", "2958465"].contains(&number))
}

impl List {
    /// The header is the first line with the `needed` columns and the most `optional` ones.
    pub fn read(path: &Path, needed: &[&str], optional: &[&str]) -> Result<Self> {
        let text = text::read_file(path)?;
        let name = path.display().to_string();
        let header_at = |index: usize, line: &str, delimiters: &[u8]| {
            let headers = delimiters.iter().map(|&delimiter| {
                (
                    delimiter,
                    fields(line, delimiter).iter().map(|name| simplified(name)).collect::<Vec<_>>(),
                )
            });
            let has = |header: &[String], names: &[&str]| {
                names.iter().filter(|name| header.iter().any(|heading| heading == *name)).count()
            };
            let complete = headers.filter(|(_, header)| has(header, needed) == needed.len());
            complete
                .max_by_key(|(_, header)| has(header, optional))
                .map(|(delimiter, header)| (index, delimiter, header))
        };
        // Spaces come last, since a title has them too.
        let found = [&b",;\t|"[..], b" "].into_iter().find_map(|delimiters| {
            text.lines().enumerate().find_map(|(index, line)| header_at(index, line, delimiters))
        });
        let missing = || {
            Error::usage(format!("{name}: no header line with the columns {}", needed.join(", ")))
        };
        let (index, delimiter, header) = found.ok_or_else(missing)?;
        let rows = (1..)
            .zip(text.lines())
            .skip(index + 1)
            .map(|(line, text)| (line, fields(text, delimiter)));
        let rows =
            rows.filter(|(_, fields)| fields.iter().any(|field| !field.is_empty())).collect();
        Ok(Self { name, header, rows })
    }

    pub fn rows(&self) -> impl Iterator<Item = ListRow<'_>> {
        self.rows.iter().map(|(line, fields)| ListRow { list: self, line: *line, fields })
    }

    /// Whether days or months come first in these columns, if that matters and can be told.
    pub fn date_order(&self, columns: &[&str]) -> Result<Option<DateOrder>> {
        let values = || {
            self.rows().flat_map(|row| columns.iter().map(move |column| (row, row.text(column))))
        };
        let order = values().find_map(|(_, text)| parse::order_shown_by(text));
        match values().find(|(_, text)| parse::moment(text, order) == Moment::Ambiguous) {
            Some((row, text)) => Err(row.error(format!(
                "day and month cannot be told apart in {}; write YYYY-MM-DD",
                quoted(text)
            ))),
            None => Ok(order),
        }
    }
}

impl<'a> ListRow<'a> {
    pub fn text(self, column: &str) -> &'a str {
        let index = self.list.header.iter().position(|heading| heading == column);
        index.and_then(|index| self.fields.get(index)).map_or("", String::as_str)
    }

    pub fn error(self, problem: impl std::fmt::Display) -> Error {
        Error::usage(format!("{}, line {}: {problem}", self.list.name, self.line))
    }

    pub fn date(self, column: &str, order: Option<DateOrder>) -> Result<NaiveDate> {
        let serial =
            parse::split_decimal(self.text(column)).filter(|x| parse::SERIALS.contains(&x.0));
        let serial = serial.map(|(days, _)| Moment::Date((days - parse::SERIAL_1970) as i32));
        match serial.unwrap_or_else(|| parse::moment(self.text(column), order)) {
            _ if is_endless(self.text(column)) => Ok(NaiveDate::MAX),
            Moment::Date(day) => Ok(date_of(day)),
            Moment::Wall(wall) => Ok(date_of(wall.div_euclid(DAY) as i32)),
            // A date saved as a timestamp is some zone's midnight.
            Moment::Instant(time) => Ok(date_of((time + DAY / 2).div_euclid(DAY) as i32)),
            _ => Err(self.error(format!(
                "`{column}` is {}, not a date; write YYYY-MM-DD",
                quoted(self.text(column))
            ))),
        }
    }

    /// Seconds after midnight; `None` if the field is empty.
    pub fn clock(self, column: &str) -> Result<Option<u32>> {
        let text = self.text(column);
        let wrong =
            || self.error(format!("`{column}` is {}, not a time; write HH:MM", quoted(text)));
        // A spreadsheet's time is a part of the day.
        let part =
            || text.replace(',', ".").parse().ok().filter(|part: &f64| (0.0..=1.0).contains(part));
        let clock = || parse::clock(text).or_else(|| Some((part()? * 86_400.0).round() as u32));
        (!text.is_empty()).then(|| clock().ok_or_else(wrong)).transpose()
    }
}

/// Event windows, from a CSV file of `symbol`, `from` and `to`; both dates are included.
pub fn events(path: &Path) -> Result<Vec<(String, NaiveDate, NaiveDate)>> {
    let list = List::read(path, &["symbol", "from", "to"], &[])?;
    let order = list.date_order(&["from", "to"])?;
    let window = |row: ListRow<'_>| match (row.date("from", order)?, row.date("to", order)?) {
        (from, to) if from <= to => Ok((row.text("symbol").to_owned(), from, to)),
        _ => Err(row.error("`to` comes before `from`")),
    };
    list.rows().map(window).collect()
}

/// The dates on which a symbol is in a basket; both ends count.
#[derive(Clone, Debug, Serialize)]
pub struct Spell {
    pub symbol: String,
    pub from: NaiveDate,
    pub to: NaiveDate,
}

impl Spell {
    pub fn has(&self, date: NaiveDate) -> bool {
        (self.from..=self.to).contains(&date)
    }
}

/// A basket's members, from a CSV file of `symbol`, `from` and `to`. A blank date is open.
pub fn spells(path: &Path) -> Result<Vec<Spell>> {
    let list = List::read(path, &["symbol", "from", "to"], &[])?;
    let order = list.date_order(&["from", "to"])?;
    let spell = |row: ListRow<'_>| {
        let end = |column, open| {
            let text = row.text(column);
            if parse::is_blank(text) || text == "NaT" { Ok(open) } else { row.date(column, order) }
        };
        let from = end("from", NaiveDate::MIN)?;
        let to = end("to", NaiveDate::MAX)?;
        match row.text("symbol") {
            "" => Err(row.error("`symbol` is empty")),
            _ if to < from => Err(row.error("`to` comes before `from`")),
            symbol => Ok(Spell { symbol: symbol.to_owned(), from, to }),
        }
    };
    if list.rows.is_empty() {
        return Err(Error::usage(format!("{}: it lists no members", list.name)));
    }
    list.rows().map(spell).collect()
}

/// Reads a calendar: a CSV file of `date` and, if they differ from day to day, `open` and `close`.
pub fn calendar(path: &Path) -> Result<Calendar> {
    let list = List::read(path, &["date"], &["open", "close"])?;
    let order = list.date_order(&["date"])?;
    let mut sessions = BTreeMap::new();
    for row in list.rows() {
        let hours = signed((row.clock("open")?, row.clock("close")?));
        sessions.insert(row.date("date", order)?, hours);
    }
    Ok(Calendar::Listed(sessions))
}
