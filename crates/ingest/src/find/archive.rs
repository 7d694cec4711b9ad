//! Hands out one day's trades and quotes at a time, reading each file about once in all.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::NaiveDate;
use leadlag_core::clean::quotes::symbol::Quoted;
use leadlag_core::error::{Error, Result};
use leadlag_core::time::zone::{DaySet, day_number};
use leadlag_numerics::parallel;
use leadlag_storage::Object;

use super::index::{Entry, Index};
use super::quote_stream::{Stream, Stretch};
use super::spill::{Chunks, Row, Spill};
use crate::collect::{self, Collector, Source};
use crate::file::TickFile;
use crate::meet::{DayTrades, Meeting};
use crate::reading::{Reader, Wanted};
use crate::symbols;
use crate::values::decode::{Formats, Tally};

/// A file is split on disk if day-by-day reading would go through its parts more often.
const MOST_READS: usize = 3;
/// Few rows of text take less, even packed.
const ROW_BYTES: u64 = 8;

pub struct Archive<'a> {
    objects: &'a [Object],
    index: &'a Index,
    reader: &'a Reader<'a>,
    spill: Spill,
    /// By the files' places.
    split_trades: Splits,
    split_quotes: Splits,
}

type Splits = HashMap<usize, Result<(Vec<Chunks>, Findings)>>;
/// The days in each part of a file, of its trades or of its quotes.
type Parts = fn(&Entry) -> &[BTreeSet<i32>];
type ReadPart<T> = fn(&TickFile<'_>, usize, &mut dyn FnMut(&[T]) -> Result<()>) -> Result<Tally>;

const TRADES: Parts = |entry| &entry.parts;
const QUOTES: Parts = |entry| &entry.quote_parts;

/// What reading a file showed, besides its rows.
#[derive(Clone)]
struct Findings {
    formats: Formats,
    is_echo: bool,
    warning: Option<String>,
    refused: BTreeMap<String, u64>,
}

impl Findings {
    fn of(file: &TickFile<'_>, tallies: impl IntoIterator<Item = Tally>) -> Result<Self> {
        let mut total = Tally::default();
        tallies.into_iter().for_each(|tally| total.add(tally));
        let warning = file.judge(&total)?;
        Ok(Self { formats: file.formats, is_echo: file.is_echo(), warning, refused: total.refused })
    }

    fn tell(self, day: &mut DayTrades, refused: fn(&mut DayTrades) -> &mut BTreeMap<String, u64>) {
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

    fn entry(&self, place: usize) -> &Entry {
        &self.index.files[&self.objects[place].name]
    }

    /// Opens a file, and finds its parts that have a `needed` day and may hold a wanted symbol.
    fn open_parts(
        &self,
        place: usize,
        parts: Parts,
        needed: impl Fn(&i32) -> bool,
    ) -> Result<(TickFile<'a>, Vec<usize>)> {
        let parts = parts(self.entry(place));
        let file = TickFile::open(&self.objects[place], self.reader)?;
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
        let is_mixed = |place: &usize| {
            let entry = self.entry(*place);
            let reads: Vec<usize> = parts(entry)
                .iter()
                .map(|part| part.iter().filter(|day| days.contains(day)).count())
                .filter(|reads| *reads > 0)
                .collect();
            entry.error.is_none() && reads.iter().sum::<usize>() > MOST_READS * reads.len()
        };
        let split = |place: usize| {
            let (file, parts) = self.open_parts(place, parts, |day| days.contains(day))?;
            read_parts(&file, parts, |part| {
                let mut writer = self.spill.writer();
                let mut market_days = self.reader.market.days();
                let mut day = |time| Some(market_days.of(time)).filter(|day| days.contains(day));
                let tally = read(&file, part, &mut |rows| writer.add(rows, &mut day))?;
                Ok((writer.finish()?, tally))
            })
        };
        let mixed = (0..self.objects.len()).filter(is_mixed);
        parallel::map(mixed, |place| (place, split(place))).into_iter().collect()
    }

    /// The trades that one file holds of a day.
    fn collect<'b>(
        &'b self,
        place: usize,
        date: NaiveDate,
        wanted: &'b Wanted,
    ) -> Result<(Vec<Collector<'b>>, Findings)> {
        let day = day_number(date);
        if let Some(split) = self.split_trades.get(&place) {
            let (chunks, found) = split.as_ref().map_err(Error::clone)?;
            let mut collector = Collector::new(self.reader, date, wanted);
            for chunk in chunks.iter().filter_map(|chunks| chunks.get(&day)).flatten() {
                collector.add(&self.spill.read(*chunk)?, found.formats.dates_only);
            }
            return Ok((vec![collector], found.clone()));
        }
        let (file, parts) = self.open_parts(place, TRADES, |other| *other == day)?;
        read_parts(&file, parts, |part| {
            let mut collector = Collector::new(self.reader, date, wanted);
            let tally = file.read_prints(part, &mut |prints| {
                collector.add(prints, file.formats.dates_only);
                Ok(())
            })?;
            Ok((collector, tally))
        })
    }

    /// Those of `places` that have rows of a kind on a day.
    fn holding(&self, places: &[usize], parts: Parts, day: i32) -> Vec<usize> {
        let holds =
            |place: &usize| parts(self.entry(*place)).iter().any(|part| part.contains(&day));
        places.iter().copied().filter(holds).collect()
    }

    /// What a day's quotes come to, by the symbols' numbers. Adds each file's `findings`.
    fn quotes(
        &self,
        date: NaiveDate,
        places: &[usize],
        stream: &Stream<'_, '_>,
        findings: &mut Vec<Findings>,
    ) -> Result<Vec<(u32, Quoted)>> {
        let day = day_number(date);
        let (split, whole): (Vec<_>, Vec<_>) = self
            .holding(places, QUOTES, day)
            .into_iter()
            .partition(|place| self.split_quotes.contains_key(place));
        let opened = parallel::try_map(&whole, |&place| {
            self.open_parts(place, QUOTES, |other| *other == day)
        })?;
        // In the order of the files, whichever of them were split.
        let mut stretches = Vec::new();
        for (&place, (file, parts)) in whole.iter().zip(&opened) {
            let rows = file.parts();
            stretches.extend(parts.iter().map(|&part| {
                let rows = rows[part].unwrap_or(file.object.size / ROW_BYTES);
                (
                    place,
                    Stretch { rows, read: Box::new(move |visit| file.read_quotes(part, visit)) },
                )
            }));
        }
        for place in split {
            let (chunks, found) = self.split_quotes[&place].as_ref().map_err(Error::clone)?;
            findings.push(found.clone());
            stretches.extend(chunks.iter().filter_map(|chunks| chunks.get(&day)).flatten().map(
                |&chunk| {
                    let rows = chunk.1 as u64;
                    (
                        place,
                        Stretch {
                            rows,
                            read: Box::new(move |visit| {
                                visit(&self.spill.read(chunk)?).map(|()| Tally::default())
                            }),
                        },
                    )
                },
            ));
        }
        stretches.sort_by_key(|stretch| stretch.0);
        let (owners, stretches): (Vec<_>, Vec<_>) = stretches.into_iter().unzip();
        let (symbols, tallies) = stream.play(&stretches)?;
        let mut by_file: BTreeMap<usize, Tally> = BTreeMap::new();
        owners
            .into_iter()
            .zip(tallies)
            .for_each(|(place, tally)| by_file.entry(place).or_default().add(tally));
        for (place, (file, _)) in whole.iter().zip(&opened) {
            findings.push(Findings::of(file, by_file.remove(place))?);
        }
        let finished =
            parallel::map((0..).zip(symbols), |(number, symbol)| Some((number, symbol?.finish())));
        Ok(finished.into_iter().flatten().collect())
    }

    /// Without baskets to spell them: the numbers of the day's symbols that are another in a
    /// different case, with that one's.
    fn merged(&self, places: &[usize], wanted: &Wanted) -> BTreeMap<u32, u32> {
        let names = places.iter().flat_map(|place| self.entry(*place).symbols());
        let merged = symbols::merged(names.filter(|_| wanted.all)).into_iter();
        let number = |name| self.reader.symbols.number(name);
        merged
            .filter(|(name, _)| !wanted.series.contains(*name))
            .map(|(name, other)| (number(name), number(other)))
            .collect()
    }

    /// A day's `wanted` series from the files at `places`; an error if any of them cannot be read.
    pub fn day(&self, date: NaiveDate, places: &[usize], wanted: &Wanted) -> Result<DayTrades> {
        let mut day = DayTrades::default();
        for &place in places {
            let entry = self.entry(place);
            entry.error.as_ref().map_or(Ok(()), |error| Err(Error::input(error)))?;
            let name = &self.objects[place].name;
            day.warnings.extend(
                entry.remark.iter().map(|remark| (remark.clone(), format!("{name}: {remark}"))),
            );
        }
        let traded = self.holding(places, TRADES, day_number(date));
        let outcomes = parallel::map(&traded, |&place| self.collect(place, date, wanted));
        let mut parts = Vec::new();
        for (&place, outcome) in traded.iter().zip(outcomes) {
            let (collectors, found) = outcome?;
            let source = Source { file: &self.objects[place].name, is_echo: found.is_echo };
            parts.extend(collectors.into_iter().map(|collector| (source, collector)));
            found.tell(&mut day, |day| &mut day.refused_conditions);
        }
        let merged = self.merged(places, wanted);
        let collected = collect::join(parts, &merged, self.reader.rules);
        let meeting = Meeting::new(self.reader, date, wanted, collected);
        let mut quoted = Vec::new();
        if self.reader.needs_quotes() {
            let request = |symbol| meeting.request(symbol);
            let stream =
                Stream { day: self.reader.market.day(date), merged: &merged, request: &request };
            let mut findings = Vec::new();
            quoted = self.quotes(date, places, &stream, &mut findings)?;
            findings
                .into_iter()
                .for_each(|found| found.tell(&mut day, |day| &mut day.refused_quote_conditions));
        }
        Ok(meeting.finish(quoted, day))
    }
}

/// Runs `read` on a file's `parts`.
fn read_parts<T: Send>(
    file: &TickFile<'_>,
    parts: Vec<usize>,
    read: impl Fn(usize) -> Result<(T, Tally)> + Sync + Send,
) -> Result<(Vec<T>, Findings)> {
    let (results, tallies): (Vec<_>, Vec<_>) = parallel::try_map(parts, read)?.into_iter().unzip();
    Ok((results, Findings::of(file, tallies)?))
}
