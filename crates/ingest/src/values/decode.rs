//! The decoder of a file's rows, and what trades and quotes share: prices, kinds, codes and counts.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use arrow::array::Array;
use arrow::error::ArrowError;
use foldhash::fast::FixedState;
use leadlag_core::error::Place;
use leadlag_core::text::quoted;
use leadlag_core::time::zone::{Converter, Zone};

use super::contents::Contents;
use super::instruments::Sightings;
use super::moments::TimeFormat;
use crate::format::columns::{NOT_A_NUMBER, RawBatch, coded, prices, strings};
use crate::parse::{self, DecimalMark};
use crate::reading::Reader;
use crate::vendor::kinds::{Kind, Kinds, Record};
use crate::vendor::layout::{Vendor, number};
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// What a whole file has settled about its values.
#[derive(Clone, Copy, Debug)]
pub struct Formats {
    pub time: TimeFormat,
    pub date: TimeFormat,
    /// The zone of times that carry none.
    pub zone: Zone,
    /// Whether the file says which instants its times are.
    pub zoned: bool,
    /// Whether neither the file, its layout nor a key gives the zone, so that it is the market's.
    pub is_zone_assumed: bool,
    pub dates_only: bool,
    /// Whether the times are the ends of bars or of sampled intervals. They are read as a nanosecond
    /// earlier, so that a row lies within its own interval and its own day.
    pub ends_intervals: bool,
    /// Whether the rows are snapshots, of which only those with a new running volume are trades.
    pub has_running_volume: bool,
    pub mark: DecimalMark,
    /// Prices are divided by ten to this power, which is exact, and then multiplied by the factor.
    pub price_decimals: i32,
    pub price_factor: f64,
}

/// The rows that were looked at, and those that could not be read.
#[derive(Clone, Debug, Default)]
pub struct RowCounts {
    pub rows: u64,
    pub unreadable: u64,
    pub first: Option<(Place, String)>,
    /// Conditions for which many rows were dropped, with their rows.
    pub refused: BTreeMap<String, u64>,
    pub sightings: Sightings,
}

impl RowCounts {
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.sightings.add(other.sightings);
        self.unreadable += other.unreadable;
        self.first = self.first.take().or(other.first);
        other
            .refused
            .into_iter()
            .for_each(|(code, rows)| *self.refused.entry(code).or_default() += rows);
    }
}

pub struct Decoder<'a> {
    pub(super) reader: &'a Reader<'a>,
    pub(super) mapping: &'a Mapping,
    pub(super) contents: &'a Contents,
    pub(super) formats: Formats,
    pub(super) instants: Converter,
    /// The symbols seen lately, by the file's spelling.
    pub(super) known: RefCell<HashMap<String, Identity, FixedState>>,
    /// An unreadable time is counted on the day of the row before.
    pub(super) last_time: Option<i64>,
    /// For bars, each symbol's latest time.
    pub(super) last_bars: Vec<i64>,
    /// For bars, the instants of the latest row's day, and its open.
    pub(super) bar_day: (Range<i64>, i64),
    pub counts: RowCounts,
}

/// What a row's symbol tells.
#[derive(Clone, Copy, Default)]
pub(super) struct Identity {
    /// Its number in the reader's names: 0 if it is unreadable, and `u32::MAX` if it is not wanted.
    pub symbol: u32,
    /// The venue that its ending names.
    pub venue: u16,
    /// Whether a basket needs it.
    pub wanted: bool,
    pub has_sale_conditions: bool,
    /// Whether its name depends on the date. `symbol` is then the number of its own name.
    pub is_dated: bool,
}

/// Each row's instant and symbol, which decide whether the rest of it is needed.
#[derive(Clone, Default)]
pub struct Keys {
    pub times: Vec<Option<i64>>,
    pub(super) identities: Vec<Identity>,
}

impl Keys {
    pub const ROLES: [Role; 5] =
        [Role::Timestamp, Role::Date, Role::Nanos, Role::Symbol, Role::Suffix];

    /// The number of each row's symbol, where a basket needs it.
    pub fn wanted(&self) -> impl Iterator<Item = Option<u32>> + Clone {
        self.identities.iter().map(|identity| identity.wanted.then_some(identity.symbol))
    }

    pub fn retain_wanted(&mut self) {
        let mut identities = self.identities.iter();
        self.times.retain(|_| identities.next().is_some_and(|identity| identity.wanted));
        self.identities.retain(|identity| identity.wanted);
    }
}

/// The roles that `Decoder::kinds` needs.
pub fn kind_roles(mapping: &Mapping, contents: &Contents) -> Vec<Role> {
    let price = contents.tells_by_price(mapping).then_some(Role::Price);
    let flags = mapping.has_both_sides().then_some(Role::Flags);
    [Role::Kind, Role::Record]
        .into_iter()
        .chain(price)
        .chain(flags)
        .filter(|role| mapping.has(*role))
        .collect()
}

impl<'a> Decoder<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        mapping: &'a Mapping,
        contents: &'a Contents,
        formats: Formats,
    ) -> Self {
        Self {
            reader,
            mapping,
            contents,
            formats,
            instants: Converter::to_instants(formats.zone),
            known: RefCell::default(),
            last_time: None,
            last_bars: Vec::new(),
            bar_day: (0..0, 0),
            counts: RowCounts::default(),
        }
    }

    /// One role's values; `None` if the batch lacks it.
    pub(super) fn column<T>(
        &self,
        batch: &RawBatch,
        role: Role,
        read: impl FnOnce(&dyn Array) -> Result<T, ArrowError>,
    ) -> Result<Option<T>, String> {
        batch
            .column(role)
            .map(|column| read(column))
            .transpose()
            .map_err(|cause| wrong_type(self.mapping, role, &cause))
    }

    pub fn keys(&mut self, batch: &RawBatch) -> Result<Keys, String> {
        let times = self.times(batch)?;
        let identities = self.identities(batch, &times)?;
        self.last_time = self.last_time.or(times.iter().flatten().next().copied());
        Ok(Keys { identities, times })
    }

    /// Makes the next batch independent of those before it.
    pub fn forget_rows(&mut self) {
        self.last_time = None;
        self.last_bars.clear();
    }

    /// One role's prices, or nothing if the batch lacks it.
    pub(super) fn prices(&self, batch: &RawBatch, role: Role) -> Result<Vec<f64>, String> {
        let Formats { mark, price_decimals, price_factor, .. } = self.formats;
        let mut prices = self
            .column(batch, role, |column| prices(column, mark, price_decimals))?
            .unwrap_or_default();
        if price_factor != 1.0 {
            prices
                .iter_mut()
                .filter(|price| **price != NOT_A_NUMBER)
                .for_each(|price| *price *= price_factor);
        }
        Ok(prices)
    }

    /// What each row is. A trade may carry a quote too.
    pub fn kinds(&self, batch: &RawBatch) -> Result<Vec<Kind>, String> {
        let mapping = self.mapping;
        let listed = self.reader.reading.trade_kinds.as_deref().unwrap_or_default();
        let how = self.contents.kinds.unwrap_or(Kinds::TradeTypes);
        let has_price = mapping.has(Role::Price);
        let is_book = mapping.has_both_sides() && mapping.layout.vendor == Vendor::Databento;
        let read = |text: &str| match how.read(text, mapping.layout, listed) {
            Kind::Trade if !has_price && how == Kinds::Vendor && !is_book => Kind::Other,
            Kind::Trade | Kind::Bid | Kind::Ask | Kind::Blank if !has_price => Kind::Quote,
            Kind::Other if is_book => Kind::Quote,
            kind => kind,
        };
        let mut kinds = self.codes(batch, Role::Kind, read)?;
        kinds.resize(batch.rows, read(""));
        for (kind, record) in kinds.iter_mut().zip(self.codes(batch, Role::Record, Record::of)?) {
            if !record.trades {
                *kind = if record.quotes && is_book { Kind::Quote } else { Kind::Other };
            }
        }
        // A snapshot of the book keeps the time of its last change, which may be days ago.
        for (kind, is_snapshot) in kinds.iter_mut().zip(self.flagged(batch, dbn::flags::SNAPSHOT)?)
        {
            *kind = if is_snapshot { Kind::Other } else { *kind };
        }
        if self.contents.tells_by_price(mapping) {
            for (kind, price) in kinds.iter_mut().zip(self.prices(batch, Role::Price)?) {
                if *kind == Kind::Trade && (price.is_nan() || price == 0.0) {
                    *kind = Kind::Quote;
                }
            }
        }
        Ok(kinds)
    }

    /// Whether each row has one of Databento's flags, or nothing if the batch lacks them.
    pub(super) fn flagged(&self, batch: &RawBatch, flag: u8) -> Result<Vec<bool>, String> {
        self.codes(batch, Role::Flags, |text| {
            number(text).is_some_and(|flags| flags & u16::from(flag) != 0)
        })
    }

    /// Each row's venue, or nothing if the file has no such column.
    pub(super) fn venues(&self, batch: &RawBatch) -> Result<Vec<u16>, String> {
        self.codes(batch, Role::Venue, |text| self.reader.venue(self.mapping.layout.venue(text)))
    }

    /// The meaning of each row's code, or nothing if the file has no such column.
    pub(super) fn codes<T: Copy>(
        &self,
        batch: &RawBatch,
        role: Role,
        meaning: impl Fn(&str) -> T,
    ) -> Result<Vec<T>, String> {
        let read = |column: &dyn Array| {
            coded(column, |text| meaning(if parse::is_blank(text) { "" } else { text }))
        };
        Ok(self.column(batch, role, read)?.unwrap_or_default())
    }

    /// Counts the conditions of the rows that are `refused`, if those are many.
    pub(super) fn note_refused(&mut self, batch: &RawBatch, role: Role, refused: &[bool]) {
        const MOST_CODES: usize = 200;
        if 4 * refused.iter().filter(|refused| **refused).count() <= batch.rows {
            return;
        }
        let Some(texts) = batch.column(role).and_then(|column| strings(column).ok()) else {
            return;
        };
        let counts = &mut self.counts.refused;
        for (text, _) in texts.iter().zip(refused).filter(|(_, refused)| **refused) {
            let text = text.unwrap_or("").trim();
            if let Some(count) = counts.get_mut(text) {
                *count += 1;
            } else if counts.len() < MOST_CODES {
                counts.insert(text.to_owned(), 1);
            }
        }
    }

    #[cold]
    pub(super) fn note_unreadable(&mut self, batch: &RawBatch, row: usize, role: Role) {
        self.counts.unreadable += 1;
        self.counts.first.get_or_insert_with(|| {
            let problem = match &batch.malformed {
                Some((malformed, problem)) if *malformed == row => problem.clone(),
                _ => {
                    let date = if role == Role::Timestamp {
                        batch.shown(Role::Date, row)
                    } else {
                        String::new()
                    };
                    let value = format!("{date} {}", batch.shown(role, row));
                    format!(
                        "{} in {} is not a {}",
                        quoted(value.trim()),
                        self.mapping.origin(role).unwrap_or_default(),
                        if role == Role::Open { Role::Price } else { role }.name()
                    )
                }
            };
            (batch.place(row), problem)
        });
    }
}

pub fn wrong_type(mapping: &Mapping, role: Role, cause: &ArrowError) -> String {
    let cause =
        if let ArrowError::CastError(cause) = cause { cause.clone() } else { cause.to_string() };
    let origin = mapping.origin(role).unwrap_or_default();
    let role = role.name();
    format!(
        "{origin} cannot be the {role}: {cause}; under [input] set `columns = {{ {role} = \"NAME\" }}`"
    )
}
