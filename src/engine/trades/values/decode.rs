//! Raw columns become prints.

use arrow::array::{Array, StringArray};
use arrow::error::ArrowError;

use super::moments::{TimeFormat, bare_numbers, moments};
use crate::clean::Rule;
use crate::engine::text::quoted;
use crate::engine::trades::format::columns::{NOT_A_NUMBER, RawBatch, coded, prices, strings};
use crate::engine::trades::parse::{self, DecimalMark, Moment};
use crate::engine::trades::reading::Reader;
use crate::engine::trades::time::zone::{Converter, DAY, Zone};
use crate::engine::trades::vendor::layout::Role;
use crate::engine::trades::vendor::mapping::Mapping;
use crate::error::Place;

/// One row of a trade file.
#[derive(Clone, Copy, Debug)]
pub struct Print {
    /// The instant; noon of its date if the file has no times.
    pub time: i64,
    pub price: f64,
    /// Numbers in the reader's names; 0 if unknown.
    pub symbol: u32,
    pub venue: u16,
    pub side: i8,
    /// The first rule that the row's codes break, or `SOUND`.
    pub broken: u8,
}

pub const SOUND: u8 = u8::MAX;

/// What a whole file has settled about its values.
#[derive(Clone, Copy, Debug)]
pub struct Formats {
    pub time: TimeFormat,
    pub date: TimeFormat,
    /// Of times that carry none.
    pub zone: Zone,
    pub dates_only: bool,
    pub mark: DecimalMark,
    pub price_decimals: i32,
}

/// The rows that were looked at, and those that could not be read.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub rows: u64,
    pub unreadable: u64,
    pub first: Option<(Place, String)>,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.unreadable += other.unreadable;
        self.first = self.first.take().or(other.first);
    }
}

pub struct Decoder<'a> {
    reader: &'a Reader<'a>,
    mapping: &'a Mapping,
    formats: Formats,
    instants: Converter,
    /// An unreadable time is counted on the day of the row before.
    last_time: Option<i64>,
    pub tally: Tally,
}

/// A row's symbol, the venue that its ending names, and whether a basket needs it.
#[derive(Clone, Copy, Default)]
struct Identity {
    symbol: u32,
    venue: u16,
    wanted: bool,
}

impl<'a> Decoder<'a> {
    pub fn new(reader: &'a Reader<'a>, mapping: &'a Mapping, formats: Formats) -> Self {
        Self {
            reader,
            mapping,
            formats,
            instants: Converter::to_instants(formats.zone),
            last_time: None,
            tally: Tally::default(),
        }
    }

    /// One role's values; `None` if the batch lacks it.
    fn column<T>(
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

    /// Each row's instant.
    pub fn times(&mut self, batch: &RawBatch) -> Result<Vec<Option<i64>>, String> {
        let times = self
            .column(batch, Role::Timestamp, |column| moments(column, self.formats.time))?
            .unwrap_or_default();
        let dates = self
            .column(batch, Role::Date, |column| moments(column, self.formats.date))?
            .unwrap_or_default();
        let nanos = self.column(batch, Role::Nanos, bare_numbers)?.unwrap_or_default();
        // 1900 to 2200, without the zero that stands for "no time".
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
        let mut instant = |row: usize, moment: Moment| match moment {
            _ if dates_only => instants.convert(midnight(moment)? + DAY / 2),
            Moment::Instant(time) => plausible(time),
            Moment::Wall(time) => instants.convert(plausible(time)?),
            Moment::TimeOfDay(time) if (0..=DAY).contains(&time) => {
                instants.convert(midnight(*dates.get(row)?)? + time)
            }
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

    fn venue(&self, name: &str) -> u16 {
        u16::try_from(self.reader.venues.number(name)).unwrap_or(0)
    }

    fn identities(&self, batch: &RawBatch) -> Result<Vec<Identity>, String> {
        let Reader { wanted, reading, symbols, .. } = self.reader;
        let identify = |text: &str| {
            let (spelled, venue) = self.mapping.layout.symbol(text);
            // A name that the pipeline file spells as the file does stays as it is.
            let name = if wanted.series.contains(text) || reading.aliases.contains_key(text) {
                text
            } else {
                &spelled
            };
            let name = reading.aliases.get(name).map_or(name, String::as_str);
            let wanted = name.is_empty() || wanted.whole(name) || wanted.by_venue(name);
            Identity { symbol: symbols.number(name), venue: self.venue(venue), wanted }
        };
        let classes = self.column(batch, Role::Suffix, strings)?;
        let read = |column: &dyn Array| match classes {
            None => coded(column, identify),
            Some(classes) => {
                let join = |(root, class): (Option<&str>, Option<&str>)| match (
                    root.unwrap_or("").trim(),
                    class.unwrap_or("").trim(),
                ) {
                    (root, class) if parse::is_blank(class) => root.to_owned(),
                    (root, class) => format!("{root}.{class}"),
                };
                coded(
                    &StringArray::from_iter_values(strings(column)?.iter().zip(&classes).map(join)),
                    identify,
                )
            }
        };
        Ok(self.column(batch, Role::Symbol, read)?.unwrap_or_default())
    }

    /// Each row's symbol, as a number in the reader's names.
    pub fn symbols(&self, batch: &RawBatch) -> Result<Vec<u32>, String> {
        Ok(self.identities(batch)?.into_iter().map(|identity| identity.symbol).collect())
    }

    /// The meaning of each row's code, or nothing if the file has no such column.
    fn codes<T: Copy>(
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

    /// The batch's trades in the symbols that are wanted.
    pub fn prints(&mut self, batch: &RawBatch) -> Result<Vec<Print>, String> {
        let layout = self.mapping.layout;
        let rules = self.reader.rules;
        let formats = self.formats;
        let times = self.times(batch)?;
        let identities = self.identities(batch)?;
        let prices = self
            .column(batch, Role::Price, |column| {
                prices(column, formats.mark, formats.price_decimals)
            })?
            .unwrap_or_default();
        let is_other =
            self.codes(batch, Role::Kind, |kind| !kind.is_empty() && !layout.is_trade(kind))?;
        let corrected = self.codes(batch, Role::Correction, is_corrected)?;
        let irregular = self.codes(batch, Role::Condition, |text| {
            !rules.allows_conditions(&layout.condition_letters(text))
        })?;
        let sides = self.codes(batch, Role::Side, |text| layout.side(text))?;
        let venues = self.codes(batch, Role::Venue, |text| self.venue(layout.venue(text)))?;
        let allowed: Vec<u16> = rules
            .venues
            .iter()
            .flatten()
            .flat_map(|name| [name.clone(), name.to_uppercase(), name.to_lowercase()])
            .map(|name| self.venue(&name))
            .collect();

        self.last_time = self.last_time.or(times.iter().flatten().next().copied());
        self.tally.rows += batch.rows as u64;
        let mut prints = Vec::with_capacity(batch.rows);
        for (row, ((time, identity), price)) in
            times.into_iter().zip(identities).zip(prices).enumerate()
        {
            let holds = |flags: &[bool]| flags.get(row) == Some(&true);
            let unreadable = time.is_none() || identity.symbol == 0 || price == NOT_A_NUMBER;
            self.last_time = time.or(self.last_time);
            if unreadable && !holds(&is_other) {
                let role = if time.is_none() {
                    Role::Timestamp
                } else if identity.symbol == 0 {
                    Role::Symbol
                } else {
                    Role::Price
                };
                self.note_unreadable(batch, row, role);
            }
            let Some(time) = self.last_time.filter(|_| identity.wanted && !holds(&is_other)) else {
                continue;
            };
            let venue = venues.get(row).copied().unwrap_or(identity.venue);
            let broken = match () {
                () if unreadable => Rule::Unreadable as u8,
                () if holds(&corrected) => Rule::Correction as u8,
                () if holds(&irregular) => Rule::Condition as u8,
                () if rules.venues.is_some() && !allowed.contains(&venue) => Rule::Venue as u8,
                () => SOUND,
            };
            prints.push(Print {
                time,
                price,
                symbol: identity.symbol,
                venue,
                side: sides.get(row).copied().unwrap_or(0),
                broken,
            });
        }
        Ok(prints)
    }

    #[cold]
    fn note_unreadable(&mut self, batch: &RawBatch, row: usize, role: Role) {
        self.tally.unreadable += 1;
        self.tally.first.get_or_insert_with(|| {
            let problem = match &batch.misfit {
                Some((misfit, problem)) if *misfit == row => problem.clone(),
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
                        role.name()
                    )
                }
            };
            (batch.place(row), problem)
        });
    }
}

/// Alpaca's "corrected" marks the trade that replaces an incorrect one.
fn is_corrected(code: &str) -> bool {
    !(code.is_empty()
        || code.parse() == Ok(0.0)
        || ["corrected", "false"].iter().any(|word| word.eq_ignore_ascii_case(code)))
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
