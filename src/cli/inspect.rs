//! The command `leadlag inspect`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use leadlag_core::clean::quotes::quote::{QuoteRule, QuotesDropped};
use leadlag_core::clean::rules::{Dropped, Rule};
use leadlag_core::error::Result;
use leadlag_core::text::{counted, listed};
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::{Index, busiest};
use leadlag_ingest::{Archive, Reader, Stamp, TickFile, Wanted};
use leadlag_storage::Object;

use super::shared::{Ending, say, say_lines};
use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::day::warnings::warnings;

/// The number of a folder's files that are shown.
const MOST_FILES: usize = 5;

/// Show how files of trades and quotes are understood, what is in them, and what cleaning would drop
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag inspect trades/2014-09-17.csv.gz\n  leadlag inspect trades/ --pipeline pipeline.toml"
)]
pub struct Inspect {
    /// A file, a folder, a glob or an s3:// URL
    path: String,
    /// Take [input], [market] and [clean] from this pipeline file
    #[arg(long, short, value_name = "FILE")]
    pipeline: Option<PathBuf>,
}

/// What one file holds.
pub(super) struct Survey {
    /// How the file is read, as pairs of a topic and its description.
    pub understanding: Vec<(String, String)>,
    pub has_bars: bool,
    pub dates: Vec<chrono::NaiveDate>,
    /// Trades read, the most traded symbol first.
    pub symbols: Vec<(String, u64)>,
    pub dropped: Dropped,
    /// Quotes read, the most quoted symbol first.
    pub quoted: Vec<(String, u64)>,
    pub quotes_dropped: QuotesDropped,
    pub warnings: BTreeMap<String, String>,
}

impl Survey {
    /// What a file holds, or else why a run passes over it.
    pub fn of(object: &Object, pipeline: &Pipeline) -> Result<Result<Self, String>> {
        let reader =
            Reader::new(&pipeline.reading, &pipeline.market, &pipeline.rules, Wanted::everything());
        let objects = std::slice::from_ref(object);
        let index = Index::build(objects, &reader, &Index::default())?;
        let entry = &index.files[&object.name];
        entry.check()?;
        if let Some(reason) = &entry.other {
            return Ok(Err(reason.clone()));
        }
        let mut understanding = TickFile::open(object, &reader)?.explain();
        understanding.extend(entry.describe_bars().map(|bars| ("bars".to_owned(), bars)));
        if let Err(error) = index.check_bars() {
            // Either stamp gives nearly the same counts.
            let mut guessed = pipeline.clone();
            guessed.reading.bars = Some(Stamp::Start);
            return Ok(Self::of(object, &guessed)?.map(|mut survey| {
                survey.warnings.insert("bars".to_owned(), error.to_string());
                Self { understanding, ..survey }
            }));
        }
        let dates: Vec<_> = index.days(objects).into_keys().collect();
        let archive = Archive::open(objects, &index, &reader, dates.iter().copied());
        let mut counts = BTreeMap::new();
        let mut dropped = Dropped::default();
        let mut quoted = BTreeMap::new();
        let mut quotes_dropped = QuotesDropped::default();
        let mut first_warnings = BTreeMap::new();
        for &date in &dates {
            let day = archive.day(date, &[0], &reader.wanted)?;
            // One file need not have both the trades and their quotes.
            for (key, message) in
                warnings(pipeline, date, &day).into_iter().filter(|(key, _)| key != "unquoted")
            {
                first_warnings.entry(key).or_insert(message);
            }
            dropped[Rule::Unreadable as usize] += day.nameless;
            for (symbol, series) in day.series {
                *counts.entry(symbol).or_default() += series.trades_read();
                dropped.iter_mut().zip(series.dropped).for_each(|(sum, count)| *sum += count);
            }
            quotes_dropped[QuoteRule::Unreadable as usize] += day.nameless_quotes;
            for (symbol, mids) in day.mids {
                *quoted.entry(symbol).or_default() += mids.quotes_read();
                quotes_dropped.iter_mut().zip(mids.dropped).for_each(|(sum, count)| *sum += count);
            }
        }
        Ok(Ok(Self {
            understanding,
            has_bars: index.bar_length().is_some(),
            dates,
            symbols: busiest(counts),
            dropped,
            quoted: busiest(quoted),
            quotes_dropped,
            warnings: first_warnings,
        }))
    }

    fn lines(&self) -> Vec<(String, String)> {
        let mut lines = self.understanding.clone();
        let mut add = |what: &str, how: String| lines.push((what.to_owned(), how));
        add(
            "dates",
            match self.dates[..] {
                [] => "none".to_owned(),
                [only] => only.to_string(),
                [first, .., last] => {
                    format!("{first} to {last}, {}", counted(self.dates.len(), "day"))
                }
            },
        );
        let symbols = if self.symbols.is_empty() { &self.quoted } else { &self.symbols };
        let busiest = symbols.iter().map(|(symbol, count)| format!("{symbol} ({count})"));
        add("symbols", format!("{}: {}", symbols.len(), listed(busiest, 12)));
        let trades = Rule::ALL.iter().map(|rule| rule.1).zip(self.dropped).collect();
        let quotes = QuoteRule::ALL.iter().map(|rule| rule.1).zip(self.quotes_dropped).collect();
        for (what, symbols, dropped) in
            [("trades", &self.symbols, trades), ("quotes", &self.quoted, quotes)]
        {
            let read: u64 = symbols.iter().map(|counted| counted.1).sum();
            if read > 0 {
                add(what, read.to_string());
                add("dropped", shares(dropped, read));
            }
        }
        lines
    }
}

/// The rules that dropped some of the rows `read`, and how many.
fn shares(dropped: Vec<(&str, u64)>, read: u64) -> String {
    let share =
        |(rule, count)| format!("{rule} {count} ({:.2}%)", 100.0 * count as f64 / read as f64);
    let shares: Vec<_> = dropped.into_iter().filter(|(_, count)| *count > 0).map(share).collect();
    if shares.is_empty() { "none".to_owned() } else { shares.join(", ") }
}

/// Prints a file's name, and below it each topic with its description.
fn show(object: &Object, topics: Vec<(String, String)>) -> Result<()> {
    let topics = topics.into_iter().map(|(topic, text)| format!("  {topic:<12}{text}"));
    say_lines([object.name.clone()].into_iter().chain(topics).chain([String::new()]))
}

impl Inspect {
    pub(super) fn run(self) -> Result<Ending> {
        let pipeline = Pipeline::load(
            self.pipeline.as_deref(),
            &Overrides { inputs: vec![self.path], ..Overrides::default() },
        )?;
        let objects = discover(&pipeline.inputs)?;
        let mut failed = 0;
        let mut shown = 0;
        for (position, object) in objects.iter().enumerate() {
            if shown == MOST_FILES {
                say(format!("These are the first {position} of {} files.", objects.len()))?;
                break;
            }
            let survey = Survey::of(object, &pipeline);
            shown += usize::from(!matches!(survey, Ok(Err(_))));
            match survey {
                Ok(Err(reason)) => show(object, vec![("passed over".to_owned(), reason)])?,
                Ok(Ok(survey)) => {
                    show(object, survey.lines())?;
                    survey.warnings.values().for_each(|warning| tracing::warn!("{warning}"));
                }
                Err(error) if objects.len() == 1 => return Err(error),
                Err(error) => {
                    tracing::error!("{error}");
                    failed += 1;
                }
            }
        }
        Ok(if failed == 0 { Ending::Done } else { Ending::PartlyFailed })
    }
}
