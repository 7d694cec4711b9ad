//! One open file, of any format and layout.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use arrow::array::{Array, ArrayRef};
use leadlag_core::clean::quotes::quote::Quote;
use leadlag_core::error::Result;
use leadlag_core::guard::guarded;
use leadlag_storage::Object;

use crate::format::columns::{RawBatch, Visit, is_text, strings};
use crate::format::source::Source;
use crate::format::stream::broken;
use crate::problem::{Problem, Verdict};
use crate::reading::Reader;
use crate::values::contents::Contents;
use crate::values::decode::{Decoder, Formats, Tally};
use crate::values::prints::Print;
use crate::values::sniff::Sniffer;
use crate::vendor::layout::Standing;
use crate::vendor::mapping::{Field, Mapping};
use crate::vendor::role::{Role, USUAL_NAMES};

const SAMPLE_ROWS: usize = 2048;
const SAMPLE_ROLES: [Role; 8] = [
    Role::Timestamp,
    Role::Date,
    Role::Symbol,
    Role::Price,
    Role::Bid,
    Role::Ask,
    Role::Side,
    Role::Kind,
];
/// Small enough that a batch's columns stay in the cache.
const BATCH_ROWS: usize = 8192;

pub const UNUSED_QUOTES: &str =
    "it holds quotes, which only `price = \"mid\"`, `spread = \"side\"` and `quote_band` use";

pub struct TickFile<'a> {
    pub object: &'a Object,
    pub(super) reader: &'a Reader<'a>,
    pub(super) source: Source,
    pub(super) mapping: Mapping,
    pub(super) contents: Contents,
    pub formats: Formats,
}

/// Names the file in an error. The Parquet decoder can panic on damaged pages.
pub(super) fn in_file<T>(object: &Object, work: impl FnOnce() -> Result<T, Problem>) -> Result<T> {
    object.reading(|| {
        let outcome = guarded(work).unwrap_or_else(|cause| Err(broken(cause)));
        outcome.map_err(|problem| problem.in_file(&object.name))
    })
}

impl<'a> TickFile<'a> {
    /// An error also if it holds something else.
    pub fn open(object: &'a Object, reader: &'a Reader<'a>) -> Result<Self> {
        in_file(object, || Self::understand(object, reader))
    }

    /// The file, or else why it is passed over.
    pub fn recognise(object: &'a Object, reader: &'a Reader<'a>) -> Result<Result<Self, String>> {
        in_file(object, || match Self::understand(object, reader) {
            Err(problem) if problem.verdict == Verdict::Other => Ok(Err(problem.text)),
            outcome => outcome.map(Ok),
        })
    }

    fn understand(object: &'a Object, reader: &'a Reader<'a>) -> Result<Self, Problem> {
        let (source, mut mapping) = Source::open(object, reader.reading)?;
        if !mapping.has(Role::Price) && !reader.needs_quotes() {
            return Err(Problem::other(UNUSED_QUOTES));
        }
        let found = mapping.clone();
        let parts = (0..source.parts().len()).collect::<Vec<_>>();
        let mut sample = RawBatch::default();
        source.read(object, (&found, &SAMPLE_ROLES), &parts, SAMPLE_ROWS, &mut |batch| {
            sample = batch;
            Ok(ControlFlow::Break(()))
        })?;
        let contents = Contents::of(&mut mapping, &sample, reader.reading)?;
        if !mapping.has(Role::Price) && !reader.needs_quotes() {
            return Err(Problem::other(format!("it holds {}", contents.reason)));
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
        let mut prints = Tally::default();
        let mut quotes = Tally::default();
        for part in 0..self.parts().len() {
            if self.mapping.has(Role::Price) {
                prints.add(self.read_prints(part, &mut |_| Ok(()))?);
            }
            if self.reader.needs_quotes() {
                quotes.add(self.read_quotes(part, &mut |_| Ok(()))?);
            }
        }
        self.judge(&prints).and(self.judge(&quotes)).map(drop)
    }

    pub fn has_venues(&self) -> bool {
        self.mapping.has(Role::Venue) || !self.mapping.layout.venue_endings.is_empty()
    }

    /// Whether it has trades that say which side they are on.
    pub fn has_sides(&self) -> bool {
        self.mapping.has(Role::Side)
    }

    /// Whether `trade_kinds` has something to go by.
    pub fn has_kinds(&self) -> bool {
        self.mapping.has(Role::Kind)
    }

    /// Whether another of the vendor's files may have the same trades.
    pub fn is_echo(&self) -> bool {
        self.mapping.layout.standing == Standing::Echo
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

    /// Shows a part's prints in the wanted symbols.
    pub fn read_prints(
        &self,
        part: usize,
        visit: &mut dyn FnMut(&[Print]) -> Result<()>,
    ) -> Result<Tally> {
        let mut decoder = self.decoder();
        self.scan(part, &decoder.print_roles(), |batch| {
            visit(&decoder.prints(batch)?).map_err(|error| error.to_string().into())
        })?;
        Ok(decoder.tally)
    }

    /// Shows a part's quotes in the wanted symbols.
    pub fn read_quotes(
        &self,
        part: usize,
        visit: &mut dyn FnMut(&[Quote]) -> Result<()>,
    ) -> Result<Tally> {
        let mut decoder = self.decoder();
        self.scan(part, &decoder.quote_roles(), |batch| {
            visit(&decoder.quotes(batch)?).map_err(|error| error.to_string().into())
        })?;
        Ok(decoder.tally)
    }

    /// An error if too many rows were unreadable, and a warning if some were.
    pub fn judge(&self, tally: &Tally) -> Result<Option<String>> {
        let Some((place, first)) = &tally.first else { return Ok(None) };
        let problem =
            format!("{first}; {} of {} rows are unreadable", tally.unreadable, tally.rows);
        if 100 * tally.unreadable > tally.rows {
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

    /// The rows of each symbol, in as many parts as it takes for `enough` to hold.
    pub fn count_symbols(
        &self,
        enough: impl Fn(&BTreeMap<String, u64>) -> bool,
    ) -> Result<BTreeMap<String, u64>> {
        let decoder = self.decoder();
        let mut named = BTreeMap::new();
        for part in 0..self.parts().len() {
            let mut counts = Vec::new();
            self.scan(part, &[Role::Symbol, Role::Suffix], |batch| {
                for symbol in decoder.symbols(batch)? {
                    counts.resize(counts.len().max(symbol as usize + 1), 0);
                    counts[symbol as usize] += 1;
                }
                Ok(())
            })?;
            for (symbol, count) in (0..).zip(counts).skip(1).filter(|counted| counted.1 > 0) {
                *named.entry(self.reader.symbols.name(symbol)).or_default() += count;
            }
            if enough(&named) {
                break;
            }
        }
        Ok(named)
    }
}
