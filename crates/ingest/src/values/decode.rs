//! What trades and quotes share: each row's time, symbol and kind.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use arrow::array::{Array, AsArray};
use arrow::datatypes::Int64Type;
use arrow::error::ArrowError;
use foldhash::fast::FixedState;
use leadlag_core::error::Place;
use leadlag_core::grid::SECOND;
use leadlag_core::text::quoted;
use leadlag_core::time::zone::{Converter, DAY, Zone, date_of};

use super::contents::Contents;
use super::instruments::Sightings;
use super::moments::{PatternUse, TimeFormat, bare_numbers, by_pattern, moments, timestamps};
use crate::aliases::Alias;
use crate::format::columns::{NOT_A_NUMBER, RawBatch, coded, memoised, prices, strings};
use crate::limits::MOST_SYMBOLS;
use crate::parse::{self, DecimalMark, Moment, NumericTime};
use crate::reading::Reader;
use crate::vendor::kinds::{Kind, Kinds, Record};
use crate::vendor::layout::{Vendor, number};
use crate::vendor::mapping::{Field, Mapping};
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
    instants: Converter,
    /// The symbols seen lately, by the file's spelling.
    known: RefCell<HashMap<String, Identity, FixedState>>,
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
    is_dated: bool,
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

    /// The fast path of `times`, for timestamps that all lie within a day without a clock change.
    fn times_in_one_day(&mut self, batch: &RawBatch) -> Option<Vec<Option<i64>>> {
        let is_plain = !(self.formats.dates_only
            || self.formats.time.has_dummy_date
            || self.mapping.has(Role::Nanos));
        let (counts, unit, are_instants) =
            timestamps(batch.column(Role::Timestamp).filter(|_| is_plain)?)?;
        let first = counts
            .values()
            .first()?
            .checked_mul(unit)
            .filter(|first| (DAY..84_005 * DAY).contains(first))?;
        let start = first / DAY * DAY;
        let shift = if are_instants { 0 } else { self.instants.shift_on(start)? };
        let day = start / unit..(start + DAY) / unit;
        let are_in_day =
            counts.values().iter().fold(true, |are_in_day, count| are_in_day & day.contains(count));
        are_in_day.then(|| counts.values().iter().map(|count| Some(count * unit + shift)).collect())
    }

    /// The fast path of `times`, for whole numbers that are all instants, or all times of the file's
    /// one day, if its clocks do not change.
    fn times_of_integers(&mut self, batch: &RawBatch) -> Option<Vec<Option<i64>>> {
        let TimeFormat { numbers, has_dummy_date, has_local_epoch, .. } = self.formats.time;
        let has_more =
            [Role::Nanos, Role::SessionDate].into_iter().any(|role| self.mapping.has(role));
        let meaning = numbers.filter(|_| {
            !(has_dummy_date || has_local_epoch || has_more || self.formats.dates_only)
        })?;
        let column = batch
            .column(Role::Timestamp)?
            .as_primitive_opt::<Int64Type>()
            .filter(|x| x.null_count() == 0)?;
        let midnight = match self.mapping.field(Role::Date) {
            Some(Field::Constant(date)) => match parse::moment(date, None) {
                Moment::Date(day @ 1..) => Some(i64::from(day) * DAY),
                _ => None,
            },
            _ => None,
        };
        let midnight = midnight.and_then(|wall| Some(wall + self.instants.shift_on(wall)?));
        let mut are_plain = true;
        let instant = |number: &i64| {
            // With Daily TAQ's format as a constant, its divisions become multiplications.
            const TAQ: NumericTime = NumericTime::PackedTime(9);
            let moment =
                if meaning == TAQ { TAQ.read(*number, 0) } else { meaning.read(*number, 0) };
            let instant = match moment {
                Moment::Instant(time) if (1..84_006 * DAY).contains(&time) => Some(time),
                Moment::TimeOfDay(time) if (0..DAY).contains(&time) => {
                    midnight.map(|midnight| midnight + time)
                }
                _ => None,
            };
            are_plain &= instant.is_some();
            instant
        };
        let times = column.values().iter().map(instant).collect();
        are_plain.then_some(times)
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

    /// Each row's instant.
    pub fn times(&mut self, batch: &RawBatch) -> Result<Vec<Option<i64>>, String> {
        let mut times = self.times_as_written(batch)?;
        if self.formats.ends_intervals {
            times.iter_mut().flatten().for_each(|time| *time -= 1);
        }
        Ok(times)
    }

    fn times_as_written(&mut self, batch: &RawBatch) -> Result<Vec<Option<i64>>, String> {
        if let Some(times) = self.times_in_one_day(batch).or_else(|| self.times_of_integers(batch))
        {
            return Ok(times);
        }
        let read = |column: &dyn Array| match self
            .formats
            .time
            .pattern
            .zip(self.reader.reading.time_format.as_ref())
        {
            Some((how, pattern)) => by_pattern(
                column,
                batch.column(Role::Date).filter(|_| how == PatternUse::AfterDate),
                pattern,
            ),
            None => moments(column, self.formats.time),
        };
        let times = self.column(batch, Role::Timestamp, read)?.unwrap_or_default();
        let dates = self
            .column(batch, Role::Date, |column| moments(column, self.formats.date))?
            .unwrap_or_default();
        let nanos = self.column(batch, Role::Nanos, bare_numbers)?.unwrap_or_default();
        // Times run from 1900 to 2200, without the zero that stands for "no time".
        let plausible = |time: i64| {
            (time != 0 && (-25_567 * DAY..84_006 * DAY).contains(&time)).then_some(time)
        };
        let midnight = |moment: Moment| match moment {
            Moment::Date(day) => plausible(i64::from(day).checked_mul(DAY)?),
            // A date saved as a timestamp is some zone's midnight.
            Moment::Instant(time) => Some((plausible(time)? + DAY / 2).div_euclid(DAY) * DAY),
            Moment::Wall(time) => Some(plausible(time)?.div_euclid(DAY) * DAY),
            _ => None,
        };
        let instants = &mut self.instants;
        let dates_only = self.formats.dates_only;
        let day_start = i64::from(self.reader.market.day_start()) * SECOND;
        let midday = day_start + DAY / 2;
        // From this time of day on, the clock's date is the one before the session's.
        let evening = if self.mapping.has(Role::SessionDate) && day_start < 0 {
            DAY + day_start
        } else {
            i64::MAX
        };
        let mut instant = |row: usize, moment: Moment| match moment {
            _ if dates_only => instants.convert(midnight(moment)? + midday),
            Moment::Instant(time) => plausible(time),
            Moment::Wall(time) => instants.convert(plausible(time)?),
            Moment::TimeOfDay(time) if (0..=DAY).contains(&time) => instants.convert(
                midnight(*dates.get(row)?)? + time - if time >= evening { DAY } else { 0 },
            ),
            // Spreadsheets leave out the time at midnight.
            Moment::Date(_) => instants.convert(midnight(moment)?),
            _ => None,
        };
        let extra =
            |row: usize| nanos.get(row).copied().flatten().map_or(0, |nanos| nanos.0.clamp(0, 999));
        Ok(times
            .into_iter()
            .enumerate()
            .map(|(row, moment)| Some(instant(row, moment)? + extra(row)))
            .collect())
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

    /// Each row's symbol, under the alias that it has at the row's time.
    pub(super) fn identities(
        &self,
        batch: &RawBatch,
        times: &[Option<i64>],
    ) -> Result<Vec<Identity>, String> {
        let Reader { wanted, symbols, reading, market, .. } = self.reader;
        let layout = self.mapping.layout;
        let called = |name: &str, identity: Identity| {
            let wanted = wanted.whole(name) || wanted.by_venue(name);
            let symbol = if wanted { symbols.number(name) } else { u32::MAX };
            Identity { symbol, wanted, is_dated: false, ..identity }
        };
        let work_out = |text: &str| {
            let Some((name, venue)) = self.reader.symbol(layout, text) else {
                // Its rows are wanted, so that they are counted as unreadable.
                return Identity { wanted: true, ..Identity::default() };
            };
            let identity = Identity {
                venue: self.reader.venue(venue),
                has_sale_conditions: layout.has_sale_conditions(text),
                ..Identity::default()
            };
            match reading.aliases.get(&name) {
                None => called(&name, identity),
                Some(Alias::Always(name)) => called(name, identity),
                Some(_) => Identity { symbol: symbols.number(&name), is_dated: true, ..identity },
            }
        };
        let mut known = self.known.borrow_mut();
        if known.len() > MOST_SYMBOLS {
            known.clear();
        }
        let mut identities = self.map_symbols(batch, |text| {
            known
                .get(text)
                .copied()
                .unwrap_or_else(|| *known.entry(text.to_owned()).or_insert(work_out(text)))
        })?;
        if reading.aliases.values().any(|alias| matches!(alias, Alias::Dated(_))) {
            let mut days = market.days();
            let mut by_day = HashMap::with_hasher(FixedState::default());
            for (identity, time) in identities.iter_mut().zip(times).filter(|row| row.0.is_dated) {
                let day = days.of(time.or(self.last_time).unwrap_or(0));
                let named = *by_day.entry((identity.symbol, day)).or_insert_with(|| {
                    let own = symbols.name(identity.symbol);
                    called(reading.aliases[&own].on(date_of(day)).unwrap_or(&own), *identity)
                });
                (identity.symbol, identity.wanted) = (named.symbol, named.wanted);
            }
        }
        Ok(identities)
    }

    /// What `identify` makes of each row's symbol, with its share class.
    pub fn map_symbols<T: Copy>(
        &self,
        batch: &RawBatch,
        mut identify: impl FnMut(&str) -> T,
    ) -> Result<Vec<T>, String> {
        if batch.column(Role::Suffix).is_none() {
            return Ok(self
                .column(batch, Role::Symbol, |column| coded(column, identify))?
                .unwrap_or_default());
        }
        // Each row's root and class, as indices in `texts`.
        let mut texts = Vec::new();
        let mut indices = |role| {
            let index = |text: &str| {
                texts.push(text.to_owned());
                texts.len() - 1
            };
            self.column(batch, role, |column| coded(column, index)).map(Option::unwrap_or_default)
        };
        let [roots, classes] = [indices(Role::Symbol)?, indices(Role::Suffix)?];
        Ok(memoised(roots.into_iter().zip(classes), |(root, class)| {
            match [&texts[root], &texts[class]] {
                [root, class] if parse::is_blank(class) => identify(root),
                [root, class] => identify(&format!("{root}.{class}")),
            }
        }))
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
