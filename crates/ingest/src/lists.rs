//! Small CSV files that people keep by hand: calendars, event windows and baskets' members.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use chrono::NaiveDate;
use csv::StringRecord;
use leadlag_core::error::{Error, Place, Result};
use leadlag_core::text::quoted;
use leadlag_core::time::calendar::{Calendar, Hours};
use leadlag_core::time::market::{MOST_BREAKS, Market};
use leadlag_core::time::zone::{DAY, date_of};
use leadlag_storage::Object;
use serde::Serialize;

use crate::format::delimited::{Records, first_lines};
use crate::format::fields::field_text;
use crate::format::header;
use crate::format::stream::with_text;
use crate::limits::{LARGEST_LIST, MOST_LIST_ROWS, MOST_SYMBOLS};
use crate::parse::{self, DateOrder, Moment};
use crate::problem::Problem;
use crate::symbols::is_printable;

const SAVE_AS_UTF8: &str = "save the file as UTF-8 (`encoding` under [input] is only for prices)";

#[derive(Default)]
pub struct List {
    name: String,
    /// The columns that were asked for and that the file has.
    columns: Vec<String>,
    /// The fields in those columns, row after row.
    fields: StringRecord,
    /// Each row's line.
    lines: Vec<u64>,
}

#[derive(Clone, Copy)]
pub struct ListRow<'a> {
    list: &'a List,
    index: usize,
}

/// Whether a date is in the year 9999, which databases write for "no end", or is a spreadsheet's number
/// for its last day.
fn is_endless(text: &str) -> bool {
    let mut numbers = text.split(|letter: char| !letter.is_ascii_digit()).take(3);
    numbers.any(|number| ["9999", "99991231", "2958465"].contains(&number))
}

impl List {
    /// Reads the `needed` columns, and those of the `optional` ones that the file has.
    pub fn read(path: &Path, needed: &[&str], optional: &[&str]) -> Result<Self> {
        let mut list = Self { name: path.display().to_string(), ..Self::default() };
        let metadata = path.metadata().map_err(|cause| list.error(None, cause))?;
        if !metadata.is_file() {
            return Err(list.error(None, "it is not a regular file; save the list to a CSV file"));
        }
        let object = leadlag_storage::describe(path, String::new(), Some(&metadata));
        let outcome = list.fill(&object, needed, optional);
        outcome.map_err(|problem| match problem.cause {
            Some(cause) => Error::usage(cause),
            None => list.error(problem.place, problem.text),
        })?;
        Ok(list)
    }

    fn fill(&mut self, object: &Object, needed: &[&str], optional: &[&str]) -> Result<(), Problem> {
        let too_large = || {
            format!(
                "a list may have {MOST_LIST_ROWS} rows and {} MB, and this one has more; leave out the rows and columns that are not needed",
                LARGEST_LIST >> 20
            )
        };
        if object.size > LARGEST_LIST {
            return Err(too_large().into());
        }
        let start = first_lines(object, None)?;
        if start.iter().take_while(|byte| **byte != b'\n').any(|byte| *byte == 0) {
            return Err(format!("it is not text that can be decoded; {SAVE_AS_UTF8}").into());
        }
        let (shape, names) = header::of_list(&start, needed, optional)
            .ok_or_else(|| format!("no header line with the columns {}", needed.join(", ")))?;
        let index = |column: &&str| names.iter().position(|name| name == column);
        let indices: Vec<usize> = needed.iter().chain(optional).filter_map(index).collect();
        self.columns = indices.iter().map(|index| names[*index].clone()).collect();
        with_text(object, None, |text| {
            let mut rows = Records::new(&shape, text)?;
            while let Some(line) = rows.next_row(false)? {
                if rows.record.iter().all(|field| field_text(field).trim().is_empty()) {
                    continue;
                }
                for &index in &indices {
                    let field = field_text(rows.record.get(index).unwrap_or_default());
                    if field.contains(char::REPLACEMENT_CHARACTER) {
                        let problem =
                            format!("{} cannot be decoded; {SAVE_AS_UTF8}", quoted(&field));
                        return Err(Problem::at(Place::Line(line), problem));
                    }
                    self.fields.push_field(field.trim());
                }
                self.lines.push(line);
                if self.lines.len() > MOST_LIST_ROWS
                    || self.fields.as_slice().len() as u64 > LARGEST_LIST
                {
                    return Err(too_large().into());
                }
            }
            Ok(())
        })
    }

    fn error(&self, place: Option<Place>, problem: impl ToString) -> Error {
        Error::settings(&self.name, place, problem.to_string())
    }

    pub fn rows(&self) -> impl Iterator<Item = ListRow<'_>> {
        (0..self.lines.len()).map(|index| ListRow { list: self, index })
    }

    /// Whether days or months come first in these columns, if that matters and can be told.
    pub fn date_order(&self, columns: &[&str]) -> Result<Option<DateOrder>> {
        let values = || {
            self.rows().flat_map(|row| columns.iter().map(move |column| (row, row.text(column))))
        };
        let is_ambiguous = |text, order| parse::moment(text, order) == Moment::Ambiguous;
        if !values().any(|(_, text)| is_ambiguous(text, None)) {
            return Ok(None);
        }
        let order = values().find_map(|(_, text)| parse::order_shown_by(text));
        match values().find(|(_, text)| is_ambiguous(text, order)) {
            Some((row, text)) => Err(row.error(format!(
                "day and month cannot be told apart in {}; write YYYY-MM-DD",
                quoted(text)
            ))),
            None => Ok(order),
        }
    }
}

impl<'a> ListRow<'a> {
    /// A field, which is empty if the file lacks its column.
    pub fn text(self, column: &str) -> &'a str {
        let List { columns, fields, .. } = self.list;
        let index = columns.iter().position(|name| name == column);
        index.map_or("", |index| &fields[self.index * columns.len() + index])
    }

    pub fn error(self, problem: impl std::fmt::Display) -> Error {
        self.list.error(Some(Place::Line(self.list.lines[self.index])), problem)
    }

    /// The field in the column `symbol`.
    pub fn symbol(self) -> Result<&'a str> {
        match self.text("symbol") {
            "" => Err(self.error("`symbol` is empty")),
            symbol if is_printable(symbol) => Ok(symbol),
            other => Err(self.error(format!("{} is not a symbol", quoted(other)))),
        }
    }

    /// A date. One in the year 9999 is `NaiveDate::MAX`.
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

    /// A time of day in seconds after midnight; `None` if the field is empty.
    pub fn clock(self, column: &str) -> Result<Option<u32>> {
        let text = self.text(column);
        let wrong =
            || self.error(format!("`{column}` is {}, not a time; write HH:MM", quoted(text)));
        // A spreadsheet's time is a part of the day.
        let part =
            || text.replace(',', ".").parse().ok().filter(|part: &f64| (0.0..=1.0).contains(part));
        let clock = || parse::clock(text).or_else(|| Some((part()? * 86_400.0).round() as u32));
        (!parse::is_blank(text) && text != "NaT").then(|| clock().ok_or_else(wrong)).transpose()
    }
}

/// Event windows, from a CSV file of `symbol`, `from` and `to`; both dates are included.
pub fn events(path: &Path) -> Result<Vec<(String, NaiveDate, NaiveDate)>> {
    let list = List::read(path, &["symbol", "from", "to"], &[])?;
    let order = list.date_order(&["from", "to"])?;
    let window = |row: ListRow<'_>| match (row.date("from", order)?, row.date("to", order)?) {
        (from, to) if from <= to => Ok((row.symbol()?.to_owned(), from, to)),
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
    let mut symbols = HashSet::new();
    if let Some(row) =
        list.rows().find(|row| symbols.insert(row.text("symbol")) && symbols.len() > MOST_SYMBOLS)
    {
        return Err(row.error(format!(
            "the list has more than {MOST_SYMBOLS} symbols, which is the limit; leave out those that the input does not reach"
        )));
    }
    let order = list.date_order(&["from", "to"])?;
    let spell = |row: ListRow<'_>| {
        let end = |column, open| {
            let text = row.text(column);
            if parse::is_blank(text) || text == "NaT" { Ok(open) } else { row.date(column, order) }
        };
        let from = end("from", NaiveDate::MIN)?;
        let to = end("to", NaiveDate::MAX)?;
        match row.symbol()? {
            _ if to < from => Err(row.error("`to` comes before `from`")),
            symbol => Ok(Spell { symbol: symbol.to_owned(), from, to }),
        }
    };
    if list.lines.is_empty() {
        return Err(list.error(None, "it lists no members"));
    }
    list.rows().map(spell).collect()
}

/// Reads a calendar: a CSV file of `date` and, if they differ from day to day, `open` and `close`.
/// A break is the time between two rows of one date, or from `break_start` to `break_end`.
pub fn calendar(path: &Path) -> Result<Calendar> {
    let list = List::read(path, &["date"], &["open", "close", "breakstart", "breakend"])?;
    let order = list.date_order(&["date"])?;
    if list.lines.is_empty() {
        return Err(list.error(None, "it lists no sessions; add a row for each trading day"));
    }
    let mut periods: BTreeMap<NaiveDate, Vec<(Hours, ListRow<'_>)>> = BTreeMap::new();
    for row in list.rows() {
        let mut hours = Hours::new((row.clock("open")?, row.clock("close")?));
        match (row.clock("breakstart")?, row.clock("breakend")?, hours.open.zip(hours.close)) {
            (None, None, _) => {}
            (Some(start), Some(end), Some((open, close))) => {
                let [start, end] =
                    Market { open, close, ..Market::default() }.seconds_of([start, end]);
                if ![open, start, end, close].is_sorted_by(|a, b| a < b) {
                    return Err(row.error("the break does not lie between `open` and `close`"));
                }
                hours.breaks.push([start, end]);
            }
            _ => {
                return Err(
                    row.error("a break needs `break_start`, `break_end`, `open` and `close`")
                );
            }
        }
        periods.entry(row.date("date", order)?).or_default().push((hours, row));
    }
    let session = |(date, mut periods): (NaiveDate, Vec<(Hours, ListRow<'_>)>)| {
        periods.sort_by_key(|(hours, _)| hours.open);
        periods.dedup_by(|a, b| a.0 == b.0);
        let mut whole = periods[0].0.clone();
        for (next, row) in &periods[1..] {
            let pause = whole.open.and(next.close).and(whole.close.zip(next.open));
            let Some((start, end)) = pause.filter(|(start, end)| start <= end) else {
                return Err(row.error(format!(
                    "{date} has another row; rows of one date each need an `open` and a `close`, and must not overlap"
                )));
            };
            whole.breaks.extend((start < end).then_some([start, end]).iter().chain(&next.breaks));
            whole.close = next.close;
            if whole.breaks.len() > MOST_BREAKS {
                return Err(row.error(format!(
                    "{date} has more than {MOST_BREAKS} breaks, which is the limit"
                )));
            }
        }
        Ok((date, whole))
    };
    periods.into_iter().map(session).collect::<Result<_>>().map(Calendar::Listed)
}
