//! Which days each file holds. It is kept between runs, so a nightly run opens only new files.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::simplified;
use leadlag_core::time::zone::{date_of, day_number};
use leadlag_numerics::parallel;
use leadlag_storage::{Object, fingerprint};
use serde::{Deserialize, Serialize};

use crate::aliases::Alias;
use crate::bars::{FileBars, UNKNOWN_STAMP};
use crate::file::days::FileDays;
use crate::file::{TickFile, UNUSED_QUOTES, in_file};
use crate::limits::MOST_SYMBOLS;
use crate::problem::{Problem, Verdict};
use crate::reading::Reader;
use crate::symbols::twins;
use crate::vendor::paths::date_in_path;
use crate::vendor::role::BAR_CLOSES;

/// To keep the index small, an entry counts only this many of its file's busiest symbols, and those
/// that the file spells in two ways.
const COUNTED_SYMBOLS: usize = 250;
/// Raise this when a file would get another entry.
const VERSION: u32 = 4;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Entry {
    stamp: String,
    /// What its rows take from its path.
    pub constants: String,
    /// Its checksum, which is kept only if many days will ask for it.
    pub digest: Option<String>,
    /// For plain text, its size when it was last seen to end its last line.
    ended_size: Option<u64>,
    /// Whether it held prices when it could last be read.
    had_trades: bool,
    /// The days with trades in each part, counted from 1970.
    pub parts: Vec<BTreeSet<i32>>,
    /// The days with quotes in each part, if quotes are needed.
    pub quote_parts: Vec<BTreeSet<i32>>,
    /// Why it is passed over, if it holds nothing that is needed.
    pub other: Option<String>,
    /// A warning for every run that reads it.
    pub remark: Option<String>,
    pub has_venues: bool,
    pub has_kinds: bool,
    pub has_sides: bool,
    /// Whether its quotes are samples at the ends of intervals.
    pub is_sampled: bool,
    /// If its rows are taken for bars and could be trades, the column of their prices.
    #[serde(skip_serializing_if = "Option::is_none")]
    last_price: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) bars: Option<FileBars>,
    /// The rows of its busiest symbols, if all symbols were wanted.
    symbols: Option<BTreeMap<String, u64>>,
    /// Why the file cannot be read. It is tried again on every run.
    pub error: Option<String>,
    /// Whether an unreadable file may hold days besides those in `parts`.
    pub undated: bool,
    #[serde(skip)]
    cause: Cause,
}

/// The typed error behind `error` or `other`, if this run found it. Only its text is stored, so it
/// plays no part in whether an index has changed.
#[derive(Clone, Debug, Default)]
struct Cause(Option<Error>);

impl PartialEq for Cause {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Every symbol that the files have held, up to `MOST_SYMBOLS`.
type AllSymbols = Mutex<BTreeSet<String>>;

/// How one pass over the files treats them.
#[derive(Clone, Copy)]
struct Pass {
    /// Whether the earlier entries were made with the same settings.
    is_reusable: bool,
    takes_bars: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Index {
    /// A fingerprint of the settings that the entries depend on.
    settings: String,
    pub files: BTreeMap<String, Entry>,
    /// Basket symbols that some file has held.
    pub seen: BTreeSet<String>,
    /// Whether a date with quotes and no trades is a day.
    #[serde(default)]
    quotes_make_days: bool,
    /// Every symbol that some file has held, if all symbols were wanted.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    all_symbols: BTreeSet<String>,
}

impl Entry {
    /// `earlier` is the file's last entry.
    fn new(
        object: &Object,
        reader: &Reader<'_>,
        earlier: &Self,
        pass: Pass,
        all: &AllSymbols,
    ) -> Self {
        let partner = object.partner.as_ref().map_or(String::new(), |partner| partner.stamp());
        let stamp = object.stamp() + &partner;
        let has_enough = earlier.symbols.is_some() || earlier.other.is_some() || !reader.wanted.all;
        // Other hours may show the stamp of its bars.
        let is_settled = earlier.error.is_none() && earlier.bars.is_none_or(|x| x.stamp.is_some());
        if pass.is_reusable && earlier.stamp == stamp && is_settled && has_enough {
            return earlier.clone();
        }
        let mut entry = Self { stamp, ..Self::default() };
        if let Err(error) = entry.fill(object, reader, earlier, pass) {
            let named = date_in_path(object);
            entry.parts =
                vec![entry.days().into_iter().chain(earlier.days()).chain(named).collect()];
            entry.quote_parts.clear();
            entry.other = None;
            entry.constants.clone_from(&earlier.constants);
            entry.ended_size = earlier.ended_size;
            entry.had_trades = earlier.had_trades;
            entry.bars = entry.bars.or(earlier.bars);
            entry.error = Some(error.to_string());
            entry.undated = named.is_none();
            entry.cause = Cause(Some(error));
        }
        entry.trim_symbols(all);
        entry
    }

    /// Adds its symbols to `all`, and keeps only the counts that `COUNTED_SYMBOLS` allows.
    fn trim_symbols(&mut self, all: &AllSymbols) {
        let Some(counts) = self.symbols.take() else { return };
        let names = || counts.keys().map(String::as_str);
        let spelt_twice: BTreeSet<String> =
            twins(names()).into_iter().flatten().map(str::to_owned).collect();
        let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() < MOST_SYMBOLS {
            all.extend(counts.keys().cloned());
        }
        let ranked = busiest(counts).into_iter().enumerate();
        let kept = ranked
            .filter(|(rank, (name, _))| *rank < COUNTED_SYMBOLS || spelt_twice.contains(name));
        self.symbols = Some(kept.map(|(_, counted)| counted).collect());
    }

    /// The error with which the file failed, if it did.
    pub fn check(&self) -> Result<()> {
        let Some(text) = &self.error else { return Ok(()) };
        Err(self.cause.0.clone().unwrap_or_else(|| Error::input(text)))
    }

    /// Like `check`, but a file that is passed over is an error too. This suits input that is one file.
    pub fn require_prices(&self) -> Result<()> {
        self.cause.0.clone().map_or_else(|| self.check(), Err)
    }

    fn fill(
        &mut self,
        object: &Object,
        reader: &Reader<'_>,
        earlier: &Self,
        pass: Pass,
    ) -> Result<()> {
        let open = || {
            let file = TickFile::recognise(object, reader, pass.takes_bars)?;
            Ok::<_, Problem>((file.detect_bars()?, file))
        };
        let recognised = in_file(object, || match open() {
            Err(problem) if problem.verdict != Verdict::PassedOver => Err(problem),
            outcome => Ok(outcome),
        });
        match recognised? {
            Ok((bars, file)) => {
                self.bars = bars;
                self.describe(&file.with_bars(bars), reader, earlier)?;
            }
            Err(problem) => {
                self.other = Some(problem.text.clone());
                self.cause = Cause(Some(problem.in_file(&object.name)));
            }
        }
        self.had_trades = self.other.is_none();
        // Under other settings, the same rows may rightly be something else.
        if !self.had_trades
            && earlier.had_trades
            && (pass.is_reusable || earlier.ended_size > Some(object.size))
        {
            let problem = "the file held trades, and now holds none; copy it again, or remove it";
            return Err(Problem::from(problem).in_file(&object.name));
        }
        Ok(())
    }

    fn describe(&mut self, file: &TickFile<'_>, reader: &Reader<'_>, earlier: &Self) -> Result<()> {
        let object = file.object;
        self.has_venues = file.has_venues();
        self.has_kinds = file.has_kinds();
        self.has_sides = file.has_sides();
        self.is_sampled = file.is_sampled();
        let may_be_trades =
            |name: &&str| self.bars.is_some() && !BAR_CLOSES.contains(&simplified(name).as_str());
        self.last_price = file.price_column().filter(may_be_trades).map(str::to_owned);
        self.constants = file.constants();
        let mut days = FileDays::default();
        let outcome = file.find_days(&mut days);
        let has_quotes = days.quotes.iter().any(|part| !part.is_empty());
        self.parts = days.trades;
        self.quote_parts =
            if has_quotes && reader.needs_quotes() { days.quotes } else { Vec::new() };
        self.remark = days.remark.or_else(|| file.unused_timezone());
        outcome?;
        // Text that is cut off is still well formed, so only its earlier size can tell.
        let is_ended = file.ends_its_line()?;
        self.ended_size = (is_ended == Some(true)).then_some(object.size);
        let longest_line_end = 4;
        if let Some(size) = earlier.ended_size
            && is_ended == Some(false)
            && object.size + longest_line_end < size
        {
            return Err(Problem::from(format!(
                "the file seems cut off: it had {size} bytes, and now ends in the middle of a line after {}; \
                copy it again, or end its last line if it is whole",
                object.size
            )).in_file(&object.name));
        }
        if self.days().is_empty() {
            self.other = Some(match (has_quotes, self.has_kinds) {
                (true, _) => format!(
                    "{UNUSED_QUOTES} (if its rows are trades, list their kinds in `trade_kinds` under [input])"
                ),
                _ if !days.has_rows => "it has no rows".to_owned(),
                (_, true) => {
                    "none of its rows is a trade (`trade_kinds` under [input] says which are)"
                        .to_owned()
                }
                _ => "none of its rows is a trade".to_owned(),
            });
        } else if reader.wanted.all {
            self.symbols = Some(days.symbols.map_or_else(|| file.count_symbols(|_| false), Ok)?);
        }
        Ok(())
    }

    /// The days in all its parts.
    pub fn days(&self) -> BTreeSet<i32> {
        self.parts.iter().chain(&self.quote_parts).flatten().copied().collect()
    }

    /// The length and the stamp of its bars in words, if it holds bars.
    pub fn describe_bars(&self) -> Option<String> {
        self.bars.as_ref().map(FileBars::describe)
    }

    pub fn has_quotes(&self) -> bool {
        !self.quote_parts.is_empty()
    }

    /// Its busiest symbols, if all symbols were wanted.
    pub fn symbols(&self) -> impl Iterator<Item = &str> {
        self.symbols.iter().flat_map(BTreeMap::keys).map(String::as_str)
    }
}

/// Symbols by their rows, the most first.
pub fn busiest(counts: BTreeMap<String, u64>) -> Vec<(String, u64)> {
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    counts
}

impl Index {
    /// The index of `objects`, reusing what `earlier` knows of files that have not changed.
    pub fn build(objects: &[Object], reader: &Reader<'_>, earlier: &Self) -> Result<Self> {
        let Reader { reading, market, rules, .. } = reader;
        let settings = (
            VERSION,
            reading,
            market.zone,
            market.day_start(),
            rules.venues.is_some(),
            reader.needs_quotes(),
        );
        let settings = fingerprint(serde_json::to_vec(&settings).map_err(Error::internal)?);
        let is_reusable = earlier.settings == settings;
        let unknown = Entry::default();
        let all_symbols =
            Mutex::new(if is_reusable { earlier.all_symbols.clone() } else { BTreeSet::new() });
        let entry = |object: &Object, pass| {
            let last = earlier.files.get(&object.name).unwrap_or(&unknown);
            (object.name.clone(), Entry::new(object, reader, last, pass, &all_symbols))
        };
        let mut seen = if is_reusable { earlier.seen.clone() } else { BTreeSet::new() };
        let entries =
            |pass| BTreeMap::from_iter(parallel::map(objects, |object| entry(object, pass)));
        let takes_bars = reading.bars.is_some() || earlier.files.values().any(|x| x.bars.is_some());
        let mut files = entries(Pass { is_reusable, takes_bars });
        // Unless they are asked for, bars never join or replace an archive of trades.
        let mut known = files.values().chain(earlier.files.values().filter(|x| x.had_trades));
        if !takes_bars && known.all(|entry| entry.other.is_some()) {
            files = entries(Pass { is_reusable: false, takes_bars: true });
        }
        // A wanted symbol gets its number when a row of it is read. One with dated aliases also has a
        // number on the dates when it goes by another name.
        let is_dated = |symbol: &str| matches!(reading.aliases.get(symbol), Some(Alias::Dated(_)));
        let read = reader
            .wanted
            .symbols()
            .filter(|symbol| reader.symbols.has(symbol) && !is_dated(symbol));
        seen.extend(read.map(str::to_owned));
        let all_symbols = all_symbols.into_inner().unwrap_or_else(PoisonError::into_inner);
        let has_trades =
            files.values().any(|entry| entry.parts.iter().any(|part| !part.is_empty()));
        let quotes_make_days =
            reader.wanted.quotes.mids && !(has_trades && reader.wanted.quotes.are_optional);
        Ok(Self { settings, files, seen, quotes_make_days, all_symbols })
    }

    /// An error if there are bars, and no file shows how they are stamped.
    pub fn check_bars(&self) -> Result<()> {
        let bars = || self.files.iter().filter_map(|(name, entry)| Some((name, entry.bars?)));
        match bars().next().filter(|_| bars().all(|(_, bars)| bars.stamp.is_none())) {
            Some((name, _)) => {
                let as_trades = self.files[name].last_price.as_ref().map_or(String::new(), |column| {
        format!("; or, if its rows are trades, set `columns = {{ price = {column:?} }}` under [input]")
    });
                Err(Error::usage(format!("{name}: {UNKNOWN_STAMP}{as_trades}")))
            }
            None => Ok(()),
        }
    }

    /// The length of the shortest bars in nanoseconds, if the files hold bars.
    pub fn bar_length(&self) -> Option<i64> {
        self.files.values().filter_map(|entry| Some(entry.bars?.length)).min()
    }

    /// The groups of symbols that differ only in case or in leading zeros, if all symbols were wanted.
    pub fn case_variants(&self) -> Vec<BTreeSet<&str>> {
        let counted = self.files.values().flat_map(Entry::symbols);
        twins(self.all_symbols.iter().map(String::as_str).chain(counted))
    }

    /// Whether the keys for reading have changed since `earlier`.
    pub fn reads_otherwise_than(&self, earlier: &Self) -> bool {
        !earlier.settings.is_empty() && earlier.settings != self.settings
    }

    /// Keeps the checksums that have been worked out for files of several days.
    pub fn note_digests(&mut self, objects: &[Object]) {
        for object in objects {
            let entry = self.files.get_mut(&object.name).filter(|entry| entry.days().len() > 1);
            entry
                .into_iter()
                .for_each(|entry| entry.digest = entry.digest.take().or(object.known_digest()));
        }
    }

    /// Each date's files, as positions in `objects`.
    pub fn days(&self, objects: &[Object]) -> BTreeMap<NaiveDate, Vec<usize>> {
        let mut days: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (position, object) in objects.iter().enumerate() {
            for day in self.files[&object.name].days() {
                days.entry(date_of(day)).or_default().push(position);
            }
        }
        let has_trades = |date: NaiveDate, position: &usize| {
            self.files[&objects[*position].name]
                .parts
                .iter()
                .any(|part| part.contains(&day_number(date)))
        };
        days.retain(|date, positions| {
            self.quotes_make_days || positions.iter().any(|position| has_trades(*date, position))
        });
        days
    }

    /// The files that are passed over, each with the reason.
    pub fn others(&self) -> impl Iterator<Item = (&String, &String)> {
        self.files.iter().filter_map(|(name, entry)| Some((name, entry.other.as_ref()?)))
    }

    pub fn errors(&self) -> impl Iterator<Item = &String> {
        self.files.values().filter_map(|entry| entry.error.as_ref())
    }

    /// The files' busiest symbols and their rows, the most first, if all symbols were wanted.
    pub fn symbols(&self) -> Vec<(String, u64)> {
        let mut counts = BTreeMap::new();
        for (symbol, count) in
            self.files.values().filter_map(|entry| entry.symbols.as_ref()).flatten()
        {
            *counts.entry(symbol.clone()).or_default() += count;
        }
        busiest(counts)
    }
}
