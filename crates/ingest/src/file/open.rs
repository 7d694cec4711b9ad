//! One open file, of any format and layout.

use std::ops::ControlFlow;

use arrow::array::{Array, ArrayRef};

use leadlag_core::error::{Error, Result};
use leadlag_core::guard::guarded;
use leadlag_storage::Object;

use crate::format::columns::{RawBatch, Visit, is_text, prices, strings};
use crate::format::source::Source;
use crate::parse::{DecimalMark, NumericTime};
use crate::problem::Problem;
use crate::reading::Reader;
use crate::values::contents::{Contents, are_ticks};
use crate::values::decode::{Decoder, Formats, RowCounts};

use crate::values::sniff::Sniffer;
use crate::vendor::layout::Overlap;
use crate::vendor::mapping::{Field, Mapping};
use crate::vendor::others::is_named_as_bars;
use crate::vendor::role::{Role, USUAL_NAMES};

const SAMPLE_ROWS: usize = 2048;

const SAMPLE_ROLES: [Role; 10] = [
    Role::Open,
    Role::Size,
    Role::Timestamp,
    Role::Date,
    Role::Symbol,
    Role::Price,
    Role::Bid,
    Role::Ask,
    Role::Side,
    Role::Kind,
];
/// A batch is small enough that its columns stay in the cache.
pub(super) const BATCH_ROWS: usize = 8192;

pub const UNUSED_QUOTES: &str =
    "it holds quotes, which only `price = \"mid\"`, `spread = \"side\"` and `quote_band` use";

const UNUSED_BARS: &str = "it holds bars, which are read only if the input has nothing else, or `bars` under [input] is set";

pub struct TickFile<'a> {
    pub object: &'a Object,
    pub(super) reader: &'a Reader<'a>,
    pub(super) source: Source,
    pub(super) mapping: Mapping,
    pub(super) contents: Contents,
    pub formats: Formats,
}

/// Runs `work`, and names the file in its error. A panic here is ours, since other crates' decoders
/// are guarded where they are called.
pub(crate) fn in_file<T>(object: &Object, work: impl FnOnce() -> Result<T, Problem>) -> Result<T> {
    object.reading(|| match guarded(work) {
        Ok(outcome) => outcome.map_err(|problem| problem.in_file(&object.name)),
        Err(panic) => Err(Error::internal(format!("while reading {}: {panic}", object.name))),
    })
}

impl<'a> TickFile<'a> {
    /// Opens a file of prices. A file that holds something else is an error.
    pub fn open(object: &'a Object, reader: &'a Reader<'a>) -> Result<Self> {
        in_file(object, || Self::recognise(object, reader, true))
    }

    /// Works out a file's format, columns and contents from its first rows.
    pub(crate) fn recognise(
        object: &'a Object,
        reader: &'a Reader<'a>,
        takes_bars: bool,
    ) -> Result<Self, Problem> {
        let is_named = object.is_found && is_named_as_bars(object.file_name());
        let opened = Source::open(object, reader.reading);
        let is_bars = opened.as_ref().map_or_else(|x| x.is_of_bars || is_named, |x| x.1.is_bars);
        let sampled = opened.and_then(|(source, mapping)| {
            let mut sample = RawBatch::default();
            let parts = Vec::from_iter(0..source.parts().len());
            if mapping.has(Role::Price) || reader.needs_quotes() {
                source.read(
                    object,
                    (&mapping, &SAMPLE_ROLES),
                    &parts,
                    SAMPLE_ROWS,
                    &mut |batch| {
                        sample = batch;
                        Ok(ControlFlow::Break(()))
                    },
                )?;
            }
            Ok((source, mapping, sample, parts))
        });
        let holds_ticks = is_bars
            && reader.reading.bars.is_none()
            && sampled.as_ref().is_ok_and(|x| are_ticks(&x.2));
        if is_bars && !holds_ticks && !takes_bars {
            return Err(Problem::passed_over(UNUSED_BARS));
        }
        let (source, mut mapping, sample, parts) = sampled?;
        if holds_ticks {
            mapping.is_bars = false;
            mapping.forget(Role::Open);
        }
        if !mapping.has(Role::Price) && !reader.needs_quotes() {
            return Err(Problem::passed_over(UNUSED_QUOTES));
        }
        let found = mapping.clone();
        let mut contents = Contents::of(&mut mapping, &sample, reader.reading)?;
        let sizes = mapping.column(Role::Size).and_then(|column| source.bounds(column));
        let least = sizes
            .filter(|x| x[0].data_type().is_numeric())
            .and_then(|x| prices(&x[0], DecimalMark::Point, 0).ok());
        contents.may_have_zero_sizes =
            !least.is_some_and(|least| least.iter().all(|size| *size > 0.0));
        if !mapping.has(Role::Price) && !reader.needs_quotes() {
            return Err(Problem::passed_over(format!("it holds {}", contents.reason)));
        }
        let scan = |role, visit: Visit<'_>| {
            source.read(object, (&found, &[role]), &parts, BATCH_ROWS, visit)
        };
        let semicolons = source.delimiter() == Some(b';');
        let formats = Sniffer { reader, sample, scan: &scan, semicolons }.formats(&mut mapping)?;
        let file = Self { object, reader, source, mapping, contents, formats };
        if reader.rules.venues.is_some() && !file.has_venues() && file.mapping.has(Role::Price) {
            return Err("[clean] asks for `venues`, but the file has no venue column; name it with `columns = { venue = \"NAME\" }` under [input], or remove the key".into());
        }
        Ok(file)
    }

    /// The rows in each part that can be read by itself, where they are known.
    pub fn parts(&self) -> Vec<Option<u64>> {
        self.source.parts()
    }

    /// What the rows take from the file's path, such as their symbol or their date.
    pub fn constants(&self) -> String {
        let constant = |role: Role| match self.mapping.field(role)? {
            Field::Constant(value) => Some(format!("{}={value};", role.name())),
            Field::Column(..) => None,
        };
        USUAL_NAMES.iter().filter_map(|usual| constant(usual.0)).collect()
    }

    /// Whether its last line is ended; `None` unless it is plain text.
    pub fn ends_its_line(&self) -> Result<Option<bool>> {
        in_file(self.object, || self.source.ends_its_line(self.object))
    }

    /// Reads every row that is needed, to see whether the file is sound.
    pub fn read_through(&self) -> Result<()> {
        let mut prints = RowCounts::default();
        let mut quotes = RowCounts::default();
        for part in 0..self.parts().len() {
            if self.mapping.has(Role::Price) {
                prints.add(self.read_prints(part, &mut |_| Ok(()))?);
            }
            if self.reader.needs_quotes() {
                quotes.add(self.read_quotes(part, &mut |_| Ok(()))?);
            }
        }
        self.check_unreadable(&prints).and(self.check_unreadable(&quotes)).map(drop)
    }

    pub fn has_venues(&self) -> bool {
        self.mapping.has(Role::Venue) || !self.mapping.layout.venue_endings.is_empty()
    }

    /// Whether it has trades that say which side they are on.
    pub fn has_sides(&self) -> bool {
        self.mapping.has(Role::Side)
    }

    /// The name of the column of its prices.
    pub fn price_column(&self) -> Option<&str> {
        self.mapping.name(Role::Price)
    }

    /// Whether its quotes are samples at the ends of intervals.
    pub fn is_sampled(&self) -> bool {
        self.formats.ends_intervals && !self.mapping.is_bars
    }

    /// Whether all its venues are known to trade the same instrument under one symbol.
    pub fn is_consolidated(&self) -> bool {
        self.mapping.layout.is_consolidated()
    }

    /// A warning if `timezone` was likely meant for its times, and does not apply to them.
    pub fn unused_timezone(&self) -> Option<String> {
        let reading = self.reader.reading;
        let counts_from_1970 = matches!(
            self.formats.time.numbers,
            Some(NumericTime::Epoch(_) | NumericTime::MostlyEpoch(_))
        );
        let zone = reading.timezone.filter(|zone| zone.name() != "UTC")?.name();
        (counts_from_1970 && reading.epoch_clock.is_none()).then(|| format!(
        "its times count from 1970 in UTC, so `timezone` has no effect on them; if they were counted on the clock of {zone}, set `epoch_clock = \"local\"` under [input], and otherwise \"utc\""
    ))
    }

    /// Whether it has a column for `trade_kinds` to apply to.
    pub fn has_kinds(&self) -> bool {
        self.mapping.has(Role::Kind)
    }

    /// Whether another of the vendor's files may have the same trades.
    pub fn repeats_trades(&self) -> bool {
        self.mapping.layout.overlap == Overlap::SameTimes
    }

    pub(super) fn decoder(&self) -> Decoder<'_> {
        Decoder::new(self.reader, &self.mapping, &self.contents, self.formats)
    }

    pub(super) fn scan(
        &self,
        part: usize,
        roles: &[Role],
        mut visit: impl FnMut(&RawBatch) -> Result<(), Problem>,
    ) -> Result<()> {
        let mut visit = |batch| visit(&batch).map(ControlFlow::Continue);
        in_file(self.object, || {
            self.source.read(self.object, (&self.mapping, roles), &[part], BATCH_ROWS, &mut visit)
        })
    }

    /// An error if too many rows were unreadable, and a warning if some were.
    pub fn check_unreadable(&self, counts: &RowCounts) -> Result<Option<String>> {
        let Some((place, first)) = &counts.first else { return Ok(None) };
        let problem =
            format!("{first}; {} of {} rows are unreadable", counts.unreadable, counts.rows);
        if 100 * counts.unreadable > counts.rows {
            let advice =
                "which is more than 1%; mend them, or check the columns with `leadlag inspect`";
            return Err(
                Problem::at(*place, format!("{problem}, {advice}")).in_file(&self.object.name)
            );
        }
        Ok(Some(format!("{}, {place}: {problem} and were dropped", self.object.name)))
    }

    /// For each part, whether its statistics leave room for a wanted symbol.
    pub fn may_be_wanted(&self) -> Vec<bool> {
        let bounds = self.bounds(Role::Symbol).filter(|bounds| is_text(bounds[0].data_type()));
        let bounds =
            bounds.and_then(|[least, most]| Some([strings(&least).ok()?, strings(&most).ok()?]));
        let wanted = |part| match &bounds {
            Some([least, most]) if least.is_valid(part) && most.is_valid(part) => {
                self.reader.may_want(least.value(part), most.value(part))
            }
            _ => true,
        };
        (0..self.parts().len()).map(wanted).collect()
    }

    pub(super) fn bounds(&self, role: Role) -> Option<[ArrayRef; 2]> {
        self.source.bounds(self.mapping.column(role)?)
    }
}

#[cfg(test)]
mod tests {
    use leadlag_core::error::ErrorKind;

    use super::*;
    use crate::problem::{damaged, decoding};
    use crate::{Reading, Wanted};

    #[test]
    fn only_the_file_s_own_faults_are_blamed_on_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("day.csv");
        std::fs::write(&path, "timestamp,symbol,price\n2024-03-05 09:30:01,A,5\n").unwrap();
        let object = leadlag_storage::describe(&path, String::new(), path.metadata().ok().as_ref());
        let (reading, market, rules) = (Reading::default(), Default::default(), Default::default());
        let reader = Reader::new(&reading, &market, &rules, Wanted::everything());
        let file = TickFile::open(&object, &reader).unwrap();

        let full = file.read_prints(0, &mut |_| Err(Error::storage("/tmp", "no space left")));
        assert!(matches!(full, Err(Error::Storage(error)) if error.location() == "/tmp"));
        let ours = file.read_prints(0, &mut |_| panic!("a bug")).unwrap_err();
        assert_eq!(ours.kind(), ErrorKind::Internal);
        assert!(ours.to_string().contains("day.csv: a bug"));
        let decoder = || -> Result<(), String> { panic!("a bad page") };
        let theirs = in_file(&object, || decoding(decoder).map_err(damaged));
        assert!(matches!(theirs, Err(Error::Unreadable { .. })));
    }
}
