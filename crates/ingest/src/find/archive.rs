//! Hands out one day's trades and quotes at a time, reading each file about once in all.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use chrono::NaiveDate;
use leadlag_core::clean::quotes::symbol::Quoted;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::split_venue;
use leadlag_core::time::zone::{DaySet, day_number};
use leadlag_numerics::parallel;
use leadlag_storage::Object;

use super::index::{Entry, Index};
use super::quote_stream::{Segment, Stream};
use super::spill::{Chunks, Row, Spill};
use crate::bars::Bars;
use crate::collect::{self, Collector, DaySymbols, SourceFile};
use crate::file::TickFile;
use crate::join::{DayTrades, TradeQuoteJoin};
use crate::kept::Decoded;
use crate::reading::{Reader, Wanted};
use crate::symbols;
use crate::values::decode::{Formats, RowCounts};
use crate::values::instruments::Sightings;

/// A file is split on disk if day-by-day reading would go through its parts more often.
const MOST_READS: usize = 3;
/// A lower bound on the bytes in a row of text, even compressed.
const ROW_BYTES: u64 = 8;

pub struct Archive<'a> {
    objects: &'a [Object],
    index: &'a Index,
    reader: &'a Reader<'a>,
    spill: Spill,
    /// The files that were split by day, by their positions in `objects`.
    split_trades: Splits,
    split_quotes: Splits,
}

type Splits = HashMap<usize, Result<(Vec<Chunks>, FileReport)>>;
/// The days in each part of a file, of its trades or of its quotes.
type Parts = fn(&Entry) -> &[BTreeSet<i32>];
type ReadPart<T> =
    fn(&TickFile<'_>, usize, &mut dyn FnMut(&[T]) -> Result<()>) -> Result<RowCounts>;

const TRADES: Parts = |entry| &entry.parts;
const QUOTES: Parts = |entry| &entry.quote_parts;

/// What reading a file showed, besides its rows.
#[derive(Clone)]
struct FileReport {
    formats: Formats,
    repeats_trades: bool,
    is_consolidated: bool,
    sightings: Arc<Sightings>,
    warning: Option<String>,
    refused: BTreeMap<String, u64>,
}

impl FileReport {
    fn of(file: &TickFile<'_>, counts: impl IntoIterator<Item = RowCounts>) -> Result<Self> {
        let mut total = RowCounts::default();
        counts.into_iter().for_each(|count| total.add(count));
        let warning = file.check_unreadable(&total)?;
        Ok(Self {
            formats: file.formats,
            repeats_trades: file.repeats_trades(),
            is_consolidated: file.is_consolidated(),
            sightings: Arc::new(total.sightings),
            warning,
            refused: total.refused,
        })
    }

    fn add_to(
        self,
        date: NaiveDate,
        day: &mut DayTrades,
        refused: fn(&mut DayTrades) -> &mut BTreeMap<String, u64>,
    ) {
        for (symbol, seen) in self.sightings.on(day_number(date)) {
            day.seen.entry(symbol).or_default().add(seen);
        }
        day.label_columns.extend(self.sightings.columns.clone());
        day.has_unzoned_times |= !self.formats.zoned;
        day.warnings.extend(self.warning.map(|warning| (warning.clone(), warning)));
        self.refused
            .into_iter()
            .for_each(|(code, rows)| *refused(day).entry(code).or_default() += rows);
    }
}

impl<'a> Archive<'a> {
    /// Prepares to read `dates`.
    pub fn open(
        objects: &'a [Object],
        index: &'a Index,
        reader: &'a Reader<'a>,
        dates: impl IntoIterator<Item = NaiveDate>,
    ) -> Self {
        let days: DaySet = dates.into_iter().map(day_number).collect();
        let mut archive = Self {
            objects,
            index,
            reader,
            spill: Spill::default(),
            split_trades: Splits::new(),
            split_quotes: Splits::new(),
        };
        archive.split_trades =
            archive.split(&days, TRADES, |file, part, visit| file.read_prints(part, visit));
        archive.split_quotes =
            archive.split(&days, QUOTES, |file, part, visit| file.read_quotes(part, visit));
        archive
    }

    fn entry(&self, position: usize) -> &Entry {
        &self.index.files[&self.objects[position].name]
    }

    /// Opens a file, and finds its parts that have a `needed` day and may hold a wanted symbol.
    fn open_parts(
        &self,
        position: usize,
        parts: Parts,
        needed: impl Fn(&i32) -> bool,
    ) -> Result<(TickFile<'a>, Vec<usize>)> {
        let parts = parts(self.entry(position));
        let file = TickFile::open(&self.objects[position], self.reader)?
            .with_bars(self.entry(position).bars);
        let wanted = file.may_be_wanted();
        if wanted.len() != parts.len() {
            return Err(Error::input(format!(
                "{}: the file changed during the run; run again",
                file.object.name
            )));
        }
        let is_needed = |part: &usize| wanted[*part] && parts[*part].iter().any(&needed);
        Ok((file, (0..parts.len()).filter(is_needed).collect()))
    }

    /// Splits by day the files in whose parts many of `days` are mixed.
    fn split<T: Row>(&self, days: &DaySet, parts: Parts, read: ReadPart<T>) -> Splits {
        let is_mixed = |position: &usize| {
            let entry = self.entry(*position);
            let reads: Vec<usize> = parts(entry)
                .iter()
                .map(|part| part.iter().filter(|day| days.contains(day)).count())
                .filter(|reads| *reads > 0)
                .collect();
            entry.error.is_none() && reads.iter().sum::<usize>() > MOST_READS * reads.len()
        };
        let split = |position: usize| {
            let (file, parts) = self.open_parts(position, parts, |day| days.contains(day))?;
            read_parts(&file, parts, |part| {
                let mut writer = self.spill.writer();
                let mut market_days = self.reader.market.days();
                let mut day = |time| Some(market_days.of(time)).filter(|day| days.contains(day));
                let count = read(&file, part, &mut |rows| writer.add(rows, &mut day))?;
                Ok((writer.finish()?, count))
            })
        };
        let mixed = (0..self.objects.len()).filter(is_mixed);
        parallel::map(mixed, |position| (position, split(position))).into_iter().collect()
    }

    /// The trades that one file holds of a day.
    fn collect<'b>(
        &'b self,
        position: usize,
        seen: &'b DaySymbols,
        bars: Option<Bars>,
        wanted: &'b Wanted,
    ) -> Result<(Vec<Collector<'b>>, FileReport)> {
        let day = day_number(seen.date);
        if let Some(split) = self.split_trades.get(&position) {
            let (chunks, report) = split.as_ref().map_err(Error::clone)?;
            let mut collector = Collector::new(self.reader, seen, bars, wanted);
            for chunk in chunks.iter().filter_map(|chunks| chunks.get(&day)).flatten() {
                collector.add(&self.spill.read(*chunk)?, &report.formats)?;
            }
            return Ok((vec![collector], report.clone()));
        }
        let (file, parts) = self.open_parts(position, TRADES, |other| *other == day)?;
        if let Some(Decoded { parts, counts, .. }) = self.reader.kept.take_prints(file.object) {
            let collectors = parallel::try_map(parts, |blocks| {
                let mut collector = Collector::new(self.reader, seen, bars, wanted);
                blocks
                    .into_iter()
                    .try_for_each(|prints| collector.add(&prints, &file.formats))
                    .map(|()| collector)
            })?;
            return Ok((collectors, FileReport::of(&file, [counts])?));
        }
        read_parts(&file, parts, |part| {
            let mut collector = Collector::new(self.reader, seen, bars, wanted);
            let count =
                file.read_prints(part, &mut |prints| collector.add(prints, &file.formats))?;
            Ok((collector, count))
        })
    }

    /// Those of `files` that have rows of a kind on a day.
    fn holding(&self, files: &[usize], parts: Parts, day: i32) -> Vec<usize> {
        let holds =
            |position: &usize| parts(self.entry(*position)).iter().any(|part| part.contains(&day));
        files.iter().copied().filter(holds).collect()
    }

    /// A day's cleaned quotes, by the symbols' numbers. Each file's report is added to `reports`.
    fn quotes(
        &self,
        date: NaiveDate,
        files: &[usize],
        stream: &Stream<'_, '_>,
        reports: &mut Vec<FileReport>,
    ) -> Result<Vec<(u32, Quoted)>> {
        let day = day_number(date);
        let (split, whole): (Vec<_>, Vec<_>) = self
            .holding(files, QUOTES, day)
            .into_iter()
            .partition(|position| self.split_quotes.contains_key(position));
        let opened = parallel::try_map(&whole, |&position| {
            self.open_parts(position, QUOTES, |other| *other == day)
        })?;
        let kept: Vec<_> =
            opened.iter().map(|(file, _)| self.reader.kept.take_quotes(file.object)).collect();
        let mut by_file: BTreeMap<usize, RowCounts> = BTreeMap::new();
        // The segments go in the order of the files, whichever of them were split.
        let mut segments = Vec::new();
        for ((&position, (file, parts)), kept) in whole.iter().zip(&opened).zip(&kept) {
            if let Some(Decoded { parts, counts, .. }) = kept {
                by_file.insert(position, counts.clone());
                segments.extend(parts.iter().map(|blocks| (position, Segment::in_memory(blocks))));
                continue;
            }
            let rows = file.parts();
            segments.extend(parts.iter().map(|&part| {
                let rows = rows[part].unwrap_or(file.object.size / ROW_BYTES);
                (
                    position,
                    Segment { rows, read: Box::new(move |visit| file.read_quotes(part, visit)) },
                )
            }));
        }
        for position in split {
            let (chunks, report) = self.split_quotes[&position].as_ref().map_err(Error::clone)?;
            reports.push(report.clone());
            segments.extend(chunks.iter().filter_map(|chunks| chunks.get(&day)).flatten().map(
                |&chunk| {
                    let rows = chunk.1 as u64;
                    (
                        position,
                        Segment {
                            rows,
                            read: Box::new(move |visit| {
                                visit(&self.spill.read(chunk)?).map(|()| RowCounts::default())
                            }),
                        },
                    )
                },
            ));
        }
        segments.sort_by_key(|segment| segment.0);
        let (owners, segments): (Vec<_>, Vec<_>) = segments.into_iter().unzip();
        let (symbols, counts) = stream.read(&segments)?;
        owners
            .into_iter()
            .zip(counts)
            .for_each(|(position, count)| by_file.entry(position).or_default().add(count));
        for (position, (file, _)) in whole.iter().zip(&opened) {
            reports.push(FileReport::of(file, by_file.remove(position))?);
        }
        let finished =
            parallel::map((0..).zip(symbols), |(number, symbol)| Some((number, symbol?.finish())));
        Ok(finished.into_iter().flatten().collect())
    }

    /// Maps the numbers of those of `names` that are only another spelling of a symbol to the number
    /// of its main spelling. A basket that lists a symbol has spelt it already.
    fn merged<'b>(
        &self,
        names: impl Iterator<Item = &'b str>,
        wanted: &Wanted,
    ) -> BTreeMap<u32, u32> {
        let merged = symbols::merged(names.filter(|_| wanted.all)).into_iter();
        let number = |name| self.reader.symbols.number(name);
        merged
            .filter(|(name, _)| !wanted.series.contains(*name))
            .map(|(name, other)| (number(name), number(other)))
            .collect()
    }

    /// A day's `wanted` series from `files`, which are positions in `objects`. It is an error if any
    /// of the files cannot be read.
    pub fn day(&self, date: NaiveDate, files: &[usize], wanted: &Wanted) -> Result<DayTrades> {
        let indexed = || files.iter().flat_map(|position| self.entry(*position).symbols());
        let expected = self.merged(indexed(), wanted);
        let day = self.read_day(date, files, wanted, &expected)?;
        // The index does not know every symbol, so two spellings in two files may show only now.
        let read = day.series.keys().chain(day.mids.keys()).map(String::as_str);
        let read = read.filter(|name| split_venue(name).1.is_none());
        let merged = self.merged(indexed().chain(read), wanted);
        if merged == expected {
            return Ok(day);
        }
        drop(day);
        self.read_day(date, files, wanted, &merged)
    }

    fn read_day(
        &self,
        date: NaiveDate,
        files: &[usize],
        wanted: &Wanted,
        merged: &BTreeMap<u32, u32>,
    ) -> Result<DayTrades> {
        let seen = DaySymbols::new(date);
        let mut day = DayTrades::default();
        for &position in files {
            let entry = self.entry(position);
            entry.check()?;
            let name = &self.objects[position].name;
            day.warnings.extend(
                entry.remark.iter().map(|remark| (remark.clone(), format!("{name}: {remark}"))),
            );
        }
        let traded = self.holding(files, TRADES, day_number(date));
        let named =
            |&position: &usize| (self.objects[position].name.as_str(), self.entry(position).bars);
        let bars = Bars::of_day(&Vec::from_iter(traded.iter().map(named))).map_err(Error::input)?;
        day.bar_length = bars.map(|bars| bars.length);
        let outcomes =
            parallel::map(&traded, |&position| self.collect(position, &seen, bars, wanted));
        let mut parts = Vec::new();
        for (&position, outcome) in traded.iter().zip(outcomes) {
            let (collectors, report) = outcome?;
            let source = SourceFile {
                file: &self.objects[position].name,
                repeats_trades: report.repeats_trades,
                is_consolidated: report.is_consolidated,
            };
            parts.extend(collectors.into_iter().map(|collector| (source, collector)));
            report.add_to(date, &mut day, |day| &mut day.refused_conditions);
        }
        let collected = collect::join(parts, merged, self.reader);
        let has_quotes = !self.holding(files, QUOTES, day_number(date)).is_empty();
        let join = TradeQuoteJoin::new(self.reader, date, wanted, collected, has_quotes);
        let mut quoted = Vec::new();
        if has_quotes {
            let has_samples = files.iter().any(|position| self.entry(*position).is_sampled);
            let request = |symbol| join.request(symbol, has_samples);
            let stream = Stream {
                day: self.reader.market.day(date),
                seen: &seen,
                merged,
                request: &request,
            };
            let mut reports = Vec::new();
            quoted = self.quotes(date, files, &stream, &mut reports)?;
            reports.into_iter().for_each(|report| {
                report.add_to(date, &mut day, |day| &mut day.refused_quote_conditions)
            });
        }
        Ok(join.finish(quoted, day))
    }
}

/// Runs `read` on a file's `parts`.
fn read_parts<T: Send>(
    file: &TickFile<'_>,
    parts: Vec<usize>,
    read: impl Fn(usize) -> Result<(T, RowCounts)> + Sync + Send,
) -> Result<(Vec<T>, FileReport)> {
    let (results, counts): (Vec<_>, Vec<_>) = parallel::try_map(parts, read)?.into_iter().unzip();
    Ok((results, FileReport::of(file, counts)?))
}
