//! Finds the separator and the header in the first lines of a text file.

use csv::ByteRecord;
use leadlag_core::error::Place;
use leadlag_core::text::simplified;
use leadlag_core::time::zone::DAY;
use leadlag_storage::Object;

use super::fields::{Surplus, field_text, reader};
use super::stream::squeeze;
use crate::limits::MOST_COLUMNS;
use crate::parse::{self, DecimalMark, Moment};
use crate::problem::{Problem, Verdict};
use crate::reading::Reading;
use crate::vendor::known::headerless;
use crate::vendor::mapping::Mapping;
use crate::vendor::others::may_be_prose;

/// The header is looked for in this many lines.
const TITLE_LINES: usize = 50;
/// Spaces come last, since titles and names have them too.
const DELIMITERS: [&[u8]; 2] = [b",;\t|", b" "];

/// Names that exports give the columns of lists, each with ours.
const OTHER_LIST_NAMES: [(&str, &str); 6] = [
    ("ticker", "symbol"),
    ("exdate", "date"),
    ("dividends", "dividend"),
    ("splits", "split"),
    ("stocksplits", "split"),
    ("splitratio", "split"),
];

/// How a text file's rows are split, and where they start.
pub struct Shape {
    pub delimiter: u8,
    /// The number of lines before the first row.
    pub skipped: u64,
    /// The header's line, which comes again in files that were joined.
    pub header: Option<ByteRecord>,
    pub columns: usize,
    pub surplus: Option<Surplus>,
}

/// One line, split in one way.
struct Line {
    index: usize,
    delimiter: u8,
    record: ByteRecord,
    fields: Vec<String>,
    /// How many of them are numbers, dates or times.
    values: usize,
}

fn is_number(text: &str) -> bool {
    text.contains(|letter: char| letter.is_ascii_digit())
        && [DecimalMark::Point, DecimalMark::Comma]
            .iter()
            .any(|x| parse::number(text, *x).is_some())
}

/// Whether a text starts with as many digits as a packed date or time has.
fn is_packed(text: &[u8]) -> bool {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count() >= 6
}

fn is_clock(text: &str) -> bool {
    match parse::moment(text, Some(parse::DateOrder::DayFirst)) {
        Moment::Wall(time) | Moment::Instant(time) | Moment::TimeOfDay(time) => time % DAY != 0,
        _ => {
            text.contains(':') && parse::moment(text, None) == Moment::Ambiguous
                || text.len() >= 10 && text.bytes().take(10).all(|byte| byte.is_ascii_digit())
        }
    }
}

impl Line {
    fn new(index: usize, text: &[u8], delimiter: u8) -> Self {
        let mut text = text.to_vec();
        if delimiter == b' ' {
            let length = squeeze(&mut text, b'\n');
            text = text[..length].trim_ascii_end().to_vec();
        }
        let record =
            reader(&text[..], delimiter).byte_records().flatten().next().unwrap_or_default();
        let fields: Vec<String> = record.iter().map(|x| field_text(x).trim().to_owned()).collect();
        let is_value = |text: &&String| {
            is_number(text)
                || is_packed(text.as_bytes())
                || parse::moment(text, None) != Moment::Unreadable
        };
        let values = fields.iter().filter(is_value).count();
        Self { index, delimiter, record, fields, values }
    }

    fn is_data(&self) -> bool {
        self.values >= 2
    }

    fn place(&self) -> Place {
        Place::Line(self.index as u64 + 1)
    }

    /// The number of fields, without the empty ones that a spreadsheet adds.
    fn width(&self) -> usize {
        self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    }

    /// The index of a date that is followed by its time.
    fn split_time(&self) -> Option<usize> {
        self.fields.windows(2).position(|pair| {
            matches!(parse::moment(&pair[0], None), Moment::Date(_) | Moment::Ambiguous)
                && pair[1].contains(':')
        })
    }

    /// The names of its columns, if it is a row of a file whose columns are known.
    fn given_names(&self, object: &Object, reading: &Reading) -> Option<Vec<String>> {
        let known = |vendor| {
            let (_, names) = headerless(object.file_name(), vendor)?;
            (self.fields.len() >= names.len())
                .then(|| names.iter().map(|x| (*x).to_owned()).collect())
        };
        let joined = usize::from(self.delimiter == b' ' && self.split_time().is_some());
        let fits = |names: &Vec<String>| {
            (self.width() - joined..=self.fields.len()).contains(&names.len())
        };
        let given = || reading.header.clone().filter(fits);
        self.is_data().then(|| given().or_else(|| known(reading.layout)))?
    }

    fn shape(&self, columns: usize, is_header: bool, row: Option<&Self>) -> Shape {
        // R numbers its rows from 1, in quotes or not, and gives that column no name.
        let is_numbered = |row: &Self| is_header && row.width() > columns && row.fields[0] == "1";
        let has_surplus = |row: &&Self| {
            (self.delimiter == b' ' || is_numbered(row)) && row.fields.len() == columns + 1
        };
        let surplus = row.filter(has_surplus).map(|row| match row.split_time() {
            Some(column) if column == 0 || row.fields[0].parse::<u64>().is_err() => {
                Surplus::Time(column)
            }
            _ => Surplus::RowName,
        });
        Shape {
            delimiter: self.delimiter,
            skipped: self.index as u64 + u64::from(is_header),
            header: is_header.then(|| self.record.clone()),
            columns,
            surplus,
        }
    }

    fn looks_like_lobster(&self) -> bool {
        matches!(&self.fields[..], [time, kind, _, _, _, direction, ..]
            if self.fields.len() <= 7
                && time.parse().is_ok_and(|time: f64| time < 86_400.0)
                && matches!(kind.parse(), Ok(1..=7))
                && matches!(direction.parse(), Ok(-1 | 1)))
    }
}

/// The lines among which the header is looked for.
struct FirstLines<'a>(Vec<&'a [u8]>);

impl<'a> FirstLines<'a> {
    fn of(start: &'a [u8]) -> Self {
        Self(start.split(|byte| *byte == b'\n').take(TITLE_LINES).collect())
    }

    /// Each line with its possible splits, in the order in which they are tried.
    fn splits(&self) -> impl Iterator<Item = impl Iterator<Item = Line>> {
        DELIMITERS.into_iter().flat_map(|delimiters| {
            self.0.iter().enumerate().map(move |(index, text)| {
                delimiters.iter().map(move |delimiter| Line::new(index, text, *delimiter))
            })
        })
    }

    /// The next line that is not blank, split as `line` is.
    fn row_after(&self, line: &Line) -> Option<Line> {
        let next =
            (line.index + 1..self.0.len()).find(|index| !self.0[*index].trim_ascii().is_empty())?;
        Some(Line::new(next, self.0[next], line.delimiter))
    }
}

/// A list's shape and simplified column names. Its header is the first line that has the `needed`
/// columns, split so that it has the most `optional` ones.
pub fn of_list(start: &[u8], needed: &[&str], optional: &[&str]) -> Option<(Shape, Vec<String>)> {
    let lines = FirstLines::of(start);
    let names = |line: &Line| {
        let mut names = Vec::from_iter(line.fields.iter().map(|name| simplified(name)));
        for (other, usual) in OTHER_LIST_NAMES {
            if let Some(index) = names
                .iter()
                .position(|name| name == other)
                .filter(|_| !names.iter().any(|name| name == usual))
            {
                usual.clone_into(&mut names[index]);
            }
        }
        names
    };
    let count = |line: &Line, columns: &[&str]| {
        let names = names(line);
        columns.iter().filter(|column| names.iter().any(|name| name == *column)).count()
    };
    let header = lines.splits().find_map(|splits| {
        let complete = splits.filter(|line| count(line, needed) == needed.len());
        complete.max_by_key(|line| count(line, optional))
    })?;
    let shape = header.shape(header.fields.len(), true, lines.row_after(&header).as_ref());
    Some((shape, names(&header)))
}

/// The shape and the columns of a file of prices that begins with the whole lines `start`.
pub fn find(start: &[u8], object: &Object, reading: &Reading) -> Result<(Shape, Mapping), Problem> {
    let lines = FirstLines::of(start);
    let texts = &lines.0;
    // The complaint to keep is that about the line with the most names.
    let mut complaint: Option<(usize, Line, Problem)> = None;
    let mut first_row = None;
    for line in lines.splits().flatten() {
        if line.fields.len() > MOST_COLUMNS && line.delimiter != b' ' {
            let problem =
                format!("it has more than {MOST_COLUMNS} columns; export only those of the trades");
            return Err(Problem::at(line.place(), problem));
        } else if let Some(names) = line.given_names(object, reading) {
            let columns = if line.delimiter == b' ' { names.len() } else { line.fields.len() };
            let mapping = Mapping::find(&names, object, reading)
                .map_err(|x| x.decided(true, &[true; MOST_COLUMNS]))?;
            return Ok((line.shape(columns, false, Some(&line)), mapping));
        }
        let row = lines.row_after(&line);
        let heads =
            |row: &Line| row.values > 0 && row.fields.len().wrapping_sub(line.fields.len()) < 2;
        let may_be_header = line.delimiter != b' ' || row.as_ref().is_some_and(heads);
        let words = line.fields.iter().filter(|name| name.starts_with(char::is_alphabetic)).count();
        match Mapping::find(&line.fields, object, reading) {
            Ok(mapping) if may_be_header => {
                return Ok((line.shape(line.fields.len(), true, row.as_ref()), mapping));
            }
            Err(problem) if may_be_header && problem.verdict == Verdict::PassedOver => {
                return Err(problem);
            }
            Err(problem) if may_be_header && problem.is_of_bars && words >= 3 => {
                return Err(Problem { place: Some(line.place()), ..problem });
            }
            _ if line.is_data() => {
                first_row = first_row.or((3 * line.values >= line.width()).then_some(line));
            }
            Err(problem) if may_be_header && words > complaint.as_ref().map_or(1, |x| x.0) => {
                complaint = Some((words, line, problem));
            }
            _ => {}
        }
    }

    let Some((_, line, problem)) = complaint.filter(|(_, line, problem)| {
        let is_title = |row: &Line| 2 * line.fields.len() <= row.fields.len();
        problem.verdict == Verdict::Failed || !first_row.as_ref().is_some_and(is_title)
    }) else {
        return Err(without_header(texts, first_row, object, reading));
    };
    let rows: Vec<Line> = (line.index + 1..texts.len())
        .map(|index| Line::new(index, texts[index], line.delimiter))
        .collect();
    let is_table = rows.iter().any(|row| row.fields.len() == line.fields.len());
    if !is_table && first_row.is_none() && problem.verdict != Verdict::Failed {
        return Err(without_header(texts, None, object, reading));
    }
    let has_clock = rows.iter().flat_map(|row| &row.fields).any(|field| is_clock(field));
    let has_numbers = |column| {
        rows.iter().filter_map(|row| row.fields.get(column)).any(|x: &String| is_number(x))
    };
    let numbers: Vec<bool> = (0..=line.fields.len()).map(has_numbers).collect();
    Err(Problem { place: Some(line.place()), ..problem }.decided(has_clock, &numbers))
}

/// Why a file in which no line has names is not read.
fn without_header(
    texts: &[&[u8]],
    row: Option<Line>,
    object: &Object,
    reading: &Reading,
) -> Problem {
    let advice = match (&row, &reading.header) {
        (None, _) if !texts.iter().any(|text| is_packed(text)) && may_be_prose(object.file_name()) => {
            return Problem::passed_over("it is not a table of prices");
        }
        (Some(row), Some(names)) => {
            format!("its rows have {} fields, and `header` under [input] lists {}", row.width(), names.len())
        }
        (Some(row), _) if row.looks_like_lobster() => {
            "its rows look like LOBSTER's messages, so under [input] set `layout = \"lobster\"`".to_owned()
        }
        _ => "add one, or under [input] name the columns, as in `header = [\"timestamp\", \"symbol\", \"price\"]` (fixed-width files are not supported)".to_owned(),
    };
    format!("no header line was found; {advice}").into()
}
